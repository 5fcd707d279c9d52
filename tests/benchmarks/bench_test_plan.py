"""Test plans beside enumeration, since no solver takes their sums. It uses our formulas for the expected loss."""

import numpy as np
from scipy import optimize, special

import optmaint as om
from optmaint.models.test_plan.arrays import Experiment, Losses
from optmaint.models.test_plan.preposterior import Preposterior
from tests.benchmarks.harness import timed
from tests.benchmarks.peers import Answer, beside


def every_acceptance_number(problem):
    hours = special.gammainccinv(failures := np.arange(1, 51), problem.consumer_risk) / problem.rejectable
    least = hours[special.gammainc(failures, hours * problem.acceptable) <= problem.producer_risk][0]
    return Answer(least, least)


def total_cost(problem):
    """As a function of the size; and the losses with no test and with perfect information."""
    analysis = Preposterior(Experiment.from_data(problem), Losses.from_data(problem))

    def cost(size):
        return analysis.experiment.cost(size) + analysis.best_rule(size)[1]

    return cost, analysis.without_test, analysis.with_perfect_information


def every_size(problem):
    """Until the test alone costs more than perfect information could save."""
    cost, best, floor = total_cost(problem)
    size = 1
    while problem.fixed_cost + problem.unit_cost * size + floor < best:
        best, size = min(best, cost(size)), size + 1
    return Answer(best, best)


def grid_of_times(problem):
    cost, untested, floor = total_cost(problem)
    sizes, step = np.linspace(0, (untested - floor) / problem.unit_cost, 100, retstep=True)
    best = min(sizes[1:], key=cost)
    return Answer(optimize.minimize_scalar(cost, bounds=(best - step, best + step)).fun)


def measure():
    lot = om.load("example:incoming-lot")
    for case, problem, name, peer in (
        ("mean-life-test", om.load("example:mean-life-test"), "every acceptance number", every_acceptance_number),
        ("incoming-lot", lot, "every size", every_size),
        (
            "that lot with 1,000 times the stakes",
            lot.replace(accept_cost=3e8, reject_cost=1.1e7),
            "every size",
            every_size,
        ),
        ("accelerated-test", om.load("example:accelerated-test"), "100 times, then Brent's method", grid_of_times),
    ):
        yield beside(f"test plan: {case}", *timed(om.solve, problem, repeat=3), name, *timed(peer, problem, repeat=3))
