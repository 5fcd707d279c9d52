"""Projects with resources, against enumeration and published optima."""

import csv
import itertools
import math
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest

import optmaint as om
from optmaint.core.run import Run
from optmaint.models.project import ProjectProblem
from optmaint.models.project.aim import Aim
from optmaint.models.project.methods.rcpsp.search import Search
from optmaint.models.project.whole_numbers import exact_unit
from tests.models.project.crews import as_plan, every_plan, large_project, optimum, small_project
from tests.outside_data import outside_data


def lifts(*durations, limit=1, **fields):
    rows = [{"id": "abcdef"[at], "duration": days, "uses": {"crane": 1}} for at, days in enumerate(durations)]
    return ProjectProblem(
        **{"activities": rows, "resources": [{"name": "crane", "limit": limit}], "minimise": "length"} | fields
    )


def plan(**starts):
    return as_plan(dict.fromkeys(starts, 0), starts)


def failed(result):
    return [row["name"] for row in result.checks if not row["ok"]]


def assert_is_the_answer(result, best):
    if best is None:
        assert (result.status, bool(result.message)) == ("infeasible", True)
    else:
        assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=2e-6))
        assert result.bound <= best * (1 + 1e-9)


@pytest.mark.parametrize("round_times", [True, False])
@pytest.mark.parametrize("seed", range(int(os.environ.get("OPTMAINT_CASES", "20"))))
def test_small_cases_equal_enumeration(seed, round_times):
    data = small_project(seed, round_times=round_times)
    problem, plans = ProjectProblem(**data), list(every_plan(data))
    result = om.solve(problem)
    assert_is_the_answer(result, optimum(data, plans))
    for modes, starts, _, _ in plans[:5]:
        assert problem.evaluate(as_plan(modes, starts)).status == "feasible"
    if plans and round_times and data["minimise"] == "length":
        cheapest = min(cost for _, _, length, cost in plans if length == result.objective)
        assert result.details["direct_cost"] + result.details["time_cost"] == pytest.approx(cheapest)


@pytest.mark.parametrize("round_times", [True, False])
@pytest.mark.parametrize("seed", range(int(os.environ.get("OPTMAINT_CASES", "20"))))
def test_the_constraint_model_alone_bounds_and_finds_the_optimum(seed, round_times):
    """The heuristic would hide a model that lost plans, since no bound is kept above a known plan."""
    data = small_project(seed, round_times=round_times)
    arrays, best = ProjectProblem(**data)._arrays, optimum(data)
    search = Search(arrays, Aim.of(arrays), Run())
    search.by_constraints(Run(), None)
    found = search.found
    assert found.infeasible == (best is None)
    if best is not None:
        assert best * (1 - 2e-6) <= found.bound <= best * (1 + 1e-9)
        assert found.value == pytest.approx(best, rel=2e-6)


@pytest.mark.parametrize("seed", range(8))
def test_the_time_indexed_model_has_the_same_optimum(seed):
    data = small_project(seed)
    problem, best = ProjectProblem(**data), optimum(data)
    assert_is_the_answer(om.solve(problem, method="milp"), best)
    model, _ = problem.to_pyomo()
    solved = pyo.SolverFactory("appsi_highs").solve(model, load_solutions=False)
    assert len(solved.solution) == (best is not None)
    if best is not None:
        model.solutions.load_from(solved)
        assert problem.evaluate(problem.plan_from_pyomo(model)).objective == pytest.approx(best)


@pytest.mark.parametrize("seed", range(10))
def test_a_users_constraint_equals_enumeration(seed):
    data = small_project(seed) | {"deadline": 30}
    problem = ProjectProblem(**data)
    with_a_choice = "ba"[seed % 2]

    def rule(model):
        model.delivery = pyo.Constraint(expr=model.start["c"] >= 4)
        model.ban = pyo.Constraint(expr=model.choose[with_a_choice, 2] == 0)

    best = optimum(data, [found for found in every_plan(data, {"c": 4}) if found[0][with_a_choice] == 0])
    model, callbacks = problem.to_pyomo()
    rule(model)
    for result in (om.solve(problem, extend=rule), om.solve(model, constraints=callbacks)):
        if best is None:
            assert result.status in ("infeasible", "unknown")
        else:
            assert result.objective == pytest.approx(best)
            assert result.bound <= best + 1e-6


