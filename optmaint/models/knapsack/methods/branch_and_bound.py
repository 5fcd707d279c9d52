"""Branch and bound on the network-programming dual (Burkov and Burkova, JAQM 5(3), 2010).

That dual is a Lagrangian decomposition (Guignard and Kim, Mathematical Programming 39, 1987). Split the profits p into
a share p(k) for each budget k. A selection x that fits all the budgets fits each of them, so

    p . x = sum over k of p(k) . x <= sum over k of max {p(k) . y : y fits budget k}.

Each node first solves its LP and fixes items by their reduced costs. It then starts from its parent's split and
columns, and improves the split only while that may still close the node. Before it branches, it tries to `sweep` its
whole subtree under that split. The root tries that with the LP's own split too, which settles most small problems.
"""

import math
from typing import NamedTuple

import numpy as np

from optmaint.core.run import Outcome, Run
from optmaint.models.knapsack.arrays import DECIMAL_ERROR, Portfolio
from optmaint.models.knapsack.methods.greedy import efficiency, fill, first_selection
from optmaint.models.knapsack.methods.sweep import Sweep
from optmaint.solvers.algorithms.branch_and_bound import BranchAndBound
from optmaint.solvers.algorithms.incumbent import Incumbent
from optmaint.solvers.duals.dual import Dual, Relaxation, Split
from optmaint.solvers.duals.knapsacks import decimal_unit
from optmaint.solvers.duals.model import Model

_FREE = -1
_ROOT_STEPS = 20
"""The steps on the dual at the root, whose split all other nodes inherit."""
_NODE_STEPS = 2
"""The steps at any other node. A split that needs more is improved more cheaply by branching."""
_MOST_ENUMERATED = 10
"""With no more free items than this, trying every selection is quicker than an LP."""
_UNIT_SHARE, _GAP_SHARE = 0.99, 0.4
"""A sweep drops what cannot gain this share of the profits' unit, or of the gap. Both are a little short of pruning."""
_WHOLE_MARGIN = 1e-6
_RELATIVE_MARGIN = 1e-12
"""A bound within these margins below a whole number of profit units is not rounded down past it."""


class _WarmStart(NamedTuple):
    """A parent's dual, over the `items` that were free in it.

    Attributes:
        centre: For each budget, its share of the profits of the items that it holds.
        columns: The selections that the master knew, each with its budget.
    """

    items: np.ndarray
    centre: dict[int, np.ndarray]
    columns: list[tuple[int, np.ndarray]]


class _Node(NamedTuple):
    """The selections that agree with `fixed`, which holds 0, 1 or `_FREE` for each item."""

    fixed: np.ndarray
    start: _WarmStart | None


def solve_by_branch_and_bound(portfolio: Portfolio, run: Run) -> Outcome:
    """The best selection, or the best so far and a bound."""
    return _Search(portfolio, run).solve()


