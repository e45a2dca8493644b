"""What differs between the environments in training, as a record for each id."""

from collections.abc import Mapping
from typing import NamedTuple

from ies_gym import ENV_ID, ENV_ID_V1, HUB_ID

HOURLY_DISCOUNT = 0.97


class Recipe(NamedTuple):
    """Attributes:
    learners: by algorithm, where the class is of each `ValueLearner` that runs here.
    gives_gap: whether validation solves its optima, which elsewhere can take longer than the whole run.
    wrapped: whether a learner needs `ies_gym.wrappers`.
    ppo_steps, hourly_discount, gae_lambda, entropy, minibatches: PPO's settings.
    peers: how many of PPO's environments run the same days; see `AmongPeers`.
    """

    learners: Mapping[str, str] = {}
    gives_gap: bool = False
    wrapped: bool = True
    ppo_steps: int = 3_000_000
    hourly_discount: float = HOURLY_DISCOUNT
    gae_lambda: float = 0.7
    entropy: float = 0.0
    minibatches: int = 6
    peers: int = 8


RECIPES = {
    ENV_ID: Recipe(gives_gap=True, gae_lambda=0.95, peers=1),
    ENV_ID_V1: Recipe(
        {"value": "ies_gym.agents.training.nine.values:TableLearner"},
        ppo_steps=6_000_000,
        hourly_discount=0.995,
        gae_lambda=0.92,
        entropy=0.01,
        peers=32,
    ),
    HUB_ID: Recipe(
        {
            "value": "ies_gym.agents.training.worth:WorthLearner",
            "scenarios": "ies_gym.agents.training.peaks:PeakLearner",
        },
        wrapped=False,
    ),
}
