"""The report of a result, and a result or a problem in a notebook's cell."""

from optmaint.core.problem import Problem
from optmaint.core.result import Result, Rows
from optmaint.report import wording
from optmaint.report.html import MOST_ROWS, Section, Table, image, render, table
from optmaint.report.inputs import inputs_of
from optmaint.report.summary import Summary, detail_tables, main_tables, provenance, summarise, units_note

_PRINTED_ROWS = 60
"""Of the inputs and of the checks that pass: about a sheet of paper."""

_LONGEST_PRINTED_PLAN = 400
"""A table of the plan is printed whole up to so many rows, which is ten sheets. Of a longer one, only the start is."""

_PRINTED_FURTHER_ROWS = 20
"""Of a further table. A longer one mostly holds the points of a figure."""

_CELL_ROWS = 20
"""Of a table in a notebook."""

_IN_THE_FILES = "The result as JSON or XLSX has them all."
_ASSUMED = "What was assumed"
_NO_INPUTS = "This result was reported without its problem, so the figures and the inputs are missing."


def result_page(result: Result, title: str, problem: Problem | None = None) -> str:
    """What to do and what it gains; how sure that is; then the figures, the tables, and what was assumed."""
    summary = summarise(result, problem)
    figures = problem.figures(result) if problem else []
    main = main_tables(result, problem)
    sections = [
        *_opening(result, summary),
        Section("Figures", images=[image(figure) for figure in figures]),
        Section("The plan in detail", facts=summary.figures, tables=_plan_tables(result, main)),
        Section("Checks", tables=_check_tables(result)),
        Section("Further tables", tables=_further_tables(result, main)),
        assumptions(problem) if problem else Section(_ASSUMED, text=_NO_INPUTS if "kind" in result.run else ""),
    ]
    return render(title, sections, status=result.status, subtitle=_subtitle(result), footer=_footer(result))


def result_cell(result: Result, problem: Problem | None) -> str:
    """What the terminal shows of a result."""
    summary = summarise(result, problem)
    shown = {**main_tables(result, problem), "failed checks": [dict(row) for row in result.checks if not row["ok"]]}
    tables = [table(_title(name), rows, most=_CELL_ROWS) for name, rows in shown.items() if rows]
    sections = [*_opening(result, summary), Section(facts=summary.figures, tables=tables)]
    return render(
        "Result",
        sections,
        status=result.status,
        subtitle=_subtitle(result),
        footer=f"{wording.capitalised(provenance(result))}.",
        in_notebook=True,
    )


def problem_cell(problem: Problem) -> str:
    """A problem's goal, its settings and the first rows of its tables."""
    subtitle = f"Goal: {problem.goal.sense} the {problem.goal.name}."
    warnings = Section("Warnings", "warning", items=[wording.printable(text) for text in problem._warnings])
    inputs = Section(tables=_input_tables(problem, _CELL_ROWS))
    return render(f"Problem: {problem.kind}", [warnings, inputs], subtitle=subtitle, in_notebook=True)


def assumptions(problem: Problem, title: str = _ASSUMED) -> Section:
    """A problem's settings and tables, to close a page with."""
    return Section(title, tables=_input_tables(problem, MOST_ROWS))


def _opening(result: Result, summary: Summary) -> list[Section]:
    headline = dict(summary.headline)
    if result.checks:
        headline["checks passed"] = f"{sum(row['ok'] for row in result.checks)} of {len(result.checks)}"
    assurance = "How sure that is" if summary.actions else "Result"
    return [
        Section(summary.title, "decision", items=summary.actions, text=summary.gain),
        Section(assurance, text=wording.printable(result.message), headline=headline),
        Section("Warnings", "warning", items=summary.warnings),
    ]


def _plan_tables(result: Result, main: dict[str, Rows]) -> list[Table]:
    """The main tables, and then those of the plan that say more."""
    tables = [_plan_table(_title(name), rows) for name, rows in main.items() if rows]
    for name, rows in result.plan.items():
        if rows and not any(_repeats(rows, shown) for shown in main.values()):
            tables.append(_plan_table(f"Plan: {wording.words(name)}", rows))
    return tables


def _plan_table(title: str, rows: Rows) -> Table:
    printed = len(rows) if len(rows) <= _LONGEST_PRINTED_PLAN else _PRINTED_ROWS
    return table(title, rows, printed=printed, elsewhere=_IN_THE_FILES)


def _repeats(rows: Rows, shown: Rows) -> bool:
    """Whether every cell of a table is in the same row and column of one that is shown already."""
    return len(rows) == len(shown) and all(row.items() <= other.items() for row, other in zip(rows, shown, strict=True))


def _check_tables(result: Result) -> list[Table]:
    """The checks, with those that fail first. All of those are printed."""
    checks: Rows = [dict(row) for row in sorted(result.checks, key=lambda row: row["ok"])]
    failed = sum(not row["ok"] for row in checks)
    return [table("", checks, printed=max(failed, _PRINTED_ROWS), elsewhere=_IN_THE_FILES)] if checks else []


def _further_tables(result: Result, main: dict[str, Rows]) -> list[Table]:
    further = {name: rows for name, rows in detail_tables(result).items() if main.get(name) is not rows}
    return [
        table(_title(name), rows, printed=_PRINTED_FURTHER_ROWS, elsewhere=_IN_THE_FILES)
        for name, rows in further.items()
    ]


def _input_tables(problem: Problem, most_rows: int) -> list[Table]:
    inputs = inputs_of(problem, most_rows)
    tables = [table("Settings", inputs.settings)] if inputs.settings else []
    for name, (rows, size) in inputs.tables.items():
        tables.append(table(_title(name), rows, printed=_PRINTED_ROWS, size=size, exact=True))
    return tables


def _title(name: str) -> str:
    return wording.capitalised(wording.words(name))


def _subtitle(result: Result) -> str:
    """The question that was asked, and the units."""
    run = result.run
    if not {"kind", "sense", "goal"} <= run.keys():
        return ""
    question = wording.printable(f"{wording.capitalised(run['kind'])}: {run['sense']} the {run['goal']}.")
    return f"{question} {units_note(result)}".rstrip()


def _footer(result: Result) -> str:
    """All that it takes to repeat the run."""
    run = result.run
    parts = [wording.capitalised(provenance(result))]
    if "time_limit" in run:
        parts.append(f"time limit {wording.show(run['time_limit'])} s")
    if "seed" in run:
        parts.append(f"seed {run['seed']}")
    versions = ", ".join(f"{name} {version}" for name, version in run.get("versions", {}).items())
    return f"{', '.join(parts)}. {versions}".rstrip(". ") + "."
