"""Dates as people and spreadsheets write them. What could be read in two ways is refused."""

import calendar
import datetime
import itertools
import re
from collections.abc import Iterable, Sequence

from optmaint.core.errors import InputError, shorten

ORDERS = ("day-first", "month-first")

_YEAR_FIRST = re.compile(r"([0-9]{4})[-/.年] ?([0-9]{1,2})(?:[-/.月] ?([0-9]{1,2})[日.]?|月)?")
_COMPACT = re.compile(r"((?:18|19|20|21)[0-9]{2})(0[1-9]|1[0-2])([0-3][0-9])")
_YEAR_LAST = re.compile(r"([0-9]{1,2})([-/.]) ?([0-9]{1,2})\2 ?([0-9]{4}|[0-9]{2})")
_MONTH_AND_YEAR = re.compile(r"([0-9]{1,2})[-/.]([0-9]{4})")
_NAMED_MONTH = re.compile(r"(?:([0-9]{1,2}) ?)?([a-z]{3,9}) ?(?:([0-9]{1,2}) )?([0-9]{4}|[0-9]{2})")
_TIME = re.compile(r"[T ][0-9]{1,2}:[0-9]{2}(:[0-9]{2}(\.[0-9]+)?)?( ?[AP]M|Z|[+-][0-9]{2}:?[0-9]{2})?$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", re.IGNORECASE)
_SHORT_YEAR = re.compile(r"(?!.*[0-9]{4}).*[-/. a-zA-Z][0-9]{2}")
_SERIAL = re.compile(r"[0-9]{5}([.,][0-9]+)?")
_MONTHS = "january february march april may june july august september october november december"

_SERIALS = 10_000, 80_000
"""1927 to 2119. A smaller number is more likely a year, or an age in the wrong column."""
CENTURY_BEGINS = 1930
"""A year of two digits lies in the hundred years from this one, as in spreadsheets."""
_FEWEST_REGULAR = 6
"""Fewer dates may be evenly spaced by chance."""


def read_date(cell: object, order: str | None) -> datetime.date | None:
    """The date in a cell, or None if it holds none. `order` settles text such as 03/04/2027."""
    if isinstance(cell, datetime.date):
        return cell.date() if isinstance(cell, datetime.datetime) else cell
    text = _bare(str(cell))
    if match := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
        if isinstance(cell, float):  # 2027.1 may have been January or October
            return None
        return _date(match[1], int(match[2]), int(match[3] or 1), text)
    if match := _MONTH_AND_YEAR.fullmatch(text):
        return None if isinstance(cell, float) else _date(match[2], int(match[1]), 1, text)
    if match := _YEAR_LAST.fullmatch(text):
        first = int(match[1])
        second = int(match[3])
        if order is None and first != second:
            settle = 'name the table as { file = "...", dates = "day-first" } or "month-first"'
            doubt = f"{text!r} could be day-first or month-first, and the other dates do not tell"
            raise InputError(f"{doubt}; write dates as 2027-04-03, or {settle}")
        month, day = (first, second) if order == "month-first" else (second, first)
        return _date(match[4], month, day, text)
    match = _NAMED_MONTH.fullmatch(re.sub(r"[-,./\s]+", " ", text).casefold())
    if match and (named := month_number(match[2])) and not (match[1] and match[3]):
        return _date(match[4], named, int(match[1] or match[3] or 1), text)
    return None


def read_serial(cell: object, day_zero: datetime.date) -> datetime.date | None:
    """The date that a spreadsheet stores as this number, or None if the cell holds no such number."""
    if not _SERIAL.fullmatch(text := str(cell)):
        return None
    days = int(text[:5])
    return day_zero + datetime.timedelta(days) if _SERIALS[0] <= days <= _SERIALS[1] else None


def has_short_year(cell: object) -> bool:
    """Whether the text of a date leaves out the century."""
    return isinstance(cell, str) and bool(_SHORT_YEAR.fullmatch(_bare(cell)))


def month_number(name: str) -> int | None:
    """The month, from 1, that an English name or its first three or more letters stand for."""
    word = name.casefold().rstrip(".")
    found = (number for number, month in enumerate(_MONTHS.split(), 1) if len(word) >= 3 and month.startswith(word))
    return next(found, None)


def date_orders(cells: Iterable[object]) -> set[str]:
    """The orders of day and month that some of these cells can only be read with."""
    texts = {cell for cell in cells if isinstance(cell, str)}
    matches = (_YEAR_LAST.fullmatch(_bare(text)) for text in texts)
    pairs = [(int(match[1]), int(match[3])) for match in matches if match]
    return {"day-first" if first > 12 else "month-first" for first, second in pairs if max(first, second) > 12}


def regular_order(cells: Sequence[object]) -> str | None:
    """The one order of day and month, if any, in which a column is a record without gaps."""
    regular = [order for order in ORDERS if len(cells) >= _FEWEST_REGULAR and _is_regular(cells, order)]
    return regular[0] if len(regular) == 1 else None


def _is_regular(cells: Sequence[object], order: str) -> bool:
    try:
        dates = [date for cell in cells if (date := read_date(cell, order))]
    except InputError:
        return False
    days = {(later - earlier).days for earlier, later in itertools.pairwise(dates)}
    months = {12 * (b.year - a.year) + b.month - a.month for a, b in itertools.pairwise(dates)}
    return len(dates) == len(cells) and ((len(days) == 1 and 0 not in days) or months in ({1}, {-1}))


def _bare(text: str) -> str:
    """A date without its weekday and its time of day."""
    return _WEEKDAY.sub("", _TIME.sub("", text))


def _date(year_digits: str, month: int, day: int, text: str) -> datetime.date:
    year = int(year_digits)
    if len(year_digits) == 2:
        year = CENTURY_BEGINS + (year - CENTURY_BEGINS) % 100
    if not (year and 1 <= month <= 12 and 1 <= day <= calendar.monthrange(year, month)[1]):
        raise InputError(f"{shorten(text)!r} is no day of the calendar")
    return datetime.date(year, month, day)
