"""The best policies of one part: enumeration of a finite range, with branch and bound where that range is large.

A policy has three figures: its cost, its stock's value, and its shortfall, which is the part's unfilled demand as a
share of all demand. The search minimises a weighted sum of them. Packs, lists and fill rates break the unimodality on
which Federgruen and Zheng (1992) rely, so the proof rests on two inequalities instead.

1. No term is negative, and the stock on hand is at least r + Q / 2 - lag. So a policy that beats a known one has
   r + Q / 2 <= lag + known sum / weight of a unit on hand.
2. For a given Q and r from a to b, the stock on hand is at least that at a, and the backorders and the shortfall are
   at least those at b.
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from optmaint.core.run import Run, keep_time
from optmaint.models.reorder.arrays import least_passing
from optmaint.models.reorder.demand import TooManyLevels
from optmaint.models.reorder.policies import Inventory, Measures, stacked

COST, VALUE, SHORTFALL, POINT, QUANTITY = range(5)
"""The columns of a policy: its three figures, and then its levels."""
FIGURES = slice(3)

_MOST_ENUMERATED = 12_000
"""Up to this many policies, NumPy evaluates them all in about the time of a few bounds."""
_BRANCHES = 8
_QUANTITIES_AT_ONCE = 4096
_MOST_VALUES = 5_000_000
"""Of a reorder point or a quantity, in one search."""
_GROWTH = 3
"""By how much the range grows while the best policy so far does not yet rule out all the rest."""
_MARGIN = 1e-12
"""A bound is rounded otherwise than the sums that it bounds, so it must pass them by this share."""


class _Table(NamedTuple):
    """The policies of a grid that meet the part's target.

    Attributes:
        figures: Shape (3, policies).
        cells: Where each policy is in the flattened grid of quantities by reorder points.
    """

    figures: np.ndarray
    cells: np.ndarray
    quantities: np.ndarray
    points: np.ndarray

    def policies(self, picks: np.ndarray) -> np.ndarray:
        """Some of them; shape (picks, 5)."""
        rows, columns = np.divmod(self.cells[picks], len(self.points))
        chosen = np.empty((len(picks), 5))
        chosen[:, FIGURES] = self.figures[:, picks].T
        chosen[:, POINT] = self.points[columns]
        chosen[:, QUANTITY] = self.quantities[rows]
        return chosen


class PolicySearch:
    """A search of one part's policies.

    Args:
        share: The part's share of all demand.
        target: The least fill rate of a policy.
        weights: Of the three figures, none negative.

    Attributes:
        least: The least weighted sum so far.
    """

    def __init__(self, inventory: Inventory, share: float, target: float, weights: np.ndarray, run: Run) -> None:
        self._inventory = inventory
        self._item = item = inventory.item
        self._share = share
        self._least_fill_rate = least_passing(target)
        self._weights = weights
        self._run = run
        self._holding_weight = float(weights[COST] * item.holding_cost + weights[VALUE] * item.unit_cost)
        self._fewest_orders = math.inf
        self._ordering_floor = 0.0
        self.least = math.inf

    def best(self, probes: np.ndarray, known: np.ndarray | None = None) -> np.ndarray | None:
        """The best policy, and good ones for other weights; shape (probes, 5). None if no policy meets the target.

        Args:
            probes: Rows of weights, the first being the search's own.
            known: A policy for each probe to start from.
        """
        item = self._item
        found = known
        # A guess at the best policy's cost, in units on hand. It only sets where the search begins.
        forced = max(item.reorder_points.least + item.quantities.least / 2 - self._inventory.lag, 0.0)
        stock = forced + item.economic_quantity + 2.5 * item.lead_sd + len(item.sizes) / 2
        if known is not None:
            self.least = float(known[0, FIGURES] @ self._weights)
            stock = min(_GROWTH * stock, self._most_stock(0.0))
        while True:
            for table in self._tables(stock, 0.0):
                sums = probes @ table.figures
                policies = table.policies(sums.argmin(axis=1))
                if found is not None:
                    is_worse = ((policies - found)[:, FIGURES] * probes).sum(axis=1) >= 0
                    policies[is_worse] = found[is_worse]
                found = policies
                self.least = float(found[0, FIGURES] @ self._weights)
            needed = self._most_stock(0.0)
            if needed <= stock:
                return found
            stock = min(needed, _GROWTH * stock)

    def within(self, slack: float, most: float) -> np.ndarray | None:
        """Every policy whose sum is within `slack` of the least; shape (policies, 5). None if there are over `most`."""
        self.best(self._weights[None])
        kept = [np.empty((0, 5))]
        count = 0
        for table in self._tables(self._most_stock(slack), slack):
            kept.append(table.policies(np.flatnonzero(self._weights @ table.figures <= self._cutoff(slack))))
            count += len(kept[-1])
            if count > most:
                return None
        return np.vstack(kept)

    def _cutoff(self, slack: float) -> float:
        return (self.least + slack) * (1 + _MARGIN)

    def _most_stock(self, slack: float) -> float:
        """Inequality 1: the most that r + Q / 2 - lag can be, for a policy within `slack` of the best so far."""
        item = self._item
        most = item.reorder_points.greatest + item.quantities.greatest / 2 - self._inventory.lag
        if self._holding_weight and math.isfinite(self.least + slack):
            most = min(most, (self._cutoff(slack) - self._ordering_floor) / self._holding_weight)
        return most

    def _tables(self, stock: float, slack: float) -> Iterator[_Table]:
        """Tables that hold every policy with r + Q / 2 - lag <= `stock` whose sum is within `slack` of the least.

        The caller may lower `least` between tables.
        """
        allowed_quantities, allowed_points = self._item.quantities, self._item.reorder_points
        reach = stock + self._inventory.lag + 0.5  # the half unit keeps rounding away from the edge
        top_quantity = min(2 * (reach - allowed_points.least), allowed_quantities.greatest)
        top_point = min(reach - allowed_quantities.least / 2, allowed_points.greatest)
        for allowed, top in ((allowed_quantities, top_quantity), (allowed_points, top_point)):
            if allowed.listed is None and (top - allowed.least) / allowed.step > _MOST_VALUES:
                raise TooManyLevels.of(self._item, f"{_MOST_VALUES:,} reorder points or quantities")
        quantities = allowed_quantities.between(allowed_quantities.least, top_quantity)
        points = allowed_points.between(allowed_points.least, top_point)
        if not len(quantities) or not len(points):
            return
        if len(quantities) * len(points) <= _MOST_ENUMERATED:
            tables: Iterator[_Table] = iter([self._table(quantities, points, self._measures(quantities, points))])
        else:
            tables = self._branch(quantities, points, slack)
        yield from (table for table in tables if len(table.cells))
        if top_quantity == allowed_quantities.greatest:  # every quantity was seen, and orders do not depend on r
            self._ordering_floor = float(self._weights[COST]) * self._item.order_cost * self._fewest_orders

    def _branch(self, quantities: np.ndarray, points: np.ndarray, slack: float) -> Iterator[_Table]:
        """Best-first search. A node is a run of reorder points, with the quantities that are still open on it."""
        ties = itertools.count()
        blocks = np.array_split(quantities, math.ceil(len(quantities) / _QUANTITIES_AT_ONCE))
        waiting = [(0.0, next(ties), block, np.zeros(len(block)), points) for block in blocks]
        while waiting:
            keep_time(self._run)
            _, _, block, bounds, span = heapq.heappop(waiting)
            block = block[bounds <= self._cutoff(slack)]
            if not len(block):
                continue
            if len(span) <= _BRANCHES + 1 or len(block) * len(span) <= _MOST_ENUMERATED:
                yield self._table(block, span, self._measures(block, span))
                continue
            # The marks are evaluated, and the runs between them are the children.
            marks = np.linspace(0, len(span) - 1, _BRANCHES + 1).astype(int)
            measures = self._measures(block, span[marks])
            yield self._table(block, span[marks], measures)
            for (first, last), own in zip(itertools.pairwise(marks), self._bounds(measures).T, strict=True):
                is_open = np.isfinite(own) & (own <= self._cutoff(slack))
                if last > first + 1 and is_open.any():
                    child = block[is_open], own[is_open], span[first + 1 : last]
                    heapq.heappush(waiting, (float(own.min()), next(ties), *child))

    def _bounds(self, measures: Measures) -> np.ndarray:
        """Inequality 2, between neighbouring reorder points; shape (quantities, points - 1)."""
        item = self._item
        on_hand = measures.on_hand[:, :-1]
        backorders = measures.backorders[:, 1:]
        fill_rate = measures.fill_rate[:, 1:]
        if item.is_hmms:  # only the net stock is sure to rise
            on_hand = on_hand - measures.backorders[:, :-1] + backorders
        bounds = self._weights[COST] * (item.order_cost * measures.orders + item.backorder_cost * backorders)
        bounds += self._holding_weight * on_hand + self._weights[SHORTFALL] * self._share * (1 - fill_rate)
        return np.where(fill_rate >= self._least_fill_rate - _MARGIN, bounds, np.inf)

    def _measures(self, quantities: np.ndarray, points: np.ndarray) -> Measures:
        if len(quantities) > self._inventory.quantities_at_once:
            keep_time(self._run)
            return stacked([self._measures(half, points) for half in np.array_split(quantities, 2)])
        measures = self._inventory.measures(quantities, points)
        if math.isfinite(self._item.quantities.greatest):
            self._fewest_orders = min(self._fewest_orders, float(measures.orders.min()))
        return measures

    def _table(self, quantities: np.ndarray, points: np.ndarray, measures: Measures) -> _Table:
        figures = np.empty((3, *measures.on_hand.shape))
        figures[COST] = self._inventory.cost(measures)
        np.multiply(self._item.unit_cost, measures.on_hand, out=figures[VALUE])
        np.multiply(self._share, 1 - measures.fill_rate, out=figures[SHORTFALL])
        figures = figures.reshape(3, -1)
        if not self._least_fill_rate:
            return _Table(figures, np.arange(figures.shape[1]), quantities, points)
        cells = np.flatnonzero(measures.fill_rate >= self._least_fill_rate)
        return _Table(figures.take(cells, axis=1), cells, quantities, points)
