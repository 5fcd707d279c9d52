"""The closed forms against `scipy.stats`."""

import math

import numpy as np
import pytest
from scipy import stats

from optmaint.core.distributions import Distribution

GUMBEL_SCALE = 2 * math.sqrt(6) / math.pi
PEERS = {
    "normal(200, 20)": stats.norm(200, 20),
    "uniform(-1, 3)": stats.uniform(-1, 4),
    "pert(1, 2, 5)": stats.beta(2, 4, 1, 4),
    "pert(1, 1, 5)": stats.beta(1, 5, 1, 4),
    "pert(1, 5)": stats.beta(2, 3, 1, 4),
    "triangular(1, 2, 5)": stats.triang(0.25, 1, 4),
    "triangular(1, 1, 5)": stats.triang(0, 1, 4),
    "triangular(1, 5, 5)": stats.triang(1, 1, 4),
    "exponential(3)": stats.expon(0, 3),
    "lognormal(2, 2)": stats.lognorm(math.sqrt(math.log(2)), 0, math.sqrt(2)),
    "gamma(0.5, 3)": stats.gamma(0.5, 0, 3),
    "gamma(1, 3)": stats.gamma(1, 0, 3),
    "gamma(400, 3)": stats.gamma(400, 0, 3),
    "weibull(0.7, 3)": stats.weibull_min(0.7, 0, 3),
    "weibull(1, 3)": stats.weibull_min(1, 0, 3),
    "weibull(3.5, 80)": stats.weibull_min(3.5, 0, 80),
    "beta(0.5, 30)": stats.beta(0.5, 30),
    "beta(200, 3000)": stats.beta(200, 3000),
    "gumbel(10, 2)": stats.gumbel_r(10 - np.euler_gamma * GUMBEL_SCALE, GUMBEL_SCALE),
}
CHANCES = np.array([-0.1, 0, 1e-6, 0.01, 0.25, 0.5, 0.9, 1 - 1e-6, 1, 1.1, np.nan])


@pytest.mark.parametrize("text", PEERS)
def test_they_agree_with_scipy(text):
    ours, peer = Distribution.of(text), PEERS[text]
    points = np.append(peer.ppf(CHANCES), [-1e4, 1e4])
    for name, given in {"cdf": points, "sf": points, "pdf": points, "ppf": CHANCES, "isf": CHANCES}.items():
        with np.errstate(all="ignore"):
            expected = getattr(peer, name)(given)
        if name == "pdf":
            expected[np.isinf(given)] = 0  # where SciPy has no value for some
        np.testing.assert_allclose(getattr(ours, name)(given), expected, rtol=1e-9, err_msg=name)
        assert getattr(ours, name)(given[4]) == pytest.approx(expected[4], rel=1e-9)
    assert (ours.mean, ours.sd, *ours.support) == pytest.approx((peer.mean(), peer.std(), *peer.support()), rel=1e-12)
    draws = ours.sample(np.random.default_rng(5), (4, 3))
    np.testing.assert_allclose(draws, peer.rvs((4, 3), random_state=np.random.default_rng(5)), rtol=1e-13)


@pytest.mark.parametrize("text", [text for text, peer in PEERS.items() if peer.support()[1] == math.inf])
def test_the_far_tail_keeps_its_digits(text):
    ours = Distribution.of(text)
    assert ours.sf(ours.isf(1e-100)) == pytest.approx(1e-100, rel=1e-9, abs=0)


def test_odd_shapes_keep_their_digits_and_give_no_nan():
    assert Distribution.of("triangular(-1, 0, 1e9)").sf(-0.5) == pytest.approx(1 - 0.25 / (1e9 + 1), abs=1e-15)
    assert Distribution.of("triangular(-1e9, 0, 1)").cdf(0.5) == pytest.approx(1 - 0.25 / (1e9 + 1), abs=1e-15)
    assert Distribution.of("weibull(200, 2)").pdf(1000) == 0
    assert Distribution.of("weibull(0.005, 2)").sd == math.inf
