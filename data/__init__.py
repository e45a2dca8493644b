"""What a case is: the plant, its profiles, their readers and the built-in cases."""

from typing import TYPE_CHECKING

from ies_gym._moved import names_from

from .case import LOADS, Case, HubCase
from .errors import InputError
from .hub import Converter, Hub, HubState, Market, Source, Store
from .load import BUILT_IN_CASES, CaseLike, load_case
from .save import save_case
from .splits import SPLITS
from .steps import HOURS, Floats
from .timeseries import Horizon, Series, Timeseries

if TYPE_CHECKING:
    from ies_gym.nine.plant import DEVICES, ForecastError, NineCase, PerDevice, Plant
    from ies_gym.nine.profiles import CARRIERS, COLUMNS, DECLARED, PRICES, SERIES, Day, Profiles
else:
    __getattr__, __dir__ = names_from(__name__)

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
