"""From the raw cells of a column to its values, with a word on each cell that may not mean what it is read as."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from types import NoneType
from typing import cast

from optmaint.core.errors import MOST_FAULTS, InputError, shorten, together
from optmaint.io.cells import are_plain_numbers, currency_in, is_dash, is_error, read_words
from optmaint.io.columns import Column
from optmaint.io.dates import CENTURY_BEGINS, has_short_year, read_serial
from optmaint.io.lines import NO_MARK, Line, Mark
from optmaint.io.sources import UNREAD, Origin

_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,18}(\.[0-9]+)?")
_ROUNDED_ID = re.compile(r"[0-9][.,][0-9]+[Ee]\+[0-9]{2}")
_SPACED_DIGITS = re.compile(r"[0-9] [0-9]")
_MIXED_COMMAS = re.compile(r"\w+ ?\((?=[^;]*[0-9],[0-9])(?=[^;]*, )[^;]*\)")


@dataclass
class ColumnReader:
    """Reads the cells at one position of a table's lines."""

    origin: Origin
    name: str
    column: Column
    at: int
    day_zero: datetime.date
    decimal: str | None = None
    order: str | None = None
    in_percent: bool = False
    """The header says that the numbers are per cent."""
    as_shown: bool = False
    """Ids are taken as the workbook displays them, so that 1.10 is not 1.1."""
    _doubts: dict[str, tuple[str, list[int]]] = field(default_factory=dict)

    def read(self, line: Line) -> object:
        """The value in a line: None if there is none, and `UNREAD` if it has a fault."""
        cell = line.cell(self.at)
        mark = line.marks.get(self.at, NO_MARK)
        if mark is NO_MARK and self._takes_numbers_as_they_are:  # most cells end here
            if type(cell) in (int, float):
                return cell
            if (
                isinstance(cell, str)
                and (plain := _PLAIN_NUMBER.fullmatch(cell))
                and (self.decimal == "." or not plain[1])
            ):
                return float(cell) if plain[1] else int(cell)
        try:
            if cell is None and self.column.required:
                raise InputError("is empty, but a value is required")
            return None if cell is None else self._value(cell, mark, line.number)
        except InputError as error:
            self.origin.faults.append(
                InputError(error.reason, self.origin.place(line.number, self.name), self.origin.source)
            )
            if len(self.origin.faults) >= MOST_FAULTS:
                raise together(self.origin.faults) from None
            return UNREAD

    def read_at_once(self, cells: Sequence[object]) -> list[object] | None:
        """The values of a column without marks; None if `read` might have anything to say of one of its cells."""
        types = set(map(type, cells))
        if types <= {int, float, NoneType} and self._takes_numbers_as_they_are:
            return None if NoneType in types and self.column.required else list(cells)
        if not types <= {str, NoneType} or (NoneType in types and self.column.required):
            return None
        texts = cast(Sequence[str | None], cells)
        if self._takes_numbers_as_they_are and self.decimal and are_plain_numbers(texts, self.decimal):
            if self.decimal == ",":
                texts = [text and text.replace(",", ".") for text in texts]
            return [None if text is None else float(text) if "." in text else int(text) for text in texts]
        return self._read_each_text_once(texts)

    @property
    def _takes_numbers_as_they_are(self) -> bool:
        return self.column.number and not self.in_percent

    def _read_each_text_once(self, texts: Sequence[str | None]) -> list[object] | None:
        """Dates and groups repeat. A reader with an account of its own tries them, and must find nothing to note."""
        if self.column.items or self.column.mapping:  # rows must not share a list
            return None
        account = Origin(self.origin.source)
        trial = replace(self, origin=account, _doubts={})
        values: dict[str | None, object] = dict.fromkeys(texts)
        for text in filter(None, values):
            try:
                values[text] = trial._value(text, NO_MARK, 0)
            except InputError:
                return None
            if trial._doubts or account.currencies or account.assumptions:
                return None
        return list(map(values.__getitem__, texts))

    def finish(self) -> None:
        """Raise one warning for each sort of doubt."""
        for reason, numbers in self._doubts.values():
            self.origin.doubt(reason, numbers, self.name)

    def _doubt(self, sort: str, reason: str, number: int) -> None:
        self._doubts.setdefault(sort, (reason, []))[1].append(number)

    def _value(self, cell: object, mark: Mark, number: int) -> object:
        column = self.column
        if mark.fault:
            raise InputError(mark.fault)
        if is_error(cell) and not mark.is_literal:
            raise InputError(f"holds the spreadsheet error {cell}; mend the formula that gave it")
        if mark.doubt:
            self._doubt("merged" if mark.merged is not None else mark.doubt, mark.doubt, number)
        if column.date and not column.number and (date := read_serial(cell, self.day_zero)):
            self._doubt("serial", f"{cell} is read as a spreadsheet's number for the date {date}", number)
            return date
        if column.number and not column.any_text and is_dash(cell):
            return self._dash(str(cell), number)
        if column.any_text and not column.number:
            cell = self._name(cell, mark, number)
        value = column.read(cell, self.decimal, self.order)
        if type(value) in (int, float):
            return self._number(value, cell, mark, number)
        if isinstance(value, datetime.date) and has_short_year(cell):
            century = f"years of two digits count from {CENTURY_BEGINS}"
            self._doubt("century", f"{cell!r} is read as {value}, since {century}", number)
        elif column.number and isinstance(value, str) and _MIXED_COMMAS.fullmatch(value):
            advice = "for decimal commas, put semicolons between the numbers"
            self._doubt("commas", f"each comma in {shorten(value)!r} parts two numbers; {advice}", number)
        return value

    def _dash(self, text: str, number: int) -> int:
        """Accounting formats show 0 as a dash, but people also write one for "none"."""
        if not (self.column.required or self.column.default == 0 or currency_in(text)):
            raise InputError(f"{text!r} could be 0 or no value; write 0, or leave the cell empty")
        if self.column.required:
            self._doubt("dash", f"{text!r} is read as 0", number)
        else:
            self.origin.assume(f"a dash under {self.name} is 0")
        return 0

    def _name(self, cell: object, mark: Mark, number: int) -> object:
        if mark.shown and self.as_shown:
            return mark.shown
        if mark.shown:
            self._doubt(
                "shown", f"shows {mark.shown}, but is the number {cell}; to keep the 0, enter it as text", number
            )
        elif isinstance(cell, str | float) and _ROUNDED_ID.fullmatch(str(cell)):
            self._doubt("rounded", f"{cell} looks like a long id that a spreadsheet has rounded", number)
        elif isinstance(cell, str) and self.decimal == "," and self.column.decimal_commas:
            rewritten = self.column.decimal_commas.rewrite(cell)
            if rewritten != cell:
                reason = f"{shorten(cell)!r} is read as {shorten(rewritten)!r}, since the table has decimal commas"
                self._doubt("commas", reason, number)
            return rewritten
        return cell

    def _number(self, value: object, cell: object, mark: Mark, number: int) -> object:
        text = cell if isinstance(cell, str) else ""
        if currency := mark.currency or currency_in(text):
            self.origin.currencies.setdefault(currency, self.origin.place(number, self.name))
        if self.column.items and _SPACED_DIGITS.search(text):
            self._doubt(
                "spaces", f"{shorten(text)!r} is read as one number; for a list, part them with semicolons", number
            )
        if self.in_percent and isinstance(value, int | float) and not (mark.is_percent or text.endswith("%")):
            self._doubt("percent", f"{value:g} is read as {value:g}%, as the header says", number)
            return value / 100
        return value


def ids_need_their_zeros(lines: Sequence[Line], at: int) -> bool:
    """Whether a column has numbers that are equal, but are displayed differently, as 1.1 and 1.10 are."""
    shown: dict[object, set[str]] = {}
    for line in lines:
        if isinstance(cell := line.cell(at), float):
            shown.setdefault(cell, set()).add(line.marks.get(at, NO_MARK).shown or read_words(cell))
    return any(len(spellings) > 1 for spellings in shown.values())
