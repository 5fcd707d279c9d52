"""Limit states in standard normal space, as the searches and samplers see them."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from optmaint.core.errors import CallbackError, InputError, listing, shorten
from optmaint.core.fields import LARGEST
from optmaint.evaluators.reliability.space import DIFFERENCE_STEP, StandardSpace

NO_DESIGN = np.empty(0)
"""The design of a limit state that has no decisions."""

_BATCH_SECONDS = 0.03
"""The effort of one batch of points: small enough to fit in memory, and to notice a time limit soon."""
_COPY_EFFORT = 3e-8
"""For each squared dimension: finite differences hold 2 x dimension moved copies of each point."""


class Linearised(NamedTuple):
    """Margins (points, limits), and their gradients (points, limits, variables)."""

    margin: np.ndarray
    gradients: np.ndarray


class LimitStates(ABC):
    """The margins of a design x at points u; a limit fails where its margin is negative.

    Every method takes points (points, dimension), and one design or a design for each point.

    Attributes:
        dimension: The number of random variables.
        count: The number of limits.
        families: For each limit, the number of its family. A family is reported by its most critical limit.
        bundles: For each limit, a row of itself and the hidden limits that take its place where they cross it, padded
            with itself. Hidden limits are numbered after the others, and hold wherever their own limit does.
        effort: Roughly the seconds for one point, from the size alone, so that budgets do not depend on the clock.
        sample_effort: The same for `failures`.
        black_box: Whether the margins are a user's functions, which may fail in bands, islands or hidden modes.
        watch: Told the number of points before each batch. It may raise, to stop a search.
    """

    effort = sample_effort = 2e-5
    black_box = True

    def __init__(self, dimension: int, families: np.ndarray, bundles: np.ndarray | None = None) -> None:
        self.dimension = dimension
        self.families = families
        self.count = len(families)
        self.bundles = np.arange(self.count)[:, None] if bundles is None else bundles
        self.watch: Callable[[int], object] = int

    def margins(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Every limit's margin, (points, limits)."""
        return np.concatenate([self._margins(xs, u[part]) for xs, part in self._batches(x, u, self.effort)])

    def failures(self, x: np.ndarray, u: np.ndarray, limits: np.ndarray) -> np.ndarray:
        """Whether each of these limits fails, (points, limits)."""
        batches = self._batches(x, u, self.sample_effort)
        return np.concatenate([self._failures(xs, u[part], limits) for xs, part in batches])

    def linearise(self, x: np.ndarray, u: np.ndarray, limits: np.ndarray, *, design: bool = False) -> Linearised:
        """The margins of each point's own row of limits, with gradients by the `design` or else by u."""
        effort = self.effort * limits.shape[1] + self.black_box * _COPY_EFFORT * self.dimension**2
        if 0 < len(u) <= _BATCH_SECONDS / effort:
            self.watch(len(u))
            return self._linearise(x[None] if x.ndim == 1 else x, u, limits, design)
        parts = [self._linearise(xs, u[part], limits[part], design) for xs, part in self._batches(x, u, effort)]
        margins, gradients = zip(*parts, strict=True)
        return Linearised(np.concatenate(margins), np.concatenate(gradients))

    def _batches(self, x: np.ndarray, u: np.ndarray, effort: float) -> Iterator[tuple[np.ndarray, slice]]:
        """Each batch's designs, and its rows of `u`."""
        size = max(1, int(_BATCH_SECONDS / effort))
        for start in range(0, len(u), size):
            part = slice(start, start + size)
            self.watch(len(u[part]))
            yield x[None] if x.ndim == 1 else x[part], part

    @abstractmethod
    def _margins(self, xs: np.ndarray, u: np.ndarray) -> np.ndarray:
        """As `margins`, for one batch. `xs` has one row, or a row for each point."""

    @abstractmethod
    def _linearise(self, xs: np.ndarray, u: np.ndarray, limits: np.ndarray, design: bool) -> Linearised:
        """As `linearise`, for one batch."""

    def _failures(self, xs: np.ndarray, u: np.ndarray, limits: np.ndarray) -> np.ndarray:
        return np.asarray(self._margins(xs, u)[:, limits] < 0)


