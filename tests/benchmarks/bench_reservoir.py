"""Reservoirs: the recursion against dense NumPy and QuantEcon, a release rule, and cascades beside SCIP."""

import math
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import optmaint as om
from tests.benchmarks.harness import Measurement, duration, outcome, timed
from tests.benchmarks.peers import beside
from tests.benchmarks.plain.cascade import on_scip
from tests.models.reservoir.cases import daily_year, folsom, hua_na, random_river

FINE = (215, 240, 0.01)
FIRST_SOLVE = f"""
import optmaint as om
from tests.models.reservoir.cases import hua_na
print(om.solve(hua_na({FINE})).run["seconds"])
"""


def revenue_tables(problem, levels):
    """For each period from the last, the revenue of every pair of levels; -inf where a limit is broken."""
    storage = np.interp(levels, *zip(*((point.level, point.storage) for point in problem.curve), strict=True))
    drawn = (storage[:, None] - storage) * 1e6 / 3600
    rate = 0.00981 * problem.efficiency * ((levels[:, None] + levels) / 2 - problem.tailwater_level)
    top = np.minimum(problem.capacity_mw, rate * problem.max_flow)
    for period in reversed(problem.periods):
        outflow = period.inflow + drawn / period.hours
        energy = np.minimum(rate * outflow, top) * period.hours
        peak = np.minimum(energy, top * period.peak_hours)
        allowed = (outflow >= 0) & (levels <= (period.max_level or np.inf))
        yield np.where(allowed, period.price * energy + (period.peak_price - period.price) * peak, -np.inf)


def by_numpy(problem, levels):
    values = np.where(levels == problem.final_level, 0.0, -np.inf)
    for table in revenue_tables(problem, levels):
        values = (table + values).max(axis=1)
    return values[levels == problem.initial_level][0]


def by_quantecon(problem, levels, programme):
    """A DiscreteDP for each period, in its sparse form of state-action pairs."""
    values = np.where(levels == problem.final_level, 0.0, -1e15)
    for table in revenue_tables(problem, levels):
        starts, ends = np.nonzero(table > -np.inf)
        moves = sparse.csr_matrix((np.ones(len(ends)), ends, np.arange(len(ends) + 1)), (len(ends), len(levels)))
        values = programme(table[starts, ends], moves, 1.0, starts, ends).bellman_operator(values)
    return values[levels == problem.initial_level][0]


def first_solves():
    """The seconds of a new process's first solve: with nothing compiled, and then from the cache."""
    with tempfile.TemporaryDirectory() as cache:
        options = {"env": os.environ | {"NUMBA_CACHE_DIR": cache}, "cwd": Path(__file__).parents[2]}
        return [float(subprocess.check_output([sys.executable, "-c", FIRST_SOLVE], **options)) for _ in range(2)]


def against(name, result, seconds, value, baseline):
    assert math.isclose(value, result.objective, rel_tol=1e-9)
    theirs = f"{name}: {value:,.7g}, {duration(baseline)}"
    return Measurement(
        "reservoir: Hua Na, 2,501 levels, 12 periods", outcome(result, seconds), theirs, baseline / seconds
    )


def measure():
    problem, levels = hua_na(FINE), np.round(np.linspace(215, 240, 2501), 2)
    om.solve(problem)

    result, seconds = timed(om.solve, daily_year(10_000), time_limit=300)  # first, while the peak of memory is ours
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    ours = f"{outcome(result, seconds)}, {peak:.0f} MB"
    yield Measurement("reservoir: Hua Na, 10,001 levels, 365 periods", ours)

    result, seconds = timed(om.solve, problem, repeat=3)
    yield against("dense NumPy", result, seconds, *timed(by_numpy, problem, levels, repeat=2))
    cold, cached = map(duration, first_solves())
    ours = f"{cold} with compiling (once an installation), {cached} with loading Numba"
    yield Measurement("reservoir: the same, first solve of a process", ours)

    programme = pytest.importorskip("quantecon").markov.DiscreteDP
    with pytest.warns(UserWarning, match="infinite horizon"):  # noqa: PT031 - it warns of a discount factor of 1
        by_quantecon(problem, levels[::100], programme)  # it compiles, too
        theirs = timed(by_quantecon, problem, levels, programme)
    yield against("QuantEcon DiscreteDP", result, seconds, *theirs)

    result, seconds = timed(om.solve, folsom())
    rule, _, river = (row["share"] for row in result.details["replay"])
    ours = f"{rule:.1%} of perfect foresight, {duration(seconds)}"
    case = "reservoir: Folsom Lake, release rule on 37 years left out"
    yield Measurement(case, ours, f"run of river: {river:.1%}", None)

    for name, river in (("3 plants, 12", om.load("example:three-dams")), ("10 plants, 52", random_river(1, 10, 52))):
        yield beside(f"cascade: {name} periods", *timed(om.solve, river), "SCIP", *timed(on_scip, river))
