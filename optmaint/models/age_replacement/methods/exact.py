"""The classes do not interact, so each takes its own best age, and their bounds add up."""

from dataclasses import replace

import numpy as np

from optmaint.core.errors import listing
from optmaint.core.hazards import Family
from optmaint.core.run import Outcome, Run
from optmaint.core.tolerances import PROVEN_GAP, ROUNDING
from optmaint.models.age_replacement.arrays import Fleet
from optmaint.models.age_replacement.evaluation import plan_of
from optmaint.models.age_replacement.methods.age_policy import best_ages
from optmaint.models.age_replacement.methods.block_policy import best_interval

_GAP_SHARE = 0.25  # for the search; the rest is for the grids and the evaluator's own error


def solve(fleet: Fleet, run: Run) -> tuple[np.ndarray, Outcome]:
    """The best ages, and the same as a plan with its bound."""
    gap = max(_GAP_SHARE * min(run.gap, PROVEN_GAP), ROUNDING)
    # A class that the time does not reach keeps its greatest age. No figure is below 0, or below the best age policy's.
    ages, bounds = fleet.last_age.copy(), np.zeros(len(fleet.names))
    for indices, batch in fleet.batches:
        if run.expired and not isinstance(batch.life, Family):
            continue
        is_block = fleet.is_block[indices]
        if not is_block.all():
            found = best_ages(batch, gap, run)
            ages[indices[~is_block]], bounds[indices[~is_block]] = found.age[~is_block, 0], found.bound[~is_block, 0]
        if is_block.any() and isinstance(batch.life, Family):
            bounds[indices[is_block]] = best_ages(replace(batch, step=None), gap, run).bound[is_block, 0]
    for index in np.flatnonzero(fleet.is_block).tolist():
        if run.expired:
            break
        found = best_interval(fleet.single(index), gap, run)
        ages[index], bounds[index] = found.age.item(), found.bound.item()
    message = _why_run_to_failure(fleet, ages, "the time ran out, or " * run.expired + "the saving would be nil")
    return ages, Outcome(plan_of(fleet, ages), fleet.objective(bounds), message=message)


def _why_run_to_failure(fleet: Fleet, ages: np.ndarray, otherwise: str) -> str:
    never_rises = np.zeros(len(ages), dtype=bool)
    for indices, batch in fleet.batches:
        if isinstance(batch.life, Family) and np.isinf(ages[indices]).any():
            never_rises[indices] = batch.life.peak()[:, 0] == 0
    reasons = ["a failure costs no more than a planned replacement", "the hazard does not rise"]
    if fleet.for_availability:
        reasons[0] = "a failure takes no longer than a planned replacement"
    why = np.select([fleet.failure_cost <= fleet.planned_cost, never_rises], reasons, otherwise)
    names: dict[str, list[str]] = {}
    for index in np.flatnonzero(np.isinf(ages)).tolist():
        names.setdefault(str(why[index]), []).append(fleet.names[index])
    return " ".join(f"Run to failure, since {reason}: {listing(some, 5)}." for reason, some in names.items())
