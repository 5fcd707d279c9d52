"""A scheduler's file as a project problem, and our dates beside the file's own. Nothing is dropped in silence."""

import collections
import datetime
import re
from collections.abc import Iterator

from optmaint.core.doubts import warn
from optmaint.core.errors import InputError, listing
from optmaint.core.fields import LARGEST
from optmaint.core.result import Rows
from optmaint.core.tolerances import ROUNDING
from optmaint.io.schedules.clock import FileCalendar, minutes_in
from optmaint.io.schedules.records import Limit, Moment, Schedule, Task, TaskLink
from optmaint.models.project import ProjectProblem
from optmaint.models.project.arrays import MOST_ACTIVITIES, MOST_LINKS
from optmaint.models.project.calendars import MINUTES_A_DAY, write_hours
from optmaint.models.project.links import write_links
from optmaint.models.project.timetable import Timetable

_MOST_NAMES = 40
"""In one warning."""
_SAME_MINUTE = 1.01
"""Dates agree if they are within so many minutes, which is all that the files record."""
_MOST_LEVELS = 100
"""Of summary tasks within one another."""


def to_problem(schedule: Schedule, source: str) -> dict[str, object]:
    """The keys and values of a problem that asks for the shortest length, with a warning for each kind of loss."""
    fields = _Conversion(schedule).fields()
    for what, names in schedule.notes.items():
        warn(f"{what}: {listing(names, _MOST_NAMES)}" if names else what, source=source)
    return {"kind": "project", "minimise": "length", **fields}


