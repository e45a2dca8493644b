"""What planning keeps of a solved day and of a plant, and which shortfall counts against the plant."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from typing import Any, NamedTuple, Self

import highspy
import numpy as np
from scipy.sparse import csc_array

from ies_gym.data import HOURS, Case, Floats, Horizon

from ..search.highs import (
    Columns,
    add_columns,
    check,
    is_infeasible,
    make_whole,
    new_solver,
    run,
    run_search,
    try_run,
)
from ..search.milp import SEARCH_OPTIONS
from ..search.relaxation import Mask
from ..solution import amount
from ..solver import solve
from .model import Demands, Limits, Ranges, SizedModel, pieces

PROVEN_GAP = 1e-6
"""A plant whose cost is within this share of the bound counts as optimal."""


def shortfall_decimals(case: Case) -> int:
    """The decimals of a kWh beyond which a shortfall is only noise: 4 for loads of 100 to 1,000 kW."""
    peak = case.kind.reference_load(case)
    return 7 - math.ceil(math.log10(peak)) if peak else 4


class Outcome(NamedTuple):
    """What planning keeps of a day's `Solution`.

    Attributes:
        feasible: whether the balances of the case's `required_carriers` close.
        unservable_kwh: the part of `shortfall_kwh` that falls on those carriers.
    """

    total: float
    unproven: float
    shortfall_kwh: float
    feasible: bool
    unservable_kwh: float = 0.0

    @classmethod
    def of(cls, case: Case, day: Horizon, prove: bool) -> Self:
        solution = solve(case, day, prove=prove, serve_first=True)
        names = [f"{kind}_{one}" for kind in ("unserved", "dumped") for one in case.required_carriers]
        missing = [solution.schedule[name] for name in names] if solution.penalty else []
        closed = all(kw.max() <= 10.0 ** -(2 + shortfall_decimals(case)) for kw in missing)
        kwh = float(sum(kw.sum() for kw in missing)) * day.dt
        return cls(solution.total, solution.unproven, solution.shortfall_kwh, closed, kwh)


class BestPlant(NamedTuple):
    """The best plant found, its days and its (2) under the oracle, and a total that no plant is below.

    `capacities` is a `PerDevice` for the nine-device plant, and a dict by name for a hub.
    """

    capacities: Any
    days: Sequence[Outcome]
    total: float
    bound: float

    @property
    def unproven(self) -> float:
        """How much lower the optimum could be."""
        gap = self.total - self.bound
        return gap if gap > PROVEN_GAP * abs(self.total) else 0.0


Sizing = BestPlant
"""Its name in the releases."""


def warn_if_unproven(case: Case, unproven: float) -> None:
    if unproven:
        warnings.warn(
            f"the planning optimum is unproven, and may be up to {amount(unproven)} {case.currency} lower. "
            "This happens where a converter starts and stops, or a store wastes a surplus, on many days",
            RuntimeWarning,
            stacklevel=3,
        )


_MOST_ENTRIES_KEPT = 5_000_000
"""Programmes are kept up to this many matrix entries, about 150 MB. The others are made anew each time."""


class Cut(NamedTuple):
    """The cost of a day, by its index, is at least `constant + slopes @ sizes`, in the model's units."""

    day: int
    constant: float
    slopes: Floats


