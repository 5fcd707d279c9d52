"""Where the grid's dates go: at first evenly, and then wherever the LP gains by its coarseness."""

import numpy as np

from optmaint.models.grouping.arrays import Plant
from optmaint.models.grouping.data import LATEST
from optmaint.models.grouping.methods.discretisation.master import Mixture
from optmaint.models.grouping.methods.discretisation.relaxation import Relaxation
from optmaint.models.grouping.methods.groups import FRACTIONAL, breakpoints
from optmaint.models.grouping.windows import overloads

_DATES_AN_INTERVAL = 12
"""The steps of the first grid in a typical interval between jobs."""
_MOST_FIRST_STEPS = 120
_NEAR = 2
"""The cells that are halved on each side of a point. With one, the LP merely moves to the next point."""


def first_grid(plant: Plant, latest: float) -> np.ndarray:
    """Even steps up to a little past the last due date, and then steps that double, to beyond `latest`."""
    interval = float(np.median(plant.interval[plant.component]))
    end = min(plant.due.max() + interval / 2, latest) or interval
    steps = int(np.clip(_DATES_AN_INTERVAL * end / interval, _DATES_AN_INTERVAL, _MOST_FIRST_STEPS))
    dates = np.linspace(0, end, steps + 1).tolist()
    while dates[-1] <= latest:
        dates.append(dates[-1] + 2 * (dates[-1] - dates[-2]))
    return np.array(dates)


def latest_dates(plant: Plant, cost: float) -> np.ndarray:
    """For each job, a date from which its component's penalties alone exceed this cost.

    To delay a job by d, one of the k intervals up to it must grow by d / k.
    """
    jobs = np.arange(plant.size)
    delay = 1e-3 * plant.due_age
    while (short := (plant.shift_penalty(jobs, delay) <= cost) & (delay < LATEST)).any():
        delay = np.where(short, 1.5 * delay, delay)
    longest = np.maximum.reduceat(delay, np.flatnonzero(~plant.later))[np.cumsum(~plant.later) - 1]
    return np.asarray(plant.due + plant.occurrence * longest)


def grid_errors(relaxation: Relaxation, mixture: Mixture) -> np.ndarray:
    """By how much the mixture's costs were lowered at each point; shape (points,)."""
    plant, groups = relaxation.costs.plant, relaxation.every.groups
    dates = relaxation.region.dates
    errors = np.zeros(len(dates))
    sets, starts = relaxation.region.sets[mixture.sets], dates[mixture.points]
    true_costs = plant.setup_cost + groups.downtime_cost(sets, starts).total
    lowering = true_costs - relaxation.group_costs[mixture.sets, mixture.points]
    np.add.at(errors, mixture.points, mixture.weights * lowering)

    jobs = mixture.arcs[0]
    own = np.array([relaxation.points[job][index] for job, _, index in mixture.arcs.T], dtype=int)
    before = [relaxation.points[job - 1][index] if plant.later[job] else -1 for job, index, _ in mixture.arcs.T]
    lowered = [relaxation.penalties[job][a, b] for job, a, b in mixture.arcs.T]
    shifts = dates[own] - plant.due[jobs] - plant.later[jobs] * (dates[before] - plant.due[jobs - 1])
    lowering = mixture.flows * (plant.shift_penalty(jobs, shifts) - lowered)
    np.add.at(errors, np.append(own, np.where(plant.later[jobs], before, own)), np.tile(lowering / 2, 2))
    return errors


def clashes(relaxation: Relaxation, mixture: Mixture) -> np.ndarray:
    """The points at which the mixture, taken at its word, breaks a rule that the grid is too coarse to see."""
    plant, dates = relaxation.costs.plant, relaxation.region.dates
    starts = dates[mixture.points]
    durations = relaxation.every.groups.duration[relaxation.region.sets[mixture.sets]]
    breaks = plant.blackouts.meets(starts, durations)
    if plant.short_of_crews:
        crews = mixture.weights * relaxation.crews[mixture.sets]
        for start, end in overloads(starts, durations, crews, (plant.crews or 0) + FRACTIONAL):
            breaks |= (starts < end) & (start < starts + durations)
    points = mixture.points[breaks].tolist()
    for job, before, own in mixture.arcs[:, plant.later[mixture.arcs[0]]].T:
        pair = [relaxation.points[job - 1][before], relaxation.points[job][own]]
        points += pair * bool(dates[pair[1]] - dates[pair[0]] < plant.duration[job])
    return np.isin(np.arange(len(dates)), points)


def cuts_near(relaxation: Relaxation, mixture: Mixture, points: np.ndarray) -> np.ndarray:
    """New dates: the middles of the cells near these points, and where their groups' costs have a kink."""
    dates = relaxation.region.dates
    near = np.convolve(points, np.ones(2 * _NEAR))[_NEAR : _NEAR + len(dates) - 1] > 0
    middles = ((dates[:-1] + dates[1:]) / 2)[near & relaxation.region.job_cells.any(axis=0)]
    chosen = points[mixture.points]
    durations = relaxation.every.groups.duration[relaxation.region.sets[mixture.sets[chosen]]]
    kinks = breakpoints(relaxation.costs.plant, durations)
    at = mixture.points[chosen, None]
    in_reach = (dates[np.maximum(at - 1, 0)] < kinks) & (kinks < dates[np.minimum(at + 1, len(dates) - 1)])
    return np.append(middles, kinks[in_reach])
