"""Reading a problem that is one workbook: a sheet of settings, and a sheet for each table."""

import dataclasses
import itertools
from collections.abc import Callable, Mapping

from pydantic.fields import FieldInfo

from optmaint.core.doubts import warn
from optmaint.core.errors import InputError, Place, listing, shorten, unknown
from optmaint.io.book_layout import (
    HELP,
    SETTINGS,
    Keys,
    Slot,
    inner_columns,
    inner_lists,
    name_column,
    sheet_name,
    slots,
)
from optmaint.io.cells import read_words
from optmaint.io.columns import NUMBERS, Column, columns_of
from optmaint.io.headers import find_header, heading
from optmaint.io.lines import Grid, Line
from optmaint.io.lists import read_values
from optmaint.io.readings import Reading
from optmaint.io.sources import UNREAD, Origin, Row, SourceTable
from optmaint.io.stray_rows import warn_of_hidden_rows
from optmaint.io.tables import put, read_rows, settle_conventions
from optmaint.io.values import ColumnReader
from optmaint.io.workbooks import Workbook

_TEXT = Column(text=True, any_text=True)


class ProblemBook:
    """A workbook's settings and sheets, which go into a reading."""

    def __init__(self, book: Workbook, reading: Reading) -> None:
        self._book = book
        self._reading = reading
        self._unread: dict[str, str] = {}
        self._twins: dict[str, str] = {}  # later sheets whose names differ from another's only in case or spacing
        for name in book.names:
            (self._twins if heading(name) in self._unread else self._unread)[heading(name)] = name
        self._unread.pop(HELP, None)
        if SETTINGS not in self._unread:
            reason = (
                f"is a workbook with no sheet {SETTINGS!r} (it has {listing(book.names)}), so it is no whole problem"
            )
            advice = "start from 'optmaint example NAME --xlsx', or name it as a table in a problem file"
            raise InputError(f"{reason}; {advice}", source=str(book.path))
        self._grid = self._sheet(SETTINGS)
        self._origin = Origin(self._grid.source, book.path)
        self._lines, self._at, self._value_at = _settings(self._grid)

    @property
    def keys(self) -> set[str]:
        """The names of the sheets and of the settings that have values."""
        return {*self._unread, *(self._key(line) for line in self._lines if line.cell(self._value_at) is not None)}

    def read_kind(self) -> None:
        """Read the settings that say how to read the rest."""
        columns: dict[Keys, Column] = {("kind",): _TEXT, ("format",): NUMBERS}
        self._read_settings([line for line in self._lines if (self._key(line),) in columns], columns)
        self._lines = [line for line in self._lines if (self._key(line),) not in columns]

    def read(self, fields: Mapping[str, FieldInfo], extra_columns: Callable[[str], list[str]]) -> None:
        """Read the other settings, and each sheet that is named after one of these fields."""
        self._read_settings(self._lines, {slot.keys: slot.column for slot in slots(fields)})
        self._reading.note(SETTINGS, self._origin)
        lists = [slot for slot in slots(fields) if slot.items is not None]
        for slot in lists:
            with self._reading.keeping_faults(self._reading.data, slot.keys):
                self._read_sheet(slot, extra_columns(slot.keys[-1]))
        expected = [sheet_name(slot) for slot in lists]
        expected += [sheet_name(slot, inner) for slot in lists for inner in inner_lists(slot)]
        for name in self._unread.keys() - set(map(heading, expected)):
            hint = unknown("sheet", self._unread[name], expected).partition("; did")[2]
            warn(
                f"the sheet {shorten(self._unread[name])!r} is ignored{hint and '; did' + hint}",
                source=str(self._book.path),
            )

    def _key(self, line: Line) -> str:
        return heading(line.cell(self._at))

    def _read_settings(self, lines: list[Line], columns: Mapping[Keys, Column]) -> None:
        origin = self._origin
        at = self._value_at
        given = [line for line in lines if line.cell(at) is not None]
        warn_of_hidden_rows(given, origin)
        everything = ColumnReader(origin, "value", Column(number=True, date=True), at, self._grid.day_zero)
        settle_conventions([everything], given, self._grid, None)
        for line in lines:
            name = read_words(line.cell(self._at) or "")
            found = _setting(name, columns)
            if found is None:
                if line.cell(at) is not None:  # a row without a value may be a heading of the user's own
                    reason = unknown("setting", name, [".".join(keys) for keys in columns])
                    origin.faults.append(InputError(reason, origin.place(line.number), origin.source))
                continue
            keys, column = found
            place = origin.place(line.number, ".".join(keys))
            optional = dataclasses.replace(column, required=False, default=0 if column.required else column.default)
            reader = ColumnReader(
                origin, ".".join(keys), optional, at, self._grid.day_zero, everything.decimal, everything.order
            )
            value = reader.read(line)
            reader.finish()
            if value is not None or column.takes_one_value:
                self._reading.tables[keys] = Origin(origin.source, origin.path, prefix=place)
            if value is not None:
                origin.used.append(".".join(keys))
                if not put(self._reading.data, keys, value):
                    origin.faults.append(InputError("is given twice", place, origin.source))

    def _sheet(self, key: str) -> Grid:
        name = self._unread.pop(key)
        if key in self._twins:
            reason = f"has both the sheets {name!r} and {self._twins[key]!r}; delete or rename one"
            raise InputError(reason, source=str(self._book.path))
        return self._book.grid(name)

    def _take(self, name: str) -> Grid | None:
        """The sheet of this name, unless there is none or it is blank."""
        if heading(name) not in self._unread:
            return None
        grid = self._sheet(heading(name))
        lines = iter(grid.lines)
        first = next(lines, None)
        return None if first is None else grid._replace(lines=itertools.chain([first], lines))

    def _read_sheet(self, slot: Slot, extra: list[str]) -> None:
        if (grid := self._take(sheet_name(slot))) is None:
            return
        if slot.row_type is None:
            self._enter(slot, read_values(grid, slot.items, slot.keys[-1]))
            return
        inner = [(item, found) for item in inner_lists(slot) if (found := self._take(sheet_name(slot, item)))]
        columns = columns_of(slot.row_type, extra)
        for item, _ in inner:
            columns[item.keys[0]] = dataclasses.replace(columns[item.keys[0]], required=False)
        table = _read_rows(grid, columns)
        self._enter(slot, table)
        for item, found in inner:
            self._read_inner_sheet(slot, table.rows, item, found)
        table.absent = [key for key in table.absent if not any(key in row for row in table.rows)]

    def _enter(self, slot: Slot, table: SourceTable[Row] | SourceTable[object]) -> None:
        """Make a sheet the value of its field. With nothing under its header, it is as if it were not there."""
        table.path = self._book.path
        if table.rows:
            self._reading.note(slot.name, table)
            if not put(self._reading.data, slot.keys, table.rows):
                raise InputError(f"has rows, but the sheet {SETTINGS} also gives {slot.name}", source=table.source)
        if table.rows or slot.keys not in self._reading.tables:
            self._reading.tables[slot.keys] = table

    def _read_inner_sheet(self, outer: Slot, rows: list[Row], inner: Slot, grid: Grid) -> None:
        """Share a sheet's rows out among the outer table's, by the names in its first column."""
        table = _read_rows(grid, inner_columns(outer, inner))
        table.path = self._book.path
        key = name_column(outer.row_type) if outer.row_type else None
        indices: dict[object, list[int]] = {}
        for index, row in enumerate(rows):
            indices.setdefault(row.get(key or ""), []).append(index)
        shares: dict[object, SourceTable[object]] = {}
        for row, number in zip(table.rows, table.numbers, strict=True):
            share = shares.setdefault(row.pop(outer.name), SourceTable(table.source, table.path))
            share.rows.append(row if inner.row_type else row[inner.keys[-1]])
            share.numbers.append(number)
        for owner, share in shares.items():
            found = indices.get(owner, [])
            if owner is UNREAD:
                continue
            if not found:
                reason = unknown(key or "name", owner, map(str, indices))
            elif len(found) > 1:
                reason = f"several rows of {outer.name} are called {shorten(str(owner))!r}"
            elif not put(rows[found[0]], inner.keys, share.rows):
                reason = f"{shorten(str(owner))!r} has its {inner.name} in the sheet {sheet_name(outer)} too"
            else:
                place: Place = (*outer.keys, found[0], *inner.keys)
                self._reading.tables[place] = share
                continue
            table.faults.append(share.blame(reason, (0, outer.name)))
        if table.rows:
            self._reading.note(sheet_name(outer, inner), table)


