"""From a method's groups, dates and bound to its answer."""

import numpy as np

from optmaint.core.run import Outcome, Run
from optmaint.models.grouping.arrays import Plant
from optmaint.models.grouping.evaluation import savings
from optmaint.models.grouping.methods.costs import JobCosts
from optmaint.models.grouping.methods.groups import Partition
from optmaint.models.grouping.timetable import Timetable


def outcome_of(plant: Plant, groups: list[np.ndarray], dates: np.ndarray, bound: float, run: Run) -> Outcome:
    """The plan and the bound, with the reason for a gap that comes from groups that interact."""
    plan = plant.plan(groups, dates)
    saving = savings(plant, Timetable.of(plant, groups, dates)).total
    if _only_rounding_parts(JobCosts(plant), saving, bound):
        bound = saving  # a saving of 0 would show it as a gap
    if not plant.groups_interact or run.closed(saving, bound):
        return Outcome(plan, bound)
    causes = [name for name, holds in (("repeated jobs", plant.repeats), ("crews", plant.short_of_crews)) if holds]
    note = "make the groups interact, so the bound is that of a looser problem, and may be well above the best saving"
    return Outcome(plan, bound, message=f"{' and '.join(causes).capitalize()} {note}.")


def is_settled(costs: JobCosts, best: Partition, run: Run) -> bool:
    """Whether a partition is within the run's gap of its bound, or as near as rounding allows."""
    return run.closed(best.saving, best.bound) or _only_rounding_parts(costs, best.saving, best.bound)


def _only_rounding_parts(costs: JobCosts, saving: float, bound: float) -> bool:
    return bool(abs(bound - saving) <= 2 * costs.resolution.sum())
