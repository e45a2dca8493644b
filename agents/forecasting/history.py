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


@dataclass(eq=False)
class History:
    """All the days of a case, as arrays of shape (days, steps, series). They hold the future too.

    Attributes:
        published: the forecasts as the environment shows them.
        forecast: the same after any blending.
        usable: the days that a policy may look back on once they are over.
        dates: each day's, if they are known.
        offset: how many of its days lie before the first of the environment's case. Only a controller's
            history has any, since its environment holds just some weeks.
        run_begins: the first day of a controller's run. What is fitted comes from the days before it.
    """

    case: Case
    step_minutes: int
    published: Floats
    forecast: Floats
    actual: Floats
    usable: tuple[int, ...]
    dates: Sequence[str] | None = None
    offset: int = 0
    run_begins: int | None = None

    @classmethod
    def of(cls, env: PlantEnv, blend: bool = True) -> "History":
        """The history for an episode. One to learn or tune on never looks back on a scored day."""
        if live := getattr(env, "live_history", None):
            return live(blend)  # type: ignore[no-any-return]
        scored = not learning_days(env.case).issuperset(range(env.day, env.day + env.episode_days))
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

    def episode(self, values: Floats, env: PlantEnv, steps: int) -> Floats:
        """Of one of its arrays, the rows of the episode's first steps. Day 1 stands in for any before it."""
        days = env.day - 1 + self.offset + np.arange(-(-steps // self.per_day))
        chosen = values.take(days, axis=0, mode="clip")
        return chosen.reshape(len(days) * self.per_day, values.shape[2])[:steps]

    def rows(self, days: Sequence[int]) -> tuple[Floats, Floats]:
        """The forecast and the actual rows of these days, concatenated."""
        chosen, shape = np.array(days, int) - 1, (len(days) * self.per_day, self.actual.shape[2])
        return self.forecast[chosen].reshape(shape), self.actual[chosen].reshape(shape)


@lru_cache(maxsize=16)
def learning_days(case: Case) -> frozenset[int]:
    """The training and validation days."""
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
    actual = table("actual") if measured else published
    usable = case.days() if scored else tuple(sorted(learning_days(case)))
    found = History(case, step_minutes, published, published, actual, usable, case.profiles.dates)
    if measured and blend and usable:
        found.forecast = Blend.of(found).applied(published, found.ranges)
    return found


class Blend(NamedTuple):
    """By day, step and series, the recent mean, and the share by which a forecast is drawn towards it."""

    mean: Floats
    share: Floats

    @classmethod
    def of(cls, history: History) -> Self:
        """Those of the usable days. The other days' forecasts stay as they are."""
        days, steps, count = history.published.shape
        mean, share = np.zeros((days, steps, count)), np.zeros((days, 1, count))
        # The mean of a limit that is all or nothing never occurs.
        usable, series = np.array(history.usable) - 1, [one.kind != "power" for one in history.series]
        blended, lag = np.ix_(usable, range(steps), series), 1 + (history.case.published_hour < HOURS)
        terms = _blend_terms(history.published[blended], history.actual[blended], lag)
        mean[blended], share[np.ix_(usable, [0], series)] = terms
        return cls(mean, share)

    def applied(self, published: Floats, ranges: Ranges) -> Floats:
        """The blended forecasts of the last days, of which these are the published ones."""
        mean, share = (terms[-len(published) :] for terms in self)
        return np.asarray(published + share * (mean - published)).clip(*ranges[:2])  # less any rounding


def _blend_terms(forecast: Floats, actual: Floats, lag: int) -> tuple[Floats, Floats]:
    """Each day's recent mean, and the share of the way to it that would have helped on earlier days.

    A day uses only those that are at least `lag` days older, which were over when it was published.
    """
    from scipy.signal import lfilter  # takes most of a second, which only these policies should pay

    ends = (np.arange(len(actual)) + 1 - lag).clip(0)
    firsts, sums = (ends - MEAN_DAYS).clip(0), np.concatenate([0 * actual[:1], actual.cumsum(axis=0)])
    counts = (ends - firsts)[:, None, None]
    mean, is_known = (sums[ends] - sums[firsts]) / counts.clip(1), counts >= WEEK // 2
    pull = np.where(is_known, mean - forecast, 0.0)

    def on_earlier_days(products: Floats) -> Floats:
        fading = lfilter([1], [1, -np.exp(-1 / MEMORY_DAYS)], products.sum(axis=1), axis=0)
        return np.asarray(np.concatenate([0 * fading[:1], fading])[ends])

    helped, size = on_earlier_days(pull * (actual - forecast)), on_earlier_days(pull**2)
    best = np.divide(helped, size, out=np.zeros_like(size), where=size > 0)
    share = ((best - DEAD_BAND) / (1 - 2 * DEAD_BAND)).clip(0, 1)
    return mean, share[:, None] * is_known
