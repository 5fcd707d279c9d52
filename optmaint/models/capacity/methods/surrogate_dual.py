"""The choice of the prices q and weights w in `resource_decomposition`, by a proximal bundle method.

With needs n and curvatures b at q and w, that bound is

    S(q)  +  sum over resources of  max over its plans of  q @ load - b @ (load - n)^2 / 2 - cost.

A bundle of known plans stands for each maximum, smoothed by log-sum-exp (Nesterov, Mathematical Programming 103, 2005).
The result is minimised near the last q and w. There `timing_labels` ranks each resource's timings, and `timing_sizes`
turns the best into more plans. Between them the two bound every timing, and so each maximum. The sum of those bounds
holds for any q and w, so nothing rests on the bundles. Where the labels are loose, a MILP bounds the resource instead.
"""

import copy
from typing import NamedTuple

import numpy as np
from scipy import optimize

from optmaint.core.run import Run
from optmaint.models.capacity.arrays import Arrays
from optmaint.models.capacity.methods.presolve import Market
from optmaint.models.capacity.methods.resource_decomposition import (
    FINEST_RESOURCE_GAP,
    Surrogate,
    hessian_times,
    solve_resource,
)
from optmaint.models.capacity.methods.timing_labels import Ranking, rank_timings
from optmaint.models.capacity.methods.timing_search import neighbours
from optmaint.models.capacity.methods.timing_sizes import size_timings

_SMOOTHING = 1e-5
"""The temperature of the log-sum-exp, as a share of the worth: a hundredth of the gaps that are in reach."""
_PROXIMAL_WEIGHT = 0.03
"""A step in prices costs about this share of what the surrogate's curvature would charge for it."""
_WEIGHT_STEP = 0.3
"""The change in a weight's logarithm that counts as one unit of a step, with money in the scaled units."""
_ITERATIONS = 60
"""Of L-BFGS. The bundle's model is rough, and not worth a close minimum."""
_BUNDLE_SIZE = 1500
"""A resource's best plans at the last surrogate. Those behind them have no weight in the log-sum-exp."""
_SHARED_TIMINGS = 10
"""The best timings of each resource are tried for all, since resources that serve the same jobs tend to agree."""
_FEW_LABELS, _MOST_LABELS = 200, 10_000
"""For each period. A few find good plans, and more are needed to show that there are no better ones."""
_FEW_SIZED = 400
_RESIZED, _VARIED = 100, 3
"""Labels may rank a good timing low. So a step also sizes the bundle's best again, and the neighbours of the first."""
_WIDEST_MARGIN = 3e-3
"""As a share of the worth. Labels that overstate the best plan by more are too loose to rule out the other timings."""
_SLACK, _MILP_SLACK = 0.05, 0.25
"""The share of the gap that the timings left unsized may add to the bound; and the share that calls for a MILP."""


class Restriction(NamedTuple):
    """The purchases that must be made, and those that may be; shape (resources, periods) each."""

    required: np.ndarray
    allowed: np.ndarray


class _Bundle(NamedTuple):
    """Plans of one resource: timings and loads of shape (plans, periods), and costs of shape (plans,)."""

    timings: np.ndarray
    loads: np.ndarray
    costs: np.ndarray

    def worths(self, intercept: np.ndarray, curvature: np.ndarray) -> np.ndarray:
        return np.asarray(self.loads @ intercept - self.loads**2 @ curvature / 2 - self.costs)

    def take(self, which: np.ndarray) -> "_Bundle":
        return _Bundle(*(field[which] for field in self))


