"""Planning over a horizon whose end is not yet published."""

import numpy as np

from ies_gym.data import Day, Floats
from ies_gym.data.steps import steps_per_day
from ies_gym.env import DispatchEnv
from ies_gym.oracle import Solution, solve

LEAST_HOURS = 18
"""A horizon shorter than this is extended by a guessed day. With its end open, it would empty the stores."""
GUESS_DAYS = 2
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


def least_end(env: DispatchEnv, hours_followed: int = 0) -> int:
    """The steps that a plan must cover, so that `LEAST_HOURS` are left after it has been followed."""
    ahead = (hours_followed + LEAST_HOURS) * 60 // env.step_minutes
    return min(env.steps, coming_step(env) - 1 + ahead)


def plan_ahead(env: DispatchEnv, horizon: Day, reserve: float) -> Solution:
    """A good schedule from the coming step on. That of a whole episode of one day is the optimum."""
    after, prove = env.steps - horizon.steps, env.episode_days == coming_step(env) == 1
    return solve(env.case, horizon, start=env.state, reserve=reserve, steps_after=after, prove=prove)


def still_holds(env: DispatchEnv, plan: Solution, before: Day, horizon: Day) -> bool:
    """Whether the plant has followed `plan`, and the horizon is what it was `before`."""
    state, plant = env.state, env.case.plant
    if state.step <= plan.first_hour or before.steps != horizon.steps:
        return False
    planned = plan.dispatch(state.step - 1)
    names = [name for name in state._fields if name in planned]
    if not np.allclose([getattr(state, name) for name in names], [planned[name] for name in names], 1e-9):
        return False
    then, now = (np.array([*day.columns(plant).values()]) for day in (before, horizon))
    return np.array_equal(then[:, state.step - 1 :], now[:, state.step - 1 :])
