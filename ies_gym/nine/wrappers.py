"""The wrappers of `ies_gym.wrappers`: standardised features and a shaped reward for v0 and v1."""

from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from ies_gym import HUB_ID
from ies_gym.data import HOURS, Floats, InputError
from ies_gym.env import PlantEnv
from ies_gym.rollout import layers
from ies_gym.vector import PlantVectorEnv, vector_env_for

from .kernel.observation import HOURS_OBSERVED, V0_LAYOUT, Layout
from .plant import DEVICES
from .profiles import SERIES

Array = NDArray[np.float32]

REWARD_GAIN = 0.3
"""The standard deviation of the shaped reward under random actions."""
WORST_STEP = 30
"""On v1, the most that a step costs a learner, in spreads. Rare shortfalls would rule the updates."""
HOUR_FLAGS = np.eye(HOURS + 1, dtype=np.float32)
_WINDOWS = ((1, 1), (2, 3), (4, 6), (7, 12), (13, 23))
_PRICE_WINDOWS = (*((ahead, ahead) for ahead in range(7)), (7, 12), (13, 23))
_STORES = ("battery", "heat_store")
_LEAST_VARIANCE = 0.03
"""Added before features are decorrelated, so that a difference that is mere noise stays small."""


@cache
def _indices(layout: Layout) -> dict[str, int]:
    return {name: index for index, name in enumerate(layout.names)}


