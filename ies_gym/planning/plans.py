"""A whole planning study: choose the days, find a plant, and compare it with the exact optimum."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from ies_gym.data import Case, CaseLike, load_case, save_case
from ies_gym.data.errors import check_choice, check_whole
from ies_gym.data.files import PathLike
from ies_gym.data.representative import representative_days
from ies_gym.env import DispatchEnv
from ies_gym.rollout import Policy, make_env

from .ga_pso import GaPsoSettings, Search, ga_pso, search_settings
from .wrapper import CapacityPlanning, Evaluation

METHODS = ("ga-pso", "milp")
USUAL_REPRESENTATIVE_DAYS = 12
LONGEST_SEARCHED_WHOLE = 31
"""GA-PSO runs every day for every candidate, so beyond this many days it uses representative ones."""
MOST_DAYS_ADDED = 8


@dataclass(frozen=True)
class Plan:
    """A sized plant.

    Attributes:
        case: the case with the planned capacities.
        result: (2) over all the days, under the dispatcher.
        days: the days on which the plant was sized, with their weights.
        estimate: (2) over those days, if they were representative ones.
        optimum: the MILP's over all the days, if it was asked for.
        search: GA-PSO's course.
    """

    case: Case
    result: Evaluation
    days: Mapping[int, float]
    estimate: Evaluation | None
    optimum: Evaluation | None
    search: Search | None

    @property
    def gap_percent(self) -> float | None:
        """How far the total is above the optimum's. None if the plan leaves unserved what that serves."""
        best = self.optimum
        if best is None or not best.total or (self.result.unservable_kwh and not best.unservable_kwh):
            return None
        return 100 * (self.result.total - best.total) / abs(best.total)

    def save(self, path: PathLike) -> Path:
        """Write the plan as a case file."""
        return save_case(self.case, path)


def plan(
    case: CaseLike = "paper",
    method: str = "ga-pso",
    *,
    dispatcher: Policy | None = None,
    settings: GaPsoSettings | str = "paper",
    loads: str = "forecast",
    draws: int = 1,
    split: str | None = None,
    representative: int | None = None,
    optimum: bool = True,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> Plan:
    """Size a case's plant within its bounds.

    Args:
        method: "ga-pso" sizes the plant for the dispatcher. "milp" sizes it for the oracle, and the
            dispatcher then runs it.
        representative: size on this many typical days, the peak days and the hardest to serve; 0 uses
            every day. By default GA-PSO takes 12 from a case of more than 31 days.
        optimum: also solve the MILP over all the days, for the gap.
        progress: called with the stage's name, its steps done and their total.

    `CapacityPlanning` and `ga_pso` describe the other arguments.
    """
    case, settings = load_case(case), search_settings(settings)
    check_choice("method", method, METHODS)
    report = progress or (lambda stage, done, total: None)
    asked: dict[str, Any] = {"loads": loads, "split": split}
    env = DispatchEnv(case, **asked) if dispatcher is None else make_env(case, dispatcher, **asked)
    whole = sizing = CapacityPlanning(env, dispatcher, draws=draws, seed=seed)
    if representative is None:
        too_long = method == "ga-pso" and len(whole.days) > LONGEST_SEARCHED_WHOLE
        representative = USUAL_REPRESENTATIVE_DAYS if too_long else 0
    if 0 < check_whole("the number of representative days", representative, 0) < len(whole.days):
        report("choosing days", 0, 1)
        days = _deciding_days(DispatchEnv(case, **asked), representative, draws, seed)
        sizing = CapacityPlanning(env, dispatcher, days=days, draws=draws, seed=seed)

    search = best = None
    if method == "ga-pso":
        rounds = partial(report, "GA-PSO")
        search = ga_pso(sizing, settings, seed=seed, jobs=jobs, scheduler=scheduler, progress=rounds)
        found = search.best
    else:
        report(f"MILP over {len(sizing.days)} days", 0, 1)
        found = sizing.optimum()
        best = found if sizing is whole else None
    if optimum and best is None:
        report(f"MILP over {len(whole.days)} days", 0, 1)
        best = whole.optimum()
    return Plan(
        case=replace(case.with_capacities(found.capacities), name=f"{case.name.removesuffix('-plan')}-plan"),
        result=whole.evaluate(found.capacities),
        days=sizing.days,
        estimate=None if sizing is whole else sizing.evaluate(found.capacities),
        optimum=best,
        search=search,
    )


def _deciding_days(env: DispatchEnv, count: int, draws: int, seed: int) -> dict[int, float]:
    """Representative days, joined by those that their optimal plant could not serve.

    Which day is hardest depends on the plant: a windless evening can need more than any peak.
    """
    whole = CapacityPlanning(env, draws=draws, seed=seed)
    loads, keep = "actual" if env.loads == "actual" else "forecast", list[int]()
    while True:
        days = representative_days(whole.case, count, loads=loads, split=env.split, keep=keep)
        if len(keep) == MOST_DAYS_ADDED:
            return days
        best = CapacityPlanning(env, days=days, draws=draws, seed=seed).optimum()
        hardest = None if best.unservable_kwh else whole.evaluate(best.capacities).worst_day
        if hardest is None:
            return days
        keep.append(hardest)
