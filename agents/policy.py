"""The base classes of the policies that read their environment, and not its observation."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import Case, InputError
from ies_gym.env import PlantEnv
from ies_gym.oracle import Solution

Array = NDArray[np.float32]
Layer = tuple[Array, Array]
"""A network's weights of shape (inputs, outputs), and a bias."""


class EnvCheck:
    """Notices when a policy that reads one environment is given the observations of another."""

    def __init__(self, env: Any) -> None:
        self._engine, self._last = env.engine, (b"", b"")
        self._own = np.zeros((env.engine.count, len(env.observation_names)), np.float32)

    def __call__(self, observation: Any) -> None:
        """Refuse a new observation while the policy's environment stands still. Wrappers may change it."""
        self._engine.observe(self._own)
        (own, given), self._last = self._last, (self._own.tobytes(), np.asarray(observation).tobytes())
        if own == self._last[0] and given != self._last[1] and np.asarray(observation).dtype != object:
            raise InputError(
                "the observation has changed, but the environment that this policy reads has not moved: "
                "step that environment, or call load_policy(policy, env) with the one that you step"
            )


class EnvPolicy(ABC):
    """A policy that reads its environment rather than the observation. It serves one at a time."""

    _check: EnvCheck | None = None

    def __init__(self, env: Any = None) -> None:
        self._env: PlantEnv | None = None if env is None else env.unwrapped

    def use_case(self, case: Case) -> None:  # noqa: B027
        """Get ready for this case, or say why the policy does not fit it."""

    def start(self, env: Any, seed: int | None = None) -> None:
        """Run `env` from now on."""
        self._env, self._check = env.unwrapped, None

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[NDArray[Any], None]:
        """The action for the environment's coming step, as a batch of one if the observation is."""
        if self._env is None:
            raise InputError(f"{type(self).__name__} needs its environment: use load_policy(name, env)")
        if np.ndim(observation) != 1 and len(observation) != 1:
            raise InputError(f"{type(self).__name__} runs one environment, not {len(observation)}")
        action = self.act(self._env)
        self._check_env(self._env, observation)
        return (action if np.ndim(observation) == 1 else action[None]), None

    def _check_env(self, env: PlantEnv, observation: Any) -> None:
        self._check = self._check or EnvCheck(env)
        self._check(observation)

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
        if not env.steps_done or self._plan is None or self.outdated(env, self._plan):
            self._plan = self.plan(env)
        return env.action_for(self.asked(env, self._plan), np.float64)

    @property
    def last_plan(self) -> Solution | None:
        """The schedule that it follows, if it has made one in this episode."""
        return self._plan

    def asked(self, env: PlantEnv, plan: Solution) -> dict[str, float]:
        """The dispatch that it asks for in the coming step."""
        return plan.dispatch(env.steps_done + 1)
