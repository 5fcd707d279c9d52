"""Figures of a system under a plan."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from optmaint.core.plotting import BLUE, GREY, RED, label, new_figure
from optmaint.evaluators.systems import Event
from optmaint.evaluators.systems.events import curves
from optmaint.models.system.arrays import Catalogue
from optmaint.models.system.evaluation import has_a_life
from optmaint.models.system.methods.solve import trade_off
from optmaint.models.system.tree_plot import draw_tree

_MOST_BARS = 15
_TIMES = 300
_MOST_JUMPS = 1000
"""More teeth than this are a solid band, so the curve then ends early."""
_PAST_THE_TIME = 1.5
"""A life is drawn to this multiple of the problem's time."""
_TIME_CONSTANTS = 6
"""After so many, a repairable event has all but settled."""
_BUDGETS = 24
_TRADE_OFF_SECONDS = 3.0
_WIDE_RANGE = 20
"""Probabilities that differ by more than this factor get a logarithmic axis."""


def draw(catalogue: Catalogue, picks: np.ndarray) -> list[Figure]:
    """Cost against probability, probability against time, the importance ranking, and a small tree."""
    figures = [
        _draw_trade_off(catalogue, picks) if catalogue.groups else None,
        _draw_over_time(catalogue, picks),
        _draw_importance(catalogue, picks),
        draw_tree(catalogue, picks),
    ]
    return [figure for figure in figures if figure is not None]


def _draw_trade_off(catalogue: Catalogue, picks: np.ndarray) -> Figure:
    figure, axes = new_figure()
    costs, probabilities = trade_off(catalogue, _BUDGETS, _TRADE_OFF_SECONDS).T
    axes.plot(costs, probabilities, ".-", color=GREY, linewidth=0.8, label="good plans for other budgets")
    kept = catalogue.all_kept
    axes.plot(catalogue.cost(kept), catalogue.probability(kept), "s", color="black", fillstyle="none", label="as it is")
    axes.plot(catalogue.cost(picks), catalogue.probability(picks), "o", color=BLUE, markersize=9, label="this plan")
    _draw_target(axes, catalogue)
    if catalogue.budget is not None and catalogue.budget <= 2 * costs.max():
        axes.axvline(catalogue.budget, color=RED, linestyle=":", linewidth=1.2, label="budget")
    if 0 < _WIDE_RANGE * min(probabilities.min(), catalogue.probability(picks)) < probabilities.max():
        axes.set_yscale("log")
    else:
        axes.set_ylim(bottom=0)
    axes.set(xlabel="cost", ylabel="probability of failure")
    axes.set_title("What safety costs")
    figure.legend(loc="outside lower center", ncols=5)
    return figure


def _draw_over_time(catalogue: Catalogue, picks: np.ndarray) -> Figure | None:
    plans = {"as it is": catalogue.all_kept} | ({"this plan": picks} if picks.any() else {})
    events = {name: catalogue.events_under(plan) for name, plan in plans.items()}
    times = _times_to_draw(catalogue, [event for described in events.values() for event in described])
    if times is None:
        return None
    figure, axes = new_figure()
    system, timing = catalogue.system, catalogue.timing
    for (name, plan), colour in zip(plans.items(), (GREY, BLUE)[-len(plans) :], strict=True):
        probability = system._diagram.probabilities(curves(events[name], times, state=timing.state)) @ system._shares
        axes.plot(times, probability, color=colour, linewidth=1.3, label=name)
        if timing.time is not None:
            axes.plot(timing.time, catalogue.probability(plan), "o", color=colour)
        else:
            level = "long run" if timing.horizon is None else "mean"
            axes.axhline(catalogue.probability(plan), color=colour, linestyle=":", label=f"{name}: {level}")
    _draw_target(axes, catalogue)
    axes.set(xlabel="time", ylabel="probability of failure", xlim=(0, None), ylim=(0, None))
    axes.set_title("Probability against time")
    figure.legend(loc="outside lower center", ncols=5)
    return figure


def _times_to_draw(catalogue: Catalogue, events: list[Event]) -> np.ndarray | None:
    """Even steps, and both sides of every jump. None if nothing changes with time."""
    timing = catalogue.timing
    varying = {event for event in events if event.probability is None}
    if not varying or timing.time == 0:
        return None
    if timing.time is not None:
        end = timing.time * (_PAST_THE_TIME if has_a_life(catalogue, events) else 1)
    else:
        end = timing.horizon or _TIME_CONSTANTS / min(event.repair_rate or np.inf for event in varying)
    end = min(end, *(_MOST_JUMPS * (event.test_interval or np.inf) for event in varying))
    jumps = np.unique(np.concatenate([event._jumps(end, timing.state) for event in varying]))
    jumps = jumps[(jumps > 0) & (jumps < end)]
    if len(jumps) > _MOST_JUMPS:
        end, jumps = jumps[_MOST_JUMPS], jumps[:_MOST_JUMPS]
    return np.sort(np.concatenate([np.linspace(0, end, _TIMES), jumps * (1 - 1e-9), jumps * (1 + 1e-9)]))


def _draw_importance(catalogue: Catalogue, picks: np.ndarray) -> Figure | None:
    """Criticality times the probability, which is what each event adds to it, so that the two plans share a scale."""
    system = catalogue.system
    plans = {"as it is": catalogue.all_kept} | ({"this plan": picks} if picks.any() else {})
    before = catalogue.probability(catalogue.all_kept) or catalogue.probability(picks)
    if not before:
        return None
    shares = {}
    for name, plan in plans.items():
        scale = catalogue.probability(plan) / before
        table = system._importance(catalogue.probabilities_under(plan))
        shares[name] = {row["event"]: scale * (row["criticality"] or 0) for row in table}
    ranked = sorted(system.events, key=lambda event: -max(abs(share[event]) for share in shares.values()))[:_MOST_BARS]

    figure, axes = new_figure(height=1.5 + 0.17 * len(ranked) * (len(plans) + 0.5))
    thickness = 0.8 / len(plans)
    for index, (name, colour) in enumerate(zip(plans, (GREY, BLUE)[-len(plans) :], strict=True)):
        positions = np.arange(len(ranked)) - 0.4 + (index + 0.5) * thickness
        axes.barh(positions, [shares[name][event] for event in ranked], thickness, color=colour, label=name)
    axes.set_yticks(range(len(ranked)), [label(event) for event in ranked])
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.set(
        xlabel="what ruling the event out would save, as a share of today's probability", ylim=(len(ranked) - 0.4, -0.6)
    )
    axes.grid(axis="y", visible=False)
    axes.set_title("The events that matter most")
    if len(plans) > 1:
        figure.legend(loc="outside lower center", ncols=2)
    return figure


def _draw_target(axes: Axes, catalogue: Catalogue) -> None:
    if catalogue.target is not None:
        axes.axhline(catalogue.target, color=RED, linestyle="--", linewidth=1, label="target")
