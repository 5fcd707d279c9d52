"""What each pair of a design and a test is worth, if the best is made of the test's outcome."""

from typing import NamedTuple

import numpy as np

from optmaint import family as om
from optmaint.models.improvement.arrays import Branch
from optmaint.models.improvement.data import Design, ImprovementData, Trial


class Option(NamedTuple):
    """A design and a test, with the best rule for what follows.

    Attributes:
        rolled_back: The expected present cost, without that of the development and of the test.
    """

    design: Design
    test: Trial | None
    date: float
    outlay: float
    rolled_back: float
    chance_applied: float

    @property
    def expected_cost(self) -> float:
        """With the outlay."""
        return self.outlay + self.rolled_back


def best_rule(branch: Branch) -> np.ndarray:
    """Whether applying is cheaper than dropping, after each outcome that can happen."""
    return np.asarray((branch.cost_of_applying < branch.if_dropped) & branch.posterior.any(axis=1))


def roll_back(data: ImprovementData, run: om.Run | None = None) -> list[Option]:
    """Every pair that is decided within the horizon, those without a test first. It may raise `TimeIsUp`."""
    options = []
    for test in [None, *data.tests]:
        for design in data.designs:
            om.keep_time(run)
            branch = Branch.from_data(data, design, test)
            if branch.date < data.horizon:
                applies = best_rule(branch)
                chance = float(branch.chances[applies].sum())
                options.append(Option(design, test, branch.date, branch.outlay, branch.expected_cost(applies), chance))
    return options
