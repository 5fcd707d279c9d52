"""Location: straight lines beside Clarabel's cones, and candidate sites beside the textbook's MILP."""

import numpy as np
from scipy import sparse

import optmaint as om
from tests.benchmarks.harness import in_peer, timed
from tests.benchmarks.peers import Answer, Program, beside, beside_each, clarabel, on, sums
from tests.models.location.cases import OR_LIBRARY_OPTIMA, or_library, three_hundred_points, works
from tests.outside_data import outside_data

SPOPT = """
import numpy, pulp
from spopt.locate import PMedian

def solve(distance, demand):
    model = PMedian.from_cost_matrix(numpy.array(distance), numpy.array(demand), p_facilities=8)
    return model.solve(pulp.PULP_CBC_CMD(msg=False), results=False).problem.objective.value()
"""


def cone_program(problem):
    """The variables are each flow's length, and the coordinates. A cone holds a length and its two offsets."""
    plane = problem._plane
    flows, facilities = len(plane.ends), len(plane.facilities)
    places = sparse.eye_array(facilities + len(plane.points), facilities, format="csr")
    offsets = places[plane.ends[:, 0]] - places[plane.ends[:, 1]]
    rows = sparse.hstack([sparse.kron(sparse.eye_array(flows), np.eye(3, 1)), sparse.kron(offsets, np.eye(3, 2, -1))])
    rows.eliminate_zeros()
    sides = np.column_stack([np.zeros(flows), plane.offsets(np.zeros((facilities, 2)))]).ravel()
    return clarabel(np.append(plane.rates, np.zeros(2 * facilities)), -rows, sides, 0, [3] * flows)


def strong_model(problem):
    """A binary for each site, and each point's share from each site, which is at most that binary."""
    network = problem._network
    (point, site), sites = np.nonzero(network.usable), len(network.sites)
    pairs, width = np.arange(len(point)), sites + len(point)
    blocks = [
        (sums(point, sites + pairs), 1, 1),
        (sums(pairs, sites + pairs) - sums(pairs, site, width=width), -np.inf, 0),
    ]
    if network.max_sites:
        blocks.append((sums([0] * sites, width=width), 0, network.max_sites))
    if np.isfinite(network.capacity).all():
        room = sums(range(sites), weights=network.capacity, width=width)
        blocks.append((room - sums(site, sites + pairs, network.demand[point]), 0, np.inf))
    costs = np.append(network.fixed_cost, network.service_cost[point, site])
    return Program.of(costs, *blocks, whole=np.arange(width) < sites)


def measure():
    om.solve(om.load("example:works-yard"))  # the solvers' modules load here
    problem = works(40, 200, 600, "euclidean")
    case = "location: 40 facilities, 600 flows, straight lines"
    yield beside(case, *timed(om.solve, problem), "Clarabel", *timed(cone_program, problem, repeat=3))

    case, median = "location: 8 of 60 sites for 300 points", three_hundred_points()
    ours = timed(om.solve, median, repeat=3)
    yield beside(case, *ours, *on("HiGHS without presolve", strong_model, median, repeat=3))

    problems = [or_library(outside_data(f"stock/{name}.txt")) for name in OR_LIBRARY_OPTIMA]
    runs = [timed(om.solve, problem, repeat=3) for problem in problems]
    for (result, _), optimum in zip(runs, OR_LIBRARY_OPTIMA.values(), strict=True):
        assert abs(result.objective - optimum) < 1e-2
    theirs = [on("HiGHS without presolve", strong_model, problem, repeat=3) for problem in problems]
    yield beside_each(f"location: OR-Library's {', '.join(OR_LIBRARY_OPTIMA)}", runs, theirs)

    data = {"distance": median._network.distance.tolist(), "demand": median._network.demand.tolist()}
    value, taken = in_peer("spopt", SPOPT, **data)
    yield beside(case, *ours, "spopt with CBC", Answer(value, value), taken)
