"""Spares: no solver takes the queues, whose failure rate depends on all earlier holdings.

So the rates are fixed, the queues tabulated, and a MILP solved; and that again, until a plan passes at its own rates.
Nothing proves that plan best.
"""

import itertools
import math

import numpy as np
from scipy import optimize, sparse

from optmaint.models.spares.evaluation import evaluate
from tests.benchmarks.peers import PROOF, Answer, sums

_MOST_ROUNDS = 5


def staircase(fleet, index, rate):
    """For each number of channels that saves a spare: it, the fewest spares that meet the target, and the repairs."""
    load, steps = fleet.load(index, rate), []
    spares = math.ceil(load + 12 * math.sqrt(load) + 10)
    for channels in range(math.ceil(load), math.ceil(load + 4 * math.sqrt(load) + 3)):
        step = None
        while (queue := fleet.queue(index, rate, channels, spares)).fill_rate >= fleet.target:
            step, spares = (index, channels, spares, 365 * queue.throughput), spares - 1
        steps += [step] if step else []
    return steps


def at_fixed_rates(fleet, rates):
    """The best holdings. The variables are a binary for each step, and what is bought of each kind in each year."""
    steps = itertools.chain.from_iterable(staircase(fleet, index, rate) for index, rate in enumerate(rates))
    year, channels, spares, repairs = map(np.array, zip(*steps, strict=True))
    held = np.tri(len(rates))
    rows = sparse.block_array(
        [
            [sums(year), None, None],
            [-sums(year, weights=channels), held, None],
            [-sums(year, weights=spares), None, held],
        ]
    )
    low, high = np.repeat([[1, 0, 0], [1, np.inf, np.inf]], len(rates), axis=1)
    costs = np.append(fleet.repair_costs[year] * repairs, fleet.prices.T)
    found = optimize.milp(costs, constraints=(rows, low, high), integrality=1, options={"mip_rel_gap": PROOF})
    return found.x[len(year) :].reshape(2, -1).T.cumsum(axis=0).round().astype(int)


def successive_milps(problem):
    fleet, rates = problem._fleet, [problem.years[0].failure_rate]
    for index, year in enumerate(fleet.years[:-1]):  # at first, as if no unit ever waited for a spare
        rates.append(float(fleet.next_rate(index, rates[-1], 365 * year.fleet * rates[-1])))
    for _ in range(_MOST_ROUNDS):
        found = evaluate(fleet, at_fixed_rates(fleet, rates))
        years = found.details["purchases"]
        if all(year["fill_rate"] >= fleet.target for year in years):
            return Answer(found.objective)
        rates = [year["mean_failure_rate"] for year in years]
    return Answer(None)
