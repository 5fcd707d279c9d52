"""The age replacement problem."""

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from optmaint.core.advice import Measure, Units, counted, series
from optmaint.core.errors import InputError, listing
from optmaint.core.fields import NonNegative, PlanRow, Positive, Table, column, require_unique
from optmaint.core.forms import EXACT, Scope
from optmaint.core.hazards import FAMILIES
from optmaint.core.problem import Evaluation, Goal, Method, PlainRule, Tables
from optmaint.core.result import Plan, Result
from optmaint.core.run import Outcome, Run
from optmaint.fitting import LifetimeRecords, distribution_of
from optmaint.fitting.lifetimes.field import require_years, with_fits
from optmaint.models.age_replacement import evaluation, simulation
from optmaint.models.age_replacement.arrays import Ages, Fleet
from optmaint.models.age_replacement.data import AssetClass, Policy
from optmaint.models.age_replacement.due import due_rows
from optmaint.models.age_replacement.formulation import Box
from optmaint.models.age_replacement.methods import bootstrap, enumeration, exact, sqp
from optmaint.solvers.evolutionary.parametric import ParametricProblem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Beyond these, the integrals cannot hold their precision.
_MOST_COST_RATIO = 1e9
_LEAST_WEIBULL_SHAPE = 0.02
_LEAST_SPREAD = 1e-6
_LEAST_DISCOUNT = 1e-100

_MOST_SINGLE_CLASSES = 20_000
"""Under a block policy, or with a life outside the six families. Each takes some milliseconds to check."""
_MOST_ACTIONS = 6


