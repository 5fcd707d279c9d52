"""OR-Library's knapsacks: the share of the LP gap that each dual closes beside HiGHS's root, and their optima."""

import csv
import statistics

import highspy
import numpy as np

import optmaint as om
from optmaint.io.or_library import read_knapsacks
from tests.benchmarks.harness import Measurement, duration, timed
from tests.benchmarks.peers import Program, beside, beside_each, on
from tests.outside_data import outside_data

TIME_LIMIT = 30
STRIDES = {"mknap1": 1, "mknap2": 1, "mknapcb1": 2}
"""Of mknapcb1 every second problem is taken, which leaves five of each tightness."""
METHODS = {"by default": "pyomo", "by branch and bound on the dual": "network"}


def root_bound(problem):
    """HiGHS's bound after its presolve, cuts and restarts, before it branches."""
    highs = highspy.Highs()
    for option, value in {"output_flag": False, "mip_max_nodes": 1, "mip_rel_gap": 0.0}.items():
        highs.setOptionValue(option, value)
    choose = highs.addBinaries(len(problem.profits))
    for weights, capacity in zip(problem.weights, problem.capacities, strict=True):
        highs.addConstr((choose * np.array(weights)).sum() <= capacity)
    highs.maximize((choose * np.array(problem.profits)).sum())
    return highs.getInfo().mip_dual_bound


def instances(name):
    """A set's problems with their optima; for mknapcb1, with Chu and Beasley's best values."""
    with outside_data("knapsack/best_values.csv").open() as file:
        values = [float(row["published_value"]) for row in csv.DictReader(file) if row["file"] == f"{name}.txt"]
    found = read_knapsacks(outside_data(f"knapsack/{name}.txt")).values()
    return [(instance.problem, value) for instance, value in zip(found, values, strict=True)]


def gap_closed(name, stride):
    """One row on the mean shares and times."""
    shares, ours, theirs, lagrangian, finished = [], [], [], [], 0
    for problem, best in instances(name)[::stride]:
        found, seconds = timed(om.bounds, problem, time_limit=TIME_LIMIT)
        root, root_seconds = timed(root_bound, problem)
        assert found.lp >= found.lagrangian >= found.network >= best - 1e-6
        shares.append([(found.lp - bound) / (found.lp - best) for bound in (found.lagrangian, found.network, root)])
        lagrangian.append(next(step["seconds"] for step in found.history if step["lagrangian"] == found.lagrangian))
        ours.append(seconds)
        theirs.append(root_seconds)
        finished += all(found.solved.values())
    closed, mean = [f"{share:.0%}" for share in np.mean(shares, axis=0)], statistics.mean
    ahead = sum(network > root + 1e-6 for _, network, root in shares)
    return Measurement(
        f"dual bounds: {len(ours)} knapsacks of {name}, mean share of the LP gap closed, and mean time",
        f"Lagrangian {closed[0]}, after {duration(mean(lagrangian))}; network {closed[1]}, {duration(mean(ours))}; "
        f"{finished} finished within {TIME_LIMIT} s",
        f"HiGHS's root {closed[2]}, {duration(mean(theirs))}; looser than the network bound on {ahead}",
    )


def as_matrices(problem):
    return Program.of(problem.profits, (np.array(problem.weights), -np.inf, problem.capacities), maximise=True)


def measure():
    yield from (gap_closed(name, stride) for name, stride in STRIDES.items())
    small = instances("mknap1")
    theirs = [on("CP-SAT", as_matrices, problem) for problem, _ in small]
    for words, method in METHODS.items():
        ours = [timed(om.solve, problem, method=method, time_limit=20) for problem, _ in small]
        assert all(r.objective - 1e-6 <= best <= r.bound + 1e-6 for (r, _), (_, best) in zip(ours, small, strict=True))
        yield beside_each(f"knapsack: the 7 of mknap1, {words}", ours, theirs)
    problem = instances("mknapcb1")[1][0]
    peer = on("CP-SAT", as_matrices, problem)
    for words, method in METHODS.items():
        yield beside(f"knapsack: 5.100-01 of mknapcb1, {words}", *timed(om.solve, problem, method=method), *peer)
