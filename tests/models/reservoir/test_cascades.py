"""Cascades: the linear programme, its water values, and the corridor."""

import itertools
import json

import numpy as np
import pyomo.environ as pyo
import pytest

import optmaint as om
from optmaint.core.run import Run
from optmaint.models.reservoir import CascadeProblem, MarketPeriod
from optmaint.models.reservoir.cascade.arrays import Volumes
from optmaint.models.reservoir.cascade.formulation import formulate, read_volumes
from optmaint.models.reservoir.cascade.methods.dddp import Corridor
from optmaint.models.reservoir.cascade.methods.partition import Partition, Point
from optmaint.models.reservoir.cascade.methods.piecewise_mccormick import PiecewiseMcCormick
from optmaint.solvers.pyomo_models import solve_model
from tests.models.reservoir.cases import hua_na, random_reservoir, random_river
from tests.outside_data import outside_data


def four(**changes):
    """The four reservoirs, with changes to those named."""
    problem = om.load("example:four-reservoirs")
    return problem.replace(reservoirs=[row.replace(**changes.get(row.name, {})) for row in problem.reservoirs])


def test_four_reservoirs_earn_the_published_optimum(solver):
    result = om.solve(four(), solver=solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(401.3))


def test_the_continuous_four_reservoirs_earn_the_published_optimum():
    given = json.loads(outside_data("reservoir/classic_partly_recalled/four_reservoir_continuous.json").read_text())
    rows = [
        {"name": at + 1, "min_storage": 1, "max_storage": [*given["storage_max"][at], 99], "min_release": 0.005}
        | {name: given[name][at] for name in ("flows_to", "inflow", "benefit", "initial_storage", "final_storage")}
        | {"max_release": given["release_max"][at]}
        for at in range(4)
    ]
    assert om.solve(CascadeProblem(reservoirs=rows, periods=12, spill=False)).objective == pytest.approx(308.2915)


@pytest.mark.parametrize("seed", range(10))
def test_the_programme_equals_enumeration(seed):
    """With whole-number data the best releases are whole, since the programme is a network flow."""
    rng = np.random.default_rng(seed)
    inflow, benefit = rng.integers(0, 3, (2, 3)), rng.uniform(-1, 5, (2, 3))
    best = -np.inf
    for outflow in np.reshape(list(itertools.product(range(3), repeat=6)), (-1, 2, 3)):
        storage = 1 + np.cumsum(inflow - outflow + [[0], [1]] * outflow[0], axis=1)
        if storage.min() >= 0 and storage.max() <= 3 and storage[0, -1] == 1:
            best = max(best, (benefit * outflow).sum())
    rows = [
        {"initial_storage": 1, "max_storage": 3, "max_release": 2, "inflow": flows.tolist(), "benefit": pay.tolist()}
        for flows, pay in zip(inflow, benefit, strict=True)
    ]
    rows = [rows[1] | {"name": "low"}, rows[0] | {"name": "high", "flows_to": "low", "final_storage": 1}]
    result = om.solve(CascadeProblem(reservoirs=rows, periods=3, spill=False))
    assert result.status == "infeasible" if best == -np.inf else result.objective == pytest.approx(best)


@pytest.mark.parametrize("seed", range(3))
def test_a_water_value_is_what_a_little_more_inflow_earns(seed):
    problem = random_river(seed, 3, 5, heads=False)
    result = om.solve(problem)
    for at in range(3):
        rows = list(problem.reservoirs)
        rows[at] = rows[at].replace(inflow=[flow + 0.01 * (n == 2) for n, flow in enumerate(rows[at].inflow)])
        gain = om.solve(problem.replace(reservoirs=rows)).objective - result.objective
        value = result.details["operation"][5 * at + 2]["water_value"]
        assert value == pytest.approx(gain / (0.01 * 720 * 0.0036), abs=1e-6)


