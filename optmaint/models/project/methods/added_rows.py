"""What the methods can read from the rows that a user has added to a project's model."""

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from optmaint.core.forms import origin_of
from optmaint.core.pyomo_types import Model
from optmaint.core.tolerances import ROW
from optmaint.models.project.arrays import ProjectArrays
from optmaint.models.project.resources import ModeLimit


def added_rows(model: Model) -> list[pyo.Constraint]:
    """The active rows that the model has gained since `to_pyomo`."""
    origin = origin_of(model)
    assert origin is not None
    return [
        row
        for rows in model.component_objects(pyo.Constraint, active=True)
        for row in list(rows.values())[origin.row_counts.get(rows.name, 0) :]
        if row.active
    ]


def split_releases(
    arrays: ProjectArrays, model: Model, rows: list[pyo.Constraint]
) -> tuple[dict[int, float], list[pyo.Constraint]]:
    """The dates of the rows that say no more than ``start[id] >= date``, by activity; and the other rows."""
    releases: dict[int, float] = {}
    others = []
    for row in rows:
        form = generate_standard_repn(row.body, quadratic=False)
        is_floor = form.is_linear() and len(form.linear_vars) == 1 and row.lb is not None and row.ub is None
        if is_floor and form.linear_vars[0].parent_component() is model.start and form.linear_coefs[0] > 0:
            i = arrays.index[form.linear_vars[0].index()]
            releases[i] = max(releases.get(i, 0.0), (row.lb - form.constant) / form.linear_coefs[0])
        else:
            others.append(row)
    return releases, others


def mode_limits(arrays: ProjectArrays, model: Model, rows: list[pyo.Constraint]) -> list[ModeLimit]:
    """The linear rows that name nothing but ``choose``, and the choices that are fixed or bounded."""
    # Each is a sum of choices with their coefficients, between two limits.
    sums = []
    for row in rows:
        form = generate_standard_repn(row.body, quadratic=False)
        if form.is_linear() and all(variable.parent_component() is model.choose for variable in form.linear_vars):
            low, high = (None if limit is None else limit - form.constant for limit in (row.lb, row.ub))
            sums.append((list(zip(form.linear_coefs, form.linear_vars, strict=True)), low, high))
    for choice in model.choose.values():
        if choice.fixed or choice.bounds != (0, 1):
            low, high = (choice.value, choice.value) if choice.fixed else choice.bounds
            sums.append(([(1.0, choice)], low, high))

    limits = []
    for terms, low, high in sums:
        slack = ROW * sum(abs(coefficient) for coefficient, _ in terms)
        for sign, limit in ((-1, low), (1, high)):
            if limit is not None:
                amounts = [[0.0] * len(costs) for costs in arrays.costs]
                for coefficient, choice in terms:
                    name, number = choice.index()
                    amounts[arrays.index[name]][number - 1] = sign * coefficient
                limits.append(ModeLimit(amounts, sign * limit + slack))
    return limits
