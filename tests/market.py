"""A generated site on a real-time market, which needs no download."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.signal import lfilter

from ies_gym.data import DECLARED, DEVICES, SERIES, Profiles, load_case
from ies_gym.data.forecasts import with_forecasts

DAYS = 42


@cache
def market_case():
    """Six weeks of `synthetic`, with a turbine that stops, and prices with lasting, heavy-tailed errors."""
    base = load_case("synthetic")
    columns = base.profiles.select(range(100, 100 + DAYS)).columns()
    shocks = 0.06 * np.random.default_rng(0).standard_t(4, DAYS * 24)
    price = 0.5 * columns["electricity_price"] + lfilter([1], [1, -0.8], shocks).reshape(DAYS, 24)
    columns |= {"electricity_price": price, "sale_price": price - 0.15}
    names = [*SERIES, "electricity_price", "sale_price"]
    turbine = {"committable": True, "vent": True, "min_load": 0.4, "no_load_fuel": 0.15, "start_cost": 100}
    plant = base.plant.updated(
        {
            "chp": turbine | {"ramp": 200, "min_up_hours": 3, "min_down_hours": 2},
            "heat_store": {"standing_loss": 0.005},
            "grid": {"limit": 1500},
        }
    )
    profiles = with_forecasts(Profiles.of(columns), names, "regression", 12, DECLARED)
    settings = {"published_hour": 12, "forecast": "regression", "shortfall_price": 100.0}
    return replace(base, plant=plant, profiles=profiles, name="market", day_weights=None, **settings)


@cache
def spiky_case(seed, weeks=16, battery_alone=True):
    """Day-ahead prices as the forecast of real-time ones, which jump to up to 100 times their mean."""
    base, rng, hours = load_case("synthetic"), np.random.default_rng(seed), weeks * 7 * 24
    columns = base.profiles.select(range(1, weeks * 7 + 1)).columns()
    ahead = columns["electricity_price"].ravel()
    price = ahead + lfilter([1], [1, -0.8], 0.08 * rng.standard_normal(hours))
    for first in np.flatnonzero(rng.random(hours) < 1 / 120):
        price[first : first + rng.integers(1, 5)] = ahead.mean() * 100 ** rng.uniform(0.4, 1)
    columns["actual_electricity_price"] = price.reshape(-1, 24)
    plant = market_case().plant
    if battery_alone:
        plant = base.plant.with_capacities(dict.fromkeys(DEVICES, 0) | {"battery": 1000})
        columns = {name: values * ("price" in name) for name, values in columns.items()}
    return replace(
        base, plant=plant, profiles=Profiles.of(columns), name="spikes", day_weights=None, published_hour=12
    )
