"""One row over bounded integers, by dynamic programming over an expanding core (after Pisinger's minknap, 1997).

The row is a multiple-choice knapsack: each *stage* takes one of its options. Relax it with its LP multiplier m. Each
stage then has a best option, and every other has a *loss*, its reduced cost. For every solution

    value = the row's LP bound - the sum of its losses - m * the room that it leaves,

so a state whose losses already reach those of the best solution is dropped. The recursion starts from all the best
options and takes the stages in the order of their least loss, so it seldom meets more than a small core of them. Its
states are weights that occur, so the coefficients need not be whole or small. Where they are both, and the row has one
limit, Bellman's full table is quicker.
"""

import math
from typing import NamedTuple

import numpy as np

from optmaint.core import tolerances
from optmaint.core.run import Run
from optmaint.solvers.duals.model import Model
from optmaint.solvers.duals.packing import pack

MOST_POINTS = 5
"""Of one block and one share. Several columns a step make column generation converge in fewer steps."""

# Limits on memory. Beyond them the solver takes over.
_MOST_STATES_AT_ONCE = 1_000_000
_MOST_STATES = 10_000_000
_MOST_OPTIONS = 1_000_000
"""The size of the table of stages by options."""

_WIDEST = 1e10
"""The widest range of a variable. Beyond it, sums of whole ranges would round single units away."""
_EXACT = 1e15
"""Whole numbers below this add up exactly."""
_MOST_DECIMALS = 6
_ROW_ROUNDING = 1e-13
"""A row's limits are eased by this share of the most that its terms can add up to."""
_LOSS_ROUNDING = 1e-14
"""A difference in loss below this share of the profits is rounding."""
_MOST_SECANTS = 60
"""In the search for the multiplier. Any multiplier gives a valid bound."""
_FEWEST_TO_SORT = 32
"""With fewer states, a test of dominance costs more than it saves."""
_STEEP = 1e100
"""A rate that is as good as infinite, but 0 times it is 0."""


class Maximum(NamedTuple):
    """A block's maximum: a bound on it (minus infinity if the block has no solution), and good points, best first."""

    bound: float
    points: list[np.ndarray]
    exact: bool = True


class Knapsack:
    """A row as stages, each with options that add an amount to a column.

    A choice is one stage. Any other integer is split into stages of 1, 2, 4, ... units, to take or to leave.

    Attributes:
        column, amount, weight: Shape (stages, options). A short stage is filled up with copies of its first option.
        padding: Minus infinity at those copies, and else 0.
        at_least, at_most: The limits on the weight that is added to that of the lower bounds.
    """

    def __init__(self, block: Model) -> None:
        stages = []
        for first, end in zip(block.starts[:-1].tolist(), block.starts[1:].tolist(), strict=True):
            if block.choice[first]:
                stages.append([(column, 1) for column in range(first, end)])
            else:
                amounts = _binary_split(block.high[first] - block.low[first])
                stages += [[(first, 0), (first, amount)] for amount in amounts]
        widths = np.array([len(stage) for stage in stages])
        width = int(widths.max())
        options = np.array([stage + stage[:1] * (width - len(stage)) for stage in stages])
        self.column = options[..., 0]
        self.amount = options[..., 1].astype(float)
        self.padding = np.where(np.arange(width) < widths[:, None], 0.0, -np.inf)

        weights, at_least, at_most = _whole(block)
        self.low = block.low
        self.weight = weights[self.column] * self.amount
        self.at_least = at_least - weights @ self.low
        self.at_most = at_most - weights @ self.low

    @staticmethod
    def takes(block: Model) -> bool:
        """Whether a block is one row over integers, of a size that the recursion can hold."""
        if len(block.block) != 1 or not block.integer.all():
            return False
        widths = np.diff(block.starts)
        return bool(np.abs([block.low, block.high]).max() <= _WIDEST and len(widths) * widths.max() <= _MOST_OPTIONS)

    def maximise(self, profit: np.ndarray, run: Run) -> Maximum:
        """The best solution. If the states or the time run out, the bound is the row's LP bound."""
        gain = profit[self.column] * self.amount + self.padding
        # The best options break at most one of the limits. The row is turned so that it is the upper one.
        if _total(self.weight, gain.argmax(axis=1)) >= self.at_least:
            bound, picks, exact = _solve(gain, self.weight, self.at_least, self.at_most, run)
        else:
            bound, picks, exact = _solve(gain, -self.weight, -self.at_most, -self.at_least, run)
        points = [self._point(pick) for pick in picks]
        if exact and points:
            return Maximum(float(profit @ points[0]), points)
        return Maximum(float(bound + profit @ self.low), points, exact)

    def _point(self, pick: np.ndarray) -> np.ndarray:
        stages = np.arange(len(pick))
        return np.asarray(self.low + np.bincount(self.column[stages, pick], self.amount[stages, pick], len(self.low)))


