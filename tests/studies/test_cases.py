"""From a study to its cases: designs, changes to nested fields, contenders, keys, and bad input."""

import random
import re
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import optmaint as om
from optmaint.core.distributions import Distribution
from optmaint.io.examples import describe
from optmaint.models import kinds
from optmaint.studies.design.cases import Cases
from optmaint.studies.design.changes import Target
from optmaint.studies.design.paths import as_data
from tests.studies.toy import Toy

FLEET, PLANTS = "example:gas-generator", "example:three-plants-normal"


def cases(problems=FLEET, **fields):
    found = Cases(om.Study(problems=problems, **fields))
    count, listed = found.check(), list(found)
    assert count == len(listed)
    return listed


def changed(problems, changes):
    [case] = cases(problems, scenarios={"only": changes})
    return case.content.build()


def test_a_grid_has_every_combination_and_changes_every_row():
    found = cases(vary={"fill_rate": [0.85, 0.95], "years.repair_days": {"times": [0.8, 1.0, 1.2]}})
    assert [tuple(case.cells.values()) for case in found] == [(a, b) for a in (0.85, 0.95) for b in (0.8, 1.0, 1.2)]
    last, base = found[-1].content.build(), om.load(FLEET)
    assert last.fill_rate == 0.95
    assert [year.repair_days for year in last.years] == pytest.approx([1.2 * year.repair_days for year in base.years])
    assert len({case.key for case in found}) == 6


def test_one_at_a_time_starts_from_the_problem_as_given_and_does_not_repeat_it():
    vary = {"fill_rate": [0.85, 0.9], "years": {"fleet": {"plus": [0, 5]}}, "initial_spares": [2]}
    found = cases(vary=vary, design="one-at-a-time")
    assert list(found[0].cells) == ["fill_rate", "years.fleet", "initial_spares"]
    assert [tuple(case.cells.values()) for case in found] == [(0.9, 0, 0), (0.85, 0, 0), (0.9, 5, 0), (0.9, 0, 2)]
    assert found[0].key == cases()[0].key


def test_scenarios_are_crossed_with_the_grid():
    scenarios = {"base": {}, "dear": {"price": {"times": 3}, "fault": "none"}}
    found = cases(Toy(), scenarios=scenarios, vary={"demand": np.arange(1, 3)})
    assert [(case.scenario, case.content.build().price, case.cells["demand"]) for case in found] == [
        ("base", 2, 1),
        ("base", 2, 2),
        ("dear", 6, 1),
        ("dear", 6, 2),
    ]
    assert [found[0].cells["price"], found[2].cells["price"]] == [None, "times 3"]


def test_a_latin_hypercube_has_one_value_in_each_slice_of_equal_chance():
    vary = {"price": "normal(50, 5)", "demand": "uniform(1, 9)", "fault": ["a", "b", "c", "d"]}

    def sample(vary, seed=0):
        return cases(Toy(), vary=vary, design="latin-hypercube", samples=40, sample_seed=seed)

    found = sample(vary)
    prices = [case.cells["price"] for case in found]
    assert sorted((40 * stats.norm(50, 5).cdf(prices)).astype(int)) == list(range(40))
    assert sorted(case.cells["fault"] for case in found) == sorted("abcd" * 10)
    assert {type(case.cells["demand"]) for case in found} == {int}
    assert abs(np.corrcoef(prices, [case.cells["demand"] for case in found])[0, 1]) < 0.5
    assert [case.cells["price"] for case in sample({"price": stats.norm(50, 5)})] == prices
    assert [case.cells["price"] for case in sample(vary, seed=1)] != prices


def test_rows_are_chosen_by_number_or_by_a_column_and_whole_numbers_stay_whole():
    fleet = changed(FLEET, {"years[year=1976].fleet": {"times": 1.1}, "years[1].spare_cost": 1})
    assert [(year.fleet, year.spare_cost) for year in fleet.years[:3]] == [(10, 1), (31, 945), (50, 1087)]


def test_a_default_can_be_multiplied():
    assert changed(FLEET, {"removal_share": {"times": 2}}).removal_share == 0.1


@pytest.mark.parametrize(
    "text",
    [
        *("7", "normal(20, 2)", "uniform(1, 3)", "pert(1, 2, 5)", "triangular(1, 2, 5)", "exponential(4)"),
        *("lognormal(9, 2)", "gamma(2, 3)", "weibull(2, 3)", "gumbel(9, 2)", "discrete(1: 0.25, 3: 0.75)"),
    ],
)
def test_a_distribution_is_scaled_as_its_quantity_is(text):
    chances, old = [0.1, 0.5, 0.9], Distribution.of(text)
    scaled = Distribution.of(Target("x", (), "times")._moved(text, Distribution, 1.5))
    assert scaled.ppf(chances) == pytest.approx(1.5 * old.ppf(chances))
    assert Distribution.of(Target("x", (), "plus")._moved(text, Distribution, 2)).mean == pytest.approx(old.mean + 2)