def _read_rows(grid: Grid, columns: Mapping[str, Column]) -> SourceTable[Row]:
    return read_rows(find_header([grid], columns, "", grid.source), columns)


def _settings(grid: Grid) -> tuple[list[Line], int, int]:
    """The lines under any titles and header, and the positions of their names and their values."""
    lines = [line for line in grid.lines if line.cells]
    for index, line in enumerate(lines):
        names = [heading(cell) for cell in line.cells]
        if "setting" in names and "value" in names:
            return lines[index + 1 :], names.index("setting"), names.index("value")
        if "kind" in names:  # with no header, each value stands next to its name
            return lines, names.index("kind"), names.index("kind") + 1
    raise InputError("needs the columns setting and value, with a row for the kind", source=grid.source)


def _setting(name: str, columns: Mapping[Keys, Column]) -> tuple[Keys, Column] | None:
    """The field that a row names. A name such as ``limits.weight`` is one key of a field with named values."""
    parts = name.split(".")
    keys = tuple(map(heading, parts))
    if keys in columns:
        return keys, columns[keys]
    for length in range(1, min(len(keys), max(map(len, columns)) + 1)):
        if (column := columns.get(keys[:length])) and column.values:
            return (*keys[:length], ".".join(parts[length:]).strip()), column.values
    return None
