"""XLSX sheets as grids.

openpyxl's streaming reader gives values and formats. What it leaves out (merged ranges, hidden rows and columns, and
formulas without a result) is looked up in the sheet's XML. Where it would skip part of a damaged file without a word
(a missing sheet, a row out of order, a cell given twice), the file is refused.
"""

import contextlib
import functools
import io
import itertools
import re
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from optmaint.core.documents import read_bytes
from optmaint.core.doubts import warn
from optmaint.core.errors import InputError, Place, shorten
from optmaint.core.memory import is_out_of_memory
from optmaint.core.quiet import ignoring_warnings
from optmaint.io.cells import currency_in
from optmaint.io.lines import NO_MARK, Grid, Line, Mark, column_letters, require_few_cells, tidy_cells

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

MOST_UNPACKED_BYTES = 300_000_000
MOST_PART_BYTES = 30_000_000
"""For the styles and the list of sheets, which are held in memory whole."""
MOST_SHEETS = 1000
MOST_ROWS = 1_048_576
MOST_COLUMNS = 16_384

_HELD_WHOLE = re.compile(r"styles\.xml|workbook\.xml|\.rels$|Content_Types|docProps/|chartsheets/")
_PARSED = re.compile(rf"{_HELD_WHOLE.pattern}|worksheets/|sharedStrings")
_HEAD_BYTES = 4096
"""A sheet states its size within so many bytes, if it does."""
_NAMESPACE = rb"(?:\w{1,20}:)?"
_FORMULA_CELL = re.compile(
    rb"<%bc( [^<>]*+)?>\s*+<%bf\b[^<>]*+>(?:[^<]*+</%bf>)?\s*+(?:<%bv\b[^<>]*+>([^<]*+))?" % ((_NAMESPACE,) * 4)
)
_SHEET_ROOT = re.compile(rb"<%b(?:work|dialog|macro)sheet\b" % _NAMESPACE)
_RECALCULATES = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_ATTRIBUTE = re.compile(rb"""\s(\w++)=["']([^"']*+)""")
_TRUE = ("1", "true")
_RECALCULATE = "recalculate the workbook in a spreadsheet program, and save it"
_REPAIR = "open the workbook in a spreadsheet program, and save it again as XLSX"


class _Range(NamedTuple):
    """Merged cells. Rows and columns count from 1."""

    left: int
    top: int
    right: int
    bottom: int


class _Extras(NamedTuple):
    """What the streaming reader leaves out of a sheet."""

    merged: dict[int, list[_Range]]
    """By their top rows."""
    hidden_rows: set[int]
    hidden_columns: set[int]
    formulas: dict[int, dict[int, Mark]]
    """Those whose saved result cannot be trusted, by row and position."""


