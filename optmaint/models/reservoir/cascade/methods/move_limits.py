"""Successive linear programming with move limits (Palacios-Gomez, Lasdon and Engquist, Management Science 28, 1982).

A corridor moves a few reservoirs by equal steps. So it stalls where a plant at its capacity, or at the end of its peak
hours, asks for unequal steps of many at once. The programme that touches the plants' output at the plan follows such a
ridge. Its water balances are exact, so every point on the way to its optimum is a plan. The end proves nothing.
"""

import numpy as np

from optmaint.core.run import Run, TimeIsUp
from optmaint.models.reservoir.cascade.arrays import Network
from optmaint.models.reservoir.cascade.formulation import formulate, read_volumes
from optmaint.models.reservoir.cascade.linearisation import mccormick_envelope, tangent_planes
from optmaint.models.reservoir.cascade.methods.dddp import Corridor
from optmaint.solvers.pyomo_models import BUILDING_SHARE, solve_model

_FIRST_REACH = 0.1
"""How far a storage may move in the first step, as a share of its curve's range."""
_SHRINK = 0.4
"""A storage that turns back has overshot, and its next move is limited to this share."""
_SHARES = (1.0, 0.5, 0.25, 0.1)
"""The points that are tried on the way to a programme's optimum."""
_MOST_STEPS = 20
_MOST_FAILURES = 3
"""Steps that gain nothing. Where wasting energy would pay, the programme promises a gain however short the step."""


def follow_ridges(network: Network, corridor: Corridor, run: Run) -> Corridor:
    """A plan that earns at least as much. The steps end once the programme promises less than the run's gap."""
    reach = np.full(network.inflow.shape, np.inf)
    for r, plant in network.plants.items():
        reach[r] = _FIRST_REACH * np.ptp(plant.storages)
    last_move = np.zeros(reach.shape)
    failures = 0
    for _ in range(_MOST_STEPS):
        step = None if failures == _MOST_FAILURES or run.expired else _step(network, corridor, reach, run)
        if step is None:
            break
        run.count(len(_SHARES))
        best = max((Corridor(network, corridor.outflow + share * step) for share in _SHARES), key=lambda at: at.value)
        move = (best.storage - corridor.storage)[:, 1:]
        if best.value > corridor.value:
            corridor = best
            reach[move * last_move < 0] *= _SHRINK
            last_move = move
        else:
            reach *= _SHARES[-1]
            failures += 1
    return corridor


def _step(network: Network, corridor: Corridor, reach: np.ndarray, run: Run) -> np.ndarray | None:
    """The best change of the outflows that moves no storage beyond its `reach`; None if it promises too little."""
    volumes = corridor.volumes()
    planes = {}
    for r in network.plants:
        touching = tangent_planes(network, r, volumes)
        # The lines above the whole curve show the programme the bends that a step may cross.
        planes[r] = touching._replace(levels=touching.levels + mccormick_envelope(network, r).levels)
    try:
        model = formulate(network, network.unit, planes, run.part(BUILDING_SHARE))
    except TimeIsUp:
        return None
    storage = corridor.storage[:, 1:]
    limits = np.clip([storage - reach, storage + reach], network.min_storage, network.max_storage) / network.unit
    for variable, low, high in zip(model.storage.values(), *limits.reshape(2, -1).tolist(), strict=True):
        variable.bounds = (low, high)
    solution = solve_model(model, [], run.part(), explain=False)
    if solution.objective is None or solution.objective - corridor.value <= run.gap * abs(corridor.value):
        return None
    return np.asarray(read_volumes(model, network, network.unit).outflow - corridor.outflow)
