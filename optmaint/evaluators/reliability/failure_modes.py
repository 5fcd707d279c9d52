"""The design points of every failure mode, found from scouts that assume nothing of where the modes lie.

Scouts are standard normal draws with an inflated spread (scaled-sigma sampling). A half-space at the distance r holds
Phi(-r / spread) of them in any dimension, however the margin is scaled. The tangent plane at each design point
accounts for the scouts beyond it, and a search starts from those that are left, until none leads anywhere new.
Each search is the HL-RF iteration (Hasofer and Lind, 1974), with Haugazeau's step where that would cycle.
"""

from typing import NamedTuple

import numpy as np

from optmaint.evaluators.reliability.space import TINY, norms
from optmaint.evaluators.reliability.states import LimitStates, where_defined

_SPREADS = np.array([1 / 3, 1 / 1.2])  # of the scouts, as shares of the radius
_LEAST_SPREADS = (1, 2)  # for a small radius
_MOST_MODES = 256  # of one limit; a region with more has no distinct modes
_MOST_STEPS = 15
_MEMORY = 0.3  # of a start, which the second point keeps so as to stay with the start's own mode
_RETREAT = 0.85  # toward the centre, from a failure whose gradient does not lead there
_FLAT = 1e6  # a tangent plane that vanishes further off than this shows no direction
_PARALLEL = 1e-3  # the squared sine below which two planes have no usable intersection

# The scouting budget of a black box, for each unit of care.
_SCOUTS, _SCOUTS_A_DIMENSION, _MOST_DIMENSIONS = 200, 20, 40
_STARTS = 4
# A structure's analyses are dear and its modes few, so its budget goes by their effort: (seconds, least, most).
_STRUCTURE_SCOUTS = 0.03, 32, 1000
_STRUCTURE_STARTS = 1e-3, 2, 8
_STRUCTURE_ROUNDS = 4  # of starts that each find a new mode

# Distances in standard normal space.
_ON_LIMIT = 0.02
_SAME = 0.4  # design points closer than this are one mode
_NEAR_PLANE = 0.5  # a tangent plane also accounts for the scouts this far before it
_RELEVANT = 2.0  # a mode this far beyond the radius is a thousand times less likely
_BEYOND = 4.0  # no search goes further past the radius


class Modes(NamedTuple):
    """Design points `u`, a row each, and the limit that each belongs to."""

    limits: np.ndarray
    u: np.ndarray

    @classmethod
    def none(cls, dimension: int) -> "Modes":
        """No design point."""
        return cls(np.empty(0, dtype=int), np.empty((0, dimension)))

    @property
    def distances(self) -> np.ndarray:
        """From the centre."""
        return norms(self.u)

    def in_order(self) -> "Modes":
        """The nearest first. Ties go by direction, so that rounding does not reorder them and so change a sample."""
        slant = np.sqrt(np.arange(2, 2 + self.u.shape[1]))
        order = np.lexsort((self.u @ slant, self.distances.round(2)))
        return Modes(self.limits[order], self.u[order])

    def of(self, limit: int) -> np.ndarray:
        """One limit's points."""
        return np.asarray(self.u[self.limits == limit])


