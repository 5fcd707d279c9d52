"""The project's model with a user's constraints, asked the questions that the methods ask of the plain one.

Constraints only take plans away, and holding an activity back never shortens a path. So the relaxations of
`path_bound` stay relaxations when the user's rows are added to them, and their bounds hold for the extended problem. So
do the cuts of `no_good_cuts`, which rule modes out by their samples with no more holds than the user's earliest starts.
"""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace

import pyomo.environ as pyo

from optmaint.core.forms import Extended
from optmaint.core.pyomo_types import Expression, Model
from optmaint.core.result import Plan
from optmaint.core.run import Outcome, Run
from optmaint.core.tolerances import ROUNDING
from optmaint.models.project.aim import Aim, Found
from optmaint.models.project.arrays import Modes, ProjectArrays, horizon
from optmaint.models.project.formulation import date_variables, holds_of, modes_of
from optmaint.models.project.methods.added_rows import split_releases
from optmaint.models.project.methods.local_search import Rules
from optmaint.models.project.methods.no_good_cuts import Held, Master, tighten_by_cuts
from optmaint.models.project.methods.path_bound import add_stressed_dates, solve_relaxed
from optmaint.models.project.methods.sample_average import find_confirmed_plan
from optmaint.models.project.methods.sampled_bound import SampledBound
from optmaint.models.project.scenarios import Scenarios
from optmaint.solvers.forms.pyomo_form import added_rows
from optmaint.solvers.pyomo_models import Solution, solve_model

_RELAXATION_SHARE = 0.2
_SEARCH_SHARE = 0.7
_CUTS_SHARE = 0.9
"""Of the time that is left, so that the bound and the last check get some too."""


