"""A region's plans, rounded to its grid at costs that are never too high; and a Lagrangian bound on those.

A plan's *cost* is its set-ups, downtime and penalties: the sum of the jobs' gains, less its saving.

**Rounding.** Draw one u, uniform between 0 and 1, and mark each cell at the share u of its width. A date goes to the
start of its cell if it is not past the mark, and else to the end. Groups stay together, dates keep their order, and
each keeps its mean. So the expected cost of a term is an interpolation between its values at the points, and these
are lowered until that lies below the true cost. The error falls with the square of the cells' width. Thus

    the cost of a plan  >=  the expected cost of its rounding.

**Crews.** A group counts as at work in a cell only if it is under way at the cell's mark, whatever u and its true date
are. So the rounding of a plan keeps the limit on crews in every cell. A group lasts as long as the evaluator says.

**Multipliers** m[c, t] dualise "component c has a job at point t just if a group there holds it", and v >= 0 the limit
on crews. A group's reduced cost is its cost and its crews' v, less its components' m. If none is negative, then

    the cost of a rounding  >=  sum over components of the shortest path - crews * sum(v)
                                + what any one path or group of it exceeds the least by.

The first line is the bound. The second closes a cell to a job or set, if at both its ends no better plan is left.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from optmaint.core.run import Run, keep_time
from optmaint.models.grouping.methods.costs import JobCosts, chord_gap
from optmaint.models.grouping.methods.discretisation.region import ComponentSets, Region, cell_ends
from optmaint.models.grouping.methods.groups import DateLimits, breakpoints, date_cells
from optmaint.models.grouping.windows import FORGIVEN

_MOST_ENTRIES = 400_000
"""The size of the arrays for one batch of sets, which limits memory and the time between looks at the clock."""
_MOST_LOWERING = 0.5
"""As a share of a job's mean gain. A chord that would have to go far below 0 gives way to a level line."""


class Paths(NamedTuple):
    """The components' shortest paths. The lists have an array for each job, over its points.

    Attributes:
        arriving: The least cost up to and with the job.
        leaving, onward: The least cost after it, without its own multiplier and with it.
        shortest: Shape (rows,).
    """

    arriving: list[np.ndarray]
    leaving: list[np.ndarray]
    onward: list[np.ndarray]
    shortest: np.ndarray


class Dual(NamedTuple):
    """Multipliers at which no group has a negative reduced cost, and what follows from them.

    Attributes:
        bound: On the cost of every plan in the region.
        multipliers: Shape (rows, points).
        reduced_costs: Shape (sets, points).
    """

    bound: float
    multipliers: np.ndarray
    reduced_costs: np.ndarray
    paths: Paths


