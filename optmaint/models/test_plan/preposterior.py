"""Preposterior analysis with a conjugate prior (Raiffa and Schlaifer, Applied Statistical Decision Theory, 1961).

After r failures a gamma prior becomes Gamma(shape + r, scale / (1 + scale * stress * size)), and r itself is negative
binomial. A beta prior becomes Beta(a + r, b + size - r), and r is beta-binomial. The expected loss of accepting rises
with r, so the Bayes rule is an acceptance number.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from optmaint import family as om
from optmaint.models.test_plan.arrays import Experiment, Losses, Sampling

MOST_FAILURES = 100_000
"""The loss is a sum over the numbers of failures, of at most so many terms."""
_NEGLIGIBLE = 1e-20
"""A prior probability that no sum of doubles can show."""
_FIRST_TERMS = 16
_SMALL_TAIL = 1e-4
"""Below this, 1 less the sum of the other terms has lost too many digits."""


class TooManyFailures(om.InputError):
    """A test is so large that its outcomes cannot be summed."""

    def __init__(self) -> None:
        super().__init__(f"more than {MOST_FAILURES:,} failures would have to be summed", ("test", 0, "size"))


@dataclass(frozen=True)
class Preposterior:
    """What is expected of a test before it is run. Arrays are indexed by the number of failures."""

    experiment: Experiment
    losses: Losses

    @cached_property
    def without_test(self) -> float:
        """The lesser of the two prior losses."""
        return self.best_rule(0.0)[1]

    @cached_property
    def with_perfect_information(self) -> float:
        """The prior mean of the lesser loss at each quality."""
        losses, untested = self.losses, np.zeros(1)
        if losses.power == 0 or losses.accept_cost == 0:
            share_above = self.excess(0.0, untested, 0, losses.limit)[0]
            return float(min(losses.accept_cost, losses.reject_cost) * share_above)
        break_even = losses.limit + (losses.reject_cost / losses.accept_cost) ** (1 / losses.power)
        ends = losses.limit, break_even
        above_limit, rejected = (self.excess(0.0, untested, 0, end)[0] for end in ends)
        whole, spared = (self.excess(0.0, untested, losses.power, end)[0] for end in ends)
        # Between those ends the loss is at most that of rejecting, whatever the subtraction has lost.
        accepted = np.clip(losses.accept_cost * (whole - spared), 0, losses.reject_cost * (above_limit - rejected))
        return float(accepted + losses.reject_cost * rejected)

    @cached_property
    def most_curvature(self) -> float:
        """A limit on the second derivative of any rule's loss in a time test, with time in prior expected failures.

        The loss is ``reject_cost + E[(loss of accepting - reject_cost) P(accept)]``. In the Poisson mean, the second
        derivative of P(accept) is a difference of two probabilities, and so at most 1 in size.
        """
        shape, _ = self.losses.prior.parameters
        # Weighing a gamma prior by the squared rate raises its shape by 2, as two failures in no time would.
        return float((shape + 1) / shape * (self.accept_losses(0.0, 3)[2] + self.losses.reject_cost))

    def excess(self, size: float, failures: np.ndarray, power: int, above: float) -> np.ndarray:
        """The posterior mean of (quality - limit) ** power where the quality is `above` a value, and of 0 elsewhere."""
        first, second = self.losses.prior.parameters
        total, moment = np.zeros(len(failures)), np.ones(len(failures))
        for order in range(power + 1):  # the binomial theorem, on the partial moments of the quality
            shape = first + failures + order
            if self.experiment.is_timed:
                scale = second / (1 + second * self.experiment.stress * size)
                tail, growth = special.gammaincc(shape, above / scale), shape * scale
            else:
                other = second + (size - failures)
                tail, growth = special.betaincc(shape, other, min(above, 1.0)), shape / (shape + other)
            total += math.comb(power, order) * (-self.losses.limit) ** (power - order) * moment * tail
            moment = moment * growth
        return np.asarray(np.maximum(total, 0.0))

    def accept_losses(self, size: float, count: int) -> np.ndarray:
        """The expected loss of accepting, after each of the first `count` numbers of failures."""
        excess = self.excess(size, np.arange(count), self.losses.power, self.losses.limit)
        return np.asarray(self.losses.accept_cost * excess)

    def probabilities(self, size: float, count: int) -> np.ndarray:
        """Of each of the first `count` numbers of failures, by the ratios of neighbouring terms."""
        first, second = self.losses.prior.parameters
        failures = np.arange(max(count - 1, 0))
        ratios = (first + failures) / (failures + 1)
        if self.experiment.is_timed:
            odds = second * self.experiment.stress * size
            log_none = -first * math.log1p(odds)
            ratios *= odds / (1 + odds)
        else:
            if size <= MOST_FAILURES:  # as a product, since logarithms of the beta function cancel
                log_none = -np.log1p(first / (second + np.arange(size))).sum()
            else:
                log_none = special.betaln(first, second + size) - special.betaln(first, second)
            ratios *= (size - failures) / (second + (size - failures - 1))
        with np.errstate(divide="ignore"):
            return np.asarray(np.exp(np.cumsum(np.append(log_none, np.log(ratios))))[:count])

    def most_failures(self, size: float) -> float:
        """The most that can happen, or in a time test the most that has any probability to speak of."""
        if not self.experiment.is_timed or size == 0:
            return size
        shape, scale = self.losses.prior.parameters
        # The shape is raised by 2, so that the tail is negligible also when a squared loss weighs it.
        mean = special.gammainccinv(shape + 2, _NEGLIGIBLE) * scale * self.experiment.stress * size
        return float(np.ceil(mean + 10 * math.sqrt(mean) + 30))

    def terms(self, size: float, last: float) -> int:
        """How many numbers of failures there are up to `last`."""
        if (count := min(last, self.most_failures(size)) + 1) > MOST_FAILURES:
            raise TooManyFailures
        return int(count)

    def expected_loss(self, sampling: Sampling) -> float:
        """Of a plan, over the prior and the test's outcome."""
        size, accept_up_to = sampling
        return self._expected_loss(size, self.accept_losses(size, self.terms(size, accept_up_to)))

    def best_rule(self, size: float) -> tuple[int, float]:
        """The Bayes acceptance number for this size, and its expected loss."""
        last = _FIRST_TERMS
        while True:
            accept_losses = self.accept_losses(size, self.terms(size, last))
            accepted = accept_losses[accept_losses <= self.losses.reject_cost]
            if len(accepted) <= last:
                return len(accepted) - 1, self._expected_loss(size, accepted)
            last *= 2

    def _expected_loss(self, size: float, accept_losses: np.ndarray) -> float:
        """Of accepting on the first numbers of failures, which have these losses, and rejecting on the rest."""
        count = len(accept_losses)
        probabilities = self.probabilities(size, count)
        rejected = max(1 - probabilities.sum(), 0.0)
        if count > self.most_failures(size):
            rejected = 0.0
        elif rejected < _SMALL_TAIL and self.experiment.is_timed:
            shape, scale = self.losses.prior.parameters
            odds = scale * self.experiment.stress * size
            rejected = special.betainc(count, shape, odds / (1 + odds))
        elif rejected < _SMALL_TAIL and size < MOST_FAILURES:
            rejected = self.probabilities(size, int(size) + 1)[count:].sum()
        return float(probabilities @ accept_losses + self.losses.reject_cost * rejected)
