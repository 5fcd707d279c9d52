"""The knapsack's form under a user's own constraints, against enumeration."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import optmaint as om
from optmaint.models.knapsack import KnapsackProblem
from tests.models.knapsack.generated import correlated, signed


@pytest.mark.parametrize("seed", range(8))
def test_a_random_side_constraint_gives_the_optimum_of_enumeration(seed):
    problem = (signed if seed % 2 else correlated)(7, 2, seed)
    weights = np.random.default_rng(seed).integers(-2, 4, 7).tolist()

    def rule(model):
        model.rule = pyo.Constraint(expr=sum(w * x for w, x in zip(weights, model.choose.values(), strict=True)) <= -1)

    allowed = [counts for counts in itertools.product((0, 1), repeat=7) if np.dot(weights, counts) <= -1]
    tried = [problem.evaluate(problem._portfolio.plan(np.array(counts))) for counts in allowed]
    best = max((found.objective for found in tried if found.status == "feasible"), default=None)
    model, callbacks = problem.to_pyomo()
    rule(model)
    for result in (om.solve(model, constraints=callbacks), om.solve(problem, extend=rule)):
        assert result.status == ("infeasible" if best is None else "optimal")
        assert result.objective == (None if best is None else pytest.approx(best))
    assert best is None or problem.figures(result)


def test_a_budget_of_a_billion_still_holds_to_the_cent():
    problem = KnapsackProblem(profits=[2, 3, 4], weights=[[4e8, 6e8 + 0.01, 1e9]], capacities=[1e9])
    model, _ = problem.to_pyomo()
    model.choose[3].fix(0)
    for result in (om.solve(model), om.solve(problem, extend=lambda model: model.choose[3].fix(0))):
        assert (result.status, result.objective) == ("optimal", 3)
    assert model.nconstraints() == 1


def test_a_model_whose_integers_are_relaxed_is_solved_as_it_stands():
    model = om.load("example:burkov").to_pyomo().model.clone()
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    result = om.solve(model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(22))


def test_a_conflict_names_the_budget_that_is_passed_by_a_cent():
    problem = KnapsackProblem(profits=[2, 3], weights=[[4e8, 6e8 + 0.01]], capacities=[1e9], budgets=["capital"])

    def both(model):
        model.both = pyo.Constraint(expr=model.choose[1] + model.choose[2] >= 2)

    result = om.solve(problem, extend=both)
    assert result.status == "infeasible"
    assert "budget[capital" in result.message
    assert "_covers" not in result.message
