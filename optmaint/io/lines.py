"""What CSV files, sheets and DataFrames have in common: numbered lines of raw cells."""

import datetime
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple, overload

from optmaint.core.errors import InputError

MOST_CELLS = 5_000_000

_PLAIN = str.maketrans({"\xa0": " ", "\u200b": None, "\ufeff": None})
_LETTERS = 26


class Mark(NamedTuple):
    """What a workbook knows about a cell besides its value."""

    shown: str | None = None
    """The number as it is displayed, if that has zeros at its end, as 1.10 does."""
    currency: str = ""
    is_percent: bool = False
    is_literal: bool = False
    """The cell is flagged as text, so it is taken letter for letter."""
    merged: object = None
    """The value of the merged range that covers this cell."""
    doubt: str = ""
    """A warning, in case the cell is used."""
    fault: str = ""
    """An error, in case the cell is used."""


NO_MARK = Mark()


class Line(NamedTuple):
    """A row that is not empty. An empty cell is None, and the last cell is not."""

    number: int
    """As in the file. The header of a DataFrame has 0."""
    cells: Sequence[object]
    marks: Mapping[int, Mark] = MappingProxyType({})
    is_hidden: bool = False

    def cell(self, at: int) -> object:
        """The value at a position, where a merged range counts for all of its cells."""
        own = self.cells[at] if at < len(self.cells) else None
        return self.marks[at].merged if own is None and at in self.marks else own

    @property
    def filled(self) -> list[object]:
        """The cells that hold something of their own."""
        return [cell for cell in self.cells if cell is not None]


class Block(Sequence[Line]):
    """Lines of text that are kept as columns, so that a long table needs no object for each line.

    None is hidden or has marks, and none is longer than the table's header.
    """

    def __init__(self, numbers: Sequence[int], columns: Sequence[Sequence[str | None]]) -> None:
        self.numbers = numbers
        self.columns = columns

    def __len__(self) -> int:
        return len(self.numbers)

    @overload
    def __getitem__(self, index: int) -> Line: ...

    @overload
    def __getitem__(self, index: slice) -> "Block": ...

    def __getitem__(self, index: int | slice) -> "Line | Block":
        if isinstance(index, slice):
            return Block(self.numbers[index], [column[index] for column in self.columns])
        return Line(self.numbers[index], _trimmed([column[index] for column in self.columns]))

    def __iter__(self) -> Iterator[Line]:
        return (Line(number, _trimmed(cells)) for number, *cells in zip(self.numbers, *self.columns, strict=True))


def cells_at(lines: Sequence[Line], at: int) -> Sequence[object]:
    """The value at one position of each line."""
    if isinstance(lines, Block) and at < len(lines.columns):
        return lines.columns[at]
    return [line.cell(at) for line in lines]


def have_marks(lines: Sequence[Line]) -> bool:
    """Whether a workbook knows more of some cell than its value."""
    return not isinstance(lines, Block) and any(line.marks for line in lines)


class Grid(NamedTuple):
    """One way to read a file: a sheet of a workbook, or text split at one delimiter."""

    source: str
    """The file, and the sheet if it has any, as messages name them."""
    lines: Iterable[Line]
    """They are read on demand, and only once."""
    sheet: str | None = None
    delimiter: str | None = None
    day_zero: datetime.date = datetime.date(1899, 12, 30)
    """What a date that is stored as a number counts from."""
    block_below: Callable[[Line], Block | None] | None = None
    """Gives all the lines below a header at once, unless they cannot form a `Block`."""


def tidy_cells(row: Iterable[object]) -> list[object]:
    """A row's cells without the spaces around text, and without the empty ones at its end."""
    return _trimmed([tidy_text(cell) if isinstance(cell, str) else cell for cell in row])


def tidy_text(cell: str) -> str | None:
    """Text without the spaces around it and without invisible characters; None if nothing is left."""
    return (cell if cell.isascii() else cell.translate(_PLAIN)).strip() or None


def _trimmed(cells: list[object]) -> list[object]:
    while cells and cells[-1] is None:
        cells.pop()
    return cells


def require_few_cells(count: int, source: str) -> None:
    """Refuse a table that is over the limit."""
    if count > MOST_CELLS:
        raise InputError(f"has more than the limit of {MOST_CELLS:,} cells", source=source)


def transposed(lines: Sequence[Line], source: str) -> list[Line]:
    """The columns as lines, numbered from 1 as well."""
    width = max(max(len(line.cells), max(line.marks, default=-1) + 1) for line in lines)
    require_few_cells(width * len(lines), source)
    columns = []
    for at in range(width):
        cells = [line.cells[at] if at < len(line.cells) else None for line in lines]
        marks = {index: line.marks[at] for index, line in enumerate(lines) if at in line.marks}
        marks |= {index: Mark(doubt="is in a hidden row") for index, line in enumerate(lines) if line.is_hidden}
        if cells := tidy_cells(cells):
            columns.append(Line(at + 1, cells, marks))
    return columns


def rejoined(lines: Iterable[Line]) -> list[Line]:
    """Lines that were split at commas, each as the one cell that it is."""
    return [line._replace(cells=[",".join(str(cell or "") for cell in line.cells)]) for line in lines]


def column_letters(number: int) -> str:
    """A column as spreadsheets name it: 1 is A, and 27 is AA."""
    rest, last = divmod(number - 1, _LETTERS)
    return (column_letters(rest) if rest else "") + chr(ord("A") + last)
