"""The Weibull fit beside ReLife, SurPyval and lifelines; a million records; and 500 classes beside ReLife.

Times are CPU times, the least of several runs, on both sides.
"""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

import optmaint as om
from optmaint.core.result import rows
from optmaint.fitting.lifetimes.families import fit_family
from optmaint.fitting.lifetimes.likelihood import Tally
from optmaint.fitting.lifetimes.lives import read_lives
from optmaint.models.age_replacement import AgeReplacementProblem
from tests.benchmarks.harness import Measurement, duration, in_peer
from tests.outside_data import outside_data

_QUICK_REPEATS = 40
_PEER = """
import time as clock, warnings
import numpy as np
warnings.simplefilter("ignore")
{imports}
def work({arguments}):
    {body}
def solve(**data):
    arrays, seconds = {{name: np.array(values) for name, values in data.items()}}, []
    for _ in range({repeat}):
        began = clock.process_time()
        value = work(**arrays)
        seconds.append(clock.process_time() - began)
    return np.asarray(value).tolist(), min(seconds)
"""
_FITS = {
    "relife": (
        "from relife.lifetime_models import Weibull",
        "return -Weibull().fit(time, event=event == 1, entry=entry).fitting_results.neg_log_likelihood",
    ),
    "surpyval": ("import surpyval", "return -surpyval.Weibull.fit(x=time, c=1 - event, tl=entry).neg_ll()"),
    "lifelines": ("import lifelines", "return lifelines.WeibullFitter().fit(time, event, entry=entry).log_likelihood_"),
}
_POLICIES = (
    "from relife.lifetime_models import Weibull\nfrom relife.policies import AgeReplacementPolicy",
    "policy = AgeReplacementPolicy(Weibull(3.0, 1 / 10))\n    return policy.compute_optimal_ar(cf=failure, cp=planned)",
)
_OWN_LIVES = (
    _POLICIES[0],
    "policies = [AgeReplacementPolicy(Weibull(*pair)) for pair in zip(shape, 1 / scale)]\n"
    "    return [it.compute_optimal_ar(cf=cf, cp=cp) for it, cf, cp in zip(policies, failure, planned)]",
)


def cpu(function, repeat=7):
    seconds = []
    for _ in range(repeat):
        began = time.process_time()
        value = function()
        seconds.append(time.process_time() - began)
    return value, min(seconds)


def peer(package, source, repeat=7, **data):
    text = _PEER.format(imports=source[0], arguments=", ".join(data), body=source[1], repeat=repeat)
    return in_peer(package, text, **{name: np.asarray(values).tolist() for name, values in data.items()})[0]


def records(count):
    """No two ages are alike, which is the slowest case."""
    rng = np.random.default_rng(0)
    entry = rng.uniform(0, 40, count)
    life = 80 * ((entry / 80) ** 3.5 + rng.exponential(size=count)) ** (1 / 3.5)
    stop = entry + rng.uniform(10, 50, count)
    return pd.DataFrame({"time": np.minimum(life, stop), "event": (life <= stop).astype(int), "entry": entry})


def peak_bytes(frame):
    tracemalloc.start()
    om.fit(frame, family="weibull")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def million():
    frame = records(1_000_000)
    fit, seconds = cpu(lambda: om.fit(frame, family="weibull"), repeat=1)
    tenth, whole = peak_bytes(frame[:100_000]), peak_bytes(frame)
    yield Measurement(
        "Weibull fit of a million records in a DataFrame",
        f"{fit.lifetime}, {duration(seconds)}, {whole / 1e6:.0f} MB",
        f"a tenth of them: {tenth / 1e6:.0f} MB",
    )
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := Path(folder, "records.csv"), index=False, float_format="%.6f")
        fit, seconds = cpu(lambda: om.fit(path, family="weibull"), repeat=1)
    yield Measurement("the same from a CSV file", f"{fit.lifetime}, {duration(seconds)}")


def classes():
    rng = np.random.default_rng(0)
    planned = rng.uniform(1, 10, 500)
    costs = {"planned": planned, "failure": planned * rng.uniform(3, 12, 500)}
    own = {"shape": rng.uniform(2, 4, 500), "scale": rng.uniform(5, 15, 500)}
    for case, lives, source in (("each with its own Weibull", own, _OWN_LIVES), ("with one Weibull", {}, _POLICIES)):
        pairs = zip(*lives.values(), strict=True) if lives else [(3, 10)] * 500
        texts = [f"weibull({shape}, {scale})" for shape, scale in pairs]
        assets = rows(name=range(500), lifetime=texts, replacement_cost=planned, failure_cost=costs["failure"])
        ours, seconds = cpu(lambda assets=assets: om.solve(AgeReplacementProblem(assets=assets)))
        ages, peer_seconds = peer("relife", source, 2 if lives else 7, **costs, **lives)
        apart = np.abs(np.ravel(ages) / [row["age"] for row in ours.plan["policy"]] - 1).max()
        yield Measurement(
            f"age replacement of 500 classes, {case}",
            f"{ours.status}, with costs and checks, {duration(seconds)}",
            f"ReLife: the ages alone, within {apart:.0e}, {duration(peer_seconds)}",
            peer_seconds / seconds,
        )


def breakers():
    frame = pd.read_csv(outside_data("maintenance/lifetimes/circuit_breaker.csv"))
    fit, whole_seconds = cpu(lambda: om.fit(frame, family="weibull"), _QUICK_REPEATS)
    columns = {name: frame[name].to_numpy() for name in frame}
    _, seconds = cpu(lambda: fit_family(Tally(read_lives(columns)).likelihood(), "weibull"), _QUICK_REPEATS)
    ours = fit.fits[0]["log_likelihood"]
    for package, source in _FITS.items():
        theirs, peer_seconds = peer(
            package, source, _QUICK_REPEATS, time=frame["time"] * 1.0, event=frame["event"], entry=frame["entry"] * 1.0
        )
        assert abs(ours - theirs) < 1e-5
        yield Measurement(
            "Weibull fit of 4,204 circuit breakers",
            f"{ours:.6f}, {duration(seconds)}; with profile intervals and Kaplan-Meier {duration(whole_seconds)}",
            f"{package}: {theirs:.6f}, {duration(peer_seconds)}",
            peer_seconds / seconds,
        )


def measure():
    yield from million()
    yield from classes()
    yield from breakers()
