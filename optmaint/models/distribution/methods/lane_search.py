"""Iterated local search over the lanes that are paid for. It gives plans, and no bound.

With the lanes fixed the rest is an LP, which differs from one choice to the next in a few bounds only.
"""

import math
from collections.abc import Iterator

import numpy as np

from optmaint.core.run import Run
from optmaint.core.tolerances import PROVEN_GAP
from optmaint.models.distribution.arrays import Network
from optmaint.solvers.algebraic.program import Program
from optmaint.solvers.algorithms.master_lp import MasterLP

_DUAL_SIMPLEX = {"simplex_strategy": 1}
"""New bounds leave the last basis dual feasible."""
_THRESHOLDS = (0.5, 0.35, 0.25, 0.15, 0.05, 0.0)
"""The first choices are the lanes that the relaxation pays more than these shares of."""
_LANES_A_KICK = 4
"""The search ends after one fruitless kick for so many lanes."""
_KICK_SIZE = 3


class LaneSearch:
    """The search in an LP whose columns `used` pay for the lanes, from the `shares` of them that a relaxation pays."""

    def __init__(self, network: Network, program: Program, used: np.ndarray, shares: np.ndarray, run: Run) -> None:
        self._program, self._used, self._shares, self._run = program, used, shares, run
        money = float(np.median(np.abs(program.cost[program.cost != 0])))
        self._lp = MasterLP(program.at_least, program.at_most, money=money, options=_DUAL_SIMPLEX)
        self._lp.add_columns(program.cost, program.matrix.T, program.low, program.high)
        index = {site: number for number, site in enumerate(network.sites)}
        self._ends = np.array([[index[site] for site in ends] for ends in network.lanes])[network.fixed_cost > 0]
        self._rng = np.random.default_rng(run.seed)
        self._costs: dict[bytes, float] = {}
        self._least_cost, self._best_point = math.inf, np.zeros(len(program.cost))

    def better_points(self) -> Iterator[np.ndarray]:
        """Points of the LP, each cheaper than the last. A kick shuts a few lanes of the best, and opens others."""
        best = start = min((self._shares > threshold for threshold in _THRESHOLDS), key=self._cost)
        least, failures = math.inf, 0
        while failures <= len(self._used) // _LANES_A_KICK and not (failures and self._run.expired):
            found = self._descend(start)
            failures += 1
            if self._cost(found) < least:
                best, least, failures = found, self._cost(found), 0
                yield self._best_point
            start = best.copy()
            start[self._rng.permutation(np.flatnonzero(best))[:_KICK_SIZE]] = False
            start[self._likeliest(~best)[:_KICK_SIZE]] = True

    def _descend(self, is_open: np.ndarray) -> np.ndarray:
        """Take the first neighbour that is cheaper, until none is."""
        while not self._run.expired:
            enough = self._cost(is_open) - PROVEN_GAP * min(abs(self._cost(is_open)), np.finfo(float).max)
            better = next((other for other in self._neighbours(is_open) if self._cost(other) < enough), None)
            if better is None:
                break
            is_open = better
        return is_open

    def _neighbours(self, is_open: np.ndarray) -> Iterator[np.ndarray]:
        """Shut a lane; open one; or open one in place of another that has the same origin or destination."""
        lanes = np.arange(len(is_open))
        for lane in np.flatnonzero(is_open):
            yield is_open & (lanes != lane)
        for lane in self._likeliest(~is_open & (self._shares > 0)):
            if self._run.expired:
                return
            yield (wider := is_open | (lanes == lane))
            # Shutting another lane saves no more than its fixed cost.
            loss = self._cost(wider) - self._cost(is_open)
            is_rival = (self._ends == self._ends[lane]).any(axis=1) & (self._program.cost[self._used] > loss)
            for other in np.flatnonzero(is_open & is_rival):
                yield wider & (lanes != other)

    def _likeliest(self, among: np.ndarray) -> np.ndarray:
        """Some lanes in a random order that favours those with large shares."""
        lanes = np.flatnonzero(among)
        return np.asarray(lanes[np.argsort(-(self._shares[lanes] + 0.05) * self._rng.random(len(lanes)))])

    def _cost(self, is_open: np.ndarray) -> float:
        if (key := np.packbits(is_open).tobytes()) not in self._costs:
            paid = np.clip(is_open, self._program.low[self._used], self._program.high[self._used])
            self._lp.set_bounds(self._used, paid, paid)
            if (solution := self._lp.solve(self._run)) is None:
                return self._costs.setdefault(key, math.inf)
            self._costs[key] = cost = solution.objective + self._program.offset
            if cost < self._least_cost:
                self._least_cost, self._best_point = cost, solution.weights
        return self._costs[key]
