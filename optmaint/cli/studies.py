"""The commands that run many solves: study and bench."""

import itertools
import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console

from optmaint.cli.exit_codes import EXIT_CODES, STOPPED
from optmaint.cli.options import tell
from optmaint.core.advice import counted
from optmaint.core.documents import read_document
from optmaint.core.errors import InputError
from optmaint.io.examples import resolve
from optmaint.report.terminal import print_result, print_table

if TYPE_CHECKING:
    from optmaint.studies import Study, StudyResults

_MOST_ROWS = 30
_MOST_NOTES = 5

Folder = Annotated[
    Path | None, typer.Option(metavar="DIR", help="For the store and the reports; by default NAME-results.")
]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Local processes; by default one a core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")]
Check = Annotated[bool, typer.Option("--check", help="Check and count the cases, and solve none.")]


def study(
    file: Annotated[Path, typer.Argument(metavar="STUDY", help="A study file, or example:NAME.", show_default=False)],
    out: Folder = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    check: Check = False,
    case: Annotated[int | None, typer.Option(metavar="N", help="Show this case's plan, not the table.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the rows, or the case's result, as JSON.")] = False,
) -> None:
    """Solve a problem under many changes. Running again does only what is missing, failed or changed.

    Exits with 4 if a case failed.
    """
    from optmaint.studies import Study

    loaded = Study.load(file)
    _only_check(loaded, check)
    folder = out or Path(f"{resolve(file).stem}-results")
    results = loaded.run(folder, workers=workers, scheduler=scheduler)
    if case is not None and as_json:
        print(results.result(case).to_json())
    elif case is not None:
        print_result(results.result(case))
    elif as_json:
        print(json.dumps(list(results), indent=2))
    else:
        _print_cases(results)
    _finish(results, folder, quiet=as_json or case is not None)


def bench(
    files: Annotated[
        list[str] | None,
        typer.Argument(
            help="A suite; or problem, LP and MPS files. By default, the bundled suite.", show_default=False
        ),
    ] = None,
    out: Folder = None,
    solver: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Repeat it for each solver.")] = None,
    method: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Repeat it; or 'default', 'all'.")] = None,
    seed: Annotated[list[int] | None, typer.Option(metavar="N", help="Repeat it for each seed.")] = None,
    time_limit: Annotated[float | None, typer.Option(metavar="SECONDS", help="For each run.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    check: Check = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary and the flags as JSON.")] = False,
) -> None:
    """Compare solvers, methods and seeds on the same problems. Options replace what a suite says.

    Exits with 4 if a case failed or a run is flagged.
    """
    from optmaint.studies import Study
    from optmaint.studies.reports.bench_report import readable_summary

    files = files or ["example:suite"]
    is_suite = len(files) == 1 and _is_suite(files[0])
    suite = Study.load(files[0]) if is_suite else Study(problems=files, name="bench")
    profiles = [Path(name).absolute() if name.lower().endswith((".toml", ".json")) else name for name in solver or ()]
    given: dict[str, object] = {"solvers": profiles or None, "methods": method, "seeds": seed, "time_limit": time_limit}
    suite = suite.replace(**{name: value for name, value in given.items() if value not in (None, [])})
    _only_check(suite, check)
    folder = out or Path(f"{resolve(Path(files[0])).stem if is_suite else 'bench'}-results")
    results = suite.bench(folder, workers=workers, scheduler=scheduler)
    if as_json:
        print(json.dumps({"summary": results.summary, "flags": results.flags}, indent=2))
    else:
        rows = readable_summary(results)
        quiet = [name for name in ("failed", "flagged") if not any(row[name] for row in rows)]
        print_table("contenders", [{k: v for k, v in row.items() if k not in quiet} for row in rows], Console())
    for flag in results.flags[:_MOST_NOTES]:
        tell(f"flag: case {flag['case']}, {flag['contender']} on {flag['problem']}: {flag['flag']}")
    _finish(results, folder, quiet=as_json, flagged=bool(results.flags))


def _is_suite(name: str) -> bool:
    try:
        path = resolve(Path(name))
        return path.suffix.lower() in (".toml", ".json") and "kind" not in read_document(path)
    except InputError:  # a glob; or a fault, which reading it as a problem reports
        return False


def _only_check(loaded: "Study", asked: bool) -> None:
    if asked:
        print(f"{counted(loaded.check(), 'case')}, all valid")
        raise typer.Exit


def _print_cases(results: "StudyResults") -> None:
    """The first cases, without the settings that they all share."""
    rows = list(itertools.islice(results, _MOST_ROWS))
    settings = ("problem", "method", "solver", "seed")
    hidden = ["gap", "message", *(name for name in settings if len({row[name] for row in rows}) == 1)]
    for row in rows:
        row["seconds"] = row["seconds"] and round(row["seconds"], 2)
    title = "cases" if len(rows) == len(results) else f"the first {len(rows)} cases"
    print_table(title, [{name: item for name, item in row.items() if name not in hidden} for row in rows], Console())


def _finish(results: "StudyResults", folder: Path, quiet: bool, flagged: bool = False) -> None:
    from optmaint.studies.jobs import FAILED, PENDING

    counts = results.counts
    if FAILED in counts:
        failed = (row for row in results if row["status"] == FAILED)
        for row in itertools.islice(failed, _MOST_NOTES):
            tell(f"failed: case {row['case']}, {row['problem']}: {row['message']}")
    if PENDING in counts:
        tell("Stopped by Ctrl-C. The same command does the rest.")
    if not quiet:
        statuses = ", ".join(f"{count:,} {status}" for status, count in counts.items())
        print(f"{counted(len(results), 'case')}: {statuses}. This run made {counted(results.solves, 'solve')}.")
        print(f"Wrote {folder / 'results.csv'} and {folder / 'report.html'}")
    raise typer.Exit(STOPPED if PENDING in counts else EXIT_CODES["unknown"] if FAILED in counts or flagged else 0)
