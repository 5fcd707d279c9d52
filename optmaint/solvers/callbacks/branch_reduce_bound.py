"""Branch, reduce and bound for monotone callbacks (Tuy, Minoux and Hoai-Phuong, SIAM J. Optimization 17, 2006).

In a box, a monotone callback is best at one corner. Three steps lose no point that beats the incumbent:

- If the callback fails at that corner, it fails in the whole box.
- If it fails there with one variable turned down to some value, that variable must exceed the value.
- The model's rows, and the incumbent's cost, limit how far each variable can move from the cheapest corner.

What is left is split in two. So every better point lies in an open box, and the least cost of any open box is a bound.
A callback in the objective costs at least its value at its own best corner. Callbacks of other shapes are tried at
single points only. Boxes are worked on in batches, which spreads NumPy's overhead, and `pseudo_costs` spares the calls
that are unlikely to narrow one.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from optmaint.solvers.algebraic.tightening import implied_box
from optmaint.solvers.algebraic.view import ModelView
from optmaint.solvers.algorithms.common_unit import common_unit
from optmaint.solvers.callbacks.marginal_allocation import allocate
from optmaint.solvers.callbacks.oracle import MonotoneOracle
from optmaint.solvers.callbacks.propagation import Boxes, Rows
from optmaint.solvers.callbacks.pseudo_costs import PseudoCosts
from optmaint.solvers.callbacks.search import Search, Strategy

_MOST_VARIABLES = 300
_MOST_ROWS = 300
"""Rows are held densely and propagated one by one. Beyond these sizes a solver does that better."""
_BATCH = 256
"""Boxes in a step: enough to spread NumPy's overhead, and few enough to go deep first."""
_DIVING_BATCH = 16
"""The same while there is no plan, and so nothing to prune with."""
_DEAR_BATCH = 2
"""And when calls are dear: each box then profits from all that the others have shown."""
_SLICES = 16
"""A wide range is reduced to within one of this many slices. Splitting does the rest."""
_FINEST_WIDTH = 1e-12
"""A continuous variable is split no finer than this share of its size."""
_HEURISTIC_SHARE = 0.1
"""Of the calls, the most that go to marginal allocation."""
_LAST_SHARE = 0.25
"""In this last share of the time the weakest boxes go first, which raises the bound that will be reported."""
_MOST_NUMBERS_TO_SORT = 20_000_000
_COST_ROUNDING = 4e-15
"""How far a cost may be from a whole number of steps, as a share of itself."""
_MOST_COST_STEPS = 1e7
"""Costs count as multiples of one step if the greatest of them is at most this many steps."""


