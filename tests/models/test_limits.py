"""Past a kind's limits a problem is refused by its field, and within them nothing grows as the square."""

import itertools

import numpy as np
import pytest

import optmaint as om
from optmaint.core.run import Run
from optmaint.evaluators.systems import System, two_terminal
from optmaint.models import problem_class
from optmaint.models.age_replacement import arrays as age_arrays
from optmaint.models.age_replacement import problem as age_problem
from optmaint.models.location import data as location_data
from optmaint.models.location.methods.lagrangian_bound import relax
from optmaint.models.location.methods.plain_rules import centres_of_gravity
from optmaint.models.reorder import policies
from optmaint.models.rota.methods.first_fit import first_fit
from optmaint.models.rota.methods.milp import _counting_bound
from tests.models.location.cases import works
from tests.models.reorder.storerooms import storeroom
from tests.models.rota.cases import a_year


def voting(k, count, cells=lambda index: {"probability": 0.1}):
    names = [f"e{index}" for index in range(count)]
    events = [{"name": name, **cells(index)} for index, name in enumerate(names)]
    return {"gates": [{"name": "top", "type": "atleast", "k": k, "inputs": names}], "events": events}


def designs_and_tests(designs, tests, failures):
    return {
        "horizon": 10,
        "running_cost": 1,
        "designs": [{"name": name, "apply_cost": 1, "reduction": 0} for name in range(designs)],
        "tests": [{"name": name, "expected_failures": failures} for name in range(tests)],
    }


def classes(count, **cells):
    row = {"replacement_cost": 1, "failure_cost": 8}
    lives = ["weibull(3, {})", "uniform(0, {})"]
    assets = [{"name": at, "lifetime": lives[at % 4 == 3].format(9 + at), **row, **cells} for at in range(count)]
    return problem_class("age-replacement")(assets=assets)


PART = {"part": "a", "lead_time": 1, "rate": 5, "holding_cost": 1}
PAIRS = voting(2, 1001, lambda index: {"failure_rate": 1 + index, "switch": 0.9})
TESTED = voting(2, 200, lambda index: {"failure_rate": 0.1, "test_interval": 1 + index / 7001})


