"""A library that loads during a solve spends none of its time, and Pyomo leaves the process as it was."""

import builtins
import subprocess
import sys
import threading
from types import SimpleNamespace

import pytest

from optmaint.core import imports
from optmaint.core import run as run_module
from optmaint.core.run import Run


@pytest.fixture
def clock(monkeypatch, tmp_path):
    """A clock that stands still, but for the 7 seconds that the module `slow` and the one inside it take to load."""
    clock = SimpleNamespace(now=0.0)
    clock.monotonic = clock.perf_counter = lambda: clock.now
    monkeypatch.setattr(run_module, "time", clock)
    monkeypatch.setattr(imports, "time", clock)
    monkeypatch.setitem(sys.modules, "fake_clock", clock)
    (tmp_path / "slow.py").write_text("import fake_clock\nfake_clock.now += 3\nimport slow_part")
    (tmp_path / "slow_part.py").write_text("import fake_clock\nfake_clock.now += 4")
    monkeypatch.syspath_prepend(tmp_path)
    yield clock
    for name in ("slow", "slow_part"):
        sys.modules.pop(name, None)


def new_run():
    return Run(5, _shared=run_module._Shared(began=0.0))


def test_only_the_time_of_loading_is_taken_off(clock):
    hook = builtins.__import__
    with imports.watching_imports(run := new_run()):
        clock.now += 1
        __import__("slow")
        clock.now += 2
    assert (clock.now, run.seconds, run.expired, builtins.__import__) == (10, 3, False, hook)


def test_a_thread_that_is_not_solving_is_left_alone(clock):
    with imports.watching_imports(run := new_run()):
        (other := threading.Thread(target=__import__, args=["slow"])).start()
        other.join()
    assert run.seconds == 7


def python(script):
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False, timeout=300)


def test_threads_may_enter_a_library_at_different_modules():
    done = python("""
from concurrent.futures import ThreadPoolExecutor
from optmaint.core.run import Run
from optmaint.core.imports import watching_imports
def load(name):
    with watching_imports(Run()):
        return __import__(name).__name__
names = ["pyomo.repn", "pyomo.core.expr.calculus.derivatives", "pyomo.environ", "pyomo.core.base.block"]
print(*ThreadPoolExecutor(4).map(load, names))
""")
    assert done.stdout.split() == ["pyomo"] * 4, done.stderr


@pytest.mark.parametrize(("call", "early"), [("solve", True), ("bounds", False)])
def test_pyomo_leaves_matplotlib_and_multiprocessing_alone(call, early):
    script = f"""
import sys, optmaint as om
{"import matplotlib, multiprocessing" if early else ""}
om.{call}(om.load("example:burkov"))
import matplotlib, multiprocessing
print("pyomo" in sys.modules, "matplotlib.pyplot" in sys.modules, multiprocessing.get_start_method(allow_none=True))
from pyomo.common.dependencies import matplotlib as pyomos
print(pyomos.pyplot.__name__)
"""
    done = python(script)
    assert done.stdout.split() == ["True", "False", "None", "matplotlib.pyplot"], done.stderr


def test_compiling_is_taken_off_once_with_the_imports_in_it(clock):
    with imports.watching_imports(run := new_run()):
        clock.now += 1
        with imports.loading():
            __import__("slow")
            clock.now += 2
    assert (clock.now, run.seconds) == (10, 1)


def test_threads_may_each_be_the_first_to_load_a_kind():
    done = python("""
from concurrent.futures import ThreadPoolExecutor
import optmaint as om
names = ["shocks-discounted", "water-pipes", "wear-threshold", "fleet-25", "hua-na-october", "three-dams", "feedwater"]
print(len({problem.kind for problem in ThreadPoolExecutor(7).map(om.load, [f"example:{name}" for name in names])}))
""")
    assert done.stdout.split() == ["7"], done.stderr
