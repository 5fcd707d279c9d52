"""A node of the search: a grid of dates, and the cells of it in which each job and each group may still start."""

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np

from optmaint.models.grouping.arrays import Plant
from optmaint.models.grouping.methods.costs import JobCosts
from optmaint.models.grouping.methods.groups import Groups

_NARROWEST = 1e-9
"""No cell is cut finer than this share of its dates. It is far above what the checks forgive."""


class ComponentSets:
    """Every set of the components that have jobs. A group is such a set, whichever of their jobs it does.

    Attributes:
        row: Each job's row, which numbers those components; shape (jobs,).
        first_jobs: Shape (rows,).
        holds: Whether a set holds a component; shape (sets, rows).
        groups: The sets, as groups of first jobs.
        alike: For each set, the first one that has the same duration and downtime cost at every date; shape (sets,).
    """

    def __init__(self, costs: JobCosts) -> None:
        plant = costs.plant
        self.row = np.cumsum(~plant.later) - 1
        self.first_jobs = np.flatnonzero(~plant.later)
        rows = len(self.first_jobs)
        self.holds = (np.arange(1, 1 << rows)[:, None] >> np.arange(rows) & 1).astype(bool)
        members = np.zeros((len(self.holds), plant.size), dtype=bool)
        members[:, self.first_jobs] = self.holds
        self.groups = groups = Groups(costs, members)

        stopped = np.zeros((len(members), len(plant.names)), dtype=bool)
        stopped[:, plant.component[self.first_jobs]] = self.holds
        exposed = np.packbits(plant.effect_of_stopping(stopped)[1], axis=1)
        first_with: dict[tuple[float, bool, bytes], int] = {}
        traits = zip(groups.duration.tolist(), groups.stops_system.tolist(), map(bytes, exposed), strict=True)
        self.alike = np.array([first_with.setdefault(trait, index) for index, trait in enumerate(traits)])

    def index(self, members: np.ndarray) -> np.ndarray:
        """The set of each of some groups, of shape (groups, jobs)."""
        return np.asarray(members @ (1 << self.row) - 1)


@dataclass(frozen=True)
class Region:
    """The plans in which every job and every group starts in a cell that is open to it.

    A cell runs from one date of the grid up to the next, without that one.

    Attributes:
        dates: Rising; shape (points,).
        job_cells: Shape (jobs, points - 1).
        sets: Indices into the `ComponentSets`; shape (sets,).
        set_cells: Shape (sets, points - 1).
        multipliers: Where the search for a bound starts; shape (rows, points).
    """

    dates: np.ndarray
    job_cells: np.ndarray
    sets: np.ndarray
    set_cells: np.ndarray
    multipliers: np.ndarray

    def tidied(self, every: ComponentSets) -> Self:
        """Close a cell to the sets that would need a job which cannot start there, and drop what nothing uses."""
        absent = ~np.logical_or.reduceat(self.job_cells, every.first_jobs)
        set_cells = self.set_cells & (every.holds[self.sets].astype(np.float32) @ absent.astype(np.float32) == 0)
        used = set_cells.any(axis=1)
        points = np.flatnonzero(cell_ends(self.job_cells).any(axis=0))
        cells = points[:-1]  # of several closed cells in a row, the first now stands for all
        multipliers = self.multipliers[:, points]
        return type(self)(
            self.dates[points], self.job_cells[:, cells], self.sets[used], set_cells[used][:, cells], multipliers
        )

    def refined(self, cuts: np.ndarray) -> Self:
        """The same plans, on a grid that also has these dates, unless they are too near to others."""
        cuts = np.unique(cuts[(self.dates[0] < cuts) & (cuts < self.dates[-1])])
        after = np.searchsorted(self.dates, cuts)
        room = np.minimum(self.dates[after] - cuts, cuts - self.dates[after - 1])
        room = np.minimum(room, np.diff(cuts, prepend=-np.inf))
        dates = np.union1d(self.dates, cuts[room > _NARROWEST * np.maximum(cuts, self.dates[1])])
        cells = np.searchsorted(self.dates, dates[:-1], side="right") - 1
        multipliers = np.array([np.interp(dates, self.dates, own) for own in self.multipliers])
        return type(self)(dates, self.job_cells[:, cells], self.sets, self.set_cells[:, cells], multipliers)

    def split_by_date(self, plant: Plant, job: int, date: float) -> list[Self]:
        """The plans that start a job before a date of the grid, and the others."""
        own_jobs = plant.component == plant.component[job]
        up_to_job = own_jobs & (np.arange(plant.size) <= job)
        from_job = own_jobs & (np.arange(plant.size) >= job)
        before = self.dates[:-1] < date
        closed = np.outer(up_to_job, ~before), np.outer(from_job, before)
        return [dataclasses.replace(self, job_cells=self.job_cells & ~cells) for cells in closed]

    def split_by_pair(self, every: ComponentSets, first: int, second: int) -> list[Self]:
        """The plans that do two jobs together, and those that do not (Ryan and Foster, 1981)."""
        has_first, has_second = every.holds[self.sets][:, every.row[[first, second]]].T
        only_first, only_second = ~self.open_to_others(every)[[first, second]]
        parted = np.outer(has_first & ~has_second, only_first) | np.outer(has_second & ~has_first, only_second)
        joined = np.outer(has_first & has_second, only_first & only_second)
        job_cells = self.job_cells.copy()
        job_cells[[first, second]] = job_cells[first] & job_cells[second]
        together = dataclasses.replace(self, job_cells=job_cells, set_cells=self.set_cells & ~parted)
        return [together, dataclasses.replace(self, set_cells=self.set_cells & ~joined)]

    def open_to_others(self, every: ComponentSets) -> np.ndarray:
        """For each job, whether another of its component may start in a cell; shape (jobs, cells)."""
        open_to = np.add.reduceat(self.job_cells.astype(int), every.first_jobs)
        return np.asarray(open_to[every.row] > self.job_cells)


def cell_ends(cells: np.ndarray) -> np.ndarray:
    """Whether each point of the grid is an end of one of these cells. Cells and points run along the last axis."""
    ends = np.zeros((*cells.shape[:-1], cells.shape[-1] + 1), dtype=bool)
    ends[..., :-1] = cells
    ends[..., 1:] |= cells
    return ends
