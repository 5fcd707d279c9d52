"""Fill rates and repairs for many holdings at once, for the methods. The evaluator works them out another way.

The finite-source queue is a birth-and-death chain in the units away. Its state weights are taken in logarithms,
relative to the state in which the shelf has just run empty. Below that state they sum in closed form, and above it they
fall quickly.
"""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, gammaln, pdtr

from optmaint.models.spares.arrays import DAYS, Fleet

AMPLE = 10**9
"""So many channels or spares that more would change nothing."""
FORMULA_ERROR = 1e-11
"""These fill rates and the evaluator's agree to within this."""

_TERMS_AT_ONCE = 400_000
"""This keeps the working arrays to a few megabytes."""
_FEWEST_TERMS = 16
_NEGLIGIBLE = 42
"""A series ends once the logarithm of a term is this far below the sum's, which is past its last digit."""
_UNDERFLOW = -300
"""Lower exponents are raised to this, since subnormal numbers are slow."""


class Service(NamedTuple):
    """How holdings serve a fleet in one year. Both arrays have the holdings' shape.

    Both rise with the channels and with the spares. The fill rate falls with the failure rate, and the repairs rise.
    """

    fill_rate: np.ndarray
    repairs: np.ndarray


def service(fleet: Fleet, index: int, rate: ArrayLike, channels: ArrayLike, spares: ArrayLike) -> Service:
    """A year's service, for holdings of at least one channel and one spare. The arguments are broadcast."""
    rate, channels, spares = (np.asarray(item, dtype=float) for item in np.broadcast_arrays(rate, channels, spares))
    size = fleet.years[index].fleet
    days = fleet.years[index].repair_days
    full_repairs = DAYS * size * rate
    if not fleet.is_finite_source:
        return Service(_infinite_source_fill_rate(fleet, index, rate, channels, spares), full_repairs)

    stocked = _log_stocked(size * rate * days, channels, spares)
    # With an empty shelf, spares beyond the channels change nothing. So many holdings share one series.
    keys = np.stack([(rate * days).ravel(), channels.ravel(), np.minimum(spares, channels).ravel()])
    distinct, key_index = _distinct_columns(keys)
    empty, empty_at_work = (sums[key_index].reshape(rate.shape) for sums in _log_empty(size, *distinct))

    share_at_work = expit(stocked - empty) + expit(empty - stocked) * np.exp(empty_at_work - empty)
    return Service(expit(stocked - empty_at_work), full_repairs * share_at_work)


def _distinct_columns(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column once, and for every column its index among those. `np.unique` is slow along an axis."""
    order = np.lexsort(keys)
    is_new = np.diff(keys[:, order], prepend=np.nan).any(axis=0)
    index = np.empty(len(order), dtype=int)
    index[order] = np.cumsum(is_new) - 1
    return keys[:, order[is_new]], index


def _log_stocked(load: np.ndarray, channels: np.ndarray, spares: np.ndarray) -> np.ndarray:
    """The weight of the states with a spare on the shelf: Poisson up to the number of channels, then geometric."""
    knee = np.minimum(channels, spares)
    geometric_terms = spares - knee
    log_ratio = np.log(channels / load)
    decay = np.maximum(np.abs(log_ratio), 1e-30)  # a ratio of exactly 1 is reached as the limit
    with np.errstate(divide="ignore"):
        poisson = np.log(pdtr(knee - 1, load)) + load + gammaln(knee + 1) - knee * np.log(load)
        largest_term = np.maximum(log_ratio, log_ratio * geometric_terms)
        geometric = largest_term + np.log(np.expm1(-decay * geometric_terms) / np.expm1(-decay))
    return np.asarray(np.logaddexp(poisson + log_ratio * geometric_terms, geometric))


def _log_empty(
    size: int, unit_load: np.ndarray, channels: np.ndarray, spares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The weight of the states with an empty shelf, and the same counting only the share of the fleet at work."""
    last_term, total, at_work = np.zeros((3, len(unit_load)))
    live = np.arange(len(unit_load))  # the series that have not ended
    done = 0
    while len(live) and done < size:
        block = min(max(_TERMS_AT_ONCE // len(live), _FEWEST_TERMS), done + 2 * _FEWEST_TERMS, size - done)
        backorders = done + 1 + np.arange(block)
        busy = np.minimum(spares[live, None] + backorders, channels[live, None])  # (live, block)
        log_ratios = np.log((size + 1 - backorders) * unit_load[live, None] / busy)
        terms = last_term[live, None] + np.cumsum(log_ratios, axis=1)
        top = np.maximum(terms.max(axis=1), total[live])
        weights = np.exp(np.maximum(terms - top[:, None], _UNDERFLOW))
        total[live] = top + np.log(np.exp(total[live] - top) + weights.sum(axis=1))
        at_work[live] = top + np.log(np.exp(at_work[live] - top) + weights @ (1 - backorders / size))
        last_term[live] = terms[:, -1]
        done += block
        live = live[last_term[live] > total[live] - _NEGLIGIBLE]
    return total, at_work


def _infinite_source_fill_rate(
    fleet: Fleet, index: int, rate: np.ndarray, channels: np.ndarray, spares: np.ndarray
) -> np.ndarray:
    """Here spares do not change the queue. So one queue serves each run of holdings with equal rate and channels."""
    fill_rate = np.zeros(rate.size)
    shops = np.stack([rate.ravel(), channels.ravel()])
    starts = np.flatnonzero(np.diff(shops, prepend=-1).any(axis=0))
    for start, end in itertools.pairwise([*starts, rate.size]):
        shop_rate, shop_channels = shops[:, start].tolist()
        stock = spares.flat[start:end].astype(np.int64)
        is_ample = stock >= AMPLE
        stock[is_ample] = 0
        queue = fleet.queue(index, shop_rate, int(shop_channels), int(stock.max()))
        fewer_away_than = np.append(0.0, np.cumsum(queue.probabilities))
        is_stable = np.isfinite(queue.mean_away)
        fill_rate[start:end] = np.where(is_ample, float(is_stable), fewer_away_than[stock])
    return fill_rate.reshape(rate.shape)
