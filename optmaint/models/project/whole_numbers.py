"""Real data as whole numbers of a unit: exactly where there is such a unit, and otherwise rounded down."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from optmaint.models.project.arrays import ProjectArrays
from optmaint.solvers.algorithms.common_unit import common_unit

_EXACT = 1e-12
"""A value within this share of a whole number of units is one: a tenth of what the check of a start forgives."""
_MOST_TIME_STEPS = 1e7
"""In any one time: enough for the minutes of fifty years."""
_TIDY = 1e-14
"""A product within this share of a short decimal is taken to be that decimal."""


@dataclass(frozen=True)
class Unit:
    """A size to count in, and whether all the data are whole numbers of it."""

    size: float
    is_exact: bool

    def count(self, values: ArrayLike) -> np.ndarray:
        """Some of the data in this unit, never too high."""
        ratios = np.asarray(values, dtype=float) / self.size
        return np.asarray(np.rint(ratios) if self.is_exact else np.floor(ratios), dtype=np.int64)

    def within(self, limit: float, most: int = 2**61) -> int:
        """The greatest count that a sum of the data can have if it keeps a limit, or `most` if that is less."""
        return int(min(np.floor(limit / self.size * (1 + 2 * _EXACT)), most))

    def times(self, count: float) -> float:
        """A count as a value again, and 0.3 rather than 0.30000000000000004."""
        value = count * self.size
        short = float(f"{value:.12g}")
        return short if abs(short - value) <= _TIDY * abs(value) else value


def exact_unit(values: Iterable[float], most: float) -> Unit | None:
    """The greatest unit of which every value is a whole number, up to `most`; None if there is none."""
    size = common_unit(values, most, _EXACT)
    return None if size is None else Unit(Unit(size, True).times(1), True)


def unit_for(values: Iterable[float], most: float) -> Unit:
    """The common unit; or else that of which the largest value has `most`."""
    sizes = [abs(value) for value in values]
    return exact_unit(sizes, most) or Unit(max(sizes) / most, False)


def time_step(arrays: ProjectArrays, most: float = _MOST_TIME_STEPS) -> Unit | None:
    """The step of which all times are multiples. Some best plan then starts everything on a multiple of it."""
    network = arrays.network
    times = [arrays.durations[i][mode] for i, modes in enumerate(arrays.allowed) for mode in modes]
    times += [link.lag for link in network.links]
    return exact_unit([*times, *network.earliest_start.values(), *network.earliest_finish.values()], most)
