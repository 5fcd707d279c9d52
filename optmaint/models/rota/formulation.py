"""The rota as a time-indexed Pyomo model."""

from collections.abc import Iterator

import numpy as np
import pyomo.environ as pyo

from optmaint import family as om
from optmaint.family import weighted_sum
from optmaint.models.rota.arrays import Calendar


def formulate(calendar: Calendar, run: om.Run | None = None) -> om.Model:
    """Minimise the cost of all occurrences plus that of the peak. Raises `TimeIsUp` if the `run` expires."""
    om.keep_time(run)
    model = pyo.ConcreteModel("rota")
    periods = range(1, calendar.periods + 1)
    model.done = pyo.Var(calendar.tasks, periods, domain=pyo.Binary)
    model.peak = pyo.Var(domain=pyo.NonNegativeReals)
    done = np.array(list(model.done.values()), dtype=object).reshape(calendar.cost.shape)
    for variable in done[~calendar.allowed]:
        variable.setub(0)
    model.cost = pyo.Objective(expr=weighted_sum(calendar.cost.ravel(), done.ravel()) + calendar.peak_cost * model.peak)

    model.hours = pyo.Expression(periods, rule=lambda _, period: weighted_sum(calendar.hours, done[:, period - 1]))
    model.below_peak = pyo.Constraint(periods, rule=lambda _, period: model.hours[period] <= model.peak)
    model.capacity = pyo.Constraint(periods)
    model.min_tasks = pyo.Constraint(periods)
    model.max_tasks = pyo.Constraint(periods)
    for period, capacity, tasks in zip(periods, calendar.capacity.tolist(), done.T, strict=True):
        if capacity < calendar.hours.sum():
            model.capacity[period] = model.hours[period] <= capacity
        if calendar.min_tasks:
            model.min_tasks[period] = sum(tasks) >= calendar.min_tasks
        if calendar.max_tasks is not None:
            model.max_tasks[period] = sum(tasks) <= calendar.max_tasks

    # The counts include what the gaps imply, which the rows of the runs give only before rounding.
    model.min_count = pyo.Constraint(calendar.tasks)
    model.max_count = pyo.Constraint(calendar.tasks)
    model.min_gap = pyo.Constraint(calendar.tasks, periods)
    model.max_gap = pyo.Constraint(calendar.tasks, periods)
    model.separation = pyo.ConstraintList()
    for task, name in enumerate(calendar.tasks):
        om.keep_time(run)
        model.min_count[name] = sum(done[task]) >= int(calendar.fewest[task])
        model.max_count[name] = sum(done[task]) <= int(calendar.most[task])
        for window in _windows(calendar, calendar.min_gap[task]) if calendar.min_gap[task] > 1 else ():
            model.min_gap[name, int(window[0]) + 1] = sum(done[task, window]) <= 1
        for window in _windows(calendar, calendar.max_gap[task]) if calendar.max_gap[task] else ():
            model.max_gap[name, int(window[0]) + 1] = sum(done[task, window]) >= 1
        for clique in _cliques(calendar, done, task):
            om.keep_time(run)
            model.separation.add(sum(clique) <= 1)
    return model


def schedule_in(model: om.Model, calendar: Calendar) -> np.ndarray:
    """The schedule that is loaded in a model."""
    return np.reshape([(variable.value or 0.0) > 0.5 for variable in model.done.values()], calendar.cost.shape)


def load_schedule(model: om.Model, calendar: Calendar, schedule: np.ndarray) -> None:
    """Give a model this schedule, and its peak."""
    for variable, is_done in zip(model.done.values(), schedule.ravel().tolist(), strict=True):
        variable.set_value(int(is_done), skip_validation=True)
    model.peak.set_value(float((calendar.hours @ schedule).max()), skip_validation=True)


def _windows(calendar: Calendar, length: int) -> np.ndarray:
    """Every run of consecutive periods of this length; shape (runs, length)."""
    wraps = calendar.cyclic and length < calendar.periods
    starts = np.arange(calendar.periods if wraps else calendar.periods - length + 1)
    return np.asarray((starts[:, None] + np.arange(length)) % calendar.periods)


def _cliques(calendar: Calendar, done: np.ndarray, task: int) -> Iterator[list[pyo.Var]]:
    """Sets of occurrences of which at most one can happen. Those of all tasks together cover every clash."""
    clashes = calendar.clashes[task]
    if calendar.max_tasks == 1:
        # All tasks of one period exclude each other, so a row can hold every one that clashes with this occurrence.
        for period, near in np.argwhere(
            (calendar.distance > 0) & (calendar.distance < max(clashes.values(), default=0))
        ):
            others = [other for other, gap in clashes.items() if calendar.distance[period, near] < gap]
            yield [done[task, period], *done[others, near]]
        return
    for other, gap in clashes.items():
        if gap <= min(calendar.min_gap[task], calendar.min_gap[other]):
            # Neither task can come twice in such a run.
            for window in _windows(calendar, gap) if task < other else ():
                yield [*done[task, window], *done[other, window]]
        elif (calendar.min_gap[task], task) < (calendar.min_gap[other], other):
            # The other task comes at most once in each stretch of its own least gap.
            for period in range(calendar.periods):
                near = np.flatnonzero(calendar.distance[period] < gap)
                stretches = near // calendar.min_gap[other]
                for stretch in np.unique(stretches):
                    yield [done[task, period], *done[other, near[stretches == stretch]]]
