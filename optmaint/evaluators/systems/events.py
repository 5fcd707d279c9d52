"""How likely a basic event is at each time. Everything is new at time 0."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from optmaint.core.distributions import Distribution
from optmaint.core.errors import InputError
from optmaint.core.fields import Data, NonNegative, Positive, PositiveCount, Probability

MOST_TESTS = 200_000
"""The most tests of one event within a horizon."""
SAME_TIME = 1e-12
"""Times within this share of each other are one, so that the twelfth monthly test falls at the year's end."""

MOST_VALUES = 30_000_000
"""The most probabilities that are held at once, which is 240 MB."""

LAWS = ("probability", "failure_rate", "lifetime", "lifetimes")
"""An event has exactly one of these."""
RATE_CELLS = ("repair_rate", "test_interval", "first_test", "test_cost")
"""These go with a failure rate."""


class Cells(Data):
    """The columns that describe an event."""

    probability: Probability | None = None
    """A probability that does not change with time."""
    failure_rate: NonNegative | None = None
    """Failures in a unit of time, at any age."""
    repair_rate: Positive | None = None
    """1 / the mean time to repair, for a failure that shows at once."""
    test_interval: Positive | None = None
    """The time between proof tests, which take no time, and find and mend every fault."""
    first_test: NonNegative | None = None
    """The time of the first test; by default, one interval."""
    test_cost: NonNegative | None = None
    """The cost of one test."""
    lifetime: Distribution | None = None
    """The time to failure of a unit that is not repaired."""
    lifetimes: Annotated[tuple[Distribution, ...], Field(min_length=1, max_length=100)] | None = None
    """For ageing states: the times until the unit falls below state 1 (it fails), below state 2, and so on."""
    count: PositiveCount | None = None
    """So many like parts in series; by default 1."""
    units: PositiveCount | None = None
    """So many like units in active parallel, in each part; by default 1."""
    switch: Probability | None = None
    """Makes the unit a cold standby pair, whose changeover works with this probability."""
    repair_time: Distribution | None = None
    """The time to repair the failed unit of a pair. Without it there is no repair."""

    def _filled(self) -> dict[str, object]:
        """The cells that are not empty."""
        return {name: value for name in Cells.__pydantic_fields__ if (value := getattr(self, name)) is not None}


