"""Every bundled instance that has a Pyomo form, with one side constraint that binds, beside itself without it."""

import importlib
from pathlib import Path

import optmaint as om
from tests.benchmarks.harness import Measurement, outcome, timed

GAP = 1e-4


def side_constraints():
    found = {}
    for path in sorted(Path(__file__).with_name("side_constraints").glob("[!_]*.py")):
        found |= importlib.import_module(f"tests.benchmarks.side_constraints.{path.stem}").SIDE_CONSTRAINTS
    return found


def measure():
    for name, (words, rule) in side_constraints().items():
        problem = om.load(f"example:{name}")
        free, free_seconds = timed(om.solve, problem, gap=GAP)
        held, seconds = timed(om.solve, problem, extend=rule, gap=GAP)
        yield Measurement(
            f"{name}: {words}", outcome(held, seconds), f"without it: {outcome(free, free_seconds)}", None
        )
