"""Branch and price (Barnhart and others, Operations Research 46, 1998), on a grid of dates that is refined as it goes.

That is dynamic discretisation discovery (Boland, Hewitt, Marshall and Savelsbergh, Operations Research 65, 2017).

A node is a `Region`, and its `Relaxation` bounds it. Every better plan stays in some open region: a cell is closed only
by reduced-cost fixing, refining loses no plan, and the two sides of a branch cover their parent.
"""

import contextlib
import dataclasses

import numpy as np

from optmaint.core.run import Run, TimeIsUp
from optmaint.models.grouping.arrays import Plant
from optmaint.models.grouping.methods.costs import JobCosts
from optmaint.models.grouping.methods.discretisation import grid
from optmaint.models.grouping.methods.discretisation.branching import halves, job_sets
from optmaint.models.grouping.methods.discretisation.master import Mixture, solve_relaxation
from optmaint.models.grouping.methods.discretisation.region import ComponentSets, Region
from optmaint.models.grouping.methods.discretisation.relaxation import Relaxation
from optmaint.models.grouping.methods.groups import DateLimits, Partition, breakpoints
from optmaint.models.grouping.methods.local_search import FINAL_PRECISION, Schedule
from optmaint.solvers.algorithms.branch_and_bound import BranchAndBound
from optmaint.solvers.algorithms.incumbent import Incumbent

MOST_COMPONENTS = 16
"""Every set of the components that have jobs is listed."""
_MOST_GROUPS = 6_000_000
_MOST_ROWS = 6000
"""The sets, and the jobs, times the dates of the first grid. Beyond, memory or the first LPs grow too large."""

# These steer the search. No bound depends on them.
_GRID_SHARE = 0.3
"""A region is not split while its grid may account for this share of its gap."""
_REAL_GAIN = 0.1
"""Nor is it while the grid hides a clash, and the last step closed this share of the gap."""
_NEAR_MISS = 0.005
"""A rounded plan that is within this share of the best may overtake it once its dates are settled."""
_LEAD = 0.01
"""The LP's dates are also tried earlier by this share of the longest job. Else, of groups that just fit back to back
before a blackout, the last is pushed past it."""


def is_within_reach(plant: Plant) -> bool:
    """Whether the plant is small enough for `branch_and_price`."""
    components = int(np.count_nonzero(plant.counts))
    if components > MOST_COMPONENTS:
        return False
    dates = len(grid.first_grid(plant, 2 * plant.due.max())) + breakpoints(plant, np.zeros(2)).size
    return dates << components <= _MOST_GROUPS and dates * plant.size <= _MOST_ROWS


def branch_and_price(
    costs: JobCosts, start: Partition, run: Run, limits: DateLimits | None = None, allowed: np.ndarray | None = None
) -> Partition:
    """Improve a plan and its bound until the gap closes or the run expires.

    Args:
        limits: On the jobs' dates.
        allowed: If given, a group has the same components as one of these; shape (groups, jobs).
    """
    return _Search(costs, start, limits or DateLimits.none(costs.plant), allowed, run).solve()


