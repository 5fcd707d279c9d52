"""The pricing problem: find the group and date of the greatest reduced cost, saving(G, t) less its jobs' duals.

In a *slot*, which is a date and a duration, each job's gain and each component's exposure is a number, and `BestStops`
finds the best group exactly. That gives columns.

`bound_reduced_costs` covers all dates and durations, by spatial branch and bound (Falk and Soland, Management Science
15, 1969). On a box of them it admits every job up to the longest duration, charges downtime for the shortest, and
replaces each penalty and exposure by a line in t that lies below it. Every group's reduced cost is then at most a
linear function of t, so

    max over the box and all groups <= the better of two slots, at the first and the last date of the box.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optmaint.core.run import Run
from optmaint.models.grouping.arrays import Plant
from optmaint.models.grouping.methods.costs import JobCosts, chord_gap
from optmaint.models.grouping.methods.groups import breakpoints, date_cells
from optmaint.models.grouping.methods.structure_dp import BARRED, CRITICAL, DOWN, BestStops
from optmaint.models.grouping.windows import SAME_DATE

_FIRST_DATES = 40
_FIRST_DURATIONS = 5
"""The first slots are a coarse grid. Branch and bound names the others that matter."""
_FIRST_BOXES = 16
"""Starting below the root saves four levels that would prune nothing."""
_MOST_ENTRIES = 400_000
"""The size of the arrays for one batch of boxes, which limits memory and the time between looks at the clock."""
_MOST_BOXES = 40_000
"""A wider level would take too long. The search then ends with the bound of the level before."""
_MOST_NEW_SLOTS = 100
"""The best slots that one search reports. More would crowd out those in use."""


class Columns(NamedTuple):
    """What some slots offer.

    Attributes:
        reduced_costs: The greatest in each slot; shape (slots,).
        members: The groups that were asked for; shape (groups, jobs).
        slot: The slot of each of them; shape (groups,).
    """

    reduced_costs: np.ndarray
    members: np.ndarray
    slot: np.ndarray


class Boxes(NamedTuple):
    """Ranges of dates and of durations; shape (boxes,). Durations are indices into the sorted distinct ones."""

    early: np.ndarray
    late: np.ndarray
    shortest: np.ndarray
    longest: np.ndarray

    def select(self, chosen: np.ndarray) -> "Boxes":
        """Some of the boxes."""
        return Boxes(*(edge[chosen] for edge in self))

    def distinct(self) -> "Boxes":
        """Each box once. One of a single date, just before a blackout, would else multiply at every level."""
        return self.select(np.sort(np.unique(np.array(self), axis=1, return_index=True)[1]))

    def halves(self) -> "Boxes":
        """Halve each box by duration if it has several, and then by date."""
        several = self.shortest < self.longest
        cut = (self.shortest + self.longest) // 2
        shortest = np.append(self.shortest, cut[several] + 1)
        longest = np.append(cut, self.longest[several])
        early = np.append(self.early, self.early[several])
        late = np.append(self.late, self.late[several])
        middle = (early + late) / 2
        return Boxes(np.append(early, middle), np.append(middle, late), np.tile(shortest, 2), np.tile(longest, 2))


@dataclass
class Slots:
    """Dates, each with a duration, and what every job and component would bring to a group there.

    Attributes:
        dates, durations: Shape (slots,).
        gain: A job's gain less its penalty, or `BARRED` if it takes too long; shape (jobs, slots).
        exposure: What a component costs if the group leaves it critical; shape (components, slots).
        downtime: What a group costs if it stops the system; shape (slots,).
    """

    costs: JobCosts
    dates: np.ndarray
    durations: np.ndarray
    gain: np.ndarray
    exposure: np.ndarray
    downtime: np.ndarray

    @classmethod
    def first(cls, costs: JobCosts) -> "Slots":
        """Dates spread like the due dates, and the edges of windows, for a few of the durations."""
        plant = costs.plant
        durations = np.unique(plant.duration)
        durations = durations[np.unique(np.linspace(len(durations) - 1, 0, _FIRST_DURATIONS).round().astype(int))]
        quantiles = np.quantile(plant.due, np.linspace(0, 1, _FIRST_DATES))
        dates = np.hstack([np.tile(quantiles, (len(durations), 1)), breakpoints(plant, durations)])
        return cls.at(costs, *distinct_slots(np.maximum(dates, 0.0).ravel(), np.repeat(durations, dates.shape[1])))

    @classmethod
    def at(cls, costs: JobCosts, dates: np.ndarray, durations: np.ndarray) -> "Slots":
        """The true values, less the slots that a blackout bars."""
        plant = costs.plant
        allowed = ~plant.blackouts.meets(dates, durations)
        dates, durations = dates[allowed], durations[allowed]
        gain = _net_gain(costs, _penalties(costs, dates), durations)
        until_start, until_end = _exposures(plant, dates, durations)
        downtime = plant.planned_rate * plant.opportunities.outside(dates, durations)
        return cls(costs, dates, durations, gain, until_end - until_start, downtime)

    @classmethod
    def relaxing(cls, costs: JobCosts, boxes: Boxes, durations: np.ndarray) -> "Slots":
        """Optimistic slots at the first date of each box, and then at the last. Each box lies in one date cell."""
        plant = costs.plant
        points = np.array([boxes.early, (boxes.early + boxes.late) / 2, boxes.late])
        dates = points[::2].ravel()
        shortest = np.tile(durations[boxes.shortest], 2)
        longest = np.tile(durations[boxes.longest], 2)
        gain = _net_gain(costs, _lines_below_penalties(costs, points), longest)
        exposure = _lines_below_exposures(plant, points, durations[boxes.shortest])
        downtime = plant.planned_rate * plant.opportunities.outside(dates, shortest)
        return cls(costs, dates, longest, gain, exposure, downtime)

    def best_columns(self, duals: np.ndarray, above: float = np.inf) -> Columns:
        """Solve the pricing problem in each slot, and return the groups whose reduced cost is `above` that much.

        A slot offers its best group that stops the system, and its best that does not.

        Where a group that gains goes against a pair of the node, its case is solved again as two. To keep the jobs
        apart, one or the other is barred. To keep them together, both are barred or else both get a bonus, which is
        charged to the case: a group with both is worth what it was, and any other less than nothing.
        """
        job_values = self.gain - duals[:, None]
        slots, charges = np.arange(len(self.dates)), np.zeros(len(self.dates))
        if not len(self.costs.pairs):
            return self._best_in_cases(job_values, slots, charges, above)[0]

        reduced_costs = np.full(len(slots), -np.inf)
        members, their_slots = [np.zeros((0, len(duals)), dtype=bool)], [slots[:0]]
        while len(slots):
            found, values = self._best_in_cases(job_values, slots, charges, 0.0)
            group, pair = np.nonzero(self.costs.broken_pairs(found.members))
            again, first_entry = np.unique(found.slot[group], return_index=True)
            is_solved = ~np.isin(np.arange(len(slots)), again)
            np.maximum.at(reduced_costs, slots[is_solved], found.reduced_costs[is_solved])
            wanted = is_solved[found.slot] & (values > above)
            members.append(found.members[wanted])
            their_slots.append(slots[found.slot[wanted]])

            first, second, together = self.costs.pairs[pair[first_entry]].T
            bonus = together * (2 * found.reduced_costs[again] + self.costs.money)
            case = np.arange(len(again))
            one, other = job_values[:, again], job_values[:, again]
            one[first, case] = BARRED
            one[second, case] = np.where(together, BARRED, one[second, case])
            other[first, case] += bonus
            other[second, case] = np.where(together, other[second, case] + bonus, BARRED)
            job_values, slots = np.hstack([one, other]), np.tile(slots[again], 2)
            charges = np.append(charges[again], charges[again] + 2 * bonus)
        return Columns(reduced_costs, np.vstack(members), np.concatenate(their_slots))

    def _best_in_cases(
        self, job_values: np.ndarray, slots: np.ndarray, charges: np.ndarray, above: float
    ) -> tuple[Columns, np.ndarray]:
        """The columns by case, and the reduced cost of each. A case is a slot with its own values and charge."""
        plant = self.costs.plant
        # A group holds at most one job of a component, so each component is worth its best job.
        values = np.full((len(plant.names), len(slots)), BARRED)
        first_jobs = np.flatnonzero(~plant.later)
        best_jobs = np.maximum.reduceat(job_values, first_jobs) if plant.repeats else job_values
        values[plant.component[first_jobs]] = best_jobs

        stops = BestStops(plant.structure, values, self.exposure[:, slots])
        system_down = stops.value[DOWN] - self.downtime[slots] - plant.setup_cost - charges
        system_up = stops.value[CRITICAL] - plant.setup_cost - charges
        reduced_costs = np.maximum(system_down, system_up)
        down_cases = np.flatnonzero(system_down > above)
        up_cases = np.flatnonzero(system_up > above)
        cases = np.append(down_cases, up_cases)
        of_groups = np.append(system_down[down_cases], system_up[up_cases])
        if not len(cases):
            return Columns(reduced_costs, np.zeros((0, plant.size), dtype=bool), cases), of_groups

        stopped = np.hstack([stops.stopped(DOWN, down_cases), stops.stopped(CRITICAL, up_cases)])
        is_best_job = job_values[:, cases] == values[:, cases][plant.component]
        members = stopped[plant.component] & is_best_job
        members[1:] &= ~(members[:-1] & plant.later[1:, None])  # of two jobs that tie, the earlier
        return Columns(reduced_costs, members.T, cases), of_groups


def distinct_slots(dates: np.ndarray, durations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pair of a date and a duration once."""
    pairs = np.unique(np.array([dates, durations]), axis=1)
    return pairs[0], pairs[1]


