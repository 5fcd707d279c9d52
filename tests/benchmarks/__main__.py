"""``python -m tests.benchmarks [NAME ...]`` runs the benchmarks and prints the rows of a Markdown table."""

import importlib
import subprocess
import sys
from pathlib import Path

import pytest


def run(name):
    """Libraries are imported first, so that no side of a comparison pays for them."""
    for library in ("pyomo.environ", "pymoo.algorithms.soo.nonconvex.ga", "scipy.optimize", "scipy.stats"):
        importlib.import_module(library)
    try:
        for row in importlib.import_module(f"tests.benchmarks.bench_{name}").measure():
            print(row, flush=True)
    except pytest.skip.Exception as skipped:
        print(f"{name}: the rest is skipped: {skipped}", file=sys.stderr)


if __name__ == "__main__":
    names = sys.argv[1:] or sorted(
        path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")
    )
    if len(names) == 1:
        run(names[0])
    else:  # a process each, so that one benchmark's memory is not counted in the next
        sys.exit(max(subprocess.call([sys.executable, "-m", "tests.benchmarks", name]) for name in names))
