"""Flow covers (Padberg, Van Roy and Wolsey, Operations Research 33, 1985), against lanes that are paid for in part.

With big Ms alone, an LP brings a site all that it needs for a sliver of a fixed cost. But take any level L above a
node's stock, and any set C of its incoming arcs with fixed costs. Every plan has

    its rise from the stock towards L  <=  ordered + the flow on the other arcs + (L - stock) x the lanes used in C,

since the left side is at most L - stock, and with C shut it can come from nowhere else. The same holds of a fall
towards an L below the stock, with disposals and outgoing arcs. The rise is a sum of the steps of `tangents`. A plan
fills those in order, and so meets these rows.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from optmaint.models.distribution.arrays import Network
from optmaint.models.distribution.methods.flow_program import Columns
from optmaint.models.distribution.methods.tangents import Steps

_LEAST_MISS = 0.01
"""A row is added if the LP misses it by this share of its span."""


class _Side(NamedTuple):
    """The columns that raise a node's level (`sign` 1) or lower it (-1): free ones, and arcs with their lanes."""

    sign: int
    free: np.ndarray
    arcs: np.ndarray
    lanes: np.ndarray


class _Cover(NamedTuple):
    side: _Side
    level: float
    is_covered: np.ndarray  # which of the side's arcs are in C


class FlowCovers:
    """The rows so far. Their columns are those of the program, and then the steps of each node in turn."""

    def __init__(self, network: Network, columns: Columns) -> None:
        self._stock = network.stock
        self._covers: list[list[_Cover]] = [[] for _ in network.nodes]
        self._sides: list[list[_Side]] = [[] for _ in network.nodes]
        used = np.full(len(network.lanes), -1)
        used[network.fixed_cost > 0] = columns.used
        used = used[network.lane]
        for sign, ends, own in ((1, network.head, columns.ordered), (-1, network.tail, columns.disposed)):
            by_node = np.split(np.argsort(ends), np.bincount(ends, minlength=len(own)).cumsum())
            for node in np.unique(ends[used >= 0]).tolist():
                arcs = by_node[node]
                free, charged = arcs[used[arcs] < 0], arcs[used[arcs] >= 0]
                side = _Side(sign, np.append(own[node], columns.shipped[free]), columns.shipped[charged], used[charged])
                self._sides[node].append(side)

    def corners(self, node: int) -> list[float]:
        """The levels at which a node's steps must end."""
        return [self._stock[node], *(cover.level for cover in self._covers[node])] if self._sides[node] else []

    def separate(self, steps: list[Steps], point: np.ndarray) -> bool:
        """For each side of a node, add the rows that an LP's point misses most, in units and as a share. Say if any."""
        count = sum(map(len, self._covers))
        for node, (own, columns) in enumerate(zip(steps, _step_columns(steps, len(point)), strict=True)):
            for side in self._sides[node]:
                outwards, levels, rest = self._outwards(node, own, side.sign)
                if not len(levels):
                    continue
                spans = np.abs(levels - self._stock[node])
                moved = side.sign * np.cumsum(point[columns[outwards]] - rest)
                flows, paid_for = point[side.arcs], np.outer(spans, point[side.lanes])
                misses = moved - point[side.free].sum() - np.minimum(flows, paid_for).sum(axis=1)
                for worst in sorted({int(misses.argmax()), int((misses / spans).argmax())}):
                    if misses[worst] > _LEAST_MISS * spans[worst]:
                        self._covers[node].append(_Cover(side, float(levels[worst]), paid_for[worst] < flows))
        return sum(map(len, self._covers)) > count

    def rows(self, steps: list[Steps], width: int) -> tuple[sparse.csr_array, np.ndarray]:
        """The matrix, with `width` columns in all, and each row's upper limit."""
        indices, entries, limits = [np.zeros(0, dtype=int)], [np.zeros(0)], []
        for node, (own, columns) in enumerate(zip(steps, _step_columns(steps, width), strict=True)):
            for side, level, is_covered in self._covers[node]:
                outwards, levels, rest = self._outwards(node, own, side.sign)
                is_within = side.sign * levels <= side.sign * level
                terms = [columns[outwards[is_within]], side.free, side.arcs[~is_covered], side.lanes[is_covered]]
                indices.append(np.concatenate(terms))
                entries.append(np.repeat([side.sign, -1, -1, -abs(level - self._stock[node])], list(map(len, terms))))
                limits.append(side.sign * rest[is_within].sum())
        arrays = np.concatenate(entries), np.concatenate(indices), np.cumsum(list(map(len, indices)))
        return sparse.csr_array(arrays, shape=(len(limits), width)), np.array(limits)

    def _outwards(self, node: int, steps: Steps, sign: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The finite steps on one side of the stock, nearest first; their far ends; and their values at the stock."""
        far_ends, at_stock = (steps.corners[1:], steps.low) if sign > 0 else (steps.corners[:-1], steps.high)
        outwards = np.flatnonzero((sign * far_ends > sign * self._stock[node]) & np.isfinite(far_ends))[::sign]
        return outwards, far_ends[outwards], at_stock[outwards]


def _step_columns(steps: list[Steps], width: int) -> list[np.ndarray]:
    ends = np.cumsum([len(own.costs) for own in steps])
    return np.split(np.arange(width - ends[-1], width), ends[:-1])
