"""The names for writing a kind of problem, inside this package or outside it.

Subclass `Problem`, and name the class in the entry-point group ``optmaint.kinds``. The manual's page "Writing a kind"
builds one.
"""

from typing import TYPE_CHECKING

from optmaint.core.advice import Measure, counted, leading, number, series
from optmaint.core.callback import CallbackConstraint, CallbackObjective
from optmaint.core.checks import Check, Estimate, check, estimate_mean, estimate_share, sampled_check
from optmaint.core.dates import Timeline, timeline
from optmaint.core.distributions import Distribution
from optmaint.core.errors import InputError
from optmaint.core.exports import late_names
from optmaint.core.fields import (
    Count,
    Data,
    Name,
    NonNegative,
    Number,
    OpenProbability,
    PlanRow,
    Positive,
    PositiveCount,
    Probability,
    Table,
    column,
    one_row_each,
    require_known,
    require_unique,
)
from optmaint.core.forms import Extended, Scope
from optmaint.core.problem import Evaluation, Formulation, Goal, Method, PlainRule, Problem, Tables
from optmaint.core.pyomo_types import Model
from optmaint.core.result import Plan, Result, Rows, rows
from optmaint.core.run import Outcome, Run, TimeIsUp, keep_time
from optmaint.core.tolerances import ROUNDING
from optmaint.solvers.algorithms.branch_and_bound import BranchAndBound
from optmaint.solvers.algorithms.incumbent import Incumbent
from optmaint.solvers.evolutionary.parametric import ParametricProblem

if TYPE_CHECKING:
    from optmaint.core.compiling import compiled
    from optmaint.core.plotting import BLUE, GREEN, GREY, ORANGE, RED, label, new_figure
    from optmaint.solvers.algebraic.gate import solve_program
    from optmaint.solvers.algebraic.program import Program
    from optmaint.solvers.algebraic.sums import weighted_sum
    from optmaint.solvers.evolutionary.evolution import VectorProblem, search_problem
    from optmaint.solvers.pyomo_models import solve_formulation, solve_model

__all__ = [
    "BLUE",
    "GREEN",
    "GREY",
    "ORANGE",
    "RED",
    "ROUNDING",
    "BranchAndBound",
    "CallbackConstraint",
    "CallbackObjective",
    "Check",
    "Count",
    "Data",
    "Distribution",
    "Estimate",
    "Evaluation",
    "Extended",
    "Formulation",
    "Goal",
    "Incumbent",
    "InputError",
    "Measure",
    "Method",
    "Model",
    "Name",
    "NonNegative",
    "Number",
    "OpenProbability",
    "Outcome",
    "ParametricProblem",
    "PlainRule",
    "Plan",
    "PlanRow",
    "Positive",
    "PositiveCount",
    "Probability",
    "Problem",
    "Program",
    "Result",
    "Rows",
    "Run",
    "Scope",
    "Table",
    "Tables",
    "TimeIsUp",
    "Timeline",
    "VectorProblem",
    "check",
    "column",
    "compiled",
    "counted",
    "estimate_mean",
    "estimate_share",
    "keep_time",
    "label",
    "leading",
    "new_figure",
    "number",
    "one_row_each",
    "require_known",
    "require_unique",
    "rows",
    "sampled_check",
    "search_problem",
    "series",
    "solve_formulation",
    "solve_model",
    "solve_program",
    "timeline",
    "weighted_sum",
]

# These load Matplotlib, Numba, pymoo, Pyomo or a solver, which takes up to a second. So they wait for their first use.
_LATE = {
    "label": "optmaint.core.plotting",
    "new_figure": "optmaint.core.plotting",
    "VectorProblem": "optmaint.solvers.evolutionary.evolution",
    "search_problem": "optmaint.solvers.evolutionary.evolution",
    "solve_formulation": "optmaint.solvers.pyomo_models",
    "BLUE": "optmaint.core.plotting",
    "GREEN": "optmaint.core.plotting",
    "GREY": "optmaint.core.plotting",
    "ORANGE": "optmaint.core.plotting",
    "RED": "optmaint.core.plotting",
    "compiled": "optmaint.core.compiling",
    "solve_program": "optmaint.solvers.algebraic.gate",
    "Program": "optmaint.solvers.algebraic.program",
    "solve_model": "optmaint.solvers.pyomo_models",
    "weighted_sum": "optmaint.solvers.algebraic.sums",
}

if not TYPE_CHECKING:  # or a type checker would accept any misspelt name
    __getattr__ = late_names(__name__, _LATE)
