"""Running a policy through one day."""

import inspect
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ies_gym.data import CaseLike, Day, Floats
from ies_gym.env import DispatchEnv
from ies_gym.oracle import State


class Policy(Protocol):
    """Anything with Stable-Baselines3's `predict`.

    Two members are optional. `env_settings` maps `actions`, `safety` or `reserve` to what the policy needs.
    `start(env, seed)` is called after each reset, for policies that read the environment or draw at random.
    """

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Any, Any]: ...


@dataclass(frozen=True, eq=False)
class Episode:
    """A day as a policy ran it. Costs are in CNY; `states` and `hourly_cost` have one entry per hour."""

    day: int
    realized: Day
    schedule: Mapping[str, Floats]
    states: tuple[State, ...]
    hourly_cost: Floats
    direct: float
    emission: float
    penalty: float
    shortfall_kwh: float
    correction_kw: float
    decision_seconds: float

    @property
    def total(self) -> float:
        return self.direct + self.emission + self.penalty


def settings_for(policy: Policy, **settings: Any) -> dict[str, Any]:
    """`settings`, overridden by those that the policy needs."""
    needed = dict(getattr(policy, "env_settings", {}))
    shape = getattr(getattr(policy, "action_space", None), "shape", None)
    if shape in ((3,), (9,)):  # a bare Stable-Baselines3 model shows its action mode this way
        needed.setdefault("actions", "coupled" if shape == (3,) else "devices")
    if needed.get("safety", "lookahead") != "lookahead":
        needed["reserve"] = 0.0
    return {**settings, **needed}


def make_env(case: CaseLike, policy: Policy, **settings: Any) -> DispatchEnv:
    """An environment with these settings, except where the policy needs others."""
    return DispatchEnv(case, **settings_for(policy, **settings))


def run_episode(
    env: Any, policy: Policy, seed: int | None = None, options: dict[str, Any] | None = None
) -> Episode:
    """Reset `env`, which may be wrapped, and run the policy to the day's end."""
    observation, _ = env.reset(seed=seed, options=options)
    plant: DispatchEnv = env.unwrapped
    started = time.perf_counter()
    if hasattr(policy, "start"):
        policy.start(plant, seed)
    thinking = time.perf_counter() - started
    keywords = _keywords(policy)
    states: list[State] = []
    infos, memory, ended = [], None, False
    while not ended:
        first = np.array([not states])
        states.append(plant.state)
        started = time.perf_counter()
        offered: dict[str, Any] = {"state": memory, "episode_start": first, "deterministic": True}
        answer = policy.predict(observation, **{name: offered[name] for name in keywords})
        thinking += time.perf_counter() - started
        action, memory = answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, None)
        observation, _, ended, _, info = env.step(action)
        infos.append(info)

    def total(name: str) -> float:
        return float(sum(info[name] for info in infos))

    return Episode(
        day=plant.day,
        realized=plant.realized_day(),
        schedule=plant.schedule(),
        states=tuple(states),
        hourly_cost=np.array([info["cost"] for info in infos]),
        direct=total("direct_cost"),
        emission=total("emission_cost"),
        penalty=total("penalty_cost"),
        shortfall_kwh=total("shortfall_kwh"),
        correction_kw=total("correction_kw") / len(infos),
        decision_seconds=thinking / len(infos),
    )


def _keywords(policy: Policy) -> list[str]:
    """The optional arguments of Stable-Baselines3's `predict` that this one takes."""
    parameters = inspect.signature(policy.predict).parameters
    takes_any = any(one.kind is one.VAR_KEYWORD for one in parameters.values())
    return [
        name for name in ("state", "episode_start", "deterministic") if takes_any or name in [*parameters][1:]
    ]
