"""A kind's Pyomo form with a user's additions, answered for the problem itself.

Additions only take plans away. So a bound on the problem without them holds with them, and so does a proof that it has
no plan. The extended model's own bound holds too, unless the form leaves plans out. Whatever the model says of its
point, the kind's evaluator prices and checks the plan.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from types import GeneratorType

import pyomo.environ as pyo
from pyomo.core.base.component import ComponentBase

from optmaint.core.callback import CallbackConstraint, CallbackObjective
from optmaint.core.checks import Check, check
from optmaint.core.collector import collector_paused
from optmaint.core.errors import InputError
from optmaint.core.forms import Extended, Formulation, Origin, mark, origin_of
from optmaint.core.problem import Evaluation, Problem
from optmaint.core.pyomo_types import Model, Variable
from optmaint.core.result import Plan, Sense
from optmaint.core.run import Outcome, Run
from optmaint.solvers.algebraic.expressions import variables_in
from optmaint.solvers.algebraic.tabulation import helper_rows, require_sound_tables
from optmaint.solvers.algebraic.view import ModelView
from optmaint.solvers.forms.unconstrained import solve_unconstrained, tighter
from optmaint.solvers.pyomo_models import Solution, answer_for_model, solve_model

Extension = Callable[[Model], object]

_COMPLETION_SHARE = 0.2
"""Of the time, the most for setting the model's other variables once a plan has set the decisions."""
_MODEL_SHARE = 0.9
"""The rest is kept for reading the plan and checking it."""


def solve_extended(
    problem: Problem,
    extend: Extension | None,
    constraints: Callable[[Iterable[CallbackConstraint]], list[CallbackConstraint]],
    objectives: Sequence[CallbackObjective],
    run: Run,
) -> tuple[Outcome, Evaluation | None, Sense | None]:
    """Solve a kind with a user's additions. If those change the objective, its sense is returned too.

    Args:
        constraints: Gives all the user's callback constraints, from those that `extend` returned.
    """
    additions = _Additions(problem, extend, constraints)
    with collector_paused():
        form = problem.to_pyomo()
    own = additions.apply(form)
    extended = Extended(form.model, [*form.constraints, *own], own, additions.apply)
    origin = origin_of(form.model)
    assert origin is not None
    has_own_objective = bool(objectives) or not origin.objective_is_intact
    if has_own_objective:
        if not origin.scope.exact:
            raise InputError(f"the objective of this problem's model cannot be changed. {origin.scope}", ("extend",))
        solution = solve_model(extended.model, extended.constraints, run, objectives=objectives)
        outcome = _outcome_of(problem, extended.model, solution)
    else:
        outcome = problem._solve_form(extended, run) or solve_form(problem, extended, run)
    view = ModelView(extended.model, extended.own, objectives)
    sense: Sense = "minimise" if view.sign > 0 else "maximise"
    if outcome.plan is None:
        return outcome, None, sense if has_own_objective else None
    found = problem._evaluate(problem._read_plan(outcome.plan))
    found.checks = [*found.checks, *additions.checks(view)]
    if not has_own_objective:
        return outcome, found, None
    kept = origin.objectives if origin.objective_is_active else []
    value = ModelView(extended.model, [], [*kept, *objectives]).value()
    return outcome, replace(found, objective=value, details={problem.goal.name: found.value, **found.details}), sense


def solve_marked_model(
    model: Model, callbacks: list[CallbackConstraint], objectives: Sequence[CallbackObjective], run: Run
) -> tuple[Outcome, Evaluation | None, int]:
    """Solve a model from `to_pyomo` that the user has changed. The result is a model's, and true of the problem."""
    origin = origin_of(model)
    assert origin is not None
    assert isinstance(origin.problem, Problem)
    problem, scope = origin.problem, origin.scope
    is_intact = not objectives and origin.objective_is_intact and origin.constraints_are_intact(model, callbacks)
    has_own_way = type(problem)._solve_form is not Problem._solve_form
    if not is_intact or (scope.exact and not has_own_way):
        return _answer_as_model(model, callbacks, objectives, origin, run)

    own = [callback for callback in callbacks if callback._requirement() not in origin.requirements]
    before = ModelView(model, own)
    _require_own_variables(before, added_rows(model))
    require_sound_tables(model, lambda: before.program, before.column)
    extended = Extended(model, callbacks, own)
    outcome = problem._solve_form(extended, run) or solve_form(problem, extended, run)
    view = ModelView(model, own, trusted=False)
    sign = 1 if problem.goal.sense == "minimise" else -1
    if outcome.plan is None:
        return outcome, None, sign
    found = problem._evaluate(problem._read_plan(outcome.plan))
    checks = [*found.checks, *_checks_of(view, added_rows(model))]
    return replace(outcome, plan=view.as_plan()), Evaluation(found.objective, checks), sign


