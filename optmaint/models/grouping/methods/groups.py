"""What groups of jobs save at given dates, each by itself, for many groups at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optmaint.models.grouping.arrays import Plant
from optmaint.models.grouping.methods.costs import JobCosts
from optmaint.models.grouping.windows import FORGIVEN

Jobs = tuple[int, ...]
"""A group's jobs in rising order, as a key."""
FRACTIONAL = 1e-4
"""A weight in an LP that is further than this from 0 and 1 is worth a branch."""


@dataclass(frozen=True)
class Partition:
    """Groups that hold each job once, their dates, what they save, and a bound on what any partition saves."""

    groups: list[np.ndarray]
    dates: np.ndarray
    saving: float
    bound: float = np.inf


class Cost(NamedTuple):
    """A cost at some dates. Within each of the `date_cells`, `convex` is convex in the date, and the rest concave."""

    total: np.ndarray
    convex: np.ndarray


class Groups:
    """Some sets of jobs. Methods take an array of group indices, and a date for each entry of it.

    Attributes:
        members: Whether a group holds a job; shape (groups, jobs).
        stops_system: Shape (groups,), like those below.
        gain: The gains of its jobs, less the one set-up that it pays.
        duration: How long it lasts.
        crews: How many crews it holds meanwhile.
        jobs: Each group's jobs.
        exposed: For each group, the redundant components that are critical while it is under way.
    """

    def __init__(self, costs: JobCosts, members: np.ndarray) -> None:
        plant = costs.plant
        self.costs = costs
        self.members = members
        group, job = np.nonzero(members)
        stopped = np.zeros((len(members), len(plant.names)), dtype=bool)
        stopped[group, plant.component[job]] = True
        self.stops_system, exposed = plant.effect_of_stopping(stopped)
        self.jobs = SparseRows(members)
        self.exposed = SparseRows(exposed)
        self.gain = np.bincount(group, costs.gain[job], len(members)) - plant.setup_cost

        work = np.zeros((len(members), max(self.jobs.counts.max(), 1)))
        index_in_group = np.arange(len(job)) - np.searchsorted(group, group)
        work[group, index_in_group] = plant.duration[job]
        self.duration = _makespans(work, costs.crews)
        self.crews = np.minimum(np.count_nonzero(work, axis=1), costs.crews or plant.size)

    def __len__(self) -> int:
        return len(self.members)

    @classmethod
    def of(cls, costs: JobCosts, groups: Sequence[np.ndarray | Jobs]) -> "Groups":
        """From each group's list of jobs."""
        members = np.zeros((len(groups), costs.plant.size), dtype=bool)
        group = np.repeat(np.arange(len(groups)), [len(jobs) for jobs in groups])
        members[group, np.concatenate(groups)] = True
        return cls(costs, members)

    def downtime_cost(self, group: np.ndarray, dates: np.ndarray) -> Cost:
        """The planned downtime of groups that stop the system, and the exposure of those that do not."""
        plant = self.costs.plant
        duration = self.duration[group]
        planned = plant.planned_rate * self.stops_system[group] * plant.opportunities.outside(dates, duration)
        entry, component = self.exposed.entries(group)
        if not len(entry):
            return Cost(planned, np.zeros(len(group)))
        until_start, until_end = plant.exposure(component, np.array([dates[entry], (dates + duration)[entry]]))
        unplanned = np.bincount(entry, until_end - until_start, len(group))
        # Cumulative exposure is convex where the hazard rises, and concave where it falls.
        convex = np.where(plant.shape[component] >= 1, until_end, -until_start)
        return Cost(planned + unplanned, np.bincount(entry, convex, len(group)))

    def cost(self, group: np.ndarray, dates: np.ndarray) -> Cost:
        """The downtime cost and the jobs' penalties."""
        entry, job = self.jobs.entries(group)
        penalties = np.bincount(entry, self.costs.penalty(job, dates[entry]), len(group))
        downtime = self.downtime_cost(group, dates)
        return Cost(downtime.total + penalties, downtime.convex + penalties)

    def savings(self, dates: np.ndarray) -> np.ndarray:
        """What each group saves at its date; shape (groups,)."""
        return np.asarray(self.gain - self.cost(np.arange(len(self)), dates).total)


