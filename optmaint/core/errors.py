"""The errors that optmaint raises on purpose, and helpers for their wording."""

import difflib
import unicodedata
from collections.abc import Iterable, Sequence

Place = tuple[str | int, ...]
"""A path into the input, such as ``("years", 3, "fleet")``. Rows count from 0 here and from 1 in messages."""

MOST_FAULTS = 1000
"""An error keeps so many faults. Past that, the cause is one that they share."""
_MOST_SHOWN = 20


class OptmaintError(Exception):
    """The base of every error that optmaint raises on purpose."""


class InputError(OptmaintError, ValueError):
    """A file, table, plan, model or argument that cannot be used.

    Attributes:
        reason: What is wrong.
        place: The path to the field at fault; empty if there is none.
        source: The file, if the input came from one.
        faults: Every fault that was found, each an `InputError`. The other attributes are those of the first.
    """

    def __init__(self, reason: str, place: Place = (), source: str | None = None) -> None:
        super().__init__(reason, place, source)
        self.reason = reason
        self.place = place
        self.source = source
        self._faults: list[InputError] = []

    @property
    def faults(self) -> "list[InputError]":
        """Every fault that was found."""
        return self._faults or [self]

    def __str__(self) -> str:
        lines = [_located(fault.reason, fault.place, fault.source) for fault in self.faults[:_MOST_SHOWN]]
        if (rest := len(self.faults) - _MOST_SHOWN) > 0:
            lines.append(f"and {'at least ' * (len(self.faults) == MOST_FAULTS)}{rest} more")
        return "\n".join(lines)


class SolverError(OptmaintError):
    """A solver is missing, or cannot take the model."""


class CallbackError(OptmaintError):
    """A callback raised an exception or returned no number.

    Attributes:
        point: The values that it was called with.
    """

    def __init__(self, message: str, point: Sequence[float] = ()) -> None:
        super().__init__(message)
        self.point = list(point)


class InputWarning(UserWarning):
    """Part of the input was ignored, or read under an assumption, or looks like a slip."""

    def __init__(self, reason: str = "", place: Place = (), source: str | None = None) -> None:
        super().__init__(_located(reason, place, source))
        self.reason = reason
        self.place = place
        self.source = source


def together(errors: Iterable[InputError]) -> InputError:
    """One error with all the faults of these, of which there must be some."""
    distinct = {str(fault): fault for error in errors for fault in error.faults}
    faults = list(distinct.values())[:MOST_FAULTS]
    if len(faults) == 1:
        return faults[0]
    combined = InputError(faults[0].reason, faults[0].place, faults[0].source)
    combined._faults = faults
    return combined


def _located(reason: str, place: Place, source: str | None) -> str:
    where = ", ".join(f"row {part + 1}" if isinstance(part, int) else shorten(part) for part in place)
    return ": ".join(part for part in (source, where, reason) if part)


def shorten(text: str, width: int = 60) -> str:
    """Cut the user's text to a length that suits a message."""
    return text if len(text) <= width else text[: width - 3] + "..."


def listing(names: Iterable[object], most: int = 12) -> str:
    """Join names with commas, and count those past the first few."""
    texts = [shorten(str(name)) for name in names]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def unknown(what: str, name: object, choices: Iterable[str]) -> str:
    """Say that a name is unknown, with the nearest choice or else the choices."""
    options, given = list(choices), shorten(str(name))
    letters = unicodedata.normalize("NFC", given)
    if not given.isascii() and any(it != given and unicodedata.normalize("NFC", it) == letters for it in options):
        return f"unknown {what} {given!r}; one looks the same, but its accents are encoded differently, so copy that"
    if near := difflib.get_close_matches(given, options, n=1):
        return f"unknown {what} {given!r}; did you mean {near[0]!r}?"
    return f"unknown {what} {given!r}" + (f"; choose from {listing(options, 16)}" if options else "")
