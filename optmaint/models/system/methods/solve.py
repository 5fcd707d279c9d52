"""The default method from start to end, and what it says when no plan passes."""

import math

import numpy as np

from optmaint.core.imports import watching_imports
from optmaint.core.result import relative_gap
from optmaint.core.run import Outcome, Run, TimeIsUp
from optmaint.core.tolerances import PROVEN_GAP
from optmaint.models.system.arrays import Catalogue
from optmaint.models.system.methods.branch_and_bound import branch_and_bound
from optmaint.models.system.methods.greedy import marginal_analysis, without_waste
from optmaint.models.system.methods.merging import merged_space
from optmaint.models.system.space import LOOSE, Question, Rows, Space
from optmaint.solvers.algorithms.pareto_filter import undominated

_PREPARING_SHARE = 0.3
"""Of the time, the most for the plain rule, and then for merging."""
_MOST_PLAIN_RULE_SECONDS = 2.0
"""The comparison with the plain rule is made after the time limit, so it must be brief."""
_DRAWN_GAP = 0.02
"""A figure shows no finer difference."""
_MOST_EXPLAINING_SECONDS = 10.0
"""For each of the searches that say how near a plan can come."""


def solve_by_branch_and_bound(catalogue: Catalogue, run: Run, rows: Rows | None = None) -> Outcome:
    """Merge events, and search from the plan of the plain rule. With a user's `rows`, no conflict is explained."""
    question = Question.of(catalogue)
    plain = Space.plain(catalogue, rows)
    by_rule = marginal_analysis(plain, question, plain.least(plain.cost), run.part(_PREPARING_SHARE))
    rule_value = plain.value(question, by_rule)
    run.report(best=rule_value)
    try:
        space = merged_space(catalogue, run.part(_PREPARING_SHARE), rows)
    except TimeIsUp:
        space = plain
    found = branch_and_bound(space, question, run, cutoff=rule_value)
    if found.plan is not None:
        picks = space.picks(without_waste(space, question, found.plan))
    elif math.isfinite(rule_value):
        picks = plain.picks(without_waste(plain, question, by_rule))
    elif found.bound == math.inf:
        return Outcome(proof="infeasible", message="" if rows else _conflict(space, question, run))
    else:
        return Outcome(bound=found.bound)
    return Outcome(catalogue.plan(picks), found.bound)


def plain_rule(catalogue: Catalogue) -> np.ndarray | None:
    """The picks of marginal analysis alone; None where even that takes long."""
    plain = Space.plain(catalogue)
    run = Run(_MOST_PLAIN_RULE_SECONDS)
    with watching_imports(run):  # its loops may be the first to need compiling
        taken = marginal_analysis(plain, Question.of(catalogue), plain.least(plain.cost), run)
    return None if run.expired else plain.picks(taken)


def trade_off(catalogue: Catalogue, count: int, seconds: float) -> np.ndarray:
    """The cost and probability of good plans for so many budgets, from the cheapest plan to the safest; no proof."""
    with watching_imports(run := Run(seconds)):
        return _trade_off(catalogue, count, run)


def _trade_off(catalogue: Catalogue, count: int, run: Run) -> np.ndarray:
    try:
        space = merged_space(catalogue, run.part(_PREPARING_SHARE))
    except TimeIsUp:
        space = Space.plain(catalogue)
    shares = catalogue.system._shares
    cheapest = space.least(space.cost)
    plans = [cheapest, marginal_analysis(space, Question(shares, ()), cheapest, run.part(_PREPARING_SHARE))]
    least, most = (space.cost[plan].sum() for plan in plans)
    # The curve is steep at first, so the budgets lie closer there.
    for done, budget in enumerate(least + (most - least) * np.linspace(0, 1, count + 2)[1:-1] ** 2):
        part = run.part(1 / (count - done), gap=_DRAWN_GAP)
        if (plan := branch_and_bound(space, Question(shares, (), budget), part).plan) is not None:
            plans.append(plan)
    points = np.array([(space.cost[plan].sum(), space.by_root(plan) @ shares) for plan in plans])
    return np.asarray(points[undominated(points)])


def _conflict(space: Space, question: Question, run: Run) -> str:
    """The least cost or probability that can be had, for a question that no plan meets."""
    budget = question.budget
    if (cheapest := space.cost[space.least(space.cost)].sum()) > budget * LOOSE:
        return f"The budget of {budget:,.7g} cannot hold: the least cost of any plan is {cheapest:,.7g}."
    within = f" within the budget of {budget:,.7g}" if math.isfinite(budget) else ""
    sentences = []
    for limit in question.limits:
        least, bound = _least(space, Question(limit.shares, (), budget), run)
        if bound > limit.most:
            reach = f"the least that can be had{within} is {_worded(least, bound, '.6g')}"
            sentences.append(f"No plan brings the {limit.name} down to {limit.most:.6g}: {reach}.")
    if not sentences:
        sentences.append(f"No plan meets {'all the targets at once' if question.limits[1:] else 'the target'}{within}.")
    if within:
        least, bound = _least(space, Question(None, question.limits), run)
        if math.isfinite(least):
            sentences.append(f"The least cost at which every target is met is {_worded(least, bound, ',.7g')}.")
    return " ".join(sentences)


def _least(space: Space, question: Question, run: Run) -> tuple[float, float]:
    """The best value that a short search finds, and its bound."""
    share = min(0.5, _MOST_EXPLAINING_SECONDS / max(run.remaining, np.finfo(float).eps))
    found = branch_and_bound(space, question, run.part(share, gap=PROVEN_GAP))
    return found.value, found.bound


def _worded(value: float, bound: float, style: str) -> str:
    if math.isfinite(value) and relative_gap(value, bound) <= PROVEN_GAP:
        return format(value, style)
    return f"between {bound:{style}} and {value:{style}}" if math.isfinite(value) else f"at least {bound:{style}}"
