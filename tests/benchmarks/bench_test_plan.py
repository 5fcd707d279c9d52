"""Test plans: the exact methods beside differential evolution on the same evaluator."""

import optmaint as om
from tests.benchmarks.harness import Measurement, outcome, timed


def measure():
    lot = om.load("example:incoming-lot")
    cases = {name: om.load(f"example:{name}") for name in ("mean-life-test", "incoming-lot", "accelerated-test")}
    cases["a lot with 1,000 times the stakes"] = lot.replace(accept_cost=3e8, reject_cost=1.1e7)
    for name, problem in cases.items():
        ours, seconds = timed(om.solve, problem, repeat=3)
        other, taken = timed(om.solve, problem, method="pymoo")
        baseline = f"pymoo's DE: {outcome(other, taken)}"
        yield Measurement(f"test plan: {name}", outcome(ours, seconds), baseline, taken / seconds)
