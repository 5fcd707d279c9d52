"""Reading the Open-PSA Model Exchange Format."""

import math
import pickle
from pathlib import Path

import pytest

import optmaint as om
from optmaint.evaluators.systems import System
from optmaint.models.system import SystemProblem

T = "<system-mission-time/>"
A, B, C = (f'<basic-event name="{name}"/>' for name in "abc")


def tag(element, *children, **attributes):
    inside = "".join(child if isinstance(child, str) else f'<float value="{child}"/>' for child in children)
    written = "".join(f' {key.replace("_", "-")}="{value}"' for key, value in attributes.items())
    return f"<{element}{written}>{inside}</{element}>\n"


def document(formula=A, a=0.1, extra=""):
    events = [tag("define-basic-event", q, name=name) for name, q in zip("abc", (a, 0.2, 0.3), strict=True)]
    tree = tag("define-fault-tree", tag("define-gate", "<label>Lost</label>", formula, name="top"), name="tree")
    return tag("opsa-mef", tree, tag("model-data", *events), extra)


def beta_group(q, model="beta-factor"):
    members = tag("members", '<basic-event name="x"/><basic-event name="y"/>')
    return tag("define-CCF-group", members, tag("distribution", q), tag("factor", 0.1), name="both", model=model)


BOTH = tag("and", '<event name="x"/><event name="y"/>')


@pytest.fixture
def written(tmp_path):
    def write(text, name="tree.xml", encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding=encoding)
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        (tag("or", A, tag("and", B, tag("not", C))), 0.1 + 0.9 * 0.14),
        (tag("nand", A, B), 0.98),
        (tag("nor", A, B), 0.72),
        (tag("xor", A, B, C), 0.398 + 0.006),
        (tag("iff", A, B), 0.74),
        (tag("imply", A, B), 0.92),
        (tag("atleast", A, B, C, min=2), 0.098),
        (tag("cardinality", A, B, C, min=1, max=2), 0.49),
        (tag("cardinality", A, B, C, min=0, max=3), 1),
        (tag("and", A, '<constant value="true"/>'), 0.1),
        (tag("and", A, '<constant value="false"/>'), 0),
    ],
)
def test_formulas(formula, expected, written):
    assert System.from_open_psa(written(document(formula))).probability() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        (tag("exponential", 0.01, T), 1 - math.exp(-0.1)),
        (tag("exponential", 0.01, tag("mul", '<int value="20"/>', T)), 1 - math.exp(-2)),
        (tag("exponential", 0.01, 5), 1 - math.exp(-0.05)),
        (tag("GLM", 0.5, 0.01, 0.09, T), 0.1 + 0.4 * math.exp(-1)),
        (tag("GLM", 0.5, 0.01, 0, T), 1 - 0.5 * math.exp(-0.1)),
        (tag("Weibull", 20, 2, 0, T), 1 - math.exp(-0.25)),
        (tag("Weibull", 20, 2, 4, T), 1 - math.exp(-0.09)),
        (tag("Weibull", 20, 2, 14, T), 0),
        (tag("periodic-test", 0.01, 4, 3, T), 1 - math.exp(-0.03)),
        (tag("periodic-test", 0.01, 8, 6, tag("div", T, 0.5)), 1 - math.exp(-0.06)),
        (tag("add", 0.01, tag("mul", 0.5, tag("periodic-test", 0.01, 4, 3, T))), 0.51 - 0.5 * math.exp(-0.03)),
        (tag("sub", 1, tag("exp", tag("neg", tag("mul", 0.01, T)))), 1 - math.exp(-0.1)),
        (tag("ite", tag("lt", 1, 2), tag("pow", 0.5, 2), 0.9), 0.25),
        (tag("lognormal-deviate", 0.01, 3, 0.95), 0.01),
        (tag("lognormal-deviate", -5, 1), math.exp(-4.5)),
        (tag("uniform-deviate", 0.1, 0.3), 0.2),
        (tag("gamma-deviate", 2, 0.1), 0.2),
        (tag("beta-deviate", 1, 3), 0.25),
    ],
)
def test_expressions_at_time_10(expression, expected, written):
    assert System.from_open_psa(written(document(a=expression))).probability(time=10) == pytest.approx(expected)


