"""An independent check of a schedule against (7)-(38) and the rules of `IESDispatch-v1`, in plain arithmetic,
and the cause of a shortfall in words.

Nothing here is shared with the Pyomo model or the compiled step, so that it can catch a fault in either.

(9)-(12) define heat, cooling and gas from the dispatch, so they enter the balances and the cost.
(20), (21), (27) and (28) show under (18), (22), (25) and (29), and (34) under (33).

The rules that only `IESDispatch-v1` has go by name, and appear if the plant or the schedule uses them:

- "chp_on": how far it is from 0 or 1, or from 1 if the turbine is not committable.
- "on_the_hour": the number of starts and stops within an hour.
- "min_up_hours", "min_down_hours": the hours by which a run or a rest is too short.
- "start_ramp", "stop_ramp": the kW too many in the first step after a start, or the last before a stop.
- "vent": the kW vented below 0, or at all without `chp.vent`. Venting too much shows under (38).
"""

from collections.abc import Container, Mapping

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import Case, Floats
from ies_gym.data.errors import check_whole
from ies_gym.oracle.findings import Audit, Schedule, read_columns

from .plant import Plant
from .profiles import Day
from .schedule import DISPATCH, STORES, State, StepState

BALANCES = (13, 14, 15)


def audit_equations(
    case: Case, day: Day, schedule: Schedule, start: State | StepState | None, steps_after: int
) -> Audit:
    """Cost a schedule of the nine-device plant, and check it against each equation."""
    plant = case.plant
    start, dt, chp = StepState.of(start, plant, day.step_minutes), day.dt, plant.chp
    first = check_whole("the start's step", start.step, 1, day.steps) - 1
    check_whole("steps_after", steps_after, 0)
    x = _columns(schedule, day.steps - first, plant)
    given = {name: values[first:] for name, values in day.columns(plant).items()}
    electricity, heat, cooling = given["electricity_kw"], given["heat_kw"], given["cooling_kw"]
    size, om, factor = plant.capacities, plant.om_cost, plant.emission_penalty

    top = size.chp * (chp.electric_efficiency if chp.rating == "fuel" else 1)
    on = x["chp_on"] > 0.5 if chp.committable else np.ones(day.steps - first, dtype=bool)
    vented = x.get("vented_heat", np.zeros(len(on)))
    # (9)
    fuel = ((1 - chp.no_load_fuel) * x["chp_power"] + chp.no_load_fuel * top * on) / chp.electric_efficiency
    chp_heat = x["chp_power"] / chp.electric_efficiency * chp.heat_efficiency
    absorbed_cooling = plant.absorption_chiller.cop * x["absorption_heat"]  # (10)
    gas = (fuel + x["boiler_heat"] / plant.boiler.efficiency) / plant.gas.heating_value  # (11), (12)
    bought = x["grid_buy"] - x["grid_sell"]

    power_in = bought + x["pv"] + x["wind"] + x["chp_power"] + x["battery_discharge"]  # (13)
    power_out = electricity + x["battery_charge"] + x["heat_pump_power"] + x["chiller_power"]
    heat_in = (  # (14)
        chp_heat + plant.heat_pump.cop * x["heat_pump_power"] + x["boiler_heat"] + x["heat_store_discharge"]
    )
    heat_out = heat + x["heat_store_charge"] + x["absorption_heat"] + vented
    cooling_in = plant.electric_chiller.cop * x["chiller_power"] + absorbed_cooling  # (15)
    missing = np.array([power_out - power_in, heat_out - heat_in, cooling - cooling_in])

    lowest = min(max(chp.min_power, chp.min_load * top), top)
    free = start.chp_power is None
    before = np.append(x["chp_power"][0] if start.chp_power is None else start.chp_power, x["chp_power"][:-1])
    was_on = np.append(on[0] if free else bool(start.chp_on), on[:-1])
    excess: dict[int | str, Floats] = {
        **dict(zip(BALANCES, abs(missing), strict=True)),
        **dict(zip((16, 17, 18, 19, 22), _store(plant, "battery", x, start, dt, steps_after), strict=True)),
        **dict(
            zip((23, 24, 25, 26, 29), _store(plant, "heat_store", x, start, dt, steps_after), strict=True)
        ),
        30: _beyond((x["pv"], given["pv_pu"] * size.pv), (x["wind"], given["wind_pu"] * size.wind)),
        31: _beyond((x["grid_buy"], plant.grid.limit), (x["grid_sell"], plant.grid.limit)),
        32: np.minimum(x["grid_buy"], x["grid_sell"]),
        33: np.maximum(lowest * on - x["chp_power"], x["chp_power"] - top * on),
        35: (abs(x["chp_power"] - before) - chp.ramp * dt) * (on & was_on),
        36: _beyond((x["heat_pump_power"], size.heat_pump), (x["chiller_power"], size.electric_chiller)),
        37: _beyond((x["boiler_heat"], size.boiler), (x["absorption_heat"], size.absorption_chiller)),
        38: x["absorption_heat"] + vented - chp_heat,
    }
    if "chp_on" in x:
        excess["chp_on"] = abs(x["chp_on"] - on)
    if "vented_heat" in x:
        excess["vent"] = -vented if chp.vent else abs(vented)
    if chp.committable:
        edge = max(lowest, chp.ramp * dt)
        excess["start_ramp"] = (x["chp_power"] - edge) * (on & ~was_on)
        excess["stop_ramp"] = (before - edge) * (was_on & ~on)
        excess.update(_timing(plant, start, dt, on, was_on))
    starts = int((on & ~was_on).sum())
    hourly_costs = {  # (7)
        "purchases": {"grid": given["electricity_price"] * x["grid_buy"], "gas": given["gas_price"] * gas},
        "sales": {"grid": -given["sale_price"] * x["grid_sell"]},
        "running": {
            "pv": om.pv * x["pv"],
            "wind": om.wind * x["wind"],
            "chp": om.chp * x["chp_power"],
            "battery": om.battery * (x["battery_charge"] + x["battery_discharge"]),
            "heat_pump": om.heat_pump * x["heat_pump_power"],
            "boiler": om.boiler * x["boiler_heat"],
            "heat_store": om.heat_store * (x["heat_store_charge"] + x["heat_store_discharge"]),
            "absorption_chiller": om.absorption_chiller * absorbed_cooling,
            "electric_chiller": om.electric_chiller * x["chiller_power"],
        },
        "emissions": {  # (8)
            "grid": given["grid_emission_penalty"] * bought,
            "chp": factor.chp_power * x["chp_power"] + factor.chp_heat * chp_heat,
            "boiler": factor.boiler * x["boiler_heat"],
        },
    }
    hourly_usage = {
        "bought_kwh": {"grid": x["grid_buy"], "gas": gas * plant.gas.heating_value},
        "sold_kwh": {"grid": x["grid_sell"]},
        "curtailed_kwh": {
            name: (given[f"{name}_pu"] * size[name] - x[name]).clip(min=0) for name in ("pv", "wind")
        },
        "cycles": {
            name: x[f"{name}_discharge"] / getattr(plant, name).efficiency / (size[name] or np.inf)
            for name in STORES
        },
    }
    costs, usage = (
        {kind: {part: dt * float(rate.sum()) for part, rate in parts.items()} for kind, parts in one.items()}
        for one in (hourly_costs, hourly_usage)
    )
    if chp.committable:
        costs["starts"], usage["starts"] = {"chp": chp.start_cost * starts}, {"chp": starts}
    shortfall = dt * float(abs(missing).sum())
    beyond_load = dt * float((missing - [electricity, heat, cooling]).clip(min=0).sum())
    return Audit(
        direct=sum(sum(parts.values()) for kind, parts in costs.items() if kind != "emissions"),
        emission=sum(costs["emissions"].values()),
        penalty=case.penalty_price * (shortfall - beyond_load) + case.excess_price * beyond_load,
        shortfall_kwh=shortfall,
        violations={number: max(0.0, float(values.max())) for number, values in excess.items()},
        costs=costs,
        usage=usage,
    )


