"""Spares: the recursion beside MILPs at fixed failure rates, our own exact model, and the paper's heuristic."""

import optmaint as om
from tests.benchmarks.harness import timed
from tests.benchmarks.peers import PEER_SECONDS, beside, of_result
from tests.benchmarks.plain.spares import successive_milps
from tests.models.spares.fleets import growing_fleet

MILPS = "SciPy's HiGHS at fixed failure rates"


def measure():
    case, gas = "spares: gas generator", om.load("example:gas-generator")
    ours = timed(lambda: om.solve(gas.replace()), repeat=3)
    yield beside(case, *ours, MILPS, *timed(successive_milps, gas, repeat=3))
    for name, method in (("our Pyomo model on HiGHS", "pyomo"), ("the paper's heuristic", "heuristic")):
        other, taken = timed(om.solve, gas.replace(), method=method, time_limit=PEER_SECONDS)
        yield beside(case, *ours, name, of_result(other), taken)
    large = growing_fleet(5000, 30)
    case = "spares: fleet of 5,000, 30 years"
    yield beside(case, *timed(om.solve, large), MILPS, *timed(successive_milps, large))
