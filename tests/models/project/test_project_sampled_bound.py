"""The bound that rests on samples, against exact probabilities: its error rate, and how near it comes."""

import itertools
import math
import random
import re

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest

import optmaint as om
from optmaint.core.run import Run
from optmaint.models.project import ProjectProblem
from optmaint.models.project.methods import sampled_bound
from optmaint.models.project.methods.rcpsp.confidence import close_the_gap
from optmaint.models.project.methods.rcpsp.forbidden_sets import UserRules
from optmaint.models.project.methods.rcpsp.search import Found
from optmaint.models.project.scenarios import Scenarios
from tests.models.project.cases import finishes, table
from tests.models.project.crews import small_project

pytestmark = pytest.mark.filterwarnings("ignore::optmaint.InputWarning")

CRANE = {"resources": [{"name": "crane", "limit": 1}], "minimise": "cost"}


@pytest.mark.parametrize("name", ["turbine-overhaul", "column-shutdown-risk"])
def test_the_examples_close_their_gaps_and_show_progress(name):
    seen = []
    problem = om.load(f"example:{name}").replace(samples=50_000)
    result = om.solve(problem, time_limit=600, progress=lambda _, best, bound: seen.append(bound))
    assert (result.status, result.gap, result.details["bound_confidence"]) == ("feasible", 0, 0.999)
    bounds = [bound for bound in seen if bound is not None]
    assert bounds == sorted(bounds)
    assert len(set(bounds)) >= 3


def test_a_plan_right_at_the_limit_is_ruled_out_no_more_often_than_stated(monkeypatch):
    """Each of three deadlines is met with exactly the confidence, and the test looks at seven sizes."""
    monkeypatch.setattr(sampled_bound, "CONFIDENCE", 0.7)
    monkeypatch.setattr("optmaint.models.project.scenarios._USUAL_SIZE", 500)
    rows = [{"id": name, "duration": "uniform(0, 10)", "project": name} for name in "abc"]
    projects = [{"name": name, "deadline": 6} for name in "abc"]
    arrays = ProjectProblem(activities=rows, projects=projects, confidence=0.6, samples=500)._arrays
    tests = (sampled_bound.SampledBound(Scenarios(arrays, seed), Run()) for seed in range(60))
    verdicts = [test.test(lambda block: block.best_case(arrays.network, arrays.allowed)).verdict for test in tests]
    assert 0 < verdicts.count("late") <= 0.3 * 60


@pytest.mark.parametrize("fields", [{}, CRANE])
@pytest.mark.parametrize(
    ("chance", "cost", "bound"), [(0.896, 2, 2), (0.9, 2, 1), (0.902, 2, 1), (0.92, 1, 1)], ids=str
)
def test_a_plan_near_the_limit_is_sampled_further_or_stays_in_the_bound(fields, chance, cost, bound):
    uses = {"uses": {"crane": 1}} if fields else {}
    rows = [row | uses for row in table([[("uniform(0, 10)", 1), (5, 2)]], [])]
    result = om.solve(ProjectProblem(activities=rows, deadline=10 * chance, confidence=0.9, samples=10_000, **fields))
    assert (result.objective, result.bound) == (cost, bound)
    assert ("too close to rule out, or to confirm with 10,000 samples" in result.message) == (bound < cost)


def test_samples_that_rule_out_every_plan_prove_nothing_for_certain():
    """In either order, two lifts end by 15 with a chance of 7/8."""
    rows = [{"id": name, "duration": "uniform(0, 10)", "uses": {"crane": 1}} for name in "ab"]
    result = om.solve(ProjectProblem(activities=rows, deadline=15, confidence=0.9, samples=5000, **CRANE))
    assert (result.status, result.details["bound_confidence"]) == ("unknown", 0.999)
    assert "With 99.9% confidence, the problem is infeasible." in result.message


def test_a_bound_without_a_plan_states_its_confidence_too():
    rows = table([[("uniform(0, 10.1)", 1), ("uniform(0, 10)", 2)]], [])
    result = om.solve(ProjectProblem(activities=rows, deadline=9, confidence=0.9, samples=5000))
    assert (result.status, result.bound) == ("unknown", 2)
    assert "The bound has 99.9% confidence." in result.message


def test_a_delivery_date_holds_in_every_scenario():
    """At mean durations b starts on day 5 anyway. Never to start before then makes the cheap mode late too often."""
    rows = table([[("uniform(0, 10)", 0)], [("discrete(1: 0.7, 9: 0.3)", 1), (1, 2)]], [(0, 1, "FS", 0)])
    problem = ProjectProblem(activities=rows, deadline=13.5, confidence=0.8, samples=20_000)

    def delivery(model):
        model.delivery = pyo.Constraint(expr=model.start["a1"] >= 5)

    result = om.solve(problem, extend=delivery)
    assert (om.solve(problem).objective, result.objective, result.bound) == (1, 2, 2)
    assert result.plan["activities"][1]["not_before"] == 5


