"""`solve`: choose the method, run it, and let the evidence decide the status."""

import copy
import math
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeVar

from optmaint.core.arguments import require_number, require_seed
from optmaint.core.callback import Callback, CallbackConstraint, CallbackObjective
from optmaint.core.errors import InputError, listing, unknown
from optmaint.core.forms import origin_of
from optmaint.core.imports import watching_imports
from optmaint.core.problem import Problem
from optmaint.core.pyomo_types import Model
from optmaint.core.result import Result
from optmaint.core.run import Outcome, Profile, Progress, Run
from optmaint.core.simulation_constraint import ErrorSpent, SimulationConstraint
from optmaint.solvers.profiles import find_profile
from optmaint.solvers.verdict import advised, conclude

SolverChoice = str | os.PathLike[str] | Profile | None
_Callback = TypeVar("_Callback", bound=Callback)
_SHARE_BEFORE_CHECKS = 0.75

_OVERRUN_TO_COMPARE = 0.1
"""The share of the time limit by which a solve may end late for the sake of the comparison with the plain rule."""


def solve(
    problem: Problem | Model,
    *,
    constraints: Iterable[CallbackConstraint] = (),
    objective: CallbackObjective | Iterable[CallbackObjective] | None = None,
    extend: Callable[[Model], object] | None = None,
    solver: SolverChoice = None,
    method: str | None = None,
    time_limit: float = 60.0,
    gap: float = 1e-6,
    seed: int = 0,
    progress: Progress | None = None,
) -> Result:
    """Find the best plan, bound it and check it.

    Args:
        problem: A `Problem`, a Pyomo model or a pymoo problem. A Pyomo model ends with the solution loaded.
        constraints: Callback and simulation constraints. For a `Problem` they name variables of its Pyomo model, or
            give positions in its pymoo vector.
        objective: One callback or several, which are added to a Pyomo model's objective.
        extend: For a `Problem`, a function that adds to its Pyomo model. It may return further callback constraints,
            and may be called more than once, each time with a new model.
        solver: The name of a profile or of any solver that Pyomo knows, or the path of a profile file.
        method: One of a `Problem`'s `methods`. By default its first, or the first that runs on `solver`.
        time_limit: Seconds, apart from loading libraries. Then, or at Ctrl-C, the best plan so far is returned.
        gap: The plan is ``optimal`` once the bound is within this share of its objective.
        seed: The same seed gives the same plan, unless the time limit cuts the run short.
        progress: Called with the seconds, the best objective and the bound whenever either changes.
    """
    run = new_run(solver, time_limit, gap, seed, progress)
    callbacks = _read_callbacks(constraints, CallbackConstraint, "constraints", run)
    objectives = _read_callbacks(objective, CallbackObjective, "objective", run)
    if extend is not None and not (callable(extend) and isinstance(problem, Problem)):
        raise InputError("must be a function that adds to the model of a Problem", ("extend",))
    with run.catching_ctrl_c(), watching_imports(run):
        if not isinstance(problem, Problem):
            return _solve_own(problem, callbacks, objectives, method, run)
        if extend is not None or objectives or any(map(_names_variables, callbacks)):
            # A list is read again after each call of `extend`, which may have added to it.
            given = constraints if isinstance(constraints, list) else callbacks
            return _solve_extended(problem, extend, given, objectives, method, run)
        if callbacks:
            return _solve_constrained(problem, callbacks, method, run)
        method = choose_method(problem, method, run.profile)
        outcome = problem._solve(method, run)
        searched = run.seconds
        tables = None if outcome.plan is None else problem._read_plan(outcome.plan)
        found = None if tables is None else problem._evaluate(tables)
        usual = "highs" if problem.methods[method].engine == "pyomo" else None
        labels = {**problem._labels(), "method": method, "solver": outcome.solver or usual}
        result = conclude(outcome, found, run, labels)
        # The plain rule's plan takes about as long to check as this one did.
        has_time = run.seconds - searched <= max(run.remaining, _OVERRUN_TO_COMPARE * run.time_limit)
        return advised(result, problem, found, compare=has_time, tables=tables)


