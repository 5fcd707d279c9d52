"""Other solvers on a plain model, each on one thread, and the row that sets their answer beside ours.

A peer's time runs from the problem to its answer, so it includes tabulating and building, as ours does.
"""

import math
import os
from typing import NamedTuple

import highspy
import numpy as np
import pytest
from scipy import optimize, sparse

from tests.benchmarks.harness import AtLeast, AtMost, Measurement, duration, figure, outcome, timed

PEER_SECONDS = 15
PROOF = 1e-6
"""The gap that counts as optimal, which is also the default of `solve`."""
_AS_GOOD = 1e-4
_AGREEMENT = 1e-5
"""A peer's tolerances may take its plan or its bound past ours by this share."""


class Answer(NamedTuple):
    """What a peer found. A bound of None says that its method gives none."""

    value: float | None
    bound: float | None = None

    @property
    def gap(self):
        if self.value is None or self.bound is None:
            return math.inf
        return abs(self.value - self.bound) / abs(self.value)

    def __str__(self):
        if self.value is None:
            return "no plan"
        if self.gap > 10:
            return f"{figure(self.value)}, no bound"
        return f"{figure(self.value)}, " + ("optimal" if self.gap <= PROOF else f"gap {100 * self.gap:.3g}%")


class Program(NamedTuple):
    """Minimise ``sign * costs @ x``, with ``low <= rows @ x <= high`` and ``0 <= x <= most``."""

    costs: np.ndarray
    rows: sparse.sparray
    low: np.ndarray
    high: np.ndarray
    whole: np.ndarray
    most: np.ndarray
    sign: int

    @classmethod
    def of(cls, costs, *blocks, whole=True, most=1, maximise=False):
        """Each block is (rows, low, high). A single number stands for all rows, or for all variables."""
        rows = sparse.vstack([sparse.csr_array(block[0]) for block in blocks], format="csr", dtype=float)
        low, high = (
            np.concatenate([np.full(block[0].shape[0], block[side], dtype=float) for block in blocks])
            for side in (1, 2)
        )
        whole, most = np.full(len(costs), whole, dtype=bool), np.full(len(costs), most, dtype=float)
        return cls(np.asarray(costs, dtype=float), rows, low, high, whole, most, -1 if maximise else 1)

    def answer(self, value, bound):
        """From the least ``sign * costs @ x`` that a solver found, and its bound."""
        if value is None:
            return Answer(None, -self.sign * math.inf)
        return Answer(self.sign * value, self.sign * bound)

    def each_row(self):
        """The columns, the coefficients and the two sides."""
        columns, entries = (np.split(part, self.rows.indptr[1:-1]) for part in (self.rows.indices, self.rows.data))
        return zip(columns, entries, self.low.tolist(), self.high.tolist(), strict=True)


def sums(groups, columns=None, weights=1.0, width=None):
    """A row for each group, with these weights in the columns of its members; by default, column k is member k."""
    columns = np.arange(len(groups)) if columns is None else columns
    shape = np.max(groups) + 1, width or np.max(columns) + 1
    return sparse.csr_array((np.full(len(groups), weights, dtype=float), (groups, columns)), shape)


def choose_one(tables, limits):
    """The multiple-choice knapsack: a row of each table, whose columns are the cost and the use of each limit."""
    costs, *uses = np.vstack(tables).T
    owners = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    return Program.of(costs, (sums(owners), 1, 1), (np.array(uses), -np.inf, limits))


def _run_highs(program, **options):
    """The solver after its run, and its objective if it has a plan."""
    solver, rows = highspy.Highs(), program.rows
    for option, value in ({"output_flag": False, "time_limit": float(PEER_SECONDS)} | options).items():
        solver.setOptionValue(option, value)
    form = *rows.shape[::-1], rows.nnz, highspy.MatrixFormat.kRowwise, highspy.ObjSense.kMinimize, 0.0
    sides = np.zeros(rows.shape[1]), program.most, program.low, program.high
    matrix = rows.indptr, rows.indices, rows.data
    solver.passModel(*form, program.sign * program.costs, *sides, *matrix, program.whole.astype(np.int32))
    solver.run()
    has_plan = solver.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    return solver, solver.getInfo().objective_function_value if has_plan else None


