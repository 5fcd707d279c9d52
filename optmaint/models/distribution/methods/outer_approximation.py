"""Outer approximation (Kelley 1960; Duran and Grossmann 1986) of the newsvendor costs.

Each cost is replaced by lines that lie below it, so for every plan

    cost >= the cost with those lines >= the bound of that linear program.

The program's solution is a plan, at its true cost. Lines are added around its levels until the two meet. The integers
are relaxed at first: that finds most of the lines cheaply, and with no fixed costs a flow is mostly whole by itself.
With fixed costs, `flow_covers` then tighten the LP and `lane_search` finds a plan. Then the lanes' integers come back,
and last those of whole units, if a gap is left.
"""

import contextlib
import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from optmaint.core.errors import SolverError, listing
from optmaint.core.pyomo_types import Model
from optmaint.core.run import Outcome, Run
from optmaint.core.tolerances import PROVEN_GAP, SOLVER
from optmaint.models.distribution.arrays import Moves, Network
from optmaint.models.distribution.evaluation import moving_costs, newsvendor_cost, plan_checks, settled_levels
from optmaint.models.distribution.formulation import beyond_big_m, tidy
from optmaint.models.distribution.methods.flow_covers import FlowCovers
from optmaint.models.distribution.methods.flow_program import Columns, flow_program
from optmaint.models.distribution.methods.lane_search import LaneSearch
from optmaint.models.distribution.methods.tangents import Steps, Tangents
from optmaint.models.distribution.methods.unit_values import unit_value_rows
from optmaint.solvers.algebraic.certificates import row_misses
from optmaint.solvers.algebraic.examination import HIGHS, Answer
from optmaint.solvers.algebraic.gate import solve_program
from optmaint.solvers.algebraic.program import Ending, Program
from optmaint.solvers.algebraic.view import ModelView
from optmaint.solvers.algorithms.incumbent import Incumbent

_MOST_ROUNDS = 30
"""A round cuts the error a hundredfold, so more are only spent on rounding."""
_MILP_SHARE = 0.9
"""Of the remaining time. The rest is for setting the levels once the lanes are chosen."""
_COVER_SHARE = 0.25
_LEAST_COVER_GAIN = 3e-3
"""Flow covers get that share of the time at most, and end with a round that closes less than this share of the gap."""
_SEARCH_SHARE = 0.4
_BEYOND_SHARE = 0.2
_CANCELLATION = 1e-14
_FEW_NODES = 100
_FINE_ERROR = 1e-12
"""A cost is flat at its minimum, so a gap of 1e-6 gets only three digits of a level. With few nodes, go on to this."""


