"""A distribution problem as a network. A node is a part at a site, and an arc is a part on a lane."""

import functools
import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from optmaint.core.errors import InputError, shorten, unknown
from optmaint.core.fields import column, require_unique
from optmaint.core.problem import Tables
from optmaint.core.result import Plan, Rows
from optmaint.core.tolerances import ROUNDING
from optmaint.models.distribution.data import DistributionData, Shipment, SiteUnits, ends_of
from optmaint.models.distribution.newsvendor import Newsvendor

_MOST_ARCS = 1_000_000


class Moves(NamedTuple):
    """A plan. What is ordered and disposed of has shape (nodes,), and what is shipped (arcs,)."""

    ordered: np.ndarray
    shipped: np.ndarray
    disposed: np.ndarray


class Network:
    """The nodes, lanes and arcs. A limit that is not given is infinite.

    Attributes:
        nodes: Each node's part and site. The part is None if the problem names none.
        part: Each node's index in `parts`; shape (nodes,).
        unit_cost, disposal_cost: 0 where `can_order` or `can_dispose` is false; shape (nodes,).
        supply: Shape (parts,).
        lanes: Each lane's two sites, with the twins of ``both_ways``.
        tail, head, lane: Each arc's two nodes and its lane; shape (arcs,).
    """

    def __init__(self, data: DistributionData) -> None:
        self.whole_units = data.whole_units
        self.nodes = [(row.part, row.site) for row in data.sites]
        self.parts = list(dict.fromkeys(row.part for row in data.sites))
        self.sites = list(dict.fromkeys(row.site for row in data.sites))
        self._node_index = {node: index for index, node in enumerate(self.nodes)}
        part_index = {part: index for index, part in enumerate(self.parts)}
        self.part = np.array([part_index[row.part] for row in data.sites])
        self.stock = column(data.sites, "stock")
        self.capacity = self._limits(row.capacity for row in data.sites)
        self.can_order = np.array([row.unit_cost is not None for row in data.sites])
        self.can_dispose = np.array([row.disposal_cost is not None for row in data.sites])
        self.unit_cost = np.array([row.unit_cost or 0.0 for row in data.sites])
        self.disposal_cost = np.array([row.disposal_cost or 0.0 for row in data.sites])
        self.newsvendors = [Newsvendor(row.demand, row.holding_cost, row.shortage_cost) for row in data.sites]
        for index, newsvendor in enumerate(self.newsvendors):
            if not math.isfinite(newsvendor.mean):
                raise InputError("must have a finite mean", ("sites", index, "demand"))
        if isinstance(data.supply, list):
            listed = {row.part: row.units for row in data.supply}
            self.supply = self._limits(listed.get(part or "") for part in self.parts)
        else:
            self.supply = self._limits(data.supply for _ in self.parts)

        lanes = [*data.lanes, *data.lanes] if data.both_ways else data.lanes
        self.lanes = [ends_of(lane) for lane in data.lanes]
        if data.both_ways:
            self.lanes += [(destination, origin) for origin, destination in self.lanes]
        self.lane_cost = column(lanes, "cost")
        self.fixed_cost = column(lanes, "fixed_cost")
        self.lane_capacity = self._limits(lane.capacity for lane in lanes)
        self.tail, self.head, self.lane = self._arcs()

    def _limits(self, given: Iterable[float | None]) -> np.ndarray:
        limits = np.array([math.inf if limit is None else limit for limit in given], dtype=float)
        return np.floor(limits * (1 + ROUNDING * 1e-3)) if self.whole_units else limits

    def _arcs(self) -> np.ndarray:
        """The tails, heads and lanes; shape (3, arcs)."""
        nodes_at: dict[str, dict[str | None, int]] = {site: {} for site in self.sites}
        for (part, site), node in self._node_index.items():
            nodes_at[site][part] = node
        arcs: list[tuple[int, int, int]] = []
        for lane, (origin, destination) in enumerate(self.lanes):
            heads = nodes_at[destination]
            arcs += [(tail, heads[part], lane) for part, tail in nodes_at[origin].items() if part in heads]
            if len(arcs) > _MOST_ARCS:
                raise InputError(f"may make at most {_MOST_ARCS:,} pairs of a part and a lane", ("lanes",))
        return np.array(arcs, dtype=int).reshape(-1, 3).T

    @functools.cached_property
    def greatest_flows(self) -> np.ndarray:
        """For each part, as much as any lane carries in some best plan; shape (parts,).

        Some best plan ships nothing in a circle, so a lane carries at most the stock and the orders. An ordered unit
        ends at a site below its critical level at the cheapest price, or it is sold for salvage at a profit. Unless the
        problem is unbounded, the latter is limited by the supply or by a lane's capacity.
        """
        flows = np.bincount(self.part, self.stock)
        all_capacities = self.lane_capacity[np.isfinite(self.lane_capacity)].sum()
        least_charge = float(self.fixed_cost[self.fixed_cost > 0].min(initial=math.inf))
        for part in range(len(self.parts)):
            nodes = np.flatnonzero(self.part == part)
            if not self.can_order[nodes].any():
                continue
            price = float(self.unit_cost[nodes][self.can_order[nodes]].min())
            wanted = np.array([self.newsvendors[node].critical_level(price, least_charge) for node in nodes])
            orders = np.minimum(np.ceil(wanted) if self.whole_units else wanted, self.capacity[nodes]).sum()
            if (self.disposal_cost[nodes] < -price).any():
                orders += all_capacities if math.isinf(self.supply[part]) else math.inf
            flows[part] += min(orders, self.supply[part])
        return np.where(flows > 0, flows, 1.0)

    def nothing(self) -> Moves:
        """The plan of leaving all as it is."""
        return Moves(np.zeros(len(self.nodes)), np.zeros(len(self.lane)), np.zeros(len(self.nodes)))

    def inflow(self, moves: Moves) -> np.ndarray:
        """The stock, and all that is ordered or shipped in; shape (nodes,)."""
        return np.asarray(self.stock + moves.ordered + np.bincount(self.head, moves.shipped, len(self.nodes)))

    def levels(self, moves: Moves) -> np.ndarray:
        """What is there once everything has moved; shape (nodes,). The sums are exact, so no flow can hide another."""
        terms = np.column_stack([self.stock, moves.ordered, -moves.disposed]).tolist()
        for arc in np.flatnonzero(moves.shipped).tolist():
            terms[self.head[arc]].append(moves.shipped[arc])
            terms[self.tail[arc]].append(-moves.shipped[arc])
        return np.array([math.fsum(own) for own in terms])

    def rounding(self, moves: Moves) -> np.ndarray:
        """How far rounding may have moved each level; shape (nodes,). Shipping in circles buys no more of it."""
        if self.whole_units:
            return np.zeros(len(self.nodes))
        return np.asarray(ROUNDING * np.minimum(self.inflow(moves), self.greatest_flows[self.part]))

    def loads(self, moves: Moves) -> np.ndarray:
        """The units of all parts on each lane; shape (lanes,)."""
        return np.bincount(self.lane, moves.shipped, len(self.lanes))

    def name(self, node: int) -> str:
        """Such as ``seals at Oslo``, or ``Oslo`` if there is one part."""
        part, site = self.nodes[node]
        return site if part is None else f"{part} at {site}"

    def row(self, node: int) -> dict[str, str]:
        """The columns that name a node in a table."""
        part, site = self.nodes[node]
        return {"site": site} if part is None else {"part": part, "site": site}

    def plan(self, moves: Moves) -> Plan:
        """The plan's tables, with no rows for zeros."""
        number = round if self.whole_units else float

        def at_sites(units: np.ndarray) -> Rows:
            return [{**self.row(node), "units": number(units[node])} for node in np.flatnonzero(units).tolist()]

        shipments: Rows = []
        for arc in np.flatnonzero(moves.shipped).tolist():
            part, origin = self.nodes[self.tail[arc]]
            row = {"from": origin, "to": self.nodes[self.head[arc]][1], "units": number(moves.shipped[arc])}
            shipments.append(row if part is None else {"part": part, **row})
        return {"orders": at_sites(moves.ordered), "shipments": shipments, "disposals": at_sites(moves.disposed)}

    def read_plan(self, plan: Tables) -> Moves:
        """A row that names no node or no arc is refused."""
        moves = self.nothing()
        for table, units in (("orders", moves.ordered), ("disposals", moves.disposed)):
            require_unique(plan[table], table, *self._key_columns, "site")
            for index, row in enumerate(plan[table]):
                units[self._node_of(row, row.site, (table, index, "site"))] += row.units
        require_unique(plan["shipments"], "shipments", *self._key_columns, "from", "to")
        arcs: Mapping[tuple[int, int], int] = {
            ends: arc for arc, ends in enumerate(zip(self.tail.tolist(), self.head.tolist(), strict=True))
        }
        for index, row in enumerate(plan["shipments"]):
            origin, destination = ends_of(row)
            tail = self._node_of(row, origin, ("shipments", index, "from"))
            head = self._node_of(row, destination, ("shipments", index, "to"))
            if (tail, head) not in arcs:
                reason = f"there is no lane from {shorten(origin)!r} to {shorten(destination)!r}"
                raise InputError(reason, ("shipments", index, "to"))
            moves.shipped[arcs[tail, head]] += row.units
        return moves

    @property
    def _key_columns(self) -> list[str]:
        return [] if len(self.parts) == 1 else ["part"]

    def _node_of(self, row: SiteUnits | Shipment, site: str, place: tuple[str, int, str]) -> int:
        part = self.parts[0] if row.part is None and len(self.parts) == 1 else row.part
        if (part, site) in self._node_index:
            return self._node_index[part, site]
        if site not in self.sites:
            raise InputError(unknown("site", site, self.sites), place)
        if part is None:
            raise InputError("is required, since there are several parts", (*place[:2], "part"))
        if part not in self.parts:
            raise InputError(unknown("part", part, filter(None, self.parts)), (*place[:2], "part"))
        raise InputError(f"sites has no row for {shorten(part)!r} at {shorten(site)!r}", place)
