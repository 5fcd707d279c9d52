"""The search against enumeration, and each of its bounds against every plan."""

import itertools
import math
import os

import numpy as np
import pyomo.environ as pyo
import pytest

import optmaint as om
from optmaint.core.forms import Extended
from optmaint.core.run import Run
from optmaint.models.system import SystemProblem
from optmaint.models.system.evaluation import brief_evaluation
from optmaint.models.system.formulation import own_rows
from optmaint.models.system.methods import branch_and_bound as search
from optmaint.models.system.methods.knapsack_bound import relax
from optmaint.models.system.methods.merging import merged_space
from optmaint.models.system.methods.minorants import Box, Logarithms
from optmaint.models.system.space import Question, Space
from tests.benchmarks.side_constraints.system import SIDE_CONSTRAINTS
from tests.models.system.cases import build, by_truth_table, draw_problem, events_under, every_plan
from tests.outside_data import outside_data
from tests.properties.harness import Dice

SEEDS = range(*map(int, os.environ.get("OPTMAINT_SEEDS", "40").split(":")))


def best_by_enumeration(problem, is_allowed=lambda plan: True):
    plans = filter(is_allowed, every_plan(problem))
    found = [brief_evaluation(problem._catalogue, problem._picks(problem._read_plan(plan))) for plan in plans]
    return min((item.value for item in found if not item.failed_checks), default=math.inf)


def assert_proves(result, best):
    if best == math.inf:
        assert result.status == "infeasible", result
    else:
        assert result.status == "optimal", result
        assert result.objective == pytest.approx(best, rel=1e-6, abs=0)
        assert result.bound <= best * (1 + 1e-9)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_plan_s_probability_and_cost_equal_the_truth_table_s(seed):
    dice = Dice(seed)
    data = draw_problem(dice, most_events=8)
    problem = build(data)
    plan = dice.choice(list(every_plan(problem)))
    events, cost = events_under(data, plan)
    by_mode, probability = by_truth_table(data, events)
    details = problem.evaluate(plan).details
    assert details["cost"] == pytest.approx(cost)
    assert details["probability"] == pytest.approx(probability, rel=1e-8, abs=0)
    assert [row["probability"] for row in details["modes"]] == pytest.approx(by_mode, rel=1e-8, abs=0)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_best_plan_equals_enumeration(seed):
    problem = build(draw_problem(Dice(seed), most_events=12, most_groups=6))
    assert_proves(om.solve(problem), best_by_enumeration(problem))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_tree_alone_finds_it_too(seed, monkeypatch):
    """The heuristics and the merging solve most small cases, and would hide a fault in the bounds."""
    monkeypatch.setattr(search._Search, "improve", lambda *_: None)
    problem = build(draw_problem(Dice(seed), most_events=12, most_groups=6))
    catalogue, best = problem._catalogue, best_by_enumeration(problem)
    for space in (Space.plain(catalogue), merged_space(catalogue, Run())):
        found = search.branch_and_bound(space, Question.of(catalogue), Run())
        assert found.value == pytest.approx(best, rel=1e-6, abs=0)
        assert best * (1 - 1e-6) <= found.bound <= best * (1 + 1e-9)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_plan_of_a_node_lies_below_a_minorant(seed):
    catalogue = build(draw_problem(Dice(seed)))._catalogue
    space, shares, rng = Space.plain(catalogue), catalogue.system._shares, np.random.default_rng(seed)
    allowed = space.indicator(space.least(rng.random(len(space.cost)))) | (rng.random(len(space.cost)) < 0.7)
    mix = allowed * rng.random(len(allowed))
    mix /= np.add.reduceat(mix, space.starts[:-1])[space.decision_of]
    box = Box(space, allowed)
    references = (box.least, box.greatest, rng.random(box.least.shape))
    minorants = [box.differences(shares, reference) for reference in references]
    minorants += filter(None, [box.tangent(shares, mix, Logarithms.of(space))])
    options = [start + np.flatnonzero(allowed[start:stop]) for start, stop in itertools.pairwise(space.starts)]
    for taken in map(np.array, itertools.product(*options)):
        probability = space.by_root(taken) @ shares
        for constant, terms, is_logarithm in minorants:
            bound = constant + terms[taken].sum()
            assert (math.exp(bound) if is_logarithm else bound) <= probability


