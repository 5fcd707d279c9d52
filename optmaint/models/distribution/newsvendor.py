"""The expected cost of what is left over or short at a site: a convex function of its level."""

import functools
import itertools
import math

import numpy as np
from numpy.typing import ArrayLike

from optmaint.core.distributions import Distribution

_TAIL = 1e-15
"""A probability that is lost in rounding."""
_TIE = 1e-12
"""Two sums of probabilities within this share of each other are equal."""
_CLOSED_FORMS = {"normal", "gumbel", "uniform", "triangular", "pert", "exponential", "gamma", "weibull", "lognormal"}
"""The shortage of any other continuous demand is integrated numerically."""


class Newsvendor:
    """holding cost x E max(level - D, 0) + shortage cost x E max(D - level, 0), for a demand D."""

    def __init__(self, demand: Distribution, holding_cost: float, shortage_cost: float) -> None:
        self.demand = demand
        self.holding_cost = holding_cost
        self.shortage_cost = shortage_cost

    @functools.cached_property
    def mean(self) -> float:
        """The mean demand."""
        return self.demand.mean

    def cost(self, level: ArrayLike) -> np.ndarray:
        """The expected cost at each level."""
        shortage = self.shortage(level)
        left_over = np.maximum(shortage + (np.asarray(level) - self.mean), 0)
        return np.asarray(self.holding_cost * left_over + self.shortage_cost * shortage)

    def gradient(self, level: ArrayLike) -> np.ndarray:
        """The cost's derivative from the right."""
        risk = self.stockout_probability(level)
        return np.asarray(self.holding_cost - (self.holding_cost + self.shortage_cost) * risk)

    def shortage(self, level: ArrayLike) -> np.ndarray:
        """E max(D - level, 0)."""
        return np.asarray(np.maximum(self._upper_tail(np.asarray(level, dtype=float))[1], 0))

    def stockout_probability(self, level: ArrayLike) -> np.ndarray:
        """P(D > level)."""
        levels = np.asarray(level, dtype=float)
        if self.demand.is_discrete or self.demand.name in _CLOSED_FORMS:
            return self._upper_tail(levels)[0]
        return np.asarray(1 - self.demand.cdf(levels) if self.demand.frozen is None else self.demand.frozen.sf(levels))

    def critical_level(self, price: float, beside: float = math.inf) -> float:
        """The least level, from 0, beyond which a unit is worth no more than `price`.

        Where a spare unit costs nothing, a level so high that the shortage beyond it is lost in rounding: in the cost
        of having no stock, and in the cost `beside`.
        """
        if price >= self.shortage_cost:
            return 0.0
        risk = (self.holding_cost + price) / (self.holding_cost + self.shortage_cost)
        if risk == 0:
            risk = _TAIL * (beside / unstocked if (unstocked := float(self.cost(0))) > beside else 1)
        if self.demand.is_discrete:  # its quantiles are summed from below, and so lose a small risk
            values, at_least, _ = self._atoms
            return max(float(values[np.argmax(at_least[1:] <= risk * (1 + _TIE))]), 0.0)
        level = float(self.demand.isf(risk))
        return max(level if math.isfinite(level) else float(self.demand.isf(_TAIL)), 0.0)

    @functools.cached_property
    def _atoms(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A discrete demand's values, P(D >= value), and E max(D - value, 0). Each ends with one entry for beyond."""
        values = np.array(self.demand.parameters)
        at_least = np.cumsum(self.demand.probabilities[::-1])[::-1]
        beyond = np.cumsum((at_least[1:] * np.diff(values))[::-1])[::-1]
        return np.append(values, values[-1]), np.append(at_least, 0.0), np.append(beyond, [0.0, 0.0])

    def _upper_tail(self, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """P(D > level) and E max(D - level, 0)."""
        demand = self.demand
        if demand.is_discrete:
            values, at_least, beyond = self._atoms
            above = np.searchsorted(values[:-1], level, side="right")
            return at_least[above], beyond[above] + at_least[above] * (values[above] - level)
        if demand.name not in _CLOSED_FORMS:
            return self.stockout_probability(level), np.vectorize(self._integrate_tail, otypes=[float])(level)
        if demand.name in ("normal", "gumbel"):
            return _unbounded_tail(demand, level)
        if demand.name in ("uniform", "triangular", "pert"):
            low, high = demand.support
            inside = level.clip(low, high)
            probability, shortage = _bounded_tail(demand, (high - inside) / (high - low))
            return probability, (high - low) * shortage + (inside - level).clip(0)
        probability, mean_share = _positive_tail(demand, level.clip(0))
        return probability, self.mean * mean_share - level * probability

    def _integrate_tail(self, level: float) -> float:
        """The integral of P(D > x) from the level on, in pieces between quantiles."""
        edges, areas = self._tail_areas
        above = int(np.searchsorted(edges, level))
        if above == len(edges):
            return self._area(level, max(self.demand.support[1], level))
        if above == 0:
            return float(areas[0] + edges[0] - level)
        return float(areas[above]) + self._area(level, edges[above])

    @functools.cached_property
    def _tail_areas(self) -> tuple[np.ndarray, np.ndarray]:
        """Quantiles of the demand, and the expected shortage at each."""
        shares = np.geomspace(_TAIL, 0.5, 16)
        edges = np.unique([*self.demand.ppf(shares), *self.demand.isf(shares)])
        edges = edges[np.isfinite(edges)]
        pieces = [self._area(*piece) for piece in itertools.pairwise([*edges, self.demand.support[1]])]
        return edges, np.cumsum(pieces[::-1])[::-1]

    def _area(self, low: float, high: float) -> float:
        from scipy.integrate import quad

        # With the full output, a piece that is lost in rounding raises no warning.
        return float(
            quad(self.stockout_probability, low, high, epsabs=1e-13 * abs(self.mean), epsrel=1e-11, full_output=1)[0]
        )


def _unbounded_tail(demand: Distribution, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """P(D > level) and E max(D - level, 0), for a normal or a Gumbel demand."""
    from scipy.special import exp1, ndtr

    mean, sd = demand.parameters
    if demand.name == "normal":
        score = (level - mean) / sd
        probability = ndtr(-score)
        return probability, sd * (np.exp(-(score**2) / 2) / math.sqrt(2 * math.pi) - score * probability)
    scale = sd * math.sqrt(6) / math.pi
    score = (level - mean) / scale + np.euler_gamma
    rate = np.exp(-score.clip(-30, 700))
    # The shortage is the entire exponential integral Ein(rate). Near 0 only its series keeps its digits.
    entire = np.where(rate < 1e-4, rate - rate**2 / 4 + rate**3 / 18, exp1(rate) - score + np.euler_gamma)
    return -np.expm1(-rate), scale * entire


def _bounded_tail(demand: Distribution, room: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same for a demand that is scaled to run from 0 to 1, at the level 1 - `room`."""
    from scipy.special import betainc

    if demand.name == "uniform":
        return room, room**2 / 2
    low, high = demand.support
    mean = (demand.mean - low) / (high - low)
    if demand.name == "pert":  # 1 - D is beta too, and the two shapes add up to 6, or to 5 without a likely value
        total = 3 + len(demand.parameters)
        shapes = total * (1 - mean), total * mean
        probability = betainc(*shapes, room)
        return probability, room * probability - (1 - mean) * betainc(shapes[0] + 1, shapes[1], room)
    mode = (demand.parameters[1] - low) / (high - low)
    level = 1 - room
    # A side of no width is never chosen, so any divisor will do for it.
    below, above = level**2 / (mode or 1), room**2 / ((1 - mode) or 1)
    is_below = level < mode
    return np.where(is_below, 1 - below, above), np.where(is_below, mean - level + level * below / 3, room * above / 3)


def _positive_tail(demand: Distribution, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """P(D > level) and E[D; D > level] / E D, for an exponential, gamma, Weibull or lognormal demand."""
    from scipy.special import gammaincc, ndtr

    if demand.name == "lognormal":
        mean, sd = demand.parameters
        sigma = math.sqrt(math.log1p((sd / mean) ** 2))
        score = np.log((level / mean).clip(1e-300)) / sigma
        return ndtr(-score - sigma / 2), ndtr(-score + sigma / 2)
    shape, scale = (1.0, *demand.parameters)[-2:]
    if demand.name == "weibull":
        with np.errstate(over="ignore"):
            hazard = (level / scale) ** shape
        return np.exp(-hazard), gammaincc(1 + 1 / shape, hazard)
    return gammaincc(shape, level / scale), gammaincc(shape + 1, level / scale)
