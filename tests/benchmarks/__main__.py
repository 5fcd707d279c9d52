"""``python -m tests.benchmarks [NAME ...]`` runs the benchmarks and prints the Markdown table of docs/benchmarks.md.

Only the table goes to the standard output. What was skipped, and each benchmark's time, go to the standard error.
"""

import importlib
import subprocess
import sys
import time
from pathlib import Path

import pytest

LIBRARIES = [
    "clarabel",
    "ortools.sat.python.cp_model",
    "pymoo.algorithms.soo.nonconvex.ga",
    "pyomo.environ",
    "scipy.optimize",
    "scipy.stats",
]


def run(name, is_named):
    """Libraries are imported first, so that no side of a comparison pays for them."""
    for library in LIBRARIES:
        importlib.import_module(library)
    module = importlib.import_module(f"tests.benchmarks.bench_{name}")
    try:
        for row in getattr(module, "measure_in_full", module.measure)() if is_named else module.measure():
            print(row, flush=True)
    except pytest.skip.Exception as skipped:
        print(f"{name}: the rest is skipped: {skipped}", file=sys.stderr)


def main(named):
    known = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))
    if unknown := set(named) - set(known):
        return f"no benchmark is named {', '.join(sorted(unknown))}; there are {', '.join(known)}"
    print("| case | optmaint | peer | ratio |\n|---|---|---|---|", flush=True)
    failed = []
    for name in named or known:
        # A process each, so that one benchmark's memory is not counted in the next.
        began = time.perf_counter()
        code = f"from tests.benchmarks.__main__ import run; run({name!r}, {bool(named)})"
        if subprocess.call([sys.executable, "-c", code]):
            failed.append(name)
        print(f"{name}: {time.perf_counter() - began:.0f} s", file=sys.stderr)
    return f"failed: {', '.join(failed)}" if failed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