@pytest.mark.parametrize("seed", range(20))
def test_the_knapsack_bound_is_that_of_the_linear_programme(seed):
    from scipy.optimize import linprog

    rng = np.random.default_rng(seed)
    starts, rows = np.arange(0, 13, 3), np.kron(np.eye(4), np.ones(3))
    objective, weight = rng.integers(-4, 9, (2, 12)).astype(float)
    most = float(rng.integers(-4, 12))
    bounds = relax(starts, np.ones(12, dtype=bool), objective, weight, most).bounds
    exact = linprog(objective, [weight], [most], rows, np.ones(4))
    assert bounds.reshape(4, 3).min(axis=1).max() >= (exact.fun - 1e-9 if exact.success else math.inf)
    for taken in starts[:-1] + np.array(list(itertools.product(range(3), repeat=4))):
        assert weight[taken].sum() > most or bounds[taken].max() <= objective[taken].sum()


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 3])
def test_a_side_constraint_gives_the_answer_of_enumeration(seed):
    dice = Dice(f"side {seed}")
    while not (problem := build(draw_problem(dice, most_events=7, most_groups=4))).options:
        pass
    weights = {(row.group, row.option): dice.randint(0, 3) for row in problem.options}

    def limit_the_crew(model):
        model.crew = pyo.Constraint(expr=(None, sum(weights[key] * model.choose[key] + 0.0 for key in weights), 3))

    def is_allowed(plan):
        return sum(weights.get((row["group"], row["option"]), 0) for row in plan["choices"]) <= 3

    weights[next(iter(weights))] = 4
    best = best_by_enumeration(problem, is_allowed)
    assert_proves(om.solve(problem, extend=limit_the_crew), best)
    model, callbacks = problem.to_pyomo()
    limit_the_crew(model)
    by_hand = om.solve(model, constraints=callbacks)
    if best == math.inf:
        assert by_hand.status == "infeasible"
    else:
        assert problem.evaluate(problem.plan_from_pyomo(model)).objective == pytest.approx(best, rel=2e-6, abs=1e-50)
        assert by_hand.bound <= best * (1 + 1e-6) + 1e-50


@pytest.mark.parametrize("seed", SEEDS)
def test_the_tree_alone_keeps_a_user_s_rows(seed, monkeypatch):
    monkeypatch.setattr(search._Search, "improve", lambda *_: None)
    dice = Dice(f"rows {seed}")
    while not (problem := build(draw_problem(dice, most_events=12, most_groups=6))).options:
        pass
    model, callbacks = problem.to_pyomo()
    model.own = pyo.ConstraintList()
    plan = {(row["group"], row["option"]) for row in dice.choice(list(every_plan(problem)))["choices"]}
    rows = [{key: dice.pick(0, 0, 1, 2, -1, 0.1) * 1e3 for key in model.choose} | {min(plan): 1e3} for _ in range(3)]
    ranges = [(dice.pick(None, None, total), total) for total in (sum(row[key] for key in plan) for row in rows)]
    for row, (least, most) in zip(rows, ranges, strict=True):
        model.own.add((least, sum(row[key] * model.choose[key] for key in row), most))
    fixed = dice.choice(list(model.choose))
    model.choose[fixed].fix(int(fixed in plan))

    def is_allowed(other):
        taken = {(row["group"], row["option"]) for row in other["choices"]}
        totals = [sum(row[key] for key in taken) for row in rows]
        keeps_rows = all(
            total <= most and least in (None, total) for total, (least, most) in zip(totals, ranges, strict=True)
        )
        return keeps_rows and (fixed in taken) == (fixed in plan)

    catalogue, best = problem._catalogue, best_by_enumeration(problem, is_allowed)
    space = merged_space(catalogue, Run(), own_rows(catalogue, Extended(model, callbacks, [])))
    found = search.branch_and_bound(space, Question.of(catalogue), Run())
    assert found.value == pytest.approx(best, rel=1e-6, abs=0)
    assert best * (1 - 1e-6) <= found.bound <= best * (1 + 1e-9)


def test_additions_with_variables_of_their_own_go_to_the_milp_solver():
    def pay_for_the_scaffold(model):
        model.scaffold = pyo.Var(domain=pyo.Binary)
        model.needs = pyo.Constraint(expr=model.choose["trench", "keep"] >= 1 - model.scaffold)
        model.pays = pyo.Constraint(expr=model.cost + 50 * model.scaffold <= 200)

    def is_allowed(plan):
        picks = problem._picks(problem._read_plan(plan))
        return (
            problem._catalogue.cost(picks) + 50 * ({"group": "trench", "option": "keep"} not in plan["choices"]) <= 200
        )

    problem = om.load("example:water-main")
    assert_proves(om.solve(problem, extend=pay_for_the_scaffold), best_by_enumeration(problem, is_allowed))


@pytest.mark.parametrize("name", SIDE_CONSTRAINTS)
def test_an_example_is_proven_under_its_side_constraint(name):
    problem = om.load(f"example:{name}")
    result = om.solve(problem, extend=SIDE_CONSTRAINTS[name][1])
    assert result.status == "optimal"
    assert result.objective > om.solve(problem).objective


