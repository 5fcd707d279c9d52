"""Reading Primavera P6's XER format: tab-separated tables, in lines marked %T (name), %F (fields) and %R (row)."""

import collections
import datetime
import re
from pathlib import Path
from typing import Literal

from optmaint.core.documents import read_text
from optmaint.core.errors import InputError, shorten
from optmaint.io.schedules.clock import FileCalendar, tidy_hours
from optmaint.io.schedules.records import (
    NO_CALENDAR,
    NO_CONSTRAINT,
    NO_TASK,
    Fields,
    FileResource,
    Limit,
    Schedule,
    Task,
    TaskLink,
    by_key,
    limits_of,
    require_few_special_days,
)
from optmaint.models.project.calendars import Hours

_Tables = dict[str, list[Fields]]

_WANTED = ("PROJECT", "CALENDAR", "TASK", "TASKPRED", "TASKRSRC", "RSRC", "RSRCRATE", "PROJCOST")
_LINK_TYPES = {f"PR_{name}": name for name in ("FS", "SS", "FF", "SF")}
_CONSTRAINTS: dict[str, tuple[Literal["start", "finish"], str]] = {
    "CS_MSO": ("start", "on"),
    "CS_MANDSTART": ("start", "on"),
    "CS_MSOA": ("start", "no earlier"),
    "CS_MSOB": ("start", "no later"),
    "CS_MEO": ("finish", "on"),
    "CS_MANDFIN": ("finish", "on"),
    "CS_MEOA": ("finish", "no earlier"),
    "CS_MEOB": ("finish", "no later"),
}
_SPANNING_TYPES = ("TT_LOE", "TT_WBS")
_DAY_ZERO = datetime.date(1899, 12, 30)
"""Of the numbers by which a calendar names its exceptions."""
_CALENDAR_PART = re.compile(r"\|\|(DaysOfWeek|Exceptions|[0-9]{1,9})\(([^()]{0,40})\)")
"""A node of a calendar's text, with its name and its attributes."""


def read_xer(path: Path) -> Schedule:
    """The file's activities, resources and calendars. Several projects become one network."""
    tables = _read_tables(read_text(path))
    projects = by_key((row for row in tables["PROJECT"] if row.text("export_flag") != "N"), "proj_id")
    rows = [row for row in tables["TASK"] if row.text("proj_id") in projects]
    starts = {key: start for key, row in projects.items() if (start := row.moment("plan_start_date"))}
    if not rows or not starts:
        raise InputError("has no project with activities and a plan_start_date")
    calendars = _read_calendars(tables["CALENDAR"])
    calendar = calendars.get(collections.Counter(row.text("clndr_id") for row in rows).most_common(1)[0][0])
    status = max(filter(None, (row.moment("last_recalc_date") for row in projects.values())), default=None)
    schedule = Schedule(min(starts.values()), calendar or FileCalendar(), status=status)
    if calendar is None:
        schedule.note("the activities' calendar is not in the file, so Monday to Friday is assumed, with 8 hours a day")
    for row in tables["PROJECT"]:
        if row.text("proj_id") not in projects:
            schedule.note("projects that the file only refers to are left out", row.name("proj_short_name"))
    if len(rows) < len(tables["TASK"]):
        schedule.note(f"{len(tables['TASK']) - len(rows):,} activities belong to no exported project, and are left out")

    for row in rows:
        project = projects[row.text("proj_id")]
        task = _read_task(row, calendars)
        if row.text("task_type") in _SPANNING_TYPES:
            schedule.note("level-of-effort and WBS summary activities are left out, with their resources", task.title)
            continue
        if row.key("task_id") in schedule.tasks:
            raise row.fault("task_id", "appears more than once")
        schedule.tasks[row.key("task_id")] = task
        if row.text("clndr_id") and not task.calendars and calendar is not None:
            schedule.note(NO_CALENDAR, task.title)
        if any(_is_unread(row, suffix) for suffix in ("", "2")):
            schedule.note(NO_CONSTRAINT, task.title)
        must_finish = project.moment("plan_end_date")
        if len(projects) == 1:
            schedule.deadline = must_finish
            continue
        task.id = f"{project.name('proj_short_name') or project.key('proj_id')}/{task.id}"
        task.limits += [Limit("start", "no earlier", starts.get(row.text("proj_id"), schedule.start))]
        task.limits += [Limit("finish", "no later", must_finish)] if must_finish else []
    _read_links(tables, schedule)
    _read_assignments(
        tables, schedule, calendars, {row.text("task_id") for row in rows if row.text("task_type") == "TT_Rsrc"}
    )
    return schedule


