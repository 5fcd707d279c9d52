import math

import numpy as np
import pytest

from optmaint.solvers.algorithms.common_unit import common_unit


@pytest.mark.parametrize("unit", [1, 0.01, 1 / 3, 7e-12, 2.5e9])
@pytest.mark.parametrize("rounding", [4e-15, 1e-12])
def test_it_is_euclids_divisor_in_any_unit(unit, rounding):
    rng = np.random.default_rng(0)
    for _ in range(50):
        counts = rng.integers(-5000, 5000, 4) * rng.integers(1, 7)
        assert common_unit(counts * unit, 1e7, rounding) == pytest.approx(math.gcd(*counts) * unit, rel=1e-13, abs=0)


@pytest.mark.parametrize("values", [[1, math.pi], [1, 2 + 1e-10], [1, 1e8], [5e-324, 1e300]])
def test_values_off_the_lattice_or_too_far_apart_have_none(values):
    assert common_unit(values, 1e5, 1e-13) is None