def _columns(schedule: Schedule, steps: int, plant: Plant) -> dict[str, Floats]:
    def names(given: Container[str]) -> list[str]:
        needed = {"chp_on": plant.chp.committable, "vented_heat": plant.chp.vent}
        return [*DISPATCH, *(name for name, must in needed.items() if must or name in given)]

    return read_columns(schedule, steps, names)


def _beyond(*flows: tuple[Floats, Floats | float]) -> Floats:
    """How far each flow lies outside 0 to its limit."""
    return np.concatenate([np.maximum(-flow, flow - limit) for flow, limit in flows])


def _store(
    plant: Plant, name: str, x: Mapping[str, Floats], start: StepState, dt: float, steps_after: int
) -> tuple[Floats, ...]:
    """Violations of a store's dynamics, energy range, power limit, closing state and exclusion."""
    store, size = getattr(plant, name), plant.capacities[name]
    charge, discharge, energy = x[f"{name}_charge"], x[f"{name}_discharge"], x[f"{name}_energy"]
    kept, power = (1 - store.standing_loss) ** dt, store.power_ratio * size
    before = np.append(getattr(start, f"{name}_energy"), energy[:-1])
    fullest = emptiest = energy[-1:]
    for _ in range(steps_after):
        fullest = kept * fullest + dt * store.efficiency * power
        emptiest = kept * emptiest - dt * power / store.efficiency
    return (
        # (16), (23)
        abs(energy - kept * before - dt * (store.efficiency * charge - discharge / store.efficiency)),
        np.maximum(store.soc_min * size - energy, energy - store.soc_max * size),  # (17), (24)
        _beyond((charge, power), (discharge, power)),  # (18), (25)
        np.maximum(store.soc_start * size - fullest, emptiest - store.soc_start * size),  # (19), (26)
        np.minimum(charge, discharge),  # (22), (29)
    )