def test_the_mean_of_a_formula_heeds_its_tests(written):
    expression = tag("add", 0.01, tag("periodic-test", 0.1, 2, 2, T))
    mean = System.from_open_psa(written(document(a=expression))).probability(horizon=10)
    assert mean == pytest.approx(1.01 + math.expm1(-0.2) / 0.2, rel=1e-9)


def test_a_beta_factor_shares_out_the_probability_and_not_the_rate(written):
    path = written(document(BOTH, extra=beta_group(tag("periodic-test", 0.1, 20, 20, T))))
    rows = [{"group": "test", "option": "often", "event": name, "first_test": 6} for name in ("x", "y", "both")]
    details = om.solve(SystemProblem(fault_tree=path, time=10, options=rows)).details
    for figure, age in (("probability_before", 10), ("probability", 4)):
        q = 1 - math.exp(-0.1 * age)
        assert details[figure] == pytest.approx(0.1 * q + (1 - 0.1 * q) * (0.9 * q) ** 2)


def test_private_names_stay_apart(written):
    inner = [tag("define-gate", tag("and", A, B), name="top"), tag("define-basic-event", 0.5, name="a")]
    component = tag("define-fault-tree", tag("define-component", *inner, name="part", role="private"), name="other")
    system = System.from_open_psa(written(document(tag("or", A, '<gate name="other.part.top"/>'), extra=component)))
    assert set(system.events) == {"a", "b", "other.part.a"}
    assert system.probability() == pytest.approx(0.1 + 0.9 * 0.1)


def test_phases_are_modes_and_a_problem_may_restate_what_its_files_say(written):
    setting = tag("set-house-event", '<constant value="true"/>', name="out")
    phases = tag("define-phase", name="up", time_fraction=0.9) + tag(
        "define-phase", setting, name="down", time_fraction=0.1
    )
    written(document(tag("and", A, tag("or", '<house-event name="out"/><basic-event name="open"/>'))))
    written(
        tag("opsa-mef", tag("define-house-event", name="out"), tag("define-alignment", phases, name="year")), "2.xml"
    )
    rows = 'events = [{ name = "open", probability = 0.5 }, { name = "a", probability = 0.2 }]'
    problem = om.load(written(f'kind = "system"\nfault_tree = ["tree.xml", "2.xml"]\n{rows}', "problem.toml"))
    assert om.solve(problem).details["modes"] == [
        {"name": "up", "probability": 0.1},
        {"name": "down", "probability": 0.2},
    ]
    assert om.solve(problem.replace(house={"out": 1})).objective == pytest.approx(0.2)


def test_a_problem_keeps_its_file_s_content(written):
    path = written(document())
    problem = om.load(path)
    path.unlink()
    for copy in (pickle.loads(pickle.dumps(problem)), SystemProblem(**problem.model_dump())):
        assert om.solve(copy.replace(budget=1)).objective == 0.1


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "iso-8859-2"])
def test_any_encoding(encoding, written):
    declaration = f'<?xml version="1.0" encoding="{encoding.removesuffix("-sig")}"?>\n<!DOCTYPE opsa-mef>\n'
    path = written(declaration + document().replace('"a"', '"čerpadlo"'), encoding=encoding)
    assert System.from_open_psa(path).events == ("čerpadlo",)


def test_the_command_line_takes_a_tree(cli):
    Path("tree.xml").write_text(document())
    assert cli("solve", "tree.xml", "--json", "--out", "plan.csv", "--report", "tree.html").json["bound"] == 0.1
    assert cli("evaluate", "tree.xml", "plan.csv", "--json").json["objective"] == 0.1


