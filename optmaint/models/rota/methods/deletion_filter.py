"""The tasks that clash in an impossible rota: the deletion filter (Chinneck and Dravnieks, ORSA J. Comput. 3, 1991).

What must be done is dropped, piece by piece, for as long as the rest is proven impossible. So the pieces that are kept
cannot hold together, whenever the filter stops. If it finishes, each of them is needed for that.
"""

from dataclasses import replace

import numpy as np

from optmaint import family as om
from optmaint.models.rota.arrays import Calendar
from optmaint.models.rota.formulation import formulate

_TRIAL_SHARE = 0.1
"""Of the remaining time, for one trial. A piece whose trial proves nothing is kept."""


def explain(calendar: Calendar, run: om.Run) -> om.Outcome:
    """The answer for a rota that is proven impossible."""
    tasks = np.flatnonzero(calendar.fewest).tolist()
    if tasks and calendar.min_tasks and _is_impossible(replace(calendar, min_tasks=0), tasks, run):
        calendar = replace(calendar, min_tasks=0)
    size = len(tasks)
    while size:  # in halves, then quarters, and at last one by one
        for group in [tasks[start : start + size] for start in range(0, len(tasks), size)]:
            if run.expired:
                break
            others = sorted({*tasks} - {*group})
            if (others or calendar.min_tasks) and _is_impossible(calendar, others, run):
                tasks = others
        size //= 2

    names = [calendar.tasks[task] for task in tasks]
    wishes = [f"does {om.series(names, 20)} as often as needed"] if names else []
    if calendar.min_tasks:
        wishes.append(f"has {om.counted(calendar.min_tasks, 'task')} or more in every period")
    message = f"No rota {' and '.join(wishes)}, within {om.series(_limits(calendar, tasks))}."
    return om.Outcome(proof="infeasible", message=message, details={"conflict": om.rows(name=names)} if names else {})


def _is_impossible(calendar: Calendar, required: list[int], run: om.Run) -> bool:
    """Whether there is provably no schedule, even if only these tasks must be done."""
    is_required = np.isin(np.arange(len(calendar.tasks)), required)
    relaxed = replace(
        calendar,
        min_count=calendar.min_count * is_required,
        max_gap=calendar.max_gap * is_required,
        cost=0 * calendar.cost,
        peak_cost=0.0,
    )
    trial = run.part(_TRIAL_SHARE)
    try:
        return om.solve_model(formulate(relaxed, trial), [], trial, explain=False).proof == "infeasible"
    except om.TimeIsUp:
        return False


def _limits(calendar: Calendar, tasks: list[int]) -> list[str]:
    """The kinds of limit that bear on these tasks; or on any, if periods must be filled."""
    concerned = list(range(len(calendar.tasks))) if calendar.min_tasks else tasks
    applies = {
        "the least gaps": (calendar.min_gap[concerned] > 1).any(),
        "the greatest counts": (calendar.max_count[concerned] < calendar.periods).any(),
        "the allowed periods": not calendar.allowed[concerned].all(),
        "the separations": any({*pair} <= {*concerned} for pair in calendar.separations),
        "the capacity": calendar.hours[concerned].sum() > calendar.capacity.min(),
        "max_tasks": calendar.max_tasks is not None and calendar.max_tasks < len(concerned),
    }
    return [name for name, does in applies.items() if does] or ["the tasks and periods that there are"]