def _read_tables(text: str) -> _Tables:
    lines = text.strip().split("\n")
    if not lines[0].startswith("ERMHDR"):
        raise InputError("is not a Primavera XER file: it does not begin with ERMHDR")
    tables: _Tables = {name: [] for name in _WANTED}
    table, names = "", None
    for number, line in enumerate(lines, 1):
        mark, *cells = line.split("\t")
        if mark == "%T":
            table, names = "".join(cells).strip(), None
        elif mark == "%F":
            if names is not None or not table:
                raise InputError("names the fields of a table whose line %T is missing", (f"line {number}",))
            names = [cell.strip() for cell in cells]
        elif mark.strip() == "%E":
            if any(later.startswith(("%T", "%R")) for later in lines[number:]):
                raise InputError("ends the file, but more rows follow; give one export a file", (f"line {number}",))
            return tables
        elif (table in tables and line.strip()) or (mark == "%R" and names is None):
            if mark != "%R" or names is None or any(cell.strip() for cell in cells[len(names) :]):
                raise InputError(f"is not a row of the table {shorten(table)}".rstrip(), (f"line {number}",))
            texts = zip(names, (cell.replace('""', '"') for cell in cells), strict=False)
            tables[table].append(Fields(texts, f"line {number}"))
    raise InputError("is cut short: it lacks the line %E, with which a Primavera file ends")


def _read_task(row: Fields, calendars: dict[str, FileCalendar]) -> Task:
    actual_start, actual_finish = row.moment("act_start_date"), row.moment("act_end_date")
    remaining = 60 * row.number("remain_drtn_hr_cnt", row.number("target_drtn_hr_cnt"))
    task = Task(
        id=row.name("task_code") or row.key("task_id"),
        name=row.name("task_name"),
        minutes=60 * row.number("target_drtn_hr_cnt") if actual_start else remaining,
        start=actual_start or row.moment("early_start_date"),
        finish=actual_finish or row.moment("early_end_date"),
        actual_start=actual_start,
        actual_finish=actual_finish,
        remaining_minutes=remaining,
    )
    if calendar := calendars.get(row.text("clndr_id")):
        task.calendars.append(calendar)
    for suffix in ("", "2"):
        constraint = row.text(f"cstr_type{suffix}")
        if constraint in _CONSTRAINTS and (date := row.moment(f"cstr_date{suffix}")):
            task.limits += limits_of(*_CONSTRAINTS[constraint], date)
        if constraint == "CS_ALAP":
            task.cause = "scheduled as late as possible"
        elif constraint.startswith("CS_MAND"):
            task.cause = "held to a mandatory date, which overrides its links in P6"
    if row.text("expect_end_date") or row.text("suspend_date"):
        task.cause = "suspended, or given an expected finish"
    return task


def _is_unread(row: Fields, suffix: str) -> bool:
    """Whether an activity's first or second constraint is there, and cannot be used."""
    constraint = row.text(f"cstr_type{suffix}")
    return constraint not in ("", "CS_ALAP") and not (constraint in _CONSTRAINTS and row.text(f"cstr_date{suffix}"))


def _read_links(tables: _Tables, schedule: Schedule) -> None:
    for row in tables["TASKPRED"]:
        if row.text("pred_type") not in _LINK_TYPES:
            raise row.fault("pred_type", "must be PR_FS, PR_SS, PR_FF or PR_SF")
        if task := schedule.tasks.get(row.key("task_id")):
            task.links.append(
                TaskLink(row.key("pred_task_id"), _LINK_TYPES[row.text("pred_type")], 60 * row.number("lag_hr_cnt"))
            )
        elif before := schedule.tasks.get(row.text("pred_task_id")):
            schedule.note("links to tasks that are not part of the problem are left out, from", before.title)


