"""MS Project XML and Primavera XER files."""

import re
import subprocess
import sys
from datetime import date

import pytest

import optmaint as om
from optmaint.io.plans import apply_to_plan
from tests.outside_data import outside_data

pytestmark = pytest.mark.filterwarnings("ignore::optmaint.InputWarning")


def tags(**fields):
    return "".join(f"<{name}>{value}</{name}>" for name, value in fields.items())


def task(uid, days, first, last, *links, level=1, **fields):
    """From the morning of one day of March 2027, whose first is a Monday, to the evening of another."""
    dates = {"Start": f"2027-03-{first:02}T08:00:00", "Finish": f"2027-03-{last:02}T17:00:00"}
    body = tags(UID=uid, Name=f"job {uid}", OutlineLevel=level, Duration=f"PT{8 * days}H0M0S", **dates | fields)
    linked = (tags(PredecessorUID=it, Type=kind, LinkLag=4800 * lag, LagFormat=7) for it, kind, lag in links)
    return tags(Task=body + "".join(tags(PredecessorLink=link) for link in linked))


def mspdi(*tasks, rest="", **fields):
    holiday = tags(TimePeriod=tags(FromDate="2027-03-10T00:00:00", ToDate="2027-03-10T23:59:00"), Type=1, DayWorking=0)
    weekend = "".join(tags(WeekDay=tags(DayType=day, DayWorking=1)) for day in (1, 7))
    calendars = tags(Calendar=tags(UID=1, Exceptions=tags(Exception=holiday))) + tags(
        Calendar=tags(UID=2, WeekDays=weekend)
    )
    body = tags(StartDate="2027-03-01T08:00:00", CalendarUID=1, **fields, Calendars=calendars, Tasks="".join(tasks))
    return f'<?xml version="1.0"?>\n<Project xmlns="http://schemas.microsoft.com/project">{body}{rest}</Project>'


CRANE = tags(
    Resources=tags(Resource=tags(UID=1, Name="crane", Type=1, MaxUnits=1)),
    Assignments="".join(tags(Assignment=tags(TaskUID=uid, ResourceUID=1, Units=1)) for uid in (3, 4)),
)
MSPDI = mspdi(
    task(1, 2, 1, 2, ActualStart="2027-03-01T08:00:00", ActualFinish="2027-03-02T17:00:00", Cost=150_000),
    task(2, 4, 4, 9, (1, 1, 1), Summary=1),
    task(3, 4, 4, 9, level=2),
    task(4, 1, 8, 8, level=2, ConstraintType=4, ConstraintDate="2027-03-06T08:00:00"),
    task(5, 2, 11, 12, (2, 1, 0), ConstraintType=7, ConstraintDate="2027-03-19T17:00:00"),
    task(6, 1, 12, 12, (5, 0, 0)),
    rest=CRANE,
    StatusDate="2027-03-02T17:00:00",
)
_DAY = "((0||0(s|07:00|f|17:00)()))"
_WEEK = "".join(f"(0||{day}(){_DAY if day > 1 else '()'})" for day in range(1, 8))
XER = """ERMHDR|8.2
%T|PROJECT
%F|proj_id|proj_short_name|plan_start_date|last_recalc_date
%R|1|TA|2027-03-01 00:00|2027-03-03 00:00
%T|CALENDAR
%F|clndr_id|clndr_name|clndr_data
%R|7|six tens|CALENDAR_DATA
%T|RSRC
%F|rsrc_id|rsrc_name|rsrc_type
%R|1|Schweißer|RT_Labor
%R|2|gaskets|RT_Mat
%T|RSRCRATE
%F|rsrc_id|max_qty_per_hr|start_date
%R|1|4|2020-01-01 00:00
%T|TASK
%F|task_id|proj_id|clndr_id|task_code|task_name|task_type|target_drtn_hr_cnt|remain_drtn_hr_cnt|act_start_date|\
early_start_date|early_end_date|cstr_type|cstr_date
%R|1|1|7|A10|6"" line|TT_Task|30|20|2027-03-01 07:00|2027-03-03 07:00|2027-03-04 17:00||
%R|2|1|7|A20|weld|TT_Task|25|25||2027-03-06 07:00|2027-03-10 12:00||
%R|3|1|7|A30|test|TT_Task|10|10||2027-03-11 07:00|2027-03-11 17:00|CS_MSOA|2027-03-11 07:00
%R|4|1|7|A40|watch|TT_LOE|90|90||2027-03-03 07:00|2027-03-11 17:00||
%T|TASKPRED
%F|task_id|pred_task_id|pred_type|lag_hr_cnt
%R|2|1|PR_FS|10
%R|3|2|PR_SS|0
%T|TASKRSRC
%F|task_id|rsrc_id|remain_qty_per_hr|target_cost
%R|2|1|3|900.5
%R|2|2|8|100
%E
""".replace("|", "\t").replace(
    "CALENDAR_DATA", f"(0||CalendarData()((0||DaysOfWeek()({_WEEK}))(0||Exceptions()((0||0(d|46454)())))))"
)


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, name="a.xml", encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding=encoding)
        return om.load(tmp_path / name)

    return write_and_load


