"""A problem as one workbook, for every kind: what is saved loads equal, and a planner's changes are read rightly."""

import contextlib
import datetime
import io
import json
import re
import shutil
import subprocess
import warnings
import zipfile
from typing import ClassVar, Literal

import openpyxl
import pytest
from pydantic import Field
from scipy import stats

import optmaint as om
from optmaint import models
from optmaint.core.distributions import Distribution
from optmaint.family import Data, Name, Number, Table
from optmaint.io import lines, workbooks
from optmaint.io.examples import describe
from optmaint.models import kinds
from optmaint.models.knapsack import KnapsackProblem
from optmaint.models.project import ProjectProblem

EXAMPLES = {row["name"]: row["kind"] for row in describe() if row["kind"] in kinds()}
AWKWARD = [
    "=1+1",
    "+1",
    "@SUM(A1)",
    "007",
    "1.10",
    "#REF!",
    "a\xa0b",
    "TRUE",
    "2027-04-03",
    "x.csv",
    'Łó"dź',
    "'q",
    "-",
]


def example_problem(name):
    """An example may show how a file of real records is read, with its warnings."""
    with warnings.catch_warnings(action="ignore"):
        return om.load(f"example:{name}")


@contextlib.contextmanager
def edited(path):
    book = openpyxl.load_workbook(path)
    yield book
    book.save(path)


def setting(book, name):
    return next(row[1] for row in book["settings"].iter_rows() if row[0].value == name)


@pytest.fixture
def saved(tmp_path):
    def save(example):
        om.load(f"example:{example}").save(tmp_path / "plan.xlsx")
        return tmp_path / "plan.xlsx"

    return save


def repacked(content, change):
    """A workbook with `change(name, xml)` applied to each of its parts."""
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(result, "w", zipfile.ZIP_DEFLATED) as target:
        for name in source.namelist():
            target.writestr(name, change(name, source.read(name)))
    return result.getvalue()


def test_every_kind_has_an_example():
    assert set(EXAMPLES.values()) == set(kinds())


@pytest.mark.filterwarnings("error::optmaint.InputWarning")
@pytest.mark.parametrize("example", EXAMPLES)
def test_what_is_saved_loads_equal_and_without_a_warning(example, tmp_path):
    problem = example_problem(example)
    for ending in ("xlsx", "toml", "json"):
        problem.save(tmp_path / f"saved.{ending}")
        assert om.load(tmp_path / f"saved.{ending}") == problem


@pytest.mark.filterwarnings("error::optmaint.InputWarning")
@pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")
def test_templates_load_equal_after_libreoffice_has_saved_them(tmp_path):
    problems = {kind: example_problem(name) for name, kind in EXAMPLES.items()}
    names = set(AWKWARD) - {"#REF!", "a\xa0b"}  # these need a cell's flag for text, which LibreOffice may drop
    problems["text"] = ProjectProblem(activities=[{"id": name, "duration": 1} for name in sorted(names)])
    for kind, problem in problems.items():
        problem.save(tmp_path / f"{kind}.xlsx")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", tmp_path / "out"]
    subprocess.run([*command, *tmp_path.glob("*.xlsx")], check=True, capture_output=True, timeout=300)

    def rounded(problem):  # a spreadsheet keeps 15 digits
        text = json.dumps(problem.model_dump(), default=str)
        return json.loads(text, parse_float=lambda digits: f"{float(digits):.12g}")

    for kind, problem in problems.items():
        assert rounded(om.load(tmp_path / "out" / f"{kind}.xlsx")) == rounded(problem)


