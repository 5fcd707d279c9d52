"""PSPLIB (.sm, .mm) and Patterson (.rcp) files as projects with resources.

PSPLIB is the benchmark library of Kolisch and Sprecher (1997). Both formats give their numbers by position alone, so
each count and serial number in a file is held against what follows it. A lost number would otherwise shift the rest.
"""

import collections
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from optmaint.core.documents import read_text
from optmaint.core.doubts import warn
from optmaint.core.errors import InputError, shorten

PSPLIB_SUFFIXES = (".sm", ".mm", ".rcp")

_TITLES = ("PRECEDENCE RELATIONS", "REQUESTS/DURATIONS", "AVAILABILITIES")
_WHOLE_NUMBER = re.compile(r"\+?[0-9]{1,30}")


class _Line(NamedTuple):
    number: int
    text: str

    def fault(self, reason: str) -> InputError:
        return InputError(reason, (f"line {self.number}",))

    def values(self) -> list[int]:
        words = self.text.split()
        for word in itertools.filterfalse(_WHOLE_NUMBER.fullmatch, words):
            raise self.fault(f"must hold whole numbers from 0, and not {shorten(word)!r}")
        return list(map(int, words))


class _Job(NamedTuple):
    """Each mode is its duration and then its demands. `line` is where the job is first stated."""

    line: _Line
    successors: list[int]
    modes: list[list[int]]


_Resources = list[tuple[str, int]]
"""Each one's letter, which is R if it is renewable and else N, and its limit."""


def read_psplib(path: Path) -> dict[str, object]:
    """The keys and values of a project problem that asks for the shortest length.

    Jobs keep their numbers. The renewable resources are called R1, R2 and so on, and the others N1, N2.
    """
    numbered = enumerate(read_text(path).split("\n"), 1)
    lines = [_Line(number, text) for number, text in numbered if text.strip().strip(" \t*-=_")]
    read = _read_patterson if path.suffix.lower() == ".rcp" else _read_sections
    try:
        return _problem(*read(lines, str(path)))
    except InputError as error:
        raise InputError(error.reason, error.place, str(path)) from None


def _problem(jobs: list[_Job], resources: _Resources) -> dict[str, object]:
    predecessors: list[list[str]] = [[] for _ in jobs]
    for number, job in enumerate(jobs, 1):
        for successor in job.successors:
            if not 1 <= successor <= len(jobs):
                raise job.line.fault(f"job {number} has the unknown successor {successor}")
            predecessors[successor - 1].append(str(number))

    limits = []
    counts: collections.Counter[str] = collections.Counter()
    for letter, limit in resources:
        counts[letter] += 1
        limits.append({"name": f"{letter}{counts[letter]}", "limit": limit, "renewable": letter == "R"})

    activities = []
    for number, (job, before) in enumerate(zip(jobs, map(", ".join, predecessors), strict=True), 1):
        for duration, *demands in job.modes:
            uses = {row["name"]: amount for row, amount in zip(limits, demands, strict=True) if amount}
            activities.append({"id": str(number), "predecessors": before, "duration": duration, "uses": uses})
    return {"kind": "project", "minimise": "length", "activities": activities, "resources": limits}


def _read_sections(lines: list[_Line], source: str) -> tuple[list[_Job], _Resources]:
    """PSPLIB's own layout. Each section has a title, a header and rows."""
    starts = []
    for title in _TITLES:
        found = [at for at, line in enumerate(lines) if title in line.text]
        if len(found) != 1:
            raise InputError(f"is not one project in the PSPLIB format: it has {len(found)} sections {title}")
        starts += found
    links_at, modes_at, limits_at = starts
    resources = _read_limits(*lines[limits_at : limits_at + 3])

    jobs = []
    mode_rows = iter(lines[modes_at + 2 : limits_at])
    for number, line in enumerate(lines[links_at + 2 : modes_at], 1):
        values = line.values()
        if len(values) < 3 or values[0] != number or values[1] == 0:
            raise line.fault(f"must begin with the job number {number}, and its counts of modes and successors")
        successors = [value for value in values[3:] if value]
        if len(successors) != values[2]:
            reason = f"job {number} has a count of {values[2]} successors, but the {len(successors)} listed are read"
            warn(reason, (f"line {line.number}",), source)
        modes = []
        for mode in range(1, values[1] + 1):
            if (row := next(mode_rows, None)) is None:
                raise line.fault(f"job {number} has no row for its mode {mode} under {_TITLES[1]}")
            modes.append(_read_mode(row, number, mode, len(resources)))
        jobs.append(_Job(line, successors, modes))
    for row in mode_rows:
        raise row.fault(f"is a mode that no job under {_TITLES[0]} counts")
    return jobs, resources


def _read_limits(title: _Line, header: _Line | None = None, row: _Line | None = None) -> _Resources:
    if header is None or row is None:
        raise title.fault("must be followed by the resources' names and limits")
    letters, limits = re.findall(r"\b[RND](?![A-Za-z])", header.text), row.values()
    if "D" in letters:
        raise header.fault("doubly constrained resources are not read; give each as an R and an N")
    if len(letters) != len(limits):
        raise row.fault(f"has {len(limits)} limits for {len(letters)} resources")
    return list(zip(letters, limits, strict=True))


def _read_mode(row: _Line, job: int, mode: int, resources: int) -> list[int]:
    """Only a job's first mode needs the job's number."""
    values = row.values()
    serials, figures = values[: -resources - 1], values[-resources - 1 :]
    if serials != [job, mode] and (mode == 1 or serials != [mode]):
        raise row.fault(f"must be mode {mode} of job {job}, with a duration and {resources} demands")
    return figures


def _read_patterson(lines: list[_Line], source: str) -> tuple[list[_Job], _Resources]:
    """The counts of jobs and resources, the limits, and then the jobs, over which line breaks mean nothing."""
    if not lines or len(sizes := lines[0].values()) != 2:
        raise InputError("is not in the Patterson format, which begins with the counts of jobs and of resources")
    job_count, resource_count = sizes
    limits = lines[1].values() if resource_count and lines[1:] else []
    if len(limits) != resource_count:
        raise lines[0].fault(f"counts {resource_count} resources, but the next line has {len(limits)} limits")

    # A word is read only when it is taken, so that a remark may follow the last job.
    numbers = (_Line(line.number, word) for line in lines[2 if limits else 1 :] for word in line.text.split())
    jobs = []
    for number in range(1, job_count + 1):
        line, (*figures, successor_count) = _take(numbers, resource_count + 2, number)
        successors = _take(numbers, successor_count, number)[1] if successor_count else []
        jobs.append(_Job(line, successors, [figures]))
    for line in itertools.islice(numbers, 1):
        warn(f"the text from here on is left over after {job_count} jobs", (f"line {line.number}",), source)
    return jobs, [("R", limit) for limit in limits]


def _take(numbers: Iterator[_Line], count: int, job: int) -> tuple[_Line, list[int]]:
    """The next so many numbers, and the line of the first."""
    taken = [item for _, item in zip(range(count), numbers, strict=False)]
    if len(taken) < count:
        raise InputError("the file ends too soon", (f"job {job}",))
    return taken[0], [value for word in taken for value in word.values()]
