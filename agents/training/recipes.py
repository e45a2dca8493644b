"""What differs between the environments in training, as a record for each id."""

from typing import NamedTuple

from ies_gym import ENV_ID, ENV_ID_V1, HUB_ID


class Recipe(NamedTuple):
    """Attributes:
    learns_values: whether the algorithm `value` runs on it. It is then the default.
    gives_gap: whether validation solves its optima, which elsewhere can take longer than the whole run.
    wrapped: whether a learner needs `ies_gym.wrappers`.
    gae_lambda, minibatches: PPO's settings.
    """

    learns_values: bool = True
    gives_gap: bool = False
    wrapped: bool = True
    gae_lambda: float = 0.7
    minibatches: int = 6


RECIPES = {
    ENV_ID: Recipe(learns_values=False, gives_gap=True, gae_lambda=0.95),
    ENV_ID_V1: Recipe(),
    HUB_ID: Recipe(learns_values=False, wrapped=False),
}
