"""The distribution problem as a Pyomo model: a minimum-cost flow with convex costs at its nodes.

    minimise    unit cost . ordered + disposal cost . disposed + lane cost . shipped + fixed cost . used
                + the sum over nodes of the newsvendor cost of the level
    subject to  level = stock + ordered + shipped in - shipped out - disposed,    0 <= level <= capacity
                the sum of a part's orders <= its supply
                the sum of a lane's shipments <= its capacity x used

The newsvendor costs are convex callbacks. A lane with a fixed cost and no capacity needs a big M instead.
"""

import math
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from optmaint.core.callback import CallbackObjective
from optmaint.core.forms import EXACT, Scope
from optmaint.core.pyomo_types import Expression, Variable
from optmaint.models.distribution.arrays import Moves, Network
from optmaint.models.distribution.newsvendor import Newsvendor

ROOM_FOR_RULES = 100
"""A user's rows may call for more than the problem does, so their model lets a lane carry this many times the need."""
_ROUNDING_RESIDUE = 1e-12
"""A solver's flow below this share of its part's largest is 0."""


class Form(NamedTuple):
    """The model, the newsvendor costs that belong to its objective, and what it is."""

    model: pyo.ConcreteModel
    objectives: list[CallbackObjective]
    scope: Scope


def formulate(network: Network) -> Form:
    """The model for a user to extend."""
    keys = [site if part is None else (part, site) for part, site in network.nodes]
    arc_keys = [
        ends if (part := network.nodes[tail][0]) is None else (part, *ends)
        for tail, ends in zip(network.tail.tolist(), map(network.lanes.__getitem__, network.lane.tolist()), strict=True)
    ]
    units = pyo.NonNegativeIntegers if network.whole_units else pyo.NonNegativeReals
    model = pyo.ConcreteModel("distribution")
    model.ordered = pyo.Var(keys, domain=units)
    model.disposed = pyo.Var(keys, domain=units)
    model.shipped = pyo.Var(arc_keys, domain=units)
    model.level = pyo.Var(keys, domain=units)
    ordered, disposed, shipped, level = (
        list(v.values()) for v in (model.ordered, model.disposed, model.shipped, model.level)
    )

    flows: list[list[tuple[float, Variable]]] = [[] for _ in keys]
    for tail, head, variable in zip(network.tail.tolist(), network.head.tolist(), shipped, strict=True):
        flows[tail].append((1.0, variable))
        flows[head].append((-1.0, variable))
    model.balance = pyo.Constraint(keys)
    for node, key in enumerate(keys):
        ordered[node].setub(None if network.can_order[node] else 0)
        disposed[node].setub(None if network.can_dispose[node] else 0)
        level[node].setub(float(network.capacity[node]))
        uses = [(1.0, level[node]), (1.0, disposed[node]), (-1.0, ordered[node]), *flows[node]]
        model.balance[key] = _linear(uses) == float(network.stock[node])

    limited = np.flatnonzero(np.isfinite(network.supply)).tolist()
    model.supply = pyo.Constraint([network.parts[part] or "all" for part in limited])
    for part in limited:
        orders = sum(ordered[node] for node in np.flatnonzero(network.part == part))
        model.supply[network.parts[part] or "all"] = orders <= float(network.supply[part])

    _add_lanes(network, model, shipped)
    costs = [
        *zip(network.unit_cost.tolist(), ordered, strict=True),
        *zip(network.disposal_cost.tolist(), disposed, strict=True),
        *zip(network.lane_cost[network.lane].tolist(), shipped, strict=True),
        *zip(network.fixed_cost[network.fixed_cost > 0].tolist(), model.used.values(), strict=True),
    ]
    model.moving_cost = pyo.Expression(expr=_linear(costs))
    model.least_cost = pyo.Objective(expr=model.moving_cost)
    objectives = [_callback(each, level[node], network.name(node)) for node, each in enumerate(network.newsvendors)]
    restriction = Scope(leaves_out="shipments far beyond any need, on lanes that have a fixed cost and no capacity")
    return Form(model, objectives, restriction if len(model.big_m) else EXACT)


def _linear(terms: list[tuple[float, Variable]]) -> Expression:
    return LinearExpression([MonomialTermExpression(term) for term in terms])


def _callback(newsvendor: Newsvendor, level: Variable, name: str) -> CallbackObjective:
    return CallbackObjective(
        lambda values: float(newsvendor.cost(values[0])),
        [level],
        shape="convex",
        gradient=newsvendor.gradient,
        name=f"holding and shortage of {name}",
    )


def _add_lanes(network: Network, model: pyo.ConcreteModel, shipped: list[Variable]) -> None:
    """Capacities, and the binaries that pay the fixed costs."""
    charged = [ends for ends, cost in zip(network.lanes, network.fixed_cost, strict=True) if cost]
    model.used = pyo.Var(charged, domain=pyo.Binary)
    model.lane_capacity = pyo.Constraint(network.lanes)
    model.big_m = pyo.ConstraintList()
    model.carries = pyo.ConstraintList()
    model._big_m_terms = []
    most = np.zeros(len(shipped))
    if charged:
        most = network.greatest_flows[network.part[network.tail]] * ROOM_FOR_RULES

    arcs_of: list[list[int]] = [[] for _ in network.lanes]
    for arc, lane in enumerate(network.lane.tolist()):
        arcs_of[lane].append(arc)
    for ends, arcs, capacity in zip(network.lanes, arcs_of, network.lane_capacity.tolist(), strict=True):
        used: Expression = model.used[ends] if ends in model.used else 1  # noqa: SIM401 - a Var has no `get`
        if not arcs:
            if ends in model.used:
                used.setub(0)
            continue
        if math.isfinite(capacity):
            model.lane_capacity[ends] = sum(shipped[arc] for arc in arcs) <= capacity * used
        if ends not in model.used:
            continue
        if network.whole_units:  # or a user's row could be met by a lane that is paid for and empty
            model.carries.add(used <= sum(shipped[arc] for arc in arcs))
        if math.isfinite(capacity):
            continue
        for arc in (arc for arc in arcs if math.isfinite(most[arc])):
            model.big_m.add(shipped[arc] <= float(most[arc]) * used)
            model._big_m_terms.append((1 / float(most[arc]), shipped[arc]))


def beyond_big_m(model: pyo.ConcreteModel) -> Expression:
    """A sum that is at least 1 for every plan that the big Ms leave out."""
    return _linear(model._big_m_terms)


def moves_of(network: Network, model: pyo.ConcreteModel) -> Moves:
    """The plan that is loaded in a model."""
    ordered, shipped, disposed = (
        np.array([each.value or 0.0 for each in variable.values()], dtype=float)
        for variable in (model.ordered, model.shipped, model.disposed)
    )
    is_shut = np.zeros(len(network.lanes), dtype=bool)
    is_shut[network.fixed_cost > 0] = [used.value is not None and used.value < 0.5 for used in model.used.values()]
    return tidy(network, Moves(ordered, np.where(is_shut[network.lane], 0.0, shipped), disposed))


def tidy(network: Network, moves: Moves) -> Moves:
    """A solver's flows without its rounding."""
    if network.whole_units:
        return Moves(*(np.round(units).clip(0) for units in moves))
    largest = np.zeros(len(network.parts))
    np.maximum.at(largest, network.part, network.inflow(moves))
    least = _ROUNDING_RESIDUE * largest[network.part]
    thresholds = least, least[network.tail], least
    return Moves(*(np.where(units > low, units, 0.0) for units, low in zip(moves, thresholds, strict=True)))
