"""What a bound can take from a user's rules: limits on the dates of single jobs, and groups that are ruled out.

Whatever is not recognised here is left out of the bound, which only loosens it.
"""

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from optmaint.core.pyomo_types import Expression, Model
from optmaint.models.grouping.arrays import Plant
from optmaint.models.grouping.methods.groups import DateLimits

_OWN_ROWS = ("once", "crews", "leaving", "arriving")
_MARGIN = 1e-3
"""A group rules itself out only if it passes a row's limit by this share, which no tolerance forgives."""


def date_limits(plant: Plant, model: Model) -> tuple[DateLimits, bool]:
    """The limits from rows such as ``job_date[job] <= 300``, and whether no other rule speaks of dates."""
    limits = DateLimits.none(plant)
    job_of = {id(model.job_date.peek(key)): job for job, key in enumerate(plant.job_keys)}

    def holds_a_date(node: Expression) -> bool:
        return id(node) in job_of or any(map(holds_a_date, getattr(node, "args", ())))

    simple_rows = 0
    has_other_rows = False
    for row in model.component_data_objects(pyo.Constraint, active=True):
        if (job := job_of.get(id(row.body))) is None:
            has_other_rows = has_other_rows or (model.job_date.reads > 0 and holds_a_date(row.body))
            continue
        simple_rows += 1
        limits.early[job] = max(limits.early[job], -np.inf if row.lb is None else row.lb)
        limits.late[job] = min(limits.late[job], np.inf if row.ub is None else row.ub)
    for job in np.flatnonzero(plant.later)[::-1]:  # the job before must have ended by then
        limits.late[job - 1] = min(limits.late[job - 1], limits.late[job] - plant.duration[job])
    return limits, not (has_other_rows or model.date.reads or model.job_date.reads > simple_rows)


def ruled_out(model: Model) -> np.ndarray:
    """The groups that the rules bar at any date, in a model that has every group once; shape (groups,).

    A group is barred if it is fixed at 0, or breaks a row by itself that no other variable could mend. The rules must
    speak of dates only as `date_limits` recognises.
    """
    barred = np.array([each.ub == 0 or (each.fixed and each.value == 0) for each in model.chosen.values()])
    if model.saving.reads:  # a saving depends on the date
        return np.zeros(len(barred), dtype=bool)
    group_of = {id(variable): group for group, variable in model.chosen.items()}
    job_dates = {id(model.job_date.peek(job)) for job in model.jobs}
    for row in model.component_data_objects(pyo.Constraint, active=True):
        if row.parent_component().name in _OWN_ROWS or id(row.body) in job_dates:
            continue
        terms = generate_standard_repn(row.body, quadratic=False)
        groups = np.array([group_of.get(id(variable), -1) for variable in terms.linear_vars], dtype=int)
        if not terms.is_linear() or (groups < 0).any():
            continue
        for sign, limit in ((1, row.ub), (-1, row.lb)):
            uses = sign * np.array(terms.linear_coefs, dtype=float)
            if limit is not None and (uses >= 0).all():
                room = sign * (limit - terms.constant)
                barred[groups] |= uses > room + _MARGIN * (abs(limit) + abs(terms.constant) + uses.max(initial=0.0))
    return barred
