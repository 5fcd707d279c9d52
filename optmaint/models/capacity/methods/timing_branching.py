"""Branch and bound over the timing of purchases, for large problems with fixed charges and no economies of scale.

`resource_decomposition` is loose because it lets each resource mix several timings. A branch on whether one purchase is
made breaks up that mixture for all resources, since each side gets a surrogate of its own. Every plan is on one side:

    the optimum  <=  the greatest over the leaves of  the decomposition's bound within the leaf.

`surrogate_dual` finds the surrogates and takes the bounds.
"""

import numpy as np

from optmaint.core.run import Run
from optmaint.models.capacity.methods.presolve import Market
from optmaint.models.capacity.methods.progress import Progress
from optmaint.models.capacity.methods.resource_decomposition import Surrogate, first_weights
from optmaint.models.capacity.methods.surrogate_dual import SurrogateDual
from optmaint.models.capacity.methods.timing_search import BREAKPOINTS, Sized, TimingLP, climb, opened_vintages

_TYPICAL_VOLUME = 0.7
"""Of the volume at the cheapest operating cost: a first guess, from which the LP's prices give a better one."""
_FINE_STEPS = np.linspace(-4, 4, 41)
"""Breakpoints around a volume, as multiples of its error. They leave a tenth of it."""
_MOST_REFINEMENTS = 8
_SAME_VOLUME = 1e-6
"""An LP's duals are shadow prices if its volumes miss the demand at them by less than this share of the most volume."""
_SEARCH_SHARE = 0.4
"""Of the time left, the most for a local search. The bound needs the rest."""
_MOST_STEPS = 20
_CONVERGED = 0.08
"""The bundle method ends when it promises less than this share of the gap that its estimate leaves."""
_SAFETY = 1.2
"""It also ends when this multiple of that gap would do, since the proof finds plans that the steps have missed."""
_FINEST_GAP = 1e-4
"""Below this, a MILP over all resources does better than further branching."""
_LEAST_SHARE = 0.05
"""A purchase that is made more seldom than this in the mixture, or left out so, is not worth a branch."""
_CANDIDATES = 6
"""Strong branching tries this many purchases, on the bundles alone."""


