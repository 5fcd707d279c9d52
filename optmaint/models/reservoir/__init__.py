"""Operating hydropower reservoirs: one plant under known or uncertain inflow, and cascades.

Long, Hung & Dao, "Optimum revenue calculation method to generate competitive hydroelectric power on Hua Na
hydropower", ICAMER 2016.
"""

from typing import TYPE_CHECKING

from optmaint.core.exports import late_names

if TYPE_CHECKING:
    from optmaint.models.reservoir.cascade.data import Reservoir
    from optmaint.models.reservoir.cascade.problem import CascadeProblem
    from optmaint.models.reservoir.data import CurvePoint, MarketPeriod, MeshBand, Period, TailwaterPoint
    from optmaint.models.reservoir.problem import ReservoirProblem
    from optmaint.models.reservoir.record import Reading, Uncertainty

__all__ = [
    "CascadeProblem",
    "CurvePoint",
    "MarketPeriod",
    "MeshBand",
    "Period",
    "Reading",
    "Reservoir",
    "ReservoirProblem",
    "TailwaterPoint",
    "Uncertainty",
]

# One kind does not wait for the others to load.
_HOMES = {
    "CascadeProblem": ".cascade.problem",
    "CurvePoint": ".data",
    "MarketPeriod": ".data",
    "MeshBand": ".data",
    "Period": ".data",
    "Reading": ".record",
    "Reservoir": ".cascade.data",
    "ReservoirProblem": ".problem",
    "TailwaterPoint": ".data",
    "Uncertainty": ".record",
}

if not TYPE_CHECKING:  # or a type checker would accept any misspelt name
    __getattr__ = late_names(__name__, _HOMES)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