class SurrogateDual:
    """The bundle method, for the plans within a restriction.

    Attributes:
        bound: The least so far. In the arrays' money, as are the estimates and `worth`.
        surrogate: The one with the least estimate so far.
        estimate: What the bundles' best plans are worth there, and so the least that its bound could be.
        model_estimate: The least that the bundles promise near it.
    """

    def __init__(self, arrays: Arrays, surrogate: Surrogate, worth: float) -> None:
        self._arrays = arrays
        self._worth = worth
        for_sale = (arrays.max_purchase > 0)[arrays.vintage >= 1].reshape(-1, arrays.periods)
        is_free = (arrays.fixed_price == 0)[arrays.vintage >= 1].reshape(-1, arrays.periods)
        self._restriction = Restriction(for_sale & is_free, for_sale)
        self.surrogate = self._trial = surrogate
        self.bound = self.estimate = np.inf
        self.model_estimate = -np.inf
        self._widest_margins = np.full(arrays.periods, _WIDEST_MARGIN * worth)
        nothing = np.zeros((0, arrays.periods))
        self._bundles = [_Bundle(nothing.astype(bool), nothing, np.zeros(0)) for _ in arrays.resource_names]

    def step(self, timings: np.ndarray) -> None:
        """Add plans at the trial surrogate, with these `timings` among them, and move to the next trial."""
        trial = self._trial
        bound = trial.constant
        for resource, (required, allowed) in enumerate(zip(*self._restriction, strict=True)):
            market = Market(trial.alone(resource))
            ranking = rank_timings(market, required, allowed, _FEW_LABELS, self._widest_margins)
            known = self._best_of(resource, _RESIZED)
            varied = [neighbour for timing in known[:_VARIED] for neighbour in neighbours(timing)]
            self._size(resource, market, np.vstack([timings, known, *varied]) & allowed | required)
            bound += self._bound_on_ranked(resource, market, ranking, _FEW_SIZED)
        self.bound = min(self.bound, bound)
        self.surrogate = min(self.surrogate, trial, key=self._estimate)
        self._move()

    def prove(self, run: Run) -> None:
        """Bring the bound down to the estimate, or the estimate up to it."""
        bounds = [self._prove_resource(resource, run) for resource in range(len(self._bundles))]
        self.bound = min(self.bound, self.surrogate.constant + sum(bounds))
        self._move()

    def best_timings(self) -> np.ndarray:
        """The best few of each bundle; shape (timings, periods)."""
        chosen = [self._best_of(resource, _SHARED_TIMINGS) for resource in range(len(self._bundles))]
        return np.unique(np.concatenate(chosen), axis=0)

    def own_timings(self) -> np.ndarray:
        """Each resource's best; shape (resources, periods)."""
        return np.vstack([self._best_of(resource, 1) for resource in range(len(self._bundles))])

    def purchase_shares(self) -> np.ndarray:
        """How often each purchase is made in the mixture of plans behind the estimate; shape (resources, periods)."""
        pairs = zip(self._bundles, self._worths(self._trial), strict=True)
        return np.array([self._smooth_max(worths)[1] @ bundle.timings for bundle, worths in pairs])

    def restricted(self, resource: int, period: int, *, is_made: bool) -> "SurrogateDual":
        """The method for the plans that make one more purchase, or that do not. It keeps the plans that still fit."""
        required, allowed = (mask.copy() for mask in self._restriction)
        required[resource, period] = allowed[resource, period] = is_made
        child = copy.copy(self)
        child._restriction = Restriction(required, allowed)
        child._bundles = list(self._bundles)
        bundle = self._bundles[resource]
        child._bundles[resource] = bundle.take(bundle.timings[:, period] == is_made)
        child._move()
        return child

    def _prove_resource(self, resource: int, run: Run) -> float:
        """A close bound on one resource's problem. A first ranking shows what margins the labels need."""
        if run.expired:
            return np.inf
        market = Market(self.surrogate.alone(resource))
        required, allowed = (mask[resource] for mask in self._restriction)
        own_gap = max(self.estimate - self._worth, run.gap * self._worth) / len(self._bundles)
        enough = self._worths(self.surrogate)[resource].max() + _SLACK * own_gap
        ranking = rank_timings(market, required, allowed, _FEW_LABELS, self._widest_margins)
        if enough < ranking.rest < enough + _WIDEST_MARGIN * self._worth:
            ranking = rank_timings(market, required, allowed, _MOST_LABELS, ranking.if_bought - enough)
        count = np.count_nonzero(ranking.bounds > max(enough, ranking.rest))
        bound = self._bound_on_ranked(resource, market, ranking, max(int(count), 1))
        if bound > self._worths(self.surrogate)[resource].max() + _MILP_SLACK * own_gap:
            gap = max(_SLACK * own_gap * len(self._bundles) / self._worth, FINEST_RESOURCE_GAP)
            part = run.part(1 / (len(self._bundles) - resource + 1), gap=gap)
            relaxed = solve_resource(self.surrogate, resource, None, part, required=required, allowed=allowed)
            bound = min(bound, relaxed.bound)
            if relaxed.decisions is not None:
                self._size(resource, market, (relaxed.decisions.bought[None, -len(allowed) :] > 0) | required)
        return bound

    def _best_of(self, resource: int, count: int) -> np.ndarray:
        """The best timings in a bundle, each once; shape (timings, periods)."""
        bundle, trial = self._bundles[resource], self._trial
        ranked = bundle.timings[np.argsort(-bundle.worths(trial.intercepts[resource], trial.curvature[resource]))]
        first_seen = np.unique(ranked.view(f"V{self._arrays.periods}"), return_index=True)[1]
        return np.asarray(ranked[np.sort(first_seen)[:count]])

    def _bound_on_ranked(self, resource: int, market: Market, ranking: Ranking, count: int) -> float:
        """A bound on all timings. The first of a ranking are sized, and the others are left to their labels."""
        sized = np.fmin(self._size(resource, market, ranking.timings[:count]), ranking.bounds[:count])
        return float(max(sized.max(), *ranking.bounds[count : count + 1], ranking.rest))

    def _size(self, resource: int, market: Market, timings: np.ndarray) -> np.ndarray:
        """The timings' bounds. Their plans join the bundle."""
        intercept, curvature = market.arrays.intercept[0], market.arrays.curvature[0]
        bounds, loads = size_timings(market, timings)
        new = _Bundle(timings, loads, loads @ intercept - loads**2 @ curvature / 2 - bounds)
        bundle = _Bundle(*map(np.concatenate, zip(self._bundles[resource], new, strict=True)))
        self._bundles[resource] = bundle.take(np.argsort(-bundle.worths(intercept, curvature))[:_BUNDLE_SIZE])
        return bounds

    def _move(self) -> None:
        self._trial = self._minimise()
        self.estimate, self.model_estimate = self._estimate(self.surrogate), self._estimate(self._trial)

    def _estimate(self, surrogate: Surrogate) -> float:
        return surrogate.constant + sum(float(worths.max()) for worths in self._worths(surrogate))

    def _worths(self, surrogate: Surrogate) -> list[np.ndarray]:
        """Of each plan in each bundle."""
        lines = zip(self._bundles, surrogate.intercepts, surrogate.curvature, strict=True)
        return [bundle.worths(intercept, curvature) for bundle, intercept, curvature in lines]

    def _smooth_max(self, worths: np.ndarray) -> tuple[float, np.ndarray]:
        """The log-sum-exp, and its gradient: each plan's share in the mixture."""
        temperature = _SMOOTHING * self._worth
        shares = np.exp(np.maximum((worths - worths.max()) / temperature, -100))  # no slow subnormal numbers
        return float(worths.max() + temperature * np.log(shares.sum())), shares / shares.sum()

    def _minimise(self) -> Surrogate:
        """The proximal step from the best surrogate so far."""
        arrays, centre = self._arrays, self.surrogate
        price_step = np.sqrt(centre.curvature)  # makes the Hessian in prices about the identity

        def moved(step: np.ndarray) -> Surrogate:
            in_prices, in_weights = step.reshape(2, *price_step.shape)
            weights = centre.weights * np.exp(np.clip(_WEIGHT_STEP * in_weights, -3, 3))
            return Surrogate(arrays, centre.prices + price_step * in_prices, weights)

        def value_and_gradient(step: np.ndarray) -> tuple[float, np.ndarray]:
            at = moved(step)
            maxima, shares = zip(*map(self._smooth_max, self._worths(at)), strict=True)
            pairs = list(zip(shares, self._bundles, at.needs, strict=True))
            excess = np.array([share @ bundle.loads - need for share, bundle, need in pairs])
            spread = np.array([share @ (bundle.loads - need) ** 2 / 2 for share, bundle, need in pairs])
            by_prices = excess - hessian_times(arrays, at.curvature * excess, arrays.demand(at.prices) > 0)
            penalty = at.curvature * spread
            by_log_weights = at.weights * hessian_times(arrays, penalty * at.curvature / at.weights) - penalty
            gradient = np.append(price_step * by_prices, _WEIGHT_STEP * by_log_weights)
            value = at.constant + sum(maxima) + _PROXIMAL_WEIGHT * float(step @ step)
            return value, gradient + 2 * _PROXIMAL_WEIGHT * step

        start = np.zeros(2 * price_step.size)
        options = {"maxiter": _ITERATIONS}
        return moved(optimize.minimize(value_and_gradient, start, jac=True, method="L-BFGS-B", options=options).x)
