"""A result in words, in the order in which someone who must sign it asks: what to do, what that gains, and how sure."""

import math
from dataclasses import dataclass

from optmaint.core.advice import Advice, Comparison, Units, counted, number, series
from optmaint.core.checks import Estimate
from optmaint.core.problem import Evaluation, Problem
from optmaint.core.result import Result, Rows
from optmaint.core.tolerances import ROUNDING
from optmaint.report import wording

_NO_GAIN = 1e-6
"""A gain below this share of the objective is within a solve's default gap."""

_LEAST_GAP_SHOWN = 1e-6
_GAP_OF_ROUNDING = 1e-8
_MOST_FAILED_NAMES = 3

_WITHOUT_A_PLAN = {
    "infeasible": "No plan meets all the requirements, so one of them must be eased.",
    "unbounded": "The objective can be improved without end, so a limit is probably missing.",
    "unknown": "Do not act on this result: it has no plan that is known to pass its checks.",
}


@dataclass(frozen=True)
class Summary:
    """What the terminal, the workbook and the report all say of a result.

    Attributes:
        title: The heading of the actions. A plan that was only evaluated is described, and not recommended.
        actions: What to do, a sentence each.
        gain: What that gains over the plain rule; empty if there is no such rule.
        warnings: What was ignored or assumed in reading the problem.
        headline: The objective, its bound and the gap, by name.
        figures: The single figures among the details, by name.
    """

    title: str
    actions: list[str]
    gain: str
    warnings: list[str]
    headline: dict[str, str]
    figures: dict[str, str]


def summarise(result: Result, problem: Problem | None = None) -> Summary:
    """The summary. With its `problem`, a plan that was only evaluated gets advice too."""
    advice = _advice(result, problem)
    actions = advice.get("actions") or _refusal(result)
    rule = advice.get("plain_rule")
    return Summary(
        title="What this plan does" if _is_evaluation(result) else "What to do",
        actions=[wording.printable(action) for action in actions],
        gain=wording.printable(_gain(result, rule)) if rule else "",
        warnings=[wording.printable(warning) for warning in result.warnings],
        headline=_headline(result),
        figures=_detail_figures(result),
    )


def problem_of(result: Result) -> Problem | None:
    """The problem that a result came from, unless it has since been saved or pickled."""
    problem = result._origin()
    return problem if isinstance(problem, Problem) else None


def detail_tables(result: Result) -> dict[str, Rows]:
    """The tables among the details."""
    return {name: value for name, value in result.details.items() if wording.is_table(value) and value}


def main_tables(result: Result, problem: Problem | None) -> dict[str, Rows]:
    """The tables that tell the plan best: the kind's choice, or else the plan; for a simulation, what it found."""
    details = detail_tables(result)
    if result.run.get("method") == "simulate":
        return details
    available = result.plan | details
    names = problem._summary_tables if problem else ()
    return {name: available[name] for name in names if name in available} or result.plan


def units_note(result: Result) -> str:
    """A sentence on the units that the problem names, if any."""
    units = Units(result.run.get("currency"), result.run.get("time_unit"))
    named = {"amounts": units.of("money"), "times": units.of("time")}
    sentence = ", and ".join(f"{what} are in {unit}" for what, unit in named.items() if unit)
    return wording.printable(f"{wording.capitalised(sentence)}.") if sentence else ""


def provenance(result: Result) -> str:
    """How the result came about, in one line."""
    run = result.run
    solver = f" on {run['solver']}" if run.get("solver") else ""
    nouns = {"evaluator_calls": "evaluator call", "samples": "sample"}
    counts = [counted(run[key], noun) for key, noun in nouns.items() if run.get(key)]
    parts = [f"method {run.get('method', 'unknown')}{solver}", *counts, f"{run.get('seconds', 0):.2f} s"]
    return wording.printable(", ".join(parts))


def _is_evaluation(result: Result) -> bool:
    """Whether it is of the user's own plan, which passes its checks."""
    return result.run.get("method") == "evaluate" and result.status == "feasible"


