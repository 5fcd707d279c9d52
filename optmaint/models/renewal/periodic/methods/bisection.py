"""The closed form for periodic replacement with minimal repair, and bisection on the repair budget.

The cost rate C(T) = (c_repair (T / scale)^shape + c_renewal) / T falls until

    T* = scale (c_renewal / (c_repair (shape - 1)))^(1 / shape),

and then rises (Barlow and Hunter, Operations Research 8, 1960). The budget allows the ages up to a latest one. So if
an age F <= T* fails the budget, every allowed age T is below F, and C(T) >= C(F). With steps, the step before F serves.
"""

import math
from collections.abc import Callable

from optmaint.core.advice import number
from optmaint.core.errors import InputError
from optmaint.core.result import Plan
from optmaint.core.run import Outcome, Run
from optmaint.models.renewal.periodic.arrays import AgeingAsset
from optmaint.models.renewal.periodic.evaluation import age_checks, cost_rate, risk_checks

OLDEST = 1e9
"""In years. A best age beyond this means that renewal never pays."""

_REACH = 10  # times T*, up to which ages are searched; a user's constraints may rule out the nearer ones
_STEP_ROUNDING = 1e-6  # of a step, so that an age on a step is not floored to the one before


def plan_of(age: float) -> Plan:
    """The plan table of a renewal age."""
    return {"policy": [{"age": age}]}


def unconstrained_age(asset: AgeingAsset) -> float:
    """T*, whatever the budget, the steps and the greatest age; infinite if the cost rate only falls."""
    scale, shape, _ = asset.power_law
    if shape <= 1 or asset.repair_cost.mean == 0:
        return math.inf
    cost_ratio = asset.renewal_cost.mean / asset.repair_cost.mean
    return float(scale * (cost_ratio / (shape - 1)) ** (1 / shape))


def oldest_age(asset: AgeingAsset) -> float:
    """The greatest age that is allowed and worth a look, on a step if there are steps."""
    steps = asset.steps_per_year
    ideal = unconstrained_age(asset)
    if asset.max_age is None and ideal > OLDEST:
        why = f"with a shape of {asset.power_law.shape:.4g} and these costs, renewal never pays"
        raise InputError(f"is required: {why}, so the best age is the greatest allowed", ("max_age",))
    past_the_best = max(_REACH * ideal, 2 / steps if steps else 0)
    oldest = min(asset.max_age or math.inf, past_the_best)
    if not steps:
        return oldest
    whole = math.floor(oldest * steps)
    next_passes = all(row["ok"] for row in age_checks(asset, (whole + 1) / steps))  # the checks forgive rounding
    return (whole + 1 if next_passes else whole) / steps


def solve(asset: AgeingAsset, run: Run) -> Outcome:
    """The cheaper neighbour of T*, unless the budget or the greatest age comes first."""
    steps, risk = asset.steps_per_year, asset.risk

    def risk_at(age: float) -> float:
        run.count()
        return max(row["value"] for row in risk_checks(asset, age))

    def passes(age: float) -> bool:
        run.count()
        return all(row["ok"] for row in risk_checks(asset, age))

    cheapest = _cheapest_without_budget(asset)
    if not risk or passes(cheapest):
        is_held = unconstrained_age(asset) > oldest_age(asset)
        message = "It is held to max_age; a later renewal would cost less." if is_held else ""
        return Outcome(plan_of(cheapest), cost_rate(asset, cheapest), message=message)

    age, failing = _bisect(asset, passes, cheapest, run)
    latest = _step_at_or_below(asset, failing - 1 / steps) if steps else failing
    if latest <= 0:
        reason = f"Even at the first step, age {failing:.6g}, the risk of overrunning the repair budget is"
        return Outcome(proof="infeasible", message=f"{reason} {risk_at(failing):.4g}, above {risk:g}.")
    bound = cost_rate(asset, latest)  # no later age passes, and each earlier one costs more

    if age and not steps:  # the check forgives rounding, of which a plan should take no advantage
        strict_age, _ = _bisect(asset, lambda trial: risk_at(trial) <= risk, age, run)
        age = strict_age or age
    if not age or not math.isfinite(cost_rate(asset, age)):
        message = "" if run.expired else "Only an age too small to compute with could meet the repair budget."
        return Outcome(bound=bound, message=message)
    extra = cost_rate(asset, age) - cost_rate(asset, cheapest)
    message = f"The repair budget brings renewal forward from age {number(cheapest)}, and adds {number(extra)} a year."
    return Outcome(plan_of(age), bound, message=message)


def _cheapest_without_budget(asset: AgeingAsset) -> float:
    steps = asset.steps_per_year
    oldest = oldest_age(asset)
    age = min(unconstrained_age(asset), oldest)
    if not steps or age == oldest:
        return age
    before = max(_step_at_or_below(asset, age), 1 / steps)
    after = min(_step_at_or_below(asset, age + 1 / steps), oldest)
    return min(before, after, key=lambda neighbour: cost_rate(asset, neighbour))


def _bisect(asset: AgeingAsset, holds: Callable[[float], bool], failing: float, run: Run) -> tuple[float, float]:
    """An age that passes, or else 0, and one that fails. They are neighbours, unless the time runs out."""
    passing = 0.0
    while not run.expired:
        middle = _step_at_or_below(asset, (passing + failing) / 2)
        if not passing < middle < failing:
            break
        if holds(middle):
            passing = middle
        else:
            failing = middle
    return passing, failing


def _step_at_or_below(asset: AgeingAsset, age: float) -> float:
    steps = asset.steps_per_year
    return math.floor(age * steps + _STEP_ROUNDING) / steps if steps else age
