"""The fast exact path: a kept solver, the relaxation first, and the MILP only when that is not enough."""

import threading
from functools import lru_cache
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Var

from ies_gym.data import CARRIERS, DEVICES, HOURS, Case, Day, Floats, InputError, Plant

from .directions import best_directions, new_search
from .highs import new_solver, run
from .model import Inputs, add_day
from .parametric import Numbers, ParametricLP
from .schedule import SCHEDULE, SHORTFALL, STORES, Solution, State
from .threads import pyomo_turn

_BOTH_WAYS_KW = 1e-9
_ANY_SIZE = {name: getattr(Plant(), name) for name in ("capacities", "bounds")}


def solve(
    case: Case,
    day: int | Day,
    *,
    loads: str = "forecast",
    start: State | None = None,
    reserve: float = 0.0,
    strict: bool = False,
) -> Solution:
    """The exact optimum of (7)-(38) for one day. The same question always gives the same schedule.

    Args:
        case: the plant, and the price of shortfall.
        day: a day of the case, counted from 1, or any `Day`.
        loads: for a day number, whether its "forecast" or its "actual" values happen.
        start: solve from this hour and state onward; by default, the whole day.
        reserve: also prepare for errors of this share after the first hour. The costs leave that term out.
        strict: bar shortfall instead of pricing it; an impossible day then raises `SolverError`.
    """
    plant = case.plant
    start = State.opening(plant) if start is None else start.checked(plant)
    if not isinstance(day, Day):
        day = case.day(day, loads)
    coefficients = plant.model_copy(update=_ANY_SIZE)
    kept = _kept_day(coefficients, start.hour, start.chp_power is not None, check_reserve(reserve))
    return kept.solve(_flatten(Inputs.of(plant, day, case.penalty_price, start)), strict)


def check_reserve(reserve: float) -> float:
    """Return `reserve` if it is a share of the load."""
    if not isinstance(reserve, int | float | np.floating) or not 0 <= reserve <= 1:
        raise InputError(f"reserve must be a share of the load from 0 to 1, such as 0.1, not {reserve!r}")
    return float(reserve)


def _flatten(inputs: Inputs) -> list[Any]:
    """All that `inputs` holds, as numbers or as variables, in one fixed order."""
    flat = [*inputs.capacity.values(), *inputs.energy_before.values()]
    flat += [inputs.chp_min_power, inputs.shortfall_price]
    for series in (
        *inputs.load.values(),
        *inputs.available.values(),
        inputs.electricity_price,
        inputs.gas_price,
    ):
        flat += series
    return flat if inputs.chp_before is None else [*flat, inputs.chp_before]


def _open_inputs(model: Any, first_hour: int, ramped: bool) -> Inputs:
    """Inputs in which every number is a variable of `model`."""
    model.data = Var(range(HOURS * 8), dense=False)
    fresh = (model.data[index] for index in model.data.index_set())

    def series() -> list[Any]:
        return [next(fresh) for _ in range(HOURS)]

    return Inputs(
        capacity={device: next(fresh) for device in DEVICES},
        chp_min_power=next(fresh),
        load={carrier: series() for carrier in CARRIERS},
        available={"pv": series(), "wind": series()},
        electricity_price=series(),
        gas_price=series(),
        shortfall_price=next(fresh),
        first_hour=first_hour,
        chp_before=next(fresh) if ramped else None,
        energy_before={store: next(fresh) for store in STORES},
    )


class _KeptDay:
    """The Pyomo model of a day's last hours, compiled for any data and capacities, with its solver."""

    @pyomo_turn()
    def __init__(self, plant: Plant, first_hour: int, ramped: bool, reserve: float) -> None:
        model = ConcreteModel()
        inputs = _open_inputs(model, first_hour, ramped)
        add_day(model, plant, inputs, reserve)
        columns = [variable for name in SCHEDULE for variable in getattr(model, name).values()]
        self._columns = dict(zip(SCHEDULE, np.arange(len(columns)).reshape(len(SCHEDULE), -1), strict=True))
        for stress in (model.high_load, model.low_load) if reserve else ():
            columns += stress.component_data_objects(Var)
        self._lp = ParametricLP(model, columns, _flatten(inputs))
        self._objective = self._lp.cost_map(model.cost)
        self._terms = [self._lp.cost_map(term) for term in (model.direct, model.emission, model.penalty)]
        self._charge, self._discharge = (
            np.array([self._columns[f"{store}_{way}"] for store in STORES]) for way in ("charge", "discharge")
        )
        self._first_hour = first_hour
        self._solver = new_solver(
            presolve="off", simplex_scale_strategy=0, simplex_dual_edge_weight_strategy=0
        )
        self._lock = threading.Lock()

    def solve(self, parameters: list[float], strict: bool) -> Solution:
        data = np.array([*parameters, 1.0])
        cost, numbers = self._objective @ data, self._lp.numbers(data[:-1])
        for name in SHORTFALL if strict else ():
            numbers.column_upper[self._columns[name]] = 0
        values, unproven = self._relaxed(cost, numbers), 0.0
        cycling = np.minimum(values[self._charge], values[self._discharge]).max(axis=1) > _BOTH_WAYS_KW
        if cycling.any():
            search, power = new_search(), numbers.column_upper[self._charge]
            self._lp.load(search, cost, numbers)
            charging, unproven = best_directions(search, self._charge, self._discharge, power, cycling)
            numbers.column_upper[np.where(charging, self._discharge, self._charge)] = 0
            values = self._relaxed(cost, numbers)
        # Buying and selling have one price, so netting them meets (32) at no cost.
        buy, sell = self._columns["grid_buy"], self._columns["grid_sell"]
        both = np.minimum(values[buy], values[sell])
        values[buy] -= both
        values[sell] -= both
        direct, emission, penalty = (float((term @ data * values).sum()) for term in self._terms)
        schedule = {name: values[columns] for name, columns in self._columns.items()}
        return Solution(schedule, direct, emission, penalty, self._first_hour, unproven)

    def _relaxed(self, cost: Floats, numbers: Numbers) -> Floats:
        # No warm start: optima are not unique, and which one came out would depend on earlier calls.
        with self._lock:
            self._lp.load(self._solver, cost, numbers)
            return np.asarray(run(self._solver).clip(numbers.column_lower, numbers.column_upper) + 0.0)


_kept_day = lru_cache(maxsize=128)(_KeptDay)