class _Conversion:
    """Summary tasks pass their links and limits to the tasks within them, and those become the activities."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self._note = schedule.note
        tasks = schedule.tasks
        summaries = {task.parent for task in tasks.values()}
        self._work = {key: task for key, task in tasks.items() if key not in summaries}
        if not 0 < len(self._work) <= MOST_ACTIVITIES:
            raise InputError(f"must have from 1 to {MOST_ACTIVITIES:,} tasks, and has {len(self._work):,}")
        self._within: dict[str, list[str]] = {}
        for key in self._work:
            for outer in self._outline(key):
                self._within.setdefault(outer, []).append(key)

        actuals = [
            moment for task in self._work.values() for moment in (task.actual_start, task.actual_finish) if moment
        ]
        self._clock = schedule.calendar.from_date(min([schedule.start, *actuals]).date())
        self._time = self._clock.time
        if actuals and schedule.status is None:
            self._note(f"there is progress but no status date, so the last actual date is taken, {max(actuals).date()}")
        self._now = self._time(max(schedule.start, schedule.status or max(actuals, default=schedule.start)))
        self._last_date = max([schedule.start, *(task.finish for task in tasks.values() if task.finish)]).date()
        self._agrees: dict[int, bool] = {}
        self._outermost: dict[tuple[str, str], str] = {}  # by summary and end
        self._causes = {key: task.cause for key, task in self._work.items() if task.cause}
        self._ids = self._unique_ids()
        self._names = self._unique_resource_names()
        self._durations = {key: self._duration(key, task) for key, task in self._work.items()}

    def fields(self) -> dict[str, object]:
        calendar = self._clock.calendar
        links = self._links()
        activities = [self._activity(key, task, links[key]) for key, task in self._work.items()]
        fields: dict[str, object] = {
            "start_date": calendar.start,
            "working_days": calendar.working_days,
            "holidays": calendar.holidays,
            "working_hours": write_hours(self._clock.hours),
            "activities": activities,
        }
        if progress := list(self._progress()):
            fields["progress"] = progress
        if self._now:
            fields["status_date"] = self._when(self._now, at_end=True)
        if self._schedule.deadline:
            fields["deadline"] = self._when(self._time(self._schedule.deadline), at_end=True)
        for key, task in self._schedule.tasks.items():
            if task.uses and key not in self._work:
                self._note("resources assigned to summary tasks are left out, on", task.title)

        # With limits that nothing reaches, and one that is always there, a timetable has the early dates and the peaks.
        unlimited = [{"name": name, "limit": LARGEST} for name in self._names.values() or ["none"]]
        arrays = ProjectProblem._parse({**fields, "resources": unlimited})._arrays
        early = Timetable(arrays, arrays.cheapest, [None] * len(arrays.ids))
        self._compare(early, self._note_uneven_days())
        return fields | ({"resources": self._resources(early)} if self._names else {})

    def _outline(self, key: str) -> list[str]:
        """A task, and the summary tasks that it is within."""
        keys = [key]
        while (parent := self._schedule.tasks[keys[-1]].parent) is not None:
            keys.append(parent)
            if len(keys) > _MOST_LEVELS:
                raise InputError(f"has summary tasks deeper than the limit of {_MOST_LEVELS} levels")
        return keys

    def _unique_ids(self) -> dict[str, str]:
        ids = {key: re.sub("[,;]", "_", task.id) for key, task in self._work.items()}
        counts = collections.Counter(ids.values())
        ids = {
            key: name if counts[name] == 1 else f"{name}#{number}" for number, (key, name) in enumerate(ids.items(), 1)
        }
        for key, task in self._work.items():
            if ids[key] != task.id:
                self._note("ids that repeat, or hold a comma or semicolon, are changed to", ids[key])
        return ids

    def _unique_resource_names(self) -> dict[str, str]:
        used = {key for task in self._work.values() for key, units in task.uses.items() if units > 0}
        names = {key: resource.name for key, resource in self._schedule.resources.items() if key in used}
        counts = collections.Counter(names.values())
        return {key: name if counts[name] == 1 else f"{name} ({key[:20]})" for key, name in names.items()}

    def _is_project_calendar(self, calendar: FileCalendar) -> bool:
        if id(calendar) not in self._agrees:
            first = self._clock.calendar.start
            self._agrees[id(calendar)] = calendar.agrees_with(self._schedule.calendar, first, self._last_date)
        return self._agrees[id(calendar)]

    def _duration(self, key: str, task: Task) -> float:
        """In the project's working days. Hours on another calendar are not the project's, so its own dates decide."""
        if task.is_elapsed or not all(map(self._is_project_calendar, task.calendars)):
            self._causes.setdefault(key, "on a calendar of its own")
            if task.start and task.finish:
                what = "tasks on a calendar of their own, or a resource's, last the working days that they span"
                self._note(what, task.title)
                return self._whole_minutes(max(self._time(task.finish) - self._time(task.start), 0.0))
            self._note("tasks on a calendar of their own are put on the project's", task.title)
            if task.is_elapsed:
                return self._from_elapsed(task.minutes)
        return task.minutes / self._clock.minutes_a_day

    def _whole_minutes(self, time: float) -> float:
        return round(time * self._clock.minutes_a_day) / self._clock.minutes_a_day

    def _from_elapsed(self, minutes: float) -> float:
        """The working days in so much time round the clock, on average."""
        return self._whole_minutes(minutes / MINUTES_A_DAY * len(self._clock.calendar.working_days) / 7)

    def _when(self, time: float, *, at_end: bool) -> float | datetime.date:
        """A time as a date, if it falls between two working days."""
        time = self._whole_minutes(max(time, 0.0))
        is_date = time.is_integer() and time >= at_end
        return (self._clock.calendar.day(int(time) - at_end) if is_date else None) or time

    def _ends(self, key: str, end: str, *, all_of_them: bool) -> list[str]:
        """The tasks that stand for one end of a task. A summary's is the first start or last finish within it."""
        inner = self._within[key]
        if all_of_them or len(inner) == 1:
            return inner
        what = "a link or date that may concern any task within a summary is put on its first or last in the file, for"
        self._note(what, self._schedule.tasks[key].title)
        if (key, end) not in self._outermost:
            first = min(inner, key=lambda key: self._work[key].start or Moment.max)
            last = max(inner, key=lambda key: self._work[key].finish or Moment.min)
            self._outermost |= {(key, "S"): first, (key, "F"): last}
        return [self._outermost[key, end]]

    def _links(self) -> dict[str, list[tuple[str, str, float]]]:
        links: dict[str, list[tuple[str, str, float]]] = {key: [] for key in self._work}
        count = 0
        for key, task in self._schedule.tasks.items():
            for link in task.links:
                if link.before not in self._schedule.tasks:
                    self._note("links from tasks that are not part of the problem are left out, into", task.title)
                    continue
                if link.before in self._outline(key) or key in self._outline(link.before):
                    self._note("links between a task and itself or its own summary are left out, into", task.title)
                    continue
                befores = self._ends(link.before, link.type[0], all_of_them=link.type[0] == "F")
                afters = self._ends(key, link.type[1], all_of_them=link.type[1] == "S")
                if (count := count + len(befores) * len(afters)) > MOST_LINKS:
                    raise InputError(
                        f"has more than the limit of {MOST_LINKS:,} links, with those of its summary tasks"
                    )
                lag = self._lag(link, task, afters)
                for after in afters:
                    links[after] += [(self._ids[before], link.type, lag) for before in befores]
        return links

    def _lag(self, link: TaskLink, task: Task, afters: list[str]) -> float:
        minutes_a_day = self._clock.minutes_a_day
        before = self._schedule.tasks[link.before]
        if link.unit == "percent":
            return self._whole_minutes(
                link.lag / 100 * self._durations.get(link.before, before.minutes / minutes_a_day)
            )
        if link.unit == "elapsed" and link.lag:
            self._note("lags in elapsed time count as their average in working days, into", task.title)
            for after in afters:
                self._causes.setdefault(after, "after a lag in elapsed time")
            return self._from_elapsed(link.lag)
        return link.lag / minutes_a_day

    def _limits(self, key: str) -> Iterator[Limit]:
        """A task's own, and those of its summaries that fall on it."""
        for outer in self._outline(key):
            for limit in self._schedule.tasks[outer].limits:
                holds_for_all = (limit.end == "start") == (limit.side == "no earlier")
                if holds_for_all or key in self._ends(outer, limit.end[0].upper(), all_of_them=False):
                    yield limit

    def _activity(self, key: str, task: Task, links: list[tuple[str, str, float]]) -> dict[str, object]:
        duration = self._durations[key]
        row: dict[str, object] = {"id": self._ids[key], "predecessors": write_links(links), "duration": duration}
        if task.name:
            row["name"] = task.name
        if task.cost < 0:
            self._note("negative costs count as 0, on", task.title)
        row["cost"] = max(task.cost, 0.0)
        if uses := {self._names[resource]: units for resource, units in task.uses.items() if units > 0}:
            row["uses"] = uses

        earliest, latest = [0.0], []
        for limit in self._limits(key):
            time = self._time(limit.moment)
            if limit.side == "no earlier":
                earliest.append(time - duration * (limit.end == "finish"))
            elif limit.end == "finish" or not self._has_started(task):
                latest.append(time + duration * (limit.end == "start"))
        if task.actual_start and not self._has_started(task):
            self._note("an actual start after the status date counts as the earliest start, on", task.title)
            earliest.append(self._time(task.actual_start))
        if max(earliest):
            row["not_before"] = self._when(max(earliest), at_end=False)
        if latest:
            row["finish_by"] = self._when(min(latest), at_end=True)
        return row

    def _has_started(self, task: Task) -> bool:
        start = task.actual_start or task.actual_finish
        return start is not None and self._time(start) <= self._now

    def _progress(self) -> Iterator[dict[str, object]]:
        for key, task in self._work.items():
            began = task.actual_start or task.actual_finish
            if began is None or not self._has_started(task):
                continue
            start = self._time(began)
            row: dict[str, object] = {"id": self._ids[key], "start": self._when(start, at_end=False)}
            if task.actual_finish and self._time(task.actual_finish) <= self._now:
                finish = max(self._time(task.actual_finish), start)
                # A milestone's two dates would be the morning after and the evening before.
                yield row | {
                    "finish": self._when(finish, at_end=True) if finish > start else self._whole_minutes(finish)
                }
                continue
            self._causes.setdefault(key, "under way, and what remains of it runs from the status date")
            remaining = task.remaining_minutes / self._clock.minutes_a_day
            is_own_time = task.is_elapsed or not all(map(self._is_project_calendar, task.calendars))
            if task.finish and (self._schedule.keeps_finishes or task.actual_finish or is_own_time):
                until_finish = self._whole_minutes(self._time(task.finish) - self._now)
                remaining = until_finish if is_own_time and until_finish > 0 else max(remaining, until_finish)
            yield row | {"remaining": remaining}

    def _note_uneven_days(self) -> bool:
        """Whether the project's calendar has working days that are not like its usual one."""
        calendar, usual = self._schedule.calendar, self._clock.minutes_a_day
        is_uneven = any(hours and hours != self._clock.hours for hours in calendar.week)
        if is_uneven:
            self._note(f"the working days have different hours, and all are taken as {write_hours(self._clock.hours)}")
        for date, hours in sorted(calendar.exceptions.items()):
            is_counted = bool(calendar.week[date.weekday()])
            if hours and date >= self._clock.calendar.start and not (is_counted and minutes_in(hours) == usual):
                self._note("special working hours are left out, on", str(date))
                is_uneven |= date <= self._last_date
        return is_uneven

    def _compare(self, early: Timetable, is_uneven: bool) -> None:
        """Name each activity whose early dates are not the file's, with the cause where it is known."""
        arrays = early.arrays
        tolerance = _SAME_MINUTE / self._clock.minutes_a_day
        tasks = list(self._work.items())
        differing: set[int] = set()
        for i in arrays.network.order:
            key, task = tasks[i]
            if task.start is None or task.finish is None:
                self._note("the file has no dates to compare ours with, for", task.title)
                continue
            start = arrays.started[i].start if i in arrays.started else float(early.start[i])
            finish = float(early.finish[i])
            their_start, their_finish = self._time(task.start), self._time(task.finish)
            if abs(start - their_start) <= tolerance and abs(finish - their_finish) <= tolerance:
                continue
            differing.add(i)
            follows = any(link.before in differing for link in arrays.network.into[i])
            if their_start < self._now - tolerance and i not in arrays.started:
                cause = "not started by the status date"
            elif key in self._causes:
                cause = self._causes[key]
            elif follows:
                cause = "after another that differs"
            elif is_uneven:
                cause = "on a calendar whose days differ in length"
            elif abs(finish - start - (their_finish - their_start)) > tolerance:
                cause = "split, or its dates are not up to date"
            else:
                cause = (
                    "levelled, or its dates are not up to date" if start < their_start else "too early for its links"
                )
            ours = self._clock.calendar.finish_date(finish)
            name = f"{self._ids[key]} ({task.name[:20]})" if task.name else self._ids[key]
            self._note(
                f"our dates differ from the file's where a task is {cause}",
                f"{name} to {ours}, not {task.finish.date()}",
            )

    def _resources(self, early: Timetable) -> Rows:
        """A limit that one task alone passes, or the work under way, was never set: both programs begin with 1."""
        occupies = [modes[0] for modes in early.resources.occupies]
        needs = [0.0] * len(self._names)
        under_way = needs.copy()
        for i, uses in enumerate(occupies):
            for r, amount in uses.items():
                needs[r] = max(needs[r], amount)
                under_way[r] += amount if i in early.arrays.started and i in early.spans else 0.0
        table: Rows = []
        for r, (key, name) in enumerate(self._names.items()):
            limit, peak = self._schedule.resources[key].limit, max(early.totals[r], needs[r])
            if limit is None or max(needs[r], under_way[r]) > limit * (1 + ROUNDING):
                what = (
                    "limits that are missing, or less than one task or the work under way needs, are raised to the peak"
                )
                self._note(what, f"{name} to {peak:.4g}")
                limit = peak
            elif peak > limit * (1 + ROUNDING):
                self._note("the early dates overload these resources, so a plan will move some work", name)
            table.append({"name": name, "limit": limit})
        return table
