"""Fleet renewal."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize, stats

import optmaint as om
from optmaint.core.run import Run
from optmaint.models.renewal.fleet.bill import bill_of
from optmaint.models.renewal.fleet.network import Network
from optmaint.models.renewal.fleet.risk_bounds import _greatest_mean, least_risk, necessary_limits
from optmaint.solvers.pyomo_models import solve_model
from tests.models.renewal.cases import random_fleet

FLEET = om.load("example:fleet-25")


def repairs(asset, age):
    return ((age + 1) / asset.scale) ** asset.shape - (age / asset.scale) ** asset.shape


def steady(asset, discount, start=0):
    """V at the ages start, start + 1, ..., by value iteration; and where the recursion renews."""
    costs, values = [asset.repair_cost * repairs(asset, np.arange(700) + age) for age in (0, start)], np.zeros((2, 700))
    for _ in range(500):
        keep, renew = costs + discount * np.roll(values, -1, axis=1), costs[0][0] + discount * values[0, 1]
        values = np.minimum(keep, asset.renewal_cost + renew)
    return values[1], keep[1] >= asset.renewal_cost + renew


def overrun(costs, means, budget):
    """By convolution, for whole costs."""
    chances = np.eye(1, budget + 1)[0]
    for cost, mean in itertools.compress(zip(map(int, costs), means, strict=True), costs):
        own = np.zeros(budget + 1)
        own[::cost] = stats.poisson.pmf(np.arange(budget // cost + 1), mean)
        chances = np.convolve(chances, own)[: budget + 1]
    return 1 - chances.sum()


def by_enumeration(problem):
    """The least cost over all schedules, from the model's definition alone."""
    discount, years, options, risks = 1 / (1 + problem.interest_rate), len(problem.budgets), [], {}
    for asset in problem.assets:
        young, old, own = steady(asset, discount)[0], steady(asset, discount, asset.age)[0], []
        for renewals in itertools.product([0, 1], repeat=years):
            age, cost, means = asset.age, 0, []
            for year, renewed in enumerate(renewals):
                means.append(repairs(asset, age := 0 if renewed else age))
                cost += discount**year * (renewed * asset.renewal_cost + asset.repair_cost * means[-1])
                age += 1
            cost += discount**years * (young[age] if any(renewals) else old[years]) * (problem.terminal == "steady")
            own.append((cost, np.multiply(renewals, asset.renewal_cost), means))
        options.append(own)
    costs = [asset.repair_cost for asset in problem.assets]
    for choice in sorted(itertools.product(*options), key=lambda paths: sum(path[0] for path in paths)):
        if (sum(path[1] for path in choice) <= problem.budgets).all():
            by_year = list(zip(*(path[2] for path in choice), strict=True)) if problem.risk else []
            risks |= {m: overrun(costs, m, int(problem.repair_budget)) for m in by_year if m not in risks}
            if all(risks[means] <= problem.risk for means in by_year):
                return sum(path[0] for path in choice)
    return None


@pytest.mark.parametrize("seed", range(10))
def test_both_methods_match_enumeration(seed):
    """Half of the cases cap the risk, and some have an asset of fractional age that improves with use."""
    problem = random_fleet(seed, 4, 3, 0.45, terminal="none" if seed % 3 == 0 else "steady")
    if seed % 4 < 2:
        problem = problem.replace(assets=[problem.assets[0].replace(shape=0.7, age=2.5), *problem.assets[1:]])
    if seed % 2:
        problem = problem.replace(repair_budget=28, risk=0.12)
    best = by_enumeration(problem)
    for method in ("paths", "pyomo"):
        result = om.solve(problem, method=method)
        assert result.status == ("infeasible" if best is None else "optimal")
        assert result.objective == pytest.approx(best)


@pytest.mark.parametrize("seed", range(6))
def test_free_repairs_free_renewals_and_empty_budgets_match_enumeration(seed):
    rng, problem = np.random.default_rng(seed), random_fleet(seed, 3, 2, repair_budget=20, risk=0.3)
    free = [problem.assets[0].replace(repair_cost=0), problem.assets[1].replace(renewal_cost=0), problem.assets[2]]
    problem = problem.replace(assets=free, budgets=rng.choice([0, 100, 1e9], 2).tolist())
    assert om.solve(problem).objective == pytest.approx(by_enumeration(problem))


