"""The redundancy forms under a user's own constraints, against enumeration."""

import numpy as np
import pyomo.environ as pyo
import pytest

import optmaint as om
from optmaint.core.run import Run
from optmaint.models.redundancy import formulation
from optmaint.models.redundancy.methods.piecewise_linear import relaxed_target
from optmaint.solvers.pyomo_models import solve_model
from tests.models.redundancy.cases import plant, small
from tests.models.redundancy.test_margins import holding, missed_by, pumps
from tests.properties.kinds.redundancy import every_design


def assert_solved_with_a_random_rule(problem, seed):
    """The rule cuts off the best design. Every design is tried, the best first, until `evaluate` passes one."""
    use, loss, designs = every_design(problem)
    counts = np.array([np.concatenate(design) for design in designs])
    weights = np.random.default_rng(seed).choice([-2, -1, 1, 2, 3], counts.shape[1])
    near = (use[:, 1:] <= np.array(list(problem.limits.values())) + 1e-6).all(axis=1)
    near &= loss <= 1 - (problem.availability or 0) + 1e-6
    order = np.argsort(loss if problem.availability is None else use[:, 0], kind="stable")
    order = order[near[order]]
    most = int(counts[order[0]] @ weights) - 1 if len(order) else 0
    tried = (problem.evaluate(problem._system.plan(designs[row])) for row in order if counts[row] @ weights <= most)
    best = next((found.objective for found in tried if found.status == "feasible"), None)

    def rule(model):
        model.rule = pyo.Constraint(expr=formulation.weighted_sum(weights, model.count.values()) <= most)

    model, callbacks = problem.to_pyomo()
    rule(model)
    for result in (om.solve(model, constraints=callbacks), om.solve(problem, extend=rule)):
        assert result.status == ("infeasible" if best is None else "optimal"), result.message
        assert result.objective == (None if best is None else pytest.approx(best, rel=2e-6))
    return result


@pytest.mark.parametrize("seed", range(16))
def test_a_random_side_constraint_gives_the_optimum_of_enumeration(seed):
    assert_solved_with_a_random_rule(small(seed), seed)


@pytest.mark.parametrize("target", [None, 0.9])
@pytest.mark.parametrize("most_terms", [3, 100_000])
@pytest.mark.parametrize("levels", [[80], [40, 100]])
def test_every_build_of_the_model_gives_the_true_objective(levels, most_terms, target, monkeypatch):
    monkeypatch.setattr(formulation, "_MOST_TERMS", most_terms)
    problem = plant(1, 2, 2, levels, [1] * len(levels), max_units=3, availability=target, limits={"cost": 7})
    assert bool(problem.to_pyomo().scope.objective) == (target is None and len(levels) == 1 and most_terms > 3)
    assert problem.figures(assert_solved_with_a_random_rule(problem, seed=0 if target else 1))


@pytest.mark.parametrize("target", [0.3, 0.9, 0.9999])
def test_the_piecewise_linear_relaxation_alone_bounds_the_cost_closely_and_is_removed(target):
    problem = plant(3, 4, 2, availability=target, max_units=6)
    model, _ = problem.to_pyomo()
    size = model.nvariables(), model.nconstraints()
    with relaxed_target(problem._system, model, Run()):
        bound = solve_model(model, [], Run()).bound
    best = om.solve(problem).objective
    assert 0.99 * best <= bound <= best * (1 + 1e-9)
    assert (model.nvariables(), model.nconstraints()) == size


@pytest.mark.parametrize(("share", "count"), [(0.9e-9, 3), (1.1e-9, 4)])
def test_both_forms_forgive_a_target_what_the_check_forgives(share, count):
    problem = missed_by("target", share)
    not_five = om.CallbackConstraint(lambda x: abs(x[1] - 5), at_least=1)
    assert om.solve(problem, constraints=[not_five]).plan == holding(count)
    assert om.solve(problem, extend=lambda model: model.count["pumps", "x"].setub(5)).plan == holding(count)


def test_a_conflict_names_the_user_s_row_and_the_target():
    def two_pumps(model):
        model.two = pyo.Constraint(expr=model.count["pumps", "x"] <= 2)

    result = om.solve(pumps(availability=0.999), extend=two_pumps)
    names = {row["name"].split()[0] for row in result.details["conflict"]}
    assert (result.status, names) == ("infeasible", {"two", "unavailability"})


@pytest.mark.parametrize("mixing", [True, False])
def test_a_constraint_on_the_vector_is_proven(mixing):
    even = om.CallbackConstraint(lambda x: x[-1] % 2, at_most=0)
    result = om.solve(pumps(availability=0.999, mixing=mixing), constraints=[even])
    assert (result.status, result.plan) == ("optimal", holding(4))
