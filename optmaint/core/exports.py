"""Public names that load at their first use."""

import importlib
from collections.abc import Callable, Mapping


def late_names(module: str, homes: Mapping[str, str]) -> Callable[[str], object]:
    """A module's ``__getattr__``, which takes each name from the module that `homes` gives for it."""

    def look_up(name: str) -> object:
        if name not in homes:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return getattr(importlib.import_module(homes[name], module), name)

    return look_up
