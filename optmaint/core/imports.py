"""Libraries that load in the middle of a solve do so one at a time, off its clock, and leave the process as it was.

Methods import Pyomo, pymoo and SciPy late, from many places. Their modules import one another in circles, so two
threads that enter at different modules get half-loaded ones. The threads must take turns before Python locks any
module, and the only hook that early is `builtins.__import__`. It is replaced for as long as any solve runs, and does
nothing more in a thread that is not solving.
"""

import builtins
import contextlib
import contextvars
import importlib
import os
import sys
import threading
import time
from collections.abc import Iterator
from types import ModuleType
from typing import Any

from optmaint.core.run import Run

_LONGEST_WAIT = 60.0
"""A thread then imports out of turn, since the one whose turn it is may be waiting for it."""

_RUN: contextvars.ContextVar[Run | None] = contextvars.ContextVar("run", default=None)
_IS_INNER = contextvars.ContextVar("is_inner", default=False)
"""Whether an import is part of another, which has the turn and is timed as a whole."""


@contextlib.contextmanager
def watching_imports(run: Run) -> Iterator[None]:
    """Watch this thread's imports, for a solve with this run."""
    token = _RUN.set(run)
    try:
        with _IMPORTER.installed():
            yield
    finally:
        _RUN.reset(token)


@contextlib.contextmanager
def off_the_clock() -> Iterator[None]:
    """Work that is not counted against this thread's solve, if there is one."""
    began, token = time.perf_counter(), _IS_INNER.set(True)
    try:
        yield
    finally:
        _IS_INNER.reset(token)
        if (run := _RUN.get()) is not None and not _IS_INNER.get():
            run.discount(time.perf_counter() - began)


@contextlib.contextmanager
def loading() -> Iterator[None]:
    """Work that is treated as one import, such as compiling: it waits for its turn, and is off the clock."""
    turn, inner = _IMPORTER.turn, _IS_INNER.get()
    with off_the_clock():
        has_turn = not inner and turn.acquire(timeout=_LONGEST_WAIT)
        try:
            yield
        finally:
            if has_turn:
                turn.release()


class _Importer:
    """Stands in for `builtins.__import__`."""

    def __init__(self) -> None:
        self.make_locks()
        self._solves = 0
        self._original = builtins.__import__
        self._in_place = False

    def make_locks(self) -> None:
        """Also after a fork, where the threads that held them are gone."""
        self._lock, self.turn = threading.Lock(), threading.RLock()

    @contextlib.contextmanager
    def installed(self) -> Iterator[None]:
        with self._lock:
            self._solves += 1
            if not self._in_place:
                self._original, self._in_place = builtins.__import__, True
                builtins.__import__ = self
        try:
            yield
        finally:
            with self._lock:
                self._solves -= 1
                # If someone has put a hook of their own over this one, it stays, or theirs would be lost.
                if not self._solves and builtins.__import__ is self:
                    builtins.__import__, self._in_place = self._original, False

    def __call__(self, name: str, *arguments: Any, **options: Any) -> ModuleType:
        if (run := _RUN.get()) is None:
            return self._original(name, *arguments, **options)
        began, modules, inner = time.perf_counter(), len(sys.modules), _IS_INNER.get()
        turn = self.turn
        has_turn = not inner and turn.acquire(timeout=_LONGEST_WAIT)
        token = _IS_INNER.set(True)
        try:
            if name.partition(".")[0] == "pyomo" and "pyomo" not in sys.modules:
                _load_pyomo()
            return self._original(name, *arguments, **options)
        finally:
            _IS_INNER.reset(token)
            if has_turn:
                turn.release()
            if not inner and len(sys.modules) != modules:
                run.discount(time.perf_counter() - began)


_IMPORTER = _Importer()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_IMPORTER.make_locks)


def _load_pyomo() -> None:
    """Pyomo imports pyplot if Matplotlib is loaded, and fixes the start method if multiprocessing is.

    It does so as it loads, or else when they do. Here both wait until Pyomo has a use for them.
    """
    processes = sys.modules.get("multiprocessing")
    undecided = processes is None or processes.get_start_method(allow_none=True) is None
    # Hiding Matplotlib is not safe while another thread may import it. Then pyplot loads, which chooses no backend.
    hidden = sys.modules.pop("matplotlib", None) if threading.active_count() == 1 else None
    try:
        dependencies = importlib.import_module("pyomo.common.dependencies")
    finally:
        if hidden is not None:
            sys.modules["matplotlib"] = hidden
    if undecided and "multiprocessing" in sys.modules:
        sys.modules["multiprocessing"].set_start_method(None, force=True)
    finder = getattr(dependencies, "DeferredImportCallbackFinder", None)
    for name in ("matplotlib", "multiprocessing"):
        getattr(finder, "_callbacks", {}).pop(name, None)
