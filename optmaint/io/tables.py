"""The one table reader: rows of typed values from a CSV file, a sheet or a DataFrame, however it was saved."""

import dataclasses
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from optmaint.core.errors import InputError, listing
from optmaint.core.fields import Data
from optmaint.io.cells import currency_in, decimal_marks, number_readings, read_words
from optmaint.io.columns import Column, columns_of
from optmaint.io.date_columns import with_date_column
from optmaint.io.dates import date_orders, regular_order
from optmaint.io.headers import Heading, Layout, NoSuchTable, find_header, heading, ignored_column, match_header
from optmaint.io.lines import Block, Grid, Line, cells_at, column_letters, have_marks
from optmaint.io.sheets import TableFile, grids
from optmaint.io.sources import UNREAD, Origin, Row, SourceTable
from optmaint.io.stray_rows import read_units, warn_of_hidden_rows, warn_of_summaries, without_notes, without_totals
from optmaint.io.values import ColumnReader, ids_need_their_zeros

_MOST_IGNORED = 30
"""So many ignored columns get a warning each, and the rest share one."""


class _Body(NamedTuple):
    """A table whose header and stray rows are dealt with, and whose cells have yet to be read."""

    table: SourceTable[Row]
    layout: Layout
    """With the lines of data alone."""
    readers: list[ColumnReader]
    found: dict[int, Heading]


def read_table(
    path: Path,
    row_type: type[Data],
    *,
    name: str = "",
    options: TableFile | None = None,
    part_of_plan: bool = False,
) -> SourceTable[Row]:
    """Read the rows of a table with a header, and refuse it if any cell has a fault.

    Args:
        path: A CSV or XLSX file.
        row_type: Its fields are the columns, and their types say how cells are read.
        name: The table's name, which chooses among the sheets of a workbook.
        options: What the user said about the file.
        part_of_plan: The file is a plan. It may have other columns, no rows, and a ``table`` column.
    """
    options = options or TableFile(file=path.name)
    columns = columns_of(row_type)
    layout = find_header(grids(path, options), columns, name, str(path))
    return read_rows(layout, columns, options, plan_table=name if part_of_plan else None).require_sound()


def read_columns(
    path: Path, row_type: type[Data], name: str, options: TableFile
) -> tuple[Origin, dict[str, list[object]]]:
    """As `read_table`, for rows of plain values: the columns that hold any, with None in the empty cells."""
    columns = columns_of(row_type)
    body = _body(find_header(grids(path, options), columns, name, str(path)), columns, options, None)
    if _is_flat(body):
        values = _by_columns(body)
    else:
        rows = _by_rows(body, columns)
        values = {reader.name: [row.get(reader.name) for row in rows] for reader in body.readers}
    body.table.require_sound()
    return body.table, {key: cells for key, cells in values.items() if any(cell is not None for cell in cells)}


def read_rows(
    layout: Layout, columns: Mapping[str, Column], options: TableFile | None = None, *, plan_table: str | None = None
) -> SourceTable[Row]:
    """The rows under a header. A cell that cannot be read is `UNREAD`, and has an entry in the table's faults."""
    body = _body(layout, columns, options, plan_table)
    if not _is_flat(body):
        body.table.rows = _by_rows(body, columns)
        return body.table
    body.table.rows = [{} for _ in body.table.numbers]
    for key, values in _by_columns(body).items():
        for row, value in zip(body.table.rows, values, strict=True):
            if value is not None:
                row[key] = value
    return body.table


def _body(layout: Layout, columns: Mapping[str, Column], options: TableFile | None, plan_table: str | None) -> _Body:
    table = SourceTable[Row](layout.grid.source, runs_across=layout.runs_across)
    if layout.runs_across:
        table.assume("the names are down the first column, and each further column is a row")
    layout = with_date_column(layout, columns, table)
    header = layout.header
    found = match_header(header, columns, table)
    _account_for_columns(layout, found, columns, table, warns=plan_table is None)
    in_parts = {item.path[0] for item in found.values() if len(item.path) > 1}
    kinds = {at: _column_for(item, columns, in_parts) for at, item in found.items()}

    lines = layout.lines
    if not isinstance(lines, Block):
        lines = [line for line in lines if line.cells]  # a row that a merged range merely reaches into is none
    headings = [heading(cell) for cell in header.cells]
    if plan_table is not None and "table" in headings:
        lines = [line for line in lines if line.cell(headings.index("table")) == plan_table]
    units = {at: item.unit for at, item in found.items() if item.unit}
    if len(lines) > 1 and (row_of_units := read_units(lines[0], kinds)) is not None:
        table.doubt("is taken for a row of units", [lines[0].number])
        lines = lines[1:]
        units |= row_of_units
    lines = _data_lines(header, lines, kinds, table)

    readers = [ColumnReader(table, str(found[at]), kinds[at], at, layout.grid.day_zero) for at in found]
    settle_conventions(readers, lines, layout.grid, options)
    for reader in readers:
        if reader.at in units:
            _apply_unit(reader, units[reader.at], header)
    table.numbers = list(lines.numbers) if isinstance(lines, Block) else [line.number for line in lines]
    return _Body(table, layout._replace(lines=lines), readers, found)