def decimal_unit(amounts: np.ndarray) -> float | None:
    """The largest number of up to six decimals of which all these are whole multiples, if there is one."""
    for scale in 10.0 ** np.arange(_MOST_DECIMALS + 1):
        whole = np.round(amounts * scale)
        is_whole = np.abs(whole - amounts * scale) <= np.abs(whole) / _EXACT
        if 0 < np.abs(whole).sum() < _EXACT and is_whole.all():
            return float(np.gcd.reduce(whole.astype(np.int64)) / scale)
    return None


def _binary_split(span: float) -> list[int]:
    """Amounts whose subsets add up to each of 0, 1, ..., span."""
    powers = [1 << power for power in range(max(int(span).bit_length() - 1, 0))]
    return [*powers, int(span) - sum(powers)]


def _whole(block: Model) -> tuple[np.ndarray, float, float]:
    """The row's weights and limits, in whole numbers if it has that form, so that equal weights meet."""
    weights = block.matrix.toarray()[0]
    at_least, at_most = float(block.at_least[0]), float(block.at_most[0])
    reach = float(np.abs(weights) @ np.maximum(np.abs(block.low), np.abs(block.high)))
    rounding = _ROW_ROUNDING * reach
    unit = decimal_unit(weights)
    if unit is None or reach > _EXACT * unit:
        return weights, at_least - rounding, at_most + rounding
    rounding = min(rounding, unit / 4)  # wide ranges must not ease a row whose sums are exact
    fewest = np.ceil((at_least - rounding) / unit - tolerances.ROUNDING)
    most = np.floor((at_most + rounding) / unit + tolerances.ROUNDING)
    return np.round(weights / unit), float(fewest), float(most)


def _total(table: np.ndarray, pick: np.ndarray) -> float:
    """The sum of a table (stages, options) over a *pick*: an option for each stage."""
    return float(table[np.arange(len(pick)), pick].sum())


def _solve(
    gain: np.ndarray, weight: np.ndarray, at_least: float, at_most: float, run: Run
) -> tuple[float, list[np.ndarray], bool]:
    """A bound, the best picks, and whether the first is proven best. The most gainful pick must not be too light."""
    greedy = gain.argmax(axis=1)
    lightest = weight.argmin(axis=1)
    least_weight = _total(weight, lightest)
    if _total(weight, greedy) <= at_most:
        return _total(gain, greedy), [greedy], True
    if least_weight > at_most or at_least > at_most:
        return -math.inf, [], True

    one_sided = least_weight >= at_least
    if one_sided and gain.shape[1] == 2 and at_most % 1 == 0 and not (weight % 1).any():
        # A 0/1 knapsack, whose items are the changes from each stage's lighter option to its other one.
        signs = 1 - 2 * lightest
        extra_gain = signs * (gain[:, 1] - gain[:, 0])
        extra_weight = signs * (weight[:, 1] - weight[:, 0])
        if selections := pack(extra_gain, extra_weight, at_most - least_weight, MOST_POINTS):
            picks = [lightest ^ changed for changed in selections]
            return _total(gain, picks[0]), picks, True

    multiplier = _multiplier(gain, weight, at_most, greedy, lightest)
    net = gain - multiplier * weight
    stages = np.arange(len(gain))
    base = net.argmax(axis=1)
    lp_bound = _total(net, base) + multiplier * at_most
    loss = net[stages, base, None] - net
    loss[stages, base] = np.inf
    shift = weight - weight[stages, base, None]
    noise = _LOSS_ROUNDING * float(np.abs(gain[stages, base]).sum())

    recursion = _Recursion(loss, shift, multiplier, at_most - at_least, one_sided, noise)
    exact = recursion.run(at_most - _total(weight, base), run)
    picks = recursion.picks(base)
    return (-math.inf if exact and not picks else lp_bound), picks, exact


def _multiplier(gain: np.ndarray, weight: np.ndarray, limit: float, heavy: np.ndarray, light: np.ndarray) -> float:
    """The row's LP multiplier: where the Lagrangian values of a pick that is too heavy and of one that fits cross."""
    heavy_gain, heavy_weight = _total(gain, heavy), _total(weight, heavy)
    light_gain, light_weight = _total(gain, light), _total(weight, light)
    for _ in range(_MOST_SECANTS):
        multiplier = max((heavy_gain - light_gain) / (heavy_weight - light_weight), 0.0)
        pick = (gain - multiplier * weight).argmax(axis=1)
        pick_weight = _total(weight, pick)
        if not light_weight < pick_weight < heavy_weight:
            break
        if pick_weight > limit:
            heavy_gain, heavy_weight = _total(gain, pick), pick_weight
        else:
            light_gain, light_weight = _total(gain, pick), pick_weight
    return multiplier


class _Layer(NamedTuple):
    """One stage of the recursion. Combination c is state ``c % before``, with no change or option ``c // before``."""

    options: np.ndarray
    before: int
    kept: np.ndarray
    """The combinations that became the next states."""


class _Solution(NamedTuple):
    """A combination that meets the row."""

    loss: float
    stage: int
    combination: int


class _Outlook(NamedTuple):
    """What the stages after each stage can still do. Each list has an entry a stage."""

    least_loss: list[float]
    """Of any change."""
    shed_rate: list[float]
    """The least loss for a unit of weight that is shed."""
    fill_rate: list[float]
    """The least loss for a unit of room, whether it is filled or left."""
    can_shed: list[float]
    can_fill: list[float]


