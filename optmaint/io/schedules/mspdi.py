"""Reading MS Project's XML, MSPDI. A document type is refused, so no entity is expanded and nothing is fetched."""

import datetime
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Literal
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from optmaint.core.documents import Attachment
from optmaint.core.errors import InputError, shorten
from optmaint.io.schedules.clock import FileCalendar, tidy_hours
from optmaint.io.schedules.records import (
    NO_CALENDAR,
    NO_CONSTRAINT,
    NO_TASK,
    Fields,
    FileResource,
    Schedule,
    Task,
    TaskLink,
    limits_of,
    require_few_special_days,
)
from optmaint.models.project.calendars import Hours

LINK_TYPES = ("FF", "FS", "SF", "SS")
"""By their codes."""
ID_ALIAS, MODE_ALIAS = "Activity ID", "Activity mode"
"""The custom fields in which a plan keeps its ids and modes."""
START_NO_EARLIER = "4"

_CONSTRAINTS: dict[str, tuple[Literal["start", "finish"], str]] = {
    "2": ("start", "on"),
    "3": ("finish", "on"),
    START_NO_EARLIER: ("start", "no earlier"),
    "5": ("start", "no later"),
    "6": ("finish", "no earlier"),
    "7": ("finish", "no later"),
}
_AS_LATE_AS_POSSIBLE = "1"
_ELAPSED_FORMATS = {str(code + estimated) for code in (4, 6, 8, 10, 12) for estimated in (0, 32)}
_PERCENT_FORMATS = {"19", "20", "51", "52"}
_NO_RESOURCE = "-65535"
_NO_CALENDAR = ("", "-1", "0")
_PART = r"(?:([0-9]{1,12}(?:\.[0-9]{1,20})?)%s)?"
_DURATION = re.compile(f"P{_PART % 'D'}(?:T{_PART % 'H'}{_PART % 'M'}{_PART % 'S'})?")


def read_mspdi(path: Path) -> Schedule:
    """The file's tasks, resources and calendars."""
    return _Reader(parse(path)).read()


def custom_values(root: Element, alias: str) -> dict[str, str]:
    """For each task's UID, its value of the custom field with this name."""
    defined = (fields_of(item, "a custom field") for item in root.iterfind("ExtendedAttributes/ExtendedAttribute"))
    code = next((fields.text("FieldID") for fields in defined if fields.text("Alias") == alias), None)
    values = {}
    for task in root.iterfind("Tasks/Task") if code else ():
        for fields in (fields_of(item, "a custom field") for item in task.iterfind("ExtendedAttribute")):
            if fields.text("FieldID") == code and (value := fields.name("Value")):
                values[task.findtext("UID", "").strip()] = value
    return values


def parse(path: Path) -> Element:
    """The document, without its namespaces."""

    def refuse_document_type(*_: object) -> None:
        raise InputError("declares a document type, which MS Project does not write and which is not read")

    builder = TreeBuilder()
    parser = expat.ParserCreate(namespace_separator=" ")
    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = refuse_document_type
    parser.StartElementHandler = lambda tag, _: builder.start(tag.rpartition(" ")[2], {})
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(" ")[2])
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(Attachment.read(path).text.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"is not valid XML: {error}") from None
    root = builder.close()
    if root.tag == "APIBusinessObjects":
        raise InputError("is Primavera's own XML; in P6, export the project as XER or as Microsoft Project XML")
    if root.tag != "Project" or root.find("Tasks") is None:
        raise InputError("is not an MS Project XML file: it has no Project with Tasks")
    return root


def fields_of(element: Element, place: str) -> Fields:
    """The texts of an element's children."""
    return Fields(((child.tag, child.text or "") for child in element), place)


def _by_uid(root: Element, path: str, what: str) -> dict[str, Element]:
    """Only copies may share a UID."""
    found: dict[str, Element] = {}
    for number, element in enumerate(root.iterfind(path), 1):
        fields = fields_of(element, f"{what} number {number}")
        first = found.setdefault(fields.key("UID"), element)
        if first is not element and _content(first) != _content(element):
            raise fields.fault("UID", "appears more than once")
    return found


def _content(element: Element) -> list[tuple[str, str]]:
    return [(part.tag, (part.text or "").strip()) for part in element.iter()]