def early(problem):
    return om.solve(problem.replace(resources=[]))


def dates(result):
    return {row["id"]: (row["start_date"], row["finish_date"]) for row in result.details["schedule"]}


def days(result):
    return {name: tuple(int(day[-2:]) for day in both) for name, both in dates(result).items()}


def test_mspdi_gives_the_files_own_dates_and_then_levels_them(load):
    problem = load(MSPDI)
    assert days(early(problem)) == {"1": (1, 2), "3": (4, 9), "4": (8, 8), "5": (11, 12), "6": (12, 12)}
    assert (problem.holidays, problem.activities[0].cost) == ([date(2027, 3, 10)], 1500)
    assert problem.activities[3].finish_by == date(2027, 3, 19)
    result = om.solve(problem)
    assert (result.status, result.details["finish_date"]) == ("optimal", "2027-03-15")
    assert [text.partition(": ")[2] for text in result.warnings] == [
        "the early dates overload these resources, so a plan will move some work: crane"
    ]


def test_xer_gives_the_files_own_dates_and_names_what_it_leaves_out(load):
    problem = load(XER, "a.xer", "cp1252")
    result = om.solve(problem)
    assert days(result) == {"A10": (1, 4), "A20": (6, 10), "A30": (11, 11)}
    assert (problem.activities[0].name, problem.activities[1].cost) == ('6" line', 1000.5)
    assert (problem.activities[1].uses, problem.resources[0].limit) == ({"Schweißer": 3}, 4)
    heard = "\n".join(result.warnings)
    assert ("A40" in heard, "gaskets" in heard, "differ" in heard) == (True, True, False)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"Manual": 1}, "scheduled manually"),
        ({"LevelingDelay": 14400}, "delayed by levelling"),
        ({"ConstraintType": 1}, "scheduled as late as possible"),
        ({"CalendarUID": 2}, "on a calendar of its own"),
        ({}, "levelled, or its dates are not up to date"),
    ],
)
def test_dates_that_differ_are_named_with_their_cause(load, fields, cause):
    heard = "\n".join(om.solve(load(mspdi(task(1, 1, 2, 2, **fields), task(2, 1, 3, 3, (1, 1, 0))))).warnings)
    assert f"{cause}: 1 (job 1) to 2027-03-01, not 2027-03-02" in heard
    assert "after another that differs: 2 (job 2)" in heard


def test_a_task_that_works_through_the_weekend_keeps_its_dates(load):
    result = om.solve(load(mspdi(task(1, 8, 1, 8, CalendarUID=2))))
    assert (days(result), "calendar of their own" in result.warnings[0]) == ({"1": (1, 8)}, True)


def test_a_schedule_may_be_the_activities_of_a_problem(load):
    load(MSPDI)
    text = 'kind = "project"\nactivities = "a.xml"\ndaily_cost = 10\nresources = [{ name = "crane", limit = 2 }]'
    result = om.solve(load(text, "a.toml"))
    assert (result.objective, result.details["finish_date"]) == (1590, "2027-03-12")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.mpp", "\x01binary", "Save As, and the type XML"),
        ("a.xml", "<APIBusinessObjects/>", "export the project as XER"),
        ("a.xml", '<!DOCTYPE Project [<!ENTITY a "b">]><Project>&a;<Tasks/></Project>', "declares a document type"),
        ("a.xml", '<!DOCTYPE Project SYSTEM "a.dtd"><Project><Tasks/></Project>', "declares a document type"),
        ("a.xml", MSPDI[:900], "is not valid XML"),
        ("a.xml", MSPDI.replace("PT32H", "4d"), "task 2, Duration: must be a duration"),
        ("a.xml", mspdi(task(1, 1, 1, 1, (2, 1, 0)), task(2, 1, 1, 1, (1, 1, 0))), "cycle through 1, 2"),
        ("a.xer", XER[:-20], "is cut short"),
        ("a.xer", XER.replace("\t900.5", "\tmuch"), r"line \d+, target_cost: must be a number"),
    ],
    ids=range(9),
)
def test_bad_files_are_refused_with_the_place(load, name, text, message):
    with pytest.raises(om.InputError, match=f"{name}: .*{message}"):
        load(text, name)