@pytest.mark.parametrize(
    ("name", "objective", "probability"),
    [
        ("feedwater", 0.001023913415, 0.001023913415),
        ("pressure-trip", 18660, 0.0009976158086),
        ("water-main", 1.775898282e-05, 1.775898282e-05),
        ("cooling-skid", 126, 0.01990785623),
    ],
)
def test_the_examples_have_their_known_optima(name, objective, probability):
    result = om.solve(om.load(f"example:{name}"))
    assert result.status == "optimal"
    assert (result.objective, result.details["probability"]) == pytest.approx((objective, probability), rel=1e-8)


@pytest.mark.parametrize(("tree", "target", "cost"), [("isp9603", 1.4e-4, 1190), ("das9208", 7.1e-4, 1657)])
def test_upgrades_of_public_trees_are_proven(tree, target, cost, tmp_path):
    folder = outside_data("faulttrees").as_posix()
    lines = f"fault_tree = '{folder}/{tree}.xml'\noptions = '{folder}/upgrades/{tree}.csv'\ntarget = {target}"
    (tmp_path / "plan.toml").write_text(f"kind = 'system'\n{lines}")
    result = om.solve(om.load(tmp_path / "plan.toml"))
    assert (result.status, result.objective) == ("optimal", cost)


def test_a_longer_interval_may_be_the_better_one():
    """At time 7, a unit tested every 4 is older than one tested every 6."""
    problem = SystemProblem(
        structure="valve",
        time=7,
        events=[{"name": "valve", "failure_rate": 0.01}],
        options=[{"event": "valve", "option": f"every {months}", "test_interval": months} for months in (4, 6)],
    )
    assert om.solve(problem).plan["choices"] == [{"group": "valve", "option": "every 6"}]


def test_an_option_that_buys_nothing_is_not_taken():
    problem = SystemProblem(
        structure="parallel(a, b)",
        events=[{"name": name, "probability": 0.1} for name in "ab"],
        options=[
            {"event": "a", "option": "better", "probability": 0.001, "cost": 1},
            {"event": "b", "option": "perfect", "probability": 0, "cost": 50},
        ],
    )
    result = om.solve(problem)
    assert (result.status, result.objective, result.details["cost"]) == ("optimal", 0, 50)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"target": 1e-5}, "No plan brings the probability down to 1e-05: the least that can be had is 0.000"),
        ({"budget": 100}, "the least cost of any plan is 4,820"),
        ({"budget": 18000}, "The least cost at which every target is met is 18,660."),
        ({"options": []}, "There are no options, and the probability is 0.00247743, above its limit of 0.001."),
    ],
)
def test_an_infeasible_problem_says_what_can_be_had(changes, words):
    result = om.solve(om.load("example:pressure-trip").replace(**changes))
    assert result.status == "infeasible"
    assert words in result.message


def test_a_search_that_is_stopped_keeps_a_valid_bound(monkeypatch):
    problem = om.load("example:bulk-terminal")
    catalogue, best = problem._catalogue, om.solve(problem).objective
    for polls in (0, 3, 30, 100):
        counter = itertools.count()
        monkeypatch.setattr(Run, "expired", property(lambda _: next(counter) >= polls))  # noqa: B023
        found = search.branch_and_bound(Space.plain(catalogue), Question.of(catalogue), Run())
        assert found.bound <= best <= found.value


def test_a_tiny_probability_is_not_proven_by_a_bound_of_0():
    problem = SystemProblem(
        structure="parallel(a, b, c)",
        events=[{"name": name, "probability": 1e-6} for name in "abc"],
        options=[{"event": name, "option": "better", "probability": 1e-7} for name in "abc"],
    )
    problem.evaluate({"choices": []})  # which builds the diagram
    stopped = om.solve(problem, time_limit=1e-9)
    assert (stopped.status, stopped.bound) == ("feasible", None)
    assert om.solve(problem).objective == pytest.approx(1e-21, rel=1e-9, abs=0)


def test_the_advice_names_the_options_and_the_gain_over_the_plain_rule():
    advice = om.solve(om.load("example:pressure-trip")).advice
    assert advice["actions"][0] == "Choose “6 months” for sensors, valves and solenoid_1."
    assert advice["plain_rule"]["gain"] > 0


def test_what_stands_for_0_in_the_pyomo_form_proves_no_worse_plan_optimal():
    problem = SystemProblem(
        structure="parallel(a, b)",
        events=[{"name": "a", "probability": 1e-35}, {"name": "b", "probability": 0.5}],
        options=[
            {"event": "a", "option": "perfect", "cost": 1, "probability": 0},
            {"event": "b", "option": "better", "cost": 1, "probability": 1e-35},
        ],
        budget=1,
    )
    assert om.solve(problem).objective == 0
    result = om.solve(problem, method="pyomo")
    assert not result.bound
    assert result.status == "feasible" or result.objective == 0
