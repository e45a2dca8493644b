"""What a network learns from: a summary of the observation, and the reward without its avoidable noise."""

from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvStepReturn, VecEnvWrapper

from ies_gym.data import DEVICES, HOURS, SERIES, Floats
from ies_gym.engines.nine.kernel.layout import HOURS_SEEN, V0_LAYOUT, Layout
from ies_gym.engines.nine.kernel.observe import Seen
from ies_gym.oracle.schedule import STORES
from ies_gym.vector import DispatchVectorEnv

from ..policies.agent_file import Array, Layer

WORST_STEP = 10
"""On v1, the most that a step costs a learner, in spreads. Rare shortfalls would rule the updates."""
_WINDOWS = ((1, 1), (2, 3), (4, 6), (7, 12), (13, 23))
_PRICE_WINDOWS = (*((ahead, ahead) for ahead in range(7)), (7, 12), (13, 23))
_HOURS = np.eye(HOURS + 1, dtype=np.float32)


@cache
def _places(layout: Layout) -> dict[str, int]:
    return {name: index for index, name in enumerate(layout.names)}


def _summary(layout: Layout) -> Floats:
    """A matrix that keeps the near future and averages the far one. A year is too short to learn it all."""
    unit, at = np.eye(len(layout.names)), _places(layout)
    per_hour = max(1, layout.steps // HOURS_SEEN)

    def window(name: str, first: int, last: int) -> Any:
        steps = range(max(0, (first - 1) * per_hour + 1), last * per_hour + 1)
        return unit[[at[f"{name}+{ahead}"] for ahead in steps]].mean(axis=0)

    columns = [*unit[: len(layout.states)], *unit[-len(DEVICES) :], window("gas_price", 0, 0)]
    columns += [window("electricity_price", *hours) for hours in _PRICE_WINDOWS]
    for name in layout.actuals:
        actual = unit[at[f"actual_{name}"]]
        columns += [actual, actual - window(name, 0, 0), *(window(name, *hours) for hours in _WINDOWS)]
    if layout != V0_LAYOUT:
        columns += [window("grid_emission_penalty", 0, 0), window("published", 13, 23)]
    return np.column_stack(columns)


def _hour(seen: Seen) -> Array:
    return _HOURS[np.rint(seen[:, 0] * HOURS).astype(int)]  # type: ignore[no-any-return]


def _neutral_terms(layout: Layout, before: Seen, after: Seen) -> Floats:
    """Terms whose sum over an episode no action can change: loads and weather at their prices, and the
    stores' changes of energy, which add up to 0."""
    at, first = _places(layout), len(layout.states)
    size = dict(zip(DEVICES, before[:, -len(DEVICES) :].T, strict=True))
    given = before[:, first : first + len(SERIES)].astype(float)
    given[:, -2:] *= np.column_stack([size["pv"], size["wind"]])
    stored = [size[name] * (after[:, at[f"{name}_soc"]] - before[:, at[f"{name}_soc"]]) for name in STORES]
    priced = given * before[:, [at.get("actual_electricity_price", at["electricity_price+0"])]]
    return np.column_stack([given, priced, *stored, _hour(before)])


@dataclass(frozen=True)
class Normalisation:
    """Features are `observation @ matrix + offset`, then the hour as 25 flags.

    The learning reward is the reward less `neutral` times terms that leave the best policy as it is, over
    `spread`. Without that, the weather drowns the few percent that a policy decides.
    """

    matrix: Array
    offset: Array
    neutral: Floats
    spread: float
    layout: Layout

    @classmethod
    def fit(cls, env: DispatchVectorEnv, rng: np.random.Generator, days: int) -> Self:
        """Measure about `days` days of random actions."""
        layout, seen, terms, costs = env.simulator.layout, [], [], []
        for _ in range(-(-days // (env.num_envs * env.episode_days))):
            before, _ = env.reset(seed=int(rng.integers(2**62)))
            for _ in range(env.steps):
                after, _, _, _, info = env.step(rng.uniform(-1, 1, env.action_space.shape))
                seen.append(before)
                terms.append(_neutral_terms(layout, before, after))
                costs.append(info["direct_cost"] + info["emission_cost"])
                before = after
        summary = _summary(layout)
        values = np.concatenate(seen) @ summary
        varies = values.std(axis=0) > 1e-5
        mean, deviation = values.mean(axis=0)[varies], values.std(axis=0)[varies]
        table, rewards = np.concatenate(terms), -env.simulator.reward_scale * np.concatenate(costs)
        neutral = np.linalg.lstsq(table, rewards, rcond=1e-6)[0]
        spread = float((rewards - table @ neutral).std()) or 1.0
        matrix, offset = summary[:, varies] / deviation, -mean / deviation
        return cls(matrix.astype(np.float32), offset.astype(np.float32), neutral, spread, layout)

    def features(self, seen: Seen) -> Array:
        return np.hstack([seen @ self.matrix + self.offset, _hour(seen)])

    def folded(self, first: Layer, scale_ratio: Floats) -> Layer:
        """A first layer on features, as one on observations that are `scale_ratio` times smaller."""
        (summarised, hourly), bias = np.split(first[0], [len(self.offset)]), first[1]
        weights = scale_ratio[:, None] * (self.matrix @ summarised)
        return weights.astype(np.float32), hourly + self.offset @ summarised + bias


class LearningView(VecEnvWrapper):
    """An environment as the learner sees it."""

    def __init__(self, venv: VecEnv, normalisation: Normalisation, reward_gain: float) -> None:
        size = len(normalisation.offset) + len(_HOURS)
        super().__init__(venv, Box(-np.inf, np.inf, (size,), np.float32))
        self._normalisation, self._gain = normalisation, reward_gain / normalisation.spread
        self._seen: Any = None

    def reset(self) -> Array:
        self._seen = self.venv.reset()
        return self._normalisation.features(self._seen)

    def step_wait(self) -> VecEnvStepReturn:
        before = self._seen
        self._seen, rewards, ended, infos = self.venv.step_wait()
        after = self._seen
        if ended.all():
            after = np.array([info["terminal_observation"] for info in infos])
            for info, last in zip(infos, self._normalisation.features(after), strict=True):
                info["terminal_observation"] = last
        terms = _neutral_terms(self._normalisation.layout, before, after)
        shaped = self._gain * (rewards - terms @ self._normalisation.neutral)
        if self._normalisation.layout != V0_LAYOUT:
            shaped = shaped.clip(min=-WORST_STEP * self._gain * self._normalisation.spread)
        return self._normalisation.features(self._seen), shaped.astype(np.float32), ended, infos
