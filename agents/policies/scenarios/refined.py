"""The forecaster of the agent that plans over scenarios, which `mpc` and `hedged` can take too."""

from ies_gym.data import Floats
from ies_gym.data.steps import steps_per_day
from ies_gym.env import PlantEnv

from ..forecaster import Forecaster
from .misses import Misses, misses_of


class RefinedForecaster(Forecaster):
    """Adds to the corrected forecast what a `Refinement` foresees."""

    def misses(self, env: PlantEnv) -> Misses | None:
        """Those of the days that it learns from. None without errors to learn from."""
        if self.correction and self.correction.scale.any():
            return misses_of(env.case, self.days, env.step_minutes)
        return None

    def course(self, env: PlantEnv, least_steps: int) -> Floats:
        if (misses := self.misses(env)) is None:
            return super().course(env, least_steps)
        now, per_day = env.steps_done, steps_per_day(env.step_minutes)
        tomorrow_ends = min(env.steps, (now // per_day + 2) * per_day)  # the refinement reads that far
        course = super().course(env, max(least_steps, tomorrow_ends))
        foreseen = misses.foreseen(now, env.day + now // per_day, self.forecast, course)
        later = course[now + 1 :][: len(foreseen)]
        later[:] = misses.ranges.shifted(later, foreseen[: len(later)])
        return course[: max(env.known_day().steps, -(-least_steps // per_day) * per_day)]
