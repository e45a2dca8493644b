"""The three environments: `IESDispatch-v0`, `IESDispatch-v1` and `IESHub-v0`."""

from typing import Any

import numpy as np

from ies_gym import ENV_ID, ENV_ID_V1, HUB_ID
from ies_gym.base_env import PlantEnv as PlantEnv
from ies_gym.data import CaseLike, Floats, load_case
from ies_gym.data.caveats import DEFAULT_LOADS
from ies_gym.engine.protocol import Capacities, Options
from ies_gym.ids import IDS, choose_env
from ies_gym.nine.kernel.observation import V0_LAYOUT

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


_CLASSES: dict[str, Any] = {one.env_id: one for one in (DispatchEnv, DispatchEnvV1, HubEnv)}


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
    env: PlantEnv = _CLASSES[chosen.id](case, **timing, **settings)
    return env
