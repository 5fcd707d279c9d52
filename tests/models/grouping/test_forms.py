"""The Pyomo and pymoo forms under a user's own rules, against enumeration."""

import functools
import io
import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import optmaint as om
from optmaint.models.grouping.methods import columns, set_partitioning, side_constraints
from tests.models.grouping.by_the_book import Book, partitions
from tests.models.grouping.plants import line, tangle
from tests.models.grouping.test_claims import FAN, PUMP, plant_of

WINDOWS = {"opportunities": [{"start": 210, "end": 212.5}], "blackouts": [{"start": 260, "end": 400}]}


@pytest.fixture(autouse=True)
def _short_searches(monkeypatch):
    monkeypatch.setattr(side_constraints, "PATIENCE", 1)
    monkeypatch.setattr(columns, "_MOST_COLUMNS", 200)
    monkeypatch.setattr(columns, "_MOST_DRAWS", 150)


def only_groups(is_allowed):
    """A rule on the components of each group."""

    def extend(model):
        barred = [g for g in model.groups if not is_allowed({name for name, _ in model.members[g]})]
        model.rule = pyo.Constraint(expr=sum(model.chosen[g] for g in barred) == 0) if barred else pyo.Block()

    return extend


def components_by_group(result):
    jobs = sorted(result.plan["jobs"], key=lambda row: row["group"])
    return [{row["component"] for row in rows} for _, rows in itertools.groupby(jobs, lambda row: row["group"])]


def dates_of(result):
    return {row["component"]: row["date"] for row in result.plan["jobs"]}


def rule_that_binds(problem, seed):
    """It parts two jobs of the best plan's largest group, and limits the size of groups."""
    rng = np.random.default_rng(seed)
    largest = sorted(max(components_by_group(om.solve(problem)), key=len))
    pair, most = set(rng.choice(largest, 2, replace=False).tolist()), rng.integers(2, 4)
    return lambda names: len(names) <= most and not pair <= set(names)


def enumerated(problem, tree, is_allowed):
    book = Book(problem, tree)
    best = functools.cache(lambda names: book.best(list(names)))
    plans = [groups for groups in partitions(sorted(book.due)) if all(map(is_allowed, groups))]
    return max(sum(best(tuple(names)) for names in groups) for groups in plans)


@pytest.mark.parametrize("seed", range(3))
def test_a_rule_on_groups_gives_the_enumerated_best_by_every_route(seed):
    problem, tree = tangle(5, seed, setup_cost=60, **(WINDOWS if seed else {}))
    is_allowed = rule_that_binds(problem, seed)
    best = enumerated(problem, tree, is_allowed)
    assert best < om.solve(problem).objective - 1e-3

    form = problem.to_pyomo()
    only_groups(is_allowed)(form.model)
    assert form.scope.exact

    def breaches(x):
        return sum(not is_allowed({problem._plant.names[job] for job in np.flatnonzero(x == k)}) for k in set(x))

    for result in (
        om.solve(problem, extend=only_groups(is_allowed)),
        om.solve(form.model, constraints=form.constraints),
        om.solve(problem, constraints=[om.CallbackConstraint(breaches, at_most=0)]),
    ):
        assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-6, abs=1e-6))
    assert problem.evaluate(problem.plan_from_pyomo(form.model)).objective == pytest.approx(best, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_groups_that_are_left_out_of_a_proof_stay_in_its_bound(monkeypatch, seed):
    problem, tree = tangle(6, seed, setup_cost=60)
    is_allowed = rule_that_binds(problem, seed)
    best = enumerated(problem, tree, is_allowed)
    for module in (side_constraints, set_partitioning):
        monkeypatch.setattr(module, "MOST_JOBS_WITH_EVERY_GROUP", 3)
    result = om.solve(problem, extend=only_groups(is_allowed))
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-6, abs=1e-6))

    monkeypatch.setattr(side_constraints, "PATIENCE", 0)
    monkeypatch.setattr(side_constraints, "_MOST_PROOF_COLUMNS", 7)
    result = om.solve(problem, extend=only_groups(is_allowed))
    assert result.status == "feasible"
    assert result.bound >= best - 1e-6


def best_on_a_grid(problem, tree, dates, is_allowed):
    """The best plan of two jobs whose dates pass a rule."""
    book, best = Book(problem, tree), -np.inf
    for a, b in itertools.product(dates, repeat=2):
        if is_allowed(a, b):
            jobs = [("c0", 1, a), ("c1", 1 + (a != b), b)]
            plan = {"jobs": [{"component": name, "occurrence": 1, "group": g, "date": t} for name, g, t in jobs]}
            best = max(best, book.price(plan))
    return best


