"""Beginning a day and stepping through an hour, for any number of episodes."""

from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import HOURS, SERIES, Floats

from .actions import requested
from .compile import compiled, entry_point
from .devices import TABLEAU_SHAPE, least_cost, near_request, open_balances, remaining_demand
from .limits import energy_change, energy_range, flow_for, hard_box
from .observe import Seen, observe, reveal
from .projection import BOX_ROWS, clip, clip_point, minus
from .records import PENALTY, ROW, Hour, Point, Record, Records, Setpoints
from .safe_sets import planned_state
from .safety import ROUNDING, make_safe

_SERIES = len(SERIES)
_FLOAT32_SLACK = 1e8
"""In tolerances: how far a float32 action may miss the dispatch that it was made for."""


@compiled
def _size(point: Point) -> float:
    return abs(point[0]) + abs(point[1]) + abs(point[2])


@compiled
def _planned_move(model: Record, episode: Record, outlook: Record) -> Point:
    chp, battery, heat_store = planned_state(outlook.plan, episode.hour)
    battery_flow = flow_for(model.battery, battery - episode.battery_energy)
    return chp, battery_flow, flow_for(model.heat_store, heat_store - episode.heat_store_energy)


@compiled
def _as_forecast(episode: Record, forecast: Floats) -> bool:
    same = True
    for column in range(_SERIES):
        same &= episode.now[column] == forecast[episode.day, episode.hour, column]
    return same


@compiled
def _advance(model: Record, episode: Record, linking: Point) -> None:
    """Apply (16) and (23). The clip removes rounding only, so the closing states are exact."""
    episode.hour += 1
    episode.chp_power = linking[0]
    low, high = energy_range(model.battery, episode.size.battery, HOURS - episode.hour)
    episode.battery_energy = clip(
        episode.battery_energy + energy_change(model.battery, linking[1]), low, high
    )
    low, high = energy_range(model.heat_store, episode.size.heat_store, HOURS - episode.hour)
    episode.heat_store_energy = clip(
        episode.heat_store_energy + energy_change(model.heat_store, linking[2]), low, high
    )


@compiled
def _parts(flow: float) -> tuple[float, float]:
    """A signed flow as two that exclude each other: (22), (29), (32)."""
    return (flow if flow > 0 else 0.0), (-flow if flow < 0 else 0.0)


@compiled
def _record(
    out: Record, episode: Record, linking: Point, devices: Setpoints, bought: float, unserved: Point
) -> None:
    out.pv, out.wind, out.heat_pump_power, out.boiler_heat, out.absorption_heat, out.chiller_power = devices
    out.chp_power = linking[0]
    out.battery_charge, out.battery_discharge = _parts(linking[1])
    out.heat_store_charge, out.heat_store_discharge = _parts(linking[2])
    out.battery_energy, out.heat_store_energy = episode.battery_energy, episode.heat_store_energy
    out.grid_buy, out.grid_sell = _parts(bought)
    out.unserved_electricity, out.dumped_electricity = _parts(unserved[0])
    out.unserved_heat, out.dumped_heat = _parts(unserved[1])
    out.unserved_cooling, out.dumped_cooling = _parts(unserved[2])
    out.shortfall_kwh = _size(unserved)


@compiled
def _price(out: Record, model: Record, hour: Hour) -> None:
    om, bought = model.om, out.grid_buy - out.grid_sell
    gas = model.chp_gas * out.chp_power + model.boiler_gas * out.boiler_heat  # (9), (11), (12)
    out.direct_cost = (  # (7)
        hour.electricity_price * bought
        + hour.gas_price * gas
        + om.pv * out.pv
        + om.wind * out.wind
        + om.chp * out.chp_power
        + om.battery * (out.battery_charge + out.battery_discharge)
        + om.heat_pump * out.heat_pump_power
        + om.boiler * out.boiler_heat
        + om.heat_store * (out.heat_store_charge + out.heat_store_discharge)
        + om.absorption_chiller * model.absorption_cop * out.absorption_heat
        + om.electric_chiller * out.chiller_power
    )
    burned = model.emission_chp * out.chp_power + model.emission_boiler * out.boiler_heat
    out.emission_cost = model.emission_grid * bought + burned  # (8)
    out.penalty_cost = model.shortfall_price * out.shortfall_kwh
    out.cost = out.direct_cost + out.emission_cost + out.penalty_cost


