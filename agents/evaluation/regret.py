"""Where in a day a policy lost its money."""

import numpy as np

from ies_gym.data import Case, Floats
from ies_gym.oracle import solve
from ies_gym.rollout import Episode


def hourly_regret(case: Case, episode: Episode) -> Floats:
    """The CNY that each hour's decision added to the best that was still possible before it.

    With V the perfect-foresight cost from a visited state onward, an hour's regret is its cost, plus V
    after it, less V before it. None is negative, and together they are the day's cost above the optimum.
    """
    ahead = [solve(case, episode.realized, start=state).total for state in episode.states]
    return np.asarray(episode.hourly_cost + np.diff([*ahead, 0.0]))
