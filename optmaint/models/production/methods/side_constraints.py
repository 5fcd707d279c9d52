"""Bounds under a user's own rows, where cuts give none: demand on a lattice, or orders that are not convex.

The orders' callbacks are set aside, and the user's model is solved under a relaxation of them:

- Convex orders: outer approximation (Duran and Grossmann, Mathematical Programming 36, 1986), by the tangents of
  `lagrangian_bound`, which every plan that meets the orders satisfies.
- Other orders: the branch and bound of `branch_and_bound`, with the model in place of the frontier.
"""

import contextlib
import math
from collections.abc import Callable, Iterator

import numpy as np
import pyomo.environ as pyo

from optmaint.core import tolerances
from optmaint.core.callback import CallbackConstraint
from optmaint.core.forms import Extended
from optmaint.core.run import Outcome, Run
from optmaint.models.production.arrays import Plants
from optmaint.models.production.demand.joint import Constraints, all_convex, passes, sufficient_mean
from optmaint.models.production.formulation import effort_of
from optmaint.models.production.methods.branch_and_bound import Interval, least_mean
from optmaint.models.production.methods.lagrangian_bound import tangents
from optmaint.models.production.methods.solve import causes_of_a_gap
from optmaint.models.production.methods.water_filling import Frontier
from optmaint.solvers.algebraic.sums import weighted_sum
from optmaint.solvers.algebraic.view import ModelView
from optmaint.solvers.algorithms.branch_and_bound import BranchAndBound
from optmaint.solvers.algorithms.incumbent import Incumbent
from optmaint.solvers.pyomo_models import Solution, solve_model

_FIRST_SHARE = 0.6
"""Of the time, for the first of the two steps."""
_GAP_SHARE = 0.25
"""Each model is solved within this share of the run's gap. The rest is left for the relaxation."""
_LEAST_PATIENCE = 2.0
"""A search for plans off the frontier never ends by itself. It gets as long again as the tree, or this many seconds."""
_MOST_ROUNDS = 100
"""Of cuts, or of splits. The lattice's error, or scatter that helps an order, can keep a gap open for ever."""


def solve_extended(
    plants: Plants, constraints: Constraints, extended: Extended, solve_form: Callable[[Run], Outcome], run: Run
) -> Outcome:
    """Solve, and leave the best plan loaded. `solve_form` solves the model under the orders' own callbacks."""
    search = _Search(plants, constraints, extended, run)
    if all_convex(constraints):
        search.adopt(solve_form(run.part(_FIRST_SHARE, gap=_GAP_SHARE * run.gap)))
        search.cut(run)
    else:
        search.branch(run.part(_FIRST_SHARE))
        if not search.best.closed:
            search.load_best()
            patience = run.remaining if search.best.plan is None else max(run.seconds, _LEAST_PATIENCE)
            search.adopt(solve_form(run.part(min(patience / max(run.remaining, 1e-9), 1.0))))
    return search.outcome()


