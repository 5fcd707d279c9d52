"""A whole subtree at once, breadth first, under one split of the profits.

A split stays valid in every node below the one that it was made for. So Bellman's table for each budget, of the most
that its share of the later items can earn in any room, gives the network bound of all those nodes by look-up:

    what the later items can earn <= sum over budgets k of table[k, level, room that is left of k].

Weights and rooms are rounded down to a grid. What fits then still fits, so the tables can only be too high.
"""

import math
from collections.abc import Iterator

import numpy as np

from optmaint.core.run import Run

_MOST_ROOMS = 2048
"""The points of a budget's grid."""
_FEWEST_ROOMS_AN_ITEM = 4
"""Each item that is taken gains up to one point by rounding, so a coarser grid bounds too little."""
_MOST_CELLS = 2_000_000
"""In all the tables together."""
_BEAM = 256
"""The nodes that a beam search keeps in a level."""
_MOST_ROOMS_A_LEVEL, _MOST_NODES = 500_000, 10_000_000
"""The limits of a full search, which keep it to some tens of megabytes."""
_EPSILON = float(np.finfo(float).eps)


class Sweep:
    """The tables for some items, which are decided in the order given.

    Args:
        profits: Shape (items,).
        weights: Shape (budgets, items).
        room: Shape (budgets,).
        shares: Shape (budgets, items). What they leave of the profits is shared evenly.
    """

    def __init__(self, profits: np.ndarray, weights: np.ndarray, room: np.ndarray, shares: np.ndarray) -> None:
        budgets, items = weights.shape
        self._profits = profits
        shares = shares + (profits - shares.sum(axis=0)) / budgets
        self._rounding = (items + budgets) * _EPSILON * float(np.abs(shares).sum())

        # Each budget starts with the room that its negative weights would make. Leaving such an item then uses room.
        self._if_taken, self._if_left = np.maximum(weights, 0), np.maximum(-weights, 0)
        sizes = np.abs(weights).sum(axis=1)
        self._room = np.minimum(room + self._if_left.sum(axis=1), sizes) + 2 * items * _EPSILON * sizes
        rooms = _grid_size(weights)
        # Dividing by a power of two is exact.
        self._units = 2.0 ** np.ceil(np.log2(np.where(self._room > 0, self._room, 1.0) / (rooms - 1)))
        self._tables = np.zeros((items + 1, budgets, rooms))
        for item in reversed(range(items)):
            steps = np.minimum(np.abs(weights[:, item]) / self._units, rooms).astype(int).tolist()
            for budget, step in enumerate(steps):
                share = shares[budget, item]
                light, heavy = (share, 0.0) if weights[budget, item] < 0 else (0.0, share)
                later, table = self._tables[item + 1, budget], self._tables[item, budget]
                table[:] = later + light
                np.maximum(table[step:], later[: rooms - step] + heavy, out=table[step:])

    @staticmethod
    def takes(weights: np.ndarray) -> bool:
        """Whether tables of a useful fineness fit in memory."""
        return bool(_grid_size(weights) >= _FEWEST_ROOMS_AN_ITEM * weights.shape[1])

    def search(self, cutoff: float, run: Run, *, beam: bool) -> tuple[float, Iterator[np.ndarray]]:
        """A bound on all selections that were dropped, and those that were not, best first.

        A node is dropped if it cannot earn more than `cutoff`. Where a level is too wide, a `beam` search drops the
        weakest nodes too, and a full search gives up with an infinite bound.
        """
        width = _BEAM if beam else min(_MOST_ROOMS_A_LEVEL // len(self._room), _MOST_NODES // len(self._profits))
        room = self._room[:, None]  # (budgets, nodes)
        earned = np.zeros(1)
        dropped = -math.inf
        levels = []  # for each level, its nodes' parents, and whether they take the item
        for item, profit in enumerate(self._profits.tolist()):
            parents = len(earned)
            room = np.hstack([room - self._if_left[:, item, None], room - self._if_taken[:, item, None]])
            earned = np.append(earned, earned + profit)
            fits = room.min(axis=0) >= 0
            bounds = earned + self._rounding
            for table, left, unit in zip(self._tables[item + 1], room, self._units, strict=True):
                bounds += table.take((np.maximum(left, 0) / unit).astype(int), mode="clip")
            kept = np.flatnonzero(fits & (bounds > cutoff))
            if run.expired or (len(kept) > width and not beam):
                return math.inf, iter(())
            if len(kept) > width:
                kept = kept[np.argpartition(-bounds[kept], width)[:width]]
            fits[kept] = False
            dropped = max(dropped, bounds[fits].max(initial=-math.inf))
            room, earned = room.take(kept, axis=1), earned[kept]
            levels.append(((kept % parents).astype(np.int32), kept >= parents))
            if not len(kept):
                break
        return dropped, (_trace(levels, leaf) for leaf in np.argsort(-earned, kind="stable"))


def _grid_size(weights: np.ndarray) -> int:
    return min(_MOST_ROOMS, _MOST_CELLS // weights.size)


def _trace(levels: list[tuple[np.ndarray, np.ndarray]], node: int) -> np.ndarray:
    """The selection of a node in the last level."""
    counts = np.zeros(len(levels))
    for item, (parents, takes) in reversed(list(enumerate(levels))):
        counts[item] = takes[node]
        node = parents[node]
    return counts
