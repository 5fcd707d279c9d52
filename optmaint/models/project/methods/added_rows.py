"""What the methods can read from the rows that a user has added to a project's model."""

import contextlib
import math

import pyomo.environ as pyo

from optmaint.core.errors import InputError
from optmaint.core.pyomo_types import Model, Variable
from optmaint.core.tolerances import ROUNDING, ROW
from optmaint.evaluators.networks import Link
from optmaint.models.project.arrays import ProjectArrays
from optmaint.models.project.resources import ModeLimit
from optmaint.solvers.algebraic.expressions import standard_form

_SAME = 1e-14
"""Coefficients that differ by this share are the same but for rounding."""


def split_releases(
    arrays: ProjectArrays, model: Model, rows: list[pyo.Constraint]
) -> tuple[dict[int, float], list[pyo.Constraint]]:
    """The dates of the rows that say no more than ``start[id] >= date``, by activity; and the other rows."""
    releases: dict[int, float] = {}
    others = []
    for row in rows:
        match _as_floor(row):
            case ([(variable, rate)], least) if variable.parent_component() is model.start and rate > 0:
                i = arrays.index[variable.index()]
                releases[i] = max(releases.get(i, 0.0), least / rate)
            case _:
                others.append(row)
    return releases, others


def split_links(
    arrays: ProjectArrays, model: Model, rows: list[pyo.Constraint]
) -> tuple[list[Link], list[pyo.Constraint]]:
    """The rows that are links, such as ``start[b] >= finish[a] + 1``, and close no cycle; and the other rows."""
    links: list[Link] = []
    others = []
    for row in rows:
        if link := _as_link(arrays, model, row):
            with contextlib.suppress(InputError):
                arrays = arrays.with_links([link])
                links.append(link)
                continue
        others.append(row)
    return links, others


def mode_limits(arrays: ProjectArrays, model: Model, rows: list[pyo.Constraint]) -> list[ModeLimit]:
    """The linear rows that name nothing but ``choose``, and the choices that are fixed or bounded."""
    # Each is a sum of choices with their coefficients, between two limits.
    sums = []
    for row in rows:
        form = standard_form(row.body)
        if form.is_linear() and all(variable.parent_component() is model.choose for variable in form.linear_vars):
            rounding = ROUNDING * abs(form.constant)  # of the fixed choices' terms
            low = None if row.lb is None else row.lb - form.constant - rounding
            high = None if row.ub is None else row.ub - form.constant + rounding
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


def _as_floor(row: pyo.Constraint) -> tuple[list[tuple[Variable, float]], float] | None:
    """A linear row with one limit, as variables with coefficients whose sum is at least a number."""
    form = standard_form(row.body)
    if not form.is_linear() or (row.lb is None) == (row.ub is None):
        return None
    sign, limit = (-1, row.ub) if row.lb is None else (1, row.lb)
    terms = [(variable, sign * rate) for variable, rate in zip(form.linear_vars, form.linear_coefs, strict=True)]
    return terms, sign * (limit - form.constant)


def _as_link(arrays: ProjectArrays, model: Model, row: pyo.Constraint) -> Link | None:
    """A row is one if it is the difference of two activities' dates. A finish is a start plus the chosen duration."""
    terms, least = _as_floor(row) or ([], 0.0)
    starts = sorted((rate, variable.index()) for variable, rate in terms if variable.parent_component() is model.start)
    choices = {variable.index(): rate for variable, rate in terms if variable.parent_component() is model.choose}
    if len(starts) != 2 or starts[0][0] != -starts[1][0] or len(starts) + len(choices) < len(terms):
        return None
    ends = ""
    for rate, name in starts:
        i = arrays.index[name]
        taken = [(choices.pop((name, mode + 1), 0.0) / rate, arrays.durations[i][mode]) for mode in arrays.allowed[i]]
        is_start = not any(stated for stated, _ in taken)
        if not (is_start or all(math.isclose(*pair, rel_tol=_SAME) for pair in taken)):
            return None
        ends += "S" if is_start else "F"
    before, after = (arrays.index[name] for _, name in starts)
    return None if choices or after in arrays.started else Link(before, after, ends, least / starts[1][0])
