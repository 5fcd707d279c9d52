"""Figures of a reorder plan."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from optmaint.core.plotting import BLUE, GREEN, GREY, ORANGE, RED, label, new_figure
from optmaint.core.result import Result, Rows
from optmaint.models.reorder.arrays import Storeroom

_MOST_BARS = 15
_LEAST_SHORTFALL_SHOWN = 0.1
_SHORTFALLS_SHOWN = 4
"""The curve is shown down to this many times the plan's shortfall, since its knee is what matters."""
_SHORTFALL_CUT_SHOWN = 30
"""And up to where the shortfall is this many times less."""


def draw(storeroom: Storeroom, result: Result) -> list[Figure]:
    """The plan on its exchange curve; and what each part costs, or would save."""
    figure, (left, right) = new_figure(1, 2, height=4.2)
    _draw_curve(left, storeroom, result)
    changes = result.details.get("changes", [])
    if any(row["saving"] for row in changes):
        _draw_savings(right, changes)
    else:
        _draw_costs(right, storeroom, result.details["parts"])
    for axes in (left, right):
        axes.locator_params(axis="x", nbins=4)
        axes.xaxis.set_major_formatter("{x:,.12g}")
    return [figure]


def _draw_curve(axes: Axes, storeroom: Storeroom, result: Result) -> None:
    details = result.details
    key = "stock_value" if storeroom.is_valued else "holding_cost"
    worth = storeroom.column("unit_cost" if storeroom.is_valued else "holding_cost")
    curve = np.array([(row[key], row["fill_rate"]) for row in details["exchange_curve"]])
    lowest = 1 - max(_SHORTFALLS_SHOWN * (1 - details["fill_rate"]), _LEAST_SHORTFALL_SHOWN)
    first = max(int(np.searchsorted(curve[:, 1], lowest)) - 1, 0)
    last = int(np.searchsorted(curve[:, 1], 1 - (1 - details["fill_rate"]) / _SHORTFALL_CUT_SHOWN))
    axes.plot(*curve[first : last + 1].T, ".-", color=BLUE, label="other reorder points")
    axes.plot(worth @ [row["on_hand"] for row in details["parts"]], details["fill_rate"], "o", color=RED, label="plan")
    if details.get("saving") and "best_stock_value" in details:
        axes.plot(details["best_stock_value"], details["best_fill_rate"], "D", color=GREEN, label="best plan")
    if storeroom.budget is not None:
        axes.axvline(storeroom.budget, color=GREY, linestyle="--", label="budget")
    if storeroom.fill_rate is not None:
        axes.axhline(storeroom.fill_rate, color=GREY, linestyle=":", label="target")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set(xlabel=key.replace("_", " "), ylabel="fill rate", title="Exchange curve")
    axes.legend(loc="lower right")


def _draw_costs(axes: Axes, storeroom: Storeroom, parts: Rows) -> None:
    dearest = sorted(range(len(parts)), key=lambda index: -parts[index]["cost"])[:_MOST_BARS]
    start = np.zeros(len(dearest))
    for name, rate, measure, colour in (
        ("holding", "holding_cost", "on_hand", BLUE),
        ("ordering", "order_cost", "orders", ORANGE),
        ("backorders", "backorder_cost", "backorders", RED),
    ):
        cost = storeroom.column(rate)[dearest] * [parts[index][measure] for index in dearest]
        if cost.any():
            axes.barh(np.arange(len(dearest)), cost, 0.6, left=start, color=colour, label=name)
        start = start + cost
    _name_bars(axes, [parts[index]["part"] for index in dearest])
    axes.set(xlabel="cost rate", xlim=(0, 1.03 * start.max() or 1))
    axes.set_title("Cost by part" if len(parts) <= _MOST_BARS else f"The {_MOST_BARS} parts that cost most")
    if start.any():
        axes.legend(loc="lower right", ncols=3, columnspacing=1, handlelength=1)


def _draw_savings(axes: Axes, changes: Rows) -> None:
    largest = sorted(changes, key=lambda row: -abs(row["saving"]))[:_MOST_BARS]
    largest.sort(key=lambda row: -row["saving"])
    savings = [row["saving"] for row in largest]
    axes.barh(np.arange(len(largest)), savings, 0.6, color=[GREEN if saving > 0 else RED for saving in savings])
    _name_bars(axes, [row["part"] for row in largest])
    axes.set(xlabel="saving rate", title="What the best levels would save")


def _name_bars(axes: Axes, names: list[str]) -> None:
    axes.set_yticks(np.arange(len(names)), [label(name, 20) for name in names])
    axes.set_ylim(max(len(names), 5) + 0.8, -0.7)
    axes.grid(axis="y", visible=False)
