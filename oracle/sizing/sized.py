"""A horizon of the dispatch model in which the capacities are variables."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from pyomo.core import ConstraintList, UnitInterval
from pyomo.repn import generate_standard_repn

from ies_gym.data import DEVICES, Case, Day, Floats, Plant

from ..nine.schedule import SCHEDULE, STORES
from ._commitment import exact_products
from ._inputs import RENEWABLES, Inputs, Term
from ._model import add_day

Range = tuple[float, float]


def turbine_ranges(plant: Plant, dt: float) -> list[Range]:
    """Split the turbine's bounds, largest first, wherever its limits stop being linear in its size.

    Those are its lowest output and, if it may stop, its highest next to a start or stop.
    """
    chp, (lower, upper) = plant.chp, plant.bounds.chp
    powers = [chp.min_power, *([chp.ramp * dt] if chp.committable else [])]
    knees = {
        power / share / chp.power_per_capacity for power in powers for share in (1, chp.min_load) if share
    }
    return list(pairwise([lower, *sorted(knee for knee in knees if lower < knee < upper), upper]))[::-1]


def sized_inputs(block: Any, case: Case, day: Day, size: Any) -> Inputs:
    """The inputs for `add_sized_day`. The bounds of `size["chp"]` must be one of `turbine_ranges`."""
    plant, chp = case.plant, case.plant.chp
    middle = chp.power_per_capacity * sum(size["chp"].bounds) / 2
    highest = chp.power_per_capacity * size["chp"]

    def at_least(power: float) -> Term:
        """`min(max(power, min_load * highest), highest)`, as it runs within the range."""
        return (
            highest if middle < power else chp.min_load * highest if chp.min_load * middle > power else power
        )

    def times(term: Term, binary: Term) -> Term:
        # Every such term is linear in the turbine's size, so one product serves them all.
        linear = generate_standard_repn(term)
        return linear.constant * binary + sum(
            factor * product(size["chp"], binary) for factor in linear.linear_coefs
        )

    product = exact_products(block)
    opening = {store: getattr(plant, store).soc_start * size[store] for store in STORES}
    return replace(
        Inputs.of(case, day),
        capacity={device: size[device] for device in DEVICES},
        chp_min_power=at_least(chp.min_power),
        chp_edge_power=at_least(max(chp.min_power, chp.ramp * day.dt)),
        available={name: [pu * size[name] for pu in day[f"{name}_pu"].tolist()] for name in RENEWABLES},
        energy_before=opening,
        closing={store: [energy, energy] for store, energy in opening.items()},
        times=times,
    )


def margins(plant: Plant, day: Day, turbine: Range, trade: bool) -> dict[str, Floats]:
    """For each step, the numbers in the rows of `add_sized_day`. They hold for every plant within (4).

    Args:
        trade: also those that keep the plant from buying and selling much at once.
    """
    largest = plant.bounds.upper
    lowest = plant.with_capacities({"chp": turbine[0]}).chp_min_power
    forced = 0.0 if plant.chp.committable or plant.chp.vent else plant.chp.heat_ratio * lowest
    absorbable = (day["cooling_kw"] / plant.absorption_chiller.cop).clip(max=largest.absorption_chiller)
    heat_room = (day["heat_kw"] - (forced - absorbable).clip(min=0)).clip(min=0)
    renewable = sum(largest[name] * day[f"{name}_pu"] for name in RENEWABLES)
    power = day["electricity_kw"] + day["cooling_kw"] / plant.electric_chiller.cop - renewable
    charge = plant.heat_store.power_ratio * largest.heat_store
    numbers = {
        "heat_room": heat_room,
        "heat_room_share": heat_room / charge if charge else 0 * heat_room,
        "power_while_off": power.clip(min=0),
        "heat_while_off": day["heat_kw"],
        "both_while_off": (power + day["heat_kw"] / plant.heat_pump.cop).clip(min=0),
    }
    if trade:
        battery = plant.battery.power_ratio * largest.battery
        made = np.asarray(renewable) + plant.chp.power_per_capacity * turbine[1] + battery
        used = largest.heat_pump + largest.electric_chiller + battery
        limits = trade_limits(day["electricity_kw"], made, used, plant.grid.limit)
        numbers.update(zip(("most_sold", "sold_per_bought", "sold_per_made"), limits, strict=True))
    return numbers


def add_sized_day(block: Any, plant: Plant, inputs: Inputs, margin: Mapping[str, Sequence[Term]]) -> None:
    """A horizon without its binaries, but with rows that follow from them, as in `tightening`."""
    add_day(block, plant, inputs)
    block.implied = rows = ConstraintList()
    for t in block.steps:
        at = {name: inputs.at(series, t) for name, series in margin.items()}
        flow = {name: getattr(block, name)[t] for name in SCHEDULE}
        for store in STORES:
            power = getattr(plant, store).power_ratio * inputs.capacity[store]
            rows.add(flow[f"{store}_charge"] + flow[f"{store}_discharge"] <= power)
        # While the heat store discharges, only the load that the turbine leaves can take its heat.
        dumped = flow["dumped_heat"] + flow["dumped_cooling"] / plant.absorption_chiller.cop
        turns = flow["heat_store_discharge"] + at["heat_room_share"] * flow["heat_store_charge"]
        rows.add(turns <= at["heat_room"] + dumped)
        if "most_sold" in at:
            sold, bought = flow["grid_sell"] - flow["unserved_electricity"], flow["grid_buy"]
            made = flow["pv"] + flow["wind"] + flow["chp_power"] + flow["battery_discharge"]
            rows.add(sold + at["sold_per_bought"] * (bought - flow["dumped_electricity"]) <= at["most_sold"])
            rows.add(sold <= at["sold_per_made"] * made)
        if plant.chp.committable:
            # For the share of an hour in which the turbine is off, the others must serve all the load.
            off, cop = 1 - block.on[inputs.hour(t)], plant.heat_pump.cop
            power = flow["grid_buy"] + flow["battery_discharge"] + flow["unserved_electricity"]
            power += flow["unserved_cooling"] / plant.electric_chiller.cop
            heat = flow["boiler_heat"] + flow["heat_store_discharge"] + flow["unserved_heat"]
            rows.add(power >= at["power_while_off"] * off)
            rows.add(heat + cop * flow["heat_pump_power"] >= at["heat_while_off"] * off)
            rows.add(power + heat / cop >= at["both_while_off"] * off)
    if plant.chp.committable:
        block.on.domain = UnitInterval


def trade_limits(
    load: Floats, most_made: Floats, most_used: Floats | float, limit: float
) -> tuple[Floats, Floats, Floats]:
    """The most that can be sold; how much less for each kW bought; and the most for each kW made."""
    most_sold, most_bought = (most_made - load).clip(0, limit), (load + most_used).clip(max=limit)
    return most_sold, _ratio(most_sold, most_bought), _ratio(most_sold, most_sold + load)


def _ratio(above: Floats, below: Floats) -> Floats:
    """0 where `below` is next to nothing, which only weakens a row."""
    return np.asarray(np.divide(above, below, out=np.zeros(len(above)), where=below > 1e-6 * above))
