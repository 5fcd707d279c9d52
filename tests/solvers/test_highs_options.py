"""The options that HiGHS gets for a model's size."""

import re

import numpy as np
import pytest
from scipy import sparse

from optmaint.core.run import Profile, Run
from optmaint.solvers.algebraic.highs import solve_on_highs
from optmaint.solvers.algebraic.program import Program, Settings


@pytest.mark.parametrize(("size", "is_off"), [(100, False), (230, True)])
def test_a_large_model_is_presolved_without_enumeration(capfd, size, is_off):
    """The option takes a rule's number, so HiGHS's own log must confirm which rule that is."""
    matrix = sparse.csr_array(np.ones((size, size)))
    program = Program.linear(np.ones(size), matrix, at_most=np.ones(size), high=1.0, integer=np.ones(size, dtype=bool))
    talkative = Profile(name="highs", solver="highs", options={"output_flag": True, "log_dev_level": 1})
    assert solve_on_highs(program, talkative, Run(), Settings()).ending == "solved"
    assert bool(re.search(r"switched off:\s+Rule +16 .*Enumeration", capfd.readouterr().out)) == is_off
