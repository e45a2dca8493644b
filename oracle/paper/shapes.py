"""Plausible hourly shapes for the paper's four days, which the calibration bends as little as it must."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from ies_gym.data import HOURS, SERIES, Floats

from . import published

HARMONICS = 3
BEND_SHAPE = (len(SERIES), 2 * HARMONICS)
"""A bend has a cosine and a sine coefficient for each series and harmonic."""

_CLOCK = np.arange(HOURS) + 0.5
_ORDER = np.repeat(np.arange(1, HARMONICS + 1), 2)
_WAVES = np.cos(2 * np.pi * _ORDER[:, None] * _CLOCK / HOURS - np.tile([0, np.pi / 2], HARMONICS)[:, None])

# How readily each series gives way: wind has no typical day, while the sun's is nearly fixed.
_GIVE = np.array([0.04, 0.05, 0.03, 0.05, 0.80])[:, None] / _ORDER
_ROUGHNESS = np.array([0.015, 0.02, 0.02, 0.04, 0.18])
_DAYLIGHT_HOURS = (12.6, 14.6, 11.6, 9.8)
_SOLAR_NOON = 12.3


def _hump(hour: float, width: float) -> Floats:
    distance = (_CLOCK - hour + HOURS / 2) % HOURS - HOURS / 2
    return np.exp(-0.5 * (distance / width) ** 2)


def typical_day(season: int, generator: np.random.Generator) -> Floats:
    """Unscaled shapes (5, 24) in the order of `SERIES`, for a season counted from 0. Wind is in log-odds."""
    electricity = 1 + 0.48 * _hump(10.8, 2.4) + 0.22 * _hump(15, 2.2) + 0.30 * _hump(19.5, 2.0)
    heat = 1 + 0.30 * _hump(6.5, 2.2) + 0.20 * _hump(20.5, 2.2) - 0.15 * _hump(14, 2.8)
    if published.SEASONS[season] == "winter":  # set back at night, and warming up until noon
        heat = 1 + 0.50 * _hump(10, 3.2) + 0.16 * _hump(19, 2.5)
    cooling = 1 + 0.55 * _hump(14.5, 3.8)
    angle = (np.pi * (_CLOCK - _SOLAR_NOON) / _DAYLIGHT_HOURS[season]).clip(-np.pi / 2, np.pi / 2)
    sun = np.cos(angle).round(12) ** 1.5
    wind = 0.9 * _hump(19, 4.0)
    white = generator.standard_normal((len(SERIES), HOURS))
    noise = _ROUGHNESS[:, None] * (white + np.roll(white, 1, axis=1)) / np.sqrt(2)
    return np.vstack([np.array([electricity, heat, cooling, sun]) * np.exp(noise[:-1]), wind + noise[-1]])


def bent_day(season: int, typical: Floats, bend: Floats) -> Floats:
    """The forecast (24, 5) that a bend makes of a typical day. Its sums are Table 5's, whatever the bend."""
    change = (_GIVE * bend.reshape(BEND_SHAPE)) @ _WAVES
    energy, size = published.ENERGIES[season], published.CAPACITIES
    shapes = typical[:-1] * np.exp(change[:-1])
    sums = np.array([energy.electricity, energy.heat, energy.cooling, energy.pv / size.pv])
    odds = typical[-1] + change[-1]
    level = brentq(lambda level: expit(odds + level).sum() - energy.wind / size.wind, -50, 50)
    return np.column_stack([*(shapes * (sums / shapes.sum(axis=1))[:, None]), expit(odds + level)])
