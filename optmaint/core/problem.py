"""What every model family offers."""

import functools
import math
import time
import warnings
from abc import abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator
from pydantic.fields import FieldInfo

from optmaint.core import late
from optmaint.core.advice import Advice, Comparison, Measure, Units
from optmaint.core.annotations import keyed_fields
from optmaint.core.arguments import require_count, require_seed
from optmaint.core.callback import CallbackConstraint, CallbackObjective
from optmaint.core.checks import Check, Estimate
from optmaint.core.doubts import collecting, doubtful_rates, warn
from optmaint.core.errors import InputError, InputWarning, listing, unknown
from optmaint.core.fields import Data, Name, PlanRow, RowForm
from optmaint.core.forms import EXACT, Extended, Scope, mark
from optmaint.core.forms import Formulation as Formulation
from optmaint.core.frames import as_table
from optmaint.core.presentation import FilePath, presenter
from optmaint.core.pyomo_types import Model
from optmaint.core.result import Plan, Result, Sense, is_table
from optmaint.core.run import Engine, Outcome, Run
from optmaint.core.version import versions

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from narwhals.typing import IntoDataFrame

Tables = Mapping[str, list[Any]]
"""A validated plan: for each of the family's plan tables, its rows as objects of their `PlanRow` class."""

MOST_SAMPLES = 100_000_000

_AXIS_MEASURES: dict[str, Measure] = {
    **dict.fromkeys(("money", "cost", "price", "present cost", "stock value"), "money"),
    **dict.fromkeys(("cost rate", "saving rate"), "money per time"),
    "total time on test": "time",
    **dict.fromkeys(("time", "date", "finish", "length", "inspection interval", "time until the action"), "time"),
}
"""An axis with one of these labels, or with the goal's name, gets the unit that the problem names."""


class Method(NamedTuple):
    """A way to solve a family, and the kind of solver that it runs on, if any."""

    description: str
    engine: Engine | None = None


class Goal(NamedTuple):
    """The objective, in the planner's words."""

    sense: Sense
    name: str


@dataclass
class Evaluation:
    """A plan's objective, checks and derived figures. A sampled objective is an `Estimate`."""

    objective: float | Estimate
    checks: list[Check]
    details: dict[str, Any] = field(default_factory=dict)
    message: str = ""
    negligible: float = 0.0
    """An objective this near to its bound counts as meeting it. It suits figures with a natural unit, like counts."""

    @property
    def value(self) -> float:
        """The objective as one number."""
        return float(self.objective.value if isinstance(self.objective, Estimate) else self.objective)

    @property
    def all_details(self) -> dict[str, Any]:
        """The details, led by the objective's interval if it was sampled."""
        if isinstance(self.objective, Estimate):
            return {"objective_interval": [self.objective.low, self.objective.high], **self.details}
        return self.details

    @property
    def failed_checks(self) -> list[str]:
        """The names of the checks that the plan fails."""
        return [row["name"] for row in self.checks if not row["ok"]]


class PlainRule(NamedTuple):
    """What a planner would do without an optimiser."""

    name: str
    """It must fit into "compared with ...", as "replacing each unit only when it fails" does."""
    plan: Plan | Evaluation
    """The rule's plan, which the kind's evaluator then checks; or its evaluation, if no plan can state the rule."""


