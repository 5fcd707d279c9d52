"""The production family against the paper, a grid of budgets, quadrature and simulation."""

import itertools

import numpy as np
import pytest
from scipy import integrate, stats

import optmaint as om
from optmaint.models.production import Order, Plant, ProductionProblem
from tests.models.production.factories import random_problem

FIXED = om.load("example:three-plants-fixed")
SKEWED = ["pert({low}, {mean}, {high})", "discrete({low}: 0.9, {high}: 0.1)", "lognormal({mean}, {spread})"]


def plan(problem, budgets):
    return {
        "budgets": [
            {"name": plant.name, "budget": budget} for plant, budget in zip(problem.plants, budgets, strict=True)
        ]
    }


def with_order(problem, index, **changes):
    return problem.replace(
        orders=[order.replace(**changes) if at == index else order for at, order in enumerate(problem.orders)]
    )


def best_on_a_grid(problem, steps=25):
    grid = itertools.product(*(np.linspace(plant.normal_budget, plant.crash_budget, steps) for plant in problem.plants))
    return next(
        sum(budgets)
        for budgets in sorted(grid, key=sum)
        if problem.evaluate(plan(problem, budgets)).status == "feasible"
    )


@pytest.mark.parametrize("method", ["frontier", "pyomo"])
@pytest.mark.parametrize(("name", "total"), [("fixed", 838.0604), ("normal", 1004.4148), ("uniform", 948.9712)])
def test_the_papers_totals_are_proven(name, total, method, solver):
    result = om.solve(om.load(f"example:three-plants-{name}"), method=method, solver=solver)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(total, rel=1.1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_the_frontier_and_the_cut_loop_agree(seed):
    problem = random_problem(seed, plants=3 + 5 * seed, orders=1 + seed % 3)
    quick, general = om.solve(problem), om.solve(problem, method="pyomo")
    assert quick.status == general.status == "optimal"
    assert quick.objective == pytest.approx(general.objective, rel=2e-6)


def test_differential_evolution_comes_close_and_claims_nothing():
    result = om.solve(FIXED, method="pymoo")
    assert (result.status, result.objective) == ("feasible", pytest.approx(838.06, rel=1e-4))


@pytest.mark.parametrize(("demand", "confidence"), [*((text, 0.95) for text in SKEWED), ("{mean}", 0.2)])
def test_without_convexity_the_plan_beats_a_grid_and_the_bound_is_below_it(demand, confidence):
    problem = random_problem(1, plants=2, orders=2, demand=demand, confidence=confidence)
    result = om.solve(problem)
    assert result.bound <= result.objective <= best_on_a_grid(problem) + 1e-9
    assert confidence < 0.5 or result.gap < 1e-3


def test_the_probability_with_a_skewed_sum_equals_quadrature():
    problem = with_order(with_order(FIXED, 0, demand="exponential(60)"), 1, demand=stats.gamma(3, scale=60))
    result = problem.evaluate(plan(problem, [140, 300, 200]))
    mean, sd = result.details["mean_output"], result.details["output_sd"]
    expected = integrate.quad(lambda d: stats.gamma.pdf(d, 4, scale=60) * stats.norm.sf(d, mean, sd), 0, 3000)[0]
    assert result.checks[1]["value"] == pytest.approx(expected, abs=1e-5)


def test_a_heavy_tail_does_not_blur_the_probability():
    steady = [plant.replace(normal_output_sd=0) for plant in FIXED.plants]
    problem = ProductionProblem(plants=steady, orders=[Order(due=1, demand="lognormal(300, 900)", confidence=0.7)])
    result, demand = om.solve(problem), problem.orders[0].demand
    assert result.details["mean_output"] == pytest.approx(demand.ppf(0.7), rel=1e-5)
    assert result.details["orders"][0]["mean_demand_so_far"] == pytest.approx(300)


def test_orders_of_one_date_are_served_as_listed():
    first, second = Order(due=1, demand=200, confidence=0.999), Order(due=1, demand=150, confidence=0.9)
    both = FIXED.replace(orders=[first, second])
    result = om.solve(both)
    assert result.objective == pytest.approx(om.solve(FIXED.replace(orders=[second.replace(demand=350)])).objective)
    names = [[row["name"] for row in found.checks[:2]] for found in (result, both.simulate(result, samples=10))]
    assert names == 2 * [["order due at 1", "order due at 1 (no. 2)"]]


def test_a_plan_far_from_its_bound_has_no_marginal_costs():
    result = om.solve(FIXED, method="pyomo", gap=0.9)
    assert result.gap > 0.01
    assert [row["marginal_cost"] for row in result.details["orders"]] == [None, None]


@pytest.mark.parametrize("demand", ["normal({mean}, {spread})", "uniform({low}, {high})", *SKEWED])
def test_simulation_agrees_with_the_evaluator(demand):
    problem = random_problem(2, plants=4, orders=3, demand=demand, confidence=0.8)
    exact = om.solve(problem, gap=1e-2)
    for sampled, computed in zip(problem.simulate(exact, samples=50_000).checks[:3], exact.checks, strict=False):
        assert sampled["interval"][0] <= computed["value"] <= sampled["interval"][1]


@pytest.mark.parametrize("problem", [FIXED, *(random_problem(seed, 8, 3, "{mean}") for seed in range(3))])
def test_marginal_costs_equal_differences_of_optima(problem):
    base = om.solve(problem, gap=1e-9)
    for index, row in enumerate(base.details["orders"]):
        more = om.solve(with_order(problem, index, demand=problem.orders[index].demand.mean + 0.01), gap=1e-9)
        assert row["marginal_cost"] == pytest.approx((more.objective - base.objective) / 0.01, rel=5e-3, abs=1e-3)


def test_failing_at_crash_budgets_proves_nothing():
    keen = with_order(FIXED, 0, confidence=0.99992)
    assert keen.evaluate(plan(keen, [250, 350, 450])).checks[0]["value"] == pytest.approx(0.999872, abs=1e-6)
    assert om.solve(keen).status == "optimal"


@pytest.mark.parametrize("method", ["frontier", "pyomo"])
def test_an_order_out_of_reach_is_named_with_the_best_confidence(method):
    result = om.solve(with_order(FIXED, 0, confidence=0.99999), method=method)
    assert result.status == "infeasible"
    assert "order due at 50 cannot be met" in result.message
    assert "0.999939" in result.message


def test_a_skewed_order_out_of_reach_is_proven_so():
    assert om.solve(with_order(FIXED, 1, demand="exponential(400)")).status == "infeasible"


@pytest.mark.parametrize(
    ("demand", "total"), [(30, 25), ("discrete(10: 0.5, 30: 0.4, 90: 0.1)", 25), (5, 15), ("uniform(0, 40)", 31)]
)
def test_plants_without_scatter_fill_the_cheapest_first(demand, total):
    plants = [
        Plant(name="cheap", normal_budget=10, crash_budget=50, normal_output=10, crash_output=50, normal_output_sd=0),
        Plant(name="stuck", normal_budget=5, crash_budget=5, normal_output=10, crash_output=10, normal_output_sd=0),
    ]
    result = om.solve(ProductionProblem(plants=plants, orders=[Order(due=1, demand=demand, confidence=0.9)]))
    assert (result.status, result.objective) == ("optimal", pytest.approx(total))


@pytest.mark.parametrize("money", [1e-9, 1e8])
def test_the_unit_of_money_does_not_change_the_plan(money):
    plants = [
        p.replace(normal_budget=p.normal_budget * money, crash_budget=p.crash_budget * money) for p in FIXED.plants
    ]
    scaled, plain = om.solve(FIXED.replace(plants=plants)), om.solve(FIXED)
    assert scaled.status == "optimal"
    budgets = [[row["budget"] for row in result.plan["budgets"]] for result in (scaled, plain)]
    assert np.array(budgets[0]) / money == pytest.approx(budgets[1], rel=1e-5)


def test_a_budget_outside_its_range_fails_a_check():
    assert "budget of B" in FIXED.evaluate(plan(FIXED, [140, 351, 450])).message


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([("A", 1), ("B", 1)], "has no row for name 'C'"),
        ([("A", 1), ("A", 1)], "row 2, name.*more than once"),
        ([("Z", 1)], "unknown name 'Z'"),
    ],
)
def test_a_plan_must_name_each_plant_once(rows, words):
    with pytest.raises(om.InputError, match=words):
        FIXED.evaluate({"budgets": [{"name": name, "budget": budget} for name, budget in rows]})


