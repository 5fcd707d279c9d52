"""The distribution of a part's demand in one lead time: compound Poisson, mixed over the lead time.

With requests at rate a, of sizes with generating function P, the demand in a lead time L has the generating function
E exp(-a L (1 - P(z))). That is the Laplace transform of L, and an inverse FFT over the unit circle gives the
probabilities.
"""

import math

import numpy as np

from optmaint.core.distributions import Distribution
from optmaint.core.errors import InputError
from optmaint.models.reorder.arrays import Item

MOST_LEVELS = 2_000_000
"""The highest stock level that is tabulated for one part."""
_TAIL = 1e-14
"""The probability of the lead times, and of the demands, that are left out as too great."""
_BAND_NUMBERS = 500_000
"""In one block of the renewal equation: 4 MB."""
_MOST_TERMS = 200_000_000
"""Lead times by frequencies, for one part: a few seconds."""
_TIMES_AT_ONCE = 12
_NEGLIGIBLE_EXPONENT = 42
"""exp(-42) is below 1e-18."""
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(12)
_PANEL_RATIO = 4
"""Quantiles may be singular at 0 and 1. With panels that shrink by this ratio, twelve nodes are good to about 1e-12."""


class TooManyLevels(InputError):
    """A part's stock would have to be tabulated too far."""

    @classmethod
    def of(cls, item: Item, limit: str = f"{MOST_LEVELS:,} levels") -> "TooManyLevels":
        """The error for an item."""
        advice = "count it in larger units" + (
            "" if item.is_fast else ", or give its demand_sd to make it a fast mover"
        )
        reason = f"the levels of {item.name!r} run too high to be tabulated, past the limit of {limit}; {advice}"
        return cls(reason, ("parts", item.row))


def lead_time_demand(item: Item) -> np.ndarray:
    """The probability of a demand of 0, 1, 2, ... units in one lead time."""
    lead_time = item.lead_time
    longest = lead_time.parameters[-1] if lead_time.is_discrete else float(lead_time.isf(_TAIL))
    largest = len(item.sizes) - 1

    # Bernstein's inequality: even in the longest lead time, a demand above `top` is rarer than the tail.
    exponent = -math.log(_TAIL)
    mean = item.demand * longest
    top = mean + math.sqrt(2 * exponent * mean * largest) + 2 / 3 * exponent * largest
    if not top <= MOST_LEVELS:
        raise TooManyLevels.of(item)
    length = 2 ** math.ceil(math.log2(top + 1))
    argument = item.rate * (1 - np.fft.rfft(item.sizes, length))
    probabilities = np.fft.irfft(_laplace_transform(item, argument, longest), length)

    # The far end holds only the FFT's rounding. What is left of that is kept with its signs, so that it cancels.
    last = np.flatnonzero(probabilities > _TAIL / 10)[-1]
    kept = probabilities[: last + 1]
    return np.asarray(kept / kept.sum())


def _laplace_transform(item: Item, argument: np.ndarray, longest: float) -> np.ndarray:
    """E exp(-s L) of the lead time L, for each complex argument s."""
    lead_time = item.lead_time
    if lead_time.is_fixed:
        return np.asarray(np.exp(-longest * argument))
    if lead_time.name in ("exponential", "gamma"):
        shape, scale = (1.0, *lead_time.parameters)[-2:]
        return np.asarray((1 + scale * argument) ** -shape)
    if lead_time.is_discrete:
        times, weights = np.array(lead_time.parameters), np.array(lead_time.probabilities)
    else:
        times, weights = _quadrature(lead_time, item.rate, longest)
    transform = np.zeros(len(argument), dtype=complex)
    terms = 0
    order = np.argsort(times)
    for block in np.array_split(order, math.ceil(len(order) / _TIMES_AT_ONCE)):
        # A long lead time damps all but the lowest frequencies to nothing.
        alive = np.flatnonzero(argument.real * times[block[0]] < _NEGLIGIBLE_EXPONENT)
        terms += len(alive) * len(block)
        if terms > _MOST_TERMS:
            raise TooManyLevels.of(item, f"{_MOST_TERMS:,} pairs of a level and a lead time")
        transform[alive] += np.exp(-np.outer(argument[alive], times[block])) @ weights[block]
    return transform


def _quadrature(lead_time: Distribution, rate: float, longest: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for a mean over a continuous lead time: Gauss-Legendre panels over its quantiles.

    A Poisson probability changes over about one unit of the square root of its mean, so no panel is wider than that.
    """
    roots = np.arange(1, math.sqrt(rate * longest), 0.5)
    kinks = lead_time.parameters if lead_time.name == "triangular" else ()
    below = lead_time.cdf(np.append(roots**2 / rate, kinks))
    graded = 0.5 / _PANEL_RATIO ** np.arange(math.ceil(-math.log(_TAIL, _PANEL_RATIO)))
    times, weights = [], []
    # Each half is counted from its own end, where probabilities keep their digits.
    for quantile, marks in ((lead_time.ppf, below), (lead_time.isf, 1 - below)):
        edges = np.union1d(graded, marks[(marks > graded[-1]) & (marks < 0.5)])
        half_widths = np.diff(edges)[:, None] / 2
        times.append(quantile(edges[:-1, None] + half_widths * (1 + _GAUSS_NODES)).ravel())
        weights.append((half_widths * _GAUSS_WEIGHTS).ravel())
    return np.concatenate(times), np.concatenate(weights)


def solve_renewal_equation(sizes: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """For each row of `sources`, the u with u(y) = source(y) + E u(y - X), where P(X = k) is ``sizes[k]`` from k = 1.

    That is a banded triangular system. It is solved a block at a time, since LAPACK wants the whole band written out.
    """
    from scipy.linalg.lapack import dtbtrs

    solved = sources.copy()
    levels = solved.shape[1]
    block = min(_BAND_NUMBERS // len(sizes), levels)
    band = np.tile(-sizes, (block, 1)).T
    for start in range(0, levels, block):
        end = min(start + block, levels)
        solved[:, start:end] = dtbtrs(band[:, : end - start], solved[:, start:end].T, uplo="L", diag="U")[0].T
        for row in solved if end < levels else ():
            carried = np.convolve(row[start:end], sizes)[block:][: levels - end]
            row[end : end + len(carried)] += carried
    return solved
