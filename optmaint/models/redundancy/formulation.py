"""The redundancy problem as a Pyomo model: a count of each version, within the limits.

With a target, the cost is minimised, and unavailability is a callback that falls with every count. Without one, each
subsystem picks one of all its mixes, whose availabilities are tabulated, and the model is linear. If the mixes are too
many for that, the availability is a callback in the objective.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from optmaint.core.callback import CallbackConstraint, CallbackObjective
from optmaint.core.forms import EXACT, Scope
from optmaint.core.pyomo_types import Variable
from optmaint.core.run import Run, keep_time
from optmaint.models.redundancy.arrays import Design, Subsystem, System
from optmaint.models.redundancy.evaluation import Unavailability
from optmaint.models.redundancy.mixes import list_mixes
from optmaint.models.redundancy.shortfalls import Lattice, mix_shortfalls, neg_log_availability
from optmaint.solvers.algebraic.sums import weighted_sum

_MOST_TERMS = 100_000
"""The most variables for mixes. A larger model takes too long to build."""


class Form(NamedTuple):
    """The model, with its callbacks and what it is."""

    model: pyo.ConcreteModel
    constraints: list[CallbackConstraint]
    objectives: list[CallbackObjective]
    scope: Scope = EXACT


def formulate(system: System, run: Run | None = None) -> Form:
    """The model and its callbacks. Raises `TimeIsUp` if the run expires."""
    model = pyo.ConcreteModel("redundancy")
    _add_counts(model, system)
    _add_limits(model, system)
    if system.target is not None:
        model.least_cost = pyo.Objective(expr=model.cost)
        return Form(model, _target_callbacks(model, system), [])

    lattice = Lattice(system)
    mixes = every_mix(system, len(lattice.levels))
    if mixes is None:
        model.availability = pyo.Objective(expr=0.0, sense=pyo.maximize)
        availability = functools.partial(_availability, Unavailability(system))
        return Form(model, [], [CallbackObjective(availability, model.count, shape="increasing", name="availability")])
    _maximise_availability(model, system, lattice, mixes, run)
    is_logarithmic = len(lattice.levels) == 1
    return Form(model, [], [], Scope(objective="the logarithm of the availability") if is_logarithmic else EXACT)


def load_design(system: System, model: pyo.ConcreteModel, design: Design) -> None:
    """Give the model's counts the values of a design."""
    for subsystem, counts in zip(system.subsystems, design, strict=True):
        for variable, count in zip(_counts(model, subsystem), counts.tolist(), strict=True):
            variable.set_value(count, skip_validation=True)


def design_of(system: System, model: pyo.ConcreteModel) -> Design:
    """The design that is loaded in a model."""
    return [np.array([round(count.value) for count in _counts(model, subsystem)]) for subsystem in system.subsystems]


def _keys(subsystem: Subsystem) -> list[tuple[str, str]]:
    return [(subsystem.name, version.version) for version in subsystem.versions]


def _counts(model: pyo.ConcreteModel, subsystem: Subsystem) -> list[Variable]:
    return [model.count[key] for key in _keys(subsystem)]


def _add_counts(model: pyo.ConcreteModel, system: System) -> None:
    """The counts, and the rules on what a subsystem may hold."""
    names = [subsystem.name for subsystem in system.subsystems]
    most: dict[tuple[str, str], int] = {}
    for subsystem in system.subsystems:
        most.update(zip(_keys(subsystem), subsystem.most.tolist(), strict=True))
    model.versions = pyo.Set(initialize=list(most), dimen=2)
    model.count = pyo.Var(model.versions, domain=pyo.Integers, bounds={key: (0, most[key]) for key in most})
    model.size = pyo.Constraint(names)
    for subsystem in system.subsystems:
        model.size[subsystem.name] = (1, sum(_counts(model, subsystem)), subsystem.most_units)
    if system.mixing:
        return
    model.used = pyo.Var(model.versions, domain=pyo.Binary)
    model.only_if_used = pyo.Constraint(model.versions)
    for key in most:
        model.only_if_used[key] = model.count[key] <= most[key] * model.used[key]
    model.one_version = pyo.Constraint(names)
    for subsystem in system.subsystems:
        model.one_version[subsystem.name] = sum(model.used[key] for key in _keys(subsystem)) == 1