class _Reader:
    def __init__(self, root: Element) -> None:
        self._root = root
        self._project = fields_of(root, "the project")
        self._exception_days = 0
        self._unread_calendars: list[str] = []
        self._baseless_calendars: list[str] = []
        self._calendars = self._read_calendars()

    def read(self) -> Schedule:
        project = self._project
        start = project.moment("StartDate")
        starts = (fields_of(task, "a task").moment("Start") for task in self._root.iterfind("Tasks/Task"))
        if (start := start or min(filter(None, starts), default=None)) is None:
            raise project.fault("StartDate", "is required")
        calendar = self._calendars.get(project.text("CalendarUID") or "1")
        schedule = Schedule(start, calendar or FileCalendar(), status=project.moment("StatusDate"), keeps_finishes=True)
        if calendar is None:
            schedule.note("the project has no calendar, so Monday to Friday is assumed, with 8 hours a day")
        for name in self._unread_calendars:
            schedule.note("recurring exceptions and special work weeks are left out of these calendars", name)
        for name in self._baseless_calendars:
            schedule.note("these calendars lack their base, so it is taken as Monday to Friday, with 8 hours", name)
        self._read_tasks(schedule)
        self._read_assignments(schedule)
        return schedule

    def _read_tasks(self, schedule: Schedule) -> None:
        ids = custom_values(self._root, ID_ALIAS)
        summaries: list[tuple[float, str]] = []  # the outline level and key of each task that later ones may be part of
        for number, element in enumerate(self._root.iterfind("Tasks/Task"), 1):
            key = fields_of(element, f"task number {number}").key("UID")
            fields = fields_of(element, f"task {shorten(key, 20)}")
            if fields.is_set("IsNull"):  # an empty row
                continue
            if key in schedule.tasks:
                raise fields.fault("UID", "appears more than once")
            task = self._read_task(element, fields, ids.get(key, key))
            if fields.text("Active").lower() in ("0", "false"):
                schedule.note("inactive tasks are left out", task.title)
                continue
            level = fields.number("OutlineLevel", 0 if key == "0" else 1)
            while summaries and summaries[-1][0] >= level:
                summaries.pop()
            task.parent = summaries[-1][1] if summaries else None
            summaries.append((level, key))
            schedule.tasks[key] = task
            if fields.text("CalendarUID") not in _NO_CALENDAR and not task.calendars:
                schedule.note(NO_CALENDAR, task.title)
            if fields.text("ConstraintType") not in ("", "0", _AS_LATE_AS_POSSIBLE) and not task.limits:
                schedule.note(NO_CONSTRAINT, task.title)
            if fields.text("Deadline"):
                schedule.note("deadline marks, which hold nothing back in MS Project either, are left out", task.title)
            if fields.is_set("Summary") and fields.number("FixedCost"):
                schedule.note("the fixed costs of summary tasks are left out", task.title)
            if fields.is_set("IsSubproject") or fields.is_set("ExternalTask"):
                schedule.note("other files are not opened, so these count as they stand in this one", task.title)

    def _read_task(self, element: Element, fields: Fields, activity: str) -> Task:
        task = Task(
            activity, fields.name("Name"), _minutes(fields, "Duration"), fields.moment("Start"), fields.moment("Finish")
        )
        task.is_elapsed = fields.text("DurationFormat") in _ELAPSED_FORMATS
        task.cost = fields.number("Cost") / 100
        task.actual_start, task.actual_finish = fields.moment("ActualStart"), fields.moment("ActualFinish")
        task.remaining_minutes = _minutes(fields, "RemainingDuration")
        if calendar := self._calendars.get(fields.text("CalendarUID")):
            task.calendars.append(calendar)
        constraint = fields.text("ConstraintType")
        if constraint in _CONSTRAINTS and (date := fields.moment("ConstraintDate")):
            task.limits += limits_of(*_CONSTRAINTS[constraint], date)
        if fields.is_set("Manual"):
            task.cause = "scheduled manually"
        elif fields.number("LevelingDelay"):
            task.cause = "delayed by levelling"
        elif constraint == _AS_LATE_AS_POSSIBLE or self._project.text("ScheduleFromStart").lower() in ("0", "false"):
            task.cause = "scheduled as late as possible"
        for link in element.iterfind("PredecessorLink"):
            task.links.append(_read_link(fields_of(link, f"a link of task {shorten(activity, 20)}")))
        return task

    def _read_assignments(self, schedule: Schedule) -> None:
        elements = _by_uid(self._root, "Resources/Resource", "resource")
        resources = {key: fields_of(element, f"resource {shorten(key, 20)}") for key, element in elements.items()}
        periods = "AvailabilityPeriods/AvailabilityPeriod"
        changing = {key for key, element in elements.items() if len(element.findall(periods)) > 1}
        all_tasks = {task.findtext("UID", "").strip() for task in self._root.iterfind("Tasks/Task")}
        for number, assignment in enumerate(self._root.iterfind("Assignments/Assignment"), 1):
            fields = fields_of(assignment, f"assignment number {number}")
            task, key = schedule.tasks.get(fields.text("TaskUID")), fields.text("ResourceUID")
            if key in (_NO_RESOURCE, ""):
                continue
            if fields.text("TaskUID") not in all_tasks:
                schedule.note(NO_TASK, fields.name("TaskUID"))
            if task is None:
                continue
            if key not in resources:
                raise fields.fault("ResourceUID", "names no resource")
            resource = resources[key]
            name = resource.name("Name") or f"resource {key}"
            if resource.text("Type") not in ("", "1") or resource.is_set("IsCostResource"):
                schedule.note("materials and costs have no limit in the file, so only their cost is kept", name)
                continue
            if key in changing:
                schedule.note(
                    "the availability of these resources changes, and their present one is used throughout", name
                )
            schedule.resources[key] = FileResource(name, resource.number("MaxUnits", 1.0))
            task.uses[key] = task.uses.get(key, 0.0) + fields.number("Units", 1.0)
            if calendar := self._calendars.get(resource.text("CalendarUID")):
                task.calendars.append(calendar)
            elif resource.text("CalendarUID") not in _NO_CALENDAR:
                schedule.note(NO_CALENDAR, name)

    def _read_calendars(self) -> dict[str, FileCalendar]:
        """A calendar takes from its base whatever it does not state. A base has no base itself."""
        elements = _by_uid(self._root, "Calendars/Calendar", "calendar")
        bases = {key: item.findtext("BaseCalendarUID", "").strip() for key, item in elements.items()}
        calendars: dict[str, FileCalendar] = {}
        for key in sorted(elements, key=lambda key: bases[key] in elements):
            if bases[key] not in calendars and bases[key] not in (key, *_NO_CALENDAR):
                self._baseless_calendars.append(fields_of(elements[key], "a calendar").name("Name") or key)
            calendars[key] = self._read_calendar(elements[key], calendars.get(bases[key], FileCalendar()))
        return calendars

    def _read_calendar(self, element: Element, base: FileCalendar) -> FileCalendar:
        name = fields_of(element, "a calendar").name("Name") or "without a name"
        place = f"calendar {shorten(name, 30)}"
        week = list(base.week)
        exceptions: dict[datetime.date, Hours] = {}
        if element.find("WorkWeeks/WorkWeek") is not None:
            self._unread_calendars.append(name)
        for day in [*element.iterfind("WeekDays/WeekDay"), *element.iterfind("Exceptions/Exception")]:
            fields = fields_of(day, place)
            hours = _read_hours(day, place) or FileCalendar().usual_hours if fields.is_set("DayWorking") else ()
            if (number := fields.number("DayType")) in range(1, 8):
                week[(int(number) - 2) % 7] = hours  # Sunday is 1
            elif fields.text("Type") not in ("", "1", "7") or fields.number("Period") > 1:
                self._unread_calendars.append(name)
            elif (period := day.find("TimePeriod")) is not None:
                exceptions |= dict.fromkeys(self._dates(fields_of(period, place)), hours)
            else:
                raise fields.fault("TimePeriod", "is required, unless the DayType is from 1 to 7")
        if not exceptions and tuple(week) == base.week:
            return base
        self._count_days(len(base.exceptions))
        return FileCalendar(tuple(week), base.exceptions | exceptions)

    def _dates(self, period: Fields) -> Iterator[datetime.date]:
        first, last = period.moment("FromDate"), period.moment("ToDate")
        if first is None or last is None:
            raise period.fault("FromDate" if first is None else "ToDate", "is required")
        if (count := (last.date() - first.date()).days + 1) < 1:
            raise period.fault("ToDate", "must not be before FromDate")
        self._count_days(count)
        return (first.date() + datetime.timedelta(days) for days in range(count))

    def _count_days(self, count: int) -> None:
        self._exception_days += count
        require_few_special_days(self._exception_days)


