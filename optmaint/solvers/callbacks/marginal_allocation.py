"""Marginal allocation (Fox, Management Science 13, 1966): a quick plan that passes the callbacks. It proves nothing.

From a box's cheapest corner, take the step that removes most shortfall for its price, until every callback passes.
Then take back the dearest steps that are not needed. A step's price is the share that it uses of what is left of the
money and of each row (Toyoda, Management Science 21, 1975).
"""

from collections.abc import Sequence

import numpy as np

from optmaint.solvers.callbacks.oracle import MonotoneOracle, Oracle
from optmaint.solvers.callbacks.propagation import Boxes, Rows

_STEPS_ACROSS = 16
"""A wide range is crossed in this many steps."""
_MOST_HALVINGS = 30
"""Of the steps that are taken back. It leaves a continuous variable within 1e-10 of its range from the boundary."""
_TINY = 1e-300


def allocate(
    box: Boxes, start: np.ndarray, oracles: Sequence[Oracle], rows: Rows, integer: np.ndarray
) -> np.ndarray | None:
    """A point of one box at which the callbacks pass; None if the steps reach none. `start` is a corner of the box."""
    low, high = box.low[0], box.high[0]
    direction = np.where(start == low, 1.0, -1.0)
    sizes = np.where(integer, np.ceil((high - low) / _STEPS_ACROSS), (high - low) / _STEPS_ACROSS)
    end = np.where(direction > 0, high, low)
    shortfall = _Shortfall(oracles, start)
    point = start
    while (missing := shortfall.at(point[np.newaxis])[0]) > 0:
        moved = np.clip(point + direction * sizes, low, high)
        trials = _one_at_a_time(point, moved, np.intersect1d(np.flatnonzero(moved != point), shortfall.columns))
        rooms = rows.rooms(np.minimum(trials, end), np.maximum(trials, end))
        trials, rooms = trials[(rooms >= 0).all(axis=1)], rooms[(rooms >= 0).all(axis=1)]
        if not len(trials):
            return None
        uses = np.maximum((trials - point) @ rows.matrix.T, 0.0)
        spent = np.maximum((trials - point) @ rows.cost, 0.0) / (np.abs(rows.cost) @ np.abs(end - point) + _TINY)
        prices = spent + (uses / (rooms + uses + _TINY)).sum(axis=1)
        gains = missing - shortfall.at(trials)
        # On a plateau no step gains. Then the variable that is furthest from its end goes first.
        distances = ((trials != point) * np.abs(end - point) / (high - low + _TINY)).sum(axis=1)
        point = trials[(gains / (prices + 1e-12) if gains.max() > 0 else distances).argmax()]
    return _take_back(point, start, sizes, shortfall, rows, integer)


class _Shortfall:
    """By how much the callbacks fail, in sum. Each counts in shares of what it lacks at the start."""

    def __init__(self, oracles: Sequence[Oracle], start: np.ndarray) -> None:
        self._oracles = oracles
        self._units = [self._lack(oracle, start[np.newaxis])[0] or 1.0 for oracle in oracles]
        self.columns = np.unique(np.concatenate([oracle.columns for oracle in oracles]))

    def at(self, points: np.ndarray) -> np.ndarray:
        shares = (self._lack(oracle, points) / unit for oracle, unit in zip(self._oracles, self._units, strict=True))
        return sum(shares, np.zeros(len(points)))

    @staticmethod
    def _lack(oracle: Oracle, points: np.ndarray) -> np.ndarray:
        values = points[:, oracle.columns]
        if isinstance(oracle, MonotoneOracle):
            margins = oracle.measure_many(oracle.signs * values)
        else:
            margins = oracle.margins(values)
        return np.asarray(np.clip(-margins, 0.0, 1e100))


def _take_back(
    point: np.ndarray, start: np.ndarray, sizes: np.ndarray, shortfall: _Shortfall, rows: Rows, integer: np.ndarray
) -> np.ndarray:
    halvings = 0
    while halvings < _MOST_HALVINGS and sizes.any():
        moved = point + np.clip(start - point, -sizes, sizes)
        trials = _one_at_a_time(point, moved, np.flatnonzero((point - moved) * rows.cost > 0))
        trials = trials[rows.are_met(trials)]
        trials = trials[shortfall.at(trials) == 0] if len(trials) else trials
        if len(trials):
            point = trials[(trials @ rows.cost).argmin()]
        else:
            sizes = np.where(integer, np.floor(sizes / 2), sizes / 2)
            halvings += 1
    return point


def _one_at_a_time(point: np.ndarray, moved: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """For each of these columns, the point with that one moved; shape (columns, variables)."""
    trials = np.tile(point, (len(columns), 1))
    trials[np.arange(len(columns)), columns] = moved[columns]
    return trials
