"""The baseline `mpc`."""

from typing import Any

from ies_gym.data import Horizon
from ies_gym.env import PlantEnv
from ies_gym.ids import IDS
from ies_gym.oracle import Solution, solve
from ies_gym.oracle.fast import check_reserve

from .base import PlannedPolicy
from .forecasting.forecaster import Forecaster, RefinedForecaster
from .receding import coming_step, least_end, plan_ahead, still_holds


class MPCPolicy(PlannedPolicy):
    """Solves all that is published in each step, from that step's actual values and the forecast after it.

    Except on v0, a `Forecaster` corrects that forecast.

    Args:
        reserve: also prepare for later errors of this share; by default, the environment's.
    """

    forecasts: type[Forecaster] = Forecaster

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
        return self.forecasts(env)

    def guidance(self, env: PlantEnv, horizon: Horizon) -> dict[str, Any]:
        """Arguments of `solve` by which a subclass prepares for what the horizon does not show."""
        return {}


class RefinedMPCPolicy(MPCPolicy):
    """`mpc-refined`, which has the forecast of the agent that plans over scenarios."""

    forecasts = RefinedForecaster
