"""What differs between the environments in training, as a record for each id."""

from collections.abc import Mapping
from typing import NamedTuple

from ies_gym import ENV_ID, ENV_ID_V1, HUB_ID


class PpoSettings(NamedTuple):
    """`peers` says how many of the environments run the same days; see `AmongPeers`."""

    steps: int = 3_000_000
    environments: int = 512
    hourly_discount: float = 0.97
    gae_lambda: float = 0.7
    entropy: float = 0.0
    minibatches: int = 6
    peers: int = 8


class Recipe(NamedTuple):
    """Attributes:
    learners: by algorithm, where the class is of each `ValueLearner` that runs here.
    gives_gap: whether validation solves its optima, which elsewhere can take longer than the whole run.
    wrapped: whether a learner needs `ies_gym.wrappers`.
    ppo_one_plant: if given, it replaces `ppo` unless the plants are drawn. Peers on one plant leave so little
        noise in the reward that PPO can look further ahead.
    """

    learners: Mapping[str, str] = {}
    gives_gap: bool = False
    wrapped: bool = True
    ppo: PpoSettings = PpoSettings()
    ppo_one_plant: PpoSettings | None = None


RECIPES = {
    ENV_ID: Recipe(gives_gap=True, ppo=PpoSettings(gae_lambda=0.95, peers=1)),
    ENV_ID_V1: Recipe(
        {"value": "ies_gym.agents.training.nine.values:TableLearner"},
        ppo_one_plant=PpoSettings(
            steps=12_000_000,
            environments=1024,
            hourly_discount=0.995,
            gae_lambda=0.92,
            entropy=0.01,
            peers=32,
        ),
    ),
    HUB_ID: Recipe(
        {
            "value": "ies_gym.agents.training.worth:WorthLearner",
            "scenarios": "ies_gym.agents.training.peaks:PeakLearner",
        },
        wrapped=False,
    ),
}