class _Search:
    def __init__(self, plants: Plants, constraints: Constraints, extended: Extended, run: Run) -> None:
        self._plants = plants
        self._frontier = Frontier(plants)
        self._constraints = constraints
        self._model = extended.model
        self._own = extended.own
        self._view = ModelView(extended.model, extended.own)
        self.best = Incumbent[np.ndarray](run)  # its plan has a value for each of the model's variables

    def adopt(self, outcome: Outcome) -> None:
        """Take over an outcome whose plan is loaded."""
        if outcome.plan is not None:
            self._offer_loaded()
        self._tighten(outcome)

    def cut(self, run: Run) -> None:
        """Add tangents at the best plan, and then at each solution of the relaxation that they cut off."""
        self.load_best()
        effort = np.ones(len(self._plants)) if self.best.plan is None else effort_of(self._model)
        rows = tangents(self._frontier, self._constraints, effort)
        with self._temporary_rows() as cuts:
            for _ in range(_MOST_ROUNDS):
                if self.best.closed or run.expired:
                    return
                for gradient, limit in zip(rows.gradients, rows.limits.tolist(), strict=True):
                    cuts.add(weighted_sum(gradient, self._model.effort.values()) >= limit)
                solution = self._solve([], run)
                self._tighten(solution)
                if not solution.found:
                    return
                effort = effort_of(self._model)
                rows = tangents(self._frontier, self._constraints, effort)
                depth = (rows.limits - rows.gradients @ effort).max()
                if depth <= tolerances.ROUNDING * self._plants.total(effort).mean:
                    return

    def branch(self, run: Run) -> None:
        """Halve the interval of standard deviations with the weakest bound, and try the plan at each middle."""
        tree = BranchAndBound[Interval, np.ndarray](self.best, run)
        tree.add(Interval(self._frontier.normal.sd, self._frontier.crash.sd), -math.inf)
        for interval, inherited in tree:
            if tree.explored > 2 * _MOST_ROUNDS:
                break
            relaxed = self._cheapest(least_mean(self._plants, self._constraints, interval), interval.high, run)
            if relaxed.proof == "infeasible":
                continue
            bound = inherited if relaxed.bound is None else max(relaxed.bound, inherited)
            if tree.prunes(bound):
                continue
            middle = (interval.low + interval.high) / 2
            self._cheapest(sufficient_mean(self._constraints, middle) * (1 + tolerances.ROUNDING), middle, run)
            if interval.low == interval.high:
                tree.give_up(bound)
            else:
                tree.add(Interval(interval.low, middle), bound)
                tree.add(Interval(middle, interval.high), bound)

    def load_best(self) -> None:
        """Put the best plan into the model, if there is one."""
        if self.best.plan is not None:
            self._view.load(self.best.plan)

    def outcome(self) -> Outcome:
        """What has been found."""
        if self.best.bound == math.inf and self.best.plan is None:
            return Outcome(proof="infeasible", message="No budgets meet the orders and the added constraints.")
        self.load_best()
        plan = None if self.best.plan is None else self._plants.plan(effort_of(self._model))
        message = "" if self.best.closed else causes_of_a_gap(self._frontier, self._constraints)
        return Outcome(plan, self.best.bound, message=message)

    def _cheapest(self, mean: float, sd: float, run: Run) -> Solution:
        """Solve the user's model for at least this mean output and at most this standard deviation."""
        plants = self._plants
        steady = CallbackConstraint(
            lambda effort: plants.total(effort).sd,
            self._model.effort,
            at_most=sd,
            shape="convex",
            gradient=lambda effort: plants.extra_output * plants.sd_per_output(effort),
            name="standard deviation of output",
        )
        with self._temporary_rows() as rows:
            extra_output = weighted_sum(plants.extra_output, self._model.effort.values())
            rows.add(extra_output >= mean - self._frontier.normal.mean)
            return self._solve([steady] if sd < self._frontier.crash.sd else [], run)

    def _solve(self, callbacks: list[CallbackConstraint], run: Run) -> Solution:
        part = run.part(gap=_GAP_SHARE * run.gap)
        solution = solve_model(self._model, [*callbacks, *self._own], part, explain=False)
        if solution.found:
            self._offer_loaded()
        return solution

    def _offer_loaded(self) -> None:
        effort = effort_of(self._model)
        if passes(self._plants, self._constraints, effort):
            self.best.offer(self._view.current(), self._plants.cost(effort))

    def _tighten(self, found: Outcome | Solution) -> None:
        if found.proof == "infeasible" and self.best.plan is None:
            self.best.tighten(math.inf)
        elif found.bound is not None:
            self.best.tighten(found.bound)

    @contextlib.contextmanager
    def _temporary_rows(self) -> Iterator[pyo.ConstraintList]:
        rows = pyo.ConstraintList()
        self._model.add_component("relaxation of the orders", rows)  # a name that no attribute of the user's can have
        try:
            yield rows
        finally:
            self._model.del_component(rows)