class ModeSearch:
    """The search of one design for the modes out to about `radius`.

    Where the centre fails, a mode is a region that holds: in either case, the other side of the limit.
    """

    def __init__(self, states: LimitStates, x: np.ndarray, central: np.ndarray, radius: float) -> None:
        self.states = states
        self.x = x
        self.radius = radius
        self.signs = np.where(central < 0, -1.0, 1.0)
        self.found = Modes.none(states.dimension)

    def add(self, modes: Modes) -> int:
        """Keep the points that are new, and count those that matter."""
        relevant = 0
        distances = modes.distances
        waiting = np.argsort(distances, kind="stable")[: np.count_nonzero(np.isfinite(distances))]
        while len(waiting := waiting[~self._is_known(modes.limits[waiting], modes.u[waiting])]):
            new, waiting = waiting[:1], waiting[1:]
            limits = np.concatenate([self.found.limits, modes.limits[new]])
            self.found = Modes(limits, np.concatenate([self.found.u, modes.u[new]]))
            relevant += int(distances[new[0]] < self.radius + _RELEVANT)
        return relevant

    def refine(self, guesses: Modes) -> None:
        """Add the design point that each guess leads to, or else the guess."""
        reached = self._project(guesses)
        self.add(Modes(guesses.limits, np.where(np.isfinite(reached), reached, guesses.u)))

    def scout(self, limits: np.ndarray, rng: np.random.Generator, care: int = 1) -> Modes:
        """All the modes found, after scouting these limits. The work grows in step with `care`."""
        count, starts = self._budget(care)
        most_modes = _MOST_MODES if self.states.black_box else _STRUCTURE_ROUNDS * starts
        narrowest, widest = np.maximum(self.radius * _SPREADS, _LEAST_SPREADS)
        spreads = rng.permutation(np.linspace(narrowest, widest, count))
        scouts = spreads[:, None] * rng.standard_normal((count, self.states.dimension))
        margins = where_defined(lambda rows: self.states.margins(self.x, scouts[rows])[:, limits], count, len(limits))
        margins *= self.signs[limits]

        searching = list(range(len(limits)))  # columns of `margins`
        while searching:
            chosen = [self._unexplained(limits[column], scouts, margins[:, column], starts) for column in searching]
            rows = np.concatenate(chosen)
            columns = np.repeat(searching, [len(own) for own in chosen])
            margins[rows, columns] = np.nan  # each scout starts one search of a limit
            reached = self._project(Modes(limits[columns], scouts[rows]))
            for column in searching.copy():
                own = columns == column
                new = self.add(Modes(limits[columns[own]], reached[own]))
                if not new or len(self.found.of(limits[column])) >= most_modes:
                    searching.remove(column)
        return self.found.in_order()

    def _budget(self, care: int) -> tuple[int, int]:
        """The number of scouts, and of the searches that a limit starts in one round."""
        if self.states.black_box:
            scouts = _SCOUTS + _SCOUTS_A_DIMENSION * min(self.states.dimension, _MOST_DIMENSIONS)
            return care * scouts, care * _STARTS

        def affordable(seconds: float, least: int, most: int) -> int:
            return int(np.clip(seconds / self.states.effort, least, most))

        return affordable(*_STRUCTURE_SCOUTS), affordable(*_STRUCTURE_STARTS)

    def _unexplained(self, limit: int, scouts: np.ndarray, margins: np.ndarray, count: int) -> np.ndarray:
        """The failed scouts that lie furthest before every tangent plane, and those that came closest to failing."""
        points = self.found.of(limit)
        distances = np.maximum(norms(points), TINY)
        gaps = (distances - scouts @ points.T / distances).min(axis=1, initial=np.inf)
        unexplained = gaps > _NEAR_PLANE
        failed = np.flatnonzero(unexplained & (margins < 0))
        failed = failed[np.argsort(-gaps[failed], kind="stable")[:count]]
        if not self.states.black_box:
            return failed
        # A thin band or a small island holds no scout, but the margin falls toward it.
        held = np.flatnonzero(unexplained & (margins >= 0))
        held = held[np.argsort(margins[held], kind="stable")[:count]]
        return np.concatenate([failed, held])

    def _is_known(self, limits: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Whether each point has a design point of its limit close by, which is no further from the centre."""
        if not len(u) or not len(self.found.u):
            return np.zeros(len(u), dtype=bool)
        own, known = norms(u)[:, None], self.found.distances
        # Each of these has the shape (points, design points).
        close = own * own + known * known - 2 * (u @ self.found.u.T) < _SAME**2
        no_further = known < own + _ON_LIMIT
        same_limit = limits[:, None] == self.found.limits
        return np.asarray((close & no_further & same_limit).any(axis=1))

    def _project(self, starts: Modes) -> np.ndarray:
        """The HL-RF iteration from each start: the nearest failure met on the way, or a row of infinity."""
        nearest = np.full(starts.u.shape, np.inf)
        furthest = self.radius + _BEYOND
        # These four have a row for each search that goes on.
        rows, (limits, here), last_targets = np.arange(len(nearest)), starts, np.zeros(nearest.shape)
        for step in range(_MOST_STEPS):
            if not len(rows):
                break
            normals, gaps = self._tangent_planes(limits, here)
            targets = _next_targets(here, normals, gaps, last_targets)
            settled = norms(targets - here) < _ON_LIMIT

            # A settled point is the mode's design point, so it also replaces a failure that is a little nearer.
            met = np.where(settled[:, None], targets, here)
            nearer = (gaps < _ON_LIMIT) & (norms(met) < norms(nearest[rows]) + settled * _SAME)
            nearest[rows[nearer]] = met[nearer]

            known = self._is_known(limits, targets) & ~settled
            nearest[rows[known]] = targets[known]
            ended = settled | known

            reach = norms(targets)
            if reach.max() > furthest:
                # A search that is already at the edge, and is sent outward again, is given up.
                ended |= (np.abs(norms(here) - furthest) < _ON_LIMIT) & (reach > furthest)
                targets *= (furthest / np.maximum(reach, furthest))[:, None]
            here = targets + _MEMORY * (here - targets) if step == 0 else targets
            going = ~ended
            rows, limits, here, last_targets = rows[going], limits[going], here[going], targets[going]
        return nearest

    def _tangent_planes(self, limits: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The unit vectors toward failure, and how far along them the linearised margins vanish.

        Where the margin is flat or undefined the vector is 0, and the distance only says by its sign whether u fails.
        """

        def linearise(rows: slice) -> np.ndarray:
            margins, gradients = self.states.linearise(self.x, u[rows], limits[rows, None])
            return np.concatenate([margins, gradients[:, 0]], axis=1)

        linearised = self.signs[limits, None] * where_defined(linearise, len(u), 1 + u.shape[1])
        margins = linearised[:, 0]
        gradients = linearised[:, 1:]
        gradients[np.isnan(gradients)] = 0.0
        steepness = norms(gradients)
        sloping = np.abs(margins) < _FLAT * steepness  # false for NaN too
        if not sloping.all():
            gradients[~sloping], steepness[~sloping] = 0.0, 1.0
            margins = np.where(sloping, margins, np.where(margins < 0, -1.0, 1.0))
        return gradients / -steepness[:, None], margins / steepness


def _next_targets(u: np.ndarray, normals: np.ndarray, gaps: np.ndarray, last: np.ndarray) -> np.ndarray:
    """As a rule, the point of each tangent plane at `u` that is nearest the centre. `last` are the targets before."""
    offsets = np.vecdot(normals, u) + gaps
    targets = offsets[:, None] * normals

    # Around an island or a corner that rule goes to and fro. Haugazeau's step also stays beyond the last target: where
    # both planes bind, it goes to the nearest point of their intersection.
    along = np.vecdot(normals, last)
    last_squared = np.vecdot(last, last)
    both_bind = (gaps > _ON_LIMIT) & (offsets > np.maximum(along, 0)) & (offsets * along < last_squared)
    if both_bind.any():
        across = normals - last * (along / np.maximum(last_squared, TINY))[:, None]
        squared_sines = np.vecdot(across, across)
        turned = both_bind & (squared_sines > _PARALLEL)
        lengths = (offsets - along)[turned] / squared_sines[turned]
        targets[turned] = last[turned] + across[turned] * lengths[:, None]

    # On a plateau, or in the far half of a band, the way to the design point is back toward the centre.
    flat = np.asarray(~normals.any(axis=1))
    behind = (gaps < _ON_LIMIT) & (flat | (offsets < 0))
    return np.where(behind[:, None], _RETREAT * u, np.where(flat[:, None], u, targets))
