"""Running a policy through one episode."""

import inspect
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from typing import Any, Protocol

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Space

from ies_gym.data import CaseLike, Floats, Horizon, InputError, load_case
from ies_gym.engine.protocol import ACTION_MODES
from ies_gym.env import env_for
from ies_gym.ids import IDS

OWN_SETTINGS = ("actions", "safety", "reserve")
"""The environment's settings that a policy may choose. None of them changes the optimum."""
OPTIONAL_MEMBERS = ("env_settings", "env_id", "wrappers", "start", "observation_space", "action_space")
_COSTLESS_SETTINGS = ("reward_scale", "reward", "render_mode")
_MODES = {(size,): mode for one in IDS.values() for mode, size in one.action_sizes.items()}
"""By the shape of an action, the nine-device plant's action mode, for a model that states none."""
_KEYWORDS = ("state", "episode_start", "deterministic")


class Policy(Protocol):
    """Anything with Stable-Baselines3's `predict`.

    These members are optional. `env_settings` maps `actions`, `safety` or `reserve` to what the policy needs.
    `wrappers` are functions that wrap its environment, innermost first. `start(env, seed)` is called after
    each reset, for policies that read the environment, keep a memory or draw at random. `env_id`,
    `observation_space` and `action_space` must be those of its environment.
    """

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Any, Any]: ...


@dataclass(frozen=True, eq=False)
class Episode:
    """An episode as a policy ran it, from `day`. `states` and `hourly_cost` have one entry per step."""

    day: int
    realized: Horizon
    schedule: Mapping[str, Floats]
    states: tuple[Any, ...]
    hourly_cost: Floats
    direct: float
    emission: float
    penalty: float
    shortfall_kwh: float
    correction_kw: float
    decision_seconds: float
    emissions_kg: float = 0.0

    @property
    def total(self) -> float:
        return self.direct + self.emission + self.penalty


def settings_for(policy: Policy, **settings: Any) -> dict[str, Any]:
    """`settings`, overridden by those that the policy needs. `make_env` also infers a hub's action mode."""
    shape = getattr(getattr(policy, "action_space", None), "shape", None)
    if shape in _MODES and not getattr(policy, "wrappers", None):
        settings["actions"] = _MODES[shape]
    return settings | _stated_settings(policy)


def _stated_settings(policy: Policy) -> dict[str, Any]:
    needed = dict(getattr(policy, "env_settings", {}))
    if others := [name for name in needed if name not in OWN_SETTINGS + _COSTLESS_SETTINGS]:
        raise InputError(
            f"a policy's env_settings may hold only {', '.join(OWN_SETTINGS)}, not {others[0]!r}: "
            "it must meet the same plant and days as the oracle, so put that into the case"
        )
    if needed.get("safety", "lookahead") != "lookahead":
        needed["reserve"] = 0.0
    return needed


def make_env(case: CaseLike, policy: Policy, **settings: Any) -> gymnasium.Env[Any, Any]:
    """An environment for a policy, in its wrappers. Its own settings override these of `env_for`.

    A policy that fits only the other action mode gets that, and another id too unless `env_id` is given.
    """
    case, needed = load_case(case), _stated_settings(policy)
    settings |= needed
    made_for, forced = getattr(policy, "env_id", None), settings.pop("env_id", None)
    first = env_for(case, forced, **settings)
    modes = [first.actions] if "actions" in needed else [first.actions, *ACTION_MODES]
    ids = [first.env_id] if forced else [first.env_id, *IDS]
    refusals: list[InputError] = []
    for env_id, mode in dict.fromkeys(product(ids, modes)):
        try:
            if made_for not in (None, env_id):
                raise InputError(
                    f"it was made for {made_for}, but this run needs {env_id}; "
                    "run it there, or train one for that"
                )
            own: dict[str, Any] = settings | {"actions": mode}
            env = wrap(env_for(case, env_id, **own) if refusals else first, policy)
            check_spaces(policy, env)
        except InputError as refusal:
            refusals.append(refusal)
        else:
            return env
    raise refusals[0]


def wrap(env: gymnasium.Env[Any, Any], policy: Policy) -> gymnasium.Env[Any, Any]:
    """`env` in new instances of the policy's wrappers."""
    plant = env.unwrapped
    for wrapper in getattr(policy, "wrappers", ()):
        try:
            env = wrapper(env)
        except Exception as error:
            raise InputError(f"a wrapper failed: {type(error).__name__}: {error}") from error
        if getattr(env, "unwrapped", None) is not plant:
            raise InputError(f"a wrapper must return the environment that it was given, wrapped, not {env!r}")
    for layer in layers(env):
        if hasattr(layer, "obs_rms") and getattr(layer, "update_running_mean", False):
            raise InputError(
                f"{type(layer).__name__} would learn new statistics while it is scored: give a function that "
                "wraps the environment, sets obs_rms to that of training, and update_running_mean = False"
            )
    return env


