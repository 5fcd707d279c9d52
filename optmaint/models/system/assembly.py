"""From a problem's rows to its `Catalogue`. Whatever does not fit together is refused here, with its place."""

import contextlib
import math
from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from optmaint.core.doubts import warn
from optmaint.core.errors import InputError, Place, listing, shorten, unknown
from optmaint.core.fields import require_known, require_unique
from optmaint.evaluators.structures import read_blocks
from optmaint.evaluators.systems import Event, System
from optmaint.evaluators.systems.events import Cells
from optmaint.evaluators.systems.limits import MOST_PAIRS
from optmaint.evaluators.systems.logic import Tree
from optmaint.evaluators.systems.open_psa import OpenPsaModel, read_model
from optmaint.evaluators.systems.timing import Timing
from optmaint.evaluators.systems.two_terminal import Network
from optmaint.models.system.arrays import Catalogue, Group, Limit
from optmaint.models.system.data import KEEP, SystemData


def assemble(data: SystemData) -> Catalogue:
    """The system, and every description that a plan may give its events."""
    timing = Timing(data.time, data.horizon, data.critical_state)
    require_unique(data.events, "events", "name")
    model = OpenPsaModel() if data.fault_tree is None else read_model(data.fault_tree)
    system = _system(data, model)

    places: dict[str, Place] = {row.name: ("events", index) for index, row in enumerate(data.events)}
    described = dict(model.events)
    for row in data.events:
        with _at(places[row.name]):
            described[row.name] = _restated(described.get(row.name), row)
    variants = []
    for name in system.events:
        if (event := described[name]) is None:
            raise model.undescribed[name]
        with _at(places.get(name, ())):
            _require_suited(name, event, timing)
        variants.append(event)

    groups = _groups(data, system, timing, variants)
    _require_tests(data, system, variants)
    _require_like_states(data, variants)
    if len({(it._life(1), it.repair_time, it.switch) for it in variants if it.switch is not None}) > MOST_PAIRS:
        raise InputError(f"at most {MOST_PAIRS:,} cold standby pairs may differ, with their options", ("events",))
    grouped = {event for group in groups for event in group.events.tolist()}
    others = (event for index, event in enumerate(variants[: len(system.events)]) if index not in grouped)
    return Catalogue(
        system=system,
        timing=timing,
        variants=variants,
        groups=groups,
        fixed_cost=math.fsum(_cost_of_tests(event, timing) for event in others),
        target=data.target,
        limits=_limits(data, system),
        budget=data.budget,
        types=_types(data, system),
    )


@contextlib.contextmanager
def _at(place: Place) -> Iterator[None]:
    """Put a place in front of that of any error."""
    try:
        yield
    except InputError as error:
        raise InputError(error.reason, (*place, *error.place)) from None


def _system(data: SystemData, model: OpenPsaModel) -> System:
    names = [row.name for row in data.events]
    declared = dict.fromkeys([*names, *data.house])
    structure: Tree | Network
    if data.fault_tree is not None:
        require_known(data.events, "events", "name", model.events)
        for name in data.house.keys() - model.house.keys():
            raise InputError(unknown("house event", name, model.house), ("house",))
        structure = Tree.of(model.gates, data.top)
        wanted = {*structure.leaves, *names, *(row.event for row in data.options)}
        names = [name for name in model.events if name in wanted]
        return System(structure, names, model.house | data.house, data.modes or model.modes())
    if not names:
        raise InputError("is required, with a row for each basic event", ("events",))
    if data.gates is not None:
        structure = Tree.of_rows(data.gates, data.top, declared)
        used = [item for gate in data.gates for item in gate.inputs]
    elif data.links is not None:
        for index, link in enumerate(data.links):
            if link.event is not None and link.event not in declared:
                raise InputError(unknown("event", link.event, declared), ("links", index, "event"))
        structure = Network(tuple(data.links), data.source, data.sink)
        used = structure.leaves(declared)
        _warn_of_dead_ends(structure)
    else:
        with _at(("structure",)):
            structure = Tree.of_blocks(read_blocks(data.structure or ""))
        used = structure.leaves
        for name in used:
            if name not in declared:
                raise InputError(unknown("event", name, declared), ("structure",))
    if idle := sorted(set(names) - set(used)):
        warn(f"the structure does not use these events: {listing(idle)}", ("events",))
    return System(structure, names, data.house, data.modes)


def _warn_of_dead_ends(network: Network) -> None:
    """A misspelt node is a node of its own, and silently takes its link out of the network."""
    links = Counter(node for link in network.links for node in link.ends)
    if ends := [node for node, count in links.items() if count == 1 and node not in (network.source, network.sink)]:
        warn(f"these nodes have only one link, so no path leads through them: {listing(ends)}", ("links",))


