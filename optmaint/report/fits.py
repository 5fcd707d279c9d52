"""A fit in the terminal and as a page. Both end with the text to paste into a problem file."""

from typing import NamedTuple

from rich.console import Console
from rich.text import Text

from optmaint.core.advice import counted
from optmaint.core.result import Rows
from optmaint.fitting.lifetimes.analysis import LifetimeFit
from optmaint.fitting.operation.analysis import OperationFit
from optmaint.fitting.repairs.analysis import RepairFit
from optmaint.fitting.result import Fit
from optmaint.report.html import page
from optmaint.report.terminal import print_table
from optmaint.report.wording import printable, show


class _Summary(NamedTuple):
    headline: dict[str, str]
    facts: dict[str, str]
    tables: dict[str, Rows]
    long_tables: dict[str, Rows]  # for the page only


def print_fit(fit: Fit, console: Console | None = None) -> None:
    """Print the tables, the figures that matter, the warnings, and the text to paste."""
    console = console or Console()
    summary = _summary(fit)
    for title, table in summary.tables.items():
        print_table(title, table, console)
    facts = summary.headline | summary.facts
    width = max(map(len, facts))
    for name, value in facts.items():
        console.print(Text.assemble((name.ljust(width + 2), "dim"), printable(value)), soft_wrap=True)
    for warning in fit.warnings:
        console.print(Text(printable(f"\nWarning: {warning}"), "yellow"), soft_wrap=True)
    console.print(Text("\nFor a problem file", "bold"))
    console.print(Text(printable(fit.paste)), soft_wrap=True)


def fit_page(fit: Fit, title: str) -> str:
    """The fit as a self-contained page."""
    summary = _summary(fit)
    return page(
        title,
        warnings=fit.warnings,
        headline=summary.headline,
        facts=summary.facts,
        figures=fit.figures(),
        tables=summary.tables | summary.long_tables,
        paste=fit.paste,
    )


def fit_cell(fit: Fit) -> str:
    """What the terminal shows, in a notebook's cell."""
    summary = _summary(fit)
    return page(
        "Fit",
        warnings=fit.warnings,
        headline=summary.headline,
        facts=summary.facts,
        tables=summary.tables,
        paste=fit.paste,
        in_notebook=True,
    )


def _summary(fit: Fit) -> _Summary:
    if isinstance(fit, LifetimeFit):
        return _lifetime_summary(fit)
    if isinstance(fit, RepairFit):
        return _repair_summary(fit)
    assert isinstance(fit, OperationFit)
    headline = {"states": show(len(fit.states)), "complete stays": show(sum(row["visits"] for row in fit.states))}
    tables = {"States": fit.states, "Transitions": fit.transitions, "The two groups' stays": fit.pooling or []}
    return _Summary(headline, {}, tables, {})


def _lifetime_summary(fit: LifetimeFit) -> _Summary:
    best = fit.fits[0]
    headline = {
        "lifetime": fit.lifetime,
        "mean life": _rounded(best["mean"]),
        "10% fail by": _rounded(best["b10"]),
        "failures": f"{fit.failures:,} of {fit.units:,} lives",
    }
    facts = {"left out": f"{fit.left_out:,} with no time observed"} if fit.left_out else {}
    if ahead := fit.forecast:
        limits = f"99% limits {ahead['low']:,} to {ahead['high']:,}"
        among = f"among {ahead['in_service']:,} units in service, within a time of {ahead['ahead']:g}"
        facts["forecast"] = f"{ahead['expected']:,.1f} failures {among}; {limits}"
    if pooling := fit.pooling:
        facts["one lifetime for all groups"] = f"p = {pooling['p_value']:.3g}, under the {pooling['family']} family"
    groups = pooling["groups"] if pooling else []
    assert isinstance(groups, list)
    tables = {
        "Fits": [{key: row[key] for key in ("family", "log_likelihood", "aic", "mean", "b10")} for row in fit.fits],
        "Parameters, with 99% intervals": [
            {"family": row["family"], "parameter": name, "value": row["parameters"][name], "low": low, "high": high}
            for row in fit.fits
            for name, (low, high) in row["intervals"].items()
        ],
        "Groups": groups,
        "Next failures": fit.next_failures or [],
    }
    return _Summary(headline, facts, tables, {"Kaplan-Meier, with 99% intervals": fit.survival})


def _repair_summary(fit: RepairFit) -> _Summary:
    headline = {
        "shape": _rounded(fit.shape),
        "99% interval": " to ".join(map(_rounded, fit.shape_interval)),
        "scale": _rounded(fit.scale),
        "repairs": f"{fit.failures:,} on {counted(fit.units, 'asset')}",
    }
    facts = {}
    if trend := fit.trend:
        direction = "speed up" if trend["statistic"] > 0 else "slow down"
        facts["trend"] = f"p = {trend['p_value']:.2g}; repairs seem to {direction} (U = {trend['statistic']:.3g})"
    if change := fit.change:
        means = f"from a mean of {_rounded(change['mean_before'])} to {_rounded(change['mean_after'])}"
        facts["change"] = f"p = {change['p_value']:.2g}; likeliest at gap {change['first_changed']}, {means}"
    if fit._watch:
        facts["alarm"] = "none" if fit.alarm is None else f"at gap {fit.alarm}"
    return _Summary(headline, facts, {}, {})


def _rounded(value: float | None) -> str:
    """An estimate, to four digits."""
    return "-" if value is None else f"{value:,.0f}" if 1000 <= value < 1e12 else f"{value:.4g}"
