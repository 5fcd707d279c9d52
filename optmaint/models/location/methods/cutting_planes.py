"""The multifacility Weber problem by Kelley's cutting planes (J. SIAM 8, 1960).

A distance is at least the offset's projection on any direction: ``|v| >= u @ v`` if u has a dual norm of 1. So an LP
with any such rows is a lower bound. Four directions give the rectilinear distance exactly. For the Euclidean one, each
round adds the flows' current directions. Unlike Weiszfeld's iteration, that does not stall where places coincide.
"""

import numpy as np
from scipy import sparse

from optmaint import family as om
from optmaint.models.location.arrays import Plane, first_directions, lengths
from optmaint.models.location.methods.frame import Frame

_MOST_ROUNDS = 100
"""A round about halves the error in a direction. After so many, only the LP's tolerance is left."""
_GAP_SHARE = 0.1
"""The cost is flat around its least value, so the positions settle only within a smaller gap than the run's."""


def cutting_planes(frame: Frame, best: om.Incumbent[np.ndarray], run: om.Run) -> None:
    """Offer positions and bounds until they meet, or the time ends."""
    plane, local = frame.plane, frame.local
    polygon = first_directions(plane.metric)
    flows = np.repeat(np.arange(len(plane.ends)), len(polygon))
    directions = np.tile(polygon, (len(plane.ends), 1))
    for _ in range(_MOST_ROUNDS):
        if run.expired or best.settles(best.bound, _GAP_SHARE * run.gap):
            break
        program = _relaxation(local, flows, directions)
        answer = om.solve_program(program, run.part(gap=_GAP_SHARE * run.gap), run.profile, fine=True)
        best.tighten(frame.unit * answer.bound)
        if answer.point is None:
            break
        positions = answer.point[: plane.low.size].reshape(plane.low.shape)
        placed = frame.positions(positions, om.ROUNDING)
        best.offer(placed, plane.cost(placed))

        offsets = local.offsets(positions)
        distances = lengths(offsets, plane.metric)
        is_underrated = (distances > answer.point[plane.low.size :] + om.ROUNDING) & (plane.rates > 0)
        if plane.metric == "rectilinear" or not is_underrated.any():
            break
        flows = np.append(flows, np.flatnonzero(is_underrated))
        directions = np.vstack([directions, offsets[is_underrated] / distances[is_underrated, None]])


def _relaxation(plane: Plane, flows: np.ndarray, directions: np.ndarray) -> om.Program:
    """The LP with a row ``length >= direction @ offset`` for each of `flows`. Positions precede lengths."""
    count = len(plane.ends)
    signs = plane.signs()[flows]
    by_axis = [sparse.kron(signs * directions[:, [axis]], np.eye(2)[[axis]]) for axis in range(2)]
    fixed_offsets = plane.offsets(np.zeros(plane.low.shape))[flows]
    return om.Program.linear(
        cost=np.append(np.zeros(plane.low.size), plane.rates),
        matrix=sparse.hstack([-sum(by_axis), sparse.eye_array(count, format="csr")[flows]]),
        at_least=(directions * fixed_offsets).sum(axis=1),
        low=np.append(plane.low, np.zeros(count)),
        high=np.append(plane.high, np.full(count, 2.0)),  # the longest way across the unit square
    )
