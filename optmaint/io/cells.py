"""Numbers and text as people type them into cells. What could be read in two ways is refused."""

import datetime
import functools
import re
from collections.abc import Sequence

from optmaint.core.errors import InputError

_SPACES = re.compile(r"(?<=[0-9])[ \u00a0\u202f\u2009'\u2019](?=[0-9]{3}(?![0-9]))")
_SIGNS = {"USD": "$", "US$": "$", "EUR": "€", "GBP": "£", "JPY": "¥", "CNY": "¥", "INR": "₹", "RUB": "₽", "KRW": "₩"}
_CODES = "USD|EUR|GBP|JPY|CNY|INR|RUB|KRW|CHF|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|BRL|MXN|ZAR|kr|zł|Kč"
_MONEY = re.compile(rf"(?:US|[RCA])?\$|[€£¥₹₽₩₫₺]|(?<![A-Z])(?:{_CODES})(?![A-Za-z])")
_CURRENCY = re.compile(rf"^([+-]?)(?:{_MONEY.pattern})\s*|\s?(?:{_MONEY.pattern})$")
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(([0-9]+|[1-9][0-9]{{0,2}}([{group}][0-9]{{3}})+|[1-9][0-9]?([{group}][0-9]{{2}})+[{group}][0-9]{{3}})"
        rf"([{mark}][0-9]*)?|[{mark}][0-9]+)"
    )
    for mark, group in ((".", ","), (",", "."))
}
_PLAIN = re.compile(r"[0-9]+\.([0-9]{1,2}|[0-9]{4,})")  # with three decimals, the point might divide thousands
_PLAIN_COLUMNS = {mark: re.compile(rf"(?:(?:-?[0-9]{{1,18}}+(?:[{mark}][0-9]++)?+)?+\n)*+") for mark in ".,"}
_EXPONENT = re.compile(r"[+-]?[0-9]+([.,][0-9]*)?[eE][+-]?[0-9]{1,3}")
_ERROR = re.compile(
    r"#(REF!|DIV/0!|N/A|VALUE!|NAME\?|NUM!|NULL!|SPILL!|CALC!|BEZUG!|WERT!|NV|ERROR!|#{3,})|Err:5[0-9]{2}"
)
_DASHES = ("-", "--", "\N{EN DASH}", "\N{EM DASH}", "\N{MINUS SIGN}")
_FORMULA = re.compile(r"'*[=+\-@\t\r]")

_ASCII = {0x2212: "-", 0x2013: "-"} | {0xFF01 + offset: chr(0x21 + offset) for offset in range(94)}  # full width
_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_TRUTHS |= {"1.0": True, "1,0": True, "0.0": False, "0,0": False}


@functools.lru_cache(maxsize=4096)
def number_readings(text: str) -> dict[str, float]:
    """What the text means under each decimal mark that can read it."""
    if _PLAIN.fullmatch(text):  # most cells of a long table
        return {".": float(text)}
    text = _SPACES.sub("", text.translate(_ASCII))
    text = _without_currency(text)
    if text.startswith("(") and text.endswith(")"):  # the accountant's minus
        text = "-" + _without_currency(text[1:-1])
    percent = text.endswith("%")
    text = text.removesuffix("%").rstrip()
    if _EXPONENT.fullmatch(text):
        value = float(text.replace(",", ".")) / (100 if percent else 1)
        return {mark: value for mark, other in ((".", ","), (",", ".")) if other not in text}
    return {
        mark: float(text.replace(other, "").replace(mark, ".") + ("e-2" if percent else ""))
        for mark, other in ((".", ","), (",", "."))
        if _SPELLINGS[mark].fullmatch(text)
    }


def _without_currency(text: str) -> str:
    return _CURRENCY.sub(lambda match: match[1] or "", text).strip()


def currency_in(text: str) -> str:
    """The currency that a cell, a unit or a number format names, as its sign if it has a common one."""
    match = None if text.isdigit() else _MONEY.search(text)
    return _SIGNS.get(match[0], match[0]) if match else ""


def is_number(cell: object) -> bool:
    """Whether a cell holds a number, under either decimal mark."""
    return type(cell) in (int, float) or (isinstance(cell, str) and bool(number_readings(cell)))


def is_dash(cell: object) -> bool:
    """Whether a cell holds a dash, as an accounting format shows 0."""
    return isinstance(cell, str) and not cell[-1:].isdigit() and _without_currency(cell) in _DASHES


def is_error(cell: object) -> bool:
    """Whether a cell holds what a spreadsheet shows for a formula that failed."""
    return isinstance(cell, str) and bool(_ERROR.fullmatch(cell))


def are_plain_numbers(cells: Sequence[object], mark: str) -> bool:
    """Whether each cell is empty, or text such as ``-12`` or ``3.5`` with this decimal mark."""
    try:
        text = "\n".join(["" if cell is None else cell for cell in cells])  # type: ignore[misc]
    except TypeError:
        return False
    return text.count("\n") == len(cells) - 1 and bool(_PLAIN_COLUMNS[mark].fullmatch(f"{text}\n"))


def decimal_marks(cells: Sequence[object]) -> set[str]:
    """The decimal marks that some of these cells can only be read with."""
    readings = (number_readings(cell) for cell in cells if isinstance(cell, str) and ("," in cell or "." in cell))
    marks = (next(iter(reading)) for reading in readings if len(reading) == 1)
    if (first := next(marks, None)) is None:
        return set()
    return {first} if are_plain_numbers(cells, first) else {first, *marks}


def read_number(text: str, mark: str | None) -> int | float | None:
    """The number in a cell, or None if it holds none. `mark` settles text that both decimal marks can read."""
    if text.isascii() and text.removeprefix("-").isdigit() and len(text) < 19:
        return int(text)
    readings = number_readings(text)
    if len(set(readings.values())) > 1:
        if mark is None:
            choices = " or ".join(f"{value:.15g}" for value in sorted(readings.values()))
            option = 'name the table as { file = "...", decimal = "," } or "."'
            settle = f"write it another way (1234 or 1.2340), or {option}"
            raise InputError(f"{text!r} could be {choices}, and no other cell tells the decimal mark; {settle}")
        return readings[mark]
    return next(iter(readings.values()), None)


def read_truth(cell: object) -> bool | None:
    """The yes or no in a cell, or None if it holds neither."""
    return _TRUTHS.get(str(cell).casefold())


def read_words(cell: object) -> str:
    """A cell as text."""
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return cell.date().isoformat()
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def unprotect(text: str) -> str:
    """A CSV cell as it was before `protect`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def protect(text: str) -> str:
    """Text for a CSV cell: what a spreadsheet would run as a formula gets a leading apostrophe."""
    return f"'{text}" if _FORMULA.match(text) else text
