"""The searches that go on until the gap closes: the inequalities behind their bounds, and enumeration."""

import dataclasses
import itertools

import numpy as np
import pytest

import optmaint as om
from optmaint.core.run import Run
from optmaint.models.grouping.evaluation import checks, savings
from optmaint.models.grouping.methods import large_neighbourhood_search, partition
from optmaint.models.grouping.methods.best_dates import best_dates
from optmaint.models.grouping.methods.column_generation.pricing import Slots, bound_reduced_costs
from optmaint.models.grouping.methods.costs import JobCosts
from optmaint.models.grouping.methods.discretisation import search
from optmaint.models.grouping.methods.discretisation.region import ComponentSets, Region
from optmaint.models.grouping.methods.discretisation.relaxation import Relaxation
from optmaint.models.grouping.methods.groups import DateLimits, Groups
from optmaint.models.grouping.methods.lagrangian import bound as lagrangian
from optmaint.models.grouping.methods.local_search import Schedule
from optmaint.models.grouping.methods.set_partitioning import every_job_alone
from optmaint.models.grouping.methods.subset_dp import every_group
from optmaint.models.grouping.timetable import Timetable
from tests.models.grouping.by_the_book import Book, partitions
from tests.models.grouping.plants import tangle
from tests.models.grouping.test_claims import plant_of

WINDOWS = {"opportunities": [{"start": 210, "end": 213}], "blackouts": [{"start": 100, "end": 205}]}


@pytest.fixture(autouse=True)
def _short_first_stages(monkeypatch):
    monkeypatch.setattr(lagrangian, "ITERATIONS", 20)
    monkeypatch.setattr(large_neighbourhood_search, "PATIENCE", 1)


def crowded_plan(costs, rng):
    """Random groups that wish to start near the windows' edges, so that many end up back to back."""
    plant = costs.plant
    labels = plant.occurrence * 10 + rng.integers(3, size=plant.size)
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    schedule = Schedule(costs, groups, rng.choice([0, 96, 205, 209, 400], len(groups)) + rng.uniform(0, 3, len(groups)))
    table = Timetable.of(plant, schedule.groups, schedule.dates)
    assert all(check["ok"] for check in checks(plant, table))
    return table


def random_region(every, rng, jobs):
    """Coarse and fine cells side by side, in which windows begin and end."""
    near_edges = np.repeat([2, 98, 207, 212, 402], 6) + rng.uniform(-2, 6, 30)
    dates = np.unique([0, *near_edges, *rng.uniform(0, 600, 25), 600])
    sets, rows = every.holds.shape
    open_cells = np.ones((jobs + sets, len(dates) - 1), dtype=bool)
    return Region(dates, open_cells[:jobs], np.arange(sets), open_cells[jobs:], np.zeros((rows, len(dates))))


def expected_cost_of_rounding(relaxation, table):
    """Exactly, since the rounding changes only at a few u. Each rounding must keep the limit on crews."""
    plant, dates = table.plant, relaxation.region.dates
    cells = np.searchsorted(dates, table.dates, side="right") - 1
    shares = (table.dates - dates[cells]) / np.diff(dates)[cells]
    sets = [sum(1 << relaxation.every.row[job] for job in jobs) - 1 for jobs in table.members]
    total = 0.0
    for low, high in itertools.pairwise(np.unique([0, *shares, 1])):
        points = cells + (shares > (low + high) / 2)
        own = points[table.group]
        penalties = [relaxation.penalties[job][own[job - 1] * plant.later[job], own[job]] for job in range(plant.size)]
        total += (high - low) * (relaxation.group_costs[sets, points].sum() + sum(penalties))
        cell = np.arange(len(dates))[:, None]
        at_work = (points <= cell) & (cell < relaxation.at_work_until[sets, points])
        assert (at_work @ table.crews).max() <= plant.crews
    return total


@pytest.mark.parametrize("seed", range(6))
def test_a_plan_costs_no_less_than_its_rounding_which_keeps_the_crews(seed):
    problem = tangle(5, seed, aged=True, horizon=600, crews=1 + seed % 2, **WINDOWS)[0]
    if seed > 3:
        problem = problem.replace(components=[problem.components[0].replace(shape=12), *problem.components[1:]])
    costs, rng = JobCosts(problem._plant), np.random.default_rng(seed)
    plant, every = costs.plant, ComponentSets(costs)
    relaxation = Relaxation(costs, every, random_region(every, rng, plant.size), DateLimits.none(plant), Run())
    assert (relaxation.at_work_until > np.arange(len(relaxation.region.dates))).any()
    for _ in range(15):
        table = crowded_plan(costs, rng)
        cost = costs.gain.sum() - savings(plant, table).total
        assert 0.3 * cost < expected_cost_of_rounding(relaxation, table) <= cost * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_with_one_crew_the_optimum_is_at_least_that_of_all_plans_on_a_grid(seed):
    problem, tree = tangle(3, seed, crews=1, opportunities=[{"start": 300, "end": 304}], setup_cost=300)
    book, dates = Book(problem, tree), np.unique([*np.arange(296, 305), *np.linspace(150, 750, 13)])
    best = -np.inf
    for groups in partitions(list(book.due)):
        starts = np.meshgrid(*[dates] * len(groups), indexing="ij")
        total = sum(np.meshgrid(*[[book.first_jobs(names, t) for t in dates] for names in groups], indexing="ij"))
        for (a, first), (b, _) in itertools.permutations(zip(starts, groups, strict=True), 2):
            total[(a <= b) & (b < a + book.duration(first))] = -np.inf
        best = max(best, total.max())
    costs = JobCosts(problem._plant)
    found = search.branch_and_price(costs, every_job_alone(costs), Run())
    assert best - 1e-6 <= found.saving <= found.bound <= found.saving + 2e-6 * abs(found.saving) + 1e-6
    assert found.saving == pytest.approx(book.price(costs.plant.plan(found.groups, found.dates)))


