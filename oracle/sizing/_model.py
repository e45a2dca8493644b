"""The dispatch model (7)-(38) in Pyomo, stated once for dispatch, MPC and planning.

Each function adds one family of constraints to a block. What it reads from `Inputs` may be a number or a
Pyomo expression, so the same functions serve a fixed day, the kept solver and the planning MILP. What
`IESDispatch-v1` adds enters only where the plant sets it, which leaves the paper's model as it is printed.
"""

from collections.abc import Sequence
from typing import Any

from pyomo.core import (
    Binary,
    Block,
    Constraint,
    Expression,
    NonNegativeIntegers,
    NonNegativeReals,
    Param,
    Set,
    Var,
)

from ies_gym.data import CARRIERS, PerDevice, Plant

from ..nine.schedule import SCHEDULE, SHORTFALL, STORES
from ._commitment import add_committed_limits, add_minimum_times, add_switching
from ._inputs import Inputs as Inputs
from ._inputs import Term as Term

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


def add_day(block: Any, plant: Plant, inputs: Inputs, reserve: float = 0.0) -> None:
    """Add a horizon's variables, constraints and `cost`, but for those of `add_exclusions`."""
    block.steps = Set(initialize=inputs.steps)
    block.hours = Set(initialize=range(inputs.hour(inputs.steps[0]), inputs.hour(inputs.steps[-1]) + 1))
    for name in SCHEDULE:
        block.add_component(name, Var(block.steps, domain=NonNegativeReals))
    add_venting(block, block.steps, plant)
    if plant.chp.committable:
        add_switching(block, inputs)
        add_minimum_times(block, plant)
        add_committed_limits(block, plant, inputs)
    else:
        add_turbine_limits(block, plant, inputs)
    add_conversion(block, plant, inputs)
    for store in STORES:
        add_storage(block, plant, inputs, store)
    add_device_limits(block, block, block.steps, plant, inputs)
    add_balances(block, block, block.steps, plant, inputs)
    add_costs(block, plant, inputs)
    add_penalty(block, inputs)
    block.cost = Expression(expr=block.direct + block.emission + block.penalty)
    if reserve:
        add_reserve(block, plant, inputs, reserve)


def add_venting(flows: Any, steps: Sequence[int], plant: Plant) -> None:
    """`vented_heat`, which is 0 unless the turbine has a vent."""
    flows.vented_heat = Var(steps, domain=NonNegativeReals) if plant.chp.vent else Param(steps, default=0)


def add_conversion(day: Any, plant: Plant, inputs: Inputs) -> None:
    """The turbine's state and heat, and the gas bought in Nm3 an hour: (9), (11), (12)."""
    chp, heating_value = plant.chp, plant.gas.heating_value
    day.chp_on = Expression(day.steps, rule=lambda _, t: day.on[inputs.hour(t)] if chp.committable else 1)
    day.chp_heat = Expression(day.steps, rule=lambda _, t: chp.heat_ratio * day.chp_power[t])  # (9)
    if chp.no_load_fuel:
        highest = chp.power_per_capacity * inputs.capacity["chp"]
        day.online = Var(day.hours, domain=NonNegativeReals)  # the highest output while on, else 0
        day.spinning = Constraint(
            day.hours,
            rule=lambda _, h: (
                day.online[h] == (inputs.times(highest, day.on[h]) if chp.committable else highest)
            ),
        )

    def gas(_: Any, t: int) -> Term:
        fired = day.chp_power[t]
        if chp.no_load_fuel:
            fired = (1 - chp.no_load_fuel) * fired + chp.no_load_fuel * day.online[inputs.hour(t)]
        turbine = fired / (chp.electric_efficiency * heating_value)  # (9)
        return turbine + day.boiler_heat[t] / (plant.boiler.efficiency * heating_value)  # (11)

    day.gas = Expression(day.steps, rule=gas)  # (12)


