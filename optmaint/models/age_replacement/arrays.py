"""The classes of asset as arrays, and the cost of each policy by the renewal-reward theorem.

A class's *figure* is the cost of one unit: in a unit of operating time, or with discounting its present worth for ever.
For availability, downtimes take the place of costs.
"""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from optmaint.core.distributions import Distribution
from optmaint.core.hazards import FAMILIES, Family, Hazard, quietly
from optmaint.core.tolerances import ROUNDING
from optmaint.models.age_replacement.integrals import AnyLife, Integrals

_CLASSES_AT_ONCE = 10_000  # whose integrals take about 100 MB while they are worked out
_DIGITS = 15
_MOST_DECIMALS = 22  # the last power of ten that a float holds exactly
_QUARTILES = -np.log([0.75, 0.25])  # as values of H


@quietly
def multiples(steps: np.ndarray, step: float) -> np.ndarray:
    """So many steps as ages, to 15 digits: three steps of 0.1 are 0.3."""
    ages = steps * step
    decimals = _DIGITS - 1 - np.floor(np.log10(ages))
    unit = 10.0 ** decimals.clip(0, _MOST_DECIMALS)
    return np.asarray(np.where((decimals >= 0) & (decimals <= _MOST_DECIMALS), np.round(ages * unit) / unit, ages))


@dataclass(frozen=True)
class Batch:
    """Classes whose lives share a family, which are computed together. Each array is a column, with a row for each."""

    life: Hazard
    planned_cost: np.ndarray
    failure_cost: np.ndarray
    last_age: np.ndarray  # the greatest that is allowed; infinite where a class may run to failure
    discount: float
    step: float | None

    @functools.cached_property
    def integrals(self) -> Integrals:
        """W and G."""
        return Integrals(self.life, self.discount)

    @functools.cached_property
    def undiscounted(self) -> "Batch":
        """The same classes with no discounting."""
        return replace(self, discount=0.0) if self.discount else self

    @functools.cached_property
    def mean_life(self) -> np.ndarray:
        """The mean time to failure."""
        return self.undiscounted.integrals.at(np.full_like(self.last_age, np.inf))[0]

    @functools.cached_property
    def spread(self) -> float:
        """The distance between the quartiles of a single class's life."""
        return float(np.ptp(self.life.age_at(_QUARTILES)))

    @functools.cached_property
    def run_to_failure(self) -> np.ndarray:
        """The figure with no planned replacement."""
        return self.age_figure(np.full_like(self.last_age, np.inf))

    @quietly
    def age_figure(self, ages: np.ndarray) -> np.ndarray:
        """A cycle's discounted cost over its discounted length, or with discounting over d times that."""
        working, failure = self.integrals.at(ages)
        cycle_cost = self.planned_cost * self.discounted_survival(ages) + self.failure_cost * failure
        return np.asarray(cycle_cost / (working * (self.discount or 1.0)))

    @quietly
    def block_figure(self, intervals: np.ndarray, renewals: np.ndarray) -> np.ndarray:
        """The same for a block policy, from the discounted number of failures in one interval."""
        cycle_cost = self.planned_cost * np.exp(-self.discount * intervals) + self.failure_cost * renewals
        return np.asarray(cycle_cost / (-np.expm1(-self.discount * intervals) if self.discount else intervals))

    def discounted_survival(self, ages: np.ndarray) -> np.ndarray:
        """exp(-d T) S(T)."""
        survival = self.life.survival(ages)
        return survival * np.exp(-self.discount * ages) if self.discount else survival


class Optimum(NamedTuple):
    """For each class of a batch, as columns: the best age that was found, its figure, and a bound on any age's."""

    age: np.ndarray  # infinite for running to failure
    figure: np.ndarray
    bound: np.ndarray


class Ages(NamedTuple):
    """A plan, with an entry for each class."""

    age: np.ndarray  # infinite for running to failure
    is_block: np.ndarray


@dataclass(frozen=True)
class Fleet:
    """All the classes. Each array has an entry for each."""

    names: list[str]
    counts: np.ndarray
    lives: list[Distribution]
    is_block: np.ndarray
    planned_cost: np.ndarray
    failure_cost: np.ndarray
    max_age: np.ndarray  # infinite where there is none
    discount: float
    step: float | None
    for_availability: bool

    @functools.cached_property
    def last_age(self) -> np.ndarray:
        """The greatest age that is allowed: `max_age`, or the last whole step within it."""
        if self.step is None:
            return self.max_age
        return multiples(np.floor(self.max_age / self.step * (1 + ROUNDING)), self.step)

    @functools.cached_property
    def batches(self) -> list[tuple[np.ndarray, Batch]]:
        """The classes' indices with their batch. Only classes of one of the six families share a batch."""
        groups: dict[str | int, list[int]] = {}
        for index, life in enumerate(self.lives):
            groups.setdefault(life.name if life.name in FAMILIES else index, []).append(index)
        size = _CLASSES_AT_ONCE
        portions = (group[start : start + size] for group in groups.values() for start in range(0, len(group), size))
        return [(np.array(indices), self._batch(indices)) for indices in portions]

    @functools.cached_property
    def run_to_failure(self) -> np.ndarray:
        """Each class's figure with no planned replacement."""
        figures = np.empty(len(self.names))
        for indices, batch in self.batches:
            figures[indices] = batch.run_to_failure[:, 0]
        return figures

    @property
    @quietly
    def quartile_ratio(self) -> np.ndarray:
        """Each class's upper quartile of life over its lower; NaN outside the six families."""
        ratios = np.full(len(self.names), np.nan)
        for indices, batch in self.batches:
            if isinstance(batch.life, Family):
                lower, upper = batch.life.age_at(_QUARTILES).T
                ratios[indices] = upper / lower
        return ratios

    @functools.cached_property
    def _singles(self) -> dict[int, Batch]:
        return {int(indices[0]): batch for indices, batch in self.batches if len(indices) == 1}

    def single(self, index: int) -> Batch:
        """One class alone."""
        if index not in self._singles:
            self._singles[index] = self._batch([index])
        return self._singles[index]

    def objective(self, figures: np.ndarray) -> float:
        """The total cost, or the mean availability, of classes with these figures."""
        if self.for_availability:
            return float(self.counts @ (1 / (1 + figures)) / self.counts.sum())
        return float(self.counts @ figures)

    def _batch(self, indices: list[int]) -> Batch:
        first = self.lives[indices[0]]
        if first.name in FAMILIES:
            parameters = np.array([self.lives[index].parameters for index in indices])
            life: Hazard = FAMILIES[first.name](*parameters.T[:, :, None])
        else:
            life = AnyLife(first)
        columns = (values[indices, None] for values in (self.planned_cost, self.failure_cost, self.last_age))
        planned_cost, failure_cost, last_age = columns
        return Batch(life, planned_cost, failure_cost, last_age, self.discount, self.step)
