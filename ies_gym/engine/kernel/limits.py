"""The hard limits of the linked parts, and the mapping between an action and the kW within them.

A unit has its range, ramp and minimum times. A store has its power, its energy and its closing state.
"""

from ies_gym.data import Floats
from ies_gym.data.hub.primitives import TRIP_MARGIN

from ..compile import compiled, entry_point, shared
from .billing import charge_of, hold_peak, price_peaks
from .records import NONE, Episodes, Plant, Plants, Record, Records, clip, plant_of, value_of
from .simplex import LP

ROUNDING = 20
"""In tolerances: what rounding may add to a flow that was found to be within one."""
FLOAT32 = 4e-7
"""The share of a part's power by which a float32 action may miss the flow that it was made for."""


@compiled
def flow_for(store: Record, change: float, dt: float) -> float:
    """The net charge that adds `change` kWh in a step."""
    return float(change / (store.efficiency_in * dt) if change > 0 else change * store.efficiency_out / dt)


@compiled
def flow_to(store: Record, energy: float, target: float, dt: float) -> float:
    """The net charge that takes a store from one energy to another in a step."""
    return flow_for(store, target - store.retention * energy, dt)


@compiled
def energy_change(store: Record, flow: float, dt: float) -> float:
    """The kWh that a net charge adds in a step."""
    return float(dt * (flow * store.efficiency_in if flow > 0 else flow / store.efficiency_out))


@compiled
def energy_range(plant: Plant, index: int, steps_done: int) -> tuple[float, float]:
    """The energies from which a store can still close."""
    shares, capacity = plant.closing[plant.model.steps - steps_done, index], plant.parts[index].capacity
    return shares.low * capacity, shares.high * capacity


@compiled
def flow_range(plant: Plant, index: int, energy: float, step: int) -> tuple[float, float]:
    """A store's lowest and highest net charge in a step, counted from 0."""
    store, dt = plant.parts[index], plant.model.dt
    low, high = energy_range(plant, index, step + 1)
    return (
        clip(flow_to(store, energy, low, dt), store.lowest, store.highest),
        clip(flow_to(store, energy, high, dt), store.lowest, store.highest),
    )


@compiled
def level_range(unit: Record, last: Record, most: float) -> tuple[float, float]:
    """A unit's range in a step in which it is on, and has `most` kW available."""
    low, high = unit.lowest, unit.capacity if last.free else unit.switching
    if last.on and not last.free:
        low, high = max(unit.lowest, last.flow - unit.ramp), max(unit.lowest, last.flow + unit.ramp)
    return min(low, most), min(high, most)


@compiled
def is_tripped(unit: Record, most: float) -> bool:
    """Whether a unit with so many kW available must be off."""
    too_little = most < unit.lowest * (1 - TRIP_MARGIN) or most <= 0 < unit.capacity
    return bool(unit.committable and too_little)


@compiled
def switching_cost(unit: Record, last: Record, on: bool, most: float) -> float:
    """What a start or a stop costs. A trip is free."""
    if on == last.on or last.free or is_tripped(unit, most):
        return 0.0
    return float(unit.start_cost if on else unit.stop_cost)


@compiled
def may_switch(model: Record, unit: Record, last: Record, step: int, most: float) -> bool:
    """Whether a unit may be either on or off in a step."""
    slow_enough = last.flow <= unit.switching + model.tolerance
    due = unit.committable and last.hours_held == 0 and step % model.steps_per_hour == 0
    return bool(due and slow_enough and not is_tripped(unit, most))


@compiled
def able_to_stop(unit: Record, level: float) -> float:
    """Round down a level that only float32 puts above one from which full ramps lead to a stop."""
    above = level - unit.switching
    if above > 0 and unit.ramp > 0:
        above %= unit.ramp
    return level - above if unit.committable and 0 < above < FLOAT32 * unit.capacity else level


@compiled
def _hours_held(model: Record, unit: Record, last: Record, on: bool, step: int) -> int:
    if on != last.on and not last.free:  # only a trip comes within an hour, and that hour does not count
        return int((unit.min_up_hours if on else unit.min_down_hours) - (step % model.steps_per_hour == 0))
    return int(last.hours_held - (last.hours_held > 0 and step % model.steps_per_hour == 0))