def _summary(layout: Layout, shows_end: bool) -> Floats:
    """A matrix that keeps the near future and averages the far one. A year is too short to learn it all."""
    unit, at = np.eye(len(layout.names)), _indices(layout)
    per_hour = max(1, layout.steps // HOURS_OBSERVED)

    def window(name: str, first: int, last: int) -> Any:
        steps = range(max(0, (first - 1) * per_hour + 1), last * per_hour + 1)
        return unit[[at[f"{name}+{ahead}"] for ahead in steps]].mean(axis=0)

    columns = [*unit[: len(layout.states)], *unit[-len(DEVICES) :], window("gas_price", 0, 0)]
    columns += [window("electricity_price", *hours) for hours in _PRICE_WINDOWS]
    for name in layout.actuals:
        actual = unit[at[f"actual_{name}"]]
        columns += [actual, actual - window(name, 0, 0), *(window(name, *hours) for hours in _WINDOWS)]
    if layout != V0_LAYOUT:
        columns += [window("grid_emission_penalty", 0, 0), window("published", *_WINDOWS[-1])]
    if shows_end:
        columns += [window("published", *hours) for hours in _WINDOWS[:-1]]
    return np.column_stack(columns)


def _hour(observations: Array) -> Array:
    return HOUR_FLAGS[np.rint(observations[:, 0] * HOURS).astype(int)]  # type: ignore[no-any-return]


def _neutral_terms(layout: Layout, before: Array, after: Array) -> Floats:
    """Terms whose sum over an episode no action can change: loads and weather at their prices, and the
    stores' changes of energy, which add up to 0."""
    at, first = _indices(layout), len(layout.states)
    size = dict(zip(DEVICES, before[:, -len(DEVICES) :].T, strict=True))
    given = before[:, first : first + len(SERIES)].astype(float)
    given[:, -2:] *= np.column_stack([size["pv"], size["wind"]])
    stored = [size[name] * (after[:, at[f"{name}_soc"]] - before[:, at[f"{name}_soc"]]) for name in _STORES]
    priced = given * before[:, [at.get("actual_electricity_price", at["electricity_price+0"])]]
    return np.column_stack([given, priced, *stored, _hour(before)])


def _standardised(summary: Floats, observations: Array, decorrelated: bool) -> tuple[Floats, Floats]:
    """The matrix and offset that give features a mean of 0 and about unit size."""
    values = observations @ summary
    mean, deviation = values.mean(axis=0), values.std(axis=0)
    kept = deviation > 1e-5
    if not decorrelated:
        return summary[:, kept] / deviation[kept], -mean[kept] / deviation[kept]
    # Capacities stay even if all episodes had one plant, as a later reset may name another.
    deviation, kept = np.where(kept, deviation, 1.0), kept | summary[-len(DEVICES) :].any(axis=0)
    standard = ((values - mean) / deviation)[:, kept]
    # Prices an hour apart are nearly equal, and it is their difference that a store earns from.
    variances, axes = np.linalg.eigh(standard.T @ standard / len(standard))
    mixing = axes / np.sqrt(variances + _LEAST_VARIANCE) @ axes.T
    return summary[:, kept] / deviation[kept] @ mixing, -mean[kept] / deviation[kept] @ mixing


@dataclass(frozen=True, eq=False)
class Scales:
    """What the wrappers measured on a case. Saved models hold it, so its name and fields must stay.

    Attributes:
        matrix, offset: features are `observation @ matrix + offset`, then the hour as 25 flags.
        neutral: the weights of terms that are taken from the reward, and that leave the best policy as it
            is. Without that, the weather drowns the few percent that a policy decides.
        spread: the standard deviation of what is left.
        observation_scale, reward_scale: those of the environment that was measured.
    """

    matrix: Array
    offset: Array
    neutral: Floats
    spread: float
    env_id: str
    layout: Layout
    observation_scale: Floats
    reward_scale: float

    @classmethod
    def fit(cls, env: PlantVectorEnv, rng: np.random.Generator, days: int, plain: bool = False) -> Self:
        """Measure about `days` days of random actions.

        `plain` gives v1 the features that v0 has, as checkpoints of release 0.2 need.
        """
        layout, observations, terms, costs = env.simulator.layout, [], [], []
        for _ in range(-(-days // (env.num_envs * env.episode_days))):
            before, _ = env.reset(seed=int(rng.integers(2**62)))
            for _ in range(env.steps):
                after, _, _, _, info = env.step(rng.uniform(-1, 1, env.action_space.shape))
                observations.append(before)
                terms.append(_neutral_terms(layout, before, after))
                costs.append(info["direct_cost"] + info["emission_cost"])
                before = after
        richer = layout != V0_LAYOUT and not plain
        matrix, offset = _standardised(_summary(layout, richer), np.concatenate(observations), richer)
        table, rewards = np.concatenate(terms), -env.reward_scale * np.concatenate(costs)
        neutral = np.linalg.lstsq(table, rewards, rcond=1e-6)[0]
        spread = float((rewards - table @ neutral).std()) or 1.0
        measured = env.env_id, layout, env.observation_scale, env.reward_scale
        return cls(matrix.astype(np.float32), offset.astype(np.float32), neutral, spread, *measured)

    def features(self, seen: Array) -> Array:
        """The features of a batch of observations."""
        return np.hstack([seen @ self.matrix + self.offset, _hour(seen)])

    def shaped(self, rewards: Floats, before: Array, after: Array) -> Floats:
        """The shaped rewards of a batch of steps."""
        shaped = (
            REWARD_GAIN / self.spread * (rewards - _neutral_terms(self.layout, before, after) @ self.neutral)
        )
        return shaped if self.layout == V0_LAYOUT else shaped.clip(min=-WORST_STEP * REWARD_GAIN)

    def folded(self, first: tuple[Array, Array], observation_scale: Floats) -> tuple[Array, Array]:
        """A first layer on features, as one on observations of that scale, with a bias for each hour."""
        (summarised, hourly), bias = np.split(first[0], [len(self.offset)]), first[1]
        weights = (observation_scale / self.observation_scale)[:, None] * (self.matrix @ summarised)
        return weights.astype(np.float32), hourly + self.offset @ summarised + bias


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

    def with_features(self, env: Any) -> Any:
        """`env` with the features of this space, whether or not it was given some already."""
        for layer in layers(env):
            if isinstance(layer, StandardFeatures):
                layer.use(self.scales)
                return env
        return StandardFeatures(env, self.scales)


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

    def features(self, observations: Array) -> Array:
        return self.scales.features(observations * self._ratio)

    def shaped(self, rewards: Floats, before: Array, after: Array) -> Floats:
        return self.scales.shaped(rewards * self._reward_ratio, before * self._ratio, after * self._ratio)


class StandardFeatures(gymnasium.ObservationWrapper[Array, Any, Array], RecordConstructorArgs):
    """Replaces an observation of v0 or v1 by about a hundred features of unit size.

    They are the plant's state and capacities, the present values and forecast errors, the forecasts averaged
    over widening windows, and the hour as flags.

    Args:
        scales: by default, measured on the case's training days.
    """

    def __init__(self, env: gymnasium.Env[Array, Any], scales: Scales | None = None) -> None:
        RecordConstructorArgs.__init__(self, scales=scales)
        super().__init__(env)
        self.use(scales)

    def use(self, scales: Scales | None) -> None:
        """Go by these scales from now on."""
        self._view = View(self.env, scales)
        self.observation_space: Any = self._view.space

    def observation(self, observation: Array) -> Array:
        return self._view.features(observation[None])[0]  # type: ignore[no-any-return]


class ShapedReward(gymnasium.Wrapper[Array, Any, Array, Any], RecordConstructorArgs):
    """Takes from the reward of v0 or v1 what no action can change, and brings the rest to a size of 0.3.

    It also credits the stores for what they take in. Neither changes the best policy. On v1 a step's loss is
    capped, which does make a large shortfall seem cheaper than it is. `info` keeps the true costs.

    Args:
        scales: by default, measured on the case's training days.
    """

    def __init__(self, env: gymnasium.Env[Array, Any], scales: Scales | None = None) -> None:
        RecordConstructorArgs.__init__(self, scales=scales)
        super().__init__(env)
        self._view = View(env, scales)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        self._last_observation, info = self.env.reset(seed=seed, options=options)
        return self._last_observation.copy(), info

    def step(self, action: Any) -> Any:
        observations, reward, terminated, truncated, info = self.env.step(action)
        shaped = self._view.shaped(np.array([reward]), self._last_observation[None], observations[None])
        self._last_observation = observations.copy()
        return observations, float(shaped[0]), terminated, truncated, info


class VectorStandardFeatures(VectorWrapper):
    """`StandardFeatures`, for many episodes."""

    def __init__(self, env: VectorEnv[Any, Any, Any], scales: Scales | None = None) -> None:
        super().__init__(env)
        self._view = View(env, scales)
        self.single_observation_space = self._view.space
        self.observation_space = batch_space(self._view.space, env.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        observations, info = self.env.reset(seed=seed, options=options)
        return self._view.features(observations), info

    def step(self, actions: Any) -> Any:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        for index in np.flatnonzero(info.get("_final_obs", ())):
            info["final_obs"][index] = self._view.features(info["final_obs"][index][None])[0]
        return self._view.features(observations), rewards, terminated, truncated, info


class VectorShapedReward(VectorWrapper):
    """`ShapedReward`, for many episodes."""

    def __init__(self, env: VectorEnv[Any, Any, Any], scales: Scales | None = None) -> None:
        super().__init__(env)
        self._view = View(env, scales)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        self._last_observation, info = self.env.reset(seed=seed, options=options)
        return self._last_observation.copy(), info

    def step(self, actions: Any) -> Any:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        after, stepped = observations.copy(), np.array(info.get("_cost", np.zeros(self.num_envs, bool)))
        for index in np.flatnonzero(info.get("_final_obs", ())):
            after[index], stepped[index] = info["final_obs"][index], True
        # An environment that spent this step on its reset has no cost, and keeps its reward of 0.
        shaped = np.where(stepped, self._view.shaped(rewards, self._last_observation, after), 0.0)
        self._last_observation = observations.copy()
        return observations, shaped, terminated, truncated, info


def for_learning(env: Any, scales: Scales | None = None) -> Any:
    """A single or native vector environment with standardised features and a shaped reward.

    `IESHub-v0` has both already, and is returned as it is.
    """
    if getattr(env.unwrapped, "env_id", None) == HUB_ID:
        return env
    if isinstance(env, VectorEnv):
        return VectorStandardFeatures(VectorShapedReward(env, scales), scales)
    return StandardFeatures(ShapedReward(env, scales), scales)


def for_training(env: PlantVectorEnv, rng: np.random.Generator, days: int, plain: bool) -> Any:
    """`for_learning`, with scales that `Scales.fit` measures on `env` itself."""
    return for_learning(env, Scales.fit(env, rng, days, plain=plain))
