"""The linear relaxation of a multiple-choice knapsack (Sinha and Zoltners, Operations Research 27, 1979), compiled.

For any multiplier m >= 0, a plan whose weight fits has

    objective >= sum over decisions of min over options of (objective + m weight) - m capacity,

and one that takes a given option has that option's reduced cost on top. The best m is found by intersecting the lines
of a plan that fits and of one that does not. The search solves several of these at every node, hence the compiling.
"""

from typing import NamedTuple

import numpy as np

from optmaint.core.compiling import inner_loop, loop

_CANCELLATION = 1e-13
"""A bound is a difference of terms that may dwarf it, so it forgoes this share of them."""
_MOST_STEPS = 60
"""A guard against cycling by rounding. About ten are usual, and any multiplier gives a valid bound."""
_USUAL_PASSES = 12  # over the options


class Relaxed(NamedTuple):
    """The relaxation's solution is `share` of the plan `heavy`, and the rest of the plan `light`, which fits.

    Attributes:
        bounds: For each option, a bound on the plans that take it; infinite if none of them fits.
    """

    bounds: np.ndarray
    light: np.ndarray
    heavy: np.ndarray
    share: float


def relax(starts: np.ndarray, allowed: np.ndarray, objective: np.ndarray, weight: np.ndarray, most: float) -> Relaxed:
    """Minimise the objective over the allowed options, with a weight of at most `most`, which may be infinite."""
    bounds = np.full(len(allowed), np.inf)
    plans = np.empty((3, len(starts) - 1), dtype=np.int64)
    share = _solve.for_steps(_USUAL_PASSES * len(allowed))(starts, allowed, objective, weight, most, bounds, plans)
    return Relaxed(bounds, plans[0], plans[1], share)


@inner_loop
def _least(
    starts: np.ndarray, allowed: np.ndarray, first: np.ndarray, second: np.ndarray, multiplier: float, plan: np.ndarray
) -> tuple[float, float]:
    """Fill in the plan of least ``first + multiplier * second``, and return its totals of the two."""
    first_total = second_total = 0.0
    for decision in range(len(plan)):
        best = -1
        least = np.inf
        for option in range(starts[decision], starts[decision + 1]):
            value = first[option] + multiplier * second[option]
            if allowed[option] and (best < 0 or value < least or (value == least and second[option] < second[best])):
                best, least = option, value
        plan[decision] = best
        first_total += first[best]
        second_total += second[best]
    return first_total, second_total


@inner_loop
def _mark_fitting(
    starts: np.ndarray, allowed: np.ndarray, weight: np.ndarray, most: float, lightest: np.ndarray, fits: np.ndarray
) -> None:
    """Mark the options that fit beside the lightest of all the others."""
    room = most + _CANCELLATION * abs(most)
    for option in lightest:
        room -= weight[option] - _CANCELLATION * abs(weight[option])
    for decision in range(len(lightest)):
        for option in range(starts[decision], starts[decision + 1]):
            extra = weight[option] - weight[lightest[decision]]
            fits[option] = allowed[option] and extra * (1 - _CANCELLATION) <= room


@loop("f8(i8[::1], b1[::1], f8[::1], f8[::1], f8, f8[::1], i8[:, ::1])")
def _solve(
    starts: np.ndarray,
    allowed: np.ndarray,
    objective: np.ndarray,
    weight: np.ndarray,
    most: float,
    bounds: np.ndarray,
    plans: np.ndarray,
) -> float:
    light, heavy, best = plans[0], plans[1], plans[2]
    light_weight, light_value = _least(starts, allowed, weight, objective, 0.0, light)
    heavy_value, heavy_weight = _least(starts, allowed, objective, weight, 0.0, heavy)

    fits = np.zeros(len(allowed), dtype=np.bool_)
    _mark_fitting(starts, allowed, weight, most, light, fits)

    multiplier = share = 0.0
    if heavy_weight <= most:
        _least(starts, allowed, objective, weight, 0.0, light)
    elif light_weight <= most:
        for _ in range(_MOST_STEPS):
            slope = (light_value - heavy_value) / (heavy_weight - light_weight)
            if not 0 <= slope < 1e200:
                break
            multiplier = slope
            value, total = _least(starts, allowed, objective, weight, multiplier, best)
            gain = (light_value - value) + multiplier * (light_weight - total)
            if gain <= _CANCELLATION * (abs(light_value) + multiplier * abs(light_weight)):
                break
            replaced = light if total <= most else heavy
            for decision in range(len(best)):
                replaced[decision] = best[decision]
            if total <= most:
                light_value, light_weight = value, total
            else:
                heavy_value, heavy_weight = value, total
        share = (most - light_weight) / (heavy_weight - light_weight)

    value, total = _least(starts, allowed, objective, weight, multiplier, best)
    bound = value + multiplier * (total - most) if multiplier else value
    size = multiplier * abs(most) if multiplier else 0.0
    for option in best:
        size += abs(objective[option]) + multiplier * abs(weight[option])
    for decision in range(len(best)):
        least = objective[best[decision]] + multiplier * weight[best[decision]]
        for option in range(starts[decision], starts[decision + 1]):
            if fits[option]:
                reduced_cost = objective[option] + multiplier * weight[option] - least
                own_size = abs(objective[option]) + multiplier * abs(weight[option])
                bounds[option] = bound + reduced_cost - _CANCELLATION * (size + own_size)
    return share
