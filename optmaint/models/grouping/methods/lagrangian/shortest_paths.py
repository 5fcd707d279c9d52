"""The components' subproblems: each chooses dates for its own jobs, as a shortest path through a grid of dates.

A path pays its jobs' penalties, and a given cost at each date that it visits.

The grid loses no plan. Shift all dates of a plan by one amount, uniform over a step, and round them down to the grid.
Groups stay together. Each date, and each interval between two jobs, goes to one of its two neighbours on the grid
and keeps its mean. So its expected penalty is the straight line between two grid values, and `_lowered_penalties`
keeps that line below the true penalty. Some rounding is then no dearer than the plan itself.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from optmaint.models.grouping.methods.costs import JobCosts, chord_gap
from optmaint.models.grouping.methods.groups import DateLimits

_DATES_AN_INTERVAL = 40
"""The grid's steps in a typical interval between jobs. A finer grid gives a tighter bound, at a quadratic cost."""
_FEWEST_DATES = 60
_MOST_DATES = 500
_GRID_OVERHANG = 0.3
"""How far the grid runs past the last useful date of a lone group, in intervals, since later jobs can be pushed on."""
_LEAST_STAKE = 3e-3
"""As a share of a typical job's cost. It keeps steps and temperatures above 0."""
_LEAST_WEIGHT = 1e-100
"""Probabilities are kept above this, so that a product of three cannot underflow."""
_OUTSIDE_LIMITS = 1e100
"""The cost of a date that a job's limits rule out. It is finite, so that differences stay defined."""


class Path(NamedTuple):
    """A component's least cost, and the grid index of each of its jobs."""

    cost: float
    indices: list[int]


