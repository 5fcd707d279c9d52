"""Evaluating a choice of modes: dates, floats, the critical path and, with random durations, the risk."""

import functools

import numpy as np

from optmaint.core.checks import Check, Estimate, check, estimate_mean, sampled_check
from optmaint.core.errors import listing
from optmaint.core.problem import Evaluation
from optmaint.core.result import Rows, rows
from optmaint.core.tolerances import ROUNDING
from optmaint.evaluators.networks import Schedule
from optmaint.evaluators.schedule_risk import ScheduleRisk, sample_schedule
from optmaint.models.project.aim import budget_rounding
from optmaint.models.project.arrays import Modes, ProjectArrays

_CHECKING_STREAM = 0xC4EC
"""The seed of the check, which no other sample uses."""
_BARS = 50
"""Of the histogram of the finish."""


def evaluate(arrays: ProjectArrays, modes: Modes) -> Evaluation:
    """The cost or the length at the planned durations, and every limit, of a project without resources."""
    dates = arrays.schedule(modes)
    found = evaluate_dates(arrays, modes, dates, checking_sample(arrays, modes) if arrays.is_random else None)
    if found.failed_checks:  # otherwise the advice names it
        found.message = f"The critical path is {listing((arrays.ids[i] for i in dates.chains[0]), 15)}."
    return found


def evaluate_dates(arrays: ProjectArrays, modes: Modes, dates: Schedule, risk: ScheduleRisk | None) -> Evaluation:
    """What follows from a plan's dates and its sample, however those came about."""
    cost = arrays.cost(modes, dates.lengths)
    checks = []
    for s, deadline in arrays.deadlines.items():
        scope = arrays.scopes[s]
        if risk and arrays.confidence:
            on_time = risk.on_time(deadline, s)
            name = scope.say("on-time chance")
            checks.append(sampled_check(name, on_time, "at least", arrays.confidence, proven=True))
        else:
            checks.append(check(scope.say("length"), dates.lengths[s], "at most", deadline))
    if arrays.budget is not None:
        checks.append(check("cost", cost, "at most", arrays.budget, tolerance=budget_rounding(arrays.budget)))
    checks += kept_modes(arrays, modes)

    direct_cost = arrays.direct_cost(modes)
    chain = [arrays.ids[i] for i in dates.chains[0]]
    details: dict[str, object] = {} if arrays.by_length else {"length": dates.lengths[0]}
    if arrays.calendar:
        details["finish_date"] = arrays.calendar.finish_date(dates.lengths[0])
    if arrays.by_length or cost != direct_cost:
        details["direct_cost"] = direct_cost
        details["time_cost"] = cost - direct_cost
    if arrays.budget is not None:
        details["budget_left"] = arrays.budget - cost
    details["schedule"] = _schedule(arrays, modes, dates, risk)
    details["critical_path"] = rows(id=chain)
    if arrays.portfolio:
        details["projects"] = _projects(arrays, modes, dates)
    if risk:
        details["checking_samples"] = arrays.samples
        details["risk"] = risk_table(arrays, modes, risk)
        details["finish_distribution"] = _histogram(risk.lengths[0])
    objective = dates.lengths[0] if arrays.by_length else cost
    return Evaluation(objective, checks, details)


@functools.lru_cache(maxsize=2)
def checking_sample(arrays: ProjectArrays, modes: Modes) -> ScheduleRisk:
    """The sample that judges a plan. It is always the same, and no search is fitted to it."""
    return sample_schedule(
        arrays.network, arrays.distributions_of(modes), arrays.samples, _CHECKING_STREAM, arrays.groups
    )


def is_confirmed(arrays: ProjectArrays, modes: Modes) -> bool:
    """Whether a plan passes the check of every deadline's confidence."""
    risk = checking_sample(arrays, modes)
    return all(risk.on_time(date, s).low >= (arrays.confidence or 1.0) for s, date in arrays.deadlines.items())


def kept_modes(arrays: ProjectArrays, modes: Modes) -> list[Check]:
    """Started work cannot change its mode."""
    return [
        check(f"mode of {arrays.ids[i]}, which has started", modes[i] + 1, "equal to", arrays.allowed[i][0] + 1)
        for i in arrays.started
        if len(arrays.rows[i]) > 1
    ]


