"""What one more unit in stock is worth at each node: the best use that it can reach in the residual network.

Where a cost has a kink or a site is empty, the dual values are not unique, and an LP's may be far above this gain.
"""

import numpy as np

from optmaint.core.result import Rows
from optmaint.core.tolerances import ROUNDING
from optmaint.models.distribution.arrays import Moves, Network
from optmaint.models.distribution.evaluation import settled_levels


def unit_value_rows(network: Network, moves: Moves, duals: np.ndarray) -> Rows:
    """The table of the details."""
    values = _unit_values(network, moves, duals).tolist()
    return [{**network.row(node), "value": value} for node, value in enumerate(values)]


def _unit_values(network: Network, moves: Moves, duals: np.ndarray) -> np.ndarray:
    """For a best plan with no fixed costs, by Bellman and Ford's method; shape (nodes,).

    The `duals` stand where paths cannot tell: parts compete for a full lane, or there is no room for another unit.
    """
    has_room = network.loads(moves) < network.lane_capacity * (1 - ROUNDING)
    if len(network.parts) > 1 and not has_room.all():
        return duals
    nodes = np.arange(len(network.nodes))
    supplier = len(nodes) + network.part  # one more node for each part, to which a cancelled order goes back
    moving_cost = network.lane_cost[network.lane]
    steps = [  # where each is open, its two ends, and its cost
        (has_room[network.lane], network.tail, network.head, moving_cost),
        (moves.shipped > 0, network.head, network.tail, -moving_cost),
        (network.can_order, supplier, nodes, network.unit_cost),
        (moves.ordered > 0, nodes, supplier, -network.unit_cost),
    ]
    is_open, tail, head, cost = map(np.concatenate, zip(*steps, strict=True))
    tail, head, cost = tail[is_open], head[is_open], cost[is_open]

    values = np.append(_value_on_the_spot(network, moves), np.zeros(len(network.parts)))
    for _ in range(len(network.sites) + 2):
        reached = values[head] - cost
        if (reached <= values[tail] + ROUNDING * np.abs(cost)).all():
            return np.where(np.isfinite(values[nodes]), values[nodes], duals)
        np.maximum.at(values, tail, reached)
    return duals  # a circle gains, so the plan is best only within the gap


def _value_on_the_spot(network: Network, moves: Moves) -> np.ndarray:
    """The gain from keeping the unit or disposing of it; minus infinity where neither can be done."""
    levels = settled_levels(network, moves) + network.rounding(moves)  # past a kink that rounding just misses
    kept = [
        each.cost(level) - each.cost(level + 1) if network.whole_units else -each.gradient(level)
        for each, level in zip(network.newsvendors, levels.tolist(), strict=True)
    ]
    disposed = np.where(network.can_dispose, -network.disposal_cost, -np.inf)
    return np.asarray(np.maximum(np.where(levels < network.capacity, kept, -np.inf), disposed))
