"""The reorder problem."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from pydantic import model_validator

from optmaint.core.advice import Measure, counted, number, series
from optmaint.core.fields import PlanRow
from optmaint.core.forms import Extended
from optmaint.core.problem import Evaluation, Formulation, Goal, Method, PlainRule, Problem, Tables
from optmaint.core.pyomo_types import Model
from optmaint.core.result import Plan, Result
from optmaint.core.run import Outcome, Run
from optmaint.models.reorder.arrays import Storeroom
from optmaint.models.reorder.data import ReorderData, Rule
from optmaint.models.reorder.demand import TooManyLevels
from optmaint.models.reorder.evaluation import changes, evaluate, plain_rule
from optmaint.models.reorder.methods.lagrangian_relaxation import Parts, Solved, solve_by_lagrangian_relaxation
from optmaint.models.reorder.policies import Inventories
from optmaint.models.reorder.simulation import simulate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from optmaint.models.reorder.methods.milp import Listing

_MOST_ACTIONS = 5
"""With more parts than this, the sentences send the reader to the table."""


class ReorderProblem(ReorderData, Problem):
    """When to reorder each consumable and how much, at the least cost that keeps the fill rates and the budget."""

    kind: ClassVar[str] = "reorder"
    methods: ClassVar[dict[str, Method]] = {
        "lagrangian": Method("each part's best policy at prices for the shared limits, and then an exact step"),
        "pyomo": Method("the Pyomo model over the policies that those prices leave open", "pyomo"),
    }
    _plan_tables: ClassVar[dict[str, type[PlanRow]]] = {"policies": Rule}
    _summary_tables: ClassVar[tuple[str, ...]] = ("parts", "changes")
    _default_samples: ClassVar[int] = 20_000

    @model_validator(mode="after")
    def _has_policies(self) -> Self:
        _ = self._storeroom
        return self

    @functools.cached_property
    def _storeroom(self) -> Storeroom:
        return Storeroom(self)

    @functools.cached_property
    def _inventories(self) -> Inventories:
        return Inventories(self._storeroom.items)

    @functools.cached_property
    def _solved(self) -> Solved:
        """The default method's answer at the default settings, for `evaluate` and the Pyomo form."""
        return solve_by_lagrangian_relaxation(self._storeroom, self._inventories, Run())

    @functools.cached_property
    def _best(self) -> Evaluation | None:
        try:
            levels = self._solved.levels
        except TooManyLevels:
            return None
        return None if levels is None else evaluate(self._storeroom, self._inventories, levels)

    @property
    def goal(self) -> Goal:
        """The cost of ordering, holding and backorders in a unit of time."""
        return Goal("minimise", "cost")

    @property
    def _goal_measure(self) -> Measure:
        return "money per time"

    def evaluate(self, plan: Result | Mapping[str, object]) -> Result:
        """Price and check a plan, such as today's levels, and show part by part what the best plan would change.

        The first call finds that best plan, for up to a minute. The status is ``feasible`` if `plan` passes every
        check and ``infeasible`` if it does not.
        """
        result = super().evaluate(plan)
        best = self._best
        if best is None or result.objective is None:
            return result
        saving = result.objective - best.value
        details = {"saving": saving, "best_fill_rate": best.details["fill_rate"]}
        if "stock_value" in best.details:
            details["best_stock_value"] = best.details["stock_value"]
        details["changes"] = table = changes(self._storeroom, result.details["parts"], best.details["parts"])
        message = result.message
        moved = sum(
            (row["reorder_point"], row["order_up_to"]) != (row["best_reorder_point"], row["best_order_up_to"])
            for row in table
        )
        if moved and (saving > 0 or result.status == "infeasible"):
            amount = f"{number(abs(saving))} {self._units.of(self._goal_measure)}".rstrip()
            effect = f"save {amount}" if saving > 0 else f"cost {amount} more"
            passing = "pass them, and " if result.status == "infeasible" else ""
            message += f" New levels for {counted(moved, 'part')} would {passing}{effect}."
        return dataclasses.replace(result, details=result.details | details, message=message)

    def to_pyomo(self) -> Formulation:
        """Variables ``reorder_point[part]`` and ``order_quantity[part]``, and each part's measures as expressions."""
        from optmaint.models.reorder.methods.milp import first_listing

        return self._form_of(first_listing(self._parts, self._solved))

    def plan_from_pyomo(self, model: Model) -> Plan:
        """The plan that is loaded in `model`, which came from `to_pyomo`."""
        from optmaint.models.reorder.formulation import levels_of

        return self._storeroom.plan(levels_of(model))

    @property
    def _parts(self) -> Parts:
        return Parts(self._storeroom, self._inventories)

    def _form_of(self, listing: "Listing") -> Formulation:
        from optmaint.models.reorder.methods.milp import formulate

        model, scope = formulate(self._parts, listing)
        return self._formulation(model, scope=scope)

    def _evaluate(self, plan: Tables) -> Evaluation:
        return evaluate(self._storeroom, self._inventories, self._storeroom.read_plan(plan["policies"]))

    def _simulate(self, plan: Tables, samples: int, rng: np.random.Generator) -> Evaluation:
        return simulate(self._storeroom, self._storeroom.read_plan(plan["policies"]), samples, rng)

    def _solve(self, method: str, run: Run) -> Outcome:
        if method == "lagrangian":
            return solve_by_lagrangian_relaxation(self._storeroom, self._inventories, run).outcome
        from optmaint.models.reorder.methods.milp import solve_by_milp

        return solve_by_milp(self._parts, run)

    def _solve_form(self, extended: Extended, run: Run) -> Outcome:
        from optmaint.models.reorder.methods.milp import solve_extended
        from optmaint.solvers.forms.pyomo_form import complete

        load = functools.partial(complete, self, extended)
        return solve_extended(self._parts, self._solved, extended, self._form_of, load, run)

    def _load_plan(self, model: Model, plan: Tables) -> bool:
        from optmaint.models.reorder.formulation import load_levels

        load_levels(model, self._storeroom.read_plan(plan["policies"]))
        return True

    def _actions(self, plan: Tables, found: Evaluation) -> list[str]:
        storeroom = self._storeroom
        levels = storeroom.read_plan(plan["policies"])
        actions = []
        if len(storeroom.items) > _MOST_ACTIONS:
            actions.append(f"Set the levels of {counted(len(storeroom.items), 'part')} as in the table of policies.")
        else:
            for item, point, quantity in zip(storeroom.items, *levels, strict=True):
                amount = f"up to {point + quantity:,}" if item.is_min_max else f"in lots of {quantity:,}"
                when = f"backorders reach {-point:,}" if point < 0 else f"stock falls to {point:,}"
                actions.append(f"Reorder {item.name} when its {when}, {amount}.")
            actions.append("Count what is already on order as stock.")
        unstocked = [row["part"] for row in found.details["parts"] if row["order_up_to"] <= 0]
        if unstocked:
            actions.append(f"Keep no stock of {series(unstocked)}, and order on demand.")
        outlook = f"Expect to issue {number(100 * found.details['fill_rate'])}% of all units at once"
        if storeroom.is_valued:
            outlook += f", from stock worth {self._units.money(found.details['stock_value'])}"
        return [*actions, f"{outlook}."]

    def _plain_rule(self) -> PlainRule | None:
        try:
            found = plain_rule(self._storeroom, self._inventories)
        except TooManyLevels:
            return None
        return PlainRule("economic order quantities, with each part's reorder point set by itself", found)

    def _figures(self, result: Result) -> "list[Figure]":
        from optmaint.models.reorder.plot import draw

        return draw(self._storeroom, result)
