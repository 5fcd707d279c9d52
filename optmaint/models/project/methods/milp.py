"""The exact trade-off between time and cost at the planned durations, by mixed-integer programming.

The model is that of De, Dunne, Ghosh and Wells (EJOR 81, 1995), on the part of the network that can matter. Every plan
has its early dates as a solution, or is dominated by one that has, so

    the best plan's objective >= max(the solver's bound, the cheapest modes' cost at the least lengths).
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from optmaint.core.errors import listing
from optmaint.core.run import Outcome, Run
from optmaint.core.tolerances import ROUNDING
from optmaint.models.project.aim import Aim, Found
from optmaint.models.project.arrays import Modes, Part, ProjectArrays
from optmaint.models.project.methods.greedy import use_floats
from optmaint.models.project.methods.network_reduction import deciding_part, least_lengths
from optmaint.models.project.whole_numbers import time_step
from optmaint.solvers.algorithms.incumbent import Incumbent

if TYPE_CHECKING:
    from optmaint.models.project.matrix import MatrixForm

UNITS_A_DURATION = 100
"""Where times have no common step, the longest duration counts so many of the solver's units."""
_LOOSE_GAP = 1e-3
"""LP rounding seldom closes a narrower gap, and is then not tried."""
_MOST_STEPS = 1e5
"""In one time. A finer step would drown in the solver's tolerance."""


def solve_exactly(arrays: ProjectArrays, run: Run) -> Outcome:
    """The best plan. Of the shortest plans, it is the cheapest."""
    aim = Aim.of(arrays)
    found = optimise(arrays, aim, run)
    if found.infeasible:
        return explain(arrays, aim, run)
    if found.modes is None:
        return Outcome(bound=found.bound)
    modes = found.modes
    if arrays.by_length and found.value is not None:
        cheapest_as_short = Aim({**aim.deadlines, 0: found.value}, aim.budget)
        modes = optimise(arrays, cheapest_as_short, run.part(), known=modes).modes or modes
    return Outcome(arrays.plan(modes), found.bound)


def optimise(arrays: ProjectArrays, aim: Aim, run: Run, known: Modes | None = None) -> Found:
    """Try the plans that need no solver, and then, unless one of them is proven best, the model."""
    floors = least_lengths(arrays)
    least_cost = arrays.cost(arrays.cheapest, floors)
    if aim.late(floors) or not aim.affords(least_cost):
        return Found(infeasible=True)
    if aim.shorten is not None:
        bound = floors[aim.shorten]
    else:
        bound = arrays.direct_cost(arrays.cheapest) if aim.direct_only else least_cost

    best: Incumbent[Modes] = Incumbent(run)
    for modes in [known] if aim.allowed else [known, arrays.cheapest, use_floats(arrays, aim)]:
        if modes is not None and (value := aim.value(arrays, modes)) is not None:
            best.offer(modes, value)
    best.tighten(bound)

    if not best.closed and not run.expired:
        form = _matrix_form(arrays, aim, deciding_part(arrays, aim, floors))
        if run.gap >= _LOOSE_GAP and aim.budget is None:  # rounding to faster modes would pass a budget
            _try_rounding(arrays, aim, form, best, run)
        solved = Found() if best.closed else _solve_model(arrays, aim, form, run)
        if solved.infeasible and best.plan is None:
            return solved
        if solved.bound is not None:
            best.tighten(solved.bound)
        if solved.value is not None and solved.value <= best.value:
            return solved._replace(bound=best.bound)
    return Found(best.plan, None if best.plan is None else best.value, best.bound)


def explain(arrays: ProjectArrays, aim: Aim, run: Run) -> Outcome:
    """Why an aim is proven to have no plan: a deadline with the chain that breaks it, or else the budget."""
    # A deadline that the fastest modes meet is not the reason, and a portfolio may have hundreds.
    for s in aim.late(arrays.lengths(arrays.fastest)):
        if outcome := _deadline_too_soon(arrays, s, aim.deadlines[s], run):
            return outcome
    if aim.budget is not None:
        least = optimise(arrays, Aim(aim.deadlines), run.part())
        if not least.infeasible:
            is_the_problem = aim.deadlines == arrays.deadlines and not arrays.has_chance_constraints
            is_proven = is_the_problem and run.closed(least.value, least.bound)
            amount = f"{least.value:,.12g}" if is_proven else f"at least {max(least.bound or 0, aim.budget):,.12g}"
            which = "on time" if aim.deadlines else "at all"
            message = f"The budget, {aim.budget:,.12g}, is too small: to finish {which} costs {amount}."
            details = {"least_cost": least.value} if is_proven else {}
            return Outcome(proof="infeasible", message=message, details=details)
    return Outcome(proof="infeasible", message="No choice of modes meets all the deadlines together.")