def _is_too_long(line: Line, layout: Layout) -> bool:
    return bool(layout.grid.delimiter) and len(line.cells) > len(layout.header.cells) and not layout.runs_across


def _is_flat(body: _Body) -> bool:
    """Whether each column is a field of its own, and no row has a fault as a whole."""
    lines = body.layout.lines
    fit = isinstance(lines, Block) or not any(_is_too_long(line, body.layout) for line in lines)
    return fit and all(len(item.path) == 1 for item in body.found.values())


def _by_columns(body: _Body) -> dict[str, list[object]]:
    """Each clean column is read at once. The others go cell by cell and row by row, which orders their faults."""
    lines = body.layout.lines
    has_marks = have_marks(lines)
    values: dict[str, list[object]] = {}
    unusual = []
    for reader in body.readers:
        clean = None if has_marks else reader.read_at_once(cells_at(lines, reader.at))
        values[reader.name] = clean or []
        if clean is None:
            unusual.append(reader)
    for line in lines if unusual else ():
        for reader in unusual:
            values[reader.name].append(reader.read(line))
    for reader in unusual:
        reader.finish()
    return values


def _by_rows(body: _Body, columns: Mapping[str, Column]) -> list[Row]:
    table, layout, readers, found = body
    rows: list[Row] = []
    for line in layout.lines:
        if _is_too_long(line, layout):
            reason = f"has more cells than the header; put quotes around a cell that holds {layout.grid.delimiter!r}"
            table.faults.append(InputError(reason, table.place(line.number), table.source))
            rows.append(dict.fromkeys(columns, UNREAD))
        else:
            rows.append(_read_row(line, readers, found, table))
    for reader in readers:
        reader.finish()
    return rows


def settle_conventions(
    readers: Sequence[ColumnReader], lines: Sequence[Line], grid: Grid, options: TableFile | None
) -> None:
    """Give each reader its decimal mark and its order of day and month: as the user said, or as the cells show."""
    cells = {reader.at: cells_at(lines, reader.at) for reader in readers}
    numeric = {reader.at: cells[reader.at] for reader in readers if reader.column.number}
    marks = {at: decimal_marks(column) for at, column in numeric.items()}
    told = options.decimal if options else None
    if not told and grid.delimiter == "," and not any(marks.values()) and not _has_comma_numbers(numeric.values()):
        told = "."
    orders = {reader.at: date_orders(cells[reader.at]) for reader in readers if reader.column.date}
    all_marks = set[str]().union(*marks.values())
    all_orders = set[str]().union(*orders.values())
    has_marks = have_marks(lines)
    as_shown = has_marks and any(ids_need_their_zeros(lines, one.at) for one in readers if one.column.any_text)
    for reader in readers:
        reader.as_shown = as_shown
        reader.decimal = told or _only(marks.get(reader.at) or all_marks)
        if reader.decimal == "," and reader.column.number:
            reader.origin.assume("the decimal mark is a comma")
        if len(marks.get(reader.at, ())) > 1:
            reader.origin.doubt(
                "has both decimal points and decimal commas; each cell is read by its own", (), reader.name
            )
        if reader.column.date:
            reader.order = (options.dates if options else None) or _only(orders[reader.at] or all_orders)
            if not reader.order and not all_orders:
                reader.order = regular_order(cells[reader.at])
            if reader.order:
                reader.origin.assume(f"dates under {reader.name} are {reader.order}")
    if as_shown:
        readers[0].origin.assume("ids are read as they are displayed, so 1.10 is not 1.1")


def _only(choices: set[str]) -> str | None:
    return next(iter(choices)) if len(choices) == 1 else None


def _has_comma_numbers(columns: Iterable[Sequence[object]]) -> bool:
    return any(number_readings(cell) for cells in columns for cell in cells if isinstance(cell, str) and "," in cell)


def _column_for(found: Heading, columns: Mapping[str, Column], in_parts: set[str]) -> Column:
    key, *inner = found.path
    if inner:
        return columns[key].inner(*inner)
    return dataclasses.replace(columns[key], required=False) if key in in_parts else columns[key]


