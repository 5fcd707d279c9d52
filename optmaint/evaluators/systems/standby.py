"""A cold standby pair with an unreliable switch (Grabski, Journal of Applied Quantitative Methods 5(3), 2010).

One unit runs, with a life of distribution G. When it fails the switch works with probability a, and the unit is
repaired as new in a time of distribution H. With F1 the distribution of the time from a changeover to the pair's
failure, and F that from the start,

    F1(t) = integral over (0, t) of [1 - a H(x) + a H(x) F1(t - x)] dG(x),
    F(t)  = integral over (0, t) of [1 - a + a F1(t - x)] dG(x).

The first is a Volterra equation. It is solved by collocation with piecewise polynomials (Brunner, Collocation Methods
for Volterra Integral and Related Functional Equations, 2004). The pieces grow with t, and are halved until both
functions are resolved. So a pair that lasts a million lives costs little more than one that lasts two.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from optmaint.core.distributions import Distribution
from optmaint.core.errors import InputError
from optmaint.evaluators.systems.limits import MOST_PAIRS

_DEGREE = 12
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_GAUSS_POINTS, _GAUSS_WEIGHTS = legendre.leggauss(8)

_RESOLUTION = 1e-8
"""A piece is fine once its last two coefficients are below this share of its values. Its error is far less."""
_NEGLIGIBLE = 1e-13
"""The share of lives that is too short, or too long, to follow in detail."""
_TAILS = np.concatenate([np.geomspace(_NEGLIGIBLE, 0.1, 14), [0.2, 0.35, 0.5]])
"""The integrals are cut at these quantiles from either end, between which any usual density is nearly a polynomial."""
_NARROWEST = 1e-4
"""A piece is not halved below this share of its time. Only at a kink does it come to that."""
_MOST_PIECES = 1500
_LONGEST = 1e18
"""A pair that outlasts this many lives of a unit counts as never failing after that."""


class _Lives(NamedTuple):
    """A rule for integrals by dG over (0, t), for several t; each of shape (times, points).

    Attributes:
        left: The time t - x that is left after a life x.
        mass: The probability of that life.
        in_time: The probability that the switch then works and that the other unit is ready, a H(x).
        too_late: 1 - `in_time`, with its digits kept.
    """

    left: np.ndarray
    mass: np.ndarray
    in_time: np.ndarray
    too_late: np.ndarray


class StandbyPair:
    """The distribution of the time to a pair's first failure. A life or a repair time below 0 counts as 0."""

    def __init__(self, life: Distribution, repair: Distribution | None, switch: float) -> None:
        self._life, self._repair, self._switch = life, repair, switch
        median = float(life.ppf(0.5 + life.cdf(0.0) / 2))
        self._shortest = max(float(life.ppf(_NEGLIGIBLE)), 1e-30 * median if life.cdf(0.0) == 0 else 1e-13 * median)
        self._cuts = self._cuts_of_integrals()
        # Up to the shortest life next to nothing happens, and one constant piece stands for it.
        self._edges = [0.0, self._shortest]
        self._after_changeover, self._from_start = self._at_shortest()
        self._march(_LONGEST * median)

    def cdf(self, times: np.ndarray) -> np.ndarray:
        """The probability that the pair has failed by each time."""
        found = _interpolate(self._edges, self._from_start, np.minimum(times, self._edges[-1]))
        if 1 - self._from_start[-1].sum() < 10 * _NEGLIGIBLE:
            found[times >= self._edges[-1]] = 1.0
        is_early = times < self._shortest
        if is_early.any():  # where F is a negligible multiple of G
            found[is_early] *= self._life.cdf(times[is_early]) / max(self._life.cdf(self._shortest), 1e-300)
        return np.asarray(np.clip(found, 0.0, 1.0))

    def _cuts_of_integrals(self) -> np.ndarray:
        """Lives between which the density and H are smooth."""
        longest = float(self._life.isf(_NEGLIGIBLE**2))
        cuts = [np.geomspace(self._shortest, longest, 2 + int(np.log2(longest / self._shortest)))]
        for item in filter(None, (self._life, self._repair)):
            cuts.append(np.array([*item.parameters, *item.support]))  # which hold every kink and step
            if not item.is_discrete:
                cuts += [item.ppf(_TAILS), item.isf(_TAILS), item.isf(_TAILS * _NEGLIGIBLE)]
        return np.unique(np.clip(np.concatenate(cuts), self._shortest, longest))

    def _readiness(self, lives: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """a H(x), and 1 - a H(x)."""
        if self._repair is None:
            return np.zeros_like(lives), np.ones_like(lives)
        unfinished = self._repair.sf(lives)
        return self._switch * (1 - unfinished), 1 - self._switch + self._switch * unfinished

    def _at_shortest(self) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients of F1 and of F on the first piece."""
        mass = float(self._life.cdf(self._shortest))
        in_time, too_late = self._readiness(np.array(self._shortest))
        first = mass * too_late / (1 - mass * in_time)
        constant = np.eye(1, _DEGREE + 1)
        return first * constant, mass * (1 - self._switch + self._switch * first) * constant

    def _march(self, end: float) -> None:
        """Add pieces until the pair has surely failed."""
        width = self._shortest
        while self._edges[-1] < end and 1 - self._from_start[-1].sum() > _NEGLIGIBLE:
            start = self._edges[-1]
            values = self._collocate(start, width)
            coefficients = values @ _TO_COEFFICIENTS.T
            allowed = _RESOLUTION * (np.abs(values).min(axis=1) + _NEGLIGIBLE * np.array([1, values[0, -1]]))
            is_resolved = (np.abs(coefficients[:, -2:]).max(axis=1) <= allowed + 1e-300).all()
            if not is_resolved and width > _NARROWEST * start:
                width /= 2
                continue
            if len(self._edges) > _MOST_PIECES:
                raise InputError(f"a cold standby pair with the lifetime {self._life} is too regular to follow")
            self._edges.append(start + width)
            self._after_changeover = np.vstack([self._after_changeover, coefficients[0]])
            self._from_start = np.vstack([self._from_start, coefficients[1]])
            width *= 2

    def _collocate(self, start: float, width: float) -> np.ndarray:
        """F1 and F at the nodes of a new piece; shape (2, nodes)."""
        times = start + width * (_NODES + 1) / 2
        lives = self._lives(times, start)
        # On earlier pieces F1 is known. On the new one it is a mix of its unknown values at the nodes.
        is_new = lives.left > start
        known = np.where(is_new, 0.0, _interpolate(self._edges, self._after_changeover, np.minimum(lives.left, start)))
        mix = np.zeros((*is_new.shape, _DEGREE + 1))
        mix[is_new] = chebyshev.chebvander(2 * (lives.left[is_new] - start) / width - 1, _DEGREE) @ _TO_COEFFICIENTS

        # A reliable pair goes on with a probability a hair below 1. That hair is taken from the terms that make it up.
        going_on = lives.mass * lives.in_time
        failing = (lives.mass * lives.too_late).sum(axis=1)
        stopping = self._life.sf(times) + failing
        matrix = np.diag(stopping + going_on.sum(axis=1)) - np.einsum("tp,tpn->tn", going_on, mix)
        right = failing + (going_on * known).sum(axis=1)
        matrix[0], right[0] = np.eye(1, _DEGREE + 1), self._after_changeover[-1].sum()  # F1 is continuous
        after_changeover = np.linalg.solve(matrix, right)

        second_leg = 1 - self._switch + self._switch * (known + mix @ after_changeover)
        rescaled = self._life.cdf(times) / np.maximum(lives.mass.sum(axis=1), 1e-300)
        return np.array([after_changeover, rescaled * (lives.mass * second_leg).sum(axis=1)])

    def _lives(self, times: np.ndarray, start: float) -> _Lives:
        """The rule is cut wherever the density, H or F1(t - x) is not smooth."""
        cuts = self._cuts[: np.searchsorted(self._cuts, times[-1]) + 1]
        edges = np.array(self._edges)
        edges = edges[(edges >= start - cuts[-1]) & ((edges == 0) | (edges > _NEGLIGIBLE**0.5 * start))]
        ends = np.hstack([np.broadcast_to(cuts, (len(times), len(cuts))), times[:, None] - edges])
        ends = np.sort(np.clip(ends, self._shortest, np.minimum(times, cuts[-1])[:, None]), axis=1)
        halves = np.diff(ends, axis=1)[:, :, None] / 2
        lives = (ends[:, :-1, None] + halves * (_GAUSS_POINTS + 1)).reshape(len(times), -1)
        mass = (halves * _GAUSS_WEIGHTS).reshape(lives.shape) * np.nan_to_num(self._life.pdf(lives), posinf=0.0)
        # One more point stands for the lives below the shortest.
        lives = np.hstack([np.full((len(times), 1), self._shortest), lives])
        mass = np.hstack([np.full((len(times), 1), self._life.cdf(self._shortest)), mass])
        return _Lives(times[:, None] - lives, mass, *self._readiness(lives))


@functools.lru_cache(maxsize=MOST_PAIRS)
def standby_pair(life: Distribution, repair: Distribution | None, switch: float) -> StandbyPair:
    """The pair of units with this life and repair time, and a switch that works with this probability."""
    return StandbyPair(life, repair, switch)


def _interpolate(edges: list[float], coefficients: np.ndarray, times: np.ndarray) -> np.ndarray:
    """A piecewise Chebyshev series at times within its edges."""
    bounds = np.array(edges)
    piece = np.clip(np.searchsorted(bounds, times) - 1, 0, len(coefficients) - 1)
    local = 2 * (times - bounds[piece]) / np.diff(bounds)[piece] - 1
    return np.asarray(chebyshev.chebval(local, coefficients.T[:, piece], tensor=False))
