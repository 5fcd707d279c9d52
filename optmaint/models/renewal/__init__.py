"""When to renew: a fleet under yearly budgets, and one asset by its age, its wear or its damage."""

from typing import TYPE_CHECKING

from optmaint.core.exports import late_names

if TYPE_CHECKING:
    from optmaint.models.renewal.fleet.data import Asset
    from optmaint.models.renewal.fleet.problem import FleetRenewalProblem
    from optmaint.models.renewal.periodic.fit import PowerLaw, Record, Repair, fit_power_law
    from optmaint.models.renewal.periodic.problem import PeriodicRenewalProblem
    from optmaint.models.renewal.shock.data import DamagePoint
    from optmaint.models.renewal.shock.problem import ShockReplacementProblem
    from optmaint.models.renewal.wear.problem import WearInspectionProblem

__all__ = [
    "Asset",
    "DamagePoint",
    "FleetRenewalProblem",
    "PeriodicRenewalProblem",
    "PowerLaw",
    "Record",
    "Repair",
    "ShockReplacementProblem",
    "WearInspectionProblem",
    "fit_power_law",
]

# One kind does not wait for the others to load.
_HOMES = {
    "Asset": ".fleet.data",
    "DamagePoint": ".shock.data",
    "FleetRenewalProblem": ".fleet.problem",
    "PeriodicRenewalProblem": ".periodic.problem",
    "PowerLaw": ".periodic.fit",
    "Record": ".periodic.fit",
    "Repair": ".periodic.fit",
    "ShockReplacementProblem": ".shock.problem",
    "WearInspectionProblem": ".wear.problem",
    "fit_power_law": ".periodic.fit",
}

if not TYPE_CHECKING:  # or a type checker would accept any misspelt name
    __getattr__ = late_names(__name__, _HOMES)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
