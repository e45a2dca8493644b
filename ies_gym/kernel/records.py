"""The kernel's data, as NumPy records and tuples with named fields."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import COLUMNS, DEVICES, HOURS, SERIES
from ies_gym.oracle import SCHEDULE

Record = Any
Records = NDArray[Any]
Point = tuple[float, float, float]
"""Turbine power, then the battery's and the heat store's net charge or their energy."""

SAFETY = ("lookahead", "hourly", "penalty")
LOOKAHEAD, HOURLY, PENALTY = range(len(SAFETY))
ACTIONS = {"devices": DEVICES, "coupled": ("chp", "battery", "heat_store")}


def _floats(*names: str) -> list[tuple[str, Any]]:
    return [(name, np.float64) for name in names]


def _record(fields: list[Any]) -> np.dtype[Any]:
    return np.dtype(fields, align=True)


PER_DEVICE = _record(_floats(*DEVICES))
STORE = _record(_floats("efficiency", "soc_min", "soc_max", "soc_start", "power_ratio"))

MODEL = _record(
    [
        *_floats("chp_power_per_capacity", "chp_min_power", "chp_ramp", "chp_heat_ratio"),
        *_floats("chp_gas", "boiler_gas"),  # Nm3 per kWh of output
        *_floats("heat_pump_cop", "chiller_cop", "absorption_cop", "grid_limit"),
        *_floats("emission_grid", "emission_chp", "emission_boiler", "shortfall_price"),
        ("battery", STORE),
        ("heat_store", STORE),
        ("om", PER_DEVICE),
        ("forecast_error", np.float64, len(SERIES)),
        ("series_scale", np.float64, len(COLUMNS)),
        ("capacity_scale", np.float64, len(DEVICES)),
        ("facets", np.int64),
        ("safety", np.int64),
        ("coupled", np.bool_),
        ("sampled", np.bool_),
    ]
)
"""What all episodes of an environment share."""

EPISODE = _record(
    [
        ("size", PER_DEVICE),
        *_floats("chp_power", "battery_energy", "heat_store_energy"),
        ("tolerance", np.float64),  # kW that count as rounding, for a plant of this size
        ("now", np.float64, len(SERIES)),  # what happens in the coming hour
        ("seen_size", np.float32, len(DEVICES)),
        ("key", np.uint64),  # seeds the sampled forecast errors
        ("day", np.int64),  # from 0
        ("hour", np.int64),  # hours done
        ("slot", np.int64),  # where the day's outlook is kept
    ]
)
"""One episode's state."""

OUTLOOK = _record(
    [("feasible", np.bool_), ("first_row", np.int64, HOURS + 1), ("plan", np.float64, (HOURS, 3))]
)
"""A forecast day: whether it can be served, where each hour's safe set starts, and its optimal states."""

COSTS = ("cost", "direct_cost", "emission_cost", "penalty_cost", "shortfall_kwh", "correction_kw")
OUTCOME = _record(_floats(*SCHEDULE, *COSTS))
"""What a step did."""

ROW = _record(_floats("chp", "battery", "heat_store", "limit", "softness"))
"""The half-space `normal . point <= limit + give * softness`."""

BALANCE = _record(
    [
        *_floats("electricity", "heat", "cooling", "chp"),
        *_floats("grid", "renewables", "heat_pump", "boiler", "absorption_chiller", "electric_chiller"),
    ]
)
"""A weighted sum of the three balances, and what a unit of each device can contribute to it."""


class Hour(NamedTuple):
    """An hour's loads and available renewables in kW, and its prices."""

    electricity: float
    heat: float
    cooling: float
    pv: float
    wind: float
    electricity_price: float
    gas_price: float


class Setpoints(NamedTuple):
    """The six devices that keep no state, in kW."""

    pv: float
    wind: float
    heat_pump: float
    boiler: float
    absorption: float
    chiller: float
