"""The figure of an inspection policy."""

import numpy as np
from matplotlib.figure import Figure

from optmaint.core.plotting import BLUE, GREY, ORANGE, RED, new_figure
from optmaint.models.renewal.wear.arrays import WearingUnit
from optmaint.models.renewal.wear.data import InspectionPolicy
from optmaint.models.renewal.wear.evaluation import cost_rate, waits


def draw(unit: WearingUnit, policy: InspectionPolicy) -> list[Figure]:
    """How much the interval and the threshold matter, and what to do after each reading."""
    figure, (cost, rule) = new_figure(1, 2)
    level = unit.failure_level
    threshold = min(policy.threshold, level)
    intervals = policy.interval * np.linspace(0.4, 2, 21)
    thresholds = level * np.linspace(0.02, 1, 21)
    rates = np.array([[cost_rate(unit, time, wear, policy.margin) for time in intervals] for wear in thresholds])
    own_rate = cost_rate(unit, policy.interval, threshold, policy.margin)
    extra = 100 * (rates / (own_rate or 1) - 1)  # in percent; (thresholds, intervals)
    levels = [-20, -10, -5, -1, 1, 5, 10, 20, 50]
    cost.clabel(cost.contour(intervals, thresholds, extra, levels, colors=BLUE, linewidths=1), fmt="%+g%%")
    cost.plot(policy.interval, threshold, "o", color="black", clip_on=False, label="this policy")
    cost.set(xlabel="inspection interval", ylabel="threshold of wear", title="Cost of other policies, against this one")

    readings = np.linspace(threshold, level, 200)
    rule.plot([0, threshold], [policy.interval] * 2, color=BLUE, linewidth=2, label="inspect again")
    rule.plot(readings, waits(unit, policy, readings), color=ORANGE, linewidth=2, label="replace")
    rule.axvline(threshold, color=GREY, linewidth=0.8)
    rule.axvline(level, color=RED, linestyle="--", label="failure level")
    rule.set(xlabel="wear at an inspection", ylabel="time until the action", title="What to do next")
    figure.legend(loc="outside lower center", ncols=4)
    return [figure]
