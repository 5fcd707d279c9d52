"""A callback as a search sees it: a margin, of which more is better."""

import math
import time

import numpy as np

from optmaint.core.callback import Callback, CallbackConstraint, as_whole
from optmaint.core.errors import InputError, listing
from optmaint.core.run import Run, keep_time
from optmaint.solvers.algebraic.view import ModelView

DEAR = 2e-3
"""Seconds for one call: about what the smallest master takes to solve."""
AUDITS = 8
"""How many points that a search skipped are tried against the declared shape, before a proof rests on it."""
_NOISE = 1e-9
"""Values may go against a monotone shape by this share of their size, which is what a long computation loses."""
_NOISE_OF_LARGEST = 1e-13
"""And by this share of the largest margin seen, which stands for terms that cancel inside the function."""
_MOST_SPECIMENS = 32


class Oracle:
    """One callback on one model. Its methods take the values of the callback's own variables.

    A constraint's margin is by how much it passes; below 0 it fails. An objective's margin is minus its cost.

    Attributes:
        columns: Where the callback's variables are in a point of the model; shape (variables,).
        hopeless: Why no point within the variables' bounds can pass, once that is known.
        contradiction: The values seen that refute the declared shape, once there are any.
    """

    def __init__(self, view: ModelView, callback: Callback, run: Run) -> None:
        self.view = view
        self.callback = callback
        self.run = run
        self.columns = view.columns_of(callback)
        self.low = view.low[self.columns]
        self.high = view.high[self.columns]
        self.integer = view.integer[self.columns]
        self.is_discrete = bool((self.integer | (self.low == self.high)).all())
        self.is_objective = not isinstance(callback, CallbackConstraint)
        self.side, self.limit, self._rounding = -view.sign, 0.0, 0.0
        if isinstance(callback, CallbackConstraint):
            self.side, self.limit, self._rounding = callback._side, callback._limit, callback._rounding
        self.hopeless = ""
        self.contradiction = ""
        self._takes_integers = bool(self.integer.all())
        self._timings: list[tuple[float, int]] = []  # seconds and points, of the first calls and of all later ones

    @property
    def is_curved(self) -> bool:
        """Whether the margin is declared concave."""
        return self.callback.shape in ("concave", "convex")

    @property
    def is_dear(self) -> bool:
        """Whether calls are worth saving. The first counts only until there is another, since it may compile."""
        seconds, points = self._timings[-1] if self._timings else (0.0, 1)
        return self.callback._is_sampled or seconds / points > DEAR

    def margin(self, values: np.ndarray) -> float:
        """The margin at one point."""
        return float(self.margins(values[np.newaxis])[0])

    def margins(self, points: np.ndarray) -> np.ndarray:
        """The margins at points of shape (count, variables). No call begins after the time limit."""
        keep_time(self.run)
        calls, began = self.callback._calls, time.perf_counter()
        values = self.callback._values(self._arguments(points), lambda: keep_time(self.run))
        if new_calls := self.callback._calls - calls:
            # A simulation counts its replications, but what matters is the time for a point.
            self._note_timing(time.perf_counter() - began, min(new_calls, len(points)))
        margins = self.side * (values - self.limit)
        if self.is_objective and (endless := margins == math.inf).any():
            what = f"its function returned {values[endless.argmax()]}, which no plan could beat,"
            raise self.callback._failure(what, self._arguments(points)[endless.argmax()])
        return np.where((margins < 0) & (margins >= -self._rounding), 0.0, margins)

    def passes(self, point: np.ndarray) -> bool:
        """Whether a constraint passes at a point of the whole model."""
        return self.margin(point[self.columns]) >= 0

    def describe(self, values: np.ndarray) -> str:
        """The callback's value at a point, for a message."""
        value = self.callback(self._arguments(values))
        return f"{value:.12g} at [{listing((f'{item:.10g}' for item in values), 20)}]"

    def audit(self, rng: np.random.Generator) -> None:
        """Try the declared shape at a few more points."""

    def _arguments(self, points: np.ndarray) -> np.ndarray:
        return as_whole(points) if self._takes_integers else points

    def _note_timing(self, seconds: float, points: int) -> None:
        if len(self._timings) == 2:
            earlier_seconds, earlier_points = self._timings.pop()
            seconds, points = seconds + earlier_seconds, points + earlier_points
        self._timings.append((seconds, points))


