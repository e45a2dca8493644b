"""The planning MILP (39) within one range for each capacity.

The model starts as a relaxation, and so as a lower bound. It is tightened only on the days that it makes
cheaper than the oracle finds them, until its capacities attain the bound and are therefore optimal. A day
enters as cuts, then as its dispatch constraints, then with its binaries. "Day" stands for any horizon here.
"""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from ies_gym.data import HOURS, Case, Floats, Horizon

from ..search.relaxation import Mask
from .cuts import Cut, RelaxedDays
from .master import Master, Proposal
from .outcomes import Outcome
from .ranges import Limits, Ranges, pieces
from .sized import Demands, SizedModel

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


class Problem:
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

    def __init__(self, problem: Problem, ranges: Ranges, closed: Sequence[str], prove: bool) -> None:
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
