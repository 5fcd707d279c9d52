"""A Lagrangian bound (Fisher, Management Science 27, 1981) that holds with repeated jobs and scarce crews.

The constraint "a component has a job at date t just if a group at t holds it" is dualised, with multipliers m[c, t].
If they are dual feasible,

    sum over c in G of m[c, t]  <=  set-up and downtime of G at t,     for every group G and date t,

then a plan's groups cost at least the multipliers of its jobs, and the components come apart:

    saving  <=  sum of the jobs' gains - sum over components of min over its dates of (penalties + multipliers).

`shortest_paths` takes each minimum, and says why a grid of dates is enough. `separation` bounds the violation of dual
feasibility, which is taken off the multipliers at the end. So the bound holds however the ascent went. Groups may
overlap here whatever the crews, which is a further relaxation.

The ascent is a deflected subgradient method on a dual that is smoothed by entropy (Nesterov, Mathematical Programming
103, 2005): a multiplier rises where its component wants the date, and falls where it is in a violated group.
"""

from typing import NamedTuple

import numpy as np

from optmaint.core.run import Run
from optmaint.models.grouping.methods.costs import JobCosts
from optmaint.models.grouping.methods.lagrangian.separation import Separation, Violations
from optmaint.models.grouping.methods.lagrangian.shortest_paths import ShortestPaths

# These steer the ascent. The bound's validity depends on none of them. Money is in shares of a component's stake.
ITERATIONS = 200
_STEP = (0.1, 0.004)
_TEMPERATURE = (0.1, 0.01)
"""Both fall geometrically from the first value to the last: from finding the region to settling in it."""
_FIRST_MULTIPLIER = 0.1
"""Low, as for a job that shares its costs with many."""
_MOMENTUM = 0.7
"""The weight of past subgradients, which damps zigzags."""
_LEAST_DEMAND = 1e-7
"""At every date, so that multipliers also rise where no path goes yet."""
_EXPONENT_RANGE = (-50, 3)
"""The limits on the exponent of a violated group's weight, so that no one group rules a step."""
_REPAIRS = 5
"""The rounds that spread what is left of a violation over its group, before the rest is taken off every member."""
_MOST_ENTRIES = 3_000_000
"""With larger arrays, too few iterations fit into a usual time limit."""


class LagrangianBound(NamedTuple):
    """A bound on the saving, and its multipliers, of shape (rows of the paths, dates). They are None without one."""

    bound: float
    multipliers: np.ndarray | None = None


def lagrangian_bound(costs: JobCosts, paths: ShortestPaths, run: Run, effort: float = 1.0) -> LagrangianBound:
    """The bound is infinite if the plant is too large, or the run has expired.

    `effort` multiplies the iterations, which then also cool further.
    """
    if Separation.size(costs.plant, paths.dates) > _MOST_ENTRIES or run.expired:
        return LagrangianBound(np.inf)
    ascent = _Ascent(costs, paths)
    began = run.seconds
    progress = 0.0
    iterations = 0
    while progress < 1:
        cooler = effort ** (-progress / 2)
        ascent.step(cooler * _annealed(_STEP, progress), cooler * _annealed(_TEMPERATURE, progress))
        iterations += 1
        seconds_each = (run.seconds - began) / iterations
        remaining = run.remaining
        if remaining <= (_REPAIRS + 2) * seconds_each:
            break
        # Short of time, it cools faster.
        progress += max(1 / (effort * ITERATIONS), (1 - progress) * seconds_each / remaining)
    for _ in range(_REPAIRS):
        if not run.expired:
            ascent.repair()

    multipliers = ascent.feasible_multipliers()
    least_cost = sum(paths.shortest(row, own).cost for row, own in enumerate(multipliers))
    return LagrangianBound(float(costs.gain.sum()) - least_cost, multipliers)


def _annealed(schedule: tuple[float, float], progress: float) -> float:
    first, last = schedule
    return float(first * (last / first) ** progress)


class _Ascent:
    """The multipliers, of shape (components, dates), and the running means that move them."""

    def __init__(self, costs: JobCosts, paths: ShortestPaths) -> None:
        self._plant = costs.plant
        self._paths = paths
        self._separation = separation = Separation(costs.plant, paths.dates)
        self._stake = np.zeros(len(costs.plant.names))
        self._stake[paths.component] = paths.stake
        self._barred = np.where(separation.fits[paths.component] @ separation.allowed, 0.0, np.inf)
        self._multipliers = np.outer(_FIRST_MULTIPLIER * self._stake, np.ones(len(paths.dates)))
        self._direction = np.zeros(self._multipliers.shape)
        self._norm = np.zeros(self._multipliers.shape)
        self._crew_multipliers = np.full((2, *separation.allowed.shape), 0.5)
        self._crew_direction = np.zeros(self._crew_multipliers.shape)

    def step(self, step: float, temperature: float) -> None:
        """The subgradient is the components' demand for a date, less the supply of the groups there."""
        paths = self._paths
        date_costs = self._multipliers[paths.component] + self._barred
        demand = np.zeros(self._multipliers.shape)
        demand[paths.component] = paths.expected_visits(date_costs, temperature * paths.stake[:, None]) + _LEAST_DEMAND

        # An exponential penalty: a group is supplied the more, the more it is violated.
        violations = self._violations()
        group_weights = np.exp(np.clip(self._relative_excess(violations) / step, *_EXPONENT_RANGE))
        supply = np.einsum("csert,sert->ct", violations.members, group_weights * demand.max(axis=0))

        # Dividing by demand plus supply moves no multiplier by more than the step.
        self._direction = _MOMENTUM * self._direction + demand - supply
        self._norm = _MOMENTUM * self._norm + demand + supply + 1e-300
        self._multipliers += step * self._stake[:, None] * self._direction / self._norm
        if self._plant.short_of_crews:
            self._step_crews(step, violations, group_weights)

    def repair(self) -> None:
        """Move each date's multipliers, in proportion to the stakes, until its most violated group is just tight."""
        excess = self._relative_excess(self._violations()).max(axis=(0, 1, 2))
        self._multipliers -= np.outer(self._stake, excess.clip(-1))

    def feasible_multipliers(self) -> np.ndarray:
        """Take each date's greatest excess off every multiplier. A group has a member, so none is left violated."""
        return np.asarray(self._multipliers[self._paths.component] + self._barred - self._violations().by_date.clip(0))

    def _step_crews(self, step: float, violations: Violations, group_weights: np.ndarray) -> None:
        """A crew multiplier rises where the violated group has more work than its crews can do."""
        work = np.einsum("c,c...->...", self._plant.pm_duration, violations.members)
        capacity = self._separation.crew_capacity
        overload = (group_weights * (work - capacity)).sum(axis=1)
        norm = (group_weights * (work + capacity)).sum(axis=1) + 1e-300
        self._crew_direction = _MOMENTUM * self._crew_direction + (1 - _MOMENTUM) * overload / norm
        self._crew_multipliers = np.clip(self._crew_multipliers + 2 * step * self._crew_direction, 0, 1)

    def _violations(self) -> Violations:
        return self._separation.most_violated(self._multipliers, self._crew_multipliers)

    def _relative_excess(self, violations: Violations) -> np.ndarray:
        """Each excess as a share of its group's stakes."""
        stakes = np.einsum("c,c...->...", self._stake, violations.members)
        for_empty_groups = np.full(stakes.shape, -np.inf)
        return np.asarray(np.divide(violations.excess, stakes, out=for_empty_groups, where=stakes > 0))
