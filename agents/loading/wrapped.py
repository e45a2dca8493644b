"""Running a policy under the wrappers and the normalisation of its training, or on a vector environment."""

import ast
import copy
import os
import pickle
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, TypeAlias

import gymnasium
import numpy as np
from gymnasium.wrappers import FlattenObservation, FrameStackObservation

from ies_gym.data import Case, InputError
from ies_gym.data.errors import check_whole
from ies_gym.rollout import Policy, Predictor, check_spaces

from ..baselines import RandomPolicy
from ..saved.agent import Agent
from .imports import Reference

Wrapper: TypeAlias = Callable[[gymnasium.Env[Any, Any]], gymnasium.Env[Any, Any]]
_PASSED_ON = ("action_space", "env_id", "start", "seed")
TRAINED_TRANSFORMED = (
    "the model was trained on normalised or transformed observations, as the hour's sine and cosine "
    "show, and would be run on raw ones: give the wrappers of its training with --wrapper (in Python, "
    "wrappers=), a NormalizeObservation with its trained obs_rms and update_running_mean = False"
)


def shows_hour(observations: Any) -> Any:
    """Whether each observation begins with a sine and its cosine, as a hub's raw ones do."""
    return np.isclose(np.square(observations[..., :2]).sum(axis=-1), 1, rtol=0, atol=2e-5)


class Statistics:
    """A snapshot of a `VecNormalize`'s observation statistics. Unlike a loaded one, it can be pickled."""

    def __init__(self, original: Any) -> None:
        self.norm_obs, self.shape = original.norm_obs, original.observation_space.shape
        self._moments = copy.deepcopy(original.obs_rms) if self.norm_obs else None
        self._epsilon, self._limit = original.epsilon, original.clip_obs
        each = self._moments.values() if isinstance(self._moments, dict) else [self._moments]
        self.count = min((getattr(moments, "count", np.inf) for moments in each), default=np.inf)

    def normalize_obs(self, observation: Any) -> Any:
        if isinstance(self._moments, dict):
            return {
                **observation,
                **{key: self._scaled(observation[key], own) for key, own in self._moments.items()},
            }
        return self._scaled(observation, self._moments)

    def _scaled(self, observation: Any, moments: Any) -> Any:
        scaled = (observation - moments.mean) / np.sqrt(moments.var + self._epsilon)
        return scaled.clip(-self._limit, self._limit).astype(np.float32)


class WrappedPolicy:
    """A policy that needs `wrappers` around its environment, as `ies_gym.rollout.make_env` puts them.

    Attributes:
        statistics: those of a `VecNormalize`, which `predict` applies and never updates.
        frame_stack: as `VecFrameStack`, which comes after the wrappers.
        warning: what loading warned of. A benchmark that is given the loaded policy notes it too.
        refuses_raw: whether its next observation must not be a hub's raw one, which it never saw in training.
    """

    warning: str | None = None
    refuses_raw = False

    def __init__(
        self,
        policy: Policy,
        wrappers: Iterable[Wrapper | str] = (),
        vec_normalize: Any = None,
        frame_stack: int = 1,
        env_settings: dict[str, Any] | None = None,
    ) -> None:
        self.policy, self._predict = policy, Predictor(policy)
        self.frame_stack = check_whole("frame_stack", frame_stack, 1)
        self.wrappers = [*getattr(policy, "wrappers", ()), *map(as_wrapper, wrappers)]
        if frame_stack > 1:
            self.wrappers.append(partial(_stacked, frame_stack))
        self.statistics = None if vec_normalize is None else _statistics(vec_normalize)
        self.env_settings = {**(env_settings or {}), **getattr(policy, "env_settings", {})}
        self.observation_space = tiled(getattr(policy, "observation_space", None), frame_stack)

    def __getattr__(self, name: str) -> Any:
        if name not in _PASSED_ON:
            raise AttributeError(name)
        return getattr(self.policy, name)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Any, Any]:
        """The action for an observation of the wrapped environment, or for a batch."""
        if self.refuses_raw:
            if shows_hour(np.split(np.asarray(observation), self.frame_stack, axis=-1)[-1]).all():
                raise InputError(TRAINED_TRANSFORMED)
            self.refuses_raw = False
        return self._predict(self._normalised(observation), state, episode_start, deterministic)

    def _normalised(self, observation: Any) -> Any:
        statistics = self.statistics
        if statistics is None or not statistics.norm_obs:
            return observation
        shape = statistics.shape
        if shape is None or np.shape(observation)[-len(shape) :] == shape:
            return statistics.normalize_obs(observation)
        if np.shape(observation)[-1:] != (self.frame_stack * shape[-1],):
            raise InputError(
                f"its VecNormalize statistics are for observations of shape {shape}, not "
                f"{np.shape(observation)}; give the statistics and the wrappers of its own training"
            )
        # Normalised before they were stacked, so the frames from before the episode stay zero.
        frames = np.reshape(observation, (-1, *shape))
        observed = statistics.normalize_obs(frames) * frames.any(axis=-1, keepdims=True)
        return observed.reshape(np.shape(observation))