class Relaxation:
    """The lowered costs of a region. An infinite one marks what cannot be.

    Attributes:
        holds, crews: The components and the crews of the region's sets; shapes (sets, rows) and (sets,).
        group_costs: Set-up and downtime; shape (sets, points).
        at_work_until: The first cell, from its point on, in which a group is not at work; shape (sets, points).
        points: For each job, those to which it may be rounded.
        penalties: For each job; shape (points of the job before, its own points). A first job has one row.
    """

    def __init__(self, costs: JobCosts, every: ComponentSets, region: Region, limits: DateLimits, run: Run) -> None:
        self.costs = costs
        self.every = every
        self.region = region
        self.holds = every.holds[region.sets].astype(float)
        self.crews = every.groups.crews[region.sets] * costs.plant.short_of_crews
        self._most_lowering = _MOST_LOWERING * float(costs.gain.mean())

        alike, kind = np.unique(every.alike[region.sets], return_inverse=True)
        at_start, at_end = np.where(region.set_cells, self._downtime(alike, run)[:, kind], np.inf)
        self.group_costs = costs.plant.setup_cost + _at_points(at_start, at_end)
        self.at_work_until = self._at_work_until(every.groups.duration[alike], kind, np.isfinite(at_end))

        # A limit is a date of the grid, so no rounding crosses it.
        within = (limits.early[:, None] <= region.dates) & (region.dates <= limits.late[:, None])
        self.points = [np.flatnonzero(own) for own in cell_ends(region.job_cells) & within]
        self.penalties = []
        for job, is_later in enumerate(costs.plant.later):
            keep_time(run)
            self.penalties.append(self._later_penalties(job) if is_later else self._first_penalties(job))

    def reduced_costs(self, multipliers: np.ndarray, crew_multipliers: np.ndarray) -> np.ndarray:
        """Those of all groups; shape (sets, points). There is a crew multiplier for each point."""
        reduced_costs = self.group_costs - self.holds @ multipliers
        if crew_multipliers.any():
            before = np.append(0.0, np.cumsum(crew_multipliers))
            reduced_costs += self.crews[:, None] * (before[self.at_work_until] - before[:-1])
        return np.asarray(reduced_costs)

    def dual(self, multipliers: np.ndarray, crew_multipliers: np.ndarray, reduced_costs: np.ndarray) -> Dual:
        """The bound from any multipliers. Each point's are first lowered by one amount, until no group gains there."""
        sizes = self.holds.sum(axis=1, keepdims=True)
        lowering = -(reduced_costs / sizes).min(axis=0, initial=0.0)
        multipliers = multipliers - lowering
        paths = self.paths(multipliers)
        bound = float(paths.shortest.sum() - (self.costs.plant.crews or 0) * crew_multipliers.sum())
        return Dual(bound, multipliers, reduced_costs + sizes * lowering, paths)

    def paths(self, multipliers: np.ndarray) -> Paths:
        """Dynamic programming over each component's jobs, forwards and backwards."""
        later = self.costs.plant.later
        has_group = self.holds.T @ np.isfinite(self.group_costs) > 0
        date_costs = np.where(has_group, multipliers, np.inf)
        visits = [date_costs[row, points] for row, points in zip(self.every.row, self.points, strict=True)]
        arriving: list[np.ndarray] = []
        for job, penalties in enumerate(self.penalties):
            so_far = arriving[-1][:, None] if later[job] else 0.0
            arriving.append((so_far + penalties).min(axis=0, initial=np.inf) + visits[job])
        leaving = [np.zeros(len(points)) for points in self.points]
        for job in np.flatnonzero(later)[::-1]:
            leaving[job - 1] = (self.penalties[job] + visits[job] + leaving[job]).min(axis=1, initial=np.inf)
        shortest = [(arriving[job] + leaving[job]).min(initial=np.inf) for job in self.every.first_jobs]
        return Paths(arriving, leaving, list(map(np.add, visits, leaving)), np.array(shortest))

    def narrowed(self, dual: Dual, cutoff: float) -> Region:
        """Reduced-cost fixing: the region, less some plans that cost more than `cutoff`."""
        region, every, paths = self.region, self.every, dual.paths
        detours = np.full((len(self.points), len(region.dates)), np.inf)
        for job, points in enumerate(self.points):
            detours[job, points] = paths.arriving[job] + paths.leaving[job] - paths.shortest[every.row[job]]
        # A group takes each of its components on a detour to its point, and a job needs some group.
        room = cutoff - dual.bound
        least_detours = np.minimum(np.minimum.reduceat(detours, every.first_jobs), 2 * abs(room) + 1)
        excess = dual.reduced_costs + self.holds @ least_detours
        least_excess = np.array([excess[holds > 0].min(axis=0, initial=np.inf) for holds in self.holds.T])
        job_points = detours + (least_excess - least_detours)[every.row] <= room
        set_points = excess <= room
        return dataclasses.replace(
            region,
            job_cells=region.job_cells & (job_points[:, :-1] | job_points[:, 1:]),
            set_cells=region.set_cells & (set_points[:, :-1] | set_points[:, 1:]),
            multipliers=dual.multipliers,
        )

    def _downtime(self, sets: np.ndarray, run: Run) -> np.ndarray:
        """The ends of a line below each set's downtime cost in each cell; shape (2, sets, cells)."""
        plant, groups, dates = self.costs.plant, self.every.groups, self.region.dates
        cells = np.flatnonzero(self.region.job_cells.any(axis=0))
        lines = np.full((2, len(sets), len(dates) - 1), np.inf)
        entries = len(sets) * len(cells) * (len(plant.names) + breakpoints(plant, np.zeros(1)).size)
        for batch in np.array_split(np.arange(len(sets)), 1 + entries // _MOST_ENTRIES):
            keep_time(run)
            index, cell = np.repeat(batch, len(cells)), np.tile(cells, len(batch))
            group, early, late = sets[index], dates[cell], dates[cell + 1]
            start, end = groups.downtime_cost(np.tile(group, 2), np.append(early, late)).total.reshape(2, -1)

            # Windows cut a cell into pieces. On each, the cost lies above its chord less the convex part's gap.
            origin, *piece = date_cells(plant, early, late, groups.duration[group])
            tried = np.array([piece[0], (piece[0] + piece[1]) / 2, piece[1]])
            cost = groups.downtime_cost(np.tile(group[origin], 3), tried.ravel())
            floors = cost.total.reshape(3, -1)[::2] - chord_gap(*cost.convex.reshape(3, -1))
            chords = start[origin] + (end - start)[origin] * (tried[::2] - early[origin]) / (late - early)[origin]
            gap, least, last_date = np.zeros(len(cell)), np.full(len(cell), np.inf), early.copy()
            np.maximum.at(gap, origin, (chords - floors).max(axis=0))
            np.minimum.at(least, origin, floors.min(axis=0).clip(0))
            np.maximum.at(last_date, origin, piece[1])

            lowered = self._lowered(np.array([start, end]), gap, least)
            lines[:, index, cell] = np.where([np.isfinite(least), last_date > early], lowered, np.inf)
        return lines

    def _at_work_until(self, durations: np.ndarray, kind: np.ndarray, rounded_up: np.ndarray) -> np.ndarray:
        """A group at point k began after the mark of cell k - 1, or at the point itself if it cannot be rounded up.

        The marks are linear in u, so it is at work in cell m if that holds for u = 0 and for u = 1.
        """
        dates = self.region.dates
        is_open = np.append(self.region.job_cells.any(axis=0), False)
        last_marks = np.where(is_open, np.roll(dates, -1), dates)  # in a closed cell, the mark can stay at the start
        ends = (dates + durations[:, None]) * (1 - 2 * FORGIVEN)
        from_point = np.searchsorted(last_marks, ends, side="right")
        from_cell_before = np.searchsorted(dates, ends[:, :-1], side="right")
        until = from_point[kind]
        until[:, 1:] = np.where(rounded_up, np.minimum(from_point[:, 1:], from_cell_before)[kind], until[:, 1:])
        return np.asarray(np.maximum(until, np.arange(len(dates))))

    def _first_penalties(self, job: int) -> np.ndarray:
        plant = self.costs.plant
        shifts = self.region.dates - plant.due[job]
        ends = np.array([shifts[:-1], shifts[1:]])
        values = plant.shift_penalty(np.array(job), ends)
        least = np.where((ends[0] < 0) & (ends[1] > 0), 0.0, values.min(axis=0))
        lowered = np.where(self.region.job_cells[job], self._lowered(values, self._gap(job, *ends), least), np.inf)
        return np.asarray(_at_points(*lowered)[None, self.points[job]])

    def _later_penalties(self, job: int) -> np.ndarray:
        """The penalty for the interval from the job before.

        Both dates share u. So a pair of cells falls into two triangles, and a pair of dates goes to the corners of its
        own: the two at which both are rounded the same way, and that of the longest or else the shortest interval.
        """
        plant, dates = self.costs.plant, self.region.dates
        before, own = (np.flatnonzero(cells) for cells in self.region.job_cells[[job - 1, job]])
        corners = [(0, 0), (1, 1), (0, 1), (1, 0)]
        intervals = np.array([dates[own + b] - dates[before + a, None] for a, b in corners])
        shifts = intervals - plant.duration[job] - plant.due_age[job]
        values = plant.shift_penalty(np.array(job), shifts)

        gap = self._gap(job, np.sort(shifts[:2], axis=0), shifts[2:]).max(axis=0)
        least = np.where((shifts[3] < 0) & (shifts[2] > 0), 0.0, values[2:].min(axis=0))
        leaves_time = intervals[2] >= plant.duration[job] - FORGIVEN * (dates[own + 1] + plant.duration.sum())
        lowered = np.where(leaves_time & (intervals >= 0), self._lowered(values, gap, least), np.inf)

        penalties = np.full((len(dates), len(dates)), np.inf)
        for (a, b), at_corner in zip(corners, lowered, strict=True):
            pairs = np.ix_(before + a, own + b)
            penalties[pairs] = np.minimum(penalties[pairs], at_corner)
        return np.asarray(penalties[np.ix_(self.points[job - 1], self.points[job])])

    def _gap(self, job: int, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """The most that a job's penalty lies below its chord between two shifts.

        Chord less penalty is concave. So in each quarter of the range it lies below the secant of a quarter next to it.
        That gives 1.25 times the true gap of a parabola, where `chord_gap` gives twice.
        """
        values = self.costs.plant.shift_penalty(np.array(job), np.linspace(start, end, 5))
        first, middle, last = (np.linspace(values[0], values[-1], 5) - values)[1:-1]
        at_most = [middle, first, last, 2 * middle - np.minimum(first, last), 2 * np.maximum(first, last) - middle]
        return np.asarray(np.max(at_most, axis=0).clip(0))

    def _lowered(self, values: np.ndarray, gap: np.ndarray, least: np.ndarray) -> np.ndarray:
        """The values less the gap are valid, and so is the level of the least cost, which suits a sharp bend."""
        use_level = (2 * gap > least + self._most_lowering) | (values.max(axis=0) - gap < least)
        return np.where(use_level, least, values - gap)


def _at_points(at_start: np.ndarray, at_end: np.ndarray) -> np.ndarray:
    """A point starts one cell and ends another, so it takes the lower of two values."""
    values = np.full((*at_start.shape[:-1], at_start.shape[-1] + 1), np.inf)
    values[..., :-1] = at_start
    values[..., 1:] = np.minimum(values[..., 1:], at_end)
    return values