def solve_form(problem: Problem, extended: Extended, run: Run) -> Outcome:
    """The usual way to solve an extended form. It leaves the plan loaded in the model."""
    model, scope = extended.model, extended.form.scope
    can_load = type(problem)._load_plan is not Problem._load_plan
    free = solve_unconstrained(problem, run) if can_load or scope.leaves_out or scope.objective else Outcome()
    if free.proof == "infeasible":
        return free
    plans = [free.plan] if free.plan is not None and can_load and complete(problem, extended, free.plan, run) else []
    if plans and run.closed(_value(problem, plans[0]), free.bound):
        return replace(free, message="", details={})

    fallback = _Snapshot(model) if plans else None
    # The search would pass a sampled bound on as a certain one.
    known_bound = None if scope.lets_in or scope.objective or free.confidence is not None else free.bound
    solution = Solution()
    if not run.expired:  # reading a large model takes seconds, and cannot be stopped
        solution = solve_model(model, extended.constraints, run.part(_MODEL_SHARE), bound=known_bound)
    outcome = _outcome_of(problem, model, solution)
    if scope.leaves_out or scope.objective:
        outcome.bound = None
    if scope.leaves_out and outcome.proof == "infeasible":
        outcome = Outcome(message=f"The model has no solution, which does not prove that the problem has none. {scope}")
    # The model's point may flatter the plan. The user's rows must hold for what the plan really does.
    if outcome.plan is not None and scope.lets_in and can_load and not complete(problem, extended, outcome.plan, run):
        held = [(variable, variable.value) for variable in model.component_data_objects(pyo.Var) if variable.fixed]
        problem._load_plan(model, problem._read_plan(outcome.plan))  # so that the checks show which rows fail
        for variable, value in held:
            variable.set_value(value, skip_validation=True)
    sign = 1 if problem.goal.sense == "minimise" else -1
    if fallback is not None and not sign * _value(problem, outcome.plan) <= sign * _value(problem, plans[0]):
        fallback.restore()
        outcome = replace(outcome, plan=plans[0], proof=None, details={})
    outcome = tighter(outcome, free, sign)
    if outcome.plan is not None and not scope.exact and not run.closed(_value(problem, outcome.plan), outcome.bound):
        outcome.message = f"{outcome.message} {scope}".strip()
    return outcome


def complete(problem: Problem, extended: Extended, plan: Plan, run: Run) -> bool:
    """Load a plan into the model, and solve for the other variables. False if the plan breaks the user's additions."""
    model = extended.model
    before = _Snapshot(model)
    held = [variable for variable in before.variables if variable.fixed]
    for variable in before.variables:
        variable.set_value(None)
    is_loaded = problem._load_plan(model, problem._read_plan(plan))
    decided = [variable for variable in before.variables if variable.value is not None and not variable.fixed]
    for variable in held:
        wanted = variable.value
        variable.set_value(before.value_of(variable), skip_validation=True)
        is_loaded &= wanted is None or math.isclose(wanted, variable.value, rel_tol=1e-9)
    # The user may have made a variable an integer.
    is_loaded &= all(math.isclose(item.value, round(item.value)) for item in decided if item.is_integer())
    if is_loaded and _solve_for_the_rest(extended, decided, run.part(_COMPLETION_SHARE)):
        return True
    before.restore()
    return False


def _solve_for_the_rest(extended: Extended, decided: list[Variable], run: Run) -> bool:
    """Whether the variables that have no value yet can be given one, with the `decided` ones held.

    A row with no such variable is checked here. With its variables fixed it would be a constant, whose terms the solver
    cannot see, and so it would be refused for their rounding.
    """
    model = extended.model
    view = ModelView(model, [])
    settled = [row for row in view.constraints if all(item.value is not None for item in variables_in(row.expr))]
    if not all(map(view.meets, settled)):
        return False
    try:
        for row in settled:
            row.deactivate()
        for variable in decided:
            variable.fix()
        if not solve_model(model, extended.constraints, run, explain=False).found:
            return False
        # A simulation's point is loaded even if fresh samples could not confirm it.
        sampled = [callback for callback in extended.own if callback._is_sampled]
        return not sampled or all(found["ok"] for found in _checks_of(ModelView(model, sampled), []))
    finally:
        for row in settled:
            row.activate()
        for variable in decided:
            variable.unfix()


class _Snapshot:
    """The values of a model's variables, to go back to."""

    def __init__(self, model: Model) -> None:
        self.variables = list(model.component_data_objects(pyo.Var))
        self._values = {id(variable): variable.value for variable in self.variables}

    def value_of(self, variable: pyo.Var) -> float | None:
        value: float | None = self._values[id(variable)]
        return value

    def restore(self) -> None:
        for variable in self.variables:
            variable.set_value(self.value_of(variable), skip_validation=True)


