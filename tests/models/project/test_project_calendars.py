"""Working days and dates."""

import json
from datetime import date, timedelta

import pytest

import optmaint as om
from optmaint.models.project import ProjectProblem

MONDAY = date(2027, 3, 1)


def chain(*durations, **fields):
    rows = [
        {"id": str(at), "predecessors": str(at - 1) * bool(at), "duration": days} for at, days in enumerate(durations)
    ]
    return ProjectProblem(**{"activities": rows, "start_date": MONDAY, "minimise": "length"} | fields)


def dates(problem):
    return [(row["start_date"][5:], row["finish_date"][5:]) for row in om.solve(problem).details["schedule"]]


def test_five_days_from_a_monday_end_on_friday_and_a_milestone_with_them():
    assert dates(chain(5, 0, 0.5, 1)) == [
        ("03-01", "03-05"),
        ("03-05", "03-05"),
        ("03-08", "03-08"),
        ("03-08", "03-09"),
    ]


def test_dates_equal_a_walk_through_the_days():
    holidays = [date(2027, 3, 9), date(2027, 3, 13), date(2027, 3, 14)]
    problem = chain(*[1] * 20, start_date="2027-02-28", working_days=["tue", "SATURDAY", "Friday"], holidays=holidays)
    days = (MONDAY + timedelta(count) for count in range(100))
    worked = [str(day)[5:] for day in days if day.weekday() in (1, 4, 5) and day not in holidays]
    assert dates(problem) == [(day, day) for day in worked[:20]]


@pytest.mark.parametrize(("deadline", "status"), [("03-04", "infeasible"), ("03-05", "optimal"), ("03-07", "optimal")])
def test_a_deadline_means_the_end_of_its_day(deadline, status):
    result = om.solve(chain(5, deadline=f"2027-{deadline}"))
    assert result.status == status
    assert "2027-03-05" in json.dumps(vars(result))


def test_progress_and_an_activitys_own_limits_may_be_dates():
    rows = [
        {"id": "a", "duration": 2},
        {"id": "b", "duration": 2},
        {"id": "c", "duration": 4, "cost": 0, "not_before": date(2027, 3, 8), "finish_by": date(2027, 3, 10)},
        {"id": "c", "duration": 3, "cost": 5},
        {"id": "d", "duration": 9},
    ]
    progress = [{"id": "a", "start": MONDAY, "finish": date(2027, 3, 2)}]
    problem = chain(activities=rows, status_date=date(2027, 3, 3), progress=progress, minimise="cost")
    assert dates(problem)[:3] == [("03-01", "03-02"), ("03-04", "03-05"), ("03-08", "03-10")]
    result = om.solve(problem)
    assert (result.objective, result.details["schedule"][2]["total_float"]) == (5, 4)
    assert ProjectProblem(**json.loads(problem.model_dump_json())) == problem


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"start_date": None, "deadline": MONDAY}, "deadline: is a date, which needs a start_date"),
        ({"start_date": None, "holidays": [MONDAY]}, "holidays: needs a start_date"),
        ({"start_date": 0}, "start_date: must be a date"),
        ({"deadline": date(2027, 2, 1)}, "deadline: is before the start_date"),
        ({"deadline": "2027-02-30"}, "deadline: day value is outside"),
        ({"working_days": ["Mondy"]}, "working_days, row 1"),
        ({"working_days": []}, "working_days: must not be empty"),
        ({"working_hours": "17:00-08:00"}, "working_hours: must be shifts"),
        ({"time_unit": "hours"}, "time_unit: must be days"),
    ],
)
def test_nonsense_is_refused(fields, message):
    with pytest.raises(om.InputError, match=message):
        chain(1, **fields)


def test_a_finish_beyond_all_dates_has_none():
    assert om.solve(chain(1e11)).details["finish_date"] is None


def test_a_date_that_has_lost_its_format_is_doubted():
    activities = [{"id": "a", "duration": 2, "not_before": 3}]
    with pytest.warns(om.InputWarning, match="deadline: 46494 is read as a time from the start") as heard:
        ProjectProblem(activities=activities, start_date="2027-03-15", deadline=46494)
    assert len(heard) == 1
