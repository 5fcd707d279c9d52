"""A rota problem as arrays. Periods count from 0 here."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optmaint import family as om
from optmaint.models.rota.data import RotaData, require_within


@dataclass(frozen=True)
class Calendar:
    """Tasks and periods. A schedule is a boolean array of shape (tasks, periods).

    Attributes:
        cost, allowed: Shape (tasks, periods).
        hours, min_count, max_count, min_gap, max_gap: Shape (tasks,). A `max_gap` of 0 stands for none.
        capacity: Infinite where there is none; shape (periods,).
        separations: The least distance between two tasks, by their indices in rising order.
    """

    tasks: list[str]
    periods: int
    cyclic: bool
    cost: np.ndarray
    allowed: np.ndarray
    hours: np.ndarray
    min_count: np.ndarray
    max_count: np.ndarray
    min_gap: np.ndarray
    max_gap: np.ndarray
    min_tasks: int
    max_tasks: int | None
    capacity: np.ndarray
    peak_cost: float
    separations: dict[tuple[int, int], int]

    @classmethod
    def from_data(cls, data: RotaData) -> "Calendar":
        index_of = {row.task: index for index, row in enumerate(data.tasks)}
        cost = np.tile(om.column(data.tasks, "cost")[:, None], data.periods)
        for row in data.costs:
            cost[index_of[row.task], row.period - 1] = row.cost
        separations: dict[tuple[int, int], int] = {}
        for clash in data.separations:
            task, other = sorted((index_of[clash.task], index_of[clash.other]))
            separations[task, other] = max(clash.gap, separations.get((task, other), 0))
        numbers = np.arange(1, data.periods + 1)
        always = np.ones(data.periods, dtype=bool)
        return cls(
            tasks=list(index_of),
            periods=data.periods,
            cyclic=data.cyclic,
            cost=cost,
            allowed=np.array([always if row.allowed is None else np.isin(numbers, row.allowed) for row in data.tasks]),
            hours=om.column(data.tasks, "hours"),
            min_count=np.array([row.min_count for row in data.tasks]),
            max_count=np.array([data.periods if row.max_count is None else row.max_count for row in data.tasks]),
            min_gap=np.array([row.min_gap for row in data.tasks]),
            max_gap=np.array([row.max_gap or 0 for row in data.tasks]),
            min_tasks=data.min_tasks,
            max_tasks=data.max_tasks,
            capacity=np.full(data.periods, np.inf if data.capacity is None else data.capacity),
            peak_cost=data.peak_cost,
            separations=separations,
        )

    @cached_property
    def distance(self) -> np.ndarray:
        """Between two periods; shape (periods, periods)."""
        straight = np.abs(np.subtract.outer(np.arange(self.periods), np.arange(self.periods)))
        return np.asarray(np.minimum(straight, self.periods - straight) if self.cyclic else straight)

    @cached_property
    def clashes(self) -> list[dict[int, int]]:
        """For each task, its least distance from each task that it clashes with."""
        found: list[dict[int, int]] = [{} for _ in self.tasks]
        for (task, other), gap in self.separations.items():
            found[task][other] = found[other][task] = min(gap, self.periods)
        return found

    @cached_property
    def fewest(self) -> np.ndarray:
        """The occurrences that each task's `min_count` and `max_gap` call for."""
        runs = self.periods / np.where(self.max_gap > 0, self.max_gap, np.inf)
        return np.asarray(np.maximum(self.min_count, np.ceil(runs) if self.cyclic else np.floor(runs)), dtype=int)

    @cached_property
    def most(self) -> np.ndarray:
        """The occurrences that each task's `max_count` and `min_gap` leave room for."""
        runs = self.periods / self.min_gap
        return np.asarray(np.minimum(self.max_count, np.floor(runs) if self.cyclic else np.ceil(runs)), dtype=int)

    @property
    def can_turn(self) -> bool:
        """Whether a schedule that is turned round the cycle passes the same checks at the same cost."""
        tables = self.cost, self.allowed, self.capacity[None]
        return self.cyclic and all((table == table[:, :1]).all() for table in tables)

    def plan(self, schedule: np.ndarray) -> om.Plan:
        """The plan of a schedule."""
        occurrences = np.argwhere(schedule.T).tolist()
        return {"schedule": [{"period": period + 1, "task": self.tasks[task]} for period, task in occurrences]}

    def read_plan(self, plan: om.Tables) -> np.ndarray:
        """The schedule of a plan."""
        rows = plan["schedule"]
        om.require_known(rows, "schedule", "task", self.tasks)
        om.require_unique(rows, "schedule", "period", "task")
        require_within(rows, "schedule", "period", self.periods)
        index_of = {name: index for index, name in enumerate(self.tasks)}
        schedule = np.zeros(self.cost.shape, dtype=bool)
        for row in rows:
            schedule[index_of[row.task], row.period - 1] = True
        return schedule