@pytest.mark.parametrize(
    ("table", "change", "words"),
    [
        ("plants", {"name": "A"}, "plants, row 2, name: name 'A' appears more than once"),
        ("plants", {"crash_budget": 1}, "plants, row 2, crash_budget: must be at least normal_budget"),
        ("orders", {"confidence": 1.2}, "orders, row 2, confidence: must be less than 1"),
        ("orders", {"demand": "normal(1)"}, r"orders, row 2, demand: write normal\(mean, sd\)"),
        ("orders", {"demand": -3}, "orders, row 2, demand"),
    ],
)
def test_nonsense_is_refused_with_its_place(table, change, words):
    data = FIXED.model_dump()
    data[table][1] |= change
    with pytest.raises(om.InputError, match=words):
        ProductionProblem(**data)


@pytest.mark.parametrize(("plants", "confidence", "binding"), [(5, 0.7, 1), (30, 0.9999, 2), (200, 0.99, 1)])
def test_one_binding_order_needs_no_line_search_for_the_same_plan(plants, confidence, binding, monkeypatch):
    problem = random_problem(0, plants, orders=3, confidence=confidence)
    quick = om.solve(problem)
    monkeypatch.setattr("optmaint.models.production.methods.solve.stationary_efforts", lambda *_: None)
    searched = om.solve(problem)
    assert (quick.status, quick.objective) == ("optimal", pytest.approx(searched.objective, rel=1e-9))
    assert sum(row["probability"] < confidence + 1e-9 for row in quick.details["orders"]) == binding
    assert (quick.run["evaluator_calls"] < searched.run["evaluator_calls"] / 4) == (binding == 1)
