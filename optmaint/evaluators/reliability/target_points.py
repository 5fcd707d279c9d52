"""Inverse FORM: each limit's most probable target point, that of its least margin in a ball in standard normal space.

Du, Sudjianto & Chen, J. Mechanical Design 126(4), 2004, as cited by Ho-Huu et al., ICAMER 2016. FORM's index reaches
the radius exactly if that margin is at least 0.

A symmetric structure has several target points, and the mean-value iteration can settle on the saddle between them.
So each limit is searched from several starts, by a descent that never accepts a step uphill.

A structure's target points lie on the ball's surface, but a user's function can also fail in a band or an island
inside. The ball is the shadow of a sphere with one more dimension, so the descent is on that sphere: a *direction* is a
unit vector whose last entry is the depth, and a start with no depth stays on the surface.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optmaint.evaluators.reliability.failure_modes import Modes, ModeSearch
from optmaint.evaluators.reliability.space import MOST_INDEX, TINY, norms
from optmaint.evaluators.reliability.states import LimitStates

# The starts.
_SLOW = 5e-3  # seconds an analysis, above which fewer starts are made
_RANDOM_PROBES = 16  # besides two on each axis
_BEST_PROBES = 3  # of a limit, which become starts
_NEAR_FAILING = 1.6  # a limit is searched if its margin would vanish after this many times its estimated fall
_MOST_THOROUGH = 12  # limits that get every start, besides the most critical of each family
_MOST_SCOUTED = 8  # modes of a limit that become starts, from the nearest
_SAME = 0.08  # points closer than this share of the radius are one

# The descent. Moves are on the unit sphere.
_MOST_STEPS = 40
_TOLERANCE = 3e-4  # on the angle between the point and the downhill direction; the margin's error is its square
_SHORTEST_MOVE, _LONGEST_MOVE = 1e-5, 1.5
_MOST_GROWTH = 4  # of the step size, from one step to the next
_RIDGE_MATTERS = 0.3  # a stalled descent is finished by BFGS if its margin is below this share of the central one
_RIDGE_OPTIONS = {"maxiter": 25, "ftol": 1e-9}


@dataclass
class TargetPoints:
    """The local target points of one design, ordered by limit and then from the least margin.

    Attributes:
        limits, margins: Shape (points,).
        u: Shape (points, dimension).
        central: Every limit's margin at u = 0; shape (limits,).
        least: Every limit's least margin. For a limit that is too far from failing to be searched, an estimate.
    """

    limits: np.ndarray
    u: np.ndarray
    margins: np.ndarray
    central: np.ndarray
    least: np.ndarray

    @property
    def indices(self) -> np.ndarray:
        """For each point, where the margin would vanish if it fell in a straight line from the centre."""
        central = self.central[self.limits]
        fall = np.maximum(central - self.margins, 1e-12 * np.abs(central) + TINY)
        return np.asarray(np.clip(norms(self.u) * central / fall, -MOST_INDEX, MOST_INDEX))


class _Starts(NamedTuple):
    """Where the descents of one design begin, and what `TargetPoints` says of the limits that have none."""

    limits: np.ndarray
    directions: np.ndarray
    central: np.ndarray
    least: np.ndarray


class _Ends(NamedTuple):
    """Where the descents ended, a row each. A `distinct` one has no better one of its group close by."""

    u: np.ndarray
    margins: np.ndarray
    settled: np.ndarray
    distinct: np.ndarray


_Start = tuple[int, np.ndarray]
"""A limit, and a vector (dimension,) of any length."""


def target_points(
    states: LimitStates,
    designs: np.ndarray,
    radii: np.ndarray,
    known: TargetPoints | None = None,
    quick: bool = False,
    modes: Modes | None = None,
) -> list[TargetPoints]:
    """The target points of each design (designs, variables), with a radius for each limit.

    The search also starts from `known` points. A `quick` one follows only those. Any other starts from the
    `modes` too, which by default it finds for itself.
    """
    starts = [_starts(states, x, radii, known, quick, modes) for x in designs]

    # All descents go in one batch, a row each. Those of one design and one limit form a group.
    owners = np.repeat(np.arange(len(designs)), [len(start.limits) for start in starts])
    limits = np.concatenate([start.limits for start in starts])
    directions = np.vstack([start.directions for start in starts])
    groups = owners * states.count + limits
    u, margins, settled, distinct = _descend(states, designs[owners], limits, directions, radii[limits], groups)

    order = np.lexsort((margins, groups))
    order = order[distinct[order]]
    _, firsts = np.unique(groups[order], return_index=True)
    for row in order[firsts]:
        central = starts[owners[row]].central[limits[row]]
        if not settled[row] and margins[row] < _RIDGE_MATTERS * abs(central) and u[row].any():
            u[row], margins[row] = _along_ridge(states, designs[owners[row]], limits[row], u[row], margins[row])

    found = []
    for owner, start in enumerate(starts):
        rows = order[owners[order] == owner]
        least = start.least
        least[limits[rows]] = np.inf  # the search replaces the estimate
        np.minimum.at(least, limits[rows], margins[rows])
        found.append(TargetPoints(limits[rows], u[rows], margins[rows], start.central, least))
    return found


def most_critical(states: LimitStates, scores: np.ndarray) -> np.ndarray:
    """The limit with the least score in each family."""
    if states.count == 1:
        return np.zeros(1, dtype=int)
    order = np.lexsort((scores, states.families))
    _, firsts = np.unique(states.families[order], return_index=True)
    return np.asarray(order[firsts])


def _unit(vectors: np.ndarray) -> np.ndarray:
    return np.asarray(vectors / np.maximum(norms(vectors)[..., None], TINY))


def _starts(
    states: LimitStates, x: np.ndarray, radii: np.ndarray, known: TargetPoints | None, quick: bool, modes: Modes | None
) -> _Starts:
    """Directions to search from, for the limits that could be near failing."""
    central = states.margins(x, np.zeros((1, states.dimension)))[0]
    least = central.copy()
    thorough = most_critical(states, central)  # the limits that get every kind of start
    starts: list[_Start] = [] if known is None else list(zip(known.limits, known.u, strict=True))
    rng = np.random.default_rng(states.dimension)  # fixed, so that the result is a function of the design
    if not quick:
        if len(thorough) < states.count or states.effort <= _SLOW:
            least, thorough, probed = _probe(states, x, central, radii.max(), rng)
            starts += probed
        starts += _downhill_starts(states, x, thorough, rng)

    limits = np.array([limit for limit, _ in starts])
    on_surface = _unit(np.array([vector for _, vector in starts]))
    on_surface[~on_surface.any(axis=1), 0] = 1  # where the margin is flat, any direction will do
    directions = np.column_stack([on_surface, np.zeros(len(limits))])
    if states.black_box and not quick:
        if modes is None:
            modes = ModeSearch(states, x, central, radii.max()).scout(thorough, rng)
        mode_limits, mode_directions = _toward_modes(modes, central, radii)
        limits = np.append(mode_limits, limits)
        directions = np.vstack([mode_directions, directions])
    kept = _distinct(directions, np.zeros(len(limits)), limits, np.ones(len(limits), dtype=bool))
    return _Starts(limits[kept], directions[kept], central, least)


def _probe(
    states: LimitStates, x: np.ndarray, central: np.ndarray, radius: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, list[_Start]]:
    """Screen the limits by a few points of the sphere: estimates of the least margins, the thorough limits, starts."""
    size = states.dimension
    slow = states.effort > _SLOW
    random = _unit(rng.standard_normal((0 if slow else _RANDOM_PROBES, size)))
    probes = np.vstack([np.eye(size), -np.eye(size), random])
    margins = states.margins(x, radius * probes)  # shape (probes, limits)

    # A linear margin falls over the ball by the length of the vector of its falls along the axes.
    forward = np.maximum(central - margins[:size], 0)
    backward = np.maximum(central - margins[size : 2 * size], 0)
    axis_falls = np.where(forward > backward, forward, -backward).T
    fall = np.maximum(norms(axis_falls), central - margins.min(axis=0))
    least = central - fall

    near = np.flatnonzero(central < _NEAR_FAILING * fall)
    nearest = near[np.argsort(least[near], kind="stable")[: 0 if slow else _MOST_THOROUGH]]
    thorough = np.union1d(most_critical(states, least), nearest)
    starts = [(limit, axis_falls[limit]) for limit in np.union1d(thorough, near)]
    for limit in thorough:
        best = np.argsort(margins[:, limit], kind="stable")[:_BEST_PROBES]
        starts += [(limit, probe) for probe in probes[best]]
    return least, thorough, starts


def _downhill_starts(states: LimitStates, x: np.ndarray, limits: np.ndarray, rng: np.random.Generator) -> list[_Start]:
    """Steepest descent from the centre for each limit of a bundle, and to either side of it in case it is a saddle."""
    size = states.dimension
    slow = states.effort > _SLOW
    bundles = states.bundles[limits]
    gradients = states.linearise(x, np.zeros((1, size)), bundles.reshape(1, -1)).gradients
    asides = _unit(rng.standard_normal((1 if slow else 2, size)))
    starts = []
    for limit, downhill in zip(limits, -_unit(gradients.reshape(*bundles.shape, size)), strict=True):
        own = downhill[0]
        starts += [(limit, vector) for vector in (*downhill, *(own + asides), *(own - asides))]
        if not slow:
            starts.append((limit, -own))
    return starts


def _toward_modes(modes: Modes, central: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Limits and their directions: to the nearest design points, or as far toward them as the ball goes."""
    order = np.lexsort((modes.distances, modes.limits))
    ranks = np.arange(len(order)) - np.searchsorted(modes.limits[order], modes.limits[order])  # within each limit
    order = order[ranks < _MOST_SCOUTED]
    failing = np.flatnonzero(central < 0)  # these start from the centre too
    limits = np.append(modes.limits[order], failing)
    points = np.vstack([modes.u[order], np.zeros((len(failing), modes.u.shape[1]))])
    shadows = points / radii[limits, None]
    depths = np.sqrt(np.maximum(1 - np.vecdot(shadows, shadows), 0))
    return limits, _unit(np.column_stack([shadows, depths]))


