"""The policies that need no training. Only `OraclePolicy` reads a future actual value."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import HOURS
from ies_gym.env import HubEnv, PlantEnv
from ies_gym.ids import IDS
from ies_gym.oracle import Solution, solve

from .base import EnvPolicy as EnvPolicy
from .base import PlannedPolicy
from .forecasting.guesses import extended
from .mpc import MPCPolicy as MPCPolicy
from .nine.rule import time_of_use_dispatch
from .receding import least_end, plan_ahead, planned_peaks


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


class DayAheadPolicy(PlannedPolicy):
    """Holds the stores and slow units to a schedule made at each publication. The rest absorbs the errors."""

    env_settings: Mapping[str, Any] = {"actions": "coupled"}

    def plan(self, env: PlantEnv) -> Solution:
        self._known = env.known_day()
        if IDS[env.env_id].hourly_days:
            return solve(env.case, env.case.day(env.day), reserve=env.reserve)
        return plan_ahead(env, extended(self._known, least_end(env, hours_followed=HOURS)), env.reserve)

    def outdated(self, env: PlantEnv, plan: Solution) -> bool:
        return bool(env.known_day().steps > self._known.steps)

    def asked(self, env: PlantEnv, plan: Solution) -> dict[str, float]:
        # An error may take any purchase up to the peak that the plan pays for anyway.
        return super().asked(env, plan) | planned_peaks(env, plan)


class OraclePolicy(PlannedPolicy):
    """Perfect foresight. A safety layer that trusts the forecast would only be in its way."""

    env_settings: Mapping[str, Any] = {"safety": "penalty"}

    def plan(self, env: PlantEnv) -> Solution:
        return solve(env.case, env.realized_day(), start=env.state)