def _timing(
    plant: Plant, start: StepState, dt: float, on: NDArray[np.bool_], was_on: NDArray[np.bool_]
) -> list[tuple[str, Floats]]:
    """Violations of when the turbine may start and stop."""
    switches = np.flatnonzero(on != was_on)
    clock, starting = (start.step - 1 + switches) * dt, on[switches]
    held_until = 0 if start.chp_power is None else np.ceil((start.step - 1) * dt) + start.hours_held
    owed = np.where(starting, plant.chp.min_up_hours, plant.chp.min_down_hours)
    early = np.append(held_until, clock + owed)[:-1] - clock
    return [
        ("on_the_hour", np.array([float(np.count_nonzero(clock % 1))])),
        ("min_up_hours", np.append(early[~starting], 0.0)),
        ("min_down_hours", np.append(early[starting], 0.0)),
    ]


def most_supply(plant: Plant, day: Day, row: int, carrier: str) -> dict[str, float]:
    """The most kW that each source could give in one step, if nothing else held it back."""
    size, turbine_heat = plant.capacities, plant.chp_max_power * plant.chp.heat_ratio
    if carrier == "electricity":
        return {
            "grid": plant.grid.limit,
            "chp": plant.chp_max_power,
            "pv": size.pv * day["pv_pu"][row],
            "wind": size.wind * day["wind_pu"][row],
            "battery": size.battery * plant.battery.power_ratio,
        }
    if carrier == "heat":
        return {
            "chp": turbine_heat,
            "heat_pump": size.heat_pump * plant.heat_pump.cop,
            "boiler": size.boiler,
            "heat_store": size.heat_store * plant.heat_store.power_ratio,
        }
    return {
        "electric_chiller": size.electric_chiller * plant.electric_chiller.cop,
        "absorption_chiller": min(size.absorption_chiller, turbine_heat)
        * plant.absorption_chiller.cop,  # (38)
    }


_COUPLINGS = {
    "electricity": "the battery's energy, the turbine's {turbine}, or what heat pump and chiller need",
    "heat": "the heat store's energy, the turbine's {turbine}, or the power that the heat pump needs",
    "cooling": "the turbine's heat (38) and its {turbine}, or the power that the chiller needs",
}


def shortfall_cause(plant: Plant, day: Day, hour: int, carrier: str, kind: str) -> str:
    """Explain the "unserved" or "dumped" energy of an hour, which counts on over the days of `day`."""
    per_hour, loads = 60 // day.step_minutes, day[f"{carrier}_kw"]
    rows = range((hour - 1) * per_hour, hour * per_hour)
    if kind == "dumped":
        return _surplus_cause(plant, carrier, float(loads[rows].min()))
    row = max(rows, key=lambda row: loads[row] - sum(most_supply(plant, day, row, carrier).values()))
    load, supply = loads[row], most_supply(plant, day, row, carrier)
    most = sum(supply.values())
    if load > most:
        sources = ", ".join(f"{name} {kw:,.0f}" for name, kw in supply.items())
        when = f" from minute {row % per_hour * day.step_minutes}" if per_hour > 1 else ""
        return (
            f"the load of {load:,.1f} kW{when} is above the {most:,.1f} kW that the plant can give "
            f"({sources})"
        )
    limits = ["ramp (35)"]
    if plant.chp.committable:
        limits.append("minimum load and times")
    if carrier == "electricity" and not plant.chp.vent:
        limits.append("use of heat")
    couplings = _COUPLINGS[carrier].format(turbine=" and ".join(limits))
    return f"the load of {load:,.0f} kW is within the ratings, but supply is limited by {couplings}"


def _surplus_cause(plant: Plant, carrier: str, load: float) -> str:
    chp = plant.chp
    cause = f"the turbine runs at {plant.chp_min_power:g} kW or more and ramps {chp.ramp:g} kW an hour"
    if chp.committable:
        cause = f"while on, for {chp.min_up_hours} h or more, {cause}"
    cause += f", so it makes more than can be used or stored beside a load of {load:,.0f} kW"
    keys = ["chp.vent"] * (carrier != "electricity" and not chp.vent) + ["chp.committable"] * (
        not chp.committable
    )
    return f"{cause}; if the real one can avoid that, set {' or '.join(keys)}" if keys else cause
