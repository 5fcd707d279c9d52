"""The fields of an improvement problem, and the rows of its plan."""

import functools
import itertools
import math
from collections import defaultdict
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator

from optmaint import family as om

MOST_FAILURES = 100_000
"""The greatest mean count of a test. The plan has a row for each count on which the design is applied."""
_MOST_PAIRS = 200_000
"""Of a design and a test. Each is a row of the result."""
_MOST_TERMS = 100_000_000
"""Reductions times outcomes, over all those pairs: some seconds of work, and up to 2 GB."""
_SUM_TOLERANCE = 1e-6
"""As for the probabilities of a discrete distribution."""

_OptionalName = Annotated[om.Name | None, BeforeValidator(lambda name: None if name == "" else name)]


class Design(om.Data):
    """A version of the modification."""

    name: om.Name
    """What the plan calls it."""
    apply_cost: om.NonNegative
    """Paid on the decision date, if it is applied."""
    reduction: om.Distribution
    """The share of the running cost that it removes: a number or ``discrete(...)``. At most 1; negative for harm."""
    cost: om.NonNegative = 0.0
    """Of developing it, paid today."""
    duration: om.NonNegative = 0.0
    """Of developing it, in years."""

    def model_post_init(self, context: object) -> None:
        if not self.reduction.is_discrete:
            raise om.InputError("must be a number, or discrete(value: probability, ...)", ("reduction",))
        if self.reduction.support[1] > 1:
            raise om.InputError("is a share of the running cost, and must be at most 1", ("reduction",))


class Trial(om.Data):
    """A test of a design, which either counts failures or has `likelihoods`."""

    name: om.Name
    """What the plan calls it."""
    cost: om.NonNegative = 0.0
    """Paid today."""
    duration: om.NonNegative = 0.0
    """In years."""
    expected_failures: om.NonNegative | None = None
    """The number that it would see at today's failure rate."""


class Likelihood(om.Data):
    """The chance of a test's outcome, given the true reduction."""

    test: om.Name
    """The test's name."""
    reduction: om.Number
    """A value of a design's prior."""
    outcome: om.Name
    """What the plan calls this result."""
    probability: om.Probability
    """A missing row counts as 0."""


class Choice(om.PlanRow):
    """The design and the test; empty for none."""

    design: _OptionalName = None
    test: _OptionalName = None


class AppliedOn(om.PlanRow):
    """A result of the test after which the design is applied."""

    outcome: om.Name


def key_of(reduction: float) -> float:
    """A reduction without the last digits, in which a spreadsheet's arithmetic may differ from what was typed."""
    return round(reduction, 12)


def likely_counts(mean: float) -> range:
    """The counts of failures from 0, up to where the rest has a chance below 1e-15."""
    return range(math.ceil(mean + 9 * math.sqrt(mean) + 25))


class ImprovementData(om.Data):
    """What failures cost, the designs that may cut that, and the tests that tell by how much."""

    horizon: om.Positive
    """The years of service left."""
    running_cost: om.NonNegative
    """Today's cost of failures, a year."""
    designs: om.Table[Design]
    """A row for each version of the modification."""
    interest_rate: om.NonNegative = 0.0
    """A year's interest: a payment at t is worth (1 + rate) ** -t."""
    payment_dates: om.Table[om.NonNegative] | None = None
    """In years, rising. Running costs are paid in arrears on these; by default, as they arise."""
    tests: list[Trial] = []  # noqa: RUF012 - Pydantic copies defaults
    """The tests to choose from."""
    likelihoods: list[Likelihood] = []  # noqa: RUF012
    """For the tests that do not count failures."""
    overlap: bool = False
    """Whether a test runs during the development, and not after it."""

    def model_post_init(self, context: object) -> None:
        if len(self.designs) * len(self.tests) > _MOST_PAIRS:
            raise om.InputError(f"tests times designs must be at most {_MOST_PAIRS:,}", ("tests",))
        om.require_unique(self.designs, "designs", "name")
        om.require_unique(self.tests, "tests", "name")
        om.require_known(self.likelihoods, "likelihoods", "test", [row.name for row in self.tests])
        om.require_unique(self.likelihoods, "likelihoods", "test", "reduction", "outcome")
        for index, (before, date) in enumerate(itertools.pairwise([-1.0, *(self.payment_dates or ())])):
            if not before < date <= self.horizon:
                raise om.InputError("must be after the date before, and within the horizon", ("payment_dates", index))

        reductions = [value for design in self.designs for value in design.reduction.parameters]
        distinct = sorted(set(reductions))
        outcomes = sum(self._check_test(index, test, distinct) for index, test in enumerate(self.tests))
        if outcomes * len(reductions) > _MOST_TERMS:
            raise om.InputError(f"their outcomes times the designs' reductions exceed {_MOST_TERMS:,}", ("tests",))

    @functools.cached_property
    def _likelihoods_of(self) -> dict[str, dict[int, Likelihood]]:
        """For each test's name, its rows by their indices."""
        found: dict[str, dict[int, Likelihood]] = {test.name: {} for test in self.tests}
        for index, row in enumerate(self.likelihoods):
            found[row.test][index] = row
        return found

    @functools.cached_property
    def _dates(self) -> np.ndarray:
        return np.array(self.payment_dates or ())

    def _check_test(self, index: int, test: Trial, reductions: list[float]) -> int:
        """Refuse a test whose outcomes have no distribution for one of the rising `reductions`, and count them."""
        own = self._likelihoods_of[test.name]
        place = ("tests", index, "expected_failures")
        if (test.expected_failures is None) == (not own):
            raise om.InputError(f"give {test.name!r} either this or rows in likelihoods", place)
        if test.expected_failures is not None:
            if (mean := test.expected_failures * (1 - reductions[0])) > MOST_FAILURES:
                raise om.InputError(f"must not lead to more than {MOST_FAILURES:,} failures", place)
            return len(likely_counts(mean))
        totals: defaultdict[float, float] = defaultdict(float)
        for row in own.values():
            totals[key_of(row.reduction)] += row.probability
        for reduction in map(key_of, reductions):
            if abs(totals[reduction] - 1) > _SUM_TOLERANCE:
                rows = [at for at, row in own.items() if key_of(row.reduction) == reduction]
                reason = f"those of test {test.name!r} at reduction {reduction:.12g} add up to {totals[reduction]:.9g}"
                raise om.InputError(f"{reason}, not 1", ("likelihoods", *rows[:1]))
        return len({row.outcome for row in own.values()})