def test_outside_values_on_each_solver(solver):
    assert om.solve(FLEET, solver=solver).objective == pytest.approx(5266.32668)
    assert om.solve(FLEET.replace(terminal="none", budgets=[250] * 8), solver=solver).objective == pytest.approx(
        1318.93134
    )


def test_with_slack_budgets_each_asset_is_renewed_at_its_own_best_age():
    problem = random_fleet(3, 20, 45, share=1)
    result, expected, overdue = om.solve(problem), set(), 0
    for asset, row in zip(problem.assets, result.details["assets"], strict=True):
        best = int(steady(asset, 1 / 1.05)[1].argmax())
        assert row["best_age"] == best
        expected |= {(asset.name, year) for year in range(max(best - int(asset.age), 0), 45, best)}
        overdue += asset.age > best
    assert overdue
    assert {(row["name"], row["year"]) for row in result.plan["renewals"]} == expected
    assert {row["lp_dual"] for row in result.details["years"]} == {0}
    assert om.solve(problem, method="overdue").plan == result.plan


@pytest.mark.parametrize("interest", [1e-4, 0.01])
def test_an_asset_that_improves_is_charged_all_its_later_repairs(interest):
    problem = random_fleet(0, 1, 1, interest_rate=interest)
    asset, years = problem.assets[0].replace(shape=0.8, age=3), np.arange(400_000)
    worth = asset.repair_cost * repairs(asset, 3.0 + years) @ (1 + interest) ** -years
    assert problem.replace(assets=[asset]).evaluate({"renewals": []}).objective == pytest.approx(worth, rel=1e-7)


def test_the_duals_are_slopes_of_the_whole_lp_relaxation():
    def relaxed(problem):
        model = problem.to_pyomo().model
        pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
        return solve_model(model, (), Run()).objective

    problem = random_fleet(1, 70, 4, 0.0413)
    duals, step = np.array([row["lp_dual"] for row in om.solve(problem, gap=0.01).details["years"]]), [4, 3, 2, 1]
    more = problem.replace(budgets=(problem.budgets + 1e-3 * np.array(step)).tolist())
    assert (duals < 0).all()
    assert (relaxed(more) - relaxed(problem)) / 1e-3 == pytest.approx(duals @ step, rel=1e-4)


def test_a_large_fleet_is_close_to_its_bound_and_beats_the_rule():
    problem = random_fleet(0, 300, 12, 0.03)
    result = om.solve(problem, gap=5e-3)
    assert result.status == "optimal"
    assert result.objective < 0.99 * om.solve(problem, method="overdue").objective
    assert om.solve(problem, time_limit=1e-3).status == "feasible"


@pytest.mark.parametrize("unit", [1, 0.01, 1e9, np.pi / 7])
def test_the_risk_matches_a_convolution_in_any_unit(unit):
    costs, means = np.array([3, 7, 12, 500]), np.array([9, 2.5, 1, 0.01])
    assert bill_of(costs * unit, 80.5 * unit).risk(means) == pytest.approx(overrun(costs, means, 80), abs=1e-9)


@pytest.mark.parametrize(("budget", "within"), [(3703.71, 3), (3703.70, 2)])
def test_a_bill_within_a_cent_of_the_budget_falls_on_the_right_side(budget, within):
    """The dearer repair fits only alone."""
    bill = bill_of(np.array([1234.57, 3000.01]), budget)
    risk = 1 - np.exp(-0.2) * (stats.poisson.cdf(within, 2) + 0.2 * np.exp(-2))
    assert bill.risk(np.array([2, 0.2])) == bill.least_risk(np.array([2, 0.2])) == pytest.approx(risk, abs=1e-12)
    assert bill.risk(bill.headroom(np.array([2, 0.2]), 0.3) * np.array([2, 0.2])) == pytest.approx(0.3, abs=1e-5)


