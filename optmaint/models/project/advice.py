"""Which activities to speed up, and the plain rules: crashing the critical path, and levelling resources."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from optmaint.core.advice import Units, counted, leading, series
from optmaint.core.problem import PlainRule
from optmaint.core.result import Rows
from optmaint.models.project.aim import Aim
from optmaint.models.project.arrays import Modes, ProjectArrays
from optmaint.models.project.evaluation import evaluate

_MOST_ACTIVITY_PASSES = 50_000
"""Steps times activities, which is a fraction of a second. Crashing by hand is no rule for a larger network."""
_CHOICES_PER_STEP = 4
"""With more activities to choose for than this many times the steps allowed, crashing is not even begun."""


class _Step(NamedTuple):
    """A faster mode for one activity. The least step is the cheapest for each unit of time that it gains."""

    cost_slope: float
    activity: int
    mode: int


def actions(arrays: ProjectArrays, modes: Modes, details: Mapping[str, Rows], units: Units) -> list[str]:
    """The activities that do not take their cheapest mode, the dearest first; then the length, and what to watch."""
    extra = {
        i: arrays.costs[i][mode] - arrays.costs[i][cheapest]
        for i, (mode, cheapest) in enumerate(zip(modes, arrays.cheapest, strict=True))
        if mode != cheapest
    }
    changes = []
    for i in sorted(extra, key=lambda i: -extra[i]):
        choice = f"activity {_title(arrays, i, modes[i])} in mode {modes[i] + 1}"
        price = f", for {units.money(extra[i])} more than its cheapest" if extra[i] or not arrays.resources else ""
        changes.append(f"Do {choice}{price}.")
    sentences = leading(changes, "activity", "activities")
    if any(len(allowed) > 1 for i, allowed in enumerate(arrays.allowed) if i not in extra):
        which = (
            "cheapest" if any(min(costs) < max(costs) for costs in arrays.costs) or not arrays.resources else "fastest"
        )
        sentences.append(f"Do every {'other ' if extra else ''}activity in its {which} mode.")
    if arrays.holds:
        held = series(arrays.ids[i] for i in arrays.holds)
        sentences.append(f"Hold back {counted(len(arrays.holds), 'start')}, as the plan's table says: {held}.")
    if arrays.resources:
        when = "as soon as their links and hand-overs allow" if arrays.is_random else "when the plan says"
        sentences.append(f"Start the activities {when}, so that no resource is overloaded.")
    critical = series(row["id"] for row in details["critical_path"])
    finish = max(row["finish"] for row in details["schedule"])
    date = arrays.calendar and arrays.calendar.finish_date(finish)
    length = f"{units.time(finish)}, to {date}" if date else units.time(finish)
    line = "chain" if arrays.resources else "path"
    return [*sentences, f"Plan on a length of {length}, and watch the critical {line}: {critical}."]


def levelling_rule(arrays: ProjectArrays) -> PlainRule:
    """What a scheduling program's levelling does, in the cheapest modes; or the fastest, if only time counts."""
    from optmaint.models.project.methods.rcpsp.genetic_algorithm import Decoder
    from optmaint.models.project.methods.rcpsp.instance import Instance

    instance = Instance(arrays)
    decoder = Decoder(instance, Aim.of(arrays), in_sequence=arrays.has_chance_constraints)
    by_speed = arrays.by_length and arrays.budget is None
    figures = (instance.duration, instance.cost) if by_speed else (instance.cost, instance.duration)
    modes = instance.best_modes(*figures)
    name = "levelling by the earliest late start"
    if any(len(options) > 1 for options in instance.options):
        name += f", in the {'fastest' if by_speed else 'cheapest'} modes"
    return PlainRule(name, decoder.timetable(decoder.decode(modes, decoder.late_starts(modes), improve=False)).plan())


def plain_rule(arrays: ProjectArrays) -> PlainRule | None:
    """The best plan that crashing meets within the limits, at the planned durations. None if there is no choice."""
    if all(len(allowed) == 1 for allowed in arrays.allowed):
        return None
    most_steps = _MOST_ACTIVITY_PASSES // len(arrays.ids)
    if sum(len(allowed) > 1 for allowed in arrays.allowed) > _CHOICES_PER_STEP * most_steps:
        most_steps = 0
    best = last = arrays.cheapest
    least = math.inf
    for step, last in enumerate(_crash(arrays)):
        if step > most_steps:
            return PlainRule("doing every activity in its cheapest mode", evaluate(arrays, arrays.cheapest))
        if _keeps_limits(arrays, last) and (objective := arrays.objective(last)) < least:
            best, least = last, objective
    name = "speeding up the critical path, the cheapest step first"
    if arrays.has_chance_constraints:
        name += ", until the mean durations meet the deadline"
    return PlainRule(name, arrays.plan(best if least < math.inf else last))


def _crash(arrays: ProjectArrays) -> Iterator[Modes]:
    """From the cheapest modes on, keep taking the cheapest step on a critical path whose length still matters."""
    modes = arrays.cheapest
    while True:
        yield modes
        dates = arrays.schedule(modes)
        late = [s for s, deadline in arrays.deadlines.items() if dates.lengths[s] > deadline]
        paying = [s for s, scope in enumerate(arrays.scopes) if scope.daily_cost or (arrays.by_length and s == 0)]
        critical = {i for s in late or paying for i in dates.chains[s]}
        step = min(_steps(arrays, modes, critical), default=None)
        if step is None:
            return
        modes = (*modes[: step.activity], step.mode, *modes[step.activity + 1 :])


def _steps(arrays: ProjectArrays, modes: Modes, activities: Iterable[int]) -> Iterator[_Step]:
    for i in activities:
        for mode in arrays.allowed[i]:
            gained = arrays.durations[i][modes[i]] - arrays.durations[i][mode]
            if gained > 0:
                yield _Step((arrays.costs[i][mode] - arrays.costs[i][modes[i]]) / gained, i, mode)


def _keeps_limits(arrays: ProjectArrays, modes: Modes) -> bool:
    lengths = arrays.schedule(modes).lengths
    is_on_time = all(lengths[s] <= deadline for s, deadline in arrays.deadlines.items())
    return is_on_time and (arrays.budget is None or arrays.cost(modes, lengths) <= arrays.budget)


def _title(arrays: ProjectArrays, i: int, mode: int) -> str:
    name = arrays.rows[i][mode].name or arrays.rows[i][0].name
    return f"{arrays.ids[i]} ({name})" if name else arrays.ids[i]
