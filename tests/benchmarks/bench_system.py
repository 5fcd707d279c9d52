"""Systems: the evaluator beside SCRAM on public fault trees, and the search beside the Pyomo form's tangents."""

import csv
import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

import optmaint as om
from optmaint.evaluators.systems import System
from optmaint.models.system import SystemProblem
from tests.benchmarks.harness import Measurement, duration, outcome, timed
from tests.benchmarks.peers import beside, of_result
from tests.outside_data import outside_data

TREES = "chinese baobab1 das9207 das9208 das9601 edf9202 edf9203 edfpa14b elf9601 jbd9601"


def cpu_seconds(function, *arguments):
    """The least of three, with that of child processes."""

    def clock():
        return time.process_time() + sum(os.times()[2:4])

    times = []
    for _ in range(3):
        began = clock()
        function(*arguments)
        times.append(clock() - began)
    return min(times)


def scram(path):
    with tempfile.TemporaryDirectory() as folder:
        command = ["scram", "--bdd", "--probability", "true", "-l", "1", path, "-o", Path(folder, "report.xml")]
        subprocess.run(command, check=True)


def with_upgrades(tree, **limits):
    folder = outside_data("faulttrees")
    own = Path(__file__).with_name("upgrades") / f"{tree}.csv"
    with (own if own.exists() else folder / "upgrades" / f"{tree}.csv").open() as file:
        return SystemProblem(fault_tree=folder / f"{tree}.xml", options=list(csv.DictReader(file)), **limits)


def beside_tangents(name, tree, limits):
    ours = timed(om.solve, with_upgrades(tree, **limits), time_limit=10)
    other, taken = timed(om.solve, with_upgrades(tree, **limits), method="pyomo", time_limit=10)
    return beside(f"system: {name}", *ours, "our Pyomo model, tangents on HiGHS", of_result(other), taken)


def measure():
    om.solve(with_upgrades("das9201", target=0.0025))  # loads the compiled code, which a small system does without
    for tree, count, target in (("das9201", 100, 0.0025), ("isp9603", 91, 1.4e-4), ("das9208", 100, 7.1e-4)):
        name = f"{tree}, {count} events to upgrade"
        yield beside_tangents(name, tree, {"target": target})
    yield beside_tangents(
        "baobab1, 61 events to upgrade within a budget",
        "baobab1",
        {"budget": 776},
    )
    stopped, seconds = timed(om.solve, om.load(outside_data("faulttrees/nus9601.xml")))
    assert "too large" in stopped.message
    yield Measurement("system: nus9601, too large", outcome(stopped, seconds))

    if shutil.which("scram") is None:
        pytest.skip("needs the program scram")
    paths = [outside_data(f"faulttrees/{tree}.xml") for tree in TREES.split()]
    ours = sum(cpu_seconds(lambda path: System.from_open_psa(path).probability(), path) for path in paths)
    theirs = sum(cpu_seconds(scram, path) for path in paths)
    case = "system: ten Aralia trees from file to probability, CPU time in sum"
    yield Measurement(case, duration(ours), f"SCRAM: {duration(theirs)}", theirs / ours)
