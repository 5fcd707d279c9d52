"""PSPLIB and Patterson files."""

import pytest

import optmaint as om
from tests.outside_data import outside_data

PATTERSON = "4 1\n5\n0 0 2 2 3\n4 5 1 4\n6 5 1 4\n0 0 0\n"
MULTI_MODE = """PRECEDENCE RELATIONS:
jobnr. #modes #successors successors
1 1 1 2
2 2 1 3
3 1 0
****
REQUESTS/DURATIONS:
jobnr. mode duration R 1
----
1 1 0 0
2 1 9 1
  2 7 2
3 1 0 0
****
RESOURCEAVAILABILITIES:
R 1
2
"""
FILES = [("a.rcp", PATTERSON, 10), ("a.mm", MULTI_MODE, 7)]


@pytest.mark.parametrize(("name", "text", "length"), FILES, ids=["rcp", "mm"])
def test_a_file_keeps_its_resources(name, text, length, tmp_path):
    (tmp_path / name).write_text(text)
    assert om.solve(om.load(tmp_path / name)).objective == length


def test_a_problem_file_can_drop_them(tmp_path):
    (tmp_path / "a.rcp").write_text(PATTERSON)
    (tmp_path / "a.toml").write_text('kind = "project"\nactivities = "a.rcp"\nresources = []')
    result = om.solve(om.load(tmp_path / "a.toml"))
    assert result.objective == om.load(tmp_path / "a.rcp").evaluate(result).objective == 6


@pytest.mark.filterwarnings("ignore::optmaint.InputWarning")
def test_every_file_gives_its_stated_critical_path_length():
    paths = sorted(outside_data("project").glob("*/*.[sm]m"))
    assert paths
    for path in paths:
        stated = int(path.read_text().split("MPM-Time")[1].split()[5])
        result = om.solve(om.load(path).replace(resources=[]))
        assert (result.status, result.objective) == ("optimal", stated), path


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("2 1 9 1", "2 1 9", "line 11: must be mode 1 of job 2, with a duration and 1 demands"),
        ("2 2 1 3", "2 1 1 3", "line 12: must be mode 1 of job 3"),
        ("3 1 0\n", "", "line 12: is a mode that no job"),
        ("1 1 1 2\n2 2 1 3", "2 2 1 3\n1 1 1 2", "line 3: must begin with the job number 1"),
        ("2 2 1 3", "2 2 1 4", "line 4: job 2 has the unknown successor 4"),
        ("  2 7 2", "  2 7.5 2", "line 12: must hold whole numbers from 0, and not '7.5'"),
    ],
)
def test_a_slip_that_would_shift_the_numbers_is_refused_by_its_line(old, new, words, tmp_path):
    (tmp_path / "a.mm").write_text(MULTI_MODE.replace(old, new))
    with pytest.raises(om.InputError, match=words):
        om.load(tmp_path / "a.mm")


def test_counts_that_do_not_fit_are_named(tmp_path):
    (tmp_path / "a.mm").write_text(MULTI_MODE.replace("2 2 1 3", "2 2 2 3"))
    (tmp_path / "a.rcp").write_text(PATTERSON + "3 1 0")
    for name, words in (("a.mm", "line 4: job 2 has a count of 2 successors"), ("a.rcp", "line 7: .* left over")):
        with pytest.warns(om.InputWarning, match=words):
            om.load(tmp_path / name)


def test_a_remark_after_the_last_job_is_left_over(tmp_path):
    (tmp_path / "plain.rcp").write_text(PATTERSON)
    (tmp_path / "remark.rcp").write_text(PATTERSON + "optimum: 7.0")
    with pytest.warns(om.InputWarning, match="left over"):
        assert om.load(tmp_path / "remark.rcp").activities == om.load(tmp_path / "plain.rcp").activities