def _distinct(directions: np.ndarray, margins: np.ndarray, groups: np.ndarray, alive: np.ndarray) -> np.ndarray:
    """Which live points have no better one of their group close by."""
    order = np.lexsort((margins, groups))
    order = order[alive[order]]
    if len(order) < 2:
        return alive
    # Each point is paired with all that are before it in its group.
    positions = np.arange(len(order))
    ranks = positions - groups[order].searchsorted(groups[order])
    worse = order.repeat(ranks)
    better = order[np.arange(len(worse)) - (ranks.cumsum() - positions).repeat(ranks)]
    cosines = np.vecdot(directions[better], directions[worse])
    kept = alive.copy()
    kept[worse[cosines > 1 - _SAME**2 / 2]] = False
    return kept


def _descend(
    states: LimitStates,
    xs: np.ndarray,
    limits: np.ndarray,
    directions: np.ndarray,
    radii: np.ndarray,
    groups: np.ndarray,
) -> _Ends:
    """Projected gradient descent on the sphere, with Barzilai and Borwein's steps. Arguments have a row a start."""

    def linearise(rows: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The margins, their gradients projected onto the sphere, and the lengths of the whole gradients."""
        found = states.linearise(xs[rows], radii[rows, None] * at[:, :-1], limits[rows, None])
        gradients = np.zeros(at.shape)
        gradients[:, :-1] = found.gradients[:, 0]
        projected = gradients - at * np.vecdot(gradients, at)[:, None]
        return found.margin[:, 0], projected, norms(gradients)

    margins, tangents, steepness = linearise(np.arange(len(directions)), directions)
    steps = 1 / np.maximum(steepness, np.sqrt(TINY))  # the first step is nearly the mean-value iteration's
    alive = np.ones(len(directions), dtype=bool)
    for _ in range(_MOST_STEPS):
        lengths = norms(tangents)
        settled = lengths <= _TOLERANCE * steepness
        [rows] = (alive & ~settled & (steps * lengths > _SHORTEST_MOVE)).nonzero()
        if not len(rows):
            break
        here, tangent = directions[rows], tangents[rows]
        step = np.minimum(steps[rows], _LONGEST_MOVE / lengths[rows])
        trials = _unit(here - step[:, None] * tangent)
        trial_margins, trial_tangents, trial_steepness = linearise(rows, trials)

        # The next step is the inverse of the curvature along this move, and at most half as long after a failure.
        moves = trials - here
        curvature = np.vecdot(moves, trial_tangents - tangent) / np.vecdot(moves, moves)
        secant = 1 / np.maximum(curvature, 1 / (_MOST_GROWTH * step))
        lower = trial_margins < margins[rows]
        steps[rows] = np.where(lower, secant, np.minimum(secant, step / 2))

        accepted = rows[lower]
        directions[accepted] = trials[lower]
        margins[accepted] = trial_margins[lower]
        tangents[accepted] = trial_tangents[lower]
        steepness[accepted] = trial_steepness[lower]
        alive = _distinct(directions, margins, groups, alive)
    u = radii[:, None] * directions[:, :-1]
    return _Ends(u, margins, settled, alive)


def _along_ridge(
    states: LimitStates, x: np.ndarray, limit: int, u: np.ndarray, margin: float
) -> tuple[np.ndarray, float]:
    """Go on from a kink, as where two frequencies cross. Steepest descent stalls there, and BFGS follows it."""
    from scipy.optimize import minimize

    radius = np.linalg.norm(u)
    limits = np.array([[limit]])
    scale = np.linalg.norm(states.linearise(x, u[None], limits).gradients) / radius + TINY
    best_point, best_margin = u, margin

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        """The scaled margin where the point's ray meets the sphere, and its gradient."""
        nonlocal best_point, best_margin
        direction = _unit(point)
        found = states.linearise(x, radius * direction[None], limits)
        value = float(found.margin[0, 0])
        if value < best_margin:
            best_point, best_margin = radius * direction, value
        gradient = found.gradients[0, 0]
        projected = gradient - direction * (gradient @ direction)
        return value / scale, projected * radius / np.linalg.norm(point) / scale

    # SLSQP is BFGS here. SciPy's own BFGS swaps the process's warning filters, which is unsafe among threads.
    minimize(objective, u, jac=True, method="SLSQP", options=dict(_RIDGE_OPTIONS))
    return best_point, best_margin
