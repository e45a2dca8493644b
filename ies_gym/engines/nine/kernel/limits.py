"""What never gives way: the turbine's range, ramp and minimum times, and each store's power, energy and
closing state."""

from ies_gym.engines.compile import compiled

from .projection import clip
from .records import Point, Record

ROUNDING = 1000
"""Limits that conflict by less than this many tolerances do so through rounding alone."""


@compiled
def energy_change(store: Record, flow: float) -> float:
    """The kWh that a net charge adds in a step: (16), (23)."""
    return float(store.dt * (flow * store.efficiency if flow > 0 else flow / store.efficiency))


@compiled
def flow_for(store: Record, change: float) -> float:
    """The net charge that adds `change` kWh in a step."""
    return float(
        change / (store.efficiency * store.dt) if change > 0 else change * store.efficiency / store.dt
    )


@compiled
def energy_range(store: Record, size: float, steps_left: int) -> tuple[float, float]:
    """Energies within (17) or (24) from which the closing state (19) or (26) is still in reach."""
    if steps_left > store.closing_steps:
        return size * store.soc_min, size * store.soc_max
    left, steps = 1.0, float(steps_left)
    if store.retention < 1:
        left = store.retention**steps_left
        steps = (1 - left) / (1 - store.retention)
    reach = steps * store.dt * store.power_ratio
    low = max(store.soc_min, (store.soc_start - reach * store.efficiency) / left)
    high = min(store.soc_max, (store.soc_start + reach / store.efficiency) / left)
    return size * low, size * high


@compiled
def flow_range(store: Record, size: float, energy: float, steps_left: int) -> tuple[float, float]:
    low, high = energy_range(store, size, steps_left)
    power, kept = store.power_ratio * size, store.retention * energy  # (18), (25)
    return clip(flow_for(store, low - kept), -power, power), clip(flow_for(store, high - kept), -power, power)


@compiled
def chp_range(model: Record, size: Record) -> tuple[float, float]:
    """(33), while on. A turbine too small for the minimum runs at its maximum."""
    top = model.chp_power_per_capacity * size.chp
    return min(max(model.chp_min_power, model.chp_min_load * top), top), top


@compiled
def switching_power(model: Record, size: Record) -> float:
    """The most in the first step after a start, and in the last before a stop."""
    return float(max(chp_range(model, size)[0], model.chp_ramp))


@compiled
def able_to_stop(model: Record, size: Record, power: float) -> float:
    """Round down a power that only float32 puts above one from which full ramps lead to a stop."""
    above = power - switching_power(model, size)
    if above > 0 and model.chp_ramp > 0:
        above %= model.chp_ramp
    return power - above if 0 < above < 4e-7 * chp_range(model, size)[1] else power


@compiled
def chp_window(model: Record, episode: Record) -> tuple[float, float]:
    """The turbine's range in the coming step if it is on then, under the ramp (35)."""
    low, high = chp_range(model, episode.size)
    if episode.step == 0:
        return low, high
    if not episode.chp_on:
        return low, min(high, switching_power(model, episode.size))
    return max(low, episode.chp_power - model.chp_ramp), min(high, episode.chp_power + model.chp_ramp)


@compiled
def may_switch(model: Record, episode: Record) -> bool:
    """Whether the turbine may be either on or off in the coming step."""
    if not model.committable:
        return False
    slow_enough = episode.chp_power <= switching_power(model, episode.size) + ROUNDING * episode.tolerance
    return bool(episode.hours_held == 0 and slow_enough and episode.step % model.steps_per_hour == 0)


@compiled
def hours_held_after(model: Record, episode: Record, on: bool) -> int:
    """The minimum time still owed after the coming step. An episode's first step owes none."""
    if on != episode.chp_on and episode.step > 0:
        return int(model.min_up_hours if on else model.min_down_hours) - 1
    if episode.hours_held > 0 and episode.step % model.steps_per_hour == 0:
        return int(episode.hours_held) - 1
    return int(episode.hours_held)


@compiled
def hard_box(model: Record, episode: Record, on: bool) -> tuple[Point, Point]:
    """The lowest and highest turbine power and net charges in the coming step."""
    size, steps_left = episode.size, model.steps - 1 - episode.step
    chp = chp_window(model, episode) if on else (0.0, 0.0)
    battery = flow_range(model.battery, size.battery, episode.battery_energy, steps_left)
    heat = flow_range(model.heat_store, size.heat_store, episode.heat_store_energy, steps_left)
    return (chp[0], battery[0], heat[0]), (chp[1], battery[1], heat[1])
