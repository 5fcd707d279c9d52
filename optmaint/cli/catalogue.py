"""The commands that tell what there is: example, schema and solvers."""

import json
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from optmaint.cli.options import AsJson
from optmaint.core.documents import read_document
from optmaint.core.errors import InputError
from optmaint.io import examples, problems
from optmaint.models import kinds
from optmaint.report.terminal import print_table
from optmaint.solvers.profiles import survey


def example(
    name: Annotated[str | None, typer.Argument(help="The example to copy.", show_default=False)] = None,
    to: Annotated[Path, typer.Argument(help="A folder, or the name for the copy.")] = Path(),
    out: Annotated[Path | None, typer.Option(metavar="PATH", help="The same as giving TO.")] = None,
    xlsx: Annotated[bool, typer.Option("--xlsx", help="Write it as one workbook, with help on every field.")] = False,
    as_json: AsJson = False,
) -> None:
    """List the bundled instances, or copy one as a starting point."""
    if name is not None and (xlsx or (out or to).suffix.lower() == ".xlsx"):
        print(_write_workbook(examples.example_path(name), out or to))
    elif name is not None:
        for path in examples.copy(examples.example_path(name), out or to):
            print(path)
    elif as_json:
        print(json.dumps(examples.describe(), indent=2))
    else:
        print_table("examples", examples.describe(), Console(), most=1000)
        print("Copy one with 'optmaint example NAME [--xlsx]', or run it in place with 'optmaint solve example:NAME'.")


def _write_workbook(example: Path, target: Path) -> Path:
    from optmaint.io.saving import save

    if "kind" not in read_document(example):
        raise InputError(f"{example.stem} is a study, which has no workbook; leave out --xlsx")
    if target.suffix.lower() == ".toml":
        raise InputError("must be a folder, or end in .xlsx", source=str(target))
    problem = problems.load(example)
    path = examples.new_file(target, f"{example.stem}.xlsx")
    save(problem, path, examples.comments(example))
    return path


def schema(kind: Annotated[str | None, typer.Argument(help="Without it, the kinds are listed.")] = None) -> None:
    """Print the JSON Schema of a kind's problem files."""
    print("\n".join(kinds()) if kind is None else json.dumps(problems.schema(kind), indent=2))


def solvers(as_json: AsJson = False) -> None:
    """List the solvers, and whether each works here."""
    rows = [
        {
            "name": item.name,
            "available": works,
            "about": item.description + ("" if works else f". To get it: {item.install}"),
        }
        for item, works in survey()
    ]
    if as_json:
        print(json.dumps(rows, indent=2))
    else:
        print_table("solvers", rows, Console())
