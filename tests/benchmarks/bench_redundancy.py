"""Redundancy allocation and the UGF evaluator. The comparison on Fyffe's problem needs RePyability."""

import itertools

import numpy as np
import pytest

import optmaint as om
from optmaint.core.run import Run
from optmaint.evaluators.ugf import UGF, parallel
from optmaint.solvers.evolutionary.evolution import evolve
from tests.benchmarks.harness import Measurement, duration, outcome, timed
from tests.models.redundancy.cases import fyffe, lev5, outside_table, plant


def against_the_genetic_algorithm():
    result, seconds = timed(lambda: om.solve(lev5(0.975)), repeat=3)
    runs = [timed(evolve, lev5(0.975).to_pymoo(), Run(600, seed=seed), generations=300) for seed in range(3)]
    excess = [100 * (found.objectives[0, 0] / result.objective - 1) for found, _ in runs]
    theirs = min(time for _, time in runs)
    return Measurement(
        "redundancy: 5 subsystems, mixed versions",
        outcome(result, seconds),
        f"pymoo GA, 100 x 300, three seeds: {min(excess):.1f}% to {max(excess):.1f}% above, {duration(theirs)}",
        theirs / seconds,
    )


def against_repyability():
    peer, surpyval = pytest.importorskip("repyability"), pytest.importorskip("surpyval")
    options = {}
    for item in fyffe().components:
        use = {"cost": item.cost, "weight": item.weight}
        options.setdefault(item.subsystem, []).append(peer.ComponentOption(item.version, item.availability, use))
    nodes = dict.fromkeys(options, surpyval.FixedEventProbability.from_params(0.1))
    diagram = peer.NonRepairableRBD(list(itertools.pairwise(["in", *options, "out"])), nodes)
    result, seconds = timed(lambda: om.solve(fyffe()), repeat=3)
    found, theirs = timed(diagram.allocate_redundancy, options, budget=fyffe().limits, max_units=8, repeat=3)
    assert abs(found.reliability - result.objective) < 1e-9
    return Measurement(
        "redundancy: Fyffe, weight 191",
        outcome(result, seconds),
        f"RePyability, exact: {found.reliability:.7g}, {duration(theirs)}",
        theirs / seconds,
    )


def twenty_subsystems(target):
    result, seconds = timed(om.solve, plant(1, availability=target))
    found, theirs = timed(om.solve, plant(1, availability=target), method="pymoo", time_limit=10)
    return Measurement(
        f"redundancy: 20 subsystems of 5 versions, target {target}",
        outcome(result, seconds),
        f"pymoo GA: {outcome(found, theirs)}",
        None,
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
        theirs / seconds,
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
        None,
    )


def measure():
    yield twenty_subsystems(0.975)
    yield twenty_subsystems(0.6)
    yield against_the_genetic_algorithm()
    yield the_front()
    yield the_reliability_test_system()
    yield against_repyability()