class Workbook:
    """An XLSX file that is within the limits."""

    def __init__(self, path: Path) -> None:
        import openpyxl

        self.path = path
        content = read_bytes(path)
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            reason = "has a password, or is in the old XLS format; save it as XLSX without a password"
            raise InputError(reason, source=str(path))
        with self._blaming_the_file(), ignoring_warnings(module="openpyxl"):  # about parts that we do not read
            self._archive = zipfile.ZipFile(io.BytesIO(content))
            self._require_limits()
            self._book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
            self._recalculates = bool(_RECALCULATES.search(self._part("workbook.xml")))
            self._has_strikes = b"strike" in self._part("styles.xml")
            self._sheets = {str(sheet.title): sheet for sheet in self._book.worksheets}
            self._require_every_sheet()

    @property
    def names(self) -> list[str]:
        """The sheets' names, in order."""
        return list(self._sheets)

    def grid(self, name: str) -> Grid:
        """A sheet, to be read from its top."""
        source = f"{self.path}, sheet {shorten(name)}"
        return Grid(source, self._lines(self._sheets[name], source), sheet=name, day_zero=self._book.epoch.date())

    @contextlib.contextmanager
    def _blaming_the_file(self, source: str | None = None, place: Place = ()) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # a damaged workbook can fail anywhere in the zip and XML readers
            if isinstance(error, InputError) or is_out_of_memory(error):
                raise
            cause = shorten(str(error).partition("\n")[0], 200)
            raise InputError(f"cannot be read as a workbook: {cause}", place, source or str(self.path)) from None

    def _part(self, ending: str) -> bytes:
        return next((self._archive.read(name) for name in self._archive.namelist() if name.endswith(ending)), b"")

    def _require_limits(self) -> None:
        """Refuse by sizes and counts, before any time goes on parsing."""
        members = self._archive.infolist()
        if sum(member.file_size for member in members) > MOST_UNPACKED_BYTES:
            raise ValueError(f"it unpacks to more than the limit of {MOST_UNPACKED_BYTES // 10**6} MB")
        for member in members:
            if _HELD_WHOLE.search(member.filename) and member.file_size > MOST_PART_BYTES:
                raise ValueError(f"its {member.filename} is larger than the limit of {MOST_PART_BYTES // 10**6} MB")
        if _count(self._part("workbook.xml"), b"sheet") > MOST_SHEETS:
            raise ValueError(f"it has more than the limit of {MOST_SHEETS:,} sheets")
        require_few_cells(_count(self._part("sharedStrings.xml"), b"si"), str(self.path))
        for member in filter(lambda member: _PARSED.search(member.filename), members):
            with self._archive.open(member) as part:
                head = part.read(_HEAD_BYTES)
                if b"<!DOCTYPE" in head.replace(b"\0", b""):  # whose entities would get round every count
                    raise ValueError(f"its {member.filename} declares a document type, which is not read")
                if "worksheets/" in member.filename and b"dimension" not in head:
                    # Then openpyxl parses the whole sheet as it opens the file.
                    require_few_cells(_count(head + part.read(), b"c"), str(self.path))

    def _require_every_sheet(self) -> None:
        """A very hidden sheet may be a macro's entry, which has no part of its own."""
        listed = sum(tag.get("state") != "veryHidden" for tag in _tags(self._part("workbook.xml"), b"sheet", b"sheet"))
        if (found := len(set(self._book.sheetnames))) < listed:
            raise ValueError(f"it lists {listed} sheets, of which {found} can be found; {_REPAIR}")

    def _rows(self, sheet: "ReadOnlyWorksheet", least_cells: int, source: str) -> "Iterator[Sequence[ReadOnlyCell]]":
        """Every row from the first, up to its last cell. The size that a sheet states is often wrong, and not used."""
        from openpyxl.worksheet._reader import WorkSheetParser

        book = self._book
        formats = {"date_formats": book._date_formats, "timedelta_formats": book._timedelta_formats}
        last = seen = 0
        with sheet._get_source() as xml:
            parsed = WorkSheetParser(xml, sheet._shared_strings, data_only=True, epoch=book.epoch, **formats).parse()
            while True:
                # The warnings are about extensions, and about dates that become error values.
                with self._blaming_the_file(source, (f"after row {last}",)), ignoring_warnings(module="openpyxl"):
                    number, cells = next(parsed, (None, ()))
                if number is None:
                    break
                columns = {cell["column"] for cell in cells}
                if number > MOST_ROWS:
                    raise InputError(f"has more than the limit of {MOST_ROWS:,} rows", source=source)
                if number <= last and not cells:  # it only sets a height or a style
                    continue
                if number <= last or len(columns) < len(cells):
                    raise InputError(f"is out of order, or has a cell twice; {_REPAIR}", (f"row {number}",), source)
                yield from itertools.repeat((), number - last - 1)
                yield sheet._get_row(cells, max_col=max(columns, default=None))
                last, seen = number, seen + len(cells)
        if seen < least_cells:
            raise InputError(f"has cells outside its rows; {_REPAIR}", source=source)

    def _lines(self, sheet: "ReadOnlyWorksheet", source: str) -> Iterator[Line]:
        with self._blaming_the_file(source):
            xml = _as_utf8(self._archive.read(sheet._worksheet_path))
            if not _SHEET_ROOT.search(xml):
                raise ValueError(f"its {sheet._worksheet_path} is no sheet; {_REPAIR}")
            extras = self._extras(xml, source)
            written = self._rows(sheet, xml.count(b"<c "), source)
            del xml  # which may be large, and would be kept for as long as the rows are read
            last_merged = max((item.bottom for items in extras.merged.values() for item in items), default=0)
            rows = itertools.zip_longest(written, range(min(last_merged, MOST_ROWS)), fillvalue=())
            covering: list[tuple[_Range, Mark]] = []
            count = 0
            for number, (row, _) in enumerate(rows, 1):
                line = self._line(number, row, extras)
                covering = [(area, mark) for area, mark in covering if area.bottom >= number]
                for area in extras.merged.get(number, ()):
                    if (value := line.cell(area.left - 1)) is not None:
                        covering.append((area, _covering_mark(area, value, line)))
                        count += (area.right - area.left + 1) * (area.bottom - area.top + 1) - 1
                count += len(row) or 1
                require_few_cells(count, source)
                if line.cells or covering:
                    yield _covered(line, covering) if covering else line

    def _line(self, number: int, row: "Sequence[ReadOnlyCell]", extras: _Extras) -> Line:
        values: list[object] = [None] * len(row)
        marks = {}
        for at, cell in enumerate(row):
            if cell.value is None:
                continue
            values[at], mark = _read_cell(cell)
            if at + 1 in extras.hidden_columns:
                mark = mark._replace(doubt="is in a hidden column, and is read all the same")
            elif self._has_strikes and cell.font.strike:
                mark = mark._replace(doubt="is struck through, and is read all the same")
            if mark is not NO_MARK:
                marks[at] = mark
        for at, mark in extras.formulas.get(number, {}).items():
            marks[at] = mark
            if at < len(values) and mark.fault:
                values[at] = "="
        cells = tidy_cells(values)
        for at, mark in marks.items():
            if mark.is_literal and at < len(cells) and cells[at] is not None:
                cells[at] = values[at]
        return Line(number, cells, marks, number in extras.hidden_rows)

    def _extras(self, xml: bytes, source: str) -> _Extras:
        from openpyxl.utils.cell import range_boundaries

        require_few_cells(max(_count(xml, tag) for tag in (b"c", b"row", b"mergeCell")), source)
        extras = _Extras({}, set(), set(), self._doubtful_formulas(xml, source))
        for tag in _tags(xml, b"mergeCell", b"mergeCell"):
            area = _Range(*range_boundaries(tag["ref"]))
            if None not in area and area.left <= area.right and area.top <= area.bottom:
                extras.merged.setdefault(area.top, []).append(area)
        for number, tag in enumerate(_tags(xml, b"row", b"hidden="), 1):
            if tag.get("hidden") in _TRUE:
                extras.hidden_rows.add(int(tag.get("r", number)))
        last = 0
        for tag in _tags(xml, b"col", b"hidden="):
            if tag.get("hidden") in _TRUE:
                first = max(int(tag["min"]), last + 1)
                last = max(min(int(tag["max"]), MOST_COLUMNS), last)
                extras.hidden_columns.update(range(first, last + 1))
        return extras

    def _doubtful_formulas(self, xml: bytes, source: str) -> dict[int, dict[int, Mark]]:
        """Programs that cannot calculate save no result, or save 0 and ask for a recalculation at the next opening."""
        from openpyxl.utils.cell import coordinate_to_tuple

        found: dict[int, dict[int, Mark]] = {}
        for match in _FORMULA_CELL.finditer(xml) if _count(xml, b"f") else ():
            cell = _attributes(match[1] or b"")
            is_empty_text = match[2] is not None and cell.get("t") == "str"
            if not (match[2] or b"").strip() and not is_empty_text:
                mark = Mark(fault=f"is a formula with no saved value; {_RECALCULATE}")
            elif self._recalculates and match[2] == b"0":
                mark = Mark(doubt=f"is a formula whose saved value, 0, may never have been calculated; {_RECALCULATE}")
            else:
                continue
            if "r" in cell:
                row, column = coordinate_to_tuple(cell["r"])
                found.setdefault(row, {})[column - 1] = mark
            else:
                warn(f"a cell {mark.fault or mark.doubt}", source=source)
        return found


