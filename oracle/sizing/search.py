"""The planning MILP (39): branch and bound over the ranges of the capacities, which minimises (2) within (4).

Each node starts as a relaxation, and so as a lower bound. The oracle runs the relaxation's plant, and the
node is tightened on the days that it made too cheap, until its plant attains the bound. A day enters as
Benders cuts, then as explicit constraints, then with its binaries. "Day" stands for any episode here.
"""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np

from ies_gym.data import HOURS, Case, Floats, Horizon
from ies_gym.data.errors import SolverError

from ..search.relaxation import Mask
from ..solution import amount
from ..solver import solve
from .benders import SAME_COST, Cut, Master, Subproblems
from .model import Enforced, LinearLimits, Ranges, SizedModel, linear_pieces, planning_bounds, with_soc_start

# With these limits the search ends on any case, and unlike a time limit they give every machine one answer.
MOST_DAYS_EXPLICIT = 16
"""Up to this many days start as constraints. Beyond it cuts are faster: the simplex method scales badly."""
MOST_DAYS_COMMITTED = 24
"""Up to this many days, committable converters get their binaries."""
MOST_DAYS_WITH_BINARIES = 8
"""So many days may get the binaries that bar a store or a market from running both ways."""
MOST_LOOSE_DAYS = 24
"""Where more days than this need those binaries, giving them to a few would cost much and prove nothing."""
MOST_NODES = 500
MOST_RANGES = 60
"""Ranges are split until there are so many. Then a converter's limits stay relaxed, and so does the bound."""

_DAYS_PER_ROUND = 4


PROVEN_GAP = 1e-6
"""A plant whose cost is within this share of the bound counts as optimal."""


def shortfall_decimals(case: Case) -> int:
    """The decimals of a kWh beyond which a shortfall is only noise: 4 for loads of 100 to 1,000 kW."""
    peak = case.kind.reference_load(case)
    return 7 - math.ceil(math.log10(peak)) if peak else 4


class Outcome(NamedTuple):
    """The cost and the shortfall of one episode on one plant.

    Attributes:
        feasible: whether the balances of the case's `required_carriers` close.
        unservable_kwh: the part of `shortfall_kwh` that falls on those carriers.
        schedule: the dispatch that has this cost.
    """

    total: float
    unproven: float
    shortfall_kwh: float
    feasible: bool
    unservable_kwh: float = 0.0
    schedule: Mapping[str, Floats] = {}
    emissions_kg: float = 0.0

    @classmethod
    def of(cls, case: Case, day: Horizon, prove: bool) -> Self:
        solution = solve(case, day, prove=prove, serve_first=True)
        names = [f"{kind}_{one}" for kind in ("unserved", "dumped") for one in case.required_carriers]
        missing = [solution.schedule[name] for name in names] if solution.penalty else []
        closed = all(kw.max() <= 10.0 ** -(2 + shortfall_decimals(case)) for kw in missing)
        kwh = float(sum(kw.sum() for kw in missing)) * day.dt
        return cls(
            solution.total,
            solution.unproven,
            solution.shortfall_kwh,
            closed,
            kwh,
            solution.schedule,
            solution.emissions_kg,
        )


class BestPlant(NamedTuple):
    """The best plant found, its days and its (2) under the oracle, and a total that no plant is below.

    `capacities` is a `PerDevice` for the nine-device plant, and a dict by name for a hub. `soc_start` has the
    state of charge that was chosen for each cyclic store.
    """

    capacities: Any
    days: Sequence[Outcome]
    total: float
    bound: float
    soc_start: Mapping[str, float] = {}

    @property
    def unproven(self) -> float:
        """How much lower the optimum could be."""
        gap = self.total - self.bound
        return gap if gap > PROVEN_GAP * abs(self.total) else 0.0


Sizing = BestPlant
"""The released name of `BestPlant`."""


def warn_if_unproven(case: Case, unproven: float) -> None:
    if unproven:
        warnings.warn(
            f"the planning optimum is unproven, and may be up to {amount(unproven)} {case.currency} lower. "
            "This happens where a converter starts and stops, or a store wastes a surplus, on many days",
            RuntimeWarning,
            stacklevel=3,
        )


