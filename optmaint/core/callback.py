"""Any Python function as a constraint, or as a part of the objective."""

import math
import numbers
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from optmaint.core.checks import Check, Relation, check
from optmaint.core.errors import CallbackError, InputError, listing, shorten, unknown
from optmaint.core.pyomo_types import Variable
from optmaint.core.run import Run

Shape = Literal["increasing", "decreasing", "concave", "convex", "unknown"]
Function = Callable[[np.ndarray], ArrayLike]

_SIGNS: dict[object, int] = {"increasing": 1, "+": 1, 1: 1, "decreasing": -1, "-": -1, -1: -1}
_MOST_CACHED_NUMBERS = 5_000_000
"""About 40 MB. An entry counts as its point and `_ENTRY_OVERHEAD` numbers more."""
_ENTRY_OVERHEAD = 16
_PAUSE_EVERY = 0.02
"""Seconds of calls after which a search may stop, however many points it asked for."""
_LIMIT_ROUNDING = 1e-14
"""A value may miss its limit by this share of it: the rounding of a few operations, and no tolerance."""


class Callback:
    """A user's function of some variables, with what may be assumed of it. Its values are cached."""

    function: Function
    gradient: Function | None
    variables: list[Variable] | None
    shape: Shape | tuple[int, ...]

    _is_sampled = False
    """Whether the values are estimates, which need not keep to the shape."""
    _absolute_rounding = 0.0
    """By how much even the smallest values may go against a monotone shape, as in a difference from 1."""

    def __init__(
        self,
        function: Function,
        variables: Iterable[Variable] | None,
        shape: Shape | Sequence[int | str],
        gradient: Function | None,
        name: str | None,
        batch: bool,
    ) -> None:
        self.name = name or str(getattr(function, "__name__", "callback")).replace("<lambda>", "callback")
        if not callable(function) or not (gradient is None or callable(gradient)):
            raise InputError("the function and its gradient must be callable", (self.name,))
        self.function = function
        self.gradient = gradient
        self.batch = bool(batch)
        self.variables = None if variables is None else flatten(variables)
        if self.variables == []:
            raise InputError("give at least one variable", (self.name,))
        self.shape = self._read_shape(shape)
        self._cache: dict[bytes, float] = {}
        self._calls = 0

    def __call__(self, values: ArrayLike) -> float:
        """The function's value at a point."""
        point = np.asarray(values)
        if point.dtype.kind in "SU":
            raise InputError(f"takes numbers only, not [{listing(point.ravel())}]", (self.name,))
        key = (point.astype(float) + 0.0).tobytes()
        if key not in self._cache:
            self._make_room(1, point.size)
            self._cache[key] = self._call_each(point[np.newaxis])[0]
        return self._cache[key]

    def _values(self, points: np.ndarray, pause: Callable[[], object] = bool) -> np.ndarray:
        """The values at points of shape (count, variables). `pause` is called now and then, and may raise."""
        count, size = points.shape
        self._make_room(count, size)
        keys = np.ascontiguousarray(points + 0.0, dtype=float).view(f"V{8 * size}").ravel().tolist()
        cache = self._cache
        new = {key: index for index, key in enumerate(keys) if key not in cache}
        if new:
            cache.update(zip(new, self._call_each(points[list(new.values())], pause), strict=True))
        return np.fromiter(map(cache.__getitem__, keys), dtype=float, count=count)

    def _begin(self, run: Run) -> None:
        """Forget the values of earlier solves, since the function may have changed."""
        self._cache.clear()

    def _make_room(self, count: int, size: int) -> None:
        if (len(self._cache) + count) * (size + _ENTRY_OVERHEAD) > _MOST_CACHED_NUMBERS:
            self._cache.clear()

    def _call_each(self, points: np.ndarray, pause: Callable[[], object] = bool) -> list[float]:
        """Call the user's function on new points. A search makes millions of calls, so this loop is kept lean."""
        if self.batch:
            return self._call_together(points)
        function, clock = self.function, time.monotonic
        values: list[float] = []
        next_pause = clock() + _PAUSE_EVERY
        try:
            for point in points.copy():
                try:
                    answer = function(point)
                except Exception as error:
                    raise self._failure(f"its function raised {error!r}", points[len(values)]) from error
                if not isinstance(answer, float) or answer != answer:
                    answer = self._numbers(answer, 1, "function", points[len(values)])[0]
                values.append(float(answer))
                if clock() > next_pause:
                    pause()
                    next_pause = clock() + _PAUSE_EVERY
        finally:
            self._calls += len(values)
        return values

    def _call_together(self, points: np.ndarray) -> list[float]:
        """One call for all the points. If it goes wrong, the points are halved until the one at fault is known."""
        self._calls += len(points)
        try:
            answer = self.function(points.copy())
        except Exception as error:
            for half in np.array_split(points, 2) if len(points) > 1 else ():
                self._call_together(half)
            company = f" in a batch of {len(points)} that begins" if len(points) > 1 else ""
            raise self._failure(f"its function raised {error!r}{company}", points[0]) from error
        values = _as_numbers(answer)
        if len(values) == len(points) and np.isnan(values).any():
            raise self._failure("its function returned nan instead of a number", points[np.isnan(values).argmax()])
        return list(self._numbers(answer, len(points), "function", points[0]).tolist())

    def _gradient_at(self, point: np.ndarray) -> np.ndarray:
        """The user's own gradient."""
        assert self.gradient is not None
        self._calls += 1
        try:
            answer = self.gradient(point.copy())
        except Exception as error:
            raise self._failure(f"its gradient raised {error!r}", point) from error
        return self._numbers(answer, len(point), "gradient", point)

    def _numbers(self, answer: object, size: int, role: str, point: np.ndarray) -> np.ndarray:
        """What the user's code returned, as so many numbers."""
        found = _as_numbers(answer)
        if found.size != size or np.isnan(found).any():
            wanted = "a number" if size == 1 else f"{size} numbers"
            raise self._failure(f"its {role} returned {shorten(repr(answer))} instead of {wanted}", point)
        return found

    def _failure(self, what: str, point: np.ndarray) -> CallbackError:
        values = point.ravel().tolist()
        return CallbackError(f"{self.name}: {what} at [{listing(values, 30)}]", values)

    def _read_shape(self, shape: Shape | Sequence[int | str]) -> Shape | tuple[int, ...]:
        place = (self.name, "shape")
        if isinstance(shape, str):
            if shape not in get_args(Shape):
                raise InputError(unknown("shape", shape, get_args(Shape)), place)
            return shape  # type: ignore[return-value]
        signs = list(shape) if isinstance(shape, Iterable) and not isinstance(shape, Mapping) else []
        if not signs or any(not np.isscalar(sign) or sign not in _SIGNS for sign in signs):
            raise InputError("each sign must be 1 (increasing) or -1 (decreasing)", place)
        by_name = any(isinstance(item, str) for item in self.variables or ())  # a name may stand for several
        if self.variables is not None and not by_name and len(signs) != len(self.variables):
            raise InputError(f"has {len(signs)} signs for {len(self.variables)} variables", place)
        return tuple(_SIGNS[sign] for sign in signs)


