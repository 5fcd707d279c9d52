"""Deadlines with a confidence under resources: buffered schedules, and then a local search on common random numbers.

A plan's starts fix its hand-overs, and with those as links it is sampled like any network. Plans are fitted to the
scenarios, must clear a validation sample with room to spare, and are then confirmed by the sample of the final check.

The first bound rests on no sample. A path through hand-overs is a path like any other, so by `path_bound` a plan that
has the confidence meets the (eased) deadlines at mean durations, with its resources. And hand-overs only delay, so

    the best plan's objective >= max(the optimum at mean durations with resources, the tail bound without them).

From there `forbidden_sets` closes the gap, with samples.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from optmaint.core.run import Outcome, Run
from optmaint.evaluators.schedule_risk import sample_schedule
from optmaint.models.project.aim import Aim
from optmaint.models.project.arrays import ProjectArrays
from optmaint.models.project.evaluation import is_confirmed
from optmaint.models.project.hand_overs import find_hand_overs, left_shifted, linked_project
from optmaint.models.project.methods.path_bound import mean_relaxation_with_resources, tail_bound
from optmaint.models.project.methods.rcpsp.forbidden_sets import MOST_ACTIVITIES, ForbiddenSetSearch, UserRules
from optmaint.models.project.methods.rcpsp.genetic_algorithm import Decoder
from optmaint.models.project.methods.rcpsp.instance import Instance
from optmaint.models.project.methods.rcpsp.search import Found, optimise
from optmaint.models.project.methods.sample_average import target_shares
from optmaint.models.project.methods.sampled_bound import SampledBound
from optmaint.models.project.scenarios import Scenarios
from optmaint.models.project.timetable import Timetable

_MOST_BUFFER = 2.5
"""In standard deviations of each duration. With more, a plan is late too seldom to tell."""
_BISECTIONS = 4
_PATIENCE = 30
"""The local search stops after so many moves for each activity without a gain."""
_ATTEMPTS = 4
"""At confirming a plan. Each asks the scenarios for more than the last."""
_MOST_RECORDS = 40
"""The best plans so far that are kept to fall back on, each with its sample."""
_LOOSE_GAP = 1e-3
"""Neither a buffered schedule nor a relaxation needs a closer proof."""
_VALIDATION_STREAM = 0x7A2
"""Keeps the validation's random numbers apart from those of every other sample."""

# Each step's share of the time that is left.
_RELAXATION_SHARE = 0.25
_BUFFER_SHARE = 0.1
_SEARCH_SHARE = 0.5


class _Sampled(NamedTuple):
    """A plan within the budget and the resources, with its sorted lengths; shape (deadlines, scenarios)."""

    timetable: Timetable
    value: float
    lengths: np.ndarray


def plan_with_confidence(arrays: ProjectArrays, run: Run, known: Timetable | None = None) -> Found:
    """A confirmed plan if one is found, and the bound that rests on no sample."""
    relaxed = optimise(arrays, mean_relaxation_with_resources(arrays), run.part(_RELAXATION_SHARE), known)
    if relaxed.infeasible:
        return relaxed
    run.report(bound=relaxed.bound)
    timetable = Planner(arrays, run).find([known, relaxed.timetable], relaxed.bound)
    value = timetable.value(replace(Aim.of(arrays), deadlines={})) if timetable else None
    if run.closed(value, relaxed.bound):
        return Found(timetable, value, relaxed.bound)
    modes = timetable.modes if timetable else arrays.fastest
    stressed = tail_bound(arrays, modes, run.part(_SEARCH_SHARE, gap=max(run.gap, _LOOSE_GAP)))
    if stressed.infeasible and timetable is None:
        return Found(infeasible=True)
    return Found(timetable, value, max(relaxed.bound or 0.0, stressed.bound or 0.0))


