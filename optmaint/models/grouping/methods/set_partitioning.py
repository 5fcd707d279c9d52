"""Set partitioning as a MIP (Balas and Padberg, SIAM Review 18, 1976).

With a few independent jobs the model holds every group at its best date, and is the problem itself. Otherwise it holds
a sample of `columns` from around the default method's plan. That is a restriction, so the solver's bound is never used:
the bound is that of `subset_dp`, or the default method's.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from optmaint.core.forms import EXACT, Scope
from optmaint.core.pyomo_types import Model
from optmaint.core.run import Outcome, Run
from optmaint.models.grouping.arrays import Plant
from optmaint.models.grouping.formulation import SOME_COLUMNS_ONLY, chosen_groups, load_groups, set_partitioning_model
from optmaint.models.grouping.methods.best_dates import best_dates
from optmaint.models.grouping.methods.columns import columns_around, columns_at, most_loss
from optmaint.models.grouping.methods.consecutive_groups import consecutive_groups
from optmaint.models.grouping.methods.costs import JobCosts
from optmaint.models.grouping.methods.groups import DateLimits, Groups, Partition
from optmaint.models.grouping.methods.local_search import Schedule
from optmaint.models.grouping.methods.outcome import outcome_of
from optmaint.models.grouping.methods.partition import good_partition
from optmaint.models.grouping.methods.subset_dp import every_group, partition_bound
from optmaint.solvers.pyomo_models import solve_model

MOST_JOBS_WITH_EVERY_GROUP = 12
"""That is 4,095 binaries."""


class Prepared(NamedTuple):
    """The model, how it differs from the problem, and a plan to fall back on, with a bound on the problem."""

    model: Model
    scope: Scope
    fallback: Partition


def solve_by_set_partitioning(plant: Plant, run: Run) -> Outcome:
    """Solve the model with the run's solver."""
    model, _, fallback = prepare_model(plant, run.part(0.5), pruned=True)
    load_groups(plant, model, fallback.groups, fallback.dates)
    if not run.expired and solve_model(model, [], run.part(), explain=False).found:
        return outcome_of(plant, *chosen_groups(plant, model), fallback.bound, run)
    return outcome_of(plant, fallback.groups, fallback.dates, fallback.bound, run)


def prepare_model(plant: Plant, run: Run, *, pruned: bool = False) -> Prepared:
    """Choose the columns, and state the model.

    With `pruned`, a list of every group loses those that save less than their jobs would alone. No best partition needs
    them, and their losses can be so large that a solver cannot tell the other groups apart.
    """
    costs = JobCosts(plant)
    if plant.groups_interact or plant.size > MOST_JOBS_WITH_EVERY_GROUP:
        fallback = good_partition(costs, run.part(0.7))
        plans = [fallback, every_job_alone(costs)]
        columns = columns_around(costs, plans, np.random.default_rng(run.seed), run)
        return Prepared(set_partitioning_model(plant, columns, most_loss(costs, plans)), SOME_COLUMNS_ONLY, fallback)

    fallback = consecutive_groups(costs, run)
    groups = Groups(costs, every_group(plant))
    dated = best_dates(groups, run=run)
    fallback = dataclasses.replace(fallback, bound=min(fallback.bound, partition_bound(groups.members, dated.bounds)))
    columns = columns_at(groups, dated.dates)
    if pruned:
        columns = columns.select(_undominated(groups.members, dated.savings))
    is_exact = not (pruned or run.expired)
    return Prepared(set_partitioning_model(plant, columns), EXACT if is_exact else SOME_COLUMNS_ONLY, fallback)


def every_job_alone(costs: JobCosts, limits: DateLimits | None = None) -> Partition:
    """Each job by itself, as soon after its due date as the rules allow. It meets any rule that keeps jobs apart."""
    schedule = Schedule(costs, list(np.arange(costs.plant.size)[:, None]), costs.plant.due, limits)
    return Partition(schedule.groups, schedule.dates, schedule.saving)


def _undominated(members: np.ndarray, savings: np.ndarray) -> np.ndarray:
    """The indices of the groups, less those whose jobs save more alone."""
    is_lone = members.sum(axis=1) == 1
    saving_alone = np.zeros(members.shape[1])
    saving_alone[members[is_lone].argmax(axis=1)] = savings[is_lone]
    group, job = np.nonzero(members)
    return np.flatnonzero(savings >= np.bincount(group, saving_alone[job]))
