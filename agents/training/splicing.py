"""New episodes from a hub's few days, so that a network cannot learn what followed each of them by heart."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import Floats, HubCase, InputError, Timeseries
from ies_gym.data.steps import at_step

WEEK = 7
_GROUPS = {
    "load": "weather",
    "availability": "weather",
    "ratio": "weather",
    "price": "prices",
    "power": "limits",
}
_WEEKS_APART = {"weather": 2, "prices": 6, "limits": 10_000}
"""How far from an episode's season each group of series may be taken."""
_LOAD_SPREAD, _PRICE_SPREAD = 0.04, 0.15


def spliced_case(case: HubCase, episodes: int, days: int, rng: np.random.Generator) -> HubCase:
    """The case's training days, and after them so many generated episodes of `days` days.

    Each week of an episode takes its loads and weather from one training week, its prices from another, and
    its markets' limits from a third. Forecasts stay with their actual values, and a signal with the group
    that it tells most of. Each load, and the prices together, also get another level.
    """
    own = case.profiles.select(case.days("train" if case.has_splits else None))
    series, held, groups = case.plant.series, own.columns(), _groups(case, own)
    season = rng.integers(len(own), size=(episodes, 1))
    rows = {group: _rows(season, days, len(own), apart, rng) for group, apart in _WEEKS_APART.items()}
    levels = {
        name: _levels(_LOAD_SPREAD, episodes, days, rng) for name, one in series.items() if one.kind == "load"
    }
    price_level = _levels(_PRICE_SPREAD, episodes, days, rng)

    def with_levels(levels: dict[str, Floats]) -> HubCase:
        columns = {}
        for column, values in held.items():
            name = column.removeprefix("actual_")
            new = values[rows[groups[name]]] * levels.get(name, 1.0)
            columns[column] = np.vstack([values, new.clip(series[name].low, series[name].high)])
        return replace(
            case,
            profiles=Timeseries(columns, days=len(own) + episodes * days),
            splits={"train": [1, len(own)]},
            shift_from=None,
            day_weights=None,
            shortfall_price={carrier: price.shortfall for carrier, price in case.slack_prices.items()},
        )

    with suppress(InputError):  # beside a fixed price, another level may make a trade earn without limit
        return with_levels(
            levels | {name: price_level for name, one in series.items() if one.kind == "price"}
        )
    return with_levels(levels)


def _levels(spread: float, episodes: int, days: int, rng: np.random.Generator) -> Floats:
    return np.exp(rng.normal(0, spread, episodes)).repeat(days)[:, None]


def _rows(
    season: NDArray[np.int64], days: int, held: int, apart: int, rng: np.random.Generator
) -> NDArray[np.int64]:
    """For each day of each episode, the training day that it repeats. The days of the week are kept."""
    weeks = max(held // WEEK, 1)
    firsts = (season + np.arange(0, days, WEEK)) % (weeks * WEEK)
    earlier, later = firsts // WEEK, np.maximum((held - min(days, WEEK) - firsts) // WEEK, -(firsts // WEEK))
    firsts += WEEK * rng.integers(-np.minimum(earlier, apart), np.clip(later, -apart, apart) + 1)
    return ((firsts[..., None] + np.arange(WEEK)).reshape(len(season), -1)[:, :days] % held).ravel()


def _groups(case: HubCase, profiles: Timeseries) -> dict[str, str]:
    """Each series' group. A signal tells of a series' forecast error or, where there is none, of itself."""
    hourly = {name: at_step(name, values, 60).ravel() for name, values in profiles.columns().items()}
    groups = {name: _GROUPS[one.kind] for name, one in case.plant.series.items() if one.kind in _GROUPS}
    errors = {name: hourly[f"actual_{name}"] - hourly[name] for name in groups if f"actual_{name}" in hourly}
    told = [(groups[name], sign(error)) for name, error in errors.items() for sign in (np.positive, np.abs)]
    told = told or [(group, hourly[name]) for name, group in groups.items()] or [("weather", np.zeros(1))]
    signals = [name for name in case.plant.series if name not in groups]
    return groups | {name: max(told, key=lambda one: _likeness(hourly[name], one[1]))[0] for name in signals}


def _likeness(one: Floats, other: Floats) -> float:
    return float(abs(np.corrcoef(one, other)[0, 1])) if np.ptp(one) and np.ptp(other) else 0.0
