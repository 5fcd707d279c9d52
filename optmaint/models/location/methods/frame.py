"""The rectangle in which the methods in the plane search, and the way back from it to the user's coordinates."""

from dataclasses import replace

import numpy as np

from optmaint.models.location.arrays import Plane


class Frame:
    """A rectangle that holds both ends of every flow in some best plan.

    It holds the points that have flows, and meets every facility's own rectangle. So moving each facility to its
    nearest place in it lengthens no flow, and breaks no limit.

    Attributes:
        plane: The problem, with its facilities confined to the rectangle.
        local: The same, moved and scaled into the unit square, so that map coordinates lose no digits in a solver.
        unit: The rectangle's longer side.
    """

    def __init__(self, plane: Plane) -> None:
        with_flows = plane.fixed[plane.ends[plane.ends >= len(plane.facilities)] - len(plane.facilities)]
        least = np.vstack([with_flows, plane.high]).min(axis=0)
        greatest = np.vstack([with_flows, plane.low]).max(axis=0)
        self._origin = least
        self.unit = float((greatest - least).max()) or 1.0
        self.plane = replace(plane, low=np.maximum(plane.low, least), high=np.minimum(plane.high, greatest))
        fixed, low, high = ((places - least) / self.unit for places in (plane.fixed, self.plane.low, self.plane.high))
        self.local = replace(plane, fixed=fixed, low=low, high=high)

    def positions(self, local: np.ndarray, reach: float) -> np.ndarray:
        """In the user's coordinates. One that is within `reach` units of a point's or of a limit is set to that."""
        plane = self.plane
        positions = np.clip(self._origin + self.unit * local, plane.low, plane.high)
        given = np.sort(np.vstack([plane.fixed, plane.low, plane.high]), axis=0)
        above = np.column_stack([np.searchsorted(given[:, axis], positions[:, axis]) for axis in range(2)])
        lower, upper = (np.take_along_axis(given, at.clip(0, len(given) - 1), axis=0) for at in (above - 1, above))
        nearest = np.where(positions - lower <= upper - positions, lower, upper)
        snapped = np.where(np.abs(nearest - positions) <= reach * self.unit, nearest, positions)
        return np.asarray(np.clip(snapped, plane.low, plane.high))
