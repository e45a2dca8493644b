"""The Pyomo model as a linear programme, compiled once for each shape of horizon and filled with numbers."""

import threading
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pyomo.core import ConcreteModel, Var, VarList

from ies_gym.data import HOURS, Floats, Plant

from .highs import MIP_OPTIONS, new_solver, run
from .inputs import Inputs
from .model import add_day
from .parametric import Columns, Numbers, ParametricLP
from .schedule import SCHEDULE, SHORTFALL, STORES, Solution, schedule_names
from .threads import pyomo_turn

Mask = NDArray[np.bool_]

PAIRS = (*((f"{store}_charge", f"{store}_discharge") for store in STORES), ("grid_buy", "grid_sell"))
"""The flows that exclude each other: (22), (29) and (32)."""
GRID = len(STORES)
"""The grid's place in `PAIRS`."""

_BOTH_WAYS_KW = 1e-9
_ANY_SIZE = {name: getattr(Plant(), name) for name in ("capacities", "bounds")}
_THREAD = threading.local()


class Found(NamedTuple):
    """The columns' values in the best schedule found, if any, its cost, and a cost that none is below."""

    values: Floats | None
    cost: float
    bound: float

    def within(self, gap: float) -> bool:
        """Whether the bound is within this share of the cost, or proves that there is no schedule."""
        if self.values is None:
            return self.bound == np.inf
        return self.cost - self.bound <= max(gap * abs(self.cost), MIP_OPTIONS["mip_abs_gap"])

    @property
    def proven(self) -> bool:
        return self.within(MIP_OPTIONS["mip_rel_gap"])

    def merged(self, other: "Found") -> "Found":
        """The cheaper schedule, or this one if they cost the same, with the higher bound."""
        best = self if self._replace(bound=other.cost).proven else other
        # A bound that a schedule refutes came from numerical trouble, and proves nothing.
        sound = [one.bound for one in (self, other) if one.bound <= best.cost + 1e-6 * (1 + abs(best.cost))]
        return best._replace(bound=min(best.cost, max(sound, default=-np.inf)))


@dataclass(frozen=True)
class _Shape:
    """All that a compiled model depends on. `example` is any inputs of that shape."""

    plant: Plant
    steps: int
    step_minutes: int
    ramped: bool
    surcharged: bool
    reserve: float
    example: Inputs = field(compare=False)


class _Compiled:
    """The matrices of one shape, for any data and capacities, and where each quantity lies in them."""

    @pyomo_turn()
    def __init__(self, shape: _Shape) -> None:
        model, plant = ConcreteModel(), shape.plant
        model.data = VarList()
        inputs = shape.example.with_each_term(model.data.add)
        add_day(model, plant, inputs, shape.reserve)
        columns = [
            one for one in model.component_data_objects(Var) if one.parent_component() is not model.data
        ]
        self.lp = lp = ParametricLP(model, columns, inputs.terms())
        self.objective = lp.cost_map(model.cost)
        self.costs = [lp.cost_map(term) for term in (model.direct, model.emission, model.penalty)]
        self.names = schedule_names(plant)
        self.columns = {name: lp.index(getattr(model, name).values()) for name in SCHEDULE}
        self.on = lp.index(model.on[hour] for hour in model.hours if plant.chp.committable)
        if plant.chp.committable:
            self.columns["chp_on"] = lp.index(model.on[inputs.hour(step)] for step in model.steps)
            self.stop = lp.index(model.stop[inputs.hour(step)] for step in model.steps)
        if plant.chp.vent:
            self.columns["vented_heat"] = lp.index(model.vented_heat.values())
        self.pairs = np.array([[self.columns[name] for name in way] for way in zip(*PAIRS, strict=True)])
        self.slack = np.concatenate([self.columns[name] for name in SHORTFALL])
        lp.forget_variables()


_compiled = lru_cache(maxsize=512)(_Compiled)


