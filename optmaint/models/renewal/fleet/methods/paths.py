"""The default method: `column_generation` bounds the cost, and `reduced_cost_fixing` closes the gap.

Under a limit on risk they solve a relaxation, with the caps of `risk_bounds` on the mean bill, so their bound still
holds. A schedule then comes from `successive_linearisation`, and on a small fleet the proof from callback cuts.
"""

import numpy as np

from optmaint.core.run import Outcome, Run
from optmaint.models.renewal.fleet.arrays import Fleet
from optmaint.models.renewal.fleet.evaluation import evaluate, meets_risk
from optmaint.models.renewal.fleet.methods.overdue import most_overdue_first
from optmaint.models.renewal.fleet.methods.reduced_cost_fixing import CoreSearch
from optmaint.models.renewal.fleet.methods.successive_linearisation import candidates
from optmaint.models.renewal.fleet.network import Network
from optmaint.models.renewal.fleet.risk_bounds import CLEARLY_ABOVE, least_risk, necessary_limits

_COLUMN_GENERATION_SHARE = 0.5  # of the time
# Where the risk binds, its relaxation is loose by far more than this gap, and worth little of the time.
_RELAXED_RISK_SHARE = 0.15
_RELAXED_RISK_GAP = 5e-4
_MOST_ASSETS_TO_CUT = 60  # on more, a cut removes too few schedules to raise the bound


def solve(fleet: Fleet, run: Run) -> Outcome:
    """The best schedule found, its bound, and the budgets' dual values."""
    network = Network(fleet)
    if fleet.risk and (reason := _unavoidable_risk(network, fleet.risk, run)):
        return Outcome(proof="infeasible", message=reason)

    search = CoreSearch(network, necessary_limits(network), run.part(_COLUMN_GENERATION_SHARE))
    search.offer(most_overdue_first(fleet))
    if fleet.risk:
        _meet_risk(search, fleet.risk, run)
    else:
        search.grow_core(run)

    schedule, bound = search.incumbent.plan, search.incumbent.bound
    if schedule is None and bound == np.inf:
        reason = "No renewals within the yearly budgets hold the risk of overrunning the repair budget to"
        return Outcome(proof="infeasible", message=f"{reason} {fleet.risk:g}.")
    if schedule is None:
        return Outcome(bound=bound)
    outcome = Outcome(fleet.plan(schedule), bound)
    if search.relaxation.solved:
        _add_duals(outcome, search, schedule)
    return outcome


def _unavoidable_risk(network: Network, risk: float, run: Run) -> str:
    """Why no schedule can meet the risk, if some year shows it on its own."""
    for year in range(network.years):
        if run.expired:
            break
        if (least := least_risk(network, year)) > risk * CLEARLY_ABOVE:
            reason = f"However the budgets are spent, the risk of overrunning the repair budget in year {year} is"
            return f"{reason} at least {least:.4g}, above {risk:g}."
    return ""


def _meet_risk(search: CoreSearch, risk: float, run: Run) -> None:
    """Leave in the search a schedule that meets the risk, if one is found."""
    network, incumbent = search.network, search.incumbent
    is_small = len(network.assets) <= _MOST_ASSETS_TO_CUT

    def try_out(schedule: np.ndarray) -> bool:
        run.count(network.years)
        passes = meets_risk(network.fleet, network.repairs_under(schedule))
        if passes:
            search.offer(schedule)
        run.report(incumbent.value, incumbent.bound)
        return passes

    heuristic = incumbent.plan
    search.grow_core(run.part(_RELAXED_RISK_SHARE, gap=max(run.gap, _RELAXED_RISK_GAP)))
    relaxed = search.rounded if incumbent.plan is None else incumbent.plan
    search.forget_schedule()  # from here on, only what also meets the risk is kept
    try_out(relaxed)
    if heuristic is not None:
        try_out(heuristic)
    if search.finished(run):
        return

    for schedule in candidates(network, relaxed, risk, run, by_mip=is_small):
        if try_out(schedule) or search.finished(run):
            break
    if not search.finished(run) and (incumbent.plan is None or is_small):
        search.solve_core(search.lagrangian_gap, run, with_risk=True)


def _add_duals(outcome: Outcome, search: CoreSearch, schedule: np.ndarray) -> None:
    years = evaluate(search.network.fleet, schedule).details["years"]
    duals = (-search.relaxation.budget_multipliers).tolist()
    outcome.details["years"] = [row | {"lp_dual": dual} for row, dual in zip(years, duals, strict=True)]
    # By weak duality, the same multipliers bound the problem with any other budgets.
    outcome.details["lp_gap"] = max(search.lagrangian_gap, 0.0)
    outcome.message = "Renewals are whole, so to learn what more budget would save, solve again with it."
