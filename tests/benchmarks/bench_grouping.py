"""Grouping: the exact methods beside the paper's genetic search."""

import dataclasses

import optmaint as om
from tests.benchmarks.harness import Measurement, outcome, timed
from tests.models.grouping.plants import chain, line


def beside_genetic(case, problem, seconds_for_genetic, **options):
    ours, seconds = timed(om.solve, problem, **options)
    rival, its_seconds = timed(om.solve, problem, method="pymoo", time_limit=seconds_for_genetic)
    baseline = f"genetic search, the paper's settings: {outcome(rival, its_seconds)}"
    ratio = its_seconds / seconds if its_seconds < seconds_for_genetic else None  # not if it was cut short
    shown = dataclasses.replace(ours, status="feasible") if ours.gap > 1e-6 else ours
    return Measurement(case, outcome(shown, seconds), baseline, ratio)


def measure():
    paper = om.load("example:twelve-components")
    yield beside_genetic("grouping, the paper's 12 jobs", paper, 60)
    yield beside_genetic("grouping, 200 jobs in series, no durations", chain(200), 15)
    yield beside_genetic("grouping, 200 jobs with redundancy and durations", line(200), 15, gap=0.02)
    yield beside_genetic("grouping, 12 components, 40 repeated jobs, 3 crews", paper.replace(horizon=1500, crews=3), 15)
