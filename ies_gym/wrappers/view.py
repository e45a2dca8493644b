"""Which scales an environment is wrapped with, and the space that tells a saved model so."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ies_gym import HUB_ID
from ies_gym.data import Floats, InputError
from ies_gym.env import PlantEnv
from ies_gym.vector import PlantVectorEnv, vector_env_for

from .scales import HOUR_FLAGS, Array, Scales

_DAYS_MEASURED = 700
_MOST_KEPT = 16
_KEPT: dict[tuple[Any, ...], Scales] = {}


class FeatureSpace(Box):
    """The space of `StandardFeatures`. Stable-Baselines3 saves it with a model, and so the benchmark learns
    from the model's own file how to run it. Its name and attributes must therefore stay."""

    def __init__(self, scales: Scales, env_settings: dict[str, Any]) -> None:
        free, flags = np.full(len(scales.offset), np.inf, np.float32), np.ones(len(HOUR_FLAGS), np.float32)
        super().__init__(np.append(-free, 0 * flags), np.append(free, flags), dtype=np.float32)
        self.scales, self.env_settings = scales, env_settings


def measured_scales(plant: PlantEnv | PlantVectorEnv) -> Scales:
    """The scales of an environment's training days. They are the same in every process and for any split."""
    case = plant.case
    settings: dict[str, Any] = {name: getattr(plant, name) for name in ("env_id", "loads", "actions")}
    settings |= {"days": plant.episode_days, "step_minutes": plant.step_minutes}
    key = case.digest(), *settings.values()
    if key not in _KEPT:
        count, split = -(-_DAYS_MEASURED // plant.episode_days), "train" if case.has_splits else None
        env = vector_env_for(count, case, split=split, safety="hourly", threads=1, **settings)
        if len(_KEPT) == _MOST_KEPT:
            _KEPT.clear()
        _KEPT[key] = Scales.fit(env, np.random.default_rng(0), _DAYS_MEASURED)
    return _KEPT[key]


class View:
    """An environment's observations and rewards in terms of `Scales`, which may be those of another case."""

    def __init__(self, env: Any, scales: Scales | None) -> None:
        plant = env.unwrapped
        if not isinstance(plant, PlantEnv | PlantVectorEnv):
            raise InputError(
                f"{plant} is no environment of ies-gym; in a vector environment other than the native one, "
                "wrap each member"
            )
        if plant.env_id == HUB_ID:
            raise InputError(f"{HUB_ID} has standardised features and a shaped reward already")
        if env.observation_space != plant.observation_space:
            raise InputError("it needs the environment's own observations, so it goes inside other wrappers")
        self.scales = scales = scales or measured_scales(plant)
        if scales.layout.names != plant.observation_names:
            raise InputError(
                f"its features were measured on {scales.env_id}, and do not fit {plant.env_id} with steps "
                f"of {plant.step_minutes} minutes"
            )
        self._ratio = (plant.observation_scale / scales.observation_scale).astype(np.float32)
        self._reward_ratio = scales.reward_scale / plant.reward_scale
        self.space = FeatureSpace(
            scales, {name: getattr(plant, name) for name in ("actions", "safety", "reserve")}
        )

    def features(self, seen: Array) -> Array:
        return self.scales.features(seen * self._ratio)

    def shaped(self, rewards: Floats, before: Array, after: Array) -> Floats:
        return self.scales.shaped(rewards * self._reward_ratio, before * self._ratio, after * self._ratio)
