"""Bound propagation and coefficient tightening, after Savelsbergh (ORSA J. Computing 6, 1994).

A solver takes 1e-6 for 0, so that ``x <= 1e8 * y`` lets 100 units through a closed site. With a bound on x from the
other rows, M can shrink to that bound. Neither step removes a point that meets the rows.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from optmaint.solvers.algebraic.program import OBJECTIVE, Program

_MOST_SWEEPS = 10
_MARGIN = 1e-9
"""Each derived bound gives way by this share of the terms that it came from, which is far more than their rounding."""


def without_fixed_columns(program: Program) -> Program:
    """The same program with the entries of fixed columns moved into the limits. The columns keep their indices."""
    fixed = ~program.free[program.matrix.indices]
    if not fixed.any():
        return program
    terms = np.where(fixed, program.matrix.data, 0.0) * np.where(program.free, 0.0, program.low)[program.matrix.indices]
    shift, size = program.row_sums(terms), program.row_sums(np.abs(terms))
    matrix = program.matrix.copy()
    matrix.data[fixed] = 0.0
    matrix.eliminate_zeros()
    # What is left of a limit that the fixed terms cancel is rounding. A row with nothing else in it is forgiven more.
    noise = np.where(np.diff(matrix.indptr) == 0, 1e-12, 4e-16) * size
    at_least, at_most = (
        np.where(abs(it - shift) <= noise, 0.0, it - shift) for it in (program.at_least, program.at_most)
    )
    return replace(program, matrix=matrix, at_least=at_least, at_most=at_most)


def implied_box(program: Program, cutoff: float = math.inf) -> tuple[np.ndarray, np.ndarray]:
    """Bounds on every point that meets the linear rows and costs no more than `cutoff`."""
    rows = _one_sided(program, cutoff)
    entries, columns = rows.matrix.data, rows.matrix.indices
    low, high = program.low.copy(), program.high.copy()
    for _ in range(_MOST_SWEEPS):
        rest, size = _least_of_the_rest(rows, low, high)
        limits = rows.at_most[rows.entry_rows]
        with np.errstate(over="ignore"):  # a minute entry implies no bound
            ends = (limits - rest + _MARGIN * (size + np.abs(limits))) / entries
        before = np.concatenate([low, high])
        np.minimum.at(high, columns[entries > 0], ends[entries > 0])
        np.maximum.at(low, columns[entries < 0], ends[entries < 0])
        low, high = np.where(program.integer, np.ceil(low), low), np.where(program.integer, np.floor(high), high)
        if (low > high).any():  # no point is left; the solver is to say so
            return program.low, program.high
        if np.allclose(before, np.concatenate([low, high]), rtol=1e-2, atol=0.0):
            break
    return low, high


def tighten(program: Program, cutoff: float = math.inf) -> Program:
    """The program within its implied box, and with every big M as small as that box allows."""
    low, high = implied_box(program, cutoff)
    # A box that the rows have squeezed to its margin would be thinner than a solver's tolerance: leave it wide.
    thin = ~program.integer & (high - low <= 1e-6 * np.maximum(np.abs(low), np.abs(high))) & (low < high)
    boxed = replace(program, low=np.where(thin, program.low, low), high=np.where(thin, program.high, high))
    return _shrink_switches(without_fixed_columns(boxed))


def big_m_entries(program: Program, sizes: np.ndarray, ratio: float) -> np.ndarray:
    """The entries of binaries that are `ratio` times the other terms of their row, where those may grow as large."""
    entries, columns = np.abs(program.matrix.data), program.matrix.indices
    others = (program.free & ~program.binary)[columns]
    usual = program.row_maxima(np.where(others, entries * sizes[columns], 0.0))[program.entry_rows]
    reach = program.row_maxima(np.where(others, entries * (program.high - program.low)[columns], 0.0))
    opposed = np.isinf(program.at_least) != np.isinf(program.at_most)
    dwarfs = program.binary[columns] & (usual > 0) & (entries > ratio * usual)
    can_shrink = opposed[program.entry_rows] & (ratio < 1e6)
    return np.asarray(dwarfs & (can_shrink | (reach[program.entry_rows] > ratio * usual)))


def _shrink_switches(program: Program) -> Program:
    """Where one value of a binary switches a row off, let it switch off no more than the other terms can reach."""
    one_sided = np.isinf(program.at_least) != np.isinf(program.at_most)
    one_sided[[row for row in program.nonlinear if row != OBJECTIVE]] = False
    # Each row as ``matrix @ x <= limit``.
    signs = np.where(np.isfinite(program.at_most), 1.0, -1.0)
    limits = np.where(one_sided, np.where(signs > 0, program.at_most, -program.at_least), 0.0)
    of_row, columns = program.entry_rows, program.matrix.indices
    entries = signs[of_row] * program.matrix.data
    switch = one_sided[of_row] & (program.binary & (program.low == 0))[columns]
    most = np.maximum(entries * program.low[columns], entries * program.high[columns])

    # The binaries that add to a row when they are 1 count as 1, and their entries move to the limit. Each binary then
    # takes its entry's size off the row when it is switched, and `excess` is the most by which the row can fail.
    rest = program.row_sums(np.where(switch, 0.0, most))
    strict_limits = limits - program.row_sums(np.where(switch, most, 0.0))
    size = program.row_sums(np.where(switch, 0.0, np.abs(most))) + np.abs(strict_limits)
    excess = rest - strict_limits + _MARGIN * size
    shrunk = switch & (np.abs(entries) > 2 * excess[of_row]) & (excess[of_row] > 0)
    entries = np.where(shrunk, np.sign(entries) * np.where(shrunk, excess[of_row], 0.0), entries)
    changed = program.row_sums(shrunk) > 0
    limits = strict_limits + program.row_sums(np.where(switch, np.maximum(entries, 0.0), 0.0))
    idle = one_sided & (excess <= 0)

    matrix = program.matrix.copy()
    matrix.data = np.where(idle[of_row], 0.0, signs[of_row] * entries)
    matrix.eliminate_zeros()
    at_least = np.where(idle, -math.inf, np.where(changed & (signs < 0), -limits, program.at_least))
    at_most = np.where(idle, math.inf, np.where(changed & (signs > 0), limits, program.at_most))
    return replace(program, matrix=matrix, at_least=at_least, at_most=at_most)


def _one_sided(program: Program, cutoff: float) -> Program:
    """The linear rows, and the cutoff if the objective is linear, each as ``matrix @ x <= at_most``."""
    linear = ~np.isin(np.arange(len(program.at_least)), list(program.nonlinear))
    if program.hessian is not None or OBJECTIVE in program.nonlinear:
        cutoff = math.inf
    matrix = sparse.vstack([program.matrix, -program.matrix, sparse.csr_array(program.cost[None])], format="csr")
    limits = np.concatenate([program.at_most, -program.at_least, [cutoff - program.offset]])
    kept = np.flatnonzero(np.concatenate([linear, linear, [True]]) & np.isfinite(limits))
    return Program.linear(program.cost, matrix[kept], at_most=limits[kept])


def _least_of_the_rest(rows: Program, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each entry, the least that the other terms of its row add up to, and the size of the terms behind that."""
    entries, columns, of_row = rows.matrix.data, rows.matrix.indices, rows.entry_rows
    least = entries * np.where(entries > 0, low[columns], high[columns])
    endless = np.isinf(least)
    least = np.where(endless, 0.0, least)
    others_endless = rows.row_sums(endless)[of_row] > endless
    rest = np.where(others_endless, -math.inf, rows.row_sums(least)[of_row] - least)
    return rest, rows.row_sums(np.abs(least))[of_row]
