"""`plan`: the stages of a planning study, and the `CapacityPlan` that it returns."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from ies_gym import ENV_ID
from ies_gym.data import Case, CaseLike, load_case, save_case
from ies_gym.data.caveats import DEFAULT_LOADS, CaveatWarning, free_starts, warn_of_caveats
from ies_gym.data.errors import check_choice, check_whole
from ies_gym.data.files import PathLike
from ies_gym.data.hub.primitives import lower
from ies_gym.data.representative import representative_days
from ies_gym.data.splits import runs_of
from ies_gym.data.steps import check_step
from ies_gym.oracle import solve
from ies_gym.oracle.sizing import planning_bounds
from ies_gym.rollout import OWN_SETTINGS, Policy, make_env

from .ga_pso import GaPsoSettings, Search, ga_pso, search_settings
from .problem import Episodes, Evaluation, PlanningProblem, PolicyRuns


@dataclass(frozen=True)
class CapacityPlan:
    """A sized plant.

    Attributes:
        case: the case with the planned capacities.
        result: (2) over all the days, under the dispatcher.
        days: the days on which the plant was sized, with their weights.
        estimate: (2) over those days, if they were representative ones.
        optimum: the MILP's over all the days, if it was asked for.
        search: GA-PSO's course.
        days_bound: no plant costs less on `days`. None where `optimum` gives that bound, or none is known.
        settings: the arguments of the environment in which the plant was run.
        representative: whether `days` are only some of the days.
        partial: whether the study was interrupted. Without an `estimate`, `result` then covers `days` alone.
    """

    case: Case
    result: Evaluation
    days: Mapping[int, float]
    estimate: Evaluation | None
    optimum: Evaluation | None
    search: Search | None
    days_bound: float | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    representative: bool = False
    partial: bool = False

    @property
    def gap_percent(self) -> float | None:
        """How far the total is above the optimum's bound. None if the plan serves less than the optimum."""
        best = self.optimum
        if best is None or not best.bound or (self.result.unservable_kwh and not best.unservable_kwh):
            return None
        return 100 * (self.result.total - best.bound) / abs(best.bound)

    def save(self, path: PathLike) -> Path:
        """Write the plan as a case file. One that has comments is not replaced."""
        return save_case(self.case, path)


Plan = CapacityPlan
"""The released name of `CapacityPlan`."""


def caveats(case: Case, episodes: Episodes) -> Iterator[str]:
    """Notes on sizing a case in these episodes, each with its remedy."""
    loads, split, days = episodes.options.loads, episodes.options.split, episodes.options.days
    if episodes.env_id == ENV_ID and case.v1_columns:
        yield f"{episodes.env_id} ignores {', '.join(case.v1_columns)}; plan with --env v1 to use them"
    count = len(case.days(split))
    if left := count - days * len(case.first_days(days, split)):
        yield (
            f"episodes of {days} days leave out {left} of the {count} days, which the plan neither costs nor "
            "checks; another length may cover more"
        )
    yield from _demand_charges(case, split, days)
    yield from _open_stores(case)
    yield from _outages(case, loads)


def _demand_charges(case: Case, split: str | None, days: int) -> Iterator[str]:
    longest = max(map(len, runs_of(case.days(split), case.profiles.dates)))
    for name, market in lower(case.hub).peaks.items():
        if days < (whole := min(market.billing_days, longest)):
            yield (
                f"markets.{name}: each {days}-day episode pays its share of the demand charge on its own "
                f"peak, where the bill follows the highest peak in {market.billing_days} days. The plan "
                f"therefore misprices the peak and whatever lowers it; plan with --days {whole}"
            )


def _open_stores(case: Case) -> Iterator[str]:
    for name, store in case.hub.stores.items():
        if store.bounds is not None and store.closing_soc != store.soc_start:
            effect = (
                "gets the difference for nothing, which favours a large store"
                if store.closing_soc < store.soc_start
                else "pays for the difference and never uses it, which favours a small store"
            )
            yield (
                f"stores.{name}: soc_end {store.closing_soc:g} is not soc_start {store.soc_start:g}, so "
                f"every episode {effect}; leave soc_end out unless the real store is run that way"
            )


