"""Reorder rules for whole storerooms. Times are of the CPU, and include validating the data and checking the plan."""

import math
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import pytest
import scipy.signal  # noqa: F401 - loaded before the clock starts, like every library

import optmaint as om
from optmaint.models.reorder import ReorderProblem
from tests.benchmarks.harness import Measurement, duration, outcome, peak_megabytes
from tests.benchmarks.peers import RELAX_AND_FIX, Answer, beside, on
from tests.benchmarks.plain.reorder import listed_policies
from tests.models.reorder.storerooms import car_parts, poisson_parts, storeroom

GAP = 1e-3


def solved(fields, **settings):
    began = time.process_time()
    result = om.solve(ReorderProblem(**fields), **settings)
    return result, time.process_time() - began


def large_storeroom():
    """In a process of its own, so that its peak memory is its own."""
    result, seconds = solved(storeroom(0, 50_000) | {"budget": 2.3e7}, gap=GAP, time_limit=600)
    return outcome(result, seconds), result.details["budget_price"], peak_megabytes()


def measure():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        words, price, megabytes = pool.submit(large_storeroom).result()
    assert price > 0, "the budget must bind"
    ours = f"{words}, {megabytes:.0f} MB"
    yield Measurement("reorder: 50,000 parts under a budget, to 0.1%", ours)
    solved({"parts": poisson_parts()[:1]})  # so that the validators are built
    for case, fields in (
        ("500 parts under a budget", storeroom(0, 500) | {"budget": 2.3e5}),
        ("5,000 parts under a budget and a fill rate", storeroom(0, 5000) | {"budget": 2.8e6, "fill_rate": 0.95}),
    ):
        name, listed, taken = on(RELAX_AND_FIX, lambda fields: listed_policies(ReorderProblem(**fields)), fields, GAP)
        yield beside(f"reorder: {case}, to 0.1%", *solved(fields, gap=GAP), name, Answer(listed.value), taken, GAP)
    yield from against_others()


def against_others():
    result, seconds = solved(car_parts())
    assert abs(result.objective - 18613.4837) < 1e-4
    yield Measurement("reorder: 2,509 real car parts", outcome(result, seconds))

    exact = pytest.importorskip("stockpyl.rq").r_q_poisson_exact
    parts = poisson_parts()
    result, seconds = solved({"parts": parts})
    began = time.process_time()
    arguments = ("holding_cost", "backorder_cost", "order_cost", "rate", "lead_time")
    total = sum(exact(*(part[name] for name in arguments))[2] for part in parts)
    theirs = time.process_time() - began
    assert math.isclose(total, result.objective, rel_tol=1e-9)
    yield Measurement(
        "reorder: 200 Poisson parts",
        outcome(result, seconds),
        f"stockpyl: {total:,.7g}, {duration(theirs)}",
        theirs / seconds,
    )
