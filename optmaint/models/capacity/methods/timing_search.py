"""Local search over the timing of purchases, with fixed charges and no economies of scale. It gives no bound.

With the timing fixed, the rest is a convex QP. Secants below the jobs' values turn that into an LP, which differs from
one timing to the next in a few bounds only, and so is solved again in a few pivots.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from optmaint.core.run import Run
from optmaint.models.capacity.arrays import Arrays, Decisions
from optmaint.solvers.algorithms.master_lp import MasterLP

BREAKPOINTS = np.array([0, 0.4, 0.55, 0.65, 0.72, *np.geomspace(0.77, 1.27, 23), 1.35, 1.5, 2])
"""Multiples of a likely volume. Steps of 2.3% understate a job's value by about 0.005%."""
_DUAL_SIMPLEX = {"simplex_strategy": 1}
"""New bounds leave the last basis dual feasible."""


class Sized(NamedTuple):
    """A timing with its best quantities, in the arrays' units."""

    opened: np.ndarray  # which vintages pay their fixed charge; shape (vintages,)
    worth: float
    volume: np.ndarray  # shape (jobs, periods)
    lives: np.ndarray  # the units of each life: a vintage with the period of its sale
    prices: np.ndarray  # shape (resources, periods)


class TimingLP:
    """The LP for any timing. A unit runs from its purchase to its sale, and is refunded for each period that it idles.

    Args:
        edges: The breakpoints of each volume, rising from 0; shape (jobs, periods, breakpoints).
        most_bought: Shape (vintages,).
    """

    def __init__(self, arrays: Arrays, edges: np.ndarray, most_bought: np.ndarray) -> None:
        self.arrays = arrays
        self._most_bought = most_bought
        vintages, periods = arrays.exists.shape
        time = np.arange(periods + 1)
        self._vintage, sale = np.nonzero(arrays.vintage[:, None] <= time)
        self._runs = arrays.exists[self._vintage] & (time[:-1] < sale[:, None])  # shape (lives, periods)
        running_cost = (arrays.operating_cost[self._vintage] * self._runs).sum(axis=1)

        # A slot is a vintage in a period. The rows are: supply by resource and period, idling by slot, and vintages.
        slot_vintage, slot_period = np.nonzero(arrays.exists)
        slots = len(slot_vintage)
        self._supply_rows = len(arrays.resource_names) * periods
        slot_of = arrays.exists.cumsum().reshape(vintages, periods) - 1
        life, period = np.nonzero(self._runs)
        holds = _incidence(life, slot_of[self._vintage[life], period], (len(sale), slots))
        supply_row = arrays.resource[slot_vintage] * periods + slot_period
        supplies = _incidence(np.arange(slots), supply_row, (slots, self._supply_rows))
        of_vintage = _incidence(np.arange(len(sale)), self._vintage, (len(sale), vintages))
        needs = sparse.kron(sparse.kron(arrays.uses, sparse.eye_array(periods)), np.ones((edges.shape[2] - 1, 1)))
        entries = sparse.block_array(
            [
                [None, None, -sparse.eye_array(vintages)],  # bought
                [-holds @ supplies, -holds, of_vintage],  # lives
                [supplies, sparse.eye_array(slots), None],  # idle
                [needs, None, None],  # pieces of volume
            ],
            format="csr",
        )
        entries.eliminate_zeros()
        life_cost = running_cost - arrays.resale[self._vintage, sale]
        costs = np.concatenate([arrays.unit_price, life_cost, -arrays.operating_cost[arrays.exists]])
        self._lives = slice(vintages, vintages + len(sale))
        self._pieces = np.arange(len(costs), entries.shape[0])

        zeros = np.zeros(self._supply_rows + slots)
        at_least, at_most = np.append(zeros - np.inf, arrays.owned), np.append(zeros, arrays.owned)
        self._lp = MasterLP(at_least, at_most, "maximise", options=_DUAL_SIMPLEX)
        high = np.concatenate([most_bought, np.full(len(sale) + slots, np.inf), np.diff(edges).ravel()])
        middles = (edges[..., 1:] + edges[..., :-1]) / 2
        slopes = arrays.intercept[..., None] - arrays.curvature[..., None] * middles
        self._lp.add_columns(np.append(-costs, slopes), entries, 0.0, high)

    def size(self, opened: np.ndarray, run: Run) -> Sized | None:
        """The best quantities for a timing; None if the run expires. A vintage with no fixed charge is always open."""
        arrays = self.arrays
        most_bought = np.where(opened | (arrays.fixed_price == 0), self._most_bought, 0.0)
        self._lp.set_bounds(np.arange(len(opened)), 0.0, most_bought)
        if (solution := self._lp.solve(run)) is None:
            return None
        volume = solution.weights[self._pieces].reshape(*arrays.intercept.shape, -1).sum(axis=2)
        charges = float(arrays.fixed_price @ opened)
        prices = solution.duals[: self._supply_rows].reshape(-1, arrays.periods)
        return Sized(opened, solution.objective - charges, volume, solution.weights[self._lives].copy(), prices)

    def decisions(self, sized: Sized) -> Decisions:
        """As a tidy plan."""
        arrays = self.arrays
        held = np.zeros(arrays.exists.shape)
        np.add.at(held, self._vintage, sized.lives[:, None] * self._runs)
        bought = np.bincount(self._vintage, sized.lives, len(arrays.owned)) - arrays.owned
        return arrays.tidy(Decisions(bought * (sized.opened | (arrays.fixed_price == 0)), held, sized.volume))


def opened_vintages(arrays: Arrays, timing: np.ndarray) -> np.ndarray:
    """From whether each resource is bought in each period, to whether each vintage is."""
    opened = np.zeros(len(arrays.vintage), dtype=bool)
    opened[arrays.vintage >= 1] = np.broadcast_to(timing, (len(arrays.resource_names), arrays.periods)).ravel()
    return opened


def climb(size: Callable[[np.ndarray], Sized | None], timing: np.ndarray) -> Sized | None:
    """Steepest ascent from a timing of shape (periods,), until no neighbour is worth more."""
    best = size(timing)
    seen = {timing.tobytes()}
    while best is not None:
        centre = timing
        for neighbour in neighbours(centre):
            if neighbour.tobytes() not in seen:
                seen.add(neighbour.tobytes())
                if (sized := size(neighbour)) is None:
                    return best
                if sized.worth > best.worth:
                    best, timing = sized, neighbour
        if timing is centre:
            break
    return best


def neighbours(timing: np.ndarray) -> Iterator[np.ndarray]:
    """Add or drop a purchase; move one by a period, alone or with all that follow; split one; or merge two."""
    periods = np.arange(len(timing))
    purchases = np.flatnonzero(timing)
    for period in periods:
        yield timing ^ (periods == period)
        if timing[period]:
            for moved in (purchases == period, purchases >= period):
                yield np.isin(periods, purchases - moved)
                yield np.isin(periods, purchases + moved)
            yield np.isin(periods, [*purchases[purchases != period], period - 1, period + 1])
    for first, second in itertools.pairwise(purchases):
        others = purchases[(purchases < first) | (purchases > second)]
        for middle in ((first + second) // 2, (first + second + 1) // 2):
            yield np.isin(periods, [*others, middle])


def _incidence(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)
