"""The methods against enumeration and against each other."""

import itertools

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog, minimize

import optmaint as om
from optmaint.core.run import Run
from optmaint.models.grouping import GroupingProblem
from optmaint.models.grouping.methods import genetic_algorithm, large_neighbourhood_search, partition
from optmaint.models.grouping.methods.best_dates import best_dates
from optmaint.models.grouping.methods.column_generation.pricing import Slots, bound_reduced_costs
from optmaint.models.grouping.methods.column_generation.search import ColumnGeneration
from optmaint.models.grouping.methods.costs import JobCosts
from optmaint.models.grouping.methods.groups import Groups
from optmaint.models.grouping.methods.lagrangian import bound as lagrangian
from optmaint.models.grouping.methods.lagrangian.shortest_paths import ShortestPaths
from optmaint.models.grouping.methods.subset_dp import every_group, solve_by_subsets
from tests.models.grouping.by_the_book import Book, partitions
from tests.models.grouping.plants import COSTS, chain, components, line, tangle

PAPER = om.load("example:twelve-components")
WINDOWS = {
    "opportunities": [{"start": 210, "end": 212.5}],
    "blackouts": [{"start": 100, "end": 208}, {"start": 260, "end": 400}],
}


@pytest.fixture(autouse=True)
def _short_searches(monkeypatch):
    monkeypatch.setattr(lagrangian, "ITERATIONS", 60)
    monkeypatch.setattr(large_neighbourhood_search, "PATIENCE", 4)


def bridge():
    graph = nx.Graph()
    for path in ("source c0 c1 c5 sink", "source c2 c3 c5", "c0 c4 c3", "c2 c4 c1"):
        nx.add_path(graph, path.split())
    return GroupingProblem(components=components(np.random.default_rng(0), 6), structure=graph, **COSTS)


def is_consecutive(result):
    order = [row["group"] for row in sorted(result.details["moves"], key=lambda row: row["due"])]
    return len(list(itertools.groupby(order))) == len(set(order))


@pytest.mark.parametrize(("count", "seed"), [(1, 0), (3, 1), (5, 2), (6, 3), (6, 4), (7, 5), (8, 6)])
def test_optimum_equals_enumeration_of_all_partitions(count, seed):
    problem, tree = tangle(count, seed)
    result = om.solve(problem)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(Book(problem, tree).optimum(), rel=1e-7, abs=1e-7)


def test_a_best_grouping_need_not_be_consecutive_in_date():
    problem, tree = tangle(6, 4)
    book, result = Book(problem, tree), om.solve(problem)
    names = sorted(book.due, key=book.due.get)
    best = [0.0]
    for end in range(1, 7):
        best.append(max(best[start] + book.best(names[start:end]) for start in range(end)))
    assert not is_consecutive(result)
    assert result.objective > best[-1] + 0.1


@pytest.mark.parametrize("seed", range(3))
def test_optimum_equals_enumeration_with_ages_opportunities_and_blackouts(seed):
    problem, tree = tangle(5, seed, aged=True, **WINDOWS)
    result = om.solve(problem)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(Book(problem, tree).optimum(), rel=1e-7)


def test_a_group_finds_the_gap_between_blackouts_that_it_just_fits():
    problem = chain(1, blackouts=[{"start": 0, "end": 300.1}, {"start": 302.3, "end": 9000}])
    problem = problem.replace(components=[problem.components[0].replace(pm_duration=2.2)])
    assert om.solve(problem).plan["jobs"][0]["date"] == pytest.approx(300.1)