def common_step(arrays: ProjectArrays) -> float | None:
    """The greatest step of which every length is a multiple, if there is one that a solver can tell."""
    step = time_step(arrays, _MOST_STEPS)
    return step.size if step else None


def _deadline_too_soon(arrays: ProjectArrays, s: int, limit: float, run: Run) -> Outcome | None:
    """The proof that a scope cannot end by `limit` even if nothing else is asked; None if there is none."""
    shortest = optimise(arrays, Aim({}, shorten=s), run.part(0.5))
    if shortest.modes is None or shortest.value is None or (shortest.bound or 0.0) <= limit * (1 + ROUNDING):
        return None
    # A chain that only a slow mode makes critical is not what sets the length.
    hurried = tuple(mode if arrays.network.reverses(i) else arrays.fastest[i] for i, mode in enumerate(shortest.modes))
    chain = [arrays.ids[i] for i in arrays.schedule(hurried).chains[s]]
    scope = arrays.scopes[s]
    length = "possible length" if run.closed(shortest.value, shortest.bound) else "length found"
    basis = " at mean durations" if arrays.is_random else ""
    message = (
        f"The {scope.say('deadline')}, {arrays.say_time(arrays.deadlines[s])}, cannot be met. The shortest "
        f"{length}{basis} is {arrays.say_time(shortest.value)}, "
        f"set by the chain {listing(chain, 40)}."
    )
    details = {"shortest_length": shortest.value, "chain": [{"id": name} for name in chain]}
    return Outcome(proof="infeasible", message=message, details=details)


def _matrix_form(arrays: ProjectArrays, aim: Aim, part: Part) -> "MatrixForm":
    """The model, in a unit of time that suits the solver."""
    from optmaint.models.project.matrix import MatrixForm

    step = common_step(arrays)
    limits = {s: date * (1 + ROUNDING) for s, date in aim.deadlines.items()}
    if step:
        limits = {s: math.floor(date / step) * step for s, date in limits.items()}
    unit = step or max(map(max, arrays.durations)) / UNITS_A_DURATION or 1.0
    form = MatrixForm(arrays, replace(aim, deadlines=limits), part, unit)
    if step and aim.shorten is not None:  # the solver can then round its bound up
        form.make_whole(aim.shorten)
    return form


def _try_rounding(arrays: ProjectArrays, aim: Aim, form: "MatrixForm", best: Incumbent[Modes], run: Run) -> None:
    from optmaint.models.project.methods.lp_rounding import round_relaxation

    rounded = round_relaxation(arrays, aim, form, run)
    if rounded.modes is not None and rounded.value is not None:
        best.offer(rounded.modes, rounded.value)
    if rounded.bound is not None:
        best.tighten(rounded.bound)


def _solve_model(arrays: ProjectArrays, aim: Aim, form: "MatrixForm", run: Run) -> Found:
    """Solve, and cut off any plan that only the solver's tolerances let through."""
    from optmaint.solvers.algebraic.examination import is_closed
    from optmaint.solvers.algebraic.gate import solve_program
    from optmaint.solvers.profiles import with_highs_options

    if run.profile is None:  # plans are easy to find here, so HiGHS's search for a first one is time lost
        run = with_highs_options(run, {"mip_heuristic_run_feasibility_jump": False})
    bound = None
    while not run.expired:
        answer = solve_program(form.program, run, run.profile, watcher=run.report)
        bound = answer.bound if math.isfinite(answer.bound) else None
        point = answer.near_miss if answer.point is None else answer.point
        if point is None or answer.ending == "infeasible":
            return Found(bound=bound, infeasible=answer.ending == "infeasible")
        if is_closed(form.program, answer, gap=0.0):  # they differ by the rounding of the objective's terms
            bound = form.program.value(point)
        modes = form.modes_at(point)
        dates = arrays.schedule(modes)
        if (value := aim.value(arrays, modes)) is not None:
            return Found(modes, value, bound)
        # A late chain is late in every plan that keeps its modes. If it is the budget that fails, all are to blame.
        late = aim.late(dates.lengths)
        if not form.forbid(modes, dates.chains[late[0]] if late else range(len(modes))):
            break
    return Found(bound=bound)