@pytest.mark.parametrize(("early", "late"), [(0, 200), (0, 400), (150, 150), (2000, 3000)])
def test_limits_on_a_jobs_date_are_met_with_a_proof(early, late):
    problem, tree = tangle(2, 1, setup_cost=150, blackouts=[{"start": 201, "end": 400}])

    def window(model):
        model.window = pyo.Constraint(expr=(early, model.job_date["c0", 1], late))

    result = om.solve(problem, extend=window)
    grid = [*np.linspace(100, 195, 20), *np.linspace(400, 700, 31), *dates_of(result).values()]
    grid += [date for date in (early, late) if not 195 < date < 400]
    assert early <= dates_of(result)["c0"] <= late
    best = best_on_a_grid(problem, tree, grid, lambda date, _: early <= date <= late)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-6))


def test_a_rule_whose_groups_all_lose_their_dates_is_still_applied():
    def extend(model):
        model.apart = pyo.Constraint(expr=sum(model.chosen[g] for g in model.groups if len(model.members[g]) > 1) == 0)
        model.early = pyo.Constraint(expr=model.job_date["pump", 1] <= 90)
        model.late = pyo.Constraint(expr=model.job_date["fan", 1] >= 120)

    result = om.solve(plant_of(PUMP, FAN), extend=extend)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-(10**2 + 20**2) / 100))


def test_a_job_that_is_confined_to_a_blackout_is_proven_infeasible():
    def window(model):
        model.window = pyo.Constraint(expr=(270, model.job_date["c0", 1], 280))

    assert om.solve(line(3, **WINDOWS), extend=window).status == "infeasible"


def apart_by_job_date(model):
    model.apart = pyo.Constraint(expr=model.job_date["c0", 1] - model.job_date["c1", 1] >= 60)


def late_by_parameter(model):
    model.late = pyo.Constraint(expr=sum(model.chosen[g] for g in model.groups if model.date[g] < 600) == 0)


@pytest.mark.parametrize(
    ("extend", "is_allowed"),
    [(apart_by_job_date, lambda a, b: a - b >= 60), (late_by_parameter, lambda *t: min(t) >= 600)],
)
def test_other_rules_on_dates_claim_no_more_than_is_proven(extend, is_allowed):
    problem, tree = tangle(2, 1, setup_cost=150)
    best = best_on_a_grid(problem, tree, np.linspace(200, 800, 31), is_allowed)
    form = problem.to_pyomo()
    extend(form.model)
    assert form.scope.leaves_out
    for result in (om.solve(problem, extend=extend), om.solve(form.model)):
        assert result.status in ("feasible", "unknown")
        assert result.bound >= best


@pytest.mark.parametrize("seed", range(3))
def test_where_groups_interact_every_solution_is_a_plan_with_the_models_saving(seed):
    problem = tangle(4, seed, aged=True, horizon=800, crews=1 + seed % 2, **WINDOWS)[0]
    model = problem.to_pyomo().model.clone()
    model.total_saving.deactivate()
    weights = np.random.default_rng(seed).normal(size=len(model.groups)).tolist()
    model.at_random = pyo.Objective(expr=sum(weight * model.chosen[g] for g, weight in enumerate(weights)))
    om.solve(model, gap=1)
    result = problem.evaluate(problem.plan_from_pyomo(model))
    assert (result.status, result.objective) == ("feasible", pytest.approx(pyo.value(model.total_saving), rel=1e-6))


def test_where_groups_interact_a_rule_is_met_and_the_bound_takes_it_in():
    problem = plant_of(PUMP, FAN, PUMP | {"name": "belt"}, horizon=250)
    free = om.solve(problem)
    result = om.solve(problem, extend=only_groups(lambda names: len(names) <= 2), gap=1e-3)
    assert max(map(len, components_by_group(free))) == 3
    assert max(map(len, components_by_group(result))) == 2
    assert (result.status, result.bound) == ("optimal", pytest.approx(20, rel=1e-3))
    assert result.objective == pytest.approx(20)  # a pair and a lone job, twice
    assert len(problem.figures(result)) == 2


def all_three(model):
    return [g for g in model.groups if len(model.members[g]) == 3]


