"""The LP of a relaxation, as flows. Its arcs and groups are generated as they are needed.

    source:   each component sends one unit to the points of its first job
    balance:  what reaches a job at a point goes on to the next job
    link:     a component's jobs at a point equal the groups there that hold it
    crews:    in each cell, the groups at work hold no more crews than there are

It only proposes multipliers, plans and branches. No bound depends on its being right.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from optmaint.core.run import Run
from optmaint.models.grouping.methods.discretisation.relaxation import Dual, Paths, Relaxation
from optmaint.solvers.algorithms.master_lp import MasterLP

_OPTIONS = {"dual_feasibility_tolerance": 1e-9, "simplex_strategy": 1}
"""Dual simplex: the primal stalls on these flows, even from its last basis."""
_FIRST_GROUPS_A_POINT = 30
_GROUPS_A_POINT = 4
"""The most that one round adds."""
_NO_PATH = 20
"""What it costs to leave a component out, in multiples of the cutoff. That keeps the LP feasible."""
_LEFT_OF_GAP = 0.02
"""Column generation ends once it can close no more than this share of the region's gap."""
_ZERO_WEIGHT = 1e-6


class Mixture(NamedTuple):
    """A solution of the LP.

    Attributes:
        sets, points, weights: The groups in use. Sets are counted within the region.
        visits: The flow through each job and point; shape (jobs, points).
        arcs: The arcs in use: their jobs, and their indices into those jobs' penalties; shape (3, arcs).
        flows: Shape (arcs,).
    """

    cost: float
    sets: np.ndarray
    points: np.ndarray
    weights: np.ndarray
    visits: np.ndarray
    arcs: np.ndarray
    flows: np.ndarray


def solve_relaxation(
    relaxation: Relaxation, start: Dual, cutoff: float, tolerance: float, run: Run
) -> tuple[Dual, Mixture | None]:
    """Column generation, until the bound reaches `cutoff` or is within `tolerance` of the LP."""
    master = _Master(relaxation, start, cutoff)
    best, mixture = start, None
    master.add_arcs(start.paths)
    master.add_groups(start.reduced_costs, np.inf, _FIRST_GROUPS_A_POINT)
    while best.bound < cutoff and (solved := master.solve(run)) is not None:
        mixture, multipliers, crew_multipliers = solved
        reduced_costs = relaxation.reduced_costs(multipliers, crew_multipliers)
        dual = relaxation.dual(multipliers, crew_multipliers, reduced_costs)
        best = max(best, dual, key=lambda found: found.bound)
        if mixture.cost - best.bound <= max(tolerance, _LEFT_OF_GAP * (cutoff - best.bound)):
            break
        added = master.add_groups(reduced_costs, -tolerance / len(relaxation.points), _GROUPS_A_POINT)
        if not added + master.add_arcs(relaxation.paths(multipliers)):
            break
    return best, mixture


