"""First fit: what a planner would do by hand, and a start for the solver. It has no bound, and may fail its checks."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from optmaint.models.rota.arrays import Calendar
from optmaint.models.rota.evaluation import task_checks


def first_fit(calendar: Calendar, *, levelled: bool = False) -> np.ndarray:
    """Each task as seldom as it may be done, at even intervals, in the first periods that have room for it.

    The most frequent tasks go first. Periods that are then short of tasks get the cheapest that fit. If `levelled`,
    a task takes the periods that are least busy so far, and not the first.
    """
    rota = _Filling(calendar)
    schedule = rota.schedule
    for task in np.lexsort((-calendar.hours, -calendar.fewest)):
        if not calendar.fewest[task]:
            break
        has_room = rota.room_for(task)
        even: Iterable[np.ndarray] = (periods for periods in _even_patterns(calendar, task) if has_room[periods].all())
        # Two frequent tasks that take turns would leave no period for a third that clashes with both.
        is_frequent = calendar.fewest[task] > calendar.periods / 3
        if levelled and not (is_frequent and calendar.clashes[task]):
            even = sorted(even, key=lambda periods: (rota.hours[periods].max(), rota.hours[periods].sum()))
        for periods in itertools.chain(even, _stretched_patterns(calendar, task, has_room)):
            if all(check["ok"] for check in task_checks(calendar, task, periods)):
                rota.place(task, periods)
                break
    for period in range(calendar.periods):
        for task in np.argsort(calendar.cost[:, period], kind="stable"):
            if rota.counts[period] >= calendar.min_tasks:
                break
            is_spaced = (calendar.distance[period, schedule[task]] >= calendar.min_gap[task]).all()
            if is_spaced and schedule[task].sum() < calendar.max_count[task] and rota.room_for(task)[period]:
                rota.place(task, np.array([period]))
    return schedule


class _Filling:
    """A schedule with its running totals, so that placing a task takes no look at all the others."""

    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self.schedule = np.zeros(calendar.cost.shape, dtype=bool)
        self.counts = np.zeros(calendar.periods, dtype=int)
        self.hours = np.zeros(calendar.periods)
        self._is_free = calendar.allowed.copy()  # and not too near a task that it clashes with

    def room_for(self, task: int) -> np.ndarray:
        """The periods in which the other tasks leave room for this one."""
        calendar = self._calendar
        has_room = self._is_free[task] & (self.hours + calendar.hours[task] <= calendar.capacity)
        return np.asarray(has_room if calendar.max_tasks is None else has_room & (self.counts < calendar.max_tasks))

    def place(self, task: int, periods: np.ndarray) -> None:
        """Add some occurrences of a task."""
        self.schedule[task, periods] = True
        self.counts[periods] += 1
        self.hours[periods] += self._calendar.hours[task]
        if clashes := self._calendar.clashes[task]:
            nearest = self._calendar.distance[periods].min(axis=0)
            self._is_free[list(clashes)] &= nearest >= np.array(list(clashes.values()))[:, None]


def _even_patterns(calendar: Calendar, task: int) -> Iterator[np.ndarray]:
    """The ways to spread the task's fewest occurrences evenly, the earliest first."""
    count, max_gap = calendar.fewest[task], calendar.max_gap[task]
    if not 0 < count <= calendar.periods:
        return
    steps = np.arange(count) * calendar.periods // count
    if not calendar.cyclic and max_gap:
        steps = np.minimum(steps, np.arange(count) * max_gap)
    for first in range(calendar.periods if calendar.cyclic else calendar.periods - steps[-1]):
        yield np.sort((first + steps) % calendar.periods)


def _stretched_patterns(calendar: Calendar, task: int, has_room: np.ndarray) -> Iterator[np.ndarray]:
    """Where no even pattern fits: from each first period, every next occurrence as late as its gap and room allow."""
    min_gap, max_gap = int(calendar.min_gap[task]), int(calendar.max_gap[task])
    latest = np.maximum.accumulate(np.where(has_room, np.arange(calendar.periods), -1)).tolist()  # with room, by then
    for first in np.flatnonzero(has_room[:max_gap]).tolist():
        end = calendar.periods + first * calendar.cyclic  # where the task comes next, or need not
        last = min(end - min_gap, calendar.periods - 1) if calendar.cyclic else end - 1
        periods = [first]
        while end - periods[-1] > max_gap and (due := latest[min(periods[-1] + max_gap, last)]) > periods[-1]:
            periods.append(due)
        yield np.array(periods)
