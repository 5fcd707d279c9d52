"""A piecewise-linear relaxation of the target, which makes a model with a user's additions solvable at real sizes.

A monotone callback on a hundred counts gives weak cuts. So each subsystem also picks one of its mixes, which makes
h(k), -log of the availability at level k, linear. The target is then

    sum over k of share(k) f(h(k)) <= greatest unavailability,    with f(h) = 1 - exp(-h).

f is concave, so it lies above its interpolation between breakpoints, and the row with that in its place holds for every
design that meets the target. The interpolation is by the multiple-choice model (Croxton, Gendron and Magnanti,
Management Science 49, 2003). The callbacks stay, and cut off the few designs that pass only the relaxation.
"""

import contextlib
import itertools
import math
from collections.abc import Iterator

import numpy as np
import pyomo.environ as pyo

from optmaint.core.forms import Extended
from optmaint.core.pyomo_types import Expression
from optmaint.core.run import Outcome, Run, TimeIsUp, keep_time
from optmaint.models.redundancy.arrays import System
from optmaint.models.redundancy.formulation import every_mix, pick_one_mix
from optmaint.models.redundancy.methods.milp import solve_redundancy_model
from optmaint.models.redundancy.shortfalls import (
    MOST_NEG_LOG,
    Lattice,
    TooManySums,
    mix_shortfalls,
    neg_log_availability,
)
from optmaint.solvers.algebraic.sums import weighted_sum
from optmaint.solvers.pyomo_models import BUILDING_SHARE

_ERROR = 1e-4
"""The share of the greatest unavailability by which an interpolation may fall short. Few designs lie that near."""
_MOST_PIECES = 32
_LEVELS_PER_VARIABLE = 10
"""A mix's entries in this many levels' rows take about as long to build as its variable."""
_EXPLAINING_SHARE = 0.05
"""The share of the time for naming a conflict. Without the relaxation, that is quick or it is hopeless."""
_TRACE = 1e-9
"""An h below this share of its greatest value is taken as 0, which only relaxes the row."""


def solve_with_relaxed_target(system: System, extended: Extended, run: Run) -> Outcome:
    """The best design that meets a user's additions, and a bound on all that do."""
    model, callbacks = extended.model, extended.constraints
    if system.target is None:
        return solve_redundancy_model(system, model, callbacks, run, explain=True)
    with relaxed_target(system, model, run.part(BUILDING_SHARE)):
        outcome = solve_redundancy_model(system, model, callbacks, run)
    if outcome.proof != "infeasible":
        return outcome
    # A conflict should name the user's rows and the target, so it is sought without the relaxation's rows.
    explained = solve_redundancy_model(system, model, callbacks, run.part(_EXPLAINING_SHARE), explain=True)
    if explained.proof == "infeasible":
        return explained
    message = f"No design within the limits and the added constraints reaches availability {system.target:.15g}."
    return Outcome(proof="infeasible", message=message)


@contextlib.contextmanager
def relaxed_target(system: System, model: pyo.ConcreteModel, run: Run) -> Iterator[None]:
    """Hold the relaxation in the model for a while, if there is a target and it can be built in time."""
    model._relaxed_target = block = pyo.Block()
    try:
        try:
            _build(system, model, block, run)
        except (TimeIsUp, TooManySums):
            model.del_component(block)
        yield
    finally:
        if block.parent_block() is not None:
            model.del_component(block)


def _build(system: System, model: pyo.ConcreteModel, block: pyo.Block, run: Run) -> None:
    allowed = system.greatest_unavailability(1)
    if system.target is None or not 0 < allowed < 1:
        return
    lattice = Lattice(system)
    all_mixes = every_mix(system, math.ceil(len(lattice.levels) / _LEVELS_PER_VARIABLE))
    if all_mixes is None:
        return
    # Every higher level falls short at least as often, which limits each level's shortfall; shape (levels,).
    most_shortfall = np.minimum(allowed / np.cumsum(lattice.shares[::-1])[::-1], 1)
    most_neg_log = neg_log_availability(most_shortfall)
    can_fail_always = most_neg_log >= MOST_NEG_LOG
    most_neg_log[can_fail_always] = MOST_NEG_LOG * len(system.subsystems)

    block.mix = pyo.VarList(domain=pyo.Binary)
    block.picking = pyo.ConstraintList()
    neg_logs: list[Expression] = [0] * len(lattice.levels)  # in shares of their greatest values
    for subsystem, mixes in zip(system.subsystems, all_mixes, strict=True):
        keep_time(run)
        shortfalls = mix_shortfalls(lattice.units(subsystem), mixes, lattice.levels)
        is_useful = shortfalls @ lattice.shares <= allowed  # the others miss the target by themselves
        is_useful[0] |= not is_useful.any()  # a row needs a variable; the callbacks refuse this mix
        picks = pick_one_mix(model, block, subsystem, mixes[is_useful])
        scaled = neg_log_availability(shortfalls[is_useful]) / most_neg_log
        scaled[scaled < _TRACE] = 0.0
        for level, column in enumerate(scaled.T):
            neg_logs[level] += weighted_sum(column, picks)

    block.piece = pyo.VarList(domain=pyo.Binary)
    block.along = pyo.VarList(bounds=(0, 1))
    block.interpolation = pyo.ConstraintList()
    terms = []
    for neg_log, greatest, share in zip(neg_logs, most_neg_log.tolist(), lattice.shares.tolist(), strict=True):
        points = _breakpoints(greatest, _ERROR * allowed / share)
        terms.append(share / allowed * _interpolate(block, neg_log, points))
    block.target = pyo.Constraint(expr=sum(terms) <= 1)


def _breakpoints(greatest: float, error: float) -> np.ndarray:
    """Values of h from 0 to `greatest`, between which the secants of f are off by about `error` or less."""
    # A secant over a length d at h is off by about exp(-h) d^2 / 8, which even steps in exp(-h / 2) make equal.
    span = -math.expm1(-greatest / 2)
    pieces = min(math.ceil(span / math.sqrt(2 * error)), _MOST_PIECES)
    return np.append(-2 * np.log1p(-span * np.arange(pieces) / pieces), greatest)


def _interpolate(block: pyo.Block, neg_log: Expression, points: np.ndarray) -> Expression:
    """An expression whose least value is the interpolation of f, at an h that is given as a share of the last point."""
    pieces = []
    position = value = 0
    for start, end in itertools.pairwise(points.tolist()):
        piece = block.piece.add()
        along = block.along.add()
        block.interpolation.add(along <= piece)
        pieces.append(piece)
        position += (start * piece + (end - start) * along) / float(points[-1])
        value += -math.expm1(-start) * piece + (math.expm1(-start) - math.expm1(-end)) * along
    block.interpolation.add(sum(pieces) == 1)
    block.interpolation.add(position >= neg_log)
    return value
