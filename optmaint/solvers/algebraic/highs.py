"""HiGHS, through highspy: nothing is printed or captured, and the solve gives up the interpreter's lock."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import highspy
import numpy as np
from scipy import sparse

from optmaint.core import tolerances
from optmaint.core.errors import SolverError
from optmaint.core.run import Options, Profile, Run
from optmaint.solvers.algebraic.program import Claim, Program, Reply, Settings

Highs: TypeAlias = Any
"""A `highspy.Highs`, whose own type information is incomplete."""

_STATUS = highspy.HighsModelStatus
_ENDINGS: dict[highspy.HighsModelStatus, Claim] = {
    _STATUS.kOptimal: "solved",
    _STATUS.kInfeasible: "infeasible",
    _STATUS.kUnbounded: "unbounded",
    _STATUS.kUnboundedOrInfeasible: "unbounded",
    _STATUS.kTimeLimit: "stopped",
    _STATUS.kIterationLimit: "stopped",
    _STATUS.kSolutionLimit: "stopped",
    _STATUS.kObjectiveBound: "stopped",
    _STATUS.kObjectiveTarget: "stopped",
    _STATUS.kInterrupt: "stopped",
}
_FINE = dict.fromkeys(
    ("mip_feasibility_tolerance", "primal_feasibility_tolerance", "dual_feasibility_tolerance"), tolerances.FINE_SOLVER
)
_SMALL_ENTRIES = 5000
_SMALL: Options = {
    "mip_allow_restart": False,
    "mip_find_analytic_centre": False,
    "mip_heuristic_run_feasibility_jump": False,
}
"""On a MILP of so few entries these often take longer than the search. The analytic centre is an interior point solve
in another thread, which the root node waits for, and each restart repeats it."""
_LARGE_ENTRIES = 50_000
_LARGE: Options = {"presolve_rule_off": 1 << 16}
"""That is presolve's enumeration, which never looks at the clock. Over long rows of binaries it can take minutes."""
_WATCHED_ENTRIES = 20_000
"""Python hears Ctrl-C only inside a callback. An LP with fewer entries is over too soon for that to matter."""
_PROXIMAL_WEIGHT = 1e-5
"""As a share of the Hessian's typical diagonal entry: each proximal step gains about five digits."""
_PROXIMAL_STEPS = 12


def solve_on_highs(program: Program, profile: Profile, run: Run, settings: Settings) -> Reply:
    """One solve of an LP, a MILP or a convex QP."""
    options: Options = {"random_seed": run.seed, "mip_rel_gap": run.gap, "mip_abs_gap": 0.0}
    if program.has_integers and program.matrix.nnz <= _SMALL_ENTRIES:
        options |= _SMALL
    if program.has_integers and program.matrix.nnz > _LARGE_ENTRIES:
        options |= _LARGE
    if program.hessian is not None:
        # HiGHS would add 1e-7 to the Hessian, and can cycle on a degenerate QP until its time is up.
        size = sum(program.matrix.shape)
        options |= {"qp_regularization_value": 0.0, "qp_iteration_limit": 200 + 20 * size}
    options |= (_FINE if settings.fine else {}) | profile.options | ({} if settings.presolve else {"presolve": "off"})
    if program.hessian is not None and settings.fine:
        return _proximal_point(program, options, run, settings)
    return _solve(program, options, run, settings)


def new_highs(options: Mapping[str, float | str]) -> Highs:
    """A silent HiGHS with these options."""
    highs: Highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    for name, value in options.items():
        require(highs.setOptionValue(name, value), f"the option {name}")
    return highs


def require(status: highspy.HighsStatus, what: str) -> None:
    """HiGHS reports what it refuses by a status alone."""
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS refused {what}")


