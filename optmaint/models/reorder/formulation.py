"""The reorder problem as a Pyomo model: a multiple-choice knapsack over listed policies.

Binary x(i, k) says that part i follows its k-th policy:

    minimise    sum of cost(i, k) x(i, k)
    subject to  sum over k of x(i, k) = 1                                   for each part i
                sum over i of unit cost(i) on hand(i) <= budget
                sum over i of demand share(i) fill rate(i) >= target

Each measure of a part is the sum over k of its value under policy k times x(i, k). Only policies that keep their
part's own rules are listed.
"""

import numpy as np
import pyomo.environ as pyo

from optmaint.models.reorder.arrays import Levels, Storeroom, greatest_passing, least_passing
from optmaint.models.reorder.policies import Inventories, Measures
from optmaint.solvers.algebraic.sums import weighted_sum


def build_model(storeroom: Storeroom, inventories: Inventories, listed: list[Levels]) -> pyo.ConcreteModel:
    """The model over some policies of each item."""
    model = pyo.ConcreteModel("reorder")
    model.parts = pyo.Set(initialize=storeroom.names)
    model.reorder_point = pyo.Var(model.parts, domain=pyo.Integers)
    model.order_quantity = pyo.Var(model.parts, domain=pyo.Integers)
    model.order_up_to = pyo.Expression(model.parts, rule=lambda m, part: m.reorder_point[part] + m.order_quantity[part])
    for measure in Measures._fields:
        model.add_component(measure, pyo.Expression(model.parts))
    model.pick = pyo.VarList(domain=pyo.Binary)
    model.picking = pyo.ConstraintList()

    costs = []
    for index, (part, policies) in enumerate(zip(storeroom.names, listed, strict=True)):
        x = [model.pick.add() for _ in policies.quantity]
        model.picking.add(sum(x) == 1)
        for variable, values in zip((model.reorder_point[part], model.order_quantity[part]), policies, strict=True):
            variable.bounds = int(values.min()), int(values.max())
            model.picking.add(variable == weighted_sum(values, x))

        quantities, row = np.unique(policies.quantity, return_inverse=True)
        points, column = np.unique(policies.reorder_point, return_inverse=True)
        measures = inventories[index].measures(quantities, points)
        for measure, table in measures._asdict().items():
            values = np.broadcast_to(table, measures.on_hand.shape)[row, column]
            model.component(measure)[part] = weighted_sum(values, x)
        costs.append(weighted_sum(inventories[index].cost(measures)[row, column], x))

    shares = zip(storeroom.names, storeroom.share.tolist(), strict=True)
    model.overall_fill_rate = pyo.Expression(expr=sum(share * model.fill_rate[part] for part, share in shares))
    if storeroom.is_valued:
        model.stock_value = pyo.Expression(expr=sum(it.unit_cost * model.on_hand[it.name] for it in storeroom.items))
    model.cost = pyo.Expression(expr=sum(costs))
    model.least_cost = pyo.Objective(expr=model.cost)
    # The limits are eased as the checks ease them, so that the model's bound covers every plan that passes.
    if storeroom.budget is not None:
        model.budget = pyo.Constraint(expr=model.stock_value <= greatest_passing(storeroom.budget))
    if storeroom.fill_rate is not None:
        model.target = pyo.Constraint(expr=model.overall_fill_rate >= least_passing(storeroom.fill_rate))
    return model


def levels_of(model: pyo.ConcreteModel) -> Levels:
    """The plan that is loaded in a model."""
    variables = model.reorder_point, model.order_quantity
    return Levels(*(np.array([round(each.value) for each in variable.values()]) for variable in variables))


def load_levels(model: pyo.ConcreteModel, levels: Levels) -> None:
    """Give the model's reorder points and quantities the values of a plan."""
    for variable, values in zip((model.reorder_point, model.order_quantity), levels, strict=True):
        for each, value in zip(variable.values(), values.tolist(), strict=True):
            each.set_value(value, skip_validation=True)
