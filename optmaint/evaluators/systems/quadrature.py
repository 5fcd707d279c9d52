"""Integrals over time, by adaptive Gauss-Legendre quadrature between the times at which something jumps.

A piece is halved until Gauss's rule of 5 points agrees with Lobatto's of 7, which is of higher degree. Lobatto's has
points at the piece's ends, so it sees a transient that is too brief for any inner point, such as a fast repair.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from optmaint.core.errors import InputError
from optmaint.core.run import Run, keep_time
from optmaint.core.tolerances import ROUNDING
from optmaint.evaluators.systems.events import SAME_TIME

MOST_INSTANTS = 2_000_000

_MOST_HALVINGS = 60
"""By then a piece is as narrow as floating point allows."""
_PIECES_AT_ONCE = 256
_SPARE = 0.01
"""Beside its own share of the tolerance, a piece has this part of an average piece's. So negligible pieces pass."""


def _rules() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points of both rules on (0, 1), Gauss's first, and the weights of each rule."""
    gauss, gauss_weights = legendre.leggauss(5)
    sixth = legendre.Legendre.basis(6)
    lobatto = np.concatenate([[-1.0], sixth.deriv().roots(), [1.0]])
    return (np.concatenate([gauss, lobatto]) + 1) / 2, gauss_weights / 2, 1 / (42 * sixth(lobatto) ** 2)


_POINTS, _GAUSS, _LOBATTO = _rules()

Integrand = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From times, and the middles of their pieces, to the values of some functions; shape (times, functions)."""


class Instants(NamedTuple):
    """Times, and their weights in a mean or an integral."""

    times: np.ndarray
    weights: np.ndarray


def adapt(
    jumps: np.ndarray, end: float, integrand: Integrand, run: Run | None = None, most: int = MOST_INSTANTS
) -> Instants:
    """A rule on (0, `end`) for some functions that are not negative. It errs by about `ROUNDING` of each integral.

    It may have at `most` so many instants.
    """
    edges = np.unique(np.concatenate([[0.0, end], jumps[(jumps > 0) & (jumps < end)]]))
    edges = edges[np.append(np.diff(edges) > SAME_TIME * edges[1:], True)]
    starts, widths = edges[:-1], np.diff(edges)
    spare = _SPARE / len(starts)
    finished = []
    settled: np.ndarray | float = 0.0  # the integrals over the finished pieces
    count = len(starts)
    for halvings in range(_MOST_HALVINGS + 1):
        require_few_pieces(count, most)
        gauss, lobatto = _integrals(starts, widths, integrand, run)
        allowed = ROUNDING * (gauss + spare * (settled + gauss.sum(axis=0))) + np.finfo(float).tiny
        is_fine = (np.abs(gauss - lobatto) <= allowed).all(axis=1) | (halvings == _MOST_HALVINGS)
        finished.append(np.column_stack([starts, widths])[is_fine])
        settled = settled + gauss[is_fine].sum(axis=0)
        if is_fine.all():
            break
        starts, halves = starts[~is_fine], widths[~is_fine] / 2
        count += len(starts)
        starts, widths = np.concatenate([starts, starts + halves]), np.tile(halves, 2)
    pieces = np.concatenate(finished)
    starts, widths = pieces[np.argsort(pieces[:, 0])].T
    times = starts[:, None] + np.outer(widths, _POINTS[: len(_GAUSS)])
    return Instants(times.ravel(), np.outer(widths, _GAUSS).ravel())


def require_few_pieces(count: int, most: int) -> None:
    """Refuse so many pieces if they have more than `most` instants."""
    if count * len(_GAUSS) > most:
        limit = f"{most:,} points in time, which is the limit with these events"
        raise InputError(f"the mean over time needs more than {limit}; shorten the horizon", ("horizon",))


def _integrals(starts: np.ndarray, widths: np.ndarray, integrand: Integrand, run: Run | None) -> list[np.ndarray]:
    """By Gauss's rule and by Lobatto's; each of shape (pieces, functions)."""
    gauss, lobatto = [], []
    for first in range(0, len(starts), _PIECES_AT_ONCE):
        keep_time(run)
        start = starts[first : first + _PIECES_AT_ONCE, None]
        width = widths[first : first + _PIECES_AT_ONCE, None]
        values = integrand((start + width * _POINTS).ravel(), np.repeat(start + width / 2, len(_POINTS)))
        values = values.reshape(len(start), len(_POINTS), -1)
        gauss.append(width * (_GAUSS @ values[:, : len(_GAUSS)]))
        lobatto.append(width * (_LOBATTO @ values[:, len(_GAUSS) :]))
    return [np.concatenate(gauss), np.concatenate(lobatto)]
