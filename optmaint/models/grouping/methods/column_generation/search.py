"""Column generation for set partitioning (Lübbecke and Desrosiers, Operations Research 53, 2005), with diving.

For any duals y, let r >= 0 bound the reduced cost of every group at every date. A partition of the n jobs holds each
job once and has at most n groups, so its saving is

    sum(y) + the sum of its groups' reduced costs  <=  sum(y) + n * r.

This Lagrangian bound holds however wrong the duals are; `pricing` proves r. At the LP's optimum r is 0. Plans come from
rounding the LP and from diving. `branching` closes the gap that is left.
"""

import copy
import dataclasses
from typing import NamedTuple

import numpy as np

from optmaint.core import tolerances
from optmaint.core.run import Run
from optmaint.models.grouping.methods.best_dates import best_dates, dated_partition
from optmaint.models.grouping.methods.column_generation.master import ZERO_WEIGHT, RestrictedMaster
from optmaint.models.grouping.methods.column_generation.pricing import Slots, bound_reduced_costs, distinct_slots
from optmaint.models.grouping.methods.consecutive_groups import consecutive_groups
from optmaint.models.grouping.methods.costs import JobCosts
from optmaint.models.grouping.methods.groups import Groups, Partition
from optmaint.models.grouping.methods.structure_dp import BARRED
from optmaint.solvers.algorithms.incumbent import Incumbent

# These steer the search. No bound depends on them.
_FIRST_BOX_WIDTH = 0.02
"""As a share of a job's mean gain. The first duals are good, so the box can be narrow."""
_BOX_GROWTH = 1.2
"""The box grows by this factor when it alone holds the duals back. It halves when it does not bind."""
_GAP_SHARE = 0.3
"""The part of the run's gap that the term n * r may take up."""
_MOST_SLOTS = 300
"""The slots that every pricing round tries."""
_MOST_NEW_COLUMNS = 200
_COLUMNS_A_JOB = 5
"""These two keep the master small, since its time grows faster than its columns."""
_LIFTS = 4
"""How often one round tries higher duals for a better bound."""
_LIFT_OVERSHOOT = 1.2
"""A lift goes a little further than the known slots call for, since others may be better."""


class Solved(NamedTuple):
    """What a relaxation ended with, for the nodes below it.

    Attributes:
        members, savings, weights: The master's columns; shape (groups, jobs), and (groups,).
        duals: Shape (jobs,).
        slots: Their dates and durations.
    """

    members: np.ndarray
    savings: np.ndarray
    weights: np.ndarray
    duals: np.ndarray
    slots: tuple[np.ndarray, np.ndarray]


