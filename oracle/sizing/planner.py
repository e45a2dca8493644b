"""The single-level planning MILP (39): the capacities within (4) that minimise (2), and a bound on it.

The model starts as a relaxation, and so as a lower bound. It is tightened only on the days that it makes
cheaper than the oracle finds them, until its capacities attain the bound and are therefore optimal. A day
enters as cuts, then as its dispatch constraints, then with its binaries. "Day" stands for any horizon here.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.solvers.highs import Highs
from pyomo.core import Binary, Block, ConcreteModel, ConstraintList, Objective, Var

from ies_gym.data import DEVICES, HOURS, Case, Day, PerDevice

from ..fast import solve
from ..nine.schedule import SHORTFALL
from ..schedule import amount
from ..search.highs import MIP_OPTIONS, SolverError
from ..threads import pyomo_turn
from ._model import add_charging_counts, add_exclusions
from .cuts import RelaxedDays
from .sized import Range, add_sized_day, margins, sized_inputs, turbine_ranges

# With these limits the search ends on any case, and unlike a time limit they give every machine one answer.
MOST_DAYS_STATED = 16
"""Up to this many days start as constraints. Beyond it cuts are faster: the simplex method scales badly."""
MOST_DAYS_COMMITTED = 24
"""Up to this many days, a committable turbine gets its binaries."""
MOST_DAYS_WITH_BINARIES = 8
"""So many days may get the binaries that bar a store or the grid from running both ways."""
MOST_LOOSE_DAYS = 24
"""Where more days than this need those binaries, giving them to a few would cost much and prove nothing."""
MOST_NODES = 500

_SAME_COST = 1e-8
_DAYS_PER_ROUND = 4


class Outcome(NamedTuple):
    """What planning keeps of a day's `Solution`."""

    total: float
    unproven: float
    shortfall_kwh: float
    feasible: bool

    @classmethod
    def of(cls, case: Case, day: Day, prove: bool) -> Self:
        solution = solve(case, day, prove=prove)
        return cls(solution.total, solution.unproven, solution.shortfall_kwh, solution.feasible)


class Sizing(NamedTuple):
    """The best plant found, its days and its (2) under the oracle, and a total that no plant is below."""

    capacities: PerDevice
    days: Sequence[Outcome]
    total: float
    bound: float

    @property
    def unproven(self) -> float:
        """How much lower the optimum could be."""
        gap = self.total - self.bound
        return gap if gap > 100 * _SAME_COST * (1 + abs(self.total)) else 0.0


class _Tried(NamedTuple):
    """A plant under the oracle. Lower is better: one that serves the days comes before one that does not."""

    short: bool
    total: float
    capacities: PerDevice
    days: Sequence[Outcome]


Watch = Callable[[Sizing | None, float], None]
"""Told the best plant so far, if there is one, and the bound."""


def optimal_capacities(case: Case, days: Sequence[Day], weights: Sequence[float]) -> PerDevice:
    """The capacities of `size_plant`, with a warning if they are not proven best."""
    best = size_plant(case, days, weights)
    warn_if_unproven(case, best.unproven)
    return best.capacities


def warn_if_unproven(case: Case, unproven: float) -> None:
    if unproven:
        warnings.warn(
            f"the planning optimum is unproven, and may be up to {amount(unproven)} {case.currency} lower. "
            "This happens where the turbine starts and stops, or a store wastes a surplus, on many days",
            RuntimeWarning,
            stacklevel=3,
        )


@pyomo_turn()
def size_plant(
    case: Case,
    days: Sequence[Day],
    weights: Sequence[float],
    *,
    prove: bool = True,
    watch: Watch = lambda best, bound: None,
) -> Sizing:
    """Solve (39) over these horizons of one length and step, whose weights are positive.

    As in the paper, every balance must close. Shortfall is allowed, at its price in dispatch, only if no
    plant within (4) is found that serves the days, or if the case sets `shortfall_price`.

    Args:
        prove: if false, add binaries only where they decide whether a day is served.
    """

    @cache
    def dispatch(sizes: PerDevice) -> Sequence[Outcome]:
        sized = case.with_capacities(sizes)
        return [Outcome.of(sized, day, prove=False) for day in days]

    def search(strict: bool) -> Sizing | None:
        turbines = turbine_ranges(case.plant, days[0].dt)
        planners = [_Planner(case, days, weights, turbine, strict, prove) for turbine in turbines]
        return _best_of({planner: planner.rounds(dispatch) for planner in planners}, watch)

    best = (case.shortfall_price is None and search(strict=True)) or search(strict=False)
    if not best:
        raise SolverError("HiGHS found no plan")
    return best


def _best_of(running: dict["_Planner", Iterator[_Tried | None]], watch: Watch) -> Sizing | None:
    """Advance the planner with the lowest bound, until none can beat the best plant that serves the days."""
    planners = list(running)
    best: _Tried | None = None

    def standing() -> tuple[Sizing | None, float]:
        bound = min(planner.bound for planner in planners)
        if best is None or best.short:
            return None, bound
        return Sizing(best.capacities, best.days, best.total, min(bound, best.total)), bound

    while running:
        planner = min(running, key=lambda one: one.bound)
        if best is not None and not best.short and planner.bound >= best.total:
            break
        try:
            tried = next(running[planner])
        except StopIteration:
            del running[planner]
            continue
        if tried is not None and (best is None or tried[:2] < best[:2]):
            best = tried
        watch(*standing())
    return standing()[0]