@pytest.mark.parametrize("short", [0, 1e-7])
@pytest.mark.parametrize("size", [1, 12])
def test_on_a_grid_the_true_risk_lies_between_the_least_and_the_checked(size, short):
    """Costs have no short unit, and many bills fall right on the budget or just above it."""
    costs, means = np.array([3, 4, 5, 7, 11, 12, 13]), np.full(7, 1.6 * size)
    bill, true = (
        bill_of(costs * np.pi, (100 * size - short) * np.pi),
        overrun(costs, means, 100 * size - bool(short)),
    )
    assert 0.9 * true < bill.least_risk(means) <= true + 1e-9
    assert true - 1e-9 <= bill.risk(means) < 1.1 * true


def test_a_bill_that_meets_the_budget_in_decimals_is_within_it():
    assert bill_of(np.array([0.1]), 0.3).risk(np.array([2.0])) == pytest.approx(stats.poisson.sf(3, 2))


@pytest.mark.parametrize("risk", [0.01, 0.3])
@pytest.mark.parametrize("budget", [4, 900])
def test_the_cap_on_the_mean_bill_admits_every_mean_that_meets_the_risk(budget, risk):
    greatest = optimize.brentq(lambda mean: stats.poisson.sf(budget, mean) - risk, 0.1, 2000)
    assert greatest <= _greatest_mean(np.ones(1), np.zeros(1), np.full(1, 2000.0), budget, risk) < 1.01 * greatest + 1


def test_a_risk_right_on_its_limit_is_not_called_infeasible():
    problem = random_fleet(0, 1, 1, 0, repair_budget=20, risk=0.5)
    risk = problem.evaluate({"renewals": []}).details["years"][0]["overrun_risk"]
    assert om.solve(problem.replace(risk=risk)).status == "optimal"
    assert om.solve(problem.replace(risk=0.999 * risk)).status == "infeasible"


def test_spending_that_the_check_forgives_is_within_every_bound():
    problem = random_fleet(0, 1, 1, terminal="none")
    asset = problem.assets[0].replace(age=60, repair_cost=500, renewal_cost=100 * (1 + 8e-10))
    problem = problem.replace(assets=[asset], budgets=[100])
    renewed = problem.evaluate({"renewals": [{"name": "A0", "year": 0}]})
    assert renewed.status == "feasible"
    for method in ("paths", "pyomo"):
        assert om.solve(problem, method=method).objective == pytest.approx(renewed.objective)
    assert problem.replace(budgets=[100 - 1e-7]).evaluate(renewed).status == "infeasible"


def test_more_budget_saves_more_than_the_dual_suggests_but_no_more_than_the_lp_gap_allows():
    result, budgets = om.solve(FLEET), list(FLEET.budgets)
    budgets[1] += 50
    saved = result.objective - om.solve(FLEET.replace(budgets=budgets)).objective
    by_dual = -50 * result.details["years"][1]["lp_dual"]
    assert 10 * by_dual < saved <= by_dual + result.details["lp_gap"]
    assert "solve again" in result.message


@pytest.mark.parametrize(("assets", "budget"), [(3, 5), (40, 120), (2000, 10_000)])
def test_any_schedule_past_the_necessary_limit_fails_the_risk(assets, budget):
    network, rng = Network((problem := random_fleet(2, assets, 2, repair_budget=budget, risk=0.1))._fleet), np.random
    cap, costs, past = necessary_limits(network).caps[1], problem._fleet.repair_cost, 0
    for order in (np.argsort(costs), np.argsort(-costs), rng.default_rng(0).permutation(assets)):
        means = network.repairs[:, 2, 1].copy()
        for asset in order:
            means[asset] = network.repairs[asset, 0, 1]
            if costs @ means > cap:
                assert problem._fleet.bill.risk(means) > 0.1
                past += 1
                break
    assert past == 3
    assert cap < (1.02 if assets > 1000 else 2) * budget


def test_cost_and_risk_agree_with_simulation():
    problem = om.load("example:pump-station")
    result = om.solve(problem)
    assert result.objective > om.solve(problem.replace(repair_budget=None, risk=None)).objective
    played = problem.simulate(result, samples=50_000)
    low, high = played.details["objective_interval"]
    assert low <= result.objective <= high
    for exact, sampled in zip(result.checks[5:], played.checks[5:], strict=True):
        assert sampled["interval"][0] <= exact["value"] <= sampled["interval"][1]


