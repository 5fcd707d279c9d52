"""A project with resources, answered: the plan, why there is none, what one more unit would save, and the curve."""

import math
from dataclasses import replace

from optmaint.core.advice import Units, series
from optmaint.core.errors import listing, shorten
from optmaint.core.result import Rows
from optmaint.core.run import Outcome, Run
from optmaint.core.tolerances import ROUNDING
from optmaint.models.project.aim import COST_ROUNDING, Aim
from optmaint.models.project.arrays import ProjectArrays
from optmaint.models.project.hand_overs import find_hand_overs, schedule_of
from optmaint.models.project.methods.epsilon_constraint import Curve
from optmaint.models.project.methods.rcpsp.confidence import close_the_gap, plan_with_confidence
from optmaint.models.project.methods.rcpsp.forbidden_sets import UserRules
from optmaint.models.project.methods.rcpsp.instance import Instance
from optmaint.models.project.methods.rcpsp.mixed_integer import optimise_time_indexed
from optmaint.models.project.methods.rcpsp.search import Found, optimise, shortest_then_cheapest
from optmaint.models.project.methods.sample_average import refute_confidence
from optmaint.models.project.timetable import Timetable

_PLAN_SHARE = 0.94
"""Of the time. The rest is kept for asking what one more unit of each resource would save."""
_LEAST_MARGINAL_SECONDS = 3.0
"""That may take as long as the plan did, or this long if that is more."""
_STEP_SHARE = 0.3
"""Of the remaining time, for one of several solves."""
_RESOLUTION = 1e-3
"""Where times have no common step, the curve's lengths are at least this share of the longest apart."""


def solve_with_resources(arrays: ProjectArrays, run: Run, units: Units, *, by_milp: bool = False) -> Outcome:
    """The best plan, and what one more unit of each resource that binds would save."""
    own = replace(run, time_limit=run.seconds + _PLAN_SHARE * run.remaining)
    found = optimise_time_indexed(arrays, Aim.of(arrays), own) if by_milp else find_plan(arrays, own)
    if found.infeasible:
        return explain(arrays, run)
    outcome = Outcome(found.timetable.plan() if found.timetable else None, found.bound)
    if arrays.has_chance_constraints:
        if found.timetable is None and (refutation := refute_confidence(arrays, own.part(_STEP_SHARE))):
            return replace(refutation, message=f"{refutation.message} That holds even without the resources.")
        found, outcome = close_the_gap(arrays, found, UserRules(), own)
        if found.timetable is None and not outcome.proof:
            outcome.message = f"No plan found within the resources is confirmed by a fresh sample. {outcome.message}"
    was_cut_short = own.expired and not outcome.proof and not run.closed(found.value, found.bound)

    sentences = [outcome.message.strip()]
    if found.timetable is not None:
        seconds = min(run.remaining, max(run.seconds, _LEAST_MARGINAL_SECONDS))
        table = _one_more_unit(found, replace(run.part(), time_limit=run.seconds + seconds))
        sentences.append(_savings(arrays, table, units))
        outcome.details |= {"one_more_unit": table} if table else {}
    if was_cut_short and not run.expired:
        sentences.insert(0, "Stopped at the time limit.")
    return replace(outcome, message=" ".join(filter(None, sentences)))


def find_plan(arrays: ProjectArrays, run: Run, known: Timetable | None = None) -> Found:
    """The problem's best plan, and a bound that rests on no sample."""
    if arrays.has_chance_constraints:
        return plan_with_confidence(arrays, run, known)
    return shortest_then_cheapest(arrays, run, known)


def explain(arrays: ProjectArrays, run: Run) -> Outcome:
    """Why a problem is proven to have no plan: a resource, a deadline, or else the budget."""
    instance = Instance(arrays)
    resources = instance.resources
    for r in instance.overloaded():
        who = (
            "The work under way at the status date needs"
            if resources.renewable[r]
            else "Even the most sparing modes need"
        )
        return _infeasible(f"{who} more of {shorten(resources.names[r])} than its limit, {resources.limits[r]:,.12g}.")
    for s, deadline in arrays.deadlines.items():
        shortest = optimise(arrays, Aim({}, shorten=s), run.part(_STEP_SHARE), quick=len(arrays.deadlines) > 1)
        if shortest.infeasible:
            break
        if shortest.timetable and shortest.bound is not None and shortest.bound > deadline * (1 + ROUNDING):
            return _deadline_too_soon(shortest.timetable, s, is_proven=run.closed(shortest.value, shortest.bound))
        if run.expired:
            break
    if not all(resources.renewable) and optimise(arrays, Aim({}), run.part(_STEP_SHARE), quick=True).infeasible:
        stocks = (name for name, renewable in zip(resources.names, resources.renewable, strict=True) if not renewable)
        return _infeasible(f"No choice of modes keeps within all of {listing(stocks)}.")
    if arrays.has_chance_constraints:
        which = "plan" if arrays.budget is None else "plan within the budget"
        return _infeasible(
            f"In every {which}, some path is late too often for the confidence, by a bound with no sample."
        )
    if arrays.budget is not None:
        least = optimise(arrays, Aim(arrays.deadlines), run.part())
        if least.timetable is not None:
            is_proven = run.closed(least.value, least.bound)
            amount = f"{least.value:,.12g}" if is_proven else f"at least {max(least.bound or 0, arrays.budget):,.12g}"
            which = "on time" if arrays.deadlines else "at all"
            outcome = _infeasible(f"The budget, {arrays.budget:,.12g}, is too small: to finish {which} costs {amount}.")
            return replace(outcome, details={"least_cost": least.value} if is_proven else {})
    return _infeasible(
        f"With these resources, no plan meets {'every deadline' if arrays.budget is None else 'every limit'}."
    )


