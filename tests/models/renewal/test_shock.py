"""Replacement under shock damage."""

import functools
import itertools
import math

import numpy as np
import pytest
from scipy import optimize

import optmaint as om
from optmaint.core.run import Run
from optmaint.models.renewal import ShockReplacementProblem
from optmaint.models.renewal.shock.enclosure import Enclosure
from optmaint.models.renewal.shock.evaluation import coarse_rate
from optmaint.models.renewal.shock.methods.dinkelbach import optimal_stopping

COUNTER, DISCOUNTED = om.load("example:shocks-no-limit"), om.load("example:shocks-discounted")


def table(*points):
    return [{"damage": damage, "value": value} for damage, value in points]


def rule(*intervals):
    return {"replace_when": [{"low": low, "high": high} for low, high in intervals]}


def test_zuckermans_counter_example_earns_933_with_no_limit():
    result = om.solve(COUNTER)
    assert (result.status, result.plan) == ("optimal", rule((1, 1)))
    assert result.objective == pytest.approx(933, rel=1e-12)
    assert "not a damage limit" in result.message
    others = [COUNTER.evaluate(plan).objective for plan in (rule(), rule((1, 2)), rule((2, 2)))]
    assert others == pytest.approx([8200 / 9, 899.5, 2600 / 3])


def test_pymoo_also_finds_the_counter_examples_rule():
    assert om.solve(COUNTER, method="pymoo").objective == pytest.approx(933)


def test_decimal_shocks_add_up_exactly():
    """In floats, 0.1 + 0.7 falls short of 0.8."""
    problem = COUNTER.replace(shock_size="discrete(0.1: 0.5, 0.7: 0.5)", failure_level=0.8, replacement_cost=200)
    whole = problem.replace(shock_size="discrete(1: 0.5, 7: 0.5)", failure_level=8)
    assert problem.evaluate(rule((0.3, 0.3))).objective == pytest.approx(whole.evaluate(rule((3, 3))).objective)
    assert om.solve(problem).advice["actions"] == ["Replace the machine only when it fails."]


def test_a_damage_just_short_of_the_failure_level_is_survived():
    problem = COUNTER.replace(shock_size=1, failure_level=3 + 1e-8)
    assert problem.evaluate(rule()).details["cycle_length"] == pytest.approx(4)


@pytest.mark.parametrize(("level", "limit", "rate"), [(10, 0.634488, 16.728911), (4, 0.272955, 16.333621)])
def test_example_1_matches_its_closed_form(level, limit, rate):
    problem = DISCOUNTED.replace(
        failure_level=level,
        income=table((0, 20), (level, 0)),
        replacement_cost=table((0, 0), (level, 2 * level)),
        failure_cost=4 * level,
        discount_rate=0,
    )
    result = om.solve(problem)
    assert result.objective == pytest.approx(rate, rel=1e-6)
    assert result.details["damage_limit"] == pytest.approx(limit, abs=1e-4)
    assert result.status == "optimal"
    assert rate <= result.bound


@pytest.mark.parametrize(("level", "interest"), [(10, 0.05), (10, 1e-6), (60, 0.002), (200, 0.002)])
def test_example_2_matches_its_closed_form(level, interest):
    def worth(limit):
        fails, discount = math.exp(limit - level), math.exp(-limit * interest / (1 + interest)) / (1 + interest)
        restart = (1 - fails) * math.exp(-0.1 * interest) + fails * math.exp(-0.5 * interest)
        return (20 / interest - (20 / interest + 10 + 40 * fails) * discount) / (1 - restart * discount)

    best = worth(optimize.minimize_scalar(lambda limit: -worth(limit), bounds=(0, level)).x)
    result = om.solve(DISCOUNTED.replace(failure_level=level, discount_rate=interest))
    assert result.objective == pytest.approx(best, rel=1e-6)
    assert result.status == "optimal"
    assert best <= result.bound


