"""A system's structure and modes, and what can be asked of it."""

import functools
import itertools
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from optmaint.core.documents import Attachment
from optmaint.core.errors import InputError, shorten, unknown
from optmaint.core.fields import require_unique
from optmaint.core.result import Rows, rows
from optmaint.core.run import Run
from optmaint.evaluators.structures import read_blocks
from optmaint.evaluators.systems.events import Event, curves
from optmaint.evaluators.systems.life import Life
from optmaint.evaluators.systems.limits import MOST_MODES, DiagramTooLarge
from optmaint.evaluators.systems.logic import FALSE, TRUE, Circuit, Tree
from optmaint.evaluators.systems.open_psa import read_model
from optmaint.evaluators.systems.rows import Gate, Link, Mode
from optmaint.evaluators.systems.signatures import Signature, signature_table
from optmaint.evaluators.systems.timing import Timing
from optmaint.evaluators.systems.two_terminal import Network

if TYPE_CHECKING:
    from optmaint.evaluators.systems.construction import Built
    from optmaint.evaluators.systems.diagram import Diagram

Descriptions = Mapping[str, float | Event] | ArrayLike
"""A probability or an `Event` for each event's name; or the probabilities, in the order of `System.events`."""

USUAL_MODE = Mode(name="normal")
"""The one mode of a system that was given none."""


class Probabilities(NamedTuple):
    """The events' probabilities `q`, of shape (instants, events), and the instants' shares of the time."""

    q: np.ndarray
    weights: np.ndarray


