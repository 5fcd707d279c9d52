"""Ordering and transshipment, with a lane each way between every two sites. Times are of the CPU."""

import math
import time

import pytest

import optmaint as om
from tests.benchmarks.harness import Measurement, duration, outcome
from tests.benchmarks.peers import Answer, beside, on
from tests.benchmarks.plain.distribution import flows
from tests.models.distribution.networks import network


def solved(problem, **settings):
    began = time.process_time()
    result = om.solve(problem, **settings)
    return result, time.process_time() - began


def measure():
    for name, whole_units in (("normal demands", False), ("whole units", True)):
        problem = network(0, 50, 20, whole_units=whole_units)
        solver, answer, taken = on("HiGHS without presolve", flows, problem)
        answer = answer if whole_units else Answer(answer.value)  # straight pieces only come near a normal's cost
        yield beside(f"distribution: 50 sites, 20 parts, {name}", *solved(problem), solver, answer, taken)
    case, problem = (
        "distribution: 10 sites, 10 parts, fixed costs",
        network(0, 10, 10, whole_units=True, fixed_cost=150),
    )
    yield beside(case, *solved(problem, time_limit=30), *on("HiGHS", flows, problem))

    # stockpyl has no transshipment, so the lanes go, and every site buys at no cost into an empty store.
    newsvendor = pytest.importorskip("stockpyl.newsvendor").newsvendor_normal
    problem = network(0, 50, 20)
    sites = [row.replace(stock=0, unit_cost=0, disposal_cost=None) for row in problem.sites]
    result, seconds = solved(problem.replace(sites=sites, lanes=[], supply=None))
    began = time.process_time()
    total = sum(newsvendor(row.holding_cost, row.shortage_cost, row.demand.mean, row.demand.sd)[1] for row in sites)
    theirs = time.process_time() - began
    assert math.isclose(total, result.objective, rel_tol=1e-6)
    yield Measurement(
        "distribution: 1,000 newsvendors with no lanes",
        outcome(result, seconds),
        f"stockpyl's closed form: {total:,.7g}, {duration(theirs)}",
        theirs / seconds,
    )