class RelaxedDays:
    """Each day's relaxation with the capacities as fixed columns, whose reduced costs are its slopes."""

    def __init__(self, model: SizedModel, days: Sequence[Horizon], ranges: Ranges) -> None:
        self._model, self._days, self._ranges = model, days, ranges
        self._solver = new_solver(presolve="off", simplex_dual_edge_weight_strategy=0)
        self._programmes: dict[int, Any] = {}
        self._bases: dict[int, Any] = {}

    def tangent(self, day: int, sizes: Floats) -> Cut:
        """The plane that touches a day's relaxed cost at these capacities."""
        solver, columns = self._solver, self._model.sizes
        programme = self._programmes.get(day)
        if programme is None:
            programme = self._model.programme(self._days[day], self._ranges, Demands())
        check(solver.passModel(programme), "load the model")
        if len(self._programmes) * solver.getNumNz() < _MOST_ENTRIES_KEPT:
            self._programmes[day] = programme
        check(solver.changeColsBounds(len(columns), columns, sizes, sizes), "fix the capacities")
        if day in self._bases:
            check(solver.setBasis(self._bases[day]), "restore a basis")
        run(solver)
        self._bases[day] = solver.getBasis()
        slopes = np.array(solver.getSolution().col_dual[columns[0] : columns[-1] + 1])
        return Cut(day, solver.getObjectiveValue() - float(slopes @ sizes), slopes)


_INTEGER = highspy.HighsVarType.kInteger


class Proposal(NamedTuple):
    """The programme's best capacities, if it has any, with each day's cost there.

    Attributes:
        bound: no plant costs less. It is infinite where there is none.
        finished: whether the search ended before its limit, so that these are the best.
    """

    bound: float
    sizes: Floats | None = None
    costs: Floats | None = None
    finished: bool = False


class Master:
    """Minimises `capital @ sizes + weights @ costs`, all in the units of the days' programmes.

    Args:
        ends: the lower and the upper end of each capacity.
        stated: by index, the `HighsLp` of the days that are stated. Its columns `sizes` are the capacities.
    """

    def __init__(
        self, ends: Floats, capital: Floats, weights: Floats, stated: Mapping[int, Any], sizes: Columns
    ) -> None:
        self._solver = solver = new_solver(**SEARCH_OPTIONS | {"presolve": "choose"})
        # The solver's tolerance on a cost is absolute, so the days' weights are brought to about 1.
        self._scale, self._ends = 1 / float(weights.mean()), ends
        check(solver.addVars(len(capital), *ends), "add the capacities")
        self._sizes = np.arange(len(capital), dtype=np.int32)
        self._set_costs(self._sizes, capital)
        self._whole = np.zeros(0, dtype=np.int32)
        self._day_costs: list[tuple[Columns, Floats]] = []
        for day, weight in enumerate(weights):
            if day in stated:
                columns, costs = self._state(stated[day], sizes)
            else:
                columns, costs = add_columns(solver, -np.inf, np.full(1, np.inf)), np.ones(1)
            self._set_costs(columns, weight * costs)
            self._day_costs.append((columns, costs))

    def _set_costs(self, columns: Columns, costs: Floats) -> None:
        check(self._solver.changeColsCost(len(columns), columns, self._scale * costs), "set the costs")

    def _state(self, programme: Any, sizes: Columns) -> tuple[Columns, Floats]:
        """Add a day's rows, and its columns but for the capacities. Return those columns and their costs."""
        solver, own = self._solver, np.delete(np.arange(programme.num_col_), sizes)
        index = np.empty(programme.num_col_, dtype=np.int32)
        index[sizes], index[own] = self._sizes, solver.getNumCol() + np.arange(len(own))
        lower, upper = np.array(programme.col_lower_)[own], np.array(programme.col_upper_)[own]
        check(solver.addVars(len(own), lower, upper), "add a day's columns")
        matrix, shape = programme.a_matrix_, (programme.num_row_, programme.num_col_)
        rows = csc_array((matrix.value_, matrix.index_, matrix.start_), shape=shape).tocsr()
        self._add_rows(
            rows.indptr, index[rows.indices], rows.data, programme.row_lower_, programme.row_upper_
        )
        whole = index[np.flatnonzero([kind == _INTEGER for kind in programme.integrality_])]
        make_whole(solver, whole)
        self._whole = np.append(self._whole, whole)
        return index[own], np.array(programme.col_cost_)[own]

    def _add_rows(self, starts: Any, columns: Columns, factors: Floats, lower: Any, upper: Any) -> None:
        status = self._solver.addRows(len(lower), lower, upper, len(factors), starts[:-1], columns, factors)
        check(status, "add rows")

    def add_cuts(self, cuts: Sequence[Cut]) -> None:
        """Bound the costs of days that are not stated."""
        if cuts:
            columns = np.array([[*self._sizes, *self._day_costs[cut.day][0]] for cut in cuts], dtype=np.int32)
            factors = np.array([[*-cut.slopes, 1.0] for cut in cuts])
            starts = np.arange(len(cuts) + 1, dtype=np.int32) * columns.shape[1]
            lower = np.array([cut.constant for cut in cuts])
            self._add_rows(starts, columns.ravel(), factors.ravel(), lower, np.full(len(cuts), np.inf))

    def solve(self, nodes: int) -> Proposal:
        """A search among the binaries, if there are any, ends after so many nodes."""
        solver = self._solver
        if not self._whole.size:
            values = try_run(solver)
            return Proposal(np.inf) if values is None else self._proposal(values, solver.getObjectiveValue())
        check(solver.setOptionValue("mip_max_nodes", nodes), "limit the search")
        run_search(solver)
        if is_infeasible(solver):
            return Proposal(np.inf)
        bound = solver.getInfo().mip_dual_bound
        if not solver.getSolution().value_valid:
            return Proposal(bound / self._scale)
        finished = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return self._proposal(self._polished(np.array(solver.getSolution().col_value)), bound, finished)

    def _polished(self, values: Floats) -> Floats:
        """The search's decisions, solved again as a linear programme to rid them of its tolerances."""
        programme, solver = self._solver.getLp(), new_solver()
        programme.integrality_, decided = [], values[self._whole].round()
        check(solver.passModel(programme), "load the model")
        check(solver.changeColsBounds(len(decided), self._whole, decided, decided), "fix the binaries")
        return values if (exact := try_run(solver)) is None else exact

    def _proposal(self, values: Floats, bound: float, finished: bool = True) -> Proposal:
        costs = np.array([values[columns] @ costs for columns, costs in self._day_costs])
        return Proposal(bound / self._scale, values[self._sizes].clip(*self._ends), costs, finished)