class _Search:
    def __init__(
        self, costs: JobCosts, start: Partition, limits: DateLimits, allowed: np.ndarray | None, run: Run
    ) -> None:
        self._costs = costs
        self._start = start
        self._limits = limits
        self._run = run
        self._every = ComponentSets(costs)
        self._sets = np.arange(len(self._every.holds)) if allowed is None else np.unique(self._every.index(allowed))
        self._gains = float(costs.gain.sum())
        self._negligible = float(costs.resolution.sum())
        self._best = Incumbent[Partition](run, "maximise")
        self._best.offer(start, start.saving)
        self._best.tighten(start.bound)
        self._tree = BranchAndBound[Region, Partition](self._best, run)
        self._tried: dict[frozenset[bytes], float] = {}  # the best saving from which each partition was dated

    def solve(self) -> Partition:
        self._tree.add(self._root(), self._best.bound)
        with contextlib.suppress(TimeIsUp):
            for region, bound in self._tree:
                self._explore(region, bound)
        return dataclasses.replace(self._best.plan or self._start, bound=self._best.bound)

    @property
    def _cutoff(self) -> float:
        """The cost of the best plan, and a little for rounding."""
        return self._gains - self._best.value + self._negligible

    def _root(self) -> Region:
        plant, limits = self._costs.plant, self._limits
        latest = np.minimum(grid.latest_dates(plant, self._cutoff), limits.late)
        dates = grid.first_grid(plant, float(latest.max()))
        dates = np.union1d(dates, [date for date in np.append(*limits) if 0 < date < dates[-1]])
        job_cells = (dates[:-1] <= latest[:, None]) & (dates[1:] > limits.early[:, None])
        set_cells = np.ones((len(self._sets), len(dates) - 1), dtype=bool)
        multipliers = np.zeros((len(self._every.first_jobs), len(dates)))
        region = Region(dates, job_cells, self._sets, set_cells, multipliers)
        extremes = np.array([plant.duration.min(), plant.duration.max()])
        return region.refined(np.append(breakpoints(plant, extremes), self._start.dates))

    def _explore(self, region: Region, bound: float) -> None:
        """Bound a region, take a plan from it, and open what is left of it."""
        run, tree = self._run, self._tree
        if not region.job_cells.any(axis=1).all():
            return
        relaxation = Relaxation(self._costs, self._every, region.tidied(self._every), self._limits, run)
        multipliers = relaxation.region.multipliers
        no_crews = np.zeros(multipliers.shape[1])
        dual = relaxation.dual(multipliers, no_crews, relaxation.reduced_costs(multipliers, no_crews))
        if dual.bound > self._cutoff:
            return
        allowed = max(run.gap * abs(self._best.value), self._negligible)
        dual, mixture = solve_relaxation(relaxation, dual, self._cutoff - allowed / 4, allowed / 10, run)
        run.count()
        new_bound = min(bound, self._gains - dual.bound)
        if tree.prunes(new_bound):
            return
        children = []
        if mixture is not None and len(mixture.sets) and not run.expired:
            self._round(job_sets(relaxation, mixture), relaxation.region.dates[mixture.points], mixture.weights)
            if (gap := new_bound - self._best.value) > self._negligible:
                narrowed = relaxation.narrowed(dual, self._cutoff)
                children = _children(narrowed, relaxation, mixture, gap, bound - new_bound)
        for child in children:
            tree.add(child, new_bound)
        if not children:
            tree.give_up(new_bound)

    def _round(self, groups: np.ndarray, dates: np.ndarray, weights: np.ndarray) -> None:
        """Greedy rounding: take the LP's groups by weight, each without the jobs that are taken, and date them."""
        costs, run = self._costs, self._run
        distinct, index = np.unique(groups, axis=0, return_inverse=True)
        left = np.ones(costs.plant.size, dtype=bool)
        chosen, wishes = [], []
        for group in np.argsort(-np.bincount(index, weights), kind="stable"):
            if len(jobs := np.flatnonzero(distinct[group] & left)):
                left[jobs] = False
                chosen.append(jobs)
                wishes.append(dates[np.argmax(weights * (index == group))])
        members = np.array([np.isin(np.arange(len(left)), jobs) for jobs in chosen])
        if left.any() or not np.isin(self._every.index(members), self._sets).all():
            return
        leads = (0.0, _LEAD * costs.plant.duration.max()) if costs.plant.short_of_crews else (0.0,)
        trials = (Schedule(costs, chosen, np.array(wishes) - lead, self._limits) for lead in leads)
        trial = max(trials, key=lambda schedule: schedule.saving)
        key = frozenset(jobs.tobytes() for jobs in chosen)
        if trial.saving <= self._tried.get(key, -np.inf):
            return
        self._tried[key] = trial.saving
        trial.retime(run, sweeps=2)
        if trial.saving > self._best.value - _NEAR_MISS * abs(self._best.value):
            trial.retime(run, sweeps=6)
        if trial.saving > self._best.value + self._negligible:
            trial.retime(run, sweeps=50, precision=FINAL_PRECISION)
            if trial.keeps_limits:
                self._best.offer(Partition(trial.groups, trial.dates, trial.saving), trial.saving)


def _children(region: Region, relaxation: Relaxation, mixture: Mixture, gap: float, gained: float) -> list[Region]:
    """The region on a finer grid, if that is what it lacks, and else in halves. None if neither can help."""
    errors = grid.grid_errors(relaxation, mixture)
    clashes = grid.clashes(relaxation, mixture)
    coarse = errors > _GRID_SHARE * gap / max(int(np.count_nonzero(errors)), 1)
    finer = region.refined(grid.cuts_near(relaxation, mixture, coarse | clashes))
    grid_is_to_blame = errors.sum() > _GRID_SHARE * gap or (clashes.any() and gained > _REAL_GAIN * gap)
    if grid_is_to_blame and len(finer.dates) > len(region.dates):
        return [finer]
    if parts := halves(finer, relaxation, mixture):
        return parts
    finer = region.refined(grid.cuts_near(relaxation, mixture, mixture.visits.sum(axis=0) > 0))
    return [finer] if len(finer.dates) > len(region.dates) else []
