"""The policies that need no training. Only `OraclePolicy` reads a future actual value."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import InputError
from ies_gym.env import DispatchEnv
from ies_gym.oracle import Solution, solve
from ies_gym.oracle.fast import check_reserve
from ies_gym.oracle.schedule import STORES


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
        """The action for the environment's coming hour, as a batch of one if the observation is."""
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
    spread pays for their losses. The turbine follows the heat that can be used while it is cheaper than
    the grid and the heat pump, and otherwise runs down. The other devices run at least cost.
    """

    env_settings: Mapping[str, Any] = {"actions": "coupled"}

    def act(self, env: DispatchEnv) -> NDArray[Any]:
        plant, day, t = env.case.plant, env.known_day(), env.state.hour - 1
        size, chp, emission = plant.capacities, plant.chp, plant.emission_penalty
        prices = day["electricity_price"] + emission.grid
        price, low, high = prices[t], prices.min(), prices.max()
        way = int(price < low + (high - low) / 3) - int(price > high - (high - low) / 3)
        dispatch = {}
        for name in STORES:
            store = getattr(plant, name)
            pays = high * store.efficiency**2 > low
            dispatch[f"{name}_charge"] = pays * way * store.power_ratio * size[name]
            dispatch[f"{name}_discharge"] = 0.0

        fuel = day["gas_price"][t] / (plant.gas.heating_value * chp.electric_efficiency)
        running_cost = fuel + plant.om_cost.chp + emission.chp_power + emission.chp_heat * chp.heat_ratio
        runs = running_cost < price * (1 + chp.heat_ratio / plant.heat_pump.cop)
        absorbed = min(size.absorption_chiller, day["cooling_kw"][t] / plant.absorption_chiller.cop)
        useful = (day["heat_kw"][t] + absorbed) / chp.heat_ratio if chp.heat_ratio else plant.chp_max_power
        dispatch |= {
            "chp_power": runs * useful,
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
    """Follows one schedule, made when the day begins."""

    _plan: Solution | None = None

    @abstractmethod
    def plan(self, env: DispatchEnv) -> Solution: ...

    def start(self, env: Any, seed: int | None = None) -> None:
        super().start(env)
        self._plan = None

    def act(self, env: DispatchEnv) -> NDArray[Any]:
        hour = env.state.hour
        if hour == 1 or self._plan is None:
            self._plan = self.plan(env)
        return env.action_for(self._plan.dispatch(hour), np.float64)


class DayAheadPolicy(_PlannedPolicy):
    """Holds the turbine and stores to the forecast-optimal schedule. The other devices absorb the errors."""

    env_settings: Mapping[str, Any] = {"actions": "coupled"}

    def plan(self, env: DispatchEnv) -> Solution:
        return solve(env.case, env.day, reserve=env.reserve)


class OraclePolicy(_PlannedPolicy):
    """Perfect foresight. A safety layer that trusts the forecast would only be in its way."""

    env_settings: Mapping[str, Any] = {"safety": "penalty"}

    def plan(self, env: DispatchEnv) -> Solution:
        return solve(env.case, env.realized_day(), start=env.state)


class MPCPolicy(EnvPolicy):
    """Solves the rest of the day each hour, from this hour's actual values and the forecast after it.

    Args:
        reserve: also prepare for later errors of this share; by default, the environment's.
    """

    def __init__(self, env: Any = None, reserve: float | None = None) -> None:
        super().__init__(env)
        self.reserve = None if reserve is None else check_reserve(reserve)

    def act(self, env: DispatchEnv) -> NDArray[Any]:
        state, reserve = env.state, env.reserve if self.reserve is None else self.reserve
        plan = solve(env.case, env.known_day(), start=state, reserve=reserve)
        return env.action_for(plan.dispatch(state.hour), np.float64)