class _Search:
    """The tree and the best selection."""

    def __init__(self, portfolio: Portfolio, run: Run) -> None:
        self._portfolio = portfolio
        self._run = run
        self._incumbent: Incumbent[np.ndarray] = Incumbent(run, "maximise")
        self._tree: BranchAndBound[_Node, np.ndarray] = BranchAndBound(self._incumbent, run)
        self._profit_unit = decimal_unit(portfolio.profits)
        # The check forgives a share of the weights and of the capacity. The third share is for our own rounding.
        self._eased_capacities = portfolio.capacities + 3 * DECIMAL_ERROR * np.abs(portfolio.weights).sum(axis=1)

    def solve(self) -> Outcome:
        portfolio, incumbent = self._portfolio, self._incumbent
        self._offer(first_selection(portfolio))
        root = _Node(np.full(len(portfolio.profits), _FREE, dtype=np.int8), None)
        self._tree.add(root, self._round_down(np.maximum(portfolio.profits, 0).sum()))
        for node, bound in self._tree:
            self._expand(node, bound)
        details = {"nodes": self._tree.explored}
        if incumbent.bound == -math.inf:
            return Outcome(proof="infeasible", message="No selection of items fits all the budgets.", details=details)
        plan = None if incumbent.plan is None else portfolio.plan(incumbent.plan)
        return Outcome(plan, incumbent.bound, details=details)

    def _expand(self, node: _Node, bound: float) -> None:
        """Bound a node, and branch on the item that is most fractional in its dual's master."""
        fixed = node.fixed.copy()
        relaxation = self._relax_and_fix(fixed)
        if relaxation is None:
            return
        free = np.flatnonzero(fixed == _FREE)
        bound = min(bound, relaxation.split.bound)
        fractions = np.full(len(free), 0.5)
        start = None
        if relaxation.reply is not None:
            if node.start is None and self._sweep(fixed, relaxation, relaxation.split):
                return
            dual = self._improve_split(relaxation, node.start, fixed)
            bound = min(bound, dual.best.bound)
            if dual.infeasible or self._prunes(bound) or self._sweep(fixed, relaxation, dual.best):
                return
            fractions = dual.reply.point
            columns = [(budget, column.astype(bool)) for budget, column in dual.master.points()]
            start = _WarmStart(free, dual.centre, columns)
        item = free[np.abs(fractions - 0.5).argmin()]
        for count in (0, 1):
            fixed[item] = count
            self._tree.add(_Node(fixed.copy(), start), self._round_down(bound))

    def _relax_and_fix(self, fixed: np.ndarray) -> Relaxation | None:
        """The node's LP, after reduced-cost fixing, which changes `fixed`. None if that settles the node."""
        portfolio = self._portfolio
        while len(free := np.flatnonzero(fixed == _FREE)) > _MOST_ENUMERATED:
            taken = fixed == 1
            room = self._eased_capacities - portfolio.weights @ taken
            earned = float(portfolio.profits @ taken)
            model = Model.knapsack(portfolio.profits[free], portfolio.weights[:, free], room, earned)
            relaxation = Relaxation(model, self._run)
            bound = relaxation.split.bound
            if relaxation.ending == "infeasible" or self._prunes(bound):
                return None
            if relaxation.reply is None:  # the time ran out
                return relaxation

            # Round the LP's solution: take the items by falling value in it, and then by efficiency.
            fractions = fixed.astype(float)
            fractions[free] = relaxation.reply.point
            order = np.lexsort((-efficiency(portfolio, relaxation.split.multipliers), -fractions))
            self._offer(fill(portfolio, order))

            # A selection that goes against an item's reduced cost earns at most the bound less that cost's size.
            reduced_costs = relaxation.split.reduced_costs
            decided = [item for item, size in enumerate(np.abs(reduced_costs).tolist()) if self._prunes(bound - size)]
            if not decided:
                return relaxation
            fixed[free[decided]] = reduced_costs[decided] > 0
        self._enumerate(fixed, free)
        return None

    def _enumerate(self, fixed: np.ndarray, free: np.ndarray) -> None:
        """Offer the best way to complete a selection."""
        portfolio = self._portfolio
        counts = (fixed == 1).astype(float)
        room = self._eased_capacities - portfolio.weights @ counts
        ways = (np.arange(2 ** len(free))[:, None] >> np.arange(len(free))) & 1  # each number's bits
        ways = ways[(ways @ portfolio.weights[:, free].T <= room).all(axis=1)]
        for way in ways[np.argsort(-ways @ portfolio.profits[free], kind="stable")]:
            counts[free] = way
            if not portfolio.overrun(counts):
                self._offer(counts)
                return

    def _sweep(self, fixed: np.ndarray, relaxation: Relaxation, split: Split) -> bool:
        """Search all that is below a node under one split, and say whether that settles the node."""
        portfolio = self._portfolio
        free = np.flatnonzero(fixed == _FREE)
        weights = portfolio.weights[:, free]
        if self._run.expired or not Sweep.takes(weights):
            return False
        shares = split.multipliers[:, None] * weights
        for budget, share in split.shares.items():
            shares[budget, weights[budget] != 0] = share
        # The items of which the LP is surest go first, so that the tree widens late.
        order = np.argsort(-np.abs(relaxation.split.reduced_costs), kind="stable")
        counts = (fixed == 1).astype(float)
        earned = portfolio.profit(counts)
        room = self._eased_capacities - portfolio.weights @ counts
        sweep = Sweep(portfolio.profits[free[order]], weights[:, order], room, shares[:, order])
        for beam in (True, False):  # the beam finds a good selection, with which the full search drops far more
            dropped, selections = sweep.search(self._cutoff() - earned, self._run, beam=beam)
            for selection in selections:
                counts[free[order]] = selection
                if not portfolio.overrun(counts):
                    self._offer(counts.copy())
                    break
                if self._run.expired:
                    return False
            if self._prunes(earned + dropped):
                return True
        return False

    def _cutoff(self) -> float:
        """A profit that a selection must beat to be worth finding."""
        best = self._incumbent.value
        if best == -math.inf:
            return best
        return best + max(_UNIT_SHARE * (self._profit_unit or 0.0), _GAP_SHARE * self._run.gap * abs(best))

    def _improve_split(self, relaxation: Relaxation, start: _WarmStart | None, fixed: np.ndarray) -> Dual:
        dual = Dual(relaxation)
        if start is not None:
            self._resume(dual, start, fixed)
        for _ in range(_ROOT_STEPS if start is None else _NODE_STEPS):
            if dual.finished or self._prunes(dual.best.bound) or self._run.expired:
                break
            dual.step(self._run)
        return dual

    def _resume(self, dual: Dual, start: _WarmStart, fixed: np.ndarray) -> None:
        """Hand over the parent's columns that agree with what is fixed now, cut down to the free items."""
        state = fixed[start.items]
        centre = {}
        columns = []
        for budget, column in start.columns:
            held = state[self._portfolio.weights[budget, start.items] != 0]  # a column has only its budget's items
            is_free = held == _FREE
            if is_free.any() and (column == held)[~is_free].all():
                centre[budget] = start.centre[budget][is_free]
                columns.append((budget, column[is_free].astype(float)))
        dual.resume(centre, columns, self._run)

    def _offer(self, counts: np.ndarray | None) -> None:
        if counts is not None:
            self._incumbent.offer(counts, self._portfolio.profit(counts))

    def _prunes(self, bound: float) -> bool:
        return self._tree.prunes(self._round_down(bound))

    def _round_down(self, bound: float) -> float:
        """The bound, rounded down to a profit that a selection could have: a multiple of the profits' common unit."""
        if self._profit_unit is None or not math.isfinite(bound):
            return bound
        units = bound / self._profit_unit
        return math.floor(units + _WHOLE_MARGIN + _RELATIVE_MARGIN * abs(units)) * self._profit_unit