def trace_with_resources(arrays: ProjectArrays, run: Run) -> Curve:
    """The least direct cost for every length, by the epsilon-constraint method from the cheapest plan down."""
    held = {s: date for s, date in arrays.deadlines.items() if s}
    step = Instance(arrays).step
    shortest = optimise(arrays, Aim(held, shorten=0), run.part(_STEP_SHARE))
    if shortest.timetable is None or shortest.value is None:
        return Curve([], False)
    is_complete = step is not None and run.closed(shortest.value, shortest.bound)
    points: Rows = []
    deadlines = held
    while True:
        found = optimise(arrays, Aim(deadlines, direct_only=True), run.part(_STEP_SHARE), shortest.timetable)
        timetable = found.timetable or shortest.timetable
        is_complete &= run.closed(found.value, found.bound)
        length, direct = timetable.lengths[0], arrays.direct_cost(timetable.modes)
        points = [point for point in points if point["direct_cost"] < direct * (1 - COST_ROUNDING)]
        total = arrays.cost(timetable.modes, timetable.lengths)
        points.append(
            {"length": length, "direct_cost": direct, "bound": min(found.bound or 0.0, direct), "total_cost": total}
        )
        if length <= shortest.value * (1 + ROUNDING):
            return Curve(points[::-1], is_complete)
        shorter = length - (step.size if step else _RESOLUTION * length)
        is_complete &= not run.expired
        deadlines = {**held, 0: shortest.value if run.expired else max(shorter, shortest.value)}


def _infeasible(message: str) -> Outcome:
    return Outcome(proof="infeasible", message=message)


def _deadline_too_soon(shortest: Timetable, s: int, *, is_proven: bool) -> Outcome:
    arrays = shortest.arrays
    scope = arrays.scopes[s]
    chain = [arrays.ids[i] for i in schedule_of(shortest, find_hand_overs(shortest)).chains[s]]
    length = "possible length" if is_proven else "length found"
    basis = " at mean durations" if arrays.is_random else ""
    message = (
        f"The {scope.say('deadline')}, {arrays.say_time(arrays.deadlines[s])}, cannot be met. "
        f"With these resources, the shortest {length}{basis} is {arrays.say_time(shortest.lengths[s])}, "
        f"set by the chain {listing(chain, 40)}."
    )
    details = {"shortest_length": shortest.lengths[s], "chain": [{"id": name} for name in chain]}
    return Outcome(proof="infeasible", message=message, details=details)


def _one_more_unit(found: Found, run: Run) -> Rows:
    """For each resource that binds or may: the saving that was found with one more unit, and its proven range."""
    timetable, value = found.timetable, found.value
    assert timetable is not None
    assert value is not None
    arrays, resources = timetable.arrays, timetable.resources
    bound = value if run.closed(value, found.bound) else found.bound or 0.0
    scarce = sorted(_scarce(timetable), key=lambda r: -timetable.totals[r] / (resources.limits[r] or 1.0))
    table: Rows = []
    for done, r in enumerate(scarce):
        row = {"resource": resources.names[r], "limit": resources.limits[r]}
        if run.expired:
            table.append(row | {"saving": None, "at_least": 0.0, "at_most": None})
            continue
        eased = arrays.with_resources(resources.with_one_more(r))
        part = run.part(1 / (len(scarce) - done))
        if arrays.has_chance_constraints:
            other = plan_with_confidence(eased, part, timetable)
        else:
            other = optimise(eased, Aim.of(eased), part, timetable)
        best = min(value, math.inf if other.value is None else other.value)
        least = best if run.closed(best, other.bound) else other.bound or 0.0
        savings = {"saving": value - best, "at_least": bound - best, "at_most": value - least}
        savings = {
            name: float(f"{saving:.10g}") if saving > ROUNDING * value else 0.0 for name, saving in savings.items()
        }
        if savings["at_most"] or timetable.totals[r] >= resources.limits[r] * (1 - ROUNDING):
            table.append(row | savings)
    return table


def _scarce(timetable: Timetable) -> list[int]:
    """The resources of which all activities together could ask for more than there is."""
    resources = timetable.resources
    asked = [0.0] * len(resources.names)
    for occupies, consumes in zip(resources.occupies, resources.consumes, strict=True):
        modes = [held | spent for held, spent in zip(occupies, consumes, strict=True)]
        for r in {r for uses in modes for r in uses}:
            asked[r] += max(uses.get(r, 0.0) for uses in modes)
    return [r for r, amount in enumerate(asked) if amount > resources.most(r)]


def _savings(arrays: ProjectArrays, table: Rows, units: Units) -> str:
    """A sentence on the savings that were found."""
    say = units.time if arrays.by_length else units.money
    parts = [
        f"of {shorten(row['resource'])} would save {'about ' * (row['at_least'] != row['at_most'])}{say(row['saving'])}"
        for row in sorted(table, key=lambda row: -(row["saving"] or 0))
        if row["saving"]
    ]
    if parts:
        return f"One more unit {series(parts, 4)}."
    is_settled = table and all(row["at_most"] == 0 for row in table)
    return "One more unit of any one resource would save nothing." if is_settled else ""
