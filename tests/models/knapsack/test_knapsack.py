"""The knapsack family against enumeration and published optima."""

import math
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import optmaint as om
from optmaint.core.run import Run
from optmaint.io.or_library import read_knapsacks
from optmaint.models.knapsack import KnapsackProblem
from optmaint.models.knapsack.methods import branch_and_bound, sweep
from tests.models.knapsack.generated import correlated, signed
from tests.outside_data import outside_data

METHODS = list(KnapsackProblem.methods)


def enumerated(problem):
    size = len(problem.profits)
    ways = np.arange(1 << size)[:, None] >> np.arange(size) & 1
    fits = (ways @ np.array(problem.weights).T <= np.array(problem.capacities) + 1e-9).all(axis=1)
    return (ways[fits] @ problem.profits).max(initial=-math.inf)


def counts(result):
    return [row["count"] for row in result.plan["items"]]


@pytest.mark.parametrize("method", METHODS)
def test_example_2_of_the_paper(method):
    result = om.solve(om.load("example:burkov"), method=method)
    assert (result.status, result.objective, counts(result)) == ("optimal", 18, [1, 1, 0, 0])
    assert [row["item"] for row in result.plan["items"]] == [1, 2, 3, 4]


def test_every_back_end_finds_the_best_upgrades(solver):
    problem = om.load("example:plant-upgrades")
    assert om.solve(problem, solver=solver).objective == enumerated(problem)


@pytest.mark.parametrize("method", METHODS)
def test_methods_match_enumeration(method, monkeypatch):
    """The tree is made to branch nearly to its leaves."""
    monkeypatch.setattr(branch_and_bound, "_MOST_ENUMERATED", 2)
    monkeypatch.setattr(sweep.Sweep, "takes", lambda _: False)
    statuses = set()
    for problem in [*(signed(12, 4, seed) for seed in range(16)), *(correlated(14, 3, seed) for seed in range(4))]:
        result, best = om.solve(problem, method=method), enumerated(problem)
        assert result.status == ("optimal" if best > -math.inf else "infeasible")
        assert result.message
        assert result.objective == (pytest.approx(best) if best > -math.inf else None)
        statuses.add(result.status)
    assert len(statuses) == 2


@pytest.mark.parametrize(("rooms", "width"), [(2048, 1000), (64, 3)])
def test_sweeps_match_enumeration_also_if_they_are_coarse_and_give_up(rooms, width, monkeypatch):
    """With no greedy selection, a false bound cannot hide behind a lucky start."""
    monkeypatch.setattr(branch_and_bound, "_MOST_ENUMERATED", 2)
    monkeypatch.setattr(branch_and_bound, "first_selection", lambda _: None)
    monkeypatch.setattr(branch_and_bound, "fill", lambda *_: None)
    monkeypatch.setattr(sweep, "_BEAM", 1)
    monkeypatch.setattr(sweep, "_MOST_ROOMS", rooms)
    monkeypatch.setattr(sweep, "_MOST_NODES", 14 * width)
    for problem in [*(signed(12, 4, seed) for seed in range(10)), *(correlated(14, 3, seed) for seed in range(3))]:
        result, best = om.solve(problem, method="network"), enumerated(problem)
        assert result.status == ("optimal" if best > -math.inf else "infeasible")
        assert result.objective == (pytest.approx(best) if best > -math.inf else None)


def test_a_sweep_under_any_split_keeps_just_the_selections_that_fit_and_beat_the_cutoff():
    rng = np.random.default_rng(0)
    ways = np.arange(1 << 9)[:, None] >> np.arange(9) & 1
    for _ in range(40):
        profits, weights = rng.integers(-3, 9, 9).astype(float), rng.integers(-3000, 9000, (2, 9)).astype(float)
        room = weights @ rng.integers(0, 2, 9)  # some selection fits exactly
        fitting = ways[(ways @ weights.T <= room).all(axis=1)]
        cutoff = (fitting @ profits).max() - 2.5
        search = sweep.Sweep(profits, weights, room, rng.normal(0, 3, (2, 9))).search
        dropped, kept = search(cutoff, Run(), beam=False)
        assert sorted(way.tolist() for way in kept) == sorted(fitting[fitting @ profits > cutoff].tolist())
        assert cutoff >= dropped >= (fitting @ profits)[fitting @ profits < cutoff].max(initial=-math.inf)


def test_fifty_items_need_no_branching():
    problem = correlated(50, 3)
    result = om.solve(problem, method="network")
    assert (result.status, result.details["nodes"]) == ("optimal", 1)


def test_the_tree_keeps_a_valid_bound_at_a_loose_gap():
    for seed in range(6):
        problem = correlated(15, 3, seed)
        result = om.solve(problem, method="network", gap=0.2)
        assert result.status == "optimal"
        assert result.bound >= enumerated(problem) >= result.objective