def run_highs(highs: Highs, run: Run, *, integer: bool, settings: Settings | None = None) -> Claim:
    """Solve what HiGHS holds until the run expires, and return the ending of a `Reply`."""
    watcher = settings.watcher if settings else None
    errors: list[BaseException] = []
    seen = [(math.inf, -math.inf)]

    def on_event(event: Any) -> None:
        try:
            if (
                watcher
                and integer
                and (state := (event.data_out.mip_primal_bound, event.data_out.mip_dual_bound)) != seen[0]
            ):
                seen[0] = state
                watcher(*state)
        except BaseException as error:  # HiGHS would swallow it
            errors.append(error)
        event.interrupt(run.interrupted or bool(errors))

    large = highs.getNumNz() > _WATCHED_ENTRIES
    hooks = [highs.cbMipInterrupt] if integer else [highs.cbSimplexInterrupt, highs.cbIpmInterrupt] if large else []
    # An LP's time limit counts all the time that this HiGHS object has run; a MIP's counts this call only.
    highs.setOptionValue("time_limit", max(run.remaining, 0.01) + (0.0 if integer else highs.getRunTime()))
    for hook in hooks:
        hook.subscribe(on_event)
    try:
        refused = highs.run() == highspy.HighsStatus.kError and highs.getModelStatus() == _STATUS.kNotset
        if refused and highs.getOptions().threads:  # this thread's pool of workers has another size
            highspy.Highs.resetGlobalScheduler(True)
            highs.run()
    finally:
        for hook in hooks:
            hook.unsubscribe(on_event)
    if errors:
        raise errors[0]
    if highs.getModelStatus() == _STATUS.kMemoryLimit:
        raise MemoryError
    return _ENDINGS.get(highs.getModelStatus(), "failed")


def _solve(program: Program, options: Options, run: Run, settings: Settings) -> Reply:
    highs = new_highs(options)
    if not _load(highs, program):
        return Reply("failed")
    if settings.start is not None and program.has_integers:
        highs.setSolution(len(settings.start), np.arange(len(settings.start), dtype=np.int32), settings.start)
    ending = run_highs(highs, run, integer=program.has_integers, settings=settings)
    if program.hessian is not None and highs.getModelStatus() == _STATUS.kIterationLimit:
        ending = "failed"
    solution = highs.getSolution()
    if not solution.value_valid or ending in ("infeasible", "unbounded"):
        return Reply(ending)
    point = np.array(solution.col_value)
    if program.has_integers:
        return Reply(ending, point, highs.getInfo().mip_dual_bound if ending != "failed" else -math.inf)
    return Reply(
        ending, point, duals=np.array(solution.row_dual) if solution.dual_valid else np.zeros_like(program.at_most)
    )


def _load(highs: Highs, program: Program) -> bool:
    """Pass the program, and say whether HiGHS holds all of it."""
    matrix, (rows, columns) = program.matrix, program.matrix.shape
    integer = (program.integer & program.free).astype(np.int32)
    status = highs.passModel(
        *(columns, rows, matrix.nnz, int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)),
        *(program.offset, program.cost, program.low, program.high, program.at_least, program.at_most),
        *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data, integer),
    )
    statuses = [status]
    if program.hessian is not None:
        lower = sparse.tril(program.hessian, format="csc")
        starts, indices = lower.indptr.astype(np.int32), lower.indices.astype(np.int32)
        triangular = int(highspy.HessianFormat.kTriangular)
        statuses.append(highs.passHessian(columns, lower.nnz, triangular, starts, indices, lower.data))
    held = highs.getNumRow(), highs.getNumCol(), highs.getNumNz()
    return highspy.HighsStatus.kError not in statuses and held == (rows, columns, matrix.nnz)


def _proximal_point(program: Program, options: Options, run: Run, settings: Settings) -> Reply:
    """Rockafellar's proximal point method: a few strictly convex QPs, on which the active set method is reliable."""
    assert program.hessian is not None
    diagonal = program.hessian.diagonal()
    weight = _PROXIMAL_WEIGHT * float(np.median(diagonal[diagonal > 0]))
    hessian = sparse.csr_array(program.hessian + weight * sparse.eye_array(len(diagonal)))
    centre = program.tidy(np.zeros(len(diagonal)) if settings.start is None else settings.start)
    last = Reply("failed")
    for _ in range(_PROXIMAL_STEPS):
        reply = _solve(replace(program, cost=program.cost - weight * centre, hessian=hessian), options, run, settings)
        if reply.ending != "solved" or reply.point is None:
            return reply if last.point is None else last
        if np.abs(reply.point - centre).max() <= 1e-12 * np.abs(centre).max():
            return reply
        last, centre = reply, reply.point
    return last
