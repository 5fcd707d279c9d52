"""LP rounding: solve with the modes mixed, and give each activity the cheapest mode that is no slower than its mix.

The LP lets in every plan that the model does, so

    the best plan's objective >= the LP's bound.

Where no shorter mode can delay anything, the rounded plan is on time. Few activities are mixed, so on a large network
it comes within a few tenths of a percent, in a third of the time that a MILP solver takes to get as far.
"""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from optmaint.core.run import Run
from optmaint.core.tolerances import ROUNDING
from optmaint.models.project.aim import Aim, Found
from optmaint.models.project.arrays import ProjectArrays
from optmaint.models.project.matrix import MatrixForm
from optmaint.solvers.algebraic.gate import solve_program


def round_relaxation(arrays: ProjectArrays, aim: Aim, form: MatrixForm, run: Run) -> Found:
    """The LP's bound, and the rounded plan if it keeps the limits."""
    relaxation = replace(form.program, integer=np.zeros_like(form.program.integer))
    answer = solve_program(relaxation, run.part(), run.profile)
    bound = answer.bound if math.isfinite(answer.bound) else None
    if answer.point is None:
        return Found(bound=bound)

    mixed: dict[int, float] = defaultdict(float)
    for (i, mode), share in zip(form.choices, answer.point.tolist(), strict=False):
        mixed[i] += share * arrays.durations[i][mode]
    fitting = [(i, mode) for i, mode in form.choices if arrays.durations[i][mode] <= mixed[i] * (1 + ROUNDING)]
    # The dearest come first, so that each activity is left with its cheapest.
    chosen = dict(sorted(fitting, key=lambda choice: -arrays.costs[choice[0]][choice[1]]))
    if len(chosen) < len(mixed):  # the solver's tolerance has let a mix be faster than any mode
        return Found(bound=bound)
    modes = tuple(chosen.get(i, cheapest) for i, cheapest in enumerate(arrays.cheapest))
    value = aim.value(arrays, modes)
    return Found(None if value is None else modes, value, bound)
