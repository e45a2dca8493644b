"""The nine-device plant's state, and the paper's names for its flows."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from ies_gym.data import CARRIERS, HOURS, Day, Floats, InputError, Plant
from ies_gym.data.errors import check_whole
from ies_gym.data.hub import Hub, HubState
from ies_gym.data.steps import NEGLIGIBLE_KW

from .translation import FLOWS, as_hub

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
"""A step's dispatch, in kW; energies in kWh at the step's end."""
SHORTFALL = tuple(f"{kind}_{carrier}" for kind in ("unserved", "dumped") for carrier in CARRIERS)
"""By how much each balance is left open, in kW."""
SCHEDULE = DISPATCH + SHORTFALL
V1_DISPATCH = ("chp_on", "vented_heat")
"""What `IESDispatch-v1` adds: 1 while the turbine is on, and the kW of its heat that are let go."""
STORES = ("battery", "heat_store")


def schedule_names(plant: Plant) -> tuple[str, ...]:
    """The columns of this plant's schedules."""
    return SCHEDULE + V1_DISPATCH if plant.v1_keys() else SCHEDULE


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
        state = StepState.of(self, plant, 60).checked(plant, HOURS, 60)
        return type(self)(state.step, state.chp_power, state.battery_energy, state.heat_store_energy)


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

    @classmethod
    def of(cls, start: "State | StepState | None", plant: Plant, step_minutes: int) -> Self:
        """Any start as a `StepState`. A `State` owes no minimum time, and may be off at 0 kW."""
        start = State.opening(plant) if start is None else start
        if isinstance(start, StepState):
            return cls(*start)
        step = (check_whole("hour", start.hour, 1) - 1) * 60 // step_minutes + 1
        on = not plant.chp.committable or start.chp_power is None or start.chp_power > NEGLIGIBLE_KW
        return cls(step, start.chp_power, start.battery_energy, start.heat_store_energy, on)

    def checked(self, plant: Plant, steps: int, step_minutes: int, steps_after: int = 0) -> Self:
        """Return the state, less any rounding, or say why the plant cannot go on from it to step `steps`."""
        unit, dt = "hour" if step_minutes == 60 else "step", step_minutes / 60
        step = check_whole(unit, self.step, 1, steps)
        place, power, on = f"{unit} {step}", self.chp_power, bool(self.chp_on)
        if power is not None:
            if not (on or plant.chp.committable):
                raise InputError(f"state before {place}: chp_on is false, but chp.committable is not set")
            power = _within("chp_power", power, on * plant.chp_min_power, on * plant.chp_max_power, place)
            edge = max(plant.chp_min_power, plant.chp.ramp * dt)
            if plant.chp.committable and edge < power <= edge + NEGLIGIBLE_KW:
                power = edge  # rounding must not bar a stop
        energy = []
        for name in STORES:
            low, high = getattr(plant, name).closing_range(steps + steps_after + 1 - step, dt)
            size, key = plant.capacities[name], f"{name}_energy"
            energy.append(_within(key, getattr(self, key), low * size, high * size, place))
        held = check_whole("hours_held", self.hours_held, 0)
        return type(self)(step, power, energy[0], energy[1], on, held)


def _within(name: str, value: float, low: float, high: float, place: str) -> float:
    rounding = NEGLIGIBLE_KW * (1 + high)
    if not low - rounding <= value <= high + rounding:
        raise InputError(
            f"state before {place}: {name} is {value:g}, but the plant's limits and the "
            f"closing state need it between {low:g} and {high:g}"
        )
    return min(max(float(value), low), high)


@lru_cache(maxsize=256)
def translated(plant: Plant) -> tuple[Hub, tuple[str, ...]]:
    """The plant as a hub, and the columns of its schedules. Kept, as they take a fifth of a day's solve."""
    return as_hub(plant), schedule_names(plant)


def hub_state(plant: Plant, day: Day, start: State | StepState | None, steps_after: int) -> HubState:
    """The start, checked under the paper's names."""
    state = StepState.of(start, plant, day.step_minutes).checked(
        plant, day.steps, day.step_minutes, steps_after
    )
    energy = {store: getattr(state, f"{store}_energy") for store in STORES}
    if state.chp_power is None:
        return HubState(state.step, energy)
    level = state.chp_power / plant.chp.power_per_capacity
    return HubState(state.step, energy, {"chp": level}, {"chp": state.chp_on}, {"chp": state.hours_held})


def paper_flow(plant: Plant, name: str, flow: Callable[[str], Any]) -> Any:
    """A flow under the paper's name, from the hub's. They may be arrays or Pyomo terms."""
    if name == "chp_power" and plant.chp.power_per_capacity != 1:
        return plant.chp.power_per_capacity * flow("chp")
    if name == "chp_on" and not plant.chp.committable:
        return 0 * flow("chp") + 1
    if name == "vented_heat" and not plant.chp.vent:
        return 0 * flow("chp")
    return flow(FLOWS.get(name, name))


def emission_prices(plant: Plant, day: Day, first_step: int) -> dict[str, Floats]:
    """(8), as money per kW of the paper's flows in each step. The hub has it within its prices."""
    factor, each = plant.emission_penalty, np.full(day.steps + 1 - first_step, day.dt)
    stated = day.more.get("grid_emission_penalty")
    grid = each * (factor.grid if stated is None else stated[first_step - 1 :])
    return {
        "grid_buy": grid,
        "grid_sell": -grid,
        "chp_power": each * (factor.chp_power + factor.chp_heat * plant.chp.heat_ratio),
        "boiler_heat": each * factor.boiler,
    }


def is_paper_day(names: tuple[str, ...], day: Day) -> bool:
    """Whether this is a day of the paper's model, around whose optimum `IESDispatch-v0` builds safe sets."""
    paid_both_ways = (day["sale_price"] > day["electricity_price"]).any()
    return day.steps == HOURS and not paid_both_ways and names == SCHEDULE
