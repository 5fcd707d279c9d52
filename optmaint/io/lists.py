"""Plain lists and matrices from a CSV file, a sheet or a DataFrame."""

import dataclasses
import itertools
import math
import re
from collections.abc import Sequence
from pathlib import Path

from optmaint.core.annotations import item_type
from optmaint.core.errors import InputError, shorten
from optmaint.io.cells import currency_in, is_dash, is_error, is_number, read_words
from optmaint.io.columns import Column
from optmaint.io.headers import Layout, heading, named_sheet, split_unit
from optmaint.io.lines import Grid, Line, rejoined, transposed
from optmaint.io.sheets import TableFile, grids
from optmaint.io.sources import Origin, SourceTable
from optmaint.io.stray_rows import unit_in, warn_of_hidden_rows, without_notes
from optmaint.io.tables import read_rows, settle_conventions
from optmaint.io.values import ColumnReader

_PLACEHOLDER = r"tb[acd]|n/?a|nan|-?inf(inity)?|none|null|\?+|="
_ROUGHLY = r"~|<|>|(ca|c|approx)\.? ?|about |around "
_NOT_YET_A_NUMBER = re.compile(rf"{_PLACEHOLDER}|({_ROUGHLY})?\W?[0-9][0-9.,]* ?([km]|bn|\?)?", re.IGNORECASE)
"""What people put where a number belongs. It is never a header."""
_YEARS = range(1900, 2200)
_ORDERED_BY = ("year", "period", "month", "week")
_FEWEST_SUMMED = 3
"""A last value that is the sum of fewer may well be a coincidence."""


def list_grid(path: Path, name: str, options: TableFile) -> Grid:
    """The reading of a file that holds a list."""
    candidates = grids(path, options)
    grid = candidates[0] if candidates[0].sheet is None else named_sheet(candidates, name)
    if grid is None:
        raise InputError('has several sheets; name one as { file = "...", sheet = "..." }', source=str(path))
    return grid


def read_values(grid: Grid, annotation: object, name: str, options: TableFile | None = None) -> SourceTable[object]:
    """Read a list of lists, or a plain list: one row, one column, or a table's column that is headed by its name.

    Leading rows with no number are headers. A list of names has a header only where a cell holds the list's own name.
    """
    is_matrix = item_type(annotation) is not None
    column = dataclasses.replace(Column.of(item_type(annotation) if is_matrix else annotation), required=True)
    table = SourceTable[object](grid.source)
    lines = list(grid.lines)
    if column.number and not is_matrix and (across := _across(lines, name, grid)):
        return read_named_column(Layout(grid, across[0], across[1:], runs_across=True), column, name, options)
    start = _first_value(lines, column, name)
    header = lines[start - 1] if start else Line(0, [])
    if start > 1 and header.cells and not _names_list(header, name) and all(map(unit_in, header.filled)):
        table.doubt("is taken for a row of units, and nothing is converted", [header.number])
        header = lines[start - 2]._replace(number=header.number)
    if not is_matrix and len(header.cells) > 1 and _names_list(header, name):
        return read_named_column(Layout(grid, header, lines[start:]), column, name, options)
    if header.cells:
        _doubt_header(header, name, is_matrix, table)
    lines = lines[start:]
    if column.number:
        lines = _without_footnotes(lines, column, table)
    if not is_matrix:
        if grid.delimiter == "," and len(header.cells) < 2 and _commas_are_in_numbers(lines, column, table):
            lines = rejoined(lines)
            grid = grid._replace(delimiter=";")
        if len(lines) > 1 and len({at for line in lines for at in _positions(line)}) > 1:
            raise InputError(f"must hold one row, one column, or a column headed {name}", source=grid.source)
    read_cells(lines, column, grid, options, table, is_matrix=is_matrix)
    if not is_matrix:
        _doubt_gaps_and_totals(header, lines, table)
    return table


