"""Correcting forecasts: what the errors so far say of later ones, for the series of any plant."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import count
from math import gcd
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import HOURS, Floats

from .history import History, Ranges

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
    """Those of each column. One that varies only by rounding has no spread, so `in_units` makes it 0."""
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
