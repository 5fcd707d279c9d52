"""Importance measures: how much the top event's probability P owes to each event.

All come from P1 and P0, the probabilities with the event always true and always false. A path to the top event either
passes a node of the event, or skips its level. P0 is added up from those two parts, since P less a difference would
lose it where it is tiny beside P.
"""

from typing import NamedTuple

import numpy as np

from optmaint.evaluators.systems import passes
from optmaint.evaluators.systems.diagram import Diagram


class Measures(NamedTuple):
    """Each has shape (variables,). A ratio is NaN where its denominator is 0."""

    birnbaum: np.ndarray
    criticality: np.ndarray
    achievement_worth: np.ndarray
    reduction_worth: np.ndarray
    structural: np.ndarray


def measures(diagram: Diagram, shares: np.ndarray, q: np.ndarray, weights: np.ndarray) -> Measures:
    """The measures for the mean over the roots by `shares`, and over the instants of `q` by `weights`."""
    total, by_true, by_false = diagram.derivatives(shares, q, 1 - q)
    probability = weights @ total
    elsewhere = np.full(q.shape[1], probability)
    elsewhere[diagram.order] = _skipping_flow(diagram, shares, q, weights)
    halves = np.full((1, q.shape[1]), 0.5)
    even = diagram.derivatives(shares, halves, halves)
    return Measures(
        birnbaum=weights @ (by_true - by_false),
        criticality=_ratio(weights @ (q * (by_true - by_false)), probability),
        achievement_worth=_ratio(weights @ by_true + elsewhere, probability),
        reduction_worth=_ratio(probability, weights @ by_false + elsewhere),
        structural=(even.by_true - even.by_false)[0],
    )


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.where(denominator > 0, numerator / denominator, np.nan)


def _skipping_flow(diagram: Diagram, shares: np.ndarray, q: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each level, the probability of the paths to the top event that have no node on it."""
    flows = np.zeros((2, len(diagram)))
    true = np.ascontiguousarray(q)
    add_up = passes.edge_flows.for_steps(4 * len(diagram) * len(true))
    add_up(*diagram.arrays, shares, true, 1 - true, weights, diagram.room(2), flows)
    level = diagram.level
    below = level[2:] + 1
    return _range_sums(
        starts=np.concatenate([below, below, np.zeros(len(shares), dtype=int)]),
        stops=level[np.concatenate([diagram.high[2:], diagram.low[2:], diagram.roots])],
        amounts=np.concatenate([*flows[:, 2:], shares * (weights @ diagram.probabilities(q))]),
        size=len(diagram.order),
    )


def _range_sums(starts: np.ndarray, stops: np.ndarray, amounts: np.ndarray, size: int) -> np.ndarray:
    """At each index, the total of the amounts whose range holds it.

    Running sums would subtract. So each range is cut into aligned blocks of 1, 2, 4 ... indices, as in a segment tree.
    """
    totals = np.zeros(size)
    blocks = np.arange(size)
    while (is_left := starts < stops).any():
        starts, stops, amounts = starts[is_left], stops[is_left], amounts[is_left]
        odd_start, odd_stop = starts % 2, stops % 2
        in_block = np.bincount(starts, amounts * odd_start, size) + np.bincount(stops - 1, amounts * odd_stop, size)
        totals += in_block[blocks]
        starts, stops, blocks = (starts + odd_start) // 2, stops // 2, blocks // 2
    return totals