def test_a_key_follows_the_content_of_tables_and_not_their_names(tmp_path):
    (tmp_path / "p.toml").write_text(
        'kind = "production"\nplants = "a.csv"\norders = [{due = 1, demand = 9, confidence = 0.9}]'
    )
    head = "name,normal_budget,crash_budget,normal_output,crash_output,normal_output_sd\n"
    for name, row in {"a": "A,1,9,5,50,1", "same": "A,1.0,9,5,50,1", "other": "A,1,9,5,51,1"}.items():
        (tmp_path / f"{name}.csv").write_text(head + row)
    [first] = cases("p.toml", folder=tmp_path)
    same, other = cases("p.toml", folder=tmp_path, vary={"plants": ["same.csv", "other.csv"]})
    assert first.key == same.key == cases(om.load(tmp_path / "p.toml"))[0].key != other.key
    (tmp_path / "a.csv").write_text(head + "A,1,9,5,51,1")
    assert cases("p.toml", folder=tmp_path)[0].key == other.key


def test_every_setting_is_in_the_key(tmp_path):
    (tmp_path / "mine.toml").write_text('solver = "highs"\n[options]\npresolve = "off"')
    settings = [{}, {"seeds": 1}, {"time_limit": 5}, {"gap": 0.1}, {"methods": "pyomo"}, {"solvers": "highs"}]
    keys = {cases(PLANTS, folder=tmp_path, **item)[0].key for item in [*settings, {"solvers": "mine.toml"}]}
    assert len(keys) == 7


def test_a_scipy_distribution_keeps_its_key_whatever_has_been_drawn():
    def key(scale):
        return cases(PLANTS, vary={"orders[1].demand": [stats.gamma(90, scale=scale)]})[0].key

    first = key(2)
    stats.gamma(2).rvs(5)
    assert first == key(2) != key(2.1)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({}, [("default", "dp", None)]),
        ({"solvers": ["highs", "ga"]}, [("highs", "pyomo", "highs"), ("ga", "pymoo", "ga")]),
        (
            {"solvers": ["ga", "de"], "methods": ["dp", "pymoo"]},
            [("dp", "dp", None), ("pymoo on ga", "pymoo", "ga"), ("pymoo on de", "pymoo", "de")],
        ),
        ({"methods": "all"}, [(name, name, None) for name in om.load(FLEET).methods]),
    ],
)
def test_each_method_runs_on_the_solvers_that_fit_it(fields, expected):
    found = [case.contender for case in cases(**fields)]
    assert [(name, method, solver and solver.name) for name, method, solver in found] == expected


def test_a_problem_without_the_method_is_left_out_with_a_warning():
    with pytest.warns(om.InputWarning, match="left out.*three-plants-normal"):
        assert [case.problem for case in cases([FLEET, PLANTS], methods="dp")] == ["gas-generator"]


def test_skip_leaves_a_method_or_a_solver_out_on_the_problems_named():
    skip = {"pyomo": ["gas-*"], "de": ["three-*"]}
    found = cases([FLEET, PLANTS], methods=["pyomo", "pymoo"], solvers=["highs", "de"], skip=skip)
    assert [(case.problem[:3], case.contender.name) for case in found] == [
        ("gas", "pymoo on de"),
        ("thr", "pyomo on highs"),
    ]


def test_globs_pass_over_studies_and_tell_equal_names_apart(cli, tmp_path):
    for folder in "ab":
        cli("example", "gas-generator", folder)
    (tmp_path / "study.toml").write_text('problems = ["**/*.toml", "a/gas-generator.toml"]')
    found = Cases(om.Study.load(tmp_path / "study.toml")).sources
    assert [source.name for source in found] == ["a/gas-generator.toml", "b/gas-generator.toml"]


def test_the_suite_covers_every_bundled_problem():
    found = Cases(om.Study.load("example:suite"))
    assert {source.name for source in found.sources} == {row["name"] for row in describe() if row["kind"] in kinds()}
    assert all(found.contenders)


def numeric_paths(value, path):
    if isinstance(value, dict):
        return {found for key, item in value.items() for found in numeric_paths(item, f"{path}.{key}")}
    if isinstance(value, list) and not any(isinstance(item, str) for item in value):
        return {found for item in value for found in numeric_paths(item, path)}
    return {path[1:]} if type(value) in (int, float) else set()


