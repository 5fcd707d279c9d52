"""Branch and bound over the options (Land and Doig, Econometrica 28, 1960), with reduced-cost fixing.

A node allows some options of each decision. There each minorant L has L(plan) <= Q(plan), and is a sum over options. So

    least cost with Q <= limit >= least cost with L <= limit,      least Q within a budget >= least L within it,

and the right sides are multiple-choice knapsacks. Their linear relaxations bound the node, and each of its options.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from optmaint.core.run import Run
from optmaint.models.system.methods.greedy import exchange, marginal_analysis
from optmaint.models.system.methods.knapsack_bound import Relaxed
from optmaint.models.system.methods.minorants import Box, Logarithms, Minorant
from optmaint.models.system.methods.side_constraints import relax_with_rows, within_rows
from optmaint.models.system.space import LOOSE, Question, Space
from optmaint.solvers.algorithms.branch_and_bound import BranchAndBound
from optmaint.solvers.algorithms.common_unit import common_unit
from optmaint.solvers.algorithms.incumbent import Incumbent

_TANGENT_STEPS = (0.2, 0.1, 0.05)
"""After each tangent its point moves this share of the way to the knapsack's solution, as in Frank-Wolfe's method."""
_WORTH_ANOTHER_ROUND = 0.7
"""A node is bounded again while a round leaves no more than this share of its open options."""
_NODES_BETWEEN_HEURISTICS = 32
"""A local search costs as much as several nodes."""
_HEURISTIC_SHARE = 0.2
"""Of the time left, the most for one local search. With thousands of groups it could take all."""
_TIE = 2e-13
"""A bound within this share of the incumbent differs from it by rounding alone."""
_MOST_COST_STEPS = 1e7
"""In one option. A finer lattice would add nothing to a bound."""
_LATTICE_ROUNDING = 1e-13
"""How far a cost may be from a whole number of cents, say, as a share of itself."""


class _Node(NamedTuple):
    """A part of the search.

    Attributes:
        allowed: For each option.
        mix: Each option's share in the point at which the next tangent is taken.
        multipliers: Of a user's rows, for differences and for tangents; shape (2, rows).
    """

    allowed: np.ndarray
    mix: np.ndarray
    multipliers: np.ndarray


def branch_and_bound(space: Space, question: Question, run: Run, cutoff: float | None = None) -> Incumbent[np.ndarray]:
    """The best plan and a bound. An infinite bound proves that no plan passes.

    Args:
        cutoff: The value of a plan that is known. Only better ones are sought.
    """
    search = _Search(space, question, run, cutoff)
    search.improve(space.least(space.cost))
    everything = np.ones(len(space.cost), dtype=bool)
    least_cost = float(space.cost[space.least(space.cost)].sum())
    root = _Node(everything, everything.astype(np.float32), np.zeros((2, space.use.shape[1])))
    search.tree.add(root, least_cost if question.shares is None else 0.0)
    for node, bound in search.tree:
        search.explore(node, bound)
    return search.incumbent


class _Search:
    """The state of a search. `explore` sets the attributes that belong to the node in hand."""

    def __init__(self, space: Space, question: Question, run: Run, cutoff: float | None) -> None:
        self._space, self._question, self._run = space, question, run
        self.incumbent: Incumbent[np.ndarray] = Incumbent(run, cutoff=cutoff)
        self.tree: BranchAndBound[_Node, np.ndarray] = BranchAndBound(self.incumbent, run)
        self._logs = Logarithms.of(space)
        self._cost_step = common_unit(space.cost, _MOST_COST_STEPS, _LATTICE_ROUNDING)
        self._firsts = space.starts[:-1]
        # Each probability that matters, with the most that it may be. That of the objective has no such limit.
        self._measures: list[tuple[np.ndarray, float | None]] = [(item.shares, item.most) for item in question.limits]
        if question.shares is not None:
            self._measures.insert(0, (question.shares, None))

    def improve(self, taken: np.ndarray) -> None:
        """Offer what the heuristics make of a plan."""
        part = self._run.part(_HEURISTIC_SHARE)
        taken = marginal_analysis(self._space, self._question, taken, part)
        self._offer(exchange(self._space, self._question, taken, part))

    def explore(self, node: _Node, bound: float) -> None:
        """Bound a node and drop options, while that pays. Then split what is left."""
        self._allowed = within_rows(self._space, node.allowed)
        if not np.logical_or.reduceat(self._allowed, self._firsts).all():
            return
        self._multipliers = node.multipliers.copy()
        self._mix = node.mix.astype(float)
        self._bound = bound
        self._guess = self._space.least(~self._allowed)
        before = math.inf
        while 0 < (left := int(self._allowed.sum()) - len(self._firsts)) <= _WORTH_ANOTHER_ROUND * before:
            before = left
            box = Box(self._space, self._allowed)
            for shares, most in self._measures:
                for minorant in self._minorants(box, shares):
                    if not self._apply(minorant, most):
                        return
                    if self._run.expired:
                        self.tree.give_up(self._bound)
                        return
        if not left:
            self._settle(np.flatnonzero(self._allowed))
            return
        if self._offer(self._guess) or self.tree.explored % _NODES_BETWEEN_HEURISTICS == 1:
            self.improve(self._guess)
        self._branch()

    def _offer(self, taken: np.ndarray) -> bool:
        self._run.count()
        return self.incumbent.offer(taken, self._space.value(self._question, taken))

    def _settle(self, taken: np.ndarray) -> None:
        """A node of one plan. If only rounding decides whether that passes, it stays in the bound."""
        if self._offer(taken):
            self.improve(taken)
        self.tree.give_up(self._space.value(self._question, taken, in_doubt=True))

    def _minorants(self, box: Box, shares: np.ndarray) -> Iterator[Minorant]:
        """Each uses the solution of the knapsack before it."""
        yield box.differences(shares, box.least)
        for step in _TANGENT_STEPS:
            self._mix = self._within_node(self._mix)
            if (tangent := box.tangent(shares, self._mix, self._logs)) is None:
                break
            yield tangent
            self._mix += step * (self._solution() - self._mix)
        yield box.differences(shares, box.greatest)
        yield box.differences(shares, self._space.mixed(self._space.q, self._solution()))

    def _apply(self, minorant: Minorant, most: float | None) -> bool:
        """Raise the node's bound and drop options, by a minorant's knapsack. False if nothing is left of the node."""
        space, budget = self._space, self._question.budget * LOOSE
        multipliers = self._multipliers[int(minorant.is_logarithm)]
        if most is None:
            size = 1.0 if minorant.is_logarithm else min(self.incumbent.value, max(self._bound, minorant.constant))
            knapsack = minorant.terms, space.cost, budget
            self._relaxed: Relaxed = relax_with_rows(space, self._allowed, knapsack, multipliers, size)
            bounds = minorant.constant + self._relaxed.bounds
            if minorant.is_logarithm:
                bounds = np.where(np.isinf(bounds), bounds, np.exp(np.minimum(bounds, 0.0)))
        else:
            limit = most * LOOSE
            if minorant.is_logarithm and limit == 0:
                return False  # a tangent exists only where no plan has the probability 0
            capacity = (math.log(limit) if minorant.is_logarithm else limit) - minorant.constant
            knapsack = space.cost, minorant.terms, capacity
            if self._question.shares is not None:  # the multipliers are in the objective's unit, which is not money
                multipliers = np.empty(0)
            size = max(self._bound, space.cost.max())
            self._relaxed = relax_with_rows(space, self._allowed, knapsack, multipliers, size)
            bounds = np.where(self._relaxed.bounds > budget, np.inf, self._rounded_up(self._relaxed.bounds))
            if self._question.shares is not None:  # then cost is not the objective, and only the budget tells
                bounds = np.where(np.isinf(bounds), bounds, 0.0)
        if most is None or self._question.shares is None:
            self._guess = self._relaxed.light

        least_bounds = np.minimum.reduceat(bounds, self._firsts)
        self._bound = max(self._bound, float(least_bounds.max()))
        if self.tree.prunes(self._bound):
            return False
        # An option goes if no plan with it beats the incumbent, so the overall bound loses nothing.
        self._allowed &= bounds < self.incumbent.value * (1 - _TIE)
        return True

    def _rounded_up(self, costs: np.ndarray) -> np.ndarray:
        """Where every cost is a whole number of steps, so is that of every plan."""
        if not self._cost_step:
            return costs
        steps = np.ceil(costs / self._cost_step * (1 - 10 * _LATTICE_ROUNDING))
        return np.asarray(steps * self._cost_step)

    def _solution(self) -> np.ndarray:
        """The last knapsack's solution, as shares of the options."""
        light, heavy, share = self._relaxed.light, self._relaxed.heavy, self._relaxed.share
        return np.asarray((1 - share) * self._space.indicator(light) + share * self._space.indicator(heavy))

    def _within_node(self, mix: np.ndarray) -> np.ndarray:
        """Shares of the allowed options only, that add up to 1 in each decision."""
        mix = np.where(self._allowed, mix + 1e-9, 0.0)
        return np.asarray(mix / np.add.reduceat(mix, self._firsts)[self._space.decision_of])

    def _branch(self) -> None:
        """Split the decision of greatest range times importance, at the geometric mean of its options' effects."""
        space, allowed = self._space, self._allowed
        box = Box(space, allowed)
        q = np.clip(space.mixed(space.q, self._within_node(self._mix)), 0.0, 1.0)
        importance = np.zeros_like(q)
        for shares, most in self._measures:
            total, by_true, by_false = space.diagram.derivatives(shares, q, 1 - q)
            importance += np.abs(by_true - by_false) / max(most or space.weights @ total, 1e-250)
        spread = space.weights @ (importance * (box.greatest - box.least))
        scores = np.bincount(space.decision_of[space.option_of[space.first_entries]], spread, len(self._firsts))
        decision = np.argmax(np.where(np.add.reduceat(allowed, self._firsts) > 1, scores, -1.0))

        options = np.flatnonzero(allowed & (space.decision_of == decision))
        effects = space.per_option(space.q * importance[:, space.variable_of])[options]
        is_low = effects <= math.sqrt(effects.min()) * math.sqrt(effects.max())
        if is_low.all() or not is_low.any():
            is_low = np.arange(len(options)) < len(options) // 2
        mix = self._mix.astype(np.float32)
        for barred in (options[is_low], options[~is_low]):
            child = allowed.copy()
            child[barred] = False
            self.tree.add(_Node(child, mix, self._multipliers), self._bound)