Watch = Callable[[BestPlant | None, float], None]
"""A callback for the best plant so far, if there is one, and the lower bound."""


class SizingProblem:
    """The weighted days of a case, with a cache of the oracle's outcomes on each plant."""

    def __init__(self, case: Case, days: Sequence[Horizon], weights: Sequence[float], cyclic: bool) -> None:
        self.case, self.days, self.weights = case, days, np.array(weights, dtype=float)
        self.model = SizedModel(case, days[0], cyclic)
        plant = case.plant
        self.fixed_investment = sum(
            plant.daily_capital_cost(name) * size
            for name, size in plant.sizes().items()
            if name not in self.model.names
        )
        self._outcomes: dict[tuple[float, ...], list[Outcome]] = {}

    def outcomes(
        self, sizes: Mapping[str, float], soc_start: Mapping[str, float], proven: Sequence[int]
    ) -> list[Outcome]:
        """Each day under the oracle on one plant. The days in `proven` are solved to proof."""
        sized = with_soc_start(self.case.with_capacities(sizes), soc_start)
        key = *sizes.values(), *soc_start.values()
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


class Candidate(NamedTuple):
    """A plant under the oracle. It is `short` if it leaves a balance open that must close."""

    short: bool
    total: float
    sizes: Mapping[str, float]
    soc_start: Mapping[str, float]
    days: Sequence[Outcome]


