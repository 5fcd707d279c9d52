"""The time-indexed MILP, with a start from first fit or the depth-first search. The best bound of any is kept."""

import numpy as np

from optmaint import family as om
from optmaint.models.rota.arrays import Calendar
from optmaint.models.rota.evaluation import evaluate
from optmaint.models.rota.formulation import formulate, load_schedule, schedule_in
from optmaint.models.rota.methods.deletion_filter import explain
from optmaint.models.rota.methods.first_fit import first_fit

_SEARCH_SHARE = 0.3
"""Of the time. What the search cannot prove by then, it seldom proves at all."""
_BUILDING_SHARE = 0.3
"""Of the time. Passing the model on takes twice as long as building it, and cannot be stopped."""
_MOST_SEARCHED_PERIODS = 62
"""The search keeps a set of periods in one signed integer."""
_MOST_SEARCHED_TASKS = 2000
"""It also keeps a gap for each pair of tasks."""


def solve(calendar: Calendar, run: om.Run, *, with_search: bool) -> om.Outcome:
    """The best schedule, or the tasks that make one impossible."""
    best = om.Incumbent[np.ndarray](run)
    _offer(calendar, best, first_fit(calendar))
    if calendar.hours.any() and (calendar.peak_cost or best.plan is None) and not run.expired:
        _offer(calendar, best, first_fit(calendar, levelled=True))
    best.tighten(_counting_bound(calendar))
    if with_search and _suits_the_search(calendar):
        from optmaint.models.rota.methods.depth_first import search

        search(calendar, best, run.part(_SEARCH_SHARE))
    if not best.closed:
        _solve_model(calendar, best, run)
    if best.plan is not None:
        return om.Outcome(calendar.plan(best.plan), best.bound)
    return explain(calendar, run) if best.bound == np.inf else om.Outcome(bound=best.bound)


def _counting_bound(calendar: Calendar) -> float:
    """Each task at its least cost, as seldom as it may be done or as often if it is a reward, and a level workload."""
    cheapest = calendar.cost.min(axis=1)
    counts = np.where(cheapest < 0, calendar.most, calendar.fewest)
    mean_hours = calendar.hours @ calendar.fewest / calendar.periods
    return float(cheapest @ counts + calendar.peak_cost * mean_hours)


def _suits_the_search(calendar: Calendar) -> bool:
    """Whether this is Armstrong and Sinha's problem: one task in each period, and none that must be done."""
    is_small = calendar.periods <= _MOST_SEARCHED_PERIODS and len(calendar.tasks) <= _MOST_SEARCHED_TASKS
    has_no_peak = calendar.peak_cost * calendar.hours.max() == 0
    return is_small and has_no_peak and calendar.min_tasks == calendar.max_tasks == 1 and not calendar.fewest.any()


def _solve_model(calendar: Calendar, best: om.Incumbent[np.ndarray], run: om.Run) -> None:
    try:
        model = formulate(calendar, run.part(_BUILDING_SHARE))
    except om.TimeIsUp:
        return
    start = best.plan
    if calendar.can_turn and calendar.fewest.any() and calendar.allowed.all():
        # Any schedule can be turned so that a task that must be done falls in period 1. The rarest rules out most.
        rarest = np.where(calendar.fewest > 0, calendar.fewest, np.inf).argmin()
        model.done[calendar.tasks[rarest], 1].fix(1)
        start = None if start is None else np.roll(start, -start[rarest].argmax(), axis=1)
    if start is not None:
        load_schedule(model, calendar, start)
    solution = om.solve_model(model, [], run, explain=False)
    if solution.found:
        _offer(calendar, best, schedule_in(model, calendar))
    if solution.bound is not None:
        best.tighten(solution.bound)
    elif solution.proof == "infeasible" and best.plan is None:
        best.tighten(np.inf)


def _offer(calendar: Calendar, best: om.Incumbent[np.ndarray], schedule: np.ndarray) -> None:
    found = evaluate(calendar, schedule)
    if not found.failed_checks:
        best.offer(schedule, found.value)