class BranchReduceBound(Strategy):
    """A tree of boxes, depth first. It suits cheap callbacks, since it calls them often and the solver rarely."""

    name = "branch-reduce-bound"

    @staticmethod
    def can_take(view: ModelView) -> bool:
        """Whether the model is linear and small enough."""
        is_small = len(view.variables) <= _MOST_VARIABLES and len(view.constraints) <= _MOST_ROWS
        return is_small and view.degree in (0, 1) and not view.nonlinear and not view.sets

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._monotone = [oracle for oracle in search.oracles if isinstance(oracle, MonotoneOracle)]
        self._limits = [oracle for oracle in self._monotone if not oracle.is_objective]
        self._costs = [oracle for oracle in self._monotone if oracle.is_objective]
        self._has_floor = len(self._costs) == len(self.view.objective_callbacks)
        self._splittable = self.view.integer.copy()
        self._splittable[self.view.in_callbacks] = True
        self._open: list[tuple[Boxes, float]] = []  # a stack of batches, each with the least cost in it
        self._settled = math.inf  # no point that was pruned or given up costs less
        self._met_finest = False
        self._heuristic_calls = 0
        self._calls_before = 0  # those up to the first use of the heuristic

    def steps(self) -> Iterator[None]:
        if not self._plant_root():
            return
        if not self._has_rest:  # the dearest corner is the likeliest plan, and may have to do if calls are very dear
            root, _ = self._open[0]
            self._try(np.where(self._likes_more == (self._rows.cost != 0), root.low, root.high))
        while self._open:
            boxes = self._next_batch()
            boxes, losses = self._reduce(boxes)
            if len(boxes):
                self._seek_plans(boxes)
                self._split(boxes, losses)
            bound = min([self._settled, self.search.cost, *(least for _, least in self._open)])
            if bound == math.inf:
                self.search.proof = "infeasible"
            else:
                self.search.raise_bound(bound)
            yield
        if self._met_finest and not self.search.obstacle:
            self.search.obstacle = "The continuous variables' ranges cannot be split more finely; narrow their bounds."

    def _plant_root(self) -> bool:
        """Open the box of all variables. False if a bound is missing that rows and incumbent do not imply."""
        view = self.view
        program, low, high = view.program, view.low, view.high
        if not np.isfinite(high - low).all():
            low, high = implied_box(program, math.inf if view.objective_callbacks else self.search.cost)
        self._has_rest = bool(((low < high) & ~self._splittable).any())
        if (endless := ~np.isfinite(high - low)).any():
            if self._has_floor or self._splittable[endless].any():
                return False
            # No box has a bound on its cost in any case. So these variables and their rows can wait for the leaves.
            waits = program.row_sums(endless[program.matrix.indices]) > 0
            at_least, at_most = np.where(waits, -math.inf, program.at_least), np.where(waits, math.inf, program.at_most)
            program = replace(program, at_least=at_least, at_most=at_most)
            low, high = np.where(endless, 0.0, low), np.where(endless, 0.0, high)
        self._rows = Rows(program, low, high)
        self._cost_step = self._common_step(low < high)
        self._widths = np.maximum(high - low, np.finfo(float).tiny)
        self._finest = np.where(view.integer, 0.0, _FINEST_WIDTH * np.maximum(np.abs(low), np.abs(high)))
        self._likes_more = self._rows.cost < 0
        for oracle in self._monotone:  # a variable that costs nothing goes where the callbacks like it
            self._likes_more[oracle.columns] |= (self._rows.cost[oracle.columns] == 0) & (oracle.signs > 0)
        self._rng = np.random.default_rng(self.run.seed)
        self._pseudo_costs = {oracle: PseudoCosts(oracle, self._rng) for oracle in self._monotone}
        floor = np.full(1, -math.inf if view.objective_callbacks else 0.0)
        self._push(Boxes(low[np.newaxis].copy(), high[np.newaxis].copy(), floor))
        return True

    def _common_step(self, free: np.ndarray) -> float:
        """The step by which the costs of any two points differ; 0 if there is none."""
        priced = free & (self._rows.cost != 0)
        if self.view.objective_callbacks or not priced.any() or not self.view.integer[priced].all():
            return 0.0
        step = common_unit(self._rows.cost[priced], _MOST_COST_STEPS, _COST_ROUNDING)
        return step if step and self._rows.cost_rounding < 1e-3 * step else 0.0

    def _cutoff(self) -> float:
        """The most that a point may cost and still be worth finding. What that prunes stays in the bound."""
        best = self.search.cost
        if best == math.inf:
            return best
        # Half the gap, so that rounding cannot leave the result a hair outside it.
        allowed = self.run.gap / 2 * abs(best)
        if self._cost_step > allowed:
            return best - 0.99 * self._cost_step
        self._settled = min(self._settled, best - allowed)
        return best - allowed

    def _push(self, boxes: Boxes) -> None:
        if len(boxes):
            self._open.append((boxes, float(self._rows.least_cost(boxes).min() - self._rows.cost_rounding)))

    def _next_batch(self) -> Boxes:
        size = _BATCH if self.search.point is not None else _DIVING_BATCH
        size = _DEAR_BATCH if any(oracle.is_dear and not oracle.callback.batch for oracle in self._monotone) else size
        if self.run.remaining < _LAST_SHARE * self.run.time_limit and self.search.point is not None:
            self._put_weakest_on_top()
        parts = [self._open.pop()[0]]
        while self._open and sum(map(len, parts)) < size:
            parts.insert(0, self._open.pop()[0])
        boxes = Boxes.join(parts)
        self._push(boxes[:-size])
        return boxes[-size:].copy()

    def _put_weakest_on_top(self) -> None:
        """Sort the stack by cost. Once in as many steps as it has batches, which keeps the sorting cheap."""
        count = sum(len(boxes) for boxes, _ in self._open)
        if self.steps_taken % (count // (8 * _BATCH) + 1) == 0 and count * len(self._widths) < _MOST_NUMBERS_TO_SORT:
            boxes = Boxes.join([boxes for boxes, _ in self._open])
            boxes = boxes[np.argsort(-self._rows.least_cost(boxes), kind="stable")]
            self._open = []
            for start in range(0, count, _BATCH):
                self._push(boxes[start : start + _BATCH])

    def _reduce(self, boxes: Boxes) -> tuple[Boxes, np.ndarray]:
        """The boxes that may hold a better point, narrowed.

        Also the share of the callbacks' margins that is lost with one variable at its worst; shape (boxes, variables).
        """
        cutoff = self._cutoff()
        boxes = boxes[self._rows.narrow(boxes, cutoff)]
        losses = np.zeros(boxes.low.shape)
        for oracle in self._limits:
            alive = self._reduce_by(oracle, boxes, np.zeros(len(boxes)), losses)
            boxes, losses = boxes[alive], losses[alive]
        if self._costs and self._has_floor:
            floors = -np.array([oracle.measure_many(_corners(oracle, boxes)[1]) for oracle in self._costs])
            alive = np.isfinite(floors).all(axis=0)
            boxes, losses, floors = boxes[alive], losses[alive], floors[:, alive]
            boxes.floor = floors.sum(axis=0)
            room = np.minimum(cutoff + self._rows.cost_rounding - self._rows.least_cost(boxes), np.finfo(float).max / 4)
            alive = room >= 0
            for oracle, floor in zip(self._costs, floors, strict=True):
                alive &= self._reduce_by(oracle, boxes, -(floor + room), losses)
            boxes, losses = boxes[alive], losses[alive]
        alive = self._rows.narrow(boxes, cutoff)
        return boxes[alive], losses[alive]

    def _reduce_by(self, oracle: MonotoneOracle, boxes: Boxes, needed: np.ndarray, losses: np.ndarray) -> np.ndarray:
        """Narrow the boxes, in place, to where one callback's margin can be what is `needed`. Say where it can."""
        bottom, top = _corners(oracle, boxes)
        top_margins = oracle.measure_many(top)
        alive = top_margins >= needed
        lost = np.zeros(top.shape)

        # A probe is the top corner of one box with one level turned down. All probes climb until they pass.
        box, level = np.nonzero((top - bottom > self._finest[oracle.columns]) & alive[:, np.newaxis])
        whole = oracle.integer[level]
        stride = (top - bottom)[box, level] / _SLICES
        stride = np.where(whole, np.ceil(stride), stride)
        tried = bottom[box, level] + np.where(whole, stride - 1, stride)
        while len(box):
            margins = self._pseudo_costs[oracle].probe(top[box], top_margins[box], needed[box], level, tried)
            fails = margins < needed[box]
            with np.errstate(all="ignore"):
                lost[box, level] = np.fmin((top_margins[box] - margins) / (top_margins[box] - needed[box]), 1.0)
            bottom[box[fails], level[fails]] = (tried + whole)[fails]
            tried = tried + stride
            going = fails & (tried < top[box, level])
            box, level, whole, stride, tried = box[going], level[going], whole[going], stride[going], tried[going]

        rising = oracle.signs > 0
        boxes.low[:, oracle.columns] = np.where(rising, bottom, -top)
        boxes.high[:, oracle.columns] = np.where(rising, top, -bottom)
        losses[:, oracle.columns] += np.maximum(lost, 0.0)
        return np.asarray(alive)

    def _seek_plans(self, boxes: Boxes) -> None:
        """Try each box's cheapest corner, and now and then the heuristic."""
        if self._has_rest:
            return
        cheapest = np.where(self._likes_more, boxes.high, boxes.low)
        self._try(cheapest)
        if not self.view.integer[self._splittable].all() or self._costs:  # then the best point is rarely a corner
            inside = boxes.low + self._rng.random((len(boxes), 1)) * (boxes.high - boxes.low)
            mirrored = np.where(self._likes_more, boxes.high + boxes.low - inside, inside)
            self._try(np.clip(np.where(self.view.integer, np.round(mirrored), mirrored), boxes.low, boxes.high))
        calls = sum(oracle.callback._calls for oracle in self._limits)
        if self.steps_taken == 1:
            self._calls_before = calls
        if self._limits and self._heuristic_calls <= _HEURISTIC_SHARE * (calls - self._calls_before):
            # The box with the most to spare is the likeliest to hold a better plan.
            index = int(self._rows.least_cost(boxes).argmin())
            point = allocate(boxes[index : index + 1], cheapest[index], self._limits, self._rows, self.view.integer)
            if point is not None:
                self._try(point[np.newaxis])
            spent = sum(oracle.callback._calls for oracle in self._limits) - calls
            self._heuristic_calls += max(spent, _BATCH)

    def _try(self, points: np.ndarray) -> None:
        """Offer the cheapest of these points that passes everything."""
        costs = self._rows.offset + points @ self._rows.cost
        keep = self._rows.are_met(points) & (bool(self.view.objective_callbacks) | (costs < self.search.cost))
        points, costs = points[keep], costs[keep]
        for oracle in self.search.oracles:
            if not len(points):
                return
            margins = oracle.margins(points[:, oracle.columns])
            costs = costs - margins if oracle.is_objective else np.where(margins >= 0, costs, math.inf)
            points, costs = points[costs < math.inf], costs[costs < math.inf]
        for index in np.argsort(costs, kind="stable"):
            if costs[index] >= self.search.cost or self.search.offer(points[index] + 0.0):
                return

    def _split(self, boxes: Boxes, losses: np.ndarray) -> None:
        """Split each box on the variable that matters most, both to the cost and the rows, and to the callbacks."""
        widths = boxes.high - boxes.low
        can_split = self._splittable & (widths > self._finest)
        is_leaf = ~can_split.any(axis=1)
        self._close(boxes[is_leaf])
        boxes, losses, widths, can_split = boxes[~is_leaf], losses[~is_leaf], widths[~is_leaf], can_split[~is_leaf]

        # An integer of few values loses its cheapest one. Any other range is halved.
        is_short = self.view.integer & (widths <= _SLICES)
        at_stake = self._rows.prices(boxes, self.search.cost) * np.where(is_short, 1.0, widths / 2)
        at_stake = at_stake / np.maximum(at_stake.max(axis=1, keepdims=True), np.finfo(float).tiny)
        # The small terms order the variables that cost nothing, or that no monotone callback takes.
        scores = (at_stake + 1e-3 * widths / self._widths) * (losses + 1e-3)
        column = np.where(can_split, scores, -1.0).argmax(axis=1)
        at = np.arange(len(boxes)), column
        whole = self.view.integer[column]
        middle = (boxes.low[at] + boxes.high[at]) / 2
        peeled = np.where(self._likes_more[column], boxes.high[at] - 1, boxes.low[at])
        last_below = np.where(is_short[at], peeled, np.where(whole, np.floor(middle), middle))
        below, above = boxes, boxes.copy()
        below.high[at] = last_below
        above.low[at] = last_below + whole
        children = Boxes.join([above, below])
        if self.search.point is None:  # the deepest and cheapest go first
            children = children[np.argsort(-(children.high - children.low) @ (1 / self._widths), kind="stable")]
        self._push(children)

    def _close(self, leaves: Boxes) -> None:
        """Settle boxes that cannot be split. Where variables outside the callbacks are left, the solver sets them."""
        bounds = self._rows.least_cost(leaves) - self._rows.cost_rounding
        is_point = (leaves.low == leaves.high)[:, self._splittable].all(axis=1)
        self._settled = min(self._settled, bounds[~is_point].min(initial=math.inf))
        self._met_finest |= not is_point.all()
        if not self._has_rest:
            return  # `_seek_plans` has tried them
        for point, bound in zip(leaves.low[is_point], bounds[is_point], strict=True):
            margins = [(oracle, oracle.margin(point[oracle.columns])) for oracle in self.search.oracles]
            extra = -sum(margin for oracle, margin in margins if oracle.is_objective)
            if bound > self._cutoff() or extra == math.inf or any(m < 0 and not it.is_objective for it, m in margins):
                continue
            low = np.where(self._splittable, point, self.view.low)
            high = np.where(self._splittable, point, self.view.high)
            answer = self.search.master.solve_uncut(low, high, self.run)
            if answer.point is not None:
                self.search.offer(answer.point)
            if answer.ending != "infeasible":
                self._settled = min(self._settled, max(bound, answer.bound + extra))


def _corners(oracle: MonotoneOracle, boxes: Boxes) -> tuple[np.ndarray, np.ndarray]:
    """The worst and the best corner of each box for one callback, in its levels; shapes (boxes, its variables)."""
    low, high = boxes.low[:, oracle.columns], boxes.high[:, oracle.columns]
    rising = oracle.signs > 0
    return np.where(rising, low, -high), np.where(rising, high, -low)
