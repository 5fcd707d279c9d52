"""Which probes are worth a call: pseudo-costs, as in reliability branching (Achterberg, Koch and Martin, 2005).

A probe turns one level of a box's best corner down, and narrows the box only if the callback then fails. Most probes
pass. So the margin that each kind of probe has lost is recorded, and one that should pass with ease is skipped.
A skipped probe narrows nothing, so a wrong forecast costs time but never a point.
"""

import numpy as np

from optmaint.solvers.callbacks.oracle import MonotoneOracle

_MOST_VALUES = 17
"""Only integers with no more values than this have records."""
_RELIABLE = 8
"""A kind of probe is made this often before it may be skipped."""
_SAFETY = 1.5
"""The margin must be this many times the most that the probe has ever lost."""
_SPOT_CHECKS = 0.03
"""The share of probes that is made in any case, since a loss may grow as other levels fall."""


class PseudoCosts:
    """One callback's records. A kind of probe is a level, its value in the corner, and the value that is tried."""

    def __init__(self, oracle: MonotoneOracle, rng: np.random.Generator) -> None:
        self._oracle = oracle
        self._rng = rng
        self._has_records = oracle.integer & (oracle.top - oracle.bottom < _MOST_VALUES)
        shape = len(oracle.columns), _MOST_VALUES, _MOST_VALUES
        self._counts = np.zeros(shape, dtype=int)
        self._sums = np.zeros(shape)
        self._greatest = np.zeros(shape)

    def probe(
        self, corners: np.ndarray, margins: np.ndarray, needed: np.ndarray, levels: np.ndarray, tried: np.ndarray
    ) -> np.ndarray:
        """The margin of each corner with one of its `levels` as `tried`; or a forecast, which is never below `needed`.

        `corners` has shape (probes, variables), and the others (probes,). `margins` are the corners' own.
        """
        oracle = self._oracle
        recorded = self._has_records[levels] & np.isfinite(margins) & (not oracle.is_dear)
        values = np.array([corners[np.arange(len(levels)), levels], tried]) - oracle.bottom[levels]
        kinds = np.ravel_multi_index((levels, *np.where(recorded, values, 0).astype(int)), self._counts.shape)
        counts, sums, greatest = self._counts.ravel(), self._sums.ravel(), self._greatest.ravel()

        is_safe = recorded & (counts[kinds] >= _RELIABLE) & (margins - _SAFETY * greatest[kinds] > needed)
        skipped = is_safe & (self._rng.random(len(levels)) > _SPOT_CHECKS)
        found = np.empty(len(levels))
        mean_losses = sums[kinds[skipped]] / counts[kinds[skipped]]
        found[skipped] = np.maximum(margins[skipped] - mean_losses, needed[skipped])

        made = ~skipped
        probes = corners[made]
        probes[np.arange(len(probes)), levels[made]] = tried[made]
        found[made] = oracle.measure_below(probes, corners[made], margins[made])

        new = made & recorded
        losses = margins[new] - found[new]
        np.add.at(counts, kinds[new], 1)
        np.add.at(sums, kinds[new], losses)
        np.maximum.at(greatest, kinds[new], losses)
        return found
