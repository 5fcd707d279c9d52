"""How to run the reservoir, and the plain rule of keeping it full."""

import numpy as np

from optmaint.core.advice import number, series
from optmaint.core.problem import Evaluation, PlainRule
from optmaint.core.result import Rows
from optmaint.models.reservoir.arrays import Site, level_plan
from optmaint.models.reservoir.data import Objective
from optmaint.models.reservoir.limits import highest_path
from optmaint.models.reservoir.record import InflowChain
from optmaint.models.reservoir.rule_evaluation import evaluate_rule

_KEEP_FULL = "keeping the reservoir as full as its limits allow"


def path_actions(found: Evaluation) -> list[str]:
    """The next release, the turning points of the level, and any spill."""
    periods: Rows = found.details["periods"]
    first = periods[0]
    release = f"release {number(first['release'])} m3/s through the turbines"
    sentences = [f"In {_named(first)}, {release}, and end at a level of {_level(first['level'])}."]
    if len(periods) > 1:
        sentences.append(f"Then follow the table's levels: {_extremes(periods, 'level')}.")
    if spilling := [row["period"] for row in periods if row["spill"]]:
        sentences.append(f"Expect to spill in period{'s' if len(spilling) > 1 else ''} {series(spilling)}.")
    return sentences


def rule_actions(found: Evaluation) -> list[str]:
    """How to use a release rule, and the levels that it leads to."""
    return [
        "In each period, look up the outflow in the table of the rule, by the level at its start and its inflow class.",
        f"Expect these mean levels: {_extremes(found.details['periods'], 'mean_level')}.",
    ]


def plain_path(site: Site) -> PlainRule | None:
    """The highest path, which keeps the limits if any path does."""
    levels, failure = highest_path(site)
    if failure:
        levels, failure = highest_path(site, on_mesh=False)
    return None if failure else PlainRule(_KEEP_FULL, level_plan(site.stages, levels))


def plain_release_rule(site: Site, chain: InflowChain, objective: Objective) -> PlainRule:
    """A rule that aims to let nothing go releases only what the limits force. It is not replayed on the record."""
    releases = np.zeros((len(site.stages), chain.classes, len(site.mesh)))
    return PlainRule(_KEEP_FULL, evaluate_rule(site, chain, releases, objective))


def _extremes(periods: Rows, column: str) -> str:
    """The highest and the lowest level, in order of time."""
    levels = [row[column] for row in periods]
    turns = sorted([(int(np.argmax(levels)), "highest"), (int(np.argmin(levels)), "lowest")])
    return ", and ".join(f"{which} at {_level(levels[t])} after {_named(periods[t])}" for t, which in turns)


def _named(row: dict[str, object]) -> str:
    return f"period {row['period']}" + (f" (from {row['start_date']})" if row.get("start_date") else "")


def _level(level: float) -> str:
    return f"{level:,.2f} m"
