"""One reservoir under known inflows as a Pyomo model: a longest path through the mesh.

There is a node for each period and level, and an arc, a move, for each pair of levels that keeps the period's limits.
"""

from collections import defaultdict

import numpy as np
import pyomo.environ as pyo

from optmaint.core.errors import InputError
from optmaint.core.pyomo_types import Expression, Model, Variable
from optmaint.core.result import Plan
from optmaint.core.run import Run, keep_time
from optmaint.models.reservoir.arrays import Site, level_plan
from optmaint.models.reservoir.data import Objective
from optmaint.models.reservoir.limits import highest_path
from optmaint.models.reservoir.plant import LEVEL_SLACK, Plant, Stage
from optmaint.solvers.algebraic.sums import weighted_sum

MOST_MOVES = 200_000
FIGURES = ("level", "release", "spill", "energy", "revenue")
"""The expressions that a model has for each period."""


def formulate(site: Site, objective: Objective, run: Run | None = None) -> Model:
    """Choose one move from level to level in each period, such that each begins where the last one ended."""
    plant, stages, start, _ = site
    moves = _moves(site)
    model = pyo.ConcreteModel("reservoir")
    model.periods = pyo.Set(initialize=[stage.name for stage in stages])
    arcs = [(period, before, after) for period, pairs in moves.items() for before, after in pairs.tolist()]
    model.moves = pyo.Set(dimen=3, initialize=arcs)
    model.move = pyo.Var(model.moves, domain=pyo.Binary, doc="1 if the period goes from the one level to the other")
    for name in FIGURES:
        model.add_component(name, pyo.Expression(model.periods))
    model.continuity = pyo.Constraint(pyo.Any)

    arriving: dict[float, list[Expression]] = {start: [1]}
    for stage in stages:
        keep_time(run)
        period = stage.name
        before, after = moves[period].T
        chosen = [model.move[period, *pair] for pair in moves[period].tolist()]
        add_figures(model, plant, stage, before, after, chosen)

        leaving = _by_level(before, chosen)
        for level, arrivals in arriving.items():
            model.continuity[period, level] = pyo.quicksum(leaving[level]) == pyo.quicksum(arrivals)
        arriving = _by_level(after, chosen)
    model.total = pyo.Objective(expr=pyo.quicksum(model.component(objective).values()), sense=pyo.maximize)
    return model


def add_figures(
    model: Model, plant: Plant, stage: Stage, before: np.ndarray, after: np.ndarray, moves: list[Variable]
) -> None:
    """State a period's `FIGURES` as sums over its moves, which go from the levels `before` to those `after`."""
    outflow = np.maximum(plant.outflow(stage, before, after), 0.0)
    output = plant.generate(stage.tariff, before, after, outflow)
    model.level[stage.name] = weighted_sum(after, moves)
    model.release[stage.name] = weighted_sum(output.turbined, moves)
    model.spill[stage.name] = weighted_sum(plant.spill(stage, outflow, output.turbined), moves)
    model.energy[stage.name] = weighted_sum(output.energy, moves)
    model.revenue[stage.name] = weighted_sum(output.earnings, moves)


def load_path(model: Model, site: Site, levels: np.ndarray) -> bool:
    """Give the variables a path's values. False if it leaves the mesh, or breaks a limit."""
    nearest = site.mesh[np.minimum(np.searchsorted(site.mesh, levels - LEVEL_SLACK), len(site.mesh) - 1)]
    path = [site.start, *nearest.tolist()]
    taken = {(stage.name, path[t], path[t + 1]) for t, stage in enumerate(site.stages)}
    if np.abs(nearest - levels).max() > LEVEL_SLACK or any(key not in model.moves for key in taken):
        return False
    for key, variable in model.move.items():
        variable.set_value(int(key in taken), skip_validation=True)
    return True


def read_path(site: Site, model: Model) -> Plan:
    """The plan that is loaded in the model."""
    ends = {period: end for (period, _, end), move in model.move.items() if (move.value or 0) > 0.5}
    if len(ends) < len(site.stages):
        raise InputError("no path is loaded in this model; solve it first")
    return level_plan(site.stages, [ends[stage.name] for stage in site.stages])


def _moves(site: Site) -> dict[str, np.ndarray]:
    """For each period, the pairs of levels that can be reached and that keep the limits; shape (moves, 2)."""
    plant, stages, start, mesh = site
    if failure := highest_path(site).failure:
        raise InputError(f"there is no path through the mesh, and so no model. {failure}")
    moves = {}
    starts = np.array([start])
    count = 0
    for stage in stages:
        ends = mesh[stage.allows(mesh)]
        reach = plant.reach(stage, starts, ends)
        count += reach.sum()
        if count > MOST_MOVES:
            reason = f"gives the Pyomo model over {MOST_MOVES:,} moves; take longer steps, or the method dp"
            raise InputError(reason, ("mesh",))
        before = np.repeat(starts, reach)
        after = np.concatenate([ends[:reached] for reached in reach])
        moves[stage.name] = np.column_stack([before, after])
        starts = ends[: reach.max()]
    return moves


def _by_level(levels: np.ndarray, variables: list[Variable]) -> dict[float, list[Variable]]:
    groups = defaultdict(list)
    for level, item in zip(levels.tolist(), variables, strict=True):
        groups[level].append(item)
    return groups