def all_first(model, group):
    return all(occurrence == 1 for _, occurrence in model.members[group])


@pytest.mark.parametrize(
    "row",
    [
        lambda m: sum(m.chosen[g] for g in all_three(m)) <= 1,
        lambda m: sum(m.chosen[g] for g in all_three(m)) <= 2 * m.paid,
        lambda m: sum(m.chosen[g] for g in all_three(m)) <= sum(m.chosen[g] for g in m.groups if len(m.members[g]) < 3),
        lambda m: sum(m.chosen[g] for g in all_three(m) if m.saving[g] < 0 or not all_first(m, g)) <= m.unpaid,
        lambda m: sum(m.chosen[g] for g in all_three(m) if ("pump", 2) in m.members[g]) == 0,
        lambda m: sum(m.chosen[g] for g in all_three(m) if m.date[g] < 110) <= m.unpaid,
    ],
    ids=["one of them", "at a price", "with others", "by saving", "by occurrence", "by date"],
)
def test_a_rule_that_allows_a_group_in_some_plan_keeps_it_in_the_bound(row):
    """Each rule allows all three jobs together once, which saves 20, and a pair then, which saves 10."""

    def extend(model):
        model.paid, model.unpaid = pyo.Var(within=pyo.Binary), pyo.Var(initialize=0)
        model.unpaid.fix()
        model.rule = pyo.Constraint(expr=row(model))

    aged = [item | {"age": 80} for item in (PUMP, FAN, PUMP | {"name": "belt"})]
    assert om.solve(plant_of(*aged, horizon=150), extend=extend, gap=1e-2).bound >= 30 - 1e-6


@pytest.mark.parametrize(
    "dates_of_pump",
    [
        lambda m: (date * m.chosen[g] for g, date in m.date.items() if ("pump", 1) in m.members[g]),
        lambda m: (date * m.chosen[g] for g, date in m.date.extract_values().items() if ("pump", 1) in m.members[g]),
        lambda m: (date for job, date in zip(m.jobs, m.job_date.values(), strict=True) if job == ("pump", 1)),
    ],
    ids=["items", "extract_values", "values"],
)
def test_a_rule_on_dates_is_noticed_however_it_reads_them(dates_of_pump):
    """Every group is best done on day 100, but to do both jobs on day 105 still saves 9.5."""

    def extend(model):
        model.rule = pyo.Constraint(expr=sum(dates_of_pump(model)) >= 105)

    result = om.solve(plant_of(PUMP, FAN), extend=extend)
    assert result.status != "infeasible"
    assert result.bound >= 9.5 - 1e-6


def test_printing_a_model_is_no_rule_on_dates():
    form = plant_of(PUMP, FAN).to_pyomo()
    form.model.pprint(ostream=io.StringIO())
    assert form.scope.exact


def test_a_floor_on_the_whole_saving_bars_no_group(monkeypatch):
    """The rules are shown every group on a day when each loses more than the floor allows."""
    allowed = []

    def note_groups(costs, start, run, limits, groups):
        allowed.append(len(groups))
        return start

    def extend(model):
        only_groups(lambda names: len(names) <= 2)(model)
        model.floor = pyo.Constraint(expr=model.total_saving.expr >= -5)

    monkeypatch.setattr(side_constraints, "branch_and_price", note_groups)
    aged = [item | {"age": 80, "pm_duration": 1} for item in (PUMP, FAN, PUMP | {"name": "belt"})]
    om.solve(plant_of(*aged, crews=2), extend=extend)
    assert allowed == [6]


@pytest.mark.parametrize(("job", "early", "late"), [(1, 0, 60), (2, 0, 130), (2, 290, 290), (1, 900, 1000)])
def test_a_limit_on_a_repeated_job_tightens_the_bound_but_not_past_the_best_plan(job, early, late):
    """The jobs are due on days 100 and 200, and to change an interval by d days costs d * d / 100."""
    problem = plant_of(PUMP, horizon=250)
    first, second = np.meshgrid(*[np.arange(0, 1201, 5.0)] * 2)
    date = (first, second)[job - 1]
    savings = -((first - 100) ** 2 + (second - first - 100) ** 2) / 100
    best = savings[(early <= date) & (date <= late) & (first <= second)].max()

    def window(model):
        model.window = pyo.Constraint(expr=(early, model.job_date["pump", job], late))

    result = om.solve(problem, extend=window)
    assert best - 1e-6 <= result.bound < om.solve(problem).bound - 1
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))