def read_named_column(layout: Layout, column: Column, name: str, options: TableFile | None) -> SourceTable[object]:
    """A list from the column of a table that is headed by its name."""
    names = [split_unit(cell)[0] for cell in layout.header.cells]
    key = next(key for key in spellings(name) if key in names)
    table = read_rows(layout, {key: column}, options)
    kept = set(table.numbers)
    for at, title in enumerate(names):
        if title in _ORDERED_BY:
            _doubt_order([line for line in layout.lines if line.number in kept], at, title, table)
    return table.with_rows([row[key] for row in table.rows])


def read_cells(
    lines: Sequence[Line],
    column: Column,
    grid: Grid,
    options: TableFile | None,
    table: SourceTable[object],
    *,
    is_matrix: bool,
) -> None:
    """Fill the table with every cell of the lines: a list a line for a matrix, and otherwise one after the other."""
    positions = [_positions(line) for line in lines]
    first = min((found[0] for found in positions if found), default=0)
    last = max((found[-1] for found in positions if found), default=-1)
    if is_matrix:  # an empty first column is no margin there: a whole column of the matrix may be missing
        first = 0
    readers = [ColumnReader(table, f"column {at + 1}", column, at, grid.day_zero) for at in range(first, last + 1)]
    # The whole list has one decimal mark, which any of its cells may show.
    whole = ColumnReader(table, "the list", column, 0, grid.day_zero)
    settle_conventions([whole], [Line(line.number, [cell]) for line in lines for cell in line.filled], grid, options)
    for reader in readers:
        reader.decimal = whole.decimal
        reader.order = whole.order
        reader.as_shown = True
    warn_of_hidden_rows(lines, table)
    for line, found in zip(lines, positions, strict=True):
        values = [reader.read(line) for reader in readers[: found[-1] + 1 - first]] if found else []
        table.rows += [values] if is_matrix else values
        table.numbers += [line.number] * (1 if is_matrix else len(values))
    for reader in readers:
        reader.finish()


def spellings(name: str) -> tuple[str, str]:
    """A list's name, and its singular."""
    return name, re.sub("ies$", "y", name).removesuffix("s")


def _names_list(line: Line, name: str) -> bool:
    return any(split_unit(cell)[0] in spellings(name) for cell in line.filled)


def _positions(line: Line) -> list[int]:
    width = max(len(line.cells), max(line.marks, default=-1) + 1)
    return [at for at in range(width) if line.cell(at) is not None]


def _across(lines: list[Line], name: str, grid: Grid) -> list[Line] | None:
    """A list that runs across the sheet, after its name or under its years, as the lines of a table."""
    numeric = [line for line in lines if any(map(is_number, line.filled))]
    if any(_names_list(Line(0, line.filled[:1]), name) for line in numeric):
        header, *rest = transposed(numeric, grid.source)
        titles = ["year" if cell is None else cell for cell in header.cells]
        return [header._replace(cells=titles), *rest]
    if (
        len(numeric) != 2
        or len(numeric[0].filled) < 2
        or any(_names_list(line, name) and len(line.filled) > 1 for line in lines)
    ):
        return None
    years = [read_words(cell) for cell in numeric[0].filled if is_number(cell)]
    if len(years) < 2 or not all(len(year) == 4 and year.isdecimal() and int(year) in _YEARS for year in years):
        return None
    if max(map(int, years)) - min(map(int, years)) != len(years) - 1:
        return None
    columns = [line for line in transposed(numeric, grid.source) if is_number(line.cell(0))]
    return [Line(columns[0].number, ["year", name]), *columns]


def _first_value(lines: list[Line], column: Column, name: str) -> int:
    """The index of the first line that is no title and no header."""
    if not column.number:
        return next((index for index, line in enumerate(lines, 1) if _names_list(line, name)), 0)
    start = next((index for index, line in enumerate(lines) if any(map(is_number, line.filled))), len(lines))
    while start and _is_failed_value(lines[start - 1]) and not _names_list(lines[start - 1], name):
        start -= 1
    return start