def layers(env: Any) -> list[gymnasium.Wrapper[Any, Any, Any, Any]]:
    """An environment's wrappers, innermost first."""
    return [*layers(env.env), env] if isinstance(env, gymnasium.Wrapper) else []


def check_spaces(policy: Policy, env: Any) -> None:
    """Refuse a policy that was made for other observations or actions than `env`'s."""
    for kind in ("observation", "action"):
        own = getattr(policy, f"{kind}_space", None)
        offered = getattr(env, f"single_{kind}_space", None) or getattr(env, f"{kind}_space")
        if isinstance(own, Space) and not _same_space(own, offered):
            raise InputError(
                f"the policy's {kind} space is {_brief(own)}, but the environment's is {_brief(offered)}: "
                "give the wrappers that it was trained under with --wrapper or --frame-stack (in Python, "
                "wrappers= or frame_stack=, and ies_gym.rollout.make_env for a loop of your own)"
            )


def _same_space(one: Space[Any], other: Space[Any]) -> bool:
    if isinstance(one, Box) and isinstance(other, Box):  # whatever their dtypes
        return one.shape == other.shape and np.allclose([one.low, one.high], [other.low, other.high])
    return one == other


def _brief(space: Space[Any]) -> str:
    if isinstance(space, Box) and space.low.size:
        return f"Box({space.low.min():g}, {space.high.max():g}, {space.shape})"
    return str(space) if len(str(space)) < 80 else type(space).__name__


class _Ledger(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Records each step's costs. It is the innermost wrapper, so no other can change or hide one."""

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        self.states: list[Any] = []
        self.infos: list[dict[str, Any]] = []
        self.ended = False
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Any) -> Any:
        state = self.env.state  # type: ignore[attr-defined]
        result = self.env.step(action)
        self.states.append(state)
        self.infos.append(dict(result[4]))
        self.ended = result[2]
        return result


@contextmanager
def _with_ledger(env: Any) -> Iterator[tuple[Any, _Ledger]]:
    ledger, wrappers = _Ledger(env.unwrapped), layers(env)
    if not wrappers:
        yield ledger, ledger
        return
    wrappers[0].env = ledger
    try:
        yield env, ledger
    finally:
        wrappers[0].env = ledger.env


def run_episode(
    env: Any, policy: Policy, seed: int | None = None, options: dict[str, Any] | None = None
) -> Episode:
    """Reset `env`, which may be wrapped, and run the policy to the end. Costs are the unwrapped ones."""
    check_spaces(policy, env)
    plant = env.unwrapped
    predict = Predictor(policy)
    with _with_ledger(env) as (outer, ledger):
        observation, _ = outer.reset(seed=seed, options=options)
        infos, started = ledger.infos, time.perf_counter()
        if hasattr(policy, "start"):
            policy.start(plant, seed)
        thinking, memory, first = time.perf_counter() - started, None, True
        while not ledger.ended:
            started = time.perf_counter()
            action, memory = predict(observation, memory, np.array([first]), True)
            thinking += time.perf_counter() - started
            observation, _, terminated, truncated, _ = outer.step(action)
            first = False
            if (terminated or truncated) and not ledger.ended:
                raise InputError(
                    f"a wrapper ended the episode after {len(infos)} steps; only whole ones count"
                )
    realized = plant.realized_day()
    if len(infos) != realized.steps:
        raise InputError("the policy stepped or reset its environment; it may only read it")

    def total(name: str) -> float:
        return float(sum(info[name] for info in infos))

    return Episode(
        day=plant.day,
        realized=realized,
        schedule=plant.schedule(),
        states=tuple(ledger.states),
        hourly_cost=np.array([info["cost"] for info in infos]),
        direct=total("direct_cost"),
        emission=total("emission_cost"),
        penalty=total("penalty_cost"),
        shortfall_kwh=total("shortfall_kwh"),
        correction_kw=total("correction_kw") / len(infos),
        decision_seconds=thinking / len(infos),
        emissions_kg=total("emissions_kg") if "emissions_kg" in infos[0] else 0.0,
    )


class Predictor:
    """Adapts any policy's `predict` to Stable-Baselines3's full arguments and results."""

    def __init__(self, policy: Policy) -> None:
        parameters = inspect.signature(policy.predict).parameters
        takes_any = any(one.kind is one.VAR_KEYWORD for one in parameters.values())
        self._policy = policy
        self._takes = {name for name in _KEYWORDS if takes_any or name in [*parameters][1:]}

    def __call__(self, observation: Any, *values: Any) -> tuple[Any, Any]:
        offered = {name: value for name, value in zip(_KEYWORDS, values, strict=True) if name in self._takes}
        answer = self._policy.predict(observation, **offered)
        return answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, None)
