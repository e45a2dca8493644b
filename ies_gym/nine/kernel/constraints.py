"""The paper's constraints and costs in the compiled step, each beside its equation's number.

In order: the hard limits of the stores (16)-(29) and the turbine (33)-(35), the balances (13)-(15) as rows,
the costs (7) and (8), and the ranges that an action spans (30), (36), (37).
"""

from itertools import combinations

import numpy as np

from ies_gym.data import Floats
from ies_gym.engine.compile import compiled, entry_point

from ..plant import Plant
from .polytopes import clip
from .records import AT, BALANCE, Conditions, Point, Record, Records, Setpoints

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
    """The lowest and highest net charge of the coming step."""
    low, high = energy_range(store, size, steps_left)
    power, kept = store.power_ratio * size, store.retention * energy  # (18), (25)
    return clip(flow_for(store, low - kept), -power, power), clip(flow_for(store, high - kept), -power, power)


@compiled
def chp_range(model: Record, size: Record) -> tuple[float, float]:
    """(33) and (34), while on. A turbine too small for the minimum runs at its maximum."""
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


# A step's balances as rows in turbine power and the two net charges, with all other devices eliminated.
#
# Weigh the three balances by any y in [-1, 1]^3. The weighted demand, less the most that the six other
# devices and the grid can contribute, is a lower bound on the shortfall, and by duality the largest such
# bound is the least shortfall itself. It is enough to try the corners into which the devices' directions
# cut the cube. Those on two or more cuts are the facets: they alone decide whether the shortfall is 0.


def balance_table(plant: Plant) -> tuple[Records, int]:
    """The `BALANCE` records of a plant, facets first, and the number of facets. Capacities do not enter."""
    directions = np.array(  # what one kW does to electricity, heat and cooling: (10), (13)-(15)
        [
            (1, 0, 0),
            (-1, plant.heat_pump.cop, 0),
            (0, 1, 0),
            (0, -1, plant.absorption_chiller.cop),
            (-1, 0, plant.electric_chiller.cop),
        ]
    )
    # Venting and absorption share the turbine's heat; which of them gains more turns on the cooling alone.
    cuts = np.vstack([directions, (0, 0, 1)]) if plant.chp.vent else directions
    planes = np.vstack([cuts, np.eye(3), -np.eye(3)])
    triples = np.array(list(combinations(range(len(planes)), 3)))
    triples = triples[abs(np.linalg.det(planes[triples])) > 1e-12]
    on_face = triples >= len(cuts)
    corners = np.linalg.solve(planes[triples], on_face[..., None].astype(float))[..., 0]
    inside = abs(abs(corners).max(axis=1) - 1) < 1e-12
    rows: dict[tuple[float, ...], tuple[float, ...]] = {}
    facets, ratio = 0, plant.chp.heat_ratio
    for faces in (1, 2, 3):
        for y in corners[inside & (on_face.sum(axis=1) == faces)]:
            gains = directions @ y
            power, pump, boiler, absorption, chiller = np.where(gains > 1e-13, gains, 0)
            vent = max(-y[1], 0) if plant.chp.vent else 0
            chp, absorption = -y[0] - ratio * (y[1] + vent), max(absorption - vent, 0)
            # The absorption chiller takes at most its rating (37), and at most the turbine's heat (38).
            for turbine, rated in ((chp, absorption), (chp - ratio * absorption, 0)):
                row = (*y, turbine, abs(y[0]), power, pump, boiler, rated, chiller)
                rows.setdefault(tuple(np.round(row, 13)), row)
        facets = facets or len(rows)
    return np.array(list(rows.values()), dtype=BALANCE), facets


@compiled
def conditions(values: Floats, size: Record) -> Conditions:
    """What a row of series means for a plant of this size."""
    return Conditions(
        values[AT.electricity_kw],
        values[AT.heat_kw],
        values[AT.cooling_kw],
        values[AT.pv_pu] * size.pv,  # (30)
        values[AT.wind_pu] * size.wind,
        values[AT.electricity_price],
        values[AT.gas_price],
        values[AT.sale_price],
        values[AT.grid_emission_penalty],
    )


@compiled
def balance_normal(balance: Record) -> Point:
    return balance.chp, balance.electricity, balance.heat


@compiled
def balance_limit(balance: Record, model: Record, size: Record, now: Conditions) -> float:
    supply = (
        balance.grid * model.grid_limit
        + balance.renewables * (now.pv + now.wind)
        + balance.heat_pump * size.heat_pump
        + balance.boiler * size.boiler
        + balance.absorption_chiller * size.absorption_chiller
        + balance.electric_chiller * size.electric_chiller
    )
    demand = balance.electricity * now.electricity + balance.heat * now.heat + balance.cooling * now.cooling
    return float(supply - demand)


@compiled
def exposure(balance: Record, now: Conditions) -> float:
    """How far the limit falls, at worst, when every load and renewable errs by 100%."""
    loads = abs(balance.electricity) * now.electricity + abs(balance.heat) * now.heat
    return float(loads + abs(balance.cooling) * now.cooling + balance.renewables * (now.pv + now.wind))


