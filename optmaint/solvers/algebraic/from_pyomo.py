"""Pyomo's rows and objective as a `Program`."""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from types import ModuleType
from typing import NamedTuple

import numpy as np
from pyomo.core.expr import identify_variables, value
from scipy import sparse

from optmaint.core.errors import InputError, SolverError
from optmaint.core.pyomo_types import Constraint, Expression, Variable
from optmaint.core.tolerances import row_slack
from optmaint.solvers.algebraic.expressions import standard_form
from optmaint.solvers.algebraic.program import OBJECTIVE, NonlinearTerm, OrderedSet, Program

Index = Callable[[Variable], int]
"""Gives the column of a Pyomo variable."""

_CONSTANT_ROUNDING = 2e-12
"""What a row of plain numbers may be missed by, as a share of them."""
_OPERATORS: dict[str, Callable[..., Expression]] = {
    "sum": lambda *terms: reduce(operator.add, terms, 0.0),
    "prod": operator.mul,
    "mon": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "abs": abs,
}


class Row(NamedTuple):
    """One constraint: ``at_least <= entries @ variables + nonlinear <= at_most``."""

    variables: Sequence[Variable]
    entries: Sequence[float]
    at_least: float
    at_most: float
    nonlinear: Expression = None


def read_row(constraint: Constraint) -> Row:
    """A constraint with the values that its parameters and fixed variables have now."""
    try:
        low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
        form = standard_form(body)
        constant = float(form.constant)
        is_finite = math.isfinite(math.fsum(form.linear_coefs) + constant)
    except (ArithmeticError, TypeError, ValueError) as error:
        raise InputError(f"cannot be evaluated: {str(error).splitlines()[0]}", (constraint.name,)) from error
    at_least, at_most = -math.inf if low is None else low - constant, math.inf if high is None else high - constant
    if not is_finite or math.isnan(at_least) or math.isnan(at_most):
        raise InputError("has a coefficient or a limit that is not a finite number", (constraint.name,))
    # What is left of a limit that constants cancel, as in 0.1 + 0.2 == 0.3, is rounding.
    noise = 4e-16 * abs(constant)
    if (at_least > 0 or at_most < 0) and form.is_constant():
        noise = fixed_row_slack(body, constant) / 2
    at_least = 0.0 if abs(at_least) <= noise else at_least
    at_most = 0.0 if abs(at_most) <= noise else at_most
    return Row(form.linear_vars, form.linear_coefs, at_least, at_most, form.nonlinear_expr)


def fixed_row_slack(body: Expression, value: float) -> float:
    """How far a row may be missed whose variables are all fixed: as far as when a solver set them."""
    fixed = list(identify_variables(body))
    states = [variable.fixed for variable in fixed]
    try:
        for variable in fixed:
            variable.fixed = False
        form = standard_form(body)
    finally:
        for variable, state in zip(fixed, states, strict=True):
            variable.fixed = state
    terms = [(abs(rate), item) for rate, item in zip(form.linear_coefs, form.linear_vars, strict=True)]
    if form.nonlinear_expr is not None or not terms:
        return _CONSTANT_ROUNDING * abs(value)
    real_size = max((rate * abs(item.value) for rate, item in terms if not item.is_integer()), default=0.0)
    size = abs(form.constant) + sum(rate * abs(item.value) for rate, item in terms)
    step = min((rate for rate, item in terms if item.is_integer()), default=math.inf)
    return float(row_slack(real_size, size, step))


def build_program(rows: Sequence[Row], index: Index, low: np.ndarray, high: np.ndarray, integer: np.ndarray) -> Program:
    """These rows over columns with these bounds, and no objective."""
    starts = np.cumsum([0, *(len(row.variables) for row in rows)])
    columns = np.array([index(variable) for row in rows for variable in row.variables], dtype=np.int32)
    entries = np.array([entry for row in rows for entry in row.entries], dtype=float)
    matrix = sparse.csr_array((entries, columns, starts), shape=(len(rows), len(low)))
    matrix.eliminate_zeros()
    at_least, at_most = np.array([(row.at_least, row.at_most) for row in rows], dtype=float).reshape(-1, 2).T
    nonlinear = {at: _term(row.nonlinear, index) for at, row in enumerate(rows) if row.nonlinear is not None}
    return Program(np.zeros(len(low)), matrix, at_least, at_most, low, high, integer, nonlinear=nonlinear)


