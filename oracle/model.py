"""The dispatch model (7)-(38) in Pyomo, stated once for dispatch, MPC and planning.

Each function adds one family of constraints to a block. What it reads from `Inputs` may be a number or a
Pyomo expression, so the same functions serve a fixed day, the kept solver and the planning MILP.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from pyomo.core import Binary, Block, Constraint, Expression, NonNegativeIntegers, NonNegativeReals, Set, Var

from ies_gym.data import CARRIERS, DEVICES, HOURS, Day, PerDevice, Plant

from .schedule import SCHEDULE, SHORTFALL, STORES, State

Term = Any
"""A number or a Pyomo expression."""

RESERVE_PRICE_SHARE = 0.1
"""Missing reserve costs this share of the shortfall price, so that real load always comes first."""

_RECOURSE: tuple[str, ...] = (
    "pv",
    "wind",
    "heat_pump_power",
    "boiler_heat",
    "absorption_heat",
    "chiller_power",
)
_RECOURSE += ("grid_buy", "grid_sell", *SHORTFALL)


@dataclass(frozen=True)
class Inputs:
    """What a day's model depends on beyond the plant's coefficients. Series hold all 24 hours."""

    capacity: Mapping[str, Term]
    chp_min_power: Term
    load: Mapping[str, Sequence[Term]]
    available: Mapping[str, Sequence[Term]]
    electricity_price: Sequence[Term]
    gas_price: Sequence[Term]
    shortfall_price: Term
    first_hour: int
    chp_before: Term | None
    energy_before: Mapping[str, Term]

    @classmethod
    def of(cls, plant: Plant, day: Day, shortfall_price: float, start: State) -> Self:
        """The inputs of a fixed plant on one day."""
        capacity = {device: plant.capacities[device] for device in DEVICES}
        return cls(
            capacity=capacity,
            chp_min_power=plant.chp_min_power,
            load={carrier: day[f"{carrier}_kw"].tolist() for carrier in CARRIERS},
            available={name: (day[f"{name}_pu"] * capacity[name]).tolist() for name in ("pv", "wind")},
            electricity_price=day["electricity_price"].tolist(),
            gas_price=day["gas_price"].tolist(),
            shortfall_price=shortfall_price,
            first_hour=start.hour,
            chp_before=start.chp_power,
            energy_before={"battery": start.battery_energy, "heat_store": start.heat_store_energy},
        )


def add_day(block: Any, plant: Plant, inputs: Inputs, reserve: float = 0.0) -> None:
    """Add a day's continuous variables, constraints and `cost`. `add_exclusions` adds the binaries."""
    block.hours = Set(initialize=range(inputs.first_hour, HOURS + 1))
    for name in SCHEDULE:
        block.add_component(name, Var(block.hours, domain=NonNegativeReals))
    add_conversion(block, plant)
    add_turbine_limits(block, plant, inputs)
    for store in STORES:
        add_storage(block, plant, inputs, store)
    add_device_limits(block, block, block.hours, plant, inputs)
    add_balances(block, block, block.hours, plant, inputs)
    add_costs(block, plant, inputs)
    block.cost = Expression(expr=block.direct + block.emission + block.penalty)
    if reserve:
        add_reserve(block, plant, inputs, reserve)


def add_conversion(day: Any, plant: Plant) -> None:
    """The turbine's heat and the gas bought: (9), (11), (12)."""
    heating_value = plant.gas.heating_value
    day.chp_heat = Expression(day.hours, rule=lambda _, t: plant.chp.heat_ratio * day.chp_power[t])  # (9)
    day.gas = Expression(  # (12)
        day.hours,
        rule=lambda _, t: (
            day.chp_power[t] / (plant.chp.electric_efficiency * heating_value)  # (9)
            + day.boiler_heat[t] / (plant.boiler.efficiency * heating_value)  # (11)
        ),
    )


