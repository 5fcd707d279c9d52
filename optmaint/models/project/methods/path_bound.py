"""Relaxations of the confidence, which every plan that has it meets, whatever any sample shows.

A plan is on time no more often than any one of its paths, whose length X is a sum of independent durations, some
perhaps negated. Let the confidence c = 1 - r require P(X > D) <= r.

- For any distributions, Cantelli's inequality gives  E[X] <= D + sd(X) sqrt(r / c).
- If they are log-concave so is X, which then passes its mean with a probability of at least 1/e (Grünbaum, Pacific
  J. Math. 10, 1960). That also holds within its upper tail. So X is on time on average in its worst e r of cases:

      E[X | B] <= CVaR(X) <= D   for every event B of probability e r.

  The left side is a sum of each mode's mean in that event, its stressed duration, and so is linear in the choices.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from optmaint.core.callback import CallbackConstraint
from optmaint.core.pyomo_types import Model
from optmaint.core.run import Run, TimeIsUp, keep_time
from optmaint.core.tolerances import ROUNDING
from optmaint.evaluators.durations import RandomDuration
from optmaint.evaluators.networks import Link, Network, schedule
from optmaint.models.project.aim import Aim, Found
from optmaint.models.project.arrays import Modes, ProjectArrays
from optmaint.models.project.methods.milp import UNITS_A_DURATION

_LOG_CONCAVE = ("fixed", "pert", "triangular", "uniform", "normal", "exponential", "gumbel")
_SCORES = np.linspace(-7, 7, 281)
"""The nodes of the quadrature over a standard normal variable."""
_MOST_CORRELATION = 0.99
"""Nearer to 1, the event's edge would be too sharp for those nodes."""
_KEPT = 0.999
"""The share of each margin that is used. The rest covers the error of the quadrature."""


def mean_relaxation(arrays: ProjectArrays) -> Aim:
    """Deadlines at mean durations: the same ones where durations are log-concave, and else eased as by Cantelli."""
    aim = Aim.of(arrays)
    if _tail_probability(arrays) is not None:
        return aim
    variances = [max(arrays.distributions[i][mode].sd for mode in modes) ** 2 for i, modes in enumerate(arrays.allowed)]
    most_variance = schedule(_plain_network(arrays), variances, arrays.groups).lengths
    odds = 1 / (arrays.confidence or 1.0) - 1
    eased = {s: date + math.sqrt(odds * most_variance[s]) for s, date in arrays.deadlines.items()}
    return replace(aim, deadlines=eased)


def mean_relaxation_with_resources(arrays: ProjectArrays) -> Aim:
    """The same for paths that also follow a plan's hand-overs, and so may pass through every activity."""
    aim = Aim.of(arrays)
    if _tail_probability(arrays) is not None:
        return aim
    variance = sum(
        max(arrays.distributions[i][mode].sd for mode in modes) ** 2 for i, modes in enumerate(arrays.allowed)
    )
    odds = 1 / (arrays.confidence or 1.0) - 1
    return replace(aim, deadlines={s: date + math.sqrt(odds * variance) for s, date in arrays.deadlines.items()})


def tail_bound(arrays: ProjectArrays, modes: Modes, run: Run) -> Found:
    """A bound from deadlines that must hold at stressed durations. It is tightest near the plan `modes`."""
    if _tail_probability(arrays) is None or run.expired or (model := relaxed_model(arrays, modes, run)) is None:
        return Found()
    return solve_relaxed(arrays, model, [], run)._replace(modes=None)


def relaxed_model(arrays: ProjectArrays, modes: Modes, run: Run) -> Model | None:
    """The model at stressed durations, or at means where that does not hold. None if the time runs out."""
    import pyomo.environ as pyo

    from optmaint.models.project.formulation import formulate

    part = arrays.whole()
    try:
        if _tail_probability(arrays) is None:
            aim = mean_relaxation(arrays)
            eased = {s: date * (1 + ROUNDING) for s, date in aim.deadlines.items()}
            return formulate(arrays, replace(aim, deadlines=eased), part, _unit(arrays.durations), run)
        if not (arrays.by_length or arrays.has_daily_costs):  # nothing depends on the dates at mean durations
            part = part._replace(links=[])
        model = formulate(arrays, replace(Aim.of(arrays), deadlines={}), part, _unit(arrays.durations), run)
    except TimeIsUp:
        return None
    model.stressed = pyo.Block()
    return model if add_stressed_dates(model.stressed, arrays, modes, run) else None


