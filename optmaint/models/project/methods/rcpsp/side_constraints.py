"""The time-indexed model with a user's constraints.

Constraints only take plans away, so the bound without them holds. That search keeps those that are earliest starts,
and links too unless there is a confidence: no sample knows of a user's link.

The model's own bound holds if it loses no better plan by starting work only on multiples of the period. It loses none
if every added row compares at most two dates, and with multiples of the period: rounding all dates down then keeps
every row, and makes no plan worse. Plans that end after the horizon have a bound of their own, so

    the best plan's objective >= min(the model's bound, the least objective of a plan that ends after the horizon).

With a confidence, `forbidden_sets` gives a bound too, with the earliest starts, the links and the rows on modes alone.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.core.expr import identify_variables
from pyomo.repn import generate_standard_repn

from optmaint.core.forms import Extended
from optmaint.core.result import Plan
from optmaint.core.run import Outcome, Run
from optmaint.core.tolerances import ROUNDING
from optmaint.models.project.aim import Aim
from optmaint.models.project.arrays import ProjectArrays
from optmaint.models.project.evaluation import is_confirmed
from optmaint.models.project.formulation import date_variables
from optmaint.models.project.hand_overs import find_hand_overs, left_shifted, linked_project, links_of
from optmaint.models.project.methods.added_rows import mode_limits, split_links, split_releases
from optmaint.models.project.methods.rcpsp.answer import explain, find_plan
from optmaint.models.project.methods.rcpsp.confidence import Planner, close_the_gap
from optmaint.models.project.methods.rcpsp.forbidden_sets import UserRules
from optmaint.models.project.methods.rcpsp.search import Found, optimise
from optmaint.models.project.methods.side_constraints import question
from optmaint.models.project.time_indexed import Grid, read_timetable
from optmaint.models.project.timetable import Timetable
from optmaint.solvers.algebraic.view import ModelView
from optmaint.solvers.forms.pyomo_form import added_rows
from optmaint.solvers.pyomo_models import Solution, solve_model

_FREE_SHARE = 0.3
_MODEL_SHARE = 0.8
_MODEL_SHARE_WITH_CONFIDENCE = 0.3
"""Of the time that is left: for the problem without the constraints, and then for the model."""


class ExtendedTimeIndexed:
    """The extended model of a project with resources.

    Args:
        aim: What the model asks.
        loads: Whether a plan meets the model's active rows and the user's callbacks. If so, it loads it.
    """

    def __init__(
        self, arrays: ProjectArrays, aim: Aim, grid: Grid, extended: Extended, loads: Callable[[Plan], bool]
    ) -> None:
        self._arrays = arrays
        self._aim = aim
        self._grid = grid
        self._extended = extended
        self._model = model = extended.model
        self._loads = loads
        self._rows = added_rows(model)
        view = ModelView(model, extended.own)
        columns = (column for callback in extended.own for column in view.columns_of(callback))
        self._called = ComponentSet(view.variables[column] for column in columns)
        self._releases, others = split_releases(arrays, model, self._rows)
        self._links, others = split_links(arrays, model, others)
        self._named = ComponentSet(variable for row in others for variable in identify_variables(row.expr))
        self._named.update(model.start[arrays.ids[link.after]] for link in self._links)
        self._named |= self._called
        self._dates = ComponentSet(date_variables(model))
        by_period = (variable.parent_component() is model.begin for variable in self._named)
        self._needs_periods = any(by_period) or model.last_period in self._named

    def solve(self, run: Run) -> Outcome:
        """The best plan under the user's constraints, left loaded in the model."""
        arrays = self._arrays.with_holds(self._releases)
        relaxed = arrays if arrays.has_chance_constraints else arrays.with_links(self._links)
        free = find_plan(relaxed, run.part(_FREE_SHARE))
        if free.infeasible:
            outcome = explain(relaxed, run)
            if relaxed.holds or relaxed.network.links != arrays.network.links:
                outcome.message += " That is with the added constraints."
            return outcome
        bound = free.bound or 0.0
        known = free.timetable and self._with_holds(free.timetable)
        is_sure = not arrays.has_chance_constraints or (known and known.arrays.holds == arrays.holds)
        plans = [known] if known and is_sure and self._admits(known) else []
        if plans and run.closed(self._value(plans[0]), bound):
            return Outcome(plans[0].plan(), bound)
        if arrays.has_chance_constraints:
            return self._solve_with_confidence(arrays, free, plans[0] if plans else None, run)

        if not plans and (delayed := self._delayed(free.timetable, run.part(_FREE_SHARE))):
            if run.closed(self._value(delayed), bound):
                return Outcome(delayed.plan(), bound)
            plans = [delayed]
        solution = solve_model(self._model, self._extended.own, run.part(_MODEL_SHARE))
        is_conclusive = self._keeps_grid()
        bound = max(bound, self._bound_of(solution))
        if bound == math.inf and not plans:
            return solution.explained_outcome(None)
        timetable = self._settle(read_timetable(arrays, self._model, self._grid)) if solution.found else None
        plans += [timetable] if timetable else []
        for plan in sorted(plans, key=self._value):
            if self._admits(plan):
                is_explained = run.closed(self._value(plan), bound) or (is_conclusive and run.expired)
                return Outcome(plan.plan(), bound, message="" if is_explained else str(self._extended.form.scope))
        return Outcome(
            bound=bound, message=f"No plan was found under the added constraints. {self._extended.form.scope}"
        )

    def _solve_with_confidence(self, arrays: ProjectArrays, free: Found, known: Timetable | None, run: Run) -> Outcome:
        """Branch and bound is much quicker than the model, which is asked only if there is no plan without it."""
        floor = free.bound or 0.0
        first = Outcome(bound=floor)
        if known is None and self._links:
            known = self._plan_along_links(arrays, free.timetable, run.part(_FREE_SHARE))
        if known is None and not self._needs_periods:
            known = self._plan_with_waits(arrays, free, run.part(_FREE_SHARE))
        if known is None:
            known, first = self._branch_and_bound(arrays, None, floor, run, _FREE_SHARE)
            if first.proof:
                return first
        if known is None:
            solution = solve_model(self._model, self._extended.own, run.part(_MODEL_SHARE_WITH_CONFIDENCE))
            if (floor := max(floor, self._bound_of(solution))) == math.inf:
                return solution.explained_outcome(None)
            if solution.found and (start := self._settle(read_timetable(arrays, self._model, self._grid))):
                known = Planner(start.arrays, run.part(_MODEL_SHARE), self._admits).find([start, free.timetable], floor)
        outcome = first
        if known is None or not run.closed(self._value(known), first.bound):
            known, outcome = self._branch_and_bound(arrays, known, floor, run, _MODEL_SHARE)
            # Both searches have the same scenarios, so the stated confidence holds for the higher bound.
            outcome = max(outcome, first, key=lambda it: it.bound or 0.0)
        if known is not None and self._admits(known):
            is_closed = run.closed(self._value(known), outcome.bound)
            return replace(outcome, plan=known.plan(), message="" if is_closed else outcome.message)
        if outcome.proof:
            return outcome
        message = f"No plan found under the added constraints is confirmed by a fresh sample. {outcome.message}"
        return replace(outcome, plan=None, message=message.strip())

    def _plan_along_links(self, arrays: ProjectArrays, near: Timetable | None, run: Run) -> Timetable | None:
        """Plan as if the user's links held in every sample, and confirm that plan with holds in their place."""
        linked = arrays.with_links(self._links)
        start = optimise(linked, self._aim, run.part(_FREE_SHARE), near, quick=True)
        if (found := Planner(linked, run).find([start.timetable], start.bound)) is None:
            return None
        held = self._with_holds(found)
        return held if self._admits(held) and _is_confirmed(held) else None

    def _plan_with_waits(self, arrays: ProjectArrays, free: Found, run: Run) -> Timetable | None:
        """Search on from a plan that is made to wait for the user's constraints: the best, or else the shortest."""
        start = self._delayed(free.timetable, run)
        if start and _is_confirmed(start):
            return start
        aim = Aim({}, self._aim.budget, shorten=0)
        shortest = optimise(arrays, aim, run.part(_FREE_SHARE), free.timetable, quick=True).timetable
        start = self._delayed(shortest, run) or start
        return Planner(start.arrays, run, self._admits).find([start, free.timetable], free.bound) if start else None

    def _delayed(self, timetable: Timetable | None, run: Run) -> Timetable | None:
        """The earliest dates that meet the user's constraints with a plan's modes and hand-overs, if there are any.

        Hand-overs keep the limits at any dates, so this needs no periods, and is far quicker than the whole model.
        """
        if timetable is None or self._needs_periods:
            return None
        model, arrays, ids = self._model, self._arrays, self._arrays.ids
        with self._off_grid(), question(model, pyo.quicksum(date_variables(model))) as block:
            for name, mode in zip(ids, timetable.modes, strict=True):
                block.rows.add(model.choose[name, mode + 1] == 1)
            for before, after, *_ in links_of(find_hand_overs(timetable)):
                free_from = timetable.spans[before].end if before in arrays.started else model.finish[ids[before]]
                block.rows.add(model.start[ids[after]] >= free_from)
            solution = solve_model(model, self._extended.own, run, explain=False)
        return self._settle(read_timetable(arrays, model, self._grid)) if solution.found else None

    def _branch_and_bound(
        self, arrays: ProjectArrays, known: Timetable | None, bound: float, run: Run, share: float
    ) -> tuple[Timetable | None, Outcome]:
        rules = UserRules(self._admits, self._with_holds, mode_limits(arrays, self._model, self._rows), self._links)
        own = replace(run, time_limit=run.part(share).time_limit)
        found, outcome = close_the_gap(arrays, Found(known, self._value(known) if known else None, bound), rules, own)
        return found.timetable, outcome

    def _bound_of(self, solution: Solution) -> float:
        """What the model's solution proves of the problem: infinite if there is no plan, and 0 if nothing."""
        if not self._keeps_grid() or (solution.proof != "infeasible" and solution.bound is None):
            return 0.0
        within = math.inf if solution.bound is None or solution.proof else solution.bound
        return min(within, self._bound_beyond_horizon())

    def _value(self, timetable: Timetable) -> float:
        value = timetable.value(replace(self._aim, deadlines={}) if self._arrays.has_chance_constraints else self._aim)
        return math.inf if value is None else value

    def _admits(self, timetable: Timetable) -> bool:
        with self._off_grid():
            return self._value(timetable) < math.inf and self._loads(timetable.plan())

    @contextlib.contextmanager
    def _off_grid(self) -> Iterator[None]:
        """A plan that passes its checks need not start on the periods, unless the user's constraints speak of them."""
        model = self._model
        theirs = ComponentSet(self._rows)
        by_period = [] if self._needs_periods else [*model.on_grid.values(), *model.capacity.values()]
        rows = [row for row in by_period if row not in theirs]
        for row in rows:
            row.deactivate()
        try:
            yield
        finally:
            for row in rows:
                row.activate()

    def _settle(self, timetable: Timetable) -> Timetable | None:
        """The model's solution without needless waits. A solver starts work anywhere in its float."""
        hand_overs = find_hand_overs(timetable)
        held = Timetable(self._arrays.with_holds(self._holds(timetable)), timetable.modes, timetable.start.tolist())
        candidates = (left_shifted(timetable, hand_overs), left_shifted(held, hand_overs), timetable)
        return next(filter(self._admits, map(self._with_holds, filter(None, candidates))), None)

    def _holds(self, timetable: Timetable) -> dict[int, float]:
        """The user's earliest starts, and the planned starts of the activities whose dates other constraints name."""
        model, network = self._model, self._arrays.network
        by_period = {variable.index()[0] for variable in self._named if variable.parent_component() is model.begin}
        holds = dict(self._releases)
        for i, name in enumerate(self._arrays.ids):
            start = model.start[name]
            is_bounded = start.fixed or (start.lb or 0.0) > network.earliest_start.get(i, 0.0)
            if start in self._named or is_bounded or name in by_period:
                holds[i] = float(timetable.start[i])
        return holds

    def _with_holds(self, timetable: Timetable) -> Timetable:
        """In a sample work starts as early as it can, so with random durations the plan must say what may not."""
        arrays = self._arrays.with_holds(self._holds(timetable)) if self._arrays.is_random else self._arrays
        return Timetable(arrays, timetable.modes, timetable.start.tolist())

    def _bound_beyond_horizon(self) -> float:
        arrays, grid = self._arrays, self._grid
        length = grid.step.times(grid.periods + 1)
        if length > self._aim.deadlines.get(0, math.inf) * (1 + ROUNDING):
            return math.inf
        cost = arrays.direct_cost(arrays.cheapest) + arrays.scopes[0].daily_cost * length
        return math.inf if not self._aim.affords(cost) else length if arrays.by_length else cost

    def _keeps_grid(self) -> bool:
        """Whether any plan that meets the user's constraints still does with its dates rounded down to the periods."""
        if not self._grid.step.is_exact or any(date in self._called for date in self._dates):
            return False
        for rule in self._model.component_data_objects(pyo.SOSConstraint, active=True):
            if any(variable in self._dates for variable in rule.get_variables()):
                return False
        for date in self._dates:
            earliest = date.value if date.fixed else date.lb
            if not date.is_continuous() or not self._grid.holds(earliest or 0.0):
                return False
        return all(map(self._row_keeps_grid, self._rows))

    def _row_keeps_grid(self, row: pyo.Constraint) -> bool:
        if not any(variable in self._dates for variable in identify_variables(row.expr, include_fixed=False)):
            return True
        form = generate_standard_repn(row.body, quadratic=False)
        if not form.is_linear():
            return False
        terms = list(zip(form.linear_coefs, form.linear_vars, strict=True))
        of_dates = [coefficient for coefficient, variable in terms if variable in self._dates]
        if (row.lb is None and min(of_dates, default=0) >= 0) or (row.ub is None and max(of_dates, default=0) <= 0):
            return True  # earlier dates only help
        if len(of_dates) > 2 or (len(of_dates) == 2 and sum(of_dates)):
            return False
        others = [(coefficient, variable) for coefficient, variable in terms if variable not in self._dates]
        amounts = [limit - form.constant for limit in (row.lb, row.ub) if limit is not None]
        amounts += [coefficient for coefficient, _ in others]
        is_whole = all(variable.is_integer() for _, variable in others)
        return is_whole and all(self._grid.holds(amount / of_dates[0]) for amount in amounts)


def _is_confirmed(timetable: Timetable) -> bool:
    linked = linked_project(timetable, find_hand_overs(timetable))
    return linked is not None and is_confirmed(linked, timetable.modes)
