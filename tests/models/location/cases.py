"""Location problems for tests and benchmarks."""

import numpy as np

from optmaint.models.location import LocationProblem


def three_hundred_points():
    return p_median(300, 60)


def p_median(count, sites):
    """8 of so many candidates, which are among the points."""
    points = [{"point": j, "x": 37 * j % 301, "y": j * j % 199, "demand": 1 + j % 7} for j in range(1, count + 1)]
    step = count // sites
    candidates = [{"site": row["point"], "x": row["x"], "y": row["y"]} for row in points[step - 1 :: step]]
    return LocationProblem(points=points, candidates=candidates, metric="euclidean", max_sites=8)


def or_library(path):
    """A capacitated warehouse problem of Beasley's. The file gives the cost of serving a customer's whole demand."""
    numbers = np.array(path.read_text().split(), dtype=float)
    sites, customers = numbers[:2].astype(int)
    depots = numbers[2 : 2 + 2 * sites].reshape(sites, 2).tolist()
    rows = numbers[2 + 2 * sites :].reshape(customers, 1 + sites).tolist()
    return LocationProblem(
        points=[{"point": point, "demand": row[0]} for point, row in enumerate(rows)],
        candidates=[{"site": site, "capacity": room, "fixed_cost": cost} for site, (room, cost) in enumerate(depots)],
        distances=[
            {"site": site, "point": point, "distance": cost / row[0]}
            for point, row in enumerate(rows)
            for site, cost in enumerate(row[1:])
        ],
    )


def works(facilities, points, flows, metric, seed=0):
    """Random places and traffic. The first flows tie each facility to a point."""
    rng = np.random.default_rng(seed)
    names = [f"F{index}" for index in range(facilities)] + [f"P{index}" for index in range(points)]
    ends = [(index, facilities + rng.integers(points)) for index in range(facilities)]
    ends += [(rng.integers(facilities), rng.integers(len(names))) for _ in range(flows - facilities)]
    return LocationProblem(
        metric=metric,
        points=[{"point": name, "x": rng.integers(100), "y": rng.integers(100)} for name in names[facilities:]],
        facilities=[{"facility": name} for name in names[:facilities]],
        flows=[{"from": names[start], "to": names[end], "weight": rng.integers(1, 20)} for start, end in ends],
    )


OR_LIBRARY_OPTIMA = {"cap41": 1040444.375, "cap124": 946051.325, "cap131": 793439.5625}
