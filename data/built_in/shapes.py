"""What generated profiles are made of. Published results depend on these draws: they must never change."""

import numpy as np

from ..steps import HOURS, Floats

CLOCK = np.arange(HOURS) + 0.5


def drift(rng: np.random.RandomState, persistence: float, days: int) -> Floats:
    """Hourly noise of unit variance, which keeps `persistence` of its value from one hour to the next."""
    values = rng.standard_normal(days * HOURS).tolist()
    fresh = (1 - persistence**2) ** 0.5
    for hour in range(1, len(values)):
        values[hour] = persistence * values[hour - 1] + fresh * values[hour]
    return np.reshape(values, (days, HOURS))


def weather(rng: np.random.RandomState, persistence: float, days: int) -> Floats:
    """A drift that is smoothed over a few hours, as a day-ahead forecast is, and has no far tails."""
    window = np.hanning(9)
    smooth = np.convolve(drift(rng, persistence, days).ravel(), window / window.sum(), mode="same")
    return np.asarray(2.5 * np.tanh(smooth / 2.5)).reshape(days, HOURS)


def peak(hour: float, width: float) -> Floats:
    """A bell around a time of day that wraps at midnight."""
    return np.asarray(np.exp(-0.5 * (((CLOCK - hour + 12) % HOURS - 12) / width) ** 2))
