"""Each strategy alone, against enumeration and closed forms; and how the engine chooses between them."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest

import optmaint as om
from optmaint.solvers.callbacks import engine, oracle, pseudo_costs
from tests.solvers.small_models import integer_model, series_system


def monotone(rng, size):
    """A random monotone function with steps and plateaus, and its signs."""
    signs, weights = rng.choice([-1, 1], size), rng.uniform(0.3, 2, size)
    grain = rng.choice([1e-9, 0.5, 2])
    return (lambda x: grain * math.floor(np.prod(np.log(25 + 4 * signs * x) ** weights) / grain)), signs.tolist()


def random_case(seed, size=4, low=-1, high=3):
    """A model with a row or two, and every point that meets them."""
    rng = np.random.default_rng(seed)
    costs = rng.integers(-4, 9, size) * rng.choice([1, 0.01, 1e7]) if seed % 2 else rng.uniform(-5, 9, size)
    model = integer_model(costs, low, high, rng.choice([pyo.minimize, pyo.maximize]))
    points = np.array(list(itertools.product(range(low, high + 1), repeat=size)))
    model.rows = pyo.ConstraintList()
    for row in rng.integers(-1, 4, (rng.integers(0, 3), size)) / 10:
        body, level = sum(a * x for a, x in zip(row, model.x.values(), strict=True)), row @ rng.choice(points)
        is_equality = rng.random() < 0.3
        model.rows.add(body == level if is_equality else body <= level)
        points = points[np.isclose(points @ row, level) | ((not is_equality) & (points @ row < level))]
    return rng, model, costs, points


def assert_best(result, model, values):
    if not len(values):
        assert result.status == "infeasible"
        assert result.details["conflict"]
        return
    best = min(values) if model.cost.sense == pyo.minimize else max(values)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-6, abs=1e-9))
    assert int(model.cost.sense) * (result.bound - best) <= 1e-9 * abs(best)


@pytest.mark.parametrize("seed", range(12))
def test_monotone_constraints_equal_enumeration(seed, strategy):
    rng, model, costs, points = random_case(seed)
    callbacks, everywhere = [], points
    for _ in range(1 + seed % 3):
        function, signs = monotone(rng, 4)
        limit = np.quantile([function(x) for x in everywhere], 0.6, method="nearest")
        side = rng.choice([-1, 1])
        limits = {"at_least" if side > 0 else "at_most": limit}
        callbacks.append(om.CallbackConstraint(function, model.x, shape=signs, **limits))
        points = points[[side * (function(x) - limit) >= 0 for x in points]] if len(points) else points
    assert_best(om.solve(model, constraints=callbacks), model, points @ costs)


@pytest.mark.parametrize("seed", range(8))
def test_monotone_objectives_equal_enumeration(seed, strategy):
    rng, model, costs, points = random_case(seed, size=3)
    (first, first_signs), (second, second_signs) = monotone(rng, 3), monotone(rng, 2)
    scale = np.abs(costs).max()
    terms = [
        om.CallbackObjective(lambda x: scale * first(x), model.x, shape=first_signs),
        om.CallbackObjective(lambda x: scale * second(x), [model.x[0], model.x[2]], shape=second_signs),
    ]
    result = om.solve(model, objective=terms)
    assert_best(result, model, [costs @ x + scale * (first(x) + second(x[::2])) for x in points])
    assert sum(row["value"] for row in result.details["objective_terms"]) == pytest.approx(
        result.objective - pyo.value(model.cost)
    )


def test_variables_outside_the_callback_are_left_to_the_solver(strategy):
    costs, availability = series_system(3, size=3)
    model = integer_model(costs, 0, 5)
    model.overtime = pyo.Var(bounds=(0, 20))
    model.hours = pyo.Constraint(expr=1.5 * sum(model.x.values()) <= 11 + model.overtime)
    model.cost.expr += 7.3 * model.overtime
    points = [np.array(x) for x in itertools.product(range(6), repeat=3) if availability(np.array(x)) >= 0.97]
    result = om.solve(
        model, constraints=[om.CallbackConstraint(availability, model.x, at_least=0.97, shape="increasing")]
    )
    assert_best(result, model, [costs @ x + 7.3 * max(1.5 * x.sum() - 11, 0) for x in points])


def test_wide_ranges_are_halved(strategy):
    model = integer_model([3, 7], 0, 100_000)
    area = om.CallbackConstraint(lambda x: x[0] * x[1], model.x, at_least=5000, shape="increasing")
    assert_best(om.solve(model, constraints=[area]), model, [3 * a + 7 * -(-5000 // a) for a in range(1, 5001)])


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e9])
def test_one_continuous_variable_meets_its_threshold(unit, strategy):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 10 * unit))
    model.cost = pyo.Objective(expr=model.x / unit)
    curve = om.CallbackConstraint(lambda x: math.tanh(x[0] / unit - 3), [model.x], at_least=0.5, shape="increasing")
    assert_best(om.solve(model, constraints=[curve]), model, [3 + math.atanh(0.5)])


def test_two_continuous_variables_on_a_curve_that_is_not_convex(strategy):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2), bounds=(0.5, 4))
    model.cost = pyo.Objective(expr=2 * model.x[0] + 3 * model.x[1])
    outside = om.CallbackConstraint(lambda x: x @ x, model.x, at_least=9, shape="increasing")
    result = om.solve(model, constraints=[outside], gap=1e-3)
    best = 2 * math.sqrt(8.75) + 1.5
    assert result.status == "optimal"
    assert result.bound <= best <= result.objective


def test_a_wrong_shape_withdraws_the_bound(strategy):
    model = integer_model([1, 2, 3])
    hill = om.CallbackConstraint(
        lambda x: -((x - 6) ** 2).sum(), model.x, at_least=-14, shape="increasing", name="hill"
    )
    result = om.solve(model, constraints=[hill], time_limit=5)
    assert result.bound is None
    assert "hill contradict its declared shape" in result.message


def test_an_infinite_cost_rules_a_point_out(strategy):
    model = integer_model([10], 0, 30)
    waiting = om.CallbackObjective(lambda x: 90 / (x[0] - 4) if x[0] > 4 else math.inf, model.x, shape="decreasing")
    assert om.solve(model, objective=waiting).objective == 100
    model.x[0].setub(4)
    assert om.solve(model, objective=waiting).status == "infeasible"


def test_a_batch_gets_many_points_at_once(strategy):
    costs, availability = series_system(1, size=4)
    sizes = []

    def together(points):
        sizes.append(len(points))
        return [availability(x) for x in points]

    answers = []
    for function, batch in ((availability, False), (together, True)):
        model = integer_model(costs)
        target = om.CallbackConstraint(function, model.x, at_least=0.99, shape="increasing", batch=batch)
        answers.append(om.solve(model, constraints=[target]))
    assert (answers[1].status, answers[1].objective) == ("optimal", answers[0].objective)
    assert answers[1].run["evaluator_calls"] == sum(sizes)
    assert max(sizes) > 1 or strategy == "cuts"


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda xs: np.where(xs[:, 0] == 0, np.nan, xs.sum(axis=1)), r"nan instead of a number at \[0, "),
        (lambda xs: [x.sum() + 0 / int(x[0]) for x in xs], r"ZeroDivisionError.* at \[0, "),
        (lambda xs: xs, "instead of"),
    ],
)
def test_a_batch_that_fails_names_the_point(spoil, words):
    model = integer_model([1, 1])
    with pytest.raises(om.CallbackError, match=words):
        om.solve(model, constraints=[om.CallbackConstraint(spoil, model.x, at_least=5, shape="increasing", batch=True)])


@pytest.mark.parametrize(
    ("seconds", "rows", "expected"),
    [(math.inf, 3, "branch-reduce-bound"), (0.0, 3, "outer approximation"), (0.0, 1, "branch-reduce-bound")],
)
def test_dear_calls_go_to_the_solver_where_rows_matter(seconds, rows, expected, monkeypatch):
    monkeypatch.setattr(oracle, "DEAR", seconds)
    costs, availability = series_system(0, size=4)
    model = integer_model(costs)
    model.pairs = pyo.Constraint(range(rows), rule=lambda m, i: m.x[i] + m.x[i + 1] <= 11)
    target = om.CallbackConstraint(availability, model.x, at_least=0.99, shape="increasing")
    assert om.solve(model, constraints=[target]).details["strategy"].startswith(expected)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("bounds", [(0, 1e3), (0, None)])
def test_a_convex_cost_gives_the_economic_order_quantity(sense, bounds):
    sign = int(sense)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2), bounds=bounds)
    model.cost = pyo.Objective(expr=sign * (2 * model.x[0] + 5 * model.x[1]), sense=sense)
    ordering = om.CallbackObjective(
        lambda x: sign * (800 / x[0] + 45 / x[1] if x.all() else math.inf),
        model.x,
        shape="convex" if sign > 0 else "concave",
    )
    assert_best(om.solve(model, objective=ordering), model, [sign * (80 + 30)])


@pytest.mark.parametrize("shape", ["convex", "unknown"])
@pytest.mark.parametrize("seed", range(4))
def test_other_objectives_under_a_monotone_constraint_equal_enumeration(seed, shape):
    rng, model, costs, points = random_case(2 * seed, size=3)
    model.cost.sense = pyo.minimize
    centre = rng.uniform(0, 3, 3)
    term = om.CallbackObjective(lambda x: 3 * ((x - centre) ** 2).sum(), model.x, shape=shape)
    enough = om.CallbackConstraint(lambda x: np.prod(x + 2), model.x, at_least=12, shape="increasing")
    values = [costs @ x + term.function(x) for x in points if np.prod(x + 2) >= 12]
    assert_best(om.solve(model, constraints=[enough], objective=term), model, values)


def test_an_objective_of_the_wrong_curvature_or_without_end_is_refused():
    model = integer_model([1])
    with pytest.raises(om.InputError, match="convex goes with minimising"):
        om.solve(model, objective=om.CallbackObjective(np.sqrt, model.x, shape="concave"))
    with pytest.raises(om.CallbackError, match=r"-inf, which no plan could beat, at \[8\]"):
        om.solve(model, objective=om.CallbackObjective(lambda x: -math.inf, model.x, shape="decreasing"))


def test_skipped_probes_save_calls_and_wrong_forecasts_lose_no_plan(monkeypatch):
    rng = np.random.default_rng(0)
    costs, down = rng.integers(3, 20, 16), rng.uniform(0.1, 0.3, 16)

    def solve():
        model = integer_model(costs, 1, 8)
        target = om.CallbackConstraint(lambda x: np.prod(1 - down**x), model.x, at_least=0.95, shape="increasing")
        return om.solve(model, constraints=[target])

    model = integer_model(costs, 1, 8)
    logs = [om.tabulate(model, lambda x, q=q: math.log1p(-(q ** x[0])), [model.x[i]]) for i, q in enumerate(down)]
    model.available = pyo.Constraint(expr=sum(logs) >= math.log(0.95))
    best = om.solve(model).objective

    monkeypatch.setattr(engine.Engine, "_next_strategy", lambda self: None if self._tree.exhausted else self._tree)
    monkeypatch.setattr(oracle, "DEAR", math.inf)
    usual = solve()
    monkeypatch.setattr(pseudo_costs, "_SAFETY", 0.5)  # skips probes that would have failed
    rash = solve()
    monkeypatch.setattr(pseudo_costs, "_RELIABLE", math.inf)
    every_probe = solve()
    assert {(result.status, result.objective) for result in (usual, rash, every_probe)} == {("optimal", best)}
    assert usual.run["evaluator_calls"] < 0.7 * every_probe.run["evaluator_calls"]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_steep_concave_function_of_many_integers_gets_a_good_plan(sign, monkeypatch):
    monkeypatch.setattr(oracle, "DEAR", math.inf)
    rng = np.random.default_rng(0)
    costs, down = rng.integers(3, 20, 15), rng.uniform(0.1, 0.4, 15)
    most_log_up = {0: 0.0}  # for each cost, by dynamic programming
    for cost, share in zip(costs.tolist(), down, strict=True):
        before, most_log_up = most_log_up, {}
        for (spent, log_up), units in itertools.product(before.items(), range(1, 10)):
            total = spent + cost * units
            most_log_up[total] = max(most_log_up.get(total, -math.inf), log_up + math.log1p(-(share**units)))
    least = min(cost for cost, log_up in most_log_up.items() if log_up >= -0.05)

    model = integer_model(sign * costs, *sorted([sign, 9 * sign]))
    available = om.CallbackConstraint(
        lambda x: np.log1p(-(down ** (sign * x))).sum(), model.x, at_least=-0.05, shape="concave"
    )
    result = om.solve(model, constraints=[available], gap=0.25, time_limit=600)
    assert result.bound <= least <= result.objective <= 1.02 * least
