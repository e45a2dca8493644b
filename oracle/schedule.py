"""What the oracle takes and gives: the plant's state, a schedule, and its cost."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

from ies_gym.data import CARRIERS, HOURS, Floats, InputError, Plant
from ies_gym.data.errors import check_whole

DISPATCH = (
    "pv",
    "wind",
    "chp_power",
    "heat_pump_power",
    "boiler_heat",
    "absorption_heat",
    "chiller_power",
    "grid_buy",
    "grid_sell",
    "battery_charge",
    "battery_discharge",
    "battery_energy",
    "heat_store_charge",
    "heat_store_discharge",
    "heat_store_energy",
)
"""An hour's dispatch, in kW; energies in kWh at the hour's end."""
SHORTFALL = tuple(f"{kind}_{carrier}" for kind in ("unserved", "dumped") for carrier in CARRIERS)
"""By how much each balance is left open, in kW."""
SCHEDULE = DISPATCH + SHORTFALL
V1_DISPATCH = ("chp_on", "vented_heat")
"""What `IESDispatch-v1` adds: 1 while the turbine is on, and the kW of its heat that are let go."""
STORES = ("battery", "heat_store")

NEGLIGIBLE_KW = 1e-6
"""A power below this is rounding, not a flow or a shortfall."""


class State(NamedTuple):
    """The plant as `hour` (1 to 24) begins. `chp_power` is the last hour's, and None frees the ramp."""

    hour: int
    chp_power: float | None
    battery_energy: float
    heat_store_energy: float

    @classmethod
    def opening(cls, plant: Plant) -> Self:
        """The state in which every day begins: (19), (26)."""
        size = plant.capacities
        return cls(
            1, None, plant.battery.soc_start * size.battery, plant.heat_store.soc_start * size.heat_store
        )

    def checked(self, plant: Plant) -> Self:
        """Return the state, less any rounding, or say why the plant cannot end the day from it."""
        hour = check_whole("hour", self.hour, 1, HOURS)
        power = self.chp_power
        if power is not None:
            power = _within("chp_power", power, plant.chp_min_power, plant.chp_max_power, hour)
        energies = []
        for name in STORES:
            store, size = getattr(plant, name), plant.capacities[name]
            reach = (HOURS + 1 - hour) * store.power_ratio
            low = size * max(store.soc_min, store.soc_start - reach * store.efficiency)
            high = size * min(store.soc_max, store.soc_start + reach / store.efficiency)
            energies.append(_within(f"{name}_energy", getattr(self, f"{name}_energy"), low, high, hour))
        return type(self)(hour, power, *energies)


class StepState(NamedTuple):
    """The plant as `step` begins, counted from 1 at the start of the days that are solved.

    Attributes:
        chp_power: the last step's. None makes this step free, as an episode's first is.
        chp_on: whether the turbine was on in the last step.
        hours_held: at how many of the coming full hours it may not yet start or stop. If this step begins
            an hour, that is the first of them.
    """

    step: int
    chp_power: float | None
    battery_energy: float
    heat_store_energy: float
    chp_on: bool = True
    hours_held: int = 0


def _within(name: str, value: float, low: float, high: float, hour: int) -> float:
    rounding = NEGLIGIBLE_KW * (1 + high)
    if not low - rounding <= value <= high + rounding:
        raise InputError(
            f"state before hour {hour}: {name} is {value:g}, but the plant's limits and the day's "
            f"closing state need it between {low:g} and {high:g}"
        )
    return min(max(float(value), low), high)


class Shortfall(NamedTuple):
    """One open balance: `kind` is "unserved" or "dumped"."""

    hour: int
    carrier: str
    kind: str
    kwh: float

    def __str__(self) -> str:
        return f"hour {self.hour}: {self.kwh:.4g} kWh of {self.carrier} {self.kind}"


@dataclass(frozen=True, eq=False)
class Solution:
    """An optimal schedule from `first_hour` to hour 24, and its cost in CNY.

    Attributes:
        schedule: an array for each name in `SCHEDULE`.
        direct: trading, gas and maintenance (7).
        emission: the emission penalty (8).
        penalty: the price of all shortfall.
        unproven: how much lower the optimum could be. It is 0 unless the search warned that it gave up.
    """

    schedule: Mapping[str, Floats]
    direct: float
    emission: float
    penalty: float
    first_hour: int = 1
    unproven: float = 0.0

    @property
    def total(self) -> float:
        """Phi_d of (3), with the shortfall penalty."""
        return self.direct + self.emission + self.penalty

    @property
    def shortfall_kwh(self) -> float:
        """All energy unserved or dumped."""
        return float(sum(self.schedule[name].sum() for name in SHORTFALL))

    @property
    def feasible(self) -> bool:
        """Whether every balance closes."""
        return all(self.schedule[name].max() <= NEGLIGIBLE_KW for name in SHORTFALL)

    def dispatch(self, hour: int) -> dict[str, float]:
        """One hour of the schedule, as `action_for` takes it."""
        row = check_whole("hour", hour, self.first_hour, HOURS) - self.first_hour
        return {name: float(values[row]) for name, values in self.schedule.items()}

    def shortfalls(self) -> list[Shortfall]:
        """Which carrier is short, when, and by how much."""
        found = []
        for name in SHORTFALL:
            kind, carrier = name.split("_")
            for hour, kwh in enumerate(self.schedule[name].tolist(), self.first_hour):
                if kwh > NEGLIGIBLE_KW:
                    found.append(Shortfall(hour, carrier, kind, kwh))
        return sorted(found)
