"""Seeded hubs of the kinds on which a safety filter is hardest pressed."""

from dataclasses import replace

import numpy as np

from ies_gym.data import Case, Converter, Hub, Market, Source, Store, Timeseries
from ies_gym.env import HubEnv
from tests.random_hubs import HUB_FEATURES, random_hub

HORIZONS = ((1, 60), (2, 60), (1, 30), (3, 60), (1, 60), (2, 60), (1, 15))
"""Days and step minutes. Their number shares no factor with that of the kinds."""


def _features(seed, wanted, unwanted=()):
    rng = np.random.default_rng([seed, 1])
    return {name for name in HUB_FEATURES if rng.random() < 0.5 and name not in unwanted} | set(wanted)


def _changed(case, changes, columns=None):
    profiles = case.profiles.with_columns(case.profiles.columns() | (columns or {}))
    return replace(case, plant=case.plant.updated(changes), profiles=profiles, forecast_error=None)


def any_hub(seed, days, minutes, size):
    return random_hub(seed, days, minutes, size=size)


def small_plant(seed, days, minutes, size):
    return random_hub(seed, days, minutes, tight=True, size=size)


def several_units(seed, days, minutes, size):
    """Three or four committable units, without which the grid is too weak."""
    wanted = ("committable", "second_unit", "min_load", "minimum_times", "limit")
    case = random_hub(seed, days, minutes, _features(seed, wanted, ["odd_names", "limit_column"]), size=size)
    units = {name: case.plant.converters[name] for name in ("unit", "second")[: 1 + seed % 2]}
    more = {
        f"{name}_b": unit.model_dump(exclude_defaults=True)
        | {"capacity": 0.6 * unit.capacity, "min_up_hours": 3}
        for name, unit in units.items()
    }
    return _changed(
        case, {"converters": more, "markets": {"grid": {"limit": 0.25 * case.plant.markets["grid"].limit}}}
    )


def no_vent(seed, days, minutes, size):
    """Heat that cannot be let go, from a unit that cannot run low, into stores that must close exactly."""
    wanted = ("min_load", "committable", "minimum_times", "exact_end", "lossy_stores")
    return random_hub(seed, days, minutes, _features(seed, wanted, ["vent", "loop"]), tight=True, size=size)


def slow_ramps(seed, days, minutes, size):
    features = _features(seed, ["ramp", "second_unit"], ["odd_names", "vent"])
    case = random_hub(seed, days, minutes, features, tight=True, size=size)
    units = case.plant.converters
    return _changed(
        case, {"converters": {name: {"ramp": 0.06 * units[name].capacity} for name in ("unit", "second")}}
    )


def failing_grid(seed, days, minutes, size):
    """A grid that is out for two or three hours of each day, as forecast."""
    features = _features(seed, ["limit_column"], ["actuals", "second_market"])
    case, rng = random_hub(seed, days, minutes, features, size=size), np.random.default_rng(seed)
    limit, per_hour = case.profiles.columns()["limit"].copy(), 60 // minutes
    for day, first in zip(limit, rng.integers(3, 22, days), strict=True):
        day[first * per_hour : (first + rng.integers(2, 4)) * per_hour] = 0
    stores = {name: {"capacity": 2 * store.capacity} for name, store in case.plant.stores.items()}
    return _changed(case, {"stores": stores}, {"limit": limit})


def no_electricity(seed, days, minutes, size):
    """A heat network, with a slow wood boiler that cannot meet the peak or run as low as the night's load."""
    rng, hours = np.random.default_rng(seed), np.arange(days * 24 * 60 // minutes) * minutes / 60
    wave, sun = np.sin(2 * np.pi * hours / 24 + rng.uniform(0, 7)), np.sin(2 * np.pi * (hours - 6) / 24)
    load = size * (500 + 350 * wave + rng.uniform(-60, 60, len(hours)))
    hub = Hub(
        loads={"water": "water_kw"},
        sources={"collector": Source(carrier="water", capacity=size * rng.uniform(0, 300), available="sun")},
        markets={"yard": Market(carrier="wood", buy=0.03), "tanker": Market(carrier="oil", buy=0.1)},
        converters={
            "furnace": Converter(
                capacity=size * rng.uniform(550, 750),
                inputs={"wood": 1.2},
                outputs={"steam": 1},
                ramp=size * rng.uniform(60, 300),
                min_load=rng.uniform(0.3, 0.6),
                committable=True,
                start_cost=size * 20,
                min_up_hours=int(rng.integers(1, 7)),
                min_down_hours=int(rng.integers(1, 5)),
            ),
            "exchanger": Converter(capacity=size * 800, inputs={"steam": 1}, outputs={"water": 0.97}),
            "burner": Converter(
                capacity=size * rng.uniform(50, 250), inputs={"oil": 1.1}, outputs={"water": 1}
            ),
        },
        stores={
            "drum": Store(carrier="steam", capacity=size * 300, efficiency=0.95, standing_loss=0.02),
            "tank": Store(carrier="water", capacity=size * rng.uniform(1500, 4000), power_ratio=0.2),
        },
    )
    columns = {"water_kw": load.reshape(days, -1), "sun": sun.clip(0).reshape(days, -1)}
    return Case(hub, Timeseries(columns), name=f"heat network {seed}", currency="EUR")


KINDS = (any_hub, small_plant, several_units, no_vent, slow_ramps, failing_grid, no_electricity)
KINDS += (any_hub,)


def tight_hub(seed, size=1.0):
    """A case of the kind `KINDS[seed % 8]`, and the settings of an episode that spans it."""
    days, minutes = HORIZONS[seed % len(HORIZONS)]
    case = KINDS[seed % len(KINDS)](seed, days, minutes, size)
    # Load that is cheap to shed would be shed by the oracle, and served under the guarantee.
    case = replace(case, shortfall_price=None, published_hour=(24, 12, 0)[seed % 3])
    return case, {"days": days, "step_minutes": minutes}


def replayed(case, schedule, dtype=np.float64, day=1, **settings):
    """The cost of an episode in which each action asks for a schedule's step."""
    env = HubEnv(case, **settings)
    env.reset(options={"day": day})
    steps = ({name: flows[step] for name, flows in schedule.items()} for step in range(env.steps))
    return sum(env.step(env.action_for(dispatch, dtype))[4]["cost"] for dispatch in steps)
