"""The bundled instances."""

import itertools
import tomllib
from collections.abc import Iterator
from pathlib import Path

from optmaint.core.errors import InputError, listing, shorten, unknown
from optmaint.core.resources import bundled
from optmaint.core.result import Rows
from optmaint.io.files import write_file


def examples() -> dict[str, Path]:
    """The bundled files, by name."""
    return {path.stem: path for path in sorted(bundled("instances").glob("*/*.toml"))}


def example_path(name: str) -> Path:
    """The file of a bundled instance, named as ``NAME`` or ``FOLDER/NAME``, with or without its ending."""
    stem = Path(name).name.removesuffix(".toml")
    if stem in examples():
        return examples()[stem]
    if related := [row["name"] for row in describe() if stem == row["kind"]] or [it for it in examples() if stem in it]:
        raise InputError(f"unknown example {shorten(stem)!r}; choose from {listing(related)}")
    raise InputError(unknown("example", stem, examples()))


def resolve(path: Path) -> Path:
    """The path, or for ``example:NAME`` the bundled instance."""
    return example_path(str(path).removeprefix("example:")) if str(path).startswith("example:") else path


def describe() -> Rows:
    """Each example's name and kind, and the comment on its first line."""
    found = []
    for name, path in examples().items():
        text = path.read_text(encoding="utf-8")
        about = text.partition("\n")[0].removeprefix("#").strip()
        found.append({"name": name, "kind": tomllib.loads(text).get("kind", "study"), "about": about})
    return sorted(found, key=lambda row: (row["kind"], row["name"]))


def copy(example: Path, target: Path) -> list[Path]:
    """Copy an example, with the files beside it that it names, to a folder or a new name. Nothing is overwritten."""
    if target.suffix.lower() != ".toml":
        target = target / example.name
    copies = {target: example} | {target.parent / path.name: path for path in _companions(example)}
    for path, source in copies.items():
        if path.exists() and (path == target or not path.is_file() or path.read_bytes() != source.read_bytes()):
            raise InputError("exists already; remove it, or copy to another place", source=str(path))
    new_file(target, example.name)
    for path, source in copies.items():
        write_file(path, source.read_bytes())
    return list(copies)


def comments(example: Path) -> list[str]:
    """The comment at the top of an example, line by line."""
    lines = example.read_text(encoding="utf-8").splitlines()
    return [line.removeprefix("#").strip() for line in itertools.takewhile(lambda line: line.startswith("#"), lines)]


def new_file(target: Path, name: str) -> Path:
    """The path for a new file, with its folder made. A target with another ending is that folder."""
    path = target if target.suffix.lower() == Path(name).suffix else target / name
    if path.exists():
        raise InputError("exists already; remove it, or copy to another place", source=str(path))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot be made: {error.strerror}", source=str(path.parent)) from None
    return path


def _companions(example: Path) -> Iterator[Path]:
    named = set(_texts(tomllib.loads(example.read_text(encoding="utf-8"))))
    for path in sorted(example.parent.iterdir()):
        if path.name in named:
            yield path
            yield from _companions(path) if path.suffix == ".toml" else ()


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