@pytest.mark.parametrize("unit", [100, 1e-9])
def test_the_unit_of_money_does_not_change_the_plan(unit):
    assets = [
        row.replace(repair_cost=unit * row.repair_cost, renewal_cost=unit * row.renewal_cost) for row in FLEET.assets
    ]
    assert om.solve(FLEET.replace(assets=assets, budgets=[120 * unit] * 8)).plan == om.solve(FLEET).plan


def test_a_risk_that_the_budgets_cannot_meet_is_infeasible():
    result = om.solve(FLEET.replace(repair_budget=100, risk=0.01))
    assert result.status == "infeasible"
    assert "in year 0 is at least" in result.message


@pytest.mark.parametrize("seed", range(4))
def test_no_schedule_within_the_budgets_is_below_the_least_risk(seed):
    problem = random_fleet(seed, 5, 2, 0.3, repair_budget=30, risk=0.1)
    fleet, network = problem._fleet, Network(problem._fleet)
    schedules = np.array(list(itertools.product([False, True], repeat=10))).reshape(-1, 5, 2)
    means = [network.repairs_under(plan) for plan in schedules if (fleet.renewal_cost @ plan <= fleet.budgets).all()]
    for year in (0, 1):
        assert 0 < least_risk(network, year) <= min(problem._fleet.bill.risk(mean[:, year]) for mean in means) + 1e-9


def test_steering_meets_a_binding_risk_on_a_large_fleet():
    problem = random_fleet(0, 400, 8, 0.1, terminal="none", repair_budget=2400, risk=0.1)
    result = om.solve(problem.replace(assets=[row.replace(age=row.age // 2) for row in problem.assets]), gap=0.05)
    assert result.status == "optimal"
    assert 0.07 < max(row["overrun_risk"] for row in result.details["years"]) <= 0.1


def test_no_budget_gives_an_empty_plan_that_can_be_read_back(cli, tmp_path):
    (tmp_path / "fleet.json").write_text(
        '{"kind": "fleet-renewal", ' + FLEET.replace(budgets=[0]).model_dump_json()[1:]
    )
    solved = cli("solve", "fleet.json", "--json", "--out", "plan.csv").json
    assert (solved["status"], solved["plan"]) == ("optimal", {"renewals": []})
    assert cli("evaluate", "fleet.json", "plan.csv", "--json").json["objective"] == solved["objective"]


def test_faulty_plans_and_fleets_fail_or_are_refused():
    overspent = FLEET.evaluate({"renewals": [{"name": "A7", "year": 2}]})
    assert [row["name"] for row in overspent.checks if not row["ok"]] == ["renewal spending in year 2"]
    for row, words in (({"name": "A77", "year": 0}, "unknown name"), ({"name": "A7", "year": 8}, "from 0 to 7")):
        with pytest.raises(om.InputError, match=words):
            FLEET.evaluate({"renewals": [row]})
    worn = [FLEET.assets[0].replace(scale=1e-9)]
    for change in ({"interest_rate": 0}, {"budgets": [1] * 201}, {"assets": FLEET.assets * 2}, {"assets": worn}):
        with pytest.raises(om.InputError, match=next(iter(change))):
            FLEET.replace(**change)


def test_the_rounding_of_a_minute_risk_does_not_refute_its_shape():
    columns = "name", "age", "shape", "repair_cost", "renewal_cost"
    assets = [("free", 25, 3, 0, 0), ("steady", 0.5, 1, 0.72, 5), ("young", 3, 0.3, 1, 5)]
    problem = type(FLEET)(
        assets=[dict(zip(columns, asset, strict=True), scale=5) for asset in assets],
        budgets=[0, 10],
        terminal="steady",
        interest_rate=0.05,
        repair_budget=6,
        risk=1e-6,
    )
    result = om.solve(problem, method="pyomo")
    assert (result.status, result.objective) == ("optimal", pytest.approx(om.solve(problem).objective))
