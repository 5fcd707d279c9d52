"""Redundancy allocation and the UGF evaluator. The comparison on Fyffe's problem needs RePyability."""

import itertools

import numpy as np
import pytest

import optmaint as om
from optmaint.evaluators.ugf import UGF, parallel
from tests.benchmarks.harness import Measurement, duration, outcome, timed
from tests.benchmarks.peers import Answer, beside, on
from tests.benchmarks.plain.redundancy import SCALE, cheapest_on_scip, mix_tables, most_available
from tests.models.redundancy.cases import fyffe, lev5, outside_table, plant


def beside_scip(case, problem, repeat=1):
    theirs = timed(lambda: cheapest_on_scip(*mix_tables(problem), problem.availability), repeat=repeat)
    return beside(f"redundancy: {case}", *timed(lambda: om.solve(problem.replace()), repeat=repeat), "SCIP", *theirs)


def beside_a_milp():
    name, logs, taken = on("HiGHS without presolve", most_available, fyffe(), repeat=3)
    answer = Answer(*np.exp(-np.array(logs) / SCALE))
    return beside("redundancy: Fyffe, weight 191", *timed(lambda: om.solve(fyffe()), repeat=3), name, answer, taken)


def against_repyability():
    peer, surpyval = pytest.importorskip("repyability"), pytest.importorskip("surpyval")
    options = {}
    for item in fyffe().components:
        use = {"cost": item.cost, "weight": item.weight}
        options.setdefault(item.subsystem, []).append(peer.ComponentOption(item.version, item.availability, use))
    nodes = dict.fromkeys(options, surpyval.FixedEventProbability.from_params(0.1))
    diagram = peer.NonRepairableRBD(list(itertools.pairwise(["in", *options, "out"])), nodes)
    result, seconds = timed(lambda: om.solve(fyffe()), repeat=3)
    found, theirs = timed(diagram.allocate_redundancy, options, budget=fyffe().limits, max_units=8)
    assert abs(found.reliability - result.objective) < 1e-9
    return Measurement(
        "redundancy: Fyffe, weight 191",
        outcome(result, seconds),
        f"RePyability: {found.reliability:.7g}, optimal, {duration(theirs)}",
        theirs / seconds,
    )


def the_front():
    exact, seconds = timed(om.solve, lev5(0.975), method="front")
    rough, theirs = timed(om.solve, lev5(0.975), method="nsga2")
    costs, losses = (np.array([row[name] for row in exact.details["front"]]) for name in ("cost", "unavailability"))
    points = rough.details["front"]
    best = [losses[costs <= row["cost"] + 1e-9].min() for row in points]
    reached = sum(row["unavailability"] <= least * (1 + 1e-9) for row, least in zip(points, best, strict=True))
    return Measurement(
        "redundancy: the front of 5 subsystems",
        f"{len(costs):,} points, {'exact' if exact.details['front_is_exact'] else 'approximate'}, {duration(seconds)}",
        f"NSGA-II: {len(points)} points, {reached} on the front, {duration(theirs)}",
    )


def the_reliability_test_system():
    units, load = outside_table("rts79/generators.csv").tolist(), outside_table("rts79/hourly_load_mw.csv")["load_mw"]

    def lost():
        system = parallel(*(UGF.two_state(1 - outage, size).copies(count) for size, count, outage, *_ in units))
        return len(load) * system.unavailability(load), len(load) * system.mean_shortfall(load)

    (hours, energy), seconds = timed(lost, repeat=5)
    assert abs(hours - 9.39418) < 1e-5
    return Measurement(
        "UGF: IEEE RTS-79, 8,736 hourly loads",
        f"{hours:.5f} hours, {energy:.1f} MWh, {duration(seconds)}",
        "published: 9.39418 hours",
    )


def measure():
    om.solve(om.load("example:pumping-station"))  # the method's modules load here
    for target in (0.975, 0.6):
        yield beside_scip(f"20 subsystems of 5 versions, target {target}", plant(1, availability=target))
    yield beside_scip("5 subsystems, mixed versions", lev5(0.975), repeat=3)
    yield the_front()
    yield the_reliability_test_system()
    yield beside_a_milp()
    yield against_repyability()
