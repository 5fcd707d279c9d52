"""Improvements against Robinson's figures, and against every rule for applying a design."""

import itertools

import pytest

import optmaint as om
from optmaint.models.improvement import ImprovementProblem
from tests.properties.kinds.improvement import plan, rivals

GENERATORS = om.load("example:generator-modification")
PUMPS = om.load("example:pump-trial")


def options(problem):
    return {(row["design"], row["test"]): row for row in om.solve(problem).details["options"]}


def test_robinson_s_generators():
    result = om.solve(GENERATORS)
    assert (result.status, result.plan) == ("optimal", plan("developed", "bench", ["T1", "T2", "T3"]))
    figures = {"do_nothing": 56.95703, "value_of_test": 0.19339, "value_of_perfect_information": 0.48676}
    assert {name: result.details[name] for name in figures} == pytest.approx(figures, abs=1e-5)
    found = options(GENERATORS)
    assert [row["expected_cost"] for row in found.values()] == pytest.approx([53.28734, 47.99692, 52.33892, 47.80353])
    assert found["developed", None]["development_limit"] == pytest.approx(5.29042, abs=1e-5)
    assert found["as is", "bench"]["value_of_test"] == pytest.approx(0.94842, abs=1e-5)
    assert result.advice["plain_rule"]["gain"] == pytest.approx(0.19339, abs=1e-5)


def test_a_point_of_mean_reduction_raises_the_development_limit():
    as_is, developed = GENERATORS.designs
    problems = (
        GENERATORS.replace(designs=[as_is, developed.replace(reduction=x)], tests=[], likelihoods=[])
        for x in (0.39, 0.4)
    )
    low, high = (options(problem)["developed", None]["development_limit"] for problem in problems)
    assert high - low == pytest.approx(0.474224)


@pytest.mark.parametrize("rate", [0, 0.1, 0.2, 0.2831, 0.2833, 0.35])
def test_interest_rates(rate):
    problem = GENERATORS.replace(interest_rate=rate)
    assert om.solve(problem).plan["choice"] == [{"design": "developed", "test": "bench"}]
    applied = problem.evaluate(plan("as is"))
    assert (applied.objective < applied.details["do_nothing"]) == (rate < 0.2832)


def test_the_pump_gets_the_medium_trial():
    result = om.solve(PUMPS)
    assert result.plan == plan("new pump", "medium", map(str, range(12)))
    assert (result.objective, result.details["do_nothing"]) == pytest.approx((5902.695, 6574.037))
    assert result.advice["actions"][-1] == "Apply it if the test shows at most 11 failures, and otherwise drop it."


def test_no_set_of_outcomes_is_better():
    best = min(GENERATORS.evaluate(rival).objective for rival in rivals(GENERATORS, None, None))
    assert om.solve(GENERATORS).objective == pytest.approx(best, rel=1e-12)


def with_instant_test(outcome_of):
    rows = [{"test": "t", "reduction": x, "outcome": outcome_of(x), "probability": 1} for x in (0, 0.2, 0.4, 0.6)]
    return GENERATORS.replace(tests=[{"name": "t"}], likelihoods=rows)


def test_a_test_that_tells_nothing_is_worth_nothing_and_is_not_chosen():
    problem = with_instant_test(lambda _: "same")
    assert options(problem)["developed", "t"]["value_of_test"] == pytest.approx(0, abs=1e-12)
    assert om.solve(problem).plan == plan("developed")


def test_a_test_that_tells_all_is_worth_perfect_information():
    details = om.solve(with_instant_test(str)).details
    assert details["value_of_test"] == pytest.approx(details["value_of_perfect_information"])


def test_a_very_long_trial_tells_all():
    details = om.solve(PUMPS.replace(tests=[{"name": "long", "expected_failures": 20_000}])).details
    assert details["value_of_test"] == pytest.approx(details["value_of_perfect_information"])


def test_without_interest_the_payment_dates_change_nothing():
    problem = GENERATORS.replace(interest_rate=0)
    assert om.solve(problem).objective == pytest.approx(om.solve(problem.replace(payment_dates=None)).objective)


def test_a_tie_goes_to_doing_nothing():
    problem = ImprovementProblem(
        horizon=3, running_cost=0.1, designs=[{"name": "A", "apply_cost": 0.03, "reduction": 0.1}]
    )
    assert om.solve(problem).plan == plan(None)


@pytest.mark.parametrize("file", ["plan.csv", "plan.xlsx", "plan.json"])
def test_doing_nothing_comes_back_from_a_file(cli, tmp_path, file):
    designs = '[{ name = "A", apply_cost = 9, reduction = 0.5 }]'
    (tmp_path / "a.toml").write_text(f'kind = "improvement"\nhorizon = 2\nrunning_cost = 3\ndesigns = {designs}')
    assert cli("solve", "a.toml", "--out", file, "--report", "a.html").code == 0
    assert cli("evaluate", "a.toml", file, "--json").json["objective"] == 6


def test_a_decision_at_the_horizon_is_left_out_and_fails_its_check():
    problem = PUMPS.replace(horizon=1.75)
    assert ("new pump", "long") not in options(problem)
    assert problem.evaluate(plan("new pump", "long", [0])).status == "infeasible"


@pytest.mark.parametrize("barred", list(itertools.product([1, 2], [0, 2])))
def test_a_rule_of_one_s_own_agrees_with_the_options(barred):
    def is_barred(x):
        return x[0] == barred[0] or x[1] == barred[1]

    result = om.solve(PUMPS, constraints=[om.CallbackConstraint(is_barred, at_most=0)])
    vectors = [(design, test) for test in range(4) for design in (1, 2)]
    best = min(
        row["expected_cost"] for x, row in zip(vectors, options(PUMPS).values(), strict=True) if not is_barred(x)
    )
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"likelihoods": GENERATORS.likelihoods[:-1]},
            "row 13: those of test 'bench' at reduction 0 add up to 0.1, not 1",
        ),
        ({"designs": [{"name": "A", "apply_cost": 1, "reduction": 0.3}]}, "test 'bench' at reduction 0.3 add up to 0"),
        ({"designs": [{"name": "A", "apply_cost": 1, "reduction": 30}]}, "row 1, reduction: is a share"),
        ({"designs": [{"name": "A", "apply_cost": 1, "reduction": "normal(0, 1)"}]}, "must be a number, or discrete"),
        ({"likelihoods": []}, "either this or rows in likelihoods"),
        ({"tests": [{"name": "bench", "expected_failures": 3}]}, "either this or rows in likelihoods"),
        ({"tests": [{"name": "x", "expected_failures": 1e9}], "likelihoods": []}, "more than 100,000 failures"),
        ({"payment_dates": [1, 1]}, "payment_dates, row 2"),
        ({"payment_dates": [4]}, "within the horizon"),
    ],
)
def test_nonsense_is_refused(changes, words):
    with pytest.raises(om.InputError, match=words):
        GENERATORS.replace(**changes)


@pytest.mark.parametrize(
    ("problem", "given", "words"),
    [
        (GENERATORS, plan("as is", "bench", ["T5"]), "unknown outcome"),
        (GENERATORS, plan("as is", None, ["T1"]), "must be empty"),
        (GENERATORS, plan("", "bench"), "design: is required with a test"),
        (PUMPS, plan("new pump", "long", ["-1"]), "whole number of failures"),
    ],
)
def test_a_plan_that_means_nothing_is_refused(problem, given, words):
    with pytest.raises(om.InputError, match=words):
        problem.evaluate(given)