def test_a_template_has_help_and_choices_and_serves_every_command(cli, tmp_path):
    assert cli("example", "gas-generator", "--xlsx").code == 0
    book = openpyxl.load_workbook("gas-generator.xlsx")
    assert book.sheetnames == ["settings", "years", "help"]
    assert all(cell.comment for cell in book["years"][1])
    assert "days" in book["years"]["D1"].comment.text
    [choices] = book["settings"].data_validations.dataValidation
    assert choices.formula1 == '"finite,infinite,series"'
    assert str(choices.sqref) == setting(book, "queue").coordinate
    assert "exists already" in cli("example", "gas-generator", "--xlsx").err
    assert "is a study" in cli("example", "what-if", "--xlsx").err

    assert cli("example", "plant-upgrades", "up.xlsx").code == 0
    best = om.solve(om.load("example:plant-upgrades")).objective
    assert json.loads(cli("solve", "up.xlsx", "--json", "--out", "plan.csv").out)["objective"] == best
    assert json.loads(cli("evaluate", "up.xlsx", "plan.csv", "--json").out)["objective"] == best
    assert cli("export", "up.xlsx", "up.lp").code == cli("bounds", "up.xlsx").code == 0
    assert "would be overwritten" in cli("solve", "up.xlsx", "--out", "up.xlsx").err
    (tmp_path / "study.toml").write_text('problems = ["up.xlsx"]\n[vary]\ncapacities = [[0, 0, 0, 0]]')
    assert cli("study", "study.toml", "--out", "study", "--workers", "1").code == 0
    assert [row["objective"] for row in om.studies.StudyResults(tmp_path / "study")] == [0]


@pytest.mark.parametrize("kind", kinds())
def test_check_gives_the_same_account_of_a_file_and_of_its_workbook(kind, cli):
    example = next(name for name in EXAMPLES if EXAMPLES[name] == kind)
    example_problem(example).save("saved.toml")
    example_problem(example).save("saved.xlsx")
    from_text, from_book = (cli("check", name, "--json").json for name in ("saved.toml", "saved.xlsx"))
    assert from_text["kind"] == from_book["kind"] == kind
    assert from_text["settings"] or from_text["tables"]
    if kind != "knapsack":  # whose workbook has other tables
        rows = {table["name"]: table["rows"] for table in from_book["tables"]}
        assert all(rows[table["name"]] == table["rows"] for table in from_text["tables"])
        assert [row for row in from_text["settings"] if row not in from_book["settings"]] == []


def test_knapsack_has_a_row_for_each_project(saved, tmp_path):
    with edited(path := saved("plant-upgrades")) as book:
        assert [cell.value for cell in book["projects"][1]][:3] == ["name", "profit", "uses.capital 2027"]
        book["projects"].append(["fence", 70, 5, None, 1])
    problem = om.load(path)
    assert (problem.items[-1], problem.profits[-1]) == ("fence", 70)
    assert [row[-1] for row in problem.weights] == [5, 0, 1, 0]

    (tmp_path / "rows.csv").write_text("name,profit,uses.cash\nA,3,2\nB,4,5")
    text = 'kind = "knapsack"\nprojects = "rows.csv"\nbudgets = [{ name = "cash", capacity = 6 }]'
    (tmp_path / "rows.toml").write_text(text)
    lists = KnapsackProblem(items=["A", "B"], profits=[3, 4], weights=[[2, 5]], capacities=[6], budgets=["cash"])
    assert om.load(tmp_path / "rows.toml") == lists == lists.replace(projects=lists.table("projects"))
    for bad, words in [
        (text.replace('"cash"', '"cask"'), r"rows\.csv: row 2, uses: unknown budget 'cash'"),
        (text.replace("}]", '}, { name = "days", capacity = 1 }]'), r"no project has a value for uses\.days"),
        (text + "\nprofits = [1, 2]", "profits: does not go with projects"),
    ]:
        (tmp_path / "rows.toml").write_text(bad)
        with pytest.raises(om.InputError, match=words):
            om.load(tmp_path / "rows.toml")


def test_a_cascades_curves_have_a_sheet(saved):
    with edited(path := saved("three-dams")) as book:
        assert [cell.value for cell in book["reservoirs.curve"][2]][:3] == ["Upper", 215, 180]
        book["reservoirs.curve"].append(["Fork", 199, 200])
    assert [point.level for point in om.load(path).reservoirs[1].curve] == [170, 185, 194, 199]
    with edited(path) as book:
        book["reservoirs.curve"].append(["Fort", 200, 210])
        book["reservoirs.curve"]["C3"] = -1
    with pytest.raises(om.InputError, match="curve: row 12, reservoirs: unknown name 'Fort'") as caught:
        om.load(path)
    assert "sheet reservoirs.curve: row 3, storage: must be" in str(caught.value)


