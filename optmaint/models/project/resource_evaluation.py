"""Evaluating a plan with starts: what `evaluation` gives, and the use of each resource and the critical chain."""

import itertools

import numpy as np

from optmaint.core.checks import check
from optmaint.core.errors import listing
from optmaint.core.problem import Evaluation
from optmaint.core.result import Rows
from optmaint.core.tolerances import ROUNDING
from optmaint.models.project.arrays import ProjectArrays
from optmaint.models.project.evaluation import checking_sample, evaluate_dates
from optmaint.models.project.hand_overs import HandOver, find_hand_overs, linked_project, schedule_of
from optmaint.models.project.timetable import Timetable

LOCKED = (
    "The plan hands a resource from an activity to one that it is linked after, so a delay would leave each waiting "
    "for the other, and its risk cannot be sampled."
)


def evaluate_timetable(timetable: Timetable) -> tuple[Evaluation, ProjectArrays | None]:
    """The evaluation; and, if it is to be sampled and can be, the project with the plan's hand-overs."""
    arrays, modes = timetable.arrays, timetable.modes
    hand_overs = find_hand_overs(timetable)
    dates = schedule_of(timetable, hand_overs)
    linked = linked_project(timetable, hand_overs) if arrays.is_random or arrays.confidence else None
    risk = checking_sample(linked, modes) if linked and arrays.is_random else None
    found = evaluate_dates(arrays, modes, dates, risk)
    found.checks += timetable.checks()
    found.details["resources"] = _resources(timetable)
    found.details["resource_use"] = _use_over_time(timetable)
    found.details["critical_chain"] = _critical_chain(timetable, dates.chains[0], hand_overs)
    if risk:
        found.details["hand_overs"] = [
            {"resource": timetable.resources.names[r], "from": arrays.ids[i], "to": arrays.ids[j], "amount": amount}
            for i, j, r, amount in hand_overs
        ]
    elif arrays.is_random:
        found.message = LOCKED
        if arrays.has_chance_constraints:
            found.checks.append(check("cycles of links and hand-overs", 1, "at most", 0))
    if found.failed_checks:  # otherwise the advice names it
        chain = listing((arrays.ids[i] for i in dates.chains[0]), 15)
        found.message = f"The critical chain is {chain}. {found.message}".strip()
    return found, linked


def _resources(timetable: Timetable) -> Rows:
    """Each limit, the most that is used of it, and the share that is used on average from now to the end."""
    resources = timetable.resources
    time_left = timetable.lengths[0] - timetable.arrays.now
    table: Rows = []
    for r, name in enumerate(resources.names):
        limit = resources.limits[r]
        mean = timetable.totals[r]
        if r in timetable.profiles:
            times, use = timetable.profiles[r]
            mean = float(use @ np.diff(times)) / time_left if time_left > 0 else 0.0
        row = {"name": name, "renewable": resources.renewable[r], "limit": limit, "used": timetable.totals[r]}
        table.append(row | {"utilisation": round(mean / limit, 4) if limit else None})
    return table


def _use_over_time(timetable: Timetable) -> Rows:
    """A row for each stretch of time in which a renewable resource has one use, other than 0."""
    table: Rows = []
    for r, (times, use) in timetable.profiles.items():
        steps: Rows = []
        least = ROUNDING * timetable.totals[r]
        for (start, finish), level in zip(itertools.pairwise(times.tolist()), use.tolist(), strict=True):
            if finish - start <= ROUNDING * finish or level <= least:
                continue
            if steps and abs(steps[-1]["use"] - level) <= least and start - steps[-1]["finish"] <= ROUNDING * start:
                steps[-1]["finish"] = finish
            else:
                name = timetable.resources.names[r]
                steps.append({"resource": name, "start": start, "finish": finish, "use": float(f"{level:.12g}")})
        table += steps
    if calendar := timetable.arrays.calendar:
        for row in table:
            row["start_date"], row["finish_date"] = calendar.dates(row["start"], row["finish"])
    return table


def _critical_chain(timetable: Timetable, chain: list[int], hand_overs: list[HandOver]) -> Rows:
    """The chain that sets the length, with the resources for which each activity waits if no link holds it."""
    arrays = timetable.arrays
    rounding = ROUNDING * timetable.lengths[0]
    passed: dict[tuple[int, int], list[str]] = {}
    for hand_over in hand_overs:
        passed.setdefault(hand_over[:2], []).append(timetable.resources.names[hand_over.resource])
    table: Rows = [{"id": arrays.ids[chain[0]], "waits_for": None}]
    for before, after in itertools.pairwise(chain):
        gap = timetable.start[after] - timetable.start[before]
        links = (link for link in arrays.network.into[after] if link.before == before)
        is_linked = any(gap <= timetable.lag(link) + rounding for link in links)
        table.append({"id": arrays.ids[after], "waits_for": None if is_linked else ", ".join(passed[before, after])})
    return table
