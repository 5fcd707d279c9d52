"""One fixed sample of every mode's duration, on which plans are compared, and further blocks of the same size.

The modes of an activity share their random numbers (common random numbers), so the difference between two plans is
much less noisy than either.
"""

import copy
import functools
import math
from collections.abc import Sequence

import numpy as np

from optmaint.core.tolerances import ROUNDING
from optmaint.evaluators.networks import Early, Network
from optmaint.evaluators.schedule_risk import last_activities
from optmaint.models.project.arrays import Modes, ProjectArrays

_STREAM = 0x5CE
"""Keeps these random numbers apart from those of every other sample."""
_USUAL_SIZE = 20_000
"""It tells on-time shares apart to about 0.002."""
_USUAL_DRAWS = 6_000_000
"""Over all modes. A larger network gets fewer scenarios, so that a search still sees many plans."""
_MOST_DRAWS = 20_000_000
"""Over all modes: 160 MB."""
_FEWEST_LATE = 200
"""A plan right at the confidence should be late in so many scenarios. No sample is smaller than this either."""


class Scenarios:
    """The sample. An axis of deadlines, indexed by `d`, is in the order of `ProjectArrays.deadlines`.

    Attributes:
        size: The number of scenarios.
        limits: The greatest length that meets each deadline; shape (deadlines,).
    """

    def __init__(self, arrays: ProjectArrays, seed: int) -> None:
        self.arrays = arrays
        modes = sum(map(len, arrays.allowed))
        usual = min(_USUAL_DRAWS // modes, _USUAL_SIZE)
        needed = math.ceil(_FEWEST_LATE / (1 - (arrays.confidence or 0)))
        self.size = max(min(max(usual, needed), _MOST_DRAWS // modes), _FEWEST_LATE)
        self.limits = np.array(list(arrays.deadlines.values())) * (1 + ROUNDING)
        self._seed = seed
        self._last = [last_activities(arrays.network, arrays.scopes[s].members) for s in arrays.deadlines]
        self._draws: dict[tuple[int, int], np.ndarray] = {}
        self._number = 0
        self._blocks = {0: self}
        self._most_blocks = _MOST_DRAWS // (modes * self.size)

    def block(self, number: int) -> "Scenarios":
        """Further scenarios, as many again and independent of all other blocks. This sample is block 0."""
        if number in self._blocks:
            return self._blocks[number]
        block = copy.copy(self)
        block._number, block._draws = number, {}
        if number < self._most_blocks:  # the others are drawn anew whenever they are needed
            self._blocks[number] = block
        return block

    def draws(self, activity: int, mode: int) -> np.ndarray:
        """The sampled durations of a mode; shape (scenarios,)."""
        if (activity, mode) not in self._draws:
            uniforms = np.random.default_rng([_STREAM, self._seed, activity, self._number]).random(self.size)
            self._draws[activity, mode] = self.arrays.distributions[activity][mode].quantiles(uniforms)
        return self._draws[activity, mode]

    def dates(self, modes: Modes) -> dict[int, Early]:
        """The early dates of each activity in each scenario."""
        return {early.activity: early for early in self.arrays.network.forward(lambda i: self.draws(i, modes[i]))}

    def lengths(self, dates: dict[int, Early]) -> np.ndarray:
        """The length of each scope that has a deadline; shape (deadlines, scenarios)."""
        return np.array([np.max([dates[i].finish for i in last], axis=0) for last in self._last])

    def on_time(self, lengths: np.ndarray) -> np.ndarray:
        """The share of scenarios that meet each deadline; shape (deadlines,)."""
        return np.asarray((lengths <= self.limits[:, None]).mean(axis=1))

    def with_room(self, shares: np.ndarray) -> np.ndarray:
        """On-time shares that are two of this sample's standard errors higher."""
        standard_errors = np.sqrt(shares * (1 - shares) / self.size)
        return np.asarray(np.minimum(shares + 2 * standard_errors, 1.0))

    def best_dates(self, network: Network, allowed: Sequence[Sequence[int]]) -> dict[int, Early]:
        """Dates that no plan with these modes beats: in each scenario, an activity takes whichever suits it."""

        def extreme(which: np.ufunc, i: int) -> np.ndarray:
            return functools.reduce(which, (self.draws(i, mode) for mode in allowed[i]))

        dates = network.forward(functools.partial(extreme, np.minimum), functools.partial(extreme, np.maximum))
        return {early.activity: early for early in dates}

    def best_case(self, network: Network, allowed: Sequence[Sequence[int]]) -> np.ndarray:
        """The lengths at those dates; shape (deadlines, scenarios)."""
        return self.lengths(self.best_dates(network, allowed))
