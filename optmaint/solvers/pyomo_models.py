"""Solving a Pyomo model with its callbacks: a user's own, or a kind's."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from optmaint.core import tolerances
from optmaint.core.callback import CallbackConstraint, CallbackObjective
from optmaint.core.collector import collector_paused
from optmaint.core.errors import InputError, listing
from optmaint.core.forms import origin_of
from optmaint.core.problem import Evaluation, Problem
from optmaint.core.pyomo_types import Model
from optmaint.core.result import rows
from optmaint.core.run import Outcome, Run
from optmaint.solvers.algebraic.examination import option_that_voids_proofs
from optmaint.solvers.algebraic.tabulation import require_sound_tables
from optmaint.solvers.algebraic.view import ModelView
from optmaint.solvers.callbacks.conflicts import find_conflict
from optmaint.solvers.callbacks.engine import Engine
from optmaint.solvers.callbacks.genetic_search import search_model
from optmaint.solvers.callbacks.sampled import solve_sampled
from optmaint.solvers.callbacks.search import Search
from optmaint.solvers.callbacks.solution import Solution as Solution

BUILDING_SHARE = 0.3
"""The share of the time in which a Pyomo model must be built. Passing it on takes as long, and cannot be stopped."""
_OPEN_END_DISTANCES = (1e-8, 1e-4)
"""How far from 0 a positive variable is held, as shares of its usual size: the first that works is taken."""


def solve_model(
    model: Model,
    callbacks: Sequence[CallbackConstraint],
    run: Run,
    *,
    explain: bool = True,
    objectives: Sequence[CallbackObjective] = (),
    bound: float | None = None,
) -> Solution:
    """Solve with the run's solver, by default HiGHS.

    If every variable has a value, that point is the first to be tried. The model ends with the best point loaded (or
    as it was, if there is none) and with nothing added.

    Args:
        explain: Whether to spend time on naming a conflict.
        objectives: Callbacks to add to the objective. Those that `to_pyomo` put there are added anyway.
        bound: One that is known to hold for the model. A search with callbacks ends when it reaches it.
    """
    return _solve(ModelView(model, callbacks, _all_objectives(model, objectives)), run, explain, bound)


def solve_formulation(problem: Problem, run: Run) -> Outcome:
    """Solve a kind's `to_pyomo` form, as one of its methods. Only what holds for the problem itself is claimed."""
    with collector_paused():
        form = problem.to_pyomo()
    solution = solve_model(form.model, form.constraints, run)
    outcome = solution.outcome(problem.plan_from_pyomo(form.model) if solution.found else None)
    if form.scope.leaves_out or form.scope.objective:
        proof = None if form.scope.leaves_out else outcome.proof
        return replace(outcome, bound=None, proof=proof, message=str(form.scope))
    return outcome


def answer_for_model(
    model: Model, callbacks: Sequence[CallbackConstraint], objectives: Sequence[CallbackObjective], run: Run
) -> tuple[Outcome, Evaluation | None, int]:
    """Solve a user's model and check the loaded point afresh. Also returns the objective's sign."""
    view = ModelView(model, callbacks, _all_objectives(model, objectives), trusted=False)
    require_sound_tables(model, lambda: view.program, view.column)
    solution = _leave_open_ends(view, _solve(view, run, explain=True), run)
    outcome = solution.outcome(view.as_plan() if solution.found else None)
    _fill_suffixes(view, solution)
    if solution.duals:
        outcome.details["duals"] = [{"name": row.name, "dual": dual} for row, dual in solution.duals.items()]
    if solution.conflict:
        outcome.details["conflict"] = [{"name": name} for name in solution.conflict]
    if len(view.in_callbacks):
        outcome.details |= {"rounds": solution.rounds, "strategy": ", ".join(solution.strategies)}
    if not solution.found:
        return outcome, None, view.sign
    if view.objective_callbacks:
        names = [callback.name for callback in view.objective_callbacks]
        outcome.details["objective_terms"] = rows(name=names, value=view.callback_terms())
    return outcome, Evaluation(view.value(), view.checks()), view.sign


def _all_objectives(model: Model, objectives: Sequence[CallbackObjective]) -> list[CallbackObjective]:
    origin = origin_of(model)
    inherited = list(origin.objectives) if origin is not None and origin.objective_is_active else []
    return inherited + [objective for objective in objectives if all(objective is not it for it in inherited)]


def _fill_suffixes(view: ModelView, solution: Solution) -> None:
    """Fill those of the suffixes ``dual``, ``rc`` and ``slack`` that the model asks for."""
    for name in ("dual", "rc", "slack"):
        suffix = view.model.component(name)
        if not isinstance(suffix, pyo.Suffix) or not suffix.import_enabled():
            continue
        suffix.clear()
        if name != "slack":
            suffix.update(solution.duals if name == "dual" else solution.reduced_costs)
        elif solution.found:  # the nearer limit less the body, as Pyomo's solvers give it
            for row in view.constraints:
                suffix[row] = min(row.uslack(), -row.lslack(), key=abs)


