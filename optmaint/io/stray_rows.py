"""Rows under a header that are not data, or may not be: units, notes, totals, summaries and hidden rows."""

import itertools
import math
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence

from optmaint.core.errors import shorten
from optmaint.io.cells import currency_in, is_dash, is_number, number_readings, read_truth, read_words
from optmaint.io.columns import Column
from optmaint.io.headers import heading
from optmaint.io.lines import Block, Line
from optmaint.io.sources import Origin

_UNIT_WORDS = (
    r"[kmg]?(?:m|g|w|wh|n|pa|hz|l|t)|s|sec|min|h|hrs?|hours?|d|days?|wks?|weeks?|months?|y|yrs?|years?|a|cm|ft|in|lbs?"
    r"|psi|ksi|cfs|taf|masl|units?|pcs|each|number|count|per|million|thousands?|millions|money|text|date|[%#1]"
)
_UNIT = re.compile(rf"(?:(?:{_UNIT_WORDS})\^?[23²³]?(?:[ /·*]++|$))+", re.IGNORECASE)
_BRACKETED = re.compile(r"[(\[](?![-0-9.,; ]+.$)(.{1,30})[)\]]")
_NOTE = re.compile(r"[*†‡#]+ ?\D|(notes?|sources?|remarks?|comments?|nb|exported|generated|printed)( ?:| \w+ )", re.I)
_TOTAL = r"(?:sub_?|grand_)?totals?|sum|summe|gesamt|totaal|totale|итого|всего|合计|合計|总计|합계"
_MEAN = r"average|mean|avg"
_IS_TOTAL = re.compile(rf"(?:{_TOTAL}|{_MEAN}):?")
_MENTIONS_TOTAL = re.compile(rf"(?:^|_)(?:{_TOTAL})(?:$|[_:])")
_TOTAL_WORD = re.compile(rf"{_TOTAL}|{_MEAN}")
_NUMERALS = re.compile(r"[-0-9.,/\n]*+")
_FEWEST_WORDS = 4
"""A lone cell of so many words, under the table, is a sentence."""
_ROUNDED = 1e-3
"""A total of amounts that were rounded for display may be off by this share."""


def read_units(line: Line, columns: Mapping[int, Column]) -> dict[int, str] | None:
    """The unit at each position, if this is a row of units and not a first row with mistakes."""
    units = {}
    for at, column in columns.items():
        cell = line.cell(at)
        if cell is None or is_dash(cell):
            continue
        unit = unit_in(cell)
        if unit is None and not (column.date and re.fullmatch(r"[ymd./-]+", str(cell), re.IGNORECASE)):
            return None
        if unit and column.number:
            units[at] = unit
    lacks_a_value = any(column.required and line.cell(at) is None for at, column in columns.items())
    return units if units or (lacks_a_value and all(map(is_dash, line.filled))) else None


def unit_in(cell: object) -> str | None:
    """The unit that a cell holds and nothing else, such as ``days``, ``[m]`` or ``EUR/h``."""
    if not isinstance(cell, str) or is_number(cell) or len(cell) > 40:
        return None
    if bracketed := _BRACKETED.fullmatch(cell):
        return bracketed[1].strip()
    amount, _, rate = cell.partition("/")
    is_money = currency_in(amount) and re.fullmatch(r"[kKM]? ?[^\W\d]{0,3}\W? ?[kKM]?", amount.strip())
    if is_money:
        return cell if not rate or _UNIT.fullmatch(rate.strip()) else None
    return cell if _UNIT.fullmatch(cell) and cell.casefold() != "n/a" else None


def without_notes(lines: Sequence[Line], columns: Mapping[int, Column], origin: Origin) -> Sequence[Line]:
    """The lines without the notes at their foot."""
    needs_several = sum(column.required for column in columns.values()) > 1
    end = len(lines)
    while end > 1:
        line = lines[end - 1]
        first = line.filled[0]
        words = " ".join(map(str, line.filled))
        is_all_text = all(isinstance(cell, str) and not is_number(cell) for cell in line.filled)
        is_no_data = not _may_be_data(line, columns)
        is_apart = line.number > lines[end - 2].number + 1
        is_marked = isinstance(first, str) and bool(_NOTE.match(first))
        is_sentence = is_all_text and len(words.split()) >= _FEWEST_WORDS
        is_lone_remark = len(line.filled) == 1 and is_sentence and bool(re.match(r"\*|\w+:", words))
        is_note = is_marked or (is_sentence and is_apart and needs_several)
        if not ((is_note and is_no_data) or (is_marked and is_lone_remark)):
            break
        end -= 1
    if notes := lines[end:]:
        reason = f"{shorten(str(notes[0].filled[0]))!r} is taken for a note, and is ignored"
        origin.doubt(reason, [line.number for line in notes])
    return lines[:end] if notes else lines


