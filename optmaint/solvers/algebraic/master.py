"""The program that the solver sees: the user's model, read once, and the cuts on a scratch model beside it."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.modeling import unique_component_name
from scipy import sparse

from optmaint.core.errors import SolverError
from optmaint.core.pyomo_types import Expression, Model, Variable
from optmaint.core.run import Profile, Run
from optmaint.solvers.algebraic import examination
from optmaint.solvers.algebraic.certificates import is_convex, reduced_costs
from optmaint.solvers.algebraic.from_pyomo import Row, build_program, read_objective, read_row
from optmaint.solvers.algebraic.gate import solve_program
from optmaint.solvers.algebraic.program import OBJECTIVE, Ending, Program
from optmaint.solvers.algebraic.view import ModelView

# A small master is solved again and again, and HiGHS's heuristics, restarts and cuts then cost more than they save.
_MOST_LEAN_VARIABLES = 400
_LEAN: dict[str, bool | int] = {
    "mip_allow_cut_separation_at_nodes": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pool_soft_limit": 1,
    "mip_pscost_minreliable": 0,
}


@dataclass
class Answer:
    """One solve of the master. `bound` is a cost: lower is better for both senses. `point` may still fail a row."""

    ending: Ending
    point: np.ndarray | None = None
    bound: float = -math.inf


class Master:
    """Solves the user's model together with the cuts so far. The user's model is never changed.

    Attributes:
        block: Where cuts and helper variables go.
        costs: Each variable's linear cost.
        dropped: The indices of the user's rows, and then sets, that are left out for now.
    """

    def __init__(self, view: ModelView, profile: Profile) -> None:
        self.view = view
        if profile.solver == "highs":
            _require_highs_can_solve(view)
            if len(view.in_callbacks) and len(view.variables) <= _MOST_LEAN_VARIABLES:
                profile = profile.with_defaults(_LEAN)
        self.profile = profile
        self.costs = view.program.cost
        self.dropped: set[int] = set()
        self.block = pyo.ConcreteModel()
        self.block.zero = pyo.Var(bounds=(0, 0))  # lets a row that has no other variable be stated
        self._low, self._high = view.low, view.high
        self._aim: Expression = None
        self._trials = 0
        self._columns: dict[int, int] = {}  # of each variable, by its id, in the last program
        self._fine = False
        self._rows: dict[int, tuple[Expression, Row]] = {}  # each scratch row that has been read, by its expression
        self._cost_variables: list[Variable] = []
        self._cost_offset = 0.0
        self._values = ComponentMap()  # of the cost variables, in the last solution that counted them
        self._last: examination.Answer | None = None

    def solve(self, run: Run, *, start: np.ndarray | None = None, watched: bool = False) -> Answer:
        """Solve as things stand. With `watched`, the solver's own progress is the run's.

        `start` is a point of the user's model. The scratch model's variables start from their values, or else from 0.
        """
        view, program = self.view, self._program()

        def watch(best: float, bound: float) -> None:
            run.report(view.sign * best, view.sign * bound)

        if start is not None:
            helpers = [variable.value or 0.0 for variable in self.block.component_data_objects(pyo.Var)]
            start = program.tidy(np.append(start, helpers)[: len(program.cost)])
        watcher = watch if watched else None
        self._last = found = solve_program(program, run, self.profile, start=start, watcher=watcher, fine=self._fine)
        lost = found.lost_rows[found.lost_rows < len(view.constraints)]
        if found.point is None and found.ending in ("solved", "stopped") and len(lost) and not run.expired:
            reason = "its coefficients differ more in size than a solver can hold, in any units"
            raise SolverError(f"{view.constraints[lost[0]].name}: {reason}")
        point = found.near_miss if found.point is None else found.point
        if point is not None and self._cost_variables and not self._trials:
            self._values = ComponentMap((it, point[self._columns[id(it)]]) for it in self._cost_variables)
        return Answer(found.ending, None if point is None else view.tidy(point[: len(view.low)]), found.bound)

    def solve_uncut(self, low: np.ndarray, high: np.ndarray, run: Run, costs: np.ndarray | None = None) -> Answer:
        """Solve the user's model alone in a box of all its variables, and optionally for other linear costs."""
        program = replace(self.view.program, low=low, high=high)
        found = solve_program(program if costs is None else replace(program, cost=costs), run, self.profile)
        return Answer(found.ending, found.point, found.bound)

    def add_cost_variable(self, low: float | None = None, offset: float = 0.0) -> Variable:
        """A new variable that is added to the objective, together with a constant."""
        variable = pyo.Var(bounds=(low, None))
        self.block.add_component(unique_component_name(self.block, "cost"), variable)
        self._cost_variables.append(variable)
        self._cost_offset += offset
        return variable

    def value_of(self, cost_variable: Variable) -> float:
        """Its value in the last solution outside a `trial`."""
        return float(self._values.get(cost_variable, cost_variable.lb or 0.0))

    def tighten(self) -> bool:
        """Ask the solver for finer tolerances from now on, and say whether that is a change."""
        was_fine, self._fine = self._fine, True
        return not was_fine

    def duals(self) -> tuple[ComponentMap, ComponentMap]:
        """From the last solve of a continuous model: each row's dual value, and each variable's reduced cost."""
        view, last = self.view, self._last
        if last is None or last.duals is None or last.point is None or last.ending != "solved":
            return ComponentMap(), ComponentMap()
        duals = last.duals[: len(view.constraints)]
        reduced = reduced_costs(view.program, last.point[: len(view.low)], duals)
        return (
            ComponentMap(zip(view.constraints, (view.sign * duals + 0.0).tolist(), strict=True)),
            ComponentMap(zip(view.variables, (view.sign * reduced + 0.0).tolist(), strict=True)),
        )

    @contextlib.contextmanager
    def trial(self, objective: Expression = None) -> Iterator[Model]:
        """A block for constraints that hold for a while only, and optionally another objective for that while."""
        block = pyo.Block(concrete=True)
        self.block.add_component(unique_component_name(self.block, "trial"), block)
        block.rows = pyo.ConstraintList()
        before = self._aim
        self._trials += 1
        if objective is not None:
            self.aim(objective)
        try:
            yield block
        finally:
            self.block.del_component(block)
            self._aim = before
            self._trials -= 1

    def aim(self, objective: Expression) -> None:
        """Minimise something else until the current `trial` ends."""
        self._aim = objective

    @contextlib.contextmanager
    def within(self, columns: np.ndarray, low: np.ndarray, high: np.ndarray) -> Iterator[None]:
        """Hold some variables in a box for a while."""
        before = self._low, self._high
        self._low, self._high = self._low.copy(), self._high.copy()
        whole = self.view.integer[columns]
        self._low[columns] = np.maximum(self._low[columns], np.where(whole, np.ceil(low), low))
        self._high[columns] = np.minimum(self._high[columns], np.where(whole, np.floor(high), high))
        try:
            yield
        finally:
            self._low, self._high = before

    def solve_within(self, columns: np.ndarray, low: np.ndarray, high: np.ndarray, run: Run) -> Answer:
        """Solve with some variables held in a box."""
        with self.within(columns, low, high):
            return self.solve(run)

    def _program(self) -> Program:
        """The user's columns and rows, and after them the scratch model's."""
        view, own = self.view, self.view.program
        kept = ~np.isin(np.arange(len(own.at_least)), list(self.dropped))
        own = replace(
            own,
            at_least=np.where(kept, own.at_least, -math.inf),
            at_most=np.where(kept, own.at_most, math.inf),
            low=self._low,
            high=self._high,
            sets=tuple(item for at, item in enumerate(own.sets, len(kept)) if at not in self.dropped),
        )
        stated = [row.expr for row in self.block.component_data_objects(pyo.Constraint, active=True)]
        if not stated and self._aim is None and not self._cost_variables:
            return own

        helpers = list(self.block.component_data_objects(pyo.Var))
        columns = self._columns = {id(variable): at for at, variable in enumerate([*view.variables, *helpers])}
        bounds = np.array([variable.bounds for variable in helpers], dtype=float)
        low = np.append(self._low, np.nan_to_num(bounds[:, 0], nan=-math.inf))
        high = np.append(self._high, np.nan_to_num(bounds[:, 1], nan=math.inf))
        integer = np.append(view.integer, [variable.is_integer() for variable in helpers])
        self._rows = {
            id(row.expr): self._rows.get(id(row.expr)) or (row.expr, read_row(row))
            for row in self.block.component_data_objects(pyo.Constraint, active=True)
        }
        cuts = build_program([row for _, row in self._rows.values()], lambda it: columns[id(it)], low, high, integer)
        widened = sparse.csr_array((own.matrix.data, own.matrix.indices, own.matrix.indptr), (len(kept), len(low)))
        together = replace(
            cuts,
            matrix=sparse.vstack([widened, cuts.matrix], format="csr"),
            at_least=np.append(own.at_least, cuts.at_least),
            at_most=np.append(own.at_most, cuts.at_most),
            nonlinear={row: term for row, term in own.nonlinear.items() if row != OBJECTIVE},
            sets=own.sets,
        )
        if self._aim is None:
            program = view.cost.of(together)
            program.cost[[columns[id(variable)] for variable in self._cost_variables]] = 1.0
            return replace(program, offset=program.offset + self._cost_offset)
        return read_objective(self._aim, "aim", lambda it: columns[id(it)], len(low)).of(together)


def _require_highs_can_solve(view: ModelView) -> None:
    program = view.program
    for row in program.nonlinear.keys() - {OBJECTIVE}:
        advice = "choose the solver scip, or state it as a callback constraint"
        raise SolverError(
            f"{view.constraints[row].name} is not linear, and HiGHS takes linear constraints only; {advice}"
        )
    if view.sets:
        advice = "choose the solver scip, or for a Piecewise give pw_repn='INC'"
        raise SolverError(f"{view.sets[0].name} is a special ordered set, which HiGHS cannot take; {advice}")
    if program.nonlinear:
        what = "a nonlinear objective"
    elif program.hessian is None:
        return
    elif program.has_integers:
        what = "a quadratic objective with integer variables"
    elif not is_convex(program.hessian):  # HiGHS does not notice every such case
        what = "a quadratic objective that is not convex (or, to maximise, not concave)"
    else:
        return
    raise SolverError(f"{view.objective.name}: HiGHS cannot take {what}; choose the solver scip")