def risky_project(seed, *, with_resources):
    """Four activities that each overrun with a chance of 0.3, and a deadline that the otherwise best plan misses."""
    rng, data = random.Random(seed), small_project(seed)
    for row in data["activities"]:
        row["usual"], row["overrun"] = row["duration"], row["duration"] and row["duration"] + rng.randint(1, 4)
        row["duration"] = row["usual"] and f"discrete({row['usual']}: 0.7, {row['overrun']}: 0.3)"
        row["finish_by"] = None
    data |= {"confidence": rng.choice([0.5, 0.72, 0.85]), "samples": 20_000}
    data |= {} if with_resources else {"resources": []}
    policies = list(every_policy(data))
    needed = [
        (value, min(end for end in ends if chances @ (ends <= end) > data["confidence"]))
        for _, value, ends, chances in policies
    ]
    too_late = min(needed, default=(0, 9))[1]
    data["deadline"] = max([1, *(end for _, end in needed if end < too_late)])
    plans = [(modes, value, chances @ (ends <= data["deadline"])) for modes, value, ends, chances in policies]
    rows = [{key: row[key] for key in row.keys() - {"usual", "overrun"}} for row in data["activities"]]
    return ProjectProblem(**data | {"activities": rows}), plans


def every_policy(data):
    """Modes, objective, lengths and their chances, for each way to order pairs so that no delay can overload a crew."""
    options = [[row for row in data["activities"] if row["id"] == name] for name in "abcd"]
    overruns = np.array(list(itertools.product([0, 1], repeat=4))).T
    chances = np.where(overruns, 0.3, 0.7).prod(axis=0)
    own = [
        ("abcd".index(name), after, kind, float(lag))
        for after, rows in enumerate(options)
        for name, kind, lag in re.findall(r"(\w)([FS]{2})([^,]+)", rows[0]["predecessors"])
    ]
    for modes in itertools.product(*(range(len(rows)) for rows in options)):
        rows = [rows[mode] for rows, mode in zip(options, modes, strict=True)]
        if any(
            not it["renewable"] and sum(row["uses"][it["name"]] for row in rows) > it["limit"]
            for it in data["resources"]
        ):
            continue
        # The last column is at mean durations.
        days = [
            row["usual"] + (row["overrun"] - row["usual"]) * np.append(late, 0.3)
            for row, late in zip(rows, overruns, strict=True)
        ]
        for added in every_order(data["resources"], rows):
            graph = nx.DiGraph([link[:2] for link in own] + list(added) + [(4, at) for at in range(4)])
            if not nx.is_directed_acyclic_graph(graph):
                continue
            turn = list(nx.topological_sort(graph))
            releases = [(4, at, "FS", row.get("not_before", 0)) for at, row in enumerate(rows)]
            links = sorted(
                [*own, *releases, *((*pair, "FS", 0) for pair in added)], key=lambda link: turn.index(link[1])
            )
            *ends, length = np.max(finishes([*days, np.zeros(17)], links), axis=0)
            cost = sum(row["cost"] for row in rows) + data["daily_cost"] * length
            if cost <= (data["budget"] or math.inf) + 1e-9:
                yield modes, length if data["minimise"] == "length" else cost, np.array(ends), chances


def every_order(resources, rows):
    """Sets of pairs (before, after) with one from each least set of activities that overloads a resource."""
    busy = [at for at, row in enumerate(rows) if row["usual"]]
    least = []
    for members in (set(it) for size in range(1, 5) for it in itertools.combinations(busy, size)):
        loads = (
            sum(rows[at]["uses"][it["name"]] for at in members) - it["limit"] for it in resources if it["renewable"]
        )
        if max(loads, default=0) > 0 and not any(smaller <= members for smaller in least):
            least.append(members)
    return set(map(frozenset, itertools.product(*(itertools.permutations(members, 2) for members in least))))


def assert_bound_is_sharp(bound, plans, confidence):
    """It lies between the optimum and the optimum for a confidence that is a little lower."""
    best, eased = (
        min((value for _, value, chance in plans if chance >= least), default=math.inf)
        for least in (confidence - 1e-9, confidence - 0.005)
    )
    assert eased * (1 - 1e-6) <= bound <= best * (1 + 1e-6)
    return best


# In most draws no plan has the confidence. These seeds are among those with an optimum that only samples can prove.
@pytest.mark.parametrize("seed", [5, 15, 53, 66, 81, 95, 98, 110, 112, 118, 120, 139])
def test_the_search_on_forbidden_sets_alone_equals_enumeration(seed):
    problem, plans = risky_project(seed, with_resources=True)
    found, outcome = close_the_gap(problem._arrays, Found(), UserRules(), Run(time_limit=600))
    best = assert_bound_is_sharp(found.bound, plans, problem.confidence)
    assert outcome.confidence == 0.999
    if found.timetable is None:
        assert "no starts were found" in outcome.message
    else:
        assert problem.evaluate(found.timetable.plan()).objective == found.value == pytest.approx(best)


