"""Set partitioning as a Pyomo model. A column is a group of jobs at a date.

    maximise   sum of saving[g] * chosen[g]  -  sum of penalty_j(b - a) * follows[j, a, b]
    once:      each job is in exactly one chosen group
    crews:     at each start date, the chosen groups under way hold no more crews than there are
    leaving:   sum over b of follows[j, a, b] = 1 just if the job before j is done at a
    arriving:  sum over a of follows[j, a, b] = 1 just if job j is done at b

`follows` carries the penalty of a component's later jobs, which depends on two dates. So every solution is a plan that
passes its checks, and the objective is its true saving. What the model can lack is columns.
"""

import sys
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.expression import IndexedExpression
from pyomo.core.base.param import IndexedParam

from optmaint.core.errors import InputError
from optmaint.core.forms import Scope, origin_of
from optmaint.core.pyomo_types import Expression, Model
from optmaint.models.grouping.arrays import Plant
from optmaint.models.grouping.windows import FORGIVEN

BEST_DATES_ONLY = Scope(leaves_out="the plans that do a group at another date than its best")
SOME_COLUMNS_ONLY = Scope(leaves_out="the groups and dates that are far from a good plan")

_BULK_READERS = {"items", "values", "sparse_items", "sparse_values", "extract_values", "extract_values_sparse"}
"""Pyomo's ways to a component's values that pass its ``__getitem__`` by."""


class Columns(NamedTuple):
    """Groups at dates that no blackout bars. The arrays have shape (columns,).

    Attributes:
        groups: Each one's jobs.
        savings: Before the penalties of any jobs that follow another of their component.
    """

    groups: list[np.ndarray]
    dates: np.ndarray
    savings: np.ndarray
    durations: np.ndarray
    crews: np.ndarray
    stops_system: np.ndarray

    def select(self, kept: np.ndarray) -> "Columns":
        """The columns with these indices."""
        return Columns([self.groups[index] for index in kept], *(values[kept] for values in self[1:]))


class _CountsReads:
    """A component whose values depend on the columns' dates, and which notices when a user reads it.

    A parameter leaves no trace in a row, so reading is the only sign of a rule on dates.
    """

    reads = 0

    def __getitem__(self, index: Hashable) -> Expression:
        self._notice()
        return self.peek(index)

    def __getattribute__(self, name: str) -> Any:
        # Pyomo calls these too, as it prints or writes a model, and that is no rule.
        if name in _BULK_READERS and not sys._getframe(1).f_globals.get("__name__", "").startswith("pyomo."):
            self._notice()
        return super().__getattribute__(name)

    def peek(self, index: Hashable) -> Expression:
        """Read it unnoticed."""
        return super().__getitem__(index)  # type: ignore[misc]

    def _notice(self) -> None:
        self.reads += origin_of(self.model()) is not None


class _HoldsDates(_CountsReads):
    """A model with every group at its best date is exact under any rule on the groups.

    Under a rule on dates it is not, since another date could now be better.
    """

    def _notice(self) -> None:
        super()._notice()
        if (origin := origin_of(self.model())) is not None and origin.scope.exact:
            origin.scope = BEST_DATES_ONLY


class _DateParameter(_HoldsDates, IndexedParam):  # type: ignore[misc]
    pass


class _DateExpression(_HoldsDates, IndexedExpression):  # type: ignore[misc]
    pass


class _SavingParameter(_CountsReads, IndexedParam):  # type: ignore[misc]
    """A rule that looks at a group's saving may allow the group at another date."""


def set_partitioning_model(plant: Plant, columns: Columns, most_penalty: float = np.inf) -> Model:
    """The model over these columns. Two dates are not paired if the later job's penalty would exceed `most_penalty`."""
    keys = plant.job_keys
    dates = columns.dates.tolist()
    holding: list[list[int]] = [[] for _ in keys]
    for group, jobs in enumerate(columns.groups):
        for job in jobs.tolist():
            holding[job].append(group)
    groups_with = dict(zip(keys, holding, strict=True))
    members = [[keys[job] for job in jobs] for jobs in columns.groups]

    model = pyo.ConcreteModel("grouping")
    model.jobs = pyo.Set(initialize=keys, dimen=2, doc="(component, occurrence)")
    model.groups = pyo.Set(initialize=range(len(dates)))
    model.members = pyo.Param(model.groups, within=pyo.Any, initialize=dict(enumerate(members)))
    model.date = _DateParameter(model.groups, initialize=dict(enumerate(dates)))
    model.duration = pyo.Param(model.groups, initialize=dict(enumerate(columns.durations.tolist())))
    savings = dict(enumerate(columns.savings.tolist()))  # NaN where the dates are yet to be chosen
    model.saving = _SavingParameter(model.groups, within=pyo.Any, initialize=savings)
    model.stops_system = pyo.Param(model.groups, initialize=dict(enumerate(columns.stops_system.tolist())))
    model.chosen = chosen = pyo.Var(model.groups, within=pyo.Binary)
    job_dates = {key: pyo.quicksum(dates[g] * chosen[g] for g in groups_with[key]) for key in keys}
    model.job_date = _DateExpression(model.jobs, initialize=job_dates)

    model.once = pyo.Constraint(model.jobs)
    for key in keys:
        model.once[key] = pyo.quicksum(chosen[g] for g in groups_with[key]) == 1
    if plant.short_of_crews:
        _limit_crews(model, plant, columns)
    penalties = _link_repeated_jobs(model, plant, holding, dates, most_penalty) if plant.repeats else 0
    model.total_saving = pyo.Objective(expr=pyo.sum_product(model.saving, chosen) - penalties, sense=pyo.maximize)
    return model


