"""Ordinary spreadsheets give the clean file's answer, and what is doubtful is refused or warned of by its place."""

# ruff: noqa: RUF001 - the Cyrillic is meant

import datetime
import json
import re
import warnings

import openpyxl
import pytest
from openpyxl.styles import Font

import optmaint as om
from optmaint.core.code_pages import guess_code_page
from optmaint.family import Data, Name, Number
from optmaint.io.lists import list_grid, read_values
from optmaint.io.model_files import read_model
from optmaint.io.sheets import TableFile
from optmaint.io.tables import read_table
from optmaint.models.project import ProjectProblem
from tests.io.test_workbooks import repacked


class Job(Data):
    id: Name
    duration: Number
    """In days."""
    cost: Number = 0.0
    share: Number | None = None


class Flow(Data):
    date: datetime.date
    inflow: Number


JOBS = [{"id": "a", "duration": 3, "cost": 0}, {"id": "b", "duration": 14, "cost": 500}]
FLOWS = [{"date": datetime.date(1975, 11, 1), "inflow": 5}, {"date": datetime.date(1975, 12, 1), "inflow": 6}]
MONTHS = "Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"


def heard(action):
    """What an action returns, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        return action(), "\n".join(str(item.message) for item in seen)


@pytest.fixture
def file(tmp_path):
    """A CSV file from text, or a workbook from rows and a function that changes its sheet."""

    def write(content, change=None):
        if isinstance(content, str):
            (tmp_path / "t.csv").write_text(content, encoding="utf-8")
            return tmp_path / "t.csv"
        book = openpyxl.Workbook()
        for row in content:
            book.active.append(row)
        if change:
            change(book.active)
        book.save(tmp_path / "t.xlsx")
        return tmp_path / "t.xlsx"

    return write


def rows_of(path, row_type=Job):
    return heard(lambda: read_table(path, row_type).rows)


def budgets_of(path, item=float):
    options = TableFile(file=path.name)
    return heard(
        lambda: read_values(list_grid(path, "budgets", options), item, "budgets", options).require_sound().rows
    )


def formats(**codes):
    return lambda sheet: [setattr(sheet[cell], "number_format", code) for cell, code in codes.items()]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("id,Duration (days),Cost [EUR]\na,3,0\nb,14,500", ""),
        ("id,Duration (weeks),cost\na,3,0\nb,14,500", "duration: is headed 'weeks', but its numbers are taken as they"),
        ("id,duration,Cost (k$)\na,3,0\nb,14,500", "cost: is headed 'k$'"),
        ("id,duration,cost\n,days,EUR\na,3,0\nb,14,500", "row 2: is taken for a row of units"),
        ("id,duration,cost\n-,[d],($)\na,3,0\nb,14,500", "row 2: is taken for a row of units"),
        ("id,duration,cost\na,3,$ -\nb,14,500 USD", ""),
        ("id,duration,cost\na,3,\N{EN DASH}\nb,14,500", ""),
        ("id,duration,cost\na,3,0\nb,14,500\n* without tax", "row 4: '* without tax' is taken for a note"),
        ("id,duration,cost\na,3,0\nb,14,500\nSource: the plant, its annual report", "row 4: 'Source: the plant'"),
        ("id,duration,cost\na,3,0\nb,14,500\n\nAll figures are as of March", "row 5: 'All figures"),
        ("id,duration,cost\na,3,0\nid,duration,cost\nb,14,500", "row 3: repeats the header"),
        (
            "id,duration,cost\na,3,0\nb,14,500\nSubtotal,17,500\nGrand total,17,500",
            "row 4: holds totals, and is ignored (also row 5)",
        ),
        ("id,duration,cost\na,3,0\nb,14,500\nAverage,8.5,250", "row 4: holds totals"),
        ("id,a,b\nduration,3,14\ncost,0,500", ""),
        (",id,duration,cost\n0,a,3,0\n1,b,14,500", ""),
        ("id,,duration,cost\na,9,3,0\nb,9,14,500", "column B has no header"),
    ],
)
def test_an_ordinary_table_gives_the_clean_rows(text, warning, file):
    rows, said = rows_of(file(text))
    assert rows == JOBS
    assert warning in said if warning else not said


@pytest.mark.parametrize(
    "content",
    [
        "date,inflow\nNov-75,5\nDec-75,6",
        "date,inflow\n11/1975,5\n1-Dec-75,6",
        "date,inflow\n27699,5\n27729,6",
        [["date", "inflow"], [27699, 5], [27729.5, 6]],
        "date,inflow\n19751101,5\nMon 1975-12-01,6",
        "Year,Month,Inflow (m3/s)\n1975,11,5\n1975,December,6",
        "inflow,day,month,year\n5,1,11,1975\n6,1,12,1975",
        ",inflow\n1975-11-01,5\n1975-12-01,6",
        f"Year,{MONTHS}\n1975,,,,,,,,,,,5,6",
    ],
)
def test_dates_in_ordinary_forms(content, file):
    assert rows_of(file(content), Flow)[0] == FLOWS


@pytest.mark.parametrize("pattern", ["01.{:02}.{}", "{}/1/{}"])
def test_a_monthly_record_settles_its_own_order_but_a_single_year_does_not(pattern, file):
    lines = [f"{pattern.format(month, year)},1" for year in (2000, 2001) for month in range(1, 13)]
    assert rows_of(file("\n".join(["date,inflow", *lines])), Flow)[0][1]["date"] == datetime.date(2000, 2, 1)
    with pytest.raises(om.InputError, match="day-first or month-first"):
        rows_of(file("\n".join(["date,inflow", *lines[:12]])), Flow)


def test_a_header_in_per_cent_divides_only_plain_numbers(file):
    rows, said = rows_of(
        file([["id", "duration", "Share (%)"], ["a", 1, 50], ["b", 1, 0.5], ["c", 1, "50%"]], formats(C3="0%"))
    )
    assert [row["share"] for row in rows] == [0.5] * 3
    assert "row 2, share: 50 is read as 50%" in said


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("id,duration\n#REF!,3", "row 2, id: holds the spreadsheet error #REF!"),
        ([["id", "duration"], ["#N/A", 3]], "sheet Sheet: row 2, id: holds the spreadsheet error"),
        ([["id", "duration", "cost"], ["a", 3, "=B2*2"]], "row 2, cost: is a formula with no saved value"),
        ("id,duration,share\na,3,-", "row 2, share: '-' could be 0 or no value"),
        ("id,duration\na,16 hrs", "units are not converted"),
        ("id,duration\na,tbd\nb,2", "row 2, duration: must be a number"),
        ("id,duration\na,2\nFit the new pump", "row 3, duration: is empty"),
        ("id,a,b\nduration,3,x", "column C, duration: must be a number"),
    ],
)
def test_what_cannot_be_read_is_refused_by_its_place(content, words, file):
    with pytest.raises(om.InputError, match=words):
        rows_of(file(content))


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (lambda sheet: setattr(sheet.row_dimensions[3], "hidden", True), "sheet Sheet: row 3: is hidden"),
        (lambda sheet: setattr(sheet.column_dimensions["C"], "hidden", True), "row 2, cost: is in a hidden column"),
        (lambda sheet: setattr(sheet["A3"], "font", Font(strike=True)), "row 3, id: is struck through"),
        (formats(C2='"$"#,##0', C3="#,##0 [$€-407]"), "row 3, cost: is in the currency €, but other amounts are in $"),
        (formats(C2="[$-409]0", C3="#,##0 [$€-407]"), ""),
    ],
)
def test_what_a_sheet_shows_besides_its_values_is_warned_of(change, warning, file):
    rows, said = rows_of(file([list(JOBS[0]), *(list(row.values()) for row in JOBS)], change))
    assert rows == JOBS
    assert warning in said if warning else not said


def test_merged_cells(file):
    def merging(*ranges):
        return lambda sheet: [sheet.merge_cells(item) for item in ranges]

    rows, said = rows_of(
        file([["Jobs"], ["id", "duration", "cost"], ["a", 3, 49], ["b"]], merging("A1:C1", "B3:B4", "C3:C4"))
    )
    assert rows[1] == {"id": "b", "duration": 3, "cost": 49}
    assert "row 4, cost: is merged with C3" in said
    tall = [["id", "duration"], [], ["a", 3], []]
    assert rows_of(file(tall, merging("A1:A2", "B1:B2", "A3:A4", "B3:B4"))) == ([{"id": "a", "duration": 3}], "")
    assert budgets_of(file([["Budget"], [7], [5]], merging("A3:A5")))[0] == [7, 5, 5, 5]


def test_ids_are_told_apart_as_they_are_displayed(file):
    rows, _ = rows_of(file([["id", "duration"], [1.1, 5], [1.1, 1]], formats(A3="0.00")))
    assert [row["id"] for row in rows] == ["1.1", "1.10"]
    rows, said = rows_of(file([["id", "duration"], [1.1, 5]], formats(A2="0.00")))
    assert rows[0]["id"] == "1.1"
    assert "row 2, id: shows 1.10" in said


@pytest.mark.parametrize(
    ("saved", "cost", "warning"),
    [
        (b"><f>1</f><v>0</v>", 0, "row 2, cost: is a formula whose saved value, 0"),
        (b"><f>1</f><v>7</v>", 7, ""),
        (b' t="str"><f>1</f><v></v>', None, ""),
    ],
)
def test_formulas_give_their_saved_values(saved, cost, warning, file):
    path = file([["id", "duration", "cost", "id2"], ["a", 3, 99]])
    path.write_bytes(repacked(path.read_bytes(), lambda _, xml: xml.replace(b' t="n"><v>99</v>', saved)))
    rows, said = rows_of(path)
    assert rows[0].get("cost") == cost
    assert warning in said if warning else "is a formula" not in said


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("id,duration,Outline Level\nall,5,1\na,2,2\nb,3,2", "row 2: is a summary of the rows below"),
        ("id,duration,Summary\na,2,No\nall,5,Yes", "row 3: is a summary"),
        ("id,duration,WBS\nall,5,1\na,2,1.1\nb,3,10", "row 2: is a summary of the rows below it, but is read as one"),
        ("id,duration\nTotal,5\na,2\nb,3", "row 2: 'Total' looks like a summary row"),
        ("id,duration\na,2\nb,3\nPhase 1 total,5\nc,1", "row 4: 'Phase 1 total' looks like a summary row"),
        ("id,duration,cost\na,2,£5\nb,3,5 CHF", "row 3, cost: is in the currency CHF"),
        ("id,duration\n1.23457E+11,2", "a long id that a spreadsheet has rounded"),
    ],
)
def test_doubtful_rows_are_kept_with_a_warning(text, warning, file):
    rows, said = rows_of(file(text))
    assert len(rows) == text.count("\n")
    assert warning in said


@pytest.mark.parametrize(
    ("content", "expected", "warning"),
    [
        ("Year,2027,2028\nBudget,10,20", [10, 20], "'Year' is ignored"),
        (",2027,2028\nStaff,1,2\nBudget,10,20", [10, 20], "'Staff' is ignored"),
        ([[2027, 2028], [10, 20]], [10, 20], "'year' is ignored"),
        ([[None, "Budget"], [None, 10], [None, 20]], [10, 20], ""),
        ("Budget\nEUR\n10\n20", [10, 20], "row 2: is taken for a row of units"),
        ("Budget\n10\n20\nNote: draft", [10, 20], "row 4: 'Note: draft' is taken for a note"),
        ("Budget\n-\n20", [0, 20], "row 2, column 1: '-' is read as 0"),
        ("Budget\nsoon\n20", [20], "row 2: 'soon' is taken for a header"),
        ("Budget\n10\n\n20", [10, 20], "row 3: is empty, so the values below it move up"),
        ("Budget\n\n10\n20", [10, 20], "row 2: is empty, so the values below it move up"),
        ("Budget\n1\n2\n4\n7", [1, 2, 4, 7], "row 5: is the sum of the values above"),
        ("Budget\n100,200", [100, 200], "is read as 2 values"),
        ("Budget\n$1,250,000", [1_250_000], ""),
        ("Year,Budget\n2029,30\n2028,20", [30, 20], "row 3, year: 2028 follows 2029, out of order"),
        ("Year,Budget\nFY27,30\nFY29,20", [30, 20], "row 3, year: FY29 follows FY27"),
        ("2029,2028\n30,20", [30, 20], "column B, year: 2028 follows 2029"),
    ],
)
def test_lists(content, expected, warning, file):
    values, said = budgets_of(file(content))
    assert values == expected
    assert warning in said if warning else not said


@pytest.mark.parametrize("first", ["#REF!", "120k", "about 5", "inf", "tbd", "n/a", "?", "=A9"])
def test_a_bad_first_value_is_no_header(first, file):
    for rows in ([["Budget"], [first], [10]], [[first], [10]]):
        with pytest.raises(om.InputError, match=f"row {len(rows) - 1}, column 1"):
            budgets_of(file(rows))
    with pytest.raises(om.InputError, match="row 1, column 2"):
        budgets_of(file([[first, first], [1, 2]]), list[float])


@pytest.mark.parametrize(
    ("names", "code_page"),
    [
        *((names, "cp1251") for names in ("Насос", "насос", "Насос Задвижка", "Замена подшипника ТЭЦ-2 №5")),
        *(("Насос Задвижка", code_page) for code_page in ("koi8_r", "cp866")),
        *((names, "cp932") for names in ("ポンプ", "ポンプ 配管 点検", "東京 大阪")),
        *((names, "gbk") for names in ("北京工厂 上海工厂", "水泵 阀门 检查")),
        *((names, "cp949") for names in ("펌프", "펌프 밸브 점검")),
        *((names, "cp950") for names in ("水泵 閥門 檢查", "台北 高雄")),
        ("Łódź Kraków Gdańsk", "cp1250"),
        *(
            (names, "cp1252")
            for names in ("Café", "São_João Größe", "Öl £5 m³ 20°C", "à créée l\u2019été", "Ø50 Þórður")
        ),
    ],
)
def test_code_pages_are_told_apart(names, code_page, tmp_path):
    text = "id,duration\n" + "".join(f"{name},1\n" for name in names.split())
    (tmp_path / "t.csv").write_bytes(content := text.encode(code_page))
    rows, said = rows_of(tmp_path / "t.csv")
    assert [row["id"] for row in rows] == names.split(), guess_code_page(content)
    assert "line 2 is not UTF-8; read as" in said


@pytest.fixture
def project(tmp_path):
    def load(table, settings=""):
        (tmp_path / "tasks.csv").write_text(table, encoding="utf-8")
        (tmp_path / "p.toml").write_text(f'kind = "project"\nactivities = "tasks.csv"\n{settings}')
        return heard(lambda: om.load(tmp_path / "p.toml"))

    return load


@pytest.mark.parametrize(
    ("table", "length", "warning"),
    [
        ("id;predecessors;duration\n1;;4,5\n2;1FS+0,5;10\n5;;12", 15, "'1FS+0,5' is read as '1FS+0.5'"),
        ('id,predecessors,duration\n1,,4\n2,"1FS+0,5",10\n5,,12', 22, "row 3, predecessors: the comma in '1FS+0,5'"),
        ('id,duration\na,1\nSource pump two,"pert(1, 2, 3)"', 2, ""),
        ("id,predecessors,duration\n10.0,-,3 days?\n11.0,10,2", 5, ""),
        ("id,predecessors,duration\nP,,30\nP-020,P,1\nT,P-20,25", 35, "row 4, predecessors: 'P-20' is no id"),
        ("id,predecessors,duration\nP,,30\nP-020,P,1\nT,PFS-20,25", 35, ""),
        ("id,name,duration,cost\nT,Fence,4,1\nT,Dig,60,9", 4, "tasks.csv: row 3, id: 'T' is repeated"),
        ("id,duration,cost\nT,4,1\nU,1,1\nT,2,9", 2, "row 4, id: 'T' is repeated"),
        ("id,name,duration,cost\nT,by hand,4,1\nT,by digger,2,9", 2, ""),
        ("id,duration,cost\n1,4,5\n1.1,2,2\n1.2,2,3", 4, "row 2, id: costs what 1.1, 1.2 do together"),
    ],
)
def test_a_projects_table(table, length, warning, project):
    problem, said = project(table, 'minimise = "length"')
    result = om.solve(problem)
    assert result.objective == length
    assert warning in said if warning else not said
    assert result.warnings == said.splitlines()


def test_ids_that_pandas_gave_a_point_are_found_and_versions_keep_theirs(tmp_path):
    table = "name,flows_to,initial_storage,max_storage,max_release,benefit\n1,2.0,5,10,4,1\n2,,5,10,4,1"
    (tmp_path / "river.toml").write_text('kind = "cascade"\nperiods = 2\nreservoirs = "dams.csv"')
    for text, expected in ((table, "2"), (table.replace("\n2,", "\n2.0,"), "2.0")):
        (tmp_path / "dams.csv").write_text(text)
        assert om.load(tmp_path / "river.toml").reservoirs[0].flows_to == expected


def test_a_rate_of_8_is_doubted_and_one_of_8_per_cent_is_read():
    fleet = om.load("example:fleet-25")
    assert fleet.replace(interest_rate="8%").interest_rate == 0.08
    with pytest.warns(om.InputWarning, match="interest_rate: 8 means 800%; for 8% write 0.08"):
        type(fleet)(**fleet.model_dump() | {"interest_rate": 8})
    centre = om.load("example:computer-centre")
    grown = centre.replace(jobs=[job.replace(growth=5) for job in centre.jobs])
    assert grown._warnings == ["jobs, row 1, growth: 5 means 500%; for 5% write 0.05"]


def test_warnings_travel_with_the_result_however_they_are_filtered(project, cli, tmp_path):
    project("id,Predecessor,duration\na,,3\nb,a,14")
    with warnings.catch_warnings(action="ignore"):
        problem = om.load(tmp_path / "p.toml").replace(daily_cost=1)
    result = om.solve(problem)
    [warning] = result.warnings
    assert "'Predecessor' is ignored" in warning
    assert problem.evaluate(result).warnings == om.Result.from_json(result.to_json()).warnings == [warning]
    assert not om.solve(ProjectProblem(activities=problem.activities)).warnings

    (tmp_path / "plan.csv").write_text("id,mode\na,1\nb,1\n* a draft")
    told = cli("evaluate", "p.toml", "plan.csv", "--json", "--out", "r.xlsx", "--report", "r.html").json["run"][
        "warnings"
    ]
    assert len(told) == 2
    cells = " ".join(str(cell.value) for sheet in openpyxl.load_workbook("r.xlsx") for row in sheet for cell in row)
    for text in (cells, (tmp_path / "r.html").read_text(encoding="utf-8")):
        assert "Predecessor" in text
        assert "a draft" in text


def test_the_faults_of_several_files_and_of_inline_rows_are_told_at_once(tmp_path):
    (tmp_path / "assets.csv").write_text("name,age,scale,shape,repair_cost,renewal_cost\na,old,1,2,1,1\nb,1,-1,2,1,1")
    (tmp_path / "p.toml").write_text(
        'kind = "fleet-renewal"\nassets = "assets.csv"\nbudgets = "lost.csv"\nrsk = 1\nterminal = 3'
    )
    with pytest.raises(om.InputError) as caught:
        om.load(tmp_path / "p.toml")
    expected = [
        "lost.csv: cannot be read",
        "row 2, age: must be a number",
        "key 'rsk'",
        "row 3, scale",
        "terminal: must",
    ]
    assert len(caught.value.faults) == len(expected)
    assert all(words in str(caught.value) for words in expected)
    with pytest.raises(om.InputError, match=r"(?s)row 1, cost: .*row 20, cost: .*\nand 10 more$"):
        ProjectProblem(activities=[{"id": number, "duration": 1, "cost": -1} for number in range(30)])


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("p.toml", 'kind = "spares"\nyears = "C:\\Users\\years.csv"', "backslash"),
        ("p.toml", 'kind = "spares"\nyears = "data\\new.csv"', "backslash"),
        ("p.json", '{"kind": "spares",\n"years": "C:\\Users"}', "backslash"),
        (
            "p.toml",
            'kind = "project"\nactivities = [{ id = 1, duration = 1, cost = nan }]',
            "row 1, cost: must be a finite",
        ),
        ("p.xer", "ERMHDR\t8.2", "Primavera"),
        ("p.csv", "id,duration\na,1", "is one table"),
        ("p.ods", "PK\0", "save it as XLSX"),
    ],
)
def test_a_message_names_the_real_cause(name, text, words, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(om.InputError, match=words):
        om.load(tmp_path / name)


LP = "Minimize\n cost: 5 vans + 2 cars\nSubject To\n c: {} >= 10\nGeneral\n {}\nEnd\n"
MPS = "NAME T\n{}ROWS\n N COST\n N OTHER\n G R1\nCOLUMNS\n    X COST 1 R1 1\n{}RHS\n    B R1 3\n{}ENDATA\n"


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("m.lp", LP.format("4 vans + cars", "vans cars"), ""),
        ("m.lp", LP.format("4 vans + cars", "vans, cars"), "error: .*'vans,' would be another variable"),
        ("m.lp", LP.format("4 vans + cars", "van cars"), "in no constraint and not in the objective: van"),
        ("m.lp", LP.format("vans/2 + cars", "vans"), "read as one variable's name: 'vans/2'"),
        ("m.mps", MPS.format("", "", "BOUNDS\n MI B X\n UP B X -2\n"), ""),
        ("m.mps", MPS.format("OBJNAME\n    OTHER\n", "", ""), "error: .*line 3: OBJNAME"),
        (
            "m.mps",
            MPS.format("", "    name COST -1\n", "BOUNDS\n UP B name 3\n"),
            "error: .*the column 'name' is taken for",
        ),
        ("m.mps", MPS.format("", "", "BOUNDS\n LO B XX 5\n"), "error: .*a bound on 'XX', which is no column"),
        ("m.mps", MPS.format("", "", "BOUNDS\n UP B X -2\n"), "upper bound of X is negative"),
        ("m.mps", MPS.format("", "", "BOUNDS\n UP B X 20\n LO C X 9\n"), "line 12: BOUNDS has a second set"),
    ],
)
def test_slips_in_lp_and_mps_files(name, text, words, tmp_path):
    (tmp_path / name).write_text(text)
    try:
        said = heard(lambda: read_model(tmp_path / name))[1]
    except om.InputError as error:
        said = f"error: {error}"
    assert re.search(words, said) if words else not said


def test_check_shows_how_a_file_was_read(project, cli):
    project("Id;Duration (days);Owner\na;3,5;Ann\nb;14;Bo", "deadline = 20")
    found = cli("check", "p.toml", "--json").json
    [table] = found["tables"]
    assert (table["name"], table["rows"], table["used"], table["ignored"]) == (
        "activities",
        2,
        ["id", "duration"],
        ["Owner"],
    )
    assert table["assumptions"] == ["the decimal mark is a comma", "duration is in days"]
    assert "cost" in table["absent"]
    assert len(found["warnings"]) == 1
    shown = cli("check", "p.toml").out
    assert all(line in shown for line in ("  deadline = 20\n", "  daily_cost = 0  (default)", "No errors, 1 warning."))
    assert json.loads(cli("check", "example:burkov", "--json").out)["tables"][0]["rows"] > 1
