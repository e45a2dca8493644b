"""What never gives way: the turbine's range and ramp, and each store's power, energy and closing state."""

from ies_gym.data import HOURS

from .compile import compiled
from .projection import clip
from .records import Point, Record


@compiled
def energy_change(store: Record, flow: float) -> float:
    """The kWh that a net charge adds: (16), (23)."""
    return float(flow * store.efficiency if flow > 0 else flow / store.efficiency)


@compiled
def flow_for(store: Record, change: float) -> float:
    """The net charge that adds `change` kWh."""
    return float(change / store.efficiency if change > 0 else change * store.efficiency)


@compiled
def energy_range(store: Record, size: float, hours_left: int) -> tuple[float, float]:
    """Energies within (17) or (24) from which the closing state (19) or (26) is still in reach."""
    reach = hours_left * store.power_ratio
    low = max(store.soc_min, store.soc_start - reach * store.efficiency)
    high = min(store.soc_max, store.soc_start + reach / store.efficiency)
    return size * low, size * high


@compiled
def _flow_range(store: Record, size: float, energy: float, hours_left: int) -> tuple[float, float]:
    low, high = energy_range(store, size, hours_left)
    power = store.power_ratio * size  # (18), (25)
    return clip(flow_for(store, low - energy), -power, power), clip(
        flow_for(store, high - energy), -power, power
    )


@compiled
def chp_range(model: Record, size: Record) -> tuple[float, float]:
    """(33). A turbine too small for the minimum runs at its maximum."""
    top = model.chp_power_per_capacity * size.chp
    return min(model.chp_min_power, top), top


@compiled
def chp_window(model: Record, episode: Record) -> tuple[float, float]:
    """The turbine's range in the coming hour, under the ramp (35)."""
    low, high = chp_range(model, episode.size)
    if episode.hour == 0:
        return low, high
    return max(low, episode.chp_power - model.chp_ramp), min(high, episode.chp_power + model.chp_ramp)


@compiled
def hard_box(model: Record, episode: Record) -> tuple[Point, Point]:
    """The lowest and highest turbine power and net charges in the coming hour."""
    size, hours_left = episode.size, HOURS - 1 - episode.hour
    chp = chp_window(model, episode)
    battery = _flow_range(model.battery, size.battery, episode.battery_energy, hours_left)
    heat = _flow_range(model.heat_store, size.heat_store, episode.heat_store_energy, hours_left)
    return (chp[0], battery[0], heat[0]), (chp[1], battery[1], heat[1])