def test_a_users_date_between_periods_gets_no_false_proof():
    def rule(model):
        model.delivery = pyo.Constraint(expr=model.start["a"] >= 2.5)
        model.after = pyo.Constraint(expr=1.1 * model.start["b"] >= model.start["a"])

    problem = lifts(2, 3, deadline=20).replace(activities=[*lifts(2, 3).activities, {"id": "c", "duration": 4}])
    result = om.solve(problem, extend=rule)
    assert result.status == "feasible"
    assert result.bound <= 7.5 <= result.objective


def test_a_users_limit_on_the_use_in_some_periods_is_proven():
    def crane_away(model):
        model.away = pyo.Constraint(expr=model.use["crane", 1] == 0)

    problem = lifts(2, 3).replace(activities=[*lifts(2, 3).activities, {"id": "c", "duration": 4}])
    result = om.solve(problem, extend=crane_away)
    assert (result.status, result.objective) == ("optimal", 7)


def test_the_curve_equals_enumeration():
    for seed in (0, 3, 5, 6):
        data = small_project(seed) | {"deadline": None, "budget": None, "daily_cost": 0}
        points = sorted({(length, cost) for _, _, length, cost in every_plan(data)})
        front = [point for at, point in enumerate(points) if all(point[1] < other[1] for other in points[:at])]
        curve = om.solve(ProjectProblem(**data), method="curve").details["curve"]
        assert [(row["length"], row["direct_cost"]) for row in curve] == front


@pytest.mark.parametrize("seed", range(8))
def test_one_more_unit_saves_what_enumeration_says(seed):
    data = small_project(seed) | {"deadline": None, "budget": None, "minimise": "length"}
    result = om.solve(ProjectProblem(**data))
    savings = {row["resource"]: row for row in result.details.get("one_more_unit", ())}
    for resource in data["resources"] if result.plan else ():
        more = [row | {"limit": row["limit"] + (row is resource)} for row in data["resources"]]
        saving = result.objective - optimum(data | {"resources": more})
        row = savings.get(resource["name"], {"saving": 0, "at_least": 0, "at_most": 0})
        assert row["saving"] == row["at_least"] == row["at_most"] == saving


def test_the_checks_catch_an_overload_and_a_broken_link():
    problem = lifts(0.1, 0.2, 1)
    assert failed(problem.evaluate(plan(a=0.2, b=0, c=0.3))) == []  # though 0.2 + 0.1 > 0.3
    assert failed(problem.evaluate(plan(a=0.2, b=0, c=0.2999999))) == ["peak of crane"]
    linked = problem.replace(
        activities=[{"id": "a", "duration": 2}, {"id": "b", "duration": 1, "predecessors": "aFF+1"}]
    )
    assert failed(linked.evaluate(plan(a=0, b=2))) == []
    assert failed(linked.evaluate(plan(a=0, b=1.9))) == ["starts earlier than links allow", "start of b"]


def test_a_plan_without_starts_is_evaluated_at_its_early_dates():
    result = lifts(2, 3).evaluate({"activities": [{"id": "a", "mode": 1}, {"id": "b", "mode": 1}]})
    assert (result.objective, failed(result)) == (3, ["peak of crane"])


def test_floats_and_the_critical_chain_follow_the_crane():
    problem = lifts(2, 3).replace(activities=[*lifts(2, 3).activities, {"id": "c", "duration": 1}])
    details = problem.evaluate(plan(a=0, b=2, c=1)).details
    assert details["critical_chain"] == [{"id": "a", "waits_for": None}, {"id": "b", "waits_for": "crane"}]
    assert [row["total_float"] for row in details["schedule"]] == [0, 0, 3]
    assert details["resource_use"] == [{"resource": "crane", "start": 0, "finish": 5, "use": 1}]


