"""A whole planning study: choose the days, find a plant, and compare it with the exact optimum."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from ies_gym.data import CaseLike, load_case
from ies_gym.data.caveats import DEFAULT_LOADS, CaveatWarning, warn_of_caveats
from ies_gym.data.errors import check_choice, check_whole
from ies_gym.data.steps import check_step
from ies_gym.oracle.sizing import planning_bounds
from ies_gym.rollout import Policy, make_env

from .capacity_plan import CapacityPlan
from .capacity_plan import Plan as Plan
from .caveats import caveats
from .ga_pso import GaPsoSettings, search_settings
from .policy_runs import PolicyRuns
from .problem import PlanningProblem
from .scenarios import Episodes
from .study import Study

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
