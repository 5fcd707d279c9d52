"""The quick walks over expressions, against Pyomo's own."""

import gc
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import identify_variables
from pyomo.repn import generate_standard_repn

import optmaint as om
from optmaint.core.collector import collector_paused
from optmaint.solvers.algebraic.expressions import standard_form, value_of, variables_in
from optmaint.solvers.algebraic.view import ModelView


def random_expression(model, rng, depth):
    """Small whole numbers, so that terms cancel and no order of adding rounds anything."""
    x, number = model.x[int(rng.integers(4))], int(rng.integers(-2, 3))
    if not depth:
        return [x, number * x, np.float64(number) * x, model.p * x, model.y, number, 2 * model.p][rng.integers(7)]
    one, other = (random_expression(model, rng, int(rng.integers(depth))) for _ in range(2))
    model.named[len(model.named)] = one
    named = model.named[len(model.named) - 1]
    return [one + other, one - other, -one, number * one, one * 2, named + other, one / 2, model.p * one, one * other][
        rng.integers(9)
    ]


def parts(form):
    rates = {variable.name: rate for variable, rate in zip(form.linear_vars, form.linear_coefs, strict=True)}
    return rates, form.constant, str(form.nonlinear_expr), list(form.quadratic_coefs), form.is_constant()


@pytest.mark.parametrize("seed", range(4))
def test_the_quick_walks_agree_with_pyomo(seed):
    rng = np.random.default_rng(seed)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(4), initialize=lambda _, at: at + 2)
    model.y = pyo.Var(initialize=-3)
    model.p = pyo.Param(mutable=True, initialize=seed)
    model.named = pyo.Expression(pyo.NonNegativeIntegers)
    model.x[3].fix()
    for _ in range(200):
        expression = sum(random_expression(model, rng, 4) for _ in range(rng.integers(1, 4)))
        for quadratic in (False, True):
            theirs = generate_standard_repn(expression, quadratic=quadratic)
            assert parts(standard_form(expression, quadratic=quadratic)) == parts(theirs), str(expression)
        assert value_of(expression) == pyo.value(expression)
        assert {id(item) for item in variables_in(expression)} == {id(item) for item in identify_variables(expression)}


def test_a_value_may_be_missing_or_lie_deep():
    model = pyo.ConcreteModel()
    model.x, model.unset = pyo.Var(initialize=1), pyo.Var()
    assert math.isnan(value_of(model.x + 2 * model.unset))
    deep = model.x
    for _ in range(1500):
        deep = 1 - (deep + model.x**2)
    assert value_of(deep) == 1


def test_a_running_total_may_be_nested_deeply():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(1500), bounds=(0, 1))
    model.total = pyo.Expression(range(1500), rule=lambda m, t: m.x[t] + (m.total[t - 1] if t else 0))
    model.cap = pyo.Constraint(expr=model.total[1499] <= 7)
    model.goal = pyo.Objective(expr=model.total[1499], sense=pyo.maximize)
    assert om.solve(model).objective == pytest.approx(7)


def test_narrow_numpy_numbers_neither_overflow_nor_round():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(initialize=2), pyo.Var(initialize=0)
    model.small = pyo.Param(mutable=True, initialize=np.int8(100))
    model.short = pyo.Param(mutable=True, initialize=np.float32(0.5))
    for expression, rate in (
        (model.small * model.x + model.small * model.x, 200),
        (300 * (model.small * model.x + model.y), 30_000),
        (model.short * model.x + 1e8 * model.x, 1e8 + 0.5),
    ):
        assert (float(standard_form(expression).linear_coefs[0]), value_of(expression)) == (rate, 2 * rate)


def test_variables_that_share_a_bound_keep_ranges_of_their_own():
    model = pyo.ConcreteModel()
    model.most = pyo.Param(mutable=True, initialize=2.5)
    model.x = pyo.Var(range(5), bounds=(-1, model.most))
    model.x[1].domain = pyo.NonNegativeIntegers
    model.x[2].fix(2)
    model.x[3].fix(1)
    model.x[4].setub(None)
    view = ModelView(model, [])
    assert (view.low.tolist(), view.high.tolist()) == ([-1, 0, 2, 1, -1], [2.5, 2, 2, 1, math.inf])
    assert view.integer.tolist() == [False, True, False, False, False]


def test_the_collector_is_left_as_it_was():
    with collector_paused():
        with collector_paused():
            pass
        assert not gc.isenabled()
    with pytest.raises(KeyError), collector_paused():
        raise KeyError
    assert gc.isenabled()
    gc.disable()
    try:
        with collector_paused():
            pass
        assert not gc.isenabled()
    finally:
        gc.enable()
