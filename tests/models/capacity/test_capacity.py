"""Capacity by vintage."""

import itertools
from collections import defaultdict

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize

import optmaint as om
from optmaint.core.run import Run
from optmaint.models.capacity import CapacityProblem, Job, Owned, Resource
from optmaint.models.capacity.arrays import Arrays
from optmaint.models.capacity.methods import outer_approximation
from optmaint.models.capacity.methods.lagrangian_bound import lagrangian_bound
from optmaint.models.capacity.methods.progress import Progress
from optmaint.models.capacity.methods.resource_decomposition import (
    ResourceDecomposition,
    Surrogate,
    first_weights,
    solve_resource,
)
from optmaint.models.capacity.methods.scaling import scaled_market
from optmaint.models.capacity.methods.surrogate_dual import SurrogateDual
from optmaint.models.capacity.methods.timing_branching import TimingTree
from optmaint.models.capacity.methods.timing_search import BREAKPOINTS, TimingLP, opened_vintages
from tests.models.capacity.cases import random_problem

LINEAR, FIXED = om.load("example:computer-centre-linear"), om.load("example:computer-centre")
SHORT = FIXED.replace(periods=4)


def with_resources(problem, **changes):
    return problem.replace(resources=[row.replace(**changes) for row in problem.resources])


def one_period(objective="surplus", **resource):
    job = Job(name="job", choke_price=100, slope=2, uses={"cpu": 1})
    cpu = Resource(name="cpu", unit_price=30, operating_cost=10, **resource)
    return CapacityProblem(periods=1, objective=objective, jobs=[job], resources=[cpu])


def test_outside_values():
    for problem, worth in ((LINEAR, 23606.2046), (FIXED, 22027.172)):
        result = om.solve(problem)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(worth)


def test_each_solver_proves_the_same_plan(solver):
    result = om.solve(SHORT, solver=solver)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(om.solve(SHORT).objective)


@pytest.mark.parametrize(("objective", "price", "worth"), [("surplus", 40, 900), ("profit", 70, 450)])
def test_one_period_gives_the_competitive_and_the_monopoly_price(objective, price, worth):
    result = om.solve(one_period(objective))
    assert result.objective == pytest.approx(worth)
    row = result.details["prices"][0]
    assert (row["price"], row["marginal_cost"]) == pytest.approx((price, 40), rel=1e-5)
    assert om.solve(one_period(objective, fixed_price=worth + 1)).plan["purchases"] == []


def test_economies_of_scale_match_a_scalar_search():
    best = optimize.minimize_scalar(lambda x: x**2 - 90 * x + 30 * x**0.8, bounds=(10, 50))
    result = om.solve(one_period(scale_exponent=0.8))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(-best.fun)


def test_a_plan_is_priced_as_worked_by_hand():
    cpu = Resource(
        name="cpu",
        unit_price=20,
        fixed_price=7,
        price_decline=0.5,
        operating_cost=2,
        ageing=1,
        resale=0.5,
        depreciation=0.5,
    )
    problem = one_period().replace(
        periods=2, interest_rate=1, resources=[cpu], owned=[Owned(resource="cpu", amount=10, age=1)]
    )
    plan = {
        "purchases": [{"resource": "cpu", "period": 2, "bought": 5}],
        "sales": [{"resource": "cpu", "vintage": 0, "period": 2, "sold": 4}],
        "services": [{"job": "job", "period": period, "volume": 8} for period in (1, 2)],
    }
    value, running = 736 / 2 + 736 / 4, 8 * 4 / 2 + (5 * 2 + 3 * 8) / 4
    resale = 4 * 5 / 2 + 6 * 2.5 / 4 + 5 * 2.5 / 4
    assert problem.evaluate(plan).objective == pytest.approx(value - running - 57 / 2 + resale)
    plan["sales"][0]["sold"] = 11
    failed = [row["name"] for row in problem.evaluate(plan).checks if not row["ok"]]
    assert failed == ["cpu sold of vintage 0", "load on cpu in period 2"]


