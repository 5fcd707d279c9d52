"""Problem files: one workbook; or TOML or JSON with a ``kind``, whose tables are inline or in files beside them."""

import dataclasses
import math
import os
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from pydantic.fields import FieldInfo
from pydantic.json_schema import JsonSchemaValue

from optmaint.core.annotations import alternatives, item_type, keyed_fields
from optmaint.core.documents import Attachment, read_attachments, read_document
from optmaint.core.doubts import collecting
from optmaint.core.errors import InputError, InputWarning, Place, listing, together
from optmaint.core.fields import data_class
from optmaint.core.problem import Problem
from optmaint.core.result import require_format
from optmaint.io.columns import TABLE_SUFFIXES, columns_of
from optmaint.io.examples import resolve
from optmaint.io.headers import find_header
from optmaint.io.lists import list_grid, read_values
from optmaint.io.or_library import read_knapsack_file
from optmaint.io.pandas_ids import columns_with_points, drop_points
from optmaint.io.problem_books import ProblemBook
from optmaint.io.psplib_files import PSPLIB_SUFFIXES, read_psplib
from optmaint.io.readings import Reading
from optmaint.io.schedules import is_schedule, read_schedule, with_imported_activities
from optmaint.io.sheets import TableFile, grids, is_workbook
from optmaint.io.sources import Origin, Row, SourceTable, locate, warn_of_mixed_currencies
from optmaint.io.tables import read_rows
from optmaint.io.workbooks import Workbook
from optmaint.models import is_kind, kinds, problem_class

FORMAT = 1
"""The version of the problem file's layout."""


def _read_xml(path: Path) -> Row:
    """A scheduler's file, or else a fault tree."""
    return read_schedule(path) if is_schedule(path) else {"kind": "system", "fault_tree": path.name}


_OUTSIDE_FORMATS: dict[str, Callable[[Path], Row]] = {
    **dict.fromkeys(PSPLIB_SUFFIXES, read_psplib),
    **dict.fromkeys((".xer", ".mpp"), read_schedule),
    **dict.fromkeys((".txt", ".dat"), read_knapsack_file),
    ".xml": _read_xml,
}
"""By file ending, readers that turn another program's file into the keys and values of a problem file."""

_NOT_PROBLEMS = {
    **dict.fromkeys((".csv", ".tsv"), 'is one table, and no whole problem; name it in a problem file with a "kind"'),
    **dict.fromkeys(
        (".xls", ".xlsb", ".ods", ".numbers"), "is a workbook in a format that is not read; save it as XLSX"
    ),
    **dict.fromkeys((".yaml", ".yml"), "is YAML, which is not read; a problem is TOML, JSON or an XLSX workbook"),
    **dict.fromkeys((".pdf", ".doc", ".docx", ".html"), "is a document; a problem is TOML, JSON or an XLSX workbook"),
}

_ExtraColumns = Callable[[str], list[str]]


@dataclasses.dataclass
class ProblemFile(Reading):
    """A problem file that has been read."""

    family: type[Problem] = dataclasses.field(init=False)

    @property
    def fields(self) -> Row:
        """The problem's own keys and values."""
        return {key: value for key, value in self.data.items() if key not in ("kind", "format")}

    def build(self) -> Problem:
        """Validate. An error has every fault, each with the file and row that it came from."""
        problem = self._validate()
        problem._keep_warnings(self.warnings, self._locate_doubt)
        paths = {Path(self.source), *(table.path for table in self.tables.values() if table.path)}
        vars(problem)["_source_files"] = tuple(sorted(path.absolute() for path in paths))
        return problem

    def settle_ids(self) -> None:
        """Read a name such as 10.0 as 10 if the problem is refused otherwise. It may also be a version's name."""
        if columns := columns_with_points(origin for _, origin in self.accounts):
            try:
                self._validate()
            except InputError:
                for table, key in columns:
                    drop_points(table, key)

    def _validate(self) -> Problem:
        faults = self.faults
        try:
            problem = self._parse()
        except InputError as error:
            found = [fault for fault in error.faults if not self.is_unread(fault.place)]
            raise locate(together([*faults, *found]), self.tables, self.source) from None
        if faults:
            raise locate(together(faults), self.tables, self.source)
        return problem

    def _parse(self) -> Problem:
        """Names stay as written, unless the problem is then refused and some accent is a separate character."""
        try:
            return self.family._parse(self.fields)
        except InputError:
            if (composed := _with_composed_accents(self.fields)) == self.fields:
                raise
        return self.family._parse(composed)

    def _locate_doubt(self, doubt: InputWarning) -> InputWarning:
        found = locate(InputError(doubt.reason, doubt.place), self.tables, self.source)
        return InputWarning(found.reason, found.place, found.source)


