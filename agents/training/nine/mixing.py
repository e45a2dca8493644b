"""New episodes from few: mixtures of a case's days that keep their averages, spread and correlations."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from ies_gym.data import DECLARED, Case, Floats, Profiles
from ies_gym.data.nine.series import TABLE_COLUMNS
from ies_gym.data.steps import at_step

SEASON = 21
"""The days over which a series' usual course is averaged, and within which loads are mixed."""
_MARKET = ("electricity_price", "sale_price")


def mixed_case(case: Case, episodes: int, days: int, step_minutes: int, rng: np.random.Generator) -> Case:
    """A case of so many generated episodes in a row, each of `days` days.

    An episode is a season's usual course plus two stretches' departures from theirs, with weights whose
    squares sum to 1. Forecasts and actual values mix alike. Loads, weather and prices are drawn apart, and
    prices also get another level and swing, so that a later year's are less strange.
    """
    held = {name: at_step(name, values, step_minutes) for name, values in case.profiles.columns().items()}
    season = rng.integers(len(case), size=episodes)

    def near() -> NDArray[np.int64]:
        return season + rng.integers(-SEASON, SEASON + 1, episodes)

    def rows(first: NDArray[np.int64]) -> NDArray[np.int64]:
        return (first[:, None] + np.arange(days)) % len(case)

    def normal(deviation: float) -> Floats:
        return rng.normal(0, deviation, (episodes, 1, 1))

    stretches = {
        "load": (season, near()),
        "availability": (near(), near()),
        "price": (near(), rng.integers(len(case), size=episodes)),
    }
    angles = {kind: rng.uniform(-np.pi / 4, np.pi / 4, (episodes, 1, 1)) for kind in stretches}
    level, swing, surprise = (
        normal(0.1) * abs(held[_MARKET[0]]).mean(),
        np.exp(normal(0.25)),
        np.exp(normal(0.25)),
    )
    columns = {}
    for name, values in held.items():
        series = TABLE_COLUMNS[name]
        usual = uniform_filter1d(held.get(DECLARED[series.name].actual, values), SEASON, axis=0, mode="wrap")
        one, other = map(rows, stretches[series.kind])
        angle = angles[series.kind]
        course, departure = (
            usual[one],
            np.cos(angle) * (values - usual)[one] + np.sin(angle) * (values - usual)[other],
        )
        if series.name in _MARKET:
            mean = course.mean(axis=(1, 2), keepdims=True)
            course, departure = mean + level + swing * (course - mean), surprise * departure
        columns[name] = (course + departure).clip(series.low, series.high).reshape(episodes * days, -1)
    return replace(case, profiles=Profiles.of(columns))