@pytest.mark.parametrize("seed", range(8))
def test_the_vintage_theorems_hold(seed):
    """The loads are the plain model's own, since the evaluator fills the newest first by construction."""
    problem = random_problem(seed, periods=7).replace(owned=[Owned(resource="R0", amount=30 * (seed % 2), age=1)])
    model = problem.to_pyomo().model
    result = om.solve(problem)
    assert om.solve(model).objective == pytest.approx(result.objective)
    idle = {index: model.held[index].value - load.value for index, load in model.use.items()}
    for (name, vintage, period), load in model.use.items():
        if load.value > 1e-4:  # the newest vintages are loaded first
            assert all(idle[name, newer, period] < 1e-4 for newer in range(vintage + 1, period + 1))

    full, costs, repaid = set(), {}, defaultdict(float)
    for row in result.details["loads"]:
        if row["load"] > row["held"] - 1e-4:
            full.add((row["resource"], row["vintage"]))
        else:
            assert row["quasi_rent"] < 1e-4
        if row["load"] > 1e-4:
            costs[row["resource"], row["period"]] = row["operating_cost"] + row["quasi_rent"]
        repaid[row["resource"], row["vintage"]] += row["quasi_rent"] * row["held"] / 1.08 ** row["period"]
    bought = [row for row in result.details["vintages"] if row["vintage"] > 0 and row["amount"] > 1e-3]
    assert len(bought) > 2
    for row in bought:  # each is full at some time, and its rents repay its cost net of resale
        key = row["resource"], row["vintage"]
        assert key in full
        assert [repaid[key], row["quasi_rents"]] == pytest.approx([row["cost"] - row["resale"]] * 2, rel=1e-4)
    uses = {job.name: job.uses for job in problem.jobs}
    for row in result.details["prices"]:  # price is marginal cost plus quasi-rent
        cost = sum(use * costs[name, row["period"]] for name, use in uses[row["job"]].items())
        assert row["price"] == pytest.approx(cost, rel=1e-4) or (row["volume"] == 0 and row["price"] < cost)


@pytest.mark.parametrize("seed", range(3))
def test_fixed_charges_match_enumeration_of_the_purchase_periods(seed):
    problem = random_problem(seed, 4, 1, 2, fixed=True, ageing=0.5).replace(objective=("surplus", "profit")[seed % 2])
    problem = problem.replace(owned=[Owned(resource="R0", amount=20 * seed, age=seed)])
    model, worths = with_resources(problem, fixed_price=0).to_pyomo().model, []
    for opened in itertools.product([0, 1], repeat=4):
        for period, allowed in enumerate(opened, 1):
            model.buy["R0", period].setub(None if allowed else 0)
        worths.append(om.solve(model).objective - problem.resources[0].fixed_price * (opened @ 1.08 ** -np.arange(4)))
    result = om.solve(problem)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(max(worths))


@pytest.mark.parametrize(
    "changes",
    [
        {"scale_exponent": 0.9, "unit_price": 60, "resale": 0},
        {"scale_exponent": 0.9, "max_purchase": 60},
        {"scale_exponent": 0.6, "max_purchase": 500},
        {"resale": 2, "max_purchase": 300},
        {"ageing": -0.2, "price_decline": -0.1},
    ],
)
def test_it_agrees_with_scip_on_the_plain_model(changes):
    pytest.importorskip("pyscipopt")
    problem = random_problem(5, 3, 1, 2, fixed=True, **changes).replace(owned=[Owned(resource="R0", amount=25, age=3)])
    ours, plain = om.solve(problem), om.solve(problem, method="pyomo", solver="scip", gap=1e-5)
    assert (ours.status, plain.status) == ("optimal", "optimal")
    assert ours.objective == pytest.approx(plain.objective, rel=2e-5)


def test_the_decomposition_by_resource_bounds_the_optimum_around_any_prices(monkeypatch):
    problem = random_problem(1, 4, 3, 4, fixed=True)
    best, market = om.solve(problem).objective, scaled_market(Arrays(problem._inputs))
    for share in (0.05, 0.3):
        prices = market.floor + share * (market.ceiling - market.floor)
        bound = ResourceDecomposition(market, prices).solve(Run()).bound
        assert best / market.arrays.money <= bound <= lagrangian_bound(market, prices)
    monkeypatch.setattr(outer_approximation, "_MOST_CHOICES_AT_ONCE", 0)
    assert om.solve(problem, gap=1e-3).objective == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_branch_bounds_every_timing_within_it_at_any_prices_and_weights(seed):
    rng = np.random.default_rng(seed)
    problem = random_problem(seed, 3, 2, 3, fixed=True, max_purchase=90)
    problem = problem.replace(owned=[Owned(resource="R0", amount=25, age=3)])
    market = scaled_market(Arrays(problem._inputs))
    arrays = market.arrays
    programme = TimingLP(arrays, 0.7 * market.most_volume[..., None] * BREAKPOINTS, market.limits.purchase)
    required, allowed = np.zeros((2, 3), bool), np.ones((2, 3), bool)
    required[0, seed], allowed[1, 2 - seed] = True, False
    within = []
    for timing in np.reshape(list(itertools.product([False, True], repeat=6)), (-1, 2, 3)):
        if (timing >= required).all() and (timing <= allowed).all():
            sized = programme.size(opened_vintages(arrays, timing), Run())
            plan = problem.evaluate(arrays.plan(programme.decisions(sized)))
            assert plan.status == "feasible"
            assert plan.objective >= sized.worth * arrays.money - 1e-6  # an order for nothing is not paid for
            within.append(sized)
    best = max(within, key=lambda sized: sized.worth)

    def bound(prices, weights):
        surrogate = Surrogate(arrays, prices, weights)
        parts = (solve_resource(surrogate, r, None, Run(), required=required[r], allowed=allowed[r]) for r in range(2))
        return surrogate.constant + sum(part.bound for part in parts)

    assert best.worth <= bound(best.prices, first_weights(market, best.prices)) <= lagrangian_bound(market, best.prices)
    assert best.worth <= bound(best.prices * rng.uniform(0.7, 1.3, (2, 3)), rng.uniform(0.1, 1, (2, 3)))

    root = SurrogateDual(arrays, Surrogate(arrays, best.prices, first_weights(market, best.prices)), best.worth)
    root.step(np.array([[True] * 3, [False] * 3]))
    dual = root.restricted(0, seed, is_made=True).restricted(1, 2 - seed, is_made=False)
    for _ in range(3):
        dual.step(dual.best_timings())
    dual.prove(Run())
    assert best.worth <= dual.bound < root.bound