def test_without_resources_the_answer_and_the_plan_table_are_as_before():
    result = om.solve(lifts(2, 3, resources=[]))
    assert (result.objective, result.run["method"]) == (3, "milp")
    assert result.plan == {"activities": [{"id": "a", "mode": 1}, {"id": "b", "mode": 1}]}
    assert lifts(2, 3, resources=[]).evaluate(plan(a="early", b=7)).objective == 3


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"limit": 0.5}, "row 1, uses: activity 'a' needs 1 of 'crane', whose limit is 0.5"),
        (
            {"resources": [{"name": "cranes", "limit": 1}]},
            "activity 'a': unknown resource 'crane'; did you mean 'cranes'",
        ),
        ({"resources": None}, "unknown resource 'crane'; the problem lists no resources"),
        ({"resources": [{"name": "crane", "limit": 1}] * 2}, "appears more than once"),
    ],
)
def test_nonsense_is_refused_by_name(fields, message):
    with pytest.raises(om.InputError, match=message):
        lifts(2, **fields)


def test_work_under_way_keeps_its_resources_and_finished_work_does_not():
    progress = [{"id": "a", "start": 0, "finish": 2}, {"id": "b", "start": 1, "remaining": 2}]
    problem = lifts(2, 3, 4, status_date=3, progress=progress)
    for method in problem.methods:
        result = om.solve(problem, method=method)
        assert (result.status, [row["start"] for row in result.plan["activities"]]) == ("optimal", [0, 1, 5])
    both = om.solve(problem.replace(progress=[{"id": "a", "start": 2}, progress[1]]))
    assert (both.status, "work under way" in both.message) == ("infeasible", True)


def test_an_impossible_deadline_names_the_shortest_length():
    result = om.solve(lifts(2, 3, deadline=4))
    assert (result.status, result.details["shortest_length"]) == ("infeasible", 5)


@pytest.mark.parametrize(
    ("values", "unit"),
    [([6, 9], 3), ([0.1 + 0.2, 0.5], 0.1), ([10 / 3, 2.5], 5 / 6), ([2e-9, 5e-9], 1e-9), ([1, math.pi], None)],
)
def test_common_unit(values, unit):
    found = exact_unit(values, 1e5)
    assert (found and found.size) == (unit and pytest.approx(unit, rel=1e-12, abs=0))


def test_a_confidence_counts_the_wait_for_the_crane():
    """Two uniform(0, 10) lifts in turn end by 15 with a chance of 7/8. Side by side they always would."""
    problem = lifts("uniform(0, 10)", "uniform(0, 10)", deadline=15, confidence=0.85, samples=20_000)
    result = om.solve(problem)
    assert (result.status, result.objective) == ("optimal", 10)
    for judged in (result, problem.simulate(result, samples=20_000)):
        low, high = judged.checks[0]["interval"]
        assert low < 7 / 8 < high
    assert om.solve(problem.replace(confidence=0.9)).status in ("unknown", "infeasible")


def test_a_confidence_gives_the_best_of_all_confirmed_plans():
    rows = [
        {"id": name, "duration": f"pert({days * 0.7}, {days}, {days * 2})", "cost": cost, "uses": {"crane": 1}}
        for name, modes in {"a": [(6, 0), (3, 7)], "b": [(5, 0), (4, 2)], "c": [(4, 0), (2, 4)]}.items()
        for days, cost in modes
    ]
    problem = lifts(activities=rows, deadline=16, confidence=0.9, samples=10_000, minimise="cost")
    costs = []
    for modes in itertools.product(range(2), repeat=3):
        found = problem.evaluate(as_plan(dict(zip("abc", modes, strict=True)), {"a": 0, "b": 10, "c": 20}))
        costs += [found.objective] if found.status == "feasible" else []
    result = om.solve(problem)
    assert result.bound <= result.objective == min(costs) > 0
    assert problem.simulate(result, samples=50_000).checks[0]["interval"][0] > 0.9

    def late_delivery(model):
        model.delivery = pyo.Constraint(expr=model.start["a"] >= 3)

    held = om.solve(problem, extend=late_delivery)
    assert (failed(held), held.plan["activities"][0]["not_before"] >= 3) == ([], True)


