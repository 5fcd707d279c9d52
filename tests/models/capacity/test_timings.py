"""One resource's timings: the sizes against an LP, and the labels against every timing."""

import itertools
import os

import numpy as np
import pytest

from optmaint.core.run import Run
from optmaint.models.capacity import Owned
from optmaint.models.capacity.arrays import Arrays
from optmaint.models.capacity.methods.presolve import Market
from optmaint.models.capacity.methods.scaling import scaled
from optmaint.models.capacity.methods.timing_labels import rank_timings
from optmaint.models.capacity.methods.timing_search import TimingLP, opened_vintages
from optmaint.models.capacity.methods.timing_sizes import size_timings
from tests.models.capacity.cases import random_problem

PERIODS = 8
EVERY_TIMING = np.array(list(itertools.product([False, True], repeat=PERIODS)))
SEEDS = range(int(os.environ.get("OPTMAINT_SEEDS", "3")))
CHANGES = [
    {},
    {"max_purchase": 25},
    {"resale": 2, "max_purchase": 300},
    {"ageing": -0.2, "price_decline": -0.1},
    {"depreciation": -0.05, "resale": 0.4},
    {"operating_cost": 0, "resale": 0, "fixed_price": 5},
    {"operating_cost": 45, "ageing": 0},
]


def one_resource(seed, changes):
    """With a jagged demand line, as the surrogates have, and none, some or too much owned."""
    rng = np.random.default_rng(seed)
    owned = [Owned(resource="R0", amount=rng.uniform(0, 20) * (seed % 3) ** 3, age=age) for age in (0, 3)]
    problem = random_problem(seed, PERIODS, 1, 1, fixed=True, **changes).replace(owned=owned)
    arrays = scaled(Arrays(problem._inputs))
    intercept = arrays.intercept[0] / arrays.uses[0, 0] * rng.uniform(0.6, 1.4, PERIODS)
    curvature = arrays.curvature[0] / arrays.uses[0, 0] ** 2 * rng.uniform(0.5, 2, PERIODS)
    return Market(arrays.single_resource(0, intercept, curvature))


@pytest.mark.parametrize("changes", CHANGES)
@pytest.mark.parametrize("seed", SEEDS)
def test_a_timings_bound_lies_just_above_its_best_plan(seed, changes):
    market = one_resource(seed, changes)
    arrays = market.arrays
    programme = TimingLP(arrays, market.most_volume[..., None] * np.linspace(0, 1, 200), arrays.max_purchase)
    timings = EVERY_TIMING[seed % 37 :: 37]
    plans = [programme.size(opened_vintages(arrays, timing), Run()) for timing in timings]
    bounds, loads = size_timings(market, timings)
    for plan, bound, load in zip(plans, bounds, loads, strict=True):
        assert plan.worth - 1e-6 <= bound <= plan.worth + 1e-3 * (arrays.intercept * market.most_volume).sum()
        assert load == pytest.approx(plan.volume[0], abs=0.02 * market.most_volume.max())


@pytest.mark.parametrize("changes", CHANGES)
@pytest.mark.parametrize("seed", SEEDS)
def test_the_labels_bound_every_timing_however_few_are_kept(seed, changes):
    market = one_resource(seed, changes)
    worths = size_timings(market, EVERY_TIMING)[0]
    error = 1e-3 * np.abs(worths).max() if "max_purchase" in changes or seed % 3 else 1e-3  # of the caps' penalty
    periods = np.arange(PERIODS)
    for required, allowed in ((periods < 0, periods >= 0), (periods == 2 + seed % 4, periods != 1)):
        is_within = ((required <= EVERY_TIMING) & (allowed >= EVERY_TIMING)).all(axis=1)
        for labels, margin in ((1, 0), (4, 50), (200, np.inf)):
            ranking = rank_timings(market, required, allowed, labels, np.full(PERIODS, float(margin)))
            ranked = ranking.timings @ 2 ** periods[::-1]
            assert is_within[ranked].all()
            assert (ranking.bounds >= worths[ranked] - error).all()
            is_lost = is_within & ~np.isin(np.arange(len(worths)), ranked)
            assert is_lost.any() == (labels < 200) == np.isfinite(ranking.rest)
            assert worths[is_lost].max(initial=-np.inf) <= ranking.rest + error


def test_labels_are_exact_where_each_vintage_is_sold_as_the_next_is_bought():
    arrays = scaled(Arrays(random_problem(0, PERIODS, 1, 1, fixed=True, ageing=0.6, depreciation=0.1)._inputs))
    market = Market(arrays.single_resource(0, arrays.intercept[0], arrays.curvature[0]))
    anywhere = np.ones(PERIODS, dtype=bool)
    ranking = rank_timings(market, ~anywhere, anywhere, 200, np.zeros(PERIODS))
    assert ranking.bounds[0] == pytest.approx(size_timings(market, EVERY_TIMING)[0].max())
    assert ranking.rest <= ranking.bounds[0]
