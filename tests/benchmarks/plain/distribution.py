"""Ordering and transshipment as a flow, with each site's expected cost in straight pieces."""

import numpy as np
from scipy import sparse, stats

from tests.benchmarks.peers import Program, sums

_SCORES = np.linspace(-4, 4, 321)
"""Where the pieces of a normal demand end. They overstate the cost a little, so their optimum is no bound."""


def pieces(site, whole_units):
    """The levels at which the pieces end, and the expected cost at each."""
    mean, sd = site.demand.mean, site.demand.sd
    if whole_units:
        levels = np.arange(mean + 7 * sd + 5)
        left = np.append(0, stats.poisson.cdf(levels[:-1], mean).cumsum())
    else:
        levels = mean + sd * _SCORES
        left = sd * (_SCORES * stats.norm.cdf(_SCORES) + stats.norm.pdf(_SCORES))
    return levels, site.holding_cost * left + site.shortage_cost * (left + mean - levels)


def flows(problem):
    """For the benchmark's networks, in which every part has a row at every site, in the same order."""
    sites = problem.sites
    index = {name: at for at, name in enumerate(dict.fromkeys(site.site for site in sites))}
    parts = list(dict.fromkeys(site.part for site in sites))
    ends = np.array([[index[lane["from"]], index[lane["to"]]] for lane in problem.model_dump(by_alias=True)["lanes"]])
    ends, lanes = np.vstack([ends, ends[:, ::-1]]), problem.lanes * 2
    incidence = sparse.kron(sparse.eye_array(len(parts)), sums(ends[:, 1]) - sums(ends[:, 0]))

    tables = [pieces(site, problem.whole_units) for site in sites]
    widths = np.concatenate([np.diff(levels) for levels, _ in tables])
    slopes = np.concatenate([np.diff(costs) for _, costs in tables]) / widths
    levels = sums(np.repeat(range(len(sites)), [len(levels) - 1 for levels, _ in tables]))
    buyers = [at for at, site in enumerate(sites) if site.unit_cost is not None]
    trading = sparse.eye_array(len(sites), format="csc")[:, buyers]
    lacking = np.array([levels[0] - site.stock for site, (levels, _) in zip(sites, tables, strict=True)])
    limits = {row.part: row.units for row in problem.supply}
    ordered = sums([parts.index(sites[at].part) for at in buyers])

    # The columns: shipments, pieces, orders, disposals, lanes in use, and one that bears the constant.
    fixed = [lane.fixed_cost for lane in lanes if lane.fixed_cost]
    shipments = incidence.shape[1]
    columns = [
        (np.tile([lane.cost for lane in lanes], len(parts)), np.inf),
        (slopes, widths),
        ([sites[at].unit_cost for at in buyers], np.inf),
        ([sites[at].disposal_cost for at in buyers], np.inf),
        (fixed, 1),
        ([sum(costs[0] for _, costs in tables)], 1),
    ]
    starts = np.cumsum([0] + [len(costs) for costs, _ in columns])

    def at(column, block):
        return block @ sparse.eye_array(block.shape[1], starts[-1], k=starts[column])

    blocks = [
        (at(0, incidence) - at(1, levels) + at(2, trading) - at(3, trading), lacking, lacking),
        (at(2, ordered), 0, [limits.get(part, np.inf) for part in parts]),
        (at(5, sums([0])), 1, 1),
    ]
    if fixed:
        # No lane carries more of a part than all sites together could want.
        wanted = np.reshape([site.demand.mean + 3 * site.demand.sd for site in sites], (len(parts), -1)).sum(axis=1)
        opening = sparse.kron(wanted[:, None], sparse.eye_array(len(lanes)))
        blocks.append((at(4, opening) - at(0, sparse.eye_array(shipments)), 0, np.inf))
    return Program.of(
        np.concatenate([costs for costs, _ in columns]),
        *blocks,
        whole=np.repeat([0, 0, 0, 0, 1, 0], np.diff(starts)),
        most=np.concatenate([np.full(len(costs), most) for costs, most in columns]),
    )