def _read_assignments(
    tables: _Tables, schedule: Schedule, calendars: dict[str, FileCalendar], resource_dependent: set[str]
) -> None:
    """Only an activity that is `resource_dependent` follows its resources' calendars."""
    resources = by_key(tables["RSRC"], "rsrc_id")
    all_tasks = {row.text("task_id") for row in tables["TASK"]}
    rates: dict[str, list[Fields]] = {}
    for row in tables["RSRCRATE"]:
        rates.setdefault(row.text("rsrc_id"), []).append(row)
    for row in [*tables["PROJCOST"], *tables["TASKRSRC"]]:
        if task := schedule.tasks.get(row.text("task_id")):
            task.cost += row.number("target_cost")
        elif row.text("task_id") not in all_tasks:
            schedule.note(NO_TASK, row.name("task_id"))
    for row in tables["TASKRSRC"]:
        task, key = schedule.tasks.get(row.text("task_id")), row.text("rsrc_id")
        if task is None:
            continue
        if key not in resources:
            schedule.note("assignments of a role, or of a resource that is not in the file, are left out", task.title)
            continue
        resource = resources[key]
        name = resource.name("rsrc_name") or resource.name("rsrc_short_name") or f"resource {key}"
        if resource.text("rsrc_type") == "RT_Mat":
            schedule.note("materials have no stock in the file, so only their cost is kept", name)
            continue
        if key not in schedule.resources:
            schedule.resources[key] = FileResource(name, _limit(rates.get(key, []), schedule, name))
        task.uses[key] = task.uses.get(key, 0.0) + row.number("remain_qty_per_hr", row.number("target_qty_per_hr"))
        if row.text("task_id") in resource_dependent and (calendar := calendars.get(resource.text("clndr_id"))):
            task.calendars.append(calendar)


def _limit(rates: list[Fields], schedule: Schedule, name: str) -> float | None:
    """A resource's most units at the data date."""
    today = schedule.status or schedule.start
    dated = sorted(
        (row.moment("start_date") or today, row.number("max_qty_per_hr")) for row in rates if row.text("max_qty_per_hr")
    )
    if not dated:
        return None
    limit = [dated[0][1], *(units for date, units in dated if date <= today)][-1]
    if any(units != limit for date, units in dated if date > today):
        schedule.note("the availability of these resources changes, and their present one is used throughout", name)
    return limit


def _read_calendars(rows: list[Fields]) -> dict[str, FileCalendar]:
    """A calendar may have a global one as its base, whose exceptions it shares."""
    own = {key: calendar for key, row in by_key(rows, "clndr_id").items() if (calendar := _read_calendar(row))}
    calendars = {}
    inherited = 0
    for row in rows:
        calendar, base = own.get(row.key("clndr_id")), own.get(row.text("base_clndr_id"))
        if calendar and base:
            inherited += len(base.exceptions)
            require_few_special_days(inherited)
            calendar = FileCalendar(calendar.week, base.exceptions | calendar.exceptions)
        if found := calendar or base:
            calendars[row.key("clndr_id")] = found
    return calendars


def _read_calendar(row: Fields) -> FileCalendar | None:
    """The text is a tree such as ``(0||DaysOfWeek()((0||2()((0||0(s|08:00|f|16:00)())))))``. Sunday is day 1."""
    place = f"calendar {shorten(row.name('clndr_name') or row.key('clndr_id'), 30)}"
    days: dict[int | datetime.date, list[tuple[int, int]]] = {}
    shifts: list[tuple[int, int]] = []
    section = ""
    for name, text in _CALENDAR_PART.findall(row.text("clndr_data")):
        parts = text.split("|")
        attributes = Fields(zip(parts[::2], parts[1::2], strict=False), place)
        if not name.isdigit():
            section = name
        elif attributes.text("s"):
            shifts.append((attributes.minute("s"), attributes.minute("f")))
        elif section == "DaysOfWeek":
            shifts = days.setdefault(int(name), [])
        elif section == "Exceptions":
            if not 0 < attributes.number("d") < 1e6:
                raise attributes.fault("d", "must be the number of a day")
            shifts = days.setdefault(_DAY_ZERO + datetime.timedelta(int(attributes.number("d"))), [])
    week: tuple[Hours, ...] = tuple(tidy_hours(days.get(number, ())) for number in (2, 3, 4, 5, 6, 7, 1))
    exceptions = {day: tidy_hours(own) for day, own in days.items() if isinstance(day, datetime.date)}
    return FileCalendar(week, exceptions) if any(week) else None
