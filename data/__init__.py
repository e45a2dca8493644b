"""What a case is: the plant, its profiles, their readers and the built-in cases."""

from .case import LOADS, Case, ForecastError
from .errors import InputError
from .load import BUILT_IN_CASES, CaseLike, load_case
from .plant import DEVICES, PerDevice, Plant
from .profiles import CARRIERS, COLUMNS, HOURS, PRICES, SERIES, Day, Floats, Profiles
from .save import save_case
from .series import DECLARED, Series
from .splits import SPLITS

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
    "Day",
    "Floats",
    "ForecastError",
    "InputError",
    "PerDevice",
    "Plant",
    "Profiles",
    "Series",
    "load_case",
    "save_case",
]
