"""When a probability is taken: at a time, as a mean over a horizon, or in the long run."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from optmaint.core.arguments import require_number
from optmaint.core.errors import InputError, shorten
from optmaint.core.run import Run
from optmaint.evaluators.systems.events import MOST_VALUES, Event, curves
from optmaint.evaluators.systems.quadrature import MOST_INSTANTS, Instants, adapt, require_few_pieces


@dataclass(frozen=True)
class Timing:
    """At most one of `time` and `horizon`. `state` is the ageing state below which a unit counts as failed."""

    time: float | None = None
    horizon: float | None = None
    state: int = 1

    def __post_init__(self) -> None:
        if self.time is not None and self.horizon is not None:
            raise InputError("cannot go with time: the probability is either at a time or a mean", ("horizon",))
        if self.time is not None:
            require_number(self.time, "time", least=0)
        if self.horizon is not None:
            require_number(self.horizon, "horizon", above=0)

    def require_suited(self, name: str, event: Event) -> None:
        """Refuse an event that has no probability under this timing."""
        if self.time is None and self.horizon is None and not event._settles:
            reason = (
                f"the event {shorten(name)!r} is neither constant nor repairable, so it has no long-run probability"
            )
            raise InputError(f"{reason}; give the problem a time or a horizon")
        if event.lifetimes is not None and self.state not in range(1, len(event.lifetimes) + 1):
            reason = (
                f"the event {shorten(name)!r} has the states 1 to {len(event.lifetimes)}, and no state {self.state}"
            )
            raise InputError(reason, ("lifetimes",))
        if self.horizon is not None:
            event._jumps(self.horizon, self.state)

    def instants(
        self, events: Sequence[Event], tops: Callable[[np.ndarray], Iterable[np.ndarray]], run: Run | None = None
    ) -> Instants:
        """The times at which to take the probability, with weights that add up to 1.

        Args:
            events: A mean is made accurate for each of these events,
            tops: and for these functions of their probabilities; each of shape (times, roots).
        """
        if self.horizon is None or all(event.probability is not None for event in events):
            return Instants(np.array([math.inf if self.time is None else float(self.time)]), np.ones(1))

        def integrands(times: np.ndarray, anchors: np.ndarray) -> np.ndarray:
            q = curves(events, times, anchors, self.state)
            return np.hstack([q, *tops(q)])

        # What would be too large is refused before any of it is worked out, or all the jumps are even listed.
        most = min(MOST_INSTANTS, MOST_VALUES // len(events))
        jumps = []
        for event in set(events):
            own = event._jumps(self.horizon, self.state)
            jumps.append(np.unique(own[own < self.horizon]))
            require_few_pieces(len(jumps[-1]), most)
        times, weights = adapt(np.concatenate(jumps), self.horizon, integrands, run, most)
        return Instants(times, weights / weights.sum())
