"""The newsvendor's closed form, where no lane and no short supply ties one node to another.

A node's cost is convex. So it is best to order up to the level at which one more unit is worth its price, or to dispose
down to that at which it is worth its salvage, unless ordering to sell pays. That is the plain rule, and its cost is the
bound. A supply that this plan does not use up changes nothing.
"""

import numpy as np

from optmaint.core.run import Outcome
from optmaint.core.tolerances import ROUNDING
from optmaint.models.distribution.arrays import Moves, Network
from optmaint.models.distribution.evaluation import (
    moving_costs,
    newsvendor_cost,
    plan_checks,
    settled_levels,
    within_supply,
)
from optmaint.models.distribution.methods.unit_values import unit_value_rows


def solve_each_alone(network: Network, wanted: Moves) -> Outcome | None:
    """The proven plan, if the nodes can each have the moves that they want; otherwise None."""
    if len(network.lane) or (within_supply(network, wanted).ordered < wanted.ordered).any():
        return None
    holding, shortage = np.array([(each.holding_cost, each.shortage_cost) for each in network.newsvendors]).T
    # Where a spare unit costs next to nothing, the best level is out in the tail, or there is none.
    is_endless = network.can_order & (holding + network.unit_cost < ROUNDING * shortage)
    cost_of_keeping = holding - network.disposal_cost
    is_endless |= network.can_dispose & (cost_of_keeping > 0) & (cost_of_keeping < ROUNDING * shortage)
    pays_to_sell = network.can_order & network.can_dispose & (network.unit_cost < -network.disposal_cost)
    if (is_endless | pays_to_sell).any() or not all(row["ok"] for row in plan_checks(network, wanted)):
        return None
    values = unit_value_rows(network, wanted, np.full(len(network.nodes), np.nan))
    if np.isnan([row["value"] for row in values]).any():  # a full site's value takes an LP's duals
        return None
    cost = sum(moving_costs(network, wanted).values()) + newsvendor_cost(network, settled_levels(network, wanted))
    return Outcome(network.plan(wanted), cost, details={"unit_values": values})
