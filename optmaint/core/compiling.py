"""Compiled loops. Numba takes half a second to load, and some seconds to compile a loop for the first time."""

import functools
from collections.abc import Callable
from typing import ClassVar, Generic, ParamSpec, TypeVar, cast

import numpy as np

from optmaint.core.imports import loading, off_the_clock

_Function = TypeVar("_Function", bound=Callable[..., object])
_Arguments = ParamSpec("_Arguments")
_Value = TypeVar("_Value")

_INNER_LOOPS: list[Callable[..., object]] = []


def compiled(function: _Function, signature: str | None = None) -> _Function:
    """Compile to code that lets other threads run meanwhile, and keep it on disk where that is possible."""
    import numba

    try:
        return cast(_Function, numba.njit(signature, cache=True, nogil=True)(function))
    except RuntimeError:  # Numba found no folder that it may write to
        return cast(_Function, numba.njit(signature, nogil=True)(function))


class Loop(Generic[_Arguments, _Value]):
    """A function that runs as plain Python while the work is small, and compiled from then on, with the same results.

    Neither the compiling nor the plain calls that stand in for it count against a solve's time limit.
    """

    steps_left: ClassVar[int] = 500_000
    """For all loops of the process together. Python takes about half as long for them as Numba takes to load."""

    def __init__(self, function: Callable[_Arguments, _Value], signature: str) -> None:
        self._function = function
        self._signature = signature

    def for_steps(self, steps: int) -> Callable[_Arguments, _Value]:
        """The function for a call that runs its innermost lines about so many times."""
        Loop.steps_left -= steps
        return self._plain if Loop.steps_left >= 0 else self._compiled

    def _plain(self, *arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Value:
        with off_the_clock(), np.errstate(all="ignore"):  # compiled code gives no warnings either
            return self._function(*arguments, **options)

    @functools.cached_property
    def _compiled(self) -> Callable[_Arguments, _Value]:
        with loading():
            for inner in _INNER_LOOPS:
                _make_known(inner)
            return compiled(self._function, self._signature)


def loop(signature: str) -> Callable[[Callable[_Arguments, _Value]], Loop[_Arguments, _Value]]:
    """Make a function a `Loop`, for arguments of these Numba types."""
    return lambda function: Loop(function, signature)


def inner_loop(function: _Function) -> _Function:
    """Let a `Loop` call this function. It is compiled as part of its caller."""
    _INNER_LOOPS.append(function)
    return function


@functools.cache
def _make_known(inner: Callable[..., object]) -> None:
    from numba.extending import register_jitable

    register_jitable(inner)
