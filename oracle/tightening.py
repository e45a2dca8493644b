"""Rows that follow from the model wherever its binaries are whole, but cut off fractions of them.

They bar no schedule, so they change no optimum. They raise the relaxation's bound, which shortens a search.
"""

from typing import Any

import numpy as np

from ies_gym.data import Floats

from .parametric import Columns
from .relaxation import GRID, PAIRS, Mask, Relaxation
from .rows import add_columns, add_rows
from .schedule import NEGLIGIBLE_KW, STORES

_HEAT_STORE = PAIRS.index(("heat_store_charge", "heat_store_discharge"))


def tighten_commitment(solver: Any, question: Relaxation, thorough: bool = True) -> None:
    """For the share of an hour in which the turbine is off, the other devices must serve all the load.

    To be `thorough` also follows the stores through each rest: a far better bound, at twice the time.
    """
    if not question.on.size:
        return
    plant, inputs = question.plant, question.inputs
    x = dict(question.model.columns)
    for store in STORES:
        x[store] = _drawn_while_off(solver, question, store) if thorough else x[f"{store}_discharge"]
    load = {carrier: np.array(series) for carrier, series in inputs.load.items()}
    per_cooling, per_heat = 1 / plant.electric_chiller.cop, 1 / plant.heat_pump.cop

    def while_off(needed: Floats, **sources: float) -> None:
        terms = [(-factor, x[name]) for name, factor in sources.items()]
        add_rows(solver, [(-needed, x["chp_on"]), *terms], -needed)

    power = load["electricity"] + per_cooling * load["cooling"] - np.sum([*inputs.available.values()], axis=0)
    electric = {
        "grid_buy": 1,
        "battery": 1,
        "unserved_electricity": 1,
        "unserved_cooling": per_cooling,
    }
    thermal = ("boiler_heat", "heat_store", "unserved_heat")
    while_off(power, **electric)
    while_off(load["heat"], heat_pump_power=plant.heat_pump.cop, **dict.fromkeys(thermal, 1))
    while_off(power + per_heat * load["heat"], **electric, **dict.fromkeys(thermal, per_heat))
    if inputs.chp_before is not None:  # it cannot stop until it has ramped down
        lowest_before = inputs.chp_before - plant.chp.ramp * inputs.dt * np.arange(len(power))
        add_rows(solver, [(-1.0, x["chp_on"][lowest_before > inputs.chp_edge_power + NEGLIGIBLE_KW])], -1.0)


def _drawn_while_off(solver: Any, question: Relaxation, name: str) -> Columns:
    """Columns for a store's net output while the turbine is off, and 0 while it is on.

    In a rest, the store can give only what it held at the stop. Without this, a turbine that is half on
    would charge it with one half and live off it with the other, all day and without a start.
    """
    x, inputs, store = question.model.columns, question.inputs, getattr(question.plant, name)
    size, on, steps = inputs.capacity[name], x["chp_on"], np.array(inputs.steps)
    lowest, usable = store.soc_min * size, (store.soc_max - store.soc_min) * size
    drawn = add_columns(solver, -store.power_ratio * size, np.full(len(on), store.power_ratio * size))
    left = add_columns(solver, 0.0, np.full(len(on), usable))  # the usable energy while off, else 0
    add_rows(solver, [(1.0, drawn), (-1.0, x[f"{name}_discharge"])], 0.0)
    add_rows(solver, [(1.0, left), (usable, on)], usable)
    add_rows(solver, [(1.0, left), (-1.0, x[f"{name}_energy"])], -lowest)
    at_stop = usable * ((steps[1:] - 1) * inputs.step_minutes % 60 == 0)
    terms = [(1.0, left[1:]), (-1.0, left[:-1]), (inputs.dt, drawn[1:]), (-at_stop, question.model.stop[1:])]
    add_rows(solver, terms, 0.0)
    held = inputs.energy_before[name] - lowest
    add_rows(solver, [(1.0, left[:1]), (inputs.dt, drawn[:1]), (held, on[:1])], held)
    return drawn


def tighten_exclusions(solver: Any, question: Relaxation, pairs: Mask) -> None:
    """For these of `PAIRS`, share each step between the two ways."""
    for pair in np.flatnonzero(pairs).tolist():
        if pair == GRID:
            _share_trade(solver, question)
            continue
        charge, discharge = question.pairs[:, pair]
        add_rows(solver, [(1.0, charge), (1.0, discharge)], question.numbers.column_upper[charge])
        if pair == _HEAT_STORE:
            _discharge_into_load(solver, question)


def _discharge_into_load(solver: Any, question: Relaxation) -> None:
    """While the heat store discharges, only the load that the turbine leaves can take its heat."""
    x, plant, upper = question.model.columns, question.plant, question.numbers.column_upper
    forced = 0.0 if plant.chp.committable or plant.chp.vent else plant.chp.heat_ratio * plant.chp_min_power
    absorbable = np.array(question.inputs.load["cooling"]) / plant.absorption_chiller.cop
    room = (
        question.inputs.load["heat"]
        - (forced - absorbable.clip(max=plant.capacities.absorption_chiller)).clip(min=0)
    ).clip(min=0)
    charge, discharge = question.pairs[:, _HEAT_STORE]
    dumped = [(-1.0, x["dumped_heat"]), (-1 / plant.absorption_chiller.cop, x["dumped_cooling"])]
    add_rows(solver, [(1.0, discharge), (_ratio(room, upper[charge]), charge), *dumped], room)


def _share_trade(solver: Any, question: Relaxation) -> None:
    """While the plant sells, it serves the load itself; while it buys, it can use only so much."""
    paid, upper = question.paid_both_ways, question.numbers.column_upper
    x = {name: columns[paid] for name, columns in question.model.columns.items()}
    load, limit = np.array(question.inputs.load["electricity"])[paid], question.plant.grid.limit
    made = [x[name] for name in ("pv", "wind", "chp_power", "battery_discharge")]
    used = [x[name] for name in ("heat_pump_power", "chiller_power", "battery_charge")]
    most_made = upper[made[0]] + upper[made[1]] + question.plant.chp_max_power + upper[made[3]]
    most_sold, per_bought, per_made = trade_limits(load, most_made, upper[used].sum(axis=0), limit)
    buy, sell, unserved, dumped = (
        x[name] for name in ("grid_buy", "grid_sell", "unserved_electricity", "dumped_electricity")
    )
    add_rows(solver, [(1.0, sell), (-1.0, unserved), (per_bought, buy), (-per_bought, dumped)], most_sold)
    add_rows(solver, [(1.0, sell), (-1.0, unserved), *((-per_made, source) for source in made)], 0.0)


def trade_limits(
    load: Floats, most_made: Floats, most_used: Floats | float, limit: float
) -> tuple[Floats, Floats, Floats]:
    """The most that can be sold; how much less for each kW bought; and the most for each kW made."""
    most_sold, most_bought = (most_made - load).clip(0, limit), (load + most_used).clip(max=limit)
    return most_sold, _ratio(most_sold, most_bought), _ratio(most_sold, most_sold + load)


def _ratio(above: Floats, below: Floats) -> Floats:
    """0 where `below` is next to nothing, which only weakens a row."""
    return np.asarray(np.divide(above, below, out=np.zeros(len(above)), where=below > 1e-6 * above))