class _OuterApproximation:
    """The search on the model as a linear program, which may have a user's rows and variables."""

    def __init__(self, network: Network, program: Program, columns: Columns, run: Run) -> None:
        self._network = network
        self._run = run
        self._program = program
        self._move_columns = columns.ordered, columns.shipped, columns.disposed
        self._level_columns = columns.level
        self._used_columns = columns.used
        self._own_columns = np.concatenate([*self._move_columns, self._level_columns, self._used_columns])
        self._tangents = [Tangents(newsvendor, network.whole_units) for newsvendor in network.newsvendors]
        self._covers = FlowCovers(network, columns)
        self._relaxed = replace(self._program, integer=np.zeros(len(program.cost), dtype=bool))
        self._is_fine = len(network.nodes) <= _FEW_NODES and not network.whole_units and run.gap <= PROVEN_GAP
        self.best: Incumbent[np.ndarray] = Incumbent(run)
        self.ending: Ending | None = None
        self.unit_values: np.ndarray | None = None  # the balances' dual values, if the last bound was an LP's

    def moves(self, point: np.ndarray) -> Moves:
        """The plan at a point of the model."""
        return tidy(self._network, Moves(*(point[columns] for columns in self._move_columns)))

    def offer_moves(self, moves: Moves) -> None:
        """Try a plan, in a model with no variables of a user's."""
        point = np.zeros(len(self._program.cost))
        for columns, units in zip(self._move_columns, moves, strict=True):
            point[columns] = units
        self._offer(point)

    def solve(self) -> None:
        """Go on until the plan is proven, the time is up, or no line is left to add."""
        self._rounds(self._relaxed, self._run, proves=True)
        if self._used_columns.size and (point := self._add_covers(self._run.part(_COVER_SHARE))) is not None:
            self._search_lanes(point[self._used_columns], self._run.part(_SEARCH_SHARE))
        if self._used_columns.size and self._network.whole_units:
            # Among thousands of whole flows, HiGHS spends seconds at a time without a look at the clock.
            integer = self._program.integer.copy()
            integer[np.concatenate([*self._move_columns, self._level_columns])] = False
            self._integer_rounds(replace(self._program, integer=integer))
        if self._program.has_integers:
            self._integer_rounds(self._program)

    def relaxed_bound(self) -> float:
        """The bound of one LP."""
        answer = self._solve(self._relaxed, self._run, proves=True)
        return math.inf if answer.ending == "infeasible" else answer.bound

    def _integer_rounds(self, program: Program) -> None:
        """Solve a MILP and add lines, until it has no more to tell. Each choice of integers gets its best levels."""
        sets_levels = self._network.whole_units and program is self._program
        for _ in range(_MOST_ROUNDS):
            if self.best.closed or self.ending or self._run.expired:
                return
            self.unit_values = None
            part = self._run.part(1 if sets_levels else _MILP_SHARE, gap=self._run.gap / 2)
            answer = self._solve(program, part, proves=True)
            if answer.point is None:
                return
            is_refined = self._refine(answer.point)
            if not sets_levels and (self._is_fine or not self.best.closed):
                self._rounds(self._with_fixed(program.integer, answer.point), self._run, proves=False)
            if not is_refined and answer.ending == "solved":
                return

    def _with_fixed(self, is_fixed: np.ndarray, point: np.ndarray) -> Program:
        program = self._program
        low, high = (np.where(is_fixed, point, limit) for limit in (program.low, program.high))
        return replace(program, low=low, high=high, integer=program.integer & ~is_fixed)

    def _rounds(self, program: Program, run: Run, *, proves: bool) -> None:
        """Solve a program and add lines, until they are good enough at its solution."""
        for _ in range(_MOST_ROUNDS):
            if run.expired:
                return
            answer = self._solve(program, run, proves=proves)
            is_done = self.best.closed and not self._is_fine
            if answer.point is None or is_done or not self._refine(answer.point):
                return

    def _add_covers(self, run: Run) -> np.ndarray | None:
        """Solve the LP and add flow covers, while they raise its bound. Return its last point."""
        bound, point = -math.inf, None
        for _ in range(_MOST_ROUNDS):
            if run.expired or self.best.closed or self.ending:
                break
            steps = self._steps()
            answer = solve_program(self._with_covers(self._relaxed, steps), run, self._run.profile or HIGHS)
            self.best.tighten(answer.bound)
            if answer.point is None or answer.ending != "solved":
                break
            point = answer.point[: len(self._program.cost)]
            self._offer(point)
            gap = min(self.best.value - answer.bound, abs(answer.bound))
            if answer.bound - bound < _LEAST_COVER_GAIN * gap or not self._covers.separate(steps, answer.point):
                break
            bound = answer.bound
        return point

    def _search_lanes(self, shares: np.ndarray, run: Run) -> None:
        if self.best.closed:
            return
        program = self._with_steps(self._relaxed, self._steps())
        with contextlib.suppress(SolverError):  # this LP is not scaled, and HiGHS refuses vast entries
            for point in LaneSearch(self._network, program, self._used_columns, shares, run).better_points():
                self._offer(point[: len(self._program.cost)])
                if self.best.closed:
                    return

    def _refine(self, point: np.ndarray) -> bool:
        """Add lines wherever a node has more than its share of the error that the gap allows."""
        levels = point[self._level_columns].tolist()
        errors = np.array([tangents.error(level) for tangents, level in zip(self._tangents, levels, strict=True)])
        cost = self._program.value(point) + newsvendor_cost(self._network, point[self._level_columns])
        allowed = (_FINE_ERROR if self._is_fine else self._run.gap / 4) * abs(cost)
        if errors.clip(0).sum() <= allowed:
            return False
        coarse = np.flatnonzero(errors > allowed / len(errors))
        return sum(self._tangents[node].refine(levels[node]) for node in coarse) > 0

    def _solve(self, program: Program, run: Run, *, proves: bool) -> Answer:
        """Solve a program with the present lines, and take in its plan. If it `proves`, it is a relaxation."""
        steps = self._steps()
        start = None
        if proves and program.has_integers and (plan := self.best.plan) is not None:
            start = np.concatenate([plan, *map(Steps.filled_to, steps, plan[self._level_columns])])
        answer = solve_program(self._with_covers(program, steps), run, self._run.profile or HIGHS, start=start)
        if proves:
            self.best.tighten(answer.bound)
            is_exact = np.array_equal(program.integer, self._program.integer)
            if answer.ending == "infeasible" or (answer.ending == "unbounded" and is_exact):
                self.ending = answer.ending
        if answer.point is None or answer.ending == "unbounded":
            return replace(answer, point=None)
        point = answer.point[: len(program.cost)]
        self._offer(point)
        if proves and answer.duals is not None:
            self.unit_values = -answer.duals[: len(self._level_columns)]  # the balances are the model's first rows
        return replace(answer, point=point)

    def _steps(self) -> list[Steps]:
        return [tangents.steps(self._covers.corners(node)) for node, tangents in enumerate(self._tangents)]

    def _with_covers(self, program: Program, steps: list[Steps]) -> Program:
        """The program with the steps, and with the flow covers over them."""
        full = self._with_steps(program, steps)
        covers, limits = self._covers.rows(steps, len(full.cost))
        at_least, at_most = np.append(full.at_least, np.full(len(limits), -math.inf)), np.append(full.at_most, limits)
        return replace(
            full, matrix=sparse.csr_array(sparse.vstack([full.matrix, covers])), at_least=at_least, at_most=at_most
        )

    def _with_steps(self, program: Program, steps: list[Steps]) -> Program:
        """The program with a column for each step, and a row that sums each node's steps to its level."""
        nodes, columns = len(steps), len(program.cost)
        owner = np.repeat(np.arange(nodes), [len(each.costs) for each in steps])
        levels = sparse.csr_array((np.ones(nodes), (np.arange(nodes), self._level_columns)), (nodes, columns))
        sums = sparse.csr_array((-np.ones(len(owner)), (owner, np.arange(len(owner)))), (nodes, len(owner)))
        anchors = [each.anchor for each in steps]
        return Program(
            cost=np.concatenate([program.cost, *(each.costs for each in steps)]),
            matrix=sparse.csr_array(sparse.bmat([[program.matrix, None], [levels, sums]])),
            at_least=np.append(program.at_least, anchors),
            at_most=np.append(program.at_most, anchors),
            low=np.concatenate([program.low, *(each.low for each in steps)]),
            high=np.concatenate([program.high, *(each.high for each in steps)]),
            integer=np.append(program.integer, np.zeros(len(owner), dtype=bool)),
            offset=program.offset + math.fsum(each.value for each in steps),
        )

    def _offer(self, point: np.ndarray) -> None:
        """Round a point to a plan that pays for the lanes it uses, and keep it if it passes every check and row."""
        network, program = self._network, self._program
        moves = self.moves(point)
        if not all(row["ok"] for row in plan_checks(network, moves)):
            return
        levels = settled_levels(network, moves)
        rounded = point.copy()
        for columns, units in zip(self._move_columns, moves, strict=True):
            rounded[columns] = units
        rounded[self._level_columns] = levels
        is_used = network.loads(moves)[network.fixed_cost > 0] > 0
        # A user's row may need a lane to be open although it carries nothing.
        for used in (is_used, is_used | (point[self._used_columns] > 1 - SOLVER)):
            rounded[self._used_columns] = used
            candidate = program.tidy(rounded)
            # Tidying must not change the plan, as it would where that breaks a user's bound on a variable.
            is_same = (np.abs(candidate - rounded)[self._own_columns] <= self._rounding(moves)).all()
            if is_same and (row_misses(program, candidate, np.abs(candidate)) <= 1).all():
                cost = sum(moving_costs(network, moves).values()) + newsvendor_cost(network, levels)
                self.best.offer(candidate, cost)
                return

    def _rounding(self, moves: Moves) -> np.ndarray:
        """What rounding may do to each of the model's own columns."""
        at_node = self._network.rounding(moves)
        return np.concatenate(
            [at_node, at_node[self._network.tail], at_node, at_node, np.zeros(len(self._used_columns))]
        )

    def outcome(self) -> Outcome:
        """The answer so far."""
        if self.best.plan is None:
            return Outcome(proof="infeasible") if self.ending == "infeasible" else Outcome(bound=self.best.bound)
        bound = self.best.bound
        # At a cost of 0 no relative gap closes, so the rounding of the terms is forgiven.
        terms = np.abs(self._program.cost_terms(self.best.plan)).sum()
        if self.best.value == 0:
            terms += sum(each.shortage_cost * abs(each.mean) for each in self._network.newsvendors)
        if abs(self.best.value - bound) <= _CANCELLATION * terms:
            bound = self.best.value
        return Outcome(self._network.plan(self.moves(self.best.plan)), bound)


