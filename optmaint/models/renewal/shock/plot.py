"""The figure of a replacement rule."""

import numpy as np
from matplotlib.figure import Figure

from optmaint.core.plotting import BLUE, GREEN, GREY, ORANGE, new_figure
from optmaint.models.renewal.shock.arrays import Machine
from optmaint.models.renewal.shock.data import Intervals
from optmaint.models.renewal.shock.evaluation import coarse_rate
from optmaint.models.renewal.shock.methods.dinkelbach import optimal_stopping

_MOST_POINTS = 40


def draw(machine: Machine, rule: Intervals, goal: str) -> list[Figure]:
    """Where replacing beats running on, and this rule beside every plain damage limit."""
    figure, (where, limits) = new_figure(1, 2)
    chain = machine.coarse_chain(rule)
    level = machine.level
    rate = coarse_rate(machine, rule)
    damages = chain.damages[1:]
    few = len(chain.damages) <= _MOST_POINTS
    style = "o" if few else "-"
    where.plot(damages, optimal_stopping(machine, chain, rate).advantage[1:], style, color=GREEN, label="gain")
    where.axhline(0, color=GREY, linewidth=0.8)
    for index, (low, high) in enumerate(rule):
        ends = low - level / 200, min(high, level) + level / 200
        where.axvspan(*ends, color=ORANGE, alpha=0.3, linewidth=0, label=None if index else "this rule replaces")
    where.set(xlabel="damage after a shock", ylabel="money", title="Gain from replacing now", xlim=(0, 1.01 * level))

    tried = np.append(damages, level) if few else np.linspace(0, level, _MOST_POINTS)
    objectives = [machine.objective(coarse_rate(machine, [(low, level)])) for low in tried]
    limits.plot(tried, objectives, style, color=BLUE, label="replace from a limit on")
    limits.axhline(machine.objective(rate), color=ORANGE, linestyle="--", label="this rule")
    limits.set(xlabel="damage limit", ylabel=goal, title="Against plain limits")
    figure.legend(loc="outside lower center", ncols=4)
    return [figure]
