"""Figures of a capacity plan."""

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from optmaint.core.plotting import label, new_figure
from optmaint.core.result import Result, Rows

_MOST_RESOURCES = 12
_MOST_NAMED_JOBS = 7


def draw(periods: int, result: Result) -> list[Figure]:
    """Each resource's vintages under its load, and each job's price and volume."""
    return [_vintages(periods, result.details["capacity"], result.details["loads"]), _jobs(result.details["prices"])]


def _vintages(periods: int, capacity: Rows, loads: Rows) -> Figure:
    names = list(dict.fromkeys(row["resource"] for row in capacity))[:_MOST_RESOURCES]
    across = min(len(names), 2 if len(names) <= 4 else 3)
    down = -(-len(names) // across)
    figure, axes = new_figure(down, across, height=1 + 2.6 * down, squeeze=False)
    colours = ScalarMappable(Normalize(0, periods), colormaps["viridis"])
    time = np.arange(1, periods + 1)
    for name, panel in zip(names, axes.flat, strict=False):
        held: dict[int, np.ndarray] = {}
        for row in loads:
            if row["resource"] == name:
                held.setdefault(row["vintage"], np.zeros(periods))[row["period"] - 1] = row["held"]
        below = np.zeros(periods)
        for vintage, amounts in sorted(held.items()):
            colour = colours.to_rgba(np.array(vintage))
            kept = amounts > 0
            panel.bar(time[kept], amounts[kept], bottom=below[kept], color=colour, edgecolor="white", linewidth=0.4)
            below += amounts
        load = [row["load"] for row in capacity if row["resource"] == name]
        panel.plot(time, load, "o-", color="black", markerfacecolor="white", markersize=4, linewidth=1, label="load")
        panel.set(
            xlabel="period", title=f"{label(name)}: capacity by vintage", ylim=(0, 1.08 * max(*below, *load) or 1)
        )
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    for panel in axes[:, 0]:
        panel.set_ylabel("units of the resource")
    for panel in axes.flat[len(names) :]:
        panel.set_visible(False)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center")
    figure.colorbar(colours, ax=axes, label="period bought (0: owned before)", ticks=MaxNLocator(integer=True))
    return figure


def _jobs(prices: Rows) -> Figure:
    figure, axes = new_figure(1, 2)
    jobs: dict[str, Rows] = {}
    for row in prices:
        jobs.setdefault(row["job"], []).append(row)
    for panel, quantity in zip(axes, ("price", "volume"), strict=True):
        for name, table in jobs.items():
            panel.plot([row["period"] for row in table], [row[quantity] for row in table], ".-", label=label(name))
        panel.set(xlabel="period", ylabel=quantity, title=f"{quantity.capitalize()} of each job")
        panel.set_ylim(bottom=min(0, *(row[quantity] for row in prices)))
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    if len(jobs) <= _MOST_NAMED_JOBS:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure
