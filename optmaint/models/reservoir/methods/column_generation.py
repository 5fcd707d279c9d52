"""A release rule under a user's constraints, by Dantzig-Wolfe decomposition (Operations Research 8, 1960).

The model's linear programme is too large to solve whole. Its columns here are whole rules, and the master LP mixes them
to meet the user's rows, A x <= b. Pricing is value iteration on the moves' reduced costs. For any multipliers y >= 0,

    reward(x) <= y b + max over all rules of (reward - y A) <= y b + max (Tv - v)

for every rule x that meets the rows. A mix of rules is no rule. But a state may share its end between two neighbouring
levels, so the model with only those two moves for each state, around the mix's mean, is small and has rules alone.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from optmaint.core import tolerances
from optmaint.core.forms import Extended
from optmaint.core.run import Outcome, Run
from optmaint.models.reservoir.arrays import Site
from optmaint.models.reservoir.data import Objective
from optmaint.models.reservoir.methods.value_iteration import DAMPING
from optmaint.models.reservoir.record import InflowChain
from optmaint.models.reservoir.rule import rule_plan
from optmaint.models.reservoir.rule_evaluation import evaluate_rule
from optmaint.models.reservoir.rule_formulation import MoveTable, decision_variables
from optmaint.solvers.algebraic.certificates import row_misses
from optmaint.solvers.algebraic.view import ModelView
from optmaint.solvers.algorithms.incumbent import Incumbent
from optmaint.solvers.algorithms.master_lp import MasterLP, MasterSolution
from optmaint.solvers.pyomo_models import solve_model

_PRICING_SHARE = 0.5
"""Of the time. The rest is for turning the mix into a rule."""
_MOST_YEARS = 300
"""In one pricing. Where not every level can be reached from every other, the gains never become equal."""
_EQUAL_GAINS = 1e-9
"""Pricing ends when all states gain the same, to this share of the largest reward."""


class _Rule(NamedTuple):
    """A rule, and the long-run probability of each of the model's moves under it; shape (1, moves)."""

    releases: np.ndarray
    probabilities: sparse.csr_array


class _SideRows:
    """The objective and the user's linear rows, over the moves and over the user's own variables.

    Nonlinear rows, callbacks and whole numbers are left out, which keeps the bound valid.
    """

    def __init__(self, view: ModelView, table: MoveTable) -> None:
        model, program = view.model, view.program
        built_in = (model.arrival, model.continuity, model.certainty)
        rows = [
            index
            for index, row in enumerate(view.constraints)
            if index not in program.nonlinear and not any(row.parent_component() is own for own in built_in)
        ]
        moves = np.array([view.column(variable) for variable in model.move.values()])
        endings = np.array([view.column(variable) for variable in model.ending.values()])
        others = np.setdiff1d(np.arange(len(view.variables)), np.append(moves, endings))

        # Row 0 is the reward. The last row holds the variables that the user has fixed at 0.
        is_barred = np.zeros(len(view.variables))
        is_barred[moves] = program.high[moves] == 0
        matrix = sparse.vstack([-program.cost[None], program.matrix[rows], is_barred[None]], format="csc")
        self.on_moves = sparse.csr_array(matrix[:, moves] + matrix[:, endings[table.ending]])
        self.on_others = matrix[:, others].toarray()
        self.at_least = np.append(program.at_least[rows], -math.inf)
        self.at_most = np.append(program.at_most[rows], 0.0)
        self.low, self.high = program.low[others], program.high[others]
        sizes = abs(self.on_moves).max(axis=1).toarray().ravel()
        self.sizes = np.where(sizes > 0, sizes, 1.0)


def solve_extended_rule(site: Site, chain: InflowChain, objective: Objective, extended: Extended, run: Run) -> Outcome:
    """The best rule found that meets the additions, left loaded in the model, and a bound for all such rules."""
    table = MoveTable(site, chain)
    view = ModelView(extended.model, extended.own)
    best: Incumbent[np.ndarray] = Incumbent(run, "maximise")
    generation = _Generation(table, _SideRows(view, table))
    generation.run(best, run.part(_PRICING_SHARE))
    if generation.is_refuted:
        return Outcome(proof="infeasible", message="No release rule meets the added constraints in the long run.")

    loaded = view.current()

    def offer(releases: np.ndarray) -> None:
        nonlocal loaded
        found = evaluate_rule(site, chain, releases, objective)
        if best.is_beaten_by(found.value) and all(row["ok"] for row in found.checks):
            point = _admitted_point(view, table, releases)
            if point is not None:
                best.offer(releases, found.value)
                loaded = point

    for rule, _ in generation.mix:
        offer(rule.releases)
    mixed = np.sum([weight * rule.probabilities.toarray()[0] for rule, weight in generation.mix], axis=0)
    for upwards in (True, False):
        if not generation.mix or best.closed or run.expired:
            break
        if _solve_within(extended, table.window(table.mean_ends(mixed), upwards=upwards), run):
            offer(table.read_rule(extended.model))
    view.load(loaded)
    return Outcome(None if best.plan is None else rule_plan(site.stages, site.mesh, best.plan), best.bound)


def _admitted_point(view: ModelView, table: MoveTable, releases: np.ndarray) -> np.ndarray | None:
    """The model's point for a rule, if it meets every constraint. The user's own variables keep their values."""
    values = table.values(releases)
    if values is None:
        return None
    point = view.tidy(view.current())
    point[[view.column(variable) for variable in decision_variables(view.model)]] = values
    if np.abs(view.tidy(point) - point).max() > tolerances.ROUNDING:
        return None
    point = view.tidy(point)
    meets_rows = (row_misses(view.program, point, view.sizes) <= 1).all()
    meets_callbacks = all(callback.violation(view.arguments(callback, point)) <= 0 for callback in view.callbacks)
    return point if meets_rows and meets_callbacks else None


def _solve_within(extended: Extended, is_allowed: np.ndarray, run: Run) -> bool:
    """Solve the model with only some of its moves."""
    moves = zip(extended.model.move.values(), is_allowed.tolist(), strict=True)
    barred = [variable for variable, allowed in moves if not allowed and not variable.fixed]
    for variable in barred:
        variable.fix(0.0, skip_validation=True)
    try:
        return solve_model(extended.model, extended.own, run.part(), explain=False).found
    finally:
        for variable in barred:
            variable.unfix()


class _Generation:
    """Column generation in two phases: first for a mix that meets the rows, and then for the best one.

    Attributes:
        mix: The rules of the master's last solution, with their weights; empty until one meets the rows.
        is_refuted: Whether no mix can.
    """

    def __init__(self, table: MoveTable, side: _SideRows) -> None:
        self.mix: list[tuple[_Rule, float]] = []
        self.is_refuted = False
        self._table = table
        self._side = side
        self._rules: list[_Rule] = []
        self._values = np.zeros((table.chain.classes, len(table.site.mesh)))

    def run(self, best: Incumbent[np.ndarray], run: Run) -> None:
        side = self._side
        count = len(side.at_least)
        self._add_best_rule(np.zeros(count), 1.0, best, run)
        for reward_weight in (0.0, 1.0):
            while True:
                solution = self._solve_master(reward_weight, run)
                if solution is None:
                    return
                if not reward_weight and solution.objective >= -tolerances.ROUNDING * side.sizes[0]:
                    break
                if reward_weight:
                    weights = solution.weights[: len(self._rules)].tolist()
                    self.mix = [(rule, weight) for rule, weight in zip(self._rules, weights, strict=True) if weight > 0]
                    if best.bound - solution.objective <= run.gap / 2 * abs(solution.objective):
                        return
                if not self._add_best_rule(solution.duals[:count], reward_weight, best, run):
                    return

    def _solve_master(self, reward_weight: float, run: Run) -> MasterSolution | None:
        """The best mix; or, with no weight on the reward, the one that misses the rows by least."""
        side = self._side
        row_sizes = np.append(side.sizes[1:], 1.0)
        limits = np.append(side.at_least, 1.0), np.append(side.at_most, 1.0)  # the weights add up to 1
        master = MasterLP(*limits, "maximise", money=side.sizes[0], row_sizes=row_sizes)
        rules = (sparse.vstack([rule.probabilities for rule in self._rules]) @ side.on_moves.T).toarray()
        master.add_columns(reward_weight * rules[:, 0], np.column_stack([rules[:, 1:], np.ones(len(rules))]))
        if len(side.low):
            entries = np.column_stack([side.on_others[1:].T, np.zeros(len(side.low))])
            master.add_columns(reward_weight * side.on_others[0], entries, side.low, side.high)
        if not reward_weight:
            misses = np.diag(row_sizes)[:-1]
            master.add_columns(np.full(2 * len(misses), -side.sizes[0]), np.vstack([misses, -misses]))
        return master.solve(run)

    def _add_best_rule(self, duals: np.ndarray, reward_weight: float, best: Incumbent[np.ndarray], run: Run) -> bool:
        """Price, take the Lagrangian bound, and keep the greedy rule. False if that brings nothing new."""
        side = self._side
        limits = np.where(duals > 0, side.at_most, side.at_least)
        duals = np.where(np.isfinite(limits), duals, 0.0)
        weights = np.append(reward_weight, -duals)
        most_gain, ends = self._price(weights @ side.on_moves, run)

        gains = weights @ side.on_others
        gains[np.abs(gains) <= tolerances.ROUNDING * (np.abs(weights) @ np.abs(side.on_others))] = 0.0
        own_best = np.where(gains > 0, side.high, side.low)
        bound = most_gain + duals[duals != 0] @ limits[duals != 0] + gains[gains != 0] @ own_best[gains != 0]
        if reward_weight:
            best.tighten(float(bound))
        elif bound < -tolerances.ROW * (np.abs(duals) @ side.sizes[1:]):  # more than the rows' checks forgive
            self.is_refuted = True
            return False

        releases = self._table.releases_for(ends)
        probabilities = self._table.probabilities(releases)
        if probabilities is None or any(np.array_equal(releases, rule.releases) for rule in self._rules):
            return False
        self._rules.append(_Rule(releases, sparse.csr_array(probabilities[None])))
        return True

    def _price(self, rewards: np.ndarray, run: Run) -> tuple[float, np.ndarray]:
        """Relative value iteration: a bound on any rule's mean yearly reward, and each state's greedy end level."""
        table = self._table
        opening = np.s_[:, table.periods[-1].ends]
        tolerance = _EQUAL_GAINS * np.abs(rewards).max()
        bound = math.inf
        for _ in range(_MOST_YEARS):
            earlier, totals = self._year_back(rewards)
            gains = (earlier - self._values)[opening]
            bound = min(bound, float(gains.max()))
            self._values += DAMPING * (earlier - self._values)
            self._values -= self._values[opening].max()
            if np.ptp(gains) <= tolerance or run.expired:
                break
        return bound, self._greedy_ends(totals)

    def _year_back(self, rewards: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """The values one year earlier, and for each period its moves' rewards plus futures."""
        values = self._values
        totals = []
        for t, moves in reversed(list(enumerate(self._table.periods))):
            expected = self._table.chain.transitions[t] @ values
            total = rewards[moves.span] + expected[moves.inflow_class, moves.end]
            values = np.zeros_like(values)
            values[moves.states] = np.maximum.reduceat(total, moves.firsts)
            totals.append(total)
        return values, totals[::-1]

    def _greedy_ends(self, totals: Sequence[np.ndarray]) -> np.ndarray:
        ends = []
        for moves, total in zip(self._table.periods, totals, strict=True):
            choices = np.diff(moves.firsts, append=len(total))
            is_best = total == np.repeat(np.maximum.reduceat(total, moves.firsts), choices)
            chosen = moves.highest.copy()  # for the states that the long run never sees
            chosen[moves.states] = np.maximum.reduceat(np.where(is_best, moves.end, 0), moves.firsts)
            ends.append(self._table.site.mesh[chosen])
        return np.array(ends)