def add_balances(
    flows: Any, day: Any, hours: Sequence[int], plant: Plant, inputs: Inputs, load_factor: float = 1.0
) -> None:
    """The three balances (13)-(15) with the conversions (10), each with its two slacks.

    `flows` holds the devices that can follow the load within the hour; `day` the turbine and stores.
    """

    def supply(carrier: str, t: int) -> Term:
        if carrier == "electricity":  # (13)
            made = flows.grid_buy[t] - flows.grid_sell[t] + flows.pv[t] + flows.wind[t] + day.chp_power[t]
            stored = day.battery_charge[t] - day.battery_discharge[t]
            return made - stored - flows.heat_pump_power[t] - flows.chiller_power[t]
        if carrier == "heat":  # (14)
            made = day.chp_heat[t] + plant.heat_pump.cop * flows.heat_pump_power[t] + flows.boiler_heat[t]
            stored = day.heat_store_charge[t] - day.heat_store_discharge[t]
            return made - stored - flows.absorption_heat[t]
        electric = plant.electric_chiller.cop * flows.chiller_power[t]  # (15)
        return electric + plant.absorption_chiller.cop * flows.absorption_heat[t]

    def balance(_: Any, carrier: str, t: int) -> Term:
        slack = getattr(flows, f"unserved_{carrier}")[t] - getattr(flows, f"dumped_{carrier}")[t]
        return supply(carrier, t) + slack == load_factor * inputs.load[carrier][t - 1]

    flows.balance = Constraint(CARRIERS, hours, rule=balance)


def add_storage(day: Any, plant: Plant, inputs: Inputs, name: str) -> None:
    """The battery (16)-(19) or the heat store (23)-(26)."""
    store, size = getattr(plant, name), inputs.capacity[name]
    charge, discharge, energy = (getattr(day, f"{name}_{part}") for part in ("charge", "discharge", "energy"))

    def dynamics(_: Any, t: int) -> Term:
        before = inputs.energy_before[name] if t == inputs.first_hour else energy[t - 1]
        return energy[t] == before + store.efficiency * charge[t] - discharge[t] / store.efficiency

    rules = Block()
    day.add_component(name, rules)
    rules.dynamics = Constraint(day.hours, rule=dynamics)  # (16), (23)
    rules.lowest = Constraint(day.hours, rule=lambda _, t: energy[t] >= store.soc_min * size)  # (17), (24)
    rules.highest = Constraint(day.hours, rule=lambda _, t: energy[t] <= store.soc_max * size)
    power = store.power_ratio * size
    rules.charging = Constraint(day.hours, rule=lambda _, t: charge[t] <= power)  # (18), (25)
    rules.discharging = Constraint(day.hours, rule=lambda _, t: discharge[t] <= power)
    rules.closing = Constraint(expr=energy[HOURS] == store.soc_start * size)  # (19), (26)


def add_turbine_limits(day: Any, plant: Plant, inputs: Inputs) -> None:
    """The turbine's range (33), which (34) repeats in gas, and its ramp (35)."""
    highest = plant.chp.power_per_capacity * inputs.capacity["chp"]
    day.chp_lowest = Constraint(day.hours, rule=lambda _, t: day.chp_power[t] >= inputs.chp_min_power)
    day.chp_highest = Constraint(day.hours, rule=lambda _, t: day.chp_power[t] <= highest)

    def ramp(_: Any, t: int) -> Term:
        before = inputs.chp_before if t == inputs.first_hour else day.chp_power[t - 1]
        if before is None:
            return Constraint.Skip
        return (-plant.chp.ramp, day.chp_power[t] - before, plant.chp.ramp)

    day.ramp = Constraint(day.hours, rule=ramp)


def add_device_limits(
    flows: Any, day: Any, hours: Sequence[int], plant: Plant, inputs: Inputs, weather_factor: float = 1.0
) -> None:
    """Renewables (30), the grid (31), converters (36), (37), and absorption on turbine heat (38)."""
    limit = {
        "grid_buy": plant.grid.limit,  # (31)
        "grid_sell": plant.grid.limit,
        "heat_pump_power": inputs.capacity["heat_pump"],  # (36)
        "chiller_power": inputs.capacity["electric_chiller"],
        "boiler_heat": inputs.capacity["boiler"],  # (37)
        "absorption_heat": inputs.capacity["absorption_chiller"],
    }
    flows.rated = Constraint(
        list(limit), hours, rule=lambda _, name, t: getattr(flows, name)[t] <= limit[name]
    )
    flows.weather = Constraint(  # (30)
        list(inputs.available),
        hours,
        rule=lambda _, name, t: getattr(flows, name)[t] <= weather_factor * inputs.available[name][t - 1],
    )
    flows.recovered = Constraint(hours, rule=lambda _, t: flows.absorption_heat[t] <= day.chp_heat[t])  # (38)