class DateLimits(NamedTuple):
    """The earliest and the latest date that is allowed, for each job or for each group."""

    early: np.ndarray
    late: np.ndarray

    @classmethod
    def none(cls, plant: Plant) -> "DateLimits":
        """Any date from today, for each job."""
        return cls(np.zeros(plant.size), np.full(plant.size, np.inf))

    def of_groups(self, groups: Groups) -> "DateLimits":
        """From the jobs' limits, those of groups. They cross if the jobs have no date in common."""
        group, job = np.nonzero(groups.members)
        first_entries = np.searchsorted(group, np.arange(len(groups)))
        early = np.maximum.reduceat(self.early[job], first_entries)
        return DateLimits(early, np.minimum.reduceat(self.late[job], first_entries))


class SparseRows:
    """The true entries of each row of a Boolean matrix."""

    def __init__(self, mask: np.ndarray) -> None:
        self.counts = mask.sum(axis=1)
        self._columns = np.nonzero(mask)[1]
        self._row_ends = np.cumsum(self.counts)

    def entries(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each true entry of these rows: its row's index in `rows`, and its column."""
        counts = self.counts[rows]
        index = np.repeat(np.arange(len(rows)), counts)
        offsets = self._row_ends[rows] - np.cumsum(counts)
        return index, self._columns[np.arange(len(index)) + offsets[index]]


def breakpoints(plant: Plant, durations: np.ndarray) -> np.ndarray:
    """The dates at which a group would start or end on the edge of a window; shape (durations, breakpoints)."""
    free, barred = plant.opportunities, plant.blackouts
    ending_on_edge = np.concatenate([free.starts, free.ends, barred.starts]) - durations[:, None]
    starting_on_edge = np.concatenate([free.starts, free.ends, barred.ends])
    return np.hstack([ending_on_edge, np.tile(starting_on_edge, (len(durations), 1))])


class Cells(NamedTuple):
    """Closed intervals of dates, each with the index of the range that it was cut from; shape (cells,)."""

    origin: np.ndarray
    early: np.ndarray
    late: np.ndarray


def date_cells(plant: Plant, early: np.ndarray, late: np.ndarray, durations: np.ndarray) -> Cells:
    """Cut ranges of dates at the `breakpoints`, and drop what blackouts bar. On a cell, planned downtime is linear."""
    blackouts = plant.blackouts
    cuts = np.sort(np.clip(breakpoints(plant, durations), early[:, None], late[:, None]), axis=1)
    edges = np.column_stack([early, cuts, late])
    start, end = edges[:, :-1], edges[:, 1:]
    duration = durations[:, None]
    # A cell of one date matters only where the group just fits before a blackout.
    just_fits = blackouts.meets(start + FORGIVEN * (start + duration), duration)
    allowed = ~blackouts.meets((start + end) / 2, duration)
    origin, index = np.nonzero(((end > start) | just_fits) & allowed)
    start, end = start[origin, index], end[origin, index]
    # In a gap that is too short by no more than rounding, only the middle is allowed.
    squeezed = blackouts.meets(np.array([start, end]), durations[origin]).any(axis=0)
    middle = (start + end) / 2
    return Cells(origin, np.where(squeezed, middle, start), np.where(squeezed, middle, end))


def pair_scores(
    members: np.ndarray, weights: np.ndarray, stake: np.ndarray, absent: np.ndarray | None = None
) -> np.ndarray:
    """How much an LP's groups leave in doubt whether two jobs are together; 0 if nothing. Shape (jobs, jobs).

    Args:
        members, absent: The jobs that each group is sure to hold, and to lack; by default all the others.
    """
    weighted = members.T * weights
    doubt = np.minimum(weighted @ members, weighted @ (~members if absent is None else absent))
    return np.asarray(np.where(doubt > FRACTIONAL, doubt, 0.0) * np.minimum.outer(stake, stake))


def _makespans(work: np.ndarray, crews: int | None) -> np.ndarray:
    """How long each row of jobs lasts under the longest-processing-time rule."""
    if crews is None or crews >= (most_jobs := np.count_nonzero(work, axis=1).max()):
        return np.asarray(work.max(axis=1))
    longest_first = -np.sort(-work, axis=1)[:, :most_jobs]
    loads = longest_first[:, :crews].copy()
    every_row = np.arange(len(work))
    for durations in longest_first.T[crews:]:
        loads[every_row, loads.argmin(axis=1)] += durations
    return np.asarray(loads.max(axis=1))