def new_run(solver: SolverChoice, time_limit: float, gap: float, seed: int, progress: Progress | None = None) -> Run:
    """Check the settings of a solve and start its clock."""
    if progress is not None and not callable(progress):
        raise InputError("must be a function of the seconds, the best objective and the bound", ("progress",))
    seconds = 1e9 if time_limit == math.inf else min(require_number(time_limit, "time_limit", above=0), 1e9)
    run = Run(seconds, max(require_number(gap, "gap", least=0), 1e-12), require_seed(seed), progress=progress)
    run.profile = None if solver is None else find_profile(solver)
    return run


def choose_method(problem: Problem, method: str | None, profile: Profile | None) -> str:
    """The method asked for, or else the family's first that runs on the solver asked for."""
    if method is not None and method not in problem.methods:
        raise InputError(unknown(f"{problem.kind} method", method, problem.methods))
    fitting = [name for name, item in problem.methods.items() if profile is None or item.engine == profile.engine]
    if profile is not None and not fitting:
        raise InputError(
            f"no method of {problem.kind} runs on {profile.name}; its methods are {listing(problem.methods)}"
        )
    if profile is not None and method not in (None, *fitting):
        raise InputError(f"the method {method} does not run on {profile.name}; these do: {listing(fitting)}")
    return method or fitting[0]


def _read_callbacks(given: object, kind: type[_Callback], argument: str, run: Run) -> list[_Callback]:
    """The callbacks as a list, ready for a solve. Those that share a name are told apart by their index in it."""
    items = list(given) if isinstance(given, Iterable) else [] if given is None else [given]
    callbacks = [item for item in items if isinstance(item, kind)]
    if len(callbacks) < len(items):
        raise InputError(f"must be a list of {kind.__name__} objects", (argument,))
    uses = Counter(callback.name for callback in callbacks)
    for index, callback in enumerate(callbacks):
        if uses[callback.name] > 1:
            callbacks[index] = copy.copy(callback)
            callbacks[index].name = f"{callback.name}[{index}]"
        callbacks[index]._begin(run)
    return callbacks


def _names_variables(callback: CallbackConstraint) -> bool:
    """Whether a callback is meant for a Pyomo model, and not for a pymoo vector."""
    return any(isinstance(item, str) or hasattr(item, "is_variable_type") for item in callback.variables or ())


def _solve_extended(
    problem: Problem,
    extend: Callable[[Model], object] | None,
    given: list[CallbackConstraint],
    objectives: list[CallbackObjective],
    method: str | None,
    run: Run,
) -> Result:
    """Solve a kind's Pyomo form with the user's additions."""
    from optmaint.solvers.forms.pyomo_form import solve_extended

    _require_engine(problem, method, "pyomo")
    before, read = list(given), len(given)
    callbacks: list[CallbackConstraint] = []
    spent: dict[int, ErrorSpent] = {}

    def read_constraints(returned: Iterable[CallbackConstraint]) -> list[CallbackConstraint]:
        nonlocal read
        callbacks[:] = _read_callbacks([*before, *given[read:], *returned], CallbackConstraint, "extend", run)
        read = len(given)
        # A simulation goes on sharing out one allowed error, however often the form is built anew.
        for index, simulation in enumerate(it for it in callbacks if isinstance(it, SimulationConstraint)):
            simulation._spent = spent.setdefault(index, simulation._spent)
        return list(callbacks)

    outcome, found, sense = solve_extended(problem, extend, read_constraints, objectives, run)
    labels = {**problem._labels(), "method": method or "pyomo", "solver": "highs"}
    if sense is not None:
        labels |= {"sense": sense, "goal": "objective"}
        labels.pop("unit", None)
    result = conclude(_with_confidence(outcome, callbacks), found, run, labels)
    return advised(result, problem, found, compare=False)


