"""Studies as a user runs them, from the start of the command to the written report."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from optmaint.studies import StudyResults
from tests.benchmarks.harness import Measurement, duration

SMALL = """kind = "spares"
fill_rate = 0.9
years = [{ year = 1, fleet = 5, failure_rate = 0.002, repair_days = 30, channel_cost = 100, spare_cost = 800 }]
"""
SEARCH = 'solver = "ga"\noptions = { population = 50, generations = 40, patience = 40 }'
"""A fixed amount of work. Cases that ran to a time limit would look parallel even on one core."""


class Finished(NamedTuple):
    seconds: float
    solving: list[float]
    megabytes: tuple[float, float]
    """The peak memory of the command, and of its largest worker."""


def run(folder, name, text, workers):
    psutil = pytest.importorskip("psutil")
    (folder / f"{name}.toml").write_text(text)
    command = [sys.executable, "-m", "optmaint", "study", folder / f"{name}.toml", "--out", folder / name]
    began, own, worker = time.perf_counter(), 0, 0
    process = psutil.Popen([*command, "--workers", str(workers)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        try:
            own = max(own, process.memory_info().rss)
            worker = max([worker, *(child.memory_info().rss for child in process.children())])
            process.wait(0.5)  # looking more often would take time from the workers
        except (psutil.NoSuchProcess, psutil.TimeoutExpired):
            pass
    seconds = time.perf_counter() - began
    assert process.returncode == 0
    return Finished(seconds, [row["seconds"] for row in StudyResults(folder / name)], (own / 1e6, worker / 1e6))


def small_cases(count):
    rates, factors = np.linspace(0.8, 0.99, 100).tolist(), np.linspace(0.5, 2, count // 100).tolist()
    vary = f"fill_rate = {rates}\nyears.repair_days.times = {factors}"
    return f'problems = "small.toml"\nmethods = "heuristic"\n[vary]\n{vary}'


def measure():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "search.toml").write_text(SEARCH)
        factors = np.linspace(0.8, 1.2, 32).tolist()
        text = f'problems = "example:gas-generator"\nsolvers = "search.toml"\nvary.years.repair_days.times = {factors}'
        one, two = (run(folder, f"on-{workers}", text, workers) for workers in (1, 2))
        ratio, each = one.seconds / two.seconds, np.median(one.solving)
        yield Measurement(
            f"study of {len(factors)} cases, with start-up and report",
            f"two workers: {duration(two.seconds)}, {duration(np.median(two.solving))} a case",
            f"one worker: {duration(one.seconds)}, {duration(each)} a case",
            ratio,
        )

        (folder / "small.toml").write_text(SMALL)
        few, many = (run(folder, f"cases-{count}", small_cases(count), 1) for count in (1000, 10_000))
        overhead = (many.seconds - sum(many.solving)) / len(many.solving)
        yield Measurement(
            "study of 10,000 small cases, one worker",
            f"{duration(overhead)} of overhead a case; {duration(many.seconds)} in all",
            f"the solves alone: {duration(sum(many.solving))}",
        )
        yield Measurement(
            "peak memory of that study",
            "command {:.0f} MB, worker {:.0f} MB".format(*many.megabytes),
            "with 1,000 cases: {:.0f} MB and {:.0f} MB".format(*few.megabytes),
            None,
        )
