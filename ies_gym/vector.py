"""The native vector environments, one for each id."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from ies_gym import ENV_ID, ENV_ID_V1, HUB_ID
from ies_gym.base_vector import PlantVectorEnv as PlantVectorEnv
from ies_gym.data import CaseLike, Floats, load_case
from ies_gym.data.caveats import DEFAULT_LOADS
from ies_gym.engine.protocol import Capacities, Options
from ies_gym.engine.threads import FEWEST_PER_THREAD as FEWEST_PER_THREAD
from ies_gym.ids import IDS, choose_env
from ies_gym.nine.kernel.observation import V0_LAYOUT


class DispatchVectorEnv(PlantVectorEnv):
    """`num_envs` episodes with the results that as many `DispatchEnv`s would give, seed for seed.

    It takes `DispatchEnv`'s arguments. `capacities`, and the reset options `day` and `capacities`, may
    also be a sequence with one entry per environment. An autoreset is a reset without options.

    Args:
        autoreset_mode: any of Gymnasium's three.
        threads: by default one per core, as far as there are 512 environments for each, and only
            while that proves faster than one.
        max_episode_steps: truncate an episode after so many steps, as `TimeLimit` does.
    """

    observation_names = V0_LAYOUT.names
    env_id = ENV_ID

    def __init__(
        self,
        num_envs: int = 1,
        case: CaseLike = "paper",
        capacities: Capacities | Sequence[Capacities | None] | None = None,
        loads: str = DEFAULT_LOADS,
        actions: str = "devices",
        safety: str = "lookahead",
        reward_scale: float = 1e-3,
        reserve: float = 0.0,
        split: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int | None = None,
        render_mode: None = None,
        max_episode_steps: int | None = None,
        flat_info: bool = False,
        *,
        error_scale: float = 1.0,
    ) -> None:
        timing = self.episode_days, self.step_minutes
        options = Options(loads, actions, safety, reserve, reward_scale, split, *timing, "cost", error_scale)
        super().__init__(
            num_envs,
            case,
            capacities,
            options,
            autoreset_mode,
            threads,
            render_mode,
            max_episode_steps,
            flat_info,
        )


class DispatchVectorEnvV1(DispatchVectorEnv):
    """`DispatchVectorEnv` for `DispatchEnvV1`, whose `days` and `step_minutes` it takes."""

    env_id = ENV_ID_V1

    def __init__(self, *arguments: Any, days: int = 1, step_minutes: int = 60, **settings: Any) -> None:
        self.episode_days, self.step_minutes = days, step_minutes
        super().__init__(*arguments, **settings)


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


_CLASSES: dict[str, Any] = {one.env_id: one for one in (DispatchVectorEnv, DispatchVectorEnvV1, HubVectorEnv)}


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
    env: PlantVectorEnv = _CLASSES[chosen.id](num_envs, case, **timing, **settings)
    return env
