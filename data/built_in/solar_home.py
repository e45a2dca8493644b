"""The profiles of the `solar-home` case: one house's measurements, downloaded on first use."""

from datetime import date, timedelta

import numpy as np

from ..steps import HOURS
from ..timeseries import Timeseries
from .downloads import fetch

SOURCE = (
    "https://raw.githubusercontent.com/pierre-haessig/solarhome-control-bench/"
    "92f794b1e71f999b182219e35140b6e3ba4d59d0/data/"
)
FILES = {"data_2011-2012.csv": "4292385624653d7cced9ae8da4fb039fa57a3f478ceae5dfee72c7ca77c3f00a"}

FIRST_DAY = date(2011, 7, 1)
DAYS = 181
"""Up to the end of the test month. The file's later days are not read."""
MEASURED_PV_KW = 1.04
"""The rating of the house's real panels."""


def solar_home_profiles() -> Timeseries:
    """The load and the sun in half hours, as yet without forecasts, and the tariff."""
    [path] = fetch("solar-home", SOURCE, FILES)
    # Unlike pandas, NumPy parses each number to the nearest float in every version.
    table = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2), max_rows=DAYS * 2 * HOURS)
    load, pv = table.T.reshape(2, DAYS, -1)
    tariff = np.where(np.arange(HOURS) < 6, 0.1, 0.2)
    return Timeseries(
        {"electricity_kw": load, "pv_pu": pv / MEASURED_PV_KW, "electricity_price": np.tile(tariff, DAYS)},
        [(FIRST_DAY + timedelta(day)).isoformat() for day in range(DAYS)],
    )
