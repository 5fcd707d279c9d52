"""Finding a table's header, and the field that each of its cells names."""

import difflib
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from optmaint.core.errors import InputError, listing, shorten
from optmaint.io.cells import read_words
from optmaint.io.columns import Column
from optmaint.io.lines import Grid, Line, rejoined, transposed
from optmaint.io.sources import Origin

_HEADER_WITHIN = 50
"""The header is sought among this many rows that are not empty."""
_LONGEST_HEADER = 1100
_WITH_UNIT = re.compile(r"(.*?\S)\s*[(\[]([^()\[\]]{1,30})[)\]]\*?", re.DOTALL)


class NoSuchTable(InputError):
    """The file lacks the header, or one of the required columns, of the table that was asked for."""


class Layout(NamedTuple):
    """A table as it stands in a file."""

    grid: Grid
    header: Line
    lines: Sequence[Line]
    runs_across: bool = False


class Heading(NamedTuple):
    """What a header's cell names."""

    path: tuple[str, ...]
    """A field; or a field with named values, and one of those, as in ``uses.cpu``."""
    unit: str = ""

    def __str__(self) -> str:
        return ".".join(self.path)


def heading(cell: object) -> str:
    """A header as a field's name: any case, and spaces or hyphens for underscores."""
    return re.sub(r"[\s\-_]+", "_", unicodedata.normalize("NFKC", str(cell)).strip().casefold())


def split_unit(cell: object) -> tuple[str, str]:
    """A header such as ``Duration (days)`` as a field's name and a unit."""
    text = str(cell)
    match = _WITH_UNIT.fullmatch(text) if text.endswith((")", "]", "*")) and len(text) < _LONGEST_HEADER else None
    return (heading(match[1]), match[2].strip()) if match else (heading(text), "")


def named_sheet(candidates: list[Grid], name: str) -> Grid | None:
    """The only sheet, or the one that is named after the table."""
    return next((grid for grid in candidates if len(candidates) == 1 or heading(grid.sheet) == heading(name)), None)


def find_header(candidates: list[Grid], columns: Mapping[str, Column], name: str, source: str) -> Layout:
    """The reading of the file, and the row in it, that names most of the columns; and the rows below."""
    in_workbook = candidates[0].sheet is not None
    if in_workbook and (sheet := named_sheet(candidates, name)):
        candidates = [sheet]
    failure: InputError = NoSuchTable(f"has no header row with the columns {listing(columns)}", source=source)
    scored = []
    for grid in candidates:
        try:
            top = list(itertools.islice(grid.lines, _HEADER_WITHIN))
        except InputError as error:  # perhaps only because this is the wrong delimiter
            failure = error
            continue
        if found := _best_header(grid, top, columns):
            scored.append(found)
    if not scored:
        raise failure
    most = max(score for score, _ in scored)
    best = [layout for score, layout in scored if score == most]
    if in_workbook and len(best) > 1 and most >= sum(column.required for column in columns.values()):
        sheets = listing(layout.grid.sheet for layout in best)
        raise InputError(f'the sheets {sheets} all fit; name one as {{ file = "...", sheet = "..." }}', source=source)
    grid, header, lines, runs_across = best[0]
    if not runs_across and grid.block_below and (block := grid.block_below(header)) is not None:
        return Layout(grid, header, block)
    lines = [*lines, *grid.lines]
    if runs_across:
        header, *lines = transposed([header, *lines], grid.source)
    elif grid.delimiter == "," and len(header.cells) == 1:  # in a lone column, commas divide nothing
        lines = rejoined(lines)
    return Layout(grid, header, lines, runs_across)


def _best_header(grid: Grid, top: list[Line], columns: Mapping[str, Column]) -> tuple[int, Layout] | None:
    """How many columns the best row names; or the first column, if it has more names and all that are required."""
    wanted = {heading(key) for key in columns}
    if any(column.date for column in columns.values()):
        wanted |= {"year", "month"}
    required = {heading(key) for key, column in columns.items() if column.required}
    scores = [len(wanted & _names(line.cells)) for line in top]
    if not any(scores):
        return None
    start = scores.index(max(scores))
    labels = [_names(line.filled[:1]) & wanted if len(line.filled) > 1 else set() for line in top]
    down = set[str]().union(*labels)
    if len(down) > max(scores) and required <= down and not required <= _names(top[start].cells):
        start = next(index for index, label in enumerate(labels) if label)
        return len(down), Layout(grid, top[start], top[start + 1 :], runs_across=True)
    return max(scores), Layout(grid, top[start], top[start + 1 :])


def _names(cells: Iterable[object]) -> set[str]:
    texts = [cell for cell in cells if cell is not None]
    return {heading(cell).split(".")[0] for cell in texts} | {split_unit(cell)[0] for cell in texts}


def match_header(header: Line, columns: Mapping[str, Column], origin: Origin) -> dict[int, Heading]:
    """The field for each position. A name with a unit counts only if no other cell has that name."""
    fields = {heading(key): key for key in columns}
    uses = Counter(split_unit(cell)[0] for cell in header.filled)
    found: dict[int, Heading] = {}
    for at, cell in enumerate(header.cells):
        if cell is None:
            continue
        parent, _, key = read_words(cell).partition(".")
        name, unit = split_unit(cell)
        if heading(cell) in fields:
            found[at] = Heading((fields[heading(cell)],))
        elif key and (owner := fields.get(heading(parent))) and columns[owner].mapping:
            found[at] = Heading((owner, heading(key) if columns[owner].part else key.strip()))
        elif name in fields and uses[name] == 1:
            found[at] = Heading((fields[name],), unit)
    _require_distinct([item.path for item in found.values()], columns, origin, header)
    return found


def _require_distinct(
    paths: Sequence[tuple[str, ...]], columns: Mapping[str, Column], origin: Origin, header: Line
) -> None:
    counts = Counter(paths)
    for path in paths:
        # Where a field takes a plain value or named ones, some rows may fill the one column and some the others.
        is_also_whole = len(path) > 1 and path[:1] in counts and not columns[path[0]].takes_one_value
        if counts[path] > 1 or is_also_whole:
            raise InputError(f"the column {'.'.join(path)} appears twice", origin.place(header.number), origin.source)


def ignored_column(cell: object, columns: Iterable[str]) -> str:
    """Say that a column is ignored, with the nearest that would not be."""
    near = difflib.get_close_matches(heading(cell)[:100], [heading(key) for key in columns], n=1, cutoff=0.75)
    return f"the column {shorten(str(cell))!r} is ignored" + (f"; did you mean {near[0]!r}?" if near else "")
