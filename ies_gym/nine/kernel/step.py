"""Beginning an episode and taking a step, for any number of episodes."""

from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import HOURS, Floats
from ies_gym.engine.compile import compiled, entry_point

from .constraints import (
    ROUNDING,
    conditions,
    energy_change,
    energy_range,
    flow_for,
    hard_box,
    hours_held_after,
    may_switch,
    price_step,
    requested,
    running_costs,
)
from .devices import TABLEAU_SHAPE, least_cost, near_request, open_balances, remaining_demand
from .observation import Observations, first_row, observe, reveal
from .polytopes import BOX_ROWS, clip, clip_point, minus
from .records import PENALTY, ROW, Conditions, Point, Prepared, Record, Records, Setpoints, Timeline
from .safety import make_safe

NOT_FINITE = -1
_FLOAT32_SLACK = 1e8
"""In tolerances: how far a float32 action may miss the dispatch that it was made for."""


@compiled
def _size(point: Point) -> float:
    return abs(point[0]) + abs(point[1]) + abs(point[2])


@compiled
def _planned_move(model: Record, episode: Record, planned: Record) -> Point:
    battery = planned.battery - model.battery.retention * episode.battery_energy
    heat_store = planned.heat_store - model.heat_store.retention * episode.heat_store_energy
    return planned.chp, flow_for(model.battery, battery), flow_for(model.heat_store, heat_store)


@compiled
def _as_forecast(model: Record, episode: Record, forecast: Floats) -> bool:
    same = True
    for column in range(len(episode.now)):
        same &= episode.now[column] == forecast[first_row(model, episode) + episode.step, column]
    return same


@compiled
def _stored(store: Record, size: float, energy: float, flow: float, steps_left: int) -> float:
    """(16), (23). The clip removes rounding only, so the closing states are exact."""
    low, high = energy_range(store, size, steps_left)
    return clip(store.retention * energy + energy_change(store, flow), low, high)


