"""Capacity with fixed charges, beside SCIP on the plain nonlinear model."""

import pytest

import optmaint as om
from tests.benchmarks.harness import Measurement, outcome, timed
from tests.models.capacity.cases import random_problem


def measure():
    pytest.importorskip("pyscipopt")
    for seed in range(4):
        problem = random_problem(seed, periods=20, resources=5, jobs=10, fixed=True)
        ours, seconds = timed(om.solve, problem, gap=1e-3)
        baseline = ""
        if seed == 0:
            baseline = f"SCIP: {outcome(*timed(om.solve, problem, method='pyomo', solver='scip', gap=1e-3))}"
        yield Measurement(
            f"capacity, 20 periods, 5 resources, 10 jobs, fixed charges, seed {seed}",
            f"{ours.objective:,.0f}, gap {ours.gap:.3%}, {seconds:.2g} s",
            baseline,
            None,
        )
