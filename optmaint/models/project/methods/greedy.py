"""A first plan by greedy relaxation: from the fastest modes, slow activities down into their floats. No bound.

Each backward pass charges for a day of float, and each charges less than the last. So the activities that save the
most a day are served first.
"""

import numpy as np

from optmaint.models.project.aim import Aim
from optmaint.models.project.arrays import Modes, ProjectArrays

_QUANTILES = (0.8, 0.55, 0.3)
"""The charges, as quantiles of what the modes save a day. A last pass is free, and uses up what float is left."""


def use_floats(arrays: ProjectArrays, aim: Aim) -> Modes:
    """A cheap plan that is on time wherever the fastest modes are."""
    network = arrays.network
    modes = list(arrays.fastest)
    durations = arrays.durations_of(arrays.fastest)
    due = aim.due_dates(arrays, arrays.lengths(arrays.fastest), daily_costs=not aim.direct_only)
    for charge in _charges(arrays):
        early = {item.activity: item for item in network.forward(durations.__getitem__)}
        for i, start_cap, finish_cap in network.backward(durations.__getitem__, due):
            least = 0.0 if early[i].finish_floor is None else early[i].finish_floor - start_cap
            most = finish_cap - early[i].start_floor
            days = arrays.durations[i]
            costs = arrays.costs[i]
            best = costs[modes[i]] + charge * durations[i], modes[i]
            for mode in arrays.allowed[i]:
                if least <= days[mode] <= most and (offer := (costs[mode] + charge * days[mode], mode)) < best:
                    best = offer
            modes[i] = best[1]
            durations[i] = days[modes[i]]  # the backward pass reads this next
    return tuple(modes)


def _charges(arrays: ProjectArrays) -> list[float]:
    savings_a_day = []
    for i, fastest in enumerate(arrays.fastest):
        for mode in arrays.allowed[i]:
            extra_days = arrays.durations[i][mode] - arrays.durations[i][fastest]
            saving = arrays.costs[i][fastest] - arrays.costs[i][mode]
            if extra_days > 0 and saving > 0:
                savings_a_day.append(saving / extra_days)
    return [*np.quantile(savings_a_day, _QUANTILES).tolist(), 0.0] if savings_a_day else []