class CallbackConstraint(Callback):
    """Require that ``function(values)`` is at least, or at most, a limit.

    Args:
        function: Takes a NumPy vector of the variables' values and returns a number. Where all the variables
            are integers, so is the vector, except between the integers of a concave or convex function.
        variables: Pyomo variables or slices, indexed or not, or their names. For a pymoo problem, positions in its
            vector or names of its variables; by default, and for Pyomo variables, the whole vector.
        at_least: The least value allowed.
        at_most: The greatest value allowed. Give exactly one of the two limits.
        shape: What may be assumed of the function. ``increasing``, ``decreasing``, a sign for each variable and
            ``unknown`` need bounded variables. ``concave`` goes with `at_least`, ``convex`` with `at_most`.
        gradient: For a concave or convex function, its gradient at one point. By default it is found numerically.
        name: What checks and messages call the constraint. By default, the function's name.
        batch: Whether the function takes a matrix with a point in each row, and returns a number for each.

    Values are cached. `solve` empties the cache first, so the function and the limit may change between solves.
    """

    def __init__(
        self,
        function: Function,
        variables: Iterable[Variable] | None = None,
        *,
        at_least: float | None = None,
        at_most: float | None = None,
        shape: Shape | Sequence[int | str] = "unknown",
        gradient: Function | None = None,
        name: str | None = None,
        batch: bool = False,
    ) -> None:
        super().__init__(function, variables, shape, gradient, name, batch)
        if (at_least is None) == (at_most is None):
            raise InputError("give exactly one of at_least and at_most", (self.name,))
        self._side = 1 if at_most is None else -1
        self._set_limit(self._side, at_most if at_least is None else at_least)
        if self.shape == ("convex" if self._side > 0 else "concave"):
            reason = "concave goes with at_least and convex with at_most; otherwise use unknown"
            raise InputError(reason, (self.name, "shape"))

    @property
    def at_least(self) -> float | None:
        """The least value allowed, if that is the limit."""
        return self._limit if self._side > 0 else None

    @at_least.setter
    def at_least(self, limit: float) -> None:
        self._set_limit(1, limit)

    @property
    def at_most(self) -> float | None:
        """The greatest value allowed, if that is the limit."""
        return self._limit if self._side < 0 else None

    @at_most.setter
    def at_most(self, limit: float) -> None:
        self._set_limit(-1, limit)

    def violation(self, values: ArrayLike) -> float:
        """By how much a point fails; at most 0 where it passes, as pymoo's ``G`` expects."""
        shortfall = self._side * (self._limit - self(values))
        return 0.0 if 0 < shortfall <= self._rounding else shortfall

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._requirement()}, shape={self.shape!r})"

    def _set_limit(self, side: int, limit: object) -> None:
        if side != self._side:
            raise InputError("a limit cannot change sides; make a new constraint", (self.name,))
        if not isinstance(limit, numbers.Real) or not math.isfinite(limit):
            raise InputError(f"the limit must be a finite number (got {shorten(repr(limit))})", (self.name,))
        self._limit = float(limit)

    @property
    def _rounding(self) -> float:
        return _LIMIT_ROUNDING * abs(self._limit)

    @property
    def _relation(self) -> Relation:
        return "at least" if self._side > 0 else "at most"

    def _requirement(self) -> str:
        return f"{self.name} {'>=' if self._side > 0 else '<='} {self._limit:.12g}"

    def _check(self, values: ArrayLike) -> Check:
        return {**check(self.name, self(values), self._relation, self._limit), "ok": self.violation(values) <= 0}


