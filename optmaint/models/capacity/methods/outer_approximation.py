"""The default method: outer approximation (Duran and Grossmann, Mathematical Programming 36, 1986).

The master is the MILP of `piecewise_linear`. It overstates every plan's worth, so

    the optimum  <=  the master's bound.

The master chooses which vintages to buy. With that choice fixed, a convex QP sizes the purchases and prices the jobs.
That gives a plan, and duals for the `lagrangian_bound`. The master is then made exact at both solutions, and so on
until plan and bound meet. A convex problem ends at its first QP. A large one first takes `resource_decomposition`,
within `timing_branching` if it has fixed charges only.
"""

import numpy as np
import pyomo.environ as pyo

from optmaint.core import tolerances
from optmaint.core.errors import SolverError
from optmaint.core.run import Run, TimeIsUp
from optmaint.models.capacity.arrays import Decisions
from optmaint.models.capacity.formulation import Flows, read_decisions
from optmaint.models.capacity.limits import Limits
from optmaint.models.capacity.methods.piecewise_linear import PiecewiseLinearRelaxation
from optmaint.models.capacity.methods.presolve import Market
from optmaint.models.capacity.methods.progress import Progress, Solved
from optmaint.models.capacity.methods.resource_decomposition import ResourceDecomposition
from optmaint.models.capacity.methods.timing_branching import TimingTree
from optmaint.solvers.pyomo_models import solve_model

_MOST_CHOICES_AT_ONCE = 40
"""With more purchases to choose, the master is slow to give a good bound, so the decomposition goes first."""
_MOST_STALLS = 3
_LEAST_PROGRESS = 0.02
"""The decomposition ends after this many rounds that each close less than this share of the gap."""
MOST_QP_LOADS = 3000
"""HiGHS's active-set method is too slow for a larger QP."""
ROUGH_GAP = 2e-3
SHARE_OF_OPEN_GAP = 1 / 20
"""While plan and bound are far apart, the master is solved to this share of their gap, and at least to the first."""
_MOST_LINEARISATIONS = 8
_SAME_MARGINAL_COST = 1e-4
"""Linearising ends when marginal costs change by less than this share. The worth then changes by about its square."""


def solve_by_outer_approximation(market: Market, run: Run) -> Solved:
    """The best plan that can be found in the time, with a bound, and with shadow prices if its QP was solved."""
    progress = Progress(market, run)
    arrays = market.arrays
    choices = np.count_nonzero(arrays.has_concave_cost & (market.limits.purchase > 0))
    is_large = len(arrays.resource_names) > 1 and choices > _MOST_CHOICES_AT_ONCE
    has_timing_lp = (arrays.exponent == 1).all() and np.count_nonzero(arrays.exists) <= MOST_QP_LOADS
    if is_large and has_timing_lp and progress.has_time_to_build(market.limits):
        tree = TimingTree(progress)
        tree.find_plan()
        tree.branch_and_bound()
    elif not progress.finished:
        _solve_convex_relaxation(progress)
        if is_large:
            _decompose(progress)
    _alternate_master_and_qp(progress)

    if progress.shadow_prices is None:
        if progress.bound_at(progress.multipliers) <= progress.worth * (1 + tolerances.ROUNDING):
            progress.shadow_prices = progress.multipliers  # multipliers that prove a plan best are its duals
        else:
            _resize_purchases(progress, progress.best.bought)
    return progress.solved()


def _solve_convex_relaxation(progress: Progress) -> None:
    """Replace each cost by its convex envelope: the chord from 0 to the largest purchase."""
    arrays = progress.market.arrays
    most = progress.market.limits.purchase
    unit_costs = np.divide(arrays.purchase_cost(most), most, out=arrays.unit_price.copy(), where=most > 0)
    _solve_qp(progress, most > 0, unit_costs, progress.run.part(0.3), are_marginal=not arrays.has_concave_cost.any())


