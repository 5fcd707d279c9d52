"""Test plans against closed forms, enumeration, and integration over the prior, which uses no posterior."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate, stats

import optmaint as om
from optmaint.models.test_plan import TestPlanProblem
from optmaint.models.test_plan.arrays import Experiment, Losses
from optmaint.models.test_plan.methods.branch_and_bound import _below_the_chord, _Cell
from optmaint.models.test_plan.preposterior import Preposterior

LOT = om.load("example:incoming-lot")
ACCELERATED = om.load("example:accelerated-test")
MEAN_LIFE = om.load("example:mean-life-test")
SAMPLE = TestPlanProblem(test="sample", acceptable=0.1, rejectable=0.35, producer_risk=0.1, consumer_risk=0.15)


def plan(size, accept_up_to):
    return {"test": [{"size": size, "accept_up_to": accept_up_to}]}


def integrated(problem, size, accept_up_to):
    first, second = problem.prior.parameters
    limit, power = problem.limit or 0, 1 if problem.power is None else problem.power
    prior = stats.gamma(first, scale=second) if problem.test == "time" else stats.beta(first, second)

    def loss(quality):
        if problem.test == "time":
            accepts = stats.poisson.cdf(accept_up_to, quality * problem.acceleration * size)
        else:
            accepts = stats.binom.cdf(accept_up_to, size, quality)
        accept_loss = problem.accept_cost * (quality > limit) * (quality - limit) ** power
        return np.exp(prior.logpdf(quality)) * (accepts * accept_loss + (1 - accepts) * problem.reject_cost)

    parts = integrate.tanhsinh(loss, [0, limit], [limit, prior.isf(1e-15)]).integral
    return parts.sum() + (problem.fixed_cost + problem.unit_cost * size if size else 0)


@pytest.mark.parametrize(
    ("problem", "size", "accept_up_to", "objective"),
    [(MEAN_LIFE, 20128.012, 14, 20128.012), (LOT, 64, 2, 7885.6453), (ACCELERATED, 376.668, 6, 92526.753)],
)
def test_examples(problem, size, accept_up_to, objective):
    result = om.solve(problem)
    assert (result.status, result.objective) == ("optimal", pytest.approx(objective, rel=1e-7))
    assert result.plan == plan(pytest.approx(size, rel=1e-5), accept_up_to)


def test_runners_up():
    assert LOT.evaluate(plan(63, 2)).objective == pytest.approx(7885.7591, rel=1e-8)
    assert ACCELERATED.evaluate(plan(329.894, 5)).objective == pytest.approx(92718.816, rel=1e-8)
    found = MEAN_LIFE.evaluate(plan(stats.chi2.ppf(0.9, 28) / 0.002, 13))
    assert (found.status, round(found.details["producer_risk"], 5)) == ("infeasible", 0.10057)


@pytest.mark.parametrize(("problem", "known"), [(LOT, (9183.673469, 6735.87084)), (ACCELERATED, (150000, 54529.13942))])
def test_the_losses_without_a_test_and_with_perfect_information(problem, known):
    result = om.solve(problem.replace(fixed_cost=1e9))
    assert (result.details["without_test"], result.details["with_perfect_information"]) == pytest.approx(known)
    assert (result.status, result.objective) == ("optimal", pytest.approx(known[0]))
    assert result.plan == plan(0, 0 if problem is LOT else -1)


@pytest.mark.parametrize("power", range(3))
@pytest.mark.parametrize("problem", [LOT.replace(limit=0.02), ACCELERATED])
def test_any_plan_costs_its_integral_over_the_prior(problem, power):
    problem = problem.replace(power=power, accept_cost=problem.reject_cost * 2 / problem.prior.mean**power)
    for size, accept_up_to in [(0, 0), (0, -1), (40, -1), (40, 0), (40, 3), (40, 40), (300, 9)]:
        found = problem.evaluate(plan(size, accept_up_to))
        assert found.objective == pytest.approx(integrated(problem, size, accept_up_to), rel=1e-8)


def test_a_rare_rejection_keeps_its_digits():
    problem = LOT.replace(reject_cost=1e20, accept_cost=0, fixed_cost=0)
    expected = 6 * 40 + 1e20 * stats.betabinom.pmf(np.arange(39, 41), 40, 1.2, 38).sum()
    assert problem.evaluate(plan(40, 38)).objective == pytest.approx(expected)


def test_the_outcomes_give_the_posterior():
    rows = ACCELERATED.evaluate(plan(300, 2)).details["outcomes"]
    scale = 0.0008 / (1 + 0.0008 * 13.09 * 300)
    assert [row["decision"] for row in rows] == ["accept"] * 3 + ["reject"]
    assert [row["chance_within_limit"] for row in rows] == pytest.approx(
        stats.gamma.cdf(0.000876, 1.5 + np.arange(4), scale=scale)
    )


def test_demonstrations_without_failures():
    timed = TestPlanProblem(test="time", rejectable=1e-4, consumer_risk=0.05, acceleration=8)
    assert om.solve(timed).objective == pytest.approx(-math.log(0.05) / 8e-4)
    sample = TestPlanProblem(test="sample", rejectable=0.01, consumer_risk=0.1, lives=2, shape=1.5)
    assert om.solve(sample).objective == math.ceil(math.log(0.1) / (2**1.5 * math.log(0.99)))
    assert om.solve(TestPlanProblem(test="sample", rejectable=0.5, consumer_risk=0.25)).objective == 2


def passing_samples(problem, most):
    for size in range(most):
        numbers = np.arange(problem.allowed_failures or 0, size + 1)
        passes = stats.binom.cdf(numbers, size, problem.rejectable) <= problem.consumer_risk
        passes &= stats.binom.sf(numbers, size, problem.acceptable) <= problem.producer_risk
        yield from ((size, number) for number in numbers[passes])


@pytest.mark.parametrize("changes", [{}, {"allowed_failures": 7}, {"acceptable": 0.2}, {"acceptable": 0}])
def test_a_sample_by_two_risks_is_the_first_that_passes(changes):
    problem = SAMPLE.replace(**changes)
    assert om.solve(problem).plan == plan(*next(passing_samples(problem, 200)))


def test_a_test_that_is_too_small_is_told_what_it_needs():
    result = om.solve(MEAN_LIFE.replace(max_size=20000))
    assert result.status == "infeasible"
    assert "need a size of 20,128.01" in result.message


def test_a_free_test_is_as_large_as_it_may_be():
    assert om.solve(ACCELERATED.replace(unit_cost=0, max_size=900)).plan["test"][0]["size"] == 900


@pytest.mark.parametrize("problem", [LOT.replace(unit_cost=25, max_size=30), SAMPLE.replace(max_size=30)])
@pytest.mark.parametrize("seed", range(3))
def test_a_sample_under_a_rule_of_one_s_own_agrees_with_enumeration(problem, seed):
    def remainder(x):
        return (x[0] + 2 * x[1] + seed) % 5

    result = om.solve(problem, constraints=[om.CallbackConstraint(remainder, at_most=0)])
    vectors = [x for x in itertools.product(range(31), range(-1, 31)) if not remainder(x)]
    found = [problem.evaluate(plan(*x)) for x in vectors]
    best = min(it.objective for it in found if it.status == "feasible")
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))


def test_a_time_test_under_a_rule_of_one_s_own_keeps_a_true_bound():
    result = om.solve(ACCELERATED, constraints=[om.CallbackConstraint(lambda x: x[1], at_most=5)])
    assert (result.status, result.objective) == ("feasible", pytest.approx(92718.816, rel=1e-4))
    assert 92526 < result.bound < 92526.753


@pytest.mark.parametrize(
    ("problem", "changes", "words"),
    [
        (LOT, {"rejectable": 0.1}, "either rejectable"),
        (LOT, {"consumer_risk": 0.1}, "consumer_risk: goes with rejectable"),
        (LOT, {"prior": "gamma(1, 1)"}, r"prior: must be written beta\(a, b\)"),
        (LOT, {"prior": "beta(0, 1)"}, "both above 0"),
        (LOT, {"acceleration": 2}, "acceleration: goes with a time test"),
        (LOT, {"power": 3}, "power"),
        (LOT, {"reject_cost": None}, "reject_cost: is required"),
        (LOT, {"unit_cost": 0}, "max_size: is required"),
        (MEAN_LIFE, {"power": 1}, "power: goes with prior"),
        (MEAN_LIFE, {"acceptable": 2000, "rejectable": 1000}, "acceptable: must be below rejectable"),
        (MEAN_LIFE, {"producer_risk": None}, "producer_risk: is required with acceptable"),
        (SAMPLE, {"rejectable": 5}, "rejectable: is a share"),
    ],
)
def test_nonsense_is_refused(problem, changes, words):
    with pytest.raises(om.InputError, match=words):
        problem.replace(**changes)


def test_part_of_a_unit_cannot_be_tested():
    with pytest.raises(om.InputError, match="whole number of units"):
        LOT.evaluate(plan(2.5, 0))


@pytest.mark.parametrize("shape", [0.3, 2, 40])
@pytest.mark.parametrize("power", [0, 1, 2])
def test_no_length_of_a_time_test_is_below_its_cell_s_parabola(shape, power):
    fields = {"limit": 0.5, "power": power, "accept_cost": 200, "reject_cost": 70, "unit_cost": 2, "fixed_cost": 1}
    problem = TestPlanProblem(test="time", prior=f"gamma({shape}, {1 / shape})", **fields)
    analysis = Preposterior(Experiment.from_data(problem), Losses.from_data(problem))
    sizes = np.linspace(0, 4, 81)
    losses = np.array([analysis.best_rule(size)[1] for size in sizes])
    totals = 1 + 2 * sizes + losses
    for low, high in itertools.combinations(range(0, len(sizes), 2), 2):
        cell = _Cell(sizes[low], sizes[high], losses[low], losses[high])
        assert _below_the_chord(analysis, cell) <= totals[low : high + 1].min() + 1e-12