class Node:
    """A branch-and-bound node: (39) within `ranges`. The balances of the carriers in `closed` must close.

    Attributes:
        bound: no plant within the ranges costs less.
        misjudged: the converter whose limits the model relaxes most at its last capacities, if there is any.
    """

    def __init__(self, problem: SizingProblem, ranges: Ranges, closed: Sequence[str], prove: bool) -> None:
        self.bound, self.ranges = -np.inf, ranges
        self.branch_on: str | None = None
        self._problem, self._prove, self._required = problem, prove, Enforced(tuple(closed))
        count = len(problem.days)
        few = problem.in_days(count) <= MOST_DAYS_EXPLICIT
        self._explicit = dict.fromkeys(range(count * few), self._required)
        self._cuts: list[Cut] = []

    def split(self, name: str) -> list[Self]:
        """A child for each linear piece of a converter's range. Each inherits the cuts and explicit days."""
        unit, dt = self._problem.model.hub.converters[name], self._problem.days[0].dt
        children = []
        for piece in linear_pieces(unit, self.ranges[name], dt):
            children.append(child := copy(self))
            child.ranges, child.branch_on = {**self.ranges, name: piece}, None
            child._explicit, child._cuts = dict(self._explicit), list(self._cuts)
        return children

    def rounds(self) -> Iterator[Candidate | None]:
        """Raise `bound` step by step, and yield each plant that is tried on the way."""
        problem, model = self._problem, self._problem.model
        relaxed = Subproblems(model, problem.days, self.ranges, self._required.closed)
        if not self._cuts:
            self._cuts = [cut for index in self._relaxed_days() for cut in relaxed.first_cuts(index)]
        master, cut_at = self._master(relaxed), set()
        while True:
            solution = master.solve(self._node_limit())
            self.bound = max(self.bound, solution.bound * model.money + problem.fixed_investment)
            if solution.shared is None or solution.costs is None:
                return
            yield None
            # A cut that lies within the solver's tolerance leaves the solution as it was.
            if (point := hash(np.concatenate(solution.values).round(9).tobytes())) not in cut_at:
                cut_at.add(point)
                violated = (relaxed.cuts(index, solution.values[index]) for index in self._relaxed_days())
                if cuts := [*chain.from_iterable(violated)]:
                    self._cuts += cuts
                    master.add_cuts(cuts)
                    continue
            sizes, soc_start = self._plant(solution.shared)
            self.branch_on = self._most_relaxed(sizes)
            yield None
            # Where the model was solved with its binaries, the day alone can be.
            days = problem.outcomes(sizes, soc_start, self._with_binaries() if solution.finished else ())
            costs = np.array([day.total for day in days])
            short = np.array([bool(self._required.closed) and not day.feasible for day in days])
            investment = problem.case.plant.with_capacities(sizes).investment
            yield Candidate(
                bool(short.any()), investment + float(problem.weights @ costs), sizes, soc_start, days
            )
            if not (solution.finished and self._tighten(days, costs - solution.costs * model.money, short)):
                return
            master = self._master(relaxed)

    def _master(self, relaxed: Subproblems) -> Master:
        problem, model, explicit = self._problem, self._problem.model, self._explicit
        capital = np.array(
            [*map(problem.case.plant.daily_capital_cost, model.names), *[0] * len(model.cyclic)]
        )
        days = [
            model.programme(day, self.ranges, explicit[index])
            if index in explicit
            else relaxed.master_part(index)
            for index, day in enumerate(problem.days)
        ]
        master = Master(model.in_units(self.ranges), capital * model.kw / model.money, problem.weights, days)
        master.add_cuts([cut for cut in self._cuts if cut.day not in explicit])
        return master

    def _with_binaries(self) -> list[int]:
        return [index for index, enforced in self._explicit.items() if enforced != self._required]

    def _node_limit(self) -> int:
        few = self._problem.in_days(len(self._with_binaries())) <= MOST_DAYS_WITH_BINARIES
        return MOST_NODES if few else MOST_NODES // 25

    def _plant(self, shared: Floats) -> tuple[dict[str, float], dict[str, float]]:
        """The capacities, and each cyclic store's `soc_start`, from the master's shared columns."""
        # This takes off the solver's noise. More rounding could leave a peak load unserved.
        model, rounded = self._problem.model, shared.round(6)
        kw = np.where(abs(shared - rounded) < 1e-10, rounded, shared) * model.kw
        sizes = {
            name: float(np.clip(size, *self.ranges[name])) + 0.0
            for name, size in zip(model.names, kw, strict=False)
        }
        soc_start = {}
        for name, energy in zip(model.cyclic, kw[len(sizes) :], strict=True):
            store = model.hub.stores[name]
            size = sizes.get(name, store.capacity)
            soc_start[name] = (
                float(np.clip(energy / size, *model.cyclic[name])) + 0.0 if size else store.soc_start
            )
        return sizes, soc_start

    def _relaxed_days(self) -> list[int]:
        return [index for index in range(len(self._problem.days)) if index not in self._explicit]

    def _most_relaxed(self, sizes: Mapping[str, float]) -> str | None:
        dt = self._problem.days[0].dt
        errors = {
            name: LinearLimits.of(unit, self.ranges[name], dt).error(unit, sizes[name], dt)
            for name, unit in self._problem.model.hub.converters.items()
            if name in sizes and len(linear_pieces(unit, self.ranges[name], dt)) > 1
        }
        return max(errors, key=errors.__getitem__) if any(errors.values()) else None

    def _tighten(self, days: Sequence[Outcome], underestimate: Floats, short: Mask) -> bool:
        """Tighten the worst of the days that the model makes too cheap. Says whether that was possible."""
        problem, costs = self._problem, np.array([day.total for day in days])
        loose = [
            index
            for index in np.lexsort((-problem.weights * underestimate, -costs * short, ~short)).tolist()
            if short[index] or underestimate[index] > SAME_COST * (problem.model.money + abs(costs[index]))
        ]
        if short.any():
            if problem.model.blocks > 1:
                return False  # its cuts have closed the balances already, and it is too long for binaries
            explicit = [index for index in loose if short[index] and index in self._explicit]
            if not explicit:  # constraints, which bar shortfall, are most often enough
                self._explicit |= dict.fromkeys(loose[: min(short.sum(), _DAYS_PER_ROUND)], self._required)
                return True
            return self._make_exact(explicit, days)
        if not (loose and self._prove and problem.in_days(len(loose)) <= MOST_LOOSE_DAYS):
            return False
        committable = any(unit.committable for unit in problem.model.hub.converters.values())
        if committable and len(self._with_binaries()) < len(days):
            if possible := problem.in_days(len(days)) <= MOST_DAYS_COMMITTED:
                for index in range(len(days)):
                    self._explicit[index] = self._explicit.get(index, self._required)._replace(committed=True)
            return possible
        return self._make_exact(loose, days)

    def _make_exact(self, loose: Sequence[int], days: Sequence[Outcome]) -> bool:
        """Give the first of these days all their binaries, as far as there is room."""
        exact = {index for index, enforced in self._explicit.items() if enforced.one_way}
        # A day that is hard to prove for one plant would stall the search over all of them.
        hard = {index for index in loose if days[index].unproven and len(days) > _DAYS_PER_ROUND}
        room = int(MOST_DAYS_WITH_BINARIES / self._problem.in_days(1)) - len(exact)
        chosen = [index for index in loose if index not in exact | hard][: min(room, _DAYS_PER_ROUND)]
        self._explicit |= dict.fromkeys(chosen, self._required._replace(committed=True, one_way=True))
        return bool(chosen)