@dataclass(frozen=True)
class Relaxation:
    """One question without its binaries: `on` may be a fraction, and `PAIRS` may run both ways at once."""

    plant: Plant
    inputs: Inputs
    strict: bool
    model: _Compiled
    data: Floats
    cost: Floats
    numbers: Numbers

    @classmethod
    def of(cls, plant: Plant, inputs: Inputs, reserve: float = 0.0, strict: bool = False) -> Self:
        """`strict` bars shortfall."""
        shape = _Shape(
            plant.model_copy(update=_ANY_SIZE),
            len(inputs.steps),
            inputs.step_minutes,
            inputs.chp_before is not None,
            inputs.excess_surcharge is not None,
            reserve,
            inputs,
        )
        model, data = _compiled(shape), np.array([*inputs.terms(), 1.0])
        numbers = model.lp.numbers(data[:-1])
        numbers.column_upper[model.on] = 1
        if strict:
            numbers.column_upper[model.slack] = 0
        return cls(plant, inputs, strict, model, data, model.objective @ data, numbers)

    @property
    def on(self) -> Columns:
        """The turbine's state in each hour, if it is committable."""
        return self.model.on

    @property
    def pairs(self) -> Columns:
        """The columns of `PAIRS`, by way (in, then out), pair and step."""
        return self.model.pairs

    def load(self, solver: Any) -> None:
        self.model.lp.load(solver, self.cost, self.numbers)

    def optimum(self) -> Floats:
        """The columns' values in the relaxation's optimum."""
        if not hasattr(_THREAD, "solver"):
            _THREAD.solver = new_solver(
                presolve="off", simplex_scale_strategy=0, simplex_dual_edge_weight_strategy=0
            )
        # No warm start: optima are not unique, and which one came out would depend on earlier calls.
        self.load(_THREAD.solver)
        return np.asarray(
            run(_THREAD.solver).clip(self.numbers.column_lower, self.numbers.column_upper) + 0.0
        )

    @cached_property
    def paid_both_ways(self) -> Mask:
        """The steps in which buying and selling at once would earn money."""
        return np.asarray(self.cost[self.pairs[:, GRID]].sum(axis=0) < 0)

    @cached_property
    def worth(self) -> Floats:
        """Laid out like `pairs`: what a kW of each flow adds to its store or trade, or takes from it."""
        efficiency = np.array([*(getattr(self.plant, store).efficiency for store in STORES), 1.0])
        return np.array([efficiency, 1 / efficiency])[..., None]

    @property
    def is_paper_day(self) -> bool:
        """Whether this is a day, or the rest of one, of the paper's model."""
        inputs = self.inputs
        hourly = inputs.step_minutes == 60 and inputs.steps[-1] == HOURS and inputs.excess_surcharge is None
        return hourly and self.model.names == SCHEDULE and not self.paid_both_ways.any()

    def both_ways(self, values: Floats) -> Mask:
        """By pair and step, where an exclusion is broken. The grid counts only where netting would cost."""
        both: Mask = values[self.pairs].min(axis=0) > _BOTH_WAYS_KW
        both[GRID] &= self.paid_both_ways
        return both

    def decided(self, on: Floats, barred: Columns) -> Self:
        """The question with this commitment, and without the flows that are `barred`."""
        lower, upper = self.numbers.column_lower.copy(), self.numbers.column_upper.copy()
        lower[self.on] = upper[self.on] = on.round()
        upper[barred] = 0
        return replace(self, numbers=self.numbers._replace(column_lower=lower, column_upper=upper))

    def solution(self, values: Floats, unproven: float = 0.0) -> Solution:
        """The schedule and costs of values that break no exclusion."""
        model, trade = self.model, self.pairs[:, GRID]
        values = values.copy()
        values[trade] -= values[trade].min(axis=0)
        values[self.on] = values[self.on].round()
        direct, emission, penalty = (float((term @ self.data * values).sum()) for term in model.costs)
        schedule = {
            name: values[model.columns[name]]
            if name in model.columns
            else np.full(trade.shape[1], float(name == "chp_on"))
            for name in model.names
        }
        if "chp_on" in schedule:
            schedule["chp_power"] *= schedule["chp_on"]
        inputs = self.inputs
        return Solution(schedule, direct, emission, penalty, inputs.first_step, unproven, inputs.step_minutes)
