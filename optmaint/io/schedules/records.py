"""What a scheduler's file holds, in terms that both formats share, and the reading of its values."""

import datetime
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from optmaint.core.errors import InputError, shorten
from optmaint.io.schedules.clock import FileCalendar

Moment = datetime.datetime

_YEARS = range(1800, 3000)
_LARGEST = 1e15
_TIME_OF_DAY = re.compile(r"([01]?[0-9]|2[0-4]):([0-5][0-9])(?::[0-9]{2})?")
_NOT_TEXT = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_LONGEST_NAME = 900
_MOST_SPECIAL_DAYS = 500_000

# Notes that both readers make.
NO_CALENDAR = "a calendar that is not in the file, or has no hours, is taken to be the project's, on"
NO_CONSTRAINT = "constraints of an unknown type or without a date are left out, on"
NO_TASK = "assignments to tasks that are not in the file are left out, on"


class TaskLink(NamedTuple):
    """A link into a task. Its lag is in working minutes, minutes round the clock, or percent of the predecessor."""

    before: str
    type: str
    lag: float
    unit: Literal["working", "elapsed", "percent"] = "working"


class Limit(NamedTuple):
    """A date before or after which one end of a task may not be."""

    end: Literal["start", "finish"]
    side: Literal["no earlier", "no later"]
    moment: Moment


@dataclass
class Task:
    """A task as the file has it.

    Attributes:
        id: What the problem calls it.
        minutes: Its duration in working time.
        start, finish: The dates that the file's own program computed.
        parent: The key of the summary task that it is part of.
        calendars: Those of its own and of its resources, which may or may not differ from the project's.
        is_elapsed: Whether it runs round the clock.
        cause: Why the program may have put it elsewhere than its links ask, as in "it is ...".
        uses: The units of each resource, by the resource's key.
    """

    id: str
    name: str | None
    minutes: float
    start: Moment | None
    finish: Moment | None
    links: list[TaskLink] = field(default_factory=list)
    limits: list[Limit] = field(default_factory=list)
    parent: str | None = None
    calendars: list[FileCalendar] = field(default_factory=list)
    is_elapsed: bool = False
    cause: str | None = None
    actual_start: Moment | None = None
    actual_finish: Moment | None = None
    remaining_minutes: float = 0.0
    cost: float = 0.0
    uses: dict[str, float] = field(default_factory=dict)

    @property
    def title(self) -> str:
        """For a message."""
        return f"{self.id} ({shorten(self.name, 35)})" if self.name and self.name != self.id else self.id


class FileResource(NamedTuple):
    """People or equipment, with the units that there are if the file says."""

    name: str
    limit: float | None


@dataclass
class Schedule:
    """A whole file. Tasks and resources are indexed by the keys by which the file refers to them.

    Attributes:
        keeps_finishes: Whether work under way ends no earlier than the file says, whatever is said to remain of it.
        notes: What was left out or assumed, each with the names that it concerns.
    """

    start: Moment
    calendar: FileCalendar
    tasks: dict[str, Task] = field(default_factory=dict)
    resources: dict[str, FileResource] = field(default_factory=dict)
    status: Moment | None = None
    deadline: Moment | None = None
    keeps_finishes: bool = False
    notes: dict[str, dict[str, None]] = field(default_factory=dict)

    def note(self, what: str, name: str | None = None) -> None:
        """Record something that the user must hear of."""
        self.notes.setdefault(what, {}).update({} if name is None else {name: None})


class Fields:
    """The named texts of one record. An error names the record and the field."""

    def __init__(self, texts: Iterable[tuple[str, str]], place: str) -> None:
        self._texts: dict[str, str] = {}
        self._in_conflict = set()
        self._place = place
        for name, text in texts:
            if (first := self._texts.setdefault(name, text)) is not text and first.strip() != text.strip():
                self._in_conflict.add(name)

    def repeats(self, other: "Fields") -> bool:
        """Whether both have the same texts."""
        return self._texts == other._texts

    def text(self, name: str) -> str:
        """Empty if the field is absent."""
        if name in self._in_conflict:
            raise InputError("is given twice, with different values", (self._place, name))
        return self._texts.get(name, "").strip()

    def name(self, name: str) -> str | None:
        """Text that can serve as a name."""
        return _NOT_TEXT.sub(" ", self.text(name))[:_LONGEST_NAME].strip() or None

    def key(self, name: str) -> str:
        """A field that must be there."""
        if (key := self.name(name)) is None:
            raise self.fault(name, "is required")
        return key

    def is_set(self, name: str) -> bool:
        """Whether a flag is on."""
        return self.text(name).lower() in ("1", "true", "y")

    def number(self, name: str, default: float = 0.0) -> float:
        """A number, with a point or a comma as its decimal mark."""
        text = self.text(name)
        try:
            value = float(text.replace(",", ".")) if text else default
        except ValueError:
            value = math.nan
        if not abs(value) <= _LARGEST:
            raise self.fault(name, "must be a number")
        return value

    def moment(self, name: str) -> Moment | None:
        """A date and time of day, as written: no time zone is applied."""
        if not (text := self.text(name)):
            return None
        try:
            moment = datetime.datetime.fromisoformat(text).replace(tzinfo=None)
        except ValueError:
            moment = datetime.datetime.min
        if moment.year not in _YEARS:
            raise self.fault(name, "must be a date such as 2027-04-03 08:00")
        return moment

    def minute(self, name: str) -> int:
        """A time of day, in minutes after midnight."""
        if not (match := _TIME_OF_DAY.fullmatch(self.text(name))):
            raise self.fault(name, "must be a time such as 08:00")
        return 60 * int(match[1]) + int(match[2])

    def fault(self, name: str, reason: str) -> InputError:
        """The error for a field."""
        given = f" (got {shorten(self.text(name))!r})" if self.text(name) else ""
        return InputError(reason + given, (self._place, name))


def by_key(records: Iterable[Fields], name: str) -> dict[str, Fields]:
    """Records by a field that each must have, and only copies may share."""
    found: dict[str, Fields] = {}
    for record in records:
        if not found.setdefault(record.key(name), record).repeats(record):
            raise record.fault(name, "appears more than once")
    return found


def require_few_special_days(count: int) -> None:
    """`count` is that of all calendars together, with those that each inherits."""
    if count > _MOST_SPECIAL_DAYS:
        raise InputError(f"its calendars have more than the limit of {_MOST_SPECIAL_DAYS:,} special days")


def limits_of(end: Literal["start", "finish"], sides: str, moment: Moment) -> list[Limit]:
    """The limits of a constraint whose `sides` are ``no earlier``, ``no later`` or ``on``."""
    both: tuple[Literal["no earlier", "no later"], ...] = ("no earlier", "no later")
    return [Limit(end, side, moment) for side in both if sides in (side, "on")]
