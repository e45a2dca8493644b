"""The native vector environment as a Stable-Baselines3 `VecEnv`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import Wrapper
from gymnasium.vector import AutoresetMode
from numpy.typing import NDArray
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from ies_gym.data import HOURS, InputError
from ies_gym.kernel.records import COSTS
from ies_gym.oracle import SCHEDULE
from ies_gym.vector import DispatchVectorEnv


class DispatchVecEnv(VecEnv):
    """A drop-in for `make_vec_env("IESDispatch-v0", n_envs)`, with the same results for the same seed.

    A finished day's info holds its `terminal_observation`, and its `episode` as `Monitor` would give it.

    Args:
        full_info: also give each step's dispatch and costs, which takes most of the time.
        settings: as for `DispatchVectorEnv`.
    """

    def __init__(self, num_envs: int = 1, *, full_info: bool = True, **settings: Any) -> None:
        self.vector = DispatchVectorEnv(num_envs, autoreset_mode=AutoresetMode.DISABLED, **settings)
        self._full_info = full_info
        self._returns = np.zeros(num_envs)
        self._actions: NDArray[Any] = np.empty(0)
        super().__init__(num_envs, self.vector.single_observation_space, self.vector.single_action_space)

    def reset(self) -> NDArray[np.float32]:
        names = {name for own in self._options for name in own}
        options = {name: [own.get(name) for own in self._options] for name in names}
        observations = self._reset(self._seeds, options)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, _, info = self.vector.step(self._actions)
        self._returns += rewards
        infos = _per_environment(info) if self._full_info else [{} for _ in range(self.num_envs)]
        if ended.any():  # days are equally long and are reset together, so all have ended
            for own, last, total in zip(infos, observations, self._returns.tolist(), strict=True):
                own["terminal_observation"], own["TimeLimit.truncated"] = last, False
                own["episode"] = {"r": total, "l": HOURS}
            observations = self._reset(None, None)
        return observations, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self.vector.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute that the environments share, once for each."""
        return [getattr(self.vector, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise InputError(f"cannot set {attr_name!r}: pass settings to DispatchVecEnv, or use set_options")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        raise InputError(f"cannot call {method_name!r} on one environment: use .vector, or make_vec_env")

    def env_is_wrapped(
        self, wrapper_class: type[Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        # Stable-Baselines3 asks for Monitor to learn whether infos hold `episode`, and they do.
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]

    def _reset(
        self, seeds: Sequence[int | None] | None, options: dict[str, Any] | None
    ) -> NDArray[np.float32]:
        observations, info = self.vector.reset(seed=seeds, options=options)
        self.reset_infos = [{"day": day} for day in info["day"].tolist()]
        self._returns[:] = 0
        return observations


def _per_environment(info: dict[str, Any]) -> list[dict[str, Any]]:
    names = ("day", "hour", *COSTS)
    rows = zip(*(info[name].tolist() for name in names), strict=True)
    dispatches = zip(*(info["dispatch"][name].tolist() for name in SCHEDULE), strict=True)
    return [
        dict(zip(names, row, strict=True), dispatch=dict(zip(SCHEDULE, dispatch, strict=True)))
        for row, dispatch in zip(rows, dispatches, strict=True)
    ]
