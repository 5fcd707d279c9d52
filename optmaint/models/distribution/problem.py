"""The distribution problem."""

import functools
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
from optmaint.models.distribution.arrays import Network
from optmaint.models.distribution.data import DistributionData, Shipment, SiteUnits, ends_of
from optmaint.models.distribution.evaluation import each_site_alone, evaluate, wanted_alone, within_supply
from optmaint.models.distribution.methods.critical_fractiles import solve_each_alone
from optmaint.models.distribution.simulation import simulate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LISTED = 4
"""With more rows than this in a table, its sentence only counts them."""


class DistributionProblem(DistributionData, Problem):
    """What each site should order, ship or dispose of before a period of uncertain demand, at least expected cost."""

    kind: ClassVar[str] = "distribution"
    methods: ClassVar[dict[str, Method]] = {
        "pyomo": Method("the Pyomo model, with tangents to its expected costs", "pyomo"),
    }
    _plan_tables: ClassVar[dict[str, type[PlanRow]]] = {
        "orders": SiteUnits,
        "shipments": Shipment,
        "disposals": SiteUnits,
    }
    _summary_tables: ClassVar[tuple[str, ...]] = ("orders", "shipments", "disposals", "levels")

    @model_validator(mode="after")
    def _is_a_network(self) -> Self:
        _ = self._network
        return self

    @functools.cached_property
    def _network(self) -> Network:
        return Network(self)

    @property
    def goal(self) -> Goal:
        """The expected cost of the period."""
        return Goal("minimise", "expected cost")

    @property
    def _goal_measure(self) -> Measure:
        return "money"

    def to_pyomo(self) -> Formulation:
        """Variables ``ordered``, ``disposed`` and ``level`` by site, and ``shipped`` and ``used`` by lane."""
        from optmaint.models.distribution.formulation import formulate

        form = formulate(self._network)
        return self._formulation(form.model, scope=form.scope, objectives=form.objectives)

    def plan_from_pyomo(self, model: Model) -> Plan:
        """The plan that is loaded in `model`, which came from `to_pyomo`."""
        from optmaint.models.distribution.formulation import moves_of

        return self._network.plan(moves_of(self._network, model))

    def _evaluate(self, plan: Tables) -> Evaluation:
        return evaluate(self._network, self._network.read_plan(plan))

    def _simulate(self, plan: Tables, samples: int, rng: np.random.Generator) -> Evaluation:
        return simulate(self._network, self._network.read_plan(plan), samples, rng)

    def _solve(self, method: str, run: Run) -> Outcome:
        network = self._network
        wanted = wanted_alone(network)
        if (outcome := solve_each_alone(network, wanted)) is not None:
            return outcome
        from optmaint.models.distribution.methods.outer_approximation import solve_by_outer_approximation

        return solve_by_outer_approximation(network, [network.nothing(), within_supply(network, wanted)], run)

    def _solve_form(self, extended: Extended, run: Run) -> Outcome | None:
        from optmaint.models.distribution.methods.outer_approximation import solve_extended

        return None if extended.constraints else solve_extended(self._network, extended.model, run)

    def _actions(self, plan: Tables, found: Evaluation) -> list[str]:
        def amount(row: SiteUnits | Shipment) -> str:
            return counted(row.units, "unit") if row.part is None else f"{number(row.units)} of {row.part}"

        actions = []
        for verb, table in (("Order", "orders"), ("Ship", "shipments"), ("Dispose of", "disposals")):
            rows = plan[table]
            if table == "shipments":
                places = ["from {} to {}".format(*ends_of(row)) for row in rows]
                where = f"over {counted(len(set(places)), 'lane')}"
            else:
                places = [f"at {row.site}" for row in rows]
                where = f"at {series(dict.fromkeys(row.site for row in rows))}"
            if len(rows) > _MOST_LISTED:
                total = counted(sum(row.units for row in rows), "unit")
                actions.append(f"{verb} {total} {where}, as in the table of {table}.")
            elif rows:
                actions.append(f"{verb} {series(f'{amount(row)} {at}' for row, at in zip(rows, places, strict=True))}.")
        return actions or ["Leave the stock as it is."]

    def _plain_rule(self) -> PlainRule:
        found = evaluate(self._network, each_site_alone(self._network))
        return PlainRule("each site ordering and disposing for itself, with no shipments", found)

    def _figures(self, result: Result) -> "list[Figure]":
        from optmaint.models.distribution.plot import draw

        return draw(self._network, self._network.read_plan(self._read_plan(result)), result.details["levels"])
