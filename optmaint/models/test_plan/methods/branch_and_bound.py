"""The test of least expected cost, by branch and bound on its size.

A larger test can always ignore part of its results, so the Bayes loss R(size) never rises with the size (Blackwell,
Ann. Math. Statist. 24, 1953). Between two sizes a and b the objective is therefore at least cost(a) + R(b), and R is
never below the loss with perfect information. There is a local minimum for nearly every acceptance number, so a local
search would not do.

A time test has a second bound, which is the tighter one near the optimum. Under every acceptance number the objective's
second derivative is at most some M, so at a size t it is at least its chord less M (t - a) (b - t) / 2. The least of
them is then no lower than its own chord less the same.
"""

import contextlib
import math
from typing import NamedTuple

from optmaint import family as om
from optmaint.models.test_plan.arrays import Sampling
from optmaint.models.test_plan.preposterior import Preposterior, TooManyFailures

_POLISH_REACH = 0.05
"""The final size is sought within this share of the best one from the bisection, which has about three digits."""


class _Cell(NamedTuple):
    """The sizes strictly between two, and the least that the Bayes loss can be at each of those."""

    low: float
    high: float
    low_loss: float
    high_loss: float


def solve_by_cost(analysis: Preposterior, run: om.Run) -> om.Outcome:
    """The size and the acceptance number of least expected cost. A tie goes to no test."""
    experiment = analysis.experiment
    step = 0 if experiment.is_timed else 1
    best = om.Incumbent[Sampling](run)
    tree = om.BranchAndBound[_Cell, Sampling](best, run)

    def try_size(size: float) -> float:
        accept_up_to, loss = analysis.best_rule(size)
        run.count()
        best.offer(Sampling(size, accept_up_to), experiment.cost(size) + loss)
        return loss

    def open_cell(cell: _Cell) -> None:
        if cell.high - cell.low > step:
            bound = experiment.fixed_cost + experiment.unit_cost * (cell.low + step) + cell.high_loss
            tree.add(cell, max(bound, _below_the_chord(analysis, cell)) if experiment.is_timed else bound)

    untested = try_size(0.0)
    largest = largest_useful_size(analysis)
    floor = analysis.with_perfect_information
    if largest == experiment.max_size:
        with contextlib.suppress(TooManyFailures):
            floor = try_size(largest)
    open_cell(_Cell(0.0, largest + step, untested, floor))
    one_failure = 1 / (experiment.stress * analysis.losses.prior.mean)
    for cell, bound in tree:
        # A wide cell is cut near its low end, since a large size is slow to evaluate and seldom needed.
        middle = min((cell.low + cell.high) / 2, 2 * cell.low + one_failure)
        middle = middle if experiment.is_timed else float(int(middle))
        try:
            loss = try_size(middle)
        except TooManyFailures:
            tree.give_up(bound)
            continue
        open_cell(_Cell(cell.low, middle, cell.low_loss, loss))
        open_cell(_Cell(middle, cell.high, loss, cell.high_loss))

    assert best.plan is not None
    if experiment.is_timed and best.plan.size and not run.expired:
        _polish(analysis, best, best.plan)
    return om.Outcome(experiment.plan(best.plan), best.bound)


def largest_useful_size(analysis: Preposterior) -> float:
    """Beyond this size, a test is not allowed or costs more than perfect information is worth."""
    experiment = analysis.experiment
    if experiment.unit_cost == 0:
        return experiment.max_size
    worth = max(analysis.without_test - analysis.with_perfect_information, 0.0) / experiment.unit_cost
    return min(worth if experiment.is_timed else float(int(worth) + 1), experiment.max_size)


def _below_the_chord(analysis: Preposterior, cell: _Cell) -> float:
    """The least value of the parabola under a time test's objective."""
    experiment = analysis.experiment
    at_low = experiment.unit_cost * cell.low + cell.low_loss
    at_high = experiment.unit_cost * cell.high + cell.high_loss
    failures = (cell.high - cell.low) * experiment.stress * analysis.losses.prior.mean
    bend = analysis.most_curvature * failures * failures / 2
    if not math.isfinite(bend):
        return -math.inf
    dip = bend - abs(at_high - at_low)  # the parabola's slope from its lower end, downwards
    return experiment.fixed_cost + min(at_low, at_high) - (dip / bend * dip / 4 if dip > 0 else 0.0)


def _polish(analysis: Preposterior, best: om.Incumbent[Sampling], start: Sampling) -> None:
    """With the acceptance number held, the objective is smooth in the size: finish by Brent's method."""
    from scipy.optimize import minimize_scalar

    def objective(share: float) -> float:
        sampling = start._replace(size=min(float(share) * start.size, analysis.experiment.max_size))
        value = analysis.experiment.cost(sampling.size) + analysis.expected_loss(sampling)
        best.offer(sampling, value)
        return value

    minimize_scalar(objective, bounds=(1 - _POLISH_REACH, 1 + _POLISH_REACH), options={"xatol": om.ROUNDING})