def solve_by_outer_approximation(network: Network, starts: list[Moves], run: Run) -> Outcome:
    """The best plan, or why there is none. The `starts` are tried first, so that any time limit gives a plan."""
    program, columns = flow_program(network)
    search = _OuterApproximation(network, program, columns, run)
    for moves in starts:
        search.offer_moves(moves)
    if (seller := endless_profit(network)) is not None:
        if search.best.plan is None and (ending := _feasibility(program, run)) != "solved":
            return _overfull(network) if ending == "infeasible" else Outcome()
        message = f"Ordering to sell for salvage ({network.name(seller)}) pays without limit; give a supply."
        return Outcome(proof="unbounded", message=message)
    search.solve()
    outcome = search.outcome()
    if outcome.proof == "infeasible":
        return _overfull(network)
    if search.unit_values is not None and search.best.closed and not network.fixed_cost.any():
        assert search.best.plan is not None
        outcome.details["unit_values"] = unit_value_rows(network, search.moves(search.best.plan), search.unit_values)
    return outcome


def solve_extended(network: Network, model: Model, run: Run) -> Outcome | None:
    """Solve the model with a user's additions, and leave the plan loaded. None if they are not linear."""
    view = ModelView(model, [])
    if view.nonlinear or view.sets:
        return None
    beyond = _bound_beyond_big_m(network, model, run.part(_BEYOND_SHARE)) if len(model.big_m) else math.inf
    search = _search_in(network, model, view, run if math.isinf(beyond) else run.part())
    search.solve()
    if search.best.plan is not None:
        view.load(search.best.plan)
    if search.ending == "unbounded":
        return Outcome(proof="unbounded", message="Ordering to sell for salvage pays without limit.")
    outcome = search.outcome()
    if outcome.proof == "infeasible" and beyond == math.inf:
        return replace(outcome, message="No plan meets the capacities and the added constraints.")
    if outcome.bound is not None and outcome.bound <= beyond:
        return outcome
    return Outcome(
        outcome.plan, beyond, message="The bound allows for shipments far beyond any need, which the model lacks."
    )