class Objective(NamedTuple):
    """The fields of a `Program` that state what is minimised."""

    cost: np.ndarray
    offset: float = 0.0
    hessian: sparse.csr_array | None = None
    nonlinear: NonlinearTerm | None = None

    def of(self, program: Program) -> Program:
        """A program with this objective. It may have more columns than the objective knows."""
        size = len(program.cost)
        hessian = None if self.hessian is None else self.hessian.copy()
        if hessian is not None:
            hessian.resize((size, size))
        nonlinear = {**program.nonlinear, **({} if self.nonlinear is None else {OBJECTIVE: self.nonlinear})}
        cost = np.pad(self.cost, (0, size - len(self.cost)))
        return replace(program, cost=cost, offset=self.offset, hessian=hessian, nonlinear=nonlinear)


def read_objective(expression: Expression, name: str, index: Index, size: int) -> Objective:
    """An expression to minimise, over `size` columns."""
    try:
        form = standard_form(expression, quadratic=True)
        is_finite = math.isfinite(math.fsum([form.constant, *form.linear_coefs, *form.quadratic_coefs]))
    except (ArithmeticError, TypeError, ValueError) as error:
        raise InputError(f"cannot be evaluated: {str(error).splitlines()[0]}", (name,)) from error
    if not is_finite:
        raise InputError("has a coefficient that is not a finite number", (name,))
    cost = np.zeros(size)
    cost[[index(variable) for variable in form.linear_vars]] = form.linear_coefs
    hessian = None
    if any(form.quadratic_coefs):
        pairs = np.array([[index(variable) for variable in pair] for pair in form.quadratic_vars])
        half = sparse.coo_array((np.array(form.quadratic_coefs, dtype=float), pairs.T), shape=(size, size))
        hessian = sparse.csr_array(half + half.T)
    nonlinear = None if form.nonlinear_expr is None else _term(form.nonlinear_expr, index)
    return Objective(cost, float(form.constant), hessian, nonlinear)


def read_set(ordered_set: Constraint, index: Index) -> OrderedSet:
    """A special ordered set, with its members in the order of their weights."""
    members = sorted(ordered_set.get_items(), key=lambda pair: pair[1])
    return OrderedSet(ordered_set.level, [index(variable) for variable, _ in members])


def _term(expression: Expression, index: Index) -> NonlinearTerm:
    columns = {id(variable): index(variable) for variable in identify_variables(expression, include_fixed=False)}
    return NonlinearTerm(list(columns.values()), partial(_restate, expression, columns))


def _restate(
    node: Expression, columns: dict[int, int], column: Callable[[int], Expression], functions: ModuleType
) -> Expression:
    """An expression in terms of other objects for its variables, and of another library's functions."""
    if id(node) in columns:
        return column(columns[id(node)])
    if not hasattr(node, "is_expression_type") or not node.is_expression_type() or not node.is_potentially_variable():
        return float(value(node))
    arguments = [_restate(argument, columns, column, functions) for argument in node.args]
    if node.is_named_expression_type():
        return arguments[0]
    name = node.getname()
    if name in _OPERATORS:
        return _OPERATORS[name](*arguments)
    if name == "pow":
        base, exponent = arguments
        return (
            base**exponent if isinstance(exponent, float) else functions.exp(exponent * _apply("log", base, functions))
        )
    if len(arguments) == 1 and hasattr(math, name):
        return _apply(name, arguments[0], functions)
    raise SolverError(f"the model uses {name}, which cannot be passed to a solver; state it as a callback")


def _apply(name: str, argument: Expression, functions: ModuleType) -> Expression:
    """A function of one argument. One that the library lacks is written in terms of those that it has."""
    if isinstance(argument, float):
        return getattr(math, name)(argument)
    if hasattr(functions, name):
        return getattr(functions, name)(argument)
    if name == "log10":
        return functions.log(argument) / math.log(10)
    if name == "tan":
        return functions.sin(argument) / functions.cos(argument)
    if name == "tanh":
        return 1 - 2 / (functions.exp(2 * argument) + 1)
    if name in ("sinh", "cosh"):
        return (functions.exp(argument) + (1 if name == "cosh" else -1) * functions.exp(-argument)) / 2
    raise SolverError(f"this solver has no function {name}; state that part of the model as a callback")
