"""LP and MPS files as other programs and people write them."""

import random
import re

import pyomo.environ as pyo
import pytest
from pyomo.repn import generate_standard_repn

import optmaint as om
from optmaint.io.model_files import export_model, read_model
from optmaint.models.knapsack import KnapsackProblem

FILES = {
    ".lp": "max\n gain: 10 a + 8 b\nst\n one: 6 a + 3 b <= 11\n two: 3 a + 5 b <= 11.5\ngeneral\n a b\nend\n",
    ".mps": """NAME small
OBJSENSE
    MAX
ROWS
 N gain
 L one
 L two
COLUMNS
    MARKER 'MARKER' 'INTORG'
    a gain 10 one 6
    a two 3
    b gain 8 one 3
    b two 5
    MARKER 'MARKER' 'INTEND'
RHS
    rhs one 11 two 11.5
BOUNDS
 UP bnd a 3
 UP bnd b 3
ENDATA
""",
}


@pytest.fixture
def read(tmp_path):
    def changed(suffix, old, new):
        assert old in FILES[suffix]
        (file := tmp_path / f"model{suffix}").write_text(FILES[suffix].replace(old, new), encoding="utf-8")
        return read_model(file)

    return changed


@pytest.mark.parametrize(
    ("suffix", "old", "new", "optimum"),
    [
        (".lp", " ", "\N{NO-BREAK SPACE}", 18),
        (".lp", "+ 8 b", "\N{MINUS SIGN} 8 b", 10),
        (".lp", "6 a + 3 b <= 11", "6e16 a + 3e16 b <= 11e16", 18),
        (".lp", "6 a", "4 a + 2 a", 18),
        (".mps", "\n    MAX", " MAXIMIZE", 18),
        (".mps", "    MAX", "* profit\n minimise", 0),
        (".mps", "NAME small\nOBJSENSE\n    MAX", "*SENSE:Maximize\nNAME small", 18),
    ],
)
def test_other_spellings_keep_their_meaning(read, suffix, old, new, optimum):
    assert om.bounds(read(suffix, old, new), ["*"]).network == pytest.approx(optimum)


@pytest.mark.parametrize(
    ("suffix", "old", "new", "words"),
    [
        (".lp", "11.5", "11,5", "model.lp: line 5: is not a valid LP file: .*,5"),
        (".lp", "3 b <=", "3 b + 4 <=", "line 4: .*move the constant"),
        (".lp", "3 b <=", "3 (a+b) <=", "'\\(a' is read as one name"),
        (".lp", "10 a", "1e25 a", "objective must be below"),
        (".mps", "11 two", "11 too", 'Row name "too" in RHS section is not defined$'),
        (".mps", "a two 3", "a one 3", "duplicate"),
        (".mps", "MAX", "MOST", "line 3: OBJSENSE must be MAX or MIN"),
    ],
)
def test_what_would_be_skipped_is_refused(read, suffix, old, new, words):
    with pytest.raises(om.InputError, match=words):
        read(suffix, old, new)


def coefficients(row):
    form = generate_standard_repn(row.body)
    return {variable.index(): weight for variable, weight in zip(form.linear_vars, form.linear_coefs, strict=True)}


@pytest.mark.parametrize("small", ["1e-12", "2.5E-13", "0.0000000000004", "7e-200"])
@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_a_coefficient_too_small_for_highs_is_kept(tmp_path, suffix, small):
    texts = {
        ".lp": f"max\n a\nst\n r: a - {small} b + 3e-14 c + 2e-3 d <= 1e-13\nend",
        ".mps": f"NAME\nROWS\n N o\n L r\nCOLUMNS\n a o 1 r 1\n b r -{small}\n c r 3e-14\n d r 2e-3\n"
        "RHS\n s r 1e-13\nENDATA\n",
    }
    (path := tmp_path / f"model{suffix}").write_text(texts[suffix])
    row = read_model(path).row["r"]
    assert (coefficients(row), row.ub) == ({"a": 1, "b": -float(small), "c": 3e-14, "d": 2e-3}, 1e-13)


def test_small_terms_that_add_up_are_refused_by_their_row(tmp_path):
    (path := tmp_path / "model.lp").write_text("max\n a\nst\n r: a + 1e-13 b + 2e-13 b <= 1\nend")
    with pytest.raises(om.InputError, match="r: has a coefficient of 1e-12 or less"):
        read_model(path)


def test_a_row_with_a_huge_limit_is_kept_unless_the_limit_stands_for_none(tmp_path):
    (path := tmp_path / "model.lp").write_text("max\n a\nst\n r: 1e18 a <= 5e21\n s: a <= 1e20\n t: a <= 1e30\nend")
    rows = read_model(path).row
    assert [(name, coefficients(row), row.ub) for name, row in rows.items()] == [("r", {"a": 1e18}, 5e21)]


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_extreme_coefficients_are_exported_whole_with_a_warning(tmp_path, suffix):
    problem = KnapsackProblem(profits=[3, 4], weights=[[1e-13, 2e-13], [1, 1], [3e15, 1]], capacities=[2e-13, 2, 4e15])
    with pytest.warns(om.InputWarning, match=r"as in budget\[1\], budget\[3\]"):
        export_model(problem, tmp_path / f"model{suffix}")
    rows = read_model(tmp_path / f"model{suffix}").row.values()
    assert [sorted(coefficients(row).values()) for row in rows] == [[1e-13, 2e-13], [1, 1], [1, 3e15]]


def test_damaged_files_give_a_model_or_an_input_error(read):
    rng, endings = random.Random(0), set()
    for suffix in 60 * list(FILES):
        words = re.split(r"(\s+)", FILES[suffix])
        words[rng.randrange(len(words))] = rng.choice(["", "-1", "1e400", "nan", "é" * 900, "\n", "[", *words[:6]])
        try:
            endings.add(bool(read(suffix, FILES[suffix], "".join(words)).x))
        except om.InputError:
            endings.add(False)
    assert endings == {True, False}


def test_export_refuses_a_table_whose_bounds_were_widened(tmp_path):
    class Widened(KnapsackProblem):
        def to_pyomo(self):
            form = super().to_pyomo()
            form.model.crews = pyo.Var(domain=pyo.Integers, bounds=(0, 2))
            form.model.cap = pyo.Constraint(expr=om.tabulate(form.model, lambda x: x[0] ** 2, [form.model.crews]) <= 9)
            form.model.crews.setub(3)
            return form

    with pytest.raises(om.InputError, match="wider than the 0 to 2"):
        export_model(Widened(profits=[1], weights=[[1]], capacities=[1]), tmp_path / "model.lp")
    assert not list(tmp_path.iterdir())
