"""The critical path method, for networks with all four link types and lags: early dates, late dates and floats.

The passes take a number or an array of samples for each duration, and hold only the dates that are still needed.
"""

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from optmaint.core.errors import InputError, listing
from optmaint.core.tolerances import ROUNDING

__all__ = ["Link", "Network", "schedule"]

LINK_TYPES = ("FS", "SS", "FF", "SF")

Times = Any
"""A number, or an array with one for each sample."""


def _later(one: Times, other: Times) -> Times:
    """As `np.maximum`, which takes ten times as long over two numbers."""
    if type(one) is float and type(other) is float:
        return one if one >= other else other
    return np.maximum(one, other)


def _earlier(one: Times, other: Times) -> Times:
    if type(one) is float and type(other) is float:
        return one if one <= other else other
    return np.minimum(one, other)


class Link(NamedTuple):
    """One end of `after` comes at least `lag` later than one end of `before`. Activities are numbered from 0."""

    before: int
    after: int
    type: str = "FS"
    """``FS``, ``SS``, ``FF`` or ``SF``: the end of `before`, then the end of `after`."""
    lag: float = 0.0

    @property
    def from_finish(self) -> bool:
        """Whether it leaves the finish of `before`, rather than its start."""
        return self.type[0] == "F"

    @property
    def to_finish(self) -> bool:
        """Whether it holds back the finish of `after`, rather than its start."""
        return self.type[1] == "F"


class Early(NamedTuple):
    """An activity's early dates, and what holds them back."""

    activity: int
    start: Times
    finish: Times
    start_floor: Times
    finish_floor: Times
    """None if nothing but its start holds the finish back."""
    offers: list[Times]
    """The date that each link into the activity asks for."""


class Network:
    """Activities that run without a break, and the links between them.

    Args:
        names: What messages call the activities.
        links: They must form no cycle.
        earliest_start: For some activities, a date before which they cannot start; for the others it is 0.
        earliest_finish: The same for finishes.
    """

    def __init__(
        self,
        names: Sequence[str],
        links: Iterable[Link],
        earliest_start: Mapping[int, float] | None = None,
        earliest_finish: Mapping[int, float] | None = None,
    ) -> None:
        self.names = list(names)
        self.links = [Link(*link) for link in links]
        if not self.names:
            raise InputError("must not be empty", ("names",))
        self.earliest_start = dict(earliest_start or {})
        self.earliest_finish = dict(earliest_finish or {})
        self.into: list[list[Link]] = [[] for _ in names]
        self.out_of: list[list[Link]] = [[] for _ in names]
        for at, link in enumerate(self.links):
            known = 0 <= link.before < len(names) and 0 <= link.after < len(names)
            if not known or link.type not in LINK_TYPES or not math.isfinite(link.lag):
                raise InputError("must join two of the activities, with a type and a finite lag", ("links", at))
            self.into[link.after].append(link)
            self.out_of[link.before].append(link)
        self.order = self._sort()

    def __len__(self) -> int:
        return len(self.names)

    def reverses(self, activity: int) -> bool:
        """Whether shortening it can delay others: its finish is held back, and they wait for its start."""
        held = activity in self.earliest_finish or any(link.to_finish for link in self.into[activity])
        return held and not all(link.from_finish for link in self.out_of[activity])

    @functools.cached_property
    def width(self) -> int:
        """The most activities whose dates the forward pass holds at once."""
        change = np.ones(len(self), dtype=int)
        change -= [len(self._spent[activity]) for activity in self.order]
        return int(change.cumsum().max()) + 1

    def forward(
        self, duration: Callable[[int], Times], longest: Callable[[int], Times] | None = None
    ) -> Iterator[Early]:
        """The early dates, predecessors first.

        With `longest`, each duration may be anywhere from `duration` to that, and the dates are lower bounds.
        """
        held: dict[int, tuple[Times, Times]] = {}  # the start and finish, indexed by `Link.from_finish`
        for activity in self.order:
            start_floor = self.earliest_start.get(activity, 0.0)
            finish_floor = self.earliest_finish.get(activity)
            offers = []
            for before, from_finish, to_finish, lag in self._plain_into[activity]:
                offer = held[before][from_finish]
                if lag:  # adding 0 would copy an array of samples
                    offer = offer + lag
                offers.append(offer)
                if to_finish:
                    finish_floor = offer if finish_floor is None else _later(finish_floor, offer)
                else:
                    start_floor = _later(start_floor, offer)
            taken = duration(activity)
            start = start_floor
            finish = start_floor + taken
            if finish_floor is not None:  # it runs without a break, so a held finish delays its start
                start = _later(start, finish_floor - (longest(activity) if longest else taken))
                finish = _later(finish, finish_floor)
            held[activity] = start, finish
            yield Early(activity, start, finish, start_floor, finish_floor, offers)
            for spent in self._spent[activity]:
                del held[spent]

    def backward(
        self, duration: Callable[[int], Times], due: Mapping[int, float]
    ) -> Iterator[tuple[int, Times, Times]]:
        """For each activity that leads to one that is `due`: the latest start and finish that its successors allow.

        An activity's duration is asked for only after it has been yielded.
        """
        caps: dict[int, list[Times]] = {activity: [math.inf, date] for activity, date in due.items()}
        for activity in reversed(self.order):
            if activity not in caps:
                continue
            start_cap, finish_cap = caps.pop(activity)
            yield activity, start_cap, finish_cap
            taken = duration(activity)
            start = _earlier(start_cap, finish_cap - taken)
            for before, from_finish, to_finish, lag in self._plain_into[activity]:
                allowed = start + taken if to_finish else start
                if lag:
                    allowed = allowed - lag
                ends = caps.setdefault(before, [math.inf, math.inf])
                ends[from_finish] = _earlier(ends[from_finish], allowed)

    @functools.cached_property
    def _plain_into(self) -> list[list[tuple[int, bool, bool, float]]]:
        """`into`, with each link's ends worked out once for all passes."""
        return [[(link.before, link.from_finish, link.to_finish, link.lag) for link in links] for links in self.into]

    @functools.cached_property
    def _spent(self) -> list[list[int]]:
        """For each activity, those whose dates no later one needs."""
        last_use = {activity: activity for activity in self.order}
        for activity in self.order:
            last_use.update((link.before, activity) for link in self.into[activity])
        spent: list[list[int]] = [[] for _ in self.names]
        for activity, user in last_use.items():
            spent[user].append(activity)
        return spent

    def _sort(self) -> list[int]:
        graph = nx.DiGraph()
        graph.add_nodes_from(range(len(self)))
        graph.add_edges_from(link[:2] for link in self.links)
        # Ties go by name, 9 before 10. Samples are drawn in this order, and must not depend on that of a table's rows.
        keys = [(len(name), name) for name in map(str, self.names)]
        try:
            return list(nx.lexicographical_topological_sort(graph, keys.__getitem__))
        except nx.NetworkXUnfeasible:
            loops = (part for part in nx.strongly_connected_components(graph) if len(part) > 1)
            knot = next(loops, None) or {next(nx.nodes_with_selfloops(graph))}
            cycle = [before for before, _ in nx.find_cycle(graph.subgraph(knot), min(knot))]
            names = listing((self.names[activity] for activity in cycle), 30)
            raise InputError(f"the links form a cycle through {names}", ("activities", cycle[0])) from None