# The planning MILP (39) within one range for each capacity.
#
# The model starts as a relaxation, and so as a lower bound. It is tightened only on the days that it makes
# cheaper than the oracle finds them, until its capacities attain the bound and are therefore optimal. A day
# enters as cuts, then as its dispatch constraints, then with its binaries. "Day" stands for any horizon here.


# With these limits the search ends on any case, and unlike a time limit they give every machine one answer.
MOST_DAYS_STATED = 16
"""Up to this many days start as constraints. Beyond it cuts are faster: the simplex method scales badly."""
MOST_DAYS_COMMITTED = 24
"""Up to this many days, committable converters get their binaries."""
MOST_DAYS_WITH_BINARIES = 8
"""So many days may get the binaries that bar a store or a market from running both ways."""
MOST_LOOSE_DAYS = 24
"""Where more days than this need those binaries, giving them to a few would cost much and prove nothing."""
MOST_NODES = 500

SAME_COST = 1e-8
_DAYS_PER_ROUND = 4


class SizingProblem:
    """The weighted days of a case, and what is known of the plants that were tried on them."""

    def __init__(self, case: Case, days: Sequence[Horizon], weights: Sequence[float]) -> None:
        self.case, self.days, self.weights = case, days, np.array(weights, dtype=float)
        self.model = SizedModel(case, days[0])
        self._outcomes: dict[tuple[float, ...], list[Outcome]] = {}

    def outcomes(self, sizes: Mapping[str, float], proven: Sequence[int]) -> list[Outcome]:
        """Each day under the oracle on one plant. The days in `proven` are solved to proof."""
        sized, key = self.case.with_capacities(sizes), tuple(sizes.values())
        if key not in self._outcomes:
            self._outcomes[key] = [Outcome.of(sized, day, prove=False) for day in self.days]
        known = self._outcomes[key]
        for index in proven:
            if known[index].unproven:
                known[index] = Outcome.of(sized, self.days[index], prove=True)
        return list(known)

    def in_days(self, count: int) -> float:
        """The size of the model of so many horizons, in hourly days."""
        return count * self.days[0].steps / HOURS


