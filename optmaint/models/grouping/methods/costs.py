"""Each job's terms in the saving of a group G at date t:

    saving(G, t) = sum over j in G of (gain[j] - penalty_j(t)) - setup_cost - downtime(G, t)

`gain` is what the job would pay for set-up and downtime alone. The penalty for moving it is that of Wildeman, Dekker
and Smit (European Journal of Operational Research 99, 1997). It is convex in t, and from today on it is least, 0, on
the due date. Every bound of this family rests on those two facts.
"""

import copy

import numpy as np

from optmaint.models.grouping.arrays import Plant
from optmaint.models.grouping.data import LATEST

_PRECISION = 1e-11
"""A best date is proven to this share of the cost of the cheapest job, or of what is at stake if that is far less."""
_ROUNDING_ERROR = 4e-15
"""The share of a cost that floating point can lose, for each unit of a Weibull shape."""


class JobCosts:
    """The terms of the saving, with each job's penalty a function of its own date alone.

    That is exact for first jobs. A later job counts its time from the due date of the one before, which is only an
    estimate; `relaxed` makes it a lower bound.

    Attributes:
        gain: What each job would pay for set-up and downtime if done alone when due; shape (jobs,).
        trivial_bound: The sum of the gains, less one set-up. Penalties and downtime are never negative, so no plan
            saves more.
        stake: The gain, kept above 0, to rank branches by; shape (jobs,).
        money: The cost of a typical job, which is the scale for tolerances.
        resolution: For each job, the difference in its saving that is too small to tell; shape (jobs,).
        crews: The crews that a group's duration is worked out for; None if they are ample.
        pairs: The branches that lead to a node of a search: two jobs, and whether they are together; shape (pairs, 3).
    """

    def __init__(self, plant: Plant) -> None:
        component = plant.component
        self.plant = plant
        self.crews = plant.crews
        self.money = float(np.median(plant.job_cost[component]))
        self.pairs = np.zeros((0, 3), dtype=int)
        self._penalty_weight = np.ones(plant.size)
        self._shift_share = np.ones(plant.size)

        lone_downtime = plant.planned_rate * plant.duration * plant.critical[component]
        self.gain = plant.setup_cost + lone_downtime + plant.lone_exposure
        self.trivial_bound = float(self.gain.sum()) - plant.setup_cost

        self.stake = self.gain + (1e-3 * self.gain.mean() or self.money)

        at_stake = 100 * self.gain.mean() or np.inf
        least_cost = min(plant.job_cost[component].min(), at_stake)
        # A penalty is a small difference of failure costs, so its rounding is a share of these.
        cancelling = plant.shape[component] * plant.failure_cost[component] * plant.failures_when_due + self.gain
        self.resolution = _PRECISION * least_cost + _ROUNDING_ERROR * cancelling

    def relaxed(self) -> "JobCosts":
        """Costs whose penalties add up to no more than the true ones, however a component's jobs are moved.

        If its k-th job ends up moved by d, then its first k intervals have changed by d in all. By Jensen's inequality
        that costs at least k * penalty(d / k). This holds for each k, and so for the mean over k. An overdue
        first job can only be delayed, from where its penalty is steeper than a later job's, so it is no exception.
        """
        costs = copy.copy(self)
        costs._shift_share = 1 / self.plant.occurrence
        costs._penalty_weight = self.plant.occurrence / self.plant.counts[self.plant.component]
        return costs

    def with_ample_crews(self) -> "JobCosts":
        """A relaxation in which a group lasts only as long as its longest job."""
        costs = copy.copy(self)
        costs.crews = None
        return costs

    def with_pair(self, first: int, second: int, *, together: bool) -> "JobCosts":
        """The same costs, for the plans that do two jobs together, or for those that do not."""
        costs = copy.copy(self)
        costs.pairs = np.vstack([self.pairs, [first, second, together]])
        return costs

    def broken_pairs(self, members: np.ndarray) -> np.ndarray:
        """Whether each group goes against each of the `pairs`; from shape (groups, jobs) to (groups, pairs)."""
        first, second, together = self.pairs.T
        has_first, has_second = members[:, first], members[:, second]
        return np.asarray(np.where(together, has_first != has_second, has_first & has_second))

    def penalty(self, jobs: np.ndarray, dates: np.ndarray) -> np.ndarray:
        """The penalty for doing each job at its date. The arguments broadcast."""
        shifts = self._shift_share[jobs] * (dates - self.plant.due[jobs])
        return np.asarray(self._penalty_weight[jobs] * self.plant.shift_penalty(jobs, shifts))

    def latest_date(self, earliest: float = 0.0) -> float:
        """A date after which no group is best done, even if it may not be done before `earliest`."""
        plant = self.plant
        last_event = np.array(
            max([earliest, plant.due.max(), *plant.opportunities.ends[-1:], *plant.blackouts.ends[-1:]])
        )
        # After the last due date and window, waiting gains only on components whose hazard falls, and at most
        # their whole exposure. So go on until every job's penalty has grown by that much.
        falling = np.flatnonzero(plant.shape < 1)
        longest_stop_ends = last_event + plant.duration.sum()
        most_gained = (plant.exposure(falling, longest_stop_ends) - plant.exposure(falling, last_event)).sum()
        jobs = np.arange(plant.size)
        penalty_then = self.penalty(jobs, last_event)
        wait = 0.01 * max(float(last_event), plant.due_age.min())
        while wait < LATEST / 4 and (self.penalty(jobs, last_event + wait) - penalty_then).min() < most_gained:
            wait *= 2
        return float(last_event + wait)


def chord_gap(start: np.ndarray, middle: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The most that a function can lie below its chord, from its values at the ends and the middle of an interval.

    For a convex function, chord less function is concave and 0 at both ends, so it nowhere exceeds twice its value at
    the middle. A concave function is never below its chord, and gets 0.
    """
    return np.asarray(np.maximum(start + end - 2 * middle, 0.0))
