"""Redundancy: a binary for each undominated mix of each subsystem, whose availabilities add as logarithms."""

import numpy as np
import pytest

from optmaint.models.redundancy.formulation import every_mix
from optmaint.models.redundancy.shortfalls import Lattice, mix_shortfalls, neg_log_availability
from optmaint.solvers.algorithms.pareto_filter import undominated
from tests.benchmarks.peers import choose_one, run_scip, scip_model, weighted

SCALE = 1e3
"""Of logarithms and availabilities, so that a solver's tolerance admits no design that misses its target."""


def mix_tables(problem):
    """For each subsystem, its mixes' cost, use of each limit, and -log availability at each level of demand."""
    system = problem._system
    lattice, tables = Lattice(system), []
    for subsystem, mixes in zip(system.subsystems, every_mix(system, 1), strict=True):
        shortfalls = mix_shortfalls(lattice.units(subsystem), mixes, lattice.levels)
        table = np.hstack([mixes @ subsystem.use, neg_log_availability(shortfalls)])
        table = table[1 - shortfalls @ lattice.shares >= (system.target or 0)]
        tables.append(table[undominated(table)])
    return tables, lattice.shares


def most_available(problem):
    """With one level of demand the model is linear. Its objective is -log availability, times `SCALE`."""
    tables = [np.column_stack([SCALE * table[:, -1], table[:, 1:-1]]) for table in mix_tables(problem)[0]]
    return choose_one(tables, list(problem.limits.values()))


def cheapest_on_scip(tables, shares, target):
    """Under a curve of demand the availability is a sum of exponentials, which must be large: that is not convex."""
    model, picks = scip_model(), []
    exp = pytest.importorskip("pyscipopt").exp
    for table in tables:
        own = [model.addVar(vtype="B", obj=cost) for cost in table[:, 0].tolist()]
        model.addCons(weighted(np.ones(len(own)), own) == 1)
        picks += own
    levels = []
    for share, losses in zip(shares, np.vstack(tables).T[1:], strict=True):
        least = (target - 1 + share) / share  # even if every other level is always met
        loss = model.addVar(ub=-np.log(least) if least > 0 else None)
        model.addCons(SCALE * loss >= weighted(SCALE * losses, picks))
        levels.append(exp(-loss))
    model.addCons(weighted(SCALE * np.asarray(shares), levels) >= SCALE * target)
    return run_scip(model)