@pytest.mark.parametrize(
    ("kind", "fields", "words"),
    [
        ("improvement", designs_and_tests(500, 500, 0), "tests: tests times designs must be at most 200,000"),
        ("improvement", designs_and_tests(100, 20, 9e4), "tests: .* exceed 100,000,000"),
        ("reorder", {"parts": [PART | {"rate": 1e9}]}, "parts, row 1: .* limit of 2,000,000 levels"),
        ("reorder", {"parts": [PART | {"pack_size": 10**12}]}, "parts, row 1: .* limit of"),
        ("reorder", {"parts": [PART | {"rate": 1e9, "demand_sd": 1e5}]}, "limit of 5,000,000 reorder points"),
        ("rota", {"periods": 10**9, "tasks": [{"task": "a"}]}, "periods: must be at most 1,000"),
        ("system", TESTED | {"horizon": 1e9}, "test_interval: makes more than 200,000 tests"),
        ("system", TESTED | {"horizon": 1e5}, "horizon: .* more than 150,000 points"),
        ("system", TESTED | {"horizon": 1e3}, "horizon: .* more than 150,000 points"),
        ("system", PAIRS | {"time": 1}, "events: at most 1,000 cold standby pairs"),
        ("system", voting(1, 1) | {"modes": [{"name": at} for at in range(10_001)]}, "modes: must be at most 10,000"),
        ("test-plan", {"test": "sample", "rejectable": 1e-300, "consumer_risk": 0.1}, "rejectable: .* limit of 1e"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_past_a_limit_the_field_and_the_limit_are_named(kind, fields, words):
    with pytest.raises(om.InputError, match=words):
        om.solve(problem_class(kind)(**fields))


def test_the_limits_on_long_tables(monkeypatch):
    monkeypatch.setattr(age_problem, "_MOST_SINGLE_CLASSES", 2)
    classes(8)
    with pytest.raises(om.InputError, match="assets: at most 2 classes may have a block policy"):
        classes(3, policy="block")
    monkeypatch.setattr(location_data, "MOST_FLOWS", 5)
    with pytest.raises(om.InputError, match="flows: must have at most 5 rows"):
        works(2, 3, 6, "euclidean")


def test_a_vote_among_thousands_is_known_to_be_too_large():
    result = om.solve(problem_class("system")(**voting(2100, 4200)))
    assert "a gate of 2,100 out of 4,200 outgrows the limit" in result.message


def test_parallel_lines_make_a_small_diagram_and_a_large_hub_is_refused(monkeypatch):
    def lines(start):
        ends = [*((start, line) for line in range(40)), *((line, "sink") for line in range(40))]
        return [{"from": tail, "to": head, "event": f"{tail}-{head}"} for tail, head in ends]

    system = System.from_links(lines("source"))
    assert system.probability([0.5] * 80) == pytest.approx(0.75**40)
    assert len(system._diagram) < 100
    monkeypatch.setattr(two_terminal, "_MOST_ARCS", 1000)
    with pytest.raises(om.InputError, match=r"links: .* more than 1,000 arcs"):
        System.from_links([{"from": "source", "to": "hub"}, *lines("hub")]).probability([0.5] * 80)


@pytest.mark.parametrize("cells", [{}, {"policy": "block"}, {"policy": "block", "max_age": 4}])
def test_classes_that_the_time_does_not_reach_keep_a_plan_and_a_true_bound(cells):
    problem = classes(4, **cells)
    best = om.solve(problem)
    hurried = problem._solve("exact", Run(time_limit=0))
    assert problem.evaluate(hurried.plan).status == "feasible"
    assert 0 < hurried.bound < best.objective


def test_classes_in_small_batches_have_the_same_cost(monkeypatch):
    cost = om.solve(classes(7)).objective
    monkeypatch.setattr(age_arrays, "_CLASSES_AT_ONCE", 4)
    assert om.solve(classes(7)).objective == pytest.approx(cost)


def test_a_storeroom_in_small_portions_and_with_no_tables_kept_has_the_same_plan(monkeypatch):
    fields = storeroom(0, 8)
    plan = om.solve(problem_class("reorder")(**fields)).plan
    monkeypatch.setattr(policies, "_NUMBERS_AT_ONCE", 200)
    monkeypatch.setattr(policies, "_MOST_KEPT_LEVELS", 0)
    assert om.solve(problem_class("reorder")(**fields)).plan == plan


def test_a_large_rota_has_a_good_plan_before_any_solver_runs():
    problem = a_year(400, seed=0)
    calendar = problem._calendar
    result = problem.evaluate(calendar.plan(first_fit(calendar, levelled=True)))
    assert result.status == "feasible"
    assert result.objective < 1.01 * _counting_bound(calendar)


@pytest.mark.parametrize("seed", range(30))
def test_the_bound_for_many_depots_holds_for_every_choice_of_a_few(seed):
    rng = np.random.default_rng(seed)
    money = rng.choice([1e-6, 1, 1e9])
    network = problem_class("location")(
        points=[
            {"point": at, "x": rng.integers(6), "y": rng.integers(6), "demand": rng.integers(4)} for at in range(9)
        ],
        candidates=[
            {"site": at, "x": rng.integers(6), "y": at, "fixed_cost": money * rng.integers(9), "open": at < seed % 2}
            for at in range(6)
        ],
        transport_cost=money,
        max_sites=rng.integers(2, 7),
        max_distance=rng.choice([6, 10]),
    )._network
    cost = np.where(network.usable, network.service_cost, np.inf)
    choices = (list(sites) for size in range(network.max_sites) for sites in itertools.combinations(range(6), size + 1))
    allowed = (sites for sites in choices if 0 in sites or not network.must_open[0])
    least = min(network.fixed_cost[sites].sum() + cost[:, sites].min(axis=1).sum() for sites in allowed)
    assert 0.9 * least <= relax(network, Run(time_limit=np.inf))[0] <= least


def test_each_centre_of_gravity_is_the_weighted_mean_of_its_neighbours():
    plane = works(60, 20, 200, "euclidean")._plane
    pulls = plane.rates[:, None] * plane.offsets(centres_of_gravity(plane))
    net = np.zeros((80, 2))
    np.add.at(net, plane.ends[:, 0], pulls)
    np.add.at(net, plane.ends[:, 1], -pulls)
    assert np.abs(net[:60]).max() < 1e-6