@pytest.mark.parametrize("case", [*range(6), "bridge", "repeats"])
def test_pricing_finds_the_best_group_in_a_slot_and_bounds_every_group(case):
    """The recursion over blocks against every subset, at random duals."""
    special = {"bridge": bridge, "repeats": lambda: tangle(4, 1, horizon=750)[0]}
    problem = special[case]() if case in special else tangle(8, case, aged=case % 2, **WINDOWS)[0]
    costs = JobCosts(problem._plant)
    groups = Groups(costs, every_group(problem._plant))
    duals = costs.gain * np.random.default_rng(0).uniform(-0.5, 1, problem._plant.size)
    lengths, charged = np.unique(problem._plant.duration), groups.members @ duals
    slots = Slots.at(costs, np.full(len(lengths), 410.0), lengths)
    reduced_costs = groups.savings(np.full(len(charged), 410.0)) - charged
    assert slots.best_columns(duals).reduced_costs.max() == pytest.approx(max(reduced_costs.max(), -problem.setup_cost))
    best = (best_dates(groups).savings - charged).max()
    assert bound_reduced_costs(costs, duals, 1e-6, Run()).bound >= best
    assert best <= bound_reduced_costs(costs, duals, max(best, 0) + 1e-3, Run()).bound <= 2 * max(best, 0) + 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_column_generation_brackets_the_optimum_and_reaches_the_relaxation_of_all_subsets(seed):
    costs = JobCosts(tangle(10, seed, aged=seed % 2, **(WINDOWS if seed > 1 else {}))[0]._plant)
    columns, exact = ColumnGeneration(costs, Run()), solve_by_subsets(costs, Run())
    columns.solve_relaxation(Run(gap=1e-4))
    columns.dive(Run())
    assert columns.best.saving - 1e-6 <= exact.saving <= columns.best.bound + 1e-6
    every = Groups(costs, every_group(costs.plant))
    relaxed = linprog(-best_dates(every).savings, A_eq=every.members.T, b_eq=np.ones(costs.plant.size))
    assert columns.best.bound == pytest.approx(-relaxed.fun, rel=1e-3)


def test_pricing_closes_where_groups_of_many_durations_end_as_a_blackout_begins():
    assert om.solve(tangle(18, 1, aged=True, **WINDOWS)[0]).status == "optimal"


def test_the_papers_components_have_their_known_optima():
    """The values are from an independent enumeration."""
    assert om.solve(PAPER).objective == pytest.approx(353.3438, abs=1e-4)
    assert om.solve(PAPER.replace(structure=None)).objective == pytest.approx(1368.78338, abs=1e-4)


def test_a_series_system_is_at_least_as_good_as_its_best_consecutive_grouping():
    problem = chain(60)
    plant, result = problem._plant, om.solve(problem)
    dates, order = np.linspace(plant.due.min(), plant.due.max(), 4000), np.argsort(plant.due)[:, None]
    worn = (dates / plant.scale[order]) ** plant.shape[order] - (plant.due / plant.scale)[order] ** plant.shape[order]
    prices = plant.failure_cost[order] * worn - plant.cost_rate[order] * (dates - plant.due[order])
    sums, best = np.vstack([0 * dates, np.cumsum(prices, axis=0)]), np.zeros(61)
    for end in range(1, 61):
        best[end] = max(best[:end] + 15 * (end - 1 - np.arange(end)) - (sums[end] - sums[:end]).min(axis=1))
    assert result.status == "optimal"
    assert best[-1] - 1e-6 <= result.objective <= 1.005 * best[-1]


def test_pyomo_agrees_with_the_default(solver):
    problem = tangle(7, 5)[0]
    result = om.solve(problem, solver=solver)
    assert (result.status, result.run["method"]) == ("optimal", "pyomo")
    assert result.objective == pytest.approx(om.solve(problem).objective)


def test_pyomo_over_generated_columns_agrees_with_the_default():
    problem = line(20)
    assert om.solve(problem, method="pyomo", gap=1e-4).objective == pytest.approx(om.solve(problem).objective, rel=1e-4)


def test_a_user_can_add_a_rule_to_the_pyomo_model():
    import pyomo.environ as pyo

    problem = tangle(6, 3)[0]
    model, _ = problem.to_pyomo()
    with pytest.raises(om.InputError, match="solve the model first"):
        problem.plan_from_pyomo(model)
    model.one_visit = pyo.Constraint(expr=sum(model.chosen.values()) == 1)
    objective = om.solve(model).objective
    result = problem.evaluate(problem.plan_from_pyomo(model))
    assert (len(result.details["groups"]), result.objective) == (1, pytest.approx(objective))


