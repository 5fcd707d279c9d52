"""Branch and price (Barnhart and others, Operations Research 46, 1998) for independent groups.

A branch keeps two jobs together or apart (Ryan and Foster, 1981), and a fractional LP always has two for which both
sides rule it out. The sides cover their parent. `pricing` covers the groups that keep to a node's pairs, so each node
has the Lagrangian bound of `search`.
"""

import dataclasses

import numpy as np

from optmaint.core.run import Run
from optmaint.models.grouping.methods.column_generation.search import ColumnGeneration, Solved
from optmaint.models.grouping.methods.costs import JobCosts
from optmaint.models.grouping.methods.groups import FRACTIONAL, Partition, pair_scores
from optmaint.solvers.algorithms.branch_and_bound import BranchAndBound
from optmaint.solvers.algorithms.incumbent import Incumbent

_NODE_GAP = 0.4
"""As a share of the run's gap. A node that is closed this far is sure to be pruned."""


def branch_on_pairs(root: ColumnGeneration, relaxed: Solved, run: Run) -> Partition:
    """Improve the root's plan and bound until the gap closes or the run expires. `relaxed` is the root's LP."""
    start = root.best
    best = Incumbent[Partition](run, "maximise")
    best.offer(start, start.saving)
    best.tighten(start.bound)
    tree = BranchAndBound[tuple[JobCosts, Solved], Partition](best, run)

    def branch(costs: JobCosts, solved: Solved, bound: float) -> None:
        if (pair := _doubtful_pair(costs, solved)) is None:
            tree.give_up(bound)
            return
        for together in (False, True):
            tree.add((costs.with_pair(*pair, together=together), solved), bound)

    branch(root.costs, relaxed, start.bound)
    for (costs, parent), bound in tree:
        part = run.part(gap=_NODE_GAP * run.gap)
        node = root.node(costs, parent, dataclasses.replace(best.plan or start, bound=bound), part)
        node.solve_relaxation(part)
        solved = node.solved
        node.dive(part)
        found = node.best
        best.offer(found, found.saving)
        branch(costs, solved, found.bound)
    return dataclasses.replace(best.plan or start, bound=best.bound)


def _doubtful_pair(costs: JobCosts, solved: Solved) -> tuple[int, int] | None:
    """The two jobs that the LP has most nearly half together, for what they have at stake."""
    used = solved.weights > FRACTIONAL
    fractional = used & (solved.weights < 1 - FRACTIONAL)
    jobs = np.flatnonzero(solved.members[fractional].any(axis=0))
    scores = pair_scores(solved.members[np.ix_(used, jobs)], solved.weights[used], costs.stake[jobs])
    if not scores.any():
        return None
    first, second = np.unravel_index(scores.argmax(), scores.shape)
    return int(jobs[first]), int(jobs[second])
