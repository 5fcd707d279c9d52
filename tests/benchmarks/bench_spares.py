"""Spares: the recursion beside the paper's heuristic and a genetic search on the same evaluator."""

import optmaint as om
from tests.benchmarks.harness import Measurement, outcome, timed
from tests.models.spares.fleets import growing_fleet


def measure():
    gas = om.load("example:gas-generator")
    ours, seconds = timed(om.solve, gas, repeat=3)
    for name, method in (("the paper's heuristic", "heuristic"), ("pymoo's GA", "pymoo")):
        other, taken = timed(om.solve, gas, method=method)
        baseline = f"{name}: {outcome(other, taken)}"
        yield Measurement("spares: gas generator", outcome(ours, seconds), baseline, taken / seconds)
    large = growing_fleet(5000, 30)
    (ours, seconds), (other, taken) = timed(om.solve, large), timed(om.solve, large, method="heuristic")
    baseline = f"the paper's heuristic: {outcome(other, taken)}"
    yield Measurement("spares: fleet of 5,000, 30 years", outcome(ours, seconds), baseline, taken / seconds)
