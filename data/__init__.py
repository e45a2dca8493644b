"""What a case is: the plant, its profiles, their readers and the built-in cases."""

from .case import LOADS, Case, ForecastError, HubCase, NineCase
from .errors import InputError
from .hub import Converter, Hub, HubState, Market, Source, Store
from .load import BUILT_IN_CASES, CaseLike, load_case
from .nine.plant import DEVICES, PerDevice, Plant
from .nine.profiles import CARRIERS, Day, Profiles
from .nine.series import COLUMNS, DECLARED, PRICES, SERIES
from .save import save_case
from .series import Series
from .splits import SPLITS
from .steps import HOURS, Floats
from .timeseries import Horizon, Timeseries

__all__ = [
    "BUILT_IN_CASES",
    "CARRIERS",
    "COLUMNS",
    "DECLARED",
    "DEVICES",
    "HOURS",
    "LOADS",
    "PRICES",
    "SERIES",
    "SPLITS",
    "Case",
    "CaseLike",
    "Converter",
    "Day",
    "Floats",
    "ForecastError",
    "Horizon",
    "Hub",
    "HubCase",
    "HubState",
    "InputError",
    "Market",
    "NineCase",
    "PerDevice",
    "Plant",
    "Profiles",
    "Series",
    "Source",
    "Store",
    "Timeseries",
    "load_case",
    "save_case",
]
