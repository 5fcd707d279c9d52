"""A piecewise-linear function below a newsvendor cost, in incremental form.

The cost f is convex, so f(s) >= f(t) + f'(t) (s - t) for every t. At whole levels s the same holds of the chord from
t to t + 1, which is exact at both its ends. The greatest of such lines is convex too, so a level can be a sum of
bounded steps with rising costs. Those are columns, which the simplex method takes much faster than a row for each line.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optmaint.models.distribution.newsvendor import Newsvendor

_TAILS = np.array([1e-12, 1e-8, 1e-5, 1e-3, 0.01, 0.04, 0.1, 0.18, 0.28, 0.39])
_FIRST_QUANTILES = np.concatenate([_TAILS, [0.5], 1 - _TAILS])
_NEW_POINTS = 14
"""Added around a level in one round. The error falls with the square of their number, so few rounds are needed."""
_MOST_WHOLE_LEVELS = 40
"""A demand with no more likely values than this gets a chord at each from the start, and is then exact."""


class Steps(NamedTuple):
    """The function is `value` + `costs` . x at the level `anchor` + sum of x, with each x from `low` to `high`."""

    anchor: float
    value: float
    costs: np.ndarray
    low: np.ndarray
    high: np.ndarray
    corners: np.ndarray  # the levels between which the steps lie

    def filled_to(self, level: float) -> np.ndarray:
        """The x of a level."""
        return np.asarray(np.diff(np.minimum(self.corners, level)) + self.low)


class Tangents:
    """The lines below one newsvendor cost, for levels from 0."""

    def __init__(self, newsvendor: Newsvendor, whole_units: bool) -> None:
        self._newsvendor = newsvendor
        self._whole_units = whole_units
        self._points = np.zeros(0)
        quantiles = newsvendor.demand.ppf(_FIRST_QUANTILES)
        if whole_units and np.ptp(quantiles) <= _MOST_WHOLE_LEVELS:
            quantiles = np.arange(np.floor(quantiles.min()), quantiles.max() + 1)
        self._add(np.concatenate([[0.0, np.ceil(quantiles.max()) if whole_units else 0.0], quantiles]))

    def error(self, level: float) -> float:
        """By how much the lines fall short of the cost at a level."""
        below = (self._values + self._gradients * (level - self._points)).max()
        return float(self._newsvendor.cost(level) - below)

    def refine(self, level: float) -> bool:
        """Add lines at a level and between the points on either side of it. False if there is none to add."""
        above = int(np.searchsorted(self._points, level, side="right"))
        low = self._points[max(above - 1, 0)]
        high = self._points[above] if above < len(self._points) else level
        return self._add(np.append(np.linspace(low, high, _NEW_POINTS + 2), level))

    def steps(self, breaks: Sequence[float] = ()) -> Steps:
        """The greatest of the lines. It is anchored at its lowest point, so that no large terms cancel.

        Steps also end at the `breaks`.
        """
        points, values, gradients = self._points, self._values, self._gradients
        # Neighbouring lines cross between their points. Where they are all but parallel, any place there will do.
        widths = np.diff(points)
        bend = np.diff(gradients)
        drop = gradients[1:] * widths - np.diff(values)
        distance = np.divide(drop, bend, out=widths.copy(), where=bend > 0).clip(0, widths)
        if self._whole_units:
            distance = distance.clip(1)
        # The last line is the asymptote, holding cost x (level - mean demand), so that no endless step has a gain.
        corners = np.concatenate([[0.0], points[:-1] + distance, [points[-1] + self._to_asymptote, np.inf]])
        gradients = np.append(gradients, self._newsvendor.holding_cost)

        lowest = int(values.argmin())
        anchor = points[lowest]
        corners = np.maximum.accumulate(corners)
        ends = np.union1d(corners, breaks)
        low = -np.diff(np.minimum(ends, anchor))
        high = np.diff(np.maximum(ends, anchor))
        costs = gradients[np.searchsorted(corners, ends[:-1], side="right") - 1]
        return Steps(float(anchor), float(values[lowest]), costs, low, high, ends)

    def _add(self, levels: np.ndarray) -> bool:
        levels = levels.clip(0)
        points = np.union1d(self._points, np.floor(levels) if self._whole_units else levels)
        if len(points) == len(self._points):
            return False
        self._points = points
        newsvendor = self._newsvendor
        self._values = newsvendor.cost(points)
        shortage = newsvendor.shortage(points)
        # How fast the shortage falls along each line.
        fall = (
            shortage - newsvendor.shortage(points + 1) if self._whole_units else newsvendor.stockout_probability(points)
        )
        self._gradients = newsvendor.holding_cost - (newsvendor.holding_cost + newsvendor.shortage_cost) * fall
        self._to_asymptote = float(shortage[-1] / fall[-1]) if fall[-1] > 0 else 0.0
        return True
