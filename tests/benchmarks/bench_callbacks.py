"""Monotone callbacks on a user's own model, beside a plain search of the same kind, a MILP and SCIP.

Each subsystem gets 0 to 8 units and needs one or two working. The system must be up 95% of the time, at least cost.
"""

import math
import time

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize, stats

import optmaint as om
from optmaint.solvers.callbacks.branch_reduce_bound import BranchReduceBound
from tests.benchmarks.harness import Measurement, duration, timed
from tests.benchmarks.peers import beside_each
from tests.benchmarks.plain.redundancy import cheapest_on_scip
from tests.solvers.small_models import integer_model

TARGET, MOST = 0.95, 8
SEEDS = (1, 2, 3, 4)
SHARES = (0.5, 0.3, 0.2)
"""Of the time, at each level of demand."""


class System:
    def __init__(self, size, seed):
        rng = np.random.default_rng(seed)
        self.size, self.costs = size, rng.integers(3, 20, size)
        self.up, self.needed = rng.uniform(0.75, 0.95, size), rng.integers(1, 3, size)
        self.table = self.reaching(0)
        self.weights, self.heaviest = np.random.default_rng(seed + 99).integers(1, 20, size), None

    def reaching(self, extra):
        """For each subsystem and count of units, the probability that `extra` more than are needed work."""
        return stats.binom.sf(self.needed[:, None] + extra - 1, np.arange(MOST + 1), self.up[:, None])

    def availability(self, units):
        return self.table[np.arange(self.size), units].prod()

    def limit_weight(self):
        """Halfway between the weights of the lightest design and of the cheapest."""
        lightest, cheapest = (self.weights @ self.milp(prices) for prices in (self.weights, self.costs))
        self.heaviest = (lightest + cheapest) // 2
        return self

    def milp(self, prices):
        """The best units, by a binary for each count."""
        logs = 1e4 * np.log(np.maximum(self.table, 1e-9)).ravel()
        one_each = optimize.LinearConstraint(np.repeat(np.eye(self.size), MOST + 1, axis=1), 1, 1)
        rows = [one_each, optimize.LinearConstraint(logs, 1e4 * math.log(TARGET))]
        costs = np.outer(prices, np.arange(MOST + 1)).ravel()
        found = optimize.milp(costs, constraints=rows, integrality=1, bounds=(0, 1), options={"mip_rel_gap": 0})
        return found.x.reshape(self.size, -1).argmax(axis=1)

    def solve(self, function=None, **settings):
        model = integer_model(self.costs, 0, MOST)
        if self.heaviest is not None:
            model.weight = pyo.Constraint(
                expr=self.weights.tolist() @ np.array(list(model.x.values())) <= self.heaviest
            )
        target = om.CallbackConstraint(function or self.availability, model.x, at_least=TARGET, shape="increasing")
        return om.solve(model, constraints=[target], **settings)

    def log_sum(self, model, extra=0):
        logs = np.log(np.maximum(self.reaching(extra), 1e-9))
        return sum(om.tabulate(model, lambda x, row=row: row[x[0]], [model.x[i]]) for i, row in enumerate(logs))


