"""The cases `pymgrid-0` to `pymgrid-24`: the microgrids of pymgrid25, downloaded on first use.

The rules are those of the simulator of 2021, on which the published costs were found. Published results
depend on every value here.
"""

import math
import tomllib
from datetime import date, timedelta
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..steps import HOURS, Floats
from ..timeseries import Timeseries
from .downloads import fetch

SOURCE = (
    "https://raw.githubusercontent.com/ahalev/python-microgrid/"
    "09089ccfaab3e95becfda1b26fbce6f9c6195f6a/src/pymgrid/data/scenario/pymgrid25/"
)
CASES = tuple(f"pymgrid-{number}" for number in range(25))
PROVENANCE = (
    'Microgrid {number} of pymgrid25 (Henri, Levent, Halev, Alami and Cordier, "pymgrid: an open-source '
    'Python microgrid simulator for applied artificial intelligence research"; '
    "github.com/ahalev/python-microgrid). Its loads are simulated, and its sizes and any outages are "
    "generated. The year 2017 is assumed, for its weekdays, and the forecasts are made by regression."
)

FIRST_DAY = date(2017, 1, 1)
"""The source has no dates. Its loads begin on a Sunday, as this year does."""
DAYS = 364
"""The published runs stop a day before the year's end."""
CARBON_PRICE = 0.1
"""USD per kg of CO2."""


class Microgrid(NamedTuple):
    """One microgrid's entry in `pymgrid25.toml`, which explains the fields."""

    sha256: dict[str, str]
    pv_kw: float
    battery_kwh: float
    generator_kw: float = 0
    grid_kw: float = 0
    outages: bool = False


@cache
def microgrids() -> list[Microgrid]:
    """All 25, in the order of their numbers."""
    text = (Path(__file__).parent.parent / "cases" / "pymgrid25.toml").read_text(encoding="utf-8")
    return [Microgrid(**entry) for entry in tomllib.loads(text).values()]


def pymgrid_settings(number: int) -> dict[str, Any]:
    """A microgrid as the keys of a case file."""
    site = microgrids()[number]
    battery = {
        "carrier": "electricity",
        "capacity": site.battery_kwh,
        "power_ratio": math.ceil(site.battery_kwh / 4) / site.battery_kwh,
        "efficiency": 0.9,
        "soc_min": 0.2,
        "soc_start": 0.2,
        "cost": 0.02,
    }
    markets, converters = {}, dict[str, Any]()
    if site.grid_kw:
        limit = "grid_limit_kw" if site.outages else site.grid_kw
        # Every microgrid's export price is 0 in every hour.
        markets["grid"] = {"carrier": "electricity", "buy": "electricity_price", "sell": 0, "limit": limit}
    if site.generator_kw:
        converters["generator"] = {
            "capacity": site.generator_kw * 9 / 10,
            "min_level": site.generator_kw / 20,
            "committable": True,
            "outputs": {"electricity": 1},
            "cost": 0.6,  # 0.4 for the fuel, and 2 kg of CO2
        }
    # A grid that never fails takes for nothing whatever the plant can spare.
    if site.outages or not site.grid_kw:
        most = site.generator_kw + site.battery_kwh + site.pv_kw
        converters["overgeneration"] = {"capacity": math.ceil(most), "inputs": {"electricity": 1}, "cost": 1}
    return {
        "provenance": PROVENANCE.format(number=number),
        "currency": "USD",
        "published_hour": 12,
        "forecast": "regression",
        "shortfall_price": 10,
        "splits": {"train": [1, 216], "validation": [217, 244], "test": [245, DAYS]},
        "loads": {"electricity": "electricity_kw"},
        "sources": {"pv": {"carrier": "electricity", "capacity": site.pv_kw, "available": "pv_pu"}},
        "markets": markets,
        "converters": converters,
        "stores": {"battery": battery},
    }


def _read(path: Path) -> Floats:
    """A file's series, one in each row. Unlike pandas, NumPy parses alike in every version."""
    return np.loadtxt(path, delimiter=",", skiprows=1, max_rows=DAYS * HOURS).T[1:]


def pymgrid_profiles(number: int) -> Timeseries:
    """A microgrid's hours, as yet without forecasts of the load and the sun."""
    site = microgrids()[number]
    files = {
        f"microgrid_{number}/data/cls_params/{module}Module/time_series.csv.gz": checksum
        for module, checksum in site.sha256.items()
    }
    paths = dict(zip(site.sha256, fetch(CASES[number], SOURCE, files, keep_folders=True), strict=True))
    [load], [pv] = _read(paths["Load"]), _read(paths["Renewable"])
    # The source's loads are negative, and its highest PV may pass the rating in the last bit.
    columns = {"electricity_kw": -load, "pv_pu": np.minimum(pv / site.pv_kw, 1)}
    if site.grid_kw:
        price, _, kg_per_kwh, up = _read(paths["Grid"])
        columns["electricity_price"] = price + CARBON_PRICE * kg_per_kwh
        if site.outages:
            columns["grid_limit_kw"] = np.full_like(up, site.grid_kw)
            columns["actual_grid_limit_kw"] = site.grid_kw * up
    return Timeseries(columns, [(FIRST_DAY + timedelta(day)).isoformat() for day in range(DAYS)])
