"""Set partitioning under a user's own rules, which are applied anew to each choice of columns.

Plans come from a matheuristic: solve the MIP over `columns` from around the best plan so far, and repeat. Rules only
take plans away, so any bound without them still holds. The `lagrangian` bound also takes in limits on the dates of
single jobs, and so does the branch and price of `discretisation`. Where the rules can be shown every group, that also
does without the groups that they bar. If its plan meets the other rules too, the gap closes.

Up to 16 independent jobs there is a proof, by variable fixing as in Baldacci, Christofides and Mingozzi (Mathematical
Programming 115, 2008). `subset_dp` bounds every partition that holds group G by some u(G). The MIP gets the groups with
the greatest u, so

    the optimum  <=  max(the MIP's bound, the greatest u(G) among the groups left out).

That needs each group's best date to be known. It is, if the rules on dates only limit the dates of single jobs.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from optmaint.core import tolerances
from optmaint.core.forms import Extended, Formulation, Scope
from optmaint.core.pyomo_types import Model
from optmaint.core.run import Outcome, Run
from optmaint.models.grouping.arrays import Plant
from optmaint.models.grouping.formulation import (
    SOME_COLUMNS_ONLY,
    Columns,
    chosen_groups,
    groups_of,
    load_groups,
    set_partitioning_model,
)
from optmaint.models.grouping.methods.best_dates import best_dates
from optmaint.models.grouping.methods.columns import columns_around, columns_at, most_loss
from optmaint.models.grouping.methods.costs import JobCosts
from optmaint.models.grouping.methods.discretisation.search import branch_and_price, is_within_reach
from optmaint.models.grouping.methods.groups import Groups, Partition
from optmaint.models.grouping.methods.lagrangian.bound import lagrangian_bound
from optmaint.models.grouping.methods.lagrangian.shortest_paths import ShortestPaths
from optmaint.models.grouping.methods.local_search import FINAL_PRECISION, Schedule
from optmaint.models.grouping.methods.outcome import outcome_of
from optmaint.models.grouping.methods.partition import MOST_ENUMERATED, good_partition
from optmaint.models.grouping.methods.rules import date_limits, ruled_out
from optmaint.models.grouping.methods.set_partitioning import MOST_JOBS_WITH_EVERY_GROUP, every_job_alone
from optmaint.models.grouping.methods.subset_dp import bounds_with_each_group, every_group
from optmaint.solvers.algorithms.incumbent import Incumbent
from optmaint.solvers.pyomo_models import Solution, solve_model

PATIENCE = 4
"""The samples of columns in a row that may bring no real gain."""
_REAL_GAIN = 1e-4
"""As a share of the saving."""
_MOST_PROOF_COLUMNS = 20_000
"""A larger MIP would seldom end within a usual time limit."""
_MOST_GROUPS_SHOWN = 10_000
"""A model of every group, which is built only to see what the rules bar, takes about a second at this size."""


class _Found(NamedTuple):
    """A plan that meets the rules, and the extended model in which it is loaded."""

    partition: Partition
    extended: Extended


def solve_with_side_constraints(
    plant: Plant, extended: Extended, as_form: Callable[[Model, Scope], Formulation], run: Run
) -> Outcome:
    """Leave the best plan loaded in `extended`. `as_form` marks a model as the problem's."""
    search = _Search(JobCosts(plant), extended, as_form, run)
    can_prove = not plant.groups_interact and plant.size <= MOST_ENUMERATED and search.limits is not None
    if not can_prove or plant.size > MOST_JOBS_WITH_EVERY_GROUP:
        search.sample_columns(run.part(0.4 if can_prove else 1.0), can_prove=can_prove)
    if can_prove and not search.best.closed and (last := search.prove()) and last.proof == "infeasible":
        return last.outcome(None)

    if (found := search.best.plan) is None:
        message = "No plan among the groups and dates that were tried meets the added constraints."
        return Outcome(bound=search.best.bound, message=message)
    vars(extended).update(vars(found.extended))
    outcome = outcome_of(plant, found.partition.groups, found.partition.dates, search.best.bound, run)
    if not can_prove and not run.closed(search.best.value, outcome.bound):
        outcome.message = "Not every group and date can be tried, so the bound is that of a looser problem."
    return outcome


