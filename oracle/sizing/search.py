"""The capacities within (4) that minimise (2), by branch and bound over the ranges of the capacities."""

from collections.abc import Callable, Sequence
from typing import Any

from ies_gym.data import Case, Horizon
from ies_gym.data.errors import SolverError

from .benders import SAME_COST, BestPlant, Planner, SizingProblem, Tried, warn_if_unproven
from .model import pieces, planning_bounds

MOST_RANGES = 60
"""Ranges are split until there are so many. Then a converter's limits stay relaxed, and so does the bound."""

Watch = Callable[[BestPlant | None, float], None]
"""Told the best plant so far, if there is one, and the bound."""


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
    watch: Watch = lambda best, bound: None,
) -> BestPlant:
    """Solve (39) over these horizons of one length and step, whose weights are positive.

    As in the paper, every balance must close, but for the carriers whose `shortfall_price` the case states.
    Other shortfall is allowed, at its price in dispatch, only if no plant within (4) is found that avoids it.

    Args:
        prove: if false, add binaries only where they decide whether a day is served.
    """
    problem, required = SizingProblem(case, days, weights), list(case.required_carriers)
    for closed in [required, []] if required else [[]]:
        if best := _best_of(problem, _first_planners(problem, closed, prove), watch):
            return best
    raise SolverError("HiGHS found no plan")


def _first_planners(problem: SizingProblem, closed: Sequence[str], prove: bool) -> list[Planner]:
    """One converter is split at once, as narrow ranges also tighten its products. Others wait for need."""
    whole = Planner(problem, planning_bounds(problem.case), closed, prove)
    for name, unit in problem.model.hub.converters.items():
        if name in whole.ranges and len(pieces(unit, whole.ranges[name], problem.days[0].dt)) > 1:
            return whole.split(name)
    return [whole]


def _best_of(problem: SizingProblem, planners: list[Planner], watch: Watch) -> BestPlant | None:
    """Advance the planner with the lowest bound, until none can beat the best plant that serves the days."""
    running = {planner: planner.rounds() for planner in planners}
    best: Tried | None = None

    def attains(bound: float) -> bool:
        return best is not None and best.total - bound <= SAME_COST * (problem.model.money + abs(best.total))

    def standing() -> tuple[BestPlant | None, float]:
        bound = min(planner.bound for planner in planners)
        if best is None:
            return None, bound
        capacities = problem.case.plant.with_capacities(best.sizes).capacities
        return BestPlant(capacities, best.days, best.total, best.total if attains(bound) else bound), bound

    while running and not attains((planner := min(running, key=lambda one: one.bound)).bound):
        if planner.misjudged is not None and len(planners) < MOST_RANGES:
            children = planner.split(planner.misjudged)
            planners = [one for one in planners if one is not planner] + children
            del running[planner]
            running |= {child: child.rounds() for child in children}
            continue
        try:
            tried = next(running[planner])
        except StopIteration:
            del running[planner]
            continue
        if tried is not None and not tried.short and (best is None or tried.total < best.total):
            best = tried
        watch(*standing())
    return standing()[0]
