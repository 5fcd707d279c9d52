"""Renewal: a fleet as a flow on arcs; and grids for the single units, for which no package or solver's model exists."""

import numpy as np
from scipy import optimize, stats

from optmaint.models.renewal.fleet.network import Network
from optmaint.models.renewal.wear.evaluation import cost_rate
from optmaint.models.renewal.wear.formulation import box, policy_of
from tests.benchmarks.peers import Answer, Program, sums


def arc_flow(problem):
    """A binary for each asset and each pair of successive renewals. Each asset's arcs form a path."""
    fleet = problem._fleet
    costs, states = Network(fleet).costs, fleet.years + 1
    asset, start, end = np.nonzero(np.isfinite(costs))
    renews = np.flatnonzero(end < fleet.years)
    leaving = sums(asset * states + start)
    entering = sums((asset * states + end + 1)[renews], renews, width=len(asset))
    sources = np.arange(leaving.shape[0]) % states == 0
    spending = sums(end[renews], renews, fleet.renewal_cost[asset[renews]], len(asset))
    return Program.of(costs[asset, start, end], (leaving - entering, sources, sources), (spending, 0, fleet.budgets))


def wear_grid(problem):
    """SciPy's grid of eight values a parameter, and Nelder-Mead from its best."""
    unit = problem._unit
    low, high = box(unit)

    def rate(x):
        return cost_rate(unit, **policy_of(unit, np.clip(x, low, high)))

    return Answer(optimize.brute(rate, list(zip(low, high, strict=True)), Ns=8, full_output=True)[1])


def shock_policy_iteration(problem, cells=500):
    """Howard's policy iteration, with the damage rounded to a grid. Income and costs must not depend on it."""
    damage = np.linspace(0, problem.failure_level, cells + 1)
    edges = np.concatenate([[-np.inf], (damage[1:] + damage[:-1]) / 2, damage[-1:]])
    wait = 1 / (problem.shock_rate + problem.discount_rate)
    below = problem.shock_size.cdf(edges - damage[:, None])
    moves, failing = problem.shock_rate * wait * np.diff(below), problem.shock_rate * wait * (1 - below[:, -1])
    planned, failed = np.exp(-problem.discount_rate * np.array([problem.planned_downtime, problem.failure_downtime]))
    replace = np.zeros(cells + 1, dtype=bool)
    while True:
        replacing, onward = moves @ replace, moves * ~replace
        onward[:, 0] += planned * replacing + failed * failing
        rewards = problem.income * wait - problem.replacement_cost * replacing - problem.failure_cost * failing
        values = np.linalg.solve(np.eye(cells + 1) - onward, rewards)
        better = planned * values[0] - problem.replacement_cost > values
        if (better == replace).all():
            return Answer(values[0])
        replace = better


def every_month(problem):
    """The cost and the risk of each age of renewal, for fuzzy costs and a rolling year."""
    ages = np.arange(1, problem.max_age * problem.steps_per_year + 1) / problem.steps_per_year
    repairs, year_before = ((age / problem.scale) ** problem.shape for age in (ages, np.maximum(ages - 1, 0)))
    repair, renewal = (
        np.array([cost.low, cost.likely, cost.high]) for cost in (problem.repair_cost, problem.renewal_cost)
    )
    costs = (repair * repairs[:, None] + renewal) @ [0.25, 0.5, 0.25] / ages
    counts = np.arange(problem.repair_budget / repair[0] + 1)
    affordable = np.interp(problem.repair_budget / np.maximum(counts, 1e-9), repair, [0, 0.5, 1])
    risks = 1 - stats.poisson.pmf(counts, (repairs - year_before)[:, None]) @ affordable
    least = costs[risks <= problem.risk].min()
    return Answer(least, least)
