"""The methods `frontier` and `pyomo`: which algorithm gives the plan, and which the bound.

Plans are sought with the conservative `sufficient_mean`. Bounds and proofs use the optimistic `necessary_mean`, or
tangents that allow for their `tangent_error`.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from optmaint.core.result import relative_gap
from optmaint.core.run import Outcome, Run
from optmaint.core.tolerances import ROUNDING
from optmaint.models.production.arrays import Plants
from optmaint.models.production.demand.joint import Constraints, all_convex, all_exact, passes
from optmaint.models.production.methods.branch_and_bound import branch_and_bound
from optmaint.models.production.methods.golden_section import best_on_frontier
from optmaint.models.production.methods.infeasibility import explain_infeasibility
from optmaint.models.production.methods.lagrangian_bound import lagrangian_bound
from optmaint.models.production.methods.successive_approximation import stationary_efforts
from optmaint.models.production.methods.water_filling import Frontier

_LATTICE = "The demands are summed on a lattice, and both the plan and the bound allow for its error."
_NOT_CONVEX = "With skewed or discrete demand, or a confidence below one half, the problem need not be convex."


class _Found(NamedTuple):
    """The best efforts of a search, and what is known of them."""

    effort: np.ndarray | None
    outcome: Outcome


def solve_by_frontier(plants: Plants, constraints: Constraints, run: Run) -> Outcome:
    """Search the frontier. If the orders are convex, cutting planes close a gap that is left, on the user's solver."""
    effort, outcome = _search_frontier(plants, constraints, run)
    if run.expired or outcome.proof or not all_convex(constraints):
        return outcome
    proven = effort is not None and run.closed(plants.cost(effort), outcome.bound)
    if run.profile is None and (proven or not all_exact(constraints)):
        return outcome
    from optmaint.models.production.methods.cutting_planes import cutting_planes

    by_cuts = cutting_planes(plants, constraints, run, start=effort)
    if not all_exact(constraints):
        return replace(outcome, plan=by_cuts.plan or outcome.plan)
    return outcome if by_cuts.plan is None and effort is not None else by_cuts


def solve_by_cuts(plants: Plants, constraints: Constraints, run: Run) -> Outcome:
    """Solve the Pyomo model. On a lattice it is a restriction, so the frontier gives the bound."""
    from optmaint.models.production.methods.cutting_planes import cutting_planes

    if all_exact(constraints):
        return cutting_planes(plants, constraints, run)
    outcome = _search_frontier(plants, constraints, run.part(0.5)).outcome
    if outcome.proof:
        return outcome
    return replace(outcome, plan=cutting_planes(plants, constraints, run).plan or outcome.plan)


def _search_frontier(plants: Plants, constraints: Constraints, run: Run) -> _Found:
    no_effort = np.zeros(len(plants))
    if passes(plants, constraints, no_effort):
        return _Found(no_effort, Outcome(plants.plan(no_effort), plants.cost(no_effort)))
    frontier = Frontier(plants)
    if proven := _quick_proof(frontier, constraints, run):
        return proven
    middle_sd = (frontier.normal.sd + frontier.crash.sd) / 2
    hardest_first = sorted(constraints, key=lambda constraint: -constraint.sufficient_mean(middle_sd))
    if all_convex(constraints):
        effort = best_on_frontier(frontier, hardest_first, frontier.normal.sd, frontier.crash.sd, run)
        if effort is not None and passes(plants, constraints, effort):
            bound = lagrangian_bound(frontier, constraints, effort)
            message = "" if run.closed(plants.cost(effort), bound) else causes_of_a_gap(frontier, constraints)
            return _Found(effort, Outcome(plants.plan(effort), bound, message=message))

    best = branch_and_bound(frontier, hardest_first, run)
    if best.bound == math.inf:
        return _Found(None, explain_infeasibility(frontier, constraints, run))
    plan = None if best.plan is None else plants.plan(best.plan)
    message = "" if best.closed else causes_of_a_gap(frontier, constraints)
    return _Found(best.plan, Outcome(plan, best.bound, message=message))


def _quick_proof(frontier: Frontier, constraints: Constraints, run: Run) -> _Found | None:
    """The plan from successive approximation, if its bound leaves nothing for a search to gain."""
    plants = frontier.plants
    if not all_convex(constraints) or not all_exact(constraints):
        return None
    effort = stationary_efforts(plants, constraints, run)
    if effort is None or not passes(plants, constraints, effort):
        return None
    bound = lagrangian_bound(frontier, constraints, effort)
    is_proven = relative_gap(plants.cost(effort), bound) <= ROUNDING
    return _Found(effort, Outcome(plants.plan(effort), bound)) if is_proven else None


def causes_of_a_gap(frontier: Frontier, constraints: Constraints) -> str:
    """Why a bound may not meet its plan, for the planner."""
    causes = []
    if frontier.crash.sd > frontier.normal.sd and not all_convex(constraints):
        causes.append(_NOT_CONVEX)
    if not all_exact(constraints):
        causes.append(_LATTICE)
    return " ".join(causes)
