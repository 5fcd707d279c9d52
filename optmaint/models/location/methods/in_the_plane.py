"""Which algorithm places facilities in the plane."""

import numpy as np

from optmaint import family as om
from optmaint.models.location.arrays import Plane
from optmaint.models.location.methods.cutting_planes import cutting_planes
from optmaint.models.location.methods.frame import Frame
from optmaint.models.location.methods.plain_rules import centres_of_gravity


def solve_in_the_plane(plane: Plane, run: om.Run) -> om.Outcome:
    """The cone program for straight lines, unless the user chose a solver. Cutting planes close any gap left."""
    frame = Frame(plane)
    best = om.Incumbent[np.ndarray](run)
    best.tighten(0.0)
    solver = None
    if plane.metric == "euclidean" and run.profile is None:
        from optmaint.models.location.methods.cone_program import cone_program

        cone_program(frame, best, run)
        solver = "clarabel" if best.closed else None
    if not best.closed:
        centres = centres_of_gravity(plane)  # the plan, if there is no time for a better one
        best.offer(centres, plane.cost(centres))
        cutting_planes(frame, best, run)
    assert best.plan is not None
    return om.Outcome(plane.plan(best.plan), best.bound, solver=solver)