def optimal_capacities(case: Case, days: Sequence[Horizon], weights: Sequence[float]) -> Any:
    """The capacities of `size_plant`, with a warning if they are not proven best."""
    best = size_plant(case, days, weights)
    warn_if_unproven(case, best.unproven)
    return best.capacities


def size_plant(
    case: Case,
    days: Sequence[Horizon],
    weights: Sequence[float],
    *,
    prove: bool = True,
    cyclic: bool = False,
    watch: Watch = lambda best, bound: None,
) -> BestPlant:
    """Solve (39) over these horizons of one length and step, whose weights are positive.

    As in the paper, every balance must close, but for the carriers whose `shortfall_price` the case states.
    Other shortfall is allowed, at its price in dispatch, only if no plant within (4) is found that avoids it.

    Args:
        prove: if false, add binaries only where they decide whether a day is served.
        cyclic: also choose the `soc_start` of each cyclic store, which is the same in all the horizons.
    """
    problem, required = SizingProblem(case, days, weights, cyclic), list(case.required_carriers)
    for closed in [required, []] if required else [[]]:
        if best := _branch_and_bound(problem, _root_nodes(problem, closed, prove), watch):
            return best
    raise SolverError("HiGHS found no plan")


def _root_nodes(problem: SizingProblem, closed: Sequence[str], prove: bool) -> list[Node]:
    """The first nodes. One converter is split at once, since narrow ranges also tighten its products."""
    whole = Node(problem, planning_bounds(problem.case), closed, prove)
    for name, unit in problem.model.hub.converters.items():
        if name in whole.ranges and len(linear_pieces(unit, whole.ranges[name], problem.days[0].dt)) > 1:
            return whole.split(name)
    return [whole]


def _branch_and_bound(problem: SizingProblem, nodes: list[Node], watch: Watch) -> BestPlant | None:
    """Advance the node with the lowest bound, until none can beat the best plant that serves the days."""
    running = {node: node.rounds() for node in nodes}
    best: Candidate | None = None

    def attains(bound: float) -> bool:
        return best is not None and best.total - bound <= SAME_COST * (problem.model.money + abs(best.total))

    def status() -> tuple[BestPlant | None, float]:
        bound = min(node.bound for node in nodes)
        if best is None:
            return None, bound
        capacities = problem.case.plant.with_capacities(best.sizes).capacities
        proven = best.total if attains(bound) else bound
        return BestPlant(capacities, best.days, best.total, proven, best.soc_start), bound

    while running and not attains((node := min(running, key=lambda one: one.bound)).bound):
        if node.branch_on is not None and len(nodes) < MOST_RANGES:
            children = node.split(node.branch_on)
            nodes = [one for one in nodes if one is not node] + children
            del running[node]
            running |= {child: child.rounds() for child in children}
            continue
        try:
            candidate = next(running[node])
        except StopIteration:
            del running[node]
            continue
        if candidate is not None and not candidate.short and (best is None or candidate.total < best.total):
            best = candidate
        watch(*status())
    return status()[0]
