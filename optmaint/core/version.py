"""The release, and the versions of the libraries behind a result."""

import functools
import platform
import sys
from importlib import metadata

__version__ = "0.1.0"

_LIBRARIES = ("numpy", "scipy", "pyomo", "highspy", "pyscipopt", "pymoo", "ortools", "clarabel")
_installed_version = functools.cache(metadata.version)


def versions() -> dict[str, str]:
    """The versions of optmaint, Python and the numerical libraries that are loaded."""
    loaded = {name: _installed_version(name) for name in _LIBRARIES if sys.modules.get(name)}
    return {"optmaint": __version__, "python": platform.python_version(), **loaded}
