"""What `mpc` and `stochastic` expect of an episode's later steps. They expect the same."""

from functools import cached_property, lru_cache

import numpy as np

from ies_gym.data import DECLARED, Case, Day, Floats
from ies_gym.data.forecasts import WEEK
from ies_gym.data.steps import steps_per_day
from ies_gym.env import DispatchEnv

from .errors import ErrorModel, rows
from .receding import coming_step, extended

_fitted = lru_cache(maxsize=4)(ErrorModel.fit)


def earlier_training_days(case: Case, day: int) -> tuple[int, ...]:
    """The whole weeks of training days before this day. Later ones would tell of the future."""
    days = [one for one in case.days("train") if one < day] if case.has_splits else []
    return tuple(days[: len(days) - len(days) % WEEK])


class Forecaster:
    """Follows one episode, and corrects its forecasts by its errors so far.

    Attributes:
        seen: by the steps done, the row of `DECLARED` that the next one brought.
    """

    def __init__(self, env: DispatchEnv) -> None:
        self._case, self._first_known = env.case, env.known_day()
        self._days = earlier_training_days(env.case, env.day) if env.loads == "actual" else ()
        self.seen: dict[int, Floats] = {}

    @cached_property
    def errors(self) -> ErrorModel:
        """Fitted on earlier training days or else, correcting nothing, the case's `forecast_error`."""
        if self._days:
            return _fitted(self._case, self._days, self._first_known.step_minutes)
        return ErrorModel.drawn(self._case, self._first_known)

    def observe(self, env: DispatchEnv) -> Day:
        """Take note of the coming step. Returns the environment's `known_day()`."""
        done, known = coming_step(env) - 1, env.known_day()
        self.seen[done] = rows(known, env.case.plant)[done]
        return known

    def course(self, env: DispatchEnv, least_steps: int) -> Floats:
        """A row for each step from the episode's first: what was seen, and then what is expected.

        It covers whole days: all that are published, and guessed ones until there are `least_steps`.
        """
        known = self.observe(env)
        if self._days:  # the fitted model corrects the forecasts itself, so it takes them as published
            days = known.steps // steps_per_day(known.step_minutes)
            known = env.case.day(env.day, days=days, step_minutes=known.step_minutes)
        forecast = rows(extended(known, least_steps), env.case.plant)
        seen = np.array([self.seen.get(step, forecast[step]) for step in range(coming_step(env))])
        expected = self.errors.expected(forecast, seen)
        return np.vstack([seen, expected, forecast[len(seen) + len(expected) :]])

    def known_day(self, env: DispatchEnv, least_steps: int) -> Day:
        """`course`, as the oracle takes it."""
        if not (self._days and len(self.errors.factors)):
            return extended(env.known_day(), least_steps)
        return Day.of(dict(zip(DECLARED, self.course(env, least_steps).T, strict=True)), env.step_minutes)
