"""The command line: nothing but argument handling.

This module loads no library, so that Ctrl-C and a lack of memory end in good order from the first moment.
"""

import atexit
import contextlib
import gc
import os
import signal
import sys
import threading
from collections.abc import Iterator

from optmaint.cli.exit_codes import BAD_INPUT, OUT_OF_MEMORY, STOPPED
from optmaint.core.errors import OptmaintError
from optmaint.core.memory import causes, is_out_of_memory
from optmaint.report.streams import STREAM_ERRORS, write_note


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit. Bad input and a lack of memory end in a line for each fault, on standard error."""
    try:
        _prepare_streams()
        with _leaving_at_ctrl_c(), _sparing_modules() if arguments is None else contextlib.nullcontext():
            from optmaint.cli.commands import run
        run(arguments)
    except (Exception, KeyboardInterrupt) as error:
        if (ending := _ending(error)) is None:
            raise
    else:
        return
    # Out here the failed work's memory is free again.
    code, line = ending
    if line:
        write_note("\n".join(f"error: {fault}" for fault in line.split("\n")))
    sys.exit(code)


def __getattr__(name: str) -> object:
    """`app`, the Typer application, loads at its first use."""
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from optmaint.cli.commands import app

    return app


def _ending(error: BaseException) -> tuple[int, str] | None:
    """The exit code and the line for an error; None for a defect, which keeps its traceback."""
    if any(isinstance(cause, KeyboardInterrupt) for cause in causes(error)):
        return STOPPED, ""
    if is_out_of_memory(error):
        return OUT_OF_MEMORY, "out of memory; try a smaller problem, another method, or a machine with more"
    if isinstance(error, OptmaintError | OSError):
        from optmaint.report.wording import printable

        return BAD_INPUT, printable(str(error))
    return None


def _prepare_streams() -> None:
    """Stand the null device in for each standard stream that is closed, or the next file opened would get its text."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None or getattr(stream, "closed", False):
            setattr(sys, name, os.fdopen(os.open(os.devnull, os.O_WRONLY), "w", encoding="utf-8"))
    with contextlib.suppress(*STREAM_ERRORS):
        # A name may not fit the terminal's code page.
        sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]


@contextlib.contextmanager
def _sparing_modules() -> Iterator[None]:
    """Keep the garbage collector from searching modules, as they load and at exit: a third of a short command's time.

    Modules hold next to no garbage. This is only for the process's own command, not for a caller that lives on.
    """
    atexit.register(gc.freeze)
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextlib.contextmanager
def _leaving_at_ctrl_c() -> Iterator[None]:
    """Exit at once. A library that is interrupted as it loads may swallow the exception, or print one of its own."""
    ours = threading.current_thread() is threading.main_thread()
    if not ours or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: os._exit(STOPPED))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