class Schedule(NamedTuple):
    """The early dates of each activity, and its floats."""

    start: np.ndarray
    finish: np.ndarray
    total_float: np.ndarray
    """How long it can slip before an end does."""
    free_float: np.ndarray
    """How long it can slip before anything else does."""
    lengths: list[float]
    """The last finish of each group."""
    chains: list[list[int]]
    """For each group, a critical path: a chain of links without slack that ends at its last finish."""


def schedule(network: Network, durations: Sequence[float], groups: Sequence[Sequence[int]] | None = None) -> Schedule:
    """The early dates, floats and critical paths of a network.

    Args:
        network: The activities and their links.
        durations: One for each activity, in the unit of the lags.
        groups: Lists of activities, each with an end of its own. By default there is one, of everything.
    """
    if len(durations) != len(network) or not all(0 <= taken < math.inf for taken in durations):
        raise InputError(f"must be {len(network)} finite numbers, none of them negative", ("durations",))

    start = [0.0] * len(network)
    finish = [0.0] * len(network)
    free = [math.inf] * len(network)
    driver: dict[int, int] = {}  # for each activity, a predecessor that leaves it no slack
    for early in network.forward(durations.__getitem__):
        start[early.activity] = early.start
        finish[early.activity] = early.finish
        for link, offer in zip(network.into[early.activity], early.offers, strict=True):
            slack = (early.finish if link.to_finish else early.start) - offer
            free[link.before] = min(free[link.before], slack)
            if slack <= ROUNDING * early.finish:
                driver.setdefault(early.activity, link.before)

    rank = np.argsort(network.order).tolist()
    due: dict[int, float] = {}
    lengths, chains = [], []
    for group in groups or [range(len(network))]:
        last = max(group, key=lambda activity: (finish[activity], rank[activity]))
        length = float(finish[last])
        lengths.append(length)
        due |= {activity: min(length, due.get(activity, length)) for activity in group}
        chain = [last]
        while chain[-1] in driver:
            chain.append(driver[chain[-1]])
        chains.append(chain[::-1])

    total = np.full(len(network), np.inf)
    for activity, start_cap, finish_cap in network.backward(durations.__getitem__, due):
        total[activity] = min(start_cap - start[activity], finish_cap - finish[activity])
    free_float = np.minimum(free, total)
    for floats in (total, free_float):
        floats[floats <= ROUNDING * max(lengths)] = 0.0
    return Schedule(np.array(start, dtype=float), np.array(finish, dtype=float), total, free_float, lengths, chains)
