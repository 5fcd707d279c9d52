"""Both forms as Pyomo models, and the way from a plan to a model's variables and back."""

import math

import numpy as np
import pyomo.environ as pyo

from optmaint import family as om
from optmaint.family import weighted_sum
from optmaint.models.location.arrays import Network, Plane, first_directions, lengths


def formulate_plane(plane: Plane) -> om.Formulation:
    """Minimise the sum of rate times length, where a flow's length is at least the distance between its ends."""
    model = pyo.ConcreteModel("location")
    index_of = {name: index for index, name in enumerate(plane.facilities)}
    limits = np.stack([plane.low, plane.high], axis=-1).tolist()  # by facility, axis and side
    flows = range(1, len(plane.ends) + 1)
    model.x = pyo.Var(plane.facilities, bounds=lambda _, name: tuple(limits[index_of[name]][0]))
    model.y = pyo.Var(plane.facilities, bounds=lambda _, name: tuple(limits[index_of[name]][1]))
    model.length = pyo.Var(flows, domain=pyo.NonNegativeReals)
    model.cost = pyo.Objective(expr=pyo.sum_product(dict(zip(flows, plane.rates.tolist(), strict=True)), model.length))

    places = [*zip(model.x.values(), model.y.values(), strict=True), *plane.fixed.tolist()]
    directions = first_directions(plane.metric).tolist()
    model.projection = pyo.Constraint(flows, range(len(directions)))
    callbacks = []
    for flow, (start, end) in zip(flows, plane.ends, strict=True):
        offset = [places[start][axis] - places[end][axis] for axis in range(2)]
        for index, (cosine, sine) in enumerate(directions):
            model.projection[flow, index] = model.length[flow] >= cosine * offset[0] + sine * offset[1]
        if plane.metric == "euclidean":
            callbacks.append(_straight_line(model, plane, flow))
    return om.Formulation(model, callbacks)


def _straight_line(model: om.Model, plane: Plane, flow: int) -> om.CallbackConstraint:
    """The convex constraint that a flow's Euclidean distance, less its length, is at most 0."""
    variables = [model.length[flow]]
    slopes = [np.zeros(2)]  # of the flow's offset, in each variable
    constant = np.zeros(2)
    for sign, place in zip((1, -1), plane.ends[flow - 1], strict=True):
        if place >= len(plane.facilities):
            constant += sign * plane.fixed[place - len(plane.facilities)]
        elif plane.ends[flow - 1, 0] != plane.ends[flow - 1, 1]:
            variables += [model.x[plane.facilities[place]], model.y[plane.facilities[place]]]
            slopes += list(sign * np.eye(2))
    jacobian = np.array(slopes)

    def shortfall(values: np.ndarray) -> float:
        return math.hypot(*(values @ jacobian + constant)) - float(values[0])

    def gradient(values: np.ndarray) -> np.ndarray:
        offset = values @ jacobian + constant
        direction = offset / (math.hypot(*offset) or 1.0)  # where the ends coincide, 0 is a subgradient
        return np.append(-1.0, jacobian[1:] @ direction)

    name = f"length of flow {flow}"
    return om.CallbackConstraint(shortfall, variables, at_most=0, shape="convex", gradient=gradient, name=name)


def positions_in(model: om.Model) -> np.ndarray:
    """The positions that are loaded in a model; shape (facilities, 2)."""
    return np.array([[model.x[name].value or 0.0, model.y[name].value or 0.0] for name in model.x])


def load_positions(model: om.Model, plane: Plane, positions: np.ndarray) -> None:
    """Give a model these positions, and the lengths that follow from them."""
    for name, (x, y) in zip(plane.facilities, positions.tolist(), strict=True):
        model.x[name].set_value(x, skip_validation=True)
        model.y[name].set_value(y, skip_validation=True)
    distances = lengths(plane.offsets(positions), plane.metric) * (1 + om.ROUNDING)
    model.length.set_values(dict(enumerate(distances.tolist(), 1)))


def formulate_network(network: Network) -> om.Model:
    """Minimise the fixed costs of the open sites plus the cost of service."""
    model = pyo.ConcreteModel("location")
    pairs = [(network.points[point], network.sites[site]) for point, site in np.argwhere(network.usable)]
    model.open = pyo.Var(network.sites, domain=pyo.Binary)
    model.share = pyo.Var(pairs, domain=pyo.Binary if network.single_source else pyo.UnitInterval)
    is_open = np.array(list(model.open.values()), dtype=object)
    share = np.full(network.usable.shape, None)
    share[network.usable] = list(model.share.values())

    transport = weighted_sum(network.service_cost[network.usable], share[network.usable])
    model.cost = pyo.Objective(expr=weighted_sum(network.fixed_cost, is_open) + transport)

    model.served = pyo.Constraint(network.points)
    for point, name in enumerate(network.points):
        # The term with 0 keeps this a row, which cannot hold, where no site is within reach.
        model.served[name] = sum(share[point, network.usable[point]], 0 * is_open[0]) == 1
    # A row for each pair: the capacity rows alone would give a far weaker bound.
    model.only_if_open = pyo.Constraint(pairs, rule=lambda _, point, site: model.share[point, site] <= model.open[site])

    model.demand_at = pyo.Expression(network.sites)
    model.capacity = pyo.Constraint(network.sites)
    for site, name in enumerate(network.sites):
        in_reach = network.usable[:, site]
        model.demand_at[name] = weighted_sum(network.demand[in_reach], share[in_reach, site])
        if network.capacity[site] < network.demand[in_reach].sum():
            model.capacity[name] = model.demand_at[name] <= float(network.capacity[site]) * model.open[name]
        if network.must_open[site]:
            model.open[name].setlb(1)
    if network.max_sites is not None:
        model.max_sites = pyo.Constraint(expr=sum(is_open) <= network.max_sites)
    return model


def service_in(model: om.Model, network: Network) -> tuple[np.ndarray, np.ndarray]:
    """The open sites and the shares that are loaded in a model."""
    opened, pairs = (np.array([item.value or 0.0 for item in group.values()]) for group in (model.open, model.share))
    return network.service(opened, pairs)


def load_service(model: om.Model, network: Network, is_open: np.ndarray, shares: np.ndarray) -> None:
    """Give a model these open sites and shares."""
    for group, values in ((model.open, is_open.astype(float)), (model.share, shares[network.usable])):
        for variable, value in zip(group.values(), values.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
