"""The policies that need no training. Only `OraclePolicy` reads a future actual value."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ies_gym import ENV_ID
from ies_gym.data import HOURS, Day, InputError
from ies_gym.env import DispatchEnv
from ies_gym.oracle import Solution, StepState, solve
from ies_gym.oracle.fast import check_reserve

from .forecaster import Forecaster
from .nine.rule import rule_dispatch
from .receding import coming_step, extended, least_end, plan_ahead, still_holds


class EnvPolicy(ABC):
    """A policy that reads its environment rather than the observation. It serves one at a time."""

    def __init__(self, env: Any = None) -> None:
        self._env: DispatchEnv | None = None if env is None else env.unwrapped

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
    def act(self, env: DispatchEnv) -> NDArray[Any]: ...


class RandomPolicy(EnvPolicy):
    """Uniform actions."""

    def __init__(self, env: Any = None, seed: int | None = None) -> None:
        super().__init__(env)
        self._rng = np.random.default_rng(seed)

    def start(self, env: Any, seed: int | None = None) -> None:
        super().start(env)
        if seed is not None:
            self._rng = np.random.default_rng([seed, 1])  # not the stream that draws the episode

    def act(self, env: DispatchEnv) -> NDArray[Any]:
        return self._rng.uniform(-1, 1, len(env.action_names)).astype(np.float32)


class RulePolicy(EnvPolicy):
    """A time-of-use rule.

    The stores charge in the lowest third of the day's price range and discharge in the highest, if the
    spread pays for their losses. The turbine runs at the output that saves most against the grid and the heat
    pump, and starts or stops when the next hours pay for a start. The other devices run at least cost.
    """

    env_settings: Mapping[str, Any] = {"actions": "coupled"}

    def act(self, env: DispatchEnv) -> NDArray[Any]:
        plant, size = env.case.plant, env.case.plant.capacities
        state, known = StepState.of(env.state, plant, env.step_minutes), env.known_day()
        dispatch = rule_dispatch(plant, known, state, open_end=known.steps < env.steps) | {
            # With `actions="devices"`: the usual merit order, which the safety layer trims to the loads.
            "pv": size.pv,
            "wind": size.wind,
            "heat_pump_power": size.heat_pump,
            "boiler_heat": 0.0,
            "absorption_heat": 0.0,
            "chiller_power": size.electric_chiller,
        }
        return env.action_for(dispatch)


class _PlannedPolicy(EnvPolicy):
    """Follows a schedule, made when the episode begins and whenever it is `outdated`."""

    _plan: Solution | None = None

    @abstractmethod
    def plan(self, env: DispatchEnv) -> Solution: ...

    def outdated(self, env: DispatchEnv, plan: Solution) -> bool:
        return False

    def start(self, env: Any, seed: int | None = None) -> None:
        super().start(env)
        self._plan = None

    def act(self, env: DispatchEnv) -> NDArray[Any]:
        step = coming_step(env)
        if step == 1 or self._plan is None or self.outdated(env, self._plan):
            self._plan = self.plan(env)
        return env.action_for(self._plan.dispatch(step), np.float64)


class DayAheadPolicy(_PlannedPolicy):
    """Holds the turbine and stores to a schedule made at each publication. The others absorb the errors."""

    env_settings: Mapping[str, Any] = {"actions": "coupled"}

    def plan(self, env: DispatchEnv) -> Solution:
        self._known = env.known_day()
        if env.env_id == ENV_ID:
            return solve(env.case, env.day, reserve=env.reserve)
        return plan_ahead(env, extended(self._known, least_end(env, hours_followed=HOURS)), env.reserve)

    def outdated(self, env: DispatchEnv, plan: Solution) -> bool:
        return env.known_day().steps > self._known.steps


class OraclePolicy(_PlannedPolicy):
    """Perfect foresight. A safety layer that trusts the forecast would only be in its way."""

    env_settings: Mapping[str, Any] = {"safety": "penalty"}

    def plan(self, env: DispatchEnv) -> Solution:
        return solve(env.case, env.realized_day(), start=env.state)


class MPCPolicy(_PlannedPolicy):
    """Solves all that is published in each step, from that step's actual values and the forecast after it.

    On v1, a `Forecaster` corrects that forecast.

    Args:
        reserve: also prepare for later errors of this share; by default, the environment's.
    """

    def __init__(self, env: Any = None, reserve: float | None = None) -> None:
        super().__init__(env)
        self.reserve = None if reserve is None else check_reserve(reserve)

    def plan(self, env: DispatchEnv) -> Solution:
        reserve = env.reserve if self.reserve is None else self.reserve
        if env.env_id == ENV_ID:
            return solve(env.case, env.known_day(), start=env.state, reserve=reserve)
        if self._plan is None or coming_step(env) == 1:
            self._forecaster = Forecaster(env)
        self._planned_for = self._horizon(env)
        return plan_ahead(env, self._planned_for, reserve)

    def outdated(self, env: DispatchEnv, plan: Solution) -> bool:
        # While nothing is new, a quick solve could only lose what the last one found.
        return env.env_id == ENV_ID or not still_holds(env, plan, self._planned_for, self._horizon(env))

    def _horizon(self, env: DispatchEnv) -> Day:
        return self._forecaster.known_day(env, least_end(env))
