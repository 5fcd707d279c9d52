"""Validated input data: the base class, the kinds of field, and checks across rows."""

import functools
import inspect
import itertools
import re
from abc import abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, ClassVar, Self, TypeVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from optmaint.core import late
from optmaint.core.annotations import item_type, key_of, keyed_fields, subclass_in
from optmaint.core.docstrings import attribute_docstrings
from optmaint.core.doubts import collecting
from optmaint.core.errors import InputError, Place, shorten, together, unknown
from optmaint.core.frames import is_frame
from optmaint.core.records import tidy_row
from optmaint.core.signatures import signature_of, with_arguments, without_arguments
from optmaint.core.validation import input_error

LARGEST = 1e30
"""No input number may be larger in size, so that products of a few of them cannot overflow."""

_MOST_NAMED = 20
"""A check across rows stops at so many faults, since finding the nearest name for each takes time."""
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_PER_CENT = re.compile(r" *([+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)) *% *")


def _number(value: object) -> object:
    if isinstance(value, str) and (share := _PER_CENT.fullmatch(value)):
        return float(f"{share[1]}e-2")
    if isinstance(value, bool | np.bool_):
        raise ValueError("must be a number, not true or false")
    if isinstance(value, int | float) and abs(value) > LARGEST:
        raise ValueError(f"must be a finite number, at most {LARGEST:g} in size")
    return value


def _name(value: object) -> object:
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        return str(value)
    if isinstance(value, str) and _CONTROL_CHARACTER.search(value):
        raise ValueError("must not hold a control character")
    return value.strip() if isinstance(value, str) else value


_NUMBER = BeforeValidator(_number)

Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST), _NUMBER]
NonNegative = Annotated[float, Field(ge=0, le=LARGEST), _NUMBER]
Positive = Annotated[float, Field(gt=0, le=LARGEST), _NUMBER]
Probability = Annotated[float, Field(ge=0, le=1), _NUMBER]
OpenProbability = Annotated[float, Field(gt=0, lt=1), _NUMBER]
Integer = Annotated[int, Field(ge=-(10**12), le=10**12), _NUMBER]
Count = Annotated[int, Field(ge=0, le=10**12), _NUMBER]
PositiveCount = Annotated[int, Field(ge=1, le=10**12), _NUMBER]
Name = Annotated[str, Field(min_length=1, max_length=1000), BeforeValidator(_name)]

_Item = TypeVar("_Item")
Table = Annotated[list[_Item], Field(min_length=1)]
"""A list with at least one row. In a file, any list may be given as the path of a CSV or XLSX table."""


@dataclass(frozen=True)
class DecimalCommas:
    """Annotates text that has numbers in it, for tables whose decimal mark is a comma."""

    rewrite: Callable[[str], str]
    """Gives the text with decimal points."""


if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


class _RaisesInputError(ModelMetaclass):
    """Turns Pydantic's report into an `InputError` when data is built by calling its class."""

    if not TYPE_CHECKING:  # an editor would show these arguments in place of the fields

        def __call__(cls, *args: object, **fields: object) -> "Data":
            try:
                with collecting() as heard:
                    made = super().__call__(*args, **fields)
            except ValidationError as error:
                raise input_error(error, fields) from None
            made._keep_warnings(heard)
            return made

        @property
        def __signature__(cls) -> inspect.Signature:
            return signature_of(cls.__pydantic_fields__)

        @__signature__.setter
        def __signature__(cls, _: object) -> None:
            """Pydantic sets its own, but only at a class's first use, and with every validator spelt out."""


class Data(BaseModel, metaclass=_RaisesInputError):
    """Immutable, validated input: a problem, a row of one of its tables, or a group of settings.

    A validator that compares fields raises `InputError` with the place of the fault, relative to its own object.
    """

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        validate_by_name=True,  # a column such as `from` is the alias of a field `from_`
        serialize_by_alias=True,
        defer_build=True,
        json_schema_extra=without_arguments,
    )

    @classmethod
    def __pydantic_init_subclass__(cls, **options: object) -> None:
        for name, text in attribute_docstrings(cls).items():
            if (field := cls.__pydantic_fields__.get(name)) and field.description is None:
                field.description = text
        cls.__doc__ = with_arguments(cls.__doc__, cls.__pydantic_fields__)

    @model_validator(mode="before")
    @classmethod
    def _prepare(cls, given: object) -> object:
        """Refuse unknown keys, read DataFrames, and tidy the rows of tables."""
        if not isinstance(given, Mapping):
            return given
        if cls.model_config["extra"] == "forbid" and not _accepted_keys(cls).issuperset(given):
            raise _unknown_keys(cls, given)
        lists: dict[str, object] = {}
        for key, items in _list_items(cls).items():
            value = given.get(key)
            if is_frame(value):
                lists[key] = late.read_frame(value, items, key, cls._extra_columns(given, key))
            elif isinstance(value, list | tuple) and (row_type := data_class(items)):
                lists[key] = [tidy_row(row_type, row) for row in value]
        return {**given, **lists} if lists else given

    @classmethod
    def _extra_columns(cls, data: Mapping[str, object], table: str) -> list[str]:
        """The numeric columns of `table`, beyond its row's fields, that the rest of the raw `data` refers to."""
        return []

    @classmethod
    def _parse_rows(cls, given: object, name: str) -> list[Self]:
        """Validate a table of such rows, given as a DataFrame or row by row."""
        rows = late.read_frame(given, cls, name, part_of_plan=issubclass(cls, PlanRow)) if is_frame(given) else given
        if not isinstance(rows, Iterable) or isinstance(rows, str | Mapping):
            raise InputError("must be a list of rows", (name,))
        parsed = []
        faults = []
        for index, row in enumerate(rows):
            try:
                parsed.append(cls._parse(row, (name, index)))
            except InputError as error:
                faults.append(error)
        if faults:
            raise together(faults)
        return parsed

    @classmethod
    def _parse(cls, given: object, place: Place = ()) -> Self:
        """Validate plain data that stands at `place` in the input."""
        is_row = bool(place) and isinstance(place[-1], int)
        try:
            return cls.model_validate(tidy_row(cls, given) if is_row else given)
        except ValidationError as error:
            raise input_error(error, given, place) from None

    def _keep_warnings(self, heard: list[str]) -> None:
        """Called once the user has built this, with the warnings that reading its tables raised."""

    def replace(self, **changes: object) -> Self:
        """A validated copy with some fields changed."""
        given = {name: value for name, value in self if name in self.model_fields_set} | changes
        keys = {name: key_of(name, field) for name, field in self.__pydantic_fields__.items()}
        return self._parse({keys.get(name, name): value for name, value in given.items()})

    def model_copy(self, *, update: Mapping[str, object] | None = None, deep: bool = False) -> Self:
        """As Pydantic's, but validated, and without what was cached from the old values."""
        return super().model_copy(deep=deep).replace(**(update or {}))

    def __eq__(self, other: object) -> bool:
        """Equal fields, whatever either has cached."""
        return isinstance(other, Data) and type(other) is type(self) and self._values() == other._values()

    def __hash__(self) -> int:
        return hash(tuple(self._values().values()))

    def _values(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__pydantic_fields__} | (self.model_extra or {})


