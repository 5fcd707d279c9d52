"""Stocking a depot and its bases, from tables of backorders that end where next to none are left."""

import numpy as np

from optmaint.models.stocking.pipelines import neg_log_availability
from optmaint.models.stocking.tables import BackorderTables
from tests.benchmarks.peers import Program, choose_one, sums

_LEFT_A_PART = 1e-3
"""The backorders that a part's table may leave at its end."""


def part_tables(network):
    """Shape (depot stocks, bases, base stocks) each."""
    tables = BackorderTables(network, _LEFT_A_PART * len(network.part_names))
    return map(tables.backorders, range(len(network.part_names)))


def under_a_budget(problem):
    """Sherbrooke's curve of each part's least backorders by its number of spares, and a binary for each point."""
    network, curves = problem._network, []
    for price, table in zip(network.unit_cost, part_tables(network), strict=True):
        steps = np.sort(np.diff(table).reshape(len(table), -1))  # the bases' backorders are convex in their stocks
        totals = np.column_stack([table[:, :, 0].sum(axis=1), steps]).cumsum(axis=1)
        least = np.full(sum(totals.shape) - 1, np.inf)
        for depot, row in enumerate(totals):
            np.minimum(least[depot : depot + len(row)], row, out=least[depot : depot + len(row)])
        least = least[: np.count_nonzero(least > _LEFT_A_PART) + 1]
        curves.append(np.column_stack([least, price * np.arange(len(least))]))
    return choose_one(curves, [problem.budget])


def for_an_availability(problem):
    """A binary for each depot stock of each part, and under it one for each stock at each base."""
    network, bases = problem._network, len(problem.bases)
    limit, depots, entries = -np.log(problem.availability), [], []
    for part, (rows, table) in enumerate(zip(network.rows_of, part_tables(network), strict=True)):
        losses = neg_log_availability(network, rows[:, None], table) / limit
        depot, base, units = np.nonzero(losses <= 1)
        price = network.unit_cost[part]
        entries.append([len(depots) + depot, network.base[rows][base], price * units, losses[depot, base, units]])
        depots += [(part, price * stock) for stock in range(len(table))]
    parts, depot_costs = np.transpose(depots)
    depot, base, costs, losses = (np.concatenate(column) for column in zip(*entries, strict=True))
    columns, width = len(depots) + np.arange(len(costs)), len(depots) + len(costs)
    pairs = np.arange(len(depots) * bases)
    return Program.of(
        np.append(depot_costs, costs),
        (sums(parts.astype(int), width=width), 1, 1),
        (sums(depot * bases + base, columns) - sums(pairs, pairs // bases, width=width), 0, 0),
        (sums(base, columns, losses), -np.inf, 1),
    )
