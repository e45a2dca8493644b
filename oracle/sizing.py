"""The single-level planning MILP (39): the capacities within (4) that minimise (2), exactly.

The model starts as a relaxation, and so as a lower bound. It is tightened only on the days that it makes
cheaper than the oracle finds them, until its capacities attain the bound and are therefore optimal. A day
enters as cuts, then as its dispatch constraints, then with its binaries.
"""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.solvers.highs import Highs
from pyomo.core import Block, ConcreteModel, ConstraintList, Objective, Var

from ies_gym.data import DEVICES, Case, Day, PerDevice, Plant

from .cuts import RelaxedDays, sized_inputs
from .fast import solve
from .highs import MIP_OPTIONS, SolverError
from .model import add_charging_counts, add_day, add_exclusions
from .schedule import SHORTFALL
from .threads import pyomo_turn

MOST_DAYS_STATED = 16
"""Up to this many days start as constraints. Beyond it cuts are faster: the simplex method scales badly."""
MOST_DAYS_WITH_BINARIES = 8
MOST_NODES = 500
"""With these two limits the search ends on any case. It warns if they leave the optimum unproven."""

_SAME_COST = 1e-8
_DAYS_PER_ROUND = 4


class _Optimum(NamedTuple):
    total: float
    bound: float
    capacities: PerDevice


@pyomo_turn()
def optimal_capacities(case: Case, days: Sequence[Day], weights: Sequence[float]) -> PerDevice:
    """Solve (39) over these days, whose weights are positive.

    As in the paper, every balance must close. Shortfall is allowed, at its price in dispatch, only if no
    plant within (4) can serve the days, or if the case sets `shortfall_price`.
    """
    turbines, optima = _turbine_ranges(case.plant), []
    for turbine in turbines if case.shortfall_price is None else ():
        with suppress(SolverError):
            optima.append(_Planner(case, days, weights, turbine, strict=True).optimum())
    optima = optima or [
        _Planner(case, days, weights, turbine, strict=False).optimum() for turbine in turbines
    ]
    best = min(optima, key=lambda optimum: optimum.total)
    unproven = best.total - min(optimum.bound for optimum in optima)
    if unproven > 100 * _SAME_COST * (1 + abs(best.total)):
        warnings.warn(
            f"the planning optimum is unproven, and may be up to {unproven:.3g} CNY lower. This happens "
            "where a store wastes a surplus on many days, as with negative prices or unwanted turbine heat",
            RuntimeWarning,
            stacklevel=2,
        )
    return best.capacities


def _turbine_ranges(plant: Plant) -> list[tuple[float, float]]:
    """Split the turbine's bounds at the size below which it must run flat out.

    Its lowest output is the smaller of `min_power` and its highest: linear on each side, but not across.
    """
    lower, upper = plant.bounds.chp
    knee = plant.chp.min_power / plant.chp.power_per_capacity
    return [(knee, upper), (lower, knee)] if lower < knee < upper else [(lower, upper)]


