"""The same wrappers for the native vector environment, in any of its autoreset modes."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from .scales import Scales
from .view import View


class VectorStandardFeatures(VectorWrapper):
    """`StandardFeatures`, for many episodes."""

    def __init__(self, env: VectorEnv[Any, Any, Any], scales: Scales | None = None) -> None:
        super().__init__(env)
        self._view = View(env, scales)
        self.single_observation_space = self._view.space
        self.observation_space = batch_space(self._view.space, env.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        seen, info = self.env.reset(seed=seed, options=options)
        return self._view.features(seen), info

    def step(self, actions: Any) -> Any:
        seen, rewards, terminated, truncated, info = self.env.step(actions)
        for index in np.flatnonzero(info.get("_final_obs", ())):
            info["final_obs"][index] = self._view.features(info["final_obs"][index][None])[0]
        return self._view.features(seen), rewards, terminated, truncated, info


class VectorShapedReward(VectorWrapper):
    """`ShapedReward`, for many episodes."""

    def __init__(self, env: VectorEnv[Any, Any, Any], scales: Scales | None = None) -> None:
        super().__init__(env)
        self._view = View(env, scales)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        self._seen, info = self.env.reset(seed=seed, options=options)
        return self._seen.copy(), info

    def step(self, actions: Any) -> Any:
        seen, rewards, terminated, truncated, info = self.env.step(actions)
        after, stepped = seen.copy(), np.array(info.get("_cost", np.zeros(self.num_envs, bool)))
        for index in np.flatnonzero(info.get("_final_obs", ())):
            after[index], stepped[index] = info["final_obs"][index], True
        # An environment that spent this step on its reset has no cost, and keeps its reward of 0.
        shaped = np.where(stepped, self._view.shaped(rewards, self._seen, after), 0.0)
        self._seen = seen.copy()
        return seen, shaped, terminated, truncated, info
