"""Reading text, TOML and JSON files as editors save them."""

import codecs
import json
import os
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from optmaint.core.code_pages import WESTERN, guess_code_page
from optmaint.core.doubts import warn
from optmaint.core.errors import InputError
from optmaint.core.fields import Data

MOST_BYTES = 100_000_000
MOST_NESTING = 50

_FAR_MORE = 3
BACKSLASHES = "in double quotes a backslash begins an escape, so write a path with / or in single quotes"

_LONG_KEY = re.compile(rf"""(?:^|[\n{{\[,])(?:[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.){{{MOST_NESTING}}}""")
"""A dotted key that is too deep. The TOML parser would take the square of its length to read it."""

_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,200}?encoding\s*=\s*["']([\w.-]+)""")

_NO_ENCODINGS = ("idna", "punycode", "raw-unicode-escape", "unicode-escape")
"""Codecs of Python's own, which can make text that is not Unicode, or take the square of its length."""

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: Path) -> bytes:
    """A file's content, if it is within the limit on size."""
    try:
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read: {cause}", source=str(path)) from None
    if len(content) > MOST_BYTES:
        raise InputError(f"is larger than the limit of {MOST_BYTES // 10**6} MB", source=str(path))
    return content


def read_text(path: Path, encoding: str | None = None) -> str:
    """A file's text with ``\\n`` for line ends. If it is not Unicode, a warning names the code page taken."""
    content = read_bytes(path)
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_encoding(content, path)
    try:
        if codecs.lookup(encoding).name in _NO_ENCODINGS:
            raise LookupError("no file is written in that")
        text = content.decode(encoding)
    except (UnicodeError, LookupError) as error:
        raise InputError(f"cannot be read as {encoding} text ({error}); save it as UTF-8", source=str(path)) from None
    if "\0" in text:
        raise InputError("is not a text file", source=str(path))
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _unmarked_encoding(content: bytes, path: Path) -> str:
    if content.count(0) > len(content) / 8:
        return "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        lenient = content.decode(errors="replace")
        code_page = guess_code_page(content)
        # More good sequences than bad ones. East Asian code pages have many such by chance, but not nearly all.
        if len(content) - len(lenient) > lenient.count("\ufffd") * (1 if code_page == WESTERN else _FAR_MORE):
            raise InputError(f"is UTF-8 except at line {line}; retype that line", source=str(path)) from None
        advice = "if names look wrong, save it as UTF-8 or give the table's encoding"
        name = "Windows-1252" if code_page == WESTERN else code_page
        warn(f"line {line} is not UTF-8; read as {name} ({advice})", source=str(path))
        return code_page
    return "utf-8"


class Attachment(Data):
    """A file in another program's format that is part of a problem. It is read once, and then travels as text."""

    path: str
    """Where it was read from, for messages."""
    text: str = Field(repr=False)
    """What it holds."""

    @classmethod
    def read(cls, path: Path) -> "Attachment":
        """Read a text file. One that opens with an XML declaration is read in the encoding that this names."""
        declared = _XML_ENCODING.match(read_bytes(path))
        is_other = declared is not None and not declared[1].lower().startswith(b"utf")
        return cls(path=str(path), text=read_text(path, declared[1].decode() if declared and is_other else None))

    def _values(self) -> dict[str, object]:
        return {"text": self.text}


def read_attachments(given: object, folder: Path = Path()) -> tuple[Attachment, ...]:
    """The files that a field names: one path or a list of them, from a folder. Those that were read before pass."""
    items: Sequence[Any] = given if isinstance(given, list | tuple) else [given]
    if not items or not all(isinstance(item, str | os.PathLike | dict | Attachment) for item in items):
        raise InputError("must be the path of a file, or a list of paths")
    return tuple(
        Attachment._parse(item) if isinstance(item, dict | Attachment) else Attachment.read(folder / _portable(item))
        for item in items
    )


def _portable(path: str | os.PathLike[str]) -> str:
    return os.fspath(path).replace("\\", "/")


Attachments = Annotated[
    Sequence[Attachment],
    BeforeValidator(read_attachments, json_schema_input_type=str | list[str]),
]
"""The type of a field that names files. In a problem file their paths are from its folder."""


def read_document(path: Path) -> dict[str, Any]:
    """The keys and values of a TOML or JSON file."""
    text = read_text(path)
    language = "JSON" if path.suffix.lower() == ".json" or text.lstrip().startswith("{") else "TOML"
    too_deep = InputError(f"is nested deeper than the limit of {MOST_NESTING} levels", source=str(path))
    if language == "TOML" and _LONG_KEY.search(text):
        raise too_deep
    try:
        data = json.loads(text, object_pairs_hook=_unique_keys) if language == "JSON" else tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        advice = _advice_on_backslashes(text, str(error), language)
        raise InputError(f"not valid {language}: {error}{advice}", source=str(path)) from None
    if not isinstance(data, dict):
        raise InputError("must hold keys and values at its top level", source=str(path))
    level: list[Any] = [data]
    for _ in range(MOST_NESTING):
        children = (child for item in level for child in (item.values() if isinstance(item, dict) else item))
        level = [child for child in children if isinstance(child, dict | list)]
    if level:
        raise too_deep
    return data


def _advice_on_backslashes(text: str, message: str, language: str) -> str:
    """A Windows path that was pasted between double quotes is the commonest fault."""
    number = re.search(r"line ([0-9]+)", message)
    if not number or "\\" not in "".join(text.split("\n")[int(number[1]) - 1 : int(number[1])]):
        return ""
    return f"; {BACKSLASHES if language == 'TOML' else 'a backslash begins an escape, so write a path with /'}"


def _unique_keys(pairs: list[tuple[str, object]]) -> dict[str, object]:
    data: dict[str, object] = {}
    for key, value in pairs:
        if key in data:
            raise ValueError(f"the key {key!r} appears twice in one object")
        data[key] = value
    return data