@compiled
def _advance(model: Record, episode: Record, on: bool, linking: Point) -> None:
    episode.hours_held = hours_held_after(model, episode, on)
    episode.step += 1
    episode.chp_on, episode.chp_power = on, linking[0]
    size, left = episode.size, model.steps - episode.step
    episode.battery_energy = _stored(model.battery, size.battery, episode.battery_energy, linking[1], left)
    episode.heat_store_energy = _stored(
        model.heat_store, size.heat_store, episode.heat_store_energy, linking[2], left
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
    out.chp_power, out.chp_on = linking[0], episode.chp_on
    out.battery_charge, out.battery_discharge = _parts(linking[1])
    out.heat_store_charge, out.heat_store_discharge = _parts(linking[2])
    out.battery_energy, out.heat_store_energy = episode.battery_energy, episode.heat_store_energy
    out.grid_buy, out.grid_sell = _parts(bought)
    out.unserved_electricity, out.dumped_electricity = _parts(unserved[0])
    out.unserved_heat, out.dumped_heat = _parts(unserved[1])
    out.unserved_cooling, out.dumped_cooling = _parts(unserved[2])


@compiled
def _settle(
    out: Record,
    tableau: Floats,
    model: Record,
    episode: Record,
    now: Conditions,
    on: bool,
    linking: Point,
    request: Setpoints,
) -> None:
    """Fit the other devices around the turbine and stores, and run the step."""
    size, rounding = episode.size, 5 * ROUNDING * episode.tolerance
    demand = remaining_demand(model, size, now, linking)
    devices = request if model.coupled else near_request(model, size, now, demand, request)
    bought, vented, unserved = open_balances(model, demand, devices)
    if model.coupled or _size(unserved) > rounding:
        devices = least_cost(tableau, model, size, now, demand)
        bought, vented, unserved = open_balances(model, demand, devices)
    unserved = (
        unserved[0] if abs(unserved[0]) > rounding else 0.0,
        unserved[1] if abs(unserved[1]) > rounding else 0.0,
        unserved[2] if abs(unserved[2]) > rounding else 0.0,
    )
    started = on and not episode.chp_on
    _advance(model, episode, on, linking)
    _record(out, episode, linking, devices, bought, unserved)
    out.vented_heat, out.shortfall_kwh = vented, model.dt * _size(unserved)
    price_step(out, model, size, now, running_costs(model, now, devices, bought), started)
    out.correction_kw = 0.0
    if not model.coupled:
        for device in range(len(devices)):
            out.correction_kw += abs(devices[device] - request[device])


@compiled
def _decide(
    rows: Records,
    balances: Records,
    timeline: Timeline,
    prepared: Prepared,
    model: Record,
    episode: Record,
    now: Conditions,
    on: bool,
    asked: Point,
) -> tuple[bool, Point]:
    """The turbine's mode and power and the net charges to apply."""
    if on != episode.chp_on and not may_switch(model, episode):
        on = episode.chp_on
    sets = prepared.horizons[episode.slot]
    if model.safety == PENALTY or sets.unservable_plan:
        low, high = hard_box(model, episode, on)
        linking = clip_point(asked, low, high)
        if model.safety == PENALTY:
            return on, linking
        # An impossible horizon's optimum may accept shortfall now to avoid more later. Never overrule it.
        planned = prepared.rows[sets.first_row + episode.step - episode.horizon_from]
        move = _planned_move(model, episode, planned)
        follows = (
            on == (planned.limit > 0) and _size(minus(linking, move)) < _FLOAT32_SLACK * episode.tolerance
        )
        if follows and _as_forecast(model, episode, timeline.forecast):
            return on, clip_point(move, low, high)
    return make_safe(rows, balances, prepared, model, episode, now, on, asked)


@entry_point
def step(
    models: Records,
    balances: Records,
    timeline: Timeline,
    prepared: Prepared,
    episodes: Records,
    actions: Floats,
    outcomes: Records,
    observations: Observations,
) -> int:
    """Step each episode that is not over, and count those that now need new safe sets.

    If an action is not finite, step none and return `NOT_FINITE`.
    """
    finite = True
    for value in actions.flat:
        finite &= bool(abs(value) < inf)
    if not finite:
        return NOT_FINITE
    model, due = models[0], 0
    rows, tableau = np.empty(BOX_ROWS + len(balances) + model.most_rows + 1, ROW), np.empty(TABLEAU_SHAPE)
    for index in range(len(episodes)):
        episode, out = episodes[index], outcomes[index]
        if episode.step >= model.steps:
            continue
        now = conditions(episode.now, episode.size)
        hours = episode.step if model.steps_per_hour == 1 else episode.step // model.steps_per_hour
        out.day, out.hour, out.step = episode.day + hours // HOURS + 1, hours % HOURS + 1, episode.step + 1
        on, asked, request = requested(model, episode, actions[index])
        on, linking = _decide(rows, balances, timeline, prepared, model, episode, now, on, asked)
        _settle(out, tableau, model, episode, now, on, linking, request)
        out.correction_kw += _size(minus(linking, asked))
        reveal(model, episode, timeline.actual)
        observe(model, episode, timeline, observations[index])
        due += episode.step == episode.horizon_until and episode.step < model.steps
    return due


@entry_point
def begin(
    models: Records,
    timeline: Timeline,
    episodes: Records,
    which: NDArray[Any],
    plants: Records,
    days: NDArray[Any],
    keys: NDArray[Any],
    observations: Observations,
) -> None:
    """Put the chosen episodes before their first step. `plants` holds one record for all, or one each."""
    model = models[0]
    for position in range(len(which)):
        index = which[position]
        episodes[index] = plants[position % len(plants)]
        episode: Record = episodes[index]
        episode.day, episode.key = days[position], keys[position]
        # Counted as on at 0 kW and owing no time, the turbine may take either mode, and no start is charged.
        episode.step, episode.chp_power, episode.chp_on, episode.hours_held = 0, 0.0, True, 0
        episode.battery_energy = model.battery.soc_start * episode.size.battery  # (19)
        episode.heat_store_energy = model.heat_store.soc_start * episode.size.heat_store  # (26)
        reveal(model, episode, timeline.actual)
        observe(model, episode, timeline, observations[index])