def add_exclusions(day: Any, plant: Plant, largest: PerDevice) -> None:
    """The binaries of (20)-(22), (27)-(29), (31) and (32). `largest` bounds the capacities from above."""
    pairs = {"grid": ("grid_buy", "grid_sell", plant.grid.limit)}
    for name in STORES:
        pairs[name] = (
            f"{name}_charge",
            f"{name}_discharge",
            getattr(plant, name).power_ratio * largest[name],
        )
    limit = {flow: power for *flows, power in pairs.values() for flow in flows}
    day.running = Var(list(limit), day.hours, domain=Binary)
    day.switched = Constraint(
        list(limit),
        day.hours,
        rule=lambda _, flow, t: getattr(day, flow)[t] <= limit[flow] * day.running[flow, t],
    )
    day.one_way = Constraint(
        list(pairs),
        day.hours,
        rule=lambda _, name, t: day.running[pairs[name][0], t] + day.running[pairs[name][1], t] <= 1,
    )


def add_charging_counts(day: Any) -> None:
    """Each store's charging hours so far. They bar nothing, and speed the search where a store alternates."""
    day.charged_hours = Var(STORES, day.hours, domain=NonNegativeIntegers)

    def count(_: Any, name: str, t: int) -> Term:
        before = 0 if t == day.hours.first() else day.charged_hours[name, t - 1]
        return day.charged_hours[name, t] == before + day.running[f"{name}_charge", t]

    day.counting = Constraint(STORES, day.hours, rule=count)


def add_costs(day: Any, plant: Plant, inputs: Inputs) -> None:
    """The expressions `direct` (7), `emission` (8) and `penalty`."""
    om, factor = plant.om_cost, plant.emission_penalty

    def direct(t: int) -> Term:
        return (
            inputs.electricity_price[t - 1] * (day.grid_buy[t] - day.grid_sell[t])
            + inputs.gas_price[t - 1] * day.gas[t]
            + om.pv * day.pv[t]
            + om.wind * day.wind[t]
            + om.chp * day.chp_power[t]
            + om.battery * (day.battery_charge[t] + day.battery_discharge[t])
            + om.heat_pump * day.heat_pump_power[t]
            + om.boiler * day.boiler_heat[t]
            + om.heat_store * (day.heat_store_charge[t] + day.heat_store_discharge[t])
            + om.absorption_chiller * plant.absorption_chiller.cop * day.absorption_heat[t]
            + om.electric_chiller * day.chiller_power[t]
        )

    def emission(t: int) -> Term:
        return (
            factor.grid * (day.grid_buy[t] - day.grid_sell[t])
            + factor.chp_power * day.chp_power[t]
            + factor.chp_heat * day.chp_heat[t]
            + factor.boiler * day.boiler_heat[t]
        )

    day.direct = Expression(expr=sum(direct(t) for t in day.hours))
    day.emission = Expression(expr=sum(emission(t) for t in day.hours))
    day.penalty = Expression(expr=inputs.shortfall_price * _open_energy(day, day.hours))


def add_reserve(day: Any, plant: Plant, inputs: Inputs, reserve: float) -> None:
    """Ask that, after the first hour, the turbine and stores as scheduled could also serve two stress days.

    One has all loads higher and the renewables lower by the share `reserve`; the other has all loads
    lower. Every mix of errors within that share lies between them. Missing reserve is priced, not barred.
    """
    hours = list(day.hours)[1:]
    for name, load_factor in (("high_load", 1 + reserve), ("low_load", 1 - reserve)):
        flows = Block()
        day.add_component(name, flows)
        for flow in _RECOURSE:
            flows.add_component(flow, Var(hours, domain=NonNegativeReals))
        add_device_limits(flows, day, hours, plant, inputs, weather_factor=1 - reserve)
        add_balances(flows, day, hours, plant, inputs, load_factor)
        day.cost.expr += RESERVE_PRICE_SHARE * inputs.shortfall_price * _open_energy(flows, hours)


def _open_energy(flows: Any, hours: Sequence[int]) -> Term:
    return sum(getattr(flows, name)[t] for name in SHORTFALL for t in hours)
