"""Lagrangian relaxation of the rows that serve each point, by subgradient steps (Fisher, Management Science 27, 1981).

The capacities are dropped. With a multiplier m for each point, whose shares add up to 1, every plan has

    cost >= sum of m + sum over its open sites of (fixed cost + sum over points of min(service cost - m, 0)),

and the least of the right side is found by sorting. The sites that attain it are good ones to open.
"""

import math

import numpy as np

from optmaint import family as om
from optmaint.models.location.arrays import Network

_MOST_STEPS = 1000
_PATIENCE = 20
"""After so many steps with no better bound, the steps are halved."""
_LEAST_STEP = 1e-3
_GUESSED_GAP = 0.1
"""The steps aim so far above the bound, until some choice of sites reaches every point."""


def relax(network: Network, run: om.Run) -> tuple[float, np.ndarray | None]:
    """A bound, and the indices of the best sites that were met, if any reach every point."""
    cost = np.where(network.usable, network.service_cost, np.inf).T.copy()  # (sites, points)
    multipliers = cost.min(axis=0)
    bound, least, best_sites = 0.0, math.inf, None
    step, idle = 2.0, 0
    for _ in range(_MOST_STEPS):
        gains = np.minimum(cost - multipliers, 0.0).sum(axis=1)
        worth = network.fixed_cost + gains
        first = np.lexsort((worth, ~network.must_open))[: network.max_sites]
        sites = first[network.must_open[first] | (worth[first] < 0)]
        value = float(multipliers.sum() + worth[sites].sum())

        # The check lets a point's shares miss 1 by rounding, and the bound must cover such plans.
        valid = value - 2 * om.ROUNDING * float(np.abs(multipliers).sum() - gains.sum())
        bound, idle = (valid, 0) if valid > bound else (bound, idle + 1)
        if (total := network.fixed_cost[sites].sum() + cost[sites].min(axis=0, initial=np.inf).sum()) < least:
            least, best_sites = float(total), sites
        if idle == _PATIENCE:
            step, idle = step / 2, 0

        unserved = 1 - (cost[sites] < multipliers).sum(axis=0)
        if step < _LEAST_STEP or not unserved.any() or run.expired or run.closed(least, bound):
            break
        target = least if best_sites is not None else (1 + _GUESSED_GAP) * bound + network.fixed_cost.mean()
        multipliers = multipliers + step * (target - value) / (unserved @ unserved) * unserved
    return bound, best_sites
