"""Branch and bound on modes and forbidden sets (Igelmund and Radermacher, Networks 13, 1983), under a confidence.

A forbidden set is a set of activities that together need more of a resource than there is. In every plan, hand-overs
lead from one of its members to another, so each such pair is a branch, with a finish-to-start link. A node has some
modes for each activity and some of these links. More links only delay, so in each scenario, and at planned durations,

    a plan's length >= max(its node's length with the most suitable modes, first start + work / limit + least tail).

The planned lengths bound the node's objective. The sampled ones go to the test of `sampled_bound`. Their networks
differ as a plan's do: at the planned dates a user's links hold too, and work under way hands over when its time is up,
even if a link holds its finish back.
"""

import functools
import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from optmaint.core.errors import InputError
from optmaint.core.run import Run, TimeIsUp, keep_time
from optmaint.core.tolerances import OVERSHOOT, ROUNDING
from optmaint.evaluators.networks import Early, Link, Network, Times
from optmaint.evaluators.schedule_risk import last_activities
from optmaint.models.project.aim import Aim
from optmaint.models.project.arrays import Modes, ProjectArrays
from optmaint.models.project.hand_overs import find_hand_overs, linked_project
from optmaint.models.project.methods.sampled_bound import SampledBound, Tally
from optmaint.models.project.resources import ModeLimit
from optmaint.models.project.scenarios import Scenarios
from optmaint.models.project.timetable import Timetable
from optmaint.solvers.algorithms.branch_and_bound import BranchAndBound

MOST_ACTIVITIES = 500
"""With more, a node takes seconds, and the tree is far too large to gain anything."""
_SCANNED = 200
"""The scenarios that are searched for a forbidden set, once none overlaps at the planned durations."""


class UserRules(NamedTuple):
    """What a user's own constraints ask of a plan."""

    admits: Callable[[Timetable], bool] = lambda _: True
    """Whether it meets them all."""
    with_holds: Callable[[Timetable], Timetable] = lambda timetable: timetable
    """The plan with those starts held back that the constraints name."""
    limits: Sequence[ModeLimit] = ()
    """Those that speak of modes alone."""
    links: Sequence[Link] = ()
    """Those that are links. They hold at the planned dates only."""


class _Node(NamedTuple):
    allowed: tuple[Sequence[int], ...]
    links: tuple[Link, ...] = ()
    banned: frozenset[Link] = frozenset()
    """Pairs that hand-overs do not join in this node's plans. Those that do are in a sibling."""

    @property
    def modes(self) -> Modes | None:
        """None while there is a choice."""
        return tuple(modes[0] for modes in self.allowed) if all(len(modes) == 1 for modes in self.allowed) else None