class MonotoneOracle(Oracle):
    """A monotone callback. It works in levels: the variables times `signs`, so that more of a level never hurts.

    Attributes:
        bottom, top: The worst and the best corner of the variables' bounds, in levels.
        seen: The levels that `measure` was asked for, shape (count, variables); and `seen_margins` their margins.
    """

    def __init__(self, view: ModelView, callback: Callback, run: Run) -> None:
        view.require_bounds(view.columns_of(callback), callback.name, "for a monotone shape", or_implied=True)
        super().__init__(view, callback, run)
        shape = callback.shape
        directions = shape if isinstance(shape, tuple) else 1 if shape == "increasing" else -1
        self.signs = self.side * np.full(len(self.columns), directions)
        self.bottom = np.minimum(self.signs * self.low, self.signs * self.high)
        self.top = np.maximum(self.signs * self.low, self.signs * self.high)
        self.seen = np.empty((0, len(self.columns)))
        self.seen_margins = np.empty(0)
        self._largest = 0.0  # of the finite margins, in size
        self._specimens: list[np.ndarray] = []  # some levels from `measure_many`, kept for the audit

    def passes(self, point: np.ndarray) -> bool:
        return self.measure(self.signs * point[self.columns]) >= 0

    def falls_short(self, levels: np.ndarray, needed: float = 0.0) -> bool:
        """Whether the margin is below what is needed, with no call if an earlier point settles that."""
        enough = self.seen_margins >= needed
        if (self.seen[enough] <= levels).all(axis=1).any():
            return False
        return bool((self.seen[~enough] >= levels).all(axis=1).any()) or self.measure(levels) < needed

    def measure(self, levels: np.ndarray) -> float:
        """The margin at one point. It is remembered, and held against the shape and all that is remembered."""
        margin = self.margin(self.signs * levels)
        below = (self.seen <= levels).all(axis=1)
        above = (self.seen >= levels).all(axis=1)
        if (below & above).any():
            return margin
        noise = self._noise(np.array([margin]))[0]
        wrong = (below & (self.seen_margins > margin + noise)) | (above & (self.seen_margins < margin - noise))
        if wrong.any():
            self._contradict(self.seen[wrong.argmax()], levels)
        self.seen = np.vstack([self.seen, levels])
        self.seen_margins = np.append(self.seen_margins, margin)
        return margin

    def measure_many(self, levels: np.ndarray, *, infer: bool = False) -> np.ndarray:
        """The margins at levels of shape (count, variables). Only those of a dear function are remembered.

        With `infer`, a dear constraint is not called where an earlier point settles whether it passes. The margin is
        then that point's.
        """
        if not len(levels):
            return np.zeros(0)
        if self.is_dear and not self.callback.batch:
            measure = self._infer if infer and not self.is_objective else self.measure
            return np.array([measure(point) for point in levels])
        margins = self.margins(self.signs * levels)
        if len(self._specimens) < _MOST_SPECIMENS:
            self._specimens.append(levels[margins.argmin()].copy())
        return margins

    def measure_below(self, levels: np.ndarray, ceilings: np.ndarray, ceiling_margins: np.ndarray) -> np.ndarray:
        """Like `measure_many`. Each point lies below a measured one, its ceiling, which it must not beat."""
        if self.is_dear and not self.callback.batch:
            return self.measure_many(levels, infer=True)
        margins = self.measure_many(levels)
        if (margins > ceiling_margins).any() and (wrong := margins > ceiling_margins + self._noise(margins)).any():
            self._contradict(ceilings[wrong.argmax()], levels[wrong.argmax()])
        return margins

    def note_if_hopeless(self) -> bool:
        """Whether even the best corner fails."""
        if self.measure(self.top) < (np.finfo(float).min if self.is_objective else 0.0):
            self.hopeless = f"its best value within the variables' bounds is {self.describe(self.signs * self.top)}"
        return bool(self.hopeless)

    def audit(self, rng: np.random.Generator) -> None:
        """Try points that were ruled out unseen: each must do no better than the measured point above it."""
        for levels in self._specimens[:: max(len(self._specimens) // AUDITS, 1)]:
            self.measure(levels)
        failing = self.seen if self.is_objective else self.seen[self.seen_margins < 0]
        for levels in rng.choice(failing, AUDITS) if len(failing) else ():
            lower = levels - rng.random(len(levels)) ** 2 * (levels - self.bottom)
            self.measure(np.where(self.integer, np.round(lower), lower))

    def _infer(self, levels: np.ndarray) -> float:
        at_least = self.seen_margins[(self.seen <= levels).all(axis=1)].max(initial=-math.inf)
        at_most = self.seen_margins[(self.seen >= levels).all(axis=1)].min(initial=math.inf)
        return float(at_least if at_least >= 0 else at_most if at_most < 0 else self.measure(levels))

    def _noise(self, margins: np.ndarray) -> np.ndarray:
        sizes = np.where(np.isfinite(margins), np.abs(margins), 0.0)
        self._largest = max(self._largest, sizes.max())
        fixed = _NOISE_OF_LARGEST * self._largest + self.callback._absolute_rounding
        return np.asarray(_NOISE * (abs(self.limit) + sizes) + fixed)

    def _contradict(self, first: np.ndarray, second: np.ndarray) -> None:
        if not self.contradiction and not self.callback._is_sampled:
            self.contradiction = f"{self.describe(self.signs * first)} but {self.describe(self.signs * second)}"


def oracle_for(view: ModelView, callback: Callback, run: Run) -> Oracle:
    """The oracle that suits a callback's shape, or an error if the model does not suit the shape."""
    if callback.shape not in ("concave", "convex", "unknown"):
        return MonotoneOracle(view, callback, run)
    if callback.shape == "unknown":
        why = "unless the function is declared concave or convex"
        view.require_bounds(view.columns_of(callback), callback.name, why, or_implied=True)
    oracle = Oracle(view, callback, run)
    if oracle.is_objective and callback.shape == ("concave" if view.sign > 0 else "convex"):
        reason = "convex goes with minimising and concave with maximising; otherwise use unknown"
        raise InputError(reason, (callback.name, "shape"))
    return oracle
