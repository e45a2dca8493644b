"""Forecasts for series that were only measured. Each uses only what was known when it is published."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .case import Case
from .steps import HOURS, Floats, at_step
from .timeseries import Series, Timeseries

Some = TypeVar("Some", bound=Timeseries)

WEEK = 7
_RIDGE = 3.0
"""The pull towards the prior, in days of data."""
_LARGEST_SURPRISE = 4.0
"""In recent day-to-day changes. A price spike beyond it would otherwise rule the fit for years."""
_CARRY_HOURS = 6


@dataclass(frozen=True)
class _History:
    """A measured column of shape (days, steps), as it is known at `published_hour` of the day before."""

    values: Floats
    published_hour: int

    @property
    def _known_steps(self) -> int:
        return int(self.published_hour * self.values.shape[1] // HOURS)

    @property
    def age(self) -> NDArray[np.intp]:
        """For each step of the day, how many days back its latest known value lies."""
        return np.where(np.arange(self.values.shape[1]) < self._known_steps, 1, 2)

    def latest(self) -> Floats:
        """For each day, the last value known. Where none is, the first, which is observed anyway."""
        days, steps = self.values.shape
        last: NDArray[np.intp] = (np.arange(days) - 1) * steps + self._known_steps - 1
        return np.asarray(self.values.ravel()[last.clip(0)])

    def recent(self, count: int) -> Floats:
        """Shape (days, steps, count): each step's latest known values, newest first.

        Where the history is too short its oldest value repeats, and where there is none, `latest`.
        """
        days, steps = self.values.shape
        newest = np.arange(days)[:, None] - self.age
        rows = np.maximum(newest[..., None] - np.arange(count), 0)
        known = self.values[rows, np.arange(steps)[:, None]]
        return np.where(newest[..., None] >= 0, known, self.latest()[:, None, None])


def persistence(measured: Floats, published_hour: int) -> Floats:
    """Each step as on the latest day on which it is known: yesterday, or else the day before that."""
    return _History(measured, published_hour).recent(1)[..., 0]


def _expanding_fit(features: Floats, target: Floats, age: NDArray[np.intp]) -> Floats:
    """For each day and hour, the ridge prediction from that hour's rows that are at least `age` days old."""
    days, _, width = features.shape
    prediction = np.zeros_like(target)
    for hour, lag in enumerate(age):
        if lag < days:
            past = features[:-lag, hour]
            gram = np.cumsum(past[:, :, None] * past[:, None, :], axis=0) + _RIDGE * np.eye(width)
            moments = np.cumsum(past * target[:-lag, hour, None], axis=0)
            weights = np.linalg.solve(gram, moments[..., None])[..., 0]
            prediction[lag:, hour] = (weights * features[lag:, hour]).sum(axis=1)
    return prediction


def _hourly_regression(hourly: Floats, published_hour: int, weekdays: Sequence[int]) -> Floats:
    """Fit each hour's departure from its median of the last week, in units of the recent daily change."""
    history = _History(hourly, published_hour)
    recent = history.recent(WEEK + 1)
    usual = np.median(recent[..., :WEEK], axis=-1)
    scale = np.sqrt((np.diff(recent) ** 2).mean(axis=(1, 2)))[:, None]

    def surprise(values: Floats) -> Floats:
        departure: Floats = np.divide(values - usual, scale, out=np.zeros_like(usual), where=scale > 1e-9)
        return departure.clip(-_LARGEST_SURPRISE, _LARGEST_SURPRISE)

    newest = surprise(recent[..., 0])
    features = np.broadcast_arrays(
        newest,
        surprise(recent[..., 1]),
        surprise(recent[:, np.arange(HOURS), WEEK - history.age]),  # a week ago
        newest[:, [published_hour - 1]],  # the last hour before publishing
        newest.mean(axis=1, keepdims=True),
        *(np.equal(weekdays, day)[:, None] for day in (0, 5, 6)),  # Monday, Saturday, Sunday
    )
    prior = newest / 2
    fitted = _expanding_fit(np.stack(features, axis=-1), surprise(hourly) - prior, history.age)
    return np.asarray(usual + scale * (prior + fitted))


