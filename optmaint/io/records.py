"""`fit`: field records from a file, a DataFrame or a list of rows."""

import contextlib
import datetime
import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from optmaint.core.doubts import collecting, warn
from optmaint.core.errors import InputError, shorten
from optmaint.core.fields import Data, Name, Number
from optmaint.core.frames import frame_columns, is_frame
from optmaint.fitting.lifetimes.lives import Life
from optmaint.fitting.questions import COLUMNS, REPAIR_LOG, STATE_LOG, Questions, answer, rows_of, table_shape
from optmaint.fitting.repairs.log import Record
from optmaint.fitting.result import Fit
from optmaint.io.cells import read_words
from optmaint.io.columns import Column
from optmaint.io.dates import date_orders, read_date
from optmaint.io.headers import heading
from optmaint.io.sheets import TableFile
from optmaint.io.sources import Origin
from optmaint.io.tables import read_columns

_Cells = np.ndarray | list[object]

_CLOCK = re.compile(r"[T ]([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}(?:\.[0-9]+)?))?(?: ?([AP])M)?$")


class _AnyRecord(Life):
    """The columns of all four sorts of table."""

    date: datetime.date | None = None
    age: Number | None = None
    state: Name | None = None
    start: Number | str | None = None  # as text, since a date's cell would lose its time of day
    duration: Number | None = None


class _Table(NamedTuple):
    columns: dict[str, _Cells]
    file: Origin | None = None
    options: TableFile | None = None

    def blame(self, error: InputError) -> InputError:
        """An error whose place begins with this table's name, pointing at the file's own row."""
        return self.file.blame(error.reason, error.place[1:]) if self.file else error


def fit(
    records: object,
    *,
    family: str | None = None,
    group: str | None = None,
    as_of: datetime.date | str | None = None,
    observed_from: datetime.date | str | None = None,
    ahead: float | None = None,
    next: int | None = None,
    miss_cost: float | None = None,
    assets: object = None,
    shape_prior: str | None = None,
    watch: float | None = None,
    ratio: float | None = None,
    threshold: float | None = None,
    seed: int = 0,
) -> Fit:
    """Fit a model to field records. Their columns say which: lifetimes, the power law of repairs, or states.

    Args:
        records: The path of a CSV or XLSX file, ``{"file": ..., "dates": ...}`` as in a problem file, a DataFrame, or a
            list of rows. Dates become years.
        family: ``exponential``, ``weibull``, ``gamma``, ``lognormal``, ``gompertz`` or ``wearout``; by default all six.
        group: Use only the rows of this group.
        as_of: For a register: the day up to which it is complete.
        observed_from: For a register: the day since when failures were written down; by default, always.
        ahead: Forecast the failures among the units in service within this time.
        next: Give limits for the ages of so many next failures of an exponential life test.
        miss_cost: Make those the least-risk limits, where missing by a unit of time costs so many units of width.
        assets: For a repair log: a table of when each asset was installed and observed, given like `records`.
        shape_prior: For a repair log: what was known of the shape, as ``gamma(shape, scale)``.
        watch: For a repair log: the usual mean gap between failures, to raise an alarm when the rate changes.
        ratio: The factor on the rate that the watch is for; by default 2.
        threshold: The least mean number of gaps to a false alarm; by default 100.
        seed: The same seed gives the same forecast limits and p-value of a change.
    """
    with collecting() as heard:
        table = _read(records, _AnyRecord, "records")
        asset_table = _Table({}) if assets is None else _read(assets, Record, "assets")
    options = {
        "family": family,
        "group": group,
        "as_of": as_of,
        "observed_from": observed_from,
        "ahead": ahead,
        "next": next,
        "miss_cost": miss_cost,
        "assets": None if assets is None else rows_of(asset_table.columns),
        "shape_prior": shape_prior,
        "watch": watch,
        "ratio": ratio,
        "threshold": threshold,
        "seed": seed,
    }
    asked = Questions._parse({name: value for name, value in options.items() if value is not None})
    shape = None
    try:
        shape = table_shape(list(table.columns))
        with collecting() as ignored:
            columns = _columns_of(table, shape)
        found = answer(shape, columns, asked, _as_written(table.options))
    except InputError as error:
        # A repair log's two tables are named as in a problem file.
        owners = {"repairs": table, "records": asset_table if asked.assets and shape == REPAIR_LOG else table}
        owner = owners.get(str(error.place[0])) if error.place else None
        raise (owner.blame(error) if owner else error) from None
    return replace(found, warnings=[*found.warnings, *heard, *ignored])


