"""The operating characteristic of a plan, and the expected cost against the size."""

import contextlib

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from optmaint import family as om
from optmaint.models.test_plan.arrays import Experiment, Risks, Sampling
from optmaint.models.test_plan.methods.branch_and_bound import largest_useful_size
from optmaint.models.test_plan.preposterior import Preposterior, TooManyFailures

_POINTS = 200
_MANY_FAILURES = 1000
"""With a greater acceptance number the cost is smooth in the size, and slow to evaluate."""
_FEW_POINTS = 20
_PRIOR_SHOWN = 0.99


def draw_risks(experiment: Experiment, risks: Risks, sampling: Sampling) -> Figure:
    """The curve must pass below the consumer's point and above the producer's."""
    figure, axes = om.new_figure()
    _draw_characteristic(axes, experiment, sampling, 1.6 * risks.rejectable)
    axes.plot(risks.rejectable, risks.consumer, "v", color=om.RED, label="consumer's risk: stay below")
    if risks.acceptable is not None:
        axes.plot(risks.acceptable, 1 - risks.producer, "^", color=om.GREEN, label="producer's risk: stay above")
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def draw_costs(analysis: Preposterior, sampling: Sampling) -> Figure:
    """The curve over the prior's range, and each size's cost with its best acceptance number."""
    experiment, losses = analysis.experiment, analysis.losses
    figure, (left, right) = om.new_figure(1, 2)
    _draw_characteristic(left, experiment, sampling, max(float(losses.prior.ppf(_PRIOR_SHOWN)), losses.prior.mean))
    left.axvspan(*losses.prior.ppf([0.1, 0.9]), color=om.BLUE, alpha=0.08, label="middle 80% of the prior")
    if losses.limit:
        left.axvline(losses.limit, color=om.RED, linewidth=1, label="limit")

    widest = 3 * sampling.size or largest_useful_size(analysis) or 1 / (experiment.stress * losses.prior.mean)
    points = _POINTS if sampling.accept_up_to < _MANY_FAILURES else _FEW_POINTS
    sizes = np.linspace(0, min(widest, experiment.max_size), points)[1:]
    sizes = sizes if experiment.is_timed else np.unique(np.ceil(sizes))
    costs = []
    with contextlib.suppress(TooManyFailures):
        for size in sizes:
            costs.append(experiment.cost(size) + analysis.best_rule(size)[1])
    right.plot(sizes[: len(costs)], costs, color=om.BLUE)
    right.axhline(analysis.without_test, color=om.GREY, linestyle="--", label="without a test")
    right.axhline(analysis.with_perfect_information, color=om.GREEN, linestyle=":", label="with perfect information")
    own = experiment.cost(sampling.size) + analysis.expected_loss(sampling)
    right.plot(sampling.size, own, "o", color=om.ORANGE, label="this plan")
    size_name = "total time on test" if experiment.is_timed else "units tested"
    right.set(title="Cost against size", xlabel=size_name, ylabel="expected cost")
    figure.legend(loc="outside lower center", ncols=5)
    return figure


def _draw_characteristic(axes: Axes, experiment: Experiment, sampling: Sampling, worst: float) -> None:
    qualities = np.linspace(0, worst if experiment.is_timed else min(worst, 1 - om.ROUNDING), _POINTS)
    axes.plot(qualities, experiment.accepts(*sampling, qualities), color=om.BLUE)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    quality = "failure rate in service" if experiment.is_timed else "share of units that fail"
    axes.set(title="Operating characteristic", xlabel=quality, ylabel="chance of accepting", ylim=(-0.03, 1.03))