def _account_for_columns(
    layout: Layout, found: Mapping[int, Heading], columns: Mapping[str, Column], table: Origin, *, warns: bool
) -> None:
    """Note the columns that are used, ignored and absent. Refuse the table if it lacks one that is required."""
    header = layout.header
    present = {item.path[0] for item in found.values()}
    table.used = [str(item) for item in found.values()]
    table.absent = [key for key in columns if key not in present]
    table.ignored = [read_words(cell) for at, cell in enumerate(header.cells) if cell is not None and at not in found]
    if warns:
        for name in table.ignored[:_MOST_IGNORED]:
            table.doubt(ignored_column(name, columns))
        if rest := table.ignored[_MOST_IGNORED:]:
            table.doubt(f"the columns {listing(rest, 3)} are ignored")
    if missing := [key for key in table.absent if columns[key].required]:
        reason = f"has no column {listing(missing)}; its header is: {listing(header.filled)}"
        raise NoSuchTable(reason, table.place(header.number), table.source)
    if warns and not layout.runs_across and (unnamed := _unnamed_columns(layout)):
        table.ignored += [f"column {letters}" for letters in unnamed]
        table.doubt(f"column {listing(unnamed)} has no header, and is ignored")


def _unnamed_columns(layout: Layout) -> list[str]:
    """The columns with cells and no header, apart from the row numbers that pandas writes."""
    named = {at for at, cell in enumerate(layout.header.cells) if cell is not None}
    if isinstance(layout.lines, Block):
        filled = {at for at, cells in enumerate(layout.lines.columns) if any(cells)}
    else:
        filled = {at for line in layout.lines for at, cell in enumerate(line.cells) if cell is not None}
    if 0 not in named and all(read_words(cell).isdigit() for cell in cells_at(layout.lines, 0)):
        filled.discard(0)
    if layout.grid.delimiter:  # cells past the header's end are an error there
        filled = {at for at in filled if at < len(layout.header.cells)}
    return [column_letters(at + 1) for at in sorted(filled - named)]


def _data_lines(header: Line, lines: Sequence[Line], kinds: Mapping[int, Column], table: Origin) -> Sequence[Line]:
    """The lines that are data, with a warning for each that is not, or may not be."""
    may_repeat = not isinstance(lines, Block) or header.cells[-1] in lines.columns[-1]
    if len(kinds) > 1 and may_repeat and (repeats := [line.number for line in lines if _repeats(line, header)]):
        table.doubt("repeats the header, and is ignored", repeats)
        lines = [line for line in lines if not _repeats(line, header)]
    lines = without_notes(lines, kinds, table)
    lines = without_totals(lines, [at for at, column in kinds.items() if column.number], table)
    warn_of_summaries(header, lines, table)
    warn_of_hidden_rows(lines, table)
    return lines


def _repeats(line: Line, header: Line) -> bool:
    return line.cells == header.cells and all(isinstance(cell, str) for cell in line.filled)


def _apply_unit(reader: ColumnReader, unit: str, header: Line) -> None:
    """Nothing but per cent is converted, so any unit that the field's own help does not name gets a warning."""
    origin = reader.origin
    if unit == "%":
        reader.in_percent = True
        return
    if currency := currency_in(unit):
        origin.currencies.setdefault(currency, origin.place(header.number, reader.name))
    is_plain_money = currency and (unit == currency or (len(unit) == 3 and unit.isupper()))
    own_words = f"{reader.name.replace('_', ' ')} {reader.column.description}"
    is_own = re.search(rf"(?<![\w/]){re.escape(unit)}s?(?![\w/])", own_words, re.IGNORECASE) and len(unit) > 1
    if is_plain_money or is_own or not reader.column.number:
        origin.assume(f"{reader.name} is in {unit}")
    else:
        meaning = f" ({reader.column.description.rstrip('.')})" if reader.column.description else ""
        origin.doubt(f"is headed {unit!r}, but its numbers are taken as they are{meaning}", (), reader.name)


def _read_row(line: Line, readers: Sequence[ColumnReader], found: Mapping[int, Heading], table: Origin) -> Row:
    row: Row = {}
    for reader in readers:
        value = reader.read(line)
        if value is not None and not put(row, found[reader.at].path, value):
            place = table.place(line.number, found[reader.at].path[0])
            table.faults.append(InputError("is given both whole and in parts", place, table.source))
    return row


def put(row: Row, path: Sequence[str], value: object) -> bool:
    """Set a value at a path of keys. False if that place, or one on the way to it, is taken."""
    owner: object = row
    for key in path[:-1]:
        owner = owner.setdefault(key, {}) if isinstance(owner, dict) else None
    if not isinstance(owner, dict) or path[-1] in owner:
        return False
    owner[path[-1]] = value
    return True
