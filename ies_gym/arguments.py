"""Checks of what `reset` and `step` are given."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import InputError
from ies_gym.data.errors import check_choice

RESET_OPTIONS = ("day", "capacities")


def check_options(options: object, known: Sequence[str] = RESET_OPTIONS) -> Mapping[str, Any]:
    """Return reset options, none of which is unknown."""
    if options is None:
        return {}
    if not isinstance(options, Mapping):
        raise InputError(f"options must be a mapping such as {{'day': 2}}, not {options!r}")
    for name in options:
        check_choice("option", name, known)
    return options


def as_actions(actions: object, shape: tuple[int, ...]) -> NDArray[Any]:
    """Return `actions` as an array of real numbers of this shape."""
    try:
        array = np.asarray(actions)
    except (TypeError, ValueError) as error:
        raise InputError(f"an action must be an array of shape {shape}: {error}") from None
    if array.shape != shape:
        raise InputError(f"an action must have shape {shape}, not {array.shape}")
    if array.dtype.kind not in "fiu":
        raise InputError(f"an action must hold real numbers, not {array.dtype}")
    return array
