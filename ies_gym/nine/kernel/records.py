"""The kernel's data, as NumPy records and tuples with named fields."""

from collections import namedtuple
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import Floats
from ies_gym.engine.protocol import COSTS as COSTS
from ies_gym.engine.protocol import SAFETY as SAFETY
from ies_gym.engine.protocol import TIMES as TIMES

from ..plant import DEVICES
from ..profiles import DECLARED, SERIES
from ..schedule import SCHEDULE, V1_DISPATCH

Record = Any
Records = NDArray[Any]
Point = tuple[float, float, float]
"""Turbine power, then the battery's and the heat store's net charge or their energy."""

LOOKAHEAD, HOURLY, PENALTY = range(len(SAFETY))
ACTIONS = {"devices": DEVICES, "coupled": ("chp", "battery", "heat_store")}
"""The entries of v0's actions. v1's end with `chp_on`."""

AT: Any = namedtuple("AT", DECLARED)(*range(len(DECLARED)))
"""Each series' place in a row of values, as in `now[AT.heat_kw]`."""


def _floats(*names: str) -> list[tuple[str, Any]]:
    return [(name, np.float64) for name in names]


def _wholes(*names: str) -> list[tuple[str, Any]]:
    return [(name, np.int64) for name in names]


def _flags(*names: str) -> list[tuple[str, Any]]:
    return [(name, np.bool_) for name in names]


def _record(fields: list[Any]) -> np.dtype[Any]:
    return np.dtype(fields, align=True)


PER_DEVICE = _record(_floats(*DEVICES))
STORE = _record(
    [
        *_floats("efficiency", "soc_min", "soc_max", "soc_start", "power_ratio"),
        *_floats("dt", "retention"),  # a step's hours, and the share of the energy that outlasts it
        ("closing_steps", np.int64),  # with more steps left than this, the closing state limits nothing
    ]
)

MODEL = _record(
    [
        *_floats("chp_power_per_capacity", "chp_min_power", "chp_min_load", "chp_heat_ratio"),
        *_floats("chp_ramp", "chp_start_cost", "chp_no_load_fuel"),  # the ramp is per step
        *_floats("chp_gas", "boiler_gas"),  # Nm3 per kWh of output
        *_floats("heat_pump_cop", "chiller_cop", "absorption_cop", "grid_limit"),
        *_floats("emission_chp", "emission_boiler", "shortfall_price", "excess_price", "dt"),
        ("battery", STORE),
        ("heat_store", STORE),
        ("om", PER_DEVICE),
        ("forecast_error", np.float64, len(SERIES)),
        ("series_scale", np.float64, len(DECLARED)),
        ("capacity_scale", np.float64, len(DEVICES)),
        *_wholes("min_up_hours", "min_down_hours", "steps", "steps_per_hour", "steps_per_day"),
        ("notice", np.int64),  # the steps before its midnight at which a day is published
        *_wholes("observed_states", "observed_actuals", "observed_columns"),  # an observation's parts
        *_wholes("facets", "safety"),
        ("most_rows", np.int64),  # of any safe set so far
        *_flags("committable", "vent", "coupled", "sampled", "corrected", "v1"),
    ]
)
"""What all episodes of an environment share."""

EPISODE = _record(
    [
        ("size", PER_DEVICE),
        *_floats("chp_power", "battery_energy", "heat_store_energy"),
        ("tolerance", np.float64),  # kW that count as rounding, for a plant of this size
        ("now", np.float64, len(DECLARED)),  # what happens in the coming step
        ("observed_size", np.float32, len(DEVICES)),
        ("key", np.uint64),  # seeds the sampled forecast errors
        ("day", np.int64),  # the first, from 0
        ("step", np.int64),  # steps done
        ("hours_held", np.int64),  # full hours at which the turbine may not yet start or stop
        ("slot", np.int64),  # where its prepared horizon is kept
        *_wholes("horizon_from", "horizon_until"),  # the steps between which that is in force
        *_flags("chp_on", "covered"),  # the latter: whether what is published could be served from then
    ]
)
"""One episode's state."""

HORIZON = _record([*_wholes("first_span", "first_row", "steps", "holds"), ("unservable_plan", np.bool_)])
"""A published horizon's safe sets, as a block of spans and a block of rows. Each counts from its own start.

The first spans stand for each state (the one before the horizon, then each step's end), and within it for
the turbine off and on, held for 0 to `holds` - 1 hours. Each covers further spans, one for each polytope,
which cover rows. With an `unservable_plan`, the first rows are its states, with `limit` 1 where it is on.
"""
SPAN = _record([("start", np.int32), ("stop", np.int32)])

OUTCOME_NAMES = (*SCHEDULE, *V1_DISPATCH, *COSTS, *TIMES)
OUTCOME = _record(_floats(*SCHEDULE, *V1_DISPATCH, *COSTS) + _wholes(*TIMES))
"""What a step did, and when, counted from 1."""

ROW = _record(_floats("chp", "battery", "heat_store", "limit", "softness"))
"""The half-space `normal . point <= limit + give * softness`."""

BALANCE = _record(
    [
        *_floats("electricity", "heat", "cooling", "chp"),
        *_floats("grid", "renewables", "heat_pump", "boiler", "absorption_chiller", "electric_chiller"),
    ]
)
"""A weighted sum of the three balances, and what a unit of each device can contribute to it."""


class Timeline(NamedTuple):
    """A case's series, with a row for each step.

    Attributes:
        forecast, actual: in the order of `AT`.
        ahead: the forecasts as observations show them, flat.
        carry: for each day and column of `ahead`, the share of a forecast error that lasts a step.
    """

    forecast: Floats
    actual: Floats
    ahead: NDArray[np.float32]
    carry: Floats


class Prepared(NamedTuple):
    """The `HORIZON`s, and the pools of `SPAN`s and `ROW`s that they point into."""

    horizons: Records
    spans: Records
    rows: Records


class Conditions(NamedTuple):
    """A step's loads and available renewables in kW, and its prices."""

    electricity: float
    heat: float
    cooling: float
    pv: float
    wind: float
    electricity_price: float
    gas_price: float
    sale_price: float
    grid_emission_penalty: float


class Setpoints(NamedTuple):
    """The six devices that keep no state, in kW."""

    pv: float
    wind: float
    heat_pump: float
    boiler: float
    absorption: float
    chiller: float
