"""Improvements: the rollback beside the same tree as a MILP, with a binary for each design and test."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import optmaint as om
from optmaint.models.improvement import ImprovementProblem
from optmaint.models.improvement.arrays import Branch, do_nothing
from tests.benchmarks.harness import Measurement, duration, outcome, timed


def many_designs(count=20):
    rng = np.random.default_rng(0)
    designs = []
    for name in range(count):
        values = np.linspace(-0.1, rng.uniform(0.4, 0.9), 25).tolist()
        prior = f"discrete({', '.join(f'{value}: 0.04' for value in values)})"
        designs.append({"name": name, "reduction": prior, "apply_cost": rng.uniform(1000, 2500), "duration": 0.5})
    tests = [{"name": n, "cost": 10 * n, "duration": n / 20, "expected_failures": 8 * n} for n in range(1, 11)]
    return ImprovementProblem(horizon=12, interest_rate=0.07, running_cost=800, designs=designs, tests=tests)


def as_milp(problem):
    branches = [
        Branch.from_data(problem, design, test) for design in problem.designs for test in [None, *problem.tests]
    ]
    gains = [branch.chances * (branch.cost_of_applying - branch.if_dropped) for branch in branches]
    cost = np.concatenate([[branch.outlay for branch in branches], *gains])
    owners = sparse.block_diag([np.ones((len(gain), 1)) for gain in gains])
    only_if_chosen = LinearConstraint(sparse.hstack([-owners, sparse.eye(owners.shape[0])]), ub=0)
    is_pair = np.arange(len(cost)) < len(branches)
    one_pair = LinearConstraint(is_pair, ub=1)
    found = milp(
        cost,
        integrality=is_pair,
        bounds=Bounds(0, 1),
        constraints=[only_if_chosen, one_pair],
        options={"time_limit": 60},
    )
    return do_nothing(problem) + found.fun


def measure():
    ours, seconds = timed(lambda: om.solve(many_designs()), repeat=3)
    value, taken = timed(lambda: as_milp(many_designs()))
    baseline = f"SciPy's HiGHS: {value:,.7g}, {duration(taken)}"
    assert abs(value / ours.objective - 1) < 1e-4
    case = "improvement: 20 designs, 10 trials"
    yield Measurement(case, outcome(ours, seconds), baseline, taken / seconds)
