"""Running a policy on a vector environment, of Gymnasium or of Stable-Baselines3."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from ies_gym.data import Case, InputError
from ies_gym.rollout import Policy, check_spaces

from ..baselines import RandomPolicy
from ..saved.agent import Agent


def is_vector(env: Any) -> bool:
    return hasattr(env, "num_envs")


def case_of(env: Any) -> Case:
    """The case of an environment, or of a vector environment's first."""
    try:
        case: Case = _attribute(env, "case")
    except AttributeError:
        raise InputError(f"{env} is no environment of ies-gym") from None
    return case


def for_vector(policy: Policy, env: Any) -> Policy:
    """The policy, ready for batches of observations from `env`."""
    if not hasattr(env, "stacked_obs"):  # VecFrameStack gives its bounds in another order
        check_spaces(policy, env)
    if isinstance(policy, Agent):
        policy.check_env(_attribute(env, "env_id"), _attribute(env, "step_minutes"))
        policy.check_settings({name: _attribute(env, name) for name in policy.env_settings})
        native = getattr(env.unwrapped, "vector", env.unwrapped)
        if hasattr(native, "engine") and not policy.card.outlook:
            policy.use_env(native)
            return policy
        if not (policy.card.worth or policy.card.outlook):
            return policy
    if not hasattr(policy, "start"):
        return policy
    if members := getattr(env.unwrapped, "envs", None):
        return _OneEach(policy, members)
    if type(policy) is RandomPolicy:
        return _Sampled(getattr(env, "single_action_space", None) or env.action_space)
    raise InputError(
        f"{type(policy).__name__} reads its environment, so it needs each in this process: use "
        "gym.make_vec(..., vectorization_mode='sync'), Stable-Baselines3's make_vec_env, or gym.make"
    )


def _attribute(env: Any, name: str) -> Any:
    inner = env.unwrapped
    if hasattr(inner, "get_attr"):
        return inner.get_attr(name)[0]
    return getattr(inner, name)


class _OneEach:
    """A copy of a policy for each environment."""

    def __init__(self, policy: Any, envs: Sequence[Any]) -> None:
        self._policies = [copy.deepcopy(policy) for _ in envs]
        self._envs = [env.unwrapped for env in envs]
        for own, env in zip(self._policies, self._envs, strict=True):
            own.start(env, None)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Any, None]:
        actions = []
        for policy, env, seen in zip(self._policies, self._envs, observation, strict=True):
            # Gymnasium's autoreset takes a step of its own, whose action it ignores.
            ended = env.steps_done == env.steps
            actions.append(np.zeros(env.action_space.shape) if ended else policy.predict(seen)[0])
        return np.array(actions), None


class _Sampled:
    """Uniform actions for a batch."""

    def __init__(self, space: Any) -> None:
        self._shape, self._rng = space.shape, np.random.default_rng()

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Any, None]:
        return self._rng.uniform(-1, 1, (len(observation), *self._shape)).astype(np.float32), None