def _advice(result: Result, problem: Problem | None) -> Advice:
    """`evaluate` is called in loops, so it leaves the advice until someone reads its result."""
    if problem is None or result.objective is None or not _is_evaluation(result):
        return result.advice
    interval = result.details.get("objective_interval")
    objective = Estimate(result.objective, *interval) if interval else result.objective
    return problem._advise(problem._read_plan(result), Evaluation(objective, result.checks, result.details))


def _refusal(result: Result) -> list[str]:
    """What to do if there is no plan to follow."""
    if result.status == "infeasible" and result.run.get("method") in ("evaluate", "simulate"):
        return ["Do not follow this plan: it fails its checks."]
    return [_WITHOUT_A_PLAN[result.status]] if result.status in _WITHOUT_A_PLAN else []


def _gain(result: Result, rule: Comparison) -> str:
    """The result's plan beside the plain rule's, in a sentence or two."""
    name = rule["name"]
    if failed := rule["failed_checks"]:
        checks = f"{counted(len(failed), 'check')} ({series(failed, _MOST_FAILED_NAMES)})"
        return f"No gain is stated, because the plain rule's plan fails {checks}. That rule is {name}."
    gain = rule["gain"]
    plain = rule["objective"]
    own = result.objective
    goal = result.run.get("goal", "objective")
    if gain is None or plain is None or own is None:
        return f"No gain is stated, because the plain rule has no finite {goal}. That rule is {name}."
    if abs(gain) <= _NO_GAIN * abs(own):
        return f"This plan gains nothing compared with {name}. Here that rule is just as good."

    if abs(plain) <= ROUNDING * abs(own):
        plain = 0.0
    verb = "lowers" if own < plain else "raises"
    share = f" ({_percent(abs(gain) / plain)})" if plain > 0 and own >= 0 else ""
    before, after = number(plain), number(own)
    if before == after:
        before, after = wording.show(plain), wording.show(own)
    change = f"{verb} the {goal} by {_in_unit(number(abs(gain)), result)}{share}, from {before} to {after}"
    if plain == 0 < own:  # such as a saving, which is measured against the rule already
        change = f"raises the {goal} from 0 to {_in_unit(after, result)}"
    verdict = "This plan" if gain > 0 else "This plan is worse than the plain rule. It"
    sentence = f"{verdict} {change}, compared with {name}."
    if interval := rule.get("gain_interval"):
        low, high = map(number, interval)
        sentence += f" That is sampled: the two 99% intervals allow a gain from {low} to {high}."
    return sentence


def _percent(share: float) -> str:
    """Two digits; but a share below 1 is never rounded up to the whole."""
    if 0.99 <= share < 1:
        return f"{math.floor(1000 * share) / 10:g}%"
    return f"{number(float(f'{100 * share:.2g}'))}%"


def _in_unit(amount: str, result: Result) -> str:
    """An amount of the objective, with its unit if the problem names one."""
    return wording.printable(f"{amount} {result.run.get('unit', '')}".rstrip())


def _headline(result: Result) -> dict[str, str]:
    """The objective, its bound and the gap, as far as there are any."""
    headline = {}
    if result.objective is not None:
        headline[result.run.get("goal", "objective")] = _in_unit(wording.show(result.objective), result)
    if interval := result.details.get("objective_interval"):
        headline["99% interval"] = _in_unit(" to ".join(map(wording.show, interval)), result)
    if result.bound is not None:
        side = "upper" if result.run.get("sense") == "maximise" else "lower"
        headline[f"{side} bound"] = _in_unit(wording.show(result.bound), result)
    if result.gap is not None:
        headline["gap"] = _gap(result.gap)
    return headline


def _gap(gap: float) -> str:
    if gap >= _LEAST_GAP_SHOWN:
        return f"{100 * gap:.3g}%"
    return "under 0.0001%" if gap > _GAP_OF_ROUNDING else "0%"


def _detail_figures(result: Result) -> dict[str, str]:
    return {
        wording.words(name): wording.show(value)
        for name, value in result.details.items()
        if value is not None and not wording.is_table(value) and name != "objective_interval"
    }
