"""Project networks: the trade-off against SciPy's MILP, and sampling against a loop over networkx."""

import tracemalloc

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, milp

import optmaint as om
from optmaint.core.distributions import Distribution
from optmaint.evaluators.networks import Link, Network
from optmaint.evaluators.schedule_risk import sample_schedule
from optmaint.models.project import ProjectProblem
from tests.benchmarks.harness import Measurement, duration, outcome, timed
from tests.models.project.cases import large_network, large_table, with_spread

DAILY_COST = 1500


def scipy_milp(options, links, gap, time_limit=60):
    """The same model as matrices: a binary for each mode, a start for each activity, and the length."""
    size = len(options)
    owner = np.repeat(range(size), [len(modes) for modes in options])
    days, costs = np.array([mode for modes in options for mode in modes], dtype=float).T
    chosen = sparse.csr_array((np.ones(len(owner)), (owner, np.arange(len(owner)))))
    last = sorted(set(range(size)) - {link[0] for link in links})
    before, after = np.array([link[:2] for link in links] + [(at, size) for at in last]).T
    dates = sparse.eye_array(size + 1, format="csr")
    rows = sparse.block_array([[chosen, None], [-(chosen * days).tocsr()[before], dates[after] - dates[before]]])
    low, high = np.repeat([[1, 0], [1, np.inf]], [size, len(before)], axis=1)
    return milp(
        np.concatenate([costs, np.zeros(size), [DAILY_COST]]),
        constraints=LinearConstraint(rows, low, high),
        integrality=np.repeat([1, 0], [len(owner), size + 1]),
        options={"mip_rel_gap": gap, "time_limit": time_limit},
    )


def networkx_loop(laws, links, samples):
    """A longest path for each sample. The draws are made beforehand, and are not timed."""
    graph = nx.DiGraph([link[:2] for link in links])
    graph.add_edges_from([(at, "end") for at in range(len(laws)) if at not in graph or not graph.out_degree(at)])
    rng = np.random.default_rng(0)
    draws = np.transpose([law.sample(rng, samples) for law in laws]).tolist()

    def length(days):
        for before, _, edge in graph.edges(data=True):
            edge["weight"] = days[before]
        return nx.dag_longest_path_length(graph)

    return timed(lambda: [length(days) for days in draws])


def trade_off(size, gap, repeat=3):
    options, links = large_network(size)
    problem = ProjectProblem(activities=large_table(options, links), daily_cost=DAILY_COST)
    result, ours = timed(om.solve, problem, gap=gap, repeat=repeat)
    peer, theirs = timed(scipy_milp, options, links, gap, repeat=repeat)
    assert result.bound <= peer.fun * (1 + 1e-9)
    assert peer.mip_dual_bound <= result.objective * (1 + 1e-9)
    shown = outcome(result, ours)
    baseline = f"scipy.optimize.milp: {peer.fun:,.0f}, gap {100 * peer.mip_gap:.2g}%, {duration(theirs)}"
    return Measurement(f"time against cost, {size:,} activities", shown, baseline, theirs / ours)


def sampling(size=1000, samples=100_000, looped=300):
    options, links = large_network(size)
    laws = [Distribution.of(modes[0][0]) for modes in with_spread(options)]
    lengths, theirs = networkx_loop(laws, links, looped)

    def sample():
        network = Network(list(map(str, range(size))), [Link(*link) for link in links])
        return sample_schedule(network, laws, samples, seed=1)

    risk, ours = timed(sample)
    assert abs(risk.lengths.mean() - np.mean(lengths)) < 4 * np.std(lengths) / looped**0.5
    tracemalloc.start()
    sample()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    theirs *= samples / looped
    return Measurement(
        f"{samples:,} samples of {size:,} activities, with criticality",
        f"{duration(ours)}, {peak / 1e6:.0f} MB allocated",
        f"networkx's longest path in a loop: {duration(theirs)}, scaled from {looped} samples",
        theirs / ours,
    )


def measure():
    om.solve(om.load("example:eighteen-activities"))  # imports are not part of any timing
    yield trade_off(200, 1e-6)
    yield trade_off(1000, 0.005)
    yield sampling()

    problem = om.load("example:eighteen-activities-risk")
    result, ours = timed(om.solve, problem)
    cuts, theirs = timed(om.solve, problem, method="pyomo", time_limit=20)
    played = problem.simulate(result, samples=1_000_000).checks[0]
    assert played["interval"][1] >= 0.9
    yield Measurement(
        "18 activities with 90% confidence",
        f"{outcome(result, ours)}; on time in {played['value']:.2%} of 1,000,000 fresh samples",
        f"the callback engine: {outcome(cuts, theirs)}",
        theirs / ours,
    )
