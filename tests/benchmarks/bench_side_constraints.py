"""Every bundled instance that has a Pyomo form, with one side constraint that binds.

The table gets one row. Named on the command line, this benchmark also lists each instance with and without its rule.
"""

import importlib
from pathlib import Path

import optmaint as om
from tests.benchmarks.harness import Measurement, duration, outcome, timed

GAP = 1e-3


def side_constraints():
    found = {}
    for path in sorted(Path(__file__).with_name("side_constraints").glob("[!_]*.py")):
        found |= importlib.import_module(f"tests.benchmarks.side_constraints.{path.stem}").SIDE_CONSTRAINTS
    return found


def measure(in_full=False):
    times, open_gaps = {}, []
    for name, (words, rule) in side_constraints().items():
        held, times[name] = timed(om.solve, om.load(f"example:{name}"), extend=rule, gap=GAP)
        if held.gap is None or held.gap > GAP:
            open_gaps.append(f"`{name}` " + ("with no bound" if held.gap is None else f"at {100 * held.gap:.2g}%"))
        if in_full:
            free = outcome(*timed(om.solve, om.load(f"example:{name}"), gap=GAP))
            yield Measurement(f"`{name}`: {words}", outcome(held, times[name]), f"without it: {free}")
    slowest, ordered = max(times, key=times.get), sorted(times.values())
    yield Measurement(
        f"side constraints: {len(times)} bundled instances, each with a rule that binds, to 0.1%",
        f"{len(times) - len(open_gaps)} get there{''.join(f', {words}' for words in open_gaps)}; "
        f"median {duration(ordered[len(ordered) // 2])}, slowest `{slowest}`, {duration(times[slowest])}",
    )


def measure_in_full():
    return measure(in_full=True)