def _is_failed_value(line: Line) -> bool:
    cells = line.filled
    return any(map(is_error, cells)) or (
        bool(cells) and all(is_dash(cell) or _NOT_YET_A_NUMBER.fullmatch(str(cell)) for cell in cells)
    )


def _doubt_header(header: Line, name: str, is_matrix: bool, table: Origin) -> None:
    """A header that is not the list's name may be a first value that cannot be read."""
    words = [str(cell) for cell in header.filled]
    if is_matrix:
        is_doubtful = len(set(words)) < len(words) or any(word[0].isdigit() for word in words)
    else:
        is_doubtful = len(words) == 1 and spellings(name)[1] not in heading(words[0]) and name not in heading(words[0])
    if is_doubtful:
        reason = f"{shorten(', '.join(words))!r} is taken for a header, so the values begin below it"
        table.doubt(f"{reason}; a header {name!r} would leave no doubt" if not is_matrix else reason, [header.number])
    else:
        table.assume(f"row {header.number} is a header")


def _without_footnotes(lines: list[Line], column: Column, table: Origin) -> list[Line]:
    own = [line for line in lines if line.cells]
    kept = without_notes(own, {0: column}, table)
    return lines if len(kept) == len(own) else [line for line in lines if line.number < own[len(kept)].number]


def _commas_are_in_numbers(lines: list[Line], column: Column, table: Origin) -> bool:
    """Whether a file of one column has been split at its numbers' own commas."""
    if len(lines) != 1:
        return bool(lines)
    cells = [str(cell) for cell in lines[0].cells]
    whole = ",".join(cells)
    if len(cells) < 2 or not column.number or not is_number(whole):
        return False
    if currency_in(whole) or any(re.match("0[0-9]", cell) for cell in cells[1:]):
        return True
    table.doubt(f"{shorten(whole)!r} is read as {len(cells)} values; if it is one, put it in quotes", [lines[0].number])
    return False


def _doubt_gaps_and_totals(header: Line, lines: list[Line], table: SourceTable[object]) -> None:
    pairs = itertools.pairwise([header, *lines] if header.cells and len(lines) > 1 else lines)
    steps = [(below.number - line.number, line.number + 1) for line, below in pairs]
    gaps = [number for step, number in steps if step > 1]
    is_double_spaced = len(steps) > 1 and len({step for step, _ in steps}) == 1
    if gaps and not is_double_spaced:
        table.doubt("is empty, so the values below it move up; if it means 0, write 0", gaps)
    amounts = [value for value in table.rows if isinstance(value, int | float)]
    is_long_column = len(lines) > 1 and sum(map(bool, amounts)) > _FEWEST_SUMMED
    if is_long_column and math.isclose(amounts[-1], sum(amounts[:-1])):
        reason = "is the sum of the values above, and is read as one more; if it is a total, delete it"
        table.doubt(reason, table.numbers[-1:])


def _doubt_order(lines: list[Line], at: int, title: str, table: Origin) -> None:
    """A list is taken in the file's order, whatever the years beside it say."""
    texts = [read_words(line.cell(at)) for line in lines]
    digits = [re.search(r"[0-9]{1,9}", text) for text in texts]
    numbers = [int(match[0]) for match in digits if match]
    if len(numbers) < len(lines) or (title != "year" and not all(map(str.isdecimal, texts))):
        return
    for index, (before, number) in enumerate(itertools.pairwise(numbers), 1):
        begins_again = title in ("month", "week") and number == 1 and before >= 12
        is_same_year = title == "year" and number == before and len(set(numbers)) * 2 <= len(numbers)
        if number != before + 1 and not begins_again and not is_same_year:
            reason = f"{texts[index]} follows {texts[index - 1]}, out of order; the values are taken as they stand"
            table.doubt(reason, [lines[index].number], title)
            return