@compiled
def running_costs(model: Record, now: Conditions, devices: Setpoints, bought: float) -> tuple[float, float]:
    """(7) and (8) per hour, of the grid and the devices that keep no state."""
    om = model.om
    direct = (
        (now.electricity_price if bought > 0 else now.sale_price) * bought
        + (now.gas_price * model.boiler_gas + om.boiler) * devices.boiler  # (11)
        + om.pv * devices.pv
        + om.wind * devices.wind
        + om.heat_pump * devices.heat_pump
        + om.absorption_chiller * model.absorption_cop * devices.absorption
        + om.electric_chiller * devices.chiller
    )
    return direct, now.grid_emission_penalty * bought + model.emission_boiler * devices.boiler


@compiled
def price_step(
    out: Record, model: Record, size: Record, now: Conditions, running: tuple[float, float], started: bool
) -> None:
    """Write the costs of the dispatch in `out`, given its `running_costs`."""
    om, idle = model.om, model.chp_no_load_fuel
    fired = (1 - idle) * out.chp_power + idle * out.chp_on * chp_range(model, size)[1]
    direct = (  # (7)
        running[0]
        + now.gas_price * model.chp_gas * fired  # (9)
        + om.chp * out.chp_power
        + om.battery * (out.battery_charge + out.battery_discharge)
        + om.heat_store * (out.heat_store_charge + out.heat_store_discharge)
    )
    out.direct_cost = model.dt * direct + model.chp_start_cost * started
    out.emission_cost = model.dt * (running[1] + model.emission_chp * out.chp_power)  # (8)
    out.penalty_cost = model.shortfall_price * out.shortfall_kwh
    if out.shortfall_kwh > 0:
        beyond_load = max(out.unserved_electricity - now.electricity, 0.0) + max(
            out.unserved_heat - now.heat, 0.0
        )
        out.penalty_cost += (model.excess_price - model.shortfall_price) * model.dt * beyond_load
    out.cost = out.direct_cost + out.emission_cost + out.penalty_cost


@compiled
def _ranges(model: Record, episode: Record) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The kW that -1 and 1 stand for, for each device in the order of (1)."""
    size = episode.size
    battery, heat_store = (
        model.battery.power_ratio * size.battery,
        model.heat_store.power_ratio * size.heat_store,
    )
    chp_low, chp_high = chp_window(model, episode)
    pv, wind = episode.now[AT.pv_pu] * size.pv, episode.now[AT.wind_pu] * size.wind  # (30)
    absorption, chiller = size.absorption_chiller, size.electric_chiller  # (37), (36)
    return (
        (-battery, 0.0, 0.0, chp_low, 0.0, 0.0, -heat_store, 0.0, 0.0),
        (battery, pv, wind, chp_high, size.heat_pump, size.boiler, heat_store, absorption, chiller),
    )


_BATTERY, _PV, _WIND, _CHP, _HEAT_PUMP, _BOILER, _HEAT_STORE, _ABSORPTION, _CHILLER = range(9)
_COUPLED = (_CHP, _BATTERY, _HEAT_STORE)


@compiled
def requested(model: Record, episode: Record, action: Floats) -> tuple[bool, Point, Setpoints]:
    """What an action asks for: the turbine on or off, its power and the net charges, and the rest."""
    low, high = _ranges(model, episode)

    def power(device: int, index: int) -> float:
        return low[device] + (clip(action[index], -1.0, 1.0) + 1) / 2 * (high[device] - low[device])

    if model.coupled:
        chp, battery, heat_store = power(_CHP, 0), power(_BATTERY, 1), power(_HEAT_STORE, 2)
        others = Setpoints(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    else:
        chp, battery, heat_store = (
            power(_CHP, _CHP),
            power(_BATTERY, _BATTERY),
            power(_HEAT_STORE, _HEAT_STORE),
        )
        others = Setpoints(
            power(_PV, _PV),
            power(_WIND, _WIND),
            power(_HEAT_PUMP, _HEAT_PUMP),
            power(_BOILER, _BOILER),
            power(_ABSORPTION, _ABSORPTION),
            power(_CHILLER, _CHILLER),
        )
    on = not model.committable or action[len(action) - 1] > 0
    if model.committable:
        chp = able_to_stop(model, episode.size, chp) if on else 0.0
    return on, (chp, battery, heat_store), others


@entry_point
def to_actions(models: Records, episodes: Records, powers: Floats) -> None:
    """Turn each episode's row of kW, one for each device of its action, into that action, in place."""
    model = models[0]
    for index in range(len(episodes)):
        low, high = _ranges(model, episodes[index])
        for position in range(len(_COUPLED) if model.coupled else len(low)):
            device = _COUPLED[position] if model.coupled else position
            span = high[device] - low[device]
            share = (powers[index, position] - low[device]) / span if span > 0 else 0.5
            powers[index, position] = clip(2 * share - 1, -1.0, 1.0)
