"""One resource's best quantities for thousands of timings, by Lawson and Hanson's active-set method.

The source is Solving Least Squares Problems, 1974, chapter 23. With one demand line and the timing fixed, choosing the
units of each life is a least-squares problem in variables that cannot be negative. A life is a vintage, the periods in
which it is loaded, and its sale. The life that gains most at the present prices joins next. A penalty holds each cap.

A timing's bound is the `lagrangian_bound` at the last prices, with just its own fixed charges paid and its own vintages
for sale. That holds at any prices, so it does not rest on the method's convergence.
"""

import numpy as np

from optmaint.core.compiling import inner_loop, loop
from optmaint.models.capacity.methods.presolve import Market

_PENALTY, _RIDGE = 1e4, 1e-9
"""As multiples of the demand's curvature. The ridge lets a life join that depends on the others, and push one out."""
_LEAST_GAIN = 1e-7
"""As a share of the price at which demand ends."""


def size_timings(market: Market, timings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each timing's bound, and its best loads; shapes (timings,) and (timings, periods)."""
    arrays = market.arrays
    owned, for_sale = np.flatnonzero(arrays.owned), np.flatnonzero(arrays.vintage >= 1)
    lots = np.append(owned, for_sale)  # what is owned is a lot that costs nothing
    amounts = np.append(arrays.owned[owned], market.limits.purchase[for_sale])
    gains = arrays.resale[lots] - np.append(np.zeros(len(owned)), arrays.unit_price[for_sale])[:, None]
    costs = np.where(arrays.exists, arrays.operating_cost, np.inf)[lots]
    caps = np.append(arrays.owned[owned], arrays.max_purchase[for_sale])
    caps[caps > market.most_volume.max()] = np.inf
    # Where a unit pays even if it idles, the whole lot is taken, and only what it gains beyond that is in question.
    idle_gains = gains.max(axis=1).clip(0)
    gains -= idle_gains[:, None]
    gains[:, 0] = 0  # a unit that is left out of the plan

    # A capped lot is one more period, with a steep demand line whose price is what its cap is worth.
    is_capped = np.isfinite(caps)
    cap_rows = np.where(is_capped, arrays.periods + is_capped.cumsum() - 1, -1)
    steep = _PENALTY * arrays.curvature.max()
    intercept = np.append(arrays.intercept, steep * caps[is_capped])
    curvature = np.append(arrays.curvature, np.full(is_capped.sum(), steep))
    has_lot = np.hstack([np.ones((len(timings), len(owned)), dtype=bool), timings])
    bounds, loads = np.zeros(len(timings)), np.zeros(timings.shape)
    size_all = _size_all.for_steps(len(timings) * len(intercept) ** 3)
    size_all(intercept, curvature, costs, gains, cap_rows, amounts, has_lot, bounds, loads)
    return bounds + has_lot @ (amounts * idle_gains) - timings @ arrays.fixed_price[for_sale], loads


@inner_loop
def _best_life(prices: np.ndarray, costs: np.ndarray, gains: np.ndarray) -> tuple[float, int]:
    """What a unit of one lot gains at most, with its rents, and the period of its sale."""
    best, sale, rents = gains[0], 0, 0.0
    for t in range(len(prices)):
        rents += max(prices[t] - costs[t], 0.0)
        if rents + gains[t + 1] > best:
            best, sale = rents + gains[t + 1], t + 1
    return best, sale


@inner_loop
def _solve_normal_equations(
    lives: np.ndarray,
    weights: np.ndarray,
    factor: np.ndarray,
    known: int,
    count: int,
    margins: np.ndarray,
    units: np.ndarray,
    ridge: float,
) -> None:
    """Fill in the best `units` of the first `count` lives. The first `known` rows of Cholesky's `factor` still hold."""
    for i in range(known, count):
        for j in range(i + 1):
            entry = 0.0
            for t in range(len(weights)):
                entry += lives[i, t] * weights[t] * lives[j, t]
            for k in range(j):
                entry -= factor[i, k] * factor[j, k]
            factor[i, j] = entry / factor[j, j] if j < i else np.sqrt(max(entry, 0.0) + ridge)
    for i in range(count):
        entry = margins[i]
        for k in range(i):
            entry -= factor[i, k] * units[k]
        units[i] = entry / factor[i, i]
    for i in range(count - 1, -1, -1):
        units[i] /= factor[i, i]
        for k in range(i):
            units[k] -= factor[i, k] * units[i]


@inner_loop
def _admit(
    lives: np.ndarray,
    weights: np.ndarray,
    factor: np.ndarray,
    count: int,
    margins: np.ndarray,
    units: np.ndarray,
    target: np.ndarray,
    ridge: float,
) -> int:
    """Move to the best units with the last life, dropping each life that runs out on the way. Return the new count."""
    known = count - 1
    while True:
        _solve_normal_equations(lives, weights, factor, known, count, margins, target, ridge)
        step, known = 1.0, count
        for i in range(count):
            if target[i] < 0 and units[i] < step * (units[i] - target[i]):
                step, known = units[i] / (units[i] - target[i]), i
        for i in range(count):
            units[i] = max(units[i] + step * (target[i] - units[i]), 0.0)
        if known == count:
            return count
        count -= 1
        for i in range(known, count):
            units[i], margins[i] = units[i + 1], margins[i + 1]
            for t in range(len(weights)):
                lives[i, t] = lives[i + 1, t]


@loop("void(f8[::1], f8[::1], f8[:, ::1], f8[:, ::1], i8[::1], f8[::1], b1[:, ::1], f8[::1], f8[:, ::1])")
def _size_all(
    intercept: np.ndarray,
    curvature: np.ndarray,
    costs: np.ndarray,
    gains: np.ndarray,
    cap_row: np.ndarray,
    amounts: np.ndarray,
    has_lot: np.ndarray,
    bounds: np.ndarray,
    loads: np.ndarray,
) -> None:
    """Fill in the bounds and the loads. The demand lines run over the periods, and then over the caps."""
    periods, size = loads.shape[1], len(intercept)
    ridge, least_gain = _RIDGE * max(curvature[:periods]), _LEAST_GAIN * max(intercept[:periods])
    lives, factor = np.zeros((size + 2, size)), np.zeros((size + 2, size + 2))
    margins, units, target, prices = np.zeros(size + 2), np.zeros(size + 2), np.zeros(size + 2), np.zeros(size)

    for timing in range(len(has_lot)):
        count = 0
        for rounds_left in range(5 * size, -1, -1):
            for t in range(size):
                prices[t] = intercept[t]
            for i in range(count):
                for t in range(size):
                    prices[t] -= curvature[t] * lives[i, t] * units[i]
            bounds[timing], best, best_lot, best_sale = 0.0, least_gain, -1, 0
            for lot in range(len(amounts)):
                if has_lot[timing, lot]:
                    gain, sale = _best_life(prices[:periods], costs[lot], gains[lot])
                    bounds[timing] += amounts[lot] * max(gain, 0.0)
                    gain += prices[cap_row[lot]] if cap_row[lot] >= 0 else 0.0
                    if gain > best:
                        best, best_lot, best_sale = gain, lot, sale
            if best_lot < 0 or count == len(units) or not rounds_left:
                break

            units[count], margins[count] = 0.0, gains[best_lot, best_sale]
            for t in range(size):
                is_loaded = t < best_sale and prices[t] > costs[best_lot, t]
                lives[count, t] = is_loaded or t == cap_row[best_lot]
                margins[count] += lives[count, t] * intercept[t] - (costs[best_lot, t] if is_loaded else 0.0)
            count = _admit(lives, curvature, factor, count + 1, margins, units, target, ridge)

        for t in range(periods):
            loads[timing, t] = (intercept[t] - prices[t]) / curvature[t]
            bounds[timing] += curvature[t] * loads[timing, t] ** 2 / 2