def as_wrapper(wrapper: Wrapper | str) -> Wrapper:
    """A function that wraps an environment, or one spelt like `module:Wrapper(bins=3)`."""
    if callable(wrapper):
        return wrapper
    name, bracket, rest = str(wrapper).partition("(")
    if ":" not in name:  # rl_zoo3's spelling, or one of Gymnasium's own
        module, _, attribute = name.rpartition(".")
        name = f"{module or 'gymnasium.wrappers'}:{attribute}"
    if (reference := Reference.parse(name)) is None:
        raise InputError(f"wrapper {wrapper}: write it like gymnasium.wrappers:DiscretizeAction(bins=3)")
    try:
        call: Any = ast.parse(f"call{bracket}{rest}" if bracket else "call()", mode="eval").body
        arguments = [ast.literal_eval(one) for one in call.args]
        keywords = {one.arg: ast.literal_eval(one.value) for one in call.keywords}
    except (SyntaxError, ValueError, AttributeError):
        raise InputError(f"wrapper {wrapper}: its arguments must be plain values, as in (bins=3)") from None
    try:
        return partial(_apply, reference.find(), arguments, keywords)
    except Exception as error:
        raise InputError(f"wrapper {wrapper}: {type(error).__name__}: {error}") from error


def _apply(wrapper: Any, arguments: list[Any], keywords: dict[str, Any], env: Any, /, **more: Any) -> Any:
    return wrapper(env, *arguments, **keywords, **more)


def _stacked(count: int, env: Any) -> Any:
    return FlattenObservation(FrameStackObservation(env, count, padding_type="zero"))


def tiled(space: Any, count: int) -> Any:
    """`VecFrameStack` repeats each bound in place, though the frames follow one another."""
    if count == 1 or not isinstance(space, gymnasium.spaces.Box) or space.shape[-1] % count:
        return space
    low, high = (np.tile(bound[..., ::count], count).ravel() for bound in (space.low, space.high))
    return gymnasium.spaces.Box(low, high)


def _statistics(source: Any) -> Statistics:
    if not isinstance(source, str | os.PathLike):
        found, source = source, "vec_normalize"
    else:
        try:
            with open(source, "rb") as file:
                found = pickle.load(file)
        except Exception as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"{source}: cannot read it as VecNormalize statistics: {cause}") from None
    if not hasattr(type(found), "normalize_obs"):
        raise InputError(f"{source}: holds a {type(found).__name__}, not a VecNormalize")
    return Statistics(found)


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
        for policy, env, observed in zip(self._policies, self._envs, observation, strict=True):
            # Gymnasium's autoreset takes a step of its own, whose action it ignores.
            ended = env.steps_done == env.steps
            actions.append(np.zeros(env.action_space.shape) if ended else policy.predict(observed)[0])
        return np.array(actions), None


class _Sampled:
    """Uniform actions for a batch."""

    def __init__(self, space: Any) -> None:
        self._shape, self._rng = space.shape, np.random.default_rng()

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Any, None]:
        return self._rng.uniform(-1, 1, (len(observation), *self._shape)).astype(np.float32), None