class ShortestPaths:
    """The grid, and the penalties on it. Arrays have a row for each component that has jobs.

    With `limits`, a job may only take the dates of the grid to which one within its limits could be rounded.
    `fineness` multiplies the number of dates.

    Attributes:
        dates: Evenly spaced from 0. The last stands for all later ones too; shape (dates,).
        component, first_job, job_counts: Shape (rows,).
        stake: About the most that one of its jobs can save; shape (rows,).
        first_penalty: The penalty of its first job at each date; shape (rows, dates).
        next_penalty: That of a later job, by the steps since the job before; shape (rows, dates).
    """

    def __init__(self, costs: JobCosts, limits: DateLimits | None = None, fineness: float = 1.0) -> None:
        plant = costs.plant
        self.first_job = np.flatnonzero(~plant.later)
        self.component = plant.component[self.first_job]
        self.job_counts = plant.counts[self.component]
        mean_gain = np.add.reduceat(costs.gain, self.first_job) / self.job_counts
        self.stake = np.maximum(mean_gain, _LEAST_STAKE * costs.money)

        interval = np.median(plant.interval[plant.component])
        end = costs.latest_date() + _GRID_OVERHANG * interval
        count = np.clip(_DATES_AN_INTERVAL * end / interval, _FEWEST_DATES, _MOST_DATES)
        self.dates = np.linspace(0, end, int(fineness * count))
        half_steps = np.arange(2 * len(self.dates) + 1) * self.dates[1] / 2
        self.first_penalty = _lowered_penalties(costs, self.first_job, half_steps - plant.due[self.first_job, None])
        second_job = self.first_job + (self.job_counts > 1)
        cycle = (plant.interval + plant.pm_duration)[self.component, None]
        self.next_penalty = _lowered_penalties(costs, second_job, half_steps - cycle)

        self._outside_limits: dict[int, np.ndarray] = {}  # for the later jobs that have limits
        if limits is not None:
            before = np.append(-np.inf, self.dates[:-1])
            after = np.append(self.dates[1:], np.inf)
            outside = _OUTSIDE_LIMITS * ((after < limits.early[:, None]) | (before > limits.late[:, None]))
            self.first_penalty += outside[self.first_job]
            limited = np.flatnonzero(plant.later & outside.any(axis=1)).tolist()
            self._outside_limits = {job: outside[job] for job in limited}

    def shortest(self, row: int, date_costs: np.ndarray) -> Path:
        """Dynamic programming over a component's jobs. `date_costs` has shape (dates,)."""
        cost_so_far = [self.first_penalty[row] + date_costs]  # for each job, by its date
        if self.job_counts[row] > 1:
            arcs = self._arcs(row)
            for job in self._later_jobs(row):
                arriving = (arcs + cost_so_far[-1]).min(axis=1)
                cost_so_far.append(arriving + date_costs + self._outside_limits.get(job, 0.0))
        at_last_job = cost_so_far.pop()
        indices = [int(at_last_job.argmin())]
        while cost_so_far:
            indices.append(int((arcs[indices[-1]] + cost_so_far.pop()).argmin()))
        return Path(float(at_last_job.min()), indices[::-1])

    def expected_visits(self, date_costs: np.ndarray, temperature: np.ndarray) -> np.ndarray:
        """The forward-backward algorithm: the expected jobs at each date, if paths have weight exp(-cost / T).

        `date_costs` and the result have shape (rows, dates), and `temperature` has shape (rows, 1).
        """
        arc_weights = _gibbs_weights(self.next_penalty, temperature)
        date_weights = _gibbs_weights(date_costs, temperature)
        visits = _gibbs_weights(self.first_penalty, temperature) * date_weights
        visits /= visits.sum(axis=1, keepdims=True)
        size = len(self.dates)
        for row in np.flatnonzero(self.job_counts > 1).tolist():
            job_weights = [
                _gibbs_weights(date_costs[[row]] + self._outside_limits[job], temperature[[row]])[0]
                if job in self._outside_limits
                else date_weights[row]
                for job in self._later_jobs(row)
            ]
            forward = [visits[row].copy()]
            for weights in job_weights:
                forward.append(_normalised(np.convolve(forward[-1], arc_weights[row])[:size] * weights))
            visits[row] = forward.pop()
            backward = np.ones(size)
            while forward:
                reversed_in_time = (backward * job_weights.pop())[::-1]
                backward = _normalised(np.convolve(reversed_in_time, arc_weights[row])[size - 1 :: -1])
                visits[row] += _normalised(forward.pop() * backward)
        return np.asarray(visits)

    def _later_jobs(self, row: int) -> range:
        return range(self.first_job[row] + 1, self.first_job[row] + self.job_counts[row])

    def _arcs(self, row: int) -> np.ndarray:
        """The penalty of a job by its date and that of the job before; shape (dates, dates)."""
        size = len(self.dates)
        backwards_in_time = np.full(size - 1, np.inf)
        arcs = sliding_window_view(np.append(self.next_penalty[row, ::-1], backwards_in_time), size)[::-1].copy()
        arcs[-1] = np.minimum.accumulate(arcs[-1])  # the last date may stand for any longer interval
        return arcs


def _lowered_penalties(costs: JobCosts, jobs: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """From the shifts at every half step, values at the steps whose chords lie below the true penalty."""
    penalties = costs.plant.shift_penalty(jobs[:, None], shifts)
    start, middle, end = penalties[:, :-2:2], penalties[:, 1::2], penalties[:, 2::2]
    gap = chord_gap(start, middle, end)
    holds_due_date = (shifts[:, :-2:2] < 0) & (shifts[:, 2::2] > 0)
    least = np.where(holds_due_date, 0.0, np.minimum(start, end))
    # On each step, the lowered chord is valid, and so is the level of the least value.
    left, right = np.where(2 * gap > least, least, np.array([start, end]) - gap)
    # A date ends one step and starts the next, so it takes the lower of two values.
    from_step_before = np.hstack([left[:, :1], right[:, :-1]])
    return np.asarray(np.minimum(left, from_step_before))


def _gibbs_weights(costs: np.ndarray, temperature: np.ndarray) -> np.ndarray:
    log_weights = (costs.min(axis=1, keepdims=True) - costs) / temperature
    return np.asarray(np.exp(np.maximum(log_weights, np.log(_LEAST_WEIGHT))))


def _normalised(weights: np.ndarray) -> np.ndarray:
    return np.asarray(np.maximum(weights / weights.sum(), _LEAST_WEIGHT))
