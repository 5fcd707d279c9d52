"""The model of `formulate` as arrays, since passing so many arcs through Pyomo takes longer than solving for them.

With no rows of a user's to allow for, a lane need carry no more than some best plan does, which makes it tighter.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from optmaint.models.distribution.arrays import Network
from optmaint.solvers.algebraic.program import Program


class Columns(NamedTuple):
    """Where each variable of the model is in a program. Only the lanes with a fixed cost are among those `used`."""

    ordered: np.ndarray
    disposed: np.ndarray
    shipped: np.ndarray
    level: np.ndarray
    used: np.ndarray


def flow_program(network: Network) -> tuple[Program, Columns]:
    """The program without the newsvendor costs. Its first rows are the nodes' balances."""
    nodes, arcs, lanes = len(network.nodes), len(network.lane), len(network.lanes)
    charged = np.flatnonzero(network.fixed_cost > 0)
    ends = np.cumsum([nodes, nodes, arcs, nodes, len(charged)])
    columns = Columns(*np.split(np.arange(ends[-1]), ends[:-1]))
    every_column = sparse.eye_array(ends[-1], format="csr")
    ordered, disposed, shipped, level, used = (every_column[indices] for indices in columns)

    def sums(owners: np.ndarray, count: int, terms: sparse.csr_array) -> sparse.csr_array:
        """For each of so many owners, the sum of the rows of `terms` that it owns."""
        return sparse.csr_array(sparse.eye_array(count, format="csc")[:, owners] @ terms)

    balances = level + disposed - ordered + sums(network.tail, nodes, shipped) - sums(network.head, nodes, shipped)
    limited = np.flatnonzero(np.isfinite(network.supply))
    orders = sums(network.part, len(network.parts), ordered)[limited]

    has_arcs = np.bincount(network.lane, minlength=lanes) > 0
    is_paid = sums(charged, lanes, used)  # an empty row for a lane that is free
    narrow = np.flatnonzero(np.isfinite(network.lane_capacity) & has_arcs)
    capacity = network.lane_capacity[narrow]
    loads = sums(network.lane, lanes, shipped)[narrow] - is_paid[narrow] * capacity[:, None]

    most = network.greatest_flows[network.part[network.tail]] if charged.size else np.zeros(arcs)
    tied = np.flatnonzero((network.fixed_cost[network.lane] > 0) & (most < network.lane_capacity[network.lane]))
    big_m = shipped[tied] - is_paid[network.lane[tied]] * most[tied, None]

    limits = [network.supply[limited], np.where(network.fixed_cost[narrow] > 0, 0.0, capacity), np.zeros(len(tied))]
    costs = [network.unit_cost, network.disposal_cost, network.lane_cost[network.lane], np.zeros(nodes)]
    can_move = np.concatenate([network.can_order, network.can_dispose, np.ones(arcs, dtype=bool)])
    program = Program.linear(
        cost=np.concatenate([*costs, network.fixed_cost[charged]]),
        matrix=sparse.vstack([balances, orders, loads, big_m]),
        at_least=np.append(network.stock, np.full(sum(map(len, limits)), -math.inf)),
        at_most=np.concatenate([network.stock, *limits]),
        high=np.concatenate([np.where(can_move, math.inf, 0.0), network.capacity, has_arcs[charged]]),
        integer=np.append(np.full(ends[-2], network.whole_units), np.ones(len(charged))),
    )
    return program, columns