def _add_limits(model: pyo.ConcreteModel, system: System) -> None:
    """The cost and the limits. These are the looser ones, so that the model holds every design that passes."""
    costs, *amounts_by_limit = np.vstack([subsystem.use for subsystem in system.subsystems]).T
    model.cost = pyo.Expression(expr=weighted_sum(costs, model.count.values()))
    model.limit = pyo.Constraint(list(system.limits))
    for name, limit, amounts in zip(system.limits, system.greatest_totals(1).tolist(), amounts_by_limit, strict=True):
        if largest := float(amounts.max()):
            model.limit[name] = weighted_sum(amounts / largest, model.count.values()) <= limit / largest


def _target_callbacks(model: pyo.ConcreteModel, system: System) -> list[CallbackConstraint]:
    unavailability = Unavailability(system)
    require = functools.partial(CallbackConstraint, at_most=system.greatest_unavailability(1), shape="decreasing")
    callbacks = []
    if len(system.subsystems) > 1:
        # Each subsystem must meet the target alone. That adds nothing, but its cuts have few variables and are strong.
        for index, subsystem in enumerate(system.subsystems):
            alone = functools.partial(unavailability.of_subsystem, index)
            callbacks.append(require(alone, _counts(model, subsystem), name=f"unavailability of {subsystem.name}"))
    return [*callbacks, require(unavailability.of_vector, model.count, name="unavailability")]


def _availability(unavailability: Unavailability, counts: np.ndarray) -> float:
    return 1 - unavailability.of_vector(counts)


def pick_one_mix(model: pyo.ConcreteModel, block: pyo.Block, subsystem: Subsystem, mixes: np.ndarray) -> list[Variable]:
    """A binary for each of these mixes, in ``block.mix``, tied to the counts by rows in ``block.picking``."""
    picks = [block.mix.add() for _ in mixes]
    block.picking.add(sum(picks) == 1)
    for count, count_in_mixes in zip(_counts(model, subsystem), mixes.T, strict=True):
        block.picking.add(count == weighted_sum(count_in_mixes, picks))
    return picks


def _maximise_availability(
    model: pyo.ConcreteModel, system: System, lattice: Lattice, all_mixes: list[np.ndarray], run: Run | None
) -> None:
    """Each subsystem picks one mix, and the system's availability is the product of theirs.

    For one level of demand, the logarithms add. For a curve, the product at each level is a probability chain: the
    probability of meeting the level so far flows through the picked mix of each subsystem in turn.
    """
    levels = len(lattice.levels)
    model.mix = pyo.VarList(domain=pyo.Binary)
    model.flow = pyo.VarList(bounds=(0, 1))
    model.picking = pyo.ConstraintList()
    log_availability = 0
    met_so_far = [1] * levels
    for subsystem, mixes in zip(system.subsystems, all_mixes, strict=True):
        keep_time(run)
        picks = pick_one_mix(model, model, subsystem, mixes)
        shortfalls = mix_shortfalls(lattice.units(subsystem), mixes, lattice.levels)
        if levels == 1:
            log_availability -= weighted_sum(neg_log_availability(shortfalls[:, 0]), picks)
            continue
        for level in range(levels):
            keep_time(run)
            flows = [model.flow.add() for _ in mixes]
            model.picking.add(sum(flows) == met_so_far[level])
            for flow, pick in zip(flows, picks, strict=True):
                model.picking.add(flow <= pick)
            met_so_far[level] = weighted_sum(1 - shortfalls[:, level], flows)
    if levels == 1:
        model.log_availability = pyo.Objective(expr=log_availability, sense=pyo.maximize)
    else:
        model.availability = pyo.Objective(expr=weighted_sum(lattice.shares, met_so_far), sense=pyo.maximize)


def every_mix(system: System, terms_each: int) -> list[np.ndarray] | None:
    """For each subsystem, the counts of all its mixes; None if with so many terms each they make too large a model."""
    all_mixes = []
    most = _MOST_TERMS // terms_each
    no_limits = np.full(len(system.limits), 1e200)
    for subsystem in system.subsystems:
        if system.mixing:
            mixes, left_out = list_mixes(subsystem, no_limits, 0, _MOST_TERMS)
        else:
            versions = zip(np.eye(len(subsystem.versions), dtype=int), subsystem.most, strict=True)
            mixes = np.vstack([np.outer(np.arange(1, count + 1), one_unit) for one_unit, count in versions])
            left_out = math.inf
        most -= len(mixes)
        if left_out < math.inf or most < 0:
            return None
        all_mixes.append(mixes)
    return all_mixes
