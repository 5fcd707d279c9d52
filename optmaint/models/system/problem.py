"""The system problem."""

import functools
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from pydantic import model_validator

from optmaint.core.advice import Measure
from optmaint.core.errors import InputError
from optmaint.core.fields import PlanRow
from optmaint.core.forms import Extended
from optmaint.core.problem import Evaluation, Formulation, Goal, Method, PlainRule, Problem, Tables
from optmaint.core.pyomo_types import Model
from optmaint.core.result import Plan, Result
from optmaint.core.run import Outcome, Run, TimeIsUp
from optmaint.evaluators.systems.limits import DiagramTooLarge
from optmaint.fitting import fitted_details, fitted_notes
from optmaint.models.system.advice import actions
from optmaint.models.system.arrays import Catalogue
from optmaint.models.system.assembly import assemble
from optmaint.models.system.data import Choice, SystemData
from optmaint.models.system.evaluation import analyse, brief_evaluation, evaluate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SEARCH_SHARE = 0.8
"""Of the time under a user's rows. The rest is for loading the plan, or for the usual way if there is none."""


class SystemProblem(SystemData, Problem):
    """How likely a system is to fail, and the upgrades and proof tests that meet a target or gain most for a budget."""

    kind: ClassVar[str] = "system"
    methods: ClassVar[dict[str, Method]] = {
        "diagram": Method("branch and bound on the binary decision diagram"),
        "pyomo": Method("the Pyomo model, with tangents of the probability", "pyomo"),
    }
    _plan_tables: ClassVar[dict[str, type[PlanRow]]] = {"choices": Choice}
    _summary_tables: ClassVar[tuple[str, ...]] = ("modes", "states", "cut_sets", "changes")

    @model_validator(mode="after")
    def _rows_fit_together(self) -> Self:
        _ = self._catalogue
        return self

    @property
    def goal(self) -> Goal:
        """The cost, if there are options and a target; otherwise the probability."""
        return Goal("minimise", "cost" if self._catalogue.minimises_cost else "probability")

    def to_pyomo(self) -> Formulation:
        """Binary variables ``choose[group, option]``, the expression ``cost``, and convex callbacks."""
        from optmaint.models.system.formulation import formulate

        if not self.options:
            raise InputError("a system with no options has nothing to decide, and so no Pyomo form")
        model, constraints, objectives = formulate(self._catalogue)
        return self._formulation(model, constraints, objectives=objectives)

    def plan_from_pyomo(self, model: Model) -> Plan:
        """The plan that is loaded in `model`, which came from `to_pyomo`."""
        groups = self._catalogue.groups
        values = ([model.choose[group.name, option].value or 0 for option in group.options] for group in groups)
        return self._catalogue.plan(np.array([np.argmax(row) for row in values]))

    def figures(self, result: Result) -> "list[Figure]":
        """Matplotlib figures of a result's plan; none if it has no plan, or the system can only be simulated."""
        try:
            return super().figures(result)
        except DiagramTooLarge:
            return []

    @functools.cached_property
    def _catalogue(self) -> Catalogue:
        return assemble(self)

    def _picks(self, plan: Tables) -> np.ndarray:
        return self._catalogue.read_plan(plan["choices"])

    def _load_plan(self, model: Model, plan: Tables) -> bool:
        for group, pick in zip(self._catalogue.groups, self._picks(plan), strict=True):
            for index, option in enumerate(group.options):
                model.choose[group.name, option].set_value(int(index == pick))
        return True

    def _evaluate(self, plan: Tables) -> Evaluation:
        found = evaluate(self._catalogue, self._picks(plan))
        lifetimes = {row.name: row.lifetime for row in self.events}
        lifetimes |= {f"{row.event}: {row.option}": row.lifetime for row in self.options}
        found.details |= fitted_details(lifetimes)
        found.message = f"{found.message} {fitted_notes(lifetimes)}".strip()
        return found

    def _actions(self, plan: Tables, found: Evaluation) -> list[str]:
        return actions(self._catalogue, found, self._units)

    def _plain_rule(self) -> PlainRule | None:
        if not self.options:
            return None
        from optmaint.models.system.methods.solve import plain_rule

        picks = plain_rule(self._catalogue)
        name = "taking the option of most gain for its cost, one at a time"
        return None if picks is None else PlainRule(name, brief_evaluation(self._catalogue, picks))

    @property
    def _goal_measure(self) -> Measure:
        return "money" if self._catalogue.minimises_cost else None

    def _simulate(self, plan: Tables, samples: int, rng: np.random.Generator) -> Evaluation:
        from optmaint.models.system.simulation import simulate

        return simulate(self._catalogue, self._picks(plan), samples, rng)

    def _solve(self, method: str, run: Run) -> Outcome:
        catalogue = self._catalogue
        try:
            catalogue.system._build(run)
            catalogue.table(run)
        except DiagramTooLarge as error:
            return Outcome(message=error.reason)
        except TimeIsUp:
            return Outcome(message="The time ran out before the system's probability was known.")
        if not catalogue.groups:
            return analyse(catalogue)
        if method == "pyomo":
            from optmaint.models.system.formulation import for_exact_probability
            from optmaint.solvers.pyomo_models import solve_formulation

            return self._without_idle_bound(for_exact_probability(catalogue, solve_formulation(self, run)))
        from optmaint.models.system.methods.solve import solve_by_branch_and_bound

        return self._without_idle_bound(solve_by_branch_and_bound(catalogue, run))

    def _solve_form(self, extended: Extended, run: Run) -> Outcome:
        """By branch and bound if the additions are linear rows on the options, and else in the usual way."""
        from optmaint.models.system.formulation import for_exact_probability, own_rows
        from optmaint.models.system.methods.solve import solve_by_branch_and_bound
        from optmaint.solvers.forms.pyomo_form import complete, solve_form
        from optmaint.solvers.forms.unconstrained import tighter

        rows = own_rows(self._catalogue, extended) if run.profile is None else None
        found = Outcome() if rows is None else solve_by_branch_and_bound(self._catalogue, run.part(_SEARCH_SHARE), rows)
        if found.plan is not None and complete(self, extended, found.plan, run):
            return self._without_idle_bound(found)
        # The usual way may find a plan where the search found none, and it names the rows that conflict.
        usual = solve_form(self, extended, run.part(1 - _SEARCH_SHARE) if found.proof else run)
        usual = for_exact_probability(self._catalogue, usual)
        if found.proof and usual.plan is None and not usual.proof:
            return replace(found, message="No plan meets both the problem's limits and the added constraints.")
        return self._without_idle_bound(tighter(usual, found, 1))

    def _without_idle_bound(self, outcome: Outcome) -> Outcome:
        """A bound of 0 says nothing of a probability. Beside one of 1e-18 it would pass for a proof, as rounding."""
        if outcome.plan is None or outcome.bound is None or outcome.bound > 0:
            return outcome
        objective = brief_evaluation(self._catalogue, self._picks(self._read_plan(outcome.plan))).value
        return replace(outcome, bound=None) if objective > 0 else outcome

    def _figures(self, result: Result) -> "list[Figure]":
        from optmaint.models.system.plot import draw

        return draw(self._catalogue, self._picks(self._read_plan(result)))
