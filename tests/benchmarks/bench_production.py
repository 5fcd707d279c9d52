"""Production beside Clarabel on the second-order cone program."""

import numpy as np
from scipy import sparse, special

import optmaint as om
from optmaint.models.production.arrays import Plants
from tests.benchmarks.harness import timed
from tests.benchmarks.peers import Answer, beside, clarabel
from tests.models.production.factories import random_problem


def cone_program(problem):
    """The variables are the efforts, and the mean and the standard deviation of the total output."""
    plants, orders = Plants(problem.plants), problem.orders
    shares = np.array([order.due for order in orders]) / orders[-1].due
    means, variances = np.cumsum([[order.demand.mean, order.demand.sd**2] for order in orders], axis=0).T
    size, spread = len(plants), plants.variation
    efforts = sparse.eye_array(size, size + 2)
    # Each block is a matrix and a vector, for ``matrix @ x + vector``.
    linear = [(efforts, np.zeros(size)), (-efforts, np.ones(size))]
    linear.append(([[*plants.extra_output, -1, 0]], [plants.normal_output.sum()]))
    cones = [(sparse.eye_array(1, size + 2, k=size + 1), [0])]
    cones.append((efforts * (spread * plants.extra_output)[:, None], spread * plants.normal_output))
    for order, share, mean, variance in zip(orders, shares, means, variances, strict=True):
        z, matrix = special.ndtri(order.confidence), np.zeros((3, size + 2))
        matrix[0, size], matrix[1, size + 1] = share / z, share
        cones.append((matrix, [-mean / z, 0, variance**0.5]))
    matrices, vectors = zip(*linear, *cones, strict=True)
    rows = -sparse.vstack([sparse.coo_array(matrix) for matrix in matrices])
    costs = np.append(plants.extra_budget, [0, 0])
    extra = clarabel(costs, rows, np.concatenate(vectors), 2 * size + 1, [size + 1] + [3] * len(orders))
    return Answer(*(plants.normal_budget.sum() + np.array(extra)))


def measure():
    problem = random_problem(0, plants=200, orders=12, confidence=0.99)
    ours, theirs = timed(om.solve, problem, repeat=3), timed(cone_program, problem, repeat=3)
    yield beside("production: 200 plants", *ours, "Clarabel", *theirs)