@shared
def advance_state(plant: Plant, state: Records, step: int, move: Records) -> None:
    """Add to a move's flows and modes the energies and minimum times that they leave."""
    model = plant.model
    for index in range(model.units):
        move[index].hours_held = _hours_held(model, plant.parts[index], state[index], move[index].on, step)
        move[index].free = False
    for index in range(model.units, model.linked):
        store, (low, high) = plant.parts[index], energy_range(plant, index, step + 1)
        energy = store.retention * state[index].energy + energy_change(store, move[index].flow, model.dt)
        move[index].energy = clip(energy, low, high)  # this removes rounding only, so the close is exact


@compiled
def copy_links(source: Records, target: Records) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@compiled
def _range(plant: Plant, index: int, state: Records, values: Floats, sign: float) -> tuple[float, float]:
    """The kW that -1 and 1 stand for. A store rests at 0, so its range is that of the way with this sign."""
    part = plant.parts[index]
    most = part.highest * value_of(part.available, values)
    if index < plant.model.units:
        return level_range(part, state[index], most)
    if index < plant.model.linked:
        return (-most, most) if sign > 0 else (part.lowest, -part.lowest)
    return min(part.lowest, most), most


@compiled
def _kw(entry: float, low: float, high: float) -> float:
    return low + (clip(entry, -1.0, 1.0) + 1) / 2 * (high - low)


@compiled
def _peak_kw(part: Record, entry: float) -> float:
    """Nothing at -1, the usual peak at 0, twice that at 0.5, and no end at 1."""
    entry = clip(entry, -1.0, 1.0)
    return float(part.usual_peak * (1 + entry) if entry <= 0 else part.usual_peak / (1 - entry))


@compiled
def _peak_entry(part: Record, kw: float) -> float:
    return float(max(kw, 0.0) / part.usual_peak - 1 if kw <= part.usual_peak else 1 - part.usual_peak / kw)


@shared
def read_request(
    plant: Plant, state: Records, step: int, values: Floats, action: Floats, request: Records
) -> None:
    """What an action asks of the units and stores."""
    for index in range(plant.model.linked):
        part = plant.parts[index]
        low, high = _range(plant, index, state, values, action[part.action])
        request[index].on = not part.committable or action[part.on_action] > 0
        request[index].flow = able_to_stop(part, _kw(action[part.action], low, high)) * request[index].on
        if index >= plant.model.units:
            for limit in flow_range(plant, index, state[index].energy, step):
                if abs(request[index].flow - limit) < FLOAT32 * part.power:
                    request[index].flow = limit  # so that a store can be filled or emptied exactly


@compiled
def request_free_flows(
    lp: LP, plant: Plant, step: int, values: Floats, peaks: Records, action: Floats
) -> None:
    """Anchor the parts that keep no state at their requests, and hold the purchases to their peaks."""
    model = plant.model
    for index in range(model.shared, model.markets):
        part, column = plant.parts[index], lp.columns[index]
        if part.action != NONE:
            column.anchor = min(_kw(action[part.action], column.lowest, column.highest), column.highest)
    for index in range(model.peaks, model.slack):
        part = plant.parts[index]
        target = max(peaks[index - model.peaks].highest, _peak_kw(part, action[part.action]))
        hold_peak(lp, plant, index, values, target, charge_of(plant, index, step))
    price_peaks(lp, plant)


@entry_point
def to_actions(plants: Plants, episodes: Episodes, powers: Floats) -> None:
    """Turn each episode's row of kW, one for each entry of its action, into that action, in place."""
    for env_index in range(len(powers)):
        episode, row = episodes.records[env_index], powers[env_index]
        plant = plant_of(plants, episode.plant, episode.date)
        for index in range(plant.model.slack):
            part = plant.parts[index]
            if part.action != NONE and index >= plant.model.peaks:
                row[part.action] = _peak_entry(part, row[part.action])
            elif part.action != NONE:
                low, high = _range(
                    plant, index, episodes.links[env_index], episodes.now[env_index], row[part.action]
                )
                share = (row[part.action] - low) / (high - low) if high > low else 0.5
                row[part.action] = clip(2 * share - 1, -1.0, 1.0)