def _restated(event: Event | None, row: Cells) -> Event:
    cells = row._filled()
    return Event._parse(cells) if event is None else event._restated(cells)


def _require_suited(name: str, event: Event, timing: Timing) -> None:
    if event.test_cost is not None and timing.horizon is None:
        raise InputError("needs a horizon, over which the tests are counted", ("test_cost",))
    timing.require_suited(name, event)


def _cost_of_tests(event: Event, timing: Timing) -> float:
    if event.test_cost is None or event.test_interval is None or timing.horizon is None:
        return 0.0
    return event.test_cost * timing.horizon / event.test_interval


def _groups(data: SystemData, system: System, timing: Timing, variants: list[Event]) -> list[Group]:
    """The groups of options. The descriptions that these make are added to `variants`."""
    require_known(data.options, "options", "event", system.events)
    index_of = {name: index for index, name in enumerate(system.events)}
    group_of: dict[str, str] = {}
    changes: dict[str, dict[str, dict[int, int]]] = {}  # by group, option and event: the variant
    prices: dict[tuple[str, str], list[float]] = {}
    for index, row in enumerate(data.options):
        event = index_of[row.event]
        with _at(("options", index)):
            if row.option == KEEP:
                raise InputError(f"{KEEP!r} is reserved for the option that changes nothing", ("option",))
            if (group := group_of.setdefault(row.event, row.group_name)) != row.group_name:
                raise InputError(f"{shorten(row.event)!r} is in the group {shorten(group)!r} already", ("group",))
            changed = changes.setdefault(group, {KEEP: {}}).setdefault(row.option, {})
            if event in changed:
                raise InputError(f"{shorten(row.option)!r} appears twice for {shorten(row.event)!r}", ("option",))
            changed[event] = len(variants)
            variants.append(_restated(variants[event], row))
            _require_suited(row.event, variants[-1], timing)
        prices.setdefault((group, row.option), []).append(row.cost)

    groups = []
    for name, options in changes.items():
        events = sorted({event for changed in options.values() for event in changed})
        table = [[changed.get(event, event) for event in events] for changed in options.values()]
        cost = [
            math.fsum([*prices.get((name, option), ()), *(_cost_of_tests(variants[item], timing) for item in taken)])
            for option, taken in zip(options, table, strict=True)
        ]
        groups.append(Group(name, list(options), np.array(events), np.array(table), np.array(cost)))
    return groups


def _require_tests(data: SystemData, system: System, variants: list[Event]) -> None:
    """Refuse the date or the cost of a test for an event that no plan tests."""
    tested = {name for name, event in zip(system.events, variants, strict=False) if event.test_interval}
    tested |= {row.event for row in data.options if row.test_interval}
    rows: list[tuple[Place, str, Cells]] = [(("events", at), row.name, row) for at, row in enumerate(data.events)]
    rows += [(("options", at), row.event, row) for at, row in enumerate(data.options)]
    for place, name, row in rows:
        for cell in ("first_test", "test_cost"):
            if getattr(row, cell) is not None and name not in tested:
                raise InputError(f"needs a test_interval for {shorten(name)!r}", (*place, cell))


def _require_like_states(data: SystemData, variants: list[Event]) -> None:
    counts = [len(event.lifetimes) for event in variants if event.lifetimes]
    if not counts and data.critical_state != 1:
        raise InputError("is for events with lifetimes, and none has any", ("critical_state",))
    for table, rows in (("events", data.events), ("options", data.options)):
        for index, row in enumerate(rows):
            if row.lifetimes and len(row.lifetimes) != counts[0]:
                reason = f"needs a distribution for each of the {counts[0]} states (got {len(row.lifetimes)})"
                raise InputError(reason, (table, index, "lifetimes"))


def _limits(data: SystemData, system: System) -> list[Limit]:
    limits = [] if data.target is None else [Limit("probability", system._shares, data.target)]
    for mode, root in zip(system.modes, system._root_of_mode, strict=True):
        if mode.target is not None:
            only_its_root = np.eye(1, len(system._shares), root)[0]
            limits.append(Limit(f"probability in mode {mode.name}", only_its_root, mode.target))
    return limits


def _types(data: SystemData, system: System) -> Mapping[str, str] | None:
    """Each event's type, if all have one."""
    for index, row in enumerate(data.events):
        if row.type == "works":
            raise InputError("'works' is reserved for the signature's last column", ("events", index, "type"))
    types = {row.name: row.type for row in data.events if row.type is not None}
    return types if len(types) == len(system.events) else None
