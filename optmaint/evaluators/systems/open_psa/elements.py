"""XML as plain elements that know their line. No entity is expanded, and nothing outside the file is read."""

import re
from typing import NamedTuple
from xml.parsers import expat

from optmaint.core.errors import InputError, shorten

MOST_DEPTH = 100

_REMARKS = ("label", "attributes")
"""These elements describe another, and change no answer."""
_REFERENCES = ("event", "gate", "basic-event", "house-event", "parameter")
_LEAVES = frozenset((*_REFERENCES, "constant", "bool", "int", "float", "system-mission-time"))
"""These say all in their attributes, so nothing inside them would be read."""

_OWN_ENTITY = re.compile(r"&(?!#|(?:amp|lt|gt|quot|apos);)[^\s&;<>]+;")


class Element(NamedTuple):
    """An XML element, without its text and its remarks."""

    tag: str
    attributes: dict[str, str]
    children: list["Element"]
    source: str
    line: int

    def error(self, reason: str) -> InputError:
        """An error that names the file and the line."""
        return InputError(reason, (f"line {self.line}",), self.source)

    def unsupported(self, owner: str = "") -> InputError:
        """The refusal of an element that would change the answer."""
        name = f" {shorten(self.attributes['name'])!r}" if "name" in self.attributes else ""
        where = f" in {shorten(owner)!r}" if owner else ""
        return self.error(
            f"<{shorten(self.tag)}>{name}{where} is not supported, and skipping it could change the answer"
        )

    def get(self, attribute: str) -> str:
        """A required attribute."""
        if not (value := self.attributes.get(attribute, "").strip()):
            raise self.error(f"<{shorten(self.tag)}> needs the attribute {attribute}")
        return value

    def arguments(self, *counts: int, owner: str) -> list["Element"]:
        """The children, whose number must be one of these; or with none given, at least one."""
        if len(self.children) not in counts and (counts or not self.children):
            wanted = " or ".join(map(str, counts)) or "at least 1"
            got = len(self.children)
            raise self.error(f"<{self.tag}> in {shorten(owner)!r} is read with {wanted} arguments, and has {got}")
        return self.children

    def truth(self) -> bool:
        """The value of a Boolean constant."""
        if (value := self.get("value")) not in ("true", "false", "1", "0"):
            raise self.error(f"<{self.tag}> must have the value true or false (got {shorten(value)!r})")
        return value in ("true", "1")


def parse(text: str, source: str) -> Element:
    """The root element of a document."""
    parser = expat.ParserCreate()
    path = [Element("", {}, [], source, 0)]

    def refuse(reason: str) -> InputError:
        return InputError(reason, (f"line {parser.CurrentLineNumber}",), source)

    def start(tag: str, attributes: dict[str, str]) -> None:
        element = Element(tag, attributes, [], source, parser.CurrentLineNumber)
        if tag not in _REMARKS:
            if path[-1].tag in _LEAVES:
                raise refuse(f"<{path[-1].tag}> must be empty, and holds <{shorten(tag)}>")
            path[-1].children.append(element)
        path.append(element)
        if len(path) > MOST_DEPTH:
            raise refuse(f"is nested deeper than the limit of {MOST_DEPTH} levels")

    def characters(data: str) -> None:
        # Without its constant, a house event would count as false.
        if path[-1].tag == "define-house-event" and not data.isspace():
            raise refuse(f'the text {shorten(data.strip())!r} is no value; write <constant value="true"/> or "false"')

    def doctype(_name: str, system_id: str | None, _public_id: str | None, has_declarations: int) -> None:
        # Under an outside DTD, which is never read, the parser would drop a reference to an entity without a word.
        if has_declarations or (system_id and _OWN_ENTITY.search(text)):
            raise refuse("has entities or other declarations in its DOCTYPE, which are never expanded; write them out")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: path.pop()
    parser.CharacterDataHandler = characters
    parser.StartDoctypeDeclHandler = doctype
    blank_start = text[: len(text) - len(text.lstrip())]  # which XML forbids before its declaration, but editors leave
    try:
        parser.Parse(text.lstrip().replace("?>", "?>" + blank_start, 1) if "<?xml" in text[:1000] else text, True)
    except expat.ExpatError as error:
        raise InputError(f"not valid XML: {error}", source=source) from None
    if not path[0].children:
        raise InputError("is not an Open-PSA file", source=source)
    return path[0].children[0]