def _as_utf8(xml: bytes) -> bytes:
    """The format allows one other encoding, in which no pattern of bytes would be found."""
    return xml.decode("utf-16").encode() if xml.startswith((b"\xff\xfe", b"\xfe\xff")) else xml


def _count(xml: bytes, tag: bytes) -> int:
    """How many elements of a name there are, with or without a namespace."""
    openings = [before + tag + after for before in (b"<", b":") for after in (b" ", b">", b"/")]
    closings = xml.count(b":" + tag + b">") // 2  # with a namespace, a closing tag looks like an opening one
    return sum(map(xml.count, openings)) - closings


def _tags(xml: bytes, name: bytes, sign: bytes) -> Iterator[dict[str, str]]:
    """The attributes of each element of a name, unless the XML lacks the sign of what is sought."""
    if sign in xml:
        for match in re.finditer(rb"<%b%b(\s[^<>]*+)>" % (_NAMESPACE, name), xml):
            yield _attributes(match[1])


def _attributes(text: bytes) -> dict[str, str]:
    return {name.decode(): value.decode() for name, value in _ATTRIBUTE.findall(text)}


def _read_cell(cell: "ReadOnlyCell") -> tuple[object, Mark]:
    """A cell's value and mark. A whole number formatted with leading zeros, such as a part number, keeps them."""
    value = cell.value
    if not cell.has_style:
        return value, NO_MARK
    if isinstance(value, str):
        return value, Mark(is_literal=True) if cell.style_array.quotePrefix else NO_MARK
    code = cell.number_format or ""
    if type(value) is int and re.fullmatch("00+", code):
        return str(value).zfill(len(code)), NO_MARK
    if type(value) is float and re.fullmatch(r"0\.0{2,15}", code):
        shown = f"{value:.{len(code) - 2}f}"
        if not value.is_integer() and shown.endswith("0") and float(shown) == value:
            return value, Mark(shown=shown)
    return value, _format_mark(code)


