"""What is claimed at the edges: tolerances, the order of rows, the message and the clock."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.stats import norm

import optmaint as om
from optmaint.core.distributions import Distribution
from optmaint.core.run import Run, TimeIsUp
from optmaint.evaluators.durations import RandomDuration
from optmaint.models.project import ProjectProblem
from optmaint.models.project.aim import Aim
from optmaint.models.project.formulation import formulate
from optmaint.models.project.matrix import MatrixForm
from optmaint.models.project.methods import sample_average
from optmaint.models.project.methods.lp_rounding import round_relaxation
from optmaint.models.project.methods.milp import common_step
from optmaint.models.project.methods.network_reduction import deciding_part, least_lengths
from optmaint.models.project.methods.path_bound import _stressed_durations
from optmaint.solvers.algebraic.gate import solve_program
from optmaint.solvers.algebraic.view import ModelView
from tests.models.project.cases import TYPES, every_plan, first_modes, plan_of, small_network, table


def job(*modes, **fields):
    rows = [{"id": "job", "duration": duration, "cost": cost} for duration, cost in modes]
    return ProjectProblem(activities=rows, **fields)


def test_a_bound_states_its_confidence_only_if_it_needs_samples():
    """The mean meets the first deadline, so only the bound with margins rules out the cheap mode."""
    problem = job(("uniform(0, 20)", 1), ("uniform(4, 6)", 2), deadline=11, confidence=0.9, samples=5000)
    result = om.solve(problem)
    assert (result.status, result.objective, "bound_confidence" in result.details) == ("optimal", 2, False)
    result = om.solve(problem.replace(deadline=17.8))
    assert (result.status, result.objective, result.bound) == ("feasible", 2, 2)
    assert (result.details["bound_confidence"], result.details["bound_without_samples"]) == (0.999, 1)
    assert "With 99.9% confidence, no plan is better." in result.message


def test_the_order_of_rows_does_not_change_a_sampled_check():
    rows = [{"id": name, "duration": f"uniform(1, {high})"} for name, high in (("a", 9), ("b", 10), ("c", 11))]
    problems = [
        ProjectProblem(activities=table, deadline=9, confidence=0.7, samples=500) for table in (rows, rows[::-1])
    ]
    forth, back = (problem.evaluate(first_modes(problem)).checks for problem in problems)
    assert forth == back


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
@pytest.mark.parametrize(("over", "cost"), [(1e-12, 1), (1e-8, 2)])
def test_search_and_evaluator_forgive_the_same_lateness(unit, over, cost):
    problem = job((unit * (1 + over), 1), (unit / 2, 2), deadline=unit)
    result = om.solve(problem)
    assert (result.status, result.objective) == ("optimal", cost)
    assert (problem.evaluate(plan_of(job=1)).status == "feasible") == (cost == 1)


@pytest.mark.parametrize(("over", "length"), [(1e-14, 1), (1e-12, 2)])
def test_search_and_evaluator_forgive_the_same_overspending(over, length):
    """The modes differ by a sliver of their cost, so that the rounding is large in the model's unit of money."""
    problem = job((1, 1e12 * (1 + over)), (2, 1e12 - 1), budget=1e12)
    result = om.solve(problem)
    assert (result.status, result.objective) == ("optimal", length)
    assert (problem.evaluate(plan_of(job=1)).status == "feasible") == (length == 1)


def test_building_a_model_stops_with_the_run():
    arrays, run = job(("uniform(4, 6)", 2), deadline=9, confidence=0.9)._arrays, Run()
    run.interrupt()
    with pytest.raises(TimeIsUp):
        formulate(arrays, Aim.of(arrays), run=run)
    with pytest.raises(TimeIsUp):
        _stressed_durations(arrays, arrays.fastest, 0.2, run)


@pytest.mark.parametrize(("stopped", "drawn"), [(False, 12_000), (True, 4000)])
def test_a_large_validation_stops_with_the_run(monkeypatch, stopped, drawn):
    arrays, run, counts = job(("uniform(0, 10)", 1), deadline=9, confidence=0.8, samples=12_000)._arrays, Run(), []
    sample = sample_average.sample_schedule
    monkeypatch.setattr(sample_average, "_DRAWS_AT_ONCE", 1)
    monkeypatch.setattr(sample_average, "sample_schedule", lambda *given: counts.append(given[2]) or sample(*given))
    if stopped:
        run.interrupt()
    assert sample_average._Planner(arrays, run, False)._validate(arrays.fastest) == pytest.approx(
        np.array([0.9]), abs=0.02
    )
    assert sum(counts) == drawn


def test_the_bound_holds_where_cantelli_s_inequality_is_tight():
    """The cheap mode is on time nine times in ten, though its mean is eleven times the deadline."""
    result = om.solve(job(("discrete(1: 0.9, 101: 0.1)", 1), (1, 2), deadline=1, confidence=0.88, samples=20_000))
    assert (result.status, result.objective, result.bound) == ("optimal", 1, 1)