@pytest.mark.parametrize("method", METHODS)
def test_no_time_still_gives_a_plan(method):
    result = om.solve(correlated(300, 10), method=method, time_limit=1e-6)
    assert result.status == "feasible"
    assert result.objective > 0


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("unit", [1e-11, 0.01, 1e14])
def test_units_do_not_change_the_plan(method, unit):
    problem = correlated(14, 2)
    scaled = problem.replace(**{name: unit * np.array(values) for name, values in problem if values})
    result = om.solve(scaled, method=method)
    assert result.status == "optimal"
    assert np.dot(counts(result), problem.profits) == enumerated(problem)


@pytest.mark.parametrize("method", METHODS)
def test_a_budget_holds_to_the_cent_and_an_exact_fit_passes(method):
    """The first two items pass a billion by one cent, which is within a solver's tolerance."""
    problem = KnapsackProblem(profits=[10, 10, 1], weights=[[5e8, 5e8 + 0.01, 4e8]], capacities=[1e9])
    result = om.solve(problem, method=method)
    assert (result.status, result.objective) == ("optimal", 11)
    exact = KnapsackProblem(profits=[1, 1], weights=[[0.1, 0.2]], capacities=[0.3])
    assert om.solve(exact, method=method).objective == 2


@pytest.mark.parametrize("method", METHODS)
def test_nothing_fits_and_nothing_can(method):
    problem = KnapsackProblem(profits=[3, 4], weights=[[5, 6], [0, 0]], capacities=[4, 0], budgets=["cash", "idle"])
    result = om.solve(problem, method=method)
    assert (result.status, counts(result)) == ("optimal", [0, 0])
    result = om.solve(problem.replace(capacities=[-1, 0]), method=method)
    assert result.status == "infeasible"
    assert "Budget cash" in result.message


def test_a_failing_plan_is_priced_checked_and_drawn():
    problem = om.load("example:burkov").replace(items=["$a$", "_b", "007", "4"])
    result = problem.evaluate({"items": [{"item": "$a$", "count": 2}, {"item": 4, "count": 1}]})
    assert (result.status, result.objective) == ("infeasible", 27)
    assert [(row["value"], row["ok"]) for row in result.checks] == [(17, False), (9, True), (2, False)]
    problem.figures(result)[0].draw_without_rendering()
    with pytest.raises(om.InputError, match="items, row 1, item: unknown item '7'"):
        problem.evaluate({"items": [{"item": 7, "count": 1}]})


def test_the_pyomo_model_can_be_extended():
    problem = om.load("example:burkov")
    model = problem.to_pyomo().model
    model.either = pyo.Constraint(expr=model.choose[1] + model.choose[2] <= 1)
    assert om.solve(model).objective == problem.evaluate(problem.plan_from_pyomo(model)).objective == 17


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weights": [[6, 3, 2, 5], [3, 5, 6]]}, "weights, row 2: needs a weight for each of the 4 profits"),
        ({"capacities": [11]}, "weights: needs a row for each of the 1 capacities"),
        ({"profits": [10, math.nan, 6, 7]}, "profits, row 2: must be"),
        ({"profits": []}, "profits: must not be empty"),
        ({"items": ["a", "b", "a", "c"]}, "items, row 3: 'a' appears more than once"),
        ({"budgets": ["cash"]}, "budgets: needs a name for each"),
        ({"profits": [1] * 2000, "capacities": [1] * 2000}, "weights: 4,000,000 numbers are more than the limit"),
    ],
)
def test_nonsense_is_refused_with_its_place(change, message):
    with pytest.raises(om.InputError, match=message):
        om.load("example:burkov").replace(**change)


def test_lists_from_csv_files(tmp_path):
    Path(tmp_path, "weights.csv").write_text("a,b,c,d\n6,3,2,5\n3,5,6,3\n")
    Path(tmp_path, "profits.csv").write_text("profit\n10\n8\n6\n7\n")
    file = Path(tmp_path, "problem.toml")
    file.write_text('kind = "knapsack"\nprofits = "profits.csv"\nweights = "weights.csv"\ncapacities = [11, 11]')
    assert om.load(file) == om.load("example:burkov")


@pytest.mark.parametrize(("file", "count"), [("mknap1", 7), ("mknap2", 48)])
def test_published_optima_are_reproduced_and_no_bound_cuts_one_off(file, count):
    """The duals get a moment each here. The benchmark gives them longer."""
    instances = read_knapsacks(outside_data(f"knapsack/{file}.txt"))
    assert len(instances) == count
    for name, (problem, optimum) in instances.items():
        result, found = om.solve(problem), om.bounds(problem, time_limit=0.05)
        assert (result.status, result.objective) == ("optimal", pytest.approx(optimum)), name
        assert found.lp >= found.lagrangian >= found.network >= optimum - 1e-7, name
        assert om.solve(problem, method="network").objective == pytest.approx(optimum), name


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("weight", "capacity", "best"), [(1e-320, 4, 8), (1, 1e-320, 0)])
def test_minute_numbers_overflow_nothing(weight, capacity, best):
    result = om.solve(KnapsackProblem(profits=[3, 4, 5], weights=[[weight, 2, 3], [2, 2, 1]], capacities=[capacity, 4]))
    assert (result.status, result.objective) == ("optimal", best)
