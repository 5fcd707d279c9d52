"""For small linear integer models with a callback of unknown shape: try the points in order of cost.

Every point that is cheaper than the one in hand has failed, so its cost is a bound. This visits the same points as
outer approximation would, without a solve for each.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from pyomo.repn import generate_standard_repn

from optmaint.core.callback import CallbackConstraint
from optmaint.core.errors import CallbackError
from optmaint.core.pyomo_types import Constraint
from optmaint.core.run import Run
from optmaint.core.tolerances import row_slack
from optmaint.solvers.algebraic.view import ModelView
from optmaint.solvers.callbacks.conflicts import Conflict, Suspect, deletion_filter
from optmaint.solvers.callbacks.search import Strategy

_MOST_POINTS = 2_000_000
_BATCH = 1024
"""Points that go at once to callbacks that take batches."""


class Enumeration(Strategy):
    """One point in each step, or one batch if every callback takes batches."""

    name = "enumeration"

    @staticmethod
    def can_take(view: ModelView) -> bool:
        """Whether the model is linear, has few enough points, and has a callback that only enumeration can settle."""
        sizes = view.high - view.low + 1
        return (
            any(callback.shape == "unknown" for callback in view.callbacks)
            and not view.objective_callbacks
            and view.degree in (0, 1)
            and not view.nonlinear
            and not view.sets
            and bool(((view.integer & (sizes > 0)) | (sizes == 1)).all())
            and np.log(sizes).sum() <= math.log(_MOST_POINTS)
        )

    def steps(self) -> Iterator[None]:
        search, view = self.search, self.view
        grid = _Grid(view)
        if (codes := grid.meeting(view.constraints, self.run)) is None:
            return
        costs = view.program.offset + grid.linear(codes, dict(enumerate(view.program.cost)))
        order = np.argsort(costs, kind="stable")
        size = _BATCH if all(callback.batch for callback in view.callbacks) else 1
        for start in range(0, len(order), size):
            batch = order[start : start + size]
            search.raise_bound(min(costs[batch[0]], search.cost))
            if search.closed:
                return
            points = grid.points(codes[batch])
            for oracle in search.oracles:
                passing = oracle.margins(points[:, oracle.columns]) >= 0 if len(batch) else slice(0)
                points, batch = points[passing], batch[passing]
            for point, cost in zip(points, costs[batch], strict=True):
                if search.offer(point):
                    search.raise_bound(min(cost, search.cost))
                    return
            yield
        if search.point is None:
            search.proof = "infeasible"
        else:
            search.raise_bound(search.cost)

    def conflict(self, run: Run) -> Conflict:
        """Where no point passes: the constraints that are to blame."""
        view = self.view
        grid = _Grid(view)
        # The last are dropped first, so that callbacks are spared the points that the rows keep from them.
        callbacks, rows = view.callbacks[::-1], view.constraints[::-1]
        suspects = [Suspect.of(callback) for callback in callbacks] + [Suspect(row.name, row.name) for row in rows]

        def conflicts(kept: set[int]) -> bool:
            codes = grid.meeting([row for index, row in enumerate(rows, len(callbacks)) if index in kept], run)
            asked = [callback for index, callback in enumerate(callbacks) if index in kept]
            try:
                return codes is not None and not any(run.expired or grid.passes(code, asked) for code in codes)
            except CallbackError:  # the dropped constraint kept the function within its domain
                return False

        return Conflict.among([suspects[index] for index in deletion_filter(len(suspects), conflicts, run)[::-1]])


class _Grid:
    """Every point within the variables' bounds, each known by a number."""

    def __init__(self, view: ModelView) -> None:
        self.view, self._sizes = view, (view.high - view.low + 1).astype(np.int64)
        self._strides = np.cumprod([1, *self._sizes[:-1]])

    def points(self, codes: np.ndarray) -> np.ndarray:
        """Shape (codes, variables)."""
        return np.asarray(self.view.low + codes[:, np.newaxis] // self._strides % self._sizes)

    def linear(self, codes: np.ndarray, rates: dict[int, float]) -> np.ndarray:
        low, strides, sizes = self.view.low, self._strides, self._sizes
        terms = (rate * (low[at] + codes // strides[at] % sizes[at]) for at, rate in rates.items() if rate)
        return sum(terms, np.zeros(len(codes)))

    def meeting(self, rows: Sequence[Constraint], run: Run) -> np.ndarray | None:
        """The points that meet these constraints; None if the time runs out."""
        codes = np.arange(self._sizes.prod())
        for row in rows:
            if run.expired:
                return None
            form = generate_standard_repn(row.body)
            columns = [self.view.column(item) for item in form.linear_vars]
            body = self.linear(codes, dict(zip(columns, form.linear_coefs, strict=True))) + form.constant
            low, high = -math.inf if row.lb is None else row.lb, math.inf if row.ub is None else row.ub
            constants = abs(form.constant) + max(abs(row.lb or 0), abs(row.ub or 0))
            rates = np.abs(np.array(form.linear_coefs, dtype=float))
            slack = self._most_slack(np.array(columns, dtype=int), rates, constants)
            codes = codes[(body >= low - slack) & (body <= high + slack)]
        return codes

    def _most_slack(self, columns: np.ndarray, rates: np.ndarray, constants: float) -> float:
        """The most by which a point may miss a row and still pass its check. No such point may be left out."""
        view = self.view
        terms, whole = rates * np.maximum(np.abs(view.low), np.abs(view.high))[columns], view.integer[columns]
        size, step = terms.sum() + constants, rates[whole].min(initial=math.inf)
        # A continuous variable here has a single value. Where that is near 0, the check takes a size of up to 1.
        real_size = 0.0 if whole.all() else max(terms[~whole].max(), 1.0)
        return float(row_slack([0.0, real_size], size, step).max())

    def passes(self, code: int, callbacks: Sequence[CallbackConstraint]) -> bool:
        point = self.points(np.array([code]))[0]
        return all(callback.violation(self.view.arguments(callback, point)) <= 0 for callback in callbacks)