def _search_in(network: Network, model: Model, view: ModelView, run: Run) -> _OuterApproximation:
    variables = (model.component(name).values() for name in Columns._fields)
    columns = Columns(*(np.array([view.column(each) for each in group], dtype=int) for group in variables))
    return _OuterApproximation(network, view.program, columns, run)


def _bound_beyond_big_m(network: Network, model: Model, run: Run) -> float:
    """A bound on the plans that break a big M: the LP without those rows, and with a flow that large somewhere."""
    model.big_m.deactivate()
    model._beyond = pyo.Constraint(expr=beyond_big_m(model) >= 1)
    try:
        return _search_in(network, model, ModelView(model, []), run).relaxed_bound()
    finally:
        model.del_component(model._beyond)
        model.big_m.activate()


def endless_profit(network: Network) -> int | None:
    """A node at which ordered units can be sold at a profit with nothing to limit them, if there is one."""
    landed = np.where(network.can_order & np.isinf(network.supply[network.part]), network.unit_cost, np.inf)
    is_open = np.isinf(network.lane_capacity[network.lane])
    tail, head, cost = network.tail[is_open], network.head[is_open], network.lane_cost[network.lane[is_open]]
    for _ in network.sites:  # Bellman and Ford's shortest paths
        before = landed.copy()
        np.minimum.at(landed, head, before[tail] + cost)
        if (landed == before).all():
            break
    pays = network.can_dispose & (landed * (1 + 1e-12) < -network.disposal_cost)
    return int(pays.argmax()) if pays.any() else None


def _feasibility(program: Program, run: Run) -> Ending:
    return solve_program(replace(program, cost=np.zeros(len(program.cost))), run, run.profile or HIGHS).ending


def _overfull(network: Network) -> Outcome:
    """Doing nothing fails only where a stock is over its capacity."""
    names = listing(map(network.name, np.flatnonzero(network.stock > network.capacity).tolist()))
    message = f"The stock is over the capacity ({names}), and not enough of it can be shipped or disposed of."
    return Outcome(proof="infeasible", message=message)
