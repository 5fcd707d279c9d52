"""Both forms of the location problem, against closed forms, enumeration and published optima."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import optmaint as om
from optmaint.models.location import Flow, LocationProblem
from optmaint.models.location.methods import cone_program
from optmaint.models.location.methods.frame import Frame
from tests.models.location.cases import OR_LIBRARY_OPTIMA, or_library, three_hundred_points, works
from tests.outside_data import outside_data


def star(places, weights, **fields):
    """One facility, with a flow to each place."""
    return LocationProblem(
        points=[{"point": index, "x": x, "y": y} for index, (x, y) in enumerate(places)],
        flows=[Flow(from_="store", to=index, weight=weight) for index, weight in enumerate(weights)],
        **{"facilities": [{"facility": "store"}]} | fields,
    )


def positions(result):
    return [(row["x"], row["y"]) for row in result.plan["facilities"]]


def depots(seed, sites=5, points=7, **fields):
    rng = np.random.default_rng(seed)
    return LocationProblem(
        points=[
            {"point": f"P{index}", "x": rng.integers(50), "y": rng.integers(50), "demand": rng.integers(1, 9)}
            for index in range(points)
        ],
        candidates=[
            {"site": f"S{index}", "x": rng.integers(50), "y": rng.integers(50)}
            | {"fixed_cost": rng.integers(200), "capacity": rng.integers(14, 30)}
            for index in range(sites)
        ],
        **fields,
    )


def cost_with(problem, opened):
    """The least cost with these sites open: a transportation problem in amounts."""
    distance = [[abs(point.x - site.x) + abs(point.y - site.y) for site in opened] for point in problem.points]
    found = linprog(
        np.ravel(distance),
        A_ub=np.tile(np.eye(len(opened)), len(problem.points)),
        b_ub=[site.capacity for site in opened],
        A_eq=np.repeat(np.eye(len(problem.points)), len(opened), axis=1),
        b_eq=[point.demand for point in problem.points],
    )
    return found.fun + sum(site.fixed_cost for site in opened) if found.success else math.inf


def open_sets(problem, most):
    return [sites for count in range(1, most + 1) for sites in itertools.combinations(problem.candidates, count)]


def test_armstrong_s_example():
    result = om.solve(om.load("example:armstrong"))
    assert (result.status, result.objective) == ("optimal", 59)
    assert positions(result) == [(16, 0), (16, 0), (7, 0)]
    assert result.advice["plain_rule"]["gain"] > 0


@pytest.mark.parametrize(("name", "cost"), [("works-yard", 21653.3533), ("regional-depots", 151768.816)])
def test_examples(name, cost, solver):
    result = om.solve(om.load(f"example:{name}"), solver=solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(cost, rel=1e-6))


def test_one_rectilinear_facility_stands_at_the_weighted_median():
    assert positions(om.solve(star([(0, 9), (4, 1), (10, 3), (11, 7)], [1, 2, 3, 1]))) == [(10, 3)]


@pytest.mark.parametrize("seed", range(3))
def test_the_rectilinear_cost_is_a_sum_of_minimum_cuts(seed):
    problem, total = works(4, 6, 14, "rectilinear", seed), 0
    for axis in "xy":
        at = {row.point: getattr(row, axis) for row in problem.points}
        for low, high in itertools.pairwise(sorted(set(at.values()))):
            cuts = []
            for sides in itertools.product([False, True], repeat=4):
                is_above = {name: value > low for name, value in at.items()} | {f"F{i}": sides[i] for i in range(4)}
                cuts.append(sum(flow.weight for flow in problem.flows if is_above[flow.from_] != is_above[flow.to]))
            total += (high - low) * min(cuts)
    result = om.solve(problem)
    assert (result.status, result.objective) == ("optimal", pytest.approx(total))


@pytest.mark.parametrize("origin", [0, 5_400_000])
def test_fermat_s_point_is_found_at_map_coordinates_too(origin):
    corners = np.array([(0, 0), (2, 0), (1, math.sqrt(3))]) + origin
    result = om.solve(star(corners, [1, 1, 1], metric="euclidean"))
    assert (result.status, result.objective) == ("optimal", pytest.approx(2 * math.sqrt(3)))
    assert result.bound <= 2 * math.sqrt(3) * (1 + 1e-9)


def test_a_point_with_half_the_weight_gets_the_facility():
    assert positions(om.solve(star([(0.1, 0.7), (5, 1), (2, 8)], [5, 3, 2], metric="euclidean"))) == [(0.1, 0.7)]


@pytest.mark.parametrize(("origin", "unit", "money"), [(0, 1, 1), (-3e8, 1, 1e-9), (0, 1e-6, 1e9), (5e9, 1e7, 1)])
def test_straight_lines_are_proven_without_a_linear_program(origin, unit, money, monkeypatch):
    """Two facilities coincide at Fermat's point, one stands on a point, and one in the corner of its area."""
    monkeypatch.setattr("optmaint.family.solve_program", None)
    places = origin + unit * np.array([(0, 0), (6, 0), (3, 4), (9, 4)])
    weights = {"one": {"0": 1, "two": 9}, "two": {"1": 1, "2": 1}, "on": {"0": 3, "1": 1, "2": 1}, "in": {"1": 2}}
    area = {"facility": "in", "min_x": places[3, 0], "min_y": places[3, 1]}
    problem = LocationProblem(
        metric="euclidean",
        transport_cost=money,
        points=[{"point": index, "x": x, "y": y} for index, (x, y) in enumerate(places[:3])],
        facilities=[{"facility": "one"}, {"facility": "two"}, {"facility": "on"}, area],
        flows=[Flow(from_=name, to=to, weight=weight) for name, row in weights.items() for to, weight in row.items()],
    )
    least = money * unit * (4 + 3 * math.sqrt(3) + 11 + 10)
    result = om.solve(problem)
    assert (result.status, result.objective) == ("optimal", pytest.approx(least, rel=1e-9, abs=0))
    assert result.bound <= least * (1 + 1e-14)
    assert result.run["solver"] == "clarabel"
    one, two, on, within = positions(result)
    assert (one, on, within) == (two, tuple(places[0]), tuple(places[3]))
    assert (np.array(one) - origin) / unit == pytest.approx([3, math.sqrt(3)], abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_no_directions_give_a_bound_above_the_cutting_planes_plan(seed):
    problem, rng = works(3, 5, 12, "euclidean", seed), np.random.default_rng(seed)
    by_cones, by_cuts = om.solve(problem), om.solve(problem, solver="highs")
    assert by_cuts.bound * (1 - 1e-12) <= by_cones.objective <= by_cuts.objective * (1 + 1e-9)
    plane = Frame(problem._plane).plane
    for noise in np.geomspace(1e-6, 30, 40):
        near = np.clip(rng.normal(positions(by_cones), noise), plane.low, plane.high)
        assert cone_program.dual_bound(plane, near, 1e6 * plane.offsets(near)) <= by_cuts.objective


def test_cutting_planes_take_over_from_a_cone_solver_that_is_wrong(monkeypatch):
    problem = works(3, 5, 12, "euclidean")
    least = om.solve(problem).objective
    monkeypatch.setattr(cone_program, "_interior_point", lambda plane, _: (plane.low, np.ones(plane.ends.shape)))
    result = om.solve(problem)
    assert (result.status, result.objective) == ("optimal", pytest.approx(least))


def test_a_small_area_far_from_the_points_keeps_a_true_bound():
    area = {"facility": "store", "min_x": 50, "max_x": 51, "min_y": 0, "max_y": 1}
    result = om.solve(star([(0, 0), (90, 70)], [1, 3], facilities=[area]))
    assert (result.status, result.objective, positions(result)) == ("optimal", 52 + 3 * 108, [(51, 1)])


def test_a_limit_beyond_all_points_holds_and_is_checked():
    problem = star([(0, 0), (0, 2)], [1, 1], metric="euclidean", facilities=[{"facility": "store", "min_x": 7}])
    assert om.solve(problem).objective == pytest.approx(2 * math.sqrt(50))
    assert "least x of store" in problem.evaluate({"facilities": [{"facility": "store", "x": 6.9999, "y": 1}]}).message


@pytest.mark.parametrize("seed", range(3))
def test_candidates_agree_with_every_open_set(seed):
    problem = depots(seed, max_sites=3)
    result = om.solve(problem)
    best = min(cost_with(problem, sites) for sites in open_sets(problem, 3))
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))


