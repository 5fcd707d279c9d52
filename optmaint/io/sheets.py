"""CSV files and XLSX sheets as grids of raw cells."""

import csv
import functools
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal

from pydantic import field_validator

from optmaint.core.documents import BACKSLASHES, read_text
from optmaint.core.errors import InputError, shorten, unknown
from optmaint.core.fields import Data, Name
from optmaint.io.cells import unprotect
from optmaint.io.lines import Block, Grid, Line, require_few_cells, tidy_cells, tidy_text
from optmaint.io.workbooks import Workbook

_END = "\ue000end\ue000"  # a last line of our own, which an open quotation swallows
_ROWS_AT_ONCE = 500  # too few to set the garbage collector going


class TableFile(Data):
    """Where a table is, and how to settle what the file itself leaves open."""

    file: Name
    """A CSV or XLSX file, relative to the problem file."""
    sheet: Name | None = None
    """By default the only one, the one named after the table, or the one whose header fits."""
    encoding: Name | None = None
    """Of a CSV file that is not Unicode, such as ``cp1250``."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    dates: Literal["day-first", "month-first"] | None = None
    """How to read a date such as 03/04/2027."""

    @field_validator("file", mode="before")
    @classmethod
    def _has_no_escapes(cls, given: object) -> object:
        if isinstance(given, str) and re.search("[\b\t\n\f\r]", given.strip(" ")):
            raise InputError(f"{shorten(given)!r} is no path; {BACKSLASHES}")
        return given


def is_workbook(path: Path) -> bool:
    """Whether the path names an XLSX file."""
    return path.suffix.lower() in (".xlsx", ".xlsm")


def grids(path: Path, options: TableFile) -> list[Grid]:
    """The ways to read a file."""
    if path.suffix.lower() in (".xls", ".xlsb", ".ods", ".numbers"):
        raise InputError("this format is not read; save it as XLSX or CSV", source=str(path))
    if is_workbook(path):
        book = Workbook(path)
        names = [name for name in book.names if options.sheet in (None, name)]
        if not names:
            raise InputError(unknown("sheet", options.sheet, book.names), source=str(path))
        return [book.grid(name) for name in names]
    text = read_text(path, options.encoding)
    delimiters = ";\t,|"
    if declared := re.match(r'"?sep=(.)"?[^\n]*', text, re.IGNORECASE):
        delimiters = declared[1]
        text = text[declared.end() :]
    present = [delimiter for delimiter in delimiters if delimiter in text] or [delimiters[0] if declared else ","]
    return [_text_grid(text, delimiter, str(path)) for delimiter in present]


def _text_grid(text: str, delimiter: str, source: str) -> Grid:
    rows = enumerate(_split(text, delimiter, source), 1)
    lines = (Line(number, cells) for number, row in rows if (cells := tidy_cells(map(unprotect, row))))
    return Grid(source, lines, delimiter=delimiter, block_below=functools.partial(_block, text, delimiter, source))


def _split(text: str, delimiter: str, source: str) -> Iterator[list[str]]:
    """Every row, also an empty one."""
    require_few_cells(text.count(delimiter) + text.count("\n"), source)  # before any time or memory goes on them
    lines = itertools.chain(map(re.Match.group, re.finditer(r"[^\n]*\n", f"{text}\n")), [f"{_END}\n"])
    number = 0
    try:
        for number, row in enumerate(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1):
            if row and _END in row[-1]:
                if row == [_END]:
                    return
                raise InputError("a quotation mark is never closed", (number - 1,), source)
            yield row
    except InputError:
        raise
    except (csv.Error, ValueError) as error:
        raise InputError(f"not valid CSV: {error}", (number,), source) from None


def _block(text: str, delimiter: str, source: str, header: Line) -> Block | None:
    """The lines below a header, column by column. None if one is longer than the header, or most are far shorter."""
    width = len(header.cells)
    if width * text.count("\n") > 2 * len(text):  # or a few bytes could ask for any number of empty cells
        return None
    rows = itertools.islice(_split(text, delimiter, source), header.number, None)
    raw: list[list[str]] = [[] for _ in range(width)]
    while batch := list(itertools.islice(rows, _ROWS_AT_ONCE)):
        if max(map(len, batch)) > width and any(any(row[width:]) for row in batch):
            return None
        batch.append([""] * width)  # so that no column is missing
        for column, cells in zip(raw, itertools.zip_longest(*batch, fillvalue=""), strict=False):
            column += cells[:-1]
    columns = [_tidy_column(cells) for cells in raw]
    numbers = range(header.number + 1, header.number + 1 + len(columns[0]))
    is_filled = list(map(any, zip(*columns, strict=True)))
    return Block(
        list(itertools.compress(numbers, is_filled)), [list(itertools.compress(cells, is_filled)) for cells in columns]
    )


def _tidy_column(cells: list[str]) -> Sequence[str | None]:
    joined = "".join(cells)
    if joined.isascii() and "'" not in joined:
        return [cell.strip() or None for cell in cells]
    return [tidy_text(unprotect(cell)) for cell in cells]
