"""Stocking many parts at a depot and its bases."""

import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import optmaint as om
from tests.benchmarks.harness import Measurement, duration, timed
from tests.benchmarks.peers import RELAX_AND_FIX, beside, on
from tests.benchmarks.plain.stocking import for_an_availability, under_a_budget
from tests.models.stocking.cases import network

GAP = 1e-3


def whole_curve():
    """In a process of its own, so that its peak memory is its own. Linux tells the peak."""
    curve, seconds = timed(lambda: network(0, 2000, 20, budget=0).curve())
    return len(curve.cost), seconds, int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def measure():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        points, seconds, megabytes = pool.submit(whole_curve).result()
    yield Measurement(
        "stocking: the curve of 2,000 parts at 20 bases",
        f"{points:,} points, {duration(seconds)}, {megabytes:.0f} MB",
    )
    om.solve(om.load("example:five-bases"))  # the method's modules load here
    for name, problem, solver in [
        ("40 parts at 4 bases", network(0, 40, 4, budget=2400), "SciPy's HiGHS"),
        ("2,000 parts at 20 bases", network(0, 2000, 20, budget=1.2e6), "HiGHS without presolve"),
    ]:
        yield beside(f"stocking: a budget for {name}", *timed(om.solve, problem), *on(solver, under_a_budget, problem))
    case, problem = (
        "stocking: an availability for 200 parts at 10 bases, to 0.1%",
        network(0, 200, 10, availability=0.95),
    )
    yield beside(case, *timed(om.solve, problem, gap=GAP), *on(RELAX_AND_FIX, for_an_availability, problem, GAP), GAP)
