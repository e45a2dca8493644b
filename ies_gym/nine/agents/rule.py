"""What the time-of-use rule asks of the turbine and the stores."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import HOURS, Floats
from ies_gym.data.steps import steps_per_day
from ies_gym.env import PlantEnv

from ..plant import Plant
from ..profiles import Day
from ..schedule import STORES, StepState

_HOURS_STORED = HOURS / 4
"""How long the rule expects energy to wait in a store."""

Columns = Mapping[str, Floats]


def time_of_use_action(env: PlantEnv) -> NDArray[Any]:
    """The action of `rule` on the nine-device plant."""
    return env.action_for(time_of_use_dispatch(env))


def time_of_use_dispatch(env: PlantEnv) -> dict[str, float]:
    """What the rule asks for in the environment's coming step.

    The stores charge in the lowest third of the day's price range and discharge in the highest, if the
    spread pays for their losses. The turbine runs at the output that saves most against the grid and the heat
    pump, and starts or stops when the next hours pay for a start. The other devices run at least cost.
    """
    plant, size = env.case.plant, env.case.plant.capacities
    state, known = StepState.of(env.state, plant, env.step_minutes), env.known_day()
    return rule_dispatch(plant, known, state, open_end=known.steps < env.steps) | {
        # With `actions="devices"`: the usual merit order, which the safety filter trims to the loads.
        "pv": size.pv,
        "wind": size.wind,
        "heat_pump_power": size.heat_pump,
        "boiler_heat": 0.0,
        "absorption_heat": 0.0,
        "chiller_power": size.electric_chiller,
    }


def rule_dispatch(plant: Plant, known: Day, state: StepState, open_end: bool = False) -> dict[str, float]:
    """The turbine's mode and power and the stores' flows in the coming step.

    `open_end` says that the episode goes on beyond what is known.
    """
    series, now = known.columns(plant), state.step - 1
    power, saving = _best_output(plant, {name: values[now:] for name, values in series.items()})
    on = not plant.chp.committable or _runs(plant, state, saving * known.dt, known.dt)
    dispatch = {"chp_on": float(on), "chp_power": on * float(power[0])}

    per_day = steps_per_day(known.step_minutes)
    purchase, sale = _prices(series)
    today = purchase[now - now % per_day :][:per_day]
    low, high = today.min(), today.max()
    way = int(purchase[now] < low + (high - low) / 3) - int(purchase[now] > high - (high - low) / 3)
    for name in STORES:
        store = getattr(plant, name)
        kept = store.efficiency**2 * store.retention(_HOURS_STORED)
        flow = (high * kept > low) * way * store.power_ratio * plant.capacities[name]
        if name == "battery" and sale[now] < purchase[now] and sale[now] * kept <= low:
            flow = max(flow, min(dispatch["chp_power"] - _purchase(plant, series)[now], 0))  # sell nothing
        if name == "heat_store" and open_end:
            # Stored heat cannot be sold or vented, and the safety filter cannot yet see where it would go.
            surplus = state.heat_store_energy - store.soc_start * plant.capacities.heat_store
            flow = min(flow, float(series["heat_kw"][now + 1 :].sum()) - surplus / known.dt)
        dispatch |= {f"{name}_charge": flow, f"{name}_discharge": 0.0}
    return dispatch


def _prices(series: Columns) -> tuple[Floats, Floats]:
    """What a kWh bought costs and a kWh sold earns, with (8)."""
    penalty = series["grid_emission_penalty"]
    return series["electricity_price"] + penalty, series["sale_price"] + penalty


def _purchase(plant: Plant, series: Columns) -> Floats:
    """The kW to buy if the heat pump and the electric chiller serve their loads."""
    size = plant.capacities
    converted = series["heat_kw"] / plant.heat_pump.cop + series["cooling_kw"] / plant.electric_chiller.cop
    return series["electricity_kw"] + converted - size.pv * series["pv_pu"] - size.wind * series["wind_pu"]


def _best_output(plant: Plant, series: Columns) -> tuple[Floats, Floats]:
    """For each step, the turbine's best power while on, and what that saves an hour against being off."""
    chp, emission = plant.chp, plant.emission_penalty
    lowest, highest = plant.chp_min_power, plant.chp_max_power
    absorbed = (series["cooling_kw"] / plant.absorption_chiller.cop).clip(
        max=plant.capacities.absorption_chiller
    )
    unlimited = np.full(len(absorbed), highest)
    useful = (series["heat_kw"] + absorbed) / chp.heat_ratio if chp.heat_ratio else unlimited
    most, bought = unlimited if chp.vent else useful, _purchase(plant, series).clip(min=0)
    pumped = chp.heat_ratio / plant.heat_pump.cop
    self_sufficient = np.maximum(bought / (1 + pumped), bought - pumped * useful)
    power = np.minimum([0 * most, useful, self_sufficient, most], most).clip(lowest, highest)

    displaced, (purchase, sale) = power + pumped * np.minimum(power, useful), _prices(series)
    earned = sale * displaced + (purchase - sale) * np.minimum(displaced, bought)
    fired = (1 - chp.no_load_fuel) * power + chp.no_load_fuel * highest
    fuel = series["gas_price"] * fired / (plant.gas.heating_value * chp.electric_efficiency)
    upkeep = plant.om_cost.chp + emission.chp_power + emission.chp_heat * chp.heat_ratio
    saving = earned - fuel - upkeep * power
    best = power[saving.argmax(axis=0), np.arange(len(most))]
    return best, np.where(most < lowest, -np.inf, saving.max(axis=0))  # its heat must have somewhere to go


def _runs(plant: Plant, state: StepState, saving: Floats, dt: float) -> bool:
    """Switch when some spell from now, of at least the minimum time, gains more than a start costs."""
    chp = plant.chp
    if state.chp_power is None:
        return bool(saving[: round(chp.min_up_hours / dt)].sum() > 0)
    gain = -saving if state.chp_on else saving
    shortest = min(round((chp.min_down_hours if state.chp_on else chp.min_up_hours) / dt), len(gain))
    switches = gain[0] > 0 and gain.cumsum()[shortest - 1 :].max() > chp.start_cost
    return state.chp_on != bool(switches)
