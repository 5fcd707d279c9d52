"""Two lower bounds on the probability Q that are sums over the options. Neither needs a coherent structure.

Differences. For any reference r, with reach(n, q) the probability of arriving at node n of variable i,

    Q(q) - Q(r) = sum over nodes of reach(n, q) (q_i - r_i) (value of n's high child at r - that of its low child).

Each reach is replaced by its least value over the allowed options where its term is positive, and by its greatest where
that is negative. This is nearly exact where single failures dominate.

Tangents. Q is a sum over paths of products. Give the edges any weights w, under which the paths add up to W and a share
f of that passes each edge. The weighted inequality of the arithmetic and geometric means (Duffin, Peterson and Zener,
Geometric Programming, 1967) gives

    ln Q(q) >= ln W + sum over edges of f ln(the edge's probability under q / w).

This is nearly exact where a few long cut sets dominate. Modes and instants add with positive weights, so both bounds
hold for their mean.
"""

from typing import NamedTuple

import numpy as np

from optmaint.core.compiling import loop
from optmaint.evaluators.systems.passes import NODES, pass_down, pass_up
from optmaint.models.system.space import Space

_CANCELLATION = 1e-12
"""The rounding of a pass through thousands of levels, as a share of its terms. Each bound forgoes that much."""
_LEAST_TOTAL = 1e-250
"""Below this, products underflow, and the shares of the edges are no longer exact."""


class Minorant(NamedTuple):
    """`constant` plus the `terms` of a plan's options is at most its probability, or else the logarithm of that."""

    constant: float
    terms: np.ndarray
    is_logarithm: bool


class Box:
    """The range of each variable's probability over the allowed options; of shape (instants, variables)."""

    def __init__(self, space: Space, allowed: np.ndarray) -> None:
        self._space = space
        is_allowed = allowed[space.option_of]
        self.least = np.minimum.reduceat(np.where(is_allowed, space.q, 1.0), space.first_entries, axis=1)
        self.greatest = np.maximum.reduceat(np.where(is_allowed, space.q, 0.0), space.first_entries, axis=1)

    def differences(self, shares: np.ndarray, reference: np.ndarray) -> Minorant:
        """The first bound, for the mean of the roots by `shares`."""
        space = self._space
        total = np.empty(len(reference))
        slopes = np.zeros((2, *reference.shape))
        edges = np.array([reference, self.least, self.greatest, 1 - reference, 1 - self.greatest, 1 - self.least])
        fill = _slopes.for_steps(6 * len(space.diagram) * len(reference))
        fill(*space.diagram.arrays, shares, np.ascontiguousarray(edges), space.diagram.room(3), total, slopes)
        step = space.q - reference[:, space.variable_of]
        least_slope, greatest_slope = slopes[:, :, space.variable_of]
        terms = space.per_option(step * np.where(step > 0, least_slope, greatest_slope))
        return Minorant(float(space.weights @ total) * (1 - _CANCELLATION), terms, is_logarithm=False)

    def tangent(self, shares: np.ndarray, mix: np.ndarray, logs: "Logarithms") -> Minorant | None:
        """The second bound, where an edge's weight is the geometric mean of its options' by `mix`."""
        space = self._space
        log_true, log_false = space.mixed(logs.true, mix), space.mixed(logs.false, mix)
        # An edge that some allowed option shuts is left out. That only drops paths, which are not negative.
        true = np.where(self.least > 0, np.exp(log_true), 0.0)
        false = np.where(self.greatest < 1, np.exp(log_false), 0.0)
        totals, by_true, by_false = space.diagram.derivatives(shares, true, false)
        if (total := float(space.weights @ totals)) < _LEAST_TOTAL:
            return None
        true_flow, false_flow = true * by_true / total, false * by_false / total
        terms = space.per_option(
            true_flow[:, space.variable_of] * logs.true + false_flow[:, space.variable_of] * logs.false
        )
        at_mix = float(terms @ mix)
        return Minorant(np.log(total) - at_mix - _CANCELLATION * (1 + abs(at_mix)), terms, is_logarithm=True)


class Logarithms(NamedTuple):
    """ln q and ln(1 - q) for each instant and entry."""

    true: np.ndarray
    false: np.ndarray

    @classmethod
    def of(cls, space: Space) -> "Logarithms":
        """With 0 in place of minus infinity, since no flow passes an edge that an allowed option shuts."""
        return cls(np.log(np.where(space.q > 0, space.q, 1.0)), np.log1p(-np.where(space.q < 1, space.q, 0.0)))


@loop(f"void({NODES}, f8[::1], f8[:, :, ::1], f8[:, ::1], f8[::1], f8[:, :, ::1])")
def _slopes(
    variable: np.ndarray,
    high: np.ndarray,
    low: np.ndarray,
    roots: np.ndarray,
    shares: np.ndarray,
    edges: np.ndarray,
    room: np.ndarray,
    total: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """Fill in Q(r) at each instant, and the least and the greatest factor of each q_i - r_i.

    `edges` holds the weights of the true edges (at r, least, greatest), and then the same for the false edges.
    """
    value, least_reach, greatest_reach = room[0], room[1], room[2]
    for instant in range(len(total)):
        pass_up(variable, high, low, edges[0, instant], edges[3, instant], value)
        pass_down(variable, high, low, roots, shares, edges[1, instant], edges[4, instant], least_reach)
        pass_down(variable, high, low, roots, shares, edges[2, instant], edges[5, instant], greatest_reach)
        total[instant] = 0.0
        for index in range(len(roots)):
            total[instant] += shares[index] * value[roots[index]]
        for node in range(2, len(variable)):
            difference = value[high[node]] - value[low[node]]
            greatest = min(greatest_reach[node], 1.0)
            ends = least_reach[node] * difference, greatest * difference
            rounding = _CANCELLATION * greatest * (value[high[node]] + value[low[node]])
            slopes[0, instant, variable[node]] += min(ends) - rounding
            slopes[1, instant, variable[node]] += max(ends) + rounding
