"""The shock replacement problem."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from pydantic import model_validator

from optmaint.core.advice import Measure
from optmaint.core.distributions import Distribution
from optmaint.core.errors import InputError
from optmaint.core.fields import NonNegative, Number, PlanRow, Positive, Table, require_unique
from optmaint.core.forms import Scope
from optmaint.core.problem import Evaluation, Goal, Method, PlainRule, Tables
from optmaint.core.result import Plan, Result
from optmaint.core.run import Outcome, Run
from optmaint.core.tolerances import ROUNDING
from optmaint.models.renewal.shock import advice, evaluation, formulation, simulation
from optmaint.models.renewal.shock.arrays import Curve, Machine
from optmaint.models.renewal.shock.data import DamageInterval, DamagePoint, Intervals, merged
from optmaint.models.renewal.shock.enclosure import rate_range
from optmaint.models.renewal.shock.methods import dinkelbach
from optmaint.solvers.evolutionary.parametric import ParametricProblem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROUGH = 1e-3
"""The message mentions a range that is wider than this share of the objective."""


class ShockReplacementProblem(ParametricProblem):
    """The damages at which to replace a machine, for the greatest long-run or discounted net income."""

    shock_rate: Positive
    """Shocks a unit of time; they arrive as a Poisson process."""
    shock_size: Distribution
    """The damage that one shock adds."""
    failure_level: Positive | None = None
    """The machine fails when its damage reaches this."""
    survival: Table[DamagePoint] | None = None
    """The chance of surviving a shock, by the damage that it leaves; by default 1 below the failure level."""
    income: Number | Table[DamagePoint] = 0
    """Income a unit of time while running: a number, or a table over damage."""
    replacement_cost: NonNegative | Table[DamagePoint]
    """The cost of a planned replacement: a number, or a table over damage."""
    failure_cost: NonNegative
    """The whole cost of a failure, with its replacement."""
    planned_downtime: NonNegative = 0
    """The time that a planned replacement takes."""
    failure_downtime: NonNegative = 0
    """The time that a failure takes."""
    discount_rate: NonNegative = 0
    """Continuous, a unit of time. At 0 the objective is the long-run average, and otherwise the present worth."""

    kind: ClassVar[str] = "shock-replacement"
    methods: ClassVar[dict[str, Method]] = {
        "stopping": Method("backward optimal stopping over all rules"),
        **ParametricProblem.methods,
    }
    _plan_tables: ClassVar[dict[str, type[PlanRow]]] = {"replace_when": DamageInterval}

    @model_validator(mode="after")
    def _fields_agree(self) -> Self:
        _require_values(self.survival, "survival", 0, 1, "must be from 0 to 1")
        _require_values(self.replacement_cost, "replacement_cost", 0, math.inf, "must be at least 0")
        if isinstance(self.income, list):
            require_unique(self.income, "income", "damage")
        survival = self._machine.survival
        rising = np.diff(survival.values, prepend=1) > 0
        faults = survival.damages[rising if survival(0.0) else [0]]
        for index, point in enumerate(self.survival or ()):
            if faults.size and point.damage == faults[0]:
                raise InputError("must start above 0, and never rise with damage", ("survival", index, "value"))
        if math.isinf(self._machine.level):
            raise InputError("is required, unless survival falls to 0", ("failure_level",))
        size = self.shock_size
        if size.support[0] < 0 and (size.is_discrete or size.cdf(0) > 0.01):
            raise InputError("must not be negative; a tail of up to 1% below 0 counts as no damage", ("shock_size",))
        if size.is_discrete and size.mean < ROUNDING * self._machine.level:
            raise InputError("is too small ever to reach the failure level", ("shock_size",))
        return self

    @property
    def goal(self) -> Goal:
        return Goal("maximise", "present worth" if self.discount_rate else "net income rate")

    def evaluate(self, plan: Result | Mapping[str, object]) -> Result:
        """Evaluate and check a `plan`. For continuous sizes, ``objective_range`` in the details holds its worth."""
        result = super().evaluate(plan)
        if result.objective is None or self.shock_size.is_discrete:
            return result
        rule = _rule(self._read_plan(result))
        rate = result.objective * (self.discount_rate or 1)
        low, high = map(self._machine.objective, rate_range(self._machine, rule, rate))
        message = result.message
        if high - low > _ROUGH * abs(result.objective):
            message += f" The {self.goal.name} is proven only to lie from {low:.6g} to {high:.6g}."
        details = result.details | {"objective_range": [low, high]}
        return dataclasses.replace(result, details=details, message=message)._with_origin(self)

    def plan_from_pymoo(self, x: np.ndarray) -> Plan:
        """`x` is a damage limit, and the two ends of a further interval, which is empty if they are reversed."""
        return formulation.plan_of(self._machine, formulation.rule_of(self._machine, x))

    @functools.cached_property
    def _machine(self) -> Machine:
        survival = Curve(self.survival or 1.0)
        fatal_damages = survival.damages[survival.values == 0]
        return Machine(
            shock_rate=self.shock_rate,
            shock_size=self.shock_size,
            level=float(fatal_damages.min(initial=self.failure_level or math.inf)),
            survival=survival,
            income=Curve(self.income),
            replacement_cost=Curve(self.replacement_cost),
            failure_cost=self.failure_cost,
            planned_downtime=self.planned_downtime,
            failure_downtime=self.failure_downtime,
            discount_rate=self.discount_rate,
        )

    def _box(self) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(3), np.full(3, self._machine.level)

    @property
    def _pymoo_scope(self) -> Scope:
        return formulation.scope(self._machine)

    def _vector_of(self, plan: Tables) -> np.ndarray | None:
        return formulation.vector_of(self._machine, _rule(plan))

    def _score(self, x: np.ndarray) -> tuple[float, list[float]]:
        rate = evaluation.coarse_rate(self._machine, _rule(self._read_plan(self.plan_from_pymoo(x))))
        return -self._machine.objective(rate), [0.0]  # every rule within the box passes its one check

    def _evaluate(self, plan: Tables) -> Evaluation:
        return evaluation.evaluate(self._machine, _rule(plan))

    def _simulate(self, plan: Tables, samples: int, rng: np.random.Generator) -> Evaluation:
        return simulation.simulate(self._machine, _rule(plan), samples, rng)

    def _solve(self, method: str, run: Run) -> Outcome:
        if method == "stopping":
            return dinkelbach.solve(self._machine, run)
        return super()._solve(method, run)

    def _actions(self, plan: Tables, found: Evaluation) -> list[str]:
        reachable = [(low, high) for low, high in _rule(plan) if low < self._machine.level]
        return advice.actions(reachable, found)

    def _plain_rule(self) -> PlainRule | None:
        return advice.RUN_TO_FAILURE

    @property
    def _goal_measure(self) -> Measure:
        return "money" if self.discount_rate else "money per time"

    def _figures(self, result: Result) -> "list[Figure]":
        from optmaint.models.renewal.shock.plot import draw

        return draw(self._machine, _rule(self._read_plan(result)), self.goal.name)


def _require_values(given: float | list[DamagePoint] | None, name: str, low: float, high: float, reason: str) -> None:
    """Refuse a table with a repeated damage, or with a value outside its range."""
    points = given if isinstance(given, list) else []
    require_unique(points, name, "damage")
    for index, point in enumerate(points):
        if not low <= point.value <= high:
            raise InputError(reason, (name, index, "value"))


def _rule(plan: Tables) -> Intervals:
    return merged([(row.low, row.high) for row in plan["replace_when"]])
