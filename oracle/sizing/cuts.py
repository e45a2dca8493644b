"""Benders cuts: planes that bound a day's cost from below, as a function of the capacities."""

from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Var

from ies_gym.data import CARRIERS, DEVICES, Case, Day, Floats
from ies_gym.data.series import DECLARED

from ..search.highs import check, new_solver, run
from ..search.parametric import ParametricLP
from ._inputs import RENEWABLES
from .sized import Range, add_sized_day, margins, sized_inputs

_PRICES = tuple(name for name, series in DECLARED.items() if series.kind == "price")
_GIVEN = (*(f"{carrier}_kw" for carrier in CARRIERS), *_PRICES)


class RelaxedDays:
    """The dispatch LP with the capacities as fixed columns, whose reduced costs are the cost's slopes.

    It serves every horizon with the steps of `like`, for the turbines in one of `turbine_ranges`.
    `trade` is that of `margins`.
    """

    def __init__(self, case: Case, like: Day, turbine: Range, trade: bool = False) -> None:
        model = ConcreteModel()
        model.size = Var(DEVICES)
        model.size["chp"].bounds = turbine
        model.available = Var(RENEWABLES, range(like.steps))
        margin = list(margins(case.plant, like, turbine, trade))
        model.given = Var([*_GIVEN, *margin], range(like.steps))
        inputs = replace(
            sized_inputs(model, case, like, model.size),
            load={carrier: list(model.given[f"{carrier}_kw", :]) for carrier in CARRIERS},
            available={name: list(model.available[name, :]) for name in RENEWABLES},
            price={name: list(model.given[name, :]) for name in _PRICES},
        )
        add_sized_day(model, case.plant, inputs, {name: list(model.given[name, :]) for name in margin})
        columns = [
            one for one in model.component_data_objects(Var) if one.parent_component() is not model.given
        ]
        self._plant, self._turbine, self._trade = case.plant, turbine, trade
        self._lp = ParametricLP(model, columns, list(model.given.values()))
        self._cost = self._lp.cost_map(model.cost)
        self._solver = new_solver(presolve="off", simplex_dual_edge_weight_strategy=0)
        self._bases: dict[Day, Any] = {}

    def tangent(self, day: Day, sizes: Floats) -> tuple[float, Floats]:
        """The relaxed day's cost at these capacities, and its slope in each."""
        series = day.columns(self._plant)
        margin = margins(self._plant, day, self._turbine, self._trade)
        given = np.concatenate([*(series[name] for name in _GIVEN), *margin.values()])
        each = np.eye(len(DEVICES))
        per_capacity = np.vstack(
            [each, *(np.outer(day[f"{name}_pu"], each[DEVICES.index(name)]) for name in RENEWABLES)]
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
