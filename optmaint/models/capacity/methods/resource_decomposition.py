"""Decomposition by resource, through a separable quadratic surrogate (De Pierro, IEEE Trans. Medical Imaging 14, 1995).

In one period, let S(p) be the jobs' surplus if resources are hired at prices p. At some prices q the needs are
n = -S'(q). The Hessian of S is at most G = uses' diag(1 / curvature) uses. G has no negative entry, so for any positive
weights w it is at most the diagonal matrix with entries 1 / b = (G w) / w. So, for all p,

    S(p)  <=  S(q) - sum(b n^2) / 2  +  sum over resources of (q + b n - p)^2 / (2 b).

S never rises with a price, so where p exceeds q + b n, that resource's term may be taken at q + b n, where it is 0. The
last terms are then the surpluses of one straight demand line for each resource, with intercept q + b n and curvature b.
The value of any capacities is the least over p of S(p) + p @ capacities, so it obeys the same inequality:

    the optimum  <=  the sum over periods of the constant  +  the sum of the resources' own optima.

This holds for any q and w. It is tight if the prices move together in proportion to w, as they do when the resources
are best bought at the same times. Subgradient steps move q to lower it; `surrogate_dual` does better where it applies.
"""

from typing import NamedTuple

import numpy as np

from optmaint.core.run import Run
from optmaint.models.capacity.arrays import Arrays, Decisions
from optmaint.models.capacity.methods.lagrangian_bound import lagrangian_bound
from optmaint.models.capacity.methods.piecewise_linear import PiecewiseLinearRelaxation, Relaxed
from optmaint.models.capacity.methods.presolve import Market

_LEAST_WEIGHT = 0.01
"""As a share of the greatest. Weights must be positive, and a tiny one would make its resource's demand line flat."""
FINEST_RESOURCE_GAP = 5e-5
"""A resource is solved to a tenth of the run's gap, since the errors add up, but no closer than its tangents allow."""
_SECANT_ROUNDS = 3
"""Economies of scale need their secants refined. The first tangents are fine enough."""
_POLYAK_SHARE = 0.5
_LONGEST_STEP = 0.3
"""Polyak's step aims at the best plan's worth, which this bound cannot reach. So it is shortened and capped."""


class Decomposed(NamedTuple):
    """The bound, in the arrays' money, and what the resources buy when left to themselves; shape (vintages,)."""

    bound: float
    bought: np.ndarray


class Surrogate:
    """The resources' demand lines for prices q and weights w. Its arrays have shape (resources, periods).

    Attributes:
        needs, curvature, intercepts: n, b and q + b n.
        constant: What the bound adds to the resources' own optima.
    """

    def __init__(self, arrays: Arrays, prices: np.ndarray, weights: np.ndarray) -> None:
        self.arrays = arrays
        self.prices = prices
        self.weights = weights
        response = hessian_times(arrays, weights)
        self.curvature = weights / np.where(response > 0, response, 1.0)
        volume = arrays.demand(prices)
        self.needs = arrays.uses.T @ volume
        self.intercepts = prices + self.curvature * self.needs
        self.constant = float((arrays.curvature * volume**2).sum() - (self.curvature * self.needs**2).sum()) / 2

    def alone(self, resource: int) -> Arrays:
        """One resource's own problem."""
        return self.arrays.single_resource(resource, self.intercepts[resource], self.curvature[resource])


def hessian_times(arrays: Arrays, change: np.ndarray, is_served: np.ndarray | bool = True) -> np.ndarray:
    """G times a change in prices. `is_served` may leave out some jobs in some periods."""
    return np.asarray(arrays.uses.T @ (is_served * (arrays.uses @ change) / arrays.curvature))


def first_weights(market: Market, prices: np.ndarray) -> np.ndarray:
    """A price swings about as far as its rents go."""
    rents = (prices - market.floor).sum(axis=1, keepdims=True)
    return np.broadcast_to(np.maximum(rents, _LEAST_WEIGHT * rents.max() or 1.0), prices.shape)


def solve_resource(
    surrogate: Surrogate,
    resource: int,
    start: Decisions | None,
    run: Run,
    *,
    required: np.ndarray | None = None,
    allowed: np.ndarray | None = None,
) -> Relaxed:
    """A bound on one resource's problem, and its best decisions.

    Args:
        required, allowed: The periods in which it must pay its fixed charge, and in which it may buy.
    """
    arrays = surrogate.alone(resource)
    for_sale = arrays.vintage >= 1
    if allowed is not None:
        arrays.max_purchase[for_sale] = np.where(allowed, arrays.max_purchase[for_sale], 0.0)
    sunk = 0.0
    if required is not None:
        sunk = float(arrays.fixed_price[for_sale] @ required)
        arrays.fixed_price[for_sale] *= ~required
    market = Market(arrays)
    relaxation = PiecewiseLinearRelaxation(market, surrogate.needs[[resource]])
    bound = lagrangian_bound(market, np.maximum(surrogate.prices[[resource]], 0))
    decisions = start or arrays.idle()
    for _ in range(_SECANT_ROUNDS if (arrays.exponent < 1).any() else 1):
        if run.expired:
            break
        relaxation.refine(decisions)
        relaxed = relaxation.solve(decisions, run)
        bound = min(bound, relaxed.bound)
        decisions = relaxed.decisions or decisions
    return Relaxed(bound - sunk, decisions)


class ResourceDecomposition:
    """The resources' own problems around prices q, which subgradient steps move."""

    def __init__(self, market: Market, prices: np.ndarray) -> None:
        self._surrogate = Surrogate(market.arrays, prices, first_weights(market, prices))
        self._excess_supply = np.zeros(prices.shape)
        self._bound = np.inf
        self._decisions: dict[int, Decisions] = {}

    def solve(self, run: Run) -> Decomposed:
        """Solve each resource's problem."""
        surrogate = self._surrogate
        self._bound = surrogate.constant
        for resource, need in enumerate(surrogate.needs):
            resources_left = len(surrogate.needs) - resource
            part = run.part(min(2 / (resources_left + 1), 1), gap=max(run.gap / 10, FINEST_RESOURCE_GAP))
            bound, decisions = solve_resource(surrogate, resource, self._decisions.get(resource), part)
            assert decisions is not None
            self._bound += bound
            self._decisions[resource] = decisions
            self._excess_supply[resource] = decisions.volume[0] - need
        return Decomposed(self._bound, np.concatenate([found.bought for found in self._decisions.values()]))

    def step(self, target: float) -> None:
        """Move q towards the prices that the resources chose, by Polyak's rule. `target` is in the arrays' money."""
        old = self._surrogate
        direction = old.curvature * self._excess_supply
        gradient = self._excess_supply - hessian_times(old.arrays, direction)
        descent = float((direction * gradient).sum())
        if descent > 0:
            length = min(_POLYAK_SHARE * (self._bound - target) / descent, _LONGEST_STEP)
            self._surrogate = Surrogate(old.arrays, old.prices - length * direction, old.weights)
