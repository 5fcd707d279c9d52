"""Location: a p-median problem beside spopt, OR-Library's warehouses, and straight lines beside SciPy's BFGS."""

import numpy as np
from scipy.optimize import minimize

import optmaint as om
from optmaint.models.location.methods.plain_rules import centres_of_gravity
from tests.benchmarks.harness import Measurement, duration, in_peer, outcome, timed
from tests.models.location.cases import OR_LIBRARY_OPTIMA, or_library, three_hundred_points, works
from tests.outside_data import outside_data

SPOPT = """
import numpy, pulp
from spopt.locate import PMedian

def solve(distance, demand):
    model = PMedian.from_cost_matrix(numpy.array(distance), numpy.array(demand), p_facilities=8)
    return model.solve(pulp.PULP_CBC_CMD(msg=False), results=False).problem.objective.value()
"""


def measure():
    problem = works(40, 200, 600, "euclidean")
    plane = problem._plane
    ours, seconds = timed(om.solve, problem)

    def cost(x):
        return plane.rates @ np.linalg.norm(plane.offsets(x.reshape(-1, 2)), axis=1)

    other, taken = timed(minimize, cost, centres_of_gravity(plane).ravel(), method="BFGS")
    baseline = f"SciPy's BFGS: {other.fun:,.7g}, no bound, {duration(taken)}"
    case = "location: 40 facilities, 600 flows, straight lines"
    yield Measurement(case, outcome(ours, seconds), baseline, None)

    problem = three_hundred_points()
    ours, seconds = timed(om.solve, problem, repeat=3)
    data = {"distance": problem._network.distance.tolist(), "demand": problem._network.demand.tolist()}
    value, taken = min((in_peer("spopt", SPOPT, **data) for _ in range(3)), key=lambda pair: pair[1])
    baseline = f"spopt with CBC: {value:,.7g}, {duration(taken)}"
    assert abs(value / ours.objective - 1) < 1e-6
    yield Measurement("location: 8 of 60 sites for 300 points", outcome(ours, seconds), baseline, taken / seconds)

    for name, optimum in OR_LIBRARY_OPTIMA.items():
        ours, seconds = timed(om.solve, or_library(outside_data(f"stock/{name}.txt")))
        assert ours.status == "optimal"
        assert abs(ours.objective - optimum) < 1e-2
        yield Measurement(f"location: OR-Library's {name}", outcome(ours, seconds), f"published: {optimum:,}", None)
