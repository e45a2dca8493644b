"""Guessing the days that are not yet published."""

from typing import TypeVar

import numpy as np

from ies_gym.data import Floats, Horizon
from ies_gym.data.steps import steps_per_day

Some = TypeVar("Some", bound=Horizon)

GUESS_DAYS = 2
"""The guess is the mean of so many of the latest published days."""


def extended(known: Some, steps: int) -> Some:
    """What is known, and guessed days after it until there are at least so many steps."""
    per_day = steps_per_day(known.step_minutes)
    if (guesses := -((known.steps - steps) // per_day)) <= 0:
        return known
    columns = {name: with_guesses(values, per_day, guesses) for name, values in known.held().items()}
    return known.with_columns(columns, known.steps + guesses * per_day)


def with_guesses(values: Floats, per_day: int, guesses: int) -> Floats:
    """Whole days of steps, which are the first axis, and so many guessed days after them."""
    guess = values.reshape(-1, per_day, *values.shape[1:])[-GUESS_DAYS:].mean(axis=0)
    return np.concatenate([values, *[guess] * guesses])
