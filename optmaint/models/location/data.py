"""The fields of a location problem, and the rows of its plan."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Literal

from pydantic import Field

from optmaint import family as om

Metric = Literal["rectilinear", "euclidean"]

MOST_PAIRS = 1_000_000
"""Of a candidate and a point. Each is a variable and a row of the model."""
MOST_FLOWS = 250_000
"""Each is a variable and up to eight rows of the first linear program."""


class Point(om.Data):
    """A fixed place."""

    point: om.Name
    """Its name."""
    x: om.Number | None = None
    """In units of distance. With `distances`, only the map uses it."""
    y: om.Number | None = None
    """Likewise."""
    demand: om.NonNegative = 1.0
    """What it needs from the candidates."""


class Facility(om.Data):
    """Something to place in the plane, within a rectangle if any limit is given."""

    facility: om.Name
    """Its name, which no point has."""
    min_x: om.Number | None = None
    """The least x."""
    max_x: om.Number | None = None
    """The greatest x."""
    min_y: om.Number | None = None
    """The least y."""
    max_y: om.Number | None = None
    """The greatest y."""


class Flow(om.Data):
    """Traffic between two places. Its direction does not matter."""

    from_: om.Name = Field(alias="from")
    """A facility or a point."""
    to: om.Name
    """A facility or a point."""
    weight: om.NonNegative
    """The amount of traffic, such as trips a year."""

    @property
    def ends(self) -> tuple[str, str]:
        """The two places."""
        return self.from_, self.to


class Candidate(om.Data):
    """A site at which a depot may open."""

    site: om.Name
    """Its name."""
    x: om.Number | None = None
    """In units of distance. With `distances`, only the map uses it."""
    y: om.Number | None = None
    """Likewise."""
    fixed_cost: om.NonNegative = 0.0
    """Paid if it is open."""
    capacity: om.NonNegative | None = None
    """The most demand that it can serve."""
    open: bool = False
    """Whether it must be open."""


class Distance(om.Data):
    """A pair that can be used."""

    site: om.Name
    """A candidate."""
    point: om.Name
    """A point that it can serve."""
    distance: om.NonNegative
    """In any unit, such as minutes by road."""


class Position(om.PlanRow):
    """Where a facility stands."""

    facility: om.Name
    x: om.Number
    y: om.Number


class OpenSite(om.PlanRow):
    """A site that is open."""

    site: om.Name


class Assignment(om.PlanRow):
    """The share of a point's demand that a site serves."""

    point: om.Name
    site: om.Name
    share: om.NonNegative


class LocationData(om.Data):
    """Either `facilities` and `flows`, or `candidates`."""

    points: om.Table[Point]
    """The fixed places."""
    metric: Metric = "rectilinear"
    """Whether travel is along the axes or in straight lines."""
    transport_cost: om.NonNegative = 1.0
    """For one unit of weight or demand over one unit of distance."""
    facilities: om.Table[Facility] | None = None
    """What to place in the plane."""
    flows: om.Table[Flow] | None = None
    """The traffic of the facilities. Each row counts once."""
    candidates: om.Table[Candidate] | None = None
    """The sites to choose among."""
    max_sites: om.PositiveCount | None = None
    """The most that may be open, counting those that must be."""
    max_distance: om.NonNegative | None = None
    """No point is served from farther than this."""
    single_source: bool = False
    """Whether each point has one site."""
    distances: om.Table[Distance] | None = None
    """These replace coordinates and metric. A pair that is not listed cannot be used."""

    def model_post_init(self, context: object) -> None:
        om.require_unique(self.points, "points", "point")
        if self.facilities and not self.candidates:
            self._check_plane(self.facilities)
        elif self.candidates and not self.facilities:
            self._check_network(self.candidates)
        else:
            raise om.InputError("give either facilities, to place in the plane, or candidates, to choose among")

    def _check_plane(self, facilities: list[Facility]) -> None:
        for name in ("max_sites", "max_distance", "single_source", "distances"):
            if getattr(self, name) is not None and getattr(self, name) is not False:
                raise om.InputError("goes with candidates, not with facilities", (name,))
        if self.flows is None:
            raise om.InputError("is required with facilities", ("flows",))
        if len(self.flows) > MOST_FLOWS:
            raise om.InputError(f"must have at most {MOST_FLOWS:,} rows", ("flows",))
        _require_coordinates(self.points, "points")
        for index, point in enumerate(self.points):
            if point.demand != 1:
                raise om.InputError("goes with candidates; give the flows a weight", ("points", index, "demand"))
        points = dict.fromkeys(row.point for row in self.points)
        om.require_unique(facilities, "facilities", "facility")
        for end in ("from_", "to"):
            om.require_known(self.flows, "flows", end, [*points, *(row.facility for row in facilities)])
        tied = _tied_to(points, self.flows)
        for index, row in enumerate(facilities):
            if row.facility in points:
                raise om.InputError(f"{row.facility!r} is also a point", ("facilities", index, "facility"))
            if row.facility not in tied:
                reason = f"no chain of flows ties {row.facility!r} to a point, so it could stand anywhere"
                raise om.InputError(reason, ("facilities", index, "facility"))
            for axis, least, most in (("x", row.min_x, row.max_x), ("y", row.min_y, row.max_y)):
                if least is not None and most is not None and least > most:
                    raise om.InputError(f"is below min_{axis}", ("facilities", index, f"max_{axis}"))

    def _check_network(self, candidates: list[Candidate]) -> None:
        if self.flows is not None:
            raise om.InputError("goes with facilities, not with candidates", ("flows",))
        om.require_unique(candidates, "candidates", "site")
        if len(candidates) * len(self.points) > MOST_PAIRS:
            raise om.InputError(f"candidates times points must be at most {MOST_PAIRS:,}", ("candidates",))
        if self.distances is None:
            _require_coordinates(self.points, "points")
            _require_coordinates(candidates, "candidates")
        else:
            om.require_known(self.distances, "distances", "site", [row.site for row in candidates])
            om.require_known(self.distances, "distances", "point", [row.point for row in self.points])
            om.require_unique(self.distances, "distances", "site", "point")


def _require_coordinates(rows: Iterable[Point | Candidate], table: str) -> None:
    for index, row in enumerate(rows):
        for axis in "xy":
            if getattr(row, axis) is None:
                raise om.InputError("is required, unless candidates come with distances", (table, index, axis))


def _tied_to(points: Iterable[str], flows: list[Flow]) -> set[str]:
    """The places that a chain of flows joins to a point."""
    neighbours = defaultdict(list)
    for flow in flows:
        neighbours[flow.from_].append(flow.to)
        neighbours[flow.to].append(flow.from_)
    tied, reached = set(points), set(points)
    while reached := {other for place in reached for other in neighbours[place]} - tied:
        tied |= reached
    return tied