class ExtendedModel:
    """The extended model, without the callbacks on the sample. Each question leaves it as it was, but for its values.

    Args:
        admits: Whether a plan's dates meet the user's constraints. If so, it loads them.
    """

    def __init__(self, arrays: ProjectArrays, extended: Extended, admits: Callable[[Plan], bool]) -> None:
        self._arrays = arrays
        self._model = extended.model
        self._callbacks = extended.own
        self._admits = admits

    @contextlib.contextmanager
    def open_horizon(self) -> Iterator[None]:
        """Lift the bound that the model puts on all dates, which a user's constraint may need to pass."""
        last = horizon(self._arrays, self._arrays.durations)
        bounded = [variable for variable in date_variables(self._model) if variable.ub == last]
        for variable in bounded:
            variable.setub(None)
        try:
            yield
        finally:
            for variable in bounded:
                variable.setub(last)

    def settle(self, outcome: Outcome, run: Run) -> Outcome:
        """Finish a solution at fixed durations: the cheapest of the shortest plans, with no needless waiting."""
        if outcome.plan is None:
            return outcome
        if self._arrays.by_length:
            self._optimise(Aim({0: self._model.length.value}), run.part(0.5))
        held = self._with_least_holds(run)
        plan = held.plan(modes_of(held, self._model))
        if self._admits(plan):
            return Outcome(plan, outcome.bound)
        return Outcome(
            bound=outcome.bound, message="The model's solution meets the added constraints by no real dates."
        )

    def solve_with_confidence(self, run: Run) -> Outcome:
        """The best confirmed plan that meets the user's constraints, and the bound."""
        model = self._model
        # A delivery date holds in every scenario, and not only at the planned durations.
        releases, _ = split_releases(self._arrays, model, added_rows(model))
        arrays = self._arrays = self._arrays.with_holds({i: date for i, date in releases.items() if date > 0})
        relaxed = solve_model(model, self._callbacks, run.part(_RELAXATION_SHARE))
        if not relaxed.found:
            return relaxed.outcome(None)
        bound: SampledBound[Held] = SampledBound(Scenarios(arrays, run.seed), run)
        bound.best.tighten(relaxed.bound or 0.0)
        start = modes_of(arrays, model)
        held = self._with_least_holds(run)
        rules = Rules(self._optimise, lambda modes: self._admits(held.plan(modes)))
        if (modes := find_confirmed_plan(held, start, rules, run.part(_SEARCH_SHARE))) is not None:
            bound.best.offer(Held(held, modes), held.objective(modes))
        if not bound.best.closed:
            self._tighten(bound, modes or start, replace(run, time_limit=run.part(_CUTS_SHARE).time_limit))

        best = bound.best.plan
        outcome = bound.outcome(best and best.arrays.plan(best.modes))
        if outcome.plan is not None and self._admits(outcome.plan):
            return outcome
        if outcome.proof and outcome.confidence is None:
            outcome.message = "Under the added constraints, some path alone is late too often for the confidence."
        elif not outcome.proof:
            sentences = "No plan found under the added constraints is confirmed by a fresh sample.", outcome.message
            outcome.plan, outcome.message = None, " ".join(sentences).strip()
        return outcome

    def _tighten(self, bound: SampledBound[Held], near: Modes, run: Run) -> None:
        """Cut the model, in a block that is active only while the master is solved."""
        model, arrays = self._model, self._arrays

        def solve(part: Run) -> Found:
            block.activate()
            try:
                return solve_relaxed(arrays, model, self._callbacks, part)
            finally:
                block.deactivate()

        def holds(modes: Modes, part: Run) -> ProjectArrays | None:
            held = self._with_least_holds(part)
            return held if self._admits(held.plan(modes)) else None

        model._master = block = pyo.Block()
        block.no_goods = pyo.ConstraintList()
        try:
            add_stressed_dates(block, arrays, near, run)
            tighten_by_cuts(bound, arrays, Master(model, block.no_goods, solve, holds), run)
        finally:
            model.del_component(block)

    def _optimise(self, aim: Aim, run: Run) -> Found:
        """The best modes for an aim's deadlines, modes and objective. The model's own limits hold too."""
        model = self._model
        lengths = [model.length, *model.project_length.values()]
        with question(model, model.cost if aim.shorten is None else lengths[aim.shorten]) as block:
            for s, deadline in aim.deadlines.items():
                block.rows.add(lengths[s] <= deadline * (1 + ROUNDING))
            for name, modes in zip(self._arrays.ids, aim.allowed or (), strict=False):
                block.rows.add(sum(model.choose[name, mode + 1] for mode in modes) == 1)
            solution = self._solve(run)
        return Found(modes_of(self._arrays, model), solution.objective) if solution.found else Found()

    def _with_least_holds(self, run: Run) -> ProjectArrays:
        """The project with those starts held back that the loaded modes need to meet the user's constraints."""
        model, arrays = self._model, self._arrays
        modes = modes_of(arrays, model)
        if self._admits(arrays.plan(modes)):
            return arrays
        goal = pyo.value(model.goal)
        with question(model, pyo.quicksum(date_variables(model))) as block:
            for name, mode in zip(arrays.ids, modes, strict=True):
                block.rows.add(model.choose[name, mode + 1] == 1)
            if arrays.by_length or arrays.has_daily_costs:
                block.rows.add(model.goal.expr <= goal * (1 + ROUNDING))
            self._solve(run.part(0.5))
        return arrays.with_holds({**arrays.holds, **holds_of(arrays, model)})

    def _solve(self, run: Run) -> Solution:
        return solve_model(self._model, self._callbacks, run, explain=False)


@contextlib.contextmanager
def question(model: Model, objective: Expression) -> Iterator[Model]:
    """A block with this objective and with `rows` to add to, for as long as the context lasts."""
    model._question = block = pyo.Block()
    block.rows = pyo.ConstraintList()
    block.goal = pyo.Objective(expr=objective)
    model.goal.deactivate()
    try:
        yield block
    finally:
        model.del_component(block)
        model.goal.activate()