@pytest.mark.parametrize("seed", [1, 3])
def test_a_plan_that_the_search_never_finds_stays_under_its_bound(monkeypatch, seed):
    """Fixing and branching work against a cutoff just short of the best plan, so they must not lose that plan."""
    costs = JobCosts(tangle(5, seed, aged=True, horizon=600, crews=1 + seed // 2, **WINDOWS)[0]._plant)
    best = search.branch_and_price(costs, every_job_alone(costs), Run(gap=1e-4))
    monkeypatch.setattr(search._Search, "_round", lambda *_: None)
    worse = dataclasses.replace(best, saving=best.saving - 2e-3 * abs(best.saving), bound=np.inf)
    found = search.branch_and_price(costs, worse, Run(gap=2.2e-3))
    assert best.saving <= found.bound <= best.saving + 1e-3 * abs(best.saving)


def test_jobs_that_just_fit_before_a_blackout_are_found():
    """Two crews have 5 days: one for jobs of 2 and 3 days, and the other for jobs of 3 and 2."""
    keys = ("name", "shape", "pm_cost", "pm_duration", "repair_cost", "repair_duration")
    table = [("a", 40, 20, 3, 5, 0.5), ("b", 8, 1, 2, 100, 0.5), ("c", 8, 0, 3, 5, 3)]
    components = [dict(zip(keys, row, strict=True), scale=10) for row in table]
    problem = plant_of(*components, setup_cost=0.1, horizon=15, crews=2, blackouts=[{"start": 5, "end": 20}])
    result = om.solve(problem, gap=1e-2)
    assert result.status == "optimal"
    assert [row["date"] for row in result.plan["jobs"]] == pytest.approx([0, 0, 2, 3, 20], abs=1e-6)


def test_the_two_sides_of_a_branch_cover_their_parent():
    costs = JobCosts(tangle(4, 1, horizon=900, crews=2, **WINDOWS)[0]._plant)
    plant, every, rng = costs.plant, ComponentSets(costs), np.random.default_rng(0)

    def holds(region, table):
        cells = np.searchsorted(region.dates, table.dates, side="right") - 1
        sets = [sum(1 << every.row[job] for job in jobs) - 1 for jobs in table.members]
        jobs_fit = region.job_cells[np.arange(plant.size), cells[table.group]].all()
        return jobs_fit and region.set_cells[sets, cells].all()

    for _ in range(20):
        table, region = crowded_plan(costs, rng), random_region(every, rng, plant.size)
        for _ in range(25):
            first, second = rng.choice(plant.size, 2)
            if every.row[first] == every.row[second] or rng.random() < 0.5:
                halves = region.split_by_date(plant, first, rng.choice(region.dates))
            else:
                halves = region.split_by_pair(every, first, second)
            remaining = [half for half in halves if holds(half, table)]
            assert remaining
            region = remaining[-1].refined(rng.uniform(0, 600, 1))


def test_the_bundled_outlook_is_proven_optimal_and_shows_its_progress():
    """The first stages leave a gap of a fifth, since they let groups share the crews."""
    result = om.solve(om.load("example:two-year-outlook"), gap=1e-5, time_limit=600)
    assert (result.status, result.objective) == ("optimal", pytest.approx(8960.907, abs=0.01))
    assert len({row["bound"] for row in result.run["history"]}) > 10


def test_a_plant_that_is_out_of_reach_gets_longer_rounds_until_its_gap_closes(monkeypatch):
    problem = tangle(5, 1, horizon=700)[0]
    optimum = om.solve(problem, gap=1e-3).objective
    first = partition.good_partition(JobCosts(problem._plant), Run())
    monkeypatch.setattr(search, "MOST_COMPONENTS", 0)
    result = om.solve(problem, gap=0.5 * (first.bound / optimum - 1), time_limit=600)
    assert result.status == "optimal"
    assert optimum <= result.bound < first.bound


@pytest.mark.parametrize("seed", range(3))
def test_pricing_under_pairs_covers_just_the_groups_that_keep_to_them(seed):
    costs, rng = JobCosts(tangle(8, seed, aged=True, setup_cost=100, **WINDOWS)[0]._plant), np.random.default_rng(seed)
    groups, duals = Groups(costs, every_group(costs.plant)), 0.2 * costs.gain
    allowed, lengths = np.ones(len(groups), dtype=bool), np.unique(costs.plant.duration)
    on_day_230 = groups.savings(np.full(len(groups), 230.0)) - groups.members @ duals
    on_any_day = best_dates(groups).savings - groups.members @ duals
    for together in (False, True, False, True):
        best = groups.members[np.where(allowed, on_day_230, -np.inf).argmax()]  # each branch rules it out, if it can
        first, second = rng.permutation(np.flatnonzero(best))[0], np.argmax((best != together) + rng.random(len(best)))
        costs = costs.with_pair(first, second, together=together or first == second)
        has_first, has_second = groups.members[:, [first, second]].T
        allowed &= has_first == has_second if together or first == second else ~(has_first & has_second)

        found = Slots.at(costs, np.full(len(lengths), 230.0), lengths).best_columns(duals, 0.0)
        assert max(found.reduced_costs.max(), 0) == pytest.approx(max(on_day_230[allowed].max(), 0))
        assert not costs.broken_pairs(found.members).any()
        assert bound_reduced_costs(costs, duals, 1e-3, Run()).bound >= on_any_day[allowed].max() > 0
