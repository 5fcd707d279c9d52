"""Grouping beside plain MIPs, and beside the paper's genetic search."""

import functools

import optmaint as om
from tests.benchmarks.harness import timed
from tests.benchmarks.peers import PROOF, Answer, beside, of_result, on
from tests.benchmarks.plain.grouping import every_subset, facility_location, time_indexed
from tests.models.grouping.plants import chain, line


def beside_a_grid(case, problem, model, gap=PROOF, **grid):
    """The peer's bound holds only for its grid, so it is left out."""
    result, seconds = timed(om.solve, problem, gap=gap)
    name, answer, taken = on("HiGHS", functools.partial(model, **grid), problem, gap)
    name = f"{name}, dates {grid['step']} apart"
    return beside(case, result, seconds, name, Answer(answer.value), taken, gap)


def measure():
    paper, outlook = om.load("example:twelve-components"), om.load("example:two-year-outlook")
    om.solve(chain(20))  # loads HiGHS
    case, ours = "grouping, the paper's 12 jobs", timed(om.solve, paper)
    yield beside(case, *ours, *on("HiGHS", every_subset, paper))
    genetic, seconds = timed(om.solve, paper, method="pymoo")
    yield beside(case, *ours, "genetic search, the paper's settings", of_result(genetic), seconds)

    case = "grouping, 200 jobs in series, no durations, to 0.01%"
    yield beside_a_grid(case, chain(200), facility_location, gap=1e-4, step=2)
    case = "grouping, 200 jobs with redundancy and durations, to 0.1%"
    yield beside_a_grid(case, line(200), facility_location, gap=1e-3, step=10)
    yield beside_a_grid("grouping, `two-year-outlook`", outlook, time_indexed, step=7, largest=7)
    case = "grouping, 12 components, 40 repeated jobs, 3 crews, to 0.5%"
    yield beside_a_grid(case, paper.replace(horizon=1500, crews=3), time_indexed, gap=5e-3, step=10, largest=5)
