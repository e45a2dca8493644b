"""What the policies that read their environment share."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import Case, InputError
from ies_gym.env import PlantEnv
from ies_gym.oracle import Solution

from .receding import coming_step


class EnvPolicy(ABC):
    """A policy that reads its environment rather than the observation. It serves one at a time."""

    def __init__(self, env: Any = None) -> None:
        self._env: PlantEnv | None = None if env is None else env.unwrapped

    def use_case(self, case: Case) -> None:  # noqa: B027
        """Get ready for this case, or say why the policy does not fit it."""

    def start(self, env: Any, seed: int | None = None) -> None:
        """Run `env` from now on."""
        self._env = env.unwrapped

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[NDArray[Any], None]:
        """The action for the environment's coming step, as a batch of one if the observation is."""
        if self._env is None:
            raise InputError(f"{type(self).__name__} needs its environment: use load_policy(name, env)")
        if np.ndim(observation) == 1:
            return self.act(self._env), None
        if len(observation) != 1:
            raise InputError(f"{type(self).__name__} runs one environment, not {len(observation)}")
        return self.act(self._env)[None], None

    @abstractmethod
    def act(self, env: PlantEnv) -> NDArray[Any]: ...


class PlannedPolicy(EnvPolicy):
    """Follows a schedule, made when the episode begins and whenever it is `outdated`."""

    _plan: Solution | None = None

    @abstractmethod
    def plan(self, env: PlantEnv) -> Solution: ...

    def outdated(self, env: PlantEnv, plan: Solution) -> bool:
        return False

    def start(self, env: Any, seed: int | None = None) -> None:
        super().start(env)
        self._plan = None

    def act(self, env: PlantEnv) -> NDArray[Any]:
        step = coming_step(env)
        if step == 1 or self._plan is None or self.outdated(env, self._plan):
            self._plan = self.plan(env)
        return env.action_for(self.asked(env, self._plan), np.float64)

    def asked(self, env: PlantEnv, plan: Solution) -> dict[str, float]:
        """The dispatch that it asks for in the coming step."""
        return plan.dispatch(coming_step(env))
