"""The long-run measures of a part under any reorder point r and quantity Q, with S = r + Q.

Net stock is the inventory position Y less the demand D in a lead time (Hadley and Whitin 1963; Zipkin 2000, chapter
6). So each measure is a mean over Y of a function of one level y, such as the stock on hand I(y) = E max(y - D, 0).

Under a fixed quantity Y is uniform, and such a mean is a difference of running sums. Under min-max it is a renewal
reward. Let H solve H(y) = I(y) + E H(y - X), for a request of X units. The sum of I over the requests of one order
cycle then telescopes to E H(first position) - E H(position at which the next order is placed). The share of a request
that is issued at once is (I(y) - E I(y - X)) / E X, which telescopes by itself.

With one order at a time the same differences hold, if the cycle's end includes the demand that comes while the order
is outstanding.
"""

import functools
import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from optmaint.models.reorder.arrays import Item
from optmaint.models.reorder.demand import MOST_LEVELS, TooManyLevels, lead_time_demand, solve_renewal_equation

_NUMBERS_AT_ONCE = 2_000_000
"""The most floats in the undershoot distributions of one batch of quantities."""
_MOST_KEPT_LEVELS = 10_000_000
"""Of all parts together, which take about 600 MB. The tables of further parts are made anew when they are needed."""
_MOST_ROUNDS = 25
"""Of two squarings each, which makes 1e15 cycles."""
_SETTLED = 1e-14
"""A power of a transition matrix that changes by less than this in a round is its limit."""
_NORMAL_REACH = 9.0
"""Standard deviations, beyond which a normal distribution has less than 1e-18."""
_LEAST_SD = 1e-12
"""In units. It stands for no spread at all, so that certain demand needs no formulas of its own."""


class Measures(NamedTuple):
    """Long-run means; shape (quantities, reorder points), but (quantities, 1) for the orders in a unit of time."""

    orders: np.ndarray
    on_hand: np.ndarray
    backorders: np.ndarray
    fill_rate: np.ndarray


def stacked(portions: list[Measures]) -> Measures:
    """The measures of several vectors of quantities as one."""
    return Measures(*map(np.vstack, zip(*portions, strict=True)))


class Inventory(ABC):
    """One item's stock under any policy.

    For a given quantity, a higher reorder point shifts the net stock up. So the fill rate and the stock on hand rise
    with it, and the backorders fall. Only under the HMMS approximation can the stock on hand fall.
    """

    def __init__(self, item: Item) -> None:
        self.item = item

    @abstractmethod
    def measures(self, quantities: np.ndarray, points: np.ndarray) -> Measures:
        """For every pair of a quantity and a reorder point. Both are vectors of integers."""

    @property
    @abstractmethod
    def safe_point(self) -> int:
        """A reorder point at which the part is as good as never short."""

    @property
    def quantities_at_once(self) -> float:
        """How many quantities `measures` can take without working for long."""
        return math.inf

    @functools.cached_property
    def lag(self) -> float:
        """A number such that the mean net stock, and so the stock on hand, is at least r + Q / 2 - lag.

        A uniform position has a mean of at least r + Q / 2. Under min-max a cycle starts less than a pack below S, and
        by the subadditivity of the renewal function it spends no more time in its lower half than in its upper. With
        one order at a time, the position also sinks during the wait, by the demand in the mean age of a lead time.
        """
        item = self.item
        lag = item.lead_mean + (item.pack_size / 2 if item.is_min_max else 0.0)
        if item.one_order and item.lead_mean:
            mean, sd = item.lead_time.mean, item.lead_time.sd
            lag += item.demand * (mean**2 + sd**2) / (2 * mean)
        return lag

    def cost(self, measures: Measures) -> np.ndarray:
        """The cost in a unit of time."""
        item = self.item
        cost = item.holding_cost * measures.on_hand + item.order_cost * measures.orders
        if item.backorder_cost:
            cost += item.backorder_cost * measures.backorders
        return np.asarray(cost)


def inventory_of(item: Item) -> Inventory:
    """The model that fits an item."""
    if item.is_fast:
        return _FastMover(item)
    return _MinMax(item) if item.is_min_max and (item.one_order or len(item.sizes) > 2) else _UniformPosition(item)


