"""The policies that need no training. Only `OraclePolicy` reads a future actual value."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import HOURS, Case, Horizon, InputError
from ies_gym.env import HubEnv, PlantEnv
from ies_gym.ids import IDS
from ies_gym.oracle import Solution, solve
from ies_gym.oracle.fast import check_reserve

from .forecaster import Forecaster
from .nine.rule import time_of_use_dispatch
from .receding import coming_step, extended, least_end, plan_ahead, planned_peaks, still_holds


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


class RandomPolicy(EnvPolicy):
    """Uniform actions."""

    def __init__(self, env: Any = None, seed: int | None = None) -> None:
        super().__init__(env)
        self._rng = np.random.default_rng(seed)

    def start(self, env: Any, seed: int | None = None) -> None:
        super().start(env)
        if seed is not None:
            self._rng = np.random.default_rng([seed, 1])  # not the stream that draws the episode

    def act(self, env: PlantEnv) -> NDArray[Any]:
        return self._rng.uniform(-1, 1, len(env.action_names)).astype(np.float32)


class RulePolicy(EnvPolicy):
    """On a hub, the stores rest and each step runs at least cost. The nine devices go by the time of use."""

    env_settings: Mapping[str, Any] = {"actions": "coupled"}

    def act(self, env: PlantEnv) -> NDArray[Any]:
        if isinstance(env, HubEnv):
            return env.action_for(env.least_cost_dispatch(), np.float64)
        return env.action_for(time_of_use_dispatch(env))


class _PlannedPolicy(EnvPolicy):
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


class DayAheadPolicy(_PlannedPolicy):
    """Holds the stores and slow units to a schedule made at each publication. The rest absorbs the errors."""

    env_settings: Mapping[str, Any] = {"actions": "coupled"}

    def plan(self, env: PlantEnv) -> Solution:
        self._known = env.known_day()
        if IDS[env.env_id].hourly_days:
            return solve(env.case, env.day, reserve=env.reserve)
        return plan_ahead(env, extended(self._known, least_end(env, hours_followed=HOURS)), env.reserve)

    def outdated(self, env: PlantEnv, plan: Solution) -> bool:
        return bool(env.known_day().steps > self._known.steps)

    def asked(self, env: PlantEnv, plan: Solution) -> dict[str, float]:
        # An error may take any purchase up to the peak that the plan pays for anyway.
        return super().asked(env, plan) | planned_peaks(env, plan)


class OraclePolicy(_PlannedPolicy):
    """Perfect foresight. A safety layer that trusts the forecast would only be in its way."""

    env_settings: Mapping[str, Any] = {"safety": "penalty"}

    def plan(self, env: PlantEnv) -> Solution:
        return solve(env.case, env.realized_day(), start=env.state)


class MPCPolicy(_PlannedPolicy):
    """Solves all that is published in each step, from that step's actual values and the forecast after it.

    Except on v0, a `Forecaster` corrects that forecast.

    Args:
        reserve: also prepare for later errors of this share; by default, the environment's.
    """

    def __init__(self, env: Any = None, reserve: float | None = None) -> None:
        super().__init__(env)
        self.reserve = None if reserve is None else check_reserve(reserve)

    def plan(self, env: PlantEnv) -> Solution:
        reserve = env.reserve if self.reserve is None else self.reserve
        if IDS[env.env_id].hourly_days:
            return solve(env.case, env.known_day(), start=env.state, reserve=reserve)
        if self._plan is None or coming_step(env) == 1:
            self._forecaster = self.forecaster(env)
            self._expected = self._forecaster.known_day(env, least_end(env))
        self._planned_for = self._expected
        return plan_ahead(env, self._planned_for, reserve, **self.guidance(env, self._planned_for))

    def outdated(self, env: PlantEnv, plan: Solution) -> bool:
        if IDS[env.env_id].hourly_days:
            return True
        self._expected = self._forecaster.known_day(env, least_end(env))
        # While nothing is new, a quick solve could only lose what the last one found.
        return not still_holds(env, plan, self._planned_for, self._expected)

    def forecaster(self, env: PlantEnv) -> Forecaster:
        """A new one, for an episode that begins."""
        return Forecaster(env)

    def guidance(self, env: PlantEnv, horizon: Horizon) -> dict[str, Any]:
        """Arguments of `solve` by which a subclass prepares for what the horizon does not show."""
        return {}
