"""The commands that take a problem: solve, evaluate, simulate and export."""

import contextlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from optmaint.cli.exit_codes import EXIT_CODES
from optmaint.cli.options import (
    AsJson,
    Out,
    PlanPath,
    ProblemPath,
    Report,
    Seed,
    TimeLimit,
    load_input,
    require_spared,
    tell,
)
from optmaint.core.doubts import collecting
from optmaint.core.errors import InputError, listing
from optmaint.core.problem import Problem
from optmaint.core.pyomo_types import Model
from optmaint.core.result import Result, with_warnings
from optmaint.io.examples import resolve
from optmaint.io.files import write_file
from optmaint.io.model_files import export_model
from optmaint.io.plans import apply_to_plan
from optmaint.io.problems import load
from optmaint.report.progress import solve_progress
from optmaint.report.spreadsheets import require_result_path, save_result
from optmaint.report.terminal import print_result
from optmaint.solvers.solve import solve as solve_problem


def solve(
    problem: ProblemPath,
    solver: Annotated[str | None, typer.Option(metavar="NAME", help="See 'solvers'; or a profile file.")] = None,
    method: Annotated[str | None, typer.Option(metavar="NAME", help="One of the kind's methods.")] = None,
    time_limit: TimeLimit = 60.0,
    gap: Annotated[float, typer.Option(help="Call a plan optimal when the bound is within this share.")] = 1e-6,
    seed: Seed = 0,
    as_json: AsJson = False,
    out: Out = None,
    report: Report = None,
) -> None:
    """Find the best plan, bound it and check it. Also takes LP and MPS files."""

    def work(loaded: Problem | Model) -> Result:
        with solve_progress() as progress:
            return solve_problem(
                loaded, solver=solver, method=method, time_limit=time_limit, gap=gap, seed=seed, progress=progress
            )

    _answer(problem, work, as_json, out, report, takes_models=True)


def evaluate(
    problem: ProblemPath, plan: PlanPath, as_json: AsJson = False, out: Out = None, report: Report = None
) -> None:
    """Price and check a plan of your own. Exits with 3 if it fails a check."""
    _answer(problem, lambda loaded: apply_to_plan(loaded, plan, loaded.evaluate), as_json, out, report, plan=plan)


def simulate(
    problem: ProblemPath,
    plan: PlanPath,
    samples: Annotated[int | None, typer.Option(help="How many; each kind has its own default.")] = None,
    seed: Seed = 0,
    as_json: AsJson = False,
    out: Out = None,
    report: Report = None,
) -> None:
    """Play a plan out at random, and give each figure with its 99% interval."""

    def work(loaded: Problem) -> Result:
        return apply_to_plan(loaded, plan, lambda tables: loaded.simulate(tables, samples=samples, seed=seed))

    _answer(problem, work, as_json, out, report, plan=plan)


def export(
    problem: ProblemPath,
    file: Annotated[Path | None, typer.Argument(help="Ends in .lp or .mps.", show_default=False)] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="The same as giving FILE.")] = None,
) -> None:
    """Write the problem's Pyomo model as an LP or MPS file."""
    if (target := file or out) is None:
        raise InputError("give the file to write, ending in .lp or .mps")
    if left_out := export_model(load(problem), target):
        tell(f"warning: these callback constraints are left out, so {target} is only a relaxation: {listing(left_out)}")


def _answer(
    path: Path,
    work: Callable[[Problem | Model], Result],
    as_json: bool,
    out: Path | None,
    report: Path | None,
    *,
    plan: Path | None = None,
    takes_models: bool = False,
) -> None:
    """Load, work, print and write. Paths are checked first, so that no long solve is lost to a typing error."""
    if out and report and out.resolve() == report.resolve():
        raise InputError("is given for both --out and --report", source=str(out))
    if out:
        require_result_path(out)
    if report:
        from optmaint.report.html import require_page_path

        require_page_path(report)
    if plan:
        require_spared([plan], "the plan", (out, report))
    with collecting() as heard:
        loaded = load_input(path, (out, report), takes_models=takes_models)
        if out and out.suffix.lower() == ".xml":
            from optmaint.io.schedules.mspdi_plans import require_schedule

            require_schedule(loaded, out)
        with contextlib.redirect_stdout(sys.stderr):  # whatever a library prints must not end up in the JSON
            result = with_warnings(work(loaded), heard)
    family = loaded if isinstance(loaded, Problem) else None
    try:
        if as_json:
            print(result.to_json())
        else:
            print_result(result, family)
    finally:  # the files are due even if the reader of a pipe has gone
        if out:
            save_result(result, out, family)
        if report:
            from optmaint.report.pages import result_page

            write_file(report, result_page(result, resolve(path).stem, family))
    raise typer.Exit(EXIT_CODES[result.status])
