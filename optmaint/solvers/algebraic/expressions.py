"""Quick walks over Pyomo's expressions: their coefficients, their variables and their value.

Nearly every row of a large model is a sum of numbers times variables, perhaps negated or named. Pyomo's general walks
spend most of their time on setting out. These know only such sums, and leave anything else to Pyomo.
"""

import math

from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.base.expression import ExpressionData
from pyomo.core.base.var import VarData
from pyomo.core.expr import (
    LinearExpression,
    MonomialTermExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
    identify_variables,
    value,
)
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.repn import StandardRepn, generate_standard_repn

from optmaint.core.pyomo_types import Expression, Variable

_SUMS = (LinearExpression, SumExpression)
_DEEPEST = 20
"""Deeper parts are evaluated by Pyomo, which does not recurse."""


class _NotPlain(Exception):
    """An expression is more than a sum of numbers times variables."""


def standard_form(expression: Expression, *, quadratic: bool = False) -> StandardRepn:
    """What Pyomo's `generate_standard_repn` gives. Parameters and fixed variables count at their values."""
    rates: dict[int, float] = {}
    variables: dict[int, Variable] = {}
    try:
        constant = _collect(expression, rates, variables)
    except _NotPlain:
        return generate_standard_repn(expression, quadratic=quadratic)
    if not all(rates.values()):
        rates = {key: rate for key, rate in rates.items() if rate}
        variables = {key: variables[key] for key in rates}
    form = StandardRepn()
    form.constant, form.linear_coefs, form.linear_vars = constant, tuple(rates.values()), tuple(variables.values())
    return form


def _collect(expression: Expression, rates: dict[int, float], variables: dict[int, Variable]) -> float:
    """Add an expression to the rates, by each variable's `id`, and return its constant part.

    Every number is made a float first: NumPy's narrow types would overflow or round, as they do in Pyomo's walk.
    """
    constant = 0.0
    parts = [(1.0, expression)]  # it grows on the way, since a running total may be nested too deeply to recurse
    for factor, node in parts:
        for term in node.args if type(node) in _SUMS else (node,):
            kind = type(term)
            if kind is MonomialTermExpression:
                rate, variable = term.args
                rate = factor * float(rate if type(rate) in native_numeric_types else value(rate))
            elif kind in native_numeric_types:
                constant += factor * float(term)
                continue
            elif kind is VarData or term.is_variable_type():
                rate, variable = factor, term
            elif not term.is_potentially_variable():
                constant += factor * float(value(term))
                continue
            else:
                multiple, inner = _unwrap(term)
                parts.append((factor * float(multiple), inner))
                continue
            if variable.fixed:
                constant += rate * float(variable.value)
            elif (key := id(variable)) in rates:
                rates[key] += rate
            else:
                rates[key], variables[key] = rate, variable
    return constant


def _unwrap(node: Expression) -> tuple[float, Expression]:
    """An expression as a multiple of a sum, or of one of its own parts."""
    kind = type(node)
    if kind in _SUMS:
        return 1, node
    if kind is NegationExpression:
        return -1, node.arg(0)
    if kind is ProductExpression and type(node.arg(0)) in native_numeric_types and node.arg(0):
        return node.arg(0), node.arg(1)
    if node.is_named_expression_type() and node.expr is not None:
        return 1, node.expr
    raise _NotPlain


def variables_in(expression: Expression) -> list[Variable]:
    """Every variable in an expression or a relation, fixed or not. One may be listed several times."""
    found = []
    waiting = [expression]
    while waiting:
        node = waiting.pop()
        kind = type(node)
        if kind is MonomialTermExpression:
            found.append(node.arg(1))
        elif kind is VarData:
            found.append(node)
        elif kind in _SUMS or kind is NegationExpression or isinstance(node, RelationalExpression):
            waiting += reversed(node.args)
        elif kind not in native_numeric_types:
            found += identify_variables(node)
    return found


def value_of(expression: Expression) -> float:
    """An expression's value, or NaN outside its domain. It shares nothing with `standard_form`, which it checks."""
    try:
        return _evaluate(expression)
    except (ArithmeticError, ValueError, TypeError):
        return math.nan


def _evaluate(node: Expression, depth: int = 0) -> float:
    kind = type(node)
    if kind in native_numeric_types:
        return float(node)
    if depth < _DEEPEST:
        if kind in _SUMS:
            total = 0.0
            for term in node.args:
                if type(term) is MonomialTermExpression:
                    rate, variable = term.args
                    total += float(rate if type(rate) in native_numeric_types else rate()) * float(variable.value)
                else:
                    total += float(term.value) if type(term) is VarData else _evaluate(term, depth + 1)
            return total
        if kind is MonomialTermExpression or kind is ProductExpression:
            return _evaluate(node.arg(0), depth + 1) * _evaluate(node.arg(1), depth + 1)
        if kind is NegationExpression:
            return -_evaluate(node.arg(0), depth + 1)
        if isinstance(node, ExpressionData) and node.expr is not None:
            return _evaluate(node.expr, depth + 1)
    return float(node() if callable(node) else node)