class PlanRow(Data):
    """A row of a plan table. Columns beyond the decisions are ignored."""

    model_config = ConfigDict(extra="ignore")


class RowForm(Data):
    """A second way to give some of a problem's fields, as tables that suit a spreadsheet.

    Its first field has a name that the problem lacks, and that key says that the input has this form.
    """

    replaces: ClassVar[tuple[str, ...]]
    """The problem's fields that it stands for."""

    @classmethod
    def is_in(cls, keys: Collection[str]) -> bool:
        """Whether input with these keys has this form."""
        return next(iter(cls.__pydantic_fields__)) in keys

    @classmethod
    @abstractmethod
    def of(cls, problem: Data) -> Self:
        """A problem in this form."""

    @abstractmethod
    def to_fields(self) -> dict[str, object]:
        """The values of the fields that it replaces."""


def data_class(annotation: object) -> type[Data] | None:
    """The `Data` class that the annotation allows, if any."""
    return subclass_in(annotation, Data)


@functools.cache
def _accepted_keys(owner: type[Data]) -> frozenset[str]:
    by_name = owner.model_config.get("populate_by_name") or owner.model_config.get("validate_by_name")
    return frozenset([*keyed_fields(owner), *(owner.__pydantic_fields__ if by_name else ())])


@functools.cache
def _list_items(owner: type[Data]) -> dict[str, object]:
    """For each field that takes a list, the type of its items."""
    found = {key: item_type(field.annotation) for key, field in keyed_fields(owner).items()}
    return {key: items for key, items in found.items() if items is not None}


def _unknown_keys(owner: type[Data], given: Mapping[str, object]) -> InputError:
    """An error for the keys that `owner` lacks, and for the faults in the fields that it has."""
    known = {key: value for key, value in given.items() if key in _accepted_keys(owner)}
    faults = [InputError(unknown("key", key, keyed_fields(owner))) for key in given if key not in known]
    try:
        owner.model_validate(known)
    except ValidationError as error:
        # A missing field, or a conflict between fields, may be no more than the misspelling again.
        if all(details["loc"] for details in error.errors()):
            faults += [fault for fault in input_error(error, known).faults if fault.place[0] in known]
    return together(faults)


def require_unique(rows: Iterable[object], table: str, *columns: str) -> None:
    """Refuse the rows that repeat an earlier row's values in these columns."""
    seen = set()
    faults: list[InputError] = []
    for index, row in enumerate(rows):
        key = tuple(getattr(row, column) for column in columns)
        if key in seen and len(faults) < _MOST_NAMED:
            shown = " with ".join(f"{name} {shorten(repr(value))}" for name, value in zip(columns, key, strict=True))
            faults.append(InputError(f"{shown} appears more than once", (table, index, columns[-1])))
        seen.add(key)
    if faults:
        raise together(faults)


def require_known(rows: Iterable[object], table: str, column: str, names: Collection[object]) -> None:
    """Refuse the rows whose value in `column` is not among `names`."""
    known = set(names)
    key = column.removesuffix("_")  # as a file spells the field `from_`
    faults = (
        InputError(unknown(key, value, map(str, names)), (table, index, key))
        for index, row in enumerate(rows)
        if (value := getattr(row, column)) not in known
    )
    if first := list(itertools.islice(faults, _MOST_NAMED)):
        raise together(first)


def one_row_each(rows: list[_Item], table: str, column: str, names: Collection[object]) -> list[_Item]:
    """The rows in the order of `names`. Each name must have exactly one row."""
    require_known(rows, table, column, names)
    require_unique(rows, table, column)
    by_name = {getattr(row, column): row for row in rows}
    for name in names:
        if name not in by_name:
            raise InputError(f"has no row for {column} {shorten(repr(name))}", (table,))
    return [by_name[name] for name in names]


def column(rows: Iterable[object], name: str) -> np.ndarray:
    """One numeric column of a table."""
    return np.array([getattr(row, name) for row in rows], dtype=float)