def _decompose(progress: Progress) -> None:
    """Bound each resource on its own, and try its best timing: for all resources, and beside the others' own."""
    market, run = progress.market, progress.run
    arrays = market.arrays
    decomposition = ResourceDecomposition(market, progress.multipliers)
    tried: set[bytes] = set()
    stalls = 0
    while stalls < _MOST_STALLS and not progress.finished and progress.has_time_to_build(market.limits):
        began = run.seconds
        bound_before = progress.bound
        bound, bought = decomposition.solve(run.part(0.9))
        progress.add_solver_bound(bound)
        if run.remaining < 0.6 * (run.seconds - began):  # a hurried round would give a poor bound
            stalls = _MOST_STALLS

        is_bought = bought > 0
        timings = [
            np.isin(arrays.vintage, arrays.vintage[is_bought & (arrays.resource == resource)])
            for resource in range(len(arrays.resource_names))
        ]
        first_sizes = np.where(is_bought, bought, market.limits.load.max(axis=1) / 2)
        for chosen in (*timings, is_bought):
            if chosen.tobytes() not in tried and not progress.finished:
                tried.add(chosen.tobytes())
                _resize_purchases(progress, first_sizes * chosen)
        stalls += progress.bound > bound_before - _LEAST_PROGRESS * (bound_before - progress.worth)
        decomposition.step(progress.worth / arrays.money)


def _alternate_master_and_qp(progress: Progress) -> None:
    market, run = progress.market, progress.run
    likely_volume = progress.best.volume if progress.best.volume.any() else 0.8 * market.most_volume
    master = PiecewiseLinearRelaxation(market, likely_volume)
    widest_gap = ROUGH_GAP
    while not progress.finished and progress.has_time_to_build(market.limits):
        open_gap = (progress.bound - progress.worth) / (abs(progress.bound) or 1)
        gap = max(run.gap, min(SHARE_OF_OPEN_GAP * open_gap, widest_gap))
        bound, found = master.solve(progress.best, run.part(0.93, gap=gap))
        progress.add_solver_bound(bound)
        if found is None:
            break
        progress.offer(found)
        changed = master.refine(found)
        changed |= master.refine(_resize_purchases(progress, found.bought) or found, around=True)
        if not changed:
            if gap <= run.gap:
                break
            widest_gap = run.gap  # the same master can only tell more if it is solved more closely


def _resize_purchases(progress: Progress, bought: np.ndarray) -> Decisions | None:
    """Keep the choice of purchases, and find their sizes by successive linearisation.

    A concave cost is replaced by its tangent. That lies above it and touches it, so a step can only improve the plan.
    """
    market = progress.market
    arrays = market.arrays
    found = None
    for _ in range(_MOST_LINEARISATIONS):
        for_sale = (bought > 0) | ~arrays.has_concave_cost
        if np.count_nonzero(market.limits.load[for_sale]) > MOST_QP_LOADS:
            for_sale = bought > 0
        unit_costs = arrays.marginal_cost(bought)
        if (resized := _solve_qp(progress, for_sale, unit_costs, progress.run.part(0.5), are_marginal=True)) is None:
            break
        found = resized
        bought = resized.bought
        if np.allclose(arrays.marginal_cost(bought)[bought > 0], unit_costs[bought > 0], rtol=_SAME_MARGINAL_COST):
            break
    return found


def _solve_qp(
    progress: Progress, for_sale: np.ndarray, unit_costs: np.ndarray, run: Run, *, are_marginal: bool
) -> Decisions | None:
    """Solve the QP in which some vintages are for sale at linear costs, offer its plan, and bound at its duals.

    Its duals are the plan's shadow prices only if those costs `are_marginal` ones.
    """
    market = progress.market
    arrays = market.arrays
    present = for_sale | (arrays.owned > 0)
    limits = Limits(market.limits.purchase * for_sale, market.limits.load * present[:, None])
    if np.count_nonzero(limits.load) > MOST_QP_LOADS or not progress.has_time_to_build(limits):
        return None
    try:
        flows = Flows(arrays, limits, run)
        costs = pyo.quicksum(float(unit_costs[k]) * flows.model.buy[key] for k, key in flows.vintages.items())
        solution = solve_model(flows.maximise(flows.service_value(), costs), (), run, explain=False)
    except (TimeIsUp, SolverError):  # a solver without QPs still has the master to work with
        return None
    if not solution.found:
        return None
    if solution.duals:
        progress.bound_at(flows.shadow_prices(solution.duals))
    found = read_decisions(arrays, flows.model)
    progress.offer(found, progress.multipliers if solution.duals and are_marginal else None)
    return found