class ForbiddenSetSearch:
    """Raises the bound, and offers it any better plan that is confirmed on the way."""

    def __init__(self, arrays: ProjectArrays, bound: SampledBound[Timetable], rules: UserRules, run: Run) -> None:
        assert arrays.resources is not None
        self._arrays = arrays
        self._resources = resources = arrays.resources
        self._bound = bound
        self._run = run
        self._rules = rules
        self._aim = replace(Aim.of(arrays), deadlines={})
        self._tree: BranchAndBound[_Node, Timetable] = BranchAndBound(bound.best, run)
        self._floor = bound.best.bound
        self._limits = list(rules.limits)
        for r in (r for r, renewable in enumerate(resources.renewable) if not renewable):
            amounts = [[uses.get(r, 0.0) for uses in modes] for modes in resources.consumes]
            self._limits.append(ModeLimit(amounts, resources.most(r)))
        # The check forgives rounding once, and each activity that takes its hand-overs does again.
        self._capacity = np.array(resources.limits) * (1 + ROUNDING * (len(arrays.ids) + 1))
        self._is_waiting = np.array([i not in arrays.started for i in range(len(arrays.ids))])
        spans = Timetable(arrays, arrays.cheapest, [None] * len(arrays.ids)).spans
        self._under_way = {i: span.end for i, span in spans.items() if i in arrays.started}
        self._tried: dict[Hashable, Tally] = {}

    def search(self) -> None:
        """Until the gap closes, no node is left, or the time is up."""
        excess = self._resources.excess
        usable = tuple([mode for mode in modes if not excess(i, mode)] for i, modes in enumerate(self._arrays.allowed))
        try:
            self._open(_Node(usable), self._floor)
            for node, value in self._tree:
                self._expand(node, value)
        except TimeIsUp:
            return

    def _open(self, node: _Node, floor: float) -> None:
        """Add a node to the tree, with its bound at the planned durations, unless it plainly has no plan."""
        keep_time(self._run)
        arrays, modes = self._arrays, node.modes
        if any(math.fsum(_least(limit.amounts, node)) > limit.most for limit in self._limits):
            return
        try:
            network = arrays.with_hand_overs(node.links).network
        except InputError:  # the links close a cycle, and no such plan passes its checks
            return
        value = cost = math.fsum(_least(arrays.costs, node))
        if arrays.by_length or arrays.has_daily_costs:
            network = self._as_planned(node, network)
            shortest = _least(arrays.durations, node)
            longest = [max(arrays.durations[i][mode] for mode in modes) for i, modes in enumerate(node.allowed)]
            dates = _by_activity(network.forward(shortest.__getitem__, longest.__getitem__))
            scopes = range(len(arrays.scopes))
            lengths = [float(self._length(network, modes, dates, shortest.__getitem__, s)) for s in scopes]
            time_cost = math.fsum(scope.daily_cost * days for scope, days in zip(arrays.scopes, lengths, strict=True))
            value = lengths[0] if arrays.by_length else cost + time_cost
            cost += time_cost * (1 - ROUNDING)
        elif modes and cost < self._floor * (1 - OVERSHOOT):  # it is already proven that no plan costs so little
            return
        if self._aim.affords(cost):
            self._tree.add(node, max(value, floor))

    def _as_planned(self, node: _Node, sampled: Network) -> Network:
        """The network that a node's planned dates keep, from the one that its samples do."""
        if not self._under_way and not self._rules.links:
            return sampled
        links, starts = list(self._arrays.network.links), dict(sampled.earliest_start)
        for link in node.links:
            if link.before in self._under_way:
                starts[link.after] = max(starts.get(link.after, 0.0), self._under_way[link.before])
            else:
                links.append(link)
        try:
            return Network(sampled.names, [*links, *self._rules.links], starts, sampled.earliest_finish)
        except InputError:  # a cycle through a user's link with a lead rules out no plan
            return Network(sampled.names, links, starts, sampled.earliest_finish)

    def _expand(self, node: _Node, value: float) -> None:
        network = self._arrays.with_hand_overs(node.links).network
        lengths = functools.partial(self._sampled_lengths, node, network)
        tally = self._bound.test(lengths, only_to_rule_out=True)
        if tally.verdict == "late":
            return
        if tally.verdict == "too close":
            self._leave(value, tally)
        elif (modes := node.modes) is None:
            self._branch_on_modes(node, value)
        elif (pairs := self._pairs_to_branch_on(node, network, modes, value)) is not None:
            # The most promising pair is opened last, so that it is searched first.
            for k, link in reversed(list(enumerate(pairs))):
                self._open(_Node(node.allowed, (*node.links, link), node.banned | set(pairs[:k])), value)
        elif not self._tree.prunes(value) and (tally := self._bound.test(lengths)).verdict != "late":
            self._leave(value, None if tally.verdict == "on time" else tally)

    def _leave(self, value: float, tally: Tally | None) -> None:
        self._bound.leave(value, tally)
        self._tree.give_up(value)

    def _branch_on_modes(self, node: _Node, value: float) -> None:
        """On the activity whose modes differ most in what the objective counts."""
        figures = self._arrays.durations if self._arrays.by_length else self._arrays.costs
        choices = {i: [figures[i][mode] for mode in modes] for i, modes in enumerate(node.allowed) if len(modes) > 1}
        i = max(choices, key=lambda i: max(choices[i]) - min(choices[i]))
        for mode in sorted(node.allowed[i], key=figures[i].__getitem__, reverse=True):
            self._open(node._replace(allowed=(*node.allowed[:i], [mode], *node.allowed[i + 1 :])), value)

    def _pairs_to_branch_on(self, node: _Node, network: Network, modes: Modes, value: float) -> list[Link] | None:
        """Those of the tightest forbidden set, best first. None if there is none, or the node's own plan settles it."""
        duration = self._arrays.durations_of(modes).__getitem__
        planned = self._as_planned(node, network)
        start, finish = (ends[0] for ends in _stacked(_by_activity(planned.forward(duration))))
        finish[list(self._under_way)] = list(self._under_way.values())
        uses = self._uses(modes)
        sets = set(self._forbidden_sets(uses, start, finish))
        if not sets:
            self._try(self._rules.with_holds(Timetable(self._arrays, modes, start.tolist())), value)
            if self._tree.prunes(value):
                return None
            starts, finishes = _stacked(self._bound.scenarios.best_dates(network, node.allowed))
            scanned = (set(self._forbidden_sets(uses, *ends)) for ends in zip(starts, finishes, strict=True))
            sets = next(filter(None, scanned), sets)

        ends = {s: self._arrays.deadlines.get(s, finish.max()) for s in range(len(self._arrays.scopes))}
        due = Aim(ends).due_dates(self._arrays, [], daily_costs=False)
        latest_start = {i: min(start, end - duration(i)) for i, start, end in planned.backward(duration, due)}

        def slack(link: Link) -> float:
            return float(latest_start[link.after] - finish[link.before])

        def pairs_of(members: tuple[int, ...]) -> list[Link]:
            """Work under way has its resources, and waits for none."""
            pairs = itertools.starmap(Link, itertools.permutations(members, 2))
            possible = (link for link in pairs if self._is_waiting[link.after] and link not in node.banned)
            return sorted(possible, key=slack, reverse=True)

        options = map(pairs_of, sorted(sets))
        return min(options, key=lambda pairs: (slack(pairs[0]) if pairs else -math.inf, len(pairs)), default=None)

    def _forbidden_sets(self, uses: np.ndarray, start: np.ndarray, finish: np.ndarray) -> Iterator[tuple[int, ...]]:
        """For each start at which a limit is passed, the fewest of the running activities that pass it."""
        start = np.where(self._is_waiting, start, self._arrays.now)
        is_running = (start <= start[:, None]) & (start[:, None] < finish * (1 - ROUNDING))  # (starts, activities)
        for at, r in np.argwhere(is_running @ uses > self._capacity):
            amounts = is_running[at] * uses[:, r]
            largest = np.argsort(-amounts, kind="stable")
            count = np.searchsorted(amounts[largest].cumsum(), self._capacity[r], side="right") + 1
            yield tuple(sorted(largest[:count].tolist()))

    def _try(self, timetable: Timetable, floor: float) -> None:
        """Test a plan with the hand-overs that its starts give, which may be more than its node's links."""
        bound, modes = self._bound, timetable.modes
        value = timetable.value(self._aim)
        if value is None or (linked := linked_project(timetable, find_hand_overs(timetable))) is None:
            return
        key = modes, frozenset(linked.hand_overs), frozenset(linked.holds.items())
        if key not in self._tried:
            self._tried[key] = bound.test(lambda block: block.best_case(linked.network, [[mode] for mode in modes]))
        tally = self._tried[key]
        if tally.verdict == "late" or not self._rules.admits(timetable):
            return
        if bound.confirms(linked, modes, tally):
            bound.best.offer(timetable, value)
        else:
            self._leave(floor, tally)

    def _sampled_lengths(self, node: _Node, network: Network, block: Scenarios) -> np.ndarray:
        dates, modes = block.best_dates(network, node.allowed), node.modes

        def drawn(i: int) -> np.ndarray:
            return block.draws(i, node.allowed[i][0])

        return np.array([self._length(network, modes, dates, drawn, s) for s in self._arrays.deadlines])

    def _length(
        self,
        network: Network,
        modes: Modes | None,
        dates: Mapping[int, Early],
        duration: Callable[[int], Times],
        s: int,
    ) -> Times:
        """What no plan of a node beats for a scope: the last finish, and with fixed modes each resource's work."""
        keep_time(self._run)
        last = last_activities(network, self._arrays.scopes[s].members)
        length = functools.reduce(np.maximum, (dates[i].finish for i in last))
        if modes is None:
            return length
        # Counted back from an end at 0, an activity's latest finish is minus its tail.
        latest = {i: finish for i, _, finish in network.backward(duration, dict.fromkeys(last, 0.0))}
        for shares in self._shares(modes):
            users = [i for i in shares if i in latest and np.isfinite(latest[i]).all()]
            if len(users) > 1:
                head = functools.reduce(np.minimum, (dates[i].start for i in users))
                tail = -functools.reduce(np.maximum, (latest[i] for i in users))
                length = np.maximum(length, head + sum(shares[i] * duration(i) for i in users) + tail)
        return length

    def _shares(self, modes: Modes) -> Iterator[dict[int, float]]:
        """Weights of activities that have not started, such that those that run at once never weigh more than 1."""
        uses = self._uses(modes) * self._is_waiting[:, None]
        for r in np.flatnonzero(uses.sum(axis=0) > self._capacity):
            shares = {i: uses[i, r] / self._capacity[r] for i in np.flatnonzero(uses[:, r]).tolist()}
            alone = {i: 1.0 for i, share in shares.items() if share > 0.5}
            yield from (alone, shares) if len(alone) < len(shares) else (alone,)

    def _uses(self, modes: Modes) -> np.ndarray:
        """What each activity holds after the status date; shape (activities, resources)."""
        uses = np.zeros((len(modes), len(self._capacity)))
        for i in [*np.flatnonzero(self._is_waiting).tolist(), *self._under_way]:
            for r, amount in self._resources.occupies[i][modes[i]].items():
                uses[i, r] = amount
        return uses


def _least(figures: Sequence[Sequence[float]], node: _Node) -> list[float]:
    """For each activity, the least figure among the node's modes."""
    return [min(figures[i][mode] for mode in modes) for i, modes in enumerate(node.allowed)]


def _by_activity(dates: Iterable[Early]) -> dict[int, Early]:
    return {early.activity: early for early in dates}


def _stacked(dates: Mapping[int, Early]) -> tuple[np.ndarray, np.ndarray]:
    """Starts and finishes in the first scenarios, or at the planned durations; shape (scenarios, activities)."""
    ends = [np.broadcast_arrays(dates[i].start, np.atleast_1d(dates[i].finish)) for i in range(len(dates))]
    starts, finishes = (np.column_stack([own[:_SCANNED] for own in which]) for which in zip(*ends, strict=True))
    return starts, finishes