def plain_search(system):
    """Branch, reduce and bound as a script would have it: one box at a time, from a greedy plan."""
    costs, passes = system.costs, lambda units: system.availability(units) >= TARGET
    units = np.full(system.size, 2)
    while not passes(units):
        trials = np.minimum(units + np.eye(system.size, dtype=int), MOST)
        gains = np.array([system.availability(trial) for trial in trials]) - system.availability(units)
        units = trials[(gains / costs).argmax()]
    fits = system.heaviest is None or system.weights @ units <= system.heaviest
    best = costs @ units if fits else MOST * costs.sum()
    stack = [(np.zeros(system.size, dtype=int), np.full(system.size, MOST))]
    while stack:
        low, high = stack.pop()
        high = np.minimum(high, low + (best - 1 - costs @ low) // costs)
        if system.heaviest is not None:
            high = np.minimum(high, low + (system.heaviest - system.weights @ low) // system.weights)
        if (high < low).any() or not passes(high):
            continue
        raised, probe = low.copy(), high.copy()
        for index in np.flatnonzero(low < high).tolist():
            probe[index] = low[index]
            while not passes(probe):
                probe[index] += 1
            raised[index], probe[index] = probe[index], high[index]
        if (raised > low).any():
            stack.append((raised, high))
        elif passes(low):
            best = costs @ low
        else:
            index = (costs * (high > low)).argmax()
            raised[index] += 1
            probe[index] = low[index]
            stack += [(raised, high), (low, probe)]
    return best


def black_boxes():
    for size, is_weighed in ((14, False), (14, True), (18, False)):
        systems = [System(size, seed).limit_weight() if is_weighed else System(size, seed) for seed in (size, *SEEDS)]
        repeat = 3 if size < 18 else 1
        ours = [timed(system.solve, repeat=repeat) for system in systems]
        theirs = [timed(plain_search, system, repeat=repeat) for system in systems]
        assert all(a.status == "optimal" and a.objective == b for (a, _), (b, _) in zip(ours, theirs, strict=True))
        ratios = [b / a for (_, a), (_, b) in zip(ours, theirs, strict=True)]
        seconds, baseline = (sum(taken for _, taken in runs) for runs in (ours, theirs))
        yield Measurement(
            f"callbacks: a black box of {size} subsystems{' with a weight limit' * is_weighed}, five seeds",
            f"all optimal, {duration(seconds)}",
            f"plain branch-reduce-bound: {duration(baseline)}; least ratio {min(ratios):.2g}",
            baseline / seconds,
        )
    taken = sum(timed(system.milp, system.costs)[1] for system in systems)
    yield Measurement(
        "callbacks: the same, where the peer is told that the box is a product",
        f"all optimal, {duration(seconds)}",
        f"SciPy's HiGHS on the logarithms: {duration(taken)}",
        taken / seconds,
    )


def dear_calls():
    """Outer approximation makes the same calls whatever they take, so it is counted without the wait."""
    systems = [System(6, seed) for seed in (6, 1)]

    def slow(system):
        return lambda units: time.sleep(0.05) or system.availability(units)

    ours = [system.solve(slow(system), time_limit=300) for system in systems]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(BranchReduceBound, "can_take", lambda _: False)
        cuts = [system.solve() for system in systems]
    assert [result.objective for result in ours] == [result.objective for result in cuts]
    calls, others = ([result.run["evaluator_calls"] for result in results] for results in (ours, cuts))
    yield Measurement(
        "callbacks: 6 subsystems at 50 ms a call, two seeds",
        f"{', '.join({result.status for result in ours})}, {calls[0]:,} and {calls[1]:,} calls",
        f"cuts alone: {others[0]:,} and {others[1]:,} calls",
    )


def tables():
    def build(system):
        model = integer_model(system.costs, 0, MOST)
        model.available = pyo.Constraint(expr=system.log_sum(model) >= math.log(TARGET))
        return model

    building = solving = baseline = 0.0
    for system in (System(100, seed) for seed in (100, *SEEDS)):
        model, built = timed(build, system)
        result, solved = timed(om.solve, model)
        units, taken = timed(system.milp, system.costs)
        assert (result.status, result.objective) == ("optimal", system.costs @ units)
        building, solving, baseline = building + built, solving + solved, baseline + taken
    yield Measurement(
        "tabulate: 100 subsystems, five seeds",
        f"all optimal, {duration(solving)}, after {duration(building)} to build",
        f"SciPy's HiGHS: {duration(baseline)}",
        baseline / (building + solving),
    )


def demand_curves():
    def solve(system):
        model = integer_model(system.costs, 0, MOST)
        model.log_up = pyo.Var(range(3))
        model.sums = pyo.Constraint(range(3), rule=lambda m, level: m.log_up[level] == system.log_sum(m, level))
        served = om.CallbackConstraint(
            lambda logs: np.exp(logs) @ SHARES, model.log_up, at_least=TARGET, shape="increasing"
        )
        return om.solve(model, constraints=[served])

    def on_scip(system):
        reached = np.stack([system.reaching(extra) for extra in range(3)], axis=2)
        costs = np.outer(system.costs, np.arange(MOST + 1))
        listed = np.dstack([costs, -np.log(np.maximum(reached, 1e-9))])
        fits = reached @ SHARES >= TARGET
        return cheapest_on_scip([table[kept] for table, kept in zip(listed, fits, strict=True)], SHARES, TARGET)

    systems = [System(20, seed) for seed in (20, *SEEDS)]
    yield beside_each(
        "tabulate and a callback: 20 subsystems under three levels of demand, five seeds",
        [timed(solve, system) for system in systems],
        [("SCIP", *timed(on_scip, system)) for system in systems],
    )


def measure():
    System(6, 0).solve()  # the solvers' modules load here
    for part in (black_boxes, dear_calls, tables, demand_curves):
        yield from part()
