"""The usual continuous distributions in closed form, so that no command waits for `scipy.stats` to load.

Each has SciPy's method names, and from the same generator it draws the same numbers. Both tails keep their digits.
"""

import math
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from optmaint.core.hazards import quietly

Size = int | tuple[int, ...]
_Curve = Callable[[np.ndarray], np.ndarray]


class Standard(NamedTuple):
    """A distribution at location 0 and scale 1. Its functions are given only values within its `support`."""

    support: tuple[float, float]
    cdf: _Curve
    sf: _Curve
    pdf: _Curve
    ppf: _Curve
    isf: _Curve
    draw: Callable[[np.random.Generator, Size], np.ndarray] | None = None
    """By default, the quantiles of uniform draws."""


class Scaled(NamedTuple):
    """The variable ``location + scale * standard``."""

    standard: Standard
    location: float
    scale: float

    def support(self) -> tuple[float, float]:
        low, high = self.standard.support
        return self.location + self.scale * low, self.location + self.scale * high

    @quietly
    def cdf(self, x: ArrayLike) -> np.ndarray:
        return self.standard.cdf(self._standardised(x).clip(*self.standard.support))

    @quietly
    def sf(self, x: ArrayLike) -> np.ndarray:
        return self.standard.sf(self._standardised(x).clip(*self.standard.support))

    @quietly
    def pdf(self, x: ArrayLike) -> np.ndarray:
        z = self._standardised(x)
        low, high = self.standard.support
        is_outside = (z < low) | (z > high) | np.isinf(z)
        return np.where(is_outside, 0.0, self.standard.pdf(z.clip(low, high)) / self.scale)

    def ppf(self, chance: ArrayLike) -> np.ndarray:
        return self._quantile(self.standard.ppf, np.asarray(chance, dtype=float))

    def isf(self, chance: ArrayLike) -> np.ndarray:
        return self._quantile(self.standard.isf, np.asarray(chance, dtype=float))

    @quietly
    def rvs(self, size: Size, random_state: np.random.Generator) -> np.ndarray:
        draw = self.standard.draw
        z = draw(random_state, size) if draw else self.standard.ppf(random_state.random(size))
        return np.asarray(self.location + self.scale * z)

    def _standardised(self, x: ArrayLike) -> np.ndarray:
        return np.asarray((np.asarray(x, dtype=float) - self.location) / self.scale)

    @quietly
    def _quantile(self, inverse: _Curve, chance: np.ndarray) -> np.ndarray:
        return np.where((chance >= 0) & (chance <= 1), self.location + self.scale * inverse(chance), np.nan)


def _special() -> ModuleType:
    import scipy.special

    return scipy.special  # type: ignore[no-any-return]


def _normal_density(z: np.ndarray) -> np.ndarray:
    return np.asarray(np.exp(-z * z / 2) / math.sqrt(2 * math.pi))


def normal(mean: float, sd: float) -> Scaled:
    special = _special()
    standard = Standard(
        support=(-math.inf, math.inf),
        cdf=special.ndtr,
        sf=lambda z: special.ndtr(-z),
        pdf=_normal_density,
        ppf=special.ndtri,
        isf=lambda p: -special.ndtri(p),
        draw=lambda rng, size: rng.standard_normal(size),
    )
    return Scaled(standard, mean, sd)


def lognormal(mean: float, sd: float) -> Scaled:
    special = _special()
    variance = math.log1p((sd / mean) * (sd / mean))  # of the logarithm
    sigma = math.sqrt(variance)
    standard = Standard(
        support=(0.0, math.inf),
        cdf=lambda z: special.ndtr(np.log(z) / sigma),
        sf=lambda z: special.ndtr(-np.log(z) / sigma),
        pdf=lambda z: np.where(z == 0, 0.0, _normal_density(np.log(z) / sigma) / sigma / z),
        ppf=lambda p: np.exp(sigma * special.ndtri(p)),
        isf=lambda p: np.exp(-sigma * special.ndtri(p)),
        draw=lambda rng, size: np.exp(sigma * rng.standard_normal(size)),
    )
    return Scaled(standard, 0.0, mean * math.exp(-variance / 2))


def uniform(low: float, high: float) -> Scaled:
    standard = Standard(
        support=(0.0, 1.0),
        cdf=lambda z: z,
        sf=lambda z: 1 - z,
        pdf=lambda z: 1 + 0 * z,
        ppf=lambda p: p,
        isf=lambda p: 1 - p,
    )
    return Scaled(standard, low, high - low)


