"""The command line that repeats a benchmark."""

import os
import shlex
from collections.abc import Iterable, Mapping
from typing import Any

_DEFAULTS = {"seed": 0, "frame_stack": 1}
_REPEATED = {"policies": "policy", "wrappers": "wrapper", "env_id": "env"}
_STAND_INS = {"case": "CASE.toml", "vec_normalize": "VECNORMALIZE.pkl"}


def command_line(arguments: Mapping[str, Any]) -> str:
    """`benchmark`'s arguments as flags. What only Python holds gets a stand-in in capitals."""
    words = ["ies-gym", "benchmark"]
    for name, given in arguments.items():
        flag = "--" + _REPEATED.get(name, name).replace("_", "-")
        for value in _each(given):
            if value is True:
                words.append(flag)
            elif isinstance(value, str | int | float | os.PathLike):
                words += [flag, str(value)] * (value is not False and value != _DEFAULTS.get(name))
            elif value is not None:
                words += [flag, _STAND_INS.get(name) or f"FILE.py:{_name(value)}"]
    return shlex.join(words)


def _each(given: Any) -> Iterable[Any]:
    if isinstance(given, Mapping):
        return given.values()
    return given if isinstance(given, list | tuple) else [given]


def _name(thing: object) -> str:
    name = getattr(thing, "__name__", "")
    return name if name.isidentifier() else "NAME"
