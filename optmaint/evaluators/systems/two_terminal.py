"""A two-terminal network as a circuit, by eliminating its nodes one at a time.

When a node v goes, each pair of its neighbours u and w gets an arc that is cut unless u-v, v and v-w all work, in
parallel with any arc that they had (the elimination of states in a path algebra: Carré, Graphs and Networks, 1979).
The arc that is left between the terminals is the top event. No path is listed, and the circuit has about
nodes x width^2 gates, where the width is the most nodes that border on the eliminated part at one time.
"""

import heapq
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from optmaint.core.errors import InputError, shorten, unknown
from optmaint.evaluators.systems.logic import FALSE, TRUE, Builder, Circuit
from optmaint.evaluators.systems.rows import Link

MOST_GATES = 300_000
"""A network that needs more is far too wide for a decision diagram."""
_MOST_ARCS = 10_000_000
"""Between the neighbours of all eliminated nodes. Links that never fail, or lead one way, make arcs with no gates."""


@dataclass(frozen=True)
class Network:
    """Links between nodes, of which two are the terminals."""

    links: tuple[Link, ...]
    source: str
    sink: str

    def __post_init__(self) -> None:
        nodes = self.nodes
        for field, terminal in (("source", self.source), ("sink", self.sink)):
            if terminal not in nodes:
                raise InputError(f"no link has this terminal: {unknown('node', terminal, nodes)}", (field,))
        if self.source == self.sink:
            raise InputError(f"must be another node than the source, {shorten(self.source)!r}", ("sink",))

    @property
    def nodes(self) -> list[str]:
        """The nodes, as they first appear."""
        return list(dict.fromkeys(node for link in self.links for node in link.ends))

    def leaves(self, declared: Collection[str]) -> list[str]:
        """The links' events, and the nodes that bear the name of a declared event."""
        named = [link.event for link in self.links if link.event is not None]
        return list(dict.fromkeys([*named, *(node for node in self.nodes if node in declared)]))

    def fails(self, truth: Mapping[str, np.ndarray], cases: int) -> np.ndarray:
        """Whether the sink is cut off in each case, given the truth of each leaf, by a search from the source."""
        never = np.zeros(cases, dtype=bool)
        arcs = defaultdict(list)
        for link in self.links:
            for tail, head in link.arcs:
                is_broken = never if link.event is None else truth[link.event]
                arcs[tail].append((head, ~is_broken & ~truth.get(head, never)))
        reached = {self.source: ~truth.get(self.source, never)}
        waiting = {self.source: None}  # the nodes that were reached in new cases, oldest first
        while waiting:
            del waiting[tail := next(iter(waiting))]
            for head, is_open in arcs[tail]:
                newly = reached[tail] & is_open & ~reached.get(head, never)
                if newly.any():
                    reached[head] = reached.get(head, never) | newly
                    waiting[head] = None
        return ~reached.get(self.sink, never)

    def circuit(self, leaves: Sequence[str]) -> Circuit:
        """That no working path leads from the source to the sink, as a function of these events and house events."""
        variables = {name: index for index, name in enumerate(leaves)}
        builder = Builder(len(leaves))
        cut: dict[tuple[str, str], int] = defaultdict(lambda: TRUE)  # for each arc, the node that says it is cut
        for link in self.links:
            broken = FALSE if link.event is None else variables[link.event]
            for arc in link.arcs:
                cut[arc] = builder.gate("and", [cut[arc], broken])

        steps = self._elimination_order()
        for node, neighbours in steps:
            for tail in neighbours:
                for head in neighbours:
                    if head not in (tail, self.source) and tail != self.sink:
                        # Sorted inputs make the two directions of an undirected arc one gate.
                        parts = sorted([cut[tail, node], variables.get(node, FALSE), cut[node, head]])
                        cut[tail, head] = builder.gate("and", [cut[tail, head], builder.gate("or", parts)])
                if len(builder) > MOST_GATES:
                    raise InputError(f"the network is too meshed: it needs more than {MOST_GATES:,} gates", ("links",))
        terminals = [variables.get(terminal, FALSE) for terminal in (self.source, self.sink)]
        top = builder.gate("or", [*terminals, cut[self.source, self.sink]])
        return builder.circuit([top], [variables[name] for name in self._event_order(steps) if name in variables])

    def _neighbours(self) -> dict[str, dict[str, None]]:
        """For each node, its neighbours in either direction. Dictionaries keep an order, where sets would not."""
        found: dict[str, dict[str, None]] = {node: {} for node in self.nodes}
        for tail, head in (link.ends for link in self.links):
            if tail != head:
                found[tail][head] = found[head][tail] = None
        return found

    def _elimination_order(self) -> list[tuple[str, list[str]]]:
        """The inner nodes that the source can reach, each with the neighbours that it has when its turn comes.

        The eliminated part grows from the source, always by the node that adds the fewest others to its border.
        """
        original, current = self._neighbours(), self._neighbours()
        seen = {self.source, self.sink, *original[self.source]}
        unseen = {node: len(others.keys() - seen) for node, others in original.items()}  # among its neighbours
        arrival = {node: turn for turn, node in enumerate(original[self.source]) if node != self.sink}
        border = sorted((unseen[node], turn, node) for node, turn in arrival.items())  # a heap, with stale entries
        steps = []
        arcs = 0
        while border:
            if (node := heapq.heappop(border)[-1]) not in current:
                continue
            for new in [other for other in original[node] if other not in seen]:
                seen.add(new)
                arrival[new] = len(seen)
                for other in original[new]:
                    unseen[other] -= 1
                for other in filter(arrival.__contains__, (new, *original[new])):
                    heapq.heappush(border, (unseen[other], arrival[other], other))
            neighbours = list(current.pop(node))
            if (arcs := arcs + len(neighbours) ** 2) > _MOST_ARCS:
                raise InputError(f"the network is too meshed: it needs more than {_MOST_ARCS:,} arcs", ("links",))
            for other in neighbours:
                del current[other][node]
                current[other].update((third, None) for third in neighbours if third != other)
            steps.append((node, neighbours))
        return steps

    def _event_order(self, steps: Sequence[tuple[str, list[str]]]) -> list[str]:
        """The nodes and the links' events, the last to be eliminated first. New gates then add on top of a diagram."""
        # A terminal's link goes with its other end, so that each of many parallel lines keeps its links together.
        turns = {node: turn for turn, (node, _) in enumerate(steps)}
        last = len(turns)
        timed = [(turns.get(node, last), node) for node in self.nodes]
        for link in self.links:
            if link.event is not None:
                timed.append((min(turns.get(node, last) for node in link.ends), link.event))
        timed.sort(key=lambda item: item[0])
        return list(dict.fromkeys(name for _, name in timed))[::-1]
