"""Generated files with the layout of the campus's, on which its cases and tasks run without a download.

Stored pins rest on every digit. So only the four exact operations make them, and they must never change.
"""

import contextlib
import hashlib
import os
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np

from ies_gym.data import load
from ies_gym.data.built_in import campus


def _table(first, times, suffix, columns):
    """Each number has all its digits, as in the real files. NaN is an empty cell."""
    texts = ([repr(one).replace("nan", "") for one in values.tolist()] for values in columns.values())
    rows = zip((f"{time}{suffix}" for time in times), *texts, strict=True)
    return "".join(",".join(row) + "\n" for row in [(first, *columns), *rows])


@cache
def _texts():
    rng, hours = np.random.RandomState(0), np.arange(915 * 24)
    clock = np.datetime64("2015-07-01T00:00:00") + 3600 * hours

    def wave(period, top):
        """1 at the hour `top`, falling straight to 0 half a period away."""
        return abs((hours - top) % period * 2 / period - 1)

    def noise(daily, hourly):
        days = rng.random_sample(len(hours) // 24).repeat(24)
        return 1 + daily * (2 * days - 1) + hourly * (2 * rng.random_sample(len(hours)) - 1)

    summer = wave(8760, 720)
    cooling = (40 + 110 * summer * (0.4 + wave(24, 15))) * noise(0.15, 0.03)
    heat = (25 + 70 * (1 - summer) * (0.6 + 0.6 * wave(24, 7))) * noise(0.15, 0.03)
    electricity = (72 + 28 * wave(24, 13)) * noise(0.06, 0.01)
    sun = (9000 * (wave(24, 12) - 0.5).clip(0) * (1 + summer) * noise(0.2, 0.05)).round()
    wind = (1500 * (0.5 + wave(24, 22)) * noise(0.7, 0.2)).round()
    # The real prices are means, so some lie a last bit from halfway between two of five decimals.
    level = 0.05 * wave(24, 19) * noise(0.4, 0.1) - 0.004
    price = sum((level * noise(0, 0.1)).round(5) for _ in range(4)) / 4
    price[rng.random_sample(len(hours)) < 0.01] = np.nan
    carbon = (450 - sun / 60) * noise(0.05, 0.01)

    loads = {"CW_GJ": cooling, "HW_GJ": heat, "CampusElec_GJ": electricity}
    market = {"CW_loads": 79 * cooling, "HW_loads": 0.95 * heat, "Campus_KWH": electricity / 0.0036}
    market |= {"Electricity_prices": price, "carbon": carbon}
    texts = {
        "load_data.csv": _table("Date", clock, "", loads).replace("T", " "),
        campus.PLANT_FILE: _table("Date", clock + 7 * 3600, "", market),
    }
    for year in 2016, 2017:
        own = clock.astype("datetime64[Y]") == np.datetime64(str(year))
        text = _table("timestamp", clock[own] + 8 * 3600, "+00:00", {"solarpv": sun[own], "wind": wind[own]})
        texts[f"CAISO_DailyRenewablesWatch/DailyRenewablesWatch_{year}.csv"] = text.replace("T", " ")
    return texts


_profiles, _cases = {}, cache(load._built_in_case.__wrapped__)


@contextlib.contextmanager
def campus_twin(folder):
    """Within it, the campus's cases are made from generated files, which are written to this folder."""
    checksums = {}
    for remote, text in _texts().items():
        Path(folder, Path(remote).name).write_bytes(text.encode())
        checksums[remote] = hashlib.sha256(text.encode()).hexdigest()
    with (
        mock.patch.dict(os.environ, IES_GYM_DATA=str(folder)),
        mock.patch.dict(campus.FILES, {name: checksums[name] for name in campus.FILES}),
        mock.patch.dict(campus.MARKET_FILES, {name: checksums[name] for name in campus.MARKET_FILES}),
        mock.patch.multiple(load, _profiles_in_memory=_profiles, _built_in_case=_cases),
    ):
        yield
