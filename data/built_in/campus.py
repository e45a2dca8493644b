"""The profiles of the `campus` cases: measurements, downloaded on first use."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..steps import HOURS, Floats
from ..timeseries import Timeseries
from .downloads import fetch

if TYPE_CHECKING:
    from pandas import DataFrame

SOURCE = "https://raw.githubusercontent.com/jdechalendar/sesi/d8e71290d14bbec6e3e19ffbcc38daed81658082/data/"
FILES = {
    "load_data.csv": "4b7e4b97df5fe08a64bf327025964b536ca002024f9a0790a389a28f61d2c77c",
    "CAISO_DailyRenewablesWatch/DailyRenewablesWatch_2016.csv": (
        "e1a64176f33f13f499486ae70fbd914aee65d9aded90be5d9effcae671e60aed"
    ),
}
"""The loads and the renewables: each file's path below `SOURCE`, and its SHA-256."""
MARKET_FILES = {
    "CAISO_DailyRenewablesWatch/DailyRenewablesWatch_2017.csv": (
        "8ba136b429204a876e936d22541fb07f6a42c6c12aa1bccf686d44688ec16147"
    ),
    "jl_in/jlInput.csv": "ee8fee00c097c8539fffd3eed1921df09f70b05b40a8719ee19a7d688eaa8314",
}
"""What `campus-market` needs besides: the next year's renewables, and the prices and the grid's carbon."""

MEASURED = ("electricity_kw", "heat_kw", "cooling_kw", "pv_pu", "wind_pu")
MEAN_ELECTRIC_KW = 600
MARKET_DAYS = 88 * 7
NETWORK_CHARGE = 0.02
"""USD per kWh that a purchase costs beyond the market price."""
GAS_PRICE = 0.2
"""USD per Nm3: the 5.40 USD per MMBtu of the source's model."""
CARBON_PRICE = 50
"""USD per tonne of CO2. `campus-market.toml` prices the fuel's carbon at the same rate."""

PLANT_FILE = "jl_in/jlInput.csv"
PLANT_DAYS = 803
PLANT_COLUMNS = {
    "electricity_kw": ("Campus_KWH", 1.0),
    "heat_kw": ("HW_loads", 293.071),
    "cooling_kw": ("CW_loads", 3.51685),
    "electricity_price": ("Electricity_prices", 1.0),
}
"""Each series of `campus-plant`: its column in that file, and the factor from MMBtu/h or tons to kW."""


def _number(text: str) -> float:
    """A cell's value as the tasks froze it: its first 17 digits, gathered one by one and then scaled.

    Some prices lie a last bit from halfway between two roundings, and libraries differ in that bit.
    """
    if len(text) <= 16:  # so few digits are gathered exactly
        return float(text or "nan")
    mantissa, _, exponent = text.lstrip("-").partition("e")
    whole, _, decimals = mantissa.partition(".")
    digits = (whole + decimals)[:17]
    value = float(digits[:15])
    for digit in digits[15:]:
        value = 10 * value + int(digit)
    value /= float(10 ** (len(digits) - len(whole) - int(exponent or 0)))
    return -value if text.startswith("-") else value


def _read(path: Path, *columns: str) -> "DataFrame":
    import pandas as pd

    converters = dict.fromkeys(columns, _number)
    return pd.read_csv(path, index_col=0, parse_dates=True, converters=converters)[list(columns)]


def _scaled_loads(path: Path) -> "DataFrame":
    """The electric, heat and cooling load in kW, in clock time."""
    loads = _read(path, "CampusElec_GJ", "HW_GJ", "CW_GJ")
    return loads * MEAN_ELECTRIC_KW / float(loads["CampusElec_GJ"].loc["2016-01-01":"2016-12-31"].mean())


