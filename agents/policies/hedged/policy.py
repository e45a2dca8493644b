"""The baseline `hedged`."""

from typing import Any

from numpy.typing import NDArray

from ies_gym.data import Case
from ies_gym.env import PlantEnv

from ..card import site_digest
from ..forecasting.forecaster import RefinedForecaster
from .fitted import hedge_for
from .hedge import Hedge
from .planner import HedgedPlanner


class HedgedPolicy(HedgedPlanner):
    """`MPCPolicy` with floors under the stores that follow the signals, and a floor under each peak.

    Args:
        hedge: the settings. By default those of the case's training days, which are fitted on first use.
    """

    fitted_on = "train"

    def __init__(self, env: Any = None, reserve: float | None = None, hedge: Hedge | None = None) -> None:
        super().__init__(env, reserve)
        self.set_by_hand, self._site = hedge is not None, ""
        self.hedge = hedge or Hedge()

    def use_case(self, case: Case) -> None:
        if not case.is_hub:  # its environment will have translated it
            return
        # Plants that differ only in the sizes that planning chooses share the settings of the first.
        if not self.set_by_hand and (site := site_digest(case)) != self._site:
            self.hedge, self._site = hedge_for(case), site
        self.hedge.check(case.plant)

    def act(self, env: PlantEnv) -> NDArray[Any]:
        if self._plan is None or not env.steps_done:
            self.use_case(env.case)
        return super().act(env)


class RefinedHedgedPolicy(HedgedPolicy):
    """`hedged-refined`, which has the same settings, and the forecast of `mpc-refined`."""

    forecasts = RefinedForecaster
