"""Reading a table column by column gives the rows, warnings and faults of reading it cell by cell."""

import csv
import dataclasses
import datetime
import io
import random
import warnings
from collections import Counter

import pytest

from optmaint import InputError
from optmaint.core.distributions import Distribution
from optmaint.core.fields import Data, Name
from optmaint.io import cells, sheets, tables
from optmaint.io.values import ColumnReader


class Part(Data):
    name: Name
    cost: float
    share: float = 0.0
    bought: datetime.date | None = None
    life: Distribution | None = None
    spare: bool | None = None
    sites: list[int] | None = None


USUAL = {
    "name": ["pump", "007", "valve 2", "Café", "O'Neil", "1.10"],
    "cost": ["12", "-3", "0", "1234.5", "0.25", "1.234"],
    "share": ["", "0.5", "1", "0.125"],
    "bought": ["", "2027-04-03", "2020-12-31"],
    "life": ["", "4", "weibull(2; 3)"],
    "spare": ["", "yes", "0"],
    "sites": ["", "1", "1 2"],
}
ODD_CELLS = [
    *("", " ", " 7 ", "\xa07", "7\u200b", "'-4", "'x", "-", "#REF!", "$5", "5 €", "50%", "1,5", "1.5", "1,234"),
    *("1.2.3", "1.234.567", "1e3", "1.2E+11", "1" * 19, "1_0", "٣", "-0", ".5", "5.", "nan", "1\n2", "\n1"),
    *("03/04/27", "45000", "13/04/2027", "04/13/2027", "2027-02-30", "gamma(1,5, 2)", 'a"b', "days"),
    *("Total", "sub-total", "\N{FULLWIDTH LATIN CAPITAL LETTER S}UM", "mean"),
]
ODD_HEADERS = ["", "remark", "summary", "wbs", "share (%)", "cost [EUR]", "year"]


def draw(rng):
    """The text of a clean table, with up to three oddities."""
    names = ["name", "cost", *rng.sample(list(USUAL)[2:], rng.randint(0, 4))]
    rng.shuffle(names)
    rows = [names, *([rng.choice(USUAL[name]) for name in names] for _ in range(rng.randint(0, 9)))]
    if rng.random() < 0.3:
        rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    for _ in range(rng.randint(0, 3)):
        row, at = rng.choice(rows[1:] or rows), rng.randrange(len(names))
        totals = [{"name": "Total", "cost": rng.choice(USUAL["cost"])}.get(name, "") for name in names]
        units = [{"cost": "EUR", "share": "%"}.get(name, "") for name in names]
        strays = [[], [""] * 9, list(names), totals, units, ["Note: as of May"], row[:-1], [*row, "x"], [*row, " "]]
        match rng.randrange(5):
            case 0 | 1:
                row[at : at + 1] = [rng.choice(ODD_CELLS)]
            case 2 | 3:
                rows.insert(rng.choice([0, 1, len(rows), rng.randint(0, len(rows))]), rng.choice(strays))
            case 4:
                names[at] = rng.choice(ODD_HEADERS)
    text = io.StringIO()
    csv.writer(text, delimiter=rng.choice(",;\t"), quoting=rng.choice([0, csv.QUOTE_ALL])).writerows(rows)
    return text.getvalue() + ('"' if rng.random() < 0.02 else "")


def account(path):
    """All that a reading tells, as text, in which 1 is not 1.0."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        try:
            told = repr(dataclasses.asdict(tables.read_table(path, Part)))
        except InputError as error:
            told = f"refused: {error}"
    return told, [str(warning.message) for warning in heard]


def test_both_ways_agree(tmp_path, monkeypatch):
    path, seen = tmp_path / "parts.csv", Counter()
    monkeypatch.setattr(sheets, "_ROWS_AT_ONCE", 4)
    for seed in range(300):
        path.write_bytes(draw(random.Random(seed)).encode())
        told, heard = account(path)
        with monkeypatch.context() as cell_wise:
            cell_wise.setattr(sheets, "_block", lambda *_: None)
            cell_wise.setattr(tables, "_is_flat", lambda _: False)
            cell_wise.setattr(cells, "are_plain_numbers", lambda *_: False)
            assert (told, heard) == account(path), seed
        seen["refused" if told.startswith("refused") else "doubted" if heard else "clean"] += 1
    assert min(seen[end] for end in ("refused", "doubted", "clean")) > 20


@pytest.mark.parametrize("text", ["name,cost,bought\na,1.5,2027-04-03\nb,2,\n", "name;cost\na;1,5\n\nb;2;;\n"])
def test_a_clean_table_is_not_read_cell_by_cell(text, tmp_path, monkeypatch):
    monkeypatch.delattr(ColumnReader, "read")
    (path := tmp_path / "parts.csv").write_text(text)
    _, columns = tables.read_columns(path, Part, "parts", sheets.TableFile(file=path.name))
    assert (columns["name"], columns["cost"]) == (["a", "b"], [1.5, 2])