def _outages(case: Case, loads: str) -> Iterator[str]:
    if loads == "actual" or not case.profiles.measured:
        return
    aligned = case.profiles.aligned
    for name, limit in dict.fromkeys((flow.part, flow.limit) for flow in lower(case.hub).flows.values()):
        if isinstance(limit, str):
            [expected], [actual] = (aligned([limit], which) for which in ("forecast", "actual"))
            if (actual.min(axis=1) < expected.min(axis=1)).any():
                yield (
                    f"markets.{name}: actual_{limit} falls below its forecast, and {loads} loads "
                    "leave those outages out; plan with --loads actual to size for them"
                )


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


METHODS = ("ga-pso", "milp")
USUAL_REPRESENTATIVE_DAYS = 12
LONGEST_SEARCHED_WHOLE = 31
"""GA-PSO runs every day for every candidate, so beyond this many days it uses representative ones."""


def plan(
    case: CaseLike = "paper",
    method: str = "ga-pso",
    *,
    dispatcher: Policy | None = None,
    settings: GaPsoSettings | str = "paper",
    loads: str = DEFAULT_LOADS,
    draws: int = 1,
    split: str | None = None,
    representative: int | None = None,
    optimum: bool = True,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Callable[[str, int, int], None] | None = None,
    days: int = 1,
    step_minutes: int = 60,
    env_id: str | None = None,
    actions: str | None = None,
    safety: str | None = None,
    reserve: float | None = None,
    on_interrupt: Callable[[CapacityPlan], None] | None = None,
) -> CapacityPlan:
    """Size each part of a case's plant that has bounds. The others stay as they are.

    Args:
        method: "ga-pso" sizes the plant for the dispatcher. "milp" sizes it for the oracle, and the
            dispatcher then runs it.
        representative: size on this many typical days, the peak days and the hardest to serve; 0 uses
            every day. By default, 12 are taken from a case of more than 31 days for GA-PSO, and for the
            MILP if a converter starts and stops. Longer episodes are taken whole, as few as hold this many.
        optimum: also solve the MILP over all the days, for the gap.
        progress: called with the stage's name, best cost and bound, its steps done and their total.
        days, step_minutes, env_id: the episodes, as `env_for` takes them.
        actions, safety, reserve: the environment's, for a dispatcher that does not bring its own.
        on_interrupt: on Ctrl-C or a failure, is given the best plan so far, if there is one. The
            exception's `results` holds it too.

    `CapacityPlanning` and `ga_pso` describe the other arguments.
    """
    case, settings = load_case(case), search_settings(settings)
    check_choice("method", method, METHODS)
    planning_bounds(case)
    loads = warn_of_caveats(case, loads, check_step(step_minutes))
    chosen = {"actions": actions, "safety": safety, "reserve": reserve}
    asked: dict[str, Any] = {name: value for name, value in chosen.items() if value is not None}
    if check_settings := getattr(dispatcher, "check_settings", None):  # an agent refuses any but its own
        check_settings(asked)
    asked |= {"loads": loads, "split": split, "env_id": env_id, "days": days, "step_minutes": step_minutes}
    if dispatcher is None:
        episodes, runs = Episodes.asked(case, **asked), None
    else:
        env: Any = make_env(case, dispatcher, **asked)
        episodes, runs = Episodes.of(env.unwrapped), PolicyRuns(env, dispatcher)
    study = Study(case, partial(PlanningProblem, episodes, runs=runs, draws=draws, seed=seed), progress)
    for caveat in caveats(case, episodes):
        warnings.warn(caveat, stacklevel=2)
    if representative is None:
        units = case.as_hub().plant.converters.values()
        searched = method == "ga-pso" or any(unit.committable for unit in units)
        too_long = searched and len(study.whole.days) * days > LONGEST_SEARCHED_WHOLE
        representative = USUAL_REPRESENTATIVE_DAYS if too_long else 0
    count = math.ceil(check_whole("the number of representative days", representative, 0) / days)
    try:
        if 0 < count < len(study.whole.days):
            study.choose_days(count)
        if method == "ga-pso":
            study.search(settings, optimum, seed=seed, jobs=jobs, scheduler=scheduler)
        else:
            study.solve()
        study.cost_all_days()
        if optimum:
            study.find_optimum()
    except (KeyboardInterrupt, Exception) as error:
        if study.found:
            error.results = best = replace(study.plan(), partial=True)  # type: ignore[union-attr]
            if on_interrupt:
                on_interrupt(best)
        raise
    for caveat in study.free_starts():
        warnings.warn(caveat, CaveatWarning, stacklevel=2)
    return study.plan()