def test_no_unlucky_sample_puts_a_deadline_out_of_reach():
    arrays = job(("uniform(0, 10)", 1), deadline=9, confidence=0.9)._arrays
    assert not any(sample_average._Planner(arrays, Run(seed=seed), False)._out_of_reach() for seed in range(100))


def test_the_model_admits_a_plan_that_ends_on_the_deadline():
    arrays = job((7 / 3, 2), (5, 1), deadline=7 / 3)._arrays
    part = arrays.whole()._replace(least_lengths=[7 / 3])
    assert om.solve(formulate(arrays, Aim.of(arrays), part)).objective == pytest.approx(2)


@pytest.mark.parametrize(("duration", "step"), [(0.1 + 0.2, pytest.approx(0.1)), (0.3 - 1e-10, None)])
def test_only_round_durations_have_a_common_step(duration, step):
    assert common_step(job((duration, 2), (1, 1))._arrays) == step


def test_the_curve_keeps_a_saving_that_is_small_beside_the_cost():
    curve = om.solve(job((1, 1e10 + 1), (2, 1e10)), method="curve").details["curve"]
    assert [point["length"] for point in curve] == [1, 2]


@pytest.mark.parametrize("z", [2.5, 5])
def test_the_mean_of_a_duration_counts_negative_draws_as_zero(z):
    mean = RandomDuration(Distribution.of(f"normal({z}, 1)")).mean
    assert mean == pytest.approx(z * norm.cdf(z) + norm.pdf(z), rel=1e-9)


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.filterwarnings("ignore:.*is repeated")
def test_the_matrix_is_the_pyomo_form(seed):
    """With all link types, started work, release dates, a portfolio, and each kind of aim."""
    rows = table(*small_network(seed, types=TYPES if seed % 2 else ("FS",)))
    fields = {"daily_cost": 7 * (seed % 3), "deadline": 30}
    for row in rows:
        row |= {"a2": {"not_before": 4}, "a4": {"finish_by": 25}}.get(row["id"], {})
        if seed % 4 == 2:
            row["project"] = "early" if row["id"] < "a3" else "late"
            fields["projects"] = [{"name": "early", "daily_cost": 3}, {"name": "late", "deadline": 28}]
    if seed % 4 == 1:
        fields |= {"status_date": 1, "progress": [{"id": "a0", "mode": 1, "start": 0.5, "remaining": 2}]}
    arrays = ProjectProblem(activities=rows, **fields)._arrays
    aims = Aim.of(arrays), Aim({}, budget=200, shorten=0), Aim(arrays.deadlines, budget=150, direct_only=True)
    for aim, unit in zip(aims, (1.0, 0.5, 3.0), strict=True):
        for part in (arrays.whole(), deciding_part(arrays, aim, least_lengths(arrays))):
            model, form = formulate(arrays, aim, part, unit), MatrixForm(arrays, aim, part, unit)
            if aim.shorten is not None:
                model.length.domain = pyo.NonNegativeIntegers
                form.make_whole(aim.shorten)
            stated = ModelView(model, []).program
            assert [(arrays.ids[i], mode + 1) for i, mode in form.choices] == list(model.modes)
            assert np.array_equal(form.program.matrix.toarray(), stated.matrix.toarray())
            for name in ("cost", "offset", "at_least", "at_most", "low", "high", "integer"):
                assert np.array_equal(getattr(form.program, name), getattr(stated, name)), name


def test_a_no_good_cut_removes_just_the_plans_that_keep_its_modes():
    rows = [
        {"id": name, "duration": 3 - mode, "cost": mode * cost}
        for name, cost in (("a", 1), ("b", 2))
        for mode in (0, 1)
    ]
    arrays = ProjectProblem(activities=rows)._arrays
    form, found = MatrixForm(arrays, Aim({}), arrays.whole(), 1.0), []
    while (point := solve_program(form.program).point) is not None:
        found.append(form.modes_at(point))
        assert form.forbid(found[-1], [0, 1])
    assert found == [(0, 0), (1, 0), (0, 1), (1, 1)]
    assert not form.forbid((0, 0), [])


@pytest.mark.filterwarnings("ignore:.*is repeated")
@pytest.mark.parametrize("seed", range(20))
def test_lp_rounding_brackets_the_best_plan(seed):
    options, links = small_network(seed, types=TYPES if seed % 2 else ("FS",))
    plans = every_plan(options, links)
    deadline, daily_cost = min(plans)[0] + seed % 5, 4 * (seed % 3)
    least = min(cost + daily_cost * length for length, cost in plans if length <= deadline)
    problem = ProjectProblem(activities=table(options, links), deadline=deadline, daily_cost=daily_cost)
    arrays, aim = problem._arrays, Aim.of(problem._arrays)
    form = MatrixForm(arrays, aim, deciding_part(arrays, aim, least_lengths(arrays)), 1.0)
    rounded = round_relaxation(arrays, aim, form, Run())
    assert rounded.bound <= least + 1e-9
    if arrays.is_monotone or rounded.modes:
        assert problem.evaluate(arrays.plan(rounded.modes)).objective == rounded.value >= least
    result = om.solve(problem, gap=0.05)
    assert result.status == "optimal"
    assert result.bound - 1e-9 <= least <= result.objective
