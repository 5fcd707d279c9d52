"""The default method, which chooses among the algorithms by the plant's size and by whether its groups interact.

It proves nothing itself. Its bound is the least of those that it has met:

- the trivial bound of `JobCosts`;
- that of `subset_dp` or `column_generation`, on the problem itself if groups are independent, and otherwise on a
  relaxation in which they are: with `JobCosts.relaxed` penalties, and with groups free to overlap;
- that of `lagrangian`;
- that of a branch and price: `column_generation` for independent groups, and else `discretisation`.

The last goes on until the gap closes or the time ends. A plant that is too large for it gets ever longer rounds of the
Lagrangian ascent and of the neighbourhood search.

The shares of time only decide which algorithm gets how much of what is left.
"""

import dataclasses

import numpy as np

from optmaint.core.run import Outcome, Run
from optmaint.models.grouping.arrays import Plant
from optmaint.models.grouping.methods.column_generation.branching import branch_on_pairs
from optmaint.models.grouping.methods.column_generation.search import ColumnGeneration
from optmaint.models.grouping.methods.consecutive_groups import consecutive_groups
from optmaint.models.grouping.methods.costs import JobCosts
from optmaint.models.grouping.methods.discretisation.search import branch_and_price, is_within_reach
from optmaint.models.grouping.methods.groups import Partition
from optmaint.models.grouping.methods.lagrangian.bound import lagrangian_bound
from optmaint.models.grouping.methods.lagrangian.shortest_paths import ShortestPaths
from optmaint.models.grouping.methods.large_neighbourhood_search import ruin_and_recreate
from optmaint.models.grouping.methods.local_search import Schedule
from optmaint.models.grouping.methods.outcome import is_settled, outcome_of
from optmaint.models.grouping.methods.subset_dp import solve_by_subsets

FEW_JOBS = 12
"""Up to here, dating every subset is quicker than column generation."""
MOST_ENUMERATED = 16
"""Up to here, dating every subset takes seconds, and closes a gap that column generation has left."""
MANY_JOBS = 500
"""Beyond this, column generation is slow to give a bound, so the Lagrangian one is taken first."""
_RELAXATION_GAP = 5e-3
"""How closely a relaxation is solved. Its own distance from the true problem is usually larger."""
_EFFORT_GROWTH = 4
_FINEST_GRID = 3
"""Each round of the Lagrangian ascent has this many times the iterations of the last, on a grid up to so much finer."""
_MOST_ON_FINER_GRIDS = 200
"""With more components, a finer grid would leave too few iterations."""


def solve_by_partition(plant: Plant, run: Run) -> Outcome:
    """The best plan that can be found in the time, with a bound."""
    found = best_partition(JobCosts(plant), run)
    return outcome_of(plant, found.groups, found.dates, found.bound, run)


def best_partition(costs: JobCosts, run: Run) -> Partition:
    """The same, in arrays."""
    if not costs.plant.groups_interact:
        return _solve_independent(costs, run, to_the_end=True)
    can_branch = is_within_reach(costs.plant)
    best = _solve_interacting(costs, run, 0.5 if can_branch else 1.0)
    if run.expired or is_settled(costs, best, run):
        return best
    return branch_and_price(costs, best, run) if can_branch else _with_growing_effort(costs, best, run)


def good_partition(costs: JobCosts, run: Run) -> Partition:
    """A plan and a bound from the first stages alone, which end by themselves whatever the gap."""
    if costs.plant.groups_interact:
        return _solve_interacting(costs, run)
    return _solve_independent(costs, run, to_the_end=False)


def _solve_independent(costs: JobCosts, run: Run, *, to_the_end: bool) -> Partition:
    jobs = costs.plant.size
    if jobs <= FEW_JOBS:
        return solve_by_subsets(costs, run) or consecutive_groups(costs, run)
    bound = lagrangian_bound(costs, ShortestPaths(costs), run.part(0.4)).bound if jobs > MANY_JOBS else np.inf
    search = ColumnGeneration(costs, run, bound)

    def is_over() -> bool:
        return search.closed or run.expired

    search.solve_relaxation(run.part(0.8))
    if is_over():
        return search.best
    if jobs <= MOST_ENUMERATED:
        return solve_by_subsets(costs, run) or search.best
    relaxed = search.solved
    search.dive(run.part(0.6))
    if not is_over():
        best = search.best
        search.offer(Schedule(costs, best.groups, best.dates).improve(run.part(0.3), best.bound).groups)
    return branch_on_pairs(search, relaxed, run) if to_the_end and not is_over() else search.best


def _solve_interacting(costs: JobCosts, run: Run, share: float = 1.0) -> Partition:
    run = dataclasses.replace(run, time_limit=run.part(share).time_limit)  # its progress is still shown
    first = consecutive_groups(costs, run.part(0.1))
    paths = ShortestPaths(costs)
    bound = costs.trivial_bound
    best = Schedule(costs, first.groups, first.dates)
    best = ruin_and_recreate(best, paths, None, run.part(0.6), bound, iterations=1)
    run.report(best.saving, bound)

    if not (run.expired or run.closed(best.saving, bound)):
        relaxed = _solve_relaxation(costs, run.part(0.2))
        bound = min(bound, relaxed.bound)
        repaired = Schedule(costs, relaxed.groups, relaxed.dates).retime(run.part(0.05), sweeps=3)
        best = max(best, repaired, key=lambda schedule: schedule.saving)
        run.report(best.saving, bound)

    if not (run.expired or run.closed(best.saving, bound)):
        dual = lagrangian_bound(costs, paths, run.part(0.45))
        bound = min(bound, dual.bound)
        run.report(best.saving, bound)
        best = ruin_and_recreate(best, paths, dual.multipliers, run, bound)

    best = best.improve(run, bound)
    return Partition(best.groups, best.dates, best.saving, bound)


def _with_growing_effort(costs: JobCosts, best: Partition, run: Run) -> Partition:
    """Repeat the Lagrangian ascent and the search that it guides, each time for longer and with another seed."""
    schedule, bound = Schedule(costs, best.groups, best.dates), best.bound
    effort, seed = 1.0, run.seed
    finest = _FINEST_GRID if len(costs.plant.names) <= _MOST_ON_FINER_GRIDS else 1
    while not (run.expired or is_settled(costs, best, run)):
        effort, seed = min(_EFFORT_GROWTH * effort, 1e6), seed + 1
        paths = ShortestPaths(costs, fineness=min(effort**0.25, finest))
        dual = lagrangian_bound(costs, paths, run.part(0.6), effort)
        bound = min(bound, dual.bound)
        run.report(best.saving, bound)
        found = ruin_and_recreate(schedule, paths, dual.multipliers, dataclasses.replace(run, seed=seed), bound)
        if found is not schedule:
            schedule = found.improve(run, bound)
        if schedule.saving > best.saving:
            best = Partition(schedule.groups, schedule.dates, schedule.saving)
        best = dataclasses.replace(best, bound=bound)
    return best


def _solve_relaxation(costs: JobCosts, run: Run) -> Partition:
    """A good partition and a bound, for the relaxation in which groups are independent."""
    plant = costs.plant
    relaxed = costs.relaxed() if plant.repeats else costs
    if plant.size <= (FEW_JOBS if plant.repeats else MOST_ENUMERATED):
        return solve_by_subsets(relaxed, run) or consecutive_groups(relaxed, run)
    run = run.part(gap=_RELAXATION_GAP)
    search = ColumnGeneration(relaxed.with_ample_crews(), run)  # pricing takes a group to last as its longest job does
    search.solve_relaxation(run.part(0.8))
    search.dive(run.part(0.6))
    return search.best
