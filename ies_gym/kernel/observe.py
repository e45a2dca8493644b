"""What happens in an hour, and what the agent sees of it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import COLUMNS, DEVICES, HOURS, SERIES, Floats

from .compile import compiled, entry_point
from .limits import chp_range
from .records import Record, Records

Seen = NDArray[np.float32]

OBSERVATION_NAMES = (
    "hour",
    "chp_power",
    "battery_soc",
    "heat_store_soc",
    *(f"actual_{name}" for name in SERIES),
    *(f"{name}+{ahead}" for ahead in range(HOURS) for name in COLUMNS),
    *(f"capacity_{device}" for device in DEVICES),
)
OBSERVATION_LIMIT = 5.0
"""Scaled values are clipped to this size."""

ACTUAL_AT = OBSERVATION_NAMES.index(f"actual_{SERIES[0]}")
AHEAD_AT = OBSERVATION_NAMES.index(f"{COLUMNS[0]}+0")
CAPACITY_AT = OBSERVATION_NAMES.index(f"capacity_{DEVICES[0]}")
_SERIES, _COLUMNS, _DEVICES = len(SERIES), len(COLUMNS), len(DEVICES)
_FIRST_WEATHER = SERIES.index("pv_pu")


@compiled
def _uniform(key: Any, draw: int) -> float:
    """Draw number `draw` of the stream `key`, in [-1, 1): SplitMix64, which needs no stored state."""
    bits = key + np.uint64(draw + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) / 2.0**52 - 1


@compiled
def _happens(model: Record, episode: Record, series: Floats, hour: int, column: int) -> float:
    value = float(series[episode.day, hour, column])
    if model.sampled:
        value *= 1 + model.forecast_error[column] * _uniform(episode.key, hour * _SERIES + column)
        if column >= _FIRST_WEATHER:
            value = min(value, 1.0)
    return value


@entry_point
def realize(models: Records, episodes: Records, series: Floats, out: Floats) -> None:
    """Write the series that happen on each episode's whole day."""
    for index in range(len(episodes)):
        for hour in range(HOURS):
            for column in range(_SERIES):
                out[index, hour, column] = _happens(models[0], episodes[index], series, hour, column)


@compiled
def reveal(model: Record, episode: Record, series: Floats) -> None:
    """Learn what happens in the coming hour. The step reads no other actual value."""
    for column in range(_SERIES):
        episode.now[column] = (
            _happens(model, episode, series, episode.hour, column) if episode.hour < HOURS else 0.0
        )


@compiled
def _share(value: float, whole: float) -> float:
    return min(max(value / whole, 0.0), 1.0) if whole > 0 else 0.0


@compiled
def observe(model: Record, episode: Record, ahead: Seen, seen: Seen) -> None:
    """Write an observation. `ahead` is the day's scaled forecasts and prices, then a day of zeros."""
    size = episode.size
    seen[0] = episode.hour / HOURS
    seen[1] = _share(episode.chp_power, chp_range(model, size)[1])
    seen[2] = _share(episode.battery_energy, size.battery)
    seen[3] = _share(episode.heat_store_energy, size.heat_store)
    for column in range(_SERIES):
        seen[ACTUAL_AT + column] = min(episode.now[column] / model.series_scale[column], OBSERVATION_LIMIT)
    window, target = ahead[episode.hour * _COLUMNS :], seen[AHEAD_AT:]
    for place in range(HOURS * _COLUMNS):
        target[place] = window[place]
    for device in range(_DEVICES):
        seen[CAPACITY_AT + device] = episode.seen_size[device]


@entry_point
def observe_all(models: Records, episodes: Records, ahead: Seen, seen: Seen) -> None:
    """Write every episode's observation as it stands."""
    for index in range(len(episodes)):
        observe(models[0], episodes[index], ahead[episodes[index].day], seen[index])
