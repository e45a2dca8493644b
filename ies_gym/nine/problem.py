"""The nine-device plant's dispatch as the oracle's problem, and its solution in the paper's names."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from ies_gym.data import HOURS, Case, Floats, Hub, HubState
from ies_gym.oracle.model import Inputs
from ies_gym.oracle.problem import Problem

from .plant import Plant
from .profiles import Day
from .schedule import SCHEDULE, STORES, State, StepState, schedule_names
from .translation import FLOWS, as_hub, hub_horizon


class NineProblem(Problem):
    """A horizon of the nine-device plant, which the oracle solves as its hub."""

    def flow(self, name: str, hub_flow: Callable[[str], Any]) -> Any:
        chp = self.case.plant.chp
        if name == "chp_power" and chp.power_per_capacity != 1:
            return chp.power_per_capacity * hub_flow("chp")
        # The flows may be arrays or Pyomo terms, so a constant is built from one of them.
        if name == "chp_on" and not chp.committable:
            return 0 * hub_flow("chp") + 1
        if name == "vented_heat" and not chp.vent:
            return 0 * hub_flow("chp")
        return hub_flow(FLOWS.get(name, name))

    @property
    def emission_prices(self) -> Mapping[str, Floats]:
        """(8), which the hub has within its prices."""
        plant, day, first = self.case.plant, self.day, self.inputs.first_step
        factor, each = plant.emission_penalty, np.full(day.steps + 1 - first, day.dt)
        stated = day.more.get("grid_emission_penalty")
        grid = each * (factor.grid if stated is None else stated[first - 1 :])
        return {
            "grid_buy": grid,
            "grid_sell": -grid,
            "chp_power": each * (factor.chp_power + factor.chp_heat * plant.chp.heat_ratio),
            "boiler_heat": each * factor.boiler,
        }

    @property
    def is_paper_day(self) -> bool:
        paid_both_ways = (self.day["sale_price"] > self.day["electricity_price"]).any()
        return self.day.steps == HOURS and not paid_both_ways and self.names == SCHEDULE


def nine_problem(
    case: Case, day: Day, start: State | StepState | None, steps_after: int, last: int | None
) -> NineProblem:
    """`Problem.of` for the nine-device plant."""
    (hub, names), series = _translated(case.plant), hub_horizon(case.plant, day)
    state = _hub_state(case.plant, day, start, steps_after)
    return NineProblem(case, day, Inputs.of(hub, series, case.slack_prices, state, steps_after, last), names)


@lru_cache(maxsize=256)
def _translated(plant: Plant) -> tuple[Hub, tuple[str, ...]]:
    """The plant as a hub, and the columns of its schedules. Kept, as they take a fifth of a day's solve."""
    return as_hub(plant), schedule_names(plant)


def _hub_state(plant: Plant, day: Day, start: State | StepState | None, steps_after: int) -> HubState:
    """The start, checked under the paper's names."""
    minutes = day.step_minutes
    state = StepState.of(start, plant, minutes).checked(plant, day.steps, minutes, steps_after)
    energy = {store: getattr(state, f"{store}_energy") for store in STORES}
    if state.chp_power is None:
        return HubState(state.step, energy)
    level = state.chp_power / plant.chp.power_per_capacity
    return HubState(state.step, energy, {"chp": level}, {"chp": state.chp_on}, {"chp": state.hours_held})
