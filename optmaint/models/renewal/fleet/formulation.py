"""The fleet as a Pyomo model: a path for each asset, coupled by the budgets, with a callback for each year's risk."""

import functools
from collections import defaultdict

import numpy as np
import pyomo.environ as pyo

from optmaint.core.callback import CallbackConstraint
from optmaint.core.pyomo_types import Expression
from optmaint.models.renewal.fleet.evaluation import risk_name
from optmaint.models.renewal.fleet.network import Arcs, Network, RepairLimits
from optmaint.solvers.algebraic.sums import weighted_sum

_ROW_SIZE = 1e4
"""Money rows are scaled to this size, so that a solver's tolerance is as tight in cents as in billions."""


class _RiskLimit(CallbackConstraint):
    """A risk is 1 less an inverted transform, so its rounding does not shrink with it."""

    _absolute_rounding = 1e-12


def has_a_choice(kept: np.ndarray) -> np.ndarray:
    """Which assets have more than one path among the kept arcs."""
    return np.asarray(kept.sum(axis=2).max(axis=1) > 1)


def formulate(network: Network, kept: np.ndarray, limits: RepairLimits | None = None) -> pyo.ConcreteModel:
    """Choose among the `kept` arcs. An asset that is left with one path enters as a constant."""
    fleet = network.fleet
    years = range(network.years)
    free = has_a_choice(kept)
    settled = kept[:, :, :-1].any(axis=1) & ~free[:, None]  # the schedule of the other assets
    arcs = Arcs(*np.nonzero(kept & free[:, None, None]))
    index = [(fleet.names[asset], state, end) for asset, state, end in np.transpose(arcs).tolist()]

    model = pyo.ConcreteModel("fleet-renewal")
    model._arcs = arcs
    model._settled = settled
    model.keep = pyo.Var(index, domain=pyo.Binary, doc="the asset stays in this state until this year")
    keep = np.fromiter(model.keep.values(), dtype=object, count=len(index))
    _add_paths(model, [fleet.names[asset] for asset in np.flatnonzero(free)], network.years)

    model.budget = pyo.Constraint(years)
    for year in years:
        renewed = arcs.ends == year
        costs = fleet.renewal_cost[arcs.assets[renewed]]
        settled_spending = fleet.renewal_cost @ settled[:, year]
        model.budget[year] = _within(keep[renewed], costs, fleet.spendable[year], settled_spending)

    model.repair_limit = pyo.Constraint(years)
    if limits:
        settled_repairs = network.repairs_under(settled) * ~free[:, None]
        for year in years:
            weights = limits.weights[:, year]
            running = (arcs.states <= year + 1) & (year < arcs.ends)
            uses = weights[arcs.assets] * network.repairs[arcs.assets, arcs.states, year]
            settled_use = weights @ settled_repairs[:, year]
            model.repair_limit[year] = _within(keep[running], uses[running], limits.caps[year], settled_use)

    settled_cost = float(network.costs_under(settled)[~free].sum())
    model.present_worth = pyo.Objective(expr=weighted_sum(network.costs[arcs], keep) + settled_cost)
    return model


def _add_paths(model: pyo.ConcreteModel, names: list[str], years: int) -> None:
    """Conserve one unit of flow for each asset, and name the flow through each renewal."""
    leaving = defaultdict(list)
    entering = defaultdict(list)
    for (name, state, end), variable in model.keep.items():
        leaving[name, state].append(variable)
        if end < years:
            entering[name, end + 1].append(variable)

    model.path = pyo.Constraint(sorted({*leaving, *entering}))
    for name, state in model.path.index_set():
        inflow = sum(entering[name, state]) if state else 1
        model.path[name, state] = sum(leaving[name, state]) == inflow

    model.renew = pyo.Expression([(name, year) for name in names for year in range(years)])
    for name, year in model.renew.index_set():
        model.renew[name, year] = sum(entering[name, year + 1])


def add_risk(network: Network, model: pyo.ConcreteModel) -> list[CallbackConstraint]:
    """Add ``years_run[asset, year]``, the plan's years since the last renewal, and a monotone callback a year."""
    fleet = network.fleet
    if not fleet.risk:
        return []
    years = range(network.years)
    settled_states = network.states(model._settled)
    arcs_of = defaultdict(list)
    for (name, state, end), variable in model.keep.items():
        arcs_of[name].append((state, end, variable))

    model.years_run = pyo.Var(fleet.names, years, domain=pyo.Integers)
    model.counting = pyo.Constraint(fleet.names, years)
    for asset, name in enumerate(fleet.names):
        for year in years:
            # An arc that ends in this year's renewal counts here as the next arc, which has run for 0 years.
            terms = [(year + 1 - state, arc) for state, end, arc in arcs_of[name] if state <= year + 1 <= end]
            terms = terms or [(year + 1 - int(settled_states[asset, year]), 1)]
            counts = [count for count, _ in terms]
            model.years_run[name, year].bounds = min(counts), max(counts)
            model.counting[name, year] = model.years_run[name, year] == sum(count * arc for count, arc in terms)

    directions = np.where(fleet.shape >= 1, 1, -1).tolist()  # below a shape of 1, repairs fall with age
    return [
        _RiskLimit(
            functools.partial(_risk, network, year),
            [model.years_run[name, year] for name in fleet.names],
            at_most=fleet.risk,
            shape=directions,
            name=risk_name(year),
        )
        for year in years
    ]


def load_schedule(network: Network, model: pyo.ConcreteModel, schedule: np.ndarray) -> None:
    """Make a schedule the model's starting point."""
    used = np.zeros(network.costs.shape, dtype=int)
    used[network.arcs_of(schedule)] = 1
    for variable, value in zip(model.keep.values(), used[model._arcs].tolist(), strict=True):
        variable.set_value(value, skip_validation=True)
    if hasattr(model, "years_run"):
        years_run = np.arange(1, network.years + 1) - network.states(schedule)
        for variable, value in zip(model.years_run.values(), years_run.ravel().tolist(), strict=True):
            variable.set_value(value, skip_validation=True)


def read_schedule(model: pyo.ConcreteModel) -> np.ndarray:
    """The schedule that is loaded in the model."""
    arcs = model._arcs
    schedule = np.array(model._settled)
    chosen = np.array([(variable.value or 0) > 0.5 for variable in model.keep.values()], dtype=bool)
    renewals = chosen & (arcs.ends < schedule.shape[1])
    schedule[arcs.assets[renewals], arcs.ends[renewals]] = True
    return schedule


def _risk(network: Network, year: int, years_run: np.ndarray) -> float:
    """At most the true risk, so that no cut loses a plan that meets the limit."""
    states = year + 1 - years_run.astype(int)
    return network.fleet.bill.least_risk(network.repairs[network.assets, states, year])


def _within(variables: np.ndarray, uses: np.ndarray, limit: float, settled_use: float) -> Expression:
    if not uses.any():
        return pyo.Constraint.Skip
    scale = _ROW_SIZE / (limit or uses.max())
    return weighted_sum(scale * uses, variables) <= scale * float(limit - settled_use)
