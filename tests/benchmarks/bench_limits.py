"""Time, gap and peak memory at ten times the usual size, each in a process of its own.

The time is the clock's, from the data to the checked result, so it shows by how much the time limit is passed. The peak
includes Python and the libraries.
"""

import importlib
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import optmaint as om
from optmaint.models.age_replacement import AgeReplacementProblem
from optmaint.models.project import ProjectProblem
from optmaint.models.reorder import ReorderProblem
from optmaint.models.system import SystemProblem
from tests.benchmarks.bench_fitting import records
from tests.benchmarks.bench_improvement import many_designs
from tests.benchmarks.harness import Measurement, duration, outcome, peak_megabytes
from tests.models.distribution.networks import network
from tests.models.location.cases import p_median, works
from tests.models.project.crews import large_project
from tests.models.reorder.storerooms import storeroom
from tests.models.rota.cases import a_year

SECONDS = 15


def asset_classes(count):
    rng = np.random.default_rng(0)
    assets = [
        {"name": index, "lifetime": f"weibull({rng.uniform(2, 4)}, {rng.uniform(5, 15)})"}
        | {"replacement_cost": 1, "failure_cost": rng.uniform(3, 12), "policy": "age" if index % 10 else "block"}
        for index in range(count)
    ]
    return AgeReplacementProblem(assets=assets)


def plant(stages):
    """Stages in series, each of which needs two of its three units. Neighbouring stages share a supply."""
    rng = np.random.default_rng(0)
    gates = [{"name": "top", "type": "or", "inputs": [f"stage {stage}" for stage in range(stages)]}]
    for stage in range(stages):
        gates += [
            {"name": f"stage {stage}", "type": "atleast", "k": 2, "inputs": [f"A{stage}", f"B{stage}", f"fed {stage}"]},
            {"name": f"fed {stage}", "type": "or", "inputs": [f"C{stage}", f"S{stage}", f"S{(stage + 1) % stages}"]},
        ]
    names = [f"{unit}{stage}" for stage in range(stages) for unit in "ABCS"]
    events = [{"name": name, "probability": rng.uniform(0.001, 0.01)} for name in names]
    options = [
        {"event": row["name"], "option": "better", "cost": rng.integers(5, 50), "probability": row["probability"] / 5}
        for row in events
    ]
    return SystemProblem(gates=gates, events=events, options=options, budget=20 * stages)


CASES = {
    "age-replacement: 5,000 classes, 500 under a block policy": lambda: asset_classes(5000),
    "system: 1,000 events to upgrade within a budget": lambda: plant(250),
    "reorder: 25,000 parts under a budget": lambda: ReorderProblem(**storeroom(0, 25_000), budget=1.15e7),
    "distribution: 50 sites, 200 parts": lambda: network(0, 50, 200),
    "location: 8 of 60 sites for 3,000 points": lambda: p_median(3000, 60),
    "location: 400 facilities, 6,000 flows, straight lines": lambda: works(400, 2000, 6000, "euclidean"),
    "rota: 400 inspections over 52 weeks": lambda: a_year(400, seed=0),
    "test-plan: a lot with 10,000 times the stakes": lambda: om.load("example:incoming-lot").replace(
        accept_cost=3e9, reject_cost=1.1e8
    ),
    "improvement: 200 designs, 10 trials": lambda: many_designs(200),
    "project: 1,200 activities with 20 resources": lambda: ProjectProblem(**large_project(1200, 20)),
}
FIT = "fit: 42,000 records, the best of all families"


def words_for(case):
    for library in ("pyomo.environ", "scipy.optimize", "scipy.signal", "scipy.stats"):
        importlib.import_module(library)
    began = time.perf_counter()
    if case == FIT:
        words = f"{om.fit(records(42_000)).lifetime}, {duration(time.perf_counter() - began)}"
    else:
        result = om.solve(CASES[case](), time_limit=SECONDS)
        words = outcome(result, time.perf_counter() - began)
    return f"{words}, {peak_megabytes():,.0f} MB"


def measure():
    for case in [*CASES, FIT]:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            yield Measurement(f"ten times the size, {case}", pool.submit(words_for, case).result())