def test_all_of_a_workbooks_faults_are_told_at_once(saved, cli):
    with edited(path := saved("gas-generator")) as book:
        setting(book, "fill_rate").value = 90
        setting(book, "queue").value = "long"
        book["settings"].append(["intrest rate", 0.1])
        book["years"]["B3"] = "many"
        book["years"]["C4"] = "#DIV/0!"
        book["years"]["D5"] = -1
        book["years"]["E6"] = None
    with pytest.raises(om.InputError) as caught:
        om.load(path)
    faults = caught.value.faults
    assert {(fault.source.split()[-1], fault.place[-1]) for fault in faults if len(fault.place) == 2} == {
        *(("settings", name) for name in ("fill_rate", "queue")),
        *(("years", name) for name in ("fleet", "failure_rate", "repair_days", "channel_cost")),
    }
    assert "did you mean 'interest_rate'" in str(caught.value)
    assert len(faults) == cli("check", path).err.count("error: ") == 7


def test_settings_are_read_as_people_type_them(saved):
    with edited(path := saved("gas-generator")) as book:
        setting(book, "fill_rate").value = "92,5 %"
        setting(book, "queue").value = "Series"
        setting(book, "kind").value = "Spares"
        book["settings"].append(["My own heading"])
        book["settings"].insert_rows(1)
        book["settings"]["A1"] = "Fleet plan, second draft"
        book.create_sheet("year").append(["note"])
    with pytest.warns(om.InputWarning, match="the sheet 'year' is ignored; did you mean 'years'"):
        problem = om.load(path)
    assert (problem.fill_rate, problem.queue) == (0.925, "series")
    with edited(path) as book:
        del book["year"]
        book["settings"].append(["Fill rate", 0.5])
    with pytest.raises(om.InputError, match="fill_rate: is given twice"):
        om.load(path)


@pytest.mark.parametrize("ending", ["xlsx", "toml", "json"])
def test_text_stays_text_and_numbers_keep_every_digit(ending, tmp_path):
    rows = [{"id": name, "name": name, "duration": 0.1 + 0.2} for name in AWKWARD]
    problem = ProjectProblem(activities=rows, currency="=A1")
    problem.save(path := tmp_path / f"text.{ending}")
    assert om.load(path) == problem
    if ending == "xlsx":
        cells = [cell for sheet in openpyxl.load_workbook(path) for row in sheet for cell in row]
        assert {cell.data_type for cell in cells} == {"s", "n"}


def test_what_would_not_load_equal_is_not_saved(tmp_path):
    rows = [{"id": "a", "duration": 2}, {"id": "Total", "duration": 2}]
    with pytest.raises(om.InputError, match=r"activities would not load as it is now; TOML or JSON may hold it"):
        ProjectProblem(activities=rows).save(tmp_path / "p.xlsx")
    with pytest.raises(om.InputError, match="activities, row 1, duration: a SciPy distribution has no text"):
        ProjectProblem(activities=[{"id": "a", "duration": stats.gamma(2)}]).save(tmp_path / "p.toml")
    with pytest.raises(om.InputError, match=r"must end in \.xlsx, \.toml or \.json"):
        ProjectProblem(activities=rows).save(tmp_path / "p.csv")
    assert not list(tmp_path.iterdir())


class Visit(Data):
    day: datetime.date
    hours: Number


class History(Data):
    visits: Table[Visit]
    until: datetime.date | None = None


class Leg(Data):
    name: Name
    from_: Name = Field(alias="from")
    life: Distribution | History
    loads: Number | Table[Number] = 0.0
    tags: list[Name] | None = None
    flags: dict[str, bool] | None = None
    lanes: Literal[1, 2] = 1


class Outside(om.Problem):
    """Every shape of field that a kind from another package may have."""

    kind: ClassVar[str] = "outside"
    legs: Table[Leg]
    matrix: Table[list[Number]]
    names: list[Name] | None = None
    history: History | None = None
    limits: dict[str, Number] | None = None
    strict: bool = True

    def goal(self):
        """It is never solved."""

    _evaluate = _solve = _figures = goal