@pytest.mark.parametrize("name", {row["kind"]: row["name"] for row in describe() if row["kind"] in kinds()}.values())
def test_every_number_of_every_kind_can_be_reached_from_python(name):
    """The problem survives the trip through plain data, and adding 1 at any depth changes what is sent."""
    problem = om.load(f"example:{name}")
    [case] = cases(problem)
    assert case.content.build() == problem
    for path in numeric_paths(as_data(problem), ""):
        same, moved = Cases(om.Study(problems=problem, vary={path: {"plus": [0, 1]}}))
        assert same.key == case.key != moved.key, path


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (
            {"vary": {"fill_rate": [0.9, 1.5]}},
            "gas-generator with fill_rate = 1.5: fill_rate: must be less than or equal to 0.999999999",
        ),
        ({"vary": {"years.repair_day": [1]}}, "did you mean 'repair_days'"),
        ({"vary": {"years.repair_days": {"times": [1, -1]}}}, "years, row 1, repair_days: must be greater than 0"),
        ({"vary": {"years[year=1].fleet": [1]}}, "no row has year '1'"),
        ({"vary": {"years[12].fleet": [1]}}, "from 1 to 11"),
        ({"vary": {"years[": [1]}}, "write a field as"),
        ({"vary": {"years": {"times": [2]}}}, "name one, as in years.year"),
        ({"vary": {"queue": {"times": [2]}}}, "needs a number or a distribution"),
        ({"vary": {"fill_rate": []}}, "vary, fill_rate: must have from 1"),
        ({"vary": {"fill_rate": 0.9}}, "must be a list"),
        ({"vary": {"fill_rate": [0.9, 0.9]}}, "same value twice"),
        ({"vary": {"fill_rate": {"times": [float("nan")]}}}, "finite numbers"),
        ({"vary": {"fill_rate": {"times": [1], "plus": [0]}}}, "one of values, times and plus"),
        ({"vary": {"fill_rate": [0.9]}, "scenarios": {"a": {"fill_rate": 0.8}}}, "which vary changes too"),
        ({"vary": {name: range(200) for name in "abc"}}, "the limit is 1,000,000 cases"),
        ({"vary": {"fill_rate": [0.9]}, "design": "latin-hypercube"}, "samples: is required"),
        ({"samples": 5}, "needs design"),
        ({"methods": ["dq"]}, "unknown method"),
        ({"methods": ["dp"], "solvers": ["highs"]}, "runs on highs"),
        ({"skip": {"pyoomo": ["*"]}}, "did you mean 'pyomo'"),
        ({"skip": {"default": ["*"]}}, "leaves no case"),
        ({"seeds": [1, 1]}, "twice"),
        ({"time_limt": 1}, "did you mean 'time_limit'"),
        ({"problems": []}, "must not be empty"),
        ({"problems": "nothing-*.toml"}, "no problem file matches"),
        ({"problems": [object()]}, "must be a path or a Problem"),
    ],
)
def test_bad_input_is_refused_before_anything_is_solved_or_written(fields, message, tmp_path):
    with pytest.raises(om.InputError, match=re.escape(message)):
        om.Study(**{"problems": FLEET, **fields}).run(tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_class_that_workers_cannot_import_is_refused():
    class Local(Toy):
        pass

    with pytest.raises(om.InputError, match="workers cannot import"):
        cases(Local())


def test_random_fields_and_values_end_in_cases_or_an_input_error():
    rng, problem, outcomes = random.Random(0), om.load(PLANTS), set()
    pieces = ["plants", "orders", ".", ".", "[", "]", "[1]", "[name=A]", "=", ".demand", ".name", ".due", "\0", "²", ""]
    atoms = [1, 0.5, -1, 1e308, 10**400, True, None, "x", "uniform(1, 2)", [], {}, [[1]], {"file": "x"}, float("inf")]
    for _ in range(1500):
        name = rng.choice(pieces[:2]) + "".join(rng.choices(pieces, k=rng.randrange(3)))
        value = rng.choice([rng.choice(atoms), [rng.choice(atoms)]])
        value = rng.choice([value, {rng.choice(["times", "plus", "values", "due"]): value}])
        fields = rng.choice(
            [
                {"vary": {name: value}, "design": rng.choice(["grid", "one-at-a-time"])},
                {"vary": {name: value}, "design": "latin-hypercube", "samples": 2},
                {"scenarios": {"a": {name: value}}},
            ]
        )
        try:
            outcomes.add(bool(cases(problem, **fields)))
        except om.InputError:
            outcomes.add(False)
    assert outcomes == {True, False}


def test_naming_a_study_loads_no_heavy_library():
    code = (
        "import sys, optmaint; optmaint.Study; print({'matplotlib', 'pyomo', 'distributed', 'rich'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
