"""The profiles of the `campus` case: a measured year, downloaded on first use."""

import hashlib
import os
from pathlib import Path

import numpy as np

from .errors import InputError
from .profiles import HOURS, Profiles
from .tariff import time_of_use_prices

SOURCE = "https://raw.githubusercontent.com/jdechalendar/sesi/d8e71290d14bbec6e3e19ffbcc38daed81658082/data/"
FILES = {
    "load_data.csv": "4b7e4b97df5fe08a64bf327025964b536ca002024f9a0790a389a28f61d2c77c",
    "CAISO_DailyRenewablesWatch/DailyRenewablesWatch_2016.csv": (
        "e1a64176f33f13f499486ae70fbd914aee65d9aded90be5d9effcae671e60aed"
    ),
}
"""The loads and the renewables: each file's path below `SOURCE`, and its SHA-256."""

MEAN_ELECTRIC_KW = 600


def cache_folder() -> Path:
    """Where downloads are kept: `IES_GYM_DATA`, or the user's cache folder."""
    if folder := os.environ.get("IES_GYM_DATA"):
        return Path(folder).expanduser()
    import pooch

    return Path(pooch.os_cache("ies-gym"))


def _fetch(remote: str, checksum: str) -> Path:
    path = cache_folder() / remote.rpartition("/")[2]
    try:
        # Checked here first, so that a folder that is filled already may be read-only.
        if not (path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == checksum):
            import pooch

            downloader = pooch.HTTPDownloader(timeout=30)
            pooch.retrieve(
                SOURCE + remote, f"sha256:{checksum}", path.name, path.parent, downloader=downloader
            )
    except (OSError, ValueError) as error:
        if os.path.isfile(path):
            cause = "the copy there has the wrong checksum, and no other could be downloaded"
        elif isinstance(error, OSError):
            cause = error.strerror or f"the download failed with {type(error).__name__}"
        else:
            cause = "the download has the wrong checksum"
        addresses = "".join(f"\n  {SOURCE}{name}" for name in FILES)
        raise InputError(
            f"the campus case needs {path}: {cause}. Put these two files, unchanged, in {path.parent}, or in "
            f"a folder that IES_GYM_DATA names:{addresses}\nThe synthetic case needs no download."
        ) from error
    return path


def campus_profiles() -> Profiles:
    """364 days from 2 January 2016, each with the day before as its forecast."""
    loads_file, renewables_file = (_fetch(remote, checksum) for remote, checksum in FILES.items())
    import pandas as pd

    hours = pd.date_range("2016-01-01", periods=365 * HOURS, freq="h")  # the renewables end on 30 December
    loads = pd.read_csv(loads_file, index_col=0, parse_dates=True)[["CampusElec_GJ", "HW_GJ", "CW_GJ"]]
    loads = loads * MEAN_ELECTRIC_KW / loads["CampusElec_GJ"].loc["2016-01-01":"2016-12-31"].mean()

    renewables = pd.read_csv(renewables_file, index_col=0)[["solarpv", "wind"]]
    renewables.index = pd.to_datetime(renewables.index, utc=True).tz_localize(None) - pd.Timedelta(hours=8)
    renewables = renewables.reindex(hours).interpolate()  # one hour is missing, where summer time ends

    measured = np.hstack([loads.reindex(hours), renewables / renewables.max()]).round(3).reshape(-1, HOURS, 5)
    dates = tuple(hours[HOURS::HOURS].strftime("%Y-%m-%d"))
    return Profiles(measured[:-1], np.tile(time_of_use_prices(), (len(dates), 1, 1)), measured[1:], dates)
