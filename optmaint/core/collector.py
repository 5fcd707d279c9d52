"""Pausing Python's garbage collector."""

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """For work that makes many objects and drops few, such as building or reading a large model.

    The collector would search them all for cycles again and again, which takes longer than making them. Never pause it
    around a search or a user's function: Pyomo's models are cycles, and only the collector frees them.
    """
    if not gc.isenabled():  # whoever paused it, perhaps in another thread, will resume it
        yield
        return
    try:
        gc.disable()  # in here, or Ctrl-C could leave it off
        yield
    finally:
        gc.enable()
