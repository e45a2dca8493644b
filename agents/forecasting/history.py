"""A case's days as arrays to learn from, with each forecast blended with the recent mean."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import HOURS, Case, Floats, Horizon
from ies_gym.data.forecasts import WEEK
from ies_gym.data.steps import steps_per_day
from ies_gym.data.timeseries import Series
from ies_gym.env import PlantEnv

MEAN_DAYS = 30
"""The recent mean of a time of day covers so many days."""
MEMORY_DAYS = 90
"""The time constant, in days, with which past errors fade from the weight of a published forecast."""
DEAD_BAND = 0.35
"""A forecast or a mean with less than this weight is left out. A slight pull would only flatten the peaks."""
PERSISTENCE_DAYS = 2
"""The persistence forecast of an unpublished day is the mean of so many of the latest published ones."""


def rows(day: Horizon, plant: Any) -> Floats:
    """A row of the plant's series for each step."""
    columns = day.read_by(plant)
    return np.column_stack([*columns.values()] or [np.empty((day.steps, 0))])


def as_horizon(values: Floats, case: Case, step_minutes: int, day: int = 1) -> Horizon:
    """The reverse of `rows`, for whole days from this one of the case on."""
    columns = dict(zip(case.plant.series, values.T, strict=True))
    horizon: Horizon = case.profiles.horizon(columns, step_minutes, len(values), day)
    return horizon


def with_persistence(values: Floats, per_day: int, steps: int) -> Floats:
    """Whole days of rows, extended by a persistence forecast to at least so many steps."""
    latest = values[-PERSISTENCE_DAYS * per_day :]
    persisted = latest.reshape(len(latest) // per_day, per_day, values.shape[1]).mean(axis=0)
    return np.concatenate([values, *[persisted] * -((len(values) - steps) // per_day)])


class Ranges(NamedTuple):
    """Where each series may lie. `vanishes` marks those, such as the sun, whose forecast of 0 stands."""

    low: Floats
    high: Floats
    vanishes: NDArray[np.bool_]

    @classmethod
    def of(cls, series: Iterable[Series]) -> Self:
        low, high = np.array([(one.low, one.high) for one in series]).reshape(-1, 2).T
        return cls(low, high, low == 0)

    def shifted(self, forecast: Floats, error: Floats) -> Floats:
        """A forecast plus an error, within each series' range."""
        return np.where(self.vanishes & (forecast == 0), 0.0, (forecast + error).clip(self.low, self.high))


@dataclass(frozen=True, eq=False)
class History:
    """All the days of a case, as arrays of shape (days, steps, series). They hold the future too.

    Attributes:
        published: the forecasts as the environment shows them.
        forecast: the same after any blending.
        usable: the days that a policy may look back on once they are over.
    """

    case: Case
    step_minutes: int
    published: Floats
    forecast: Floats
    actual: Floats
    usable: tuple[int, ...]

    @classmethod
    def of(cls, env: PlantEnv, blend: bool = True) -> "History":
        """The history for an episode. One to learn or tune on never looks back on a scored day."""
        scored = not _learning_days(env.case).issuperset(range(env.day, env.day + env.episode_days))
        return history(env.shown_case, env.step_minutes, env.loads == "actual", blend, scored)

    @property
    def per_day(self) -> int:
        return steps_per_day(self.step_minutes)

    @cached_property
    def series(self) -> tuple[Series, ...]:
        return tuple(self.case.plant.series.values())

    @cached_property
    def ranges(self) -> Ranges:
        return Ranges.of(self.series)

    def rows(self, days: Sequence[int]) -> tuple[Floats, Floats]:
        """The forecast and the actual rows of these days, concatenated."""
        chosen, shape = np.array(days, int) - 1, (len(days) * self.per_day, self.actual.shape[2])
        return self.forecast[chosen].reshape(shape), self.actual[chosen].reshape(shape)


@lru_cache(maxsize=16)
def _learning_days(case: Case) -> frozenset[int]:
    return frozenset(
        case.training_days + (case.days("validation") if "validation" in case.split_names else ())
    )


@lru_cache(maxsize=16)
def history(
    case: Case, step_minutes: int = 60, measured: bool = True, blend: bool = True, scored: bool = False
) -> History:
    """A case's `History`. Unless `measured`, its forecasts stand in for what happened."""

    def table(loads: str) -> Floats:
        values = rows(case.day(1, loads, days=len(case), step_minutes=step_minutes), case.plant)
        return values.reshape(len(case), steps_per_day(step_minutes), values.shape[1])

    published = table("forecast")
    actual, forecast = table("actual") if measured else published, published.copy()
    usable = case.days() if scored else tuple(sorted(_learning_days(case)))
    if measured and blend and usable:
        # The mean of a limit that is all or nothing never occurs.
        blended = np.ix_(
            np.array(usable) - 1,
            range(published.shape[1]),
            [one.kind != "power" for one in case.plant.series.values()],
        )
        forecast[blended] = _blended(published[blended], actual[blended], 1 + (case.published_hour < HOURS))
        forecast = forecast.clip(*Ranges.of(case.plant.series.values())[:2])  # less any rounding
    return History(case, step_minutes, published, forecast, actual, usable)


def _blended(forecast: Floats, actual: Floats, lag: int) -> Floats:
    """Each day's forecast, drawn towards the recent mean as far as that would have helped on earlier days.

    A day uses only those that are at least `lag` days older, which were over when it was published.
    """
    from scipy.signal import lfilter  # takes most of a second, which only these policies should pay

    ends = (np.arange(len(actual)) + 1 - lag).clip(0)
    firsts, sums = (ends - MEAN_DAYS).clip(0), np.concatenate([0 * actual[:1], actual.cumsum(axis=0)])
    counts = (ends - firsts)[:, None, None]
    pull = np.where(counts >= WEEK // 2, (sums[ends] - sums[firsts]) / counts.clip(1) - forecast, 0.0)

    def on_earlier_days(products: Floats) -> Floats:
        fading = lfilter([1], [1, -np.exp(-1 / MEMORY_DAYS)], products.sum(axis=1), axis=0)
        return np.asarray(np.concatenate([0 * fading[:1], fading])[ends])

    helped, size = on_earlier_days(pull * (actual - forecast)), on_earlier_days(pull**2)
    best = np.divide(helped, size, out=np.zeros_like(size), where=size > 0)
    share = ((best - DEAD_BAND) / (1 - 2 * DEAD_BAND)).clip(0, 1)
    return np.asarray(forecast + share[:, None] * pull)
