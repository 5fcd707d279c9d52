"""The two forms of a location problem as arrays."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from optmaint import family as om
from optmaint.models.location.data import LocationData, Metric

if TYPE_CHECKING:
    from scipy import sparse

_POLYGON_SIDES = 8
"""The first directions for straight lines. They underrate no distance by more than 8%."""


def lengths(offsets: np.ndarray, metric: Metric) -> np.ndarray:
    """The lengths of offsets, whose last axis is (x, y)."""
    return np.asarray(np.linalg.norm(offsets, ord=1 if metric == "rectilinear" else 2, axis=-1))


def first_directions(metric: Metric) -> np.ndarray:
    """The directions that every flow is projected on; shape (directions, 2)."""
    if metric == "rectilinear":
        return np.array([[1.0, 1.0], [1.0, -1.0], [-1.0, 1.0], [-1.0, -1.0]])
    angles = np.linspace(0, 2 * np.pi, _POLYGON_SIDES, endpoint=False)
    return np.column_stack([np.cos(angles), np.sin(angles)]).round(15)


def coordinates(rows: Iterable[object], prefix: str = "") -> np.ndarray:
    """A table's x and y, with NaN where there is none; shape (rows, 2)."""
    return np.column_stack([om.column(rows, prefix + axis) for axis in "xy"])


@dataclass(frozen=True)
class Plane:
    """Facilities to place. The places are numbered with the facilities first, and then the points.

    Attributes:
        fixed: The points' coordinates; shape (points, 2).
        low, high: The facilities' limits, infinite where there is none; shape (facilities, 2).
        ends: The two places of each flow; shape (flows, 2).
        rates: The cost of one unit of each flow's length; shape (flows,).
    """

    facilities: list[str]
    points: list[str]
    fixed: np.ndarray
    low: np.ndarray
    high: np.ndarray
    ends: np.ndarray
    rates: np.ndarray
    metric: Metric

    @classmethod
    def from_data(cls, data: LocationData) -> "Plane":
        assert data.facilities
        assert data.flows
        facilities = [row.facility for row in data.facilities]
        points = [row.point for row in data.points]
        index_of = {name: index for index, name in enumerate(facilities + points)}
        return cls(
            facilities=facilities,
            points=points,
            fixed=coordinates(data.points),
            low=np.nan_to_num(coordinates(data.facilities, "min_"), nan=-np.inf),
            high=np.nan_to_num(coordinates(data.facilities, "max_"), nan=np.inf),
            ends=np.array([[index_of[end] for end in flow.ends] for flow in data.flows]),
            rates=data.transport_cost * om.column(data.flows, "weight"),
            metric=data.metric,
        )

    def offsets(self, positions: np.ndarray) -> np.ndarray:
        """From one end of each flow to the other, with the facilities at `positions`; shape (flows, 2)."""
        places = np.vstack([positions, self.fixed])
        return np.asarray(places[self.ends[:, 0]] - places[self.ends[:, 1]])

    def signs(self) -> "sparse.csr_array":
        """How each flow's offset moves with each facility: 1, -1 or 0; shape (flows, facilities)."""
        from scipy import sparse

        flows, sides = np.nonzero(self.ends < len(self.facilities))
        entries = (1.0 - 2 * sides, (flows, self.ends[flows, sides]))
        return sparse.csr_array(entries, shape=(len(self.ends), len(self.facilities)))

    def cost(self, positions: np.ndarray) -> float:
        """Of all flows, with the facilities at `positions`."""
        return float(self.rates @ lengths(self.offsets(positions), self.metric))

    def plan(self, positions: np.ndarray) -> om.Plan:
        """The plan for these positions, each moved within its limits."""
        x, y = np.clip(positions, self.low, self.high).T
        return {"facilities": om.rows(facility=self.facilities, x=x, y=y)}

    def read_plan(self, plan: om.Tables) -> np.ndarray:
        """The positions; shape (facilities, 2)."""
        _require_no_rows(plan, "sites", "assignments")
        return coordinates(om.one_row_each(plan["facilities"], "facilities", "facility", self.facilities))


