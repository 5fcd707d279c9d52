"""A system problem in numbers. A plan is a vector of `picks`: for each group the index of its option, 0 being keep."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from optmaint.core.errors import InputError, shorten, unknown
from optmaint.core.fields import require_known, require_unique
from optmaint.core.result import Plan
from optmaint.core.run import Run, keep_time
from optmaint.evaluators.systems import Event, System
from optmaint.evaluators.systems.events import curves
from optmaint.evaluators.systems.system import Probabilities
from optmaint.evaluators.systems.timing import Timing
from optmaint.models.system.data import Choice

_MOST_PROBES = 6
"""The mean over time is tried out on so many plans, beside every event under every option."""
_NODES_AT_ONCE = 100_000_000
"""Nodes times instants between two looks at the clock."""


class Group(NamedTuple):
    """Options of which a plan takes one.

    Attributes:
        events: The events that they change.
        variants: Each event's description under each option, as an index; shape (options, events).
        cost: Of each option, with the tests of these events.
    """

    name: str
    options: list[str]
    events: np.ndarray
    variants: np.ndarray
    cost: np.ndarray


class Limit(NamedTuple):
    """The most that a mean over the diagram's roots may be, with the name of its check."""

    name: str
    shares: np.ndarray
    most: float


@dataclass(eq=False)
class Catalogue:
    """The system and all that a plan may do to it.

    Attributes:
        variants: Every description of an event. The first are the system's events as they are now.
        fixed_cost: That of testing the events that are in no group.
        limits: The target, if any, and then those of the modes.
        types: Each event's type, if all have one.
    """

    system: System
    timing: Timing
    variants: list[Event]
    groups: list[Group]
    fixed_cost: float
    target: float | None
    limits: list[Limit]
    budget: float | None
    types: Mapping[str, str] | None
    _table: Probabilities | None = field(default=None, init=False)

    @property
    def minimises_cost(self) -> bool:
        """Whether the objective is the cost; otherwise it is the probability."""
        return bool(self.groups) and self.target is not None

    @property
    def all_kept(self) -> np.ndarray:
        """The plan that changes nothing."""
        return np.zeros(len(self.groups), dtype=int)

    def table(self, run: Run | None = None) -> Probabilities:
        """Every variant's probability. All plans share these instants, so the search and the check see one number."""
        if self._table is None:
            for pair in (event for event in self.variants if event.switch is not None):
                keep_time(run)
                pair.probability_at(0.0)  # which solves its equation, once for all times
            times, weights = self.timing.instants(self.variants, lambda q: self._probes(q, run), run)
            self._table = Probabilities(curves(self.variants, times, state=self.timing.state), weights)
        return self._table

    def _probes(self, q: np.ndarray, run: Run | None) -> Iterator[np.ndarray]:
        """The top event under the plans that keep all, take every first option, every second, and so on."""
        diagram = self.system._diagram
        last = np.array([len(group.options) - 1 for group in self.groups], dtype=int)
        for option in range(min(last.max(initial=0) + 1, _MOST_PROBES)):
            own = q[:, self.variants_under(np.minimum(option, last))]
            found = []
            for some in np.array_split(own, math.ceil(len(own) * len(diagram) / _NODES_AT_ONCE)):
                keep_time(run)
                found.append(diagram.probabilities(some))
            yield np.vstack(found)

    def variants_under(self, picks: np.ndarray) -> np.ndarray:
        """Each event's description under a plan, as an index."""
        indices = np.arange(len(self.system.events))
        for group, pick in zip(self.groups, picks, strict=True):
            indices[group.events] = group.variants[pick]
        return indices

    def events_under(self, picks: np.ndarray) -> list[Event]:
        """The events as a plan leaves them."""
        return [self.variants[index] for index in self.variants_under(picks)]

    def probabilities_under(self, picks: np.ndarray) -> Probabilities:
        """The events' probabilities under a plan."""
        q, weights = self.table()
        return Probabilities(q[:, self.variants_under(picks)], weights)

    def by_root(self, picks: np.ndarray) -> np.ndarray:
        """The probability of the top event under a plan, for each root of the diagram."""
        q, weights = self.probabilities_under(picks)
        return np.asarray(weights @ self.system._diagram.probabilities(q))

    def probability(self, picks: np.ndarray) -> float:
        """The probability of the top event under a plan."""
        return float(self.by_root(picks) @ self.system._shares)

    def cost(self, picks: np.ndarray) -> float:
        """The cost of a plan's options and of all tests."""
        return math.fsum([self.fixed_cost, *(group.cost[pick] for group, pick in zip(self.groups, picks, strict=True))])

    def plan(self, picks: np.ndarray) -> Plan:
        """The plan as its table."""
        taken = zip(self.groups, picks, strict=True)
        return {"choices": [{"group": group.name, "option": group.options[pick]} for group, pick in taken]}

    def read_plan(self, choices: Sequence[Choice]) -> np.ndarray:
        """The picks of a plan's table. A group that it leaves out is kept."""
        index_of = {group.name: index for index, group in enumerate(self.groups)}
        require_known(choices, "choices", "group", index_of)
        require_unique(choices, "choices", "group")
        picks = self.all_kept
        for row, choice in enumerate(choices):
            options = self.groups[index_of[choice.group]].options
            if choice.option not in options:
                reason = f"for {shorten(choice.group)!r}: {unknown('option', choice.option, options)}"
                raise InputError(reason, ("choices", row, "option"))
            picks[index_of[choice.group]] = options.index(choice.option)
        return picks