class _Search:
    def __init__(
        self, costs: JobCosts, extended: Extended, as_form: Callable[[Model, Scope], Formulation], run: Run
    ) -> None:
        self._costs = costs
        self._extended = extended
        self._first_model = extended.model
        self._as_form = as_form
        self._run = run
        self._known_limits, are_all = date_limits(costs.plant, extended.model)
        self.limits = self._known_limits if are_all else None
        """None if some rule on dates is more than a limit on one job."""
        self.best = Incumbent[_Found](run, "maximise")
        self.best.tighten(costs.trivial_bound)

    def sample_columns(self, run: Run, *, can_prove: bool) -> None:
        """The matheuristic. Unless `prove` is to follow, its first plan starts a branch and price."""
        costs, best = self._costs, self.best
        rng = np.random.default_rng(run.seed)
        unconstrained = good_partition(costs, run.part(0.3))
        best.tighten(unconstrained.bound)
        plans = [unconstrained, every_job_alone(costs, self._known_limits)]
        if self._known_limits.early.any() or np.isfinite(self._known_limits.late).any():
            bound = lagrangian_bound(costs, ShortestPaths(costs, self._known_limits), run.part(0.2)).bound
            if bound > -most_loss(costs, [unconstrained]):  # else the limits may leave no plan, and it means nothing
                best.tighten(bound)
            plans.append(self._retimed(unconstrained, run))
        can_branch = not can_prove and is_within_reach(costs.plant)
        failures = 0
        while failures < PATIENCE and not (run.expired or best.closed):
            before = best.value
            columns = columns_around(costs, plans, rng, run, self._known_limits, several_dates=self.limits is None)
            self._solve(columns, most_loss(costs, plans), run.part(0.5))
            failures = 0 if best.value - _REAL_GAIN * abs(best.value) > before else failures + 1
            if best.plan is not None:
                plans = [best.plan.partition, self._retimed(best.plan.partition, run)]
                if can_branch and not (best.closed or run.expired):
                    plans.insert(0, self._within_limits(best.plan.partition, run.part(0.7)))
                    can_branch, failures = False, 0

    def prove(self) -> Solution | None:
        """Solve over the groups that could be in a better plan. Returns the MIP's end if no group was left out."""
        costs, best, run = self._costs, self.best, self._run
        members = every_group(costs.plant)
        dated = best_dates(Groups(costs, members), run=run, limits=self.limits)
        if run.expired:
            return None
        reachable = bounds_with_each_group(members, dated.bounds)
        if not np.isfinite(reachable).any():
            return Solution(proof="infeasible", message="The blackouts and the added limits leave some job no date.")
        best.tighten(float(reachable.max()))

        # Lone jobs stay in any case, so that a rule on any job has a column to speak of.
        priority = np.where(members.sum(axis=1) == 1, np.inf, reachable)
        worth_trying = np.isfinite(reachable) & (priority >= best.value - tolerances.ROUNDING * costs.money)
        kept = np.sort(np.argsort(-priority, kind="stable")[: min(worth_trying.sum(), _MOST_PROOF_COLUMNS)])
        left_out = float(np.delete(reachable, kept).max(initial=-np.inf))
        solution = self._solve(columns_at(Groups(costs, members[kept]), dated.dates[kept]), np.inf, run.part())
        if solution.proof == "infeasible" and np.isfinite(left_out):
            best.tighten(max(left_out, best.value))
        elif solution.bound is not None:
            # A column is priced at its best date found. Its bound may be a little more, once for each group of a plan.
            date_error = costs.plant.size * float((dated.bounds[kept] - dated.savings[kept]).max())
            best.tighten(max(solution.bound + date_error, left_out))
        return None if np.isfinite(left_out) else solution

    def _solve(self, columns: Columns, most_penalty: float, run: Run) -> Solution:
        plant, extended = self._costs.plant, self._extended
        try:
            self._rebuild(columns, most_penalty)
        except ValueError:
            # Pyomo refuses a row that sums over no column. The user's rules worked on the first model's columns.
            groups, dates = groups_of(plant, self._first_model, self._first_model.groups)
            together = Groups.of(self._costs, columns.groups + groups)
            self._rebuild(columns_at(together, np.append(columns.dates, dates)), most_penalty)
        if (start := self.best.plan) is not None:
            load_groups(plant, extended.model, start.partition.groups, start.partition.dates)
        solution = solve_model(extended.model, extended.constraints, run, explain=np.isinf(most_penalty))
        if solution.objective is not None:
            partition = Partition(*chosen_groups(plant, extended.model), solution.objective)
            self.best.offer(_Found(partition, dataclasses.replace(extended)), solution.objective)
        return solution

    def _rebuild(self, columns: Columns, most_penalty: float) -> None:
        model = set_partitioning_model(self._costs.plant, columns, most_penalty)
        self._extended.rebuild(self._as_form(model, SOME_COLUMNS_ONLY))

    def _within_limits(self, start: Partition, run: Run) -> Partition:
        """The best plan, were the limits and the barred groups the only rules. Its bound holds under all of them."""

        def hear_bound(_seconds: float, _best: float | None, bound: float | None) -> None:
            self.best.tighten(np.inf if bound is None else bound)

        start = dataclasses.replace(start, bound=self.best.bound)
        # Half the gap is left for the MIP, which may stop short of this plan.
        run = dataclasses.replace(run, gap=run.gap / 2, progress=hear_bound)
        return branch_and_price(self._costs, start, run, self._known_limits, self._allowed_groups())

    def _allowed_groups(self) -> np.ndarray | None:
        """The groups that the rules may allow, of shape (groups, jobs); None if that cannot be found out."""
        plant = self._costs.plant
        if self.limits is None or plant.size > MOST_ENUMERATED or np.prod(plant.counts + 1.0) > _MOST_GROUPS_SHOWN:
            return None
        members = every_group(plant)
        any_date = np.full(len(members), plant.due_age.min())
        # Savings depend on the date. As NaN, they keep a row that is made from the objective from barring anything.
        columns = columns_at(Groups(self._costs, members), any_date)._replace(savings=np.full(len(members), np.nan))
        try:
            self._rebuild(columns, np.inf)
        except ValueError:  # a rule that picks groups by their saving may find none
            return None
        model = self._extended.model
        return members[~ruled_out(model)] if date_limits(plant, model)[1] else None

    def _retimed(self, plan: Partition, run: Run) -> Partition:
        """The same groups at their best dates, were the limits the only rules. The next MIP takes what it can."""
        schedule = Schedule(self._costs, plan.groups, plan.dates, self._known_limits)
        schedule.retime(run.part(0.2), sweeps=50, precision=FINAL_PRECISION)
        return Partition(schedule.groups, schedule.dates, schedule.saving)
