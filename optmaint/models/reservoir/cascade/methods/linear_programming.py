"""A cascade by linear programming (Yeh, Water Resources Research 21, 1985, surveys it), and DDDP where heads matter.

With fixed benefits the programme is the problem. With plants it is McCormick's relaxation, so

    any plan's earnings <= the programme's optimum.

Its water balances and limits are exact in both cases, so its releases are a plan, and its infeasibility is a proof.
With plants, `adaptive_partitioning` then tightens the bound.
"""

import bisect
from dataclasses import replace

import numpy as np

from optmaint.core.pyomo_types import Model
from optmaint.core.result import Rows
from optmaint.core.run import Outcome, Run, TimeIsUp
from optmaint.core.tolerances import PROVEN_GAP
from optmaint.models.reservoir.cascade.arrays import Network, Volumes
from optmaint.models.reservoir.cascade.evaluation import evaluate
from optmaint.models.reservoir.cascade.formulation import formulate, read_volumes
from optmaint.models.reservoir.cascade.linearisation import Planes, tangent_planes
from optmaint.models.reservoir.cascade.methods.adaptive_partitioning import OVERESTIMATED, tighten
from optmaint.models.reservoir.cascade.methods.dddp import Corridor
from optmaint.models.reservoir.cascade.methods.move_limits import follow_ridges
from optmaint.models.reservoir.data import Objective
from optmaint.solvers.algorithms.incumbent import Incumbent
from optmaint.solvers.pyomo_models import BUILDING_SHARE, Solution, solve_model

_SEARCH_SHARE = 0.2
"""Of the time left, the most for a later corridor, which seldom beats the first."""
_RIDGE_SHARE = 0.25
"""Of the time left, the most for the linear programmes that carry on where a corridor has stalled."""
_STATIONARY = 1e-3
"""The tangent programme's duals are a plan's water values only if it earns the same, to within this share."""


def solve_cascade(network: Network, objective: Objective, run: Run, *, refine: bool, partition: bool) -> Outcome:
    """The best releases for fixed benefits. With plants, the programme gives a first plan and a first bound.

    Args:
        refine: Whether to improve that plan, in a corridor and by `move_limits`.
        partition: Whether to go on and close the gap, by adaptive partitioning.
    """
    model, solution = _solve_programme(network, run)
    if solution.proof == "infeasible":
        return Outcome(proof="infeasible", message=_first_failure(model, network, run))
    starts = []
    if solution.found:
        volumes = read_volumes(model, network, network.unit)
        if solution.bound is not None and not network.plants:
            details = _water_values(network, volumes, model, solution)
            return Outcome(network.plan(volumes), solution.bound, details=details)
        starts.append(Corridor(network, volumes.outflow))

    message = OVERESTIMATED
    if solution.bound is None or not starts:
        message = "The linear programme needs more time."
        steady = Corridor(network, _steady_outflow(network))
        if not evaluate(network, steady.volumes(), objective).failed_checks:
            starts.append(steady)
    if not starts:
        return Outcome(message=message)

    corridor = max(starts, key=lambda start: start.value)
    run.report(bound=solution.bound)
    if refine:
        corridor.refine(replace(run, gap=min(run.gap, PROVEN_GAP)))
        corridor = _polished(network, objective, corridor, run)
        run.report(corridor.value)
    volumes = corridor.volumes()
    outcome = Outcome(network.plan(volumes), solution.bound, message=message)
    if refine and solution.bound is not None and not run.expired:
        outcome.details = _local_water_values(network, volumes, corridor.value, run)
        if partition:
            return _close_gap(network, objective, model, volumes, outcome, run)
    return outcome


def _polished(network: Network, objective: Objective, corridor: Corridor, run: Run) -> Corridor:
    """The plan after successive linear programmes and one more corridor, if those gain anything."""
    part = run.part(_RIDGE_SHARE, gap=PROVEN_GAP)
    moved = follow_ridges(network, corridor, part)
    if moved is corridor:
        return corridor
    moved.refine(part)
    return corridor if evaluate(network, moved.volumes(), objective).failed_checks else moved