@pytest.mark.parametrize("seed", range(12))
def test_the_rule_is_the_best_of_all_stopping_sets(seed):
    """Each set is priced by a plain recursion over shocks."""
    rng, interest = np.random.default_rng(seed), 0.1 * (seed % 2)
    income, cost, chances = rng.uniform(0, 60, 7), rng.uniform(0, 60, 7), rng.dirichlet([2, 2, 2]).tolist()
    survival, (planned, failed) = np.sort(rng.uniform(0.6, 1, 7))[::-1], rng.uniform(0, 1, 2)

    def objective(stops):
        @functools.cache
        def onward(damage):  # money, time, and the discount on the next cycle
            total, failure = np.zeros(3), np.array([-70, failed, math.exp(-interest * failed)])
            for after, chance in enumerate(chances, damage + 1):
                lives = survival[after] if after < 7 else 0
                total += chance * (1 - lives) * failure
                if lives:
                    stop = np.array([-cost[after], planned, math.exp(-interest * planned)])
                    total += chance * lives * (stop if stops[after - 1] else onward(after))
            return (np.array([income[damage], 1, 0]) + 2 * total) / (2 + interest)

        money, time, restart = onward(0)
        return money / (1 - restart) if interest else money / time

    result = om.solve(
        ShockReplacementProblem(
            shock_rate=2,
            shock_size="discrete(1: {}, 2: {}, 3: {})".format(*chances),
            failure_level=7,
            survival=table(*enumerate(survival)),
            income=table(*enumerate(income)),
            replacement_cost=table(*enumerate(cost)),
            failure_cost=70,
            planned_downtime=planned,
            failure_downtime=failed,
            discount_rate=interest,
        )
    )
    assert result.status == "optimal"
    assert result.objective == pytest.approx(max(map(objective, itertools.product([0, 1], repeat=6))), rel=1e-10)


@pytest.mark.parametrize("interest", [0, 0.05])
@pytest.mark.parametrize("size", ["gamma(0.5, 2)", "normal(1, 0.4)", "discrete(0: 0.3, 0.7: 0.4, 2.3: 0.3)"])
def test_a_rule_of_two_intervals_agrees_with_simulation(size, interest):
    problem = DISCOUNTED.replace(
        shock_size=size,
        failure_level=None,
        survival=table((6, 1), (10, 0)),
        income=table((0, 20), (10, 15)),
        replacement_cost=table((2.5, 1), (3, 25)),
        discount_rate=interest,
    )
    result = om.solve(problem)
    assert len(result.plan["replace_when"]) == 2
    low, high = problem.simulate(result, samples=30_000, seed=1).details["objective_interval"]
    assert low <= result.objective <= min(high, result.bound)
    assert result.gap < 1e-5


@pytest.mark.parametrize("limit", [5, 6.8, 7, 9])
def test_the_bound_from_a_poor_rule_still_covers_the_best(limit):
    poor = [(limit, 10)]
    cells, rate = DISCOUNTED._machine.cells(poor, DISCOUNTED._machine.grid), coarse_rate(DISCOUNTED._machine, poor)
    ceiling = Enclosure(
        DISCOUNTED._machine, cells, rate, optimal_stopping(DISCOUNTED._machine, cells, rate).landing, Run()
    ).upper_bound()
    assert 369.52022 <= ceiling / 0.05 < 369.52022 * 1.01


def test_money_in_billions_gives_the_same_limit():
    problem = DISCOUNTED.replace(income=2e-8, replacement_cost=1e-8, failure_cost=5e-8)
    assert om.solve(problem).details["damage_limit"] == pytest.approx(6.893495, abs=1e-5)


@pytest.mark.parametrize(
    "change",
    [
        {"shock_size": "normal(1, 1)"},
        {"shock_size": 0},
        {"failure_level": None},
        {"survival": table((0, 1.2))},
        {"survival": table((0, 0.5), (1, 0.9))},
        {"income": table((1, 1), (1, 2))},
        {"replacement_cost": table((1, -1))},
        {"shock_size": "exponential(1e-6)"},
        {"shock_size": "discrete(0.01: 0.5, 0.0141421356: 0.5)"},
    ],
)
def test_nonsense_and_excess_are_refused_by_name(change):
    with pytest.raises(om.InputError, match=next(iter(change))):
        om.solve(DISCOUNTED.replace(**change))


@pytest.mark.parametrize(("points", "row"), [([(8, 0.9), (5, 0.5), (10, 0)], 1), ([(3, 0), (1, 0)], 2)])
def test_a_faulty_survival_table_is_refused_by_its_row(points, row):
    with pytest.raises(om.InputError, match=f"survival, row {row}, value"):
        DISCOUNTED.replace(survival=table(*points))


@pytest.mark.filterwarnings("ignore::optmaint.InputWarning")
@pytest.mark.parametrize(("shock_rate", "level", "income"), [(0.01, 3, 0), (0.01, 3, 1e-3), (3, 30, 0), (3, 30, 1)])
def test_a_simulation_covers_costs_that_are_discounted_to_almost_nothing(shock_rate, level, income):
    problem = ShockReplacementProblem(
        shock_rate=shock_rate,
        shock_size="normal(1, 0.4)",
        failure_level=level,
        failure_cost=1000,
        replacement_cost=20,
        income=income,
        discount_rate=3,
    )
    low, high = problem.simulate(rule(), samples=20_000, seed=1).details["objective_interval"]
    worth = problem.evaluate(rule()).objective
    assert low <= worth <= high
    assert high - low < abs(worth)
