"""A user's Pyomo model seen as a vector of variables, with checks that rely on no solver."""

import functools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from optmaint.core import tolerances
from optmaint.core.callback import Callback, CallbackConstraint, CallbackObjective, as_whole, flatten
from optmaint.core.checks import Check, Relation, check
from optmaint.core.collector import collector_paused
from optmaint.core.errors import InputError, listing, shorten
from optmaint.core.pyomo_types import Constraint, Expression, Model, Variable
from optmaint.core.result import Plan
from optmaint.solvers.algebraic.expressions import standard_form, value_of, variables_in
from optmaint.solvers.algebraic.from_pyomo import (
    Objective,
    build_program,
    fixed_row_slack,
    read_objective,
    read_row,
    read_set,
)
from optmaint.solvers.algebraic.magnitudes import estimate_sizes
from optmaint.solvers.algebraic.program import Program
from optmaint.solvers.algebraic.tabulation import helper_rows, helper_variables
from optmaint.solvers.algebraic.tightening import implied_box, without_fixed_columns

_NEARLY_WHOLE = 1e-4
"""An integer that is fixed this near to a whole number is taken as another solver's way of writing that number."""


class ModelView:
    """The variables, objective and constraints of a model and its callbacks.

    A `trusted` model is a family's, whose evaluator has the last word. Any other is searched for variables that it
    borrows or never uses.

    Attributes:
        sets: The special ordered sets.
        sign: 1 when minimising and -1 when maximising, so that ``sign * objective`` is always a cost.
        callbacks: The callback constraints.
        objective_callbacks: The callbacks that are added to the objective.
        in_callbacks: The columns that any callback takes.
    """

    @collector_paused()
    def __init__(
        self,
        model: Model,
        callbacks: Sequence[CallbackConstraint],
        objective_callbacks: Sequence[CallbackObjective] = (),
        *,
        trusted: bool = True,
    ) -> None:
        if not model.is_constructed():
            raise InputError("the model is abstract; pass model.create_instance(...)")
        components = list(model.component_objects(active=True))
        stated = (item for component in components if component.ctype is pyo.Objective for item in component.values())
        objectives = list(_by_id(item for item in stated if item.active).values())
        if len(objectives) > 1:
            raise InputError(f"the model has several active objectives: {listing(item.name for item in objectives)}")
        for component in components:
            if component.ctype.__name__ in ("Disjunction", "LogicalConstraint", "Complementarity"):
                raise InputError("must be transformed into algebraic constraints first", (component.name,))
        self.model = model
        self.callbacks = list(callbacks)
        self.objective_callbacks = list(objective_callbacks)
        taken = {id(callback): _variables_of(callback, model) for callback in (*callbacks, *objective_callbacks)}
        self.objective: Expression = objectives[0] if objectives else None
        self.sign = int(self.objective.sense) if self.objective is not None else 1
        self.constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        has_sets = any(component.ctype is pyo.SOSConstraint for component in components)
        self.sets = list(model.component_data_objects(pyo.SOSConstraint, active=True)) if has_sets else []
        self.variables = list(model.component_data_objects(pyo.Var))
        used = None if trusted else self._used_variables()
        if used is not None:  # a block may use the variables of the model around it
            own = _by_id(self.variables)
            used |= _by_id(item for items in taken.values() for item in items if id(item) in own)
            if not own.keys() <= used.keys():
                in_play = used | _by_id(model.component_data_objects(pyo.Var, active=True))
                own = {key: item for key, item in own.items() if key in in_play or _can_idle(item)}
            self.variables = list((own | used).values())
        self._column_by_id = {id(variable): column for column, variable in enumerate(self.variables)}
        self._columns = {id(it): self._locate(it, taken[id(it)]) for it in (*callbacks, *objective_callbacks)}
        self.low, self.high, self.integer = _box(self.variables)
        self.in_callbacks = np.unique(np.concatenate([np.zeros(0, dtype=int), *self._columns.values()]))
        if used is not None:
            _require_intervals(used.values())
        for at in np.flatnonzero(self.integer & (self.low == self.high)).tolist():
            if self.variables[at].fixed and self.variables[at].value != self.low[at]:
                self.variables[at].set_value(int(self.low[at]))
        if used is not None:
            idle = np.array([id(item) not in used for item in self.variables], dtype=bool) & (self.low <= self.high)
            self.low[idle] = self.high[idle] = self.tidy(self.current())[idle]

    def column(self, variable: Variable) -> int:
        """A variable's place in `variables`."""
        return self._column_by_id[id(variable)]

    def has(self, variable: Variable) -> bool:
        """Whether a variable is one of `variables`."""
        return id(variable) in self._column_by_id

    @functools.cached_property
    def cost(self) -> Objective:
        """The objective, as something to minimise."""
        if self.objective is None:
            return Objective(np.zeros(len(self.variables)))
        expression = self.objective.expr if self.sign > 0 else -self.objective.expr
        return read_objective(expression, self.objective.name, self.column, len(self.variables))

    @functools.cached_property
    def program(self) -> Program:
        """The model in arrays: a column for each of `variables`, and a row for each of `constraints`."""
        with collector_paused():
            stated = [read_row(row) for row in self.constraints]
            rows = build_program(stated, self.column, self.low, self.high, self.integer)
            return self.cost.of(replace(rows, sets=tuple(read_set(item, self.column) for item in self.sets)))

    @functools.cached_property
    def sizes(self) -> np.ndarray:
        """How large each variable is likely to be."""
        return estimate_sizes(without_fixed_columns(self.program))

    @functools.cached_property
    def nonlinear(self) -> list[Constraint]:
        """The constraints that are not linear."""
        doubtful = (row for row in self.constraints if not isinstance(row.body, LinearExpression))
        return [row for row in doubtful if row.body.polynomial_degree() not in (0, 1)]

    @functools.cached_property
    def degree(self) -> int | None:
        """The objective's degree; None if it is no polynomial."""
        return 0 if self.objective is None else self.objective.expr.polynomial_degree()

    def current(self) -> np.ndarray:
        """The values that are loaded now, NaN where there is none."""
        return np.array([variable.value for variable in self.variables], dtype=float)

    def tidy(self, point: np.ndarray) -> np.ndarray:
        """Round integers, respect bounds, and give a value to variables that the solver never saw."""
        point = np.nan_to_num(point, nan=0.0)
        return np.asarray(np.clip(np.where(self.integer, np.round(point), point), self.low, self.high) + 0.0)

    def load(self, point: np.ndarray) -> None:
        """Put a point into the model."""
        for variable, value, whole in zip(self.variables, point.tolist(), self.integer.tolist(), strict=True):
            if not variable.fixed:
                number = None if math.isnan(value) else int(value) if whole and value.is_integer() else value
                variable.set_value(number, skip_validation=True)

    def columns_of(self, callback: Callback) -> np.ndarray:
        """Where a callback's variables are in a point."""
        return self._columns[id(callback)]

    def arguments(self, callback: Callback, point: np.ndarray) -> np.ndarray:
        """What a callback is called with at a point: integers, if all its variables are."""
        columns = self.columns_of(callback)
        values = np.asarray(point[columns], dtype=float)
        return as_whole(values) if self.integer[columns].all() else values

    def value(self) -> float:
        """The objective at the loaded point, with its callbacks."""
        algebraic = 0.0 if self.objective is None else value_of(self.objective.expr)
        return algebraic + sum(self.callback_terms())

    def callback_terms(self) -> list[float]:
        """What each callback adds to the objective at the loaded point."""
        point = self.current() if self.objective_callbacks else np.zeros(0)
        return [callback(self.arguments(callback, point)) for callback in self.objective_callbacks]

    def algebraic_checks(self) -> Iterator[Check]:
        """The model's own constraints at the loaded point."""
        hidden = helper_rows(self.model)
        for row in self.constraints:
            if id(row) not in hidden or not self.meets(row):
                yield from self.row_checks(row, row.name)
        yield from self.set_checks()

    def set_checks(self) -> Iterator[Check]:
        """The special ordered sets at the loaded point."""
        return map(_set_check, self.sets)

    def as_plan(self) -> Plan:
        """The loaded point as a table, without the variables of tables."""
        hidden = {id(variable) for variable in helper_variables(self.model)}
        shown = [variable for variable in self.variables if id(variable) not in hidden]
        return {"variables": [{"name": variable.name, "value": variable.value} for variable in shown]}

    def holds(self, *, strictly: bool = False) -> bool:
        """Whether the loaded point meets the model's own constraints; `strictly`, with no tolerance but rounding."""
        rows_hold = all(self.meets(row, strictly) for row in self.constraints)
        return rows_hold and all(_set_check(item)["ok"] for item in self.sets)

    def meets(self, row: Constraint, strictly: bool = False) -> bool:
        """Whether the loaded point passes one constraint's checks. Most need no tolerance, which is slow to find."""
        low, body, high = row.to_bounded_expression(evaluate_bounds=True)
        value = value_of(body)
        if (low is None or low <= value) and (high is None or value <= high):
            return True
        return all(found["ok"] for found in self.row_checks(row, "", strictly))

    def checks(self) -> list[Check]:
        """Every callback, constraint and domain at the loaded point."""
        point = self.current()
        outside = np.abs(point - self.tidy(point)).max(initial=0.0)
        return [
            *(callback._check(self.arguments(callback, point)) for callback in self.callbacks),
            *self.algebraic_checks(),
            check("distance from the variables' domains", outside, "at most", 0.0),
            *(_nonzero_check(self.variables[at].name, point[at], side) for at, side in self.open_ends().items()),
        ]

    def open_ends(self) -> dict[int, int]:
        """The variables that may come near 0 but not reach it, each with the sign that it must have."""
        sides = {id(pyo.PositiveReals): 1, id(pyo.NegativeReals): -1}
        touching = np.flatnonzero(((self.low == 0) | (self.high == 0)) & (self.low < self.high)).tolist()
        return {at: sides[id(self.variables[at].domain)] for at in touching if id(self.variables[at].domain) in sides}

    def require_bounds(self, columns: np.ndarray, owner: str, why: str, *, or_implied: bool = False) -> None:
        """Refuse the first of these variables that lacks a bound. `or_implied` takes the bounds that the rows imply."""
        lacking = columns[~np.isfinite(self.high[columns] - self.low[columns])]
        if or_implied and len(lacking):
            low, high = implied_box(self.program)
            self.low[lacking], self.high[lacking] = low[lacking], high[lacking]
        for column in lacking[~np.isfinite(self.high[lacking] - self.low[lacking])]:
            raise InputError(f"{self.variables[column].name} needs a lower and an upper bound {why}", (owner,))

    def _used_variables(self) -> dict[int, Variable]:
        used = [variable for item in self.sets for variable in item.get_variables()]
        for item in self.constraints if self.objective is None else [self.objective, *self.constraints]:
            used += variables_in(item.expr)
        return _by_id(used)

    def row_checks(self, row: Constraint, name: str, strictly: bool = False) -> Iterator[Check]:
        """One constraint at the loaded point: a check for each of its limits."""
        low, body, high = row.to_bounded_expression(evaluate_bounds=True)
        value = value_of(body)
        sides: dict[Relation, float | None] = {"equal to": low} if low == high else {"at least": low, "at most": high}
        for relation, limit in sides.items():
            if limit is not None:
                found = check(name, value, relation, limit, tolerance=0.0)
                if not found["ok"] and not math.isnan(value):
                    found = check(name, value, relation, limit, tolerance=self._tolerance(body, limit, strictly))
                yield found

    def _tolerance(self, body: Expression, limit: float, strictly: bool) -> float:
        form = standard_form(body)
        if form.is_constant():
            return fixed_row_slack(body, form.constant)
        size, real_size, usual_size, step = abs(limit) + abs(form.constant), 0.0, 0.0, math.inf
        for variable, rate in zip(form.linear_vars, map(abs, form.linear_coefs), strict=True):
            at = self.column(variable)
            size += rate * abs(variable.value)
            if self.integer[at]:
                step = min(step, rate)
            else:
                real_size = max(real_size, rate * abs(variable.value))
                usual_size = max(usual_size, rate * self.sizes[at])
        if form.nonlinear_expr is not None:
            curved = _largest_term(form.nonlinear_expr)
            size += curved
            if not all(item.is_integer() for item in form.nonlinear_vars):
                real_size, usual_size = max(real_size, curved), max(usual_size, abs(limit) or 1 / tolerances.IDLE_ROW)
        real_size = max(real_size, min(tolerances.IDLE_ROW * usual_size, 1.0))
        return float(tolerances.row_slack(0.0 if strictly else real_size, size, step))

    def _locate(self, callback: Callback, variables: list[Variable]) -> np.ndarray:
        for item in variables:
            if not hasattr(item, "is_variable_type") or not self.has(item):
                raise InputError(f"{shorten(str(item))} is not a variable of this model", (callback.name,))
        columns = np.array([self.column(item) for item in variables])
        if len(set(columns.tolist())) < len(columns):
            raise InputError("lists a variable more than once", (callback.name,))
        return columns


