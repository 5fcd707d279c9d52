"""A Pyomo model as a `Model`, with the names that lead back to it."""

import math
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from optmaint.core import pyomo_types
from optmaint.core.errors import InputError
from optmaint.solvers.algebraic.tabulation import require_sound_tables
from optmaint.solvers.algebraic.view import ModelView
from optmaint.solvers.duals.grouping import Groups, group
from optmaint.solvers.duals.model import Model
from optmaint.solvers.duals.scaling import rescaled
from optmaint.solvers.duals.terms import Terms, separate

MOST_COLUMNS = 1_000_000
MOST_COEFFICIENTS = 10_000_000
_ROUNDING = 1e-14
"""Of a row's constant, as a share of it."""


@dataclass
class Names:
    """How the arrays read in the user's model.

    Attributes:
        sign: The user's objective is the arrays' times this.
        values: For each column of a choice, the value that it stands for.
        units: For each column, how many of the user's units one of its own is.
    """

    sign: int
    objective: str
    variables: list[str]
    values: np.ndarray
    constraints: list[str]
    blocks: list[str]
    units: np.ndarray


def read(source: pyomo_types.Model, blocks: Groups) -> tuple[Model, Names]:
    """The model's arrays, in which bounds may be missing; or an error that names a constraint outside the method."""
    view = ModelView(source, [])
    require_sound_tables(source, lambda: view.program, view.column)
    for special in source.component_data_objects(pyo.SOSConstraint, active=True):
        raise InputError("is a special ordered set; write it with binary variables", (special.name,))
    if view.objective is None:
        raise InputError("the model has no active objective, so there is nothing to bound")
    names = [row.name for row in view.constraints]
    block, titles = group(view.constraints, names, blocks)
    goal = separate(view.objective.expr, view.objective.name, view)
    bodies = []
    limits = []
    size = 0
    for row, name in zip(view.constraints, names, strict=True):
        terms = separate(row.body, name, view)
        bodies.append(terms)
        limits.append(_limits(row, name, terms.constant))
        size += sum(map(len, terms.tables.values()))
        _require_size(size, MOST_COEFFICIENTS, "coefficients")

    columns = _Columns(view, [goal, *bodies])
    at_least, at_most = np.array(limits).reshape(-1, 2).T
    sign = -view.sign  # the arrays always maximise
    index = columns.indices[columns.variable]
    choice = columns.choice[columns.variable]
    has_values = view.low[index] <= view.high[index]
    model = Model(
        profit=sign * columns.matrix([goal]).toarray()[0],
        matrix=columns.matrix(bodies),
        at_least=at_least,
        at_most=at_most,
        low=np.where(choice, 0.0, view.low[index]),
        high=np.where(choice, has_values, view.high[index]),
        integer=view.integer[index],
        variable=columns.variable,
        choice=choice,
        block=block,
        offset=sign * goal.constant,
    )
    variables = [view.variables[at].name for at in columns.indices]
    model, units = rescaled(model)
    return model, Names(sign, view.objective.name, variables, columns.values, names, titles, units)


def _limits(row: pyomo_types.Constraint, name: str, constant: float) -> tuple[float, float]:
    try:
        low = -math.inf if row.lb is None else row.lb
        high = math.inf if row.ub is None else row.ub
    except ValueError:
        raise InputError("must have limits that are numbers", (name,)) from None
    # Moving a constant across rounds it, as did adding it up from fixed variables. That must cut no solution off.
    rounding = 0.0 if float(constant).is_integer() and abs(constant) < 2**53 else _ROUNDING * abs(constant)
    return low - constant - rounding, high - constant + rounding


def _require_size(size: int, most: int, what: str) -> None:
    if size > most:
        raise InputError(f"the model has over {most:,} {what}, counting each value of a variable with nonlinear terms")


class _Columns:
    """The columns of the variables that are in use: one each, or one a value if the variable has nonlinear terms.

    Attributes:
        indices, choice: For each variable in use, its index in the view and whether it has nonlinear terms.
        variable, values: For each column, its variable and, for a choice, the value that it stands for.
    """

    def __init__(self, view: ModelView, expressions: list[Terms]) -> None:
        tabled = {index: len(table) for terms in expressions for index, table in terms.tables.items()}
        used = sorted({index for terms in expressions for index in terms.linear} | set(tabled))
        if not used:
            raise InputError("the model has no variable that is free to change, so there is nothing to bound")
        widths = [tabled.get(index, 1) for index in used]
        _require_size(sum(widths), MOST_COLUMNS, "variables")
        size = sum(tabled.get(index, 1) for terms in expressions for index in terms.linear.keys() | terms.tables)
        _require_size(size, MOST_COEFFICIENTS, "coefficients")
        starts = np.cumsum([0, *widths]).tolist()
        self.indices = np.array(used)
        self.choice = np.array([index in tabled for index in used])
        self.variable = np.repeat(np.arange(len(used)), widths)
        self.values = np.arange(starts[-1]) + np.repeat(view.low[used] - starts[:-1], widths)
        self._first = dict(zip(used, starts, strict=False))
        self._width = tabled

    def matrix(self, expressions: list[Terms]) -> sparse.csr_array:
        """A row for each expression."""
        starts, columns, coefficients = [0], [], []
        for terms in expressions:
            for index in sorted(terms.linear.keys() | terms.tables):
                first = self._first[index]
                if index in self._width:
                    end = first + self._width[index]
                    table = terms.tables.get(index, 0.0) + terms.linear.get(index, 0.0) * self.values[first:end]
                    columns += list(range(first, end))
                    coefficients += table.tolist()
                else:
                    columns.append(first)
                    coefficients.append(terms.linear[index])
            starts.append(len(columns))
        arrays = np.array(coefficients, dtype=float), np.array(columns, dtype=int), np.array(starts)
        matrix = sparse.csr_array(arrays, shape=(len(expressions), len(self.variable)))
        matrix.eliminate_zeros()
        return matrix
