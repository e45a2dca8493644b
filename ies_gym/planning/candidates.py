"""The plants among which planning chooses, and the ways in which a caller can name one."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from ies_gym.data import Case, Floats, InputError, PerDevice

CapacitiesLike: TypeAlias = PerDevice | Mapping[str, float] | Sequence[float] | Floats

_FLOAT32 = 1e-6
"""The share by which a capacity that passed through float32 may miss its bound."""
_WORDS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")


def candidate(case: Case, capacities: CapacitiesLike) -> Case:
    """The case with these capacities, each of which must lie within its bounds (4)."""
    bounds = case.plant.size_bounds()
    named = _by_name(capacities, list(bounds))
    sized = case.with_capacities(named)
    before, sizes = case.plant.sizes(), sized.plant.sizes()
    for name in named:
        lower, upper = bounds.get(name, (before[name], before[name]))
        if not lower * (1 - _FLOAT32) <= sizes[name] <= upper * (1 + _FLOAT32):
            cause = (
                f"outside its bounds {lower:g} to {upper:g}; {how_to_widen(case)}"
                if name in bounds
                else f"but it has no bounds, so planning leaves it at {before[name]:g}"
            )
            raise InputError(f"capacities: {name} is {sizes[name]:g}, {cause}")
    return sized


def how_to_widen(case: Case) -> str:
    """Where a user can let planning choose among more plants."""
    place = "each part's bounds in the case file" if case.is_hub else "a case file's [bounds]"
    return f"{place} can widen them"


def _by_name(capacities: CapacitiesLike, names: Sequence[str]) -> Mapping[str, float]:
    if isinstance(capacities, PerDevice | Mapping):
        return dict(capacities)
    sizes = capacities.tolist() if isinstance(capacities, np.ndarray) else capacities
    if not isinstance(sizes, list | tuple) or len(sizes) != len(names):
        count = _WORDS[len(names)] if len(names) < len(_WORDS) else len(names)
        raise InputError(
            f"capacities must be a mapping, or {count} number{'s' * (len(names) > 1)} for "
            f"{', '.join(names)}; not {sizes!r}"
        )
    return dict(zip(names, sizes, strict=True))