def highs(program, gap, presolve="on"):
    solver, value = _run_highs(program, mip_rel_gap=gap, presolve=presolve)
    return program.answer(value, solver.getInfo().mip_dual_bound if program.whole.any() else value)


def relax_and_fix(program, gap):
    """For a large model of binaries with few shared rows: the LP is the bound, and a MILP settles its fractions."""
    solver, bound = _run_highs(program._replace(whole=np.zeros_like(program.whole)), presolve="off")
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return program.answer(None, None)
    taken = np.array(solver.getSolution().col_value) > 1 - PROOF
    used, spent = program.rows @ taken, program.sign * program.costs @ taken
    is_full = (program.low == 1) & (program.high == 1) & (used == 1)
    is_open = ~taken & (program.rows[is_full].maximum(0).sum(axis=0) == 0)
    rows = program.rows[:, is_open], program.low - used, program.high - used
    rest = Program.of(program.sign * program.costs[is_open], rows)
    left = max(PEER_SECONDS - solver.getRunTime(), 0.0)
    _, value = _run_highs(rest, objective_target=bound + gap * abs(bound) - spent, time_limit=left)
    return program.answer(None if value is None else spent + value, bound)


def scipy_milp(program, gap):
    found = optimize.milp(
        program.sign * program.costs,
        constraints=(program.rows, program.low, program.high),
        integrality=program.whole,
        bounds=(0, program.most),
        options={"mip_rel_gap": gap, "time_limit": PEER_SECONDS},
    )
    return program.answer(found.fun, found.mip_dual_bound)


def scip_model():
    model = pytest.importorskip("pyscipopt").Model()
    model.hideOutput()
    return model


def weighted(weights, variables):
    """A sum for SCIP."""
    import pyscipopt

    return pyscipopt.quicksum(
        weight * each for weight, each in zip(np.asarray(weights).tolist(), variables, strict=True)
    )


def run_scip(model, gap=PROOF, unit=1.0):
    """The answer to a model whose objective counts in this `unit`."""
    model.setParams({"limits/gap": gap, "limits/time": PEER_SECONDS})
    model.optimize()
    return Answer(unit * model.getObjVal() if model.getNSols() else None, unit * model.getDualbound())


def scip(program, gap):
    model = scip_model()
    columns = zip(program.whole, program.most.tolist(), (program.sign * program.costs).tolist(), strict=True)
    x = [model.addVar(vtype="I" if whole else "C", ub=most, obj=cost) for whole, most, cost in columns]
    for columns, entries, low, high in program.each_row():
        model.addCons(max(low, -1e20) <= (weighted(entries, [x[at] for at in columns]) <= min(high, 1e20)))
    return program.answer(*run_scip(model, gap))


def cp_sat(program, gap):
    """With all rows in its linear relaxation, which one worker does not do by default."""
    from ortools.sat.python import cp_model

    if not program.whole.all() or (program.rows.data % 1).any():
        pytest.skip("CP-SAT takes only whole numbers")
    model, solver = cp_model.CpModel(), cp_model.CpSolver()
    x = [model.new_int_var(0, int(most), "") for most in program.most]
    for columns, entries, low, high in program.each_row():
        total = cp_model.LinearExpr.weighted_sum([x[at] for at in columns], entries.astype(int).tolist())
        model.add_linear_constraint(total, math.ceil(max(low, -1e15)), math.floor(min(high, 1e15)))
    model.minimize(cp_model.LinearExpr.weighted_sum(x, (program.sign * program.costs).tolist()))
    solver.parameters.num_workers = 1
    solver.parameters.linearization_level = 2
    solver.parameters.relative_gap_limit = gap
    solver.parameters.max_time_in_seconds = PEER_SECONDS
    is_found = solver.solve(model) in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    return program.answer(solver.objective_value if is_found else None, solver.best_objective_bound)


