"""The command that fits field records."""

import re
from pathlib import Path
from typing import Annotated

import typer

from optmaint.cli.options import AsJson, Report, Seed, require_spared
from optmaint.core.errors import InputError, together
from optmaint.io.files import write_file

_FAMILIES = "exponential, weibull, gamma, lognormal, gompertz or wearout; by default all six."
_AS_IN_A_FILE = re.compile(r'(?:name the table|name one) as \{ file = "\.\.\.", (\w+) = ("[^"]*") \}')


def fit(
    records: Annotated[
        Path,
        typer.Argument(
            metavar="RECORDS", help="Durations, a register, a repair log or a state log.", show_default=False
        ),
    ],
    family: Annotated[str | None, typer.Option(metavar="NAME", help=_FAMILIES)] = None,
    group: Annotated[str | None, typer.Option(metavar="NAME", help="Use only this group's rows.")] = None,
    as_of: Annotated[str | None, typer.Option(metavar="DATE", help="A register is complete up to this day.")] = None,
    observed_from: Annotated[
        str | None, typer.Option(metavar="DATE", help="Failures were written down since this day.")
    ] = None,
    ahead: Annotated[float | None, typer.Option(metavar="TIME", help="Forecast the failures within this time.")] = None,
    next_count: Annotated[
        int | None, typer.Option("--next", metavar="COUNT", help="Limits for a life test's next failures.")
    ] = None,
    miss_cost: Annotated[float | None, typer.Option(help="Least-risk limits: a miss's cost over a width's.")] = None,
    assets: Annotated[Path | None, typer.Option(metavar="FILE", help="When each repaired asset was observed.")] = None,
    shape_prior: Annotated[
        str | None, typer.Option(metavar="TEXT", help="For a repair log's shape: gamma(shape, scale).")
    ] = None,
    watch: Annotated[float | None, typer.Option(metavar="MEAN", help="The usual gap between repairs.")] = None,
    ratio: Annotated[float | None, typer.Option(help="The factor on the rate to watch for; by default 2.")] = None,
    threshold: Annotated[float | None, typer.Option(help="The mean gaps to a false alarm; by default 100.")] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The records' sheet in a workbook.")] = None,
    dates: Annotated[str | None, typer.Option(metavar="ORDER", help="day-first or month-first.")] = None,
    decimal: Annotated[str | None, typer.Option(metavar="MARK", help="A point or a comma.")] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="Such as cp1250.")] = None,
    seed: Seed = 0,
    as_json: AsJson = False,
    report: Report = None,
) -> None:
    """Fit lifetimes, the power law of repairs, or the shares of states to field records."""
    from optmaint.io.records import fit as fit_records
    from optmaint.report.fits import fit_page, print_fit
    from optmaint.report.html import require_page_path

    if report:
        require_page_path(report)
        require_spared([records, *filter(None, [assets])], "one of the records' files", [report])
    reading = {"dates": dates, "decimal": decimal, "encoding": encoding}
    try:
        found = fit_records(
            {"file": str(records), "sheet": sheet, **reading},
            family=family,
            group=group,
            as_of=as_of,
            observed_from=observed_from,
            ahead=ahead,
            next=next_count,
            miss_cost=miss_cost,
            assets=assets and {"file": str(assets), **reading},
            shape_prior=shape_prior,
            watch=watch,
            ratio=ratio,
            threshold=threshold,
            seed=seed,
        )
    except InputError as error:
        raise together(map(_with_flags, error.faults)) from None
    try:
        if as_json:
            print(found.to_json())
        else:
            print_fit(found)
    finally:  # the file is due even if the reader of a pipe has gone
        if report:
            write_file(report, fit_page(found, records.stem))


def _with_flags(error: InputError) -> InputError:
    """The same error, speaking of flags where the library speaks of arguments and keys."""
    reason = _AS_IN_A_FILE.sub(r"add --\1 \2", error.reason)
    if error.source or not error.place:
        return InputError(reason, error.place, error.source)
    return InputError(reason, (f"--{error.place[-1]}".replace("_", "-"),))