class _Recursion:
    """The least total loss. A state is the room that is left under the limit, and the loss so far.

    Args:
        loss: Shape (stages, options); infinite for the option that is taken at the start.
        shift: The weight that each option adds to that one's.
        multiplier: The loss for a unit of room that is left.
        most_room: The distance between the row's two limits.
        one_sided: Whether no pick is too light, so that more room is never worse.
        noise: A loss that is only rounding.
    """

    def __init__(
        self, loss: np.ndarray, shift: np.ndarray, multiplier: float, most_room: float, one_sided: bool, noise: float
    ) -> None:
        self.order = np.argsort(loss.min(axis=1), kind="stable")
        self.loss = loss[self.order]
        self.shift = shift[self.order]
        self.multiplier = multiplier
        self.most_room = most_room
        self.one_sided = one_sided
        self.noise = noise
        self.layers: list[_Layer] = []
        self.solutions: list[_Solution] = []

    def run(self, start: float, run: Run) -> bool:
        """Search from this much room. False if it had to give up."""
        room = np.array([start])
        lost = np.zeros(1)
        best = math.inf
        if 0 <= start <= self.most_room:
            best = self.multiplier * start
            self.solutions.append(_Solution(best, -1, 0))
        later = self._outlook()
        states = 0
        for stage, (loss, shift) in enumerate(zip(self.loss, self.shift, strict=True)):
            options = np.flatnonzero(loss < best)
            before = len(room)
            size = before * (len(options) + 1)
            states += size
            if size > _MOST_STATES_AT_ONCE or states > _MOST_STATES or run.expired:
                return False
            room = np.concatenate([room, (room - shift[options, None]).ravel()])
            lost = np.concatenate([lost, (lost + loss[options, None]).ravel()])

            # A new state that meets the row is a solution, with every later stage at its best option.
            total = lost + self.multiplier * room
            new = np.where((room >= 0) & (room <= self.most_room), total, np.inf)[before:]
            if new.size and new[index := int(new.argmin())] < math.inf:
                self.solutions.append(_Solution(float(new[index]), stage, before + index))
                best = min(best, float(new[index]))

            # To become another solution, a state must change some later stage, and shed its excess or pay for its room.
            to_settle = np.maximum(-room * later.shed_rate[stage], room * later.fill_rate[stage])
            can_improve = lost + np.maximum(to_settle, later.least_loss[stage]) < best - self.noise
            can_fit = (room >= -later.can_shed[stage]) & (room <= self.most_room + later.can_fill[stage])
            kept = self._undominated(np.flatnonzero(can_improve & can_fit), room, total)
            self.layers.append(_Layer(options, before, kept))
            if not kept.size:
                break
            room = room[kept]
            lost = lost[kept]
        return True

    def picks(self, base: np.ndarray) -> list[np.ndarray]:
        """The best few solutions that were met, traced back through the layers."""
        picks = []
        for _, last, combination in sorted(self.solutions)[:MOST_POINTS]:
            pick = base.copy()
            for stage in range(last, -1, -1):
                layer = self.layers[stage]
                option, state = divmod(combination, layer.before)
                if option:
                    pick[self.order[stage]] = layer.options[option - 1]
                combination = int(self.layers[stage - 1].kept[state]) if stage else 0
            picks.append(pick)
        return picks

    def _outlook(self) -> _Outlook:
        def after_each(values: np.ndarray, combine: np.ufunc, last: float) -> list[float]:
            return list(combine.accumulate(np.append(values[1:], last)[::-1])[::-1].tolist())

        rate = self.loss / np.where(self.shift == 0, 1.0, np.abs(self.shift))
        return _Outlook(
            least_loss=after_each(self.loss.min(axis=1), np.minimum, math.inf),
            shed_rate=after_each(np.where(self.shift < 0, rate, _STEEP).min(axis=1), np.minimum, _STEEP),
            fill_rate=after_each(np.where(self.shift > 0, rate, _STEEP).min(axis=1), np.minimum, self.multiplier),
            can_shed=after_each(-self.shift.min(axis=1), np.add, 0.0),
            can_fill=after_each(self.shift.max(axis=1), np.add, 0.0),
        )

    def _undominated(self, kept: np.ndarray, room: np.ndarray, total: np.ndarray) -> np.ndarray:
        """Of these states, drop each that another beats with the same room or, if `one_sided`, with more."""
        if len(kept) < _FEWEST_TO_SORT:
            return kept
        if self.one_sided:
            kept = kept[np.argsort(-room[kept], kind="stable")]
            totals = total[kept]
            beats_all_roomier = totals[1:] < np.minimum.accumulate(totals)[:-1] - self.noise
            kept = kept[np.append(True, beats_all_roomier)]
        else:
            kept = kept[np.lexsort((-total[kept], room[kept]))]
        # Among states of equal room, the last is now the best.
        return np.asarray(kept[np.append(np.diff(room[kept]) != 0, True)])
