"""What the benchmarks share. Each ``bench_*.py`` has a ``measure()`` that yields `Measurement` rows."""

import json
import os
import re
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import pytest


class AtLeast(float):
    """A ratio whose peer ended short of the gap that we reached."""


class AtMost(float):
    """A ratio where we ended short of the gap that the peer reached."""


class Measurement(NamedTuple):
    """One line of the table. `ratio` is the baseline's time over ours, from the same run and to the same gap."""

    case: str
    ours: str
    baseline: str = ""
    ratio: float | None = None

    def __str__(self):
        ratio = ""
        if self.ratio is not None:
            sign = {AtLeast: "> ", AtMost: "< "}.get(type(self.ratio), "")
            ratio = sign + format(float(f"{self.ratio:.2g}"), ",g")
        return f"| {self.case} | {self.ours} | {self.baseline} | {ratio} |"


def timed(function, *arguments, repeat=1, **options):
    """A call's value, and its least time in seconds over some repeats."""
    times = []
    for _ in range(repeat):
        began = time.perf_counter()
        value = function(*arguments, **options)
        times.append(time.perf_counter() - began)
    return value, min(times)


def peak_megabytes():
    """Of this process, as Linux tells it. The peak that `resource` gives would include that of the parent."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def duration(seconds):
    return f"{1000 * seconds:.3g} ms" if seconds < 0.1 else f"{seconds:.3g} s"


def figure(value):
    return format(value, ",.0f" if abs(value) >= 1e6 else ",.7g")


def outcome(result, seconds):
    """A result and its time, in a few words."""
    reach = result.status if result.gap is None or result.gap <= 1e-6 else f"gap {100 * result.gap:.2g}%"
    value = "" if result.objective is None else f"{figure(result.objective)}, "
    return f"{value}{reach}, {duration(seconds)}"


_PEER_MAIN = """
import json, sys, time
data = json.load(sys.stdin)
began = time.perf_counter()
value = solve(**data)
print(json.dumps([value, time.perf_counter() - began]))
"""


def in_peer(package, source, **data):
    """The value of ``solve(**data)`` as `source` defines it, and its seconds, from a process of its own.

    That runs the Python in $OPTMAINT_PEERS, or else this one, so a peer's dependencies need not fit ours.
    """
    python = os.environ.get("OPTMAINT_PEERS", sys.executable)
    done = subprocess.run([python, "-c", source + _PEER_MAIN], input=json.dumps(data), capture_output=True, text=True)
    if f"No module named '{package}'" in done.stderr:
        pytest.skip(f"needs {package}, here or in the Python that $OPTMAINT_PEERS names")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])
