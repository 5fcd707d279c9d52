"""The expected cost and the checks of any plan, and the plain rule."""

import math
from collections.abc import Iterator

import numpy as np

from optmaint.core.checks import Check, check
from optmaint.core.problem import Evaluation
from optmaint.models.distribution.arrays import Moves, Network


def evaluate(network: Network, moves: Moves) -> Evaluation:
    """The plan's expected cost, with each site's level."""
    levels = settled_levels(network, moves)
    costs = moving_costs(network, moves)
    table = []
    for node, (newsvendor, level) in enumerate(zip(network.newsvendors, levels.tolist(), strict=True)):
        figures = {
            "stock": float(network.stock[node]),
            "level": level,
            "mean_demand": newsvendor.mean,
            "expected_shortage": float(newsvendor.shortage(level)),
            "stockout_probability": float(newsvendor.stockout_probability(level)),
        }
        table.append(network.row(node) | figures)
    costs["holding_and_shortage_cost"] = newsvendor_cost(network, levels)
    details = {**costs, "cost_of_doing_nothing": newsvendor_cost(network, network.stock), "levels": table}
    return Evaluation(math.fsum(costs.values()), list(plan_checks(network, moves)), details)


def settled_levels(network: Network, moves: Moves) -> np.ndarray:
    """The levels. One that is below 0 only by rounding is 0, or a site with no demand would be short."""
    levels = network.levels(moves)
    return np.where((levels < 0) & (levels >= -network.rounding(moves)), 0.0, levels)


def newsvendor_cost(network: Network, levels: np.ndarray) -> float:
    """The expected cost of holding and shortage at all sites."""
    return math.fsum(float(each.cost(level)) for each, level in zip(network.newsvendors, levels, strict=True))


def moving_costs(network: Network, moves: Moves) -> dict[str, float]:
    """The costs that are known before the demand is."""
    loads = network.loads(moves)
    return {
        "ordering_cost": float(network.unit_cost @ moves.ordered),
        "shipping_cost": float(network.lane_cost @ loads + network.fixed_cost[loads > 0].sum()),
        "disposal_cost": float(network.disposal_cost @ moves.disposed),
    }


def plan_checks(network: Network, moves: Moves) -> Iterator[Check]:
    """Every limit that the problem gives, and a failing check for whatever else the plan breaks."""
    levels = settled_levels(network, moves)
    lowest = int(levels.argmin())
    if levels[lowest] >= 0:
        yield check("lowest level", levels[lowest], "at least", 0)
    for node in np.flatnonzero(levels < 0).tolist():
        yield check(f"level of {network.name(node)}", levels[node], "at least", 0)
    rounding = network.rounding(moves)
    for node in np.flatnonzero(np.isfinite(network.capacity)).tolist():
        name = f"capacity of {network.name(node)}"
        yield check(name, levels[node], "at most", network.capacity[node], tolerance=rounding[node])

    ordered = np.bincount(network.part, moves.ordered)
    for part, units, supply in zip(network.parts, ordered, network.supply, strict=True):
        if math.isfinite(supply):
            yield check("supply" if part is None else f"supply of {part}", units, "at most", supply)
    for (origin, destination), load, capacity in zip(
        network.lanes, network.loads(moves), network.lane_capacity, strict=True
    ):
        if load and math.isfinite(capacity):
            yield check(f"lane from {origin} to {destination}", load, "at most", capacity)

    for name, units, allowed in (
        ("order", moves.ordered, network.can_order),
        ("disposal", moves.disposed, network.can_dispose),
    ):
        for node in np.flatnonzero(units * ~allowed).tolist():
            yield check(f"{name} of {network.name(node)}, which has no cost for one", units[node], "at most", 0)
    if network.whole_units:
        yield check("quantities that are not whole", int(np.count_nonzero(np.concatenate(moves) % 1)), "at most", 0)


def each_site_alone(network: Network) -> Moves:
    """No shipments: each site orders up to its critical fractile, or disposes down to one. Short supply is shared."""
    return within_supply(network, wanted_alone(network))


def wanted_alone(network: Network) -> Moves:
    """The same, as if there were no limit on the supply."""
    moves = network.nothing()
    for node, newsvendor in enumerate(network.newsvendors):
        stock, capacity = network.stock[node], network.capacity[node]
        if network.can_order[node]:
            moves.ordered[node] = max(min(_best_level(network, node, network.unit_cost[node]), capacity) - stock, 0)
        if network.can_dispose[node] and not moves.ordered[node]:
            salvage = -network.disposal_cost[node]
            is_worth_it = salvage > -newsvendor.holding_cost
            kept = _best_level(network, node, salvage) if is_worth_it else stock
            moves.disposed[node] = max(stock - min(kept, capacity), 0)
    return moves


def within_supply(network: Network, moves: Moves) -> Moves:
    """The plan with each part's orders cut in proportion, where they exceed its supply."""
    wanted = np.bincount(network.part, moves.ordered)
    share = np.divide(network.supply, wanted, out=np.ones(len(wanted)), where=wanted > network.supply)
    ordered = moves.ordered * share[network.part]
    return moves._replace(ordered=np.floor(ordered) if network.whole_units else ordered)


def _best_level(network: Network, node: int, price: float) -> float:
    newsvendor = network.newsvendors[node]
    level = newsvendor.critical_level(price)
    if not network.whole_units:
        return level
    return min(math.floor(level), math.ceil(level), key=lambda units: price * units + float(newsvendor.cost(units)))