LOOP = tag("define-parameter", tag("mul", 2, '<parameter name="p"/>'), name="p")
UNITS = tag("define-parameter", 1e-3, name="p", unit="years-1")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (document(tag("or", A, tag("not", '<gate name="top"/>'))), "cycle, each an input of the one before: top"),
        (document('<gate name="pump"/>'), "line 1: 'top' has the unknown gate 'pump'"),
        (document('<basic-event name="pump"/>'), "'top' has the undefined input 'pump'"),
        (document(a=1.5), "line 3: the probability of 'a' must be from 0 to 1 (got 1.5)"),
        (document(a=""), "'a' has no probability"),
        (document(a="<float value='nan'/>"), "not a finite number"),
        (document(a=tag("div", 1, 0)), "<div> in 'a': has no finite value"),
        (document(a=tag("exponential", -1, T)), "must not be negative"),
        (document(a=tag("exponential", 1, T)), "give the problem a time or a horizon"),
        (document(a=tag("exponential", 1, tag("add", T, 1))), "multiple of the mission time"),
        (document(a=tag("periodic-test", 1, 2, 3, 4, T)), "is read with 4 arguments, and has 5"),
        (document(a=tag("ite", tag("lt", T, 2), 0, 1)), "<lt> in 'a': is not supported on what changes with time"),
        (document(a=tag("histogram", 0)), "<histogram> in 'a' is not supported"),
        (document(a='<parameter name="p"/>', extra=LOOP), "'p' is defined in terms of itself"),
        (
            document(a=tag("exponential", '<parameter name="p"/><system-mission-time unit="hours"/>'), extra=UNITS),
            "unit",
        ),
        (document(tag("atleast", A, B, min=3)), "from 1 to 2"),
        (document(extra=tag("define-basic-event", 0.5, name="a")), "'a' is defined twice"),
        (document(extra=tag("define-event-tree", name="fire")), "<define-event-tree> 'fire' is not supported"),
        (document(extra=tag("define-substitution", name="rule")), "<define-substitution> 'rule' is not supported"),
        (document(extra='<include file="more.xml"/>'), "<include> is not supported"),
        (document(BOTH, extra=beta_group(0.1, "MGL")), "the group 'both' has the model 'MGL'"),
        (document(BOTH, extra=beta_group(1.05)), "the probability of 'both' must be from 0 to 1"),
        (document(extra=tag("define-gate", B, name="second")), "several gates are no input: top, second"),
        ('<!DOCTYPE opsa-mef [<!ENTITY q "0.1">]>' + document(a="<float value='&q;'/>"), "never expanded"),
        ('<!DOCTYPE opsa-mef [<!ENTITY q SYSTEM "other.txt">]>' + document(extra="&q;"), "never expanded"),
        ('<!DOCTYPE opsa-mef SYSTEM "other.dtd">' + document(a="<float value='0.&q;1'/>"), "never expanded"),
        (document(tag("not", A).join(["<not>" * 200, "</not>" * 200])), "nested deeper"),
        (document()[:-20], "not valid XML"),
        (document('<event name="p" type="parameter"/>', extra=UNITS), "unknown type of event 'parameter'"),
        (document(tag("basic-event", B, name="a")), "<basic-event> must be empty, and holds <basic-event>"),
        (document(extra=tag("define-house-event", "true", name="out")), "the text 'true' is no value"),
        ('<?xml version="1.0" encoding="unicode_escape"?>' + document().replace('"a"', r'"\ud800"'), "cannot be read"),
        ("<notes/>", "<notes>"),
    ],
    ids=lambda value: value[:30] if "\n" not in value else "",
)
def test_what_cannot_be_honoured_is_refused_by_name(text, words, written):
    with pytest.raises(om.InputError) as refusal:
        om.load(written(text))
    assert words in str(refusal.value)
    assert "tree.xml" in str(refusal.value)


def test_a_formula_that_leaves_0_to_1_is_refused(written):
    with pytest.raises(om.InputError, match="the probability of 'a' must be from 0 to 1, and is 2 at time 20"):
        System.from_open_psa(written(document(a=tag("mul", 0.1, T)))).probability(time=20)
