"""Trusses against SLSQP and the paper's figures, and FORM beside OpenTURNS."""

import functools

import numpy as np
import pytest
from scipy.optimize import Bounds, minimize

import optmaint as om
from optmaint.evaluators.reliability import form
from optmaint.models.design import welded_beam
from optmaint.models.truss.limit_states import TrussStates
from tests.benchmarks.harness import Measurement, duration, outcome, timed
from tests.benchmarks.peers import Answer, beside
from tests.models.truss.trusses import SCATTER, published

LIMIT_STATES = {
    "lognormal strength, Gumbel load": (lambda x: x[0] - x[1], [("lognormal", 300, 30), ("gumbel", 150, 25)]),
    "cantilever's deflection": (
        lambda x: 30 - x[1] * x[2] ** 3 / (3 * x[0] * x[3]),
        [("normal", 3e7, 2e6), ("lognormal", 3e4, 9e3), ("normal", 255, 3), ("lognormal", 400, 20)],
    ),
    "parabola with a saddle, true index 3": (lambda x: 5 - x[1] - 0.5 * x[0] ** 2, [("normal", 0, 1)] * 2),
}


def measure():
    yield beside_slsqp("10 bars, no scatter", om.load("example:ten-bar"), repeat=3)
    yield by_form()
    yield verified("ten-bar-reliable", 675, 1_000_000)
    yield verified("dome-52-reliable", 258, 100_000)
    result, seconds = timed(om.solve, welded_beam("form"))
    assert round(result.objective, 4) == 2.5913
    yield Measurement("design: welded beam by FORM", outcome(result, seconds), "paper: 2.5923", None)
    yield beside_slsqp("200 bars", published("truss200"))
    result, seconds = timed(om.solve, published("dome600"))
    assert result.status == "feasible"
    assert result.objective <= 6065
    yield Measurement("truss: 600-bar dome", outcome(result, seconds))
    for name, (margin, marginals) in LIMIT_STATES.items():
        yield beside_openturns(name, margin, marginals)


def slsqp(problem, starts=10):
    """From random areas, on our analysis and its exact gradients. No solver here can prove a truss best."""
    space, states = problem._layout.space(), TrussStates(problem._layout)
    unit, mass = space.high / 10, space.cost(space.high / 10)[0]
    point, limits = np.zeros((1, states.dimension)), np.arange(states.count)[None]

    @functools.lru_cache(1)
    def analyse(*x):
        margins, gradients = states.linearise(np.array([x]) * unit, point, limits, design=True)
        return margins[0], gradients[0] * unit

    def cost(x):
        value, gradient = space.cost(x * unit)
        return value / mass, gradient * unit / mass

    rng, masses = np.random.default_rng(0), []
    low, high = space.low / unit, space.high / unit
    holds = {"type": "ineq", "fun": lambda x: analyse(*x)[0], "jac": lambda x: analyse(*x)[1]}
    for start in rng.uniform(low, high, (starts, len(low))):
        found = minimize(
            cost, start, jac=True, bounds=Bounds(low, high), constraints=holds, tol=1e-9, options={"maxiter": 300}
        )
        masses += [found.fun * mass] if analyse(*found.x)[0].min() > -1e-6 else []
    return Answer(min(masses, default=None))


def beside_slsqp(case, problem, repeat=1):
    ours, theirs = timed(om.solve, problem, repeat=repeat), timed(slsqp, problem, repeat=repeat)
    return beside(f"truss: {case}", *ours, "SLSQP from ten starts", *theirs)


def by_form():
    problem = om.load("example:ten-bar-reliable").replace(reliability=SCATTER | {"method": "form"})
    result, seconds = timed(om.solve, problem)
    calls = result.run["evaluator_calls"]
    return Measurement(
        "truss: 10 bars by FORM",
        f"{outcome(result, seconds)}, {calls:,} analyses",
        "paper: 665.637, 774,000 analyses",
        None,
    )


def verified(name, heaviest, samples):
    problem = om.load(f"example:{name}")
    result, seconds = timed(om.solve, problem)
    played = problem.simulate(result, samples=samples, seed=1)
    assert played.status == result.status == "feasible"
    assert result.objective <= heaviest
    weakest = max(played.details["limits"], key=lambda row: row["failures"])
    return Measurement(
        f"truss: {name}, verified",
        outcome(result, seconds),
        f"{samples:,} plain samples: least index {weakest['index_low']:.2f} to {weakest['index_high']:.2f}",
    )


def beside_openturns(name, margin, marginals):
    """Both call the same Python function a point at a time, and start from the centre."""
    ot = pytest.importorskip("openturns")
    laws = {
        "normal": ot.Normal,
        "lognormal": lambda *moments: ot.LogNormalMuSigma(*moments, 0).getDistribution(),
        "gumbel": lambda *moments: ot.GumbelMuSigma(*moments).getDistribution(),
    }

    def theirs():
        joint = ot.JointDistribution([laws[law](mean, sd) for law, mean, sd in marginals])
        function = ot.PythonFunction(len(marginals), 1, lambda x: [margin(x)])
        event = ot.ThresholdEvent(ot.CompositeRandomVector(function, ot.RandomVector(joint)), ot.Less(), 0)
        solver = ot.AbdoRackwitz()
        solver.setStartingPoint(joint.getMean())
        analysis = ot.FORM(solver, event)
        analysis.run()
        return analysis.getResult().getHasoferReliabilityIndex()

    texts = [f"{law}({mean}, {sd})" for law, mean, sd in marginals]
    sides = theirs, lambda: form(margin, texts, thorough=False), lambda: form(margin, texts)
    turns = [[timed(side, repeat=5) for side in sides] for _ in range(20)]  # so that both meet the same slow spells
    index, first, found = (value for value, _ in turns[0])
    baseline, quick, seconds = np.min([[taken for _, taken in turn] for turn in turns], axis=0)
    assert np.isclose(first.index, index, atol=1e-3)
    assert found.index <= index + 1e-3
    return Measurement(
        f"FORM: {name}",
        f"{found.index:.5f}, {duration(seconds)}; from one start {first.index:.5f}, {duration(quick)}",
        f"OpenTURNS, one start: {index:.5f}, {duration(baseline)}",
        baseline / seconds,
    )