class Event(Cells):
    """The description of a basic event: a probability, a failure rate, or a lifetime."""

    _laws: ClassVar[tuple[str, ...]] = LAWS
    _dropped_with_law: ClassVar[tuple[str, ...]] = LAWS
    _dropped_with_rate: ClassVar[tuple[str, ...]] = RATE_CELLS

    @model_validator(mode="after")
    def _cells_agree(self) -> Self:
        laws = [name for name in self._laws if getattr(self, name) is not None]
        if not laws:
            raise InputError("needs a probability, a failure_rate, a lifetime or lifetimes")
        if len(laws) > 1:
            raise InputError(f"cannot go with {laws[0]}; give one of them", (laws[1],))
        for name in RATE_CELLS if self.failure_rate is None else ():
            if getattr(self, name) is not None:
                raise InputError(f"goes with a failure_rate, and this event has a {laws[0]}", (name,))
        if self.repair_rate is not None and self.test_interval is not None:
            raise InputError(
                "cannot go with repair_rate: a fault shows either at once or at a test", ("test_interval",)
            )
        if self.switch is not None or self.repair_time is not None:
            self._require_a_pair()
        for life in self.lifetimes or ([self.lifetime] if self.lifetime else []):
            if life.hazard is None and life.mean <= 0:
                raise InputError(f"must be a positive time, not {life}", (laws[0],))
        for worse, better in itertools.pairwise(self.lifetimes or ()):
            if better.mean > worse.mean * (1 + SAME_TIME):
                reason = f"must start with the time to failure, which is the longest, but {better} follows {worse}"
                raise InputError(reason, ("lifetimes",))
        return self

    def _require_a_pair(self) -> None:
        if self.switch is None:
            raise InputError("is for a cold standby pair, which needs a switch", ("repair_time",))
        if self.lifetimes is not None or not self._has_a_life:
            raise InputError("needs a lifetime, or a failure_rate with no repair_rate and no tests", ("switch",))
        if self.lifetime is not None and self.lifetime.is_discrete:
            raise InputError(f"needs a continuous lifetime, not {self.lifetime}", ("switch",))
        if (self.units or 1) != 1:
            raise InputError("must be 1 for a cold standby pair", ("units",))
        if self.repair_time is not None and self.repair_time.mean < 0:
            raise InputError(f"must not be negative (got {self.repair_time})", ("repair_time",))

    def probability_at(self, time: ArrayLike, state: int = 1) -> np.ndarray:
        """The probability that the event holds.

        Args:
            time: One time or several. At the time of a test, the probability is that just before it.
            state: With `lifetimes`, the event is that the unit has fallen below this state.
        """
        times = np.asarray(time, dtype=float)
        return self._curve(times.ravel(), times.ravel(), state).reshape(times.shape)

    def _restated(self, cells: Mapping[str, object]) -> "Event":
        """The event with these cells in place of its own."""
        dropped: list[str] = []
        if not cells.keys().isdisjoint(LAWS):
            dropped += self._dropped_with_law
            dropped += self._dropped_with_rate if "failure_rate" not in cells else ()
        kept = {name: value for name, value in self if value is not None and name not in dropped}
        return self._parse(kept | dict(cells))

    @property
    def _has_a_life(self) -> bool:
        """Whether it starts false, turns true once, and then stays so."""
        if self.failure_rate is not None:
            return self.repair_rate is None and self.test_interval is None
        return self.lifetime is not None or self.lifetimes is not None

    @property
    def _settles(self) -> bool:
        """Whether it has a long-run value, which is its probability at an infinite time."""
        return self.probability is not None or self.repair_rate is not None

    def _life(self, state: int) -> Distribution | None:
        """The time to failure of one unit that is left alone. None if it never fails, or has a plain probability."""
        if self.failure_rate:
            return Distribution("exponential", (1 / self.failure_rate,))
        return self.lifetime if self.lifetimes is None else self.lifetimes[state - 1]

    def _jumps(self, end: float, state: int) -> np.ndarray:
        """The times before `end` at which the probability jumps."""
        if self.test_interval is not None:
            first = self.test_interval if self.first_test is None else self.first_test
            tests = (end - first) / self.test_interval
            if tests > MOST_TESTS:
                raise InputError(f"makes more than {MOST_TESTS:,} tests within the horizon", ("test_interval",))
            return first + self.test_interval * np.arange(max(math.ceil(tests), 0))
        life = self._life(state)
        return np.array(life.parameters if life is not None and life.is_discrete else ())

    def _curve(self, times: np.ndarray, anchors: np.ndarray, state: int) -> np.ndarray:
        """The probability at each time, on the same side of every jump as that time's anchor."""
        with np.errstate(all="ignore"):  # an overflow or a log of 0 ends in the right limit
            q = self._unit_curve(times, anchors, state) ** (self.units or 1)
            return np.asarray(q if (self.count or 1) == 1 else -np.expm1(self.count * np.log1p(-q)))

    def _unit_curve(self, times: np.ndarray, anchors: np.ndarray, state: int) -> np.ndarray:
        if self.probability is not None:
            return np.full(len(times), self.probability)
        life = self._life(state)
        if life is None:
            return np.zeros(len(times))
        if self.switch is not None:
            from optmaint.evaluators.systems.standby import standby_pair

            return standby_pair(life, self.repair_time, self.switch).cdf(times)
        if self.failure_rate is None:
            if life.hazard is not None:  # many times quicker than SciPy
                return life.hazard.failure(times)
            return life.cdf(anchors if life.is_discrete else times).clip(max=1.0)
        if self.repair_rate is not None:
            total = self.failure_rate + self.repair_rate
            return np.asarray(self.failure_rate / total * -np.expm1(-total * times))
        return np.asarray(-np.expm1(-self.failure_rate * np.maximum(times - self._last_test(anchors), 0.0)))

    def _last_test(self, times: np.ndarray) -> np.ndarray | float:
        """The time of the last test before each time; 0 if there was none."""
        if self.test_interval is None:
            return 0.0
        first = self.test_interval if self.first_test is None else self.first_test
        tests_done = np.ceil((times * (1 - SAME_TIME) - first) / self.test_interval)
        return np.where(tests_done > 0, first + (tests_done - 1) * self.test_interval, 0.0)


def curves(events: Sequence[Event], times: np.ndarray, anchors: np.ndarray | None = None, state: int = 1) -> np.ndarray:
    """The events' probabilities; shape (times, events). Like events are worked out once."""
    if len(times) * len(events) > MOST_VALUES:
        sizes = f"{len(events):,} events and options at {len(times):,} times"
        raise InputError(f"{sizes} are too many: the limit is {MOST_VALUES:,} probabilities")
    q = np.empty((len(times), len(events)))
    first_like: dict[Event, int] = {}
    for index, event in enumerate(events):
        if event.probability is not None and event.count is None and event.units is None:
            q[:, index] = event.probability
        elif (like := first_like.setdefault(event, index)) < index:
            q[:, index] = q[:, like]
        else:
            q[:, index] = event._curve(times, times if anchors is None else anchors, state)
    return q
