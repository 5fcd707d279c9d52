"""Stocking many parts at a depot and its bases."""

import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import optmaint as om
from tests.benchmarks.harness import Measurement, duration, timed
from tests.benchmarks.peers import PROOF, beside, on
from tests.benchmarks.plain.stocking import for_an_availability, under_a_budget
from tests.models.stocking.cases import network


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
    for name, problem, plain, gap in [
        ("a budget for 40 parts at 4 bases", network(0, 40, 4, budget=2400), under_a_budget, PROOF),
        ("a budget for 2,000 parts at 20 bases", network(0, 2000, 20, budget=1.2e6), under_a_budget, PROOF),
        (
            "an availability for 200 parts at 10 bases, to 0.1%",
            network(0, 200, 10, availability=0.95),
            for_an_availability,
            1e-3,
        ),
    ]:
        ours = timed(om.solve, problem, gap=gap)
        yield beside(f"stocking: {name}", *ours, *on("HiGHS without presolve", plain, problem, gap), gap)