def test_three_hundred_points():
    result = om.solve(three_hundred_points())
    assert (result.status, result.objective) == ("optimal", pytest.approx(39613.80224))


@pytest.mark.parametrize(("name", "optimum"), OR_LIBRARY_OPTIMA.items())
def test_or_library_s_optima(name, optimum):
    result = om.solve(or_library(outside_data(f"stock/{name}.txt")))
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))


def two_by_two(capacities=(None, None), **fields):
    return LocationProblem(
        points=[{"point": "near", "x": 0, "y": 0, "demand": 4}, {"point": "far", "x": 10, "y": 0, "demand": 6}],
        candidates=[
            {"site": "west", "x": 1, "y": 0, "capacity": capacities[0]},
            {"site": "east", "x": 8, "y": 0, "capacity": capacities[1], "fixed_cost": 1000},
        ],
        **fields,
    )


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (two_by_two(max_distance=1.5), "No site can reach far."),
        (two_by_two(distances=[{"site": "west", "point": "far", "distance": 1}]), "No site can reach near."),
        (two_by_two((5, 5), single_source=True), "No single site within reach has the capacity for far."),
        (two_by_two((7, 8), max_sites=1), "lack 2 of capacity"),
        (two_by_two(max_distance=3, max_sites=1), "No choice of at most 1 site"),
    ],
)
def test_what_stands_in_the_way_is_named(problem, words):
    result = om.solve(problem)
    assert result.status == "infeasible"
    assert words in result.message
    assert om.solve(problem, extend=lambda model: None).status == "infeasible"