RELAX_AND_FIX = "HiGHS, the LP and then its fractions"
SOLVERS = {
    "HiGHS": highs,
    "HiGHS without presolve": lambda program, gap: highs(program, gap, "off"),
    "SciPy's HiGHS": scipy_milp,
    "SCIP": scip,
    "CP-SAT": cp_sat,
    RELAX_AND_FIX: relax_and_fix,
}


def on(solver, build, problem, gap=PROOF, repeat=1):
    """The solver's name, its answer to ``build(problem)``, and the seconds for both. $OPTMAINT_SOLVER names another."""
    name = os.environ.get("OPTMAINT_SOLVER", solver)
    return name, *timed(lambda: SOLVERS[name](build(problem), gap), repeat=repeat)


def clarabel(costs, rows, sides, linear, cones):
    """Minimise ``costs @ x``. Of ``sides - rows @ x``, the first `linear` are not negative, and the rest fill cones."""
    import clarabel as peer

    settings = peer.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_rel = PROOF / 10
    kinds = [peer.NonnegativeConeT(linear), *map(peer.SecondOrderConeT, cones)]
    no_squares = sparse.csc_matrix((len(costs), len(costs)))
    found = peer.DefaultSolver(no_squares, costs, sparse.csc_matrix(rows), sides, kinds, settings).solve()
    assert found.status == peer.SolverStatus.Solved
    return Answer(found.obj_val, found.obj_val_dual)


def of_result(result):
    """One of our own other methods, as a peer."""
    return Answer(result.objective, result.bound)


def check_agreement(result, answer):
    """Neither side's bound may cut off the other's plan."""
    sign = 1 if result.run["sense"] == "minimise" else -1
    for bound, value in ((result.bound, answer.value), (answer.bound, result.objective)):
        if bound is not None and value is not None:
            assert sign * (bound - value) <= _AGREEMENT * abs(value), (result.objective, result.bound, answer)


def beside(case, result, seconds, name, answer, taken, gap=PROOF):
    """Our result and a peer's answer, when both were asked for this `gap`."""
    check_agreement(result, answer)
    ours, ratio = outcome(result, seconds), taken / seconds
    if answer.bound is None:
        # A search with no bound has done as much as it can once its plan is as good as ours, or nearly.
        sign = 1 if result.run["sense"] == "minimise" else -1
        is_as_good = answer.value and sign * (answer.value - result.objective) <= max(gap, _AS_GOOD) * abs(
            result.objective
        )
        ratio = ratio if is_as_good else None
    elif result.gap <= gap:
        ratio = ratio if answer.gap <= gap else AtLeast(ratio)
    elif result.gap > answer.gap:
        ratio = AtMost(ratio)
    else:  # both ran out of time
        steps = [(Answer(step["best"], step["bound"]).gap, step["seconds"]) for step in result.run["history"]]
        level = next((after for reached, after in steps if reached < answer.gap), seconds)
        ours, ratio = f"{ours}; as close as the peer after {duration(level)}", taken / level
        ratio = AtLeast(ratio) if answer.value is None else ratio
    return Measurement(case, ours, f"{name}: {answer}, {duration(taken)}", ratio)


def beside_each(case, ours, theirs):
    """Several instances in one row, from our (result, seconds) and a peer's (name, answer, seconds) for each."""
    for (result, _), (_, answer, _) in zip(ours, theirs, strict=True):
        check_agreement(result, answer)
    proven = sum(result.status == "optimal" for result, _ in ours)
    their_proven = sum(answer.gap <= PROOF for _, answer, _ in theirs)
    seconds, taken = (sum(run[-1] for run in runs) for runs in (ours, theirs))
    kinds = {(True, True): float, (True, False): AtLeast, (False, True): AtMost}
    kind = kinds.get((proven == len(ours), their_proven == len(ours)))
    return Measurement(
        case,
        f"{proven} optimal, {duration(seconds)} in all",
        f"{theirs[0][0]}: {their_proven} optimal, {duration(taken)}",
        kind and kind(taken / seconds),
    )
