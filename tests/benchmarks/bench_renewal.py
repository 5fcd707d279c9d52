"""Fleet renewal beside the model of flows on arcs, and the single units beside grids."""

import optmaint as om
from tests.benchmarks.harness import Measurement, outcome, timed
from tests.benchmarks.peers import RELAX_AND_FIX, beside, on
from tests.benchmarks.plain.renewal import arc_flow, every_month, shock_policy_iteration, wear_grid
from tests.models.renewal.cases import random_fleet

GAP = 5e-3


def measure():
    om.solve(om.load("example:pump-station"))  # the solvers' modules load here
    for assets in (1000, 10_000):
        case = f"fleet renewal: {assets:,} assets over 20 years, to 0.5%"
        fleet = random_fleet(0, assets, 20, 0.03)
        ours = timed(om.solve, fleet, gap=GAP)
        if assets == 1000:
            yield beside(case, *ours, *on(RELAX_AND_FIX, arc_flow, fleet, GAP), GAP)
        else:
            yield Measurement(case, outcome(*ours))
    for case, example, name, peer, repeat in (
        ("wear inspection: threshold policy", "wear-threshold", "SciPy's grid and Nelder-Mead", wear_grid, 1),
        ("wear inspection: predictive policy", "wear-predictive", "SciPy's grid and Nelder-Mead", wear_grid, 1),
        ("shock replacement", "shocks-discounted", "policy iteration on 500 cells", shock_policy_iteration, 3),
        ("periodic renewal", "water-pipes", "every month, in NumPy", every_month, 3),
    ):
        problem = om.load(f"example:{example}")
        ours = timed(lambda problem=problem: om.solve(problem.replace()), repeat=repeat)
        yield beside(case, *ours, name, *timed(peer, problem, repeat=repeat))
