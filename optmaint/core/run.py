"""What a method is given (a `Run`) and what it hands back (an `Outcome`)."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from optmaint.core.fields import Data, Name
from optmaint.core.result import Plan, relative_gap

Engine = Literal["pyomo", "pymoo"]
Proof = Literal["infeasible", "unbounded"] | None
Progress = Callable[[float, float | None, float | None], None]
"""Called with the seconds so far, the best objective and the bound, whenever either changes."""
Options = dict[str, bool | int | float | str]
"""A solver's options, by name."""

_MOST_HISTORY = 400


class Profile(Data):
    """A solver with its options, as a file in ``solvers_config/`` gives it."""

    name: Name
    description: str = ""
    engine: Engine = "pyomo"
    solver: Name
    """Pyomo's name for the solver, or one of the pymoo algorithms ``ga``, ``de`` and ``nsga2``."""
    install: str = ""
    """How to get the solver, shown when it is missing."""
    proves_nonlinear: bool = False
    """Whether its bounds, and its word that there is no solution, also hold for nonlinear models."""
    options: Options = {}  # noqa: RUF012 - Pydantic copies defaults

    def with_defaults(self, options: Mapping[str, float | str]) -> "Profile":
        """The same with these options, unless it sets them itself."""
        return self.replace(options={**options, **self.options})


@dataclass
class _Shared:
    """What a run has in common with its parts."""

    began: float = field(default_factory=time.monotonic)
    interrupted: bool = False
    calls: int = 0


@dataclass
class Run:
    """The settings, clock and progress of one solve.

    A method polls `expired` and returns its best plan once that is true; the time limit and Ctrl-C both set it.
    """

    time_limit: float = 60.0
    gap: float = 1e-6
    seed: int = 0
    profile: Profile | None = None
    """The solver that the user chose, if any."""
    progress: Progress | None = None
    history: list[dict[str, float | None]] = field(default_factory=list)
    _shared: _Shared = field(default_factory=_Shared)

    @property
    def seconds(self) -> float:
        """The time since the solve began, less what libraries took to load."""
        return time.monotonic() - self._shared.began

    @property
    def remaining(self) -> float:
        """The seconds left; none after Ctrl-C."""
        return 0.0 if self._shared.interrupted else max(self.time_limit - self.seconds, 0.0)

    @property
    def expired(self) -> bool:
        """Whether it is time to stop."""
        return self.remaining <= 0

    @property
    def interrupted(self) -> bool:
        """Whether the user pressed Ctrl-C."""
        return self._shared.interrupted

    @property
    def calls(self) -> int:
        """The evaluator calls so far."""
        return self._shared.calls

    def count(self, calls: int = 1) -> None:
        """Record evaluator calls."""
        self._shared.calls += int(calls)

    def discount(self, seconds: float) -> None:
        """Take seconds that have just passed off the clock."""
        self._shared.began += min(seconds, self.seconds)

    def interrupt(self) -> None:
        """Stop as if the time had run out."""
        self._shared.interrupted = True

    def closed(self, best: float | None, bound: float | None) -> bool:
        """Whether the bound proves `best` within the gap that was asked for."""
        return best is not None and bound is not None and relative_gap(best, bound) <= self.gap

    def part(self, share: float = 1.0, *, gap: float | None = None) -> "Run":
        """A run for a sub-problem, with a share of the remaining time. Its progress is not shown."""
        limit = self.seconds + share * self.remaining
        return replace(self, time_limit=limit, gap=self.gap if gap is None else gap, progress=None, history=[])

    def report(self, best: float | None = None, bound: float | None = None) -> None:
        """Record the best objective and the bound so far. One that is left out keeps its last value."""
        last = self.history[-1] if self.history else {"best": None, "bound": None}
        best = float(best) if best is not None and math.isfinite(best) else last["best"]
        bound = float(bound) if bound is not None and math.isfinite(bound) else last["bound"]
        if (best, bound) == (last["best"], last["bound"]):
            return
        if len(self.history) >= _MOST_HISTORY:
            del self.history[1::2]
        self.history.append({"seconds": round(self.seconds, 4), "best": best, "bound": bound})
        if self.progress:
            self.progress(self.seconds, best, bound)

    @contextlib.contextmanager
    def catching_ctrl_c(self) -> Iterator[None]:
        """Make the first Ctrl-C end the run in good order. A second one raises as usual."""
        ours = threading.current_thread() is threading.main_thread()
        if not ours or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def stop(*_: object) -> None:
            self.interrupt()
            signal.signal(signal.SIGINT, signal.default_int_handler)

        signal.signal(signal.SIGINT, stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)


class TimeIsUp(Exception):
    """Breaks off work that cannot simply return when its run expires. The method that began the work catches it."""


def keep_time(run: Run | None) -> None:
    """Raise `TimeIsUp` if there is a run and it has expired."""
    if run is not None and run.expired:
        raise TimeIsUp


@dataclass
class Outcome:
    """What a method found. It names no status: `solve` checks the plan and derives the status from the evidence."""

    plan: Plan | None = None
    bound: float | None = None
    proof: Proof = None
    message: str = ""
    """What the user should know beyond the status: the conflict, or the scope of the proof."""
    details: dict[str, Any] = field(default_factory=dict)
    """What only the method knows, such as dual prices. It is added to the evaluation's details."""
    confidence: float | None = None
    """If the bound or the proof rests on samples, the probability that it holds. The plan is then never optimal."""
    solver: str | None = None
    """The solver that did the work, if the user chose none and it is not the method's usual one."""
