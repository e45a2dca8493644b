"""A second correction of the forecasts, in which each series also learns from the others and the weekday.

A dear afternoon in tomorrow's published prices tells of heat, for instance, and a Monday is unlike the guess
that a weekend gives for it.
"""

import numpy as np

from ies_gym.data import HOURS, Floats
from ies_gym.data.forecasts import WEEK

from .correction import in_units, mean_and_spread

RIDGES = np.array([np.inf, 1280, 320, 80, 20])
"""In days of data. The first leaves a series as it is."""
_ERROR_HOURS = (1, 4, 12, 24)
_LARGEST_SIGN, _WEEKDAY_WEIGHT = 3.0, 3.0


def signs(errors: Floats, course: Floats, per_day: int) -> Floats:
    """The recent errors, today's means, and how the daily means move up to tomorrow, in all the series.

    `errors` end with the present step. `course` begins with them, and covers whole days.
    """
    windows = [errors[-hours * per_day // HOURS :].mean(axis=0) for hours in _ERROR_HOURS]
    days, today = course.reshape(-1, per_day, course.shape[1]), (len(errors) - 1) // per_day
    daily = days[np.arange(today - 2, today + 2).clip(0, len(days) - 1)].mean(axis=1)
    return np.concatenate([windows[0], *np.diff(windows, axis=0), daily[2], *np.diff(daily, axis=0)])


class Refinement:
    """A ridge regression of misses, by day, lead and series, on the days' `signs` and weekdays.

    Each series gets the ridge that best foretells each day's misses from the other days.

    Attributes:
        foretold: each day's misses, as the other days foretell them.
    """

    def __init__(self, seen: Floats, weekdays: list[int], missed: Floats) -> None:
        self._mean, self._spread = mean_and_spread(seen)
        left, sizes, right = np.linalg.svd(self._features(seen, np.array(weekdays)), full_matrices=False)
        along = np.tensordot(left.T, missed, 1)
        shares = sizes / (sizes**2 + RIDGES[:, None])
        foretold = []
        for kept in left * (shares * sizes)[:, None]:
            own = (kept * left).sum(axis=1)[:, None, None]
            foretold.append((np.tensordot(kept, along, 1) - own * missed) / (1 - own))
        best = ((np.array(foretold) - missed) ** 2).sum(axis=(1, 2)).argmin(axis=0)
        self.foretold: Floats = np.choose(best, foretold)
        self._weights = np.tensordot(right.T, shares[best].T[:, None] * along, 1)

    def expected(self, seen: Floats, weekday: int) -> Floats:
        """One day's misses, by lead and series."""
        return np.tensordot(self._features(seen, np.array(weekday)), self._weights, 1)

    def _features(self, seen: Floats, weekdays: np.ndarray) -> Floats:
        usual = in_units(seen - self._mean, self._spread).clip(-_LARGEST_SIGN, _LARGEST_SIGN)
        week = (np.eye(WEEK)[weekdays] - 1 / WEEK) * _WEEKDAY_WEIGHT * np.sqrt(WEEK)
        return np.concatenate([usual, week], axis=-1)
