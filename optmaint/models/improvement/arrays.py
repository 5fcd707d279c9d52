"""A branch of the decision tree as arrays: one design with one test, or with none."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from optmaint.models.improvement.data import Design, ImprovementData, Trial, key_of, likely_counts


@dataclass(frozen=True)
class Branch:
    """No test is a test with one certain outcome.

    Attributes:
        date: When the design is applied or dropped.
        outlay: The cost of the design's development and of the test.
        outcomes: Their names; for a test that counts failures, the counts.
        reductions: Shape (reductions,).
        chances: Of each outcome; shape (outcomes,).
        posterior: Of each reduction, given the outcome; shape (outcomes, reductions).
        if_applied: The present cost with each true reduction; shape (reductions,).
        if_dropped: The present cost of doing nothing.
    """

    design: Design
    test: Trial | None
    date: float
    outlay: float
    outcomes: list[str] | range
    reductions: np.ndarray
    chances: np.ndarray
    posterior: np.ndarray
    if_applied: np.ndarray
    if_dropped: float

    @classmethod
    def from_data(cls, data: ImprovementData, design: Design, test: Trial | None) -> "Branch":
        durations = design.duration, test.duration if test else 0.0
        date = max(durations) if data.overlap else sum(durations)
        reductions = np.array(design.reduction.parameters)
        outcomes, table = _log_likelihoods(data, test, reductions)
        # In logarithms, since the chance of a low count in a long test is below the least double. In place, since
        # the table may be large.
        table += np.log(design.reduction.probabilities) - _log_sum(table, axis=0)
        log_chances = _log_sum(table, axis=1)
        table -= np.where(np.isfinite(log_chances), log_chances, 0.0)[:, None]
        posterior = np.exp(table, out=table)

        switch = min(date, data.horizon)
        before, after = _running_costs(data, 0.0, switch), _running_costs(data, switch, data.horizon)
        apply_cost = design.apply_cost * (1 + data.interest_rate) ** -date
        return cls(
            design=design,
            test=test,
            date=date,
            outlay=design.cost + (test.cost if test else 0.0),
            outcomes=outcomes,
            reductions=reductions,
            chances=np.exp(log_chances),
            posterior=posterior,
            if_applied=before + apply_cost + (1 - reductions) * after,
            if_dropped=do_nothing(data),
        )

    @property
    def cost_of_applying(self) -> np.ndarray:
        """The expected present cost after each outcome; shape (outcomes,)."""
        return np.asarray(self.posterior @ self.if_applied)

    def expected_cost(self, applies: np.ndarray) -> float:
        """The present cost, without the outlay, of applying the design on some outcomes and else dropping it."""
        return float(self.chances @ np.where(applies, self.cost_of_applying, self.if_dropped))


def _log_sum(logs: np.ndarray, axis: int) -> np.ndarray:
    """SciPy's ``logsumexp``, without its copies and its overhead."""
    largest = logs.max(axis=axis, keepdims=True).clip(np.finfo(float).min)
    shifted = logs - largest
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(np.exp(shifted, out=shifted).sum(axis=axis)) + largest.squeeze(axis))


def do_nothing(data: ImprovementData) -> float:
    """The present cost of leaving things as they are."""
    return _running_costs(data, 0.0, data.horizon)


def _running_costs(data: ImprovementData, start: float, end: float) -> float:
    """The present value of today's running costs between two dates. The second is a date of payment."""
    force = math.log1p(data.interest_rate)
    if data.payment_dates is None:
        return (
            data.running_cost * math.exp(-force * start) * (end - start) * float(special.exprel(force * (start - end)))
        )
    dates = np.append(data._dates[(start < data._dates) & (data._dates < end)], end)
    return data.running_cost * float(np.diff(dates, prepend=start) @ np.exp(-force * dates))


def _log_likelihoods(
    data: ImprovementData, test: Trial | None, reductions: np.ndarray
) -> tuple[list[str] | range, np.ndarray]:
    """The outcomes, and the logarithm of each one's chance given the reduction; shape (outcomes, reductions)."""
    if test is None:
        return [""], np.zeros((1, len(reductions)))
    if test.expected_failures is not None:
        means = test.expected_failures * (1 - reductions)
        counts = likely_counts(means.max())
        column = np.array(counts)[:, None]
        logs = special.xlogy(column, means)
        logs -= means
        logs -= special.gammaln(column + 1)
        return counts, logs
    rows = data._likelihoods_of[test.name].values()
    outcomes = list(dict.fromkeys(row.outcome for row in rows))
    given = {(row.outcome, key_of(row.reduction)): row.probability for row in rows}
    table = [[given.get((outcome, key_of(value)), 0.0) for value in reductions.tolist()] for outcome in outcomes]
    with np.errstate(divide="ignore"):
        return outcomes, np.log(table)