def risk_table(arrays: ProjectArrays, modes: Modes, risk: ScheduleRisk) -> Rows:
    """The percentiles of each length, the chance of each deadline, and the mean cost if time has one."""
    figures: dict[str, Estimate] = {}
    times: dict[str, Estimate] = {}
    for s, scope in enumerate(arrays.scopes):
        own = {scope.say("mean length"): estimate_mean(risk.lengths[s])}
        own |= {scope.say(f"P{percent}"): risk.percentile(percent, s) for percent in (50, 80, 90)}
        times |= own
        figures |= own
        if scope.deadline is not None:
            figures[scope.say("on-time chance")] = risk.on_time(scope.deadline, s)
    if arrays.has_daily_costs:
        figures["mean cost"] = mean_cost(arrays, modes, risk)
    table: Rows = [{"figure": name, **estimate._asdict()} for name, estimate in figures.items()]
    if arrays.calendar:
        for row in table:
            row["date"] = arrays.calendar.finish_date(row["value"]) if row["figure"] in times else None
    return table


def mean_cost(arrays: ProjectArrays, modes: Modes, risk: ScheduleRisk) -> Estimate:
    """Direct and daily costs, over the sampled lengths."""
    daily_costs = np.array([scope.daily_cost for scope in arrays.scopes])
    return estimate_mean(arrays.direct_cost(modes) + daily_costs @ risk.lengths)


def _schedule(arrays: ProjectArrays, modes: Modes, dates: Schedule, risk: ScheduleRisk | None) -> Rows:
    has_names = any(row.name for options in arrays.rows for row in options)
    table: Rows = []
    for i, mode in enumerate(modes):
        options = arrays.rows[i]
        progress = arrays.started.get(i)
        is_done = progress is not None and progress.finish is not None
        row: dict[str, object] = {"id": arrays.ids[i]}
        if has_names:
            row["name"] = options[mode].name or options[0].name
        if arrays.portfolio:
            row["project"] = options[0].project
        if arrays.started:
            row["state"] = "done" if is_done else "started" if progress else "to do"
        start = progress.start if progress else float(dates.start[i])
        finish = float(dates.finish[i])
        row |= {"mode": mode + 1, "cost": arrays.costs[i][mode], "start": start, "finish": finish}
        if arrays.calendar:
            row["start_date"], row["finish_date"] = arrays.calendar.dates(start, finish)
        row |= {
            "total_float": None if is_done else float(dates.total_float[i]),
            "free_float": None if is_done else float(dates.free_float[i]),
        }
        if risk:
            value, low, high = risk.criticality(i)
            row["criticality"] = None if is_done else round(value, 4)
            row["plus_or_minus"] = None if is_done else _round_up(max(value - low, high - value))
        table.append(row)
    return table


def _round_up(share: float) -> float:
    return float(np.ceil(share * 1e4) / 1e4)


def _projects(arrays: ProjectArrays, modes: Modes, dates: Schedule) -> Rows:
    """How the money is split over a portfolio."""
    return [
        {
            "name": scope.name,
            "length": length,
            **({"finish_date": arrays.calendar.finish_date(length)} if arrays.calendar else {}),
            "deadline": scope.deadline,
            "direct_cost": (direct := arrays.direct_cost(modes, scope.members)),
            "cost": direct + scope.daily_cost * length,
        }
        for scope, length in zip(arrays.portfolio, dates.lengths[1:], strict=False)
    ]


def _histogram(lengths: np.ndarray) -> Rows:
    """Shares of the sample by length. The longest 0.01% are left out, so that a long tail cannot squeeze the rest."""
    low, high = float(lengths.min()), float(np.quantile(lengths, 0.9999))
    is_certain = high - low <= ROUNDING * high
    half = 0.5 * max(1.0, 1e-6 * high) if is_certain else 0.0  # bars need a width
    counts, edges = np.histogram(lengths, _BARS, (low - half, high + half))
    return rows(above=edges[:-1], up_to=edges[1:], share=counts / len(lengths))