def assert_reads_back(problem, result, path):
    result.save(path)
    again = om.solve(om.load(path), time_limit=10)
    assert dates(again) == dates(result)
    assert not [text for text in again.warnings if "differ" in text or "overload" in text]
    assert dates(apply_to_plan(problem, path, problem.evaluate)) == dates(result)


@pytest.mark.parametrize("source", ["a.xml", "a.xer", "column-shutdown", "two-shutdowns"])
def test_a_plan_reads_back_with_the_same_dates(load, source, tmp_path):
    if "." in source:
        problem = load(MSPDI if source == "a.xml" else XER, source)
    else:
        problem = om.load(f"example:{source}").replace(start_date="2027-03-06", working_hours="00:00-24:00")
    assert_reads_back(problem, om.solve(problem), tmp_path / "plan.xml")


def test_the_command_writes_a_plan_and_spares_its_source(load, tmp_path):
    def run(*arguments):
        command = [sys.executable, "-m", "optmaint", "solve", *arguments]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)

    load(MSPDI)
    load('kind = "project"\nactivities = "a.xml"\nresources = []', "a.toml")
    assert run("a.toml", "--out", "plan.xml").returncode == 0
    assert len(om.load(tmp_path / "plan.xml").activities) == 5
    assert "would be overwritten" in run("a.toml", "--out", "a.xml").stderr


def test_outside_files_load_with_their_own_dates(tmp_path):
    folder = outside_data("project")
    paths = [*folder.glob("mspdi/*.xml"), *folder.glob("xer/*.xer")]
    assert paths
    finishes = {}
    for path in paths:
        problem = om.load(path)
        result = om.solve(problem, time_limit=1)
        finishes[path.name] = result.details["finish_date"]
        differences = [text for text in result.warnings if "differ" in text]
        assert len(differences) == (path.name == "sample1.xml")  # one of its tasks is done by a night shift
        assert_reads_back(problem, result, tmp_path / "plan.xml")
    assert finishes["sample.xer"] == "2022-02-21"


@pytest.mark.parametrize(
    ("text", "old", "new", "words"),
    [
        (MSPDI, "<Cost>", "<Cost>1</Cost><Cost>", "task 1, Cost: is given twice"),
        (MSPDI, "</Resources>", tags(Resource=tags(UID=1)) + "</Resources>", "resource number 2, UID: appears more"),
        (MSPDI, "<ToDate>2027", "<ToDate>2026", "ToDate: must not be before FromDate"),
        (XER, "%T\tTASKPRED\n", "", "line 21: names the fields of a table whose line %T is missing"),
        (XER, "%E\n", "%E\n" + XER, "more rows follow"),
        (XER, "2\tgaskets", "1\tgaskets", "line 11, rsrc_id: appears more than once"),
    ],
    ids=range(6),
)
def test_what_is_stated_twice_or_out_of_place_is_refused(load, text, old, new, words):
    with pytest.raises(om.InputError, match=words):
        load(text.replace(old, new), "a.xer" if text is XER else "a.xml")


@pytest.mark.parametrize(
    ("text", "record"), [(MSPDI, r"<Resource>.*?</Resource>"), (XER, r"%R\t2\tgaskets.*\n")], ids=["mspdi", "xer"]
)
def test_a_copy_of_a_resource_changes_nothing(load, text, record):
    name, doubled = "a.xer" if text is XER else "a.xml", re.sub(record, r"\g<0>\g<0>", text)
    assert doubled != text
    assert load(doubled, name) == load(text, name)


@pytest.mark.parametrize(
    ("text", "old", "new", "words"),
    [
        (MSPDI, "<ConstraintType>7", "<ConstraintType>9", "unknown type or without a date are left out, on: 5"),
        (MSPDI, "<TaskUID>4", "<TaskUID>44", "tasks that are not in the file are left out, on: 44"),
        (MSPDI, "<Cost>", "<CalendarUID>9</CalendarUID><Cost>", "a calendar that is not in the file.*: 1"),
        (MSPDI, "<Exceptions>", "<BaseCalendarUID>9</BaseCalendarUID><Exceptions>", "lack their base"),
        (XER, "CS_MSOA\t2027-03-11 07:00", "CS_MSOA\t", "without a date are left out, on: A30"),
        (XER, "%R\t2\t1\t3\t", "%R\t22\t1\t3\t", "tasks that are not in the file are left out, on: 22"),
        (XER, "7\tA30", "8\tA30", "a calendar that is not in the file.*: A30"),
    ],
    ids=range(7),
)
def test_what_refers_to_nothing_is_named(load, text, old, new, words):
    problem = load(text.replace(old, new), "a.xer" if text is XER else "a.xml")
    assert re.search(words, "\n".join(problem._warnings))