class CallbackObjective(Callback):
    """Add ``function(values)`` to a Pyomo model's objective. A model with no objective minimises it.

    Args:
        function: Takes a NumPy vector of the variables' values and returns a number. An infinite cost rules the
            point out.
        variables: Pyomo variables or slices, indexed or not, or their names.
        shape: What may be assumed of the function. ``increasing``, ``decreasing``, a sign for each variable and
            ``unknown`` need bounded variables. ``convex`` goes with minimising, ``concave`` with maximising.
        gradient: For a concave or convex function, its gradient at one point. By default it is found numerically.
        name: What the result and messages call it. By default, the function's name.
        batch: Whether the function takes a matrix with a point in each row, and returns a number for each.
    """

    def __init__(
        self,
        function: Function,
        variables: Iterable[Variable] | None = None,
        *,
        shape: Shape | Sequence[int | str] = "unknown",
        gradient: Function | None = None,
        name: str | None = None,
        batch: bool = False,
    ) -> None:
        super().__init__(function, variables, shape, gradient, name, batch)

    def __repr__(self) -> str:
        return f"CallbackObjective({self.name}, shape={self.shape!r})"


def flatten(item: Any) -> list[Variable]:
    """Single variables in order, from any nesting of lists, dictionaries and indexed Pyomo variables."""
    if type(item).__name__ == "IndexedComponent_slice":  # which pretends to have every attribute
        item = list(item)
    elif isinstance(item, Mapping) or (hasattr(item, "is_indexed") and item.is_indexed()):
        item = list(item.values())
    elif isinstance(item, str) or hasattr(item, "is_indexed") or not isinstance(item, Iterable):
        return [item]
    return [single for part in item for single in flatten(part)]


def as_whole(points: np.ndarray) -> np.ndarray:
    """The points as integers, if they are whole and fit into 64 bits; else as they are."""
    if np.abs(points).max(initial=0.0) < 2.0**63 and ((whole := points.astype(np.int64)) == points).all():
        return whole
    return points


def _as_numbers(answer: object) -> np.ndarray:
    """A flat array, which is empty if the answer is not made of numbers."""
    try:
        found = np.asarray(answer)
        return np.zeros(0) if found.dtype.kind in "SUc" else found.astype(float).ravel()  # text, or complex
    except (TypeError, ValueError, OverflowError):
        return np.zeros(0)