def triangular(low: float, likely: float, high: float) -> Scaled:
    peak = (likely - low) / (high - low)

    def cdf(z: np.ndarray, peak: float) -> np.ndarray:
        # Only terms that are not negative are added, so a peak near 1 costs no digits.
        past_peak = np.minimum(peak + (z - peak) * (1 + (1 - z) / (1 - peak)), 1.0) if peak < 1 else z
        return np.where(z < peak, z * z / peak, np.where(z == 1, 1.0, past_peak))

    standard = Standard(
        support=(0.0, 1.0),
        cdf=lambda z: cdf(z, peak),
        sf=lambda z: cdf(1 - z, 1 - peak),
        pdf=lambda z: 2 * np.where(z == peak, 1.0, np.where(z < peak, z / peak, (1 - z) / (1 - peak))),
        ppf=lambda p: np.where(p < peak, np.sqrt(peak * p), 1 - np.sqrt((1 - peak) * (1 - p))),
        isf=lambda p: np.where(p > 1 - peak, np.sqrt(peak * (1 - p)), 1 - np.sqrt((1 - peak) * p)),
        draw=lambda rng, size: rng.triangular(0, peak, 1, size),
    )
    return Scaled(standard, low, high - low)


def beta(a: float, b: float, low: float = 0.0, high: float = 1.0) -> Scaled:
    special = _special()

    def pdf(z: np.ndarray) -> np.ndarray:
        return np.asarray(np.exp(special.xlogy(a - 1, z) + special.xlog1py(b - 1, -z) - special.betaln(a, b)))

    standard = Standard(
        support=(0.0, 1.0),
        cdf=lambda z: special.betainc(a, b, z),
        sf=lambda z: special.betaincc(a, b, z),
        pdf=pdf,
        ppf=lambda p: special.betaincinv(a, b, p),
        isf=lambda p: special.betainccinv(a, b, p),
        draw=lambda rng, size: rng.beta(a, b, size),
    )
    return Scaled(standard, low, high - low)


def beta_moments(a: float, b: float, low: float = 0.0, high: float = 1.0) -> tuple[float, float]:
    """The mean and the standard deviation."""
    return low + (high - low) * a / (a + b), (high - low) * math.sqrt(a * b / (a + b + 1)) / (a + b)


def pert_shapes(*points: float) -> tuple[float, float]:
    """The two shapes of the beta distribution for low, likely and high; or for low and high alone."""
    if len(points) == 2:
        return 2.0, 3.0
    low, likely, high = points
    return 1 + 4 * (likely - low) / (high - low), 1 + 4 * (high - likely) / (high - low)


def pert(*points: float) -> Scaled:
    return beta(*pert_shapes(*points), points[0], points[-1])


def exponential(mean: float) -> Scaled:
    standard = Standard(
        support=(0.0, math.inf),
        cdf=lambda z: -np.expm1(-z),
        sf=lambda z: np.exp(-z),
        pdf=lambda z: np.exp(-z),
        ppf=lambda p: -np.log1p(-p),
        isf=lambda p: -np.log(p),
        draw=lambda rng, size: rng.standard_exponential(size),
    )
    return Scaled(standard, 0.0, mean)


def gamma(shape: float, scale: float) -> Scaled:
    special = _special()
    standard = Standard(
        support=(0.0, math.inf),
        cdf=lambda z: special.gammainc(shape, z),
        sf=lambda z: special.gammaincc(shape, z),
        pdf=lambda z: np.exp(special.xlogy(shape - 1, z) - z - special.gammaln(shape)),
        ppf=lambda p: special.gammaincinv(shape, p),
        isf=lambda p: special.gammainccinv(shape, p),
        draw=lambda rng, size: rng.standard_gamma(shape, size),
    )
    return Scaled(standard, 0.0, scale)


def weibull(shape: float, scale: float) -> Scaled:
    standard = Standard(
        support=(0.0, math.inf),
        cdf=lambda z: -np.expm1(-(z**shape)),
        sf=lambda z: np.exp(-(z**shape)),
        pdf=lambda z: np.where((sf := np.exp(-(z**shape))) == 0, 0.0, shape * z ** (shape - 1) * sf),
        ppf=lambda p: (-np.log1p(-p)) ** (1 / shape),
        isf=lambda p: (-np.log(p)) ** (1 / shape),
    )
    return Scaled(standard, 0.0, scale)


@quietly
def weibull_moments(shape: float, scale: float) -> tuple[float, float]:
    """The mean and the standard deviation."""
    first, second = _special().gamma([1 + 1 / shape, 1 + 2 / shape])
    variance = second if np.isinf(second) else np.maximum(second - first**2, 0)
    return float(scale * first), float(scale * np.sqrt(variance))


def gumbel(mean: float, sd: float) -> Scaled:
    standard = Standard(
        support=(-math.inf, math.inf),
        cdf=lambda z: np.exp(-np.exp(-z)),
        sf=lambda z: -np.expm1(-np.exp(-z)),
        pdf=lambda z: np.exp(-z - np.exp(-z)),
        ppf=lambda p: -np.log(-np.log(p)),
        isf=lambda p: -np.log(-np.log1p(-p)),
    )
    scale = sd * math.sqrt(6) / math.pi
    return Scaled(standard, mean - np.euler_gamma * scale, scale)
