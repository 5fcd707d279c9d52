"""One resource's best timings, with a bound on each and on all the rest, by labelling backwards in time.

The resource has one demand line, fixed charges, and no economies of scale. A label is a timing of the purchases from
some period v on, with prices p from v on. Let r be what a unit of each older vintage earns at p from v, if sold at
the best time. As in `lagrangian_bound`, for any p, a plan with that timing which brings holdings h to v has

    worth from v on  <=  the label's value + r @ h,

where the value is the demand's surplus, less the fixed charges, plus any profit at p on the largest purchases. A label
is extended to an earlier purchase with the prices in between that just repay it. They are the exact duals unless a cap
binds, the purchase would be negative, or an older vintage is best sold in between.

No holding exceeds its limit from `presolve`. So whatever comes before v, label B falls short of label A by at least

    margin  =  A's value - B's value - limits @ max(B's r - A's r, 0).

Only the labels with the least margins are kept. No timing that ends in a dropped label is worth more than the greatest
bound on those that end in its A, less its margin.
"""

from typing import NamedTuple

import numpy as np

from optmaint.core.compiling import inner_loop, loop
from optmaint.models.capacity.methods.presolve import Market

_MOST_LEADERS = 100
"""For each period. Leaders are the labels that serve as A. Every other label is compared with each, so they are few."""


class Ranking(NamedTuple):
    """The timings that reach the start, best first."""

    timings: np.ndarray  # shape (timings, periods)
    bounds: np.ndarray  # shape (timings,)
    rest: float  # a bound on every other timing
    if_bought: np.ndarray  # about the greatest bound with a purchase in each period; shape (periods,)


class _Labels(NamedTuple):
    serials: np.ndarray  # their numbers among all that are made, kept or not
    starts: np.ndarray  # v; shape (labels,)
    values: np.ndarray
    unit_worths: np.ndarray  # r; shape (labels, vintages)
    timings: np.ndarray  # shape (labels, periods)


class _Stage(NamedTuple):
    """The labels made in one period, with the serials of those that they extend and of their leaders."""

    period: int
    serials: np.ndarray
    parents: np.ndarray
    leaders: np.ndarray
    margins: np.ndarray
    is_dropped: np.ndarray


def rank_timings(
    market: Market, required: np.ndarray, allowed: np.ndarray, most_labels: int, widest_margins: np.ndarray
) -> Ranking:
    """The best timings that pay the fixed charge in every `required` period, and buy in `allowed` ones only.

    Each period keeps up to `most_labels`, but none whose margin exceeds its entry in `widest_margins`.
    """
    arrays = market.arrays
    periods, most_bought = arrays.periods, market.limits.purchase
    never = np.zeros((1, periods), dtype=bool)
    labels = _Labels(np.array([0]), np.array([periods]), np.zeros(1), arrays.resale[None, :, -1].copy(), never)
    made, most_leaders = 1, min(most_labels, _MOST_LEADERS)
    stages = []
    for period in np.flatnonzero(allowed)[::-1].tolist():
        k = len(most_bought) - periods + period
        values, unit_worths = _let(market, labels, period, k, arrays.unit_price[k])
        values += most_bought[k] * np.maximum(unit_worths[:, k] - arrays.unit_price[k], 0) - arrays.fixed_price[k]
        serials = made + np.arange(len(values))
        made += len(values)

        most_held = arrays.owned[: k + 1] + np.append(most_bought[:k], 0)
        widest = max(widest_margins[period], 0.0)
        find_margins = _margins.for_steps(unit_worths.size * most_leaders)
        leaders, margins = find_margins(values, unit_worths, most_held, np.argsort(-values), widest, most_leaders)
        kept = np.argsort(margins)[: min(np.count_nonzero(margins <= widest), most_labels)]
        is_dropped = np.ones(len(values), dtype=bool)
        is_dropped[kept] = False
        stages.append(_Stage(period, serials, labels.serials, serials[leaders], margins, is_dropped))

        timings = labels.timings[kept] | (np.arange(periods) == period)
        new = _Labels(serials[kept], np.full(len(kept), period), values[kept], unit_worths[kept], timings)
        labels = new if required[period] else _Labels(*map(np.concatenate, zip(labels, new, strict=True)))

    bounds = _bounds_from_the_start(market, labels)
    best_with = np.full(made, -np.inf)  # the greatest bound on a timing that ends in each label
    best_with[labels.serials] = bounds
    rest, if_bought = -np.inf, np.full(periods, -np.inf)
    for stage in reversed(stages):
        lost = best_with[stage.leaders[stage.is_dropped]] - stage.margins[stage.is_dropped]
        rest = max(rest, lost.max(initial=-np.inf))
        best_with[stage.serials[stage.is_dropped]] = lost
        best_with[stage.parents] = np.maximum(best_with[stage.parents], best_with[stage.serials])
        if_bought[stage.period] = best_with[stage.serials].max()
    order = np.argsort(-bounds)
    return Ranking(labels.timings[order], bounds[order], float(rest), if_bought)


def _bounds_from_the_start(market: Market, labels: _Labels) -> np.ndarray:
    """Before the first purchase there is only what is owned. Each such vintage is tried as the one that sets prices."""
    arrays = market.arrays
    running_cost = arrays.operating_cost[:, 0]
    last = len(arrays.owned) - arrays.periods
    bounds = np.full(len(labels.values), np.inf)
    for k in np.flatnonzero(arrays.owned).tolist() or [last]:
        others = arrays.owned[:k] @ (running_cost[:k] < running_cost[k])
        others += arrays.owned[k + 1 :] @ (running_cost[k + 1 :] <= running_cost[k])
        values, unit_worths = _let(market, labels, 0, k, arrays.resale[k, 0], others, arrays.owned[k])
        bounds = np.minimum(bounds, values + unit_worths @ arrays.owned)
    return bounds


