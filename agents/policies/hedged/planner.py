"""Planning under a given hedge."""

from typing import Any

from ies_gym import HUB_ID
from ies_gym.data import Horizon, InputError
from ies_gym.env import PlantEnv

from ..forecasting.forecaster import Forecaster
from ..mpc import MPCPolicy
from ..receding import billing_periods, charge_shares
from .hedge import Hedge, Peak

OUTAGE_QUANTILE = 0.75
"""It prepares for a longer outage than the median one, which `mpc` expects."""


class HedgedPlanner(MPCPolicy):
    """`MPCPolicy`, with the floors of `hedge` under the stores and the peaks."""

    env_id = HUB_ID
    hedge: Hedge

    def forecaster(self, env: PlantEnv) -> Forecaster:
        return self.forecasts(env, outage_quantile=OUTAGE_QUANTILE)

    def guidance(self, env: PlantEnv, horizon: Horizon) -> dict[str, Any]:
        if not env.case.is_hub:
            raise InputError(f"hedged runs on {HUB_ID}, which takes this case too; here, stochastic fits")
        state, shares = env.state, charge_shares(env, horizon)
        peaks = {name: self.hedge.peaks.get(name, Peak()) for name in shares}
        # Where the whole period is in sight, the plan itself finds the peak that it needs.
        paid = {
            name: max(state.peak[name], peaks[name].floor)
            for name, period in billing_periods(env, env.steps_done).items()
            if period.stop > horizon.steps
        }
        return {
            "start": state._replace(peak={**state.peak, **paid}),
            "charge_shares": {name: shares[name] ** one.proration for name, one in peaks.items()},
            # Where forecasts come true, there is nothing to hold energy back for.
            "floors": None if env.loads == "forecast" else self.hedge.floors_kwh(env.case.plant, horizon),
        }
