"""Upgrades on a fault tree: Shannon's decomposition at each node of its decision diagram, as a bilinear row."""

import numpy as np

from tests.benchmarks.peers import PROOF, run_scip, scip_model, weighted


def on_scip(problem):
    """Each node's probability is a variable, as a share of its greatest, and bounded by its least."""
    catalogue, model = problem._catalogue, scip_model()
    diagram, (q,) = catalogue.system._diagram, catalogue.table().q
    options = [q[[event]] for event in range(len(catalogue.system.events))]
    chances, cost = [float(own[0]) for own in options], 0
    for group in catalogue.groups:
        picks = [model.addVar(vtype="B") for _ in group.options]
        model.addCons(sum(picks) == 1)
        cost += weighted(group.cost, picks)
        for event, variants in zip(group.events, group.variants.T, strict=True):
            options[event] = own = q[variants]
            share = model.addVar(lb=own.min() / own.max(), ub=1)
            model.addCons(share == weighted(own / own.max(), picks))
            chances[event] = float(own.max()) * share

    values, least, most = [0.0, 1.0], [0.0, 1.0], [0.0, 1.0]
    for event, high, low in np.column_stack([diagram.variable, diagram.high, diagram.low])[2:].tolist():
        least.append(float(np.min(options[event] * (least[high] - least[low]) + least[low])))
        most.append(float(np.max(options[event] * (most[high] - most[low]) + most[low])))
        share = model.addVar(lb=least[-1] / most[-1], ub=1)
        model.addCons(share >= (chances[event] * (values[high] - values[low]) + values[low]) / most[-1])
        values.append(most[-1] * share)

    (root,) = diagram.roots
    if problem.target is None:
        model.addCons(cost <= problem.budget)
        model.setObjective(values[root] / least[root])
        return run_scip(model, PROOF, least[root])
    model.addCons(values[root] / problem.target <= 1)
    model.setObjective(cost)
    return run_scip(model)