def test_a_hand_over_against_a_link_is_never_confirmed():
    rows = [{"id": "a", "duration": "uniform(1, 3)"}, {"id": "b", "duration": "uniform(1, 3)", "predecessors": "aSS-2"}]
    problem = lifts(activities=[row | {"uses": {"crane": 1}} for row in rows], deadline=7, confidence=0.9, samples=2000)
    assert failed(problem.evaluate(plan(a=2, b=0))) == ["cycles of links and hand-overs"]
    assert [row["start"] for row in om.solve(problem).plan["activities"]] == [0, 2]


def test_published_optima_and_bounds():
    folder = outside_data("project")
    for row in csv.DictReader((folder / "best_values.csv").open()):
        if row["file"].startswith(("j10mm/j101", "patterson/pat1", "j30/j301_", "j120/j1201_")):
            is_small = not row["file"].startswith("j120")
            result = om.solve(om.load(folder / row["file"]), time_limit=60 if is_small else 0.5)
            assert result.bound <= float(row["published_upper"])
            assert result.objective >= float(row["published_lower"])
            assert result.status == "optimal" or not is_small


def hard_search(run):
    arrays = ProjectProblem(**large_project(150, 3))._arrays
    search = Search(arrays, Aim.of(arrays), run)
    search.begin()
    search.by_constraints(run, None)
    return search.found


def test_the_time_limit_stops_cp_sat():
    run = Run(time_limit=1)
    found = hard_search(run)
    assert found.bound < found.value
    assert run.seconds < 30


def test_ctrl_c_stops_cp_sat_and_leaves_pythons_handler(monkeypatch):
    from optmaint.solvers import cp_sat

    def press(*arguments, wait=cp_sat.wait):
        if not run.interrupted:
            signal.raise_signal(signal.SIGINT)
        return wait(*arguments)

    monkeypatch.setattr(cp_sat, "wait", press)
    run = Run(time_limit=600)
    with run.catching_ctrl_c():
        found = hard_search(run)
    assert run.interrupted
    assert found.bound < found.value
    with pytest.raises(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


def test_solves_in_threads_give_the_same_plan():
    problem = om.load("example:column-shutdown")
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(om.solve, [problem] * 3))
    assert {result.status for result in results} == {"optimal"}
    assert results[0].plan == results[1].plan == results[2].plan


@pytest.mark.parametrize("order", ["highspy, ortools.sat.python.cp_model", "ortools.sat.python.cp_model, highspy"])
def test_or_tools_and_highspy_work_in_either_order(order):
    code = f"""
import {order}, optmaint as om
print(*(om.solve(om.load("example:" + name)).status for name in ("column-shutdown", "eighteen-activities")))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["optimal", "optimal"]


def test_the_gantt_chart_has_dates_and_each_resource_beneath_it():
    problem = om.load("example:column-shutdown")
    gantt = problem.figures(om.solve(problem))[0]
    gantt.draw_without_rendering()
    assert {axes.get_ylabel() for axes in gantt.axes[1:]} == {"fitters", "welders", "crane"}
    assert gantt.axes[-1].get_xticklabels()[0].get_text() == str(problem.start_date)


def test_resources_go_to_networkx_and_back():
    assert om.solve(ProjectProblem.from_networkx(lifts(2, 3).to_networkx(), minimise="length")).objective == 5


def test_a_users_earliest_start_between_periods_is_proven():
    def rule(model):
        model.delivery = pyo.Constraint(expr=model.start["a"] >= 3.25)

    result = om.solve(lifts(2, 3), extend=rule)
    assert (result.status, result.objective) == ("optimal", 5.25)
