"""Logic-based Benders decomposition (Hooker and Ottosson, Math. Programming 96, 2003) for deadlines with a confidence.

The master is a relaxation from `path_bound`. Its best plan is sampled. If that is late too often, it is widened to a
box, a set of modes for each activity, in which all plans are, and a no-good cut asks for some mode outside the box.
Every plan is then in the master, ruled out by `sampled_bound`, or left in doubt, so

    the best plan's objective >= min(the master's bound, the least objective left in doubt).
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from optmaint.core.pyomo_types import Model
from optmaint.core.result import relative_gap
from optmaint.core.run import Run, TimeIsUp, keep_time
from optmaint.models.project.aim import Aim, Found
from optmaint.models.project.arrays import Modes, ProjectArrays
from optmaint.models.project.methods.local_search import Move
from optmaint.models.project.methods.sampled_bound import SampledBound, Tally
from optmaint.models.project.scenarios import Scenarios

_LOOSEST_GAP = 1e-3
_GAP_SHARE = 0.1
"""The master is solved to this share of the gap that is left, and at least to the loosest gap."""

Box = Sequence[Sequence[int]]
"""For each activity, some of its modes."""


class Held(NamedTuple):
    """A plan: the project with the starts that it holds back, and the modes."""

    arrays: ProjectArrays
    modes: Modes


class Master(NamedTuple):
    """A model that lets in every plan with the confidence, until it is cut."""

    model: Model
    cuts: Model
    """The list of constraints that takes the cuts."""
    solve: Callable[[Run], Found]
    holds: Callable[[Modes, Run], ProjectArrays | None]
    """The project with the holds that the last solution needs; None if no real dates meet a user's constraints."""


def tighten_by_cuts(bound: SampledBound[Held], arrays: ProjectArrays, master: Master, run: Run) -> None:
    """Sample the master's best plan and cut it off, until it has none that beats the best confirmed one."""
    best = bound.best
    floor = best.bound  # of the plans that the master still has
    while not best.settles(floor) and not run.expired:
        gap_left = 1.0 if best.plan is None else relative_gap(best.value, floor)
        found = master.solve(run.part(gap=max(min(_GAP_SHARE * gap_left, _LOOSEST_GAP), run.gap / 2)))
        floor = np.inf if found.infeasible else max(floor, found.bound or 0.0)
        best.tighten(min(floor, bound.ceiling, best.value))
        if found.modes is None or best.settles(floor) or run.expired:
            return
        try:
            box = _examine(bound, arrays, master, found.modes, floor, run)
        except TimeIsUp:
            return
        if box is None:
            continue
        outside = [
            master.model.choose[name, mode + 1]
            for name, modes, inside in zip(arrays.ids, arrays.allowed, box, strict=True)
            for mode in modes
            if mode not in inside
        ]
        if outside:
            master.cuts.add(sum(outside) >= 1)
        else:
            floor = np.inf
            best.tighten(min(bound.ceiling, best.value))


def _examine(
    bound: SampledBound[Held], arrays: ProjectArrays, master: Master, modes: Modes, floor: float, run: Run
) -> Box | None:
    """Rule a plan out or leave it in doubt, and return a box around it to cut off. None if it is the new best plan."""
    alone = [[mode] for mode in modes]
    if not Aim.of(arrays).affords(arrays.planned_cost(modes)) or not bound.best.is_beaten_by(arrays.objective(modes)):
        return alone
    tally = _test(bound, arrays, alone)
    if tally.verdict == "late":
        box = _widened(bound.scenarios, arrays, modes, bound.late_count(bound.scenarios.size), run)
        return box if _test(bound, arrays, box, only_to_rule_out=True).verdict == "late" else alone

    held = master.holds(modes, run) if tally.verdict == "on time" else arrays
    if held is not None:
        is_confirmed = bound.confirms(held, modes, tally if held is arrays else _test(bound, held, alone))
        if is_confirmed and bound.best.offer(Held(held, modes), held.objective(modes)):
            return None
    if held is not arrays:  # other holds might do better
        bound.leave(max(floor, arrays.objective(modes)))
        return alone
    # Plans that are no more often on time would fare no better. The master's bound covers them all.
    bound.leave(floor, tally)
    return _widened(bound.scenarios, arrays, modes, bound.scenarios.size, run)


def _test(bound: SampledBound[Held], arrays: ProjectArrays, box: Box, *, only_to_rule_out: bool = False) -> Tally:
    lengths = functools.partial(Scenarios.best_case, network=arrays.network, allowed=box)
    return bound.test(lengths, only_to_rule_out=only_to_rule_out)


def _widened(scenarios: Scenarios, arrays: ProjectArrays, modes: Modes, late_count: int, run: Run) -> Box:
    """Add modes to a plan while the box stays late in `late_count` scenarios, or in all in which the plan is.

    The cheapest come first, so that the ways out of the box are dear. A group that does not fit is halved.
    """
    box = [[mode] for mode in modes]
    is_late = scenarios.best_case(arrays.network, box) > scenarios.limits[:, None]
    d = int(is_late.sum(axis=1).argmax())
    late = np.flatnonzero(is_late[d])  # a box is late only where each of its plans is
    needed = min(late_count, len(late))
    shortest = [scenarios.draws(i, mode)[late] for i, mode in enumerate(modes)]
    longest = list(shortest)

    def add(moves: list[Move]) -> None:
        nonlocal shortest, longest
        low, high = list(shortest), list(longest)
        for i, mode in moves:
            keep_time(run)
            draws = scenarios.draws(i, mode)[late]
            low[i], high[i] = np.minimum(low[i], draws), np.maximum(high[i], draws)
        dates = {early.activity: early for early in arrays.network.forward(low.__getitem__, high.__getitem__)}
        if np.count_nonzero(scenarios.lengths(dates)[d] > scenarios.limits[d]) >= needed:
            shortest, longest = low, high
            for i, mode in moves:
                box[i].append(mode)
        elif len(moves) > 1:
            add(moves[: len(moves) // 2])
            add(moves[len(moves) // 2 :])

    others = [Move(i, mode) for i, options in enumerate(arrays.allowed) for mode in options if mode != modes[i]]
    costs = arrays.costs
    add(sorted(others, key=lambda move: costs[move.activity][move.mode] - costs[move.activity][modes[move.activity]]))
    return box
