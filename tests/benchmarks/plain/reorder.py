"""Reorder rules under shared limits: a binary for each undominated policy of each part, among those of a wide box."""

import numpy as np

from optmaint.models.reorder.policies import inventory_of
from optmaint.solvers.algorithms.pareto_filter import undominated
from tests.benchmarks.peers import choose_one

_MOST_VALUES = 40
"""Of a part's quantities, and with thousands of parts of its reorder points too, or the LP would take too long.

Little is lost between them, but a bound then holds only for the list."""


def listed_policies(problem):
    storeroom, tables = problem._storeroom, []
    most_points = _MOST_VALUES if len(storeroom.items) > 1000 else np.inf
    for item, share in zip(storeroom.items, storeroom.share, strict=True):
        inventory = inventory_of(item)
        most = 1.5 * item.economic_quantity + item.pack_size + len(item.sizes)
        quantities = item.quantities.between(1, most, _MOST_VALUES)
        points = item.reorder_points.between(-most, item.lead_mean + 3 * item.lead_sd + len(item.sizes), most_points)
        found = inventory.measures(quantities, points)
        columns = [inventory.cost(found), item.unit_cost * found.on_hand, 1e4 * share * (1 - found.fill_rate)]
        table = np.stack(columns[: 3 if problem.fill_rate else 2], axis=2)[found.fill_rate >= item.min_fill_rate]
        tables.append(table[undominated(table)])
    return choose_one(tables, [problem.budget, *([1e4 * (1 - problem.fill_rate)] if problem.fill_rate else [])])