def _read_hours(day: Element, place: str) -> Hours:
    shifts = (fields_of(shift, place) for shift in day.iterfind("WorkingTimes/WorkingTime"))
    return tidy_hours((shift.minute("FromTime"), shift.minute("ToTime")) for shift in shifts if shift.text("FromTime"))


def _read_link(fields: Fields) -> TaskLink:
    code = fields.number("Type", 1)
    if code not in range(len(LINK_TYPES)):
        raise fields.fault("Type", "must be 0, 1, 2 or 3")
    before = fields.text("PredecessorUID")
    lag, unit = fields.number("LinkLag"), fields.text("LagFormat")
    if unit in _PERCENT_FORMATS:
        return TaskLink(before, LINK_TYPES[int(code)], lag, "percent")
    minutes = lag / 10  # the file has tenths
    return TaskLink(before, LINK_TYPES[int(code)], minutes, "elapsed" if unit in _ELAPSED_FORMATS else "working")


def _minutes(fields: Fields, name: str) -> float:
    if not fields.text(name):
        return 0.0
    if not (match := _DURATION.fullmatch(fields.text(name))):
        raise fields.fault(name, "must be a duration such as PT8H0M0S")
    days, hours, minutes, seconds = (float(part or 0) for part in match.groups())
    return (24 * days + hours) * 60 + minutes + seconds / 60
