"""Local search on the true saving, which also serves where groups interact. It gives plans, and no bound.

A `Schedule` is built by a serial schedule generation scheme (Kolisch, European Journal of Operational Research 90,
1996). `retime` is coordinate ascent on its dates. `improve` is first-improvement search over two neighbourhoods:
relocate a job to a nearby group or to one of its own, and merge two groups.
"""

import copy
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from optmaint.core.run import Run
from optmaint.models.grouping.methods.costs import JobCosts
from optmaint.models.grouping.methods.groups import DateLimits, Groups, Jobs, breakpoints
from optmaint.models.grouping.windows import SAME_DATE, Windows, overloads

_GRID = np.linspace(0, 1, 33)
"""The dates that a line search tries at once. Each zoom narrows their range 16 times."""
_RANGE_MARGIN = 0.05
"""A line search looks this share beyond the dates that the group's jobs would choose."""
_NEIGHBOURS = 3
_MOST_SCANNED = 20
"""A job may move to the nearest few groups that lack its component, among this many."""
_LEAST_GAIN = 1e-7
"""As a share of a typical job's cost. A move that gains less is within the error of a line search."""
_STALL = 1e-4
"""The search ends when a pass over all jobs gains less than this share of the saving."""
FINAL_PRECISION = 1e-9
"""The share of the saving to which the dates of a final plan are settled."""
_MOST_CACHED = 5000


class _Placement(NamedTuple):
    date: float
    duration: float
    crews: int
    gain: float  # the saving before the jobs' penalties


class _Move(NamedTuple):
    removed: list[Jobs]
    added: list[Jobs]