class _Master:
    """HiGHS sees reduced costs at the `start`. So a row that no flow touches keeps the multiplier that it had."""

    def __init__(self, relaxation: Relaxation, start: Dual, cutoff: float) -> None:
        self._relaxation = relaxation
        costs, every = relaxation.costs, relaxation.every
        components, points = start.multipliers.shape
        self._has_next = np.append(costs.plant.later[1:], False)
        self._too_dear = _NO_PATH * max(cutoff, float(costs.gain.mean()))

        # Rows are numbered in the order of the list above. -1 is no row.
        reached = np.zeros((costs.plant.size, points), dtype=bool)
        to_go = np.zeros(reached.shape)
        for job, own in enumerate(relaxation.points):
            reached[job, own] = np.isfinite(start.paths.arriving[job] + start.paths.leaving[job])
            to_go[job, own] = start.paths.leaving[job]
        self._reached = reached
        balanced = reached & self._has_next[:, None]
        linked = np.logical_or.reduceat(reached, every.first_jobs)
        self._balance_row = _numbered(balanced, components)
        self._link_row = _numbered(linked, components + balanced.sum())
        self._first_crew_row = equations = components + balanced.sum() + linked.sum()
        crew_rows = points * costs.plant.short_of_crews
        limits = np.append(np.ones(components), np.zeros(equations - components))
        at_least = np.append(limits, np.full(crew_rows, -np.inf))
        at_most = np.append(limits, np.full(crew_rows, costs.plant.crews or 0))
        self._lp = MasterLP(at_least, at_most, money=float(costs.gain.mean()) or costs.money, options=_OPTIONS)
        self._start = start
        to_go = to_go[balanced].clip(max=self._too_dear)
        duals = start.paths.shortest, -to_go, -start.multipliers[linked], np.zeros(crew_rows)
        self._start_duals = np.concatenate(duals)

        self._lp.add_columns(np.full(components, self._too_dear), sparse.eye_array(components, self._lp.rows))
        self._arcs = np.zeros((4, 0), dtype=int)  # column, job, index before, own index
        self._groups = np.zeros((3, 0), dtype=int)  # column, set, point
        self._arc_is_new = [penalties < self._too_dear for penalties in relaxation.penalties]
        self._group_is_new = relaxation.group_costs < self._too_dear
        self._group_is_new &= relaxation.holds @ ~linked == 0

    def add_arcs(self, paths: Paths) -> int:
        """Add the best way into each job and point, and the best way out. Returns how many arcs are new."""
        relaxation = self._relaxation
        arcs, rows, costs = [], [], []
        for job, penalties in enumerate(relaxation.penalties):
            points, component = relaxation.points[job], relaxation.every.row[job]
            wanted = np.ones(penalties.shape, dtype=bool)
            from_rows = np.array([component])
            if relaxation.costs.plant.later[job]:
                into = paths.arriving[job - 1][:, None] + penalties
                onward = penalties + paths.onward[job]
                wanted = (into == into.min(axis=0)) | (onward == onward.min(axis=1, keepdims=True))
                wanted &= self._reached[job - 1, relaxation.points[job - 1], None]
                from_rows = self._balance_row[job - 1, relaxation.points[job - 1]]
            before, own = np.nonzero(wanted & self._arc_is_new[job] & self._reached[job, points])
            self._arc_is_new[job][before, own] = False
            arcs.append([np.full(len(own), job), before, own])
            at = points[own]
            rows.append([from_rows[before], self._balance_row[job, at], self._link_row[component, at]])
            costs.append(penalties[before, own])
        new, all_rows = np.hstack(arcs), np.hstack(rows)
        signs = np.ones(all_rows.shape)
        signs[0, relaxation.costs.plant.later[new[0]]] = -1
        entry, arc = np.nonzero(all_rows >= 0)
        columns = self._add(np.concatenate(costs), arc, all_rows[entry, arc], signs[entry, arc])
        self._arcs = np.hstack([self._arcs, [columns, *new]])
        return len(columns)

    def add_groups(self, reduced_costs: np.ndarray, below: float, most: int) -> int:
        """Add the best few groups of each point, if their reduced cost is `below` that much. Returns how many."""
        relaxation = self._relaxation
        sizes = relaxation.holds.sum(axis=1, keepdims=True)
        merit = np.where(self._group_is_new & (reduced_costs < below), reduced_costs / sizes, np.inf)
        wanted = np.isfinite(merit) & (sizes == 1)
        every_point = np.arange(merit.shape[1])
        for _ in range(most):
            best = merit.argmin(axis=0), every_point
            wanted[best] |= np.isfinite(merit[best])
            merit[best] = np.inf
        sets, points = np.nonzero(wanted)
        self._group_is_new[sets, points] = False

        group, component = np.nonzero(relaxation.holds[sets])
        at_work = (points[:, None] <= every_point) & (every_point < relaxation.at_work_until[sets, points][:, None])
        worker, cell = np.nonzero(at_work & (relaxation.crews[sets, None] > 0))
        rows = np.append(self._link_row[component, points[group]], self._first_crew_row + cell)
        entries = np.append(np.full(len(group), -1.0), relaxation.crews[sets[worker]])
        columns = self._add(relaxation.group_costs[sets, points], np.append(group, worker), rows, entries)
        self._groups = np.hstack([self._groups, [columns, sets, points]])
        return len(columns)

    def solve(self, run: Run) -> tuple[Mixture, np.ndarray, np.ndarray] | None:
        """The solution, the multipliers and those of the crews. None if time runs out."""
        # After a breakdown, the second try starts without a basis.
        if (solution := self._lp.solve(run) or self._lp.solve(run)) is None:
            return None
        duals = self._start_duals + solution.duals
        multipliers = np.where(self._link_row >= 0, -duals[self._link_row], self._start.multipliers)
        crew_multipliers = np.zeros(multipliers.shape[1])
        crew_multipliers[: len(duals) - self._first_crew_row] = (-duals[self._first_crew_row :]).clip(0)

        weights = solution.weights
        group_columns, sets, points = self._groups[:, weights[self._groups[0]] > _ZERO_WEIGHT]
        arcs = self._arcs[:, weights[self._arcs[0]] > _ZERO_WEIGHT]
        visits = np.zeros(self._reached.shape)
        for column, job, _, own in arcs.T:
            visits[job, self._relaxation.points[job][own]] += weights[column]
        cost = solution.objective + float(self._start.paths.shortest.sum())
        mixture = Mixture(cost, sets, points, weights[group_columns], visits, arcs[1:], weights[arcs[0]])
        return mixture, multipliers, crew_multipliers

    def _add(self, costs: np.ndarray, columns: np.ndarray, rows: np.ndarray, entries: np.ndarray) -> np.ndarray:
        matrix = sparse.csr_array((entries, (columns, rows)), shape=(len(costs), self._lp.rows))
        return self._lp.add_columns(costs - matrix @ self._start_duals, matrix)


def _numbered(mask: np.ndarray, first: int) -> np.ndarray:
    """Consecutive numbers for the true entries, and -1 for the others."""
    return np.where(mask, first + np.cumsum(mask).reshape(mask.shape) - 1, -1)