def _close_gap(
    network: Network, objective: Objective, model: Model, volumes: Volumes, first: Outcome, run: Run
) -> Outcome:
    """Tighten the `first` outcome's bound, and look for better `volumes` from each relaxation's releases."""
    assert first.bound is not None
    best: Incumbent[Outcome] = Incumbent(run, "maximise")
    best.offer(first, evaluate(network, volumes, objective).value)
    best.tighten(first.bound)

    def local_search() -> None:
        corridor = Corridor(network, read_volumes(model, network, network.unit).outflow)
        corridor.refine(run.part(_SEARCH_SHARE, gap=min(run.gap, PROVEN_GAP)))
        if not best.settles(corridor.value, PROVEN_GAP):
            corridor = _polished(network, objective, corridor, run)
        refined = corridor.volumes()
        found = evaluate(network, refined, objective)
        # The water values are found at once, since no time may be left at the end.
        if best.is_beaten_by(found.value) and not found.failed_checks and not run.expired:
            details = _local_water_values(network, refined, found.value, run)
            best.offer(Outcome(network.plan(refined), details=details), found.value)

    tighten(network, model, best, local_search, run, unit=network.unit)
    return replace(best.plan or first, bound=best.bound, message="" if best.closed else OVERESTIMATED)


def _solve_programme(network: Network, run: Run, planes: dict[int, Planes] | None = None) -> tuple[Model, Solution]:
    try:
        model = formulate(network, network.unit, planes, run.part(BUILDING_SHARE))
    except TimeIsUp:
        return None, Solution()
    # With plants the programme's objective is no plan's value, and must not be reported as the best so far.
    return model, solve_model(model, [], run.part() if network.plants else run, explain=False)


def _steady_outflow(network: Network) -> np.ndarray:
    """A plan that needs no solver: each storage moves evenly to its final value, as far as its limits allow."""
    low, high = network.storage_limits
    last = [network.final.get(r, initial) for r, initial in enumerate(network.initial)]
    storage = np.clip(np.linspace(network.initial, last, low.shape[1]).T, low, high)
    outflow = network.inflow - np.diff(storage)
    for r in network.order:
        outflow[r] += outflow[network.above(r)].sum(axis=0)
    return np.asarray(outflow)


def _local_water_values(network: Network, volumes: Volumes, value: float, run: Run) -> dict[str, Rows]:
    """The water values of a plan with plants, from the programme that touches their output there."""
    planes = {r: tangent_planes(network, r, volumes) for r in network.plants}
    model, solution = _solve_programme(network, run, planes)
    if solution.objective is None or abs(solution.objective - value) > _STATIONARY * abs(value):
        return {}
    return _water_values(network, volumes, model, solution)


def _water_values(network: Network, volumes: Volumes, model: Model, solution: Solution) -> dict[str, Rows]:
    """The details' table of operation, with the duals of the water balances if the solver gives any."""
    if not solution.duals:
        return {}
    table = evaluate(network, volumes, "revenue").details["operation"]
    for row in table:
        balance = model.balance[row["reservoir"], row["period"]]
        row["water_value"] = solution.duals[balance] / network.unit
    return {"operation": table}


def _first_failure(model: Model, network: Network, run: Run) -> str:
    """Bisect for the first period by which no plan exists, then for the first reservoir from the top that fails."""
    periods = len(network.periods)
    names = [network.names[r] for r in network.order]
    rank = {name: index for index, name in enumerate(names)}
    number = {period: t for t, period in enumerate(network.periods)}
    # The final storages count as one more period.
    rows = [(row, number[period], rank[name]) for (name, period), row in model.balance.items()]
    rows += [(row, periods, rank[name]) for name, row in model.final_storage.items()]

    def fails(last_period: int, last_rank: int) -> bool:
        if run.expired:
            return True
        for row, t, own_rank in rows:
            if t <= last_period and own_rank <= last_rank:
                row.activate()
            else:
                row.deactivate()
        return solve_model(model, [], run, explain=False).proof == "infeasible"

    period = bisect.bisect_left(range(periods), True, key=lambda last: fails(last, len(names)))
    name = names[bisect.bisect_left(range(len(names) - 1), True, key=lambda last: fails(period, last))]
    if run.expired:
        return "No releases keep all limits; there was no time to find the first that fails."
    if period == periods:
        return f"Every period can be got through, but {name} cannot then end at its final storage."
    cause = "" if network.spill else ", with no spill allowed"
    return (
        f"Period {network.periods[period]} is the first that fails: no releases keep {name} within its limits of "
        f"storage and release{cause}."
    )