class Schedule:
    """Groups with dates that keep every rule. A copy shares what is known about each set of jobs."""

    def __init__(
        self, costs: JobCosts, groups: Sequence[np.ndarray], wished_dates: np.ndarray, limits: DateLimits | None = None
    ) -> None:
        """In order of date, put each group at the first date from its wish that the rules allow.

        A user's `limits` on the jobs' dates are kept where that is easy. Nothing here vouches for them.
        """
        self.costs = costs
        self._plant = plant = costs.plant
        self._limits = limits or DateLimits.none(plant)
        self._cache: dict[Jobs, tuple[Groups, int]] = {}
        self._placed: dict[Jobs, _Placement] = {}
        self._job_dates = np.zeros(plant.size)
        self._has_next = np.append(plant.later[1:], False)

        order = np.argsort(wished_dates, stable=True)
        next_job = np.searchsorted(plant.component, np.arange(len(plant.names)))
        renumbered = []
        for group in order:  # a component's jobs take their turns by date
            components = np.sort(plant.component[groups[group]])
            renumbered.append(tuple(next_job[components].tolist()))
            next_job[components] += 1
        self._prepare(renumbered)
        for jobs, wish in zip(renumbered, wished_dates[order], strict=True):
            start = max(min(wish, self._limits.late[list(jobs)].min()), self._earliest(jobs))
            barred = self._barred(jobs)
            options = np.append(start, barred.ends[barred.ends > start])
            first_allowed = np.argmin(barred.meets(options, self._duration(jobs)))
            self._put(jobs, float(options[first_allowed]))

    @property
    def groups(self) -> list[np.ndarray]:
        """Each group's jobs."""
        return [np.array(jobs) for jobs in self._placed]

    @property
    def dates(self) -> np.ndarray:
        """Each group's date."""
        return np.array([placement.date for placement in self._placed.values()])

    @property
    def saving(self) -> float:
        """The true saving, in which a later job's interval counts from the job before it."""
        plant = self._plant
        moved = self._job_dates - plant.due
        shifts = moved - plant.later * np.roll(moved, 1)
        penalties = plant.shift_penalty(np.arange(plant.size), shifts)
        return float(sum(placement.gain for placement in self._placed.values()) - penalties.sum())

    @property
    def keeps_limits(self) -> bool:
        """Whether every job is within the user's limits on its date."""
        return bool(((self._limits.early <= self._job_dates) & (self._job_dates <= self._limits.late)).all())

    def retime(self, run: Run, sweeps: int, precision: float = 1e-5) -> "Schedule":
        """In place, move each group in turn to its best date, until a sweep gains less than `precision`."""
        zooms = 3 if precision > 1e-6 else 5
        for _ in range(sweeps):
            before = self.saving
            for jobs in sorted(self._placed, key=self._placed.__getitem__):
                if run.expired:
                    return self
                self._redate(jobs, zooms)
            if self.saving - before <= precision * abs(before):
                break
        return self

    def improve(self, run: Run, bound: float) -> "Schedule":
        """Relocate jobs and merge groups, while that saves more and the bound leaves room."""
        best = self
        while not (run.expired or run.closed(best.saving, bound)):
            before = saving = best.saving
            for job in np.argsort(best._job_dates, stable=True).tolist():
                moves = best._moves(job)
                best._prepare(jobs for move in moves for jobs in move.added)
                for move in moves:
                    if run.expired:
                        return best
                    run.count()
                    trial = best._after(move)
                    if trial is not None and trial.saving > saving + _LEAST_GAIN * self.costs.money:
                        best, saving = trial, trial.saving
                        run.report(saving)
                        break
            if best.retime(run, sweeps=10).saving - before <= _STALL * abs(before):
                break
        return best.retime(run, sweeps=200, precision=FINAL_PRECISION)

    def _moves(self, job: int) -> list[_Move]:
        """A job's relocations. The first job of a group also proposes the group's merges."""
        component = self._plant.component
        home = next(jobs for jobs in self._placed if job in jobs)
        left_behind = [tuple(other for other in home if other != job)] if len(home) > 1 else []
        others = [jobs for jobs in self._placed if jobs != home]
        others.sort(key=lambda jobs: abs(self._placed[jobs].date - self._job_dates[job]))
        targets = [jobs for jobs in others[:_MOST_SCANNED] if component[job] not in component[list(jobs)]]
        moves = []
        for target in targets[:_NEIGHBOURS]:
            if left_behind and job == home[0] and set(component[list(home)]).isdisjoint(component[list(target)]):
                moves.append(_Move([target, home], [tuple(sorted(home + target))]))
            moves.append(_Move([target, home], [tuple(sorted((job, *target))), *left_behind]))
        if left_behind:
            moves.append(_Move([home], [*left_behind, (job,)]))
        return moves

    def _after(self, move: _Move) -> "Schedule | None":
        """A copy with the move made and the new groups at their best dates; None if one finds no date."""
        trial = copy.copy(self)
        trial._placed = dict(self._placed)
        trial._job_dates = self._job_dates.copy()
        old_dates = [trial._placed.pop(jobs).date for jobs in move.removed]
        for jobs, hint in zip(move.added, (old_dates[0], old_dates[-1]), strict=False):
            if not trial._line_search(jobs, hint, zooms=2):
                return None
        # The job that has moved furthest draws the next job of its component after it.
        pulled = int(np.argmax(np.abs(trial._job_dates - self._job_dates) * self._has_next)) + 1
        if pulled < self._plant.size and self._plant.later[pulled]:
            trial._redate(next(jobs for jobs in trial._placed if pulled in jobs), zooms=1)
        return trial

    def _redate(self, jobs: Jobs, zooms: int) -> None:
        """Give a group a better date. One that is wedged in so tightly that rounding bars every date stays put."""
        placement = self._placed.pop(jobs)
        if not self._line_search(jobs, placement.date, zooms):
            self._placed[jobs] = placement

    def _line_search(self, jobs: Jobs, hint: float, zooms: int) -> bool:
        """Put a group at the best allowed date that a narrowing grid finds. False if it finds none."""
        plant = self._plant
        groups, row = self._lookup(jobs)
        duration = self._duration(jobs)
        barred = self._barred(jobs)
        own = np.array(jobs)
        followed = own[self._has_next[own]]
        earliest = self._earliest(jobs)
        latest = (self._job_dates[followed + 1] - plant.duration[followed]).min(initial=self._limits.late[own].min())

        # The dates at which the interval before each job, and before each next one, would have no penalty.
        moved = self._job_dates - plant.due
        ideal = plant.due[own] + plant.later[own] * moved[own - 1]
        ideal_for_next = plant.due[followed] + moved[followed + 1]
        marks = np.concatenate([[hint], ideal, ideal_for_next])
        low = marks.min() - _RANGE_MARGIN * np.ptp(marks) - duration
        high = marks.max() + _RANGE_MARGIN * np.ptp(marks) + duration
        window_edges = breakpoints(plant, np.array([duration]))[0]
        off_grid = np.concatenate([[hint], window_edges, barred.ends, barred.starts - duration])
        for _ in range(zooms):
            dates = np.maximum(np.minimum(np.append(off_grid, low + (high - low) * _GRID), latest), earliest)
            dates = dates[~barred.meets(dates, duration) & (dates <= latest * (1 + SAME_DATE))]
            if not len(dates):
                return False
            shifts = np.vstack([dates - ideal[:, None], ideal_for_next[:, None] - dates])
            penalties = plant.shift_penalty(np.append(own, followed + 1)[:, None], shifts).sum(axis=0)
            downtime = groups.downtime_cost(np.full(len(dates), row), dates).total
            best = np.argmin(penalties + downtime)
            step = (high - low) / (len(_GRID) - 1)
            off_grid = dates[[best]]
            low, high = dates[best] - step, dates[best] + step
        self._put(jobs, float(dates[best]), float(downtime[best]))
        return True

    def _put(self, jobs: Jobs, date: float, downtime_cost: float | None = None) -> None:
        groups, row = self._lookup(jobs)
        if downtime_cost is None:
            downtime_cost = float(groups.downtime_cost(np.array([row]), np.array([date])).total[0])
        gain = float(groups.gain[row]) - downtime_cost
        self._placed[jobs] = _Placement(date, float(groups.duration[row]), int(groups.crews[row]), gain)
        self._job_dates[list(jobs)] = date

    def _earliest(self, jobs: Jobs) -> float:
        """When the previous jobs of the group's components have all ended, and its limits have begun."""
        previous = np.array(jobs)[self._plant.later[list(jobs)]] - 1
        previous_ends = self._job_dates[previous] + self._plant.duration[previous]
        return float(previous_ends.max(initial=self._limits.early[list(jobs)].max()))

    def _duration(self, jobs: Jobs) -> float:
        groups, row = self._lookup(jobs)
        return float(groups.duration[row])

    def _barred(self, jobs: Jobs) -> Windows:
        """The blackouts, and the times when the groups in place leave too few crews for this one."""
        plant = self._plant
        groups, row = self._lookup(jobs)
        needed = int(groups.crews[row])
        if plant.crews is None or not needed or not self._placed:
            return plant.blackouts
        dates, durations, crews, _ = np.array(list(self._placed.values())).T
        busy = overloads(dates, durations, crews, plant.crews - needed)
        return Windows([*busy, *plant.blackouts.spans])

    def _lookup(self, jobs: Jobs) -> tuple[Groups, int]:
        """The batch that holds this group, and its row there."""
        if jobs not in self._cache:
            self._prepare([jobs])
        return self._cache[jobs]

    def _prepare(self, wanted: Iterable[Jobs]) -> None:
        """Work out some groups in one batch, which is far quicker than one by one."""
        if len(self._cache) > _MOST_CACHED + self._plant.size:
            self._cache.clear()
        if new := [jobs for jobs in dict.fromkeys(wanted) if jobs not in self._cache]:
            groups = Groups.of(self.costs, new)
            self._cache.update((jobs, (groups, row)) for row, jobs in enumerate(new))