class _FastMover(Inventory):
    """Normal demand in the lead time, and a position that is uniform on the real interval from r to S."""

    @property
    def safe_point(self) -> int:
        return math.ceil(self.item.lead_mean + _NORMAL_REACH * self.item.lead_sd)

    def measures(self, quantities: np.ndarray, points: np.ndarray) -> Measures:
        item = self.item
        quantity = quantities[:, None].astype(float)
        first_at_r, second_at_r = self._losses(points)
        first_at_s, second_at_s = self._losses(points + quantity)
        backorders = (second_at_r - second_at_s) / quantity
        if item.is_hmms:  # the approximation has no meaning below 0, where only a failing plan can be
            backorders = np.where(points >= 0, item.lead_mean / quantity * self._hmms_mean(points), backorders)
        on_hand = points + quantity / 2 - item.lead_mean + backorders
        fill_rate = 1 - (first_at_r - first_at_s) / quantity
        return Measures(item.demand / quantity, on_hand.clip(0), backorders.clip(0), fill_rate.clip(0, 1))

    def _losses(self, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The loss functions E max(D - level, 0) and E max(D - level, 0)^2 / 2."""
        from scipy.special import ndtr

        sd = max(self.item.lead_sd, _LEAST_SD)
        excess = self.item.lead_mean - level
        tail = ndtr(excess / sd)
        first = excess * tail + sd * _normal_density(excess / sd)
        return first, (excess * first + sd**2 * tail) / 2

    def _hmms_mean(self, points: np.ndarray) -> np.ndarray:
        """E[(D - r)^2 / (2 D); D > r], by Gauss-Legendre quadrature over the standard score of D."""
        nodes, weights = _hmms_quadrature()
        mean, sd = self.item.lead_mean, max(self.item.lead_sd, _LEAST_SD)
        point = points.clip(0)[:, None]
        low = ((point - mean) / sd).clip(-_NORMAL_REACH, _NORMAL_REACH)
        half_width = (low.clip(0) + _NORMAL_REACH - low) / 2
        score = low + half_width * (1 + nodes)
        demand = mean + sd * score
        excess = (demand - point).clip(0)
        integrand = excess**2 / (2 * demand.clip(_LEAST_SD)) * _normal_density(score)
        return np.asarray((half_width * integrand) @ weights)


@functools.cache
def _hmms_quadrature() -> tuple[np.ndarray, np.ndarray]:
    """Enough nodes for a normal density over 18 standard deviations, with a pole at D = 0 just outside them."""
    return np.polynomial.legendre.leggauss(128)


def _normal_density(score: np.ndarray) -> np.ndarray:
    return np.asarray(np.exp(-(score**2) / 2) / math.sqrt(2 * math.pi))


class _Counted(Inventory):
    """Demand in whole units. Its tables run over the levels 0, 1, 2, ..., and a level below 0 reads as level 0."""

    def __init__(self, item: Item) -> None:
        super().__init__(item)
        self._demand = lead_time_demand(item)
        self._mean_size = item.demand / item.rate
        self._levels = 0

    @property
    def safe_point(self) -> int:
        lead_times = 2 if self.item.one_order else 1  # an order may have to wait for the one before it
        return lead_times * len(self._demand) + len(self.item.sizes)

    def _tabulate_up_to(self, top: int) -> None:
        if max(top, 0) < self._levels:
            return
        if top > MOST_LEVELS:
            raise TooManyLevels.of(self.item)
        self._levels = max(top, self.safe_point) * 5 // 4 + 1  # with room to spare, so that the tables seldom grow
        demand = np.zeros(self._levels)
        demand[: len(self._demand)] = self._demand
        in_stock = np.zeros(self._levels)  # P(D < y)
        demand[:-1].cumsum(out=in_stock[1:])
        self._tabulate(demand, in_stock)

    @abstractmethod
    def _tabulate(self, demand: np.ndarray, in_stock: np.ndarray) -> None:
        """Make the tables from P(D = y) and P(D < y)."""

    def _finish(self, orders: np.ndarray, on_hand: np.ndarray, net: np.ndarray, fill_rate: np.ndarray) -> Measures:
        """The measures, less any rounding past their ranges. Backorders are the stock on hand less the net stock."""
        np.maximum(on_hand, 0, out=on_hand)
        np.minimum(np.maximum(fill_rate, 0, out=fill_rate), 1, out=fill_rate)
        return Measures(orders, on_hand, np.maximum(on_hand - net, 0), fill_rate)


class _UniformPosition(_Counted):
    """A position uniform on r + g, r + 2 g, ..., S, where g is the greatest common divisor of Q and all requests.

    That holds for a fixed quantity, and for min-max when every request is for one unit.
    """

    def __init__(self, item: Item) -> None:
        super().__init__(item)
        self._at_least = item.sizes[:0:-1].cumsum()[::-1]  # P(X >= k) for k = 1, 2, ...
        self._mean_up_to = self._at_least.cumsum()  # E min(X, k)
        self._divisor = math.gcd(*item.sizes.nonzero()[0].tolist())

    def _tabulate(self, demand: np.ndarray, in_stock: np.ndarray) -> None:
        issued = np.convolve(in_stock, self._at_least)[: self._levels]  # E min(X, max(y - D, 0))
        self._at_level = np.array([in_stock.cumsum(), issued / self._mean_size])
        self._sums: dict[int, np.ndarray] = {}

    def _running_sums(self, step: int) -> np.ndarray:
        """On hand and fill rate at y, y - step, y - 2 step, ..., summed; shape (2, levels)."""
        if step not in self._sums:
            padded = np.zeros((2, self._levels + -self._levels % step))
            padded[:, : self._levels] = self._at_level
            self._sums[step] = padded.reshape(2, -1, step).cumsum(axis=1).reshape(2, -1)
        return self._sums[step]

    def measures(self, quantities: np.ndarray, points: np.ndarray) -> Measures:
        item = self.item
        if item.is_min_max and item.pack_size > 1:  # every order is then of the whole packs that fit in Q
            quantities = quantities - quantities % item.pack_size
        self._tabulate_up_to(int(quantities.max() + points.max()))
        quantity = quantities[:, None]
        if self._divisor == 1:
            step: int | np.ndarray = 1
            means = self._means(quantity, points, 1)
        else:
            step = np.gcd(quantity, self._divisor)
            means = np.empty((2, len(quantities), len(points)))
            for each in np.unique(step).tolist():
                alike = step[:, 0] == each
                means[:, alike] = self._means(quantity[alike], points, each)
        orders = item.rate * self._mean_up_to.take(quantity - 1, mode="clip") / quantity
        net = points + ((quantity + step) / 2 - item.lead_mean)
        return self._finish(orders, means[0], net, means[1])

    def _means(self, quantity: np.ndarray, points: np.ndarray, step: int) -> np.ndarray:
        """On hand and fill rate; shape (2, quantities, reorder points)."""
        sums = self._running_sums(step)
        means = sums.take(points + quantity, axis=1, mode="clip")
        means -= sums.take(points, axis=1, mode="clip")[:, None]
        means *= step / quantity
        return np.asarray(means)


class _MinMax(_Counted):
    """Min-max with requests of several units, or with one order at a time.

    A cycle starts at some height above r, and ends with an undershoot of 0, 1, 2, ... below it. With packs the
    undershoot sets the next height, so the heights are a Markov chain.
    """

    def __init__(self, item: Item) -> None:
        super().__init__(item)
        self._largest = len(item.sizes) - 1
        self._undershoots = max(self._largest, len(self._demand) if item.one_order else 0)
        self._heights = min(item.pack_size, self._largest)
        mean_square = float(item.sizes @ np.arange(self._largest + 1) ** 2)
        self._net_offset = mean_square / (2 * self._mean_size) - item.lead_mean

    @property
    def quantities_at_once(self) -> float:
        return max(_NUMBERS_AT_ONCE // (self._heights * self._undershoots), 1)

    def _tabulate(self, demand: np.ndarray, in_stock: np.ndarray) -> None:
        sources = np.zeros((2, self._levels))
        sources[0] = in_stock.cumsum()
        if self.item.one_order:  # no order can be placed until a lead time's demand has come
            sources[1] = demand
        else:
            sources[1, 0] = 1
        solved = solve_renewal_equation(self.item.sizes, sources)
        self._potentials = np.array([solved[0], sources[0] / self._mean_size])  # of the stock on hand and the fill rate
        self._visits = np.append(0.0, solved[1])  # at j + 1, the probability that a cycle's demand is ever exactly j

    def measures(self, quantities: np.ndarray, points: np.ndarray) -> Measures:
        self._tabulate_up_to(int(quantities.max() + max(points.max(), 0)))
        if len(quantities) > self.quantities_at_once:
            return stacked([self.measures(half, points) for half in np.array_split(quantities, 2)])

        heights, starts, ends = self._cycle(quantities)
        depths = np.arange(self._undershoots)
        portions = np.array_split(points, math.ceil(len(points) * self._undershoots / _NUMBERS_AT_ONCE))
        at_ends = [ends @ self._potentials.take(some - depths[:, None], axis=1, mode="clip") for some in portions]
        totals = -np.concatenate(at_ends, axis=-1)
        for height, probability in zip(heights.T, starts.T, strict=True):
            totals += probability[:, None] * self._potentials.take(points + height[:, None], axis=1, mode="clip")

        cycle_demand = (starts * heights).sum(axis=1) + ends @ depths
        requests = cycle_demand[:, None] / self._mean_size  # Wald's identity
        totals /= requests
        # The same telescoping, with the potential (y^2 + y E X^2 / E X) / (2 E X) of the level itself.
        squares = (starts * heights**2).sum(axis=1) - ends @ depths**2
        net = points + (squares / (2 * cycle_demand) + self._net_offset)[:, None]
        return self._finish(self.item.rate / requests, totals[0], net, totals[1])

    def _cycle(self, quantities: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The heights at which a cycle can start, their probabilities, and the distribution of its undershoot.

        The first two have shape (quantities, heights), and the last (quantities, undershoots).
        """
        quantity = quantities[:, None]
        if self._heights == 1:
            return quantity, np.ones(quantity.shape), self._undershoot(quantities)
        heights = quantity - (quantity + np.arange(self._heights)) % self.item.pack_size
        undershoots = self._undershoot(heights)
        first = self._by_next_height(self._undershoot(quantity))  # the position starts at S
        starts = first @ _limit_matrix(self._by_next_height(undershoots))
        return heights, starts[:, 0], (starts @ undershoots)[:, 0]

    def _undershoot(self, heights: np.ndarray) -> np.ndarray:
        """From each height, the probability of an undershoot of 0, 1, 2, ..., along a new last axis."""
        steps = np.arange(self._largest)
        # The last request comes at 1, 2, ... above r, and is for that much and the undershoot together.
        visits = self._visits.take(heights[..., None] - steps, mode="clip")
        sizes = np.append(self.item.sizes, 0.0).take(1 + steps + steps[:, None], mode="clip")
        crossing = np.asarray(visits @ sizes)
        if not self.item.one_order:
            return crossing
        # Or the delivery itself leaves the stock at or below r.
        undershoot = np.append(self._demand, 0.0).take(heights[..., None] + np.arange(self._undershoots), mode="clip")
        undershoot[..., : self._largest] += crossing
        return np.asarray(undershoot)

    def _by_next_height(self, undershoots: np.ndarray) -> np.ndarray:
        """Undershoots that differ by whole packs lead to the same height."""
        leads_to = np.arange(self._largest)[:, None] % self._heights == np.arange(self._heights)
        return np.asarray(undershoots @ leads_to)


def _limit_matrix(transitions: np.ndarray) -> np.ndarray:
    """For a stack of chains, the long-run share of each state from each start. They may be periodic or reducible."""
    power = (transitions + np.eye(transitions.shape[-1])) / 2  # the lazy chain has the same shares, and no period
    for _ in range(_MOST_ROUNDS):
        before = power
        for _ in range(2):
            power = power @ power
        power /= power.sum(axis=-1, keepdims=True)
        if np.abs(power - before).max() < _SETTLED:
            break
    return np.asarray(power)


class Inventories:
    """The model of each item, made when it is first needed, and kept while there is room."""

    def __init__(self, items: list[Item]) -> None:
        self._items = items
        self._made: list[Inventory | None] = [None] * len(items)
        self._kept_levels = 0.0

    def __getitem__(self, index: int) -> Inventory:
        made = self._made[index]
        if made is None:
            made = inventory_of(self._items[index])
            levels = 0 if made.item.is_fast else made.safe_point + made.item.economic_quantity
            if self._kept_levels + levels <= _MOST_KEPT_LEVELS:
                self._made[index] = made
                self._kept_levels += levels
        return made
