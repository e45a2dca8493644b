"""An independent check of a schedule against (7)-(38), in plain arithmetic.

Nothing here is shared with the Pyomo model or the compiled step, so that it can catch a fault in either.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ies_gym.data import HOURS, Case, Day, Floats, InputError, Plant

from .schedule import DISPATCH, NEGLIGIBLE_KW, State

BALANCES = (13, 14, 15)


@dataclass(frozen=True)
class Audit:
    """A schedule's cost in CNY, and its worst violation of each equation in kW or kWh.

    (9)-(12) define heat, cooling and gas from the dispatch, so they enter the balances and the cost.
    (20), (21), (27) and (28) show under (18), (22), (25) and (29), and (34) under (33).
    """

    direct: float
    emission: float
    penalty: float
    shortfall_kwh: float
    violations: Mapping[int, float]

    @property
    def total(self) -> float:
        return self.direct + self.emission + self.penalty

    @property
    def worst(self) -> float:
        """The largest violation of any equation."""
        return max(self.violations.values())

    def violated(self, tolerance: float = NEGLIGIBLE_KW) -> dict[int, float]:
        """The equations that are broken by more than `tolerance`."""
        return {number: size for number, size in self.violations.items() if size > tolerance}


def audit(
    case: Case,
    day: int | Day,
    schedule: Mapping[str, ArrayLike] | Iterable[Mapping[str, float]],
    *,
    loads: str = "forecast",
    start: State | None = None,
) -> Audit:
    """Cost and check a schedule, given as columns or as one dispatch per hour.

    Shortfall is worked out from the balances; any that the schedule declares is ignored.
    """
    plant = case.plant
    day = day if isinstance(day, Day) else case.day(day, loads)
    first = 0 if start is None else start.hour - 1
    x = _columns(schedule, HOURS - first)
    electricity, heat, cooling, sun, breeze, power_price, gas_price = day.values[first:].T
    size, om, factor = plant.capacities, plant.om_cost, plant.emission_penalty

    fuel = x["chp_power"] / plant.chp.electric_efficiency
    chp_heat = fuel * plant.chp.heat_efficiency
    absorbed_cooling = plant.absorption_chiller.cop * x["absorption_heat"]
    gas = (fuel + x["boiler_heat"] / plant.boiler.efficiency) / plant.gas.heating_value
    bought = x["grid_buy"] - x["grid_sell"]

    power_in = bought + x["pv"] + x["wind"] + x["chp_power"] + x["battery_discharge"]
    power_out = electricity + x["battery_charge"] + x["heat_pump_power"] + x["chiller_power"]
    heat_in = (
        chp_heat + plant.heat_pump.cop * x["heat_pump_power"] + x["boiler_heat"] + x["heat_store_discharge"]
    )
    heat_out = heat + x["heat_store_charge"] + x["absorption_heat"]
    cooling_in = plant.electric_chiller.cop * x["chiller_power"] + absorbed_cooling

    top = size.chp * (plant.chp.electric_efficiency if plant.chp.rating == "fuel" else 1)
    before = x["chp_power"][0] if start is None or start.chp_power is None else start.chp_power
    excess = {
        13: abs(power_in - power_out),
        14: abs(heat_in - heat_out),
        15: abs(cooling_in - cooling),
        **dict(zip((16, 17, 18, 19, 22), _store(plant, "battery", x, start), strict=True)),
        **dict(zip((23, 24, 25, 26, 29), _store(plant, "heat_store", x, start), strict=True)),
        30: _beyond((x["pv"], sun * size.pv), (x["wind"], breeze * size.wind)),
        31: _beyond((x["grid_buy"], plant.grid.limit), (x["grid_sell"], plant.grid.limit)),
        32: np.minimum(x["grid_buy"], x["grid_sell"]),
        33: np.maximum(min(plant.chp.min_power, top) - x["chp_power"], x["chp_power"] - top),
        35: abs(np.diff(x["chp_power"], prepend=before)) - plant.chp.ramp,
        36: _beyond((x["heat_pump_power"], size.heat_pump), (x["chiller_power"], size.electric_chiller)),
        37: _beyond((x["boiler_heat"], size.boiler), (x["absorption_heat"], size.absorption_chiller)),
        38: x["absorption_heat"] - chp_heat,
    }
    upkeep = (
        om.pv * x["pv"]
        + om.wind * x["wind"]
        + om.chp * x["chp_power"]
        + om.battery * (x["battery_charge"] + x["battery_discharge"])
        + om.heat_pump * x["heat_pump_power"]
        + om.boiler * x["boiler_heat"]
        + om.heat_store * (x["heat_store_charge"] + x["heat_store_discharge"])
        + om.absorption_chiller * absorbed_cooling
        + om.electric_chiller * x["chiller_power"]
    )
    emitted = factor.grid * bought + factor.chp_power * x["chp_power"] + factor.chp_heat * chp_heat
    shortfall = float(sum(excess[number].sum() for number in BALANCES))
    return Audit(
        direct=float((power_price * bought + gas_price * gas + upkeep).sum()),
        emission=float((emitted + factor.boiler * x["boiler_heat"]).sum()),
        penalty=case.penalty_price * shortfall,
        shortfall_kwh=shortfall,
        violations={number: max(0.0, float(values.max())) for number, values in excess.items()},
    )


def _columns(
    schedule: Mapping[str, ArrayLike] | Iterable[Mapping[str, float]], hours: int
) -> dict[str, Floats]:
    try:
        if hasattr(schedule, "keys"):  # a mapping or a DataFrame
            table = dict(schedule)  # type: ignore[arg-type]
            columns = {name: np.asarray(table[name], dtype=float) for name in DISPATCH}
        else:
            rows = list(schedule)
            columns = {name: np.array([row[name] for row in rows], dtype=float) for name in DISPATCH}
    except KeyError as missing:
        raise InputError(f"the schedule has no {missing}") from None
    for name, values in columns.items():
        if values.shape != (hours,) or not np.isfinite(values).all():
            raise InputError(f"the schedule's {name} must be {hours} finite numbers, one for each hour")
    return columns


def _beyond(*flows: tuple[Floats, Floats | float]) -> Floats:
    """How far each flow lies outside 0 to its limit."""
    return np.concatenate([np.maximum(-flow, flow - limit) for flow, limit in flows])


def _store(plant: Plant, name: str, x: Mapping[str, Floats], start: State | None) -> tuple[Floats, ...]:
    """Violations of a store's dynamics, energy range, power limit, closing state and exclusion."""
    store, size = getattr(plant, name), plant.capacities[name]
    charge, discharge, energy = x[f"{name}_charge"], x[f"{name}_discharge"], x[f"{name}_energy"]
    before = store.soc_start * size if start is None else getattr(start, f"{name}_energy")
    return (
        abs(np.diff(energy, prepend=before) - store.efficiency * charge + discharge / store.efficiency),
        np.maximum(store.soc_min * size - energy, energy - store.soc_max * size),
        _beyond((charge, store.power_ratio * size), (discharge, store.power_ratio * size)),
        abs(energy[-1:] - store.soc_start * size),
        np.minimum(charge, discharge),
    )
