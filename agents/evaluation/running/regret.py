"""Where in an episode a policy lost its money."""

from typing import Literal, NamedTuple

import numpy as np

from ies_gym.data import HOURS, Case, Floats
from ies_gym.data.steps import steps_per_day
from ies_gym.oracle import Solution, solve
from ies_gym.oracle.search.highs import Progress
from ies_gym.rollout import Episode

Span = Literal["step", "hour", "day"]

MOST_STEPS = 96
EFFORT = 0.1
"""The benchmark searches so much less from the visited states of an episode of more than 24 steps."""


class Regret(NamedTuple):
    """The money lost in each part of an episode, and by how much a part may be off for want of proof."""

    parts: Floats
    doubt: float


def hourly_regret(case: Case, episode: Episode) -> Floats:
    """The money that each step's decision added to the best that was still possible before it.

    With V the perfect-foresight cost from a visited state onward, a step's regret is its cost, plus V
    after it, less V before it. None is negative, and together they are the episode's cost above the optimum.
    """
    return _regret(case, episode, 1, solve(case, episode.realized)).parts


def regret_along(
    case: Case,
    episode: Episode,
    span: Span,
    best: Solution,
    progress: Progress | None = None,
    gap: float = 0.0,
) -> Regret:
    """The regret of each step, hour or day. `best` is the optimum of the whole episode."""
    day = episode.realized
    steps = {"step": 1, "hour": 60 // day.step_minutes, "day": steps_per_day(day.step_minutes)}[span]
    return _regret(case, episode, steps, best, EFFORT if day.steps > HOURS else 1.0, progress, gap)


def _regret(
    case: Case,
    episode: Episode,
    steps: int,
    best: Solution,
    effort: float = 1.0,
    progress: Progress | None = None,
    gap: float = 0.0,
) -> Regret:
    costs = episode.hourly_cost.reshape(-1, steps).sum(axis=1)
    parts, doubt, after = np.zeros(len(costs)), 0.0, 0.0
    if abs(episode.total - best.total) <= 1e-9 * abs(best.total):
        parts[0] = best.unproven
        return Regret(parts, best.unproven)
    for part in range(len(costs) - 1, 0, -1):
        state = episode.states[part * steps]
        found = solve(case, episode.realized, start=state, effort=effort, progress=progress, gap=gap)
        # An unproven V is the cheapest way on that is known, which may be the policy's own.
        before = min(found.total, costs[part] + after)
        parts[part], after = costs[part] + after - before, before
        doubt = max(doubt, found.unproven - (found.total - before))
    parts[0] = costs[0] + after - best.bound
    return Regret(parts, doubt + best.unproven)


def _needs_search(case: Case) -> bool:
    """Whether a unit starts and stops, or a market has a price of its own for sales."""
    if not case.is_hub:
        return case.plant.chp.committable or not {"sale_price", "actual_sale_price"}.isdisjoint(
            case.profiles.columns()
        )
    two_prices = (
        None not in (one.buy, one.sell) and one.buy != one.sell for one in case.plant.markets.values()
    )
    return any(unit.committable for unit in case.plant.converters.values()) or any(two_prices)


def regret_span(case: Case, days: int, step_minutes: int) -> Span:
    """What an entry of the regret covers: a step or, where a search from each would be slow, more."""
    searched = _needs_search(case)
    if days > 1:
        return "day" if searched or days * steps_per_day(step_minutes) > MOST_STEPS else "step"
    return "hour" if searched and step_minutes < 60 else "step"