class PricingBound(NamedTuple):
    """A bound, at least 0, on the reduced cost of any group at any date, and the best slots that were met."""

    bound: float
    dates: np.ndarray
    durations: np.ndarray


def bound_reduced_costs(costs: JobCosts, duals: np.ndarray, tolerance: float, run: Run) -> PricingBound:
    """Branch and bound, a whole level at a time.

    Unless time runs out, the bound is at most `tolerance`, or about twice the greatest reduced cost that was found.
    """
    plant = costs.plant
    durations = np.unique(plant.duration)
    edges = np.unique([0.0, *np.quantile(plant.due, np.linspace(0, 1, _FIRST_BOXES + 1)), costs.latest_date()])
    count = len(edges) - 1
    boxes = Boxes(edges[:-1], edges[1:], np.zeros(count, dtype=int), np.full(count, len(durations) - 1))
    closed_bound = 0.0  # over the boxes that are done with
    open_bound = np.inf  # over the level before, which covers the open boxes
    found = np.zeros((3, 0))  # the reduced cost, date and duration of each good slot
    while len(boxes.early):
        cells = date_cells(plant, boxes.early, boxes.late, durations[boxes.shortest])
        boxes = boxes.select(cells.origin)._replace(early=cells.early, late=cells.late).distinct()
        count = len(boxes.early)
        bounds = np.empty(count)
        for batch in np.array_split(np.arange(count), 1 + 3 * count * plant.size // _MOST_ENTRIES):
            if run.expired or count > _MOST_BOXES:
                return _with_best_slots(max(closed_bound, open_bound), found)
            at_ends = Slots.relaxing(costs, boxes.select(batch), durations).best_columns(duals).reduced_costs
            bounds[batch] = at_ends.reshape(2, -1).max(axis=0)
            promising = boxes.select(batch[bounds[batch] > tolerance])
            if len(promising.early):
                slots = Slots.at(costs, (promising.early + promising.late) / 2, durations[promising.longest])
                tried = np.array([slots.best_columns(duals).reduced_costs, slots.dates, slots.durations])
                found = np.hstack([found, tried[:, tried[0] > tolerance / 2]])

        # While good columns exist, a bound within a factor of two serves as well as the exact one.
        cutoff = max(tolerance, 2 * found[0].max(initial=0.0))
        divisible = (boxes.late - boxes.early > SAME_DATE * boxes.late) | (boxes.shortest < boxes.longest)
        is_open = (bounds > cutoff) & divisible
        open_bound = bounds.max(initial=0.0)
        closed_bound = max(closed_bound, bounds[~is_open].max(initial=0.0))
        boxes = boxes.select(is_open).halves()
    return _with_best_slots(closed_bound, found)


def _with_best_slots(bound: float, found: np.ndarray) -> PricingBound:
    reduced_costs, dates, durations = found
    best = np.argsort(-reduced_costs, kind="stable")[:_MOST_NEW_SLOTS]
    return PricingBound(bound, dates[best], durations[best])


def _lines_below_penalties(costs: JobCosts, points: np.ndarray) -> np.ndarray:
    """The ends of a line below each penalty, from each box's start, middle and end; shape (jobs, 2 * boxes)."""
    start, middle, end = np.moveaxis(_penalties(costs, points), 1, 0)
    gap = chord_gap(start, middle, end)
    due = costs.plant.due[:, None]
    least = np.where((points[0] < due) & (due < points[2]), 0.0, np.minimum(start, end))
    # The lowered chord is valid, and so is the level of the least value, which is better where the bend is sharp.
    use_level = 2 * gap > least
    return np.hstack([np.where(use_level, least, value - gap) for value in (start, end)])


def _lines_below_exposures(plant: Plant, points: np.ndarray, durations: np.ndarray) -> np.ndarray:
    """The same for each component's exposure; shape (components, 2 * boxes)."""
    until_start, until_end = np.moveaxis(_exposures(plant, points, durations), 2, 1)
    gap = chord_gap(*until_end) + chord_gap(*-until_start)
    ends = np.maximum((until_end - until_start)[::2], 0.0)
    least = ends.min(axis=0)  # an exposure only rises or only falls within a box
    use_level = gap > ends.max(axis=0) - least
    return np.hstack([np.where(use_level, least, value - gap) for value in ends])


def _net_gain(costs: JobCosts, penalties: np.ndarray, durations: np.ndarray) -> np.ndarray:
    fits = costs.plant.duration[:, None] <= durations
    return np.where(fits, costs.gain[:, None] - penalties, BARRED)


def _penalties(costs: JobCosts, dates: np.ndarray) -> np.ndarray:
    """Shape (jobs, *dates.shape). Boxes share many dates, so each is evaluated once."""
    distinct, index = np.unique(dates, return_inverse=True)
    return costs.penalty(np.arange(costs.plant.size)[:, None], distinct)[:, index.reshape(dates.shape)]


def _exposures(plant: Plant, dates: np.ndarray, durations: np.ndarray) -> np.ndarray:
    """Cumulative exposure until the start and until the end of each slot; shape (2, components, *dates.shape)."""
    times = np.array([dates, dates + durations])
    distinct, index = np.unique(times, return_inverse=True)
    table = np.zeros((len(plant.names), len(distinct)))
    redundant = np.flatnonzero(plant.exposure_cost)
    table[redundant] = plant.exposure(redundant[:, None], distinct)
    return np.moveaxis(table[:, index.reshape(times.shape)], 1, 0)
