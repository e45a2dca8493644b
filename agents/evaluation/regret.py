"""Where in an episode a policy lost its money."""

import numpy as np

from ies_gym.data import Case, Floats
from ies_gym.data.steps import steps_per_day
from ies_gym.oracle import Solution, solve
from ies_gym.rollout import Episode

MOST_STEPS = 96


def hourly_regret(case: Case, episode: Episode) -> Floats:
    """The money that each step's decision added to the best that was still possible before it.

    With V the perfect-foresight cost from a visited state onward, a step's regret is its cost, plus V
    after it, less V before it. None is negative, and together they are the episode's cost above the optimum.
    """
    return regret_along(case, episode, 1)


def regret_along(case: Case, episode: Episode, steps: int, best: Solution | None = None) -> Floats:
    """The regret of each run of `steps` steps. `best` is the optimum of the whole episode, if at hand.

    Where V is unproven its bound stands in, so an entry may be off by that much; their sum is not.
    """
    first = best or solve(case, episode.realized)
    costs = episode.hourly_cost.reshape(-1, steps).sum(axis=1)
    if abs(episode.total - first.bound) <= 1e-9 * abs(first.bound):
        return np.zeros(len(costs))
    later = [solve(case, episode.realized, start=state).bound for state in episode.states[steps::steps]]
    return np.asarray(costs + np.diff([first.bound, *later, 0.0]))


def regret_steps(case: Case, days: int, step_minutes: int) -> int:
    """How many steps an entry of the regret covers: one or, where that would be slow, a day's."""
    per_day = steps_per_day(step_minutes)
    slow = case.plant.chp.committable or days * per_day > MOST_STEPS
    return per_day if days > 1 and slow else 1
