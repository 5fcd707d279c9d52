"""Seeded damage that keeps most of a file's structure, so that it reaches far into a reader.

Each mutator takes a file's bytes and a `random.Random`, and returns other bytes.
"""

import io
import re
import zipfile
from xml.dom import minidom

NUMBERS = ["0", "1", "2", "7", "-1", "-0", "0.5", "2,5", "1e-320", "1e9", "1e14", "1e308", "1e999", "nan", "-inf"]
LONG = ["9" * 12, "9" * 400, "9" * 5000, "é" * 1100]
DATES = ["1800-01-01", "2999-12-31T23:59:59", "2027-02-30", "0001-01-01", "24:00", "24:59", "PT999999999999H0M0S"]
WORDS = ["", " ", "true", "é,;", "²", "٣", "\x85", "=1+1", "#REF!", "[1,", "{}", "a=1", ".", "Total", "x.csv", "A1:B2"]
ODD_VALUES = 2 * NUMBERS + LONG + DATES + WORDS

_DEEP = "NESTED-DEEPLY"
_LAUGHS = '<!ENTITY e0 "ha">' + "".join(f'<!ENTITY e{level + 1} "{f"&e{level};" * 10}">' for level in range(9))
_DECLARATION = re.compile(rb"^\s*<\?xml[^>]*>")


def mutate_bytes(content, rng):
    """Cut short, cut out, one byte changed, or in another encoding."""
    begin, end = sorted(rng.sample(range(len(content) + 2), 2))
    encoding = rng.choice(["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "shift-jis"])
    return rng.choice(
        [
            content[:end],
            content[:begin] + content[end:],
            content[:begin] + rng.randbytes(1) + content[begin + 1 :],
            content.decode(errors="replace").encode(encoding, errors="replace"),
        ]
    )


def mutate_lines(content, rng):
    """For text whose lines hold values between tabs, spaces or bars."""
    if rng.random() < 0.1:
        return mutate_bytes(content, rng)
    text = content.decode()
    for _ in range(rng.choice([1, 1, 2, 3])):
        lines = text.split("\n")
        values = list(re.finditer(r"[^\t\n|()]+" if "\t" in text else r"\S+", text))
        if rng.random() < 0.25 or not values:
            line = lines.pop(rng.randrange(len(lines)))
            for _ in range(rng.randrange(3)):  # it is lost, moved or repeated
                lines.insert(rng.randint(0, len(lines)), line)
            text = "\n".join(lines)
        else:
            begin, end = rng.choice(values).span()
            text = text[:begin] + rng.choice([rng.choice(ODD_VALUES), rng.choice(values)[0]]) + text[end:]
    return text.encode()


def mutate_xml(content, rng, extras=()):
    """`extras` are elements of the format, as text, that may be put in."""
    choice = rng.random()
    if choice < 0.07:
        return mutate_bytes(content, rng)
    body = _DECLARATION.sub(b"", content)
    if choice < 0.1:
        encoding = rng.choice([b"utf-16", b"latin-1", b"shift_jis", b"hex", b"idna", b"unicode_escape", b"none"])
        return b'<?xml version="1.0" encoding="%b"?>%b' % (encoding, body)
    if choice < 0.12:
        return f"<!DOCTYPE a [{_LAUGHS}]>".encode() + body.replace(b"</", rng.choice([b"&e1;</", b"&e9;</"]), 1)
    document = minidom.parseString(content)
    for _ in range(rng.choice([1, 1, 2, 3])):
        if elements := document.documentElement.getElementsByTagName("*"):
            _change_element(document, elements, rng, extras)
    depth = rng.choice([60, 3000])
    return document.toxml().replace(f"<{_DEEP}>", "<not>" * depth).replace(f"</{_DEEP}>", "</not>" * depth).encode()


def _change_element(document, elements, rng, extras):
    element, other = rng.choice(elements), rng.choice(elements)
    parent = element.parentNode
    change = rng.choice(["lose", "repeat", "copy", "move", "rename", "nest", "add", *["value"] * 7])
    if change == "lose":
        parent.removeChild(element)
    elif change == "repeat":
        parent.insertBefore(element.cloneNode(deep=True), element)
    elif change == "copy":
        rng.choice([element, parent]).appendChild(other.cloneNode(deep=True))
    elif change == "move":
        parent.appendChild(element)
    elif change == "rename":
        element.tagName = other.tagName
    elif change == "nest":
        parent.replaceChild(wrapper := document.createElement(_DEEP), element)
        wrapper.appendChild(element)
    elif change == "add" and extras:
        extra = minidom.parseString(rng.choice(extras)).documentElement
        parent.insertBefore(document.importNode(extra, deep=True), element)
        if rng.random() < 0.5:
            parent.removeChild(element)
    else:
        _change_value(elements, rng)


def _change_value(elements, rng):
    """A value from elsewhere in the file makes wrong references, cycles and twins."""
    attributes = [attribute for element in elements for attribute in element.attributes.values()]
    texts = [node for element in elements for node in element.childNodes if (node.nodeValue or "").strip()]
    if not (nodes := attributes + texts):
        return
    node = rng.choice(nodes)
    alike = [other for other in nodes if other.nodeName == node.nodeName]
    if node in attributes and rng.random() < 0.1:
        node.ownerElement.removeAttributeNode(node)
    else:
        node.nodeValue = rng.choice([rng.choice(ODD_VALUES), rng.choice(alike).nodeValue])


SHEET_EXTRAS = [
    *(f'<c r="B2" t="{kind}"><v>{value}</v></c>' for kind in ("b", "e", "d", "s", "str", "n") for value in (1, -1)),
    *(f'<mergeCells><mergeCell ref="{ref}"/></mergeCells>' for ref in ("A1:B2", "B2:B5", "A:A", "x", "A2:XFD1048576")),
    '<row r="1048576" hidden="1"><c r="XFD1048576"><v>1</v></c></row>',
    '<cols><col min="1" max="99999" hidden="1"/></cols>',
    "<f>A1</f>",
    "<v>0</v>",
]


def mutate_workbook(content, rng):
    """The archive itself, its list of members, or the XML of one of them: most often a sheet."""
    if rng.random() < 0.05:
        return mutate_bytes(content, rng)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    sheets = [name for name in members if re.search(r"sheet[0-9]+\.xml$|sharedStrings", name)]
    name = rng.choice(sheets if rng.random() < 0.75 else list(members))
    choice = rng.random()
    if choice < 0.04:
        del members[name]
    elif choice < 0.08:
        members[name] = rng.choice(list(members.values()))
    else:
        members[name] = mutate_xml(members[name], rng, SHEET_EXTRAS)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, part in members.items():
            archive.writestr(name, part)
    return packed.getvalue()
