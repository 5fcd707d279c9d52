"""Rotas beside the time-indexed model."""

import optmaint as om
from tests.benchmarks.harness import timed
from tests.benchmarks.peers import beside, beside_each, on
from tests.benchmarks.plain.rota import time_indexed
from tests.models.rota.cases import a_year, by_the_recipe


def measure():
    om.solve(om.load("example:separation"))  # compiles the search
    problems = [by_the_recipe(21, 60, seed) for seed in range(5)]
    ours = [timed(om.solve, problem) for problem in problems]
    theirs = [on("CP-SAT", time_indexed, problem) for problem in problems]
    yield beside_each("rota: 21 periods, 60 tasks, five seeds", ours, theirs)
    year = a_year(40, seed=0)
    case = "rota: 40 inspections over 52 weeks, with a peak cost"
    yield beside(case, *timed(om.solve, year), *on("HiGHS", time_indexed, year))
