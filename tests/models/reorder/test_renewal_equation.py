"""The renewal equation of min-max, against a recursive filter."""

import numpy as np
import pytest
from scipy.signal import lfilter

from optmaint.models.reorder import demand


@pytest.mark.parametrize(("largest", "levels"), [(1, 1), (3, 20), (3, 500), (30, 7), (30, 500)])
def test_blocks_join_up(largest, levels, monkeypatch):
    monkeypatch.setattr(demand, "_BAND_NUMBERS", 200)
    rng = np.random.default_rng(0)
    sizes = np.append(0, rng.dirichlet(np.ones(largest)))
    sources = rng.random((2, levels))
    expected = lfilter([1.0], np.append(1, -sizes[1:]), sources)
    np.testing.assert_allclose(demand.solve_renewal_equation(sizes, sources), expected, rtol=1e-12)