class _Planner:
    """(39) for one range of turbine sizes. `strict` bars shortfall."""

    def __init__(
        self,
        case: Case,
        days: Sequence[Day],
        weights: Sequence[float],
        turbine: Range,
        strict: bool,
        prove: bool,
    ) -> None:
        self.bound = -np.inf
        self._case, self._days, self._weights = case, days, np.array(weights)
        self._turbine, self._strict, self._prove = turbine, strict, prove
        self._size_in_days = days[0].steps / HOURS  # of the model of one horizon
        self._trade = any((day["sale_price"] > day["electricity_price"]).any() for day in days)
        plant = case.plant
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
        self._committed: set[int] = set()
        self._exact: set[int] = set()
        self._cut_at: set[PerDevice] = set()

    def rounds(self, dispatch: Callable[[PerDevice], Sequence[Outcome]]) -> Iterator[_Tried | None]:
        """Raise `bound` step by step, and yield each plant that is tried on the way."""
        if self._within(len(self._days), MOST_DAYS_STATED):
            for index in range(len(self._days)):
                self._state(index)
        else:
            self._relaxed = RelaxedDays(self._case, self._days[0], self._turbine, self._trade)
            self._add_cuts(PerDevice.of(*(sum(size.bounds) / 2 for size in self._model.size.values())))
        while solved := self._solve():
            sizes, finished = solved
            yield None
            if self._add_cuts(sizes):
                continue
            assumed = np.array([cost.value for cost in self._model.cost.values()])
            days = list(dispatch(sizes))
            for index in self._exact | self._committed if finished else ():
                if days[index].unproven:  # the model was solved with its binaries, so the day alone can be
                    days[index] = Outcome.of(self._case.with_capacities(sizes), self._days[index], prove=True)
            costs = np.array([day.total for day in days])
            short = np.array([self._strict and not day.feasible for day in days])
            total = self._case.plant.with_capacities(sizes).investment + float(self._weights @ costs)
            yield _Tried(bool(short.any()), total, sizes, days)
            missed = costs - assumed
            loose = [
                index
                for index in np.lexsort((-self._weights * missed, -costs * short, ~short)).tolist()
                if short[index] or missed[index] > _SAME_COST * (1 + abs(costs[index]))
            ]
            hard = {index for index in loose if days[index].unproven and len(days) > _DAYS_PER_ROUND}
            if not (finished and self._tighten(loose, {index for index in loose if short[index]}, hard)):
                return

    def _within(self, count: int, most_days: int) -> bool:
        return count * self._size_in_days <= most_days

    def _solve(self) -> tuple[PerDevice, bool] | None:
        """The model's best capacities and whether they are proven best, or None if it gives none."""
        binary_days = len(self._exact | self._committed) * self._size_in_days
        nodes = MOST_NODES if binary_days <= MOST_DAYS_WITH_BINARIES else MOST_NODES // 25
        results = self._solver.solve(
            self._model,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            solver_options={**MIP_OPTIONS, "mip_max_nodes": nodes, "output_flag": False},
        )
        ending = results.termination_condition
        if ending in (TerminationCondition.provenInfeasible, TerminationCondition.infeasibleOrUnbounded):
            self.bound = np.inf
            return None
        finished = ending == TerminationCondition.convergenceCriteriaSatisfied
        if not (finished or binary_days):
            raise SolverError(f"HiGHS found no plan: {ending.name}")
        bound = results.incumbent_objective if finished else results.objective_bound
        self.bound = self.bound if bound is None else max(self.bound, bound)
        if results.incumbent_objective is None:
            return None
        results.solution_loader.load_vars()
        return PerDevice.of(*map(_size, self._model.size.values())), finished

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

    def _tighten(self, loose: list[int], short: set[int], hard: set[int]) -> bool:
        """Tighten the worst of the days that the model makes too cheap. Says whether that was possible.

        A day that is `hard` to prove for one plant would stall the search over all of them.
        """
        if short and not short & self._stated:  # constraints, which bar shortfall, are most often enough
            for index in loose[: min(len(short), _DAYS_PER_ROUND)]:
                self._state(index)
            return True
        if short:
            loose = [index for index in loose if index in short & self._stated]
        elif not (loose and self._prove and self._within(len(loose), MOST_LOOSE_DAYS)):
            return False
        elif self._case.plant.chp.committable and len(self._committed) < len(self._days):
            if possible := self._within(len(self._days), MOST_DAYS_COMMITTED):
                for index in range(len(self._days)):
                    self._commit(index)
            return possible
        room = int(MOST_DAYS_WITH_BINARIES / self._size_in_days) - len(self._exact)
        chosen = [index for index in loose if index not in self._exact | hard][: min(room, _DAYS_PER_ROUND)]
        for index in chosen:
            self._make_exact(index)
        return bool(chosen)

    def _state(self, index: int) -> None:
        """Give a day its constraints."""
        if index not in self._stated:
            model, plant, day = self._model, self._case.plant, self._days[index]
            block, numbers = model.day[index], margins(plant, day, self._turbine, self._trade)
            margin = {name: values.tolist() for name, values in numbers.items()}
            add_sized_day(block, plant, sized_inputs(block, self._case, day, model.size), margin)
            for name in SHORTFALL if self._strict else ():
                getattr(block, name).setub(0)
            model.at_least.add(model.cost[index] >= block.cost)
            self._stated.add(index)

    def _commit(self, index: int) -> None:
        """Give a day the turbine's binaries too."""
        self._state(index)
        if self._case.plant.chp.committable:
            self._model.day[index].on.domain = Binary
            self._committed.add(index)

    def _make_exact(self, index: int) -> None:
        """Give a day all its binaries."""
        self._commit(index)
        add_exclusions(self._model.day[index], self._case.plant, self._case.plant.bounds.upper)
        add_charging_counts(self._model.day[index])
        self._exact.add(index)


def _size(variable: Any) -> float:
    """A capacity without the solver's noise. One that costs nothing and is never used has no value."""
    return float(np.clip(round(variable.value or 0.0, 9), *variable.bounds)) + 0.0