def _limit_crews(model: Model, plant: Plant, columns: Columns) -> None:
    """The most crews are at work just after some group starts."""
    working = columns.crews > 0
    ends = columns.dates + columns.durations
    model.crews = pyo.ConstraintList()
    for start in np.unique(columns.dates[working]):
        moment = start * (1 + FORGIVEN / 2)  # the evaluator forgives a little more
        under_way = np.flatnonzero(working & (columns.dates <= moment) & (moment < ends)).tolist()
        if columns.crews[under_way].sum() > plant.crews:
            model.crews.add(pyo.quicksum(int(columns.crews[g]) * model.chosen[g] for g in under_way) <= plant.crews)


def _link_repeated_jobs(
    model: Model, plant: Plant, holding: list[list[int]], dates: list[float], most_penalty: float
) -> Expression:
    """Add a transportation problem from each job's dates to those of the next. Returns the penalties."""
    is_done: list[dict[float, Expression]] = [defaultdict(int) for _ in holding]  # by job and date
    for job, groups in enumerate(holding):
        for group in groups:
            is_done[job][dates[group]] += model.chosen[group]

    model.follows = pyo.Var(pyo.Any, dense=False, bounds=(0, 1))
    model.leaving = pyo.ConstraintList()
    model.arriving = pyo.ConstraintList()
    terms = []
    for job in np.flatnonzero(plant.later).tolist():
        before, after = list(is_done[job - 1]), list(is_done[job])
        intervals = np.subtract.outer(after, before).T - plant.duration[job]
        penalties = plant.shift_penalty(np.array(job), intervals - plant.due_age[job])
        allowed = (intervals >= -FORGIVEN / 2 * np.array(after)) & (penalties <= most_penalty)
        leaving: dict[float, Expression] = defaultdict(int)
        arriving: dict[float, Expression] = defaultdict(int)
        for a, b in np.argwhere(allowed).tolist():
            follows = model.follows[*plant.job_keys[job], before[a], after[b]]
            leaving[before[a]] += follows
            arriving[after[b]] += follows
            terms.append(float(penalties[a, b]) * follows)
        for date in before:
            model.leaving.add(is_done[job - 1][date] - leaving[date] == 0)
        for date in after:
            model.arriving.add(is_done[job][date] - arriving[date] == 0)
    return pyo.quicksum(terms)


def chosen_groups(plant: Plant, model: Model) -> tuple[list[np.ndarray], np.ndarray]:
    """The groups that are loaded in the model, and their dates."""
    groups, dates = groups_of(plant, model, [g for g in model.groups if (model.chosen[g].value or 0) > 0.5])
    if sorted(job for jobs in groups for job in jobs) != list(range(plant.size)):
        raise InputError("the chosen groups do not hold each job once; solve the model first")
    return groups, dates


def groups_of(plant: Plant, model: Model, indices: Sequence[int]) -> tuple[list[np.ndarray], np.ndarray]:
    """The jobs and the dates of some of the model's columns."""
    number = {job: index for index, job in enumerate(plant.job_keys)}
    groups = [np.array([number[job] for job in model.members[group]]) for group in indices]
    return groups, np.array([model.date.peek(group) for group in indices])


def load_groups(plant: Plant, model: Model, groups: list[np.ndarray], dates: np.ndarray) -> bool:
    """Give the model's variables a plan's values. False, with nothing changed, if it lacks one of its columns."""
    keys = plant.job_keys
    wanted = {(frozenset(keys[job] for job in jobs), date) for jobs, date in zip(groups, dates.tolist(), strict=True)}
    column_of = {(frozenset(model.members[g]), model.date.peek(g)): g for g in model.groups}
    if not wanted <= column_of.keys():
        return False
    chosen = {column_of[column] for column in wanted}
    values = [(variable, int(group in chosen)) for group, variable in model.chosen.items()]
    if plant.repeats:
        date_of = {key: date for members, date in wanted for key in members}
        for (name, k, before, after), variable in model.follows.items():
            values.append((variable, int((date_of[name, k - 1], date_of[name, k]) == (before, after))))
    if any(variable.fixed and variable.value != value for variable, value in values):
        return False
    for variable, value in values:
        variable.set_value(value, skip_validation=True)
    return True
