"""`plan`: the stages of a planning study, and the `CapacityPlan` that it returns."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from ies_gym.data import Case, CaseLike, load_case, save_case
from ies_gym.data.caveats import DEFAULT_LOADS, CaveatWarning, free_starts, warn_of_caveats
from ies_gym.data.errors import check_choice, check_whole
from ies_gym.data.files import PathLike
from ies_gym.data.representative import representative_days
from ies_gym.data.steps import check_step
from ies_gym.oracle.sizing import planning_bounds
from ies_gym.oracle.sizing.model import with_soc_start
from ies_gym.rollout import OWN_SETTINGS, Policy, make_env

from .business import BusinessCase, business_case
from .caveats import caveats, confined_stores, cut_billing_periods
from .ga_pso import GaPsoSettings, Search, ga_pso, search_settings
from .problem import Episodes, Evaluation, PlanningProblem, PolicyRuns


@dataclass(frozen=True)
class CapacityPlan:
    """A sized plant.

    Attributes:
        case: the case with the planned capacities, and the planned `soc_start` of each cyclic store.
        result: (2) over all the days, under the dispatcher.
        days: the days on which the plant was sized, with their weights.
        estimate: (2) over those days, if they were representative ones.
        optimum: the MILP's over all the days, if it was asked for.
        search: GA-PSO's course.
        days_bound: no plant costs less on `days`. None where `optimum` gives that bound, or none is known.
        settings: the arguments of the environment in which the plant was run.
        representative: whether `days` are only some of the days.
        partial: whether the study was interrupted. Without an `estimate`, `result` then covers `days` alone.
        business_case: the plan against the case's own capacities. A partial plan may lack it.
        limits: what the episodes are too short to show. The plan and its bounds hold only within these.
        notes: what else the plan may misjudge.
        method, loads: as `plan` was given them.
        policy: the dispatcher's name.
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
    business_case: BusinessCase | None = None
    limits: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    method: str = "milp"
    loads: str = "forecast"
    policy: str = "oracle"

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

    def write_report(self, path: PathLike) -> Path:
        """Write the plan as one self-contained HTML page."""
        from .report import write_report  # which loads matplotlib

        return write_report(path, self)


Plan = CapacityPlan
"""The released name of `CapacityPlan`."""


MOST_DAYS_ADDED = 8
PROVEN_DAYS = 8
"""Where no more days than this need a search, a plan's reported cost is proven."""


class Study:
    """The stages of `plan`. Each keeps its best so far here, where an interruption finds it."""

    def __init__(
        self,
        case: Case,
        method: str,
        planning: Callable[..., PlanningProblem],
        progress: Callable[[str, int, int], None] | None,
    ) -> None:
        self._case, self._method, self._planning, self._progress = case, method, planning, progress
        self.whole = self._sizing = planning(proven_days=PROVEN_DAYS)
        self.found: Evaluation | None = None
        """The best plant, costed on the days that it is sized on."""
        self._result: Evaluation | None = None
        self._optimum: Evaluation | None = None
        self._search: Search | None = None
        self._bound = -math.inf
        self._business_case: BusinessCase | None = None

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
            if (hardest := oracle.operate(best.capacities, best.soc_start).worst_day) is None:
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
        self.found = (
            best if self.whole.dispatcher is None else self._sizing.operate(best.capacities, best.soc_start)
        )

    def cost_all_days(self) -> None:
        assert self.found is not None
        self._report(f"costing all {self._length(self.whole)} days")
        best, settled = self.found, self._sizing is self.whole and self._search is None
        self._result = best if settled else self.whole.operate(best.capacities, best.soc_start)

    def cost_own_plant(self) -> None:
        assert self._result is not None
        self._report("costing the case's own plant")
        self._business_case = business_case(self.whole, self._result)

    def find_optimum(self) -> None:
        def watch(best: Evaluation | None, bound: float) -> None:
            self._optimum = best
            self._report(stage, best, bound)

        if self._optimum is None:
            self._report(stage := f"MILP over {self._length(self.whole)} days")
            self._optimum = self.whole.search_optimum(watch)

    def _free_starts(self) -> Iterator[str]:
        if self._result and self._result.operation:
            sized, _, outcomes = self._result.operation
            yield from free_starts(
                sized, [one.schedule for one in outcomes], sum(one.total for one in outcomes)
            )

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
            case=replace(with_soc_start(self._case.with_capacities(sizes), result.soc_start), name=name),
            result=result,
            days=self._sizing.days,
            estimate=self.found if few and self._result else None,
            optimum=best,
            search=self._search,
            days_bound=self._bound if (few or best is None) and math.isfinite(self._bound) else None,
            settings={"env_id": episodes.env_id} | settings,
            representative=few,
            business_case=self._business_case,
            limits=(
                *confined_stores(episodes, result, self.whole.total_weight),
                *cut_billing_periods(episodes),
            ),
            notes=(*caveats(self._case, episodes), *self._free_starts()),
            method=self._method,
            loads=episodes.options.loads,
            policy="oracle" if self.whole.dispatcher is None else type(self.whole.dispatcher).__name__,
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

    The plan also chooses each cyclic store's `soc_start`. Its `limits` and `notes` are given as warnings.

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
    planning = partial(PlanningProblem, episodes, runs=runs, draws=draws, seed=seed, cyclic=True)
    study = Study(case, method, planning, progress)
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
        study.cost_own_plant()
        if optimum:
            study.find_optimum()
    except (KeyboardInterrupt, Exception) as error:
        if study.found:
            error.results = best = replace(study.plan(), partial=True)  # type: ignore[union-attr]
            if on_interrupt:
                on_interrupt(best)
        raise
    found = study.plan()
    for note in (*found.limits, *found.notes):
        warnings.warn(note, CaveatWarning, stacklevel=2)
    return found
