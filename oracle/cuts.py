"""Benders cuts: planes that bound a day's cost from below, as a function of the capacities."""

from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Var

from ies_gym.data import CARRIERS, DEVICES, HOURS, Case, Day, Floats
from ies_gym.data.series import DECLARED

from .highs import check, new_solver, run
from .model import Inputs, Term, add_day
from .parametric import ParametricLP
from .schedule import STORES

_RENEWABLES = ("pv", "wind")
_PRICES = tuple(name for name, series in DECLARED.items() if series.kind == "price")
_GIVEN = (*(f"{carrier}_kw" for carrier in CARRIERS), *_PRICES)


def sized_inputs(case: Case, day: Day, size: Any, flat_out: bool) -> Inputs:
    """A day's inputs with the capacities as variables. A `flat_out` turbine is smaller than its minimum."""
    plant = case.plant
    lowest: Term = plant.chp.power_per_capacity * size["chp"] if flat_out else plant.chp.min_power
    opening = {store: getattr(plant, store).soc_start * size[store] for store in STORES}
    return replace(
        Inputs.of(case, day),
        capacity={device: size[device] for device in DEVICES},
        chp_min_power=lowest,
        available={name: [pu * size[name] for pu in day[f"{name}_pu"].tolist()] for name in _RENEWABLES},
        energy_before=opening,
        closing={store: [energy, energy] for store, energy in opening.items()},
    )


class RelaxedDays:
    """The dispatch LP with the capacities as fixed columns, whose reduced costs are the cost's slopes."""

    def __init__(self, case: Case, flat_out: bool) -> None:
        model = ConcreteModel()
        model.size = Var(DEVICES)
        model.available = Var(_RENEWABLES, range(HOURS))
        model.given = Var(_GIVEN, range(HOURS))
        inputs = replace(
            sized_inputs(case, case.day(1), model.size, flat_out),
            load={carrier: list(model.given[f"{carrier}_kw", :]) for carrier in CARRIERS},
            available={name: list(model.available[name, :]) for name in _RENEWABLES},
            price={name: list(model.given[name, :]) for name in _PRICES},
        )
        add_day(model, case.plant, inputs)
        columns = [
            one for one in model.component_data_objects(Var) if one.parent_component() is not model.given
        ]
        self._plant = case.plant
        self._lp = ParametricLP(model, columns, list(model.given.values()))
        self._cost = self._lp.cost_map(model.cost)
        self._solver = new_solver(presolve="off", simplex_dual_edge_weight_strategy=0)
        self._bases: dict[Day, Any] = {}

    def tangent(self, day: Day, sizes: Floats) -> tuple[float, Floats]:
        """The relaxed day's cost at these capacities, and its slope in each."""
        series = day.columns(self._plant)
        given = np.concatenate([series[name] for name in _GIVEN])
        each = np.eye(len(DEVICES))
        per_capacity = np.vstack(
            [each, *(np.outer(day[f"{name}_pu"], each[DEVICES.index(name)]) for name in _RENEWABLES)]
        )
        numbers, fixed = self._lp.numbers(given), slice(len(per_capacity))
        numbers.column_lower[fixed] = numbers.column_upper[fixed] = per_capacity @ sizes
        cost = self._cost @ np.append(given, 1.0)
        self._lp.load(self._solver, cost, numbers)
        if day in self._bases:
            check(self._solver.setBasis(self._bases[day]), "restore a basis")
        values = run(self._solver)
        self._bases[day] = self._solver.getBasis()
        return float(cost @ values), np.array(self._solver.getSolution().col_dual[fixed]) @ per_capacity