def add_balances(
    flows: Any, day: Any, steps: Sequence[int], plant: Plant, inputs: Inputs, load_factor: float = 1.0
) -> None:
    """The three balances (13)-(15) with the conversions (10), each with its two slacks.

    `flows` holds the devices that can follow the load within the step; `day` the turbine and stores.
    """

    def supply(carrier: str, t: int) -> Term:
        if carrier == "electricity":  # (13)
            made = flows.grid_buy[t] - flows.grid_sell[t] + flows.pv[t] + flows.wind[t] + day.chp_power[t]
            stored = day.battery_charge[t] - day.battery_discharge[t]
            return made - stored - flows.heat_pump_power[t] - flows.chiller_power[t]
        if carrier == "heat":  # (14)
            made = day.chp_heat[t] + plant.heat_pump.cop * flows.heat_pump_power[t] + flows.boiler_heat[t]
            stored = day.heat_store_charge[t] - day.heat_store_discharge[t]
            return made - stored - flows.absorption_heat[t] - flows.vented_heat[t]
        electric = plant.electric_chiller.cop * flows.chiller_power[t]  # (15)
        return electric + plant.absorption_chiller.cop * flows.absorption_heat[t]

    def balance(_: Any, carrier: str, t: int) -> Term:
        slack = getattr(flows, f"unserved_{carrier}")[t] - getattr(flows, f"dumped_{carrier}")[t]
        return supply(carrier, t) + slack == load_factor * inputs.at(inputs.load[carrier], t)

    flows.balance = Constraint(CARRIERS, steps, rule=balance)


def add_storage(day: Any, plant: Plant, inputs: Inputs, name: str) -> None:
    """The battery (16)-(19) or the heat store (23)-(26)."""
    store, size = getattr(plant, name), inputs.capacity[name]
    charge, discharge, energy = (getattr(day, f"{name}_{part}") for part in ("charge", "discharge", "energy"))

    def dynamics(_: Any, t: int) -> Term:
        before = inputs.energy_before[name] if t == inputs.first_step else energy[t - 1]
        added = store.efficiency * charge[t] - discharge[t] / store.efficiency
        return energy[t] == store.retention(inputs.dt) * before + inputs.dt * added

    rules = Block()
    day.add_component(name, rules)
    rules.dynamics = Constraint(day.steps, rule=dynamics)  # (16), (23)
    rules.lowest = Constraint(day.steps, rule=lambda _, t: energy[t] >= store.soc_min * size)  # (17), (24)
    rules.highest = Constraint(day.steps, rule=lambda _, t: energy[t] <= store.soc_max * size)
    power = store.power_ratio * size
    rules.charging = Constraint(day.steps, rule=lambda _, t: charge[t] <= power)  # (18), (25)
    rules.discharging = Constraint(day.steps, rule=lambda _, t: discharge[t] <= power)
    low, high = inputs.closing[name]
    rules.closing_low = Constraint(expr=energy[day.steps.last()] >= low)  # (19), (26)
    rules.closing_high = Constraint(expr=energy[day.steps.last()] <= high)


def add_turbine_limits(day: Any, plant: Plant, inputs: Inputs) -> None:
    """The range (33) of a turbine that never stops, which (34) repeats in gas, and its ramp (35)."""
    highest = plant.chp.power_per_capacity * inputs.capacity["chp"]
    day.chp_lowest = Constraint(day.steps, rule=lambda _, t: day.chp_power[t] >= inputs.chp_min_power)
    day.chp_highest = Constraint(day.steps, rule=lambda _, t: day.chp_power[t] <= highest)

    def ramp(_: Any, t: int) -> Term:
        before = inputs.chp_before if t == inputs.first_step else day.chp_power[t - 1]
        if before is None:
            return Constraint.Skip
        return (-plant.chp.ramp * inputs.dt, day.chp_power[t] - before, plant.chp.ramp * inputs.dt)

    day.ramp = Constraint(day.steps, rule=ramp)


