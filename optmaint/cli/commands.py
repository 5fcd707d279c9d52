"""The commands, put together. Each imports late what `solve` does not need, so that a solve starts sooner."""

import contextlib
import os
import sys
import warnings
from typing import Annotated

import typer

from optmaint.cli import bounds, catalogue, checking, fitting, planning, studies
from optmaint.cli.options import tell
from optmaint.core.errors import InputWarning
from optmaint.core.version import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

for command in (
    planning.solve,
    checking.check,
    planning.evaluate,
    planning.simulate,
    fitting.fit,
    bounds.bounds,
    planning.export,
    studies.study,
    studies.bench,
    catalogue.example,
    catalogue.schema,
    catalogue.solvers,
):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"optmaint {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Planning under uncertainty: the plan, a valid bound and an independent check.

    Exit codes: 0 a plan, 2 bad input, 3 infeasible or unbounded, 4 unknown or out of memory.
    """


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    tell(f"warning: {message}")


def run(arguments: list[str] | None) -> None:
    """Run a command and exit, with each warning as one line."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="optmaint")
        finally:
            _flush_output()


def _flush_output() -> None:
    """Raise here if the output cannot be written, where it can still be told in a line."""
    try:
        sys.stdout.flush()
    except OSError as error:
        with contextlib.suppress(OSError):  # or Python would try again as it exits
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):  # a reader may stop early, as head does
            raise OSError(f"the output cannot be written: {error.strerror}") from None