@functools.lru_cache(maxsize=256)
def _format_mark(code: str) -> Mark:
    bracketed = re.search(r"\[\$([^\]-]*)", code)  # as in [$€-407]; [$-409] names a language and no currency
    currency = currency_in(bracketed[1] if bracketed else code)
    is_percent = "%" in re.sub(r'"[^"]*"|\\.', "", code)
    return Mark(currency=currency, is_percent=is_percent) if currency or is_percent else NO_MARK


def _covering_mark(area: _Range, value: object, top: Line) -> Mark:
    first = f"{column_letters(area.left)}{area.top}"
    own = top.marks.get(area.left - 1, NO_MARK)
    return own._replace(merged=value, doubt=f"is merged with {first}, and is given the whole of its value")


def _covered(line: Line, covering: list[tuple[_Range, Mark]]) -> Line:
    """A line in which the cells under merged ranges have nothing of their own."""
    marks = dict(line.marks)
    for area, mark in covering:
        first = area.left if line.number == area.top else area.left - 1
        marks |= dict.fromkeys(range(first, area.right), mark)
    cells = [None if marks.get(at, NO_MARK).merged is not None else cell for at, cell in enumerate(line.cells)]
    while cells and cells[-1] is None:
        cells.pop()
    return line._replace(cells=cells, marks=marks)
