"""`optmaint solve FILE` less its solve, beside importing NumPy, scipy.special, Pydantic and Typer.

Times are the CPU times of whole processes, with compiled bytecode as after an installation. The two sides take turns,
and the turn with the median ratio is shown. The solve's time is the least in a warm process, so every import counts as
overhead, wherever it happens.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time

import optmaint as om
from optmaint.io.examples import example_path
from tests.benchmarks.harness import Measurement, duration

EXAMPLES = [
    "conveyor-parts",
    "cooling-plant",
    "generator-modification",
    "water-pipes",
    "water-mains-fitted",
    "three-plants-normal",
    "refrigeration",
    "restricted-orders",
    "hua-na-october",
    "shocks-discounted",
    "gas-generator",
    "five-bases",
    "cooling-skid",
    "incoming-lot",
    "accelerated-test",
    "wear-threshold",
]
_REPEATS = 7
_LIBRARIES = ["-c", "import numpy, scipy.special, pydantic, typer"]


def process_seconds(arguments, environment):
    def used():
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before = used()
    subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, check=True)
    return used() - before


def solve_seconds(name):
    problem = om.load(example_path(name))  # anew, or what a problem caches would count as overhead
    began = time.process_time()
    om.solve(problem)
    return time.process_time() - began


def measure(names=EXAMPLES, repeats=_REPEATS):
    with tempfile.TemporaryDirectory() as bytecode:
        environment = os.environ | {"PYTHONPYCACHEPREFIX": bytecode, "PYTHONDONTWRITEBYTECODE": ""}
        for name in names:
            command = ["-m", "optmaint", "solve", str(example_path(name))]
            process_seconds(command, environment)  # writes the bytecode
            solve = min(solve_seconds(name) for _ in range(3))
            turns = [
                (process_seconds(command, environment) - solve, process_seconds(_LIBRARIES, environment))
                for _ in range(repeats)
            ]
            ours, libraries = sorted(turns, key=lambda turn: turn[0] / turn[1])[repeats // 2]
            yield Measurement(
                f"the command less its solve: {om.load(example_path(name)).kind}, `{name}`",
                f"{duration(ours)}, {ours / libraries:.2f} times the imports",
                f"importing the libraries: {duration(libraries)}",
                libraries / ours,
            )