class Tried(NamedTuple):
    """A plant under the oracle. It is `short` if it leaves a balance open that must close."""

    short: bool
    total: float
    sizes: Mapping[str, float]
    days: Sequence[Outcome]


class Planner:
    """(39) within `ranges`. The balances of the carriers in `closed` must close.

    Attributes:
        bound: no plant within the ranges costs less.
        misjudged: the converter whose limits the model relaxes most at its last capacities, if there is any.
    """

    def __init__(self, problem: SizingProblem, ranges: Ranges, closed: Sequence[str], prove: bool) -> None:
        self.bound, self.ranges = -np.inf, ranges
        self.misjudged: str | None = None
        self._problem, self._prove, self._least = problem, prove, Demands(tuple(closed))
        count = len(problem.days)
        few = problem.in_days(count) <= MOST_DAYS_STATED
        self._stated = dict.fromkeys(range(count * few), self._least)
        self._cuts: list[Cut] = []

    def split(self, name: str) -> list[Self]:
        """A planner for each piece of a converter's range. Each starts from all that this one has learnt."""
        unit, dt = self._problem.model.hub.converters[name], self._problem.days[0].dt
        children = []
        for piece in pieces(unit, self.ranges[name], dt):
            children.append(child := copy(self))
            child.ranges, child.misjudged = {**self.ranges, name: piece}, None
            child._stated, child._cuts = dict(self._stated), list(self._cuts)
        return children

    def rounds(self) -> Iterator[Tried | None]:
        """Raise `bound` step by step, and yield each plant that is tried on the way."""
        problem, model = self._problem, self._problem.model
        relaxed = RelaxedDays(model, problem.days, self.ranges)
        if not self._cuts:
            self._cuts = self._new_cuts(relaxed, Proposal(-np.inf, model.in_units(self.ranges).mean(axis=0)))
        master, cut_at = self._master(), set()
        while True:
            proposal = master.solve(self._node_limit())
            self.bound = max(self.bound, proposal.bound * model.money)
            if proposal.sizes is None or proposal.costs is None:
                return
            yield None
            sizes = self._in_kw(proposal.sizes)
            if (point := tuple(sizes.values())) not in cut_at:
                cut_at.add(point)
                if cuts := self._new_cuts(relaxed, proposal):
                    self._cuts += cuts
                    master.add_cuts(cuts)
                    continue
            self.misjudged = self._most_relaxed(sizes)
            yield None
            # Where the model was solved with its binaries, the day alone can be.
            days = problem.outcomes(sizes, self._with_binaries() if proposal.finished else ())
            costs = np.array([day.total for day in days])
            short = np.array([bool(self._least.closed) and not day.feasible for day in days])
            investment = problem.case.plant.with_capacities(sizes).investment
            yield Tried(bool(short.any()), investment + float(problem.weights @ costs), sizes, days)
            if not (proposal.finished and self._tighten(days, costs - proposal.costs * model.money, short)):
                return
            master = self._master()

    def _master(self) -> Master:
        problem, model = self._problem, self._problem.model
        capital = np.array([problem.case.plant.daily_capital_cost(name) for name in model.names])
        stated = {
            index: model.programme(problem.days[index], self.ranges, demands)
            for index, demands in self._stated.items()
        }
        ends = model.in_units(self.ranges)
        master = Master(ends, capital * model.kw / model.money, problem.weights, stated, model.sizes)
        master.add_cuts([cut for cut in self._cuts if cut.day not in stated])
        return master

    def _with_binaries(self) -> list[int]:
        return [index for index, demands in self._stated.items() if demands != self._least]

    def _node_limit(self) -> int:
        few = self._problem.in_days(len(self._with_binaries())) <= MOST_DAYS_WITH_BINARIES
        return MOST_NODES if few else MOST_NODES // 25

    def _in_kw(self, sizes: Floats) -> dict[str, float]:
        """The capacities without the solver's noise. More rounding could leave a peak load unserved."""
        model, round_sizes = self._problem.model, sizes.round(6)
        kw = np.where(abs(sizes - round_sizes) < 1e-10, round_sizes, sizes) * model.kw
        return {
            name: float(np.clip(size, *self.ranges[name])) + 0.0
            for name, size in zip(model.names, kw, strict=True)
        }

    def _new_cuts(self, relaxed: RelaxedDays, proposal: Proposal) -> list[Cut]:
        """The cuts of the days whose cost a proposal underestimates."""
        assert proposal.sizes is not None
        cuts = []
        for index in range(len(self._problem.days)):
            if index not in self._stated:
                cut = relaxed.tangent(index, proposal.sizes)
                cost = cut.constant + cut.slopes @ proposal.sizes
                if proposal.costs is None or cost - proposal.costs[index] > SAME_COST * (1 + abs(cost)):
                    cuts.append(cut)
        return cuts

    def _most_relaxed(self, sizes: Mapping[str, float]) -> str | None:
        dt = self._problem.days[0].dt
        errors = {
            name: Limits.of(unit, self.ranges[name], dt).error(unit, sizes[name], dt)
            for name, unit in self._problem.model.hub.converters.items()
            if name in sizes and len(pieces(unit, self.ranges[name], dt)) > 1
        }
        return max(errors, key=errors.__getitem__) if any(errors.values()) else None

    def _tighten(self, days: Sequence[Outcome], missed: Floats, short: Mask) -> bool:
        """Tighten the worst of the days that the model makes too cheap. Says whether that was possible."""
        problem, costs = self._problem, np.array([day.total for day in days])
        loose = [
            index
            for index in np.lexsort((-problem.weights * missed, -costs * short, ~short)).tolist()
            if short[index] or missed[index] > SAME_COST * (problem.model.money + abs(costs[index]))
        ]
        if short.any():
            stated = [index for index in loose if short[index] and index in self._stated]
            if not stated:  # constraints, which bar shortfall, are most often enough
                self._stated |= dict.fromkeys(loose[: min(short.sum(), _DAYS_PER_ROUND)], self._least)
                return True
            return self._make_exact(stated, days)
        if not (loose and self._prove and problem.in_days(len(loose)) <= MOST_LOOSE_DAYS):
            return False
        committable = any(unit.committable for unit in problem.model.hub.converters.values())
        if committable and len(self._with_binaries()) < len(days):
            if possible := problem.in_days(len(days)) <= MOST_DAYS_COMMITTED:
                for index in range(len(days)):
                    self._stated[index] = self._stated.get(index, self._least)._replace(committed=True)
            return possible
        return self._make_exact(loose, days)

    def _make_exact(self, loose: Sequence[int], days: Sequence[Outcome]) -> bool:
        """Give the first of these days all their binaries, as far as there is room."""
        exact = {index for index, demands in self._stated.items() if demands.one_way}
        # A day that is hard to prove for one plant would stall the search over all of them.
        hard = {index for index in loose if days[index].unproven and len(days) > _DAYS_PER_ROUND}
        room = int(MOST_DAYS_WITH_BINARIES / self._problem.in_days(1)) - len(exact)
        chosen = [index for index in loose if index not in exact | hard][: min(room, _DAYS_PER_ROUND)]
        self._stated |= dict.fromkeys(chosen, self._least._replace(committed=True, one_way=True))
        return bool(chosen)