def close_the_gap(arrays: ProjectArrays, found: Found, rules: UserRules, run: Run) -> tuple[Found, Outcome]:
    """Go on from a confirmed plan, if there is one, and a bound. The outcome adds what the new bound rests on."""
    bound: SampledBound[Timetable] = SampledBound(Scenarios(arrays, run.seed), run)
    best = bound.best
    if found.timetable is not None and found.value is not None:
        best.offer(found.timetable, found.value)
    best.tighten(found.bound or 0.0)
    is_small = len(arrays.ids) <= MOST_ACTIVITIES
    if is_small and not best.closed:
        ForbiddenSetSearch(arrays, bound, rules, run).search()
    outcome = bound.outcome(best.plan.plan() if best.plan else None)
    if not is_small and not best.closed:
        outcome.message = f"Beyond {MOST_ACTIVITIES} activities the bound takes each path alone, and is not tightened."
    if outcome.proof and outcome.confidence is None:
        outcome.message = "No modes and hand-overs keep within every limit."
    return Found(best.plan, None if best.plan is None else best.value, outcome.bound), outcome


class Planner:
    """The search for a confirmed plan.

    Args:
        admits: Whether a plan meets a user's own constraints.
    """

    def __init__(self, arrays: ProjectArrays, run: Run, admits: Callable[[Timetable], bool] = lambda _: True) -> None:
        self._arrays = arrays
        self._run = run
        self._admits = admits
        self._rng = np.random.default_rng(run.seed)
        self._aim = Aim.of(arrays)
        self._without_deadlines = replace(self._aim, deadlines={})
        self._instance = Instance(arrays)
        self._decoders = [Decoder(self._instance, self._aim, in_sequence=kept) for kept in (False, True)]
        self._scenarios = Scenarios(arrays, run.seed)
        self._targets = target_shares(arrays)
        self._needs = self._targets
        self._best: _Sampled | None = None
        self._records: list[_Sampled] = []

    def find(self, starts: list[Timetable | None], bound: float | None) -> Timetable | None:
        """The best plan that is confirmed. The search ends at once if one of the `starts` reaches the bound."""
        for start in filter(None, starts):
            self._consider(Timetable(self._arrays, start.modes, start.start.tolist()))
            self._decode(self._instance.indices(start.modes), start.start, improve=False)
        if not self._reaches(bound):
            self._buffer()
        for _ in range(_ATTEMPTS):
            if not self._reaches(bound):
                self._descend(self._run.part(_SEARCH_SHARE))
            best = self._best
            if best is None or self._key(best)[0] or self._run.expired:
                break
            shortfall = self._targets - self._validate(best.timetable)
            if (shortfall <= 0).all() and self._is_confirmed(best.timetable):
                return best.timetable
            room = (self._targets - (self._arrays.confidence or 1.0)) / 2
            raised = self._scenarios.on_time(best.lengths) + np.maximum(shortfall, 0) + room
            self._needs = np.where((shortfall > 0) | (shortfall <= 0).all(), np.minimum(raised, 1.0), self._needs)
            self._best = min(self._records, key=self._key)
        return self._fall_back()

    def _fall_back(self) -> Timetable | None:
        """The best plan seen that has room to spare, or else the one that is most likely to pass."""
        if not self._records:
            return None
        self._needs = self._scenarios.with_room(self._targets)
        safest = max(self._records, key=lambda sampled: self._scenarios.on_time(sampled.lengths).min())
        candidates = dict.fromkeys([min(self._records, key=self._key).timetable, safest.timetable])
        return next(filter(self._is_confirmed, candidates), None)

    def _reaches(self, bound: float | None) -> bool:
        return self._best is not None and not self._key(self._best)[0] and self._run.closed(self._best.value, bound)

    def _buffer(self) -> None:
        """Plan with each duration some standard deviations above its mean, and bisect for the least that will do."""
        self._plan_with_buffer(Aim({}, self._aim.budget, shorten=0), 1.0)  # the shortest plan is among the safest
        low, high = 0.0, _MOST_BUFFER
        for _ in range(_BISECTIONS):
            buffer = (low + high) / 2
            if self._run.expired:
                return
            if self._plan_with_buffer(self._aim, buffer) == "too late":
                low = buffer
            else:
                high = buffer

    def _plan_with_buffer(self, aim: Aim, buffer: float) -> str:
        arrays = self._arrays
        durations = [[mode.mean + buffer * mode.sd for mode in modes] for modes in arrays.distributions]
        run = self._run.part(_BUFFER_SHARE, gap=max(self._run.gap, _LOOSE_GAP))
        buffered = optimise(arrays.with_durations(durations), aim, run, quick=True).timetable
        if buffered is None:
            return "no plan"
        at_means = Timetable(arrays, buffered.modes, buffered.start.tolist())
        found = [
            self._consider(left_shifted(at_means, find_hand_overs(buffered))),
            self._decode(self._instance.indices(buffered.modes), buffered.start, improve=False),
        ]
        return "too late" if all(sampled is None or self._key(sampled)[0] for sampled in found) else "on time"

    def _descend(self, run: Run) -> None:
        """Change a few modes or places in the order at random, and keep whatever is no worse."""
        instance, rng = self._instance, self._rng
        count = len(self._arrays.ids)
        with_a_choice = [options for options in instance.options if len(options) > 1]
        idle = 0
        while self._best is not None and idle < _PATIENCE * count and not run.expired:
            before = self._key(self._best)
            timetable = self._best.timetable
            modes = instance.indices(timetable.modes)
            priority = timetable.start.copy()
            for _ in range(rng.integers(1, 4)):
                if with_a_choice and rng.random() < 0.5:
                    m = rng.choice(with_a_choice[rng.integers(len(with_a_choice))])
                    modes[instance.owner[m]] = m
                else:
                    priority[rng.integers(count)] = rng.random() * timetable.lengths[0]
            self._decode(modes, priority, improve=rng.random() < 0.5, only_if_better=True)
            idle = 0 if self._key(self._best) < before else idle + 1

    def _decode(
        self, modes: np.ndarray, priority: np.ndarray, *, improve: bool, only_if_better: bool = False
    ) -> _Sampled | None:
        """A schedule in this order. If its hand-overs run against the links, one in which none can."""
        for decoder in self._decoders:
            individual = decoder.decode(modes, priority, improve=improve)
            best = self._best
            if only_if_better and best and not self._key(best)[0] and individual.fitness[1] > best.value:
                return None
            if sampled := self._consider(decoder.timetable(individual)):
                return sampled
        return None

    def _consider(self, timetable: Timetable | None) -> _Sampled | None:
        """Sample a plan, and keep it if it is no worse than the best. None if it fails whatever the sample shows."""
        if timetable is None or (value := timetable.value(self._without_deadlines)) is None:
            return None
        if (linked := linked_project(timetable, find_hand_overs(timetable))) is None:
            return None
        self._run.count()
        dates = linked.network.forward(lambda i: self._scenarios.draws(i, timetable.modes[i]))
        lengths = self._scenarios.lengths({early.activity: early for early in dates})
        sampled = _Sampled(timetable, value, np.sort(lengths, axis=1))
        key = self._key(sampled)
        if (self._best is None or key <= self._key(self._best)) and self._admits(timetable):
            if self._best is None or key < self._key(self._best):
                if len(self._records) >= _MOST_RECORDS:
                    del self._records[1::2]
                self._records.append(sampled)
            self._best = sampled
        return sampled

    def _key(self, sampled: _Sampled) -> tuple[float, float, float]:
        """By how much the quantiles pass the deadlines; the objective; and the quantiles. The least is the best."""
        size = self._scenarios.size
        ranks = [min(math.ceil(need * size), size) - 1 for need in self._needs]
        quantiles = sampled.lengths[range(len(ranks)), ranks]
        return float(np.maximum(quantiles - self._scenarios.limits, 0).sum()), sampled.value, float(quantiles.sum())

    def _linked(self, timetable: Timetable) -> ProjectArrays:
        linked = linked_project(timetable, find_hand_overs(timetable))
        assert linked is not None
        return linked

    def _validate(self, timetable: Timetable) -> np.ndarray:
        """A plan's on-time shares in the validation sample."""
        linked = self._linked(timetable)
        rng = np.random.default_rng([_VALIDATION_STREAM, self._run.seed])
        durations = linked.distributions_of(timetable.modes)
        risk = sample_schedule(linked.network, durations, linked.samples, rng, linked.groups)
        return np.array([risk.on_time(date, s).value for s, date in linked.deadlines.items()])

    def _is_confirmed(self, timetable: Timetable) -> bool:
        return is_confirmed(self._linked(timetable), timetable.modes)
