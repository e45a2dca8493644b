"""The single-level planning MILP (39): the capacities within (4) that minimise (2), exactly."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core import Block, ConcreteModel, Objective, Var, value

from ies_gym.data import CARRIERS, DEVICES, Case, Day, PerDevice, Plant

from .fast import solve
from .model import Inputs, Term, add_day, add_exclusions
from .plain import optimise
from .schedule import STORES

_SAME_COST = 1e-8
"""A relaxed day within this share of its exact cost needs no binaries."""


def optimal_capacities(case: Case, days: Sequence[Day], weights: Sequence[float]) -> PerDevice:
    """Solve (39) over these days. Shortfall has the price that it has in dispatch."""
    weighted = [(day, weight) for day, weight in zip(days, weights, strict=True) if weight > 0]
    optima = [_solve_range(case, weighted, sizes) for sizes in _turbine_ranges(case.plant)]
    return min(optima, key=lambda optimum: optimum[0])[1]


def _turbine_ranges(plant: Plant) -> list[tuple[float, float]]:
    """Split the turbine's bounds at the size below which it must run flat out.

    Its lowest output is the smaller of `min_power` and its highest: linear on each side, but not across.
    """
    lower, upper = plant.bounds.chp
    knee = plant.chp.min_power / plant.chp.power_per_capacity
    return [(knee, upper), (lower, knee)] if lower < knee < upper else [(lower, upper)]


def _solve_range(
    case: Case, days: Sequence[tuple[Day, float]], turbine: tuple[float, float]
) -> tuple[float, PerDevice]:
    """Solve the relaxation, and add binaries only on days that it makes cheaper than they are.

    The relaxed optimum is a lower bound on (39). Once its capacities attain it, they are optimal.
    """
    model = _build(case, days, turbine)
    relaxed = set(range(len(days)))
    while True:
        optimise(model)
        sizes = PerDevice.of(*(_on_bounds(model.size[device]) for device in DEVICES))
        sized = case.with_capacities(sizes)
        exact = {index: solve(sized, days[index][0]).total for index in sorted(relaxed)}
        too_cheap = [
            index
            for index, cost in exact.items()
            if cost - value(model.day[index].cost) > _SAME_COST * (1 + abs(cost))
        ]
        if not too_cheap:
            return value(model.objective), sizes
        for index in too_cheap:
            add_exclusions(model.day[index], case.plant, case.plant.bounds.upper)
        relaxed.difference_update(too_cheap)


def _on_bounds(size: Any) -> float:
    return float(np.clip(size.value, *size.bounds)) + 0.0


def _build(case: Case, days: Sequence[tuple[Day, float]], turbine: tuple[float, float]) -> Any:
    plant = case.plant
    model = ConcreteModel()
    model.size = Var(DEVICES, bounds={**dict(plant.bounds), "chp": turbine})  # (4)
    size = {device: model.size[device] for device in DEVICES}
    flat_out = plant.chp.power_per_capacity * np.mean(turbine) < plant.chp.min_power
    lowest = plant.chp.power_per_capacity * size["chp"] if flat_out else plant.chp.min_power
    model.day = Block(range(len(days)))
    for index, (day, _) in enumerate(days):
        add_day(model.day[index], plant, _inputs(case, day, size, lowest))
    investment = sum(plant.daily_capital_cost(device) * size[device] for device in DEVICES)  # (6)
    operating = sum(weight * model.day[index].cost for index, (_, weight) in enumerate(days))
    model.objective = Objective(expr=investment + operating)  # (39)
    return model


def _inputs(case: Case, day: Day, size: dict[str, Term], chp_min_power: Term) -> Inputs:
    return Inputs(
        capacity=size,
        chp_min_power=chp_min_power,
        load={carrier: day[f"{carrier}_kw"].tolist() for carrier in CARRIERS},
        available={name: [pu * size[name] for pu in day[f"{name}_pu"].tolist()] for name in ("pv", "wind")},
        electricity_price=day["electricity_price"].tolist(),
        gas_price=day["gas_price"].tolist(),
        shortfall_price=case.penalty_price,
        first_hour=1,
        chp_before=None,
        energy_before={store: getattr(case.plant, store).soc_start * size[store] for store in STORES},
    )