def _by_id(components: Iterable[Expression]) -> dict[int, Expression]:
    return {id(component): component for component in components}


def _box(variables: Sequence[Variable]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each variable's `_range`, and whether it is an integer."""
    # Pyomo is slow to work a range out, and most variables have the very same domain and bounds as many others.
    seen: dict[object, int] = {}
    ranges: list[tuple[float, float, bool]] = []
    which = []
    for item in variables:
        key = id(item) if item.fixed else (id(item.domain), id(item._lb), id(item._ub))
        if key not in seen:
            seen[key] = len(ranges)
            ranges.append((*_range(item), item.is_integer()))
        which.append(seen[key])
    low, high, integer = np.array(ranges, dtype=float).reshape(-1, 3)[which].T
    return low.copy(), high.copy(), integer > 0


def _range(variable: Variable) -> tuple[float, float]:
    """The least and the greatest value allowed. The first is above the second if there is none."""
    try:
        low, high = variable.bounds
    except ValueError:
        raise InputError("has a bound that is not a number", (variable.name,)) from None
    low, high = -math.inf if low is None else float(low), math.inf if high is None else float(high)
    if math.isnan(low) or math.isnan(high):
        raise InputError("has a bound that is not a number", (variable.name,))
    if variable.is_integer():
        low, high = float(np.ceil(low - tolerances.ROUNDING)), float(np.floor(high + tolerances.ROUNDING))
    if not variable.fixed:
        return low, high
    if variable.value is None or not math.isfinite(value := float(variable.value)):
        raise InputError("is fixed but has no value", (variable.name,))
    if variable.is_integer():
        if abs(value - round(value)) > _NEARLY_WHOLE:
            raise InputError(f"must be a whole number, but is fixed at {value:.10g}", (variable.name,))
        value = float(round(value))
    # Another solver may have left the value a hair outside its bounds.
    scale = max((abs(end) for end in (low, high) if math.isfinite(end)), default=0.0) or 1e-3
    outside = max(low - value, value - high) > (
        0.0 if variable.is_integer() else tolerances.ROW * (abs(value) or scale)
    )
    is_noise = not variable.is_integer() and max(low - value, value - high) <= tolerances.ROUNDING * min(scale, 1.0)
    return (math.inf, -math.inf) if outside and not is_noise else (value, value)


def _can_idle(variable: Variable) -> bool:
    """Whether a variable of a block that is switched off has a value to report."""
    try:
        low, high = _range(variable)
    except InputError:
        return False
    return low <= high


def _variables_of(callback: Callback, model: Model) -> list[Variable]:
    """A callback's variables, with those that it gives by name looked up."""
    if callback.variables is None:
        raise InputError("list the Pyomo variables that the function takes", (callback.name,))
    variables = flatten([_find(item, model) if isinstance(item, str) else item for item in callback.variables])
    if isinstance(callback.shape, tuple) and len(callback.shape) != len(variables):
        raise InputError(f"has {len(callback.shape)} signs for {len(variables)} variables", (callback.name, "shape"))
    return variables


def _find(name: str, model: Model) -> Variable:
    """The component of this name; the name itself if there is none."""
    try:
        found = model.find_component(name)
    except (OSError, ValueError, KeyError, IndexError):  # Pyomo's parser of names raises any of these
        found = None
    return name if found is None else found


def _require_intervals(variables: Iterable[Variable]) -> None:
    for variable in variables:
        if not (variable.fixed or variable.is_integer() or variable.is_continuous()):
            raise InputError("its domain must be a range of real numbers or of consecutive integers", (variable.name,))


def _nonzero_check(name: str, value: float, side: int) -> Check:
    found = check(f"{name} is not 0", value, "at least" if side > 0 else "at most", 0.0)
    return {**found, "ok": bool(side * value > 0)}


def _set_check(ordered_set: Constraint) -> Check:
    """Only as many neighbours as the set's level may be other than 0."""
    sizes = np.array([abs(item.value) for item, _ in sorted(ordered_set.get_items(), key=lambda pair: pair[1])])
    allowed = np.convolve(sizes, np.ones(ordered_set.level)).max() if len(sizes) else 0.0
    return check(ordered_set.name, sizes.sum() - allowed, "at most", 0.0, tolerance=tolerances.ROW * (allowed or 1.0))


def _largest_term(body: Expression) -> float:
    """The size of what cancels in a constraint, such as the two sides of a balance."""
    terms = body.args if body.is_expression_type() and body.getname() in ("sum", "neg") else ()
    sizes = [_largest_term(term) for term in terms if hasattr(term, "is_expression_type")]
    return max([abs(value_of(body)), *sizes])