def solve_relaxed(arrays: ProjectArrays, model: Model, callbacks: Sequence[CallbackConstraint], run: Run) -> Found:
    """The best modes of a relaxed model, which stay loaded in it, and its bound."""
    from optmaint.models.project.formulation import modes_of
    from optmaint.solvers.pyomo_models import solve_model

    solution = solve_model(model, callbacks, run, explain=False)
    modes = modes_of(arrays, model) if solution.found else None
    return Found(modes, solution.objective, solution.bound, solution.proof == "infeasible")


def add_stressed_dates(block: Model, arrays: ProjectArrays, modes: Modes, run: Run) -> bool:
    """Put a second schedule, at stressed durations and with the deadlines, in a block of the model, if that can be."""
    from optmaint.models.project.formulation import add_dates

    probability = _tail_probability(arrays)
    if probability is None:
        return False
    deadlines = {s: date * (1 + ROUNDING) for s, date in arrays.deadlines.items()}
    try:
        stressed = _stressed_durations(arrays, modes, probability, run)
        add_dates(block, arrays, stressed, deadlines, arrays.whole(), _unit(stressed), run)
    except TimeIsUp:
        return False
    return True


def _unit(durations: list[list[float]]) -> float:
    return max(map(max, durations)) / UNITS_A_DURATION or 1.0


def _stressed_durations(
    arrays: ProjectArrays, modes: Modes, probability: float, run: Run | None = None
) -> list[list[float]]:
    """Each mode's mean duration in a bad event of this probability.

    The event is that a standard normal variable is high. It is correlated with the normal score of each duration on a
    path; there is such a variable for every path, since the squared correlations along none add up to more than 1.
    """
    from scipy.special import ndtr, ndtri

    ranks = ndtr(_SCORES)
    density = np.exp(-(_SCORES**2) / 2)
    stressed = []
    for options, correlation in zip(arrays.distributions, _correlations(arrays, modes), strict=True):
        keep_time(run)
        event_given_score = ndtr((correlation * _SCORES + ndtri(probability)) / math.sqrt(1 - correlation**2))
        density_in_event = density * event_given_score
        tilt = density_in_event / density_in_event.sum() - density / density.sum()
        margins = [max(float(tilt @ duration.quantiles(ranks)), 0.0) for duration in options]
        stressed.append([duration.mean + _KEPT * margin for duration, margin in zip(options, margins, strict=True)])
    return stressed


def _correlations(arrays: ProjectArrays, modes: Modes) -> np.ndarray:
    """Squared, each is an activity's share of the largest variance of any path through it; shape (activities,)."""
    # An activity that some path runs through backwards gets no margin, which would count the wrong way there.
    variances = [
        0.0 if arrays.network.reverses(i) else duration.sd**2
        for i, duration in enumerate(arrays.distributions_of(modes))
    ]
    forwards = _plain_network(arrays)
    backwards = Network(arrays.ids, [Link(link.after, link.before) for link in forwards.links])
    through = schedule(forwards, variances).finish + schedule(backwards, variances).start
    return np.asarray(np.minimum(np.sqrt(variances / np.maximum(through, 1e-300)), _MOST_CORRELATION))


def _plain_network(arrays: ProjectArrays) -> Network:
    """The same paths with finish-to-start links and no lags, along which variances add up."""
    return Network(arrays.ids, [Link(link.before, link.after) for link in arrays.network.links])


def _tail_probability(arrays: ProjectArrays) -> float | None:
    """The probability, e r, of the events in which every path must be on time on average; None if nothing is known."""
    probability = math.e * (1 - (arrays.confidence or 1.0))
    durations = (arrays.distributions[i][mode] for i, modes in enumerate(arrays.allowed) for mode in modes)
    return probability if probability < 1 and all(map(_is_log_concave, durations)) else None


def _is_log_concave(duration: RandomDuration) -> bool:
    """Conditioning on the time spent keeps log-concavity. Counting negative draws as 0 does not."""
    name = duration.distribution.name
    has_shape = name in _LOG_CONCAVE or (name in ("gamma", "weibull") and duration.distribution.parameters[0] >= 1)
    return has_shape and (duration.is_plain or duration.elapsed is not None)