class UserFunction:
    """A user's function of vectors, called on many points. A fault is reported with the point that caused it.

    Attributes:
        calls: The number of points so far.
        poll: Called before each call of the function, whose speed is unknown. It may raise, to stop a search.
    """

    def __init__(self, function: Callable[..., ArrayLike], name: str, vectorised: bool) -> None:
        if not callable(function):
            raise InputError("must be callable", (name,))
        self.function = function
        self.name = name
        self.vectorised = vectorised
        self.calls = 0
        self.poll: Callable[[], object] = bool

    def __call__(self, *arguments: np.ndarray) -> np.ndarray:
        """The values at points; each argument has a row for each point."""
        count = len(arguments[0])
        self.calls += count
        if not self.vectorised:
            return self._one_by_one(arguments)
        self.poll()
        try:
            found = np.asarray(self.function(*(argument.T.copy() for argument in arguments)), dtype=float)
            found = np.broadcast_to(found, count)
        except Exception as error:
            raise CallbackError(f"{self.name}: it raised {error!r} on a batch of {count} points") from error
        if np.isnan(found).any():
            row = np.isnan(found).argmax()
            raise self._failure("returned nan instead of a number", [argument[row] for argument in arguments])
        return np.asarray(np.clip(found, -LARGEST, LARGEST))

    def _one_by_one(self, arguments: Sequence[np.ndarray]) -> np.ndarray:
        function, poll = self.function, self.poll
        values: list[object] = []
        # Each call gets rows of a copy, which the function is free to change.
        for point in zip(*map(np.ndarray.copy, arguments), strict=True):
            poll()
            try:
                answer = function(*point)
            except Exception as error:
                raise self._failure(f"raised {error!r}", [rows[len(values)] for rows in arguments]) from error
            if not isinstance(answer, float) or not math.fabs(answer) <= LARGEST:
                answer = self._number(answer, [rows[len(values)] for rows in arguments])
            values.append(answer)
        return np.array(values, dtype=float)

    def _number(self, answer: object, point: Sequence[np.ndarray]) -> float:
        number = answer.item() if isinstance(answer, np.ndarray) and answer.size == 1 else answer
        is_number = isinstance(number, float | int | np.number) and not isinstance(answer, bool)
        if not is_number or number != number:  # only NaN differs from itself
            raise self._failure(f"returned {shorten(repr(answer))} instead of a number", point)
        return max(-LARGEST, min(float(number), LARGEST))  # type: ignore[arg-type]

    def _failure(self, what: str, point: Sequence[np.ndarray]) -> CallbackError:
        values = np.concatenate(point).tolist()
        return CallbackError(f"{self.name}: it {what} at [{listing(values, 30)}]", values)


def where_defined(evaluate: Callable[[slice], np.ndarray], count: int, width: int) -> np.ndarray:
    """The rows (count, width) that `evaluate` gives for slices of far points, with NaN where a user's function breaks.

    A function need not be defined at such points, as the root of a normal variable is not.
    """
    found = np.full((count, width), np.nan)
    waiting = [(0, count)] if count else []
    while waiting:
        start, end = waiting.pop()
        try:
            with np.errstate(all="ignore"):
                found[start:end] = evaluate(slice(start, end))
        except CallbackError:
            if end - start > 1:  # halve the batch, until the points at fault stand alone
                middle = (start + end) // 2
                waiting += [(start, middle), (middle, end)]
    return found


def central_differences(
    function: Callable[[np.ndarray], np.ndarray], points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A function's values (points,) and gradients (points, size) at points (points, size), from one call.

    The function gets 2 size + 1 rows for each point in turn.
    """
    count, size = points.shape
    moves = _moves(size)
    moved = (points[:, None] + moves).reshape(count * len(moves), size)
    values = function(moved).reshape(count, -1)
    above = values[:, 1 : size + 1]
    below = values[:, size + 1 :]
    return values[:, 0], (above - below) / (2 * DIFFERENCE_STEP)


@functools.lru_cache(maxsize=2)  # one for the design, and one for u
def _moves(size: int) -> np.ndarray:
    return np.asarray(DIFFERENCE_STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)]))


class SingleState(LimitStates):
    """One function of the random variables alone, less a `level`, times a sign."""

    def __init__(self, function: UserFunction, space: StandardSpace, level: float = 0.0) -> None:
        if not space.dimension:
            raise InputError("at least one must be random", ("marginals",))
        super().__init__(space.dimension, np.zeros(1, dtype=int))
        self.function = function
        self.space = space
        self.level = level
        self.sign = 1.0

    def at(self, u: np.ndarray) -> np.ndarray:
        """The margin at points."""
        values = self.function(self.space.values(u))
        return np.asarray(values - self.level if self.sign > 0 else self.level - values)

    def _margins(self, xs: np.ndarray, u: np.ndarray) -> np.ndarray:
        return self.at(u)[:, None]

    def _linearise(self, xs: np.ndarray, u: np.ndarray, limits: np.ndarray, design: bool) -> Linearised:
        margins, gradients = central_differences(self.at, u)
        return Linearised(margins[:, None], gradients[:, None])
