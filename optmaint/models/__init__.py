"""The model families, one folder each. A family is imported only when its kind is asked for."""

import functools
import importlib
import inspect
from importlib.metadata import EntryPoint, entry_points

from optmaint.core.errors import InputError, listing, unknown
from optmaint.core.imports import loading
from optmaint.core.problem import Problem

_KINDS = {
    "spares": "spares.SparesProblem",
    "production": "production.ProductionProblem",
    "project": "project.ProjectProblem",
    "knapsack": "knapsack.KnapsackProblem",
    "grouping": "grouping.GroupingProblem",
    "capacity": "capacity.CapacityProblem",
    "fleet-renewal": "renewal.FleetRenewalProblem",
    "periodic-renewal": "renewal.PeriodicRenewalProblem",
    "age-replacement": "age_replacement.AgeReplacementProblem",
    "wear-inspection": "renewal.WearInspectionProblem",
    "shock-replacement": "renewal.ShockReplacementProblem",
    "redundancy": "redundancy.RedundancyProblem",
    "stocking": "stocking.StockingProblem",
    "reorder": "reorder.ReorderProblem",
    "distribution": "distribution.DistributionProblem",
    "reservoir": "reservoir.ReservoirProblem",
    "cascade": "reservoir.CascadeProblem",
    "truss": "truss.TrussProblem",
    "location": "location.LocationProblem",
    "rota": "rota.RotaProblem",
    "test-plan": "test_plan.TestPlanProblem",
    "improvement": "improvement.ImprovementProblem",
    "system": "system.SystemProblem",
}


@functools.cache
def _installed() -> dict[str, EntryPoint]:
    """The kinds that other packages register. None can take the place of one of ours."""
    return {entry.name: entry for entry in entry_points(group="optmaint.kinds") if entry.name not in _KINDS}


def kinds() -> list[str]:
    """The values that ``kind`` may have in a problem file."""
    return [*_KINDS, *sorted(_installed())]


def is_kind(name: object) -> bool:
    """Whether a kind has this name. Other packages are searched only if none of ours has."""
    return isinstance(name, str) and (name in _KINDS or name in _installed())


def problem_class(kind: str) -> type[Problem]:
    """The class of a kind of problem."""
    if not is_kind(kind):
        raise InputError(unknown("kind", kind, kinds()))
    if kind not in _KINDS:
        return _load(_installed()[kind])
    folder, name = _KINDS[kind].split(".")
    with loading():  # in turn, since kinds enter SciPy at different modules
        found: type[Problem] = getattr(importlib.import_module(f"{__name__}.{folder}"), name)
    return found


def _load(entry: EntryPoint) -> type[Problem]:
    source = f"the kind {entry.name!r} is registered as {entry.value}"
    try:
        found = entry.load()
    except Exception as error:  # another package's code, which may fail in any way
        raise InputError(f"{source}, which cannot be loaded: {error!r}") from error
    if not (isinstance(found, type) and issubclass(found, Problem) and getattr(found, "kind", None) == entry.name):
        raise InputError(f"{source}, which is not a Problem of that kind")
    if inspect.isabstract(found):
        raise InputError(f"{source}, which lacks {listing(sorted(found.__abstractmethods__))}")
    return found
