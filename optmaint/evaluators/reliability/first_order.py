"""The first-order reliability method (FORM) and its inverse, for a limit state written in Python.

The reliability index is the distance in standard normal space from the centre to the nearest failure, the design point
(Hasofer and Lind, 1974). The HL-RF iteration finds a local one. A ball holds no failure exactly if the least margin in
it is at least 0, so inverse FORM confirms that point or leads to a nearer one. Both are local searches, and no proof.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from optmaint.core.arguments import require_number
from optmaint.core.errors import SolverError
from optmaint.evaluators.reliability.failure_modes import Modes, ModeSearch
from optmaint.evaluators.reliability.space import FURTHEST, MOST_INDEX, TINY, Marginals, StandardSpace, read_marginals
from optmaint.evaluators.reliability.states import NO_DESIGN, SingleState, UserFunction, central_differences
from optmaint.evaluators.reliability.target_points import target_points

LimitState = Callable[[np.ndarray], ArrayLike]

_ON_LIMIT = 1e-6  # a margin below this share of the central one counts as 0

# The HL-RF iteration. Lengths are in standard normal space.
_MOST_STEPS = 30
_LONGEST_STEP = 5.0  # a tangent plane says little about points further off
_SETTLED_STEP = 1e-4
_NEARER = 1e-3  # a scouted mode must be this much nearer than the first point, to be another point
_STRAYED = 0.1  # an iteration that ends this much further out than its start has left that mode

# Newton's method on the radius. At a kink the least margin is itself inexact, and the steps creep.
# So later turns ask for less, and then bisect.
_MOST_TURNS = 100
_NEWTON_TURNS = 25
_FINE_TURNS = 8
_FINE, _COARSE = 1e-8, 1e-5  # errors of the index


@dataclass(frozen=True)
class DesignPoint:
    """The likeliest way to fail.

    Attributes:
        index: Its distance from the medians in standard normal space; negative if the medians fail. Infinite if no
            point was found on the other side of the limit.
        probability: Phi(-index), which is the probability of failure only if the limit is flat in that space.
        point: The variables' values there; the medians if the index is infinite.
        importance: Each variable's share of the index squared.
        calls: The points at which the limit state was evaluated.
    """

    index: float
    probability: float
    point: np.ndarray
    importance: np.ndarray
    calls: int


@dataclass(frozen=True)
class WorstPoint:
    """The most probable target point: that of the least margin in a ball in standard normal space.

    Attributes:
        margin: The limit state's least value. It is at least 0 if FORM's index reaches the radius.
        point: The variables' values there.
        others: The other local minima, a row each, from the worst.
        calls: The points at which the limit state was evaluated.
    """

    margin: float
    point: np.ndarray
    others: np.ndarray
    calls: int


def inverse_form(limit_state: LimitState, marginals: Marginals, beta: float, *, vectorised: bool = False) -> WorstPoint:
    """The worst performance at the reliability index `beta`: on or inside the sphere of that radius.

    Args:
        limit_state, marginals, vectorised: As for `form`.
        beta: The radius, in standard deviations.
    """
    radius = require_number(beta, "beta", above=0, most=FURTHEST)
    state = single_state(limit_state, marginals, vectorised)
    found = target_points(state, NO_DESIGN[None], np.array([radius]))[0]
    points = state.space.values(found.u)
    return WorstPoint(float(found.margins[0]), points[0], points[1:], state.function.calls)


def form(
    limit_state: LimitState, marginals: Marginals, *, vectorised: bool = False, thorough: bool = True
) -> DesignPoint:
    """The first-order reliability index.

    Args:
        limit_state: Takes a vector of the variables' values, and returns a number that is negative at failure.
        marginals: For each independent variable a number, text such as ``gumbel(10, 2)``, or a frozen SciPy
            distribution.
        vectorised: The function takes an array (variables, points) and returns a value for each point.
        thorough: Search for a design point that is nearer than the first.
    """
    state = single_state(limit_state, marginals, vectorised)
    index, points = design_points(state, thorough)
    u = points[0] if len(points) else np.zeros(state.dimension)
    point = state.space.values(u[None])[0]
    direction = u if index else _linearised(state, u)[1]
    importance = np.zeros(len(point))
    importance[state.space.random] = direction**2 / max(direction @ direction, TINY)
    return DesignPoint(index, float(ndtr(-index)), point, importance, state.function.calls)


def single_state(limit_state: LimitState, marginals: Marginals, vectorised: bool) -> SingleState:
    """Check the arguments that all the evaluators share."""
    function = UserFunction(limit_state, "limit_state", vectorised)
    return SingleState(function, StandardSpace(read_marginals(marginals)))


def design_points(state: SingleState, thorough: bool = True) -> tuple[float, np.ndarray]:
    """The index, and the design point, in a row of its own if there is one.

    If the medians fail, the state's sign is turned, so that its failures are the rare side.
    """
    centre = np.zeros((1, state.dimension))
    central = float(state.at(centre)[0])
    if central == 0:
        return 0.0, centre
    state.sign = 1.0 if central > 0 else -1.0
    central = abs(central)
    u = _hl_rf(state, centre[0], central)
    if u is not None and not thorough:
        return state.sign * float(np.linalg.norm(u)), u[None]

    modes = _scouted(state, u, central)
    if len(modes.u) and (u is None or modes.distances.min() < np.linalg.norm(u) - _NEARER):
        nearest = modes.u[modes.distances.argmin()]
        u = _hl_rf(state, nearest, central)
        if u is not None and np.linalg.norm(u) > np.linalg.norm(nearest) + _STRAYED:
            u = None
    radius, points = _largest_safe_ball(state, u, modes, central)
    return state.sign * radius, points


def _largest_safe_ball(
    state: SingleState, candidate: np.ndarray | None, modes: Modes, central: float
) -> tuple[float, np.ndarray]:
    """The radius at which the least margin in a ball changes sign, by safeguarded Newton steps, and the point there."""
    if candidate is not None:
        radius = float(np.linalg.norm(candidate))
    else:
        radius = float(modes.distances.min()) if len(modes.u) else 1.0
    safe, unsafe = 0.0, np.inf
    targets = None
    for turn in range(_MOST_TURNS):
        targets = target_points(state, NO_DESIGN[None], np.array([radius]), targets, modes=modes)[0]
        margin = targets.margins[0]
        if turn == 0 and candidate is not None and margin >= -_ON_LIMIT * central:
            return radius, candidate[None]
        if margin > 0:
            safe = radius
        else:
            unsafe = radius

        # By the envelope theorem, the least margin falls with the radius as the margin does along its point's ray.
        _, gradient = _linearised(state, targets.u[0])
        fall = -float(gradient @ targets.u[0]) / radius
        tolerance = _FINE if turn < _FINE_TURNS else _COARSE
        if (fall > 0 and abs(margin) <= tolerance * radius * fall) or unsafe - safe < _FINE:
            return radius, targets.u[:1]
        if safe >= FURTHEST:
            return np.inf, targets.u[:0]

        newton = radius + margin / fall if fall > 0 and turn < _NEWTON_TURNS else np.inf
        furthest = min(unsafe, 2 * radius, FURTHEST)
        if safe < newton < furthest:
            radius = float(newton)
        elif unsafe == np.inf:
            radius = furthest
        else:
            radius = (safe + unsafe) / 2
    raise SolverError("FORM found no design point; use monte_carlo")


def _scouted(state: SingleState, first: np.ndarray | None, central: float) -> Modes:
    """The modes that could be nearer than the `first` design point, and that point."""
    radius = MOST_INDEX / 2 if first is None else min(float(np.linalg.norm(first)), MOST_INDEX)
    search = ModeSearch(state, NO_DESIGN, np.array([central]), radius)
    limits = np.zeros(1, dtype=int)
    if first is not None:
        search.add(Modes(limits, first[None]))
    return search.scout(limits, np.random.default_rng(state.dimension))  # fixed, so that the index repeats


def _hl_rf(state: SingleState, u: np.ndarray, central: float) -> np.ndarray | None:
    """Step to the point of the tangent plane that is nearest the centre, until it settles. None if it does not."""
    for _ in range(_MOST_STEPS):
        margin, gradient = _linearised(state, u)
        offset = float(gradient @ u - margin)  # the plane is where gradient @ v equals this
        squared_slope = float(gradient @ gradient)
        if abs(offset) >= FURTHEST * math.sqrt(squared_slope):  # also where the margin is flat
            return None
        step = gradient * (offset / squared_slope) - u
        length = math.sqrt(step @ step)
        if length < _SETTLED_STEP and abs(margin) < _ON_LIMIT * central:
            return np.asarray(u + step)
        u = u + (step if length <= _LONGEST_STEP else step * (_LONGEST_STEP / length))
    return None


def _linearised(state: SingleState, u: np.ndarray) -> tuple[float, np.ndarray]:
    """The margin and its gradient at one point."""
    margins, gradients = central_differences(state.at, u[None])
    return margins[0], gradients[0]