@pytest.mark.parametrize(("money", "water"), [(1e-9, 1), (1e9, 1), (1, 1e-9), (1e-3, 1e9)])
def test_units_do_not_change_the_optimum(money, water):
    volumes = ("initial_storage", "final_storage", "max_storage", "max_release", "inflow")
    changes = {
        row.name: {name: getattr(row, name) * water for name in volumes} | {"benefit": [money * x for x in row.benefit]}
        for row in four().reservoirs
    }
    result = om.solve(four(**changes))
    assert (result.status, result.objective / money / water) == ("optimal", pytest.approx(401.3))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"R2": {"inflow": 6}}, "Period 3 is the first that fails: no releases keep R2 within"),
        ({"R4": {"max_release": 1}}, "Period 7 is the first that fails: no releases keep R4"),  # 4 a period into 25
        ({"R1": {"inflow": 0.1, "final_storage": 9}}, "R1 cannot then end at its final storage"),
    ],
)
def test_infeasible_names_the_period_and_the_reservoir(changes, words):
    result = om.solve(four(**changes))
    assert result.status == "infeasible"
    assert words in result.message


def test_spill_passes_a_flood_downstream_without_earning():
    result = om.solve(four(R2={"inflow": 6}).replace(spill=True))
    assert result.details["reservoirs"][1]["spilled"] == pytest.approx(12 * (6 - 4))


def test_a_failing_plan_is_priced_and_its_faults_named():
    plan = [
        {"reservoir": name, "period": period, "release": release, "spill": 0.5 * ((name, period) == ("R4", 12))}
        for (name, release), period in itertools.product({"R1": 2, "R2": 3, "R3": 3, "R4": 5}.items(), range(1, 13))
    ]
    result = four().evaluate({"releases": plan})
    assert result.objective == pytest.approx(8 * 20 + 5 * 41.5)
    assert [row["name"] for row in result.checks if not row["ok"]] == [
        "spill of R4 in period 12",
        "final storage of R4",
    ]
    with pytest.raises(om.InputError, match="no row for reservoir 'R4' in period '12'"):
        four().evaluate({"releases": plan[:-1]})


def test_a_user_can_add_constraints_to_the_pyomo_model():
    model, _ = four().to_pyomo()
    model.fish = pyo.Constraint(model.periods, rule=lambda model, period: model.release["R1", period] >= 1.5)
    result = om.solve(model)
    assert result.objective == pytest.approx(om.solve(four(R1={"min_release": 1.5})).objective)
    assert four().evaluate(four().plan_from_pyomo(model)).objective == pytest.approx(result.objective)


def test_a_cascade_of_one_plant_earns_what_a_fine_mesh_does():
    single = hua_na((215, 240, 0.01))
    plant = {name: getattr(single, name) for name in ("curve", "capacity_mw", "efficiency", "tailwater_level")}
    plant |= {"name": "Hua Na", "initial_storage": 469.35, "final_storage": 469.35, "max_release": 203.4}
    plant |= {"inflow": [row.inflow for row in single.periods], "max_storage": [569.35] * 7 + [469.35] * 5}
    market = [row.model_dump(include=set(MarketPeriod.model_fields)) for row in single.periods]
    result = om.solve(CascadeProblem(reservoirs=[plant], periods=market), gap=1e-3)
    assert result.status == "optimal"
    assert result.bound > result.objective == pytest.approx(747373.588, rel=5e-5)


@pytest.mark.parametrize("seed", range(5))
def test_the_corridor_beats_a_grid_of_all_storages(seed):
    """Two plants over two periods leave two storages free, and the bound must hold for all of them."""
    problem = random_river(seed, 2, 2)
    result, network, best = om.solve(problem, gap=1e-4), problem._network, -np.inf
    total = np.cumsum(network.inflow.sum(axis=1))
    for shares in itertools.product(np.linspace(0.05, 0.95, 14), repeat=2):
        outflow = np.column_stack([total * shares, total - total * shares])
        release = np.minimum(outflow, network.max_release)
        found = problem.evaluate(network.plan(Volumes(release, outflow - release)))
        best = max(best, found.objective) if found.status == "feasible" else best
    assert 0 < best <= result.objective <= result.bound
    assert result.status == "optimal"


