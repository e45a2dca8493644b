"""Forecast correction: two regressions on past errors, and scenarios drawn from their residuals.

The first regresses each series on its own errors. In the second, each also learns from the others and from
the weekday: a dear afternoon in tomorrow's prices tells of heat, and a Monday is unlike the weekend before.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import count, pairwise
from math import gcd
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import HOURS, Floats
from ies_gym.data.forecasts import WEEK, weekday

from .history import History, Ranges, with_persistence

Steps = NDArray[np.intp]

LEAD_HOURS = 48
RIDGE = 100.0
SPIKE_QUANTILE, SPIKE_FACTOR = 0.9, 3.0
"""An error is a spike beyond this factor times this quantile of the errors' sizes: 5 deviations if normal."""
SAMPLES = 6000
_MEMORY_HOURS = (3, 12, 72)


def in_units(errors: Floats, scale: Floats) -> Floats:
    """Errors as multiples of their usual size."""
    return np.asarray(np.divide(errors, scale, out=np.zeros_like(errors), where=scale > 0))


def mean_and_spread(values: Floats) -> tuple[Floats, Floats]:
    """Each column's mean and standard deviation. That of one which varies only by rounding is 0."""
    mean, spread = values.mean(axis=0), values.std(axis=0)
    return mean, np.where(spread > 1e-9 * abs(mean), spread, 0.0)