def _let(
    market: Market, labels: _Labels, start: int, k: int, price: float, others: float = 0.0, most: float = np.inf
) -> tuple[np.ndarray, np.ndarray]:
    """The labels' values and r at `start`, if until they begin, vintage k is let so as to repay its `price`.

    Args:
        others: Capacity that is loaded before it.
        most: The most of it that there is.
    """
    arrays = market.arrays
    intercept, curvature, cost = arrays.intercept[0], arrays.curvature[0], arrays.operating_cost[k]
    markup = intercept - curvature * others - cost
    held = _holdings.for_steps(labels.unit_worths.size)(
        markup, curvature, price - arrays.resale[k], start, labels.starts, price - labels.unit_worths[:, k]
    )
    values, unit_worths = labels.values.copy(), labels.unit_worths.copy()
    vintages = len(arrays.owned) - arrays.periods + start + 1
    costs, resales = (np.ascontiguousarray(table[:vintages].T) for table in (arrays.operating_cost, arrays.resale))
    loads = np.minimum(held, most) + others
    step_back = _step_back.for_steps(unit_worths.size * arrays.periods)
    step_back(values, unit_worths, start, labels.starts, loads, intercept, curvature, cost, costs, resales)
    return values, unit_worths


@inner_loop
def _hold_more(held: np.ndarray, markup: np.ndarray, slope: np.ndarray, start: int, end: int, net_cost: float) -> None:
    """Raise the holdings to the least common level at which a unit's rents from `start` to `end` are its net cost."""
    level = 0.0
    for _ in range(2 * (end - start) + 1):  # the rents fall along straight pieces, two for each period at most
        rents, fall, corner = 0.0, 0.0, np.inf
        for t in range(start, end):
            idle_from = markup[t] / slope[t]
            if max(held[t], level) < idle_from:
                rents += markup[t] - slope[t] * max(held[t], level)
                fall += slope[t] * (held[t] <= level)
                corner = min(corner, idle_from if held[t] <= level else held[t])
        if rents <= net_cost or corner == np.inf:
            break
        if rents - fall * (corner - level) <= net_cost:
            level += (rents - net_cost) / fall
            break
        level = corner
    for t in range(start, end):
        held[t] = max(held[t], level)


@loop("f8[:, ::1](f8[::1], f8[::1], f8[::1], i8, i8[::1], f8[::1])")
def _holdings(
    markup: np.ndarray, slope: np.ndarray, net_costs: np.ndarray, start: int, ends: np.ndarray, net_if_kept: np.ndarray
) -> np.ndarray:
    """How much of a vintage to hold until each label begins; shape (labels, periods).

    A unit's rent is `markup - slope * held`. It costs `net_costs` by the period of its sale, or `net_if_kept` by label.
    """
    periods = len(markup)
    if_sold_by = np.zeros((periods + 1, periods))
    for end in range(start + 1, periods + 1):
        for t in range(periods):
            if_sold_by[end, t] = if_sold_by[end - 1, t]
        _hold_more(if_sold_by[end], markup, slope, start, end, net_costs[end])
    held = np.zeros((len(ends), periods))
    for label, end in enumerate(ends):
        for t in range(start, end):
            held[label, t] = if_sold_by[end, t]
        if net_if_kept[label] < net_costs[end]:
            _hold_more(held[label], markup, slope, start, end, net_if_kept[label])
    return held


@loop("void(f8[::1], f8[:, ::1], i8, i8[::1], f8[:, ::1], f8[::1], f8[::1], f8[::1], f8[:, ::1], f8[:, ::1])")
def _step_back(
    values: np.ndarray,
    unit_worths: np.ndarray,
    start: int,
    ends: np.ndarray,
    loads: np.ndarray,
    intercept: np.ndarray,
    curvature: np.ndarray,
    least_price: np.ndarray,
    costs: np.ndarray,
    resales: np.ndarray,
) -> None:
    """Take the values and r back to `start`, at the prices that these loads fetch. Periods come first in the tables."""
    for label, end in enumerate(ends):
        worths = unit_worths[label]
        for t in range(end - 1, start - 1, -1):
            price = max(intercept[t] - curvature[t] * loads[label, t], least_price[t])
            values[label] += max(intercept[t] - price, 0.0) ** 2 / (2 * curvature[t])
            for k in range(costs.shape[1]):
                worths[k] = max(resales[t, k], worths[k] + max(price - costs[t, k], 0.0))


@loop("Tuple((i8[::1], f8[::1]))(f8[::1], f8[:, ::1], f8[::1], i8[::1], f8, i8)")
def _margins(
    values: np.ndarray, unit_worths: np.ndarray, most_held: np.ndarray, order: np.ndarray, enough: float, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each label's leader and margin. In the `order` of falling values, one that is behind none leads, with -inf."""
    leader_of, margins = np.empty_like(order), np.empty_like(values)
    leaders = np.empty_like(order)
    count = 0
    for label in order:
        leader_of[label], margins[label] = label, -np.inf
        for leader in leaders[:count]:
            margin = values[leader] - values[label]
            for k in range(len(most_held)):
                margin -= most_held[k] * max(unit_worths[label, k] - unit_worths[leader, k], 0.0)
            if margin > margins[label]:
                leader_of[label], margins[label] = leader, margin
            if margin > enough:
                break
        if margins[label] < 0 and count < most:
            leaders[count], margins[label] = label, -np.inf
            count += 1
    return leader_of, margins