class ColumnGeneration:
    """One search for the best partition into independent groups. `best` always has a partition and a valid bound."""

    def __init__(self, costs: JobCosts, run: Run, known_bound: float = np.inf) -> None:
        self.costs = costs
        self._run = run
        self._jobs = costs.plant.size
        self._partition = consecutive_groups(costs, run.part(0.3))
        self._incumbent = Incumbent[Partition](run, "maximise")
        self._incumbent.offer(self._partition, self._partition.saving)
        self._incumbent.tighten(min(self._partition.bound, known_bound))
        self._master = RestrictedMaster(self._jobs, costs.money)
        self._parent: Solved | None = None
        self._duals = _first_duals(costs, self._partition)
        self._negligible = tolerances.ROUNDING * costs.money
        self._first_width = max(_FIRST_BOX_WIDTH * float(costs.gain.mean()), tolerances.SOLVER * costs.money)

    @property
    def best(self) -> Partition:
        """The best partition so far, with the bound."""
        return dataclasses.replace(self._partition, bound=self._incumbent.bound)

    @property
    def closed(self) -> bool:
        """Whether the bound proves the best partition."""
        return self._incumbent.closed or self._run.closed(self._incumbent.value, self._incumbent.bound)

    @property
    def solved(self) -> Solved:
        """The state after `solve_relaxation`."""
        master = self._master
        slots = self._slots.dates, self._slots.durations
        return Solved(master.members, master.savings, master.weights, self._duals, slots)

    def node(self, costs: JobCosts, parent: Solved, best: Partition, run: Run) -> "ColumnGeneration":
        """A search under the pairs of `costs`. Its bound, at first that of `best`, holds only for those plans."""
        node = copy.copy(self)
        node.costs, node._run, node._partition = costs, run, best
        node._incumbent = Incumbent[Partition](run, "maximise")
        node._incumbent.offer(best, best.saving)
        node._incumbent.tighten(best.bound)
        node._master = RestrictedMaster(self._jobs, costs.money)
        node._parent, node._duals = parent, parent.duals
        return node

    def solve_relaxation(self, run: Run) -> None:
        """Solve the LP over the present slots, round it, bound all other slots, and repeat more finely."""
        if run.expired:
            return
        self._first_columns()
        width = self._first_width
        tolerance = width / 4
        last_state = None
        while not (run.expired or self.closed):
            converged = self._boxstep(width, tolerance, run.part(0.5))
            self._round()
            lp_value = float(self._duals.sum())
            final_tolerance = max(_GAP_SHARE * run.gap * abs(lp_value) / self._jobs, self._negligible)
            reduced_cost = self._tighten_bound(final_tolerance, run)
            if not converged:
                continue
            bound = self._incumbent.bound
            if tolerance <= final_tolerance and bound <= lp_value + self._jobs * final_tolerance:
                return
            if last_state == (state := (lp_value, bound, tolerance)):
                return  # pricing has reached its limit on boxes, and another round would repeat this one
            last_state = state
            integrality_gap = lp_value - self._incumbent.value
            if bound - lp_value <= 0.2 * min(integrality_gap, 1e-3 * bound):
                return  # most of the gap is not the relaxation's to close
            # The duals are now about as far from their optimum as the greatest reduced cost.
            width = min(width, max(reduced_cost / 4, 4 * final_tolerance))
            tolerance = max(min(tolerance / 4, reduced_cost / 50), final_tolerance / 4)

    def dive(self, run: Run) -> None:
        """Fix a heavy fractional group, generate columns for the other jobs, and repeat until the LP is integral."""
        master = self._master
        root_duals = self._duals
        fixed_jobs = np.zeros(self._jobs, dtype=bool)
        while not (run.expired or self.closed):
            weights = master.weights * ~(master.members & fixed_jobs).any(axis=1)
            fractional = np.flatnonzero((weights > tolerances.SOLVER) & (weights < 1 - tolerances.SOLVER))
            if not len(fractional):
                break
            sizes = master.members[fractional].sum(axis=1)
            group = int(fractional[np.argmax(weights[fractional] * np.sqrt(sizes))])  # large groups settle more
            fixed_jobs |= master.members[group]
            master.fix(group)
            self._boxstep(self._first_width, self._first_width / 50, run.part(0.3), fixed_jobs)
            self._round()
        self._duals = root_duals

    def offer(self, groups: list[np.ndarray]) -> None:
        """Date a partition, and keep it if it is the best so far."""
        found = dated_partition(self.costs, groups, self._run)
        if self._incumbent.offer(found, found.saving):
            self._partition = found

    def _first_columns(self) -> None:
        """The root starts from its plan, and any other node from what it may keep of its parent's."""
        costs, parent = self.costs, self._parent
        if parent is None:
            self._slots = Slots.first(costs)
            self._add_columns(Groups.of(costs, self._partition.groups).members, self._partition.dates, -np.inf)
            return
        kept = ~costs.broken_pairs(parent.members).any(axis=1)
        self._master.add(parent.members[kept], parent.savings[kept])
        self._slots = Slots.at(costs, *parent.slots)

    def _boxstep(self, width: float, tolerance: float, run: Run, fixed_jobs: np.ndarray | bool = False) -> bool:
        """Add columns and move the box, until no slot offers a column and the box does not bind. False if cut short."""
        centre = self._duals
        while (duals := self._master.solve(centre - width, centre + width, run)) is not None:
            self._duals = duals.values
            columns = self._slots.best_columns(np.where(fixed_jobs, -BARRED, self._duals), tolerance)
            added = self._add_columns(columns.members, self._slots.dates[columns.slot], tolerance / 2)
            if not added:
                if not duals.box_binds:
                    return True
                centre = self._duals
                width *= _BOX_GROWTH
            elif columns.reduced_costs.max() < 3 * width:  # near enough to the best duals in this box to move on
                centre = self._duals
                width *= 1.0 if duals.box_binds else 0.5
        return False

    def _add_columns(self, members: np.ndarray, dates: np.ndarray, least_reduced_cost: float) -> int:
        """Add the best of some groups to the master, each at only one of its dates, and return how many."""
        has_jobs = members.any(axis=1)
        if not has_jobs.any():
            return 0
        members = members[has_jobs]
        savings = Groups(self.costs, members).savings(dates[has_jobs])
        self._run.count(len(savings))
        reduced_costs = savings - np.einsum("gj,j->g", members, self._duals)
        best_of_each = {members[group].tobytes(): group for group in np.argsort(reduced_costs, kind="stable")}
        improving = [group for group in best_of_each.values() if reduced_costs[group] > least_reduced_cost]
        added = sorted(improving, key=lambda group: -reduced_costs[group])[:_MOST_NEW_COLUMNS]

        usual_size = _COLUMNS_A_JOB * max(self._jobs, 50)
        if len(self._master) > 1.5 * usual_size:
            self._master.prune(usual_size, self._duals)
        self._master.add(members[added], savings[added])
        return len(added)

    def _round(self) -> None:
        """Greedy rounding: take the LP's groups by weight, and then the best partition's, each without jobs taken."""
        master = self._master
        used = np.flatnonzero(master.weights > ZERO_WEIGHT)
        uncovered = np.ones(self._jobs, dtype=bool)
        groups = []
        for group in used[np.argsort(-master.weights[used], kind="stable")]:
            if len(jobs := np.flatnonzero(master.members[group] & uncovered)):
                groups.append(jobs)
                uncovered[jobs] = False
        groups += [jobs[uncovered[jobs]] for jobs in self._partition.groups if uncovered[jobs].any()]
        self.offer(groups)

        if len(used) and not self._run.expired:  # at their best dates, the groups in use mark the slots that matter
            in_use = Groups(self.costs, master.members[used])
            dates = best_dates(in_use, run=self._run).dates
            self._add_columns(in_use.members, dates, self._negligible)
            self._add_slots(dates, in_use.duration)

    def _tighten_bound(self, tolerance: float, run: Run) -> float:
        """Take the Lagrangian bound, and return the bound on reduced costs at the present duals.

        The term n * r is loose if r comes from a large group. So the duals are also lifted, all by one amount, until
        that group's reduced cost is gone: this costs only n * r / (its size).
        """
        lift = 0.0
        reduced_cost_bounds = []
        for _ in range(_LIFTS):
            duals = self._duals + lift
            priced = bound_reduced_costs(self.costs, duals, max(tolerance, lift / 10), run)
            reduced_cost_bounds.append(priced.bound)
            self._incumbent.tighten(float(duals.sum()) + self._jobs * priced.bound)
            if not len(priced.dates) or run.expired:
                break
            self._add_slots(priced.dates, priced.durations)
            columns = self._slots.best_columns(duals, 0.0)
            sizes = np.maximum(columns.members.sum(axis=1), 1)
            lift += _LIFT_OVERSHOOT * float((columns.reduced_costs[columns.slot] / sizes).max(initial=0.0))
        return reduced_cost_bounds[0]

    def _add_slots(self, dates: np.ndarray, durations: np.ndarray) -> None:
        """If there are then too many, the old slots of the least reduced cost go."""
        old = self._slots
        room = max(_MOST_SLOTS - len(dates), _MOST_SLOTS // 2)
        kept = np.argsort(-old.best_columns(self._duals).reduced_costs, kind="stable")[:room]
        slots = distinct_slots(np.append(old.dates[kept], dates), np.append(old.durations[kept], durations))
        self._slots = Slots.at(self.costs, *slots)


def _first_duals(costs: JobCosts, partition: Partition) -> np.ndarray:
    """What each job brings to its group, less an even part of the group's set-up and downtime."""
    groups = Groups.of(costs, partition.groups)
    group_of = groups.members.argmax(axis=0)
    brought = costs.gain - costs.penalty(np.arange(len(group_of)), partition.dates[group_of])
    shared_cost = np.bincount(group_of, brought) - groups.savings(partition.dates)
    return np.asarray(brought - (shared_cost / np.bincount(group_of))[group_of])
