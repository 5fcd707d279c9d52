"""Continuous damage on equal cells.

A shock starts from the edge of a cell, and lands evenly within another. A machine that runs on is then shared between
that cell's two edges, which keeps its mean damage. The error falls with the square of the cells' width, and
`enclosure.py` bounds it. Cells are cut into pieces at the rows of the tables and the ends of the rule, so that a step
counts where it is. The chain's states are the two ends of each piece.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy import fft
from scipy.linalg import blas, toeplitz

from optmaint.core.distributions import Distribution
from optmaint.core.errors import InputError
from optmaint.core.run import Run, keep_time
from optmaint.models.renewal.shock.chain import Chain, Rewards, Values, runs
from optmaint.models.renewal.shock.data import Intervals

_BLOCK = 128
"""The cells that are solved together, as one triangular system. A power of two."""

_MOST_DIRECT = 256
"""Up to this many cells, a convolution is quicker without Fourier transforms."""

_CELLS_A_SHOCK = 1500  # the error is about the inverse square of this, which is below the default gap
_LEAST_CELLS = 2**14
_MOST_CELLS = 2**17  # keeps an evaluation to about half a second
_MOST_SHOCKS = 5000  # in a life; with more, a shock would span too few cells
_COARSENING = 8
_MOST_POLICY_ITERATIONS = 30  # a few are usual; the cap ends a cycle between rules that tie


class Grid:
    """Equal cells from no damage to the failure level.

    Attributes:
        edges: Shape (count + 1,).
        stay: The probability that a shock does no damage.
        probabilities: That its size lies in each cell; shape (count,).
    """

    def __init__(self, size: Distribution, level: float, count: int) -> None:
        self.size = size
        self.level = level
        self.count = count
        self.edges = np.linspace(0, level, count + 1)
        below = size.cdf(self.edges)
        self.stay = float(below[0])
        self.probabilities = np.maximum(np.diff(below), 0)

    @classmethod
    def fitting(cls, size: Distribution, level: float) -> "Grid":
        """Cells that are narrow beside both the size of a shock and its spread."""
        lower_quartile, median, upper_quartile = size.ppf([0.25, 0.5, 0.75]).tolist()
        if level > _MOST_SHOCKS * median:
            reason = f"is too small: its median must be at least 1/{_MOST_SHOCKS:,} of the failure level"
            raise InputError(reason, ("shock_size",))
        scale = max(min(median, upper_quartile - lower_quartile), level / _MOST_CELLS)
        count = min(max(_CELLS_A_SHOCK * level / scale, _LEAST_CELLS), _MOST_CELLS)
        multiple = _COARSENING * _BLOCK  # so that the coarse grid has whole blocks too
        return cls(size, level, multiple * math.ceil(count / multiple))

    @functools.cached_property
    def coarse(self) -> "Grid":
        """Fewer cells, for searching and drawing."""
        return Grid(self.size, self.level, self.count // _COARSENING)


class Cells(Chain):
    """The pieces of a grid's cells. The first is the damage 0 alone, which shocks of no size can reach.

    Attributes:
        cell: The cell of each state; shape (states,).
        first_states: The first state of each cell, and then the number of states; shape (cells + 1,).
    """

    def __init__(self, grid: Grid, cuts: np.ndarray) -> None:
        self.grid = grid
        self.level = grid.level
        self.stay = grid.stay
        knots = np.append(0, np.union1d(grid.edges, cuts[cuts < grid.level]))
        self.damages = np.repeat(knots, 2)[1:-1]
        cell_of_piece = np.searchsorted(grid.edges, knots[:-1], side="right") - 1
        self.cell = np.repeat(cell_of_piece, 2)
        self.first_states = np.searchsorted(self.cell, np.arange(grid.count + 1))
        widths = np.diff(grid.edges)[self.cell]
        self._weights = np.repeat(np.diff(knots), 2) / widths / 2  # in its cell's mean, by the trapezoidal rule
        self._upper_share = (self.damages - grid.edges[self.cell]) / widths

    def shares(self, intervals: Intervals) -> np.ndarray:
        starts, ends = self.damages[::2], self.damages[1::2]
        inside = np.zeros(len(starts))
        for low, high in intervals:
            inside[np.searchsorted(starts, low) : np.searchsorted(ends, high, side="right")] = 1
        return np.repeat(inside, 2)

    def intervals(self, gain: np.ndarray) -> Intervals:
        def crossing(state: int) -> float:
            """Where the straight line from the state before passes 0."""
            if state in (0, len(gain)):
                return self.level if state else 0.0
            before, after = self.damages[state - 1 : state + 1]
            return float(before + (after - before) * gain[state - 1] / (gain[state - 1] - gain[state]))

        return [(crossing(first), crossing(after)) for first, after in runs(gain > 0)]

    def landings(self, runs_on: np.ndarray, discount: float, run: Run | None = None) -> np.ndarray:
        repeats = self._repeats(runs_on, discount)
        # Of a machine that enters a cell, the shares that run on from its upper and its lower edge.
        leaving = self._weights * repeats * runs_on
        to_upper = np.bincount(self.cell, leaving * self._upper_share)
        to_lower = np.bincount(self.cell, leaving) - to_upper
        block = _Block(discount * self.grid.probabilities)
        entries = np.zeros(self.grid.count)
        at_first_edge = repeats[0]  # the new machine, and its returns to no damage

        def solve_block(start: int, from_below: np.ndarray) -> np.ndarray:
            """The departures from the block's lower edges, given the entries from earlier blocks."""
            nonlocal at_first_edge
            cells = slice(start, start + _BLOCK)
            system = block.system(to_lower[cells], to_upper[cells])
            entries[cells] = blas.dtrsv(system.T, from_below + at_first_edge * block.moves[0], lower=1)
            at_upper_edges = to_upper[cells] * entries[cells]
            departures = to_lower[cells] * entries[cells]
            departures[0] += at_first_edge
            departures[1:] += at_upper_edges[:-1]
            at_first_edge = at_upper_edges[-1]
            return np.asarray(departures)

        _online_convolution(discount * self.grid.probabilities, solve_block, run)
        landed = np.maximum(entries, 0)[self.cell] * self._weights
        landed[0] = discount * self.stay
        return np.asarray(landed * repeats)

    def best_values(self, rewards: Rewards, run: Run | None = None) -> Values:
        return self._values(None, rewards, run)

    def rule_values(self, rule: Intervals, rewards: Rewards) -> Values:
        """The values under a given rule."""
        return self._values(self.shares(rule) == 0, rewards, None)

    def after_a_shock(self, landing: np.ndarray) -> np.ndarray:
        """From each state, the mean of a value over where the next shock lands. A failure counts as 0."""
        cell_means = np.bincount(self.cell, self._weights * landing)
        at_edges = np.append(correlate(self.grid.probabilities, cell_means), 0)
        return np.asarray(self._interpolate(at_edges) + self.stay * landing)

    def _values(self, runs_on: np.ndarray | None, rewards: Rewards, run: Run | None) -> Values:
        """The values under the rule that runs on in the given states, or else under the best."""
        stop, wait, survival, discount = rewards.stop, rewards.wait, rewards.survival, rewards.discount
        repeats = self._repeats(survival, discount)
        weights = self._weights * survival
        block = _Block(discount * self.grid.probabilities)
        at_edges = np.zeros(self.grid.count + 1)  # the discounted mean value of the next shock

        def decide(moving_on: np.ndarray, states: slice) -> np.ndarray:
            """Whether to run on."""
            if runs_on is not None:
                return runs_on[states]
            return np.asarray(moving_on * repeats[states] >= stop[states])

        def solve_block(done: int, from_above: np.ndarray) -> np.ndarray:
            """The cells' mean values, by Howard's policy iteration. Both arrays run down from the failure level."""
            end = self.grid.count - done
            start = end - _BLOCK
            states = slice(self.first_states[start], self.first_states[end])
            cell = self.cell[states] - start
            upper = self._upper_share[states]
            beyond_block = np.append(from_above[::-1], at_edges[end])  # (block + 1,)
            continues = decide(wait[states] + at_edges[end], states)
            for _ in range(_MOST_POLICY_ITERATIONS):
                # Evaluate the rule: a cell's mean is its own reward, plus shares of the values at its two edges.
                leaving = weights[states] * repeats[states] * continues
                to_upper = np.bincount(cell, leaving * upper)
                to_lower = np.bincount(cell, leaving) - to_upper
                own = np.bincount(cell, np.where(continues, leaving * wait[states], weights[states] * stop[states]))
                right_side = own + to_lower * beyond_block[:-1] + to_upper * beyond_block[1:]
                means = blas.dtrsv(block.system(to_lower, to_upper).T, right_side, lower=1, trans=1)
                onward = beyond_block + block.moves @ means

                moving_on = wait[states] + onward[cell] * (1 - upper) + onward[cell + 1] * upper
                improved = decide(moving_on, states)
                if np.array_equal(improved, continues):
                    break
                continues = improved
            at_edges[start:end] = onward[:-1]
            return np.asarray(means[::-1])

        _online_convolution(discount * self.grid.probabilities, solve_block, run)
        moving_on = wait + self._interpolate(at_edges)
        landing = survival * np.where(decide(moving_on, slice(None)), moving_on * repeats, stop)
        return Values(moving_on + discount * self.stay * landing, landing)

    def _interpolate(self, at_edges: np.ndarray) -> np.ndarray:
        """At each state, the straight line between values at its cell's edges."""
        return np.asarray(at_edges[self.cell] + np.diff(at_edges)[self.cell] * self._upper_share)


