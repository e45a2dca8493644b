"""Hubs whose best dispatch can be worked out by hand."""

import numpy as np

from ies_gym.data import Case, Hub, Timeseries

HOUR = np.arange(24)


def stormy_site(days=18, size=1.0, store="battery"):
    """A battery on a grid that fails in hours 21 to 23 of every third day, whose evening is a storm."""
    storm = (np.arange(days)[:, None] % 3 == 1) * (HOUR >= 19)
    hub = Hub.checked(
        {
            "loads": {"power": 100 * size},
            "markets": {"grid": {"carrier": "power", "buy": "price", "limit": "limit"}},
            "stores": {store: {"carrier": "power", "capacity": 400 * size, "efficiency": 0.95}},
            "signals": ["risk"],
        }
    )
    columns = {
        "price": np.tile(0.1 + 0.01 * HOUR / 24 + 0.2 * ((HOUR >= 15) & (HOUR < 19)), (days, 1)),
        "limit": np.full((days, 24), 500 * size),
        "actual_limit": 500 * size * (1 - storm * ((HOUR >= 20) & (HOUR < 23))),
        "risk": storm,
    }
    splits = {"train": [1, days - 3], "test": [days - 2, days]}
    return Case(hub, Timeseries(columns), "stormy", shortfall_price=5, currency="EUR", splits=splits)


def peaky_site(evenings, billing_days=7, charge=0.5):
    """A battery under a demand charge, with each day's evening load, and two cheap hours a night."""
    hub = Hub.checked(
        {
            "loads": {"power": "load"},
            "markets": {
                "grid": {
                    "carrier": "power",
                    "buy": "price",
                    "demand_charge": charge,
                    "billing_days": billing_days,
                }
            },
            "stores": {"battery": {"carrier": "power", "capacity": 400}},
        }
    )
    load = np.where((HOUR >= 16) & (HOUR < 22), np.array(evenings)[:, None], 100.0)
    price = np.tile(np.where((HOUR >= 2) & (HOUR < 4), 0.1, 0.2), (len(evenings), 1))
    return Case(hub, Timeseries({"load": load, "price": price}), "peaky", currency="EUR")


def trader(prices, load=0.0, size=1.0):
    """One day of a market at one price either way, and a battery unless `size` is 0."""
    parts = {
        "loads": {"power": load},
        "markets": {"grid": {"carrier": "power", "buy": "price", "sell": "price"}},
    }
    parts |= {"stores": {"battery": {"carrier": "power", "capacity": 100 * size}}} if size else {}
    return Case(
        Hub.checked(parts), Timeseries({"price": np.array([prices], float)}), "trader", currency="EUR"
    )
