"""The software versions that a result was made with."""

import platform
from importlib.metadata import version

import ies_gym


def versions(*more: str) -> dict[str, str]:
    """Those of ies-gym, Python, the packages that every result depends on, and `more`."""
    packages = ("gymnasium", "numpy", "numba", "pyomo", "highspy", *more)
    own = {"ies-gym": ies_gym.__version__, "python": platform.python_version()}
    return own | {name: version(name) for name in packages}
