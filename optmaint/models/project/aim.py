"""One question about time and cost at the planned durations, and an answer to it.

The problem itself is one such question. The methods ask many others on the way, with other deadlines or objectives.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from optmaint.core.tolerances import ROUNDING
from optmaint.models.project.arrays import Modes, ProjectArrays

COST_ROUNDING = 1e-13
"""Costs are summed exactly, so a total carries only the rounding of its terms: at most this share."""
LARGEST_BUDGET_ENTRY = 1000
"""The budget's row is scaled to this, so that a solver's absolute tolerance is a minute share of any cost in it."""


@dataclass(frozen=True)
class Aim:
    """Limits, and what to minimise within them.

    Attributes:
        deadlines: By the index of the scope.
        shorten: The scope whose length is minimised; None to minimise the cost.
        direct_only: Whether the cost that is minimised leaves out the daily costs.
        allowed: For each activity the modes to choose from, if not all that it can take.
    """

    deadlines: Mapping[int, float]
    budget: float | None = None
    shorten: int | None = None
    direct_only: bool = False
    allowed: Sequence[Sequence[int]] | None = None

    @classmethod
    def of(cls, arrays: ProjectArrays) -> "Aim":
        """What the problem itself asks."""
        return cls(arrays.deadlines, arrays.budget, 0 if arrays.by_length else None)

    def late(self, lengths: Sequence[float]) -> list[int]:
        """The scopes that miss their deadlines."""
        return [s for s, deadline in self.deadlines.items() if lengths[s] > deadline * (1 + ROUNDING)]

    def affords(self, cost: float) -> bool:
        """Whether a cost is within the budget."""
        return self.budget is None or cost <= self.budget + budget_rounding(self.budget)

    def value(self, arrays: ProjectArrays, modes: Modes) -> float | None:
        """A plan's objective; None if it breaks a limit."""
        lengths = arrays.lengths(modes)
        cost = arrays.cost(modes, lengths)
        if self.late(lengths) or not self.affords(cost):
            return None
        if self.shorten is not None:
            return lengths[self.shorten]
        return arrays.direct_cost(modes) if self.direct_only else cost

    def due_dates(self, arrays: ProjectArrays, lengths: Sequence[float], *, daily_costs: bool) -> dict[int, float]:
        """For each activity, the finish up to which it harms neither a deadline nor the objective.

        A scope whose length is minimised, or bears `daily_costs`, is due at its entry of `lengths`.
        """
        due: dict[int, float] = {}
        for s, scope in enumerate(arrays.scopes):
            length_counts = s == self.shorten or (daily_costs and scope.daily_cost > 0)
            date = lengths[s] if length_counts else self.deadlines.get(s, math.inf)
            for member in scope.members:
                due[member] = min(date, due.get(member, date))
        return due


class Found(NamedTuple):
    """The best plan found for an aim, and what is proven."""

    modes: Modes | None = None
    value: float | None = None
    bound: float | None = None
    infeasible: bool = False


def budget_rounding(budget: float) -> float:
    """By how much a sum of costs may pass the budget through rounding alone."""
    return COST_ROUNDING * budget