@compiled
def _settle(
    out: Record,
    tableau: Floats,
    model: Record,
    episode: Record,
    hour: Hour,
    linking: Point,
    request: Setpoints,
) -> None:
    """Fit the other devices around the turbine and stores, and run the hour."""
    size, rounding = episode.size, 5 * ROUNDING * episode.tolerance
    demand = remaining_demand(model, size, hour, linking)
    devices = request if model.coupled else near_request(model, size, hour, demand, request)
    bought, unserved = open_balances(model, demand, devices)
    if model.coupled or _size(unserved) > rounding:
        devices = least_cost(tableau, model, size, hour, demand)
        bought, unserved = open_balances(model, demand, devices)
    unserved = (
        unserved[0] if abs(unserved[0]) > rounding else 0.0,
        unserved[1] if abs(unserved[1]) > rounding else 0.0,
        unserved[2] if abs(unserved[2]) > rounding else 0.0,
    )
    _advance(model, episode, linking)
    _record(out, episode, linking, devices, bought, unserved)
    _price(out, model, hour)
    out.correction_kw = 0.0
    if not model.coupled:
        for device in range(len(devices)):
            out.correction_kw += abs(devices[device] - request[device])


@entry_point
def step(
    models: Records,
    balances: Records,
    forecast: Floats,
    series: Floats,
    prices: Floats,
    ahead: Seen,
    outlooks: Records,
    safe_rows: Records,
    episodes: Records,
    actions: Floats,
    outcomes: Records,
    seen: Seen,
) -> bool:
    """Step each episode whose day is not over. If an action is not finite, step none and return False."""
    for value in actions.flat:
        if not isfinite(value):
            return False
    model = models[0]
    rows, tableau = np.empty(BOX_ROWS + len(balances) + safe_rows.shape[1] + 1, ROW), np.empty(TABLEAU_SHAPE)
    for index in range(len(episodes)):
        episode, out = episodes[index], outcomes[index]
        t, now, size = episode.hour, episode.now, episode.size
        if t >= HOURS:
            continue
        electricity_price, gas_price = prices[episode.day, t, 0], prices[episode.day, t, 1]
        hour = Hour(
            now[0], now[1], now[2], now[3] * size.pv, now[4] * size.wind, electricity_price, gas_price
        )
        asked, request = requested(model, episode, actions[index])
        box = hard_box(model, episode)
        linking = clip_point(asked, box[0], box[1])
        if model.safety != PENALTY:
            outlook = outlooks[episode.slot]
            # An impossible day's optimum may accept shortfall now to avoid more later. Never overrule it.
            planned = linking if outlook.feasible else _planned_move(model, episode, outlook)
            if (
                not outlook.feasible
                and _size(minus(linking, planned)) < _FLOAT32_SLACK * episode.tolerance
                and _as_forecast(episode, forecast)
            ):
                linking = clip_point(planned, box[0], box[1])
            else:
                safe = safe_rows[episode.slot, outlook.first_row[t] : outlook.first_row[t + 1]]
                linking = make_safe(rows, balances, safe, model, episode, hour, linking, box)
        _settle(out, tableau, model, episode, hour, linking, request)
        out.correction_kw += _size(minus(linking, asked))
        reveal(model, episode, series)
        observe(model, episode, ahead[episode.day], seen[index])
    return True


@entry_point
def begin(
    models: Records,
    series: Floats,
    ahead: Seen,
    episodes: Records,
    which: NDArray[Any],
    seen: Seen,
) -> None:
    """Put the chosen episodes, whose day, key and capacities are set, at the start of hour 1."""
    model = models[0]
    for index in which:
        episode: Record = episodes[index]
        episode.hour, episode.chp_power = 0, 0.0
        episode.battery_energy = model.battery.soc_start * episode.size.battery  # (19)
        episode.heat_store_energy = model.heat_store.soc_start * episode.size.heat_store  # (26)
        reveal(model, episode, series)
        observe(model, episode, ahead[episode.day], seen[index])