class _Planner:
    """(39) for one range of turbine sizes. `strict` bars shortfall."""

    def __init__(
        self,
        case: Case,
        days: Sequence[Day],
        weights: Sequence[float],
        turbine: tuple[float, float],
        strict: bool,
    ) -> None:
        self._case, self._days, self._weights, self._strict = case, days, np.array(weights), strict
        plant = case.plant
        self._flat_out = plant.chp.power_per_capacity * sum(turbine) / 2 < plant.chp.min_power
        self._model = model = ConcreteModel()
        model.size = Var(DEVICES, bounds={**dict(plant.bounds), "chp": turbine})  # (4)
        model.cost = Var(range(len(days)))
        model.at_least = ConstraintList()
        model.day = Block(range(len(days)))
        investment = sum(plant.daily_capital_cost(device) * model.size[device] for device in DEVICES)  # (6)
        operating = sum(weight * cost for weight, cost in zip(weights, model.cost.values(), strict=True))
        model.objective = Objective(expr=investment + operating)  # (39)
        self._solver = Highs()
        self._stated: set[int] = set()
        self._exact: set[int] = set()
        self._cut_at: set[PerDevice] = set()
        if len(days) <= MOST_DAYS_STATED:
            for index in range(len(days)):
                self._tighten(index)
        else:
            self._relaxed = RelaxedDays(case, self._flat_out)
            self._add_cuts(PerDevice.of(*(sum(size.bounds) / 2 for size in model.size.values())))

    def optimum(self) -> _Optimum:
        while True:
            bound, sizes, finished = self._solve()
            if self._add_cuts(sizes):
                continue
            sized = self._case.with_capacities(sizes)
            optima = [solve(sized, day) for day in self._days]
            costs = np.array([optimum.total for optimum in optima])
            short = np.array([self._strict and not optimum.feasible for optimum in optima])
            missed = costs - [cost.value for cost in self._model.cost.values()]
            loose = [
                index
                for index in np.lexsort((-self._weights * missed, -costs * short, ~short)).tolist()
                if short[index] or missed[index] > _SAME_COST * (1 + abs(costs[index]))
            ]
            loose.sort(key=lambda index: index not in self._stated)
            tightened = 0
            for index in loose if finished else ():
                # Once binaries are in and used up, further days would cost much and prove nothing.
                if tightened < _DAYS_PER_ROUND and (
                    short[index] or len(self._exact) < MOST_DAYS_WITH_BINARIES
                ):
                    tightened += self._tighten(index)
            if not tightened:
                return _Optimum(sized.plant.investment + float(self._weights @ costs), bound, sizes)

    def _solve(self) -> tuple[float, PerDevice, bool]:
        """The model's lower bound, its best capacities, and whether they are proven best."""
        results = self._solver.solve(
            self._model,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            solver_options={**MIP_OPTIONS, "mip_max_nodes": MOST_NODES, "output_flag": False},
        )
        ending = results.termination_condition
        finished = ending == TerminationCondition.convergenceCriteriaSatisfied
        if not finished and not (self._exact and results.incumbent_objective is not None):
            raise SolverError(f"HiGHS found no plan: {ending.name}")
        results.solution_loader.load_vars()
        sizes = PerDevice.of(*map(_size, self._model.size.values()))
        return results.incumbent_objective if finished else results.objective_bound, sizes, finished

    def _add_cuts(self, sizes: PerDevice) -> bool:
        """Cut off what the model underestimates at these capacities, and say whether there was any."""
        if sizes in self._cut_at:
            return False
        self._cut_at.add(sizes)
        model, point, before = self._model, np.array(sizes.vector()), len(self._model.at_least)
        for index, assumed in model.cost.items():
            if index in self._stated:
                continue
            cost, slopes = self._relaxed.tangent(self._days[index], point)
            if assumed.value is None or cost - assumed.value > _SAME_COST * (1 + abs(cost)):
                rise = sum(
                    slope * size for slope, size in zip(slopes.tolist(), model.size.values(), strict=True)
                )
                model.at_least.add(assumed >= cost - float(slopes @ point) + rise)
        return len(model.at_least) > before

    def _tighten(self, index: int) -> bool:
        """Give a day its constraints or, if it has them, its binaries. Says whether that was possible."""
        model, plant, block = self._model, self._case.plant, self._model.day[index]
        if index not in self._stated:
            add_day(block, plant, sized_inputs(self._case, self._days[index], model.size, self._flat_out))
            for name in SHORTFALL if self._strict else ():
                getattr(block, name).setub(0)
            model.at_least.add(model.cost[index] >= block.cost)
            self._stated.add(index)
        elif index not in self._exact and len(self._exact) < MOST_DAYS_WITH_BINARIES:
            add_exclusions(block, plant, plant.bounds.upper)
            add_charging_counts(block)
            self._exact.add(index)
        else:
            return False
        return True


def _size(variable: Any) -> float:
    """A capacity without the solver's noise. One that costs nothing and is never used has no value."""
    return float(np.clip(round(variable.value or 0.0, 9), *variable.bounds)) + 0.0