def _may_be_data(line: Line, columns: Mapping[int, Column]) -> bool:
    """Whether a line has every required cell, and no words where only a number will do."""
    for at, column in columns.items():
        cell = line.cells[at] if at < len(line.cells) else None
        if cell is None and column.required:
            return False
        if isinstance(cell, str) and column.number and not (column.text or column.items or is_number(cell)):
            return False
    return True


def without_totals(lines: Sequence[Line], numeric: Collection[int], origin: Origin) -> Sequence[Line]:
    """The lines without those that call themselves a total or a mean, and in some column are one."""
    if isinstance(lines, Block) and not _may_name_a_total(lines):
        return lines
    lines = list(lines)
    kept: list[Line] = []
    dropped: list[int] = []
    doubtful: dict[int, str] = {}
    block = 0  # where the rows since the last total begin
    for line in lines:
        label = next((cell for cell in line.cells if isinstance(cell, str)), "")
        name = heading(label) if len(label) < 100 else ""
        is_named = bool(_IS_TOTAL.fullmatch(name))
        if not (is_named or _MENTIONS_TOTAL.search(name)):
            kept.append(line)
            continue
        is_last = line is lines[-1]
        groups = [kept[block:], kept] if is_last else [kept[block:]]
        is_mean = bool(re.match(_MEAN, name))
        # One row above, or one column that agrees, may be a coincidence unless the name and the place say "total".
        fewest = 1 if is_named and is_last else 2
        adds_up = any(len(group) >= fewest and _adds_up(line, group, numeric, is_mean) for group in groups)
        if adds_up and is_named and label == line.filled[0]:
            dropped.append(line.number)
        else:
            kept.append(line)
            if adds_up or is_named:
                doubtful[line.number] = label
        block = len(kept)
    if dropped:
        origin.doubt("holds totals, and is ignored", dropped)
    if doubtful:
        reason = f"{shorten(doubtful[min(doubtful)])!r} looks like a summary row, but is read as data"
        origin.doubt(f"{reason}; if it is one, delete it", list(doubtful))
    return kept


def _may_name_a_total(block: Block) -> bool:
    """Whether a word for a total or a mean occurs in the columns in which a line can begin."""
    for cells in block.columns:
        text = "\n".join(filter(None, cells))
        if not _NUMERALS.fullmatch(text) and _TOTAL_WORD.search(unicodedata.normalize("NFKC", text).casefold()):
            return True
        if all(cells):
            break
    return False


def _adds_up(total: Line, above: Sequence[Line], numeric: Collection[int], is_mean: bool) -> bool:
    for at, mark in itertools.product(numeric, ".,"):
        if stated := _amount(total.cell(at), mark):
            found = sum(_amount(line.cell(at), mark) for line in above)
            if math.isclose(stated, found / len(above) if is_mean else found, rel_tol=_ROUNDED):
                return True
    return False


def _amount(cell: object, mark: str) -> float:
    return number_readings(str(cell)).get(mark, 0.0)


def warn_of_summaries(header: Line, lines: Sequence[Line], origin: Origin) -> None:
    """Scheduling programs export a row for each group of tasks, with its outline in a column of its own."""
    summaries = set()
    for at, name in enumerate(map(heading, header.cells)):
        if name not in ("summary", "outline_level", "wbs", "outline_number"):
            continue
        for line, below in itertools.zip_longest(lines, lines[1:]):
            own = read_words(line.cell(at))
            following = read_words(below.cell(at)) if below else ""
            if name == "summary":
                is_summary = read_truth(own)
            elif name == "outline_level":
                is_summary = _amount(following, ".") > _amount(own, ".") and is_number(own)
            else:
                is_summary = following.startswith(f"{own}.")
            if is_summary:
                summaries.add(line.number)
    if summaries:
        reason = "is a summary of the rows below it, but is read as one more; delete it, or its amounts count twice"
        origin.doubt(reason, sorted(summaries))


def warn_of_hidden_rows(lines: Sequence[Line], origin: Origin) -> None:
    """A filter hides rows, and so does someone who means to leave them out."""
    if isinstance(lines, Block):
        return
    if hidden := list(dict.fromkeys(line.number for line in lines if line.is_hidden)):
        origin.doubt("is hidden, and is read all the same; to leave it out, delete it", hidden)