def add_device_limits(
    flows: Any, day: Any, steps: Sequence[int], plant: Plant, inputs: Inputs, weather_factor: float = 1.0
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
        list(limit), steps, rule=lambda _, name, t: getattr(flows, name)[t] <= limit[name]
    )
    flows.weather = Constraint(  # (30)
        list(inputs.available),
        steps,
        rule=lambda _, name, t: (
            getattr(flows, name)[t] <= weather_factor * inputs.at(inputs.available[name], t)
        ),
    )
    flows.recovered = Constraint(  # (38)
        steps, rule=lambda _, t: flows.absorption_heat[t] + flows.vented_heat[t] <= day.chp_heat[t]
    )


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
    day.running = Var(list(limit), day.steps, domain=Binary)
    day.switched = Constraint(
        list(limit),
        day.steps,
        rule=lambda _, flow, t: getattr(day, flow)[t] <= limit[flow] * day.running[flow, t],
    )
    day.one_way = Constraint(
        list(pairs),
        day.steps,
        rule=lambda _, name, t: day.running[pairs[name][0], t] + day.running[pairs[name][1], t] <= 1,
    )


def add_charging_counts(day: Any) -> None:
    """Each store's charging steps so far. They bar nothing, and speed the search where a store alternates."""
    day.charged_steps = Var(STORES, day.steps, domain=NonNegativeIntegers)

    def count(_: Any, name: str, t: int) -> Term:
        before = 0 if t == day.steps.first() else day.charged_steps[name, t - 1]
        return day.charged_steps[name, t] == before + day.running[f"{name}_charge", t]

    day.counting = Constraint(STORES, day.steps, rule=count)


def add_costs(day: Any, plant: Plant, inputs: Inputs) -> None:
    """The expressions `direct` (7), with the turbine's starts, and `emission` (8)."""
    om, factor = plant.om_cost, plant.emission_penalty

    def price(name: str, t: int) -> Term:
        return inputs.at(inputs.price[name], t)

    def direct(t: int) -> Term:
        return (
            price("electricity_price", t) * day.grid_buy[t]
            - price("sale_price", t) * day.grid_sell[t]
            + price("gas_price", t) * day.gas[t]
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
            price("grid_emission_penalty", t) * (day.grid_buy[t] - day.grid_sell[t])
            + factor.chp_power * day.chp_power[t]
            + factor.chp_heat * day.chp_heat[t]
            + factor.boiler * day.boiler_heat[t]
        )

    starts = plant.chp.start_cost * sum(day.start.values()) if plant.chp.committable else 0
    day.direct = Expression(expr=inputs.dt * sum(direct(t) for t in day.steps) + starts)
    day.emission = Expression(expr=inputs.dt * sum(emission(t) for t in day.steps))


def add_penalty(day: Any, inputs: Inputs) -> None:
    """The expression `penalty`. A low price lets load be shed, but does not make slack a source of energy."""
    day.penalty = Expression(expr=inputs.shortfall_price * _open_energy(day, day.steps, inputs.dt))
    if inputs.excess_surcharge is None:
        return

    def beyond_load(_: Any, carrier: str, t: int) -> Term:
        unserved = getattr(day, f"unserved_{carrier}")[t]
        return day.excess[carrier, t] >= unserved - inputs.at(inputs.load[carrier], t)

    day.excess = Var(CARRIERS, day.steps, domain=NonNegativeReals)
    day.beyond_load = Constraint(CARRIERS, day.steps, rule=beyond_load)
    day.penalty.expr += inputs.excess_surcharge * inputs.dt * sum(day.excess.values())


def add_reserve(day: Any, plant: Plant, inputs: Inputs, reserve: float) -> None:
    """Ask that, after the first step, the turbine and stores as scheduled could also serve two stress days.

    One has all loads higher and the renewables lower by the share `reserve`; the other has all loads
    lower. Every mix of errors within that share lies between them. Missing reserve is priced, not barred.
    """
    steps = list(day.steps)[1:]
    for name, load_factor in (("high_load", 1 + reserve), ("low_load", 1 - reserve)):
        flows = Block()
        day.add_component(name, flows)
        for flow in _RECOURSE:
            flows.add_component(flow, Var(steps, domain=NonNegativeReals))
        add_venting(flows, steps, plant)
        add_device_limits(flows, day, steps, plant, inputs, weather_factor=1 - reserve)
        add_balances(flows, day, steps, plant, inputs, load_factor)
        day.cost.expr += RESERVE_PRICE_SHARE * inputs.shortfall_price * _open_energy(flows, steps, inputs.dt)


def _open_energy(flows: Any, steps: Sequence[int], dt: float) -> Term:
    return dt * sum(getattr(flows, name)[t] for name in SHORTFALL for t in steps)