def test_branching_on_the_timing_closes_a_gap_that_the_root_leaves():
    problem = random_problem(4, 7, 2, 3, fixed=True)
    best = om.solve(problem, gap=1e-4)
    run = Run(time_limit=600, gap=5e-4)
    progress = Progress(scaled_market(Arrays(problem._inputs)), run)
    tree = TimingTree(progress)
    tree.find_plan()
    tree.branch_and_bound()
    assert progress.worth <= best.bound
    assert best.objective <= progress.bound <= progress.worth * (1 + 5e-4)
    assert progress.market.arrays.demand(progress.shadow_prices) == pytest.approx(progress.best.volume, rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"resale": 1.6}, "bought in period 1 and sold in period 2"), ({"scale_exponent": 0.9}, "bulk")],
)
def test_profit_without_limit_from_resale_is_unbounded(changes, words):
    result = om.solve(with_resources(LINEAR, **changes))
    assert result.status == "unbounded"
    assert words in result.message


def test_resale_that_only_breaks_even_is_bounded():
    assert om.solve(one_period(resale=1)).objective == pytest.approx(90**2 / 4)


@pytest.mark.parametrize(("money", "size"), [(1e9, 1), (1e-9, 1e6)])
def test_units_of_money_and_capacity_do_not_change_the_plan(money, size):
    def resource(row):
        prices = {"unit_price": money / size, "operating_cost": money / size, "fixed_price": money}
        return row.replace(**{name: factor * getattr(row, name) for name, factor in prices.items()})

    def job(row):
        uses = {name: size * use for name, use in row.uses.items()}
        return row.replace(choke_price=money * row.choke_price, slope=money * row.slope, uses=uses)

    result = om.solve(SHORT.replace(jobs=list(map(job, FIXED.jobs)), resources=list(map(resource, FIXED.resources))))
    assert result.status == "optimal"
    usual = om.solve(SHORT)
    assert result.objective == pytest.approx(usual.objective * money)
    assert [row["bought"] / size for row in result.plan["purchases"]] == pytest.approx(
        [row["bought"] for row in usual.plan["purchases"]]
    )


def test_a_user_can_extend_the_model():
    model = LINEAR.to_pyomo().model
    model.promise = pyo.Constraint(expr=model.volume["batch", 1] >= 110)
    worth = om.solve(model).objective
    assert LINEAR.evaluate(LINEAR.plan_from_pyomo(model)).objective == pytest.approx(worth)
    assert worth < 23500


@pytest.mark.parametrize("resource", [{"fixed_price": 100}, {"unit_price": 0}, {"max_purchase": 0}])
def test_prices_are_reported_when_the_first_plan_is_already_the_best(resource):
    row = om.solve(with_resources(one_period(), **resource)).details["prices"][0]
    assert row["marginal_cost"] == pytest.approx(row["price"], rel=1e-5)


def test_no_time_still_gives_a_plan_and_a_bound():
    result = om.solve(FIXED, time_limit=1e-6)
    assert result.status == "feasible"
    assert 0.8 * 22027.172 <= result.objective <= 22027.172 <= result.bound


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"jobs": [{"name": "a", "choke_price": 1, "slope": 1, "uses": {"cpus": 1}}]}, "did you mean 'cpu'"),
        ({"owned": [{"resource": "disk", "amount": 1, "age": 1}]}, "owned, row 1, resource"),
        ({"periods": 400}, "pairs of a vintage"),
        ({"periods": 40, "interest_rate": 8}, "percentage"),
    ],
)
def test_nonsense_is_refused(change, words):
    with pytest.raises(om.InputError, match=words):
        LINEAR.replace(**change)


@pytest.mark.parametrize(
    ("vintage", "period", "words"), [(2, 2, "later than"), (0, 2, "none is owned"), (1, 10, "1 to 9")]
)
def test_an_impossible_sale_is_refused(vintage, period, words):
    with pytest.raises(om.InputError, match=words):
        LINEAR.evaluate({"sales": [{"resource": "cpu", "vintage": vintage, "period": period, "sold": 1}]})