def test_the_genetic_algorithm_finds_a_small_optimum_and_proves_nothing(monkeypatch):
    monkeypatch.setattr(genetic_algorithm, "GENERATIONS", 15)
    problem = tangle(6, 3)[0]
    result = om.solve(problem, method="pymoo")
    assert (result.status, result.bound) == ("feasible", None)
    assert result.objective == pytest.approx(om.solve(problem).objective)


def test_a_pymoo_vector_scores_what_its_plan_saves_when_groups_interact():
    problem = tangle(5, 2, horizon=900, crews=2, **WINDOWS)[0]
    for x in np.random.default_rng(0).integers(4, size=(5, problem._plant.size)):
        result = problem.evaluate(problem.plan_from_pymoo(x))
        assert (result.status, result.objective) == ("feasible", pytest.approx(-problem.to_pymoo().evaluate(x)[0]))


@pytest.mark.parametrize("seed", range(3))
def test_with_repeated_jobs_plan_and_bound_bracket_enumeration(seed):
    """Every partition has its dates optimised together, by the closed form of a series system without durations."""
    problem = chain(3, seed, setup_cost=150)
    problem = problem.replace(horizon=next(h for h in range(1, 3000, 5) if problem.replace(horizon=h)._plant.size >= 5))
    plant, best = problem._plant, 0.0
    scale, shape = plant.scale[plant.component], plant.shape[plant.component]

    def price(dates, labels):
        waits = np.abs(dates[labels] - plant.later * np.roll(dates[labels], 1))
        worn = (waits / scale) ** shape - (plant.due_age / scale) ** shape
        return plant.failure_cost[plant.component] @ worn - plant.cost_rate[plant.component] @ (waits - plant.due_age)

    for groups in partitions(list(range(plant.size))):
        if all(len(set(plant.component[list(jobs)])) == len(jobs) for jobs in groups):
            labels = [next(g for g, jobs in enumerate(groups) if job in jobs) for job in range(plant.size)]
            found = minimize(price, [plant.due[list(jobs)].mean() for jobs in groups], (labels,))
            if (np.diff(found.x[labels])[plant.later[1:]] > 0).all():
                best = max(best, 150 * (plant.size - len(groups)) - found.fun)
    result = om.solve(problem, gap=1e-4)
    assert result.objective == pytest.approx(best, rel=1e-5)
    assert result.bound >= best - 1e-6
    assert result.status == "optimal"


