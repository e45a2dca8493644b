"""What the corrected forecasts still missed on earlier days: a second regression, and scenarios.

In the second regression each series also learns from the others and from the weekday. A dear afternoon in
tomorrow's published prices tells of heat, for instance, and a Monday is unlike the weekend before it.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from ies_gym.data import HOURS, Floats
from ies_gym.data.forecasts import WEEK, weekday

from .correction import Correction, in_units, kept_correction, mean_and_spread
from .history import History, with_guesses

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
        self._dates, self._published = case.profiles.dates, case.published_hour * self._per_day // HOURS
        self._days = days[: -1 - self._leads // self._per_day]
        self._daily = self._forecast.reshape(len(days), self._per_day, -1).mean(axis=1)[: len(self._days)]
        self._by_step: dict[int, tuple[Refinement, Floats]] = {}

    def expected(self, now: int, day: int, forecast: Floats, course: Floats) -> Floats:
        """What the rows after step `now` of an episode, which lies in this day, will exceed `course` by."""
        refinement = self._at(now % self._per_day)[0]
        return refinement.expected(self._features(now, forecast, course), weekday(self._dates, day))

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
            weekdays = [weekday(self._dates, day) for day in self._days]
            refinement = Refinement(features, weekdays, self._cut(residuals))
            self._by_step[step] = refinement, residuals - refinement.predicted
        return self._by_step[step]

    def _after(self, day: int, step: int) -> tuple[Floats, Floats]:
        """The features in this step and the later residuals, with only the published days known."""
        per_day, first = self._per_day, max(0, day - _WARM_DAYS) * self._per_day
        now, known = day * per_day + step - first, day + 1 + (step >= self._published)
        published = self._forecast[first : known * per_day]
        forecast = with_guesses(published, per_day, len(published) + self._leads)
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