def day_profiles() -> Timeseries:
    """364 days from 2 January 2016, each with the day before as its forecast."""
    loads_file, renewables_file = fetch("campus", SOURCE, FILES)
    import pandas as pd

    hours = pd.date_range("2016-01-01", periods=365 * HOURS, freq="h")  # the renewables end on 30 December
    loads = _scaled_loads(loads_file)

    renewables = _read(renewables_file, "solarpv", "wind")
    renewables.index = pd.to_datetime(renewables.index, utc=True).tz_localize(None) - pd.Timedelta(hours=8)
    renewables = renewables.reindex(hours).interpolate()  # one hour is missing, where summer time ends

    measured = np.hstack([loads.reindex(hours), renewables / renewables.max()]).round(3).reshape(-1, HOURS, 5)
    dates = tuple(hours[HOURS::HOURS].strftime("%Y-%m-%d"))
    columns = dict(zip(MEASURED, np.moveaxis(measured, -1, 0), strict=True))
    forecast = {name: values[:-1] for name, values in columns.items()}
    return Timeseries(forecast | {f"actual_{name}": values[1:] for name, values in columns.items()}, dates)


def _in_clock_time(table: "DataFrame") -> "DataFrame":
    """From UTC to California's clock. Of the hour that autumn repeats, the first is kept."""
    import pandas as pd

    clock = pd.to_datetime(table.index, utc=True).tz_convert("America/Los_Angeles").tz_localize(None)
    return table.set_axis(clock).loc[~clock.duplicated()]


def _filled(values: Floats) -> Floats:
    """Fill from the past alone: a gap's first hour repeats the hour before, and the others the day before."""
    missing, values = np.isnan(values), values.copy()
    for hour in np.flatnonzero(missing):
        values[hour] = values[hour - (HOURS if missing[hour - 1] else 1)]
    return values


def market_profiles(real_time: bool = False) -> Timeseries:
    """88 measured weeks from Monday 4 January 2016, in clock time and USD, as yet without forecasts.

    Args:
        real_time: give the two prices as `actual_` columns, so that each is withheld until its hour.
    """
    loads_file, *renewables_files, market_file = fetch("campus", SOURCE, FILES | MARKET_FILES)
    import pandas as pd

    # California's fleet grew by a fifth, so each year has its own peak.
    years = (_read(path, "solarpv", "wind") for path in renewables_files)
    renewables = _in_clock_time(pd.concat([year / year.max() for year in years]))
    # This file's stamps are UTC for the carbon. For the price, as for its loads, they are the clock plus
    # 7 hours in winter too: only so does the price move with the grid's net load all year.
    price = _read(market_file, "Electricity_prices").shift(-7, freq="h")
    carbon = _in_clock_time(_read(market_file, "carbon"))

    hours = pd.date_range("2016-01-04", periods=MARKET_DAYS * HOURS, freq="h")
    tables = (_scaled_loads(loads_file), renewables, price, carbon)
    *measured, sale_price, kg_per_mwh = (
        _filled(values).reshape(-1, HOURS) for table in tables for values in table.reindex(hours).to_numpy().T
    )
    columns = {name: values.round(3) for name, values in zip(MEASURED, measured, strict=True)}
    prices = {"electricity_price": (sale_price + NETWORK_CHARGE).round(5), "sale_price": sale_price.round(5)}
    columns |= prices | {f"actual_{name}": values for name, values in prices.items() if real_time}
    columns["gas_price"] = np.full_like(sale_price, GAS_PRICE)
    columns["grid_emission_penalty"] = (kg_per_mwh * CARBON_PRICE / 1e6).round(5)
    return Timeseries(columns, tuple(hours[::HOURS].strftime("%Y-%m-%d")))


def plant_profiles() -> Timeseries:
    """The campus at full size from 1 July 2015, in clock time and USD, as yet without forecasts."""
    [path] = fetch("campus", SOURCE, {PLANT_FILE: MARKET_FILES[PLANT_FILE]})
    import pandas as pd

    hours = pd.date_range("2015-07-01", periods=PLANT_DAYS * HOURS, freq="h")
    # The stamps are the clock plus 7 hours, all year.
    table = _read(path, *(column for column, _ in PLANT_COLUMNS.values())).shift(-7, freq="h").reindex(hours)
    columns = {
        name: _filled(table[column].to_numpy() * factor) for name, (column, factor) in PLANT_COLUMNS.items()
    }
    return Timeseries(columns, tuple(hours[::HOURS].strftime("%Y-%m-%d")))
