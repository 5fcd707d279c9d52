"""Presolve by the critical path method (Kelley and Walker, 1959): most paths are too short to matter in any mode.

Where no shorter mode can delay anything, a mode slower than the cheapest is dominated. Among the others, for each path,

    its length in any plan <= its length in the cheapest modes.

A path that is not overdue even then binds no plan. Without it the model has the same optimum.
"""

from collections.abc import Sequence

from optmaint.models.project.aim import Aim
from optmaint.models.project.arrays import Part, ProjectArrays


def least_lengths(arrays: ProjectArrays) -> list[float]:
    """No plan is shorter in any scope. If the network is monotone, the fastest modes reach these lengths."""
    return arrays.lengths_between(arrays.durations_of(arrays.fastest), [max(options) for options in arrays.durations])


def deciding_part(arrays: ProjectArrays, aim: Aim, floors: Sequence[float]) -> Part:
    """Keep a path only if it can pass a deadline, or the least length, in `floors`, of a scope whose length costs."""
    if aim.allowed or not arrays.is_monotone:
        return arrays.whole(aim.allowed)
    network = arrays.network
    slowest = arrays.durations_of(arrays.cheapest)
    due = aim.due_dates(arrays, floors, daily_costs=True)
    latest_start = {
        i: min(start_cap, finish_cap - slowest[i])
        for i, start_cap, finish_cap in network.backward(slowest.__getitem__, due)
    }
    modes = {}
    links = []
    for early in network.forward(slowest.__getitem__):
        i = early.activity
        if early.start <= latest_start[i]:
            continue
        modes[i] = [mode for mode in arrays.allowed[i] if arrays.durations[i][mode] <= slowest[i]]
        for link, asked in zip(network.into[i], early.offers, strict=True):
            latest = latest_start[i] + link.to_finish * slowest[i]
            if asked > latest and link.before in modes:
                links.append(link)
    return Part(modes, links, floors)
