"""The native vector environment of `IESHub-v0`, and `vector_env_for`, which makes that of any id."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ies_gym import HUB_ID
from ies_gym._moved import names_from
from ies_gym.base_vector import PlantVectorEnv as PlantVectorEnv
from ies_gym.data import CaseLike, Floats, load_case
from ies_gym.data.caveats import DEFAULT_LOADS
from ies_gym.engine.protocol import Capacities, Options
from ies_gym.engine.threads import FEWEST_PER_THREAD as FEWEST_PER_THREAD
from ies_gym.ids import IDS, choose_env

if TYPE_CHECKING:
    from ies_gym.nine.env import DispatchVectorEnv as DispatchVectorEnv
    from ies_gym.nine.env import DispatchVectorEnvV1 as DispatchVectorEnvV1
else:
    __getattr__, __dir__ = names_from(__name__)


class HubVectorEnv(PlantVectorEnv):
    """`DispatchVectorEnv` for `HubEnv`, whose arguments it takes."""

    env_id = HUB_ID

    def __init__(
        self,
        num_envs: int = 1,
        case: CaseLike = "district",
        capacities: Capacities | Sequence[Capacities | None] | None = None,
        loads: str = DEFAULT_LOADS,
        actions: str = "coupled",
        safety: str = "lookahead",
        reward_scale: float | None = None,
        reserve: float = 0.0,
        split: str | None = None,
        *,
        days: int = 1,
        step_minutes: int = 60,
        reward: str = "shaped",
        error_scale: float = 1.0,
        **settings: Any,
    ) -> None:
        timing = days, step_minutes
        options = Options(loads, actions, safety, reserve, reward_scale, split, *timing, reward, error_scale)
        super().__init__(num_envs, case, capacities, options, **settings)
        self.reward = reward

    @property
    def observation_centre(self) -> Floats:
        """What was taken from each entry of an observation before it was divided."""
        return np.array(self.simulator.observation_centre)


def vector_env_for(
    num_envs: int = 1,
    case: CaseLike = "paper",
    env_id: str | None = None,
    days: int = 1,
    step_minutes: int = 60,
    **settings: Any,
) -> PlantVectorEnv:
    """`ies_gym.env.env_for`, for many environments."""
    case = load_case(case)
    chosen = IDS[choose_env(case, env_id, days, step_minutes)]
    timing = {} if chosen.hourly_days else {"days": days, "step_minutes": step_minutes}
    env: PlantVectorEnv = chosen.vector_env(num_envs, case, **timing, **settings)
    return env
