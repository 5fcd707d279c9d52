"""The figure of a cascade's plan."""

import numpy as np
from matplotlib.figure import Figure

from optmaint.core.plotting import BLUE, GREEN, ORANGE, PURPLE, RED, label, new_figure
from optmaint.core.result import Result
from optmaint.models.reservoir.cascade.arrays import Network
from optmaint.models.reservoir.plot import draw_band, name_periods

_MOST_DRAWN = 8
"""More rows would not fit on a page."""


def draw(network: Network, result: Result) -> Figure:
    """A row a reservoir, from the top of the river down: its storage or level, its outflow, and what water earns."""
    table = result.details["operation"]

    def grid(name: str) -> np.ndarray:
        return np.array([row[name] for row in table], dtype=float).reshape(len(network.names), -1)

    storage, release, spill, revenue = map(grid, ("storage", "release", "spill", "revenue"))
    largest = np.argsort(-revenue.sum(axis=1), kind="stable")[:_MOST_DRAWN]
    shown = [r for r in network.order if r in largest]
    valued = "water_value" in table[0]
    titles = ["Level", "Outflow, m³/s", "Price of a MWh"] if network.plants else ["Storage", "Outflow", "Prices"]
    if valued and network.plants:  # a price is for energy, and so on another scale
        titles.append("Value of a million m³")
    figure, panels = new_figure(len(shown), len(titles), height=1.2 + 1.5 * len(shown), sharex=True, squeeze=False)
    edges = np.append(0, np.cumsum(network.volume))
    for r, row in zip(shown, panels, strict=True):
        plant = network.plants.get(r)
        stored, flows, prices = row[:3]
        lines = [network.min_storage[r], network.max_storage[r], np.append(network.initial[r], storage[r])]
        low, high, path = map(plant.level, lines) if plant else lines
        draw_band(stored, low, high, edges)
        stored.plot(edges, path, color=BLUE)
        stored.set(ylabel=label(network.names[r], 16) + (", m" if plant else ""))

        flows.stairs(release[r], edges, fill=True, color=BLUE, alpha=0.75, label="release")
        top = release[r] + spill[r]
        flows.stairs(top, edges, baseline=release[r], fill=True, color=RED, linewidth=0, label="spill")

        pay = network.tariff.price if plant else network.benefit[r]
        prices.stairs(pay, edges, baseline=None, color=GREEN, linewidth=1.5, label="price" if plant else "benefit")
        if plant and network.tariff.peak_hours.any():
            peak = network.tariff.peak_price
            prices.stairs(peak, edges, baseline=None, color=ORANGE, linewidth=1.5, label="peak price")
        if valued:
            worth = grid("water_value")[r]
            row[-1].stairs(worth, edges, baseline=None, color=PURPLE, linewidth=1.5, label="water value")
        for axes in row[2:]:
            axes.set(ylim=(min(0, axes.get_ylim()[0]), max(0, 1.05 * axes.get_ylim()[1])))
        for axes in row:
            name_periods(axes, network.periods, edges, letters=80 // len(titles))

    for axes, title in zip(panels[0], titles, strict=True):
        axes.set_title(title, fontsize="medium")
    for axes in panels[-1]:
        axes.set_xlabel("period")
    if len(shown) < len(network.names):
        figure.suptitle(f"The {len(shown)} of {len(network.names)} reservoirs that earn the most")
    entries = {name: item for axes in figure.axes for item, name in zip(*axes.get_legend_handles_labels(), strict=True)}
    figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=len(entries))
    return figure
