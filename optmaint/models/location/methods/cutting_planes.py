"""The multifacility Weber problem by Kelley's cutting planes (J. SIAM 8, 1960).

A distance is at least the offset's projection on any direction: ``|v| >= u @ v`` if u has a dual norm of 1. So an LP
with any such rows is a lower bound. Four directions give the rectilinear distance exactly. For the Euclidean one, each
round adds the flows' current directions. Unlike Weiszfeld's iteration, that does not stall where places coincide.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from optmaint import family as om
from optmaint.models.location.arrays import Plane, first_directions, lengths

_MOST_ROUNDS = 100
"""A round about halves the error in a direction. After so many, only the LP's tolerance is left."""
_GAP_SHARE = 0.1
"""The cost is flat around its least value, so the positions settle only within a smaller gap than the run's."""


def solve_by_cutting_planes(plane: Plane, start: np.ndarray, run: om.Run) -> om.Outcome:
    """The best positions, or `start` if there is no time for better ones."""
    least, greatest = _rectangle(plane)
    low, high = np.maximum(plane.low, least), np.minimum(plane.high, greatest)
    # In the LP that rectangle fills the unit square, so that map coordinates lose no digits.
    origin = least
    unit = float((greatest - least).max()) or 1.0
    local = replace(plane, fixed=(plane.fixed - origin) / unit, low=(low - origin) / unit, high=(high - origin) / unit)

    best = om.Incumbent[np.ndarray](run)
    best.offer(start, _cost(plane, start))
    best.tighten(0.0)
    polygon = first_directions(plane.metric)
    flows = np.repeat(np.arange(len(plane.ends)), len(polygon))
    directions = np.tile(polygon, (len(plane.ends), 1))
    for _ in range(_MOST_ROUNDS):
        if run.expired or best.settles(best.bound, _GAP_SHARE * run.gap):
            break
        program = _relaxation(local, flows, directions)
        answer = om.solve_program(program, run.part(gap=_GAP_SHARE * run.gap), run.profile, fine=True)
        best.tighten(unit * answer.bound)
        if answer.point is None:
            break
        positions = answer.point[: low.size].reshape(low.shape)
        placed = _snapped(plane, np.clip(origin + unit * positions, low, high), om.ROUNDING * unit)
        best.offer(placed, _cost(plane, placed))

        offsets = local.offsets(positions)
        distances = lengths(offsets, plane.metric)
        is_underrated = (distances > answer.point[low.size :] + om.ROUNDING) & (plane.rates > 0)
        if plane.metric == "rectilinear" or not is_underrated.any():
            break
        flows = np.append(flows, np.flatnonzero(is_underrated))
        directions = np.vstack([directions, offsets[is_underrated] / distances[is_underrated, None]])
    assert best.plan is not None
    return om.Outcome(plane.plan(best.plan), best.bound)


def _cost(plane: Plane, positions: np.ndarray) -> float:
    return float(plane.rates @ lengths(plane.offsets(positions), plane.metric))


def _rectangle(plane: Plane) -> tuple[np.ndarray, np.ndarray]:
    """The corners of a rectangle that holds both ends of every flow in some best plan.

    It holds the points that have flows, and meets every facility's own rectangle. So moving each facility to its
    nearest place in it lengthens no flow, and breaks no limit.
    """
    with_flows = plane.fixed[plane.ends[plane.ends >= len(plane.facilities)] - len(plane.facilities)]
    least = np.vstack([with_flows, plane.high]).min(axis=0)
    greatest = np.vstack([with_flows, plane.low]).max(axis=0)
    return least, greatest


def _relaxation(plane: Plane, flows: np.ndarray, directions: np.ndarray) -> om.Program:
    """The LP with a row ``length >= direction @ offset`` for each of `flows`. Positions precede lengths."""
    count = len(plane.ends)
    incidence = sparse.eye_array(len(plane.facilities) + len(plane.points), format="csr")
    signs = (incidence[plane.ends[flows, 0]] - incidence[plane.ends[flows, 1]])[:, : len(plane.facilities)]
    by_axis = [sparse.kron(signs * directions[:, [axis]], np.eye(2)[[axis]]) for axis in range(2)]
    fixed_offsets = plane.offsets(np.zeros(plane.low.shape))[flows]
    return om.Program.linear(
        cost=np.append(np.zeros(plane.low.size), plane.rates),
        matrix=sparse.hstack([-sum(by_axis), sparse.eye_array(count, format="csr")[flows]]),
        at_least=(directions * fixed_offsets).sum(axis=1),
        low=np.append(plane.low, np.zeros(count)),
        high=np.append(plane.high, np.full(count, 2.0)),  # the longest way across the unit square
    )


def _snapped(plane: Plane, positions: np.ndarray, reach: float) -> np.ndarray:
    """The positions, with a coordinate that all but equals a point's or a limit set to that."""
    given = np.sort(np.vstack([plane.fixed, plane.low, plane.high]), axis=0)
    above = np.column_stack([np.searchsorted(given[:, axis], positions[:, axis]) for axis in range(2)])
    lower, upper = (np.take_along_axis(given, at.clip(0, len(given) - 1), axis=0) for at in (above - 1, above))
    nearest = np.where(positions - lower <= upper - positions, lower, upper)
    return np.clip(np.where(np.abs(nearest - positions) <= reach, nearest, positions), plane.low, plane.high)