@pytest.mark.parametrize("seed", range(4))
def test_the_corridor_improves_on_the_programme_and_water_balances(seed):
    problem = random_river(seed, 3 + seed, 6).replace(spill=seed != 1, objective="energy" if seed == 2 else "revenue")
    start, result = om.solve(problem, method="pyomo"), om.solve(problem, gap=0.02)
    assert (result.status, start.status) == ("optimal", "feasible")
    assert start.objective < result.objective < result.bound <= start.bound
    stored = {row.name: row.initial_storage for row in problem.reservoirs}
    for period in range(6):
        table = result.details["operation"][period::6]
        for item, row in zip(problem.reservoirs, table, strict=True):
            stored[item.name] += (item.inflow[period] - row["release"] - row["spill"]) * 720 * 0.0036
            if item.flows_to:
                stored[item.flows_to] += (row["release"] + row["spill"]) * 720 * 0.0036
        assert list(stored.values()) == pytest.approx([row["storage"] for row in table])


def test_with_plants_the_bound_is_near_and_water_values_are_what_more_inflow_earns():
    problem = om.load("example:three-dams")
    result = om.solve(problem, gap=0.01)
    upper, *others = problem.reservoirs
    wetter = upper.replace(inflow=[upper.inflow[0] + 0.5, *upper.inflow[1:]])
    gain = om.solve(problem.replace(reservoirs=[wetter, *others]), gap=0.05).objective - result.objective
    bounds = [step["bound"] for step in result.run["history"] if step["bound"] is not None]
    assert result.status == "optimal"
    assert bounds == pytest.approx(sorted(bounds, reverse=True))
    assert bounds[0] > 1.03 * result.objective
    assert result.details["operation"][0]["water_value"] == pytest.approx(gain / (0.5 * 744 * 0.0036), rel=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_holds_for_any_curve_tailwater_and_prices(seed):
    """A cascade of one plant is a reservoir problem, whose best path on a mesh the bound must reach."""
    single = random_reservoir(seed, step=0.25)
    market = [row.model_dump(include=set(MarketPeriod.model_fields)) for row in single.periods]
    rows = [row | {"inflow": period.inflow} for row, period in zip(market, single.periods, strict=True)]
    single = single.replace(periods=rows, initial_level=104, final_level=None)
    shared = ("curve", "capacity_mw", "efficiency", "tailwater_level", "tailwater")
    plant = {name: getattr(single, name) for name in shared} | {"name": "one", "max_release": single.max_flow}
    plant |= {"initial_storage": single.curve[1].storage, "max_storage": single.curve[2].storage}
    plant |= {"inflow": [row.inflow for row in single.periods]}
    problem = CascadeProblem(reservoirs=[plant], periods=market, objective=single.objective)
    loose, tight = om.solve(problem, method="pyomo"), om.solve(problem, gap=0.005)
    assert min(loose.bound, tight.bound) >= om.solve(single).objective * (1 - 1e-9)
    assert tight.status == "optimal" or any(row["peak_price"] < row["price"] for row in market)


@pytest.mark.parametrize("seed", range(12))
def test_a_plan_is_a_solution_of_the_relaxation_on_any_partition(seed):
    """With its releases held, the relaxation must earn at least what the plan does: no box may cut a plan off."""
    rng = np.random.default_rng(seed)
    problem = random_river(seed, 3, 3)
    # Curves that bend both ways, and a tailwater that can drown the plant.
    tailwater = [{"outflow": flow, "level": level} for flow, level in ((0, 80), (40, 95), (90, 97), (200, 125))]
    rows = [
        row.replace(curve=[row.curve[0], row.curve[1].replace(level=rng.uniform(102, 122)), row.curve[2]])
        for row in problem.reservoirs
    ]
    rows[seed % 3] = rows[seed % 3].replace(tailwater=tailwater, tailwater_level=None)
    periods = [row.replace(price=rng.uniform(-10, 40), capacity_price=rng.uniform(0, 5)) for row in problem.periods]
    problem = problem.replace(reservoirs=rows, periods=periods)
    network = problem._network
    partition = Partition(network)
    for r, t, _ in itertools.product(range(3), range(3), range(1 + seed % 2)):
        box = partition.boxes(r, t)[-1]
        partition.split(r, t, box, Point(*(rng.uniform(*ends) for ends in (box.before, box.after, box.band)), 0))

    model = formulate(network)
    model.aimless = pyo.Objective(expr=sum(rng.normal() * storage for storage in model.storage.values()))
    model.total.deactivate()
    assert solve_model(model, [], Run()).found
    corner = read_volumes(model, network).outflow
    good = om.solve(problem, gap=10).plan["releases"]
    share = rng.choice([0, 0.3, 1])
    good_outflow = np.reshape([row["release"] + row["spill"] for row in good], (3, 3)) * network.volume
    outflow = share * corner + (1 - share) * good_outflow
    release = np.minimum(outflow, network.max_release) * rng.choice([1, 1, 0.6], (3, 3))
    plan = problem.evaluate(network.plan(Volumes(release, outflow - release)))
    assert plan.status == "feasible"

    model = formulate(network)
    for variables, volumes in ((model.release, release), (model.spill, outflow - release)):
        for variable, volume in zip(variables.values(), volumes.flat, strict=True):
            variable.bounds = (max(volume - 1e-6, 0), volume + 1e-6)
    loose = solve_model(model, [], Run()).bound
    model.boxes = pyo.Block()
    PiecewiseMcCormick(model.boxes, network, partition, 1.0, Run(), whole=seed % 4 > 0)
    assert loose > solve_model(model, [], Run()).bound >= plan.objective * (1 - 1e-7)


def test_with_no_time_for_the_programme_storages_stay_steady():
    result = om.solve(om.load("example:three-dams"), time_limit=1e-9)
    assert (result.status, result.bound) == ("feasible", None)
    assert om.solve(four(R2={"inflow": 6}), time_limit=1e-9).status == "unknown"


def test_plants_are_drawn_a_row_each():
    problem = om.load("example:three-dams")
    assert len(problem.figures(om.solve(problem, gap=0.05))[0].axes) == 3 * 4


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"R4": {"flows_to": "R2"}}, "flows_to: the water would flow in a circle"),
        ({"R1": {"flows_to": "R44"}}, "row 1, flows_to: unknown reservoir 'R44'; did you mean 'R4'"),
        ({"R2": {"name": "R1"}}, "row 2, name: name 'R1' appears more than once"),
        ({"R3": {"inflow": [1, 2]}}, "row 3, inflow: has 2 values, but there are 12 periods"),
        ({"R3": {"min_storage": 11}}, "row 3, min_storage: must be at most max_storage"),
        ({"R3": {"benefit": None}}, "benefit: give either this, or a curve"),
        ({"R3": {"efficiency": 0.9}}, "efficiency: goes with a curve"),
    ],
)
def test_nonsense_is_refused_with_its_place(changes, words):
    with pytest.raises(om.InputError, match=words):
        four(**changes)


def test_the_plan_is_better_than_where_a_corridor_stalls():
    problem = random_river(3, 5, 8)
    network = problem._network
    model = formulate(network, network.unit)
    solve_model(model, [], Run())
    corridor = Corridor(network, read_volumes(model, network, network.unit).outflow)
    corridor.refine(Run())
    result = om.solve(problem, gap=0.5)
    assert result.status == "optimal"
    assert result.objective > corridor.value * (1 + 1e-4)
