"""Planning over a horizon whose end is not yet published."""

import numpy as np

from ies_gym.data import COLUMNS, Day, Floats
from ies_gym.data.steps import steps_per_day
from ies_gym.env import DispatchEnv
from ies_gym.oracle import Solution, solve

LEAST_HOURS = 24
"""A horizon shorter than this is extended by a guessed day. With its end open, it would empty the stores."""
GUESS_DAYS = 1
"""The guess is the mean of so many of the latest published days."""


def coming_step(env: DispatchEnv) -> int:
    """Counted from 1, in either version of the environment."""
    return int(env.state[0])


def extended(known: Day, steps: int) -> Day:
    """What is known, and guessed days after it until there are at least so many steps."""
    per_day = steps_per_day(known.step_minutes)
    guesses = max(0, -((known.steps - steps) // per_day))

    def longer(values: Floats) -> Floats:
        usual = values.reshape(-1, per_day, *values.shape[1:])[-GUESS_DAYS:].mean(axis=0)
        return np.concatenate([values, *[usual] * guesses])

    more = {name: longer(values) for name, values in known.more.items()}
    return Day(longer(known.values), more, known.step_minutes)


def plan_ahead(env: DispatchEnv, known: Day, reserve: float) -> Solution:
    """A good schedule from the coming step on. That of a whole episode of one day is the optimum."""
    step = coming_step(env)
    horizon = extended(known, min(env.steps, step - 1 + round(LEAST_HOURS / known.dt)))
    after, prove = env.steps - horizon.steps, env.episode_days == 1 and step == 1
    return solve(env.case, horizon, start=env.state, reserve=reserve, steps_after=after, prove=prove)


def as_planned(env: DispatchEnv, plan: Solution, known: Day) -> bool:
    """Whether the plant is where `plan` put it, and what was `known` then is still all that is expected."""
    state, latest = env.state, env.known_day()
    planned = plan.dispatch(state.step - 1)
    names = [name for name in state._fields if name in planned]
    if not np.allclose([getattr(state, name) for name in names], [planned[name] for name in names], 1e-9):
        return False
    return all(
        np.array_equal(values[state.step - 1 :], known[name][state.step - 1 :])
        for name, values in latest.columns(env.case.plant).items()
        if name in known.more or name in COLUMNS
    )
