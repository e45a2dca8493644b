"""The environment `IESHub-v0`, and `env_for`, which makes that of any id."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ies_gym import HUB_ID
from ies_gym._moved import names_from
from ies_gym.base_env import PlantEnv as PlantEnv
from ies_gym.data import CaseLike, Floats, load_case
from ies_gym.data.caveats import DEFAULT_LOADS
from ies_gym.engine.protocol import Capacities, Options
from ies_gym.ids import IDS, choose_env

if TYPE_CHECKING:
    from ies_gym.nine.env import OBSERVATION_NAMES as OBSERVATION_NAMES
    from ies_gym.nine.env import DispatchEnv as DispatchEnv
    from ies_gym.nine.env import DispatchEnvV1 as DispatchEnvV1
else:
    __getattr__, __dir__ = names_from(__name__)


class HubEnv(PlantEnv):
    """Dispatch of any plant that is declared as a hub, with the guarantee of `DispatchEnvV1`.

    ## Actions

    A float32 `Box` in [-1, 1], named in `action_names`. With `actions="coupled"` it sets what links the
    steps, and the rest runs at least cost. `"devices"` also sets every other converter and source.

    | Entry | -1 | 1 |
    |---|---|---|
    | A store | full discharge | full charge |
    | A converter with a ramp or commitment | the lowest level that it can run at now | the highest |
    | `NAME_on` of a committable one | off, up to 0 | on |
    | `NAME_peak` of a market with a demand charge | hold to the peak so far | ignore the charge |
    | Another converter, or a source | its lowest level | all that is available |

    ## Observations

    A flat float32 `Box`, named in `observation_names`: the time, the plant's state, each series' actual value
    in the coming step and five summaries of its forecast, and the capacities that planning may change. Times
    `observation_scale`, plus `observation_centre`, values are in their own units.

    ## Reward and episode end

    What the step saves against the plant at rest, plus the change in what the stores and the peak are worth,
    times `reward_scale`. An episode's rewards sum to a constant less its scaled cost, whatever the policy. It
    terminates after its last day.

    ## Info and reset options

    Those of `DispatchEnvV1`. `dispatch` holds the hub's flows, and `cost` the money, with starts and demand
    charges in `direct_cost`.

    Args:
        case: a hub, or a nine-device case, which runs as its translation.
        reward_scale: reward per unit of money. By default it is derived from the training days.
        reward: "shaped" adds terms that change no best policy, and "cost" leaves them out.
        error_scale: multiplies the errors of the forecasts that are shown, so 0 is a perfect forecast. What
            happens stays the same.
        capacities, loads, actions, safety, reserve, split, render_mode, flat_info, days, step_minutes: those
            of `DispatchEnvV1`.
    """

    env_id = HUB_ID

    def __init__(
        self,
        case: CaseLike = "district",
        capacities: Capacities | None = None,
        loads: str = DEFAULT_LOADS,
        actions: str = "coupled",
        safety: str = "lookahead",
        reward_scale: float | None = None,
        reserve: float = 0.0,
        split: str | None = None,
        render_mode: str | None = None,
        flat_info: bool = False,
        *,
        days: int = 1,
        step_minutes: int = 60,
        reward: str = "shaped",
        error_scale: float = 1.0,
    ) -> None:
        timing = days, step_minutes
        options = Options(loads, actions, safety, reserve, reward_scale, split, *timing, reward, error_scale)
        super().__init__(case, capacities, options, render_mode, flat_info)
        self.reward = reward

    def least_cost_dispatch(self) -> dict[str, float]:
        """The coming step at least cost with the stores at rest, as `action_for` takes it."""
        self._need_running("least_cost_dispatch")
        return self._engine.least_cost_dispatch(0)  # type: ignore[attr-defined, no-any-return]

    @property
    def observation_centre(self) -> Floats:
        """What was taken from each entry of an observation before it was divided."""
        engine: Any = self._engine
        return np.array(engine.observation_centre)


def env_for(
    case: CaseLike = "paper",
    env_id: str | None = None,
    days: int = 1,
    step_minutes: int = 60,
    **settings: Any,
) -> PlantEnv:
    """The environment that `env_id` names: "v0", "v1", "hub" or an id. `choose_env` gives the default."""
    case = load_case(case)
    chosen = IDS[choose_env(case, env_id, days, step_minutes)]
    timing = {} if chosen.hourly_days else {"days": days, "step_minutes": step_minutes}
    env: PlantEnv = chosen.env(case, **timing, **settings)
    return env
