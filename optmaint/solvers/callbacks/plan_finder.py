"""Plans near a master's point that fails: from restrictions of the master, a climb, the boundary, or a local solve.

Every plan is checked by `Search.offer`. Nothing here touches the bound, except through further valid tangents.
"""

import contextlib
import math
from collections.abc import Sequence

import numpy as np

from optmaint.solvers.callbacks.branch_reduce_bound import BranchReduceBound
from optmaint.solvers.callbacks.cutter import Cutter
from optmaint.solvers.callbacks.marginal_allocation import allocate
from optmaint.solvers.callbacks.oracle import MonotoneOracle
from optmaint.solvers.callbacks.propagation import Boxes, Rows
from optmaint.solvers.callbacks.search import Search
from optmaint.solvers.callbacks.tangent_cuts import TangentCutter

_MOST_RESERVES = 12
"""Restrictions that are tried in a row, each with other reserves on the tangents."""
_RESTRICTION_GAP = 1e-4
"""A restriction proves nothing, so it need not be solved more closely."""
_BOUNDARY_PRECISION = 1e-10
_POLISH_SHARE = 0.3
_MOST_TO_CLIMB = 50
"""Variables in callbacks. The calls of a climb grow with their square."""


class PlanFinder:
    """Looks for plans on behalf of outer approximation, whose cutters and epigraphs it is given."""

    def __init__(self, search: Search, cutters: Sequence[Cutter], epigraphs: Sequence[Cutter]) -> None:
        self._search = search
        self._view = search.view
        self._cutters = cutters
        self._epigraphs = epigraphs
        self._tangents = [cutter for cutter in cutters if isinstance(cutter, TangentCutter)]
        self._anchors: dict[bytes, np.ndarray] = {}  # a passing point for each choice of the integers

    @property
    def has_tangents(self) -> bool:
        """Whether any callback is concave or convex."""
        return bool(self._curved)

    @property
    def _curved(self) -> list[TangentCutter]:
        return [cutter for cutter in (*self._cutters, *self._epigraphs) if isinstance(cutter, TangentCutter)]

    def touch(self, point: np.ndarray) -> None:
        """Add every tangent at a point."""
        for cutter in self._curved:
            cutter.touch(point[cutter.columns])

    def lift(self, point: np.ndarray) -> np.ndarray:
        """Raise the continuous levels of monotone callbacks that cost nothing, as far as the rows allow.

        The solver leaves them anywhere. From higher up a point passes sooner, and a cut removes more.
        """
        view, master = self._view, self._search.master
        directions = np.zeros(len(point))
        opposed = np.zeros(len(point), dtype=bool)
        for oracle in self._search.oracles:
            signs = oracle.signs if isinstance(oracle, MonotoneOracle) else 0
            opposed[oracle.columns] |= (directions[oracle.columns] * signs < 0) | (signs == 0)
            directions[oracle.columns] = signs
        idle = ~view.integer & (master.costs == 0)
        rising = np.flatnonzero(idle & (directions != 0) & ~opposed & (view.low < view.high))
        if not len(rising) or view.degree not in (0, 1):
            return point
        held = ~idle | opposed
        low = np.where(held | (directions > 0), point, view.low)
        high = np.where(held | (directions < 0), point, view.high)
        costs = np.zeros(len(point))
        costs[rising] = -directions[rising] / (view.high - view.low)[rising]
        lifted = master.solve_uncut(low, high, self._search.run, costs).point
        return point if lifted is None else lifted

    def solve_restrictions(self, point: np.ndarray) -> None:
        """Solve restrictions of the master until one gives a plan, adjusting the tangents' reserves in between."""
        run = self._search.run
        for cutter in self._tangents:
            cutter.reserve = 2 * _shortfall(cutter, point)
        for _ in range(_MOST_RESERVES if self._tangents else 1):
            with self._search.master.trial() as block, contextlib.ExitStack() as afterwards:
                for cutter in self._tangents:
                    afterwards.callback(cutter.relax)
                if run.expired or not all(cutter.restrict(block, point) for cutter in self._cutters):
                    return
                found = self._search.master.solve(run.part(0.5, gap=max(run.gap, _RESTRICTION_GAP))).point
            if found is None:  # the reserves ask too much
                for cutter in self._tangents:
                    cutter.reserve /= 5
            elif self.offer(found := self.lift(found)):
                return
            else:  # or too little
                for cutter in self._tangents:
                    if not cutter.passes(found):
                        cutter.reserve = 1.5 * cutter.reserve or _shortfall(cutter, found)
                        cutter.cut(found)

    def climb(self, point: np.ndarray) -> bool:
        """Step up the gradients of concave margins of integers until all pass. Say whether that gave a plan.

        With many integers a reserve does not help, since the master always finds a corner that no tangent has seen.
        """
        view = self._view
        oracles = [cutter.oracle for cutter in self._cutters]
        if not self._tangents or not all(oracle.is_discrete and not oracle.is_dear for oracle in oracles):
            return False
        is_small = len(view.in_callbacks) <= _MOST_TO_CLIMB and BranchReduceBound.can_take(view)
        if not is_small or not np.isfinite(view.high - view.low).all():
            return False
        ascent = np.zeros(len(point))
        for cutter in self._tangents:
            if not cutter.passes(point):
                gradient = cutter.rough_gradient(point[cutter.columns])
                ascent[cutter.columns] += gradient / (np.abs(gradient).max() or 1.0)
        low = np.where(ascent < 0, view.low, point)
        high = np.where(ascent > 0, view.high, point)
        box = Boxes(low[np.newaxis], high[np.newaxis], np.zeros(1))
        found = allocate(box, point, oracles, Rows(view.program, low, high), view.integer)
        if found is None:
            return False
        self.touch(found)  # it is next to the boundary, where a tangent cuts deepest
        return self.offer(found)

    def meet_boundary(self, point: np.ndarray) -> bool:
        """Go from a passing point towards this one as far as all pass: that is a plan, and the best place to cut.

        This is the supporting hyperplane step of Veinott (Operations Research 15, 1967). It needs a passing point with
        the same integers, and says whether it gave a plan.
        """
        anchor = self._anchors.get(self._integers(point))
        failing = [cutter for cutter in self._tangents if not cutter.passes(point)]
        if anchor is None or not failing:
            return False
        from scipy.optimize import brentq

        def margin(share: float) -> float:
            between = anchor + share * (point - anchor)
            return max(min(cutter.oracle.margin(between[cutter.columns]) for cutter in failing), -1e300)

        if margin(1.0) >= 0:
            return False
        crossing = brentq(margin, 0.0, 1.0, xtol=_BOUNDARY_PRECISION, disp=False)
        share = max(crossing - 2 * _BOUNDARY_PRECISION, 0.0)
        edge = self._view.tidy(anchor + share * (point - anchor))
        tightest = min(failing, key=lambda cutter: cutter.oracle.margin(edge[cutter.columns]))
        tightest.touch(edge[tightest.columns])
        return self._search.offer(edge)

    def polish(self, point: np.ndarray) -> bool:
        """Solve locally for the continuous variables, and add tangents there. Say whether any was added.

        It starts from the best plan, if that has this point's integers.
        """
        if not self._curved:
            return False
        from optmaint.solvers.callbacks.local_search import polish

        best = self._search.point
        start = best if best is not None and self._integers(best) == self._integers(point) else point
        found = polish(self._view, self._curved, start, self._search.run.part(_POLISH_SHARE))
        if found is None:
            return False
        cuts = sum(len(cutter.cuts) for cutter in self._curved)
        self.offer(found)
        self.touch(found)
        return sum(len(cutter.cuts) for cutter in self._curved) > cuts

    def offer(self, point: np.ndarray) -> bool:
        """Offer a point, and if it passes keep it as a place to meet the boundary from."""
        if passes := self._search.offer(point):
            self._anchors.setdefault(self._integers(point), point)
        return passes

    def _integers(self, point: np.ndarray) -> bytes:
        return bytes(point[self._view.integer].tobytes())


def _shortfall(cutter: Cutter, point: np.ndarray) -> float:
    margin = cutter.oracle.margin(point[cutter.columns])
    return -margin if -math.inf < margin < 0 else 0.0
