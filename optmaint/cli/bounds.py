"""The command that bounds a model by its duals."""

import contextlib
import sys
from pathlib import Path
from typing import Annotated

import typer

from optmaint.cli.exit_codes import EXIT_CODES
from optmaint.cli.options import AsJson, Report, TimeLimit, load_input
from optmaint.core.errors import InputError
from optmaint.core.problem import Problem
from optmaint.io.examples import resolve
from optmaint.io.files import require_writable, write_file
from optmaint.report.progress import status_line
from optmaint.report.wording import show


def bounds(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A problem file, or an LP or MPS file.", show_default=False)
    ],
    block: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="Constraints to keep together, with spaces between and * for any text."),
    ] = None,
    time_limit: TimeLimit = 60.0,
    gap: Annotated[float, typer.Option(help="A dual is solved when it cannot improve by this share.")] = 1e-8,
    as_json: AsJson = False,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the result as JSON.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the bounds (.png, .svg, .pdf).")] = None,
    report: Report = None,
) -> None:
    """Bound the optimum by the LP, Lagrangian and network-programming duals."""
    from optmaint.report.bounds import bounds_page, print_bounds, require_picture_path, write_picture
    from optmaint.report.html import require_page_path
    from optmaint.solvers import duals

    if out and out.suffix.lower() != ".json":
        raise InputError("must end in .json", source=str(out))
    if out:
        require_writable(out)
    if report:
        require_page_path(report)
    if plot:
        require_picture_path(plot)
    model = load_input(file, (out, plot, report), takes_models=True)
    latest: dict[str, float | None] = {}
    with (
        contextlib.redirect_stdout(sys.stderr),
        status_line(lambda: f"bound {show(latest.get('bound'))}  (Ctrl-C keeps the best so far)"),
    ):
        found = duals.bounds(
            model,
            {names: names.split() for names in block or ()},
            time_limit=time_limit,
            gap=gap,
            progress=lambda _, __, bound: latest.update(bound=bound),
        )
    try:
        if as_json:
            print(found.to_json())
        else:
            print_bounds(found)
    finally:  # the files are due even if the reader of a pipe has gone
        if out:
            write_file(out, found.to_json())
        if plot:
            write_picture(found, plot)
        if report:
            write_file(report, bounds_page(found, resolve(file).stem, model if isinstance(model, Problem) else None))
    raise typer.Exit(EXIT_CODES["infeasible"] if found.infeasible else 0)