@pytest.mark.parametrize("ending", ["xlsx", "toml", "json"])
def test_a_kind_from_another_package_needs_no_code_for_this(ending, tmp_path, monkeypatch):
    entry = type("Entry", (), {"name": "outside", "value": "here", "load": lambda _: Outside})()
    monkeypatch.setattr(models, "_installed", lambda: {"outside": entry})
    history = {"visits": [{"day": "1899-05-01", "hours": 1}, {"day": "2027-04-03", "hours": 2}], "until": "2028-01-01"}
    legs = [
        {"name": "1", "from": "A", "life": "gamma(2, 3)", "loads": list(range(9000)), "tags": ["a b", "c,d"]},
        {"name": "2", "from": "B", "life": history, "loads": [5], "tags": ["x", "y"], "flags": {"on.off": True}},
        {"name": "3", "from": "C", "life": {"visits": history["visits"]}, "loads": 2, "tags": [], "lanes": 2},
    ]
    limits = {"Mass (kg)": 3, "a.b": 1.234}
    problem = Outside(legs=legs, matrix=[[1, 2], [3, 4]], names=["007"], history=history, limits=limits, strict=False)
    problem.save(tmp_path / f"outside.{ending}")
    assert om.load(tmp_path / f"outside.{ending}") == problem
    assert problem.legs[0].replace(lanes=2).from_ == "A"


@pytest.mark.parametrize(
    ("part", "old", "new", "words"),
    [
        ("sheet2", b"</sheetData>", b"<row>" + b"<c/>" * 5_000_001 + b"</row></sheetData>", "5,000,000 cells"),
        ("sheet2", b"</sheetData>", b'</sheetData><mergeCells><mergeCell ref="A2:XFD999999"/></mergeCells>', "cells"),
        ("styles", b"<fonts", b" " * 30_000_001 + b"<fonts", "limit of 30 MB"),
        ("workbook.xml", b"</sheets>", b'<sheet name="x"/>' * 1001 + b"</sheets>", "1,000 sheets"),
    ],
    ids=["cells", "merged", "styles", "sheets"],
)
def test_a_workbook_past_the_limits_is_refused_before_its_rows_are_parsed(part, old, new, words, saved, monkeypatch):
    path = saved("gas-generator")
    path.write_bytes(repacked(path.read_bytes(), lambda name, xml: xml.replace(old, new) if part in name else xml))
    parsed = []
    read_line = workbooks.Workbook._line
    monkeypatch.setattr(workbooks.Workbook, "_line", lambda *given: parsed.append(1) or read_line(*given))
    with pytest.raises(om.InputError, match=words):
        om.load(path)
    assert len(parsed) < 20


def test_the_limits_on_size_and_on_empty_cells(saved, monkeypatch):
    with edited(path := saved("gas-generator")) as book:
        book["years"]["XFD3"] = 1
    monkeypatch.setattr(lines, "MOST_CELLS", 10_000)
    with pytest.raises(om.InputError, match="limit of 10,000 cells"):
        om.load(path)
    monkeypatch.setattr(workbooks, "MOST_UNPACKED_BYTES", 1000)
    with pytest.raises(om.InputError, match="unpacks to more than"):
        om.load(path)


@pytest.mark.parametrize(
    ("part", "pattern", "new", "words"),
    [
        ("sheet2", rb'<row r="4"', b'<row r="2"', "sheet years: row 2: is out of order"),
        ("sheet2", rb'r="B3"', b'r="A3"', "row 3: is out of order, or has a cell twice"),
        ("sheet2", rb'<row r="4".*?>(.*?)</row>', rb"\1", "has cells outside its rows"),
        ("sheet2", rb"(?s).+", b"<notes/>", "sheet2.xml is no sheet"),
        ("sheet2", rb"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet', "declares a document type"),
        ("workbook.xml.rels", rb"sheet2", b"lost", "sheets, of which"),
        ("workbook.xml", rb'name="help"', b'name="Years "', "both the sheets 'years' and 'Years '"),
    ],
)
def test_damage_that_would_lose_cells_is_refused(part, pattern, new, words, saved):
    path = saved("gas-generator")
    path.write_bytes(repacked(path.read_bytes(), lambda name, xml: re.sub(pattern, new, xml) if part in name else xml))
    with pytest.raises(om.InputError, match=words):
        om.load(path)


def test_cells_may_come_in_any_order_and_extensions_pass_in_silence(saved):
    def change(name, xml):
        xml = re.sub(rb'(<c r="A3".*?</c>)(.*?)</row>', rb"\2\1</row>", xml)
        xml = xml.replace(b"</sheetData>", b'<row r="1" ht="20"/></sheetData>')  # out of order, but it holds nothing
        return xml.replace(b"</worksheet>", b'<extLst><ext uri="x"/></extLst></worksheet>')

    path = saved("gas-generator")
    path.write_bytes(repacked(path.read_bytes(), change))
    with warnings.catch_warnings(action="error"):
        assert om.load(path) == example_problem("gas-generator")
