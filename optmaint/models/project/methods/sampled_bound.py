"""A bound that rests on samples: plans are ruled out by a sequential test on common random numbers.

The user's problem asks for a true on-time probability of at least c. A search rules out a whole set of plans if
lengths that none of them beats, scenario by scenario, are on time too seldom. The bound is wrong only if that befalls
the best plan. That plan does not depend on the sample, and its own count of on-time scenarios, which is binomial, is
then too low as well (as in Luedtke and Ahmed, SIAM J. Optim. 19, 2008). All sets are tested on the same scenarios, at
sizes that are fixed beforehand. So however many are tested, in whatever order, and wherever each test stops,

    P(the bound is wrong) <= sum over the deadlines and the sizes of P(Binomial(size, c) is too low) <= 1 - CONFIDENCE.

A plan that is neither ruled out nor confirmed by the final check stays in the bound, and is not chosen.
"""

import bisect
import math
from collections.abc import Callable
from typing import Generic, Literal, NamedTuple, TypeVar

import numpy as np

from optmaint.core import checks
from optmaint.core.result import Plan
from optmaint.core.run import Outcome, Run, TimeIsUp
from optmaint.models.project.arrays import Modes, ProjectArrays
from optmaint.models.project.evaluation import is_confirmed
from optmaint.models.project.scenarios import Scenarios
from optmaint.solvers.algorithms.incumbent import Incumbent

CONFIDENCE = 0.999
"""The least probability that the bound holds."""

_DEPTH = 64
"""A test may take this many times the check's samples. What it then cannot tell from c, no check could confirm."""
_TABLE_ERROR = 1e-3
"""To cover the error of the quantile tables, the test eases c by this share of the lesser of c and 1 - c."""
_TEST_SHARE = 0.8
"""The most that one test may take of the time that is left."""

_Plan = TypeVar("_Plan")
Lengths = Callable[[Scenarios], np.ndarray]
"""Gives lengths that no plan of some set beats; shape (deadlines, scenarios)."""


class Tally(NamedTuple):
    """How a test ended, and in how many of its scenarios the worst deadline was missed."""

    verdict: Literal["late", "on time", "too close", "open"]
    """``too close``: no check is likely to confirm these plans, but they may have the confidence."""
    late: int
    size: int


class SampledBound(Generic[_Plan]):
    """The test, the best confirmed plan, and the bound with what it rests on.

    Attributes:
        best: The caller offers it confirmed plans, and tightens its bound.
        ceiling: The bound cannot pass this, since a plan of this objective was left in doubt.
    """

    def __init__(self, scenarios: Scenarios, run: Run) -> None:
        self.scenarios = scenarios
        self.best: Incumbent[_Plan] = Incumbent(run)
        self.ceiling = math.inf
        self._arrays = arrays = scenarios.arrays
        self._run = run
        self._required = arrays.confidence or 1.0
        self._looks = 1 + max(math.ceil(math.log2(_DEPTH * arrays.samples / scenarios.size)), 0)
        self._error = (1 - CONFIDENCE) / (self._looks * len(arrays.deadlines))
        self._why_open = "The time ran out before every better plan was ruled out."
        self._bound_without_samples: float | None = None
        self._late_counts: dict[int, int] = {}
        # With this share in its sample, a plan just passes the final check.
        passing = bisect.bisect(
            range(arrays.samples), self._required, key=lambda hits: checks.estimate_share(hits, arrays.samples).low
        )
        self._passing_share = passing / arrays.samples

    @property
    def is_stuck(self) -> bool:
        """Whether the bound can rise no further, so that only a better plan is worth any more samples."""
        return self.ceiling < math.inf

    def late_count(self, size: int) -> int:
        """The fewest late scenarios, of so many, that rule plans out."""
        if size not in self._late_counts:
            eased = self._required - _TABLE_ERROR * min(self._required, 1 - self._required)
            self._late_counts[size] = bisect.bisect(
                range(size + 1), False, key=lambda late: self._interval(late, size).high < eased
            )
        return self._late_counts[size]

    def test(self, lengths: Lengths, *, only_to_rule_out: bool = False) -> Tally:
        """Double the sample until it shows on which side of the confidence the lengths are.

        Args:
            only_to_rule_out: Whether to stop as soon as they look to be on time often enough.
        """
        run = self._run.part(_TEST_SHARE)
        run.count()
        late = np.zeros(len(self._arrays.deadlines), dtype=int)
        tally = Tally("open", 0, 0)
        for number in range(2 ** (self._looks - 1)):
            if number and run.expired:
                return tally
            block = self.scenarios.block(number)
            try:
                late += np.count_nonzero(lengths(block) > block.limits[:, None], axis=1)
            except TimeIsUp:
                return tally
            if (number + 1).bit_count() != 1:  # it looks after 1, 2, 4, ... blocks
                continue
            tally = self._look(int(late.max()), (number + 1) * block.size)
            enough = self._passing_share if self.is_stuck else self._required
            if tally.verdict != "open" or (only_to_rule_out and 1 - tally.late / tally.size >= enough):
                return tally
        return tally._replace(verdict="too close")

    def confirms(self, arrays: ProjectArrays, modes: Modes, tally: Tally) -> bool:
        """Whether a plan passes the final check. It is sent there only if the test showed it to be on time."""
        return tally.verdict == "on time" and is_confirmed(arrays, modes)

    def leave(self, value: float, tally: Tally | None = None) -> None:
        """Leave plans in doubt, of which none is better than `value`. Without a tally, no sample was the obstacle."""
        if value >= self.ceiling:
            return
        self.ceiling = value
        plans = (
            f"Plans with a {'length' if self._arrays.by_length else 'cost'} from {value:,.8g} may have the confidence"
        )
        if tally is None:
            self._why_open = f"{plans}, but no starts were found with which one passes every check."
        elif tally.verdict != "open":
            self._why_open = (
                f"{plans}: on time in {1 - tally.late / tally.size:.2%} of {tally.size:,} scenarios is too close to "
                f"rule out, or to confirm with {self._arrays.samples:,} samples. More samples may settle it."
            )

    def outcome(self, plan: Plan | None) -> Outcome:
        """The answer with the best plan's table: the bound, its confidence if it needs one, and why a gap is left."""
        bound = min(self.best.bound, self.best.value)
        outcome = Outcome(plan, bound, "infeasible" if bound == math.inf else None)
        if not self.best.closed:
            outcome.message = self._why_open
        sure = self._bound_without_samples
        if sure is not None and sure < bound:
            outcome.confidence = CONFIDENCE
            if outcome.proof:
                outcome.message = "Samples show every plan within the other limits to be late too often."
            elif math.isfinite(sure):
                outcome.details["bound_without_samples"] = sure
        return outcome

    def _look(self, late: int, size: int) -> Tally:
        if late >= self.late_count(size):
            if self._bound_without_samples is None:
                self._bound_without_samples = self.best.bound
            return Tally("late", late, size)
        interval = self._interval(late, size)
        if interval.low >= self._required:
            return Tally("on time", late, size)
        is_hopeless = self.is_stuck and size >= self._arrays.samples and interval.value < self._passing_share
        return Tally("too close" if is_hopeless else "open", late, size)

    def _interval(self, late: int, size: int) -> checks.Estimate:
        """Of the on-time probability. Each end is wrong with no more than one look's share of the error."""
        return checks.estimate_share(size - late, size, 1 - 2 * self._error)
