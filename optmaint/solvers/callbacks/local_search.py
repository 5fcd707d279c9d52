"""A local solve over the continuous variables, with the integers held: the inner step of outer approximation.

Tangents alone close in slowly when many variables are free. A tangent at the local optimum closes the gap at once.
"""

from collections.abc import Sequence

import numpy as np
from pyomo.core.expr.calculus.derivatives import Modes, differentiate
from pyomo.repn import generate_standard_repn
from scipy.optimize import minimize

from optmaint.core.run import Run, TimeIsUp, keep_time
from optmaint.solvers.algebraic.view import ModelView
from optmaint.solvers.callbacks.tangent_cuts import TangentCutter

_MOST_VARIABLES = 300
_MOST_ROWS = 1000
_CUSHION = 1e-9
"""The margin that is asked of each callback, as a share of its terms, so that the point passes after rounding."""
_HUGE = 1e30
"""SLSQP gets this in place of an infinite value."""


def polish(view: ModelView, cutters: Sequence[TangentCutter], start: np.ndarray, run: Run) -> np.ndarray | None:
    """SLSQP's point from a start, which the caller must check; None if the model is too large or not linear."""
    free = np.flatnonzero(~view.integer & (view.low < view.high))
    if not 0 < len(free) <= _MOST_VARIABLES or len(view.constraints) > _MOST_ROWS or view.nonlinear:
        return None
    span = view.high[free] - view.low[free]
    unit = np.minimum(span, np.maximum(np.abs(start[free]), np.abs(start[free]).mean() or 1.0))

    def point(x: np.ndarray) -> np.ndarray:
        keep_time(run)
        whole = start.copy()
        whole[free] = x * unit
        return view.tidy(whole)

    epigraphs = [cutter for cutter in cutters if cutter.oracle.is_objective]
    cutters = [cutter for cutter in cutters if not cutter.oracle.is_objective]

    def cost(x: np.ndarray) -> tuple[float, np.ndarray]:
        view.load(point(x))
        gradient = np.zeros(len(start))
        if view.degree != 0:
            variables = [view.variables[at] for at in free]
            rates = differentiate(view.objective.expr, wrt_list=variables, mode=Modes.reverse_numeric)
            gradient[free] = view.sign * np.array(rates, dtype=float)
        for epigraph in epigraphs:
            gradient[epigraph.columns] -= epigraph.rough_gradient(point(x)[epigraph.columns])
        return min(view.sign * view.value(), _HUGE), gradient[free] * unit

    def margins(x: np.ndarray) -> np.ndarray:
        return np.array([max(cutter.oracle.margin(point(x)[cutter.columns]), -_HUGE) for cutter in cutters])

    def jacobian(x: np.ndarray) -> np.ndarray:
        table = np.zeros((len(cutters), len(start)))
        for row, cutter in zip(table, cutters, strict=True):
            row[cutter.columns] = cutter.rough_gradient(point(x)[cutter.columns])
        return np.asarray(table[:, free] * unit)

    try:
        first = start[free] / unit
        value, gradient = cost(first)
        money = np.abs(gradient).sum() + (abs(value) if epigraphs else 0.0) or 1.0
        sizes = np.abs(jacobian(first)).sum(axis=1)
        sizes = np.where(sizes > 0, sizes, 1.0)
        callbacks = {
            "type": "ineq",
            "fun": lambda x: margins(x) / sizes - _CUSHION,
            "jac": lambda x: jacobian(x) / sizes[:, None],
        }
        found = minimize(
            lambda x: tuple(part / money for part in cost(x)),
            first,
            jac=True,
            method="SLSQP",
            bounds=np.column_stack([view.low[free], view.high[free]]) / unit[:, None],
            constraints=[*[callbacks] * bool(cutters), *_linear_rows(view, start, free, unit)],
            options={"ftol": 1e-14, "maxiter": 100},
        )
        return point(found.x) if np.isfinite(found.x).all() else None
    except TimeIsUp:
        return None


def _linear_rows(view: ModelView, start: np.ndarray, free: np.ndarray, unit: np.ndarray) -> list[dict[str, object]]:
    """The model's own constraints on the scaled free variables, as SciPy takes them."""
    sides: dict[str, list[np.ndarray]] = {"eq": [], "ineq": []}
    for row in view.constraints:
        form, rates = generate_standard_repn(row.body), np.zeros(len(start))
        rates[[view.column(variable) for variable in form.linear_vars]] = form.linear_coefs
        held = form.constant + rates @ start - rates[free] @ start[free]
        if size := np.abs(rates[free] * unit).sum():
            for sign, limit in ((1, row.lb), (-1, None if row.equality else row.ub)):
                if limit is not None:
                    sides["eq" if row.equality else "ineq"].append(
                        sign * np.append(rates[free] * unit, held - limit) / size
                    )
    tables = {kind: np.array(rows) for kind, rows in sides.items() if rows}
    return [
        {
            "type": kind,
            "fun": lambda x, table=table: table @ np.append(x, 1),
            "jac": lambda _, table=table: table[:, :-1],
        }
        for kind, table in tables.items()
    ]
