"""Small systems are worked out in plain Python, and large ones by the same loops compiled."""

import math

import pytest

import optmaint as om
from optmaint.core.compiling import Loop


@pytest.mark.parametrize("name", ["cooling-skid", "pressure-trip", "water-main"])
def test_plain_and_compiled_loops_give_the_same_result(name, monkeypatch):
    results = []
    for steps in (math.inf, 500, -1):  # the second changes over in the middle
        monkeypatch.setattr(Loop, "steps_left", steps)
        result = om.solve(om.load(f"example:{name}"))
        results.append((result.status, result.objective, result.bound, result.plan, result.details))
    assert results[0] == results[1] == results[2]