def _with_composed_accents(value: object) -> object:
    """The same data in Unicode's form NFC, in which letters that look the same are the same."""
    if isinstance(value, dict):
        return {_with_composed_accents(key): _with_composed_accents(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_composed_accents(item) for item in value]
    return unicodedata.normalize("NFC", value) if type(value) is str else value


def load(path: str | os.PathLike[str]) -> Problem:
    """Read a problem, and the tables that it names.

    Args:
        path: An XLSX workbook, or a TOML or JSON file. ``example:NAME`` is a bundled instance.
    """
    return read_problem_file(Path(path)).build()


def read_problem_file(path: Path, family: type[Problem] | None = None) -> ProblemFile:
    """Read a problem file and its tables. They are validated only if some cell cannot be read, to report all at once.

    Args:
        path: As for `load`.
        family: The problem's class, if it is known. Otherwise the file's ``kind`` says.
    """
    path = resolve(path)
    with collecting() as heard:
        file = ProblemFile({}, str(path), warnings=heard)
        try:
            _read(path, file, family)
        except InputError as error:
            raise locate(together([*file.faults, error]), file.tables, file.source) from None
        file.settle_ids()
        if file.faults:
            file.build()
        warn_of_mixed_currencies([origin for _, origin in file.accounts])
    return file


def _read(path: Path, file: ProblemFile, family: type[Problem] | None) -> None:
    book = ProblemBook(Workbook(path), file) if is_workbook(path) else None
    if book:
        book.read_kind()
    else:
        file.data = _read_keys(path)
    file.family = family or _family(file.data)
    fields = file.family._file_fields(book.keys if book else file.data)

    def extra_columns(table: str) -> list[str]:
        return file.family._extra_columns(file.data, table)

    if book:
        book.read(fields, extra_columns)
    if schedule := with_imported_activities(file.data, path.parent):
        file.tables["activities",] = SourceTable(str(schedule), schedule)
    _read_tables(fields, file.data, (), file, extra_columns)


def _read_keys(path: Path) -> Row:
    ending = path.suffix.lower().partition("#")[0]  # FILE#NAME chooses one of the problems in a collection
    if ending in _OUTSIDE_FORMATS:
        return _OUTSIDE_FORMATS[ending](path)
    try:
        data = read_document(path)
    except InputError:
        if ending in _NOT_PROBLEMS and path.is_file():
            raise InputError(_NOT_PROBLEMS[ending], source=str(path)) from None
        raise
    _refuse_nan(data, ())
    return data


def _refuse_nan(value: object, place: Place) -> None:
    """From Python, NaN in a row is an empty cell. In a file it is a calculation gone wrong."""
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            if isinstance(item, float) and math.isnan(item):
                raise InputError("must be a finite number (got nan)", (*place, key))
            if isinstance(item, dict | list):
                _refuse_nan(item, (*place, key))


def read_field(family: type[Problem], data: Mapping[str, object], key: str, given: object, folder: Path) -> object:
    """Another value for one of a problem's keys, with the tables that it names read in from a folder."""
    file = Reading({key: given}, str(folder / key))
    _read_tables(keyed_fields(family), file.data, (), file, lambda table: family._extra_columns(data, table))
    if file.faults:
        raise together(file.faults)
    return file.data[key]


def schema(kind: str) -> JsonSchemaValue:
    """The JSON Schema of a kind's problem files."""
    family = problem_class(kind)
    found = _schema_with_files(family.model_json_schema(), keyed_fields(family))
    required = found.get("required", [])
    if form := family._row_form:
        other = _schema_with_files(form.model_json_schema(), keyed_fields(form))
        for key, item in other["properties"].items():
            own = found["properties"].get(key)
            found["properties"][key] = {"anyOf": [own, item]} if own else item
        found["$defs"] = found.get("$defs", {}) | other.get("$defs", {})
        found["anyOf"] = [{"required": required}, {"required": other["required"]}]
        required = []
    version = {"type": "integer", "minimum": 1, "maximum": FORMAT}
    found["properties"] = {"kind": {"const": kind}, "format": version, **found["properties"]}
    found["required"] = ["kind", *required]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **found}


