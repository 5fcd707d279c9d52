"""A program in units that suit a solver's absolute tolerances.

Every factor is a power of two, so scaling itself rounds nothing. What still cannot be represented afterwards is
relaxed, never dropped in silence: a bound of the scaled program is therefore a bound of the original.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from optmaint.core import tolerances
from optmaint.core.pyomo_types import Expression
from optmaint.solvers.algebraic.magnitudes import group_quantiles, row_limits
from optmaint.solvers.algebraic.program import OBJECTIVE, NonlinearTerm, Program

# A size within a range is left alone, since solvers find more structure in the user's own numbers. Any other is
# brought to the target: large beside a tolerance of 1e-7, and small enough for 16 digits to resolve that tolerance.
_COLUMN_RANGE, _COLUMN_TARGET = (2.0**-1, 2.0**14), 2.0**6
_ROW_RANGE, _ROW_TARGET = (2.0**0, 2.0**17), 2.0**8
_COST_RANGE, _COST_TARGET = (2.0**5, 2.0**17), 2.0**8
_OBJECTIVE_RANGE, _OBJECTIVE_TARGET = (2.0**7, 2.0**30), 2.0**13

_LEAST_LEADING_ENTRY = 2.0**-3
_LEAST_CLEAR_ENTRY = 2.0**-13
_LARGEST_ENTRY = 2.0**27
_LARGEST_ROW = 2.0**24
_DROPPED_ENTRY = 2e-9
"""HiGHS and SCIP drop entries of 1e-9 and less."""
_NEGLIGIBLE_TERM = 1e-10
"""A term that can move its row by no more than this share of the row's size only confuses a presolver."""
_MISLEADING_TERM = 10 * tolerances.SOLVER
"""From a term this near to its tolerance, an integer presolver draws conclusions that cut off good points."""
_LARGEST_COST = 2.0**50
"""Solvers take a cost of 1e20 for infinite."""


@dataclass(frozen=True)
class Scaling:
    """The solver's column j is ``x[j] / columns[j]``, its row i is ``rows[i]`` times ours, and so is its objective."""

    columns: np.ndarray
    rows: np.ndarray
    objective: float

    @classmethod
    def as_written(cls, program: Program, near: np.ndarray | None = None) -> "Scaling":
        """Rows and columns as they are. Only the unit of money changes."""
        columns = np.ones(len(program.cost))
        return cls(columns, np.ones(len(program.at_least)), _objective_factor(program, columns, columns, near))

    @classmethod
    def for_sizes(cls, program: Program, sizes: np.ndarray, near: np.ndarray | None = None) -> "Scaling":
        """For variables of these sizes and, if there is one, for the objective `near` a point."""
        columns = np.where(program.integer, 1.0, 1 / _factor(sizes, _COLUMN_RANGE, _COLUMN_TARGET))
        rows = _row_factors(program, sizes, columns)
        return cls(columns, rows, _objective_factor(program, sizes, columns, near))

    def apply(self, program: Program) -> tuple[Program, np.ndarray]:
        """The program that the solver gets, and the rows that had to be relaxed by more than rounding."""
        matrix = program.matrix.copy()
        matrix.data *= self.rows[program.entry_rows] * self.columns[matrix.indices]
        hessian = None
        if program.hessian is not None:
            diagonal = sparse.diags_array(self.columns)
            hessian = sparse.csr_array(self.objective * (diagonal @ program.hessian @ diagonal))
        nonlinear = {
            row: NonlinearTerm(term.columns, partial(self._scaled_term, row, term))
            for row, term in program.nonlinear.items()
        }
        # Charging less for a variable that cannot be negative is a relaxation.
        cost = self.objective * self.columns * program.cost
        cost = np.where(program.low >= 0, np.minimum(cost, _LARGEST_COST), cost)
        scaled = replace(
            program,
            cost=cost,
            matrix=matrix,
            at_least=self.rows * program.at_least,
            at_most=self.rows * program.at_most,
            low=program.low / self.columns,
            high=program.high / self.columns,
            offset=self.objective * program.offset,
            hessian=hessian,
            nonlinear=nonlinear,
        )
        return _fold_small_entries(scaled)

    def _scaled_term(
        self, row: int, term: NonlinearTerm, column: Callable[[int], Expression], functions: ModuleType
    ) -> Expression:
        def ours(index: int) -> Expression:
            unit = float(self.columns[index])
            return column(index) if unit == 1 else unit * column(index)

        return float(self.objective if row == OBJECTIVE else self.rows[row]) * term.build(ours, functions)


def without_entries(program: Program, chosen: np.ndarray) -> Program:
    """A relaxation without some entries of the matrix: each row's limits give way by all that its entries could add."""
    entries, columns = program.matrix.data, program.matrix.indices
    ends = entries * program.low[columns], entries * program.high[columns]
    least = program.row_sums(np.where(chosen, np.minimum(*ends), 0.0))
    most = program.row_sums(np.where(chosen, np.maximum(*ends), 0.0))
    matrix = program.matrix.copy()
    matrix.data[chosen] = 0.0
    matrix.eliminate_zeros()
    return replace(program, matrix=matrix, at_least=program.at_least - most, at_most=program.at_most - least)


