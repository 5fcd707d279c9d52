"""Standard normal space: independent random variables as functions of standard normal ones, u."""

import math
from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np
from scipy.special import log_ndtr, ndtr

from optmaint.core.distributions import Distribution
from optmaint.core.errors import InputError

Marginals: TypeAlias = Iterable[object]
"""For each variable a number, text such as ``gumbel(10, 2)``, or a frozen SciPy distribution."""

MOST_VARIABLES = 2000
FURTHEST = 37.0
"""Beyond this index a probability underflows."""
MOST_INDEX = 8.0
"""No point further out is sampled: its probability is below 1e-15."""
DIFFERENCE_STEP = 1e-5
"""Of central differences in u. Near the cube root of the machine's precision, truncation and rounding balance."""
TINY = 1e-300
"""Takes the place of a length or a weight of 0 in a denominator."""


def norms(vectors: np.ndarray) -> np.ndarray:
    """The lengths along the last axis. For the few vectors of a search, NumPy's own takes three times as long."""
    return np.sqrt(np.vecdot(vectors, vectors))  # type: ignore[no-any-return]


def read_marginals(given: Marginals) -> list[Distribution]:
    """The distributions, or an error that names the entry at fault."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError("must be a list of numbers or distributions", ("marginals",))
    marginals = []
    for index, item in enumerate(given):
        try:
            marginals.append(Distribution.of(item))
        except InputError as error:
            raise InputError(error.reason, ("marginals", index)) from None
    if not 1 <= len(marginals) <= MOST_VARIABLES:
        raise InputError(f"must have from 1 to {MOST_VARIABLES:,} entries", ("marginals",))
    return marginals


def require_continuous(marginal: Distribution, *place: str | int) -> None:
    """Refuse a distribution with steps, along which no gradient leads to a design point."""
    if marginal.is_discrete and not marginal.is_fixed:
        raise InputError("must be a number or a continuous distribution", place)


class StandardSpace:
    """Each marginal that is not a plain number is the quantile at Phi(u) of its own standard normal u.

    Attributes:
        random: The index among the marginals of each random one; shape (dimension,).
    """

    def __init__(self, marginals: list[Distribution]) -> None:
        for index, marginal in enumerate(marginals):
            require_continuous(marginal, "marginals", index)
        self.random = np.flatnonzero([not marginal.is_fixed for marginal in marginals])
        self.dimension = len(self.random)

        # Plain numbers and normals are affine in u, and are mapped all at once.
        self._centre = np.array([item.mean if item.is_fixed or item.name == "normal" else 0.0 for item in marginals])
        random = [marginals[index] for index in self.random]
        self._sd = np.array([item.sd if item.name == "normal" else 0.0 for item in random])
        self._non_normal = [(axis, _quantile_at(item)) for axis, item in enumerate(random) if item.name != "normal"]

    def values(self, u: np.ndarray) -> np.ndarray:
        """All the variables' values (points, marginals) at points (points, dimension)."""
        if self.dimension == len(self._centre):
            values: np.ndarray = self._centre + self._sd * u
        else:
            values = self._centre[None].repeat(len(u), axis=0)
            values[:, self.random] += self._sd * u
        if self._non_normal:
            within = _within_reach(u)
            for axis, quantile in self._non_normal:
                values[:, self.random[axis]] = quantile(within[:, axis])
        return values

    def derivatives(self, u: np.ndarray) -> np.ndarray:
        """The derivative of each random variable by its own u; shape (points, dimension)."""
        derivatives = self._sd[None].repeat(len(u), axis=0)
        for axis, quantile in self._non_normal:
            above = quantile(_within_reach(u[:, axis] + DIFFERENCE_STEP))
            below = quantile(_within_reach(u[:, axis] - DIFFERENCE_STEP))
            derivatives[:, axis] = (above - below) / (2 * DIFFERENCE_STEP)
        return derivatives


def _within_reach(u: np.ndarray) -> np.ndarray:
    return np.asarray(np.minimum(np.maximum(u, -FURTHEST), FURTHEST))


def _quantile_at(marginal: Distribution) -> Callable[[np.ndarray], np.ndarray]:
    """The quantile at Phi(u), accurate in both tails. The usual marginals go straight from u, which is far quicker."""
    if marginal.name == "lognormal":
        mean, sd = marginal.parameters
        log_variance = math.log1p((sd / mean) ** 2)
        sigma, mu = math.sqrt(log_variance), -log_variance / 2
        return lambda u: mean * np.exp(sigma * u + mu)
    if marginal.name == "gumbel":
        mean, sd = marginal.parameters
        scale = sd * math.sqrt(6) / math.pi
        mode = mean - np.euler_gamma * scale
        return lambda u: mode - scale * np.log(-log_ndtr(u))
    if marginal.name == "weibull":
        shape, scale = marginal.parameters
        return lambda u: scale * (-log_ndtr(-u)) ** (1 / shape)
    return lambda u: np.where(u > 0, marginal.isf(ndtr(-np.abs(u))), marginal.ppf(ndtr(-np.abs(u))))