class Problem(Data):
    """A planning problem: validated data that can price a plan, simulate it, and state itself as a model.

    A family sets the class variables and overrides the methods whose names begin with an underscore.
    """

    kind: ClassVar[str]
    """The value of ``kind`` in a problem file."""
    methods: ClassVar[Mapping[str, Method]]
    """The ways to solve it, the default first."""
    _plan_tables: ClassVar[Mapping[str, type[PlanRow]]]
    _summary_tables: ClassVar[tuple[str, ...]] = ()
    """The tables of the details or the plan that the terminal shows; by default, the plan's."""
    _default_samples: ClassVar[int] = 100_000
    _row_form: ClassVar[type[RowForm] | None] = None

    currency: Name | None = None
    """What amounts of money are in, such as ``EUR``. It is a label, and converts nothing."""
    time_unit: Name | None = None
    """What times are in, such as ``weeks``, where the kind leaves that open. It converts nothing either."""

    @classmethod
    def __pydantic_init_subclass__(cls, **options: object) -> None:
        """The two labels follow a kind's own fields wherever those are listed."""
        for name in ("currency", "time_unit"):
            cls.__pydantic_fields__[name] = cls.__pydantic_fields__.pop(name)
        super().__pydantic_init_subclass__(**options)

    @property
    @abstractmethod
    def goal(self) -> Goal:
        """What is minimised or maximised."""

    def __str__(self) -> str:
        return presenter().as_text(self)

    def _repr_html_(self) -> str:
        return presenter().as_html(self)

    def evaluate(self, plan: Result | Mapping[str, Any]) -> Result:
        """Price and check a plan, with no solver.

        The status is ``feasible`` if this plan passes every check and ``infeasible`` if it does not.
        """
        began = time.monotonic()
        tables = self._read_plan(plan)
        return self._judge(tables, self._evaluate(tables), began, method="evaluate")

    def simulate(self, plan: Result | Mapping[str, Any], *, samples: int | None = None, seed: int = 0) -> Result:
        """Play a plan out at random, with none of the evaluator's formulas. Figures carry 99% intervals."""
        began = time.monotonic()
        count = require_count(self._default_samples if samples is None else samples, "samples", 10, MOST_SAMPLES)
        tables = self._read_plan(plan)
        # A stream of its own, so that no seed replays the samples that a search was fitted to.
        rng = np.random.default_rng(np.random.SeedSequence(require_seed(seed), spawn_key=(0x51A,)))
        return self._judge(
            tables, self._simulate(tables, count, rng), began, method="simulate", seed=seed, samples=count
        )

    def figures(self, result: Result) -> "list[Figure]":
        """Matplotlib figures of a result's plan; none if it has no plan."""
        if not result.plan:
            return []
        from optmaint.core.plotting import name_units, plain_ticks, style

        if result.run.get("method") == "simulate":
            result = self.evaluate(result)
        with style():
            figures = [plain_ticks(figure) for figure in self._figures(result)]
        units = {name: self._units.of(measure) for name, measure in _AXIS_MEASURES.items()}
        units[self.goal.name] = self._units.of(self._goal_measure)
        for figure in figures:
            name_units(figure, units)
        return figures

    def save(self, path: FilePath) -> None:
        """Write the problem to one file, which loads equal. If it would not, nothing is written.

        Args:
            path: Ends in ``.xlsx``, ``.toml`` or ``.json``.
        """
        late.save(self, Path(path))

    def table(self, name: str, library: str | None = None) -> "list[dict[str, object]] | IntoDataFrame":
        """One of the problem's tables, in a form that `replace` takes back.

        Args:
            name: The table's field.
            library: ``pandas`` or ``polars`` for a DataFrame. By default it is a list of rows.
        """
        data = self.model_dump(by_alias=True)
        if self._row_form:
            data |= self._row_form.of(self).model_dump(by_alias=True)
        tables = {key: rows for key, rows in data.items() if isinstance(rows, list) and is_table(rows)}
        if name not in tables:
            raise InputError(unknown("table", name, tables))
        return as_table(tables[name], library)

    def replace(self, **changes: object) -> Self:
        """A validated copy with some fields changed. It keeps the warnings from reading the original's files."""
        with collecting() as heard:
            if self._row_form and self._row_form.is_in(changes):
                changed = self._parse(self._file_data(in_rows=True) | changes)
            else:
                changed = super().replace(**changes)
        vars(changed)["_source_files"] = self._source_files
        vars(changed)["_reading_warnings"] = (*self._reading_warnings, *heard)
        return changed

    def to_pyomo(self) -> Formulation:
        """A fresh Pyomo model and its callback constraints, to extend and pass to `solve`."""
        raise InputError(f"a {self.kind} problem has no Pyomo form; use to_pymoo()")

    def plan_from_pyomo(self, model: Model) -> Plan:
        """The plan that is loaded in a model from `to_pyomo`."""
        raise InputError(f"a {self.kind} problem has no Pyomo form; use to_pymoo()")

    def to_pymoo(self) -> Any:
        """The problem as a pymoo problem."""
        raise InputError(f"a {self.kind} problem has no pymoo form; use to_pyomo()")

    def plan_from_pymoo(self, x: np.ndarray) -> Plan:
        """The plan that a vector of the problem from `to_pymoo` stands for."""
        raise InputError(f"a {self.kind} problem has no pymoo form; use to_pyomo()")

    @abstractmethod
    def _evaluate(self, plan: Tables) -> Evaluation:
        """Price and check any plan, also a failing one, with no code of the solver's."""

    @abstractmethod
    def _solve(self, method: str, run: Run) -> Outcome:
        """Run one of `methods`."""

    @abstractmethod
    def _figures(self, result: Result) -> "list[Figure]":
        """Draw a result of `solve` or of `evaluate`. Only the first has the details that a method adds."""

    def _simulate(self, plan: Tables, samples: int, rng: np.random.Generator) -> Evaluation:
        raise InputError(
            f"nothing in this {self.kind} problem is random, so there is nothing to simulate; use evaluate"
        )

    def _actions(self, plan: Tables, found: Evaluation) -> list[str]:
        """What to do, in a few imperative sentences of the planner's words. The plan passes its checks."""
        return []

    def _plain_rule(self) -> PlainRule | None:
        """The rule that a planner would otherwise follow, if any fits this problem. It must need no search."""
        return None

    @property
    def _goal_measure(self) -> Measure:
        """What the objective is counted in, so that it can carry the `currency` and the `time_unit`."""
        return None

    @property
    def _units(self) -> Units:
        """Words amounts and times for `_actions`."""
        return Units(self.currency, self.time_unit)

    def _advise(self, plan: Tables, found: Evaluation, *, compare: bool = True) -> Advice:
        """`Result.advice` for a plan that passes its checks."""
        advice: Advice = {}
        try:
            if actions := self._actions(plan, found):
                advice["actions"] = actions
            if compare and (rule := self._plain_rule()):
                plain = rule.plan if isinstance(rule.plan, Evaluation) else self._evaluate(self._read_plan(rule.plan))
                advice["plain_rule"] = _compare(found, rule.name, plain, self.goal.sense)
        except Exception as error:  # a long solve must not be lost to a fault in its advice
            warnings.warn(f"the advice is incomplete, because of {error!r}", RuntimeWarning, stacklevel=2)
        return advice

    def _formulation(
        self,
        model: Model,
        constraints: Iterable[CallbackConstraint] = (),
        *,
        scope: Scope = EXACT,
        objectives: Iterable[CallbackObjective] = (),
    ) -> Formulation:
        """What `to_pyomo` returns: the finished model, marked with its scope and the callbacks in its objective."""
        return mark(Formulation(model, list(constraints)), self, scope, list(objectives))

    def _solve_form(self, extended: Extended, run: Run) -> Outcome | None:
        """Solve the Pyomo form with a user's additions; or return None, to have that done in the usual way.

        The bound is on the goal, and holds for every plan that meets the additions. The plan must be left loaded in
        ``extended.model``, where the user's rows are checked.
        """
        return None

    def _load_plan(self, model: Model, plan: Tables) -> bool:
        """Give the decision variables of a model from `to_pyomo` a plan's values. False if it has no such point.

        This is optional. With it, the default method's plan is tried first under a user's additions.
        """
        return False

    @property
    def _pymoo_scope(self) -> Scope:
        """How the problem from `to_pymoo` differs from this one, if at all."""
        return EXACT

    def _vector_of(self, plan: Tables) -> np.ndarray | None:
        """The vector of the problem from `to_pymoo` that stands for a plan, if any. Optional, like `_load_plan`."""
        return None

    def _solve_under(self, violations: Callable[[np.ndarray], np.ndarray], run: Run) -> Outcome | None:
        """Solve under a user's constraints on the pymoo vector; or return None, to have that done in the usual way.

        `violations` gives a number for each constraint, which is at most 0 where it holds. The bound is on the goal,
        for every plan that meets them. This is optional, and needs `_vector_of`.
        """
        return None

    @model_validator(mode="before")
    @classmethod
    def _from_row_form(cls, given: object) -> object:
        form = cls._row_form
        if form is None or not isinstance(given, Mapping) or not form.is_in(given):
            return given
        own = keyed_fields(form)
        for key in form.replaces:
            if key in given and key not in own:
                raise InputError(f"does not go with {next(iter(own))}; give the one or the other", (key,))
        tables = form._parse({key: value for key, value in given.items() if key in own})
        return {key: value for key, value in given.items() if key not in own} | tables.to_fields()

    @classmethod
    def _methods_for(cls, data: Mapping[str, object]) -> Mapping[str, Method]:
        """The `methods` of the problem with this raw `data`, for a kind in which they depend on it."""
        return cls.methods

    @classmethod
    def _file_fields(cls, keys: Collection[str]) -> dict[str, FieldInfo]:
        """The fields of a file that has these keys."""
        fields = keyed_fields(cls)
        if cls._row_form is None or not cls._row_form.is_in(keys):
            return fields
        others = {key: field for key, field in fields.items() if key not in cls._row_form.replaces}
        return keyed_fields(cls._row_form) | others

    def _file_data(self, *, in_rows: bool, mode: Literal["python", "json"] = "python") -> dict[str, object]:
        """The keys and values that were given, in the `_row_form` if that is asked for and there is one."""
        form = self._row_form if in_rows else None
        own = self.model_dump(mode=mode, by_alias=True, exclude_unset=True, exclude=set(form.replaces if form else ()))
        return form.of(self).model_dump(mode=mode, by_alias=True, exclude_unset=True) | own if form else own

    def _doubts(self) -> Iterable[InputWarning]:
        """What is allowed but looks like a slip, each with its place. A kind may add its own to these."""
        return doubtful_rates(self)

    def _keep_warnings(self, heard: list[str], locate: Callable[[InputWarning], InputWarning] | None = None) -> None:
        """Raise the doubts, and keep them and what was heard for every result. `locate` finds a doubt's file."""
        doubts = [locate(doubt) if locate else doubt for doubt in self._doubts()]
        vars(self).update(_reading_warnings=tuple(heard), _doubt_warnings=tuple(map(str, doubts)))
        for doubt in doubts:
            warn(doubt.reason, doubt.place, doubt.source)

    @functools.cached_property
    def _source_files(self) -> tuple[Path, ...]:
        """The files that it was loaded from, which no result may overwrite."""
        return ()

    @functools.cached_property
    def _reading_warnings(self) -> tuple[str, ...]:
        return ()

    @functools.cached_property
    def _doubt_warnings(self) -> tuple[str, ...]:
        return tuple(map(str, self._doubts()))

    @property
    def _warnings(self) -> list[str]:
        return list(dict.fromkeys((*self._reading_warnings, *self._doubt_warnings)))

    def _read_plan(self, plan: Result | Mapping[str, Any]) -> Tables:
        given = plan.plan if isinstance(plan, Result) else plan
        if not isinstance(given, Mapping) or not given:
            raise InputError(f"there is no plan here; a plan has the tables {listing(self._plan_tables)}")
        for name in given:
            if name not in self._plan_tables:
                raise InputError(unknown("plan table", name, self._plan_tables))
        return {name: row_type._parse_rows(given.get(name, ()), name) for name, row_type in self._plan_tables.items()}

    def _judge(self, tables: Tables, found: Evaluation, began: float, **run: Any) -> Result:
        failed = found.failed_checks
        verdict = f"This plan fails its checks: {listing(failed, 5)}." if failed else "This plan passes its checks."
        return Result(
            status="infeasible" if failed else "feasible",
            objective=found.value,
            plan={name: [row.model_dump(by_alias=True) for row in rows] for name, rows in tables.items()},
            checks=found.checks,
            details=found.all_details,
            message=f"{verdict} {found.message}".strip(),
            run={**self._labels(), **run, "seconds": time.monotonic() - began, "versions": versions()},
        )._with_origin(self)

    def _labels(self) -> dict[str, object]:
        """What a result records so that it can be read without its problem."""
        labels: dict[str, object] = {"kind": self.kind, "sense": self.goal.sense, "goal": self.goal.name}
        if self._warnings:
            labels["warnings"] = self._warnings
        units = {"unit": self._units.of(self._goal_measure), "currency": self.currency, "time_unit": self.time_unit}
        return labels | {name: unit for name, unit in units.items() if unit}


def _compare(found: Evaluation, name: str, plain: Evaluation, sense: Sense) -> Comparison:
    """A plan beside the plain rule's. There is no gain to speak of over a plan that fails its checks."""
    objective = plain.value if math.isfinite(plain.value) else None
    comparison = Comparison(name=name, objective=objective, failed_checks=plain.failed_checks, gain=None)
    if plain.failed_checks or objective is None:
        return comparison
    higher, lower = (plain, found) if sense == "minimise" else (found, plain)
    comparison["gain"] = higher.value - lower.value
    if isinstance(found.objective, Estimate) or isinstance(plain.objective, Estimate):
        high, low = _as_estimate(higher), _as_estimate(lower)
        comparison["gain_interval"] = [high.low - low.high, high.high - low.low]
    return comparison


def _as_estimate(found: Evaluation) -> Estimate:
    if isinstance(found.objective, Estimate):
        return found.objective
    return Estimate(found.value, found.value, found.value)
