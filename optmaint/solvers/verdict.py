"""From a method's outcome and the evaluator's word to a result. Only here is a plan called optimal."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from optmaint.core import tolerances
from optmaint.core.errors import listing
from optmaint.core.problem import Evaluation, Problem, Tables
from optmaint.core.result import Result, Status, plain, relative_gap
from optmaint.core.run import Outcome, Run
from optmaint.core.version import versions


class _Verdict(NamedTuple):
    status: Status
    words: str
    bound: float | None = None
    gap: float | None = None


def conclude(outcome: Outcome, found: Evaluation | None, run: Run, labels: Mapping[str, object]) -> Result:
    """Build the result. A plan is optimal when it passes its checks, and a bound that needs no luck meets it."""
    bound = outcome.bound if outcome.bound is not None and math.isfinite(outcome.bound) else None
    objective = None
    if found is None:
        verdict = _without_a_plan(outcome, bound)
    elif failed := [row["name"] for row in found.checks if not row["ok"]]:
        verdict = _Verdict("unknown", f"The best plan found fails its checks: {listing(failed, 5)}.", bound)
    else:
        objective = found.value
        verdict = _weigh(found, bound, 1 if labels["sense"] == "minimise" else -1, outcome.confidence, run)
        run.report(objective, verdict.bound)
    if verdict.bound is None:
        run.history = [{**step, "bound": None} for step in run.history]

    details = (found.all_details if found else {}) | outcome.details
    if outcome.confidence is not None and (verdict.bound is not None or outcome.proof):
        details["bound_confidence"] = outcome.confidence
        if objective is None and verdict.bound is not None:  # the words on a passing plan have it already
            verdict = verdict._replace(
                words=f"{verdict.words} The bound has {_percent(outcome.confidence)} confidence."
            )
    stop = ""
    if run.expired and verdict.status in ("feasible", "unknown"):
        stop = "Stopped by Ctrl-C." if run.interrupted else "Stopped at the time limit."
    sentences = stop, verdict.words, outcome.message, found.message if found else ""
    chosen = {} if run.profile is None else {"solver": run.profile.name}
    settings = {"seed": run.seed, "time_limit": run.time_limit, "versions": versions(), "history": run.history}
    return Result(
        status=verdict.status,
        objective=objective,
        bound=verdict.bound,
        gap=verdict.gap,
        plan=outcome.plan or {},
        checks=found.checks if found else [],
        details=details,
        message=" ".join(filter(None, sentences)),
        run={**labels, **chosen, "seconds": run.seconds, "evaluator_calls": run.calls, **settings},
    )


def advised(
    result: Result, problem: Problem, found: Evaluation | None, *, compare: bool, tables: Tables | None = None
) -> Result:
    """The result, tied to its problem, and with advice if its plan passes its checks.

    Do not `compare` under a user's own constraints, since the plain rule's plan is not checked against those.
    `tables` saves reading a large plan a second time.
    """
    if found is not None and not found.failed_checks:
        advice = problem._advise(tables or problem._read_plan(result), found, compare=compare)
        result.advice.update(plain(advice))
    return result._with_origin(problem)


def _without_a_plan(outcome: Outcome, bound: float | None) -> _Verdict:
    if outcome.proof is None:
        return _Verdict("unknown", "No plan was found, and none is ruled out.", bound)
    if outcome.confidence is None:
        return _Verdict(outcome.proof, "")
    return _Verdict("unknown", f"With {_percent(outcome.confidence)} confidence, the problem is {outcome.proof}.")


def _weigh(found: Evaluation, bound: float | None, sign: int, confidence: float | None, run: Run) -> _Verdict:
    """The verdict on a plan that passes its checks."""
    objective = found.value
    passes = "The plan passes its checks"
    if bound is None:
        return _Verdict("feasible", f"{passes}; there is no bound on how much better one could be.")
    if sign * (bound - objective) > 0:
        if relative_gap(objective, bound) > tolerances.OVERSHOOT:
            return _Verdict("feasible", f"The bound {bound:.10g} is withdrawn, because this plan beats it.")
        bound = objective
    gap = 0.0 if abs(objective - bound) <= found.negligible else relative_gap(objective, bound)
    is_closed = gap <= min(run.gap, tolerances.PROVEN_GAP)
    reach = f"{100 * gap:.3g}%" if math.isfinite(gap) else f"{abs(bound):.6g}"
    claim = "no plan is better" if is_closed else f"no plan is better by more than {reach}"
    if confidence is not None:
        return _Verdict("feasible", f"{passes}. With {_percent(confidence)} confidence, {claim}.", bound, gap)
    words = f"{passes} and is proven optimal." if is_closed else f"{passes}; {claim}."
    return _Verdict("optimal" if gap <= run.gap else "feasible", words, bound, gap)


def _percent(share: float) -> str:
    return f"{100 * share:.10g}%"
