"""The table reader gives the same rows however a table was saved, and refuses what is ambiguous."""

import contextlib
import datetime
import random
import warnings

import openpyxl
import pytest

from optmaint import InputError, InputWarning
from optmaint.core.distributions import Distribution
from optmaint.core.fields import Data, Name
from optmaint.io import lines
from optmaint.io.lists import list_grid, read_values
from optmaint.io.sheets import TableFile
from optmaint.io.tables import read_table


class Part(Data):
    name: Name
    unit_cost: float
    share: float = 1.0
    bought: datetime.date | None = None
    life: Distribution | None = None
    uses: dict[str, float] | None = None
    sites: list[int] | None = None


PLAIN = "name,unit_cost,share\nCafé,1234.5,0.95\n007,-2,0.5\n"
ROWS = [{"name": "Café", "unit_cost": 1234.5, "share": 0.95}, {"name": "007", "unit_cost": -2, "share": 0.5}]


def read_list(path, item, name, options):
    return read_values(list_grid(path, name, options), item, name, options).require_sound()


@pytest.fixture
def read(tmp_path):
    def rows(content, **options):
        path = tmp_path / "parts.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, Part, options=TableFile(file="parts.csv", **options)).rows

    return rows


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")),
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", "\n,,\n")),
        *(PLAIN.replace(",", mark) for mark in (";", "\t", "|", " , ")),
        "sep=:\n" + PLAIN.replace(",", ":"),
        "Parts list, 2027\n\nname of the plant\n" + PLAIN,
        'NAME, Unit Cost ,Share\nCafé,"1,234.50",95%\n007,\u22122,50 %',
        "share;name;unit-cost;\n0,95;Café;1.234,5 €;\n5E-1;007;(2);",
        "name;unit_cost;share\nCafé;1\u202f234,5;95,0%\n007;-2,000;,5",
        '"name","unit_cost","share"\n"Café","$1\'234.5","0.95"\n"007","-2","0.500"',
    ],
)
def test_every_way_of_saving_gives_the_same_rows(content, read):
    assert read(content) == ROWS


def test_a_windows_code_page_is_read_with_a_warning_or_as_told(read):
    with pytest.warns(InputWarning, match="line 2 is not UTF-8"):
        assert read(PLAIN.encode("cp1252")) == ROWS
    assert read("name,unit_cost\nŁódź,1".encode("cp1250"), encoding="cp1250")[0]["name"] == "Łódź"


@pytest.mark.parametrize(
    "content", ['name,unit_cost\nA,"1,234"', "name;unit_cost\nA;1,234", "name;unit_cost\nA;1.234\nB;7"]
)
def test_a_lone_thousands_mark_is_refused_until_settled(content, read):
    with pytest.raises(InputError, match=r"row 2, unit_cost: .* could be 1.234 or 1234.*decimal ="):
        read(content)
    assert {read(content, decimal=mark)[0]["unit_cost"] for mark in ".,"} == {1.234, 1234}


def test_other_cells_settle_the_decimal_mark(read):
    assert read("name;unit_cost;share\nA;1,234;0,5")[0]["unit_cost"] == 1.234
    assert read("name;unit_cost;share\nA;1,234;0.5")[0]["unit_cost"] == 1234
    assert read("name,unit_cost\nA,1.234")[0]["unit_cost"] == 1.234


def test_day_and_month_are_settled_by_other_rows_or_by_the_user(read):
    table, april = "name,unit_cost,bought\nA,1,03/04/2027\n", datetime.date(2027, 4, 3)
    with pytest.raises(InputError, match=r"row 2, bought: .*day-first or month-first"):
        read(table)
    assert read(table, dates="day-first")[0]["bought"] == read(table + "B,1,25/04/2027")[0]["bought"] == april
    assert read(table + "B,1,04/25/2027")[0]["bought"] == datetime.date(2027, 3, 4)
    for spelling in ("2027-04-03", "2027/4/3 00:00:00", "3 Apr 2027", '"April 3, 2027"'):
        assert read(f"name,unit_cost,bought\nA,1,{spelling}")[0]["bought"] == april


def test_day_and_month_are_settled_by_another_column(tmp_path):
    class Stay(Data):
        start: datetime.date
        end: datetime.date

    (tmp_path / "stays.csv").write_text("start,end\n01/06/1998,31/12/2020")
    assert read_table(tmp_path / "stays.csv", Stay).rows[0]["start"] == datetime.date(1998, 6, 1)


def test_cells_hold_distributions_lists_and_named_values(read):
    rows = read('name,unit_cost,life,uses.cpu,sites\nA,1,"normal(1, 2)",0.5,1 2 3\nB,1,4,,"[4]"')
    assert [(row["life"], row.get("uses"), row["sites"]) for row in rows] == [
        ("normal(1, 2)", {"cpu": 0.5}, [1, 2, 3]),
        (4, None, [4]),
    ]


def test_a_row_of_totals_is_ignored_with_a_warning_but_a_part_may_be_called_total(read):
    with pytest.warns(InputWarning, match="row 4: holds totals"):
        assert read(PLAIN + "Total,1232.5,") == ROWS
    assert read(PLAIN + "Total,5,1")[-1]["name"] == "Total"


