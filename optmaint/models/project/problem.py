"""The project problem."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, ClassVar, Generic, Literal, Self, TypeVar

import numpy as np
from pydantic import model_validator

from optmaint.core.advice import Measure, Units
from optmaint.core.arguments import require_count, require_seed
from optmaint.core.errors import InputError, InputWarning, unknown
from optmaint.core.fields import PlanRow
from optmaint.core.forms import Extended, Scope
from optmaint.core.problem import Evaluation, Formulation, Goal, Method, PlainRule, Problem, Tables
from optmaint.core.pyomo_types import Model
from optmaint.core.result import Plan, Result
from optmaint.core.run import Outcome, Run
from optmaint.models.project import advice, aggregation, graphs
from optmaint.models.project.aim import Aim
from optmaint.models.project.arrays import ProjectArrays
from optmaint.models.project.control import advise
from optmaint.models.project.data import Choice, ProjectData, TimedChoice
from optmaint.models.project.doubts import dates_as_numbers, doubts
from optmaint.models.project.evaluation import evaluate
from optmaint.models.project.hand_overs import find_hand_overs, linked_project
from optmaint.models.project.methods.epsilon_constraint import trace
from optmaint.models.project.methods.milp import solve_exactly
from optmaint.models.project.methods.path_bound import mean_relaxation, mean_relaxation_with_resources
from optmaint.models.project.methods.sample_average import solve_with_confidence, target_shares
from optmaint.models.project.resource_evaluation import LOCKED, evaluate_timetable
from optmaint.models.project.scenarios import Scenarios
from optmaint.models.project.simulation import simulate
from optmaint.models.project.timetable import Timetable

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from networkx import DiGraph

    from optmaint.models.project.time_indexed import Grid

_Value = TypeVar("_Value")

_METHODS = {
    "milp": Method("the exact model; with a confidence, buffered deadlines and then a local search", "pyomo"),
    "curve": Method("the same, and then the whole time-cost curve", "pyomo"),
    "pyomo": Method("the exact model; with a confidence, its callbacks and the callback engine", "pyomo"),
}
_CP_SAT = Method("with resources, and then the default: a genetic algorithm and constraint programming")
_METHODS_WITH_RESOURCES = {
    "cp-sat": _CP_SAT,
    "milp": Method("the time-indexed model, for a few dozen activities", "pyomo"),
    "curve": Method("cp-sat, and then the whole time-cost curve"),
    "pyomo": Method("the same as milp", "pyomo"),
}


class _ByProblem(Generic[_Value]):
    """A class variable that a problem narrows to what suits it."""

    def __init__(self, general: _Value, narrow: Callable[["ProjectProblem"], _Value]) -> None:
        self._general = general
        self._narrow = narrow

    def __get__(self, problem: "ProjectProblem | None", _: type) -> _Value:
        return self._general if problem is None else self._narrow(problem)


def _methods_of(problem: "ProjectProblem") -> Mapping[str, Method]:
    return problem._methods_for(vars(problem))


def _plan_tables_of(problem: "ProjectProblem") -> Mapping[str, type[PlanRow]]:
    return {"activities": TimedChoice if problem.resources else Choice}


class ProjectProblem(ProjectData, Problem):
    """Which way of doing each activity meets the deadline at least cost, when the crews allow, and how sure it is."""

    kind: ClassVar[str] = "project"
    methods: ClassVar = _ByProblem[Mapping[str, Method]](_METHODS | {"cp-sat": _CP_SAT}, _methods_of)
    _plan_tables: ClassVar = _ByProblem[Mapping[str, type[PlanRow]]]({"activities": TimedChoice}, _plan_tables_of)
    _summary_tables: ClassVar[tuple[str, ...]] = (
        "schedule", "resources", "one_more_unit", "curve", "projects", "risk", "speeds",
    )  # fmt: skip

    @model_validator(mode="after")
    def _network_is_sound(self) -> Self:
        if self.start_date and not self._counts_days:
            raise InputError("must be days, since a start_date makes all times working days", ("time_unit",))
        self._arrays  # noqa: B018 - building it checks the links and the progress
        return self

    @property
    def goal(self) -> Goal:
        return Goal("minimise", "length" if self._arrays.by_length else "cost")

    @classmethod
    def _methods_for(cls, data: Mapping[str, object]) -> Mapping[str, Method]:
        if not data.get("resources"):
            return _METHODS
        is_sampled = data.get("confidence") is not None
        return {name: method for name, method in _METHODS_WITH_RESOURCES.items() if not (is_sampled and method.engine)}

    @classmethod
    def from_networkx(cls, graph: "DiGraph", **fields: object) -> Self:
        """A problem from a DiGraph or MultiDiGraph, with the activities on its nodes.

        Args:
            graph: A node has a ``duration`` and perhaps a ``cost``, or a list of such dictionaries as ``modes``. An
                edge may have a ``type`` and a ``lag``, or a list of such dictionaries as ``links``. The
                graph itself may have ``resources``.
            fields: The problem's other fields, such as `deadline`.
        """
        activities = graphs.from_graph(graph)
        resources = {"resources": graph.graph["resources"]} if "resources" in graph.graph else {}
        return cls._parse({**resources, **fields, "activities": activities})

    def to_networkx(self, plan: Result | Mapping[str, object] | None = None) -> "DiGraph":
        """A DiGraph with ``modes`` on its nodes, ``links`` on its edges, and any ``resources`` on itself.

        Args:
            plan: If given, the nodes also have its dates and floats.
        """
        schedule = [] if plan is None else self.evaluate(plan).details["schedule"]
        graph = graphs.to_graph(self._arrays, schedule)
        if self.resources is not None:
            graph.graph["resources"] = [resource.model_dump() for resource in self.resources]
        return graph

    def aggregate(
        self,
        plan: Result | Mapping[str, object],
        *,
        fit: Literal["range", "moments"] = "range",
        samples: int = 10_000,
        seed: int = 0,
    ) -> Self:
        """A smaller problem, in which each work package is one activity with a ``pert(low, high)`` duration.

        Args:
            plan: The modes within the packages. Other activities keep all of theirs.
            fit: ``range``, as published, reaches from the least to the most time between any sampled start of the
                package and any sampled finish. ``moments`` keeps the mean and spread of the package's own span.
            samples: How often the network is sampled.
            seed: Of that sample.
        """
        if fit not in ("range", "moments"):
            raise InputError(unknown("fit", fit, ("range", "moments")))
        count = require_count(samples, "samples", 10, 10_000_000)
        rng = np.random.default_rng(require_seed(seed))
        table = aggregation.aggregate(self._arrays, self._arrays.modes(self._read_plan(plan)), fit, count, rng)
        try:
            return self.replace(activities=table)
        except InputError as error:
            raise InputError(f"once the packages are merged, {error.reason}", ("activities", "package")) from None

    def to_pyomo(self) -> Formulation:
        """Variables ``choose[id, mode]``, ``start[id]`` and ``length``; expressions ``finish[id]`` and ``cost``.

        With resources it is time-indexed, and also has ``begin[id, mode, period]`` and ``use[resource, period]``.

        Without them but with a confidence, each deadline is a callback on one fixed sample, and the model only
        approximates the problem. `solve` knows that: it confirms its plan on a fresh sample, and gives a bound for
        the problem itself.
        """
        from optmaint.models.project.chance_constraints import formulate_with_callbacks
        from optmaint.models.project.formulation import formulate

        arrays = self._arrays
        if arrays.resources:
            return self._time_indexed_form()
        if not arrays.has_chance_constraints:
            return self._formulation(formulate(arrays, Aim.of(arrays)))
        scenarios = Scenarios(arrays, 0)
        needs = scenarios.with_room(target_shares(arrays))
        scope = Scope(
            leaves_out="plans that have the confidence, but not with room to spare in its fixed sample",
            lets_in="plans that are only lucky in that sample",
        )
        return self._formulation(*formulate_with_callbacks(scenarios, mean_relaxation(arrays), needs), scope=scope)

    def plan_from_pyomo(self, model: Model) -> Plan:
        from optmaint.models.project.formulation import read_plan
        from optmaint.models.project.time_indexed import read_timetable

        if self._arrays.resources:
            return read_timetable(self._arrays, model, self._grid).plan()
        return read_plan(self._arrays, model)

    @functools.cached_property
    def _form_aim(self) -> Aim:
        """What the time-indexed model asks."""
        arrays = self._arrays
        return mean_relaxation_with_resources(arrays) if arrays.has_chance_constraints else Aim.of(arrays)

    @functools.cached_property
    def _grid(self) -> "Grid":
        from optmaint.models.project.time_indexed import Grid

        return Grid.of(self._arrays, self._form_aim)

    def _time_indexed_form(self) -> Formulation:
        from optmaint.models.project.time_indexed import formulate_with_resources

        grid = self._grid
        step, horizon = grid.step.size, grid.horizon
        scope = Scope(
            leaves_out=f"starts between multiples of {step:.10g}, and plans that end after {horizon:.10g}",
            lets_in="plans that are on time only at mean durations" if self._arrays.has_chance_constraints else "",
        )
        return self._formulation(formulate_with_resources(self._arrays, self._form_aim, grid), scope=scope)

    def _load_plan(self, model: Model, plan: Tables) -> bool:
        from optmaint.models.project.formulation import load_plan
        from optmaint.models.project.time_indexed import load_timetable

        if self._arrays.resources:
            return load_timetable(model, Timetable.read(self._arrays, plan), self._grid)
        return load_plan(model, *self._arrays.read(plan))

    def _solve_form(self, extended: Extended, run: Run) -> Outcome:
        from optmaint.models.project.methods.side_constraints import ExtendedModel
        from optmaint.solvers.forms.pyomo_form import complete, solve_form

        without_sample = Extended(extended.model, extended.own, extended.own)
        admits = functools.partial(complete, self, without_sample, run=run)
        if self._arrays.resources:
            from optmaint.models.project.methods.rcpsp.side_constraints import ExtendedTimeIndexed

            return ExtendedTimeIndexed(self._arrays, self._form_aim, self._grid, extended, admits).solve(run)
        model = ExtendedModel(self._arrays, extended, admits)
        with model.open_horizon():
            if self._arrays.has_chance_constraints:
                return model.solve_with_confidence(run)
            return model.settle(solve_form(self, extended, run), run)

    @functools.cached_property
    def _arrays(self) -> ProjectArrays:
        return ProjectArrays(self)

    def _doubts(self) -> Iterable[InputWarning]:
        return [*super()._doubts(), *doubts(self.activities), *dates_as_numbers(self)]

    def _evaluate(self, plan: Tables) -> Evaluation:
        arrays: ProjectArrays | None
        if self._arrays.resources:
            timetable = Timetable.read(self._arrays, plan)
            modes = timetable.modes
            found, arrays = evaluate_timetable(timetable)
            if all(row.start is None for row in plan["activities"]):
                found.message += " The plan gives no starts, so each activity starts as early as its links allow."
        else:
            arrays, modes = self._arrays.read(plan)
            found = evaluate(arrays, modes)
        if self.control and arrays:
            control = advise(arrays, modes, self.control)
            found.details |= control._asdict()
            if not any(row["adequate"] for row in control.speeds):
                found.message += " No speed reaches the confidence."
        found.message = found.message.strip()
        return found

    def _simulate(self, plan: Tables, samples: int, rng: np.random.Generator) -> Evaluation:
        if not self._arrays.is_random:
            return super()._simulate(plan, samples, rng)
        if not self._arrays.resources:
            return simulate(*self._arrays.read(plan), samples, rng)
        timetable = Timetable.read(self._arrays, plan)
        linked = linked_project(timetable, find_hand_overs(timetable))
        if linked is None:
            raise InputError(LOCKED, ("activities",))
        found = simulate(linked, timetable.modes, samples, rng)
        found.checks += timetable.checks()
        return found

    def _solve(self, method: str, run: Run) -> Outcome:
        own = run.part(0.5) if method == "curve" else run
        trace_curve = trace
        if self._arrays.resources:
            from optmaint.models.project.methods.rcpsp.answer import solve_with_resources, trace_with_resources

            outcome = solve_with_resources(self._arrays, own, self._units, by_milp=method in ("milp", "pyomo"))
            trace_curve = trace_with_resources
        elif self._arrays.has_chance_constraints:
            outcome = solve_with_confidence(self._arrays, own, by_cuts=method == "pyomo")
        else:
            outcome = solve_exactly(self._arrays, own)
        if method == "curve":
            outcome.details["curve"], is_complete = trace_curve(self._arrays, run)
            verdict = "The curve is complete." if is_complete else "The curve may lack points, or have some too high."
            outcome.message = f"{outcome.message} {verdict}".strip()
        return outcome

    def _actions(self, plan: Tables, found: Evaluation) -> list[str]:
        return advice.actions(*self._arrays.read(plan), found.details, self._units)

    def _plain_rule(self) -> PlainRule | None:
        return advice.levelling_rule(self._arrays) if self._arrays.resources else advice.plain_rule(self._arrays)

    @property
    def _counts_days(self) -> bool:
        return (self.time_unit or "days").lower().endswith(("day", "days"))

    @property
    def _units(self) -> Units:
        return Units(self.currency, self.time_unit or ("days" if self.start_date else None))

    @property
    def _goal_measure(self) -> Measure:
        return "time" if self._arrays.by_length else "money"

    def _figures(self, result: Result) -> "list[Figure]":
        from optmaint.models.project.plot import draw

        return draw(self._arrays, result)
