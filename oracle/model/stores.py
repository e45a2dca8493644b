"""Stores: their energy from step to step, and what a policy may ask of it."""

from typing import Any

from pyomo.core import Constraint, NonNegativeReals, Var

from .inputs import Inputs, Term, plain
from .slices import add_slices


def add_storage(day: Any, inputs: Inputs) -> None:
    """In the paper, (16)-(19) and (23)-(26)."""
    stores, steps, flow, size = inputs.hub.stores, inputs.steps, day.flow, inputs.capacity

    def energy(name: str, t: int) -> Term:
        return flow[f"{name}_energy", t] if t in steps else inputs.energy_before[name]

    def dynamics(_: Any, name: str, t: int) -> Term:
        store = stores[name]
        added = store.efficiency * flow[f"{name}_charge", t] - flow[f"{name}_discharge", t] / store.efficiency
        return energy(name, t) == store.retention(inputs.dt) * energy(name, t - 1) + inputs.dt * added

    def power(_: Any, name: str, way: str, t: int) -> Term:
        return flow[f"{name}_{way}", t] <= stores[name].power_ratio * size[name]

    names, last = list(stores), steps[-1]
    day.dynamics = Constraint(names, steps, rule=dynamics)
    day.lowest_energy = Constraint(
        names, steps, rule=lambda _, name, t: energy(name, t) >= stores[name].soc_min * size[name]
    )
    day.highest_energy = Constraint(
        names, steps, rule=lambda _, name, t: energy(name, t) <= stores[name].soc_max * size[name]
    )
    day.store_power = Constraint(names, ("charge", "discharge"), steps, rule=power)
    day.closing_low = Constraint(
        names, rule=lambda _, name: energy(name, last) >= plain(inputs.closing[name][0])
    )
    day.closing_high = Constraint(
        names, rule=lambda _, name: energy(name, last) <= plain(inputs.closing[name][1])
    )


def add_floors(day: Any, inputs: Inputs) -> None:
    """Price each kWh by which a store is below one of its floors. They may be out of reach, so are soft."""
    steps = inputs.steps
    places = [(name, place) for name, levels in inputs.floor.items() for place in range(len(levels))]

    def floor(_: Any, name: str, place: int) -> Term:
        energy = day.flow[f"{name}_energy", steps[place % len(steps)]]
        return energy + day.below_floor[name, place] >= plain(inputs.floor[name][place])

    day.below_floor = Var(places, domain=NonNegativeReals)
    day.energy_floor = Constraint(places, rule=floor)
    day.cost.expr += sum(
        plain(inputs.floor_price[name][at]) * day.below_floor[name, at] for name, at in places
    )


def add_worth(day: Any, inputs: Inputs) -> None:
    """Credit the last energy slice by slice. Their prices fall, so the slices fill in their order."""
    last = {name: day.flow[f"{name}_energy", inputs.steps[-1]] for name in inputs.worth_kwh}
    day.cost.expr -= add_slices(day, "worth", last, inputs.worth_kwh, inputs.worth_price)
