"""A Pyomo expression as a sum of terms in one variable each."""

import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import as_numeric
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn

from optmaint.core.errors import InputError, listing, shorten
from optmaint.core.fields import LARGEST
from optmaint.core.pyomo_types import Expression, Variable
from optmaint.solvers.algebraic.view import ModelView

MOST_VALUES = 10_000
"""How many values a variable with nonlinear terms may have."""

_TABULATING = threading.Lock()
"""A term is tabulated by setting its variable's value, and threads may share a model."""


@dataclass
class Terms:
    """A constant, linear terms, and nonlinear terms as their values over a variable's range.

    Variables are named by their index in the view.
    """

    constant: float = 0.0
    linear: dict[int, float] = field(default_factory=dict)
    tables: dict[int, np.ndarray] = field(default_factory=dict)


def separate(expression: Expression, owner: str, view: ModelView) -> Terms:
    """The terms of the objective or of a constraint's body. If it has no such form, the error names the owner."""
    terms = Terms()
    try:
        for factor, part in _summands(expression):
            form = generate_standard_repn(part, quadratic=False)
            if form.nonlinear_expr is not None:
                with _TABULATING:
                    index, values = _tabulate(part, view)
                terms.tables[index] = terms.tables.get(index, 0.0) + factor * values
                continue
            terms.constant += factor * form.constant
            for variable, coefficient in zip(form.linear_vars, form.linear_coefs, strict=True):
                index = _index(variable, view)
                terms.linear[index] = terms.linear.get(index, 0.0) + factor * coefficient
    except InputError as error:
        raise InputError(error.reason, (owner,)) from None
    except (ArithmeticError, ValueError, TypeError) as error:
        raise InputError(f"cannot be evaluated: {shorten(str(error), 120)}", (owner,)) from None
    sizes = [terms.constant, *terms.linear.values(), *(np.abs(table).max() for table in terms.tables.values())]
    if not all(abs(size) <= LARGEST for size in sizes):
        raise InputError(f"has a coefficient that is not a finite number, at most {LARGEST:g} in size", (owner,))
    terms.linear = {index: value for index, value in terms.linear.items() if value}
    return terms


def _summands(expression: Expression) -> Iterator[tuple[float, Expression]]:
    """Open sums and constant multiples until each part is linear or is no sum."""
    pending = [(1.0, expression)]
    while pending:
        factor, part = pending.pop()
        if not factor:
            continue
        if isinstance(part, nodes.LinearExpression) or as_numeric(part).polynomial_degree() in (0, 1):
            yield factor, as_numeric(part)
        elif part.is_named_expression_type() or isinstance(part, nodes.SumExpression):
            pending += [(factor, inner) for inner in part.args]
        elif isinstance(part, nodes.NegationExpression):
            pending.append((-factor, part.args[0]))
        elif isinstance(part, nodes.DivisionExpression) and pyo.is_fixed(part.args[1]):
            pending.append((factor / pyo.value(part.args[1]), part.args[0]))
        elif isinstance(part, nodes.ProductExpression) and any(map(pyo.is_fixed, part.args)):
            multiple, inner = part.args if pyo.is_fixed(part.args[0]) else part.args[::-1]
            pending.append((factor * pyo.value(multiple), inner))
        else:
            yield factor, part


def _index(variable: Variable, view: ModelView) -> int:
    try:
        return int(view.column(variable))
    except KeyError:
        raise InputError(f"{shorten(variable.name)} is not a variable of this model") from None


def _tabulate(term: Expression, view: ModelView) -> tuple[int, np.ndarray]:
    """A nonlinear term's variable, and the term at each of that variable's values."""
    variable, *others = identify_variables(term, include_fixed=False)
    if others:
        names = listing((item.name for item in (variable, *others)), 4)
        raise InputError(
            f"the term {shorten(str(term))} joins the variables {names}; a nonlinear term may have only one"
        )
    index = _index(variable, view)
    name = shorten(variable.name)
    low, high = view.low[index], view.high[index]
    if not view.integer[index] or not high - low < MOST_VALUES:
        needs = f"must be an integer with bounds, and at most {MOST_VALUES:,} values"
        raise InputError(f"{name} is in the nonlinear term {shorten(str(term))}, so it {needs}")
    before, stale = variable.value, variable.stale
    values = []
    try:
        for value in range(int(low), int(max(low, high)) + 1):
            variable.set_value(value, skip_validation=True)
            try:
                values.append(float(term()))
            except (ArithmeticError, ValueError, TypeError):
                values.append(math.nan)
            if not math.isfinite(values[-1]):
                raise InputError(f"the term {shorten(str(term))} has no finite value at {name} = {value}")
    finally:
        variable.set_value(before, skip_validation=True)
        variable.stale = stale
    return index, np.array(values)
