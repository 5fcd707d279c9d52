"""The gates, events and phases that a set of Open-PSA files defines."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from optmaint.core.documents import Attachment
from optmaint.core.errors import InputError, listing, shorten, unknown
from optmaint.evaluators.systems.events import Event
from optmaint.evaluators.systems.logic import NamedGate, inner_name
from optmaint.evaluators.systems.open_psa.elements import Element, parse
from optmaint.evaluators.systems.open_psa.expressions import as_event, combine, read_number, read_term
from optmaint.evaluators.systems.open_psa.formulas import Term
from optmaint.evaluators.systems.rows import GateType, Mode

_EVENT_KINDS = ("gate", "basic-event", "house-event")
_DEFINITIONS = {f"define-{kind}": kind for kind in (*_EVENT_KINDS, "parameter")}
_TIME_UNITS = {"hours": "hours", "hours-1": "hours", "years": "years", "years-1": "years", "fit": "FIT"}
_PHASES_SUM = 1e-4
"""By this much the time fractions of an alignment, which are written rounded, may miss 1."""


@dataclass
class OpenPsaModel:
    """What the files define. A private name is given by its whole path, such as ``tree.component.name``.

    Attributes:
        events: The basic events; None for one whose probability the files leave open.
        undescribed: For each of those, the error to raise if nothing else describes it.
        alignments: The phases of each alignment.
    """

    gates: list[NamedGate] = field(default_factory=list)
    events: dict[str, Event | None] = field(default_factory=dict)
    undescribed: dict[str, InputError] = field(default_factory=dict)
    house: dict[str, int] = field(default_factory=dict)
    alignments: dict[str, list[Mode]] = field(default_factory=dict)

    def modes(self) -> list[Mode] | None:
        """The phases of the only alignment; None if there is none."""
        if len(self.alignments) > 1:
            raise InputError(
                f"is required, since the file has several alignments: {listing(self.alignments)}", ("modes",)
            )
        return next(iter(self.alignments.values()), None)


def read_model(files: Iterable[Attachment]) -> OpenPsaModel:
    """Read files that together define one model."""
    reader = _Reader()
    root = None
    for file in files:
        root = parse(file.text, file.path)
        if root.tag not in ("opsa-mef", "open-psa"):
            raise root.error(f"is not an Open-PSA file: its root is <{shorten(root.tag)}>, and not <opsa-mef>")
        reader.collect(root, (), is_private=False)
    try:
        model = reader.read()
    except RecursionError:
        raise InputError("its parameters refer to each other too deeply", source=root and root.source) from None
    if not model.gates:
        raise InputError("defines no gate", source=root and root.source)
    return model


class _Definition(NamedTuple):
    """A named thing of the file. `scope` is the path of the fault tree and components around it."""

    kind: str
    name: str
    scope: tuple[str, ...]
    element: Element


class _Reader:
    """Collects the definitions of all files first, since a name may be used before it is defined."""

    def __init__(self) -> None:
        self._model = OpenPsaModel()
        self._definitions: list[_Definition] = []
        self._known: dict[tuple[str, str], _Definition] = {}  # by kind, and by public name and whole path
        self._parameters: dict[str, Term | None] = {}  # None while one is being worked out
        self._in_place_of: dict[str, str] = {}  # for a member of a common-cause group, the gate of all its causes
        self._time_unit: str | None = None

    def collect(self, container: Element, scope: tuple[str, ...], *, is_private: bool) -> None:
        """Note the definitions in a container."""
        for element in container.children:
            role = element.attributes.get("role", "private" if is_private else "public")
            if role not in ("private", "public"):
                raise element.error(unknown("role", role, ("private", "public")))
            is_hidden = role == "private"
            if element.tag in _DEFINITIONS:
                self._define(_DEFINITIONS[element.tag], element, scope, is_hidden)
            elif element.tag in ("define-fault-tree", "define-component"):
                self.collect(element, (*scope, element.get("name")), is_private=is_hidden)
            elif element.tag == "model-data":
                self.collect(element, scope, is_private=False)
            elif element.tag == "define-alignment":
                self._define("alignment", element, scope, is_private=False)
            elif element.tag == "define-CCF-group":
                self._define("group", element, scope, is_hidden)
                for member in _part(element, "members").arguments(owner=element.get("name")):
                    self._define_member(member, scope, is_hidden)
            else:
                raise element.unsupported()

    def read(self) -> OpenPsaModel:
        """The model of all that was collected."""
        model = self._model
        for definition in self._definitions:
            if definition.kind == "group":
                self._read_group(definition)
        for definition in self._definitions:
            kind, name, _, element = definition
            if kind == "gate":
                formula = element.arguments(1, owner=name)[0]
                model.gates.append(self._gate(formula, definition)._replace(name=name))
            elif kind == "basic-event" and name not in self._in_place_of:
                self._read_event(definition)
            elif kind == "house-event":
                model.house[name] = _constant(element, name) if element.children else 0
            elif kind == "alignment":
                model.alignments[name] = self._phases(definition)
        return model

    def _define(self, kind: str, element: Element, scope: tuple[str, ...], is_private: bool) -> None:
        given = element.get("name")
        path = ".".join((*scope, given))
        definition = _Definition(kind, path if is_private else given, scope, element)
        # The event of a common cause is named after its group, so groups and events must not share a name.
        rivals = (*_EVENT_KINDS, "group") if kind in (*_EVENT_KINDS, "group") else (kind,)
        for key in {definition.name, path}:
            for rival in rivals:
                earlier = self._known.get((rival, key))
                if earlier is not None and earlier.name == definition.name:
                    where = f"line {earlier.element.line} of {earlier.element.source}"
                    raise element.error(f"{shorten(given)!r} is defined twice, first at {where}")
        self._known[kind, definition.name] = definition
        self._known.setdefault((kind, path), definition)
        self._definitions.append(definition)

    def _define_member(self, member: Element, scope: tuple[str, ...], is_private: bool) -> None:
        if member.tag != "basic-event":
            raise member.unsupported()
        self._define("basic-event", member, scope, is_private)

    def _find(self, kinds: Iterable[str], reference: Element, scope: tuple[str, ...]) -> _Definition | None:
        """What a name means in a scope: that scope's own, else a public name or a whole path, else an outer scope's."""
        name = reference.get("name")
        for depth in (len(scope), 0, *range(len(scope) - 1, 0, -1)):
            path = ".".join((*scope[:depth], name))
            for kind in kinds:
                if (kind, path) in self._known:
                    return self._known[kind, path]
        return None

    def _undefined(self, what: str, kinds: Iterable[str], reference: Element, owner: str) -> InputError:
        names = [item.name for item in self._definitions if item.kind in kinds]
        return reference.error(f"{shorten(owner)!r} has the {unknown(what, reference.get('name'), names)}")

    def _input(self, formula: Element, owner: _Definition) -> str:
        """The name of the event that a formula refers to, or of a new gate for the formula."""
        if formula.tag != "event" and formula.tag not in _EVENT_KINDS:
            return self._add(self._gate(formula, owner))
        kind = formula.attributes.get("type", formula.tag)
        if kind not in ("event", *_EVENT_KINDS):
            raise formula.error(unknown("type of event", kind, _EVENT_KINDS))
        kinds = _EVENT_KINDS if kind == "event" else (kind,)
        if found := self._find(kinds, formula, owner.scope):
            return self._in_place_of.get(found.name, found.name)
        name = formula.get("name")
        if "basic-event" not in kinds or self._find((*_EVENT_KINDS, "group"), formula, owner.scope):
            raise self._undefined(kind.replace("-", " "), kinds, formula, owner.name)
        if name not in self._model.events:  # a table of events may yet describe it
            self._model.events[name] = None
            self._model.undescribed[name] = formula.error(f"{shorten(owner.name)!r} has the undefined input {name!r}")
        return name

    def _gate(self, formula: Element, owner: _Definition) -> NamedGate:
        """The gate of a formula, as yet with no name."""
        tag = formula.tag
        if tag == "event" or tag in _EVENT_KINDS:
            return NamedGate("", "or", [self._input(formula, owner)])
        if tag == "constant":
            return NamedGate("", "and" if formula.truth() else "or", [])
        counts = {"not": (1,), "iff": (2,), "imply": (2,)}.get(tag, ())
        if tag not in ("and", "or", "xor", "not", "nand", "nor", "iff", "imply", "atleast", "cardinality"):
            raise formula.unsupported(owner.name)
        inputs = [self._input(child, owner) for child in formula.arguments(*counts, owner=owner.name)]
        negations: dict[str, GateType] = {"nand": "and", "nor": "or", "iff": "xor"}
        if tag in negations:
            return NamedGate("", "not", [self._add(NamedGate("", negations[tag], inputs))])
        if tag == "imply":
            return NamedGate("", "or", [self._add(NamedGate("", "not", inputs[:1])), inputs[1]])
        if tag == "atleast":
            return NamedGate("", "atleast", inputs, _count(formula, "min", 1, owner.name))
        if tag == "cardinality":
            least = _count(formula, "min", 0, owner.name)
            enough = self._add(NamedGate("", "atleast", inputs, least))
            too_many = self._add(NamedGate("", "atleast", inputs, _count(formula, "max", least, owner.name) + 1))
            return NamedGate("", "and", [enough, self._add(NamedGate("", "not", [too_many]))])
        return NamedGate("", tag, inputs)  # type: ignore[arg-type]

    def _add(self, gate: NamedGate) -> str:
        name = inner_name(len(self._model.gates))
        self._model.gates.append(gate._replace(name=name))
        return name

    def _term(self, holder: Element, owner: _Definition) -> Term:
        """The one expression inside an element."""
        expression = holder.arguments(1, owner=owner.name)[0]
        self._note_units(holder)
        return read_term(expression, owner.name, lambda reference: self._parameter(reference, owner))

    def _note_units(self, element: Element) -> None:
        """Refuse hours beside years, since no unit is converted."""
        unit = _TIME_UNITS.get(element.attributes.get("unit", ""))
        if unit is not None and self._time_unit not in (None, unit):
            raise element.error(f"the file gives times or rates in both {self._time_unit} and {unit}; use one unit")
        self._time_unit = unit or self._time_unit
        for child in element.children:
            self._note_units(child)

    def _parameter(self, reference: Element, owner: _Definition) -> Term:
        found = self._find(["parameter"], reference, owner.scope)
        if found is None:
            raise self._undefined("parameter", ["parameter"], reference, owner.name)
        if found.name not in self._parameters:
            self._parameters[found.name] = None
            self._parameters[found.name] = self._term(found.element, found)
        if (value := self._parameters[found.name]) is None:
            raise reference.error(f"the parameter {shorten(found.name)!r} is defined in terms of itself")
        return value

    def _describe(self, name: str, term: Term, element: Element) -> None:
        try:
            self._model.events[name] = as_event(term, name)
        except InputError as error:
            raise element.error(error.reason) from None

    def _read_event(self, definition: _Definition) -> None:
        _, name, _, element = definition
        if element.children:
            self._describe(name, self._term(element, definition), element)
        else:
            self._model.events[name] = None
            self._model.undescribed[name] = element.error(f"the basic event {shorten(name)!r} has no probability")

    def _read_group(self, group: _Definition) -> None:
        """A beta-factor group of probability q: (1 - beta) q for each member, and beta q for all at once."""
        _, name, scope, element = group
        if (model := element.get("model")) != "beta-factor":
            raise element.error(
                f"the group {shorten(name)!r} has the model {shorten(model)!r}; only beta-factor is read"
            )
        for child in element.children:
            if child.tag not in ("members", "distribution", "factor", "factors"):
                raise child.unsupported(name)
        has_list = any(child.tag == "factors" for child in element.children)
        beta = self._term(_part(_part(element, "factors") if has_list else element, "factor"), group)
        if not isinstance(beta, float) or not 0 <= beta <= 1:
            raise element.error(f"the factor of the group {shorten(name)!r} must be a number from 0 to 1")
        total = self._term(_part(element, "distribution"), group)
        self._describe(name, total, element)  # which checks the probability before it is shared out
        self._describe(name, combine("mul", [beta, total]), element)
        for reference in _part(element, "members").children:
            member = self._find(["basic-event"], reference, scope)
            assert member is not None
            self._describe(member.name, combine("mul", [1 - beta, total]), element)
            self._in_place_of[member.name] = self._add(NamedGate("", "or", [member.name, name]))

    def _phases(self, alignment: _Definition) -> list[Mode]:
        modes: dict[str, Mode] = {}
        for phase in alignment.element.arguments(owner=alignment.name):
            if phase.tag != "define-phase":
                raise phase.unsupported(alignment.name)
            name = phase.get("name")
            house: dict[str, int] = {}
            for setting in phase.children:
                if setting.tag != "set-house-event":
                    raise setting.unsupported(name)
                if (found := self._find(["house-event"], setting, ())) is None:
                    raise self._undefined("house event", ["house-event"], setting, name)
                value = _constant(setting, name)
                if house.setdefault(found.name, value) != value:
                    raise setting.error(f"{shorten(name)!r} sets {shorten(found.name)!r} both true and false")
            if not 0 <= (share := read_number(phase, "time-fraction")) <= 1:
                raise phase.error(f"the time-fraction of {shorten(name)!r} must be from 0 to 1")
            if name in modes:
                raise phase.error(f"the phase {shorten(name)!r} is defined twice")
            modes[name] = Mode(name=name, duration=share, house=house)
        if abs((total := math.fsum(mode.duration for mode in modes.values())) - 1) > _PHASES_SUM:
            raise alignment.element.error(
                f"the time fractions of {shorten(alignment.name)!r} add up to {total:g}, not 1"
            )
        return list(modes.values())


def _part(element: Element, tag: str) -> Element:
    """The only child with this tag."""
    found = [child for child in element.children if child.tag == tag]
    if len(found) != 1:
        raise element.error(f"<{element.tag}> {element.attributes.get('name', '')} needs one <{tag}>, not {len(found)}")
    return found[0]


def _constant(holder: Element, owner: str) -> int:
    """The truth value inside an element, as 0 or 1."""
    value = holder.arguments(1, owner=owner)[0]
    if value.tag not in ("constant", "bool"):
        raise value.unsupported(owner)
    return int(value.truth())


def _count(formula: Element, attribute: str, least: int, owner: str) -> int:
    """An attribute that counts some of a formula's arguments."""
    count, most = read_number(formula, attribute), len(formula.children)
    if not count.is_integer() or not least <= count <= most:
        raise formula.error(f"{attribute} in {shorten(owner)!r} must be a whole number from {least} to {most}")
    return int(count)