def _schema_with_files(found: JsonSchemaValue, fields: Mapping[str, FieldInfo]) -> JsonSchemaValue:
    """The schema in which a file may stand for any list."""
    named = {"anyOf": [{"type": "string"}, TableFile.model_json_schema()], "description": "A CSV or XLSX file."}
    for key, field in fields.items():
        if item_type(field.annotation) is not None:
            either = [found["properties"][key], named]
            found["properties"][key] = {"anyOf": either, "description": field.description or ""}
    return found


def _family(data: Row) -> type[Problem]:
    require_format(data.get("format", FORMAT), FORMAT)
    if "kind" not in data:
        raise InputError(f"is required; choose from {listing(kinds(), 30)}", ("kind",))
    kind = str(data["kind"])
    return problem_class(kind.lower() if is_kind(kind.lower()) else kind)  # a spreadsheet adds a capital unasked


def _read_tables(fields: Mapping[str, FieldInfo], data: Row, place: Place, file: Reading, extra: _ExtraColumns) -> None:
    """Replace each file name that stands for a list by the file's rows, at any depth."""
    for key, field in fields.items():
        given = data.get(key)
        if not isinstance(given, str | dict | list):
            continue
        here = (*place, key)
        items = item_type(field.annotation)
        if items is not None and _names_file(given, field.annotation):
            with file.keeping_faults(data, [key]):
                options = TableFile._parse({"file": given} if isinstance(given, str) else given, here)
                data[key] = _read_file(options, items, here, file, extra(key)).rows
        elif Sequence[Attachment] in alternatives(field.annotation):
            with file.keeping_faults(data, [key]):
                data[key] = _read_attached(given, here, file)
        elif isinstance(given, dict) and (part := data_class(field.annotation)):
            from optmaint.fitting import LifetimeRecords  # late, since most kinds fit nothing

            if issubclass(part, LifetimeRecords):
                _name_the_source(given)
            _read_tables(keyed_fields(part), given, here, file, extra)
        rows = data[key]
        if isinstance(rows, list) and (row_type := data_class(items)):
            inner = {name: one for name, one in keyed_fields(row_type).items() if _may_hold_a_list(one.annotation)}
            for index, row in enumerate(rows if inner else ()):
                if isinstance(row, dict):
                    _read_tables(inner, row, (*here, index), file, extra)


def _may_hold_a_list(annotation: object) -> bool:
    return item_type(annotation) is not None or data_class(annotation) is not None


def _name_the_source(fitted: Row) -> None:
    """A distribution that is fitted to a file's records remembers the file's name."""
    named = fitted.get("records")
    named = named.get("file") if isinstance(named, dict) else named
    if isinstance(named, str):
        fitted.setdefault("source", named)


def _read_file(
    options: TableFile, items: object, place: Place, file: Reading, extra: list[str]
) -> SourceTable[Row] | SourceTable[object]:
    name = str(place[-1])
    path = Path(file.source).parent / options.file.replace("\\", "/")
    table: SourceTable[Row] | SourceTable[object]
    if row_type := data_class(items):
        columns = columns_of(row_type, extra)
        table = read_rows(find_header(grids(path, options), columns, name, str(path)), columns, options)
    else:
        table = read_values(list_grid(path, name, options), items, name, options)
    table.path = path
    file.tables[place] = table
    file.note(".".join(str(part + 1 if isinstance(part, int) else part) for part in place), table)
    return table


def _read_attached(given: object, place: Place, file: Reading) -> list[Row]:
    """The files in another program's format that a field names, as plain data."""
    try:
        attachments = read_attachments(given, Path(file.source).parent)
    except InputError as error:
        raise error if error.source else InputError(error.reason, place) from None
    for index, attachment in enumerate(attachments):
        file.tables[*place, index] = Origin(attachment.path, Path(attachment.path))
    return [attachment.model_dump() for attachment in attachments]


def _names_file(given: object, annotation: object) -> bool:
    """Whether a value is the name of a table. Where a field also takes text, the name must end like a table's."""
    if not isinstance(given, str):
        return isinstance(given, dict) and "file" in given
    only_lists = all(item_type(option) is not None for option in alternatives(annotation))
    return only_lists or given.lower().endswith(TABLE_SUFFIXES)
