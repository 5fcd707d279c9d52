"""Rotas beside a plain CP-SAT model on one thread, which has the same 60 s."""

import optmaint as om
from tests.benchmarks.harness import Measurement, duration, in_peer, outcome, timed
from tests.models.rota.cases import a_year, by_the_recipe

CP_SAT = """
from ortools.sat.python import cp_model

def solve(periods, tasks, separations, min_tasks, max_tasks, peak_cost, **_):
    model, everywhen = cp_model.CpModel(), range(periods)
    done = {task["task"]: [model.new_bool_var("") for _ in everywhen] for task in tasks}
    peak = model.new_int_var(0, int(sum(task["hours"] for task in tasks)), "peak")
    for at in everywhen:
        model.add_linear_constraint(sum(row[at] for row in done.values()), min_tasks, max_tasks or len(tasks))
        model.add(sum(int(task["hours"]) * done[task["task"]][at] for task in tasks) <= peak)
    for task in tasks:
        row = done[task["task"]]
        model.add(sum(row) <= (task["max_count"] or periods))
        for at in everywhen:
            model.add_at_most_one(row[at - step] for step in range(task["min_gap"]))
            if task["max_gap"]:
                model.add_bool_or(row[at - step] for step in range(task["max_gap"]))
    for clash in separations:
        for at in everywhen:
            for step in range(1 - clash["gap"], clash["gap"]):
                model.add_at_most_one(done[clash["task"]][at], done[clash["other"]][(at + step) % periods])
    model.minimize(sum(task["cost"] * sum(done[task["task"]]) for task in tasks) + peak_cost * peak)
    solver = cp_model.CpSolver()
    solver.parameters.num_workers = 1
    solver.parameters.max_time_in_seconds = 60
    found = solver.solve(model) in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    return [solver.objective_value, solver.best_objective_bound] if found else None
"""


def beside_cp_sat(case, problem):
    ours, seconds = timed(om.solve, problem)
    answer, taken = in_peer("ortools", CP_SAT, **problem.model_dump())
    words, ratio = "no plan", None
    if answer:
        value, bound = answer
        words = f"{value:,.0f}, " + ("optimal" if bound >= value else f"gap {100 * (1 - bound / value):.2g}%")
        ratio = taken / seconds if bound >= value and ours.status == "optimal" else None
    return Measurement(case, outcome(ours, seconds), f"CP-SAT: {words}, {duration(taken)}", ratio)


def measure():
    om.solve(om.load("example:separation"))  # compiles the search
    for seed in range(5):
        problem = by_the_recipe(21, 60, seed)
        yield beside_cp_sat(f"rota: 21 periods, 60 tasks, seed {seed}", problem)
    yield beside_cp_sat("rota: 40 inspections over 52 weeks, with a peak cost", a_year(40, seed=0))
