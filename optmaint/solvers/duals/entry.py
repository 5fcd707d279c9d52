"""`bounds`: check the arguments, and only then load Pyomo and HiGHS."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace

from optmaint.core.errors import InputError
from optmaint.core.forms import EXACT, Scope, origin_of
from optmaint.core.imports import watching_imports
from optmaint.core.problem import Problem
from optmaint.core.pyomo_types import Model
from optmaint.core.run import Progress
from optmaint.solvers.duals.result import Bounds
from optmaint.solvers.solve import new_run


def bounds(
    model: Problem | Model,
    blocks: Mapping[str, object] | Iterable[object] = (),
    *,
    time_limit: float = 60.0,
    gap: float = 1e-8,
    progress: Progress | None = None,
) -> Bounds:
    """The LP, Lagrangian and network-programming bounds on a model's optimum. They hold whenever the run stops.

    Args:
        model: A Pyomo model, or a `Problem` whose Pyomo form has no callback. The objective and the constraints must be
            sums of linear terms and of functions of one bounded integer each. The model is left as it was.
        blocks: Groups of constraints to keep together, as a list or by name. A group is a constraint, an indexed
            constraint, a Pyomo block or a name in which ``*`` stands for any text, or a list of those.
            Every other constraint is a block of its own.
        time_limit: Seconds for all three bounds. Then, or at Ctrl-C, the best so far are returned.
        gap: A dual counts as solved once it is proven that its bound cannot improve by more than this share.
        progress: Called with the seconds, None and the best bound whenever that changes.

    Raises:
        InputError: If the model is outside the method. It names the constraint. A form that leaves out some of
            its problem's plans is refused too.
    """
    run = new_run(None, time_limit, gap, 0, progress)
    with run.catching_ctrl_c(), watching_imports(run):
        from pyomo.core.base.block import BlockData

        from optmaint.solvers.duals.reading import read
        from optmaint.solvers.duals.search import find_bounds

        if isinstance(model, Problem):
            model, callbacks = model.to_pyomo()
            for callback in callbacks:
                raise InputError("is a callback constraint; dual bounds need an algebraic model", (callback.name,))
        elif not isinstance(model, BlockData):
            advice = "; read a file with load() first" if isinstance(model, str | os.PathLike) else ""
            raise InputError(f"bounds takes a Pyomo model or a Problem, not {type(model).__name__}{advice}")
        scope = _scope_to_bound(model)
        found = find_bounds(*read(model, blocks), run)
        return replace(found, message=f"{found.message} {scope}".strip())


def _scope_to_bound(model: Model) -> Scope:
    """How a model stands to the problem that it came from, or an error if its bounds would not hold for that."""
    origin = origin_of(model)
    if origin is None:
        return EXACT
    if origin.scope.leaves_out:
        raise InputError(f"bounds on this problem's model would not hold for the problem. {origin.scope}")
    for callback in origin.objectives if origin.objective_is_active else ():
        raise InputError("is a callback in the objective; dual bounds need an algebraic model", (callback.name,))
    return origin.scope
