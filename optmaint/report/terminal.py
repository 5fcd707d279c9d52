"""Results and problems in the terminal. All text goes through `Text`, so none is read as markup."""

from collections.abc import Mapping

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from optmaint.core.problem import Problem
from optmaint.core.result import Result, Rows
from optmaint.report import wording
from optmaint.report.inputs import inputs_of
from optmaint.report.summary import Summary, main_tables, provenance, summarise, units_note

_MOST_ROWS = 40
_MOST_INPUT_ROWS = 10
_MOST_CHECKS = 12
_NARROWEST_TEXT = 12
"""A column of longer texts may be folded, down to this width."""

_COLOURS = {"optimal": "green", "feasible": "cyan", "infeasible": "red", "unbounded": "red", "unknown": "yellow"}


def print_result(result: Result, problem: Problem | None = None, console: Console | None = None) -> None:
    """Print what to do and what it gains, how sure that is, and then the main tables and the checks."""
    console = console or Console()
    summary = summarise(result, problem)
    _print_paragraphs(summary.title, [*summary.actions, summary.gain], console)
    _print_assurance(result, summary, console)
    _print_paragraphs("Warnings", summary.warnings, console, style="bold yellow")
    for name, rows in main_tables(result, problem).items():
        print_table(wording.words(name), rows, console)
    print_table("checks", _checks_worth_showing(result, problem), console)
    _print_facts({**summary.figures, "run": provenance(result)}, console)
    if note := units_note(result):
        console.print(Text(note, "dim"), soft_wrap=True)


def print_problem(problem: Problem, console: Console) -> None:
    """Print the goal, the settings and the first rows of each table."""
    inputs = inputs_of(problem, _MOST_INPUT_ROWS)
    settings = {row["setting"]: row["value"] for row in inputs.settings}
    _print_facts({"kind": problem.kind, "goal": f"{problem.goal.sense} {problem.goal.name}", **settings}, console)
    console.print()
    _print_paragraphs("Warnings", [wording.printable(text) for text in problem._warnings], console, "bold yellow")
    for name, table in inputs.tables.items():
        console.print(Text(wording.capitalised(wording.words(name)), "bold"))
        console.print(_table(table.rows, exact=True), crop=False)
        if left_out := table.size - len(table.rows):
            console.print(Text(f"... and {left_out:,} more rows", "dim"))
        console.print()


def print_table(title: str, rows: Rows, console: Console, most: int = _MOST_ROWS) -> None:
    """Print a table's first rows, and nothing if it has none."""
    if not rows:
        return
    console.print(Text(wording.capitalised(title), "bold"))
    console.print(_table(rows[:most]), crop=False)
    if len(rows) > most:
        console.print(Text(f"... and {len(rows) - most:,} more rows; --out and --report have them", "dim"))
    console.print()


def _print_paragraphs(title: str, paragraphs: list[str], console: Console, style: str = "bold") -> None:
    if not any(paragraphs):
        return
    console.print(Text(title, style))
    for paragraph in filter(None, paragraphs):
        console.print(Text(paragraph), soft_wrap=True)
    console.print()


def _print_assurance(result: Result, summary: Summary, console: Console) -> None:
    facts: dict[str, str | Text] = {"status": Text(result.status, f"bold {_COLOURS[result.status]}")}
    facts |= {name: Text(value, "bold") for name, value in summary.headline.items()}
    if result.checks:
        facts["checks"] = f"{sum(row['ok'] for row in result.checks)} of {len(result.checks)} pass"
    _print_paragraphs("How sure that is" if summary.actions else "Result", [wording.printable(result.message)], console)
    _print_facts(facts, console)
    console.print()


def _print_facts(facts: Mapping[str, str | Text], console: Console) -> None:
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="dim")
    grid.add_column(overflow="fold")
    for name, value in facts.items():
        grid.add_row(Text(name), Text(value) if isinstance(value, str) else value)
    console.print(grid)


def _checks_worth_showing(result: Result, problem: Problem | None) -> Rows:
    """Those that fail or were sampled; and those that pass, if they are few."""
    checks: Rows = [dict(row) for row in result.checks]
    if failed := [row for row in checks if not row["ok"]]:
        return failed if len(checks) > _MOST_CHECKS else checks
    is_sampled = any("interval" in row for row in checks)
    # A kind's own tables show most of what its checks would.
    few = _MOST_CHECKS // 2 if problem and problem._summary_tables else _MOST_CHECKS
    return checks if is_sampled or len(checks) <= few else []


def _table(rows: Rows, *, exact: bool = False) -> Table:
    """Numbers are never cut short, however narrow the terminal."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 1, 0, 0))
    columns = []
    for name, values in wording.columns_of(rows).items():
        texts = [wording.show_exactly(value) for value in values] if exact else wording.show_column(values)
        is_numeric = wording.is_numeric(values)
        heading = wording.words(name)
        longest = max(map(len, texts))
        longest_word = max(map(len, heading.split()), default=0)
        least = max(longest if is_numeric else min(longest, _NARROWEST_TEXT), longest_word)
        table.add_column(
            Text(heading),
            justify="right" if is_numeric else "left",
            min_width=least,
            max_width=max(least, longest),
            overflow="fold",
        )
        columns.append(texts)
    for row in zip(*columns, strict=True):
        table.add_row(*map(Text, row))
    return table