def _leave_open_ends(view: ModelView, solution: Solution, run: Run) -> Solution:
    """Solvers let a positive variable be 0. That gives a valid bound, but the plan must keep a little away."""
    ends = view.open_ends()
    at_zero = [at for at in ends if view.variables[at].value == 0]
    if not solution.found or not at_zero:
        return solution
    names = listing(view.variables[at].name for at in at_zero)
    message = f"The best value is approached as {names} goes to 0, which its domain leaves out."
    low, high, sizes = view.low.copy(), view.high.copy(), view.sizes
    for share in _OPEN_END_DISTANCES:
        for at, side in ends.items():
            (view.low if side > 0 else view.high)[at] = side * share * sizes[at]
        inside = _solve(view, run.part(), explain=False)
        view.low[:], view.high[:] = low, high
        if inside.found and view.holds(strictly=True):
            return replace(solution, objective=inside.objective, message=message)
    return Solution(bound=solution.bound, message=message)


def _solve(view: ModelView, run: Run, explain: bool, bound: float | None = None) -> Solution:
    for column in np.flatnonzero(view.low > view.high):
        variable = view.variables[column]
        message = f"No value lies within the bounds of {variable.name}."
        if variable.fixed:
            message = f"{variable.name} is fixed at {variable.value:.10g}, outside its bounds."
        return Solution(proof="infeasible", message=message, conflict=[variable.name])
    callbacks = [*view.callbacks, *view.objective_callbacks]
    calls = sum(callback._calls for callback in callbacks)
    try:
        if any(callback._is_sampled for callback in callbacks):
            return solve_sampled(view, lambda part, first: _search(view, part, explain and first, bound), run)
        return _search(view, run, explain, bound)
    finally:
        run.count(sum(callback._calls for callback in callbacks) - calls)


def _search(view: ModelView, run: Run, explain: bool, bound: float | None) -> Solution:
    """Search once, and load the best point; or if there is none, the values that the model came with."""
    search = Search(view, run, -math.inf if bound is None else view.sign * bound)
    final = start = view.current()
    try:
        if run.profile and run.profile.engine == "pymoo":
            search_model(search, run)
            solution = Solution()
        else:
            solution = _prove(search, start, explain)
        if search.point is not None and solution.proof is None:
            final, solution.objective = search.point, view.sign * search.cost
        if math.isfinite(search.bound) and solution.proof is None:
            solution.bound = view.sign * search.bound
        return solution
    finally:
        view.load(final)


def _prove(search: Search, start: np.ndarray, explain: bool) -> Solution:
    view, run = search.view, search.run
    try:
        engine = Engine(search)
    except InputError:  # a variable may lack a bound only because rows that have no solution imply none
        if np.isfinite((view.high - view.low)[view.in_callbacks]).all():
            raise
        if search.master.solve(run).ending != "infeasible":
            if run.expired:
                return Solution()
            raise
        names, message = find_conflict(search.master, [], run) if explain else ([], "")
        return Solution(proof="infeasible", message=message, conflict=names)
    if len(start) and not np.isnan(start[view.low < view.high]).any():
        search.offer(view.tidy(start), strictly=True)
    engine.solve()
    solution = Solution(proof=search.proof, rounds=engine.rounds, strategies=engine.strategies)
    if search.proof == "unbounded":
        solution.message = "The objective can improve without limit; a bound or a constraint is missing."
    elif engine.contradicted:
        solution.withdraw(engine.contradicted[0].callback, engine.contradicted[0].contradiction)
    elif search.proof == "infeasible":
        solution.conflict, solution.message = engine.explain() if explain else ([], "")
    elif _differs_by_rounding(search):
        search.bound = search.cost
    elif not search.closed and (option := option_that_voids_proofs(search.master.profile)):
        solution.message = f"With the option {option} the solver may skip better plans, so its word proves nothing."
    elif not search.closed and not run.expired:
        solution.message = search.obstacle
    if search.proof is None and not search.oracles and search.point is not None:
        solution.duals, solution.reduced_costs = search.master.duals()
    return solution


def _differs_by_rounding(search: Search) -> bool:
    """Whether bound and cost differ by the rounding of the objective's terms, which no relative gap can say near 0."""
    view = search.view
    if search.point is None or search.bound == search.cost:
        return False
    view.load(search.point)
    terms = float(np.abs([*view.program.cost_terms(search.point), *view.callback_terms()]).sum())
    if not terms:  # then by that of the least term that the objective could have
        usual = np.abs(view.program.cost) * view.sizes
        terms = float(usual[usual > 0].min()) if usual.any() else 0.0
    return -1e-14 * terms <= search.bound - search.cost <= 10 * tolerances.ROUNDING * terms
