"""Capacitated facility location as a MILP, in the strong form with a row for each pair of a point and a site.

It is the model of `formulate_network` as arrays, since passing so many rows through Pyomo takes longer than solving
them. The bound is the solver's, whose tolerance is wider than the evaluator's, so it covers every plan that passes.
"""

import math

import numpy as np
from scipy import sparse

from optmaint import family as om
from optmaint.models.location.arrays import Network
from optmaint.models.location.evaluation import evaluate_service
from optmaint.models.location.methods.infeasibility import obstacle, regional_shortage
from optmaint.models.location.methods.lagrangian_bound import relax
from optmaint.models.location.methods.plain_rules import nearest_sites

_MANY_PAIRS = 50_000
"""With more, even the first LP may outlast the time limit, so a Lagrangian bound and its plan come before it."""
_RELAXATION_SHARE = 0.3
_RESERVE = 1e-5
"""A share of each capacity that no solver's tolerance can use up."""


def solve_by_milp(network: Network, run: om.Run) -> om.Outcome:
    """The best sites and shares, or what stands in the way of any."""
    if reason := obstacle(network):
        return om.Outcome(proof="infeasible", message=reason)
    best = om.Incumbent[om.Plan](run)

    def offer(is_open: np.ndarray, shares: np.ndarray) -> bool:
        found = evaluate_service(network, is_open, shares)
        if not found.failed_checks:
            best.offer(network.plan(is_open, shares), found.value)
        return not found.failed_checks

    offer(*nearest_sites(network))
    if network.usable.sum() > _MANY_PAIRS:
        bound, good_sites = relax(network, run.part(_RELAXATION_SHARE))
        best.tighten(bound)
        if good_sites is not None:
            offer(*nearest_sites(network, good_sites))
        if best.closed or run.expired:
            return om.Outcome(best.plan, best.bound)
    count = len(network.sites)
    answer = om.solve_program(
        _program(network, 1.0), run, run.profile, watcher=lambda _, bound: run.report(bound=max(bound, best.bound))
    )
    if answer.ending == "infeasible" and best.plan is None:
        sites = "sites" if network.max_sites is None else f"at most {om.counted(network.max_sites, 'site')}"
        general = f"No choice of {sites} has the reach and the capacity for every point."
        return om.Outcome(proof="infeasible", message=regional_shortage(network, run.part()) or general)
    if answer.point is not None and not offer(*network.service(*np.split(answer.point, [count]))):
        # The plan overfills a site within the solver's tolerance. The bound stands; seek a plan with room to spare.
        point = om.solve_program(_program(network, 1 - _RESERVE), run.part(), run.profile).point
        if point is not None:
            offer(*network.service(*np.split(point, [count])))
    return om.Outcome(best.plan, None if answer.ending == "infeasible" else max(answer.bound, best.bound))


def _program(network: Network, capacity_share: float) -> om.Program:
    """Its columns say which sites are open, and then give the shares of the pairs that can be used."""
    point_of, site_of = np.nonzero(network.usable)
    sites, pairs = len(network.sites), len(point_of)
    columns = sparse.eye_array(sites + pairs, format="csr")
    is_open, share = columns[:sites], columns[sites:]
    by_point = sparse.eye_array(len(network.points), format="csc")[:, point_of]
    by_site = sparse.eye_array(sites, format="csc")[:, site_of]

    limited = np.flatnonzero(network.capacity < network.demand @ network.usable)
    demand_at = sparse.csr_array(by_site @ (share * network.demand[point_of, None]))
    capacity = is_open[limited] * (capacity_share * network.capacity[limited, None])
    rows = [  # each with its least and its greatest value
        (by_point @ share, 1, 1),
        (share - is_open[site_of], -math.inf, 0),
        (demand_at[limited] - capacity, -math.inf, 0),
        (sparse.csr_array(is_open.sum(axis=0)[None]), -math.inf, network.max_sites or sites),
    ]
    return om.Program.linear(
        cost=np.append(network.fixed_cost, network.service_cost[network.usable]),
        matrix=sparse.vstack([matrix for matrix, _, _ in rows]),
        at_least=np.concatenate([np.full(matrix.shape[0], least) for matrix, least, _ in rows]),
        at_most=np.concatenate([np.full(matrix.shape[0], most) for matrix, _, most in rows]),
        low=np.append(network.must_open, np.zeros(pairs)),
        high=1,
        integer=np.append(np.ones(sites), np.full(pairs, network.single_source)),
    )