@dataclass(frozen=True)
class Network:
    """Candidates to choose among.

    Attributes:
        demand: Shape (points,).
        fixed_cost, capacity, must_open: Shape (sites,). A capacity is infinite where there is none.
        distance: NaN for a pair that is not listed; shape (points, sites).
        usable: Whether a pair is listed and within `max_distance`; shape (points, sites).
        service_cost: Of serving a point's whole demand from a site; shape (points, sites).
    """

    points: list[str]
    sites: list[str]
    demand: np.ndarray
    fixed_cost: np.ndarray
    capacity: np.ndarray
    must_open: np.ndarray
    distance: np.ndarray
    usable: np.ndarray
    service_cost: np.ndarray
    max_sites: int | None
    single_source: bool

    @classmethod
    def from_data(cls, data: LocationData) -> "Network":
        assert data.candidates
        points = [row.point for row in data.points]
        sites = [row.site for row in data.candidates]
        if data.distances is None:
            distance = lengths(coordinates(data.points)[:, None] - coordinates(data.candidates), data.metric)
        else:
            listed = {(row.point, row.site): row.distance for row in data.distances}
            distance = np.array([[listed.get((point, site), np.nan) for site in sites] for point in points])
        reach = np.inf if data.max_distance is None else data.max_distance * (1 + om.ROUNDING)
        demand = om.column(data.points, "demand")
        return cls(
            points=points,
            sites=sites,
            demand=demand,
            fixed_cost=om.column(data.candidates, "fixed_cost"),
            capacity=np.nan_to_num(om.column(data.candidates, "capacity"), nan=np.inf),
            must_open=om.column(data.candidates, "open") > 0,
            distance=distance,
            usable=distance <= reach,
            service_cost=data.transport_cost * demand[:, None] * np.nan_to_num(distance),
            max_sites=data.max_sites,
            single_source=data.single_source,
        )

    def service(self, opened: np.ndarray, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The open sites and the shares, from a solver's values for the sites and the usable pairs, without specks."""
        is_open = opened > 0.5
        shares = np.zeros(self.usable.shape)
        shares[self.usable] = pairs
        shares = np.where(is_open & (shares > om.ROUNDING), shares, 0.0)
        totals = shares.sum(axis=1, keepdims=True)
        return is_open, shares / np.where(totals > 0, totals, 1.0)

    def plan(self, is_open: np.ndarray, shares: np.ndarray) -> om.Plan:
        """The plan with these sites open, and with shares of shape (points, sites)."""
        assignments = [
            {"point": self.points[point], "site": self.sites[site], "share": float(shares[point, site])}
            for point, site in np.argwhere(shares > 0)
        ]
        return {"sites": [{"site": self.sites[site]} for site in np.flatnonzero(is_open)], "assignments": assignments}

    def read_plan(self, plan: om.Tables) -> tuple[np.ndarray, np.ndarray]:
        """Which sites are open, and the shares."""
        _require_no_rows(plan, "facilities")
        om.require_known(plan["sites"], "sites", "site", self.sites)
        om.require_unique(plan["sites"], "sites", "site")
        om.require_known(plan["assignments"], "assignments", "point", self.points)
        om.require_known(plan["assignments"], "assignments", "site", self.sites)
        om.require_unique(plan["assignments"], "assignments", "point", "site")
        opened = {row.site for row in plan["sites"]}
        given = {(row.point, row.site): row.share for row in plan["assignments"]}
        shares = [[given.get((point, site), 0.0) for site in self.sites] for point in self.points]
        return np.array([site in opened for site in self.sites]), np.array(shares)


def _require_no_rows(plan: om.Tables, *tables: str) -> None:
    for table in tables:
        if plan[table]:
            raise om.InputError("belongs to the other form of location problem", (table,))
