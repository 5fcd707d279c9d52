"""What the methods read from a user's rows."""

import pyomo.environ as pyo
import pytest

import optmaint as om
from optmaint.evaluators.networks import Link
from optmaint.models.project import ProjectProblem
from optmaint.models.project.methods.added_rows import mode_limits, split_links, split_releases
from tests.models.project.cases import table

ROWS = table([[(2, 1), (0, 5)], [(3, 1), (1, 4)], [(4, 1)]], [(0, 2, "FS", 0)])


def with_row(rule):
    problem = ProjectProblem(activities=ROWS)
    model = problem.to_pyomo().model
    model.row = pyo.Constraint(expr=rule(model))
    return problem._arrays, model, [model.row]


@pytest.mark.parametrize(
    ("rule", "link"),
    [
        (lambda m: m.start["a1"] >= m.finish["a0"] + 1, Link(0, 1, "FS", 1)),
        (lambda m: 24 * (m.finish["a0"] - m.start["a1"]) >= 12, Link(1, 0, "SF", 0.5)),
        (lambda m: m.finish["a1"] - 2 <= m.finish["a2"], Link(1, 2, "FF", -2)),
        (lambda m: m.start["a1"] >= m.start["a2"], Link(2, 1, "SS", 0)),
        (lambda m: m.start["a2"] <= m.finish["a0"] + 1, None),  # a cycle
        (lambda m: m.start["a1"] == m.finish["a0"], None),
        (lambda m: 2 * m.start["a1"] >= m.start["a0"], None),
        (lambda m: m.start["a1"] >= m.finish["a0"] + m.choose["a0", 2], None),
        (lambda m: m.start["a1"] >= m.finish["a0"] - 9 * m.choose["a2", 1], None),
        (lambda m: m.start["a1"] >= m.finish["a0"] - m.length, None),
    ],
)
def test_only_a_difference_of_two_dates_is_a_link(rule, link):
    arrays, model, rows = with_row(rule)
    assert split_links(arrays, model, rows) == (([link], []) if link else ([], rows))


@pytest.mark.parametrize("rule", [lambda m: m.start["a1"] >= 4, lambda m: 8 - 2 * m.start["a1"] <= 0])
def test_an_earliest_start_may_be_written_either_way_round(rule):
    assert split_releases(*with_row(rule)) == ({1: 4}, [])


def test_the_rounding_of_fixed_choices_breaks_no_limit():
    arrays, model, rows = with_row(lambda m: 0.1 * m.choose["a0", 1] + 0.2 * m.choose["a1", 1] <= 0.3)
    model.choose["a0", 1].fix(1)
    model.choose["a1", 1].fix(1)
    assert mode_limits(arrays, model, rows)[0].most >= 0


def test_a_link_between_the_periods_is_proven_like_one_in_the_table():
    crane = {"resources": [{"name": "crane", "limit": 1}], "minimise": "cost", "daily_cost": 1}
    problem = ProjectProblem(activities=[row | {"uses": {"crane": 1}} for row in ROWS], **crane)

    def cool_down(model):
        model.cool = pyo.Constraint(expr=model.start["a0"] >= model.finish["a1"] + 0.25)

    result = om.solve(problem, extend=cool_down)
    assert (result.status, result.objective) == ("optimal", 3 + 9.25)
    assert "critical" not in result.message
    assert "watch the critical chain" in result.advice["actions"][-1]