@pytest.mark.parametrize("seed", range(4))
def test_interacting_plans_keep_every_rule_and_no_random_plan_beats_the_bound(seed):
    problem, tree = tangle(6, seed, aged=True, horizon=600 if seed % 2 else None, crews=1 + seed // 2, **WINDOWS)
    result = om.solve(problem, gap=1e-3)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(Book(problem, tree).price(result.plan), rel=1e-8)
    tried = np.random.default_rng(seed).integers(4, size=(20, problem._plant.size))
    assert -problem.to_pymoo().evaluate(tried).min() <= result.bound + 1e-6


def test_crews_that_never_clash_leave_the_search_exact():
    problem, tree = tangle(6, 4, crews=2)
    result = om.solve(problem)
    assert (result.status, result.objective) == ("optimal", pytest.approx(Book(problem, tree).optimum()))


@pytest.mark.parametrize(
    "problem",
    [line(9), line(9, crews=2), tangle(7, 2, aged=True, **WINDOWS)[0], tangle(7, 3, aged=True, crews=1, **WINDOWS)[0]],
)
def test_the_lagrangian_bounds_the_best_of_all_partitions_closely(problem):
    costs = JobCosts(problem._plant)
    exact, bound = (
        solve_by_subsets(costs, Run()).saving,
        lagrangian.lagrangian_bound(costs, ShortestPaths(costs), Run()).bound,
    )
    assert exact <= bound < exact + 0.5 * (costs.trivial_bound - exact)


@pytest.mark.parametrize("shape", [1.5, 2.5, 30])
def test_penalties_on_the_grid_lie_below_the_true_penalty_between_its_dates(shape):
    problem = line(3, horizon=2000)
    costs = JobCosts(
        problem.replace(components=[item.replace(shape=shape, age=90) for item in problem.components])._plant
    )
    paths, plant = ShortestPaths(costs), costs.plant
    dates = np.linspace(0, paths.dates[-1], 3001)
    for job, which, first, step in zip(
        paths.first_job, paths.component, paths.first_penalty, paths.next_penalty, strict=True
    ):
        assert (np.interp(dates, paths.dates, first) <= costs.penalty(job, dates) * (1 + 1e-9) + 1e-9).all()
        later = costs.plant.shift_penalty(job, dates - plant.interval[which] - plant.pm_duration[which])
        assert (np.interp(dates, paths.dates, step) <= later * (1 + 1e-9) + 1e-9).all()


def test_repeated_jobs_with_few_crews_come_within_a_few_percent_of_the_bound():
    """Moving single jobs between neighbouring groups stalls at a gap of 30% here."""
    assert om.solve(PAPER.replace(horizon=1500, crews=3), gap=0.07, time_limit=600).status == "optimal"


def test_many_independent_jobs_take_their_first_bound_from_the_lagrangian(monkeypatch):
    problem = line(14)
    exact = solve_by_subsets(JobCosts(problem._plant), Run()).saving
    monkeypatch.setattr(partition, "MANY_JOBS", 13)
    result = om.solve(problem, gap=10)
    assert exact <= result.bound < 1.15 * exact < JobCosts(problem._plant).trivial_bound


def test_a_gap_that_columns_leave_is_closed_by_subsets_or_by_branching(monkeypatch):
    """This system's linear relaxation is almost 4% above its optimum."""
    problem = tangle(10, 0)[0]
    exact = om.solve(problem).objective
    monkeypatch.setattr(partition, "FEW_JOBS", 5)
    assert om.solve(problem).status == "optimal"
    monkeypatch.setattr(partition, "MOST_ENUMERATED", 5)
    assert partition.good_partition(JobCosts(problem._plant), Run()).bound > 1.03 * exact
    result = om.solve(problem, gap=1e-3)
    assert (result.status, result.objective) == ("optimal", pytest.approx(exact))


@pytest.mark.parametrize("factor", [1e-6, 1e9])
@pytest.mark.parametrize("count", [8, 24])
def test_the_unit_of_money_does_not_change_the_plan(count, factor):
    problem = line(count, 1)
    items = [c.replace(pm_cost=c.pm_cost * factor, repair_cost=c.repair_cost * factor) for c in problem.components]
    scaled = problem.replace(components=items, **{name: cost * factor for name, cost in COSTS.items()})
    one, other = om.solve(problem, gap=1e-4), om.solve(scaled, gap=1e-4)
    assert [row["group"] for row in one.details["moves"]] == [row["group"] for row in other.details["moves"]]
    assert (other.status, other.objective) == (one.status, pytest.approx(factor * one.objective))


@pytest.mark.parametrize("count", [4, 20])
def test_with_nothing_to_share_a_saving_of_zero_is_optimal(count):
    result = om.solve(chain(count, setup_cost=0))
    assert (result.status, result.objective) == ("optimal", pytest.approx(0, abs=1e-6))


@pytest.mark.parametrize("method", ["partition", "pyomo"])
@pytest.mark.parametrize("fields", [{}, {"horizon": 800, "crews": 2}])
def test_with_no_time_at_all_there_is_still_a_plan_and_a_bound(method, fields):
    result = om.solve(line(30, **fields), method=method, time_limit=1e-6)
    assert result.status == "feasible"
    assert result.bound > result.objective
