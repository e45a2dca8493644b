"""PPO, SAC and TD3 with settings that suit dispatch, their actors as plain layers, and a reward baseline."""

from typing import Any

import numpy as np
import torch
from gymnasium.vector import VectorEnv, VectorWrapper
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv

from ies_gym.data import HOURS

from ..policy import Layer
from .config import TrainConfig

ALGORITHMS: dict[str, Any] = {"ppo": PPO, "sac": SAC, "td3": TD3}
HOURLY_DISCOUNT = 0.97
"""The discount factor per hour of SAC and TD3."""
_NETWORK = {"net_arch": [96, 96], "activation_fn": torch.nn.ReLU}


def environment_count(config: TrainConfig) -> int:
    """Many environments make steps cheap; a short run gets fewer, so that it still has updates."""
    most = config.ppo.environments if config.algo == "ppo" or config.random_capacities else 32
    return max(1, min(most, config.total_steps // (HOURS * 20)))


def new_model(config: TrainConfig, env: VecEnv) -> Any:
    """An untrained model. A day is short and ends, so only longer episodes are discounted."""
    warm = config.warm_start is not None
    first_rate = 1e-3 if warm else 3e-3
    discount = config.ppo.hourly_discount if config.algo == "ppo" else HOURLY_DISCOUNT
    gamma = 1.0 if config.days == 1 else discount ** (config.step_minutes / 60)
    settings: dict[str, Any] = {"gamma": gamma, "seed": config.seed, "device": "cpu"}
    if config.algo == "ppo":
        settings |= {
            "learning_rate": LinearSchedule(first_rate, 1e-5, 1.0),
            "n_steps": HOURS,
            "batch_size": HOURS * env.num_envs // config.ppo.minibatches,
            "n_epochs": 3,
            "gae_lambda": config.ppo.gae_lambda,
            "ent_coef": config.ppo.entropy,
            "policy_kwargs": _NETWORK | {"log_std_init": -1.0 if warm else -0.5},
        }
    else:
        settings |= {
            "learning_rate": LinearSchedule(first_rate, 1e-4, 1.0),
            "buffer_size": min(max(config.total_steps, 1000), 200_000),
            "learning_starts": 0 if warm else min(5000, config.total_steps // 4),
            "gradient_steps": max(1, env.num_envs // 16),
            "tau": 0.06,
            "policy_kwargs": dict(_NETWORK),
        }
    if config.algo == "sac":
        settings["ent_coef"] = "auto_0.05"
    if config.algo == "td3":
        calm = np.zeros(env.action_space.shape or ())
        settings |= {"action_noise": NormalActionNoise(calm, calm + 0.3), "target_policy_noise": 0.1}
    return ALGORITHMS[config.algo]("MlpPolicy", env, **settings)


def actor(model: Any) -> torch.nn.Sequential:
    """The model's own layers from features to the mean action, before it is clipped or squashed."""
    if isinstance(model, PPO):
        return torch.nn.Sequential(*model.policy.mlp_extractor.policy_net, model.policy.action_net)
    if isinstance(model, SAC):
        return torch.nn.Sequential(*model.actor.latent_pi, model.actor.mu)
    return torch.nn.Sequential(*model.actor.mu[:-1])


def actor_layers(model: Any) -> list[Layer]:
    """A copy of the actor's weights."""
    linear = [layer for layer in actor(model) if isinstance(layer, torch.nn.Linear)]
    return [(layer.weight.detach().numpy().T.copy(), layer.bias.detach().numpy().copy()) for layer in linear]


class AmongPeers(VectorWrapper):
    """Groups of `size` environments draw the same episodes, and each is rewarded by its lead over the others.

    No action changes what the others earn, so the best policy stays as it is. All must be reset together.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any], size: int) -> None:
        super().__init__(env)
        self._size, self._group = size, np.arange(env.num_envs) // size
        self._others = np.maximum(np.bincount(self._group)[self._group] - 1, 1)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        """`seed` has an entry for each environment, of which each group takes its first."""
        shared: Any = seed and [seed[group * self._size] for group in self._group]
        return self.env.reset(seed=shared, options=options)

    def step(self, actions: Any) -> Any:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        usual = (np.bincount(self._group, rewards)[self._group] - rewards) / self._others
        return observations, rewards - usual, terminated, truncated, info
