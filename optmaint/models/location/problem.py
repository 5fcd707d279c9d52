"""The location problem."""

import functools
from typing import TYPE_CHECKING, ClassVar

from optmaint import family as om
from optmaint.models.location.arrays import Network, Plane, coordinates
from optmaint.models.location.data import Assignment, LocationData, OpenSite, Position
from optmaint.models.location.evaluation import evaluate_positions, evaluate_service
from optmaint.models.location.methods.plain_rules import centres_of_gravity, nearest_sites

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class LocationProblem(LocationData, om.Problem):
    """The cheapest places for facilities in the plane, or the cheapest depots among candidates."""

    kind: ClassVar[str] = "location"
    methods: ClassVar[dict[str, om.Method]] = {
        "exact": om.Method("a linear or a cone program in the plane; a mixed-integer one among candidates", "pyomo")
    }
    _plan_tables: ClassVar[dict[str, type[om.PlanRow]]] = {
        "facilities": Position,
        "sites": OpenSite,
        "assignments": Assignment,
    }
    _summary_tables: ClassVar[tuple[str, ...]] = ("facilities", "open_sites")

    @property
    def goal(self) -> om.Goal:
        """The cost of transport and of the open sites."""
        return om.Goal("minimise", "cost")

    def to_pyomo(self) -> om.Formulation:
        """In the plane, ``x[facility]``, ``y[facility]`` and ``length[flow]``; else ``open[site]`` and ``share``."""
        from optmaint.models.location.formulation import formulate_network, formulate_plane

        if self.facilities:
            return self._formulation(*formulate_plane(self._plane))
        return self._formulation(formulate_network(self._network))

    def plan_from_pyomo(self, model: om.Model) -> om.Plan:
        """The plan that is loaded in `model`, which came from `to_pyomo`."""
        from optmaint.models.location.formulation import positions_in, service_in

        if self.facilities:
            return self._plane.plan(positions_in(model))
        return self._network.plan(*service_in(model, self._network))

    @functools.cached_property
    def _plane(self) -> Plane:
        return Plane.from_data(self)

    @functools.cached_property
    def _network(self) -> Network:
        return Network.from_data(self)

    @property
    def _goal_measure(self) -> om.Measure:
        return "money"

    def _evaluate(self, plan: om.Tables) -> om.Evaluation:
        if self.facilities:
            return evaluate_positions(self._plane, self._plane.read_plan(plan))
        return evaluate_service(self._network, *self._network.read_plan(plan))

    def _solve(self, method: str, run: om.Run) -> om.Outcome:
        if self.facilities:
            from optmaint.models.location.methods.in_the_plane import solve_in_the_plane

            return solve_in_the_plane(self._plane, run)
        from optmaint.models.location.methods.milp import solve_by_milp

        return solve_by_milp(self._network, run)

    def _load_plan(self, model: om.Model, plan: om.Tables) -> bool:
        from optmaint.models.location.formulation import load_positions, load_service

        if self.facilities:
            load_positions(model, self._plane, self._plane.read_plan(plan))
        else:
            load_service(model, self._network, *self._network.read_plan(plan))
        return True

    def _actions(self, plan: om.Tables, found: om.Evaluation) -> list[str]:
        if self.facilities:
            places = [
                f"Put facility {row.facility} at x = {om.number(row.x)} and y = {om.number(row.y)}."
                for row in plan["facilities"]
            ]
            return om.leading(places, "facility", "facilities")
        sites = found.details["open_sites"]
        loads = (f"{om.counted(row['points'], 'point')} from {row['site']}" for row in sites)
        return [f"Open {om.series(row['site'] for row in sites)}.", f"Serve {om.series(loads)}."]

    def _plain_rule(self) -> om.PlainRule:
        if self.facilities:
            plan = self._plane.plan(centres_of_gravity(self._plane))
            return om.PlainRule("putting each facility at the centre of gravity of its flows", plan)
        plan = self._network.plan(*nearest_sites(self._network))
        among = ", among those nearest to the most demand" if self.max_sites else ""
        return om.PlainRule(f"serving each point from the nearest site with room{among}", plan)

    def _figures(self, result: om.Result) -> "list[Figure]":
        from optmaint.models.location.plot import draw_network, draw_plane

        plan = self._read_plan(result)
        if not self.candidates:
            return draw_plane(self._plane, self._plane.read_plan(plan))
        is_open, shares = self._network.read_plan(plan)
        return draw_network(self._network, is_open, shares, coordinates(self.points), coordinates(self.candidates))
