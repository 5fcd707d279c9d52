"""The flow covers, the search over lanes and the closed form, each against the method without it."""

import os

import numpy as np
import pyomo.environ as pyo
import pytest

import optmaint as om
from optmaint.core.run import Run
from optmaint.models.distribution import DistributionProblem
from optmaint.models.distribution.evaluation import wanted_alone
from optmaint.models.distribution.methods.critical_fractiles import solve_each_alone
from optmaint.models.distribution.methods.flow_covers import FlowCovers
from optmaint.models.distribution.methods.flow_program import flow_program
from optmaint.models.distribution.methods.outer_approximation import _OuterApproximation, solve_by_outer_approximation
from tests.models.distribution.networks import network

SEEDS = range(int(os.environ.get("OPTMAINT_SEEDS", "2")))


@pytest.mark.parametrize(("whole_units", "fixed_cost"), [(True, 150), (False, 1500)])
@pytest.mark.parametrize("seed", SEEDS)
def test_flow_covers_raise_the_bound_but_not_past_the_best_plan(monkeypatch, seed, whole_units, fixed_cost):
    problem = network(seed, 4, 2, whole_units=whole_units, fixed_cost=fixed_cost)
    free, narrow, *others = problem.lanes
    problem = problem.replace(lanes=[free.replace(fixed_cost=0), narrow.replace(capacity=3), *others])
    search = _OuterApproximation(problem._network, *flow_program(problem._network), Run())
    plain = search.relaxed_bound()
    point = search._add_covers(Run())
    search._search_lanes(point[search._used_columns], Run())

    monkeypatch.setattr(FlowCovers, "separate", lambda *_: False)
    monkeypatch.setattr(_OuterApproximation, "_search_lanes", lambda *_: None)
    best = om.solve(problem, gap=1e-5)
    assert plain < search.best.bound <= best.objective * (1 + 1e-9)
    assert best.bound * (1 - 1e-9) <= search.best.value <= best.objective * 1.02


@pytest.mark.parametrize("whole_units", [False, True])
@pytest.mark.parametrize("seed", SEEDS)
def test_with_no_lanes_the_closed_form_agrees_with_the_linear_programs(seed, whole_units):
    rng = np.random.default_rng(seed)
    demands = ["poisson(4)", "normal(3, 4)", "uniform(2, 9)", "discrete(0: 0.5, 6: 0.5)", "lognormal(5, 3)", "0", "2.5"]
    sites = []
    for index in range(40):
        price = [None, 1, 2, 20][rng.integers(4)]
        site = {"site": f"S{index}", "stock": int(rng.integers(12)), "demand": str(rng.choice(demands))}
        site |= {"holding_cost": int(rng.integers(3)), "shortage_cost": [0, 1, 2, 9][rng.integers(4)]}
        site |= {"unit_cost": price, "disposal_cost": [None, -1, 0, 1, 5][rng.integers(5)]}
        sites.append(site | ({"capacity": 5} if site["disposal_cost"] is not None and index % 2 else {}))
    problem = DistributionProblem(sites=sites, whole_units=whole_units, supply=1000)
    closed = solve_each_alone(problem._network, wanted_alone(problem._network))
    slow = solve_by_outer_approximation(problem._network, [], Run())
    assert problem.evaluate(closed.plan).objective == pytest.approx(closed.bound, rel=1e-12)
    assert closed.bound == pytest.approx(slow.bound, rel=1e-6)
    values, expected = ([row["value"] for row in each.details["unit_values"]] for each in (closed, slow))
    assert values == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("changes", "supply"), [({}, 1), ({"disposal_cost": -3}, 50), ({"unit_cost": 0}, None)])
def test_the_closed_form_is_not_used_where_supply_is_short_selling_pays_or_stock_is_free(changes, supply):
    site = {"site": "A", "demand": "normal(10, 2)", "shortage_cost": 9, "unit_cost": 2} | changes
    alone = DistributionProblem(sites=[site], supply=supply)._network
    assert solve_each_alone(alone, wanted_alone(alone)) is None


@pytest.mark.parametrize("holding_cost", [0, 1])
@pytest.mark.parametrize("demand", ["normal(10, 2)", "poisson(4)", "exponential(3)"])
def test_a_vast_shortage_cost_is_not_cut_off_in_the_tail(demand, holding_cost):
    site = {"site": "B", "demand": demand, "holding_cost": holding_cost, "shortage_cost": 1e18}
    lanes = [{"from": "A", "to": "B", "fixed_cost": 3}]
    supplied = DistributionProblem(sites=[{"site": "A", "unit_cost": 0}, site], lanes=lanes)
    overstocked = DistributionProblem(sites=[site | {"stock": 200, "disposal_cost": 0}])
    least = supplied._network.newsvendors[1].cost(np.linspace(0, 200, 2001)).min()
    for problem, known in ((supplied, 3 + least), (overstocked, least)):
        result = om.solve(problem)
        assert result.objective == pytest.approx(known, rel=1e-2)
        assert 0.999 * result.objective <= result.bound <= known * (1 + 1e-9)


def test_flows_are_held_to_whole_units_only_where_they_are_not_whole_by_themselves(monkeypatch):
    """Under the rule, the best real flow is 11 / 3."""
    sites = [{"site": "A", "stock": 9}, {"site": "B", "demand": "poisson(4)", "shortage_cost": 9}]
    problem = DistributionProblem(sites=sites, lanes=[{"from": "A", "to": "B", "fixed_cost": 3}], whole_units=True)
    integers, rounds = [], _OuterApproximation._integer_rounds

    def counting(search, program):
        integers.append(0 if search.best.closed else program.integer.sum())
        rounds(search, program)

    def rule(model):
        model.van = pyo.Constraint(expr=2 * model.shipped["A", "B"] + model.level["B"] <= 11)

    monkeypatch.setattr(_OuterApproximation, "_integer_rounds", counting)
    result = om.solve(problem, extend=rule)
    assert (result.status, result.plan["shipments"][0]["units"]) == ("optimal", 3)
    assert integers[-2:] == [1, 8]
    assert om.solve(network(0, 4, 2, whole_units=True, fixed_cost=150)).status == "optimal"
    assert integers[-1] == 0