class PastErrors:
    """The errors of some days, as the regression takes them. The days must span more than `LEAD_HOURS`.

    Attributes:
        largest, scale: as in `Correction`.
        usual: each series' root mean square error.
        cut, uncut: each step's errors in units of `scale`, with their spikes cut and whole.
        now: the steps from which later ones are predicted.
    """

    def __init__(self, history: History, days: Sequence[int]) -> None:
        forecast, actual = history.rows(days)
        self.ranges, self.per_day = history.ranges, history.per_day
        self.largest = _spike_sizes(forecast, actual)
        whole = (actual - forecast).reshape(len(days), self.per_day, -1)
        by_day = whole.clip(-self.largest, self.largest)
        self.usual = np.sqrt((np.where(self.largest > 0, by_day, whole) ** 2).mean(axis=(0, 1)))
        self.scale = np.maximum(np.sqrt((by_day**2).mean(axis=0)), 0.1 * self.usual)
        self.cut, self.uncut = (in_units(one, self.scale).reshape(forecast.shape) for one in (by_day, whole))
        self.leads = range(1, LEAD_HOURS * self.per_day // HOURS + 1)
        stride = next(n for n in count(len(forecast) // SAMPLES or 1) if gcd(n, self.per_day) == 1)
        self.now = np.arange(0, len(forecast) - len(self.leads), stride)
        self._recent = _recent_errors(self.cut, self.per_day)

    def features(self, lead: int) -> Floats:
        """What was known `lead` steps before, by series, step of `now` and feature."""
        return _features(self.cut, self._recent, self.now, self.now + lead, self.per_day).transpose(1, 0, 2)

    def regression(self) -> Floats:
        """The weights of a `Correction`."""
        return np.array([_ridge(self.features(lead), self.cut[self.now + lead].T) for lead in self.leads])


@dataclass(frozen=True)
class Correction:
    """A regression of each series' later errors on its earlier ones, up to `LEAD_HOURS` ahead.

    Attributes:
        scale: each series' usual error in each step of the day.
        weights: by lead, series and feature.
        largest: the size to which each series' errors are cut, in the fit and in its use. Least squares
            would take a few spikes for a pattern, and foretell spikes and troughs that never come.
    """

    ranges: Ranges
    scale: Floats
    weights: Floats
    largest: Floats

    @classmethod
    def fit(cls, history: History, days: Sequence[int]) -> Self:
        """Fit on these days, concatenated. They must span more than `LEAD_HOURS`."""
        past = PastErrors(history, days)
        return cls(past.ranges, past.scale, past.regression(), past.largest)

    def expected(self, forecast: Floats, actual: Floats) -> Floats:
        """The mean of each step after the `actual` ones. Both arguments begin with the episode."""
        per_day, now = len(self.scale), len(actual) - 1
        scale = self.scale[np.arange(len(forecast)) % per_day]
        errors = in_units((actual - forecast[: now + 1]).clip(-self.largest, self.largest), scale[: now + 1])
        later = np.arange(now + 1, min(len(forecast), now + 1 + len(self.weights)))
        features = _features(
            errors, _recent_errors(errors, per_day), np.full(len(later), now), later, per_day
        )
        error = scale[later] * (features * self.weights[: len(later)]).sum(axis=-1)
        return self.ranges.shifted(forecast[later], error)


@lru_cache(maxsize=32)
def kept_correction(fit: Callable[..., Correction], history: History, days: tuple[int, ...]) -> Correction:
    return fit(history, days)


def _lagged(errors: Floats, steps: int) -> Floats:
    return np.concatenate([np.zeros((steps, errors.shape[1])), errors])[: len(errors)]


def _recent_errors(errors: Floats, per_day: int) -> Floats:
    """By step, series and feature: the latest errors, and fading means of those before."""
    from scipy.signal import lfilter  # takes most of a second, which only these policies should pay

    fading = np.exp(-HOURS / per_day / np.array(_MEMORY_HOURS))
    means = [lfilter([1 - kept], [1, -kept], errors, axis=0) for kept in fading]
    return np.stack([errors, _lagged(errors, 1), *means], axis=-1)


def _features(errors: Floats, recent: Floats, now: Steps, later: Steps, per_day: int) -> Floats:
    """What is known in the steps `now` of the error in the steps `later`, by pair, series and feature."""
    back = later - per_day * -((now - later) // per_day)  # the same time on the latest day that is known
    daily = [errors[np.maximum(step, 0)] * (step >= 0)[:, None] for step in (back, back - per_day)]
    own = np.concatenate([recent[now], np.stack(daily, axis=-1)], axis=-1)
    # A later day's forecast is newer, and has already learnt from some of these errors.
    same_day = (now // per_day == later // per_day)[:, None, None]
    return np.concatenate([own * same_day, own * ~same_day], axis=-1)


def _spike_sizes(forecast: Floats, actual: Floats) -> Floats:
    """By series, the size from which an error is a spike. Idle steps, as the sun's nights, do not count.

    It is infinite unless spikes hold most of the squared error, since only then do they rule a fit.
    """
    sizes, active = abs(actual - forecast), (forecast != 0) | (actual != 0)
    usual = [
        np.quantile(own[used], SPIKE_QUANTILE) if used.any() else 0.0
        for own, used in zip(sizes.T, active.T, strict=True)
    ]
    cut = SPIKE_FACTOR * np.array(usual)
    ruled = 2 * (sizes.clip(max=cut) ** 2).sum(axis=0) < (sizes**2).sum(axis=0)
    return np.where(ruled, cut, np.inf)


def _ridge(features: Floats, targets: Floats) -> Floats:
    """One regression for each series, which is the first axis of both."""
    turned = features.transpose(0, 2, 1)
    gram = turned @ features + RIDGE * np.eye(features.shape[2])
    return np.asarray(np.linalg.solve(gram, turned @ targets[..., None])[..., 0])


RIDGES = np.array([np.inf, 1280, 320, 80, 20])
"""In days of data. The first leaves a series as it is."""
SLICES = 3
RANKED_HOURS = 20
LIKE_DAYS = 150
"""Scenarios come from so many days, whose forecasts strain the peak about as much as the coming one does."""
_WARM_DAYS = 4
_ERROR_HOURS = (1, 4, 12, 24)
_LARGEST_FEATURE, _WEEKDAY_WEIGHT = 3.0, 3.0

_EDGES = np.sin(np.linspace(0, np.pi / 2, SLICES + 1))
"""The days are ranked by strain and cut into slices. Hard days get the thinner ones."""
CHANCES = np.diff(_EDGES).repeat(2) / 2
"""Each scenario is the mean of half a slice."""


class Refinement:
    """A ridge regression of residuals, by day, lead and series, on the days' features and weekdays.

    Each series gets the ridge that best predicts each day's residuals from the other days.

    Attributes:
        predicted: each day's residuals, as the other days predict them.
    """

    def __init__(self, features: Floats, weekdays: list[int], residuals: Floats) -> None:
        self._mean, self._spread = mean_and_spread(features)
        left, sizes, right = np.linalg.svd(self._design(features, np.array(weekdays)), full_matrices=False)
        along = np.tensordot(left.T, residuals, 1)
        shares = sizes / (sizes**2 + RIDGES[:, None])
        predicted = []
        for kept in left * (shares * sizes)[:, None]:
            own = (kept * left).sum(axis=1)[:, None, None]
            predicted.append((np.tensordot(kept, along, 1) - own * residuals) / (1 - own))
        best = ((np.array(predicted) - residuals) ** 2).sum(axis=(1, 2)).argmin(axis=0)
        self.predicted: Floats = np.choose(best, predicted)
        self._weights = np.tensordot(right.T, shares[best].T[:, None] * along, 1)

    def expected(self, features: Floats, weekday: int) -> Floats:
        """One day's residuals, by lead and series."""
        return np.tensordot(self._design(features, np.array(weekday)), self._weights, 1)

    def _design(self, features: Floats, weekdays: np.ndarray) -> Floats:
        usual = in_units(features - self._mean, self._spread).clip(-_LARGEST_FEATURE, _LARGEST_FEATURE)
        week = (np.eye(WEEK)[weekdays] - 1 / WEEK) * _WEEKDAY_WEIGHT * np.sqrt(WEEK)
        return np.concatenate([usual, week], axis=-1)


class Residuals:
    """The residuals of the corrected forecast on the given days, for each step of the day and each lead."""

    def __init__(self, history: History, days: tuple[int, ...]) -> None:
        self._forecast, self._actual = history.rows(days)
        self._correction = kept_correction(Correction.fit, history, days)
        self._per_day, self._leads, case = history.per_day, len(self._correction.weights), history.case
        self._history, self._published = history, case.published_hour * self._per_day // HOURS
        self._days = days[: -1 - self._leads // self._per_day]
        self._daily = self._forecast.reshape(len(days), self._per_day, -1).mean(axis=1)[: len(self._days)]
        self._by_step: dict[int, tuple[Refinement, Floats]] = {}

    def expected(self, now: int, day: int, forecast: Floats, course: Floats) -> Floats:
        """What the rows after step `now` of an episode, which lies in this day, will exceed `course` by."""
        refinement = self._at(now % self._per_day)[0]
        return refinement.expected(self._features(now, forecast, course), weekday(self._history.dates, day))

    def scenarios(self, now: int, course: Floats, strain: Floats, leads: int) -> list[Floats]:
        """For each of `CHANCES`, what so many rows after step `now` exceed the expected ones by."""
        step = now % self._per_day
        today = course[now - step :][: self._per_day].mean(axis=0)
        like = np.argsort(abs((self._daily - today) @ strain), kind="stable")[:LIKE_DAYS]
        left, soon = self._at(step)[1][like, :leads], RANKED_HOURS * self._per_day // HOURS
        ranked = left[np.argsort(left[:, :soon].sum(axis=1) @ strain, kind="stable")]
        slices = [ranked[int(first) : int(np.ceil(end))] for first, end in pairwise(_EDGES * len(ranked))]
        usual = left.std(axis=(0, 1))
        return [half.mean(axis=0) for one in slices for half in _halves(one, usual)]

    def _at(self, step: int) -> tuple[Refinement, Floats]:
        """The refinement for this step of the day, and the residuals that it leaves on each day."""
        if step not in self._by_step:
            pairs = [self._after(day, step) for day in range(len(self._days))]
            features, residuals = map(np.array, zip(*pairs, strict=True))
            weekdays = [weekday(self._history.dates, day) for day in self._days]
            refinement = Refinement(features, weekdays, self._cut(residuals))
            self._by_step[step] = refinement, residuals - refinement.predicted
        return self._by_step[step]

    def _after(self, day: int, step: int) -> tuple[Floats, Floats]:
        """The features in this step and the later residuals, with only the published days known."""
        per_day, first = self._per_day, max(0, day - _WARM_DAYS) * self._per_day
        now, known = day * per_day + step - first, day + 1 + (step >= self._published)
        published = self._forecast[first : known * per_day]
        forecast = with_persistence(published, per_day, len(published) + self._leads)
        course, actual = forecast.copy(), self._actual[first:]
        later = slice(now + 1, now + 1 + self._leads)
        course[: now + 1] = actual[: now + 1]
        course[later] = self._correction.expected(forecast, actual[: now + 1])
        return self._features(now, forecast, course), actual[later] - course[later]

    def _features(self, now: int, forecast: Floats, course: Floats) -> Floats:
        """The recent errors, today's means, and how the daily means move up to tomorrow, in every series."""
        per_day, errors = self._per_day, self._cut(course[: now + 1] - forecast[: now + 1])
        windows = [errors[-hours * per_day // HOURS :].mean(axis=0) for hours in _ERROR_HOURS]
        days, today = course.reshape(-1, per_day, course.shape[1]), now // per_day
        daily = days[np.arange(today - 2, today + 2).clip(0, len(days) - 1)].mean(axis=1)
        return np.concatenate([windows[0], *np.diff(windows, axis=0), daily[2], *np.diff(daily, axis=0)])

    def _cut(self, errors: Floats) -> Floats:
        return errors.clip(-self._correction.largest, self._correction.largest)


def _halves(residuals: Floats, usual: Floats) -> tuple[Floats, Floats]:
    """The days on either side of the way in which their running sums differ most. Both get a middle one."""
    sums = in_units(residuals, usual).cumsum(axis=1).reshape(len(residuals), -1)
    sums -= sums.mean(axis=0)
    scores = np.linalg.eigh(sums @ sums.T)[1][:, -1]
    ordered = residuals[np.argsort(scores * np.copysign(1, scores @ sums.sum(axis=1)), kind="stable")]
    return ordered[: (len(residuals) + 1) // 2], ordered[len(residuals) // 2 :]


residuals_of = lru_cache(maxsize=2)(Residuals)