class AgeReplacementProblem(ParametricProblem):
    """The age at which to replace each class of asset, or whether to run it to failure."""

    assets: Table[AssetClass]
    """A row for each class."""
    objective: Literal["cost", "availability"] = "cost"
    """The least total cost, or the greatest mean availability."""
    discount_rate: NonNegative = 0.0
    """Continuous, for a unit of operating time. Above 0 the cost is a present worth, and otherwise a long-run rate."""
    age_step: Positive | None = None
    """Ages and intervals are multiples of this; by default they may be any."""

    kind: ClassVar[str] = "age-replacement"
    methods: ClassVar[dict[str, Method]] = {
        "exact": Method("each class's stationary point, or branch and bound over its ages"),
        **ParametricProblem.methods,
    }
    _plan_tables: ClassVar[dict[str, type[PlanRow]]] = {"policy": Policy}
    _summary_tables: ClassVar[tuple[str, ...]] = ("policy", "due", "fitted", "uncertainty")

    @model_validator(mode="after")
    def _fields_agree(self) -> Self:
        require_unique(self.assets, "assets", "name")
        if self.objective == "availability" and self.discount_rate:
            raise InputError("is for the objective cost; availability is a long-run share", ("discount_rate",))
        if 0 < self.discount_rate < _LEAST_DISCOUNT:
            raise InputError(f"must be 0, or at least {_LEAST_DISCOUNT}", ("discount_rate",))
        for index, records in self._fitted.items():
            require_years(records, self.time_unit, ("assets", index, "lifetime"))
        fleet = self._fleet
        if (fleet.is_block | [life.name not in FAMILIES for life in fleet.lives]).sum() > _MOST_SINGLE_CLASSES:
            which = f"have a block policy, or a lifetime other than {listing(FAMILIES)}"
            raise InputError(f"at most {_MOST_SINGLE_CLASSES:,} classes may {which}", ("assets",))
        cost = "planned_downtime" if fleet.for_availability else "replacement_cost"
        is_too_flat = [life.name == "weibull" and life.parameters[0] < _LEAST_WEIBULL_SHAPE for life in fleet.lives]
        for faulty, field, reason in (
            (fleet.planned_cost == 0, cost, "must be above 0, or replacing all the time would be free"),
            (fleet.failure_cost > _MOST_COST_RATIO * fleet.planned_cost, cost, "must be at least 1e-9 of a failure's"),
            (fleet.last_age == 0, "max_age", "must be at least age_step"),
            (fleet.quartile_ratio < 1 + _LEAST_SPREAD, "lifetime", "has next to no scatter; write it as a number"),
            (np.array(is_too_flat), "lifetime", f"must have a shape of at least {_LEAST_WEIBULL_SHAPE}"),
        ):
            if faulty.any():
                raise InputError(reason, ("assets", int(faulty.argmax()), field))
        for index in np.flatnonzero(fleet.is_block).tolist():
            if reason := evaluation.why_no_block(fleet, index):
                raise InputError(reason, ("assets", index, "policy"))
        return self

    @property
    def goal(self) -> Goal:
        if self.objective == "availability":
            return Goal("maximise", "availability")
        return Goal("minimise", "present worth" if self.discount_rate else "cost rate")

    @property
    def _goal_measure(self) -> Measure:
        return None if self.objective == "availability" else "money" if self.discount_rate else "money per time"

    def plan_from_pymoo(self, x: np.ndarray) -> Plan:
        """The vector `x` has an age for each class. Its upper limit is `max_age`, or stands for running to failure."""
        return evaluation.plan_of(self._fleet, self._ranges.ages(self._fleet, np.asarray(x, dtype=float)))

    @functools.cached_property
    def _fleet(self) -> Fleet:
        planned, failure = column(self.assets, "planned_downtime"), column(self.assets, "failure_downtime")
        if self.objective == "cost":
            for name in ("replacement_cost", "failure_cost"):
                if (missing := np.isnan(column(self.assets, name))).any():
                    raise InputError("is required for the objective cost", ("assets", int(missing.argmax()), name))
            downtime_cost = column(self.assets, "downtime_cost")
            planned = column(self.assets, "replacement_cost") + downtime_cost * planned
            failure = column(self.assets, "failure_cost") + downtime_cost * failure
        return Fleet(
            names=[row.name for row in self.assets],
            counts=column(self.assets, "count"),
            lives=[distribution_of(row.lifetime) for row in self.assets],
            is_block=np.array([row.policy == "block" for row in self.assets]),
            planned_cost=planned,
            failure_cost=failure,
            max_age=np.array([row.max_age or math.inf for row in self.assets]),
            discount=self.discount_rate,
            step=self.age_step,
            for_availability=self.objective == "availability",
        )

    @functools.cached_property
    def _fitted(self) -> dict[int, LifetimeRecords]:
        """The records of the classes that have them, by index."""
        return {at: row.lifetime for at, row in enumerate(self.assets) if isinstance(row.lifetime, LifetimeRecords)}

    @functools.cached_property
    def _ranges(self) -> Box:
        return Box.of(self._fleet)

    def _ages(self, plan: Tables) -> Ages:
        return evaluation.read_ages(self._fleet, plan["policy"])

    def _evaluate(self, plan: Tables) -> Evaluation:
        fleet, ages = self._fleet, self._ages(plan)
        texts = [self._fitted[at]._fit.text if at in self._fitted else str(life) for at, life in enumerate(fleet.lives)]
        found = evaluation.evaluate(fleet, ages, texts)
        if not self._fitted:
            return found

        by_name = {fleet.names[index]: records for index, records in self._fitted.items()}
        found.details["log_likelihood"] = sum(records._fit.log_likelihood for records in by_name.values())
        found = with_fits(found, by_name)
        planned = {index: records for index, records in self._fitted.items() if math.isfinite(ages.age[index])}
        by_age = {fleet.names[at]: (records, ages.age[at]) for at, records in planned.items() if not ages.is_block[at]}
        if due := due_rows(by_age):
            found.details["due"] = due
        if beyond := [fleet.names[at] for at, records in planned.items() if ages.age[at] > records._lives.time.max()]:
            found.message += f" Warning for {listing(beyond, 5)}: The replacement age lies beyond the oldest record."
        return found

    def _simulate(self, plan: Tables, samples: int, rng: np.random.Generator) -> Evaluation:
        return simulation.simulate(self._fleet, self._ages(plan), samples, rng)

    def _solve(self, method: str, run: Run) -> Outcome:
        if method != "exact":
            return super()._solve(method, run)
        ages, outcome = exact.solve(self._fleet, run)
        tables, note = bootstrap.fit_error(self._fleet, ages, self._fitted, run)
        outcome.details |= tables
        outcome.message = f"{outcome.message} {note}".strip()
        return outcome

    def _actions(self, plan: Tables, found: Evaluation) -> list[str]:
        fleet, ages = self._fleet, self._ages(plan)
        savings = fleet.counts * np.array([row["saving"] for row in found.details["assets"]])
        planned = [at for at in np.argsort(-savings, kind="stable").tolist() if math.isfinite(ages.age[at])]
        actions = []
        for index in planned[:_MOST_ACTIONS]:
            records = self._fitted.get(index)
            units = Units(time_unit=self.time_unit or ("year" if records and records.as_of else None))
            time = units.time(ages.age[index])
            when = f"all together every {time}" if ages.is_block[index] else f"at an age of {time}"
            actions.append(f"Replace {fleet.names[index]} {when}, and any that fails sooner.")
        if rest := planned[_MOST_ACTIONS:]:
            actions.append(f"Replace {series(fleet.names[index] for index in rest)} as in the table of the policy.")
        if len(planned) < len(fleet.names):
            actions.append(f"Run {series(fleet.names[at] for at in np.flatnonzero(np.isinf(ages.age)))} to failure.")
        if overdue := sum(row.get("count", 1) for row in found.details.get("due", ()) if row["overdue"]):
            actions.append(f"Start with the {counted(overdue, 'overdue unit')}, at the top of the table of due dates.")
        return actions

    def _plain_rule(self) -> PlainRule:
        fleet = self._fleet
        latest = evaluation.figures_of(fleet, Ages(fleet.last_age, fleet.is_block)).value
        name = "running to failure" + (" or to the greatest age allowed" if np.isfinite(fleet.last_age).any() else "")
        return PlainRule(name, Evaluation(fleet.objective(latest), []))

    def _box(self) -> Box:
        return self._ranges

    def _score(self, x: np.ndarray) -> tuple[float, list[float]]:
        """Every vector passes the checks, so only the figures are needed."""
        fleet = self._fleet
        objective = fleet.objective(
            evaluation.figures_of(fleet, Ages(self._ranges.ages(fleet, x), fleet.is_block)).value
        )
        return -objective if fleet.for_availability else objective, []

    def _vector_of(self, plan: Tables) -> np.ndarray:
        return self._ranges.vector(self._ages(plan).age)

    @property
    def _pymoo_scope(self) -> Scope:
        if np.isfinite(self._fleet.last_age).all():
            return EXACT
        return Scope(leaves_out="ages and intervals that fewer than one unit in a billion outlives")

    def _solve_under(self, violations: Callable[[np.ndarray], np.ndarray], run: Run) -> Outcome | None:
        if self.age_step is None:
            free, _ = exact.solve(self._fleet, run.part())
            return sqp.solve(self._fleet, self._ranges, free, violations, run)
        return enumeration.solve(self._fleet, self._ranges, lambda vector: bool((violations(vector) <= 0).all()), run)

    def _figures(self, result: Result) -> "list[Figure]":
        from optmaint.core.plotting import label
        from optmaint.models.age_replacement.plot import draw

        name = "downtime over operating time" if self.objective == "availability" else f"{self.goal.name} of one unit"
        unit = self._units.of(self._goal_measure)
        ages = self._ages(self._read_plan(result))
        return draw(self._fleet, ages, name + (unit and f", {label(unit)}"), label(self._units.of("time")))
