"""The LP relaxation of a dispatch problem: the compiled model, with its data scaled to suit HiGHS."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import Floats
from ies_gym.data.steps import NEGLIGIBLE_KW

from ..model import Inputs
from .compiled import Compiled, Numbers, compiled
from .highs import MIP_OPTIONS, Columns, SolverError, check, new_solver, try_run

Mask = NDArray[np.bool_]

USUAL_KW, USUAL_PRICE = 300.0, 0.25
"""HiGHS's tolerances are absolute, so the units are chosen to bring a plant's middle values near these."""

_ROUNDING_KW = 1e-9
_THREAD = threading.local()


class SearchResult(NamedTuple):
    """The columns' values in the best schedule found, if any, its cost, and a lower bound on the optimum."""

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

    def merged(self, other: "SearchResult") -> "SearchResult":
        """The cheaper schedule, or this one if they cost the same, with the higher bound."""
        best = self if self._replace(bound=other.cost).proven else other
        # A bound that a schedule refutes came from numerical trouble, and proves nothing.
        sound = [one.bound for one in (self, other) if one.bound <= best.cost + 1e-6 * (1 + abs(best.cost))]
        return best._replace(bound=min(best.cost, max(sound, default=-np.inf)))


@dataclass(frozen=True)
class Relaxation:
    """A dispatch problem without its binaries: `on` may be a fraction, and `pairs` may run both ways.

    Attributes:
        strict: whether slack is limited, so that there may be no schedule.
        kw: the unit of power of `inputs` and of the columns.
        money: the unit of `cost`.
    """

    inputs: Inputs
    strict: bool
    model: Compiled
    data: Floats
    cost: Floats
    numbers: Numbers
    kw: float
    money: float

    @classmethod
    def of(
        cls,
        inputs: Inputs,
        reserve: float = 0.0,
        strict: bool = False,
        units: tuple[float, float] | None = None,
    ) -> Self:
        """`strict` bars shortfall. `units` sets `kw` and `money`, for problems that must share them."""
        sizes = [*inputs.capacity.values(), *(load.max() for load in inputs.load.values())]
        kw = units[0] if units else _unit(sorted(size for size in sizes if size), USUAL_KW)
        inputs = inputs if kw == 1 else inputs.in_units_of(kw)
        model, data = compiled(inputs, reserve), np.append(inputs.terms(), 1.0)
        numbers, cost = model.lp.numbers(data[:-1]), model.objective @ data
        if inputs.step_weights is not None:
            for columns in (*model.columns.values(), *model.excess.values()):
                cost[columns] *= inputs.step_weights
        for name, value in inputs.holding_value.items():
            cost[model.columns[f"{name}_energy"]] -= value
        numbers.column_upper[model.on] = numbers.column_upper[model.running] = 1
        if strict:
            numbers.column_upper[model.slack] = 0
        prices = abs(model.direct @ data)
        price = units[1] / kw if units else _unit(np.sort(prices[prices > 0]), USUAL_PRICE)
        return cls(inputs, strict, model, data, cost / price, numbers, kw, kw * price)

    @property
    def on(self) -> Columns:
        """The on/off columns, by committable converter and hour."""
        return self.model.on

    @property
    def pairs(self) -> Columns:
        """The columns of flows that exclude each other, by direction (taking, then giving), pair and step."""
        return self.model.pairs

    @cached_property
    def is_store(self) -> Mask:
        """Which of the pairs are stores."""
        return np.arange(self.pairs.shape[1]) < len(self.inputs.plant.storages)

    @cached_property
    def is_complement(self) -> Mask:
        """Which of the pairs are neither stores nor markets."""
        return np.arange(self.pairs.shape[1]) >= len(self.inputs.plant.exclusions)

    @cached_property
    def efficiency(self) -> Floats:
        """The efficiencies, by direction and pair. They are 1 for all but the stores."""
        stores = [store.efficiency for store in self.inputs.plant.storages.values()]
        return np.array(stores + [(1.0, 1.0)] * (self.pairs.shape[1] - len(stores))).reshape(-1, 2).T

    def leanings(self, values: Floats) -> Floats:
        """By direction, pair and step, how much the solution would change if that direction were barred.

        For a store that is its change of energy, and for a curve the distance from its level to a point.
        """
        flows = values[self.pairs] * np.array([self.efficiency[0], 1 / self.efficiency[1]])[..., None]
        for pairs in self.model.curves:
            flows[0, pairs] = flows[0, pairs].cumsum(axis=0)
            flows[1, pairs] = flows[1, pairs][::-1].cumsum(axis=0)[::-1]
        return np.asarray(flows)

    @cached_property
    def paid_both_ways(self) -> Mask:
        """By pair and step, where running both ways at once would earn money."""
        return np.asarray(self.cost[self.pairs].sum(axis=0) < 0)

    @cached_property
    def exclusive(self) -> Mask:
        """By pair and step, where the exclusion matters. Elsewhere netting the two flows costs nothing."""
        matters = self.paid_both_ways | (self.efficiency.min(axis=0) < 1)[:, None]
        complements = self.pairs[:, self.is_complement]
        matters[self.is_complement] = self.numbers.column_upper[complements].min(axis=0) > 0
        return np.asarray(matters)

    def both_ways(self, values: Floats) -> Mask:
        """By pair and step, where an exclusion that matters is broken."""
        return np.asarray((values[self.pairs].min(axis=0) > _ROUNDING_KW) & self.exclusive)

    def load(self, solver: Any) -> None:
        self.model.lp.load(solver, self.cost, self.numbers)

    def start(self, solver: Any) -> None:
        """Load the LP with a fixed starting basis, so that no earlier solve decides among equal optima."""
        self.load(solver)
        check(solver.setBasis(self.model.first_basis), "take a basis")

    def optimum(self) -> Floats | None:
        """The columns' values in the relaxation's optimum, or None if it is infeasible."""
        self.start(solver := kept_solver())
        values = try_run(solver)
        return None if values is None else self.tidied(values)

    def tidied(self, values: Floats) -> Floats:
        """The model's own columns without rounding noise, which would show in the cost at slack's price."""
        values = values[: len(self.cost)].clip(self.numbers.column_lower, self.numbers.column_upper)
        values[values < 1e-3 * _ROUNDING_KW] = 0.0
        return values

    def found(self, values: Floats | None) -> SearchResult:
        """The proven result, given an optimum of the relaxation that keeps every binary constraint."""
        cost = np.inf if values is None else float(self.cost @ values)
        return SearchResult(values, cost, cost)

    def with_upper(self, columns: Columns, most: Floats | float) -> Self:
        """The problem with other upper bounds on these columns."""
        upper = self.numbers.column_upper.copy()
        upper[columns] = most
        return replace(self, numbers=self.numbers._replace(column_upper=upper))

    def decided(self, on: Floats, barred: Columns) -> Self:
        """The problem with this commitment, and without the flows that are `barred`."""
        lower, upper = self.numbers.column_lower.copy(), self.numbers.column_upper.copy()
        lower[self.on] = upper[self.on] = on.round()
        upper[barred] = 0
        return replace(self, numbers=self.numbers._replace(column_lower=lower, column_upper=upper))

    def netted(self, values: Floats) -> Floats:
        """The values with opposite flows netted and modes rounded. They must break no `exclusive` pair."""
        values, model = values.copy(), self.model
        two_way = self.pairs[:, : len(self.inputs.plant.exclusions)]
        values[two_way] -= values[two_way].min(axis=0)
        values[self.on], values[model.running] = values[self.on].round(), values[model.running].round()
        for name in model.committable:
            values[model.columns[name]] *= values[model.columns[f"{name}_on"]]
        return values

    def flows(self, values: Floats) -> dict[str, Floats]:
        """The hub's schedule, in kW."""
        model, kw = self.model, values * self.kw
        kw[self.on], kw[model.running] = values[self.on], values[model.running]
        flows = {name: kw[columns] for name, columns in model.columns.items()}
        for carrier, columns in model.excess.items():
            flows[f"unserved_{carrier}"] += kw[columns]
        return flows | {name: np.zeros(len(self.inputs.steps)) for name in model.names if name not in flows}

    def costs(self, values: Floats) -> tuple[float, float]:
        """The direct cost and the penalty, in the case's money."""
        direct, penalty = (
            self.kw * (one @ self.data * values).sum() for one in (self.model.direct, self.model.penalty)
        )
        return float(direct), float(penalty)


