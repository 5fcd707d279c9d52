"""OR-Library's knapsack files, in both layouts."""

import pytest

import optmaint as om
from optmaint.io.or_library import read_knapsacks

ITEMS_FIRST = "4 2 18\n10 8 6 7\n6 3 2 5 3 5\n6 3\n11 11\n"
BUDGETS_FIRST = "2 4 // budgets, items\n10 8 6 7\n11 11\n6 3 2 5\n3 5 6 3\n\n18\n"
COUNTED = f" 2\n1 1 0 5 3 4\n{ITEMS_FIRST}"
PROSE = "These are 2\nproblem instances.\n+++\n"
NAMED = f"{PROSE} problem ONE.DAT\n+++\n1 1 5 4 3 5\n+++\nproblem TWO.DAT\n{BUDGETS_FIRST}"


@pytest.fixture
def file(tmp_path):
    return tmp_path / "mknap.txt"


@pytest.mark.parametrize(
    ("text", "choice"),
    [(ITEMS_FIRST, ""), (BUDGETS_FIRST, ""), (f"1 {ITEMS_FIRST}", ""), (COUNTED, "#2"), (NAMED, "#2"), (NAMED, "#two")],
)
def test_every_layout_gives_the_same_problem(file, text, choice):
    file.write_text(text)
    assert om.load(f"{file}{choice}") == om.load("example:burkov")


def test_all_problems_come_with_their_stated_optima(file):
    file.write_text(COUNTED)
    assert {name: optimum for name, (_, optimum) in read_knapsacks(file).items()} == {"1": None, "2": 18}


def test_a_problem_file_may_still_end_in_txt(file):
    file.write_text('kind = "knapsack"\nprofits = [1]\nweights = [[1]]\ncapacities = [1]')
    assert om.load(file).profits == [1]


@pytest.mark.parametrize(
    ("text", "choice", "message"),
    [
        (COUNTED, "", "holds 2 problems; choose one, as in mknap.txt#1"),
        (NAMED, "#TWOO", "did you mean 'TWO'"),
        (COUNTED[:-3], "#1", "problem 2: has 16 numbers, but 4 items and 2 budgets take 17"),
        (COUNTED + "5", "#1", "1 numbers left over"),
        (COUNTED.replace("10", "nan"), "#1", "line 4: .* not 'nan'"),
        ("1 1000000000 1000000000 0", "", "problem 1: has 3 numbers"),
        ("", "", "the number of problems: is missing"),
    ],
)
def test_faults_are_named(file, text, choice, message):
    file.write_text(text)
    with pytest.raises(om.InputError, match=message):
        om.load(f"{file}{choice}")
