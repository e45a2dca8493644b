"""The stages of a planning study."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from ies_gym.data import Case
from ies_gym.data.caveats import free_starts
from ies_gym.data.representative import representative_days
from ies_gym.oracle import solve
from ies_gym.rollout import OWN_SETTINGS

from .capacity_plan import CapacityPlan
from .capacity_plan import Plan as Plan
from .evaluation import Evaluation
from .ga_pso import GaPsoSettings, Search, ga_pso
from .problem import PlanningProblem

MOST_DAYS_ADDED = 8
_SAMPLED_EPISODES = 24
PROVEN_DAYS = 8
"""Where no more days than this need a search, a plan's reported cost is proven."""


class Study:
    """The stages of `plan`. Each keeps its best so far here, where an interruption finds it."""

    def __init__(
        self,
        case: Case,
        planning: Callable[..., PlanningProblem],
        progress: Callable[[str, int, int], None] | None,
    ) -> None:
        self._case, self._planning, self._progress = case, planning, progress
        self.whole = self._sizing = planning(proven_days=PROVEN_DAYS)
        self.found: Evaluation | None = None
        """The best plant, costed on the days that it is sized on."""
        self._result: Evaluation | None = None
        self._optimum: Evaluation | None = None
        self._search: Search | None = None
        self._bound = -math.inf

    def choose_days(self, count: int) -> None:
        """Representative days, joined by those that their optimal plant could not serve.

        Which day is hardest depends on the plant: a windless evening can need more than any peak.
        """
        self._report("choosing days")
        case, options, keep = self.whole.case, self.whole.episodes.options, list[int]()
        loads = "actual" if options.loads == "actual" else "forecast"
        oracle = self._by_oracle(None)
        while True:
            days = representative_days(
                case, count, loads=loads, split=options.split, keep=keep, days=options.days
            )
            best = self._by_oracle(days).search_optimum(prove=False)
            self._sizing, self._bound = self._planning(days=days, proven_days=PROVEN_DAYS), best.bound
            if self.whole.dispatcher is None:
                self.found = best
            self._report("checking the plant on all days", self.found, self._bound)
            if len(keep) == MOST_DAYS_ADDED or best.unservable_kwh:
                return
            if (hardest := oracle.evaluate(best.capacities).worst_day) is None:
                return
            keep.append(hardest)

    def search(self, settings: GaPsoSettings, bounded: bool, **running: Any) -> None:
        if bounded and self._sizing is self.whole:
            self.find_optimum()  # first, so that the search can show its bound
            self._bound = self._optimum.bound if self._optimum else -math.inf
        rounds = 1 + settings.iterations + settings.polish

        def watch(search: Search) -> None:
            self._search, self.found = search, search.best
            self._report("GA-PSO", search.best, self._bound, len(search.history), rounds)

        ga_pso(self._planning(days=self._sizing.days, proven_days=0), settings, watch=watch, **running)

    def solve(self) -> None:
        def watch(best: Evaluation | None, bound: float) -> None:
            self._bound = bound if math.isfinite(bound) else self._bound
            if best and self.whole.dispatcher is None:
                self.found = best
            self._report(f"MILP over {self._length(self._sizing)} days", best or self.found, self._bound)

        watch(None, self._bound)
        best = self._sizing.search_optimum(watch)
        self._bound = best.bound
        if self._sizing is self.whole:
            self._optimum = best
        self.found = best if self.whole.dispatcher is None else self._sizing.evaluate(best.capacities)

    def cost_all_days(self) -> None:
        assert self.found is not None
        self._report(f"costing all {self._length(self.whole)} days")
        settled = self._sizing is self.whole and not (self._search and self.found.unproven)
        self._result = self.found if settled else self.whole.evaluate(self.found.capacities)

    def find_optimum(self) -> None:
        def watch(best: Evaluation | None, bound: float) -> None:
            self._optimum = best
            self._report(stage, best, bound)

        if self._optimum is None:
            self._report(stage := f"MILP over {self._length(self.whole)} days")
            self._optimum = self.whole.search_optimum(watch)

    def free_starts(self) -> list[str]:
        """Notes on the starts that the plant does not pay, judged on a sample of the days it is sized on."""
        assert self.found is not None
        sized = self._sizing.case.with_capacities(self.found.capacities)
        if not any(unit.committable and unit.start_cost for unit in sized.hub.converters.values()):
            return []
        options, firsts = self._sizing.episodes.options, list(self._sizing.days)
        loads = "actual" if options.loads == "actual" else "forecast"
        episodes = (
            sized.day(first, loads, days=options.days, step_minutes=options.step_minutes)
            for first in firsts[:: math.ceil(len(firsts) / _SAMPLED_EPISODES)]
        )
        optima = [solve(sized, episode, prove=False, serve_first=True) for episode in episodes]
        return list(free_starts(sized, [one.schedule for one in optima], sum(one.total for one in optima)))

    def plan(self) -> CapacityPlan:
        assert self.found is not None
        result, best, episodes = self._result or self.found, self._optimum, self.whole.episodes
        few = self._sizing is not self.whole
        if best is not None and best.unproven and result.rank < best.rank:
            best = replace(result, unproven=max(result.total - best.bound, 0.0))
        name = f"{self._case.name.removesuffix('-plan')}-plan"
        settings = {name: getattr(episodes.options, name) for name in ("step_minutes", *OWN_SETTINGS, "days")}
        # A nine-device plant that ran as a hub has parts there which it lacks itself.
        sizes = {part: result.capacities[part] for part in self._case.plant.size_bounds()}
        return CapacityPlan(
            case=replace(self._case.with_capacities(sizes), name=name),
            result=result,
            days=self._sizing.days,
            estimate=self.found if few and self._result else None,
            optimum=best,
            search=self._search,
            days_bound=self._bound if (few or best is None) and math.isfinite(self._bound) else None,
            settings={"env_id": episodes.env_id} | settings,
            representative=few,
        )

    def _by_oracle(self, days: Mapping[int, float] | None) -> PlanningProblem:
        return self._planning(runs=None, days=days, proven_days=0)

    def _length(self, planning: PlanningProblem) -> int:
        return len(planning.days) * planning.episode_days

    def _report(
        self,
        stage: str,
        best: Evaluation | None = None,
        bound: float = -math.inf,
        done: int = 0,
        total: int = 1,
    ) -> None:
        figures = (
            []
            if best is None
            else [f"best {best.total:z.2f}" + " (not all served)" * bool(best.unservable_kwh)]
        )
        figures += [f"bound {bound:z.2f}"] * math.isfinite(bound)
        if self._progress:
            self._progress(
                ", ".join([stage, *figures]) + f" {self._case.currency}" * bool(figures), done, total
            )
