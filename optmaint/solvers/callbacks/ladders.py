"""Binaries that say which thresholds a variable has reached, so that a box can be cut off by one linear row."""

import bisect

import numpy as np
import pyomo.environ as pyo

from optmaint.core.pyomo_types import Expression, Variable
from optmaint.solvers.algebraic.master import Master


class Ladders:
    """The incremental formulation of each variable, with a rung for each threshold that a cut has asked for.

    A rung is 1 if its variable is at least the threshold, and 0 if it is below. A continuous variable that is right
    on the threshold may count as either, so a cut leaves the surface of its box in.
    """

    def __init__(self, master: Master) -> None:
        self._view = master.view
        self._block = master.block
        self._block.rungs = pyo.VarList(domain=pyo.Binary)
        self._block.order = pyo.ConstraintList()
        self._block.links = pyo.Constraint(pyo.Any)
        self._thresholds: dict[int, list[float]] = {}
        self._rungs: dict[tuple[int, float], Variable] = {}

    def ways_out(self, columns: np.ndarray, low: np.ndarray, high: np.ndarray) -> Expression:
        """How many of these variables lie outside a box."""
        view = self._view
        outside = []
        for column, least, most in zip(columns.tolist(), low.tolist(), high.tolist(), strict=True):
            if most < view.high[column]:
                outside.append(self._reaches(column, most + int(view.integer[column])))
            if least > view.low[column]:
                outside.append(1 - self._reaches(column, least))
        return sum(outside) if outside else self._block.zero

    def stand_at(self, point: np.ndarray) -> None:
        """Give every rung its value at a point, so that the solver can start from there."""
        for (column, threshold), rung in self._rungs.items():
            rung.set_value(int(point[column] >= threshold))

    def _reaches(self, column: int, threshold: float) -> Expression:
        view = self._view
        if view.integer[column] and view.high[column] - view.low[column] == 1:
            return view.variables[column] - view.low[column]
        if (column, threshold) not in self._rungs:
            thresholds = self._thresholds.setdefault(column, [])
            rank = bisect.bisect(thresholds, threshold)
            rung = self._rungs[column, threshold] = self._block.rungs.add()
            if rank > 0:
                self._block.order.add(rung <= self._rungs[column, thresholds[rank - 1]])
            if rank < len(thresholds):
                self._block.order.add(rung >= self._rungs[column, thresholds[rank]])
            thresholds.insert(rank, threshold)
            self._link(column)
        return self._rungs[column, threshold]

    def _link(self, column: int) -> None:
        """Hold the variable between the highest threshold that it reaches and the next."""
        view = self._view
        thresholds = self._thresholds[column]
        rungs = [self._rungs[column, threshold] for threshold in thresholds]
        unit = int(view.integer[column])
        low = float(view.low[column])
        steps = np.diff([low, *thresholds, view.high[column] + unit]).tolist()
        floor = low + sum(step * rung for step, rung in zip(steps, rungs, strict=False))
        ceiling = thresholds[0] - unit + sum(step * rung for step, rung in zip(steps[1:], rungs, strict=True))
        self._block.links[column, "floor"] = view.variables[column] >= floor
        self._block.links[column, "ceiling"] = view.variables[column] <= ceiling