def kept_solver() -> Any:
    """This thread's solver for plain linear programmes, as making one takes a tenth of a day's solve."""
    if not hasattr(_THREAD, "solver"):
        _THREAD.solver = new_solver(
            presolve="off", simplex_scale_strategy=0, simplex_dual_edge_weight_strategy=0
        )
    return _THREAD.solver


def _unit(ordered: Sequence[float] | Floats, usual: float) -> float:
    """The power of 8 that brings the median nearest to `usual`. Dividing by it rounds nothing."""
    return float(8.0 ** round(math.log(ordered[len(ordered) // 2] / usual, 8))) if len(ordered) else 1.0


_NUDGE = 1e-5
"""At a kink, one more kWh costs more than one less saves. Raising each load by this picks the former."""


def marginal_prices(problem: Relaxation, values: Floats) -> dict[str, Floats]:
    """By carrier, the money per kWh of load in each step."""
    model, inputs = problem.model, problem.inputs
    for name, flow in inputs.plant.flows.items():
        if flow.is_unlimited:  # its bound only stands in for none, and must earn no price
            problem = problem.with_upper(model.columns[name], 2 * inputs.limit[name] + 1)
    # A pair at rest keeps both of its ways, unless the programme would then run them at once.
    barred = problem.pairs[::-1][(values[problem.pairs] > NEGLIGIBLE_KW) & problem.exclusive]
    fixed = problem.decided(values[problem.on], barred)
    duals = next((found for by in (_NUDGE, 0.0) if (found := _duals(fixed, by)) is not None), None)
    if duals is None:
        raise SolverError("HiGHS found no marginal prices: Infeasible")
    per_kwh = problem.money / problem.kw / inputs.dt
    return {  # more load can also be shed, which the dual does not see once all of it is
        carrier: (per_kwh * duals[rows]).clip(
            max=np.inf if problem.strict else inputs.shortfall_price[carrier]
        )
        + 0.0
        for carrier, rows in model.balances.items()
    }


def _duals(problem: Relaxation, nudge: float) -> Floats | None:
    numbers, raised = problem.numbers, np.zeros(len(problem.numbers.row_lower))
    for rows in problem.model.balances.values():
        raised[rows] = nudge
    numbers = numbers._replace(row_lower=numbers.row_lower + raised, row_upper=numbers.row_upper + raised)
    problem = replace(problem, numbers=numbers)
    while (values := problem.optimum()) is not None:
        if not (both := problem.both_ways(values)).any():
            return np.array(kept_solver().getSolution().row_dual)
        taking, giving = problem.pairs[:, both]
        sizes = np.where(problem.is_complement[:, None], problem.leanings(values), values[problem.pairs])
        problem = problem.with_upper(np.where(sizes[0, both] < sizes[1, both], taking, giving), 0.0)
    return None