def _read(given: object, row_type: type[Data], name: str) -> _Table:
    """The filled columns of a table, with typed cells."""
    if isinstance(given, str | os.PathLike):
        given = {"file": os.fspath(given)}
    if isinstance(given, Mapping):
        options = TableFile._parse(given, (name,))
        file, columns = read_columns(Path(options.file), row_type, name, options)
        return _Table(dict(columns), file, options)
    if is_frame(given):
        return _Table(_typed(frame_columns(given), row_type, name))
    rows = list(given) if isinstance(given, Iterable) else None
    if rows is None or not all(isinstance(row, Mapping) for row in rows):
        raise InputError("must be a path, a DataFrame or a list of rows such as {'time': 12.5}", (name,))
    return _Table(_typed(_transposed(rows), row_type, name))


def _transposed(rows: Sequence[Mapping[str, object]]) -> dict[str, _Cells]:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name) for row in rows] for name in names}


def _typed(columns: dict[str, _Cells], row_type: type[Data], table: str) -> dict[str, _Cells]:
    """Columns from Python, read as a file's would be. Numbers stay an array, which keeps a long table quick."""
    typed: dict[str, _Cells] = {}
    for header, cells in columns.items():
        name = heading(header)
        if name not in row_type.model_fields:
            warn(f"the column {shorten(str(header))!r} is ignored", (table,))
            continue
        if name in typed:
            raise InputError(f"the column {name} appears twice", (table,))
        column = Column.of(row_type.model_fields[name].annotation)
        if isinstance(cells, np.ndarray) and (column.number or column.truth):
            if not np.isnan(cells).all():
                typed[name] = cells
            continue
        order = _order_of(cells) if column.date else None
        values = []
        for index, cell in enumerate(cells):
            cell = cell.item() if isinstance(cell, np.generic) else cell
            is_empty = cell is None or cell != cell or cell == ""  # NaN alone differs from itself
            try:
                values.append(None if is_empty else column.read(cell, ".", order))
            except InputError as error:
                raise InputError(error.reason, (table, index, name)) from None
        if any(value is not None for value in values):
            typed[name] = values
    return typed


def _columns_of(table: _Table, shape: str) -> dict[str, _Cells]:
    """The columns that this sort of table uses."""
    for name in table.columns:
        if name not in COLUMNS[shape]:
            source = table.file.source if table.file else "records"
            warn(f"the column {name!r} is ignored in a {shape}", source=source)
    columns = {name: cells for name, cells in table.columns.items() if name in COLUMNS[shape]}
    if shape == STATE_LOG and "start" in columns:
        order = (table.options and table.options.dates) or _order_of(columns["start"])
        columns["start"] = [_moment(cell, order, index) for index, cell in enumerate(columns["start"])]
    return columns


def _order_of(cells: _Cells) -> str | None:
    """The order of day and month, if the cells agree on one."""
    orders = date_orders(cells)
    return orders.pop() if len(orders) == 1 else None


def _moment(cell: object, order: str | None, index: int) -> object:
    """A stay's start. Text is a date, with a time of day if it has one."""
    if not isinstance(cell, str):
        return cell
    with contextlib.suppress(ValueError):
        return datetime.datetime.fromisoformat(cell)
    place = ("records", index, "start")
    try:
        date = read_date(cell, order)
    except InputError as error:
        raise InputError(error.reason, place) from None
    clock = _CLOCK.search(cell)
    if date is None or (clock is None and ":" in cell):
        raise InputError(f"must be a number, or a date such as 2027-04-03 14:30 (got {shorten(cell)!r})", place)
    midnight = datetime.datetime.combine(date, datetime.time())
    if clock is None:
        return midnight
    hours = int(clock[1]) % 12 + 12 * (clock[4] == "P") if clock[4] else int(clock[1])
    return midnight + datetime.timedelta(hours=hours, minutes=int(clock[2]), seconds=float(clock[3] or 0))


def _as_written(options: TableFile | None) -> str | None:
    """A table's file as a problem file names it."""
    if options is None:
        return None
    given = {key: json.dumps(read_words(value), ensure_ascii=False) for key, value in options if value}
    return given["file"] if len(given) == 1 else f"{{ {', '.join(f'{key} = {text}' for key, text in given.items())} }}"