def test_an_extra_column_is_ignored_with_a_warning(read):
    with pytest.warns(InputWarning, match="'shares' is ignored; did you mean 'share'"):
        assert read("name,unit_cost,shares\nA,1,x") == [{"name": "A", "unit_cost": 1}]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("title\n\nname,unit_cost\nA,1\nB,", "parts.csv: row 5, unit_cost: is empty"),
        ("name,unit_cost\nA,n/a", "parts.csv: row 2, unit_cost: must be a number"),
        ("name,unit_cost\nA,NaN", "row 2, unit_cost: must be a number"),
        ("name,unit_cost\nA,1,5", "row 2: has more cells than the header"),
        ("name,price\nA,1", "has no column unit_cost"),
        ("name,unit_cost,Unit Cost\nA,1,2", "unit_cost appears twice"),
        ("name,unit_cost,bought\nA,1,2027-02-30", "row 2, bought: .* no day of the calendar"),
        ('name,unit_cost,note\nA,1,"12 inch\nB,2,', "row 2: a quotation mark is never closed"),
        ("name,unit_cost\néèé,1\n".encode() + b"\xe9,2", "UTF-8 except at line 3"),
        ("", "has no header row"),
    ],
)
@pytest.mark.filterwarnings("ignore::optmaint.InputWarning")
def test_a_bad_table_is_refused_with_file_row_and_column(content, words, read):
    with pytest.raises(InputError, match=words):
        read(content)


def test_a_workbook_with_a_title_and_numbers_stored_as_text(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("2027")
    for row in (
        ["Parts"],
        [],
        [None, "Name", "Unit cost", "Share"],
        [None, "Café", "1234,5", 0.95],
        [None, 7, -2, "50%"],
    ):
        sheet.append(row)
    sheet["B5"].number_format = "000"
    book.save(tmp_path / "parts.xlsx")
    assert read_table(tmp_path / "parts.xlsx", Part).rows == ROWS
    book.copy_worksheet(sheet)
    book.save(tmp_path / "parts.xlsx")
    with pytest.raises(InputError, match="all fit; name one"):
        read_table(tmp_path / "parts.xlsx", Part)


@pytest.mark.parametrize(
    ("content", "item", "expected"),
    [
        ("budget\n1.5\n2", float, [1.5, 2]),
        ("budget\n1,5\n2", float, [1.5, 2]),
        ("Our list\nList\n007\nb", str, ["007", "b"]),
        ("a;b", str, ["a", "b"]),
        ("1;2,5;3", float, [1, 2.5, 3]),
        ("x,y\n0,1\n2.5,3", list[float], [[0, 1], [2.5, 3]]),
    ],
)
def test_plain_lists_and_matrices(content, item, expected, tmp_path):
    (tmp_path / "list.csv").write_text(content)
    assert read_list(tmp_path / "list.csv", item, name="list", options=TableFile(file="list.csv")).rows == expected


@pytest.mark.parametrize("content", ["Year,Capacity\n1,50\n2,75", "Plan\n\nyear;capacities\n2027;50\n2028;75,0"])
def test_a_list_is_taken_from_the_column_of_its_name(content, tmp_path):
    """Between commas, two columns must not be read as one with decimal commas."""
    (path := tmp_path / "list.csv").write_text(content)
    with pytest.warns(InputWarning, match="(?i)'year' is ignored"):
        assert read_list(path, float, name="capacities", options=TableFile(file="list.csv")).rows == [50, 75]
    with pytest.raises(InputError, match="or a column headed budgets"):
        read_list(path, float, name="budgets", options=TableFile(file="list.csv"))


def test_too_many_cells_are_refused(read, monkeypatch):
    monkeypatch.setattr(lines, "MOST_CELLS", 100)
    with pytest.raises(InputError, match="limit of 100 cells"):
        read("name,unit_cost\n" + "A,1\n" * 60)


def test_mangled_files_end_in_rows_or_our_own_error(read, tmp_path):
    rng, survived = random.Random(0), 0
    book = openpyxl.Workbook()
    book.active.append(["name", "unit_cost"])
    book.save(tmp_path / "whole.xlsx")
    table = b'name,unit_cost,bought,uses,sites\nA,"1,234.5",13/04/2027,a = 1,1 2\nB,5%,2027-01-02,,[3]\n'
    pieces = [*(bytes([byte]) for byte in b'",;\n\r\0\xff.-[{=%9'), b"sep=", b"e999", b"9" * 5000, b""]
    for attempt in range(1500):
        workbook = attempt % 15 == 0
        content = bytearray((tmp_path / "whole.xlsx").read_bytes() if workbook else table)
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(content))
            content[at : at + rng.randint(0, 3)] = rng.choice(pieces)
        path = tmp_path / ("mangled.xlsx" if workbook else "mangled.csv")
        path.write_bytes(content)
        with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore", category=InputWarning):
            survived += len(read_table(path, Part).rows)
    assert survived > 100
