"""How a day is divided into steps."""

import numpy as np
from numpy.typing import NDArray

from .errors import InputError

Floats = NDArray[np.float64]

HOURS = 24
STEP_MINUTES = (60, 30, 15)

NEGLIGIBLE_KW = 1e-6
"""A power below this is rounding, not a flow or a shortfall."""


def check_step(minutes: object) -> int:
    """Return `minutes` if dispatch can run at that step."""
    if not isinstance(minutes, int | np.integer) or minutes not in STEP_MINUTES:
        raise InputError(f"step_minutes must be 60, 30 or 15, not {minutes!r}")
    return int(minutes)


def steps_per_day(step_minutes: int) -> int:
    return HOURS * 60 // step_minutes


def at_step(name: str, values: Floats, step_minutes: int) -> Floats:
    """A column of shape (days, steps) at another step: finer values averaged, coarser ones held."""
    have, want = values.shape[1], steps_per_day(step_minutes)
    if want % have == 0:
        return values if want == have else values.repeat(want // have, axis=1)
    if have % want:
        possible = [str(step) for step in STEP_MINUTES if not have % steps_per_day(step)]
        raise InputError(
            f"{name} has {HOURS * 60 // have}-minute steps, which cannot give steps of {step_minutes} "
            f"minutes; set step_minutes to {' or '.join(possible)}"
        )
    return np.asarray(values.reshape(len(values), want, -1).mean(axis=2))