@pytest.mark.parametrize("seed", [15, 23, 47, 61, 81, 92, 98, 107])
def test_the_cuts_equal_enumeration_with_and_without_a_users_constraint(seed):
    problem, plans = risky_project(seed, with_resources=False)
    result = om.solve(problem, time_limit=600)
    assert result.objective == pytest.approx(assert_bound_is_sharp(result.bound, plans, problem.confidence))
    assert result.details["bound_confidence"] == 0.999
    banned = tuple(row["mode"] - 1 for row in result.plan["activities"])

    def differ(model):
        chosen = (model.choose[name, mode + 1] for name, mode in zip("abcd", banned, strict=True))
        model.differ = pyo.Constraint(expr=sum(chosen) <= 3)

    bound = om.solve(problem, extend=differ, time_limit=600).bound
    assert_bound_is_sharp(
        math.inf if bound is None else bound, [it for it in plans if it[0] != banned], problem.confidence
    )


@pytest.mark.parametrize("by_a_row", [False, True])
def test_a_users_constraint_on_modes_enters_the_bound_with_resources(by_a_row):
    """Two slow lifts in turn end by 15 with a chance of 7/8. The cheaper way to hurry is forbidden."""
    options = [[("uniform(0, 10)", 1), (2, 2)], [("uniform(0, 10)", 1), (2, 5)]]
    rows = [row | {"uses": {"crane": 1}} for row in table(options, [])]
    problem = ProjectProblem(activities=rows, deadline=15, confidence=0.9, samples=5000, **CRANE)

    def forbid(model):
        if by_a_row:
            model.slow = pyo.Constraint(expr=model.choose["a0", 1] >= 1)
        else:
            model.choose["a0", 2].fix(0)

    result = om.solve(problem, extend=forbid, time_limit=600)
    assert (result.objective, result.bound, result.details["bound_confidence"]) == (6, 6, 0.999)


def test_work_under_way_hands_over_before_a_finish_that_a_link_holds_back():
    """The crane is free on day 2, though the lift cannot be signed off until day 7. So the plan ends on day 7."""
    crane = {"uses": {"crane": 1}}
    rows = [
        {"id": "cure", "duration": 6},
        {"id": "lift", "duration": 2, "predecessors": "cureFF"} | crane,
        {"id": "next", "duration": "uniform(3, 5)"} | crane,
    ]
    fields = {"progress": [{"id": "lift", "start": 0}], "status_date": 1, "daily_cost": 1, "samples": 5000}
    problem = ProjectProblem(activities=rows, deadline=13, confidence=0.9, **fields, **CRANE)
    found, _ = close_the_gap(problem._arrays, Found(), UserRules(), Run(time_limit=600))
    assert (found.bound, problem.evaluate(found.timetable.plan()).objective) == (7, 7)


def test_a_users_link_gets_a_confirmed_plan_without_the_time_indexed_model(monkeypatch):
    """The lifts take 8 days and one between them, unless the second is hurried for 3."""
    monkeypatch.setattr("optmaint.models.project.methods.rcpsp.side_constraints.solve_model", None)
    rows = [row | {"uses": {"crane": 1}} for row in table([[("uniform(3, 5)", 0)], [("uniform(3, 5)", 0), (2, 3)]], [])]
    problem = ProjectProblem(activities=rows, deadline=12, confidence=0.9, samples=5000, daily_cost=1, **CRANE)

    def cool_down(model):
        model.cool = pyo.Constraint(expr=model.start["a0"] >= model.finish["a1"] + 1)

    result = om.solve(problem, extend=cool_down, time_limit=600)
    assert (result.objective, result.bound) == (9, 9)
    assert [row["not_before"] for row in result.plan["activities"]] == [5, None]


def test_a_plan_waits_for_any_row_on_dates_without_the_time_indexed_model(monkeypatch):
    monkeypatch.setattr("optmaint.models.project.methods.rcpsp.side_constraints._MODEL_SHARE_WITH_CONFIDENCE", None)
    rows = [row | {"uses": {"crane": 1}} for row in table([[("uniform(3, 5)", 1)], [("uniform(3, 5)", 1)]], [])]
    problem = ProjectProblem(activities=rows, deadline=12, confidence=0.9, samples=5000, **CRANE)

    def not_too_soon(model):
        model.later = pyo.Constraint(expr=model.start["a0"] + model.start["a1"] >= 5)

    result = om.solve(problem, extend=not_too_soon, time_limit=600)
    assert (result.status, result.objective) == ("optimal", 2)


def test_a_search_that_is_stopped_keeps_a_true_bound_and_says_why():
    problem, run = om.load("example:turbine-overhaul").replace(samples=20_000), Run(time_limit=600)
    run.progress = lambda _, best, bound: bound > 415_000 and run.interrupt()
    outcome = problem._solve("milp", run)
    assert (415_000 < outcome.bound < 428_000, outcome.confidence) == (True, 0.999)
    assert "The time ran out" in outcome.message