class TimingTree:
    """The search. `find_plan` comes first, and then `branch_and_bound`."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        market = self._market = progress.market
        arrays = self._arrays = market.arrays
        self._for_sale = arrays.vintage >= 1
        self._programme = _programme_around(market, _TYPICAL_VOLUME * market.most_volume)
        self._tried: set[bytes] = set()
        self._best: Sized | None = None

    def find_plan(self) -> None:
        """Climb from the best plan so far: first with one timing for all resources, and then with each one's own."""
        run = self._progress.run.part(_SEARCH_SHARE)
        market = self._market
        timing = np.asarray(self._timings(self._progress.best.bought > 0).any(axis=0))
        if (first := self._size(timing, run)) is None:
            return
        # A volume near 0 would draw the breakpoints so close that they shut a job out.
        likely_volume = np.maximum(self._arrays.demand(first.prices), market.most_volume / 4)
        self._programme = _programme_around(market, likely_volume)
        self._best = None
        self._size(timing, run)
        climb(lambda common: self._size(common, run), timing)
        self._vary_each_resource(run)

    def branch_and_bound(self) -> None:
        """Split the weakest leaf, until the gap is small, the time ends, or no purchase is in doubt."""
        progress = self._progress
        if (root := self._root()) is None:
            return
        leaves, is_optimised = [root], set()
        while not self._settles((leaf := max(leaves, key=lambda dual: dual.bound)).bound) and not progress.finished:
            if leaf not in is_optimised:
                self._optimise(leaf)
                is_optimised.add(leaf)
                progress.add_solver_bound(max(dual.bound for dual in leaves))
                progress.run.report(bound=progress.bound)
            elif children := self._split(leaf):
                leaves.remove(leaf)
                leaves += children
            else:
                return

    def _root(self) -> SurrogateDual | None:
        """Begin with even cycles in every phase. Their mean prices favour no timing, much like the best ones."""
        progress, market = self._progress, self._market
        run = progress.run.part(_SEARCH_SHARE)
        if self._best is None or progress.worth <= 0 or progress.finished:
            return None
        best = self._timings(self._best.opened)
        periods = np.arange(self._arrays.periods)
        interval = round(best.size / max(best.sum(), 1))
        phases = range(min(interval, len(periods)))
        cycles = np.array([(periods % interval == phase) | (periods == 0) for phase in phases])
        sized = [found for cycle in cycles if (found := self._size(cycle, run)) is not None]
        if not sized:
            return None
        prices = np.mean([found.prices for found in sized], axis=0)
        progress.bound_at(prices)
        surrogate = Surrogate(self._arrays, progress.multipliers, first_weights(market, progress.multipliers))
        root = SurrogateDual(self._arrays, surrogate, progress.worth / self._arrays.money)
        root.step(np.vstack([cycles, best]))
        return root

    def _optimise(self, dual: SurrogateDual) -> None:
        """Take steps of the bundle method, prove its estimate, and then try its best timings as plans."""
        run = self._progress.run
        worth = self._progress.worth / self._arrays.money

        def is_done() -> bool:
            open_gap, promise = dual.estimate - worth, dual.estimate - dual.model_estimate
            is_enough = self._settles(worth + max(_SAFETY * open_gap, promise))  # a thin bundle promises too much
            return is_enough or promise < _CONVERGED * open_gap or run.expired

        for steps_left in reversed(range(_MOST_STEPS)):
            dual.step(dual.best_timings())
            if (is_done() or not steps_left) and not self._settles(dual.bound):
                dual.prove(run)
            if is_done() or self._settles(dual.bound):  # unless the proof has found plans that the steps had missed
                break
        self._try_as_plans(dual, run)

    def _try_as_plans(self, dual: SurrogateDual, run: Run) -> None:
        """Try its best timings for all resources; each resource's own; and those one at a time in the best plan."""
        before, own = self._best, dual.own_timings()
        for timing in (*dual.best_timings(), own):
            if timing.tobytes() not in self._tried:
                self._size(timing, run)
        for resource, timing in enumerate(own):
            assert self._best is not None
            mixed = self._timings(self._best.opened)
            mixed[resource] = timing
            if mixed.tobytes() not in self._tried:
                self._size(mixed, run)
        if self._best is not before:
            self._vary_each_resource(run)

    def _split(self, dual: SurrogateDual) -> list[SurrogateDual]:
        """Strong branching: of the purchases that are most in doubt, the one whose weaker side promises most."""
        shares = dual.purchase_shares()
        doubt = np.minimum(shares, 1 - shares) * self._timings(self._arrays.fixed_price > 0)
        pairs = []
        for index in np.argsort(-doubt.ravel())[:_CANDIDATES].tolist():
            if doubt.flat[index] >= _LEAST_SHARE and not self._progress.run.expired:
                resource, period = divmod(index, self._arrays.periods)
                pairs.append([dual.restricted(resource, period, is_made=is_made) for is_made in (False, True)])
        return min(pairs, key=lambda pair: max(child.model_estimate for child in pair), default=[])

    def _vary_each_resource(self, run: Run) -> None:
        """Add or drop one purchase at a time. Moving one would part it from the other resources' purchases."""
        for k in np.flatnonzero(self._for_sale & (self._arrays.fixed_price > 0)):
            if self._best is not None:
                opened = self._best.opened.copy()
                opened[k] = not opened[k]
                self._size(self._timings(opened), run)
        if self._best is not None:
            self._offer(self._best)

    def _offer(self, sized: Sized) -> None:
        """Offer a timing's plan. Ever closer breakpoints give its exact sizes and shadow prices sooner than a QP."""
        progress, arrays, most = self._progress, self._arrays, self._market.most_volume
        programme = self._programme
        for _ in range(_MOST_REFINEMENTS):
            misses = np.abs(arrays.demand(sized.prices) - sized.volume)
            error = np.divide(misses, most, out=np.zeros(most.shape), where=most > 0).max()
            is_exact = error <= _SAME_VOLUME
            progress.offer(
                programme.decisions(sized), np.maximum(sized.prices, self._market.floor) if is_exact else None
            )
            if is_exact:
                return
            near = sized.volume[..., None] + error * most[..., None] * _FINE_STEPS
            edges = np.dstack([np.zeros(most.shape), near.clip(0, most[..., None]), most])
            programme = TimingLP(arrays, edges, arrays.max_purchase)
            if (finer := programme.size(sized.opened, progress.run)) is None:
                return
            sized = finer

    def _size(self, timing: np.ndarray, run: Run) -> Sized | None:
        """Size a timing for all resources, or one for each, and remember the best."""
        self._tried.add(timing.tobytes())
        sized = self._programme.size(opened_vintages(self._arrays, timing), run)
        if sized is not None and (self._best is None or sized.worth > self._best.worth):
            self._best = sized
        return sized

    def _timings(self, by_vintage: np.ndarray) -> np.ndarray:
        """Shape (resources, periods)."""
        return np.asarray(by_vintage[self._for_sale].reshape(-1, self._arrays.periods))

    def _settles(self, bound: float) -> bool:
        progress = self._progress
        return bound * self._arrays.money <= progress.worth * (1 + max(progress.run.gap, _FINEST_GAP))


def _programme_around(market: Market, likely_volume: np.ndarray) -> TimingLP:
    return TimingLP(market.arrays, likely_volume[..., None] * BREAKPOINTS, market.limits.purchase)
