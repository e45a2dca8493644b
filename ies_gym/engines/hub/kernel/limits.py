"""What never gives way: a unit's range, ramp and minimum times, and a store's power, energy and close."""

from ies_gym.engines.compile import compiled, shared

from .records import Plant, Record, Records, clip

ROUNDING = 20
"""In tolerances: what rounding may add to a flow that was found to be within one."""
FLOAT32 = 4e-7
"""The share of a part's power by which a float32 action may miss the flow that it was made for."""


@compiled
def flow_for(store: Record, change: float, dt: float) -> float:
    """The net charge that adds `change` kWh in a step."""
    return float(change / (store.efficiency * dt) if change > 0 else change * store.efficiency / dt)


@compiled
def flow_to(store: Record, energy: float, target: float, dt: float) -> float:
    """The net charge that takes a store from one energy to another in a step."""
    return flow_for(store, target - store.retention * energy, dt)


@compiled
def energy_change(store: Record, flow: float, dt: float) -> float:
    """The kWh that a net charge adds in a step."""
    return float(dt * (flow * store.efficiency if flow > 0 else flow / store.efficiency))


@compiled
def energy_range(plant: Plant, place: int, steps_done: int) -> tuple[float, float]:
    """The energies from which a store can still close."""
    shares, capacity = plant.closing[plant.model.steps - steps_done, place], plant.parts[place].capacity
    return shares.low * capacity, shares.high * capacity


@compiled
def flow_range(plant: Plant, place: int, energy: float, step: int) -> tuple[float, float]:
    """A store's lowest and highest net charge in a step, counted from 0."""
    store, dt = plant.parts[place], plant.model.dt
    low, high = energy_range(plant, place, step + 1)
    return (
        clip(flow_to(store, energy, low, dt), -store.power, store.power),
        clip(flow_to(store, energy, high, dt), -store.power, store.power),
    )


@compiled
def level_range(unit: Record, last: Record, step: int) -> tuple[float, float]:
    """A unit's range in a step if it is on then. An episode's first step is free."""
    if step == 0:
        return unit.lowest, unit.capacity
    if not last.on:
        return unit.lowest, unit.switching
    return max(unit.lowest, last.flow - unit.ramp), min(unit.capacity, last.flow + unit.ramp)


@compiled
def may_switch(model: Record, unit: Record, last: Record, step: int) -> bool:
    """Whether a unit may be either on or off in a step."""
    slow_enough = last.flow <= unit.switching + model.tolerance
    return bool(
        unit.committable and last.hours_held == 0 and slow_enough and step % model.steps_per_hour == 0
    )


@compiled
def able_to_stop(unit: Record, level: float) -> float:
    """Round down a level that only float32 puts above one from which full ramps lead to a stop."""
    above = level - unit.switching
    if above > 0 and unit.ramp > 0:
        above %= unit.ramp
    return level - above if unit.committable and 0 < above < FLOAT32 * unit.capacity else level


@compiled
def _hours_held(model: Record, unit: Record, last: Record, on: bool, step: int) -> int:
    if on != last.on and step > 0:
        return int(unit.min_up_hours if on else unit.min_down_hours) - 1
    return int(last.hours_held - (last.hours_held > 0 and step % model.steps_per_hour == 0))


@shared
def complete(plant: Plant, state: Records, step: int, move: Records) -> None:
    """Add to a move's flows and modes the energies and minimum times that they leave."""
    model = plant.model
    for place in range(model.units):
        move[place].hours_held = _hours_held(model, plant.parts[place], state[place], move[place].on, step)
    for place in range(model.units, model.linked):
        store, (low, high) = plant.parts[place], energy_range(plant, place, step + 1)
        energy = store.retention * state[place].energy + energy_change(store, move[place].flow, model.dt)
        move[place].energy = clip(energy, low, high)  # this removes rounding only, so the close is exact


@compiled
def copy_links(source: Records, target: Records) -> None:
    for place in range(len(source)):
        target[place] = source[place]
