"""A function of a few bounded integers as an exact linear expression: the multiple-choice formulation.

Each point of the variables' domain gets a binary. Exactly one of them is 1, and the variables equal its point. Any
function is then the sum of its values times the binaries, and the LP relaxation is the convex hull of its graph.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from optmaint.core.arguments import require_count
from optmaint.core.callback import CallbackObjective
from optmaint.core.errors import InputError, shorten
from optmaint.core.pyomo_types import Expression, Model, Variable
from optmaint.core.tolerances import ROUNDING

if TYPE_CHECKING:
    from optmaint.solvers.algebraic.program import Program

_BLOCK = "tabulated"
_TABLES = "_optmaint_tables"
"""The attribute of that block that finds a domain's binaries, by its variables' names and bounds."""


def tabulate(
    model: Model,
    function: Callable[[np.ndarray], float],
    variables: Iterable[Variable],
    *,
    most_points: int = 100_000,
    batch: bool = False,
) -> Expression:
    """An expression that equals a function of a few integers, for any row or objective and any solver.

    Args:
        model: The Pyomo model. It gets a block ``tabulated``, whose binaries all functions of the same variables share.
        function: Takes a NumPy vector of the variables' values and returns a number. It is called now, at every point.
            A point with an infinite value, such as the logarithm of 0, is ruled out.
        variables: Integer variables with bounds. The bounds may be narrowed later, but not widened.
        most_points: A larger domain is refused.
        batch: Whether the function takes a matrix with a point in each row, and returns a number for each.

    Raises:
        InputError: If a variable is no bounded integer, or the domain is too large.
        CallbackError: If the function raises or returns no number.
    """
    import pyomo.environ as pyo
    from pyomo.core.base.block import BlockData
    from pyomo.core.expr import LinearExpression, MonomialTermExpression

    if not isinstance(model, BlockData):
        raise InputError(f"must be a Pyomo model, not {type(model).__name__}", ("model",))
    if variables is None:
        raise InputError("give at least one variable", ("variables",))
    callback = CallbackObjective(function, variables, batch=batch)
    arguments = callback.variables or []
    ranges = [_range_of(variable, callback.name) for variable in arguments]
    for variable, span in zip(arguments, ranges, strict=True):
        if not span:
            raise InputError(f"no whole number lies within the bounds of {variable.name}", (callback.name,))
    if len({id(variable) for variable in arguments}) < len(arguments):
        raise InputError("lists a variable more than once", (callback.name,))
    size = math.prod(span.stop - span.start for span in ranges)
    if size > require_count(most_points, "most_points", 1):
        advice = "narrow the bounds, split the function, or use a CallbackConstraint"
        reason = f"its variables have {size:,} points, and at most {most_points:,} are tabulated; {advice}"
        raise InputError(reason, (callback.name,))

    points = np.array(list(itertools.product(*ranges)), dtype=np.int64)
    values = np.array(callback._call_each(points))
    table = _table_for(model, arguments, ranges, points)
    picks = list(table.pick.values())
    counted = np.flatnonzero(np.isfinite(values) & (values != 0)).tolist()
    terms = [MonomialTermExpression((float(values[index]), picks[index])) for index in counted]
    for sign in (-1, 1):
        if (infinite := np.flatnonzero(values == sign * math.inf)).size:
            # It is held at 0. It stays in the expression so that `require_sound_tables` can see how it is used.
            marker = table.infinite.add()
            table.infinite_points.append(points[infinite])
            table.rows.add(marker == pyo.quicksum(picks[index] for index in infinite.tolist()))
            terms.append(MonomialTermExpression((sign, marker)))
    return LinearExpression(terms or [MonomialTermExpression((0, picks[0]))])


def helper_variables(model: Model) -> list[Variable]:
    """The variables that `tabulate` added to a model."""
    return [variable for table in _tables(model) for variable in (*table.pick.values(), *table.infinite.values())]


def helper_rows(model: Model) -> set[int]:
    """The `id` of each row that `tabulate` added to a model."""
    return {id(row) for table in _tables(model) for row in table.rows.values()}


def require_sound_tables(model: Model, program: Callable[[], "Program"], column: Callable[[Variable], int]) -> None:
    """Refuse a model whose tables leave out points that it would allow, since no bound would cover those."""
    for table in _tables(model):
        ranges = [_range_of(variable, "tabulate") for variable, _ in table.domain_of_table]
        for (variable, span), now in zip(table.domain_of_table, ranges, strict=True):
            if now and (now.start < span.start or now.stop > span.stop):
                reason = f"its bounds are wider than the {span.start} to {span.stop - 1} for which it was tabulated"
                raise InputError(f"{reason}; set the bounds first", (variable.name,))
        starts, stops = np.array([(now.start, now.stop) for now in ranges]).T
        for marker, points in zip(table.infinite.values(), table.infinite_points, strict=True):
            is_in_bounds = ((starts <= points) & (points < stops)).all(axis=1).any()
            if is_in_bounds and _is_harmless(program(), column(marker)):
                names = ", ".join(variable.name for variable, _ in table.domain_of_table)
                reason = "a tabulated function is infinite at points that the model would allow; give it a finite value"
                raise InputError(reason, (names,))


def _is_harmless(program: "Program", column: int) -> bool:
    """Whether an infinite value of this column would break no row but its own definition, and cost nothing."""
    entries = program.matrix.indices == column
    rows, signs = program.entry_rows[entries], program.matrix.data[entries]
    broken = np.isfinite(np.where(signs > 0, program.at_most[rows], program.at_least[rows]))
    return bool(broken.sum() <= 1 and program.cost[column] <= 0)


def _tables(block: Model) -> Iterator[Model]:
    """Those of a block and of the active blocks in it. The tables themselves, which may be many, are not searched."""
    import pyomo.environ as pyo

    if hasattr(block, _TABLES):
        yield from getattr(block, _TABLES).values()
        return
    for inner in block.component_data_objects(pyo.Block, active=True, descend_into=False):
        yield from _tables(inner)


def _range_of(variable: Variable, owner: str) -> range:
    if not hasattr(variable, "is_variable_type") or not variable.is_variable_type():
        raise InputError(f"{shorten(str(variable))} is not a Pyomo variable", (owner,))
    if not variable.is_integer():
        raise InputError(f"{variable.name} must be an integer variable to be tabulated", (owner,))
    if variable.lb is None or variable.ub is None:
        raise InputError(f"{variable.name} needs a lower and an upper bound to be tabulated", (owner,))
    # A bound such as 0.3 / 0.1 allows 3, as it does in a model without tables.
    return range(math.ceil(variable.lb - ROUNDING), math.floor(variable.ub + ROUNDING) + 1)


def _table_for(model: Model, variables: list[Variable], ranges: list[range], points: np.ndarray) -> Model:
    """The block with a binary for each of these points, which is made when first asked for."""
    import pyomo.environ as pyo
    from pyomo.common.modeling import unique_component_name
    from pyomo.core.expr import LinearExpression, MonomialTermExpression

    blocks = model.component_objects(pyo.Block, descend_into=False)
    home = next((block for block in blocks if hasattr(block, _TABLES)), None)
    if home is None:
        home = pyo.Block(concrete=True)
        model.add_component(unique_component_name(model, _BLOCK), home)
        home.table = pyo.Block(pyo.NonNegativeIntegers, dense=False)
        setattr(home, _TABLES, {})
    known = getattr(home, _TABLES)
    key = tuple((variable.name, span) for variable, span in zip(variables, ranges, strict=True))
    if key in known and all(old is new for (old, _), new in zip(known[key].domain_of_table, variables, strict=True)):
        return known[key]

    table = known[key if key not in known else len(known)] = home.table[len(known)]
    table.domain_of_table = list(zip(variables, ranges, strict=True))
    table.pick = pyo.Var(range(len(points)), domain=pyo.Binary)
    table.infinite = pyo.VarList(domain=pyo.Integers, bounds=(0, 0))
    table.infinite_points = []  # for each of those markers
    table.rows = pyo.ConstraintList()
    picks = list(table.pick.values())
    table.rows.add(LinearExpression(picks) == 1)
    for variable, levels in zip(variables, points.T.tolist(), strict=True):
        terms = [MonomialTermExpression((level, pick)) for level, pick in zip(levels, picks, strict=True) if level]
        table.rows.add(LinearExpression([*terms, MonomialTermExpression((-1, variable))]) == 0)
    return table