def _solve_constrained(problem: Problem, callbacks: list[CallbackConstraint], method: str | None, run: Run) -> Result:
    """Solve a kind's pymoo form under the user's callbacks."""
    from optmaint.solvers.forms.pymoo_form import solve_constrained

    _require_engine(problem, method, "pymoo")
    outcome, found = solve_constrained(problem, callbacks, _searching_part(run, callbacks))
    outcome = _with_confidence(outcome, callbacks)
    result = conclude(outcome, found, run, {**problem._labels(), "method": method or "pymoo", "solver": None})
    return advised(result, problem, found, compare=False)


def _searching_part(run: Run, callbacks: list[CallbackConstraint]) -> Run:
    """The run for a pymoo search. With simulations it ends early, since their checks need time for fresh samples."""
    if not any(callback._is_sampled for callback in callbacks):
        return run
    return replace(run, time_limit=run.part(_SHARE_BEFORE_CHECKS).time_limit)


def _require_engine(problem: Problem, method: str | None, engine: str) -> None:
    if method is not None and problem.methods[choose_method(problem, method, None)].engine != engine:
        raise InputError(f"the method {method} cannot take added constraints; leave the method out", ("method",))


def _solve_own(
    model: Model,
    callbacks: list[CallbackConstraint],
    objectives: list[CallbackObjective],
    method: str | None,
    run: Run,
) -> Result:
    """Solve a user's Pyomo model or pymoo problem."""
    if method is not None:
        raise InputError("only a Problem has methods; for a model, choose a solver", ("method",))
    searched = run.profile is not None and run.profile.engine == "pymoo"
    if _is_instance(model, "pyomo.core.base.block", "BlockData"):
        from optmaint.solvers.forms.pyomo_form import solve_marked_model
        from optmaint.solvers.pyomo_models import answer_for_model

        answer = answer_for_model if origin_of(model) is None else solve_marked_model
        outcome, found, sign = answer(model, callbacks, objectives, run)
        outcome = _with_confidence(outcome, callbacks)
        labels = {"method": "pymoo" if searched else "cuts" if callbacks or objectives else "pyomo", "solver": "highs"}
    elif _is_instance(model, "pymoo.core.problem", "Problem"):
        from optmaint.solvers.evolutionary.pymoo_problems import solve_pymoo

        if run.profile is not None and not searched:
            raise InputError(f"a pymoo problem needs ga, de or nsga2, not {run.profile.name}", ("solver",))
        if objectives:
            raise InputError("is for Pyomo models; a pymoo problem calls its own functions", ("objective",))
        calls = sum(callback._calls for callback in callbacks)
        outcome, found = solve_pymoo(model, callbacks, _searching_part(run, callbacks))
        sign = 1
        run.count(sum(callback._calls for callback in callbacks) - calls)
        labels = {"method": "pymoo", "solver": "nsga2" if model.n_obj > 1 else "ga"}
    else:
        advice = "; read a file with load() first" if isinstance(model, str | os.PathLike) else ""
        raise InputError(f"solve takes a Problem, a Pyomo model or a pymoo problem, not {type(model).__name__}{advice}")
    sense = "minimise" if sign > 0 else "maximise"
    return conclude(outcome, found, run, {"sense": sense, "goal": "objective", **labels})


def _with_confidence(outcome: Outcome, callbacks: list[CallbackConstraint]) -> Outcome:
    """Mark a bound that rests on simulations. By Bonferroni's inequality, their chances of error add up at worst."""
    errors = [1 - callback.confidence for callback in callbacks if isinstance(callback, SimulationConstraint)]
    if errors:
        outcome.confidence = max((1.0 if outcome.confidence is None else outcome.confidence) - sum(errors), 0.0)
    return outcome


def _is_instance(item: object, module: str, name: str) -> bool:
    """`isinstance`, without importing a library that the user has not."""
    return module in sys.modules and isinstance(item, getattr(sys.modules[module], name))
