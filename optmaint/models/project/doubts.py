"""What a project's data allows, but is more often a slip."""

import datetime
import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence

from optmaint.core.errors import InputWarning, Place, listing, shorten
from optmaint.core.fields import Data
from optmaint.models.project.data import Activity, ProjectData

_MOST_OF_A_SORT = 5
_MOST_MODES_COMPARED = 20
_TIMES = ("deadline", "status_date", "not_before", "finish_by", "start", "finish")
_DAY_ZERO = datetime.date(1899, 12, 30)
_FURTHEST_DAYS = 10_000
_NUMBERED = re.compile(r"(.+)-[0-9]+")
_COMMA_IN_LAG = re.compile(r"[+-] ?[0-9]+,[0-9]")


def doubts(activities: Sequence[Activity]) -> Iterator[InputWarning]:
    """The first few warnings of each sort."""
    rows_of: dict[str, list[int]] = {}
    for index, row in enumerate(activities):
        rows_of.setdefault(row.id, []).append(index)
    for sort in (_repeated_ids, _ids_read_as_leads, _commas_in_lags, _summaries):
        yield from itertools.islice(sort(activities, rows_of), _MOST_OF_A_SORT)


def dates_as_numbers(data: ProjectData) -> Iterator[InputWarning]:
    """A date whose cell has lost its format is a number of days since 1899, which would pass for a time."""
    if data.start_date is None:
        return
    start = (data.start_date - _DAY_ZERO).days
    tables: dict[str, Sequence[Data]] = {
        "activities": data.activities,
        "projects": data.projects,
        "progress": data.progress,
    }
    holders: list[tuple[Place, Data]] = [((), data)]
    holders += [((table, index), row) for table, rows in tables.items() for index, row in enumerate(rows)]
    times = (((*place, name), vars(holder).get(name)) for place, holder in holders for name in _TIMES)
    near = ((at, time) for at, time in times if isinstance(time, float) and start - 366 < time < start + _FURTHEST_DAYS)
    for place, time in itertools.islice(near if start > _FURTHEST_DAYS else (), _MOST_OF_A_SORT):
        reason = f"{time:g} is read as a time from the start, but looks like a spreadsheet's number for a date"
        yield InputWarning(f"{reason}; if it is one, format its cell as a date", place)


def _repeated_ids(activities: Sequence[Activity], rows_of: Mapping[str, list[int]]) -> Iterator[InputWarning]:
    """Modes stand together and trade time for money or resources. Rows of one id that do not may be different tasks."""
    for name, indices in rows_of.items():
        for first, second in itertools.combinations(indices[:_MOST_MODES_COMPARED], 2):
            one = activities[first]
            other = activities[second]
            have_two_names = None not in (one.name, other.name) and one.name != other.name
            is_apart = second - first > len(indices) - 1 and (have_two_names or len(indices) == 2)
            no_trade = (one.duration.mean - other.duration.mean) * (one.cost - other.cost) >= 0
            is_free = one.cost == other.cost and one.duration.is_fixed and other.duration.is_fixed
            trades_resources = one.uses != other.uses
            if is_apart or (not trades_resources and (is_free or (have_two_names and no_trade))):
                reason = f"{shorten(name)!r} is repeated, so its rows are modes, of which only one is done"
                yield InputWarning(f"{reason}; give different tasks different ids", ("activities", second, "id"))
                break


def _ids_read_as_leads(activities: Sequence[Activity], rows_of: Mapping[str, list[int]]) -> Iterator[InputWarning]:
    """Among ids such as PUMP-010, the predecessor PUMP-20 is more likely a wrong id than a lead of 20."""
    stems = {match[1] for name in rows_of if (match := _NUMBERED.fullmatch(name))}
    for index, row in enumerate(activities if stems else ()):
        for link in re.split(r"[,;]", row.predecessors):
            words = [link.strip()] if link.strip() in rows_of else [link.strip(), *link.split()]
            leads = (match for word in words if word not in rows_of and (match := _NUMBERED.fullmatch(word)))
            if lead := next((match for match in leads if match[1] in rows_of), None):
                days = lead[0].rpartition("-")[2]
                reason = f"{shorten(lead[0])!r} is no id, so it is read as {shorten(lead[1])!r} with a lead of {days}"
                yield InputWarning(
                    f"{reason}; if that is meant, write FS-{days}", ("activities", index, "predecessors")
                )


def _commas_in_lags(activities: Sequence[Activity], rows_of: Mapping[str, list[int]]) -> Iterator[InputWarning]:
    for index, row in enumerate(activities):
        if ";" in row.predecessors or not _COMMA_IN_LAG.search(row.predecessors):
            continue
        if not all(link.strip() in rows_of for link in row.predecessors.split(",")):
            reason = f"the comma in {shorten(row.predecessors)!r} parts two links"
            advice = "write a lag with a decimal point, and a space after a comma between links"
            yield InputWarning(f"{reason}; {advice}", ("activities", index, "predecessors"))


def _summaries(activities: Sequence[Activity], rows_of: Mapping[str, list[int]]) -> Iterator[InputWarning]:
    """An activity 2 that costs just what 2.1 and 2.2 do together is their heading."""
    children: dict[str, list[str]] = {}
    for name in rows_of:
        children.setdefault(name.rpartition(".")[0], []).append(name)
    for parent, names in children.items():
        if parent in rows_of and len(names) > 1:
            index = rows_of[parent][0]
            total = sum(activities[rows_of[name][0]].cost for name in names)
            if total and math.isclose(activities[index].cost, total):
                reason = f"costs what {listing(names, 4)} do together; if it is their summary row, delete it"
                yield InputWarning(reason, ("activities", index, "id"))