class System:
    """When a system fails, in terms of independent basic events. Make one with a ``from_`` method.

    Its binary decision diagram is built at the first question, and serves all later ones.

    Attributes:
        events: The basic events' names, as they first appear from the top event down, or along the links.
        modes: The modes, over which every figure is a mean by duration.
    """

    events: tuple[str, ...]
    modes: tuple[Mode, ...]

    def __init__(
        self,
        structure: Tree | Network,
        events: Sequence[str],
        house: Mapping[str, int] | None = None,
        modes: Sequence[Mode] | None = None,
        descriptions: Mapping[str, Event | None] | None = None,
    ) -> None:
        self._structure = structure
        self._house = Mode._parse({"name": "usual", "house": dict(house or {})}).house
        self._descriptions = {name: event for name, event in (descriptions or {}).items() if event is not None}
        self.events = tuple(events)
        self.modes = tuple(modes or [USUAL_MODE])
        self._require_consistency()
        # Modes with the same house values share a root of the diagram.
        settings = [tuple((self._house | mode.house).values()) for mode in self.modes]
        self._settings = list(dict.fromkeys(settings))
        roots = {setting: root for root, setting in enumerate(self._settings)}
        self._root_of_mode = np.array([roots[setting] for setting in settings])
        durations = np.array([mode.duration for mode in self.modes])
        self._mode_shares = durations / durations.sum()
        self._shares = np.bincount(self._root_of_mode, self._mode_shares)
        self._built: Built | DiagramTooLarge | None = None

    @classmethod
    def from_gates(
        cls,
        gates: Iterable[Gate | Mapping[str, object]],
        top: str | None = None,
        *,
        house: Mapping[str, int] | None = None,
    ) -> "System":
        """A fault tree. Every input that is neither a gate nor a house event is a basic event.

        Args:
            gates: Rows of ``name``, ``type``, ``inputs`` and, for ``atleast``, ``k``.
            top: The top gate; by default the only one that is no input.
            house: The house events, each 0 or 1.
        """
        tree = Tree.of_rows(Gate._parse_rows(gates, "gates"), top, None)
        return cls(tree, _apart_from(tree.leaves, house or ()), house)

    @classmethod
    def from_blocks(cls, structure: str, *, house: Mapping[str, int] | None = None) -> "System":
        """A reliability block diagram. Each name is the event that this component has failed, and may recur.

        Args:
            structure: Nested ``series(...)``, ``parallel(...)`` and ``k_of_n(k, ...)``.
            house: The house events, each 0 or 1. One that is 1 counts as a failed component.
        """
        tree = Tree.of_blocks(read_blocks(structure))
        return cls(tree, _apart_from(tree.leaves, house or ()), house)

    @classmethod
    def from_links(
        cls,
        links: Iterable[Link | Mapping[str, object]],
        source: str = "source",
        sink: str = "sink",
        *,
        failing_nodes: Collection[str] = (),
        house: Mapping[str, int] | None = None,
    ) -> "System":
        """A network, which fails when no working path leads from the source to the sink.

        Args:
            links: Rows of ``from``, ``to``, ``event`` and ``directed``.
            source, sink: The terminals.
            failing_nodes: The nodes that can fail. Each is an event of its own name.
            house: The house events, each 0 or 1. One that is 1 breaks the links or the node that bear its name.
        """
        table = tuple(Link._parse_rows(links, "links"))
        network = Network(table, str(source), str(sink))
        failing = [str(node) for node in failing_nodes]
        for node in _apart_from(failing, network.nodes):
            raise InputError(unknown("node", node, network.nodes), ("failing_nodes",))
        return cls(network, _apart_from(network.leaves(set(failing)), house or ()), house)

    @classmethod
    def from_open_psa(cls, *paths: str | os.PathLike[str], top: str | None = None) -> "System":
        """A fault tree in the Open-PSA Model Exchange Format, with its own events, house events and phases.

        Args:
            paths: The files that together define it.
            top: The top gate; by default the only one that is no input.
        """
        model = read_model(Attachment.read(Path(path)) for path in paths)
        tree = Tree.of(model.gates, top)
        leaves = set(tree.leaves)
        return cls(tree, [name for name in model.events if name in leaves], model.house, model.modes(), model.events)

    def with_modes(self, modes: Iterable[Mode | Mapping[str, object]]) -> "System":
        """The same structure in other modes.

        Args:
            modes: Rows of ``name``, ``duration`` and ``house``.
        """
        table = Mode._parse_rows(modes, "modes")
        return System(self._structure, self.events, self._house, table, self._descriptions)

    def probability(
        self, events: Descriptions | None = None, *, time: float | None = None, horizon: float | None = None
    ) -> float:
        """The exact probability of the top event: at a time, as a mean over a horizon, or else in the long run.

        Args:
            events: A probability or an `Event` for each name, or a vector of probabilities in the order of `events`.
                The events of an Open-PSA file may be left out.
            time: The time since everything was new.
            horizon: The end of the period, from time 0.
        """
        q, weights = self._probabilities(events, Timing(time, horizon))
        return float(weights @ self._diagram.probabilities(q) @ self._shares)

    def importance(
        self, events: Descriptions | None = None, *, time: float | None = None, horizon: float | None = None
    ) -> Rows:
        """A row for each event, the most critical first. The arguments are those of `probability`.

        The columns are ``event``, ``birnbaum``, ``criticality``, ``achievement_worth``, ``reduction_worth`` and
        ``structural``. A ratio is None where it would divide by 0.
        """
        return self._importance(self._probabilities(events, Timing(time, horizon)))

    def cut_sets(
        self,
        events: Descriptions | None = None,
        *,
        time: float | None = None,
        horizon: float | None = None,
        most: int = 20,
    ) -> Rows:
        """The likeliest minimal cut sets of each coherent mode, as rows of ``mode``, ``events`` and ``probability``.

        Args:
            events, time, horizon: As for `probability`.
            most: How many for each mode.
        """
        if not any(self._build().is_coherent):
            raise InputError("the structure is not coherent, since a failure can help, so it has no minimal cut sets")
        return self._likeliest_cut_sets(self._probabilities(events, Timing(time, horizon)), most)

    def count_cut_sets(self) -> dict[str, int]:
        """The number of minimal cut sets in each coherent mode."""
        from optmaint.evaluators.systems.cut_sets import count

        return {name: count(self._cut_sets, root) for name, root in self._coherent_modes().items()}

    def life(self, events: Mapping[str, Event] | None = None, *, state: int = 1) -> Life:
        """The time to failure of a coherent system whose events all have lifetimes or plain failure rates.

        Args:
            events: An `Event` for each name. The events of an Open-PSA file may be left out.
            state: With ageing states, the life ends when the system falls below this one.
        """
        described = self._described(events or {}, Timing(time=0, state=state))
        for name, event in zip(self.events, described, strict=True):
            if not event._has_a_life:
                raise InputError("needs a lifetime, or a failure_rate with no repair and no tests", ("events", name))
        if not all(self._build().is_coherent):
            raise InputError("the structure is not coherent, since a failure can help, so it has no one life")
        return Life(self._diagram, self._shares, described, state)

    def signature(self, types: Mapping[str, str]) -> Signature:
        """The survival signature.

        Args:
            types: For each event, the type of its component.
        """
        self._require_each(types, "types")
        names = tuple(dict.fromkeys(types[event] for event in self.events))
        table = signature_table(self._diagram, self._shares, [names.index(types[event]) for event in self.events])
        return Signature(names, table, all(self._build().is_coherent))

    def __repr__(self) -> str:
        return f"System(events={len(self.events)}, modes={len(self.modes)})"

    def _require_consistency(self) -> None:
        if not self.events:
            raise InputError("the structure has no basic event")
        gates = [gate.name for gate in self._structure.gates] if isinstance(self._structure, Tree) else []
        for name in self._house.keys() & {*self.events, *gates}:
            raise InputError("a house event must not have the name of a basic event or a gate", ("house", name))
        if len(self.modes) > MOST_MODES:
            raise InputError(f"must be at most {MOST_MODES:,}", ("modes",))
        require_unique(self.modes, "modes", "name")
        for index, mode in enumerate(self.modes):
            for name in _apart_from(mode.house, self._house):
                reason = f"{unknown('house event', name, self._house)} (declare each, with its usual value, in house)"
                raise InputError(reason, ("modes", index, "house"))
        if not any(mode.duration for mode in self.modes):
            raise InputError("at least one mode needs a duration above 0", ("modes",))

    def _require_each(self, given: Collection[str], field: str) -> None:
        for name in _apart_from(given, [*self.events, *self._descriptions]):
            raise InputError(unknown("event", name, self.events), (field,))
        for name in _apart_from(self.events, given):
            raise InputError(f"has nothing for the event {shorten(name)!r}", (field,))

    def _described(self, events: Mapping[str, float | Event], timing: Timing) -> list[Event]:
        given = {**self._descriptions, **events}
        self._require_each(given, "events")
        described = []
        for name in self.events:
            event = given[name]
            if not isinstance(event, Event):
                event = Event._parse({"probability": event}, ("events", name))
            timing.require_suited(name, event)
            described.append(event)
        return described

    def _probabilities(self, events: Descriptions | None, timing: Timing) -> Probabilities:
        if events is None or isinstance(events, Mapping):
            described = self._described(events or {}, timing)
            times, weights = timing.instants(described, lambda q: [self._diagram.probabilities(q)])
            return Probabilities(curves(described, times), weights)
        q = np.asarray(events, dtype=float)
        if q.shape != (len(self.events),):
            raise InputError(f"needs {len(self.events)} probabilities, one for each event (got {q.size})", ("events",))
        for index in np.flatnonzero(~((q >= 0) & (q <= 1)))[:1]:
            raise InputError(f"must be from 0 to 1 (got {q[index]})", ("events", self.events[index]))
        return Probabilities(q[np.newaxis], np.ones(1))

    @functools.cached_property
    def _circuit(self) -> Circuit:
        """The top event as a function of the basic events, with a root for each setting of the house events."""
        general = self._structure.circuit([*self.events, *self._house])
        if not self._house:
            return general
        events = range(len(self.events))
        settings = ([*events, *(TRUE if value else FALSE for value in setting)] for setting in self._settings)
        return general.substituted(len(events), settings)

    def _build(self, run: Run | None = None) -> "Built":
        """The diagram, built once. That it is too large is also found out only once."""
        if self._built is None:
            from optmaint.evaluators.systems.construction import build

            try:
                self._built = build(self._circuit, run)
            except DiagramTooLarge as error:
                self._built = DiagramTooLarge(error.reason)  # without the traceback, which holds a full manager
        if isinstance(self._built, DiagramTooLarge):
            raise DiagramTooLarge(self._built.reason)
        return self._built

    @property
    def _diagram(self) -> "Diagram":
        return self._build().diagram

    def _importance(self, probabilities: Probabilities) -> Rows:
        from optmaint.evaluators.systems.importance import measures

        found = measures(self._diagram, self._shares, *probabilities)
        order = np.argsort(-np.nan_to_num(found.criticality).round(12), kind="stable")
        columns = {name: np.where(np.isnan(values), None, values)[order] for name, values in found._asdict().items()}
        return rows(event=[self.events[index] for index in order], **columns)

    def _coherent_modes(self) -> dict[str, int]:
        """For each coherent mode, its root in the diagram of cut sets."""
        is_coherent = self._build().is_coherent
        roots = zip(self.modes, self._root_of_mode, strict=True)
        before = [0, *itertools.accumulate(map(int, is_coherent))]
        return {mode.name: before[root] for mode, root in roots if is_coherent[root]}

    @functools.cached_property
    def _cut_sets(self) -> "Diagram":
        from optmaint.evaluators.systems.cut_sets import minimal_cut_sets

        return minimal_cut_sets(self._diagram, np.flatnonzero(self._build().is_coherent).tolist())

    def _likeliest_cut_sets(self, probabilities: Probabilities, most: int) -> Rows:
        from optmaint.evaluators.systems.cut_sets import likeliest

        return [
            {"mode": mode, "events": [self.events[index] for index in indices], "probability": probability}
            for mode, root in self._coherent_modes().items()
            for indices, probability in itertools.islice(likeliest(self._cut_sets, root, *probabilities), most)
        ]


def _apart_from(names: Iterable[str], others: Iterable[str]) -> list[str]:
    excluded = set(others)
    return [name for name in names if name not in excluded]