class _Additions:
    """Applies a user's function to forms, and remembers what it added to the last of them."""

    def __init__(
        self,
        problem: Problem,
        extend: Extension | None,
        constraints: Callable[[Iterable[CallbackConstraint]], list[CallbackConstraint]],
    ) -> None:
        self._problem = problem
        self._extend = extend
        self._constraints = constraints

    def apply(self, form: Formulation) -> list[CallbackConstraint]:
        """Add to a form, and return the user's callback constraints on it."""
        model = form.model
        if origin_of(model) is None:  # a kind may return a plain `Formulation`, which says that it is exact
            mark(form, self._problem, form.scope, ())
        self._rows = {id(row): (row, row.expr) for row in model.component_data_objects(pyo.Constraint, active=True)}
        self._ranges = [(variable, _range(variable)) for variable in model.component_data_objects(pyo.Var)]
        returned = None if self._extend is None else self._extend(model)
        own = self._constraints(_returned_callbacks(returned, model))
        origin = origin_of(model)
        assert origin is not None
        if not origin.constraints_are_intact(model, form.constraints):
            reason = "may add to the model, but not drop its rows or relax its integers; change the problem instead"
            raise InputError(reason, ("extend",))
        view = ModelView(model, own)
        _require_own_variables(view, self._new_rows(view))
        require_sound_tables(model, lambda: view.program, view.column)
        return own

    def _new_rows(self, view: ModelView) -> list[pyo.Constraint]:
        """Those that the user has added or changed."""
        return [row for row in view.constraints if self._rows.get(id(row), (None, None))[1] is not row.expr]

    def checks(self, view: ModelView) -> Iterator[Check]:
        """The user's callbacks, rows and bounds at the loaded point."""
        yield from _checks_of(view, self._new_rows(view))
        for variable, before in self._ranges:
            for relation, limit, old in zip(("at least", "at most"), _range(variable), before, strict=True):
                if limit != old and limit is not None and variable.value is not None:
                    yield check(variable.name, variable.value, relation, limit)  # type: ignore[arg-type]


def _returned_callbacks(returned: object, model: Model) -> list[CallbackConstraint]:
    """The callback constraints that a user's function returned. Anything else must already be part of the model."""
    items = list(returned) if isinstance(returned, list | tuple | GeneratorType) else [returned]
    for item in items:
        is_in_model = isinstance(item, ComponentBase) and item.model() is model  # as a lambda may give
        if not (item is None or is_in_model or isinstance(item, CallbackConstraint)):
            reason = (
                "must add to the model that it is given, as in model.cap = Constraint(...), "
                f"and return nothing or callback constraints (got {type(item).__name__})"
            )
            raise InputError(reason, ("extend",))
    return [item for item in items if isinstance(item, CallbackConstraint)]


def _require_own_variables(view: ModelView, rows: Sequence[pyo.Constraint]) -> None:
    """Refuse a row on a variable of another model, such as one that an earlier call of `extend` was given."""
    for row in rows:
        for variable in variables_in(row.expr):
            if not variable.fixed and not view.has(variable):
                raise InputError(f"{variable.name} is a variable of another model", (row.name,))


def _checks_of(view: ModelView, rows: Sequence[pyo.Constraint]) -> Iterator[Check]:
    """These rows, the ordered sets and the view's callbacks, at the loaded point."""
    point = view.current()
    for callback in view.callbacks:
        yield callback._check(view.arguments(callback, point))
    hidden = helper_rows(view.model)
    for row in rows:
        yield from (found for found in view.row_checks(row, row.name) if id(row) not in hidden or not found["ok"])
    yield from view.set_checks()


def added_rows(model: Model) -> list[pyo.Constraint]:
    """The rows that a model has gained since `to_pyomo`: in new constraints, or at the end of the form's own."""
    origin = origin_of(model)
    assert origin is not None
    return [
        row
        for rows in model.component_objects(pyo.Constraint, active=True)
        for row in list(rows.values())[origin.row_counts.get(rows.name, 0) :]
        if row.active
    ]


def _range(variable: pyo.Var) -> tuple[float | None, float | None]:
    return (variable.value, variable.value) if variable.fixed else variable.bounds


def _outcome_of(problem: Problem, model: Model, solution: Solution) -> Outcome:
    return solution.explained_outcome(problem.plan_from_pyomo(model) if solution.found else None)


def _value(problem: Problem, plan: Plan | None) -> float:
    """A plan's objective; NaN if there is none, or it fails the kind's checks."""
    found = None if plan is None else problem._evaluate(problem._read_plan(plan))
    return found.value if found is not None and all(row["ok"] for row in found.checks) else math.nan


def _answer_as_model(
    model: Model, callbacks: list[CallbackConstraint], objectives: Sequence[CallbackObjective], origin: Origin, run: Run
) -> tuple[Outcome, Evaluation | None, int]:
    """Solve the model as it stands, and claim no more for it than its scope allows."""
    outcome, found, sign = answer_for_model(model, callbacks, objectives, run)
    scope = origin.scope
    if scope.leaves_out or scope.lets_in:
        caveat = "Its objective or constraints were changed, so no bound is claimed for the problem."
        if outcome.bound is not None:
            caveat += f" The model's own is {outcome.bound:.10g}."
        outcome.message = f"{outcome.message} {scope} {caveat}".strip()
        outcome.bound = None
        outcome.proof = None if scope.leaves_out and outcome.proof == "infeasible" else outcome.proof
    elif scope.objective and origin.objective_is_active:
        outcome.message = f"{outcome.message} {scope}".strip()
    return outcome, found, sign
