"""The forecasters, which give a planning policy the expected series of an episode's later steps."""

from collections.abc import Iterable
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import Case, Floats, Horizon
from ies_gym.data.forecasts import WEEK
from ies_gym.data.timeseries import Series
from ies_gym.env import PlantEnv

from .history import History, as_horizon, rows, with_persistence
from .residuals import Correction, Residuals, kept_correction, residuals_of

FEWEST_OUTAGES, USUAL_HOURS = 3, 4
"""With fewer earlier ones to go by, an outage is taken to last so many hours more."""
_LEAST_FORECAST = {"power": 0.0, "availability": 0.5}
"""By kind of series, the forecast from which it can be out. Sun that misses a low forecast has not failed."""

Flags = NDArray[np.bool_]


def earlier_training_days(case: Case, day: int) -> tuple[int, ...]:
    """The whole weeks of training days before this day. Later ones would tell of the future."""
    days = [one for one in case.training_days if one < day] if case.has_splits else []
    return tuple(days[: len(days) - len(days) % WEEK])


def are_out(series: Iterable[Series], forecast: Floats, actual: Floats) -> Flags:
    """By step and series, whether a limit or an availability is below half of its forecast."""
    return (forecast >= [_LEAST_FORECAST.get(one.kind, np.inf) for one in series]) & (actual < forecast / 2)


def runs(flags: Flags) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Where each run of true values begins, and its length."""
    starts, ends = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).T
    return starts, ends - starts


@lru_cache(maxsize=32)
def _outage_lengths(history: History, days: tuple[int, ...]) -> list[NDArray[np.intp]]:
    """For each series, the steps of each outage on these days."""
    return [runs(out)[1] for out in are_out(history.series, *history.rows(days)).T]


class PublishedForecaster:
    """Follows one episode, and expects what the environment's `known_day()` says.

    Attributes:
        history: the case's days, with the forecasts from which it starts.
        days: the training days that it learns from, which are none unless the loads are measured.
        observed: a row of the plant's series for each step of the episode, which is NaN until it is realised.
    """

    blends = False
    """Whether it draws each published forecast towards the recent mean, as far as that has helped."""

    def __init__(
        self, env: PlantEnv, days: tuple[int, ...] | None = None, outage_quantile: float = 0.5
    ) -> None:
        self.history = history = History.of(env, self.blends)
        self._first_known, self._outage_quantile = env.known_day(), outage_quantile
        measured = env.loads == "actual"  # sampled errors say nothing of later ones
        if days is None:
            days = earlier_training_days(history.case, history.run_begins or env.day)
        self.days = days if measured else ()
        self.observed = np.full((env.steps, history.actual.shape[2]), np.nan)
        if measured and env.steps_done:
            self.observed[: env.steps_done] = history.episode(history.actual, env, env.steps_done)

    def observe(self, env: PlantEnv) -> Floats:
        """Record the coming step's values. Returns the rows of the environment's `known_day()`."""
        known = rows(env.known_day(), env.case.plant)
        self.observed[env.steps_done] = known[env.steps_done]
        return known

    def course(self, env: PlantEnv, least_steps: int) -> Floats:
        """A row for each step from the episode's first: what was observed, and then what is expected.

        It covers whole days: all that are published, and persistence forecasts up to `least_steps`.
        """
        return with_persistence(self.observe(env), self.history.per_day, least_steps)

    def known_day(self, env: PlantEnv, least_steps: int) -> Horizon:
        """`course`, as the oracle takes it."""
        return as_horizon(self.course(env, least_steps), env.case, env.step_minutes, env.day)


class Forecaster(PublishedForecaster):
    """Blends the forecasts with the recent mean, corrects them by their errors so far, and lets outages last.

    Args:
        days: those to learn from; by default, the `earlier_training_days`.
        outage_quantile: of the lengths of their outages, the one to expect.

    Attributes:
        forecast: the rows of the latest `course` before their correction.
    """

    blends = True
    model: type[Correction] = Correction

    @cached_property
    def correction(self) -> Correction | None:
        """The fitted correction, or None where there are no days to learn from."""
        return kept_correction(self.model.fit, self.history, self.days) if self.days else None

    @property
    def has_errors(self) -> bool:
        """Whether there are days to learn from, and a forecast erred on them."""
        return bool(self.correction and self.correction.scale.any())

    def course(self, env: PlantEnv, least_steps: int) -> Floats:
        if env.loads != "actual":
            return super().course(env, least_steps)
        known, now, history = self.observe(env), env.steps_done, self.history
        blended = history.episode(history.forecast, env, len(known))
        self.forecast = forecast = with_persistence(blended, history.per_day, least_steps)
        if self.correction:  # it starts from the forecasts before the environment has corrected them
            course = forecast.copy()
        else:
            moved = known + (blended - history.episode(history.published, env, len(known)))
            course = with_persistence(moved.clip(*history.ranges[:2]), history.per_day, least_steps)
        np.copyto(course[: now + 1], self.observed[: now + 1], where=~np.isnan(self.observed[: now + 1]))
        if self.correction:
            expected = self.correction.expected(forecast, course[: now + 1])
            course[now + 1 :][: len(expected)] = expected
        if env.case.kind.has_outages:
            self._prolong_outages(course, now)
        return course

    def _prolong_outages(self, course: Floats, now: int) -> None:
        """Let the outages of step `now` go on, as long as a quantile of the earlier ones of their age.

        A regression cannot do this: such errors are rare, and a limit is all or nothing.
        """
        history, forecast = self.history, self.forecast
        for column in np.flatnonzero(are_out(history.series, forecast[now], course[now])):
            out = are_out(history.series, forecast[: now + 1], course[: now + 1])
            age, lengths = runs(out[:, column])[1][-1], _outage_lengths(history, self.days)[column]
            left, steps = lengths[lengths >= age] - age, USUAL_HOURS * 60 // history.step_minutes
            if len(left) >= FEWEST_OUTAGES:
                steps = round(float(np.quantile(left, self._outage_quantile)))
            later = slice(now + 1, now + 1 + steps)
            course[later, column] = forecast[later, column] * course[now, column] / forecast[now, column]


class RefinedForecaster(Forecaster):
    """Corrects the forecast a second time, by a regression across the series and on the weekday."""

    @property
    def residuals(self) -> Residuals | None:
        """Forecast residuals of the days that it learns from, or None if no forecast erred on them."""
        return residuals_of(self.history, self.days) if self.has_errors else None

    def course(self, env: PlantEnv, least_steps: int) -> Floats:
        if (residuals := self.residuals) is None:
            return super().course(env, least_steps)
        now, per_day = env.steps_done, self.history.per_day
        tomorrow_ends = min(env.steps, (now // per_day + 2) * per_day)  # the refinement reads that far
        course = super().course(env, max(least_steps, tomorrow_ends))
        today = self.history.offset + env.day + now // per_day
        expected = residuals.expected(now, today, self.forecast, course)
        later = course[now + 1 :][: len(expected)]
        later[:] = self.history.ranges.shifted(later, expected[: len(later)])
        return course[: max(env.known_day().steps, -(-least_steps // per_day) * per_day)]
