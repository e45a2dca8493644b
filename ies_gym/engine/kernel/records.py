"""The records that the compiled step works on. Their types are the same for every plant."""

from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from ies_gym.data import Floats

from ..compile import compiled

Record = Any
Records = NDArray[Any]

SHORTFALL, LINKED, REQUESTED, FREE = range(4)
"""The ranks of flows. In this order, each is held as near as it can be to what is asked of it."""
NONE = -1
"""In place of an index."""


def record(floats: str = "", whole: str = "", flags: str = "", **others: Any) -> np.dtype[Any]:
    """A record type from the names of its fields."""
    kinds = ((floats, np.float64), (whole, np.int64), (flags, np.bool_))
    return np.dtype(
        [*others.items(), *((name, kind) for names, kind in kinds for name in names.split())], align=True
    )


VALUE = record("number", "series")
"""A number, or the series with that index."""

MODEL = record(
    "dt tolerance error_scale carbon_price",
    "steps steps_per_hour steps_per_day notice last_published units linked shared markets peaks slack "
    "shared_pieces own_pieces",
    "coupled closes shaped sampled corrected",
)
"""An environment's settings, and where each kind of part lies among the `PART`s:

| Up to | Parts |
|---|---|
| `units` | Converters with a ramp or commitment |
| `linked` | Stores. These and the units link the steps. |
| `shared` | The running capacity of each converter with commitment or a no-load input; the units' pieces |
| `markets` | Other converters, sources, and those converters' pieces |
| `peaks` | Markets |
| `slack` | For each demand charge, a slice of the purchase above the peaks |
| the end | For each carrier, the load that is shed; and then what else is open |

`tolerance` is the kW that count as rounding, and `notice` the steps by which a day is published early.
`error_scale` is that of sampled errors. Measured ones are scaled in the timeline already.
A converter with a curve leaves its terms to its pieces, of which there are `shared_pieces` and `own_pieces`.
"""

PART = record(
    "capacity power lowest highest switching ramp start_cost stop_cost weight rollout_weight efficiency_in "
    "efficiency_out retention opening bottom demand_charge fixed_charge usual_peak marginal_value "
    "observed_size",
    "rank carrier action on_action out running market main peak_count billing_steps "
    " min_up_hours min_down_hours observed_at",
    "committable curved derates buys sells weather monthly",
    cost=VALUE,
    sale=VALUE,
    available=VALUE,
    buy_limit=VALUE,
    sell_limit=VALUE,
    emissions=VALUE,
    peak_weight=VALUE,
)
"""A column of the step's LP.

`power` is its most kW either way, `ramp` is per step, and a limit may be infinite. `action` and `out` are
its indices in an action and an outcome. `running` and `market` name the part that goes with it, which for a
market is the first of its `peak_count` peaks. A piece is the slice of its `main` part from `bottom` up.
`opening` is the energy or level before an episode, or NaN for a free unit. The weights are those of a kW
between it and a request, and between it and a plan.
"""

TERM = record("sign", "part carrier", ratio=VALUE)
"""The kW that a part gives to a carrier's balance, for each kW of its own."""

CARRIER = record("shortfall_price excess_price", load=VALUE)

SERIES = record("low high error centre spread", "draw", "varies")
"""A series' range, its sampled `error` and place among the draws, and how an observation shows it."""

LINK = record("flow energy", "hours_held", "on free")
"""A unit or a store in a step, and after it. A store's flow is its net charge.

A unit is `free` where nothing is known of its last step.
"""

PEAK = record("highest at_rest")
"""The peak so far in the billing period: the plant's own, and that of the plant at rest."""

EPISODE = record("potential", "step day date plant forecast_row", key=np.uint64)
"""An episode's first step is shown the timeline's forecast from `forecast_row` on.

Its `day` counts from the case's first, and its `date` from 1970.
"""

RANGE = record("low high")


class Plants(NamedTuple):
    """A hub at several sizes, with a row for each. The first is the one that most episodes run.

    Attributes:
        closing: by the steps left and the linked part, the states of charge from which a store can close.
    """

    models: Records
    parts: Records
    carriers: Records
    terms: Records
    closing: Records


class Plant(NamedTuple):
    """One of `Plants`, in an episode that begins on `date`."""

    model: Record
    parts: Records
    carriers: Records
    terms: Records
    closing: Records
    date: int


class Timeline(NamedTuple):
    """The case's series, with a row for each step.

    Attributes:
        forecast: what is published. Where sampled errors are scaled, each episode has rows of its own.
        actual: what happens, before any sampled error.
        carry: for each day and series, the share of a forecast error that is left a step later.
        at_rest: for the first plant, each step's `costs.run_at_rest` once it is known, and NaN before.
    """

    series: Records
    draws: int
    forecast: Floats
    actual: Floats
    carry: Floats
    at_rest: Floats


class Episodes(NamedTuple):
    """The state of episodes, with a row for each. `now` holds the coming step's actual values."""

    records: Records
    links: Records
    peaks: Records
    now: Floats

    def part(self, rows: slice) -> "Episodes":
        """Some of the episodes, which share their memory with these."""
        return Episodes(*(array[rows] for array in self))


@numba.njit(inline="always")  # type: ignore[untyped-decorator]  # Numba cannot return a record in a tuple
def plant_of(plants: Plants, slot: int, date: int) -> Plant:
    return Plant(
        plants.models[slot], plants.parts[slot], plants.carriers[slot], plants.terms, plants.closing, date
    )


@compiled
def value_of(value: Record, values: Floats) -> float:
    """A `VALUE` in the step that has these values of the series."""
    return float(value.number if value.series == NONE else values[value.series])


@compiled
def price_of(model: Record, part: Record, values: Floats) -> float:
    """What a kWh of a part's flow or purchase costs, with its carbon."""
    return float(value_of(part.cost, values) + model.carbon_price * value_of(part.emissions, values))


@compiled
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