class _Block:
    """What all blocks of cells share.

    Attributes:
        moves: The discounted probability of a move from each edge of a block to each cell; shape (block + 1, block).
    """

    def __init__(self, probabilities: np.ndarray) -> None:
        first_column = np.append(probabilities[0], np.zeros(_BLOCK))
        self.moves = np.asarray(toeplitz(first_column, probabilities[:_BLOCK]))
        self._shares = b""
        self._system = np.eye(_BLOCK)

    def system(self, to_lower: np.ndarray, to_upper: np.ndarray) -> np.ndarray:
        """The identity, less the probability of running on from each cell of a block and landing in each other.

        The last is kept, since neighbouring blocks have the same wherever survival and the rule do not change.
        """
        if (shares := to_lower.tobytes() + to_upper.tobytes()) != self._shares:
            self._shares = shares
            self._system = -to_lower[:, None] * self.moves[:-1]
            self._system -= to_upper[:, None] * self.moves[1:]
            self._system.flat[:: _BLOCK + 1] += 1
        return self._system


def correlate(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each cell i, the sum over k of ``weights[k] * values[i + k]``."""
    size = fft.next_fast_len(2 * len(values), real=True)
    spectrum = fft.rfft(values, size) * fft.rfft(weights, size).conj()
    return np.asarray(fft.irfft(spectrum, size)[: len(values)])


def _online_convolution(
    kernel: np.ndarray, solve_block: Callable[[int, np.ndarray], np.ndarray], run: Run | None
) -> None:
    """Solve a Volterra equation of convolution type in O(n log² n).

    `solve_block` is given a block's start, and the convolution of the kernel with all that it has returned before.
    """
    count = len(kernel)
    convolved = np.zeros(count)
    solved = np.zeros(count)
    spectrum = functools.cache(lambda span: fft.rfft(kernel[: 2 * span], 2 * span))
    for start in range(0, count, _BLOCK):
        keep_time(run)
        end = start + _BLOCK
        solved[start:end] = solve_block(start, convolved[start:end])
        span = end & -end  # the lowest set bit: each earlier block then reaches each later one exactly once
        if span <= _MOST_DIRECT:
            effect = np.convolve(kernel[1 : 2 * span], solved[end - span : end], "valid")
        else:
            effect = fft.irfft(fft.rfft(solved[end - span : end], 2 * span) * spectrum(span))[span:]
        convolved[end : end + span] += effect[: count - end]
