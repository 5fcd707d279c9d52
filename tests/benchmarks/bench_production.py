"""Production: a proven optimum beside SciPy's SLSQP on the plain cone constraints."""

import numpy as np
from scipy.optimize import minimize
from scipy.stats import norm

import optmaint as om
from optmaint.models.production.arrays import Plants
from tests.benchmarks.harness import Measurement, duration, outcome, timed
from tests.models.production.factories import random_problem


def slsqp(problem, tuned):
    """As a user would first call it, or tuned: with a scaled objective and exact gradients."""
    plants, orders = Plants(problem.plants), problem.orders
    share = np.array([order.due for order in orders]) / orders[-1].due
    mean, variance = np.cumsum([[order.demand.mean, order.demand.sd**2] for order in orders], axis=0).T
    z = norm.ppf([order.confidence for order in orders])

    def slack(effort):
        output, sd = plants.total(effort)
        return share * output - mean - z * np.sqrt((share * sd) ** 2 + variance)

    def slopes(effort):
        pull = z * share**2 / np.sqrt((share * plants.total(effort)[1]) ** 2 + variance)
        return (share[:, None] - np.outer(pull, plants.variation**2 * plants.outputs(effort))) * plants.extra_output

    start, scale = np.ones(len(plants.names)), plants.extra_budget.mean() if tuned else 1.0
    found = minimize(
        lambda effort: plants.budgets(effort).sum() / scale,
        start,
        jac=(lambda effort: plants.extra_budget / scale) if tuned else None,
        method="SLSQP",
        bounds=[(0, 1)] * len(start),
        constraints={"type": "ineq", "fun": slack, "jac": slopes if tuned else None},
        options={"maxiter": 1000},
    )
    return f"{found.fun * scale:,.7g}" + ("" if slack(found.x).min() > -1e-4 else " (misses an order)")


def measure():
    problem = random_problem(0, plants=200, orders=12, confidence=0.99)
    ours, seconds = timed(om.solve, problem, repeat=3)
    for name, tuned in (("SLSQP", False), ("SLSQP, scaled and with exact gradients", True)):
        other, taken = timed(slsqp, problem, tuned, repeat=3)
        baseline = f"{name}: {other}, {duration(taken)}"
        yield Measurement("production: 200 plants", outcome(ours, seconds), baseline, taken / seconds)
