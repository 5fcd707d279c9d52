"""The Pyomo model on a MILP solver, from a greedy start.

The solver may accept a selection that passes a budget by its tolerance. That selection is cut off by a cover inequality
(Balas, Mathematical Programming 8, 1975): to fit, a selection must drop one of its items of positive weight, or take
one more of negative weight. Every selection that fits keeps the cut, so the solver's bound still holds.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from optmaint.core.callback import CallbackConstraint
from optmaint.core.run import Outcome, Run
from optmaint.models.knapsack.arrays import Portfolio
from optmaint.models.knapsack.formulation import formulate, selection
from optmaint.models.knapsack.methods.greedy import first_selection
from optmaint.solvers.pyomo_models import solve_model

_LARGEST_WEIGHT = 1e6
"""Weights from 1 to this suit a solver's tolerances as they are, and whole ones then stay whole."""


def solve_by_milp(portfolio: Portfolio, run: Run) -> Outcome:
    """The best selection and the solver's bound; or with too little time, the greedy selection."""
    model = formulate(_in_moderate_units(portfolio))
    start = first_selection(portfolio)
    for item, variable in enumerate(model.choose.values()):
        variable.set_value(None if start is None else int(start[item]))
    outcome = solve_with_covers(portfolio, model, [], run)
    if outcome.plan is None and outcome.proof is None and start is not None:
        return Outcome(portfolio.plan(start), outcome.bound)
    return outcome


def solve_with_covers(
    portfolio: Portfolio, model: pyo.ConcreteModel, callbacks: Sequence[CallbackConstraint], run: Run
) -> Outcome:
    """Solve a model, which may have a user's additions, until its selection fits. The cuts are then removed."""
    choose = list(model.choose.values())
    start = [variable.value for variable in choose]
    bound = None
    covers = pyo.Constraint(pyo.Any)  # a conflict shows their names, so each has that of its budget
    model.add_component(unique_component_name(model, "exact_budget"), covers)
    try:
        while not run.expired:
            solution = solve_model(model, callbacks, run)
            if solution.bound is None and solution.proof is None:
                solution.bound = bound
            if not solution.found:
                return solution.explained_outcome(None)
            bound = solution.bound
            counts = selection(model)
            overrun = portfolio.overrun(counts)
            if not overrun:
                return solution.outcome(portfolio.plan(counts))
            for budget in overrun:
                weights = portfolio.weights[budget]
                dropped = sum(1 - choose[item] for item in np.flatnonzero((weights > 0) & (counts == 1)))
                added = sum(choose[item] for item in np.flatnonzero((weights < 0) & (counts == 0)))
                # Pyomo refuses a row without a variable.
                covers[portfolio.budgets[budget], len(covers) + 1] = dropped + added + 0 * choose[0] >= 1
            for variable, value in zip(choose, start, strict=True):
                variable.set_value(value)
    finally:
        model.del_component(covers)
    return Outcome(bound=bound)


def _in_moderate_units(portfolio: Portfolio) -> Portfolio:
    """The same problem, with each budget's largest weight between about 1 and `_LARGEST_WEIGHT`."""
    largest = np.abs(portfolio.weights).max(axis=1)
    without_weights = np.where(portfolio.capacities == 0, 1.0, np.abs(portfolio.capacities))
    largest = np.where(largest > 0, largest, without_weights)
    excess = largest / np.clip(largest, 1, _LARGEST_WEIGHT)
    units = 2.0 ** np.round(np.log2(excess))  # dividing by a power of two is exact
    return replace(portfolio, weights=portfolio.weights / units[:, None], capacities=portfolio.capacities / units)
