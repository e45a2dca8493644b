"""A question about the nine-device plant in the terms of a hub, and the answer in the paper's."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from ies_gym.data import HOURS, Day, Floats, Plant
from ies_gym.data.hub import Hub, HubState
from ies_gym.data.nine.translation import FLOWS, as_hub

from .schedule import SCHEDULE, STORES, State, StepState, schedule_names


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
