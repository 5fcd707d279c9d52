"""Straight lines as a second-order cone program (Lobo, Vandenberghe, Boyd and Lebret, Linear Algebra Appl. 284, 1998).

Clarabel's interior-point method proposes positions, and a direction u for each flow. Neither its objective nor its
status is used. By the Cauchy-Schwarz inequality, any directions no longer than 1 give

    cost >= sum over the flows of rate * (u @ offset).

The right side is linear in the positions, so its least value over the `Frame` is at a corner, and `dual_bound` finds
it. At the optimum the pulls ``rate * u`` balance at every facility, or press it on a limit, and the bound is tight.
"""

from dataclasses import replace

import clarabel
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from optmaint import family as om
from optmaint.models.location.arrays import Plane, lengths
from optmaint.models.location.methods.frame import Frame

_PRECISION = 1e-11
"""Asked of Clarabel. The cost is flat around its least value, so the positions get only half of these digits."""
_TOGETHER = 1e-6
"""An interior point never quite arrives. Places within this share of the frame are taken to coincide, if that pays."""
_MOST_JUNCTIONS = 2000
"""Facilities that trade with three or more others can fill Clarabel's factor, whose size goes with their square."""


def cone_program(frame: Frame, best: om.Incumbent[np.ndarray], run: om.Run) -> None:
    """Offer the positions and the bound from one interior-point run, unless its matrices could be too large."""
    plane = frame.plane
    count = len(plane.facilities)
    is_steered = (plane.rates > 0) & (plane.ends.min(axis=1) < count) & (plane.ends[:, 0] != plane.ends[:, 1])
    steered = replace(frame.local, ends=plane.ends[is_steered], rates=plane.rates[is_steered])
    if not is_steered.any() or _junctions(steered) > _MOST_JUNCTIONS or run.expired:
        return
    local, proposed = _interior_point(steered, run)

    exact = frame.positions(local, 0.0)
    tidy = frame.positions(_merged(steered, local), _TOGETHER)
    positions = tidy if plane.cost(tidy) <= plane.cost(exact) * (1 + om.ROUNDING) else exact
    best.offer(positions, plane.cost(positions))

    offsets = plane.offsets(positions)
    distances = lengths(offsets, plane.metric)
    directions = offsets / np.where(distances > 0, distances, 1.0)[:, None]
    directions[is_steered] = proposed
    best.tighten(dual_bound(plane, positions, directions))


def dual_bound(plane: Plane, positions: np.ndarray, directions: np.ndarray) -> float:
    """No positions within the plane's limits, which must be finite, cost less.

    Args:
        positions: Any within those limits. The sums are taken around them, where they lose the fewest digits.
        directions: Any; shape (flows, 2). One that is longer than 1 is shortened.
    """
    pulls = directions * (plane.rates / np.maximum(lengths(directions, "euclidean"), 1.0))[:, None]
    signs = plane.signs()
    gradient = signs.T @ pulls  # shape (facilities, 2)
    # A sum of n terms loses at most n roundings of their sizes, and the pulls nearly cancel.
    terms = abs(signs).sum(axis=0)[:, None]
    error = (terms + 2) * np.finfo(float).eps * (abs(signs).T @ np.abs(pulls))
    falls = np.minimum((gradient + error) * (plane.low - positions), (gradient - error) * (plane.high - positions))
    return float((pulls * plane.offsets(positions)).sum() + falls.sum())


def _interior_point(plane: Plane, run: om.Run) -> tuple[np.ndarray, np.ndarray]:
    """Clarabel's last positions and directions, however it ended. The plane lies in the unit square."""
    flows, coordinates = len(plane.ends), plane.low.size
    # The variables are the coordinates, and then the lengths. Each cone holds a flow's length and its two offsets.
    signs = plane.signs().tocoo()
    cone_rows = np.concatenate([3 * np.arange(flows), 3 * signs.row + 1, 3 * signs.row + 2])
    cone_columns = np.concatenate([coordinates + np.arange(flows), 2 * signs.col, 2 * signs.col + 1])
    cone_values = np.concatenate([np.ones(flows), signs.data, signs.data])
    cone_constants = np.column_stack([np.zeros(flows), plane.offsets(np.zeros(plane.low.shape))]).ravel()
    # After the cones come the rows ``coordinate - low >= 0`` and ``high - coordinate >= 0``.
    rows = np.append(cone_rows, 3 * flows + np.arange(2 * coordinates))
    columns = np.append(cone_columns, np.tile(np.arange(coordinates), 2))
    values = np.append(cone_values, np.repeat([1.0, -1.0], coordinates))
    constants = np.concatenate([cone_constants, -plane.low.ravel(), plane.high.ravel()])
    cones = [clarabel.SecondOrderConeT(3)] * flows + [clarabel.NonnegativeConeT(2 * coordinates)]

    weights = plane.rates / plane.rates.mean()
    costs = np.append(np.zeros(coordinates), weights)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _PRECISION
    settings.iterative_refinement_enable = False
    no_squares = sparse.csc_matrix((len(costs), len(costs)))
    matrix = sparse.csc_matrix((-values, (rows, columns)), shape=(len(constants), len(costs)))
    solver = clarabel.DefaultSolver(no_squares, costs, matrix, constants, cones, settings)
    solver.set_termination_callback(lambda _: run.expired)
    found = solver.solve()

    positions = np.nan_to_num(found.x[:coordinates]).reshape(-1, 2).clip(plane.low, plane.high)
    pulls = -np.nan_to_num(found.z[: 3 * flows]).reshape(-1, 3)[:, 1:]
    return positions, pulls / np.maximum(np.hypot(*pulls.T), weights + np.finfo(float).tiny)[:, None]


def _merged(plane: Plane, positions: np.ndarray) -> np.ndarray:
    """The positions, with the places that very short flows join put on one of them: a point, if there is one."""
    places = np.vstack([positions, plane.fixed])
    starts, ends = plane.ends[lengths(plane.offsets(positions), plane.metric) <= _TOGETHER].T
    graph = sparse.csr_array((np.ones(len(starts)), (starts, ends)), shape=(len(places), len(places)))
    count, group_of = connected_components(graph, directed=False)
    last_member = np.zeros(count, dtype=int)
    np.maximum.at(last_member, group_of, np.arange(len(places)))
    return np.asarray(places[last_member[group_of[: len(positions)]]])


def _junctions(plane: Plane) -> int:
    """How many facilities have flows with three or more others."""
    links = np.sort(plane.ends[plane.ends.max(axis=1) < len(plane.facilities)], axis=1)
    return int((np.bincount(np.unique(links, axis=0).ravel()) >= 3).sum())