def regression(measured: Floats, published_hour: int, weekdays: Sequence[int], series: Series) -> Floats:
    """A regression of each hour on its lags and the weekday, fitted anew each day on the past alone.

    Within the hour, finer steps follow their mean shape of the last week.
    """
    days, steps = measured.shape
    hourly = at_step(series.name, measured, 60)
    forecast = _hourly_regression(hourly, published_hour, weekdays).repeat(steps // HOURS, axis=1)
    history = _History(measured, published_hour)
    if steps > HOURS:
        usual = history.recent(WEEK).mean(axis=-1).reshape(days, HOURS, -1)
        forecast += (usual - usual.mean(axis=-1, keepdims=True)).reshape(days, steps)
    # The first hour's mean is not yet known in its first step, so the days without a history go by step.
    forecast[:2] = history.recent(1)[:2, :, 0]
    return np.asarray(_rounded(forecast, series).clip(series.low, series.high) + 0.0)


def _rounded(forecast: Floats, series: Series) -> Floats:
    """A forecast rounded far above the last bits in which two machines' linear algebra differs."""
    if series.decimals is not None:
        return forecast.round(series.decimals)
    return forecast.astype(np.float32).astype(np.float64)


def _forecast(
    series: Series, measured: Floats, dates: Sequence[str] | None, method: str, hour: int
) -> Floats:
    if method == "persistence":
        return persistence(measured, hour)
    return regression(measured, hour, [weekday(dates, day + 1) for day in range(len(measured))], series)


def weekday(dates: Sequence[str] | None, day: int) -> int:
    """The weekday of a day by its number, with Monday as 0. Without dates, day 1 is taken for a Monday."""
    return (day - 1) % WEEK if dates is None else date.fromisoformat(dates[day - 1]).weekday()


def with_forecasts(
    profiles: Some,
    names: Collection[str],
    method: str,
    published_hour: int,
    series: Mapping[str, Series],
) -> Some:
    """The profiles with made forecasts of these series. One without an `actual_` column was measured."""
    columns = profiles.columns()
    for name in names:
        measured = columns.setdefault(series[name].actual, columns[name])
        columns[name] = _forecast(series[name], measured, profiles.dates, method, published_hour)
    return profiles.with_columns(columns)


def unforecast_series(profiles: Timeseries, series: Mapping[str, Series]) -> list[str]:
    """The series whose forecast is merely what happened. A published one and a repeated day are given."""
    columns = profiles.columns()
    return [
        name
        for name, one in series.items()
        if name in columns
        and (not one.published or one.actual in columns)
        and np.array_equal(columns[name], columns.get(one.actual, columns[name]))
        and (columns[name] != columns[name][0]).any()
    ]


def _measured(case: Case) -> list[Series]:
    columns = case.profiles.columns()
    return [one for one in case.plant.series.values() if {one.actual, one.name} <= columns.keys()]


def made_forecasts(case: Case) -> list[str]:
    """The series whose forecasts are just those that the case's settings make from its actual values."""
    if case.forecast is None:
        return []
    columns, dates = case.profiles.columns(), case.profiles.dates
    return [
        one.name
        for one in _measured(case)
        if np.array_equal(
            columns[one.name], _forecast(one, columns[one.actual], dates, case.forecast, case.published_hour)
        )
    ]


def _carry(errors: Floats) -> Floats:
    """For each day, the factor that best carried the earlier days' errors over the next hours."""
    size = np.sqrt((errors**2).mean(axis=1, keepdims=True))
    errors = np.divide(errors, size, out=np.zeros_like(errors), where=size > 1e-9)  # days count alike
    windows = sliding_window_view(errors, _CARRY_HOURS + 1, axis=1)
    products = np.cumsum((windows[..., :1] * windows).sum(axis=1), axis=0)
    factors = np.arange(100) / 100
    carried = factors ** np.arange(1, _CARRY_HOURS + 1)[:, None]
    squared_error = products[:, :1] * (carried**2).sum(axis=0) - 2 * products[:, 1:] @ carried
    return np.concatenate([[0.0], factors[squared_error.argmin(axis=1)][:-1]])


def error_carry(case: Case) -> dict[str, Floats]:
    """By series, the share of a forecast error that is left an hour later: one factor in [0, 1) a day.

    A day's factor comes from the earlier days alone. Only `forecast = "regression"` corrects its forecasts.
    """
    if case.forecast != "regression":
        return {}
    hourly = {name: at_step(name, values, 60) for name, values in case.profiles.columns().items()}
    return {one.name: _carry(hourly[one.actual] - hourly[one.name]) for one in _measured(case)}
