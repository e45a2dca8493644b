"""The native vector environment as a Stable-Baselines3 `VecEnv`."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from gymnasium import Wrapper
from gymnasium.vector import AutoresetMode
from numpy.typing import NDArray
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from ies_gym.data import InputError
from ies_gym.tasks import Task, make_vector
from ies_gym.vector import vector_env_for


class DispatchVecEnv(VecEnv):
    """A drop-in for `make_vec_env("IESDispatch-v0", n_envs)`, with the same results for the same seed.

    A finished episode's info holds its `terminal_observation`, and its `episode` as `Monitor` would give it.

    Args:
        full_info: also give each step's dispatch and costs, which takes most of the time.
        task: a task's name or id, to run its training days as `gym.make_vec` does.
        wrapper: a function that wraps the vector environment, such as `ies_gym.wrappers.for_learning`.
        settings: as for `vector_env_for`, which chooses the id by `env_id`, or else by the case.
    """

    def __init__(
        self,
        num_envs: int = 1,
        *,
        full_info: bool = True,
        task: str | Task | None = None,
        wrapper: Callable[[Any], Any] | None = None,
        **settings: Any,
    ) -> None:
        make = vector_env_for if task is None else partial(make_vector, task)
        self.vector = make(num_envs, autoreset_mode=AutoresetMode.DISABLED, **settings)
        self._outer = self.vector if wrapper is None else wrapper(self.vector)
        self._full_info = full_info
        self._returns, self._steps, self._started = np.zeros(num_envs), 0, time.time()
        self._actions: NDArray[Any] = np.empty(0)
        super().__init__(num_envs, self._outer.single_observation_space, self._outer.single_action_space)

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
        observations, rewards, terminated, truncated, info = self._outer.step(self._actions)
        self._returns += rewards
        self._steps += 1
        infos = _per_environment(info) if self._full_info else [{} for _ in range(self.num_envs)]
        ended = terminated | truncated
        if ended[0]:  # episodes are equally long and are reset together, so all have ended
            seconds = round(time.time() - self._started, 6)
            for own, last, total in zip(infos, observations, self._returns.tolist(), strict=True):
                own["terminal_observation"], own["TimeLimit.truncated"] = last, not terminated[0]
                own["episode"] = {"r": total, "l": self._steps, "t": seconds}
            observations = self._reset(None, None)
        return observations, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self.vector.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute as each single environment would have it."""
        chosen = self._get_indices(indices)
        if attr_name in ("case", "day", "state"):
            return [getattr(self.vector, f"{attr_name}_of")(index) for index in chosen]
        owner = self if attr_name in ("action_space", "observation_space") else self.vector
        return [getattr(owner, attr_name) for _ in chosen]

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
        observations, info = self._outer.reset(seed=seeds, options=options)
        self.reset_infos = [{"day": day} for day in info["day"].tolist()]
        self._returns[:], self._steps = 0, 0
        return observations


def _per_environment(info: dict[str, Any]) -> list[dict[str, Any]]:
    """A vector environment's info, in which all have stepped, as each one's own."""
    columns = {
        name: _per_environment(values) if isinstance(values, dict) else values.tolist()
        for name, values in info.items()
        if not name.startswith("_")
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
