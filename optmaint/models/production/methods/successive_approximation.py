"""A quick plan by successive approximation (Marks and Wright, Operations Research 26, 1978).

Each round replaces the orders by the hardest one's tangent in the variance, ``mean - price * variance >= limit``. That
is a sum over the plants, so by the KKT conditions each is raised until

    unit cost / multiplier = 1 - 2 price variation**2 output

and one root search finds the multiplier. The rounds may cycle where two orders bind, and the root may be a jump where a
plant has no scatter. So the plan is a proposal, which `lagrangian_bound` must prove.
"""

import numpy as np
from scipy.optimize import brentq

from optmaint.core.run import Run
from optmaint.models.production.arrays import Plants
from optmaint.models.production.demand.joint import Constraints
from optmaint.models.production.methods.golden_section import CUSHION

_MOST_ROUNDS = 20
"""A round usually gains two digits or more."""
_SETTLED = 1e-11
"""The rounds end once the standard deviation moves by less than this share."""


def stationary_efforts(plants: Plants, constraints: Constraints, run: Run) -> np.ndarray | None:
    """Efforts at which the rounds come to rest, if they do. The orders must be convex."""
    sd = plants.total(np.full(len(plants), 0.5)).sd
    for _ in range(_MOST_ROUNDS):
        if not sd or run.expired:
            break
        run.count(len(constraints))
        needs = [constraint.sufficient_mean(sd) for constraint in constraints]
        hardest = int(np.argmax(needs))
        price = constraints[hardest].sufficient_mean_derivative(sd) / (2 * sd)
        effort = _cheapest(plants, price, needs[hardest] + CUSHION * abs(needs[hardest]) - price * sd**2)
        if effort is None:
            break
        before, sd = sd, plants.total(effort).sd
        if abs(sd - before) <= _SETTLED * sd:
            return effort
    return None


def _cheapest(plants: Plants, price: float, limit: float) -> np.ndarray | None:
    """The cheapest efforts with ``mean - price * variance >= limit``; None unless that takes some, and can be met."""
    adjustable = plants.extra_output > 0
    unit_costs = plants.extra_budget / np.where(adjustable, plants.extra_output, 1.0)
    unit_costs /= unit_costs.max() or 1.0
    penalties = price * plants.variation**2
    # What one more unit of output adds to the left side: so much at no effort, and less by `falls` at full effort.
    gains = 1 - 2 * penalties * plants.normal_output
    falls = np.maximum(2 * penalties * plants.extra_output, CUSHION)

    def efforts(level: float) -> np.ndarray:
        """The level is the multiplier's inverse."""
        return np.asarray(np.clip((gains - level * unit_costs) / falls, 0, 1) * adjustable)

    def surplus(level: float) -> float:
        outputs = plants.outputs(efforts(level))
        return float(outputs @ (1 - penalties * outputs)) - limit

    highest = 1 / unit_costs[unit_costs > 0].min(initial=1.0)  # there no plant is worth its cost
    if not surplus(0.0) > 0 > surplus(highest):
        return None
    return efforts(brentq(surplus, 0.0, highest, xtol=np.finfo(float).tiny, disp=False))
