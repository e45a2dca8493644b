"""The environments `IESDispatch-v0` and `IESDispatch-v1`, single and vector."""

from collections.abc import Sequence
from typing import Any

from gymnasium.vector import AutoresetMode

from ies_gym import ENV_ID, ENV_ID_V1
from ies_gym.base_env import PlantEnv
from ies_gym.base_vector import PlantVectorEnv
from ies_gym.data import CaseLike
from ies_gym.data.caveats import DEFAULT_LOADS
from ies_gym.engine.protocol import Capacities, Indices, Options, SizedPlant
from ies_gym.tasks import drawn_capacities

from .kernel.observation import V0_LAYOUT

OBSERVATION_NAMES = V0_LAYOUT.names


class DispatchEnv(PlantEnv):
    """Hourly dispatch of an electricity-heat-cooling plant under (9)-(38) of doi:10.62177/apemr.v3i2.1229.

    ## Actions

    A float32 `Box` in [-1, 1], named in `action_names`. The grid closes the electric balance.

    | Device | -1 | 1 |
    |---|---|---|
    | `battery`, `heat_store` | full discharge | full charge |
    | `pv`, `wind` | nothing | all that is available |
    | `chp` | the lowest output that the ramp allows now | the highest |
    | `heat_pump`, `boiler`, `absorption_chiller`, `electric_chiller` | off | its capacity |

    ## Observations

    A flat float32 `Box`, named in `observation_names`: the hour, the turbine's output and the states of
    charge, this hour's actual values, forecasts and prices from this hour (`+0`) to the day's end and
    zeros after it, and the capacities. Times `observation_scale`, values are in their own units.

    ## Reward and episode end

    Minus the hour's (7) + (8) + shortfall penalty, times `reward_scale`. A day terminates after hour 24.

    ## Info

    `day`, `hour`, the applied `dispatch` with the unserved and dumped kW of each carrier, `cost` and its
    parts `direct_cost`, `emission_cost` and `penalty_cost` in CNY, `shortfall_kwh`, and `correction_kw`,
    the summed distance between the requested and the applied setpoints.

    ## Reset options

    `day`, counted from 1 (by default drawn at random), and `capacities`, for that episode alone.

    Args:
        case: a built-in name, a case file, a profile table or a `Case`.
        capacities: overrides some of the case's.
        loads: what happens: "forecast", "actual", or "sampled" (seeded forecast errors).
        actions: "devices" sets all nine; "coupled" sets `chp`, `battery` and `heat_store`, and runs the
            rest at least cost.
        safety: "lookahead" keeps the forecast day finishable; "hourly" closes this hour's balances where
            it can; "penalty" holds the turbine and stores to their own limits only.
        reward_scale: reward per CNY.
        reserve: with "lookahead", the share by which later loads and renewables may miss their forecast.
        split: use only the "train", "validation" or "test" days.
        render_mode: "ansi" (text), "human" (prints that text) or "rgb_array".
        flat_info: give `dispatch_pv` and so on in place of `dispatch`, for TorchRL's vector environments.
        error_scale: must be 1. Only `HubEnv` scales the forecast errors.
    """

    env_id = ENV_ID
    observation_names = OBSERVATION_NAMES

    def __init__(
        self,
        case: CaseLike = "paper",
        capacities: Capacities | None = None,
        loads: str = DEFAULT_LOADS,
        actions: str = "devices",
        safety: str = "lookahead",
        reward_scale: float = 1e-3,
        reserve: float = 0.0,
        split: str | None = None,
        render_mode: str | None = None,
        flat_info: bool = False,
        *,
        error_scale: float = 1.0,
    ) -> None:
        timing = self.episode_days, self.step_minutes
        options = Options(loads, actions, safety, reserve, reward_scale, split, *timing, "cost", error_scale)
        super().__init__(case, capacities, options, render_mode, flat_info)


class DispatchEnvV1(DispatchEnv):
    """The plant of `DispatchEnv` as it is really run: with a turbine that starts and stops, standing losses,
    a market, episodes of several days and steps below an hour. The case says which of these apply.

    ## Actions

    `DispatchEnv`'s, and last `chp_on`: above 0 asks for the turbine to be on. Asked to stop from too high
    an output, it ramps down first. Heat that the setpoints leave over is vented, where the plant can.

    ## Observations

    A flat float32 `Box`, named in `observation_names`, and the same for every case of one step length: the
    time of day, the plant's state, the hours left, this step's actual values, 48 hours of forecasts and
    prices from this step (`+0`) on, and the capacities. `published+k` is 0, like the step's other entries,
    where that step is not yet published or lies after the episode.

    ## Reward and episode end

    Minus the step's cost, times `reward_scale`. An episode terminates after its last day.

    ## Info

    `DispatchEnv`'s, in the case's currency, with `step` (counted from 1 in the episode), and with `chp_on`
    and `vented_heat` in `dispatch`.

    ## Reset options

    `day`, the episode's first, which must be one of `days`; and `capacities`.

    Args:
        days: an episode's length. It lies within one split.
        step_minutes: 60, 30 or 15.
        arguments, settings: those of `DispatchEnv`.
    """

    env_id = ENV_ID_V1

    def __init__(self, *arguments: Any, days: int = 1, step_minutes: int = 60, **settings: Any) -> None:
        self.episode_days, self.step_minutes = days, step_minutes
        super().__init__(*arguments, **settings)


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


class DrawnPlantEnv(DispatchEnvV1):
    """`DispatchEnvV1` on a new plant at each reset that names none."""

    def _drawn_plant(self, key: int) -> SizedPlant:
        return self._engine.sized(drawn_capacities(self._engine.case, key))


class DrawnPlantVectorEnv(DispatchVectorEnvV1):
    """`DrawnPlantEnv`, for many episodes."""

    def _drawn_plants(self, which: Indices, keys: Any) -> list[SizedPlant]:
        return [self.engine.sized(drawn_capacities(self.case, key)) for key in keys.tolist()]