def test_a_shortage_in_one_region_is_named():
    problem = two_by_two((5, 50), max_distance=3)
    result = om.solve(problem.replace(points=[*problem.points, {"point": "next", "x": 2, "y": 0, "demand": 3}]))
    assert result.message == "near and next need 7, but the capacity within their reach, at west, is 5."


@pytest.mark.parametrize("lack", [1e-8, 1e-7, 1e-6, 1e-5])
def test_a_capacity_that_is_a_hair_too_small_is_not_overfilled(lack):
    result = om.solve(two_by_two((10 * (1 - lack), 10)))
    assert result.status in ("optimal", "feasible")
    assert result.objective == pytest.approx(1016)


def test_evaluate_names_each_fault():
    problem = two_by_two((3, None), max_distance=8.5, single_source=True)
    shares = [("near", "west", 0.5), ("near", "east", 0.5), ("far", "west", 0.5)]
    assignments = [{"point": point, "site": site, "share": share} for point, site, share in shares]
    found = problem.evaluate({"sites": [{"site": "west"}], "assignments": assignments})
    assert found.objective == 2 * 1 + 2 * 8 + 3 * 9
    assert [row["name"] for row in found.checks if not row["ok"]] == [
        "closed sites serving near",
        "sites serving near",
        "share of far served",
        "sites serving far from out of reach",
        "demand served by west",
    ]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"facilities": [{"facility": "store"}, {"facility": "shed"}]}, "row 2, facility: no chain of flows"),
        ({"facilities": [{"facility": "store"}, {"facility": "0"}]}, "is also a point"),
        ({"facilities": [{"facility": "store", "min_y": 2, "max_y": 1}]}, "max_y: is below min_y"),
        ({"flows": [{"from": "stor", "to": "0", "weight": 1}]}, "flows, row 1, from: unknown from 'stor'"),
        ({"points": [{"point": 0, "x": 1}]}, "points, row 1, y: is required"),
        ({"max_distance": 0}, "max_distance: goes with candidates"),
        ({"candidates": [{"site": "A", "x": 0, "y": 0}]}, "either facilities"),
    ],
)
def test_nonsense_is_refused(changes, words):
    with pytest.raises(om.InputError, match=words):
        star([(0, 0)], [1]).replace(**changes)


def test_without_coordinates_the_loads_are_drawn():
    problem = LocationProblem(
        points=[{"point": "$a"}], candidates=[{"site": "_b"}], distances=[{"site": "_b", "point": "$a", "distance": 2}]
    )
    assert len(problem.figures(om.solve(problem))) == 1


def both_ways(problem, extend):
    """The results through `extend`, and from the model itself."""
    model, callbacks = problem.to_pyomo()
    extend(model)
    return om.solve(problem, extend=extend), om.solve(model, constraints=callbacks)


@pytest.mark.parametrize("seed", range(3))
def test_a_rule_on_the_sites_agrees_with_enumeration(seed):
    problem = depots(seed)
    pair = {row["site"] for row in om.solve(problem).plan["sites"][:2]}

    def not_both(model):
        model.not_both = pyo.Constraint(expr=sum(model.open[site] for site in pair) <= 1)

    allowed = [sites for sites in open_sets(problem, 5) if not pair <= {row.site for row in sites}]
    best = min(cost_with(problem, sites) for sites in allowed)
    for result in both_ways(problem, not_both):
        assert (result.status, result.objective) == ("optimal", pytest.approx(best))


@pytest.mark.parametrize("metric", ["rectilinear", "euclidean"])
def test_a_rule_on_a_position_agrees_with_a_grid(metric):
    problem = works(1, 5, 6, metric, seed=1)

    def beyond_the_points(model):
        model.fence = pyo.Constraint(expr=model.x["F0"] + model.y["F0"] >= 210)

    plans = ({"facilities": [{"facility": "F0", "x": x, "y": 210 - x}]} for x in np.arange(60, 150, 0.25))
    best = min(problem.evaluate(plan).objective for plan in plans)
    for result in both_ways(problem, beyond_the_points):
        assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-4))
        assert result.bound <= best * (1 + 1e-9)


def test_a_cap_on_a_straight_line_holds_for_the_true_distance():
    problem = star([(0, 0), (30, 10)], [1, 5], metric="euclidean")
    result = om.solve(problem, extend=lambda model: model.length[1].setub(4))
    assert result.details["flows"][0]["distance"] <= 4
    assert result.objective == pytest.approx(4 + 5 * (math.sqrt(1000) - 4), rel=1e-5)
