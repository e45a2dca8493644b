"""What differs between the environments in training, as a record for each id."""

from typing import NamedTuple

from ies_gym import ENV_ID, ENV_ID_V1, HUB_ID


class Recipe(NamedTuple):
    """Attributes:
    value_learner: where the class of the algorithm `value` is, if that runs here. It is then the default.
    gives_gap: whether validation solves its optima, which elsewhere can take longer than the whole run.
    wrapped: whether a learner needs `ies_gym.wrappers`.
    gae_lambda, minibatches: PPO's settings.
    peers: how many of PPO's environments run the same days; see `AmongPeers`.
    """

    value_learner: str | None = None
    gives_gap: bool = False
    wrapped: bool = True
    gae_lambda: float = 0.7
    minibatches: int = 6
    peers: int = 8


RECIPES = {
    ENV_ID: Recipe(gives_gap=True, gae_lambda=0.95, peers=1),
    ENV_ID_V1: Recipe("ies_gym.agents.training.nine.values:TableLearner"),
    HUB_ID: Recipe("ies_gym.agents.training.worth:WorthLearner", wrapped=False),
}