def objective_size(program: Program, point: np.ndarray) -> float:
    """What an error in the objective is measured against at a point: its value or, if they cancel, its terms."""
    value, terms = abs(program.value(point)), float(np.abs(program.cost_terms(point)).sum())
    return value if value > 1e-9 * terms else terms


def _factor(sizes: ArrayLike, kept: tuple[float, float], target: float) -> np.ndarray:
    """Powers of two that bring sizes to the target; 1 for those within the range that is kept, and for unknown ones."""
    sizes = np.asarray(sizes, dtype=float)
    moved = np.isfinite(sizes) & (sizes > 0) & ((sizes < kept[0]) | (sizes > kept[1]))
    with np.errstate(over="ignore"):  # the factor is clipped
        return _power_of_two(target / np.where(moved, sizes, target))


def _power_of_two(values: ArrayLike) -> np.ndarray:
    return np.asarray(np.exp2(np.round(np.log2(np.clip(values, 1e-150, 1e150)))))


def _row_factors(program: Program, sizes: np.ndarray, columns: np.ndarray) -> np.ndarray:
    indices, entries = program.matrix.indices, np.abs(program.matrix.data)
    # A row is as large as its largest term, not counting binaries, which may carry a big M.
    measured = program.row_maxima(np.where(program.binary[indices], 0.0, entries * sizes[indices]))
    for row, term in program.nonlinear.items():
        if row != OBJECTIVE:
            limit = min((abs(it) for it in (program.at_least[row], program.at_most[row]) if it), default=math.inf)
            own = limit if math.isfinite(limit) else abs(term.at(program.tidy(sizes)))
            measured[row] = np.fmax(measured[row], own)
    row_sizes = np.where(measured > 0, measured, row_limits(program))
    if np.isnan(row_sizes).any():
        row_sizes = np.where(
            np.isnan(row_sizes), group_quantiles(program.entry_rows, entries, len(measured)), row_sizes
        )
    factors = _factor(row_sizes, _ROW_RANGE, _ROW_TARGET)

    # The entries must stay in sight too, as far as the row's size leaves room for that.
    scaled = entries * columns[indices]
    matters = entries * (program.high - program.low)[indices] > _NEGLIGIBLE_TERM * row_sizes[program.entry_rows]
    smallest, largest = program.row_minima(np.where(matters, scaled, np.inf)), program.row_maxima(scaled)
    largest[largest == 0] = np.nan
    with np.errstate(over="ignore"):
        factors = np.fmax(factors, np.minimum(_LEAST_CLEAR_ENTRY / smallest, _LARGEST_ROW / row_sizes))
    is_linear = ~np.isin(np.arange(len(factors)), list(program.nonlinear))
    factors = np.fmax(factors, np.where(is_linear, _LEAST_LEADING_ENTRY / largest, 0.0))
    return _power_of_two(np.fmin(factors, _LARGEST_ENTRY / largest))


def _objective_factor(program: Program, sizes: np.ndarray, columns: np.ndarray, near: np.ndarray | None) -> float:
    rates = np.abs(program.cost) * columns * program.free
    if program.hessian is not None:
        rates = np.maximum(rates, np.abs(program.hessian.diagonal()) * sizes * columns)
    if OBJECTIVE in program.nonlinear:
        rates = np.append(rates, np.nan_to_num(abs(program.nonlinear[OBJECTIVE].at(program.tidy(sizes)))))
    if not rates.any():
        return 1.0
    # The lower median, since a penalty may be many orders above the prices that decide the plan.
    typical = float(np.quantile(rates[rates > 0], 0.5, method="lower"))
    if program.nonlinear:  # these are solved to relative tolerances, and suffer from large numbers
        factor = float(_factor(typical, (2.0**-1, 2.0**17), 2.0**4))
    else:
        factor = float(_factor(typical, _COST_RANGE, _COST_TARGET))
    if near is not None:
        size = objective_size(program, near) or float(rates[rates > 0].min())
        wanted = float(_factor(factor * size, _OBJECTIVE_RANGE, _OBJECTIVE_TARGET))
        factor *= min(wanted, 2.0**10) if program.nonlinear else wanted
    uncapped = np.abs(program.cost * columns)[(program.low < 0) | (program.cost < 0)].max(initial=0.0)
    return min(factor, float(_power_of_two(_LARGEST_COST / uncapped))) if uncapped else factor


def _fold_small_entries(program: Program) -> tuple[Program, np.ndarray]:
    """Move the entries that a solver would drop, or stumble over, into the limits of their rows."""
    entries = np.abs(program.matrix.data)
    if entries.min(initial=math.inf) >= _LEAST_CLEAR_ENTRY / 2:
        return program, np.zeros(0, dtype=int)
    effects = entries * (program.high - program.low)[program.matrix.indices]
    row_sizes = np.fmax(np.maximum(program.row_maxima(entries), _ROW_TARGET), row_limits(program))
    negligible = effects <= _NEGLIGIBLE_TERM * row_sizes[program.entry_rows]
    if program.has_integers:
        negligible |= (effects <= _MISLEADING_TERM) & (entries < _LEAST_CLEAR_ENTRY / 2)
    lost = (entries <= _DROPPED_ENTRY) & ~negligible
    return without_entries(program, negligible | lost), np.unique(program.entry_rows[lost])
