"""What a planner would do by hand. Neither rule has a bound."""

import numpy as np
from scipy import sparse

from optmaint.models.location.arrays import Network, Plane

_MOST_STEPS = 2000
"""Of conjugate gradients. Only a chain of about as many facilities needs more, and then gets rougher centres."""
_LEAST_WEIGHT = 1e-100


def centres_of_gravity(plane: Plane) -> np.ndarray:
    """Each facility at the weighted mean of the places that it trades with, and then moved within its limits."""
    from scipy.sparse.linalg import cg

    count = len(plane.facilities)
    signs = plane.signs()
    weighted = signs.T * (plane.rates / (plane.rates.max() or 1.0))
    laplacian = sparse.csr_array(weighted @ signs)
    middle = plane.fixed.mean(axis=0)  # where a facility ends whose flows have no weight
    pulls = -(weighted @ plane.offsets(np.tile(middle, (count, 1))))
    # Conjugate gradients need no more memory than the flows do.
    jacobi = sparse.diags_array(1 / np.maximum(laplacian.diagonal(), _LEAST_WEIGHT))
    offsets = np.column_stack([cg(laplacian, pull, rtol=1e-12, maxiter=_MOST_STEPS, M=jacobi)[0] for pull in pulls.T])
    return np.asarray(np.clip(middle + offsets, plane.low, plane.high))


def nearest_sites(network: Network, among: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The open sites and the shares, if each point goes to the nearest site with room, the largest points first.

    The sites are those with the indices `among`. By default they are all, or under `max_sites` those that are
    nearest to the most demand.
    """
    distance = np.where(network.usable, network.distance, np.inf)
    nearby = np.bincount(distance.argmin(axis=1), network.demand, len(network.sites))
    chosen = np.lexsort((-nearby, ~network.must_open))[: network.max_sites] if among is None else among
    room = network.capacity.copy()
    shares = np.zeros(distance.shape)
    for point in np.argsort(-network.demand, kind="stable"):
        demand, left = network.demand[point], 1.0
        for site in chosen[np.argsort(distance[point, chosen], kind="stable")]:
            if left == 0 or not network.usable[point, site]:
                break
            if room[site] >= left * demand:
                shares[point, site] = left
            elif room[site] > 0 and not network.single_source:
                shares[point, site] = room[site] / demand
            room[site] = max(room[site] - shares[point, site] * demand, 0.0)
            left -= shares[point, site]
    return shares.any(axis=0) | network.must_open, shares
