"""Projects with resources: PSPLIB beside PyJobShop, each on one thread, and a first plan for a large shutdown."""

import csv
import resource
import statistics
import sys

import pytest

import optmaint as om
from optmaint.models.project import ProjectProblem
from tests.benchmarks.harness import Measurement, duration, outcome, timed
from tests.models.project.crews import large_project
from tests.outside_data import outside_data

SECONDS = 5


def pyjobshop(path):
    """Its length and whether that is proven, from the model of its own tutorial on project scheduling."""
    instance = pytest.importorskip("psplib").parse(path, "psplib")
    model = pytest.importorskip("pyjobshop").Model()
    resources = [
        (model.add_renewable if it.renewable else model.add_consumable)(it.capacity) for it in instance.resources
    ]
    tasks = [model.add_task() for _ in instance.activities]
    for task, activity in zip(tasks, instance.activities, strict=True):
        for mode in activity.modes:
            model.add_mode(task, resources, mode.duration, mode.demands)
        for successor in activity.successors:
            model.add_end_before_start(task, tasks[successor])
    result = model.solve(time_limit=SECONDS, display=False, num_workers=1)
    return result.objective, result.objective == result.lower_bound


def beside_pyjobshop(folder, name, published):
    ours, theirs = [], []
    for path in sorted((folder / name).iterdir()):
        result = om.solve(om.load(path), time_limit=SECONDS)
        assert result.bound <= published[f"{name}/{path.name}"]
        ours.append((result.objective, result.status == "optimal"))
        theirs.append(pyjobshop(path))
    (length, proofs), (their_length, their_proofs) = (
        (statistics.mean(length for length, _ in runs), sum(proven for _, proven in runs)) for runs in (ours, theirs)
    )
    best = statistics.mean(value for file, value in published.items() if file.startswith(f"{name}/"))
    return Measurement(
        f"PSPLIB {name}, {len(ours)} files, {SECONDS} s each on one thread; best published mean {best:.4g}",
        f"{proofs} proven, mean length {length:.4g}",
        f"PyJobShop: {their_proofs} proven, mean length {their_length:.4g}",
        None,
    )


def published_optima(folder, published):
    files = [file for file in published if file.split("/")[0] in ("j10mm", "j20mm", "j30", "patterson")]
    runs = {file: timed(om.solve, om.load(folder / file), time_limit=20) for file in files}
    proven = sum(
        (result.status, result.objective) == ("optimal", published[file]) for file, (result, _) in runs.items()
    )
    assert all(result.bound <= published[file] <= result.objective for file, (result, _) in runs.items())
    slowest = max(seconds for _, seconds in runs.values())
    return Measurement(
        f"PSPLIB j10mm, j20mm, j30 and Patterson, {len(files)} files",
        f"{proven} published optima proven; slowest {duration(slowest)}, with what one more unit would save",
    )


def large_shutdown():
    data = large_project(5000, 20)
    problem, reading = timed(ProjectProblem, **data)
    result, seconds = timed(om.solve, problem, time_limit=SECONDS)
    first = next(step for step in result.run["history"] if step["best"] is not None)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    wait = reading + first["seconds"]
    return Measurement(
        "5,000 activities with 20 resources",
        f"first plan {first['best']:,.0f} after {duration(wait)}; then {outcome(result, seconds)}; {peak / 1e6:.0f} MB",
    )


def measure():
    om.solve(om.load("example:column-shutdown"))  # imports and compiling are not part of any timing
    yield large_shutdown()
    folder = outside_data("project")
    published = {
        row["file"]: int(row["published_upper"]) for row in csv.DictReader((folder / "best_values.csv").open())
    }
    yield published_optima(folder, published)
    for name in ("j30", "j30mm", "j120"):
        yield beside_pyjobshop(folder, name, published)
