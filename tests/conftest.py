"""Fixtures for all tests."""

import json
import logging
import os
import signal
from dataclasses import dataclass

# Tests run side by side, so each keeps to one thread.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

from optmaint.cli import main


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_is_heard():
    """A shell starts background jobs with Ctrl-C ignored, and the tests that press it need Python's own handler."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(autouse=True)
def pyomo_deprecates_nothing():
    """Pyomo logs such warnings to the user's terminal, where pytest's own filters do not see them."""
    messages = []
    listener = logging.Handler()
    listener.emit = lambda record: messages.append(record.getMessage())
    logging.getLogger("pyomo").addHandler(listener)
    yield
    logging.getLogger("pyomo").removeHandler(listener)
    assert not {message for message in messages if "DEPRECATED" in message}


@dataclass
class Finished:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Run the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Finished(stop.value.code or 0, *capfd.readouterr())

    return run


@pytest.fixture(params=["highs", "scip"])
def solver(request):
    """Each exact back end in turn."""
    if request.param == "scip":
        pytest.importorskip("pyscipopt")
    return request.param
