"""`IESDispatch-v0` and `IESDispatch-v1`."""

from collections.abc import Mapping
from functools import cached_property
from struct import Struct
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from numpy.typing import DTypeLike, NDArray

from ies_gym import ENV_ID, ENV_ID_V1
from ies_gym.branch import Branch
from ies_gym.data import Case, CaseLike, Day, Floats, InputError, load_case
from ies_gym.data.errors import check_choice
from ies_gym.kernel.observe import OBSERVATION_NAMES, Seen
from ies_gym.kernel.records import OUTCOME, OUTCOME_NAMES
from ies_gym.simulator import Capacities, Simulator, Sizing, as_actions, check_options, choose_env
from ies_gym.spec import EpisodeSpec

_ONLY = np.zeros(1, dtype=np.int64)
_COST = OUTCOME_NAMES.index("cost")
_unpack_outcome: Any = Struct("".join(OUTCOME[name].char for name in OUTCOME_NAMES)).unpack_from


class DispatchEnv(gymnasium.Env[Seen, NDArray[Any]]):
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
    """

    metadata = {"render_modes": ["ansi", "human", "rgb_array"], "render_fps": 4}  # noqa: RUF012
    observation_names = OBSERVATION_NAMES
    env_id = ENV_ID
    episode_days, step_minutes = 1, 60
    _spec: EnvSpec | None = None

    def __init__(
        self,
        case: CaseLike = "paper",
        capacities: Capacities | None = None,
        loads: str = "forecast",
        actions: str = "devices",
        safety: str = "lookahead",
        reward_scale: float = 1e-3,
        reserve: float = 0.0,
        split: str | None = None,
        render_mode: str | None = None,
        flat_info: bool = False,
    ) -> None:
        if render_mode is not None:
            check_choice("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode, self.flat_info = render_mode, flat_info
        self._simulator = simulator = Simulator(
            1,
            case,
            loads=loads,
            actions=actions,
            safety=safety,
            reserve=reserve,
            reward_scale=reward_scale,
            split=split,
            env_id=self.env_id,
            days=self.episode_days,
            step_minutes=self.step_minutes,
        )
        self._usual_sizing = self._sizing = simulator.sizing(capacities)
        self.loads, self.actions, self.safety, self.reserve = loads, actions, safety, simulator.reserve
        self.reward_scale, self.split, self.days = simulator.reward_scale, split, simulator.days
        self.steps, self.action_names = simulator.steps, simulator.action_names
        self.action_space = simulator.action_space()
        self.observation_names, self.observation_space = simulator.layout.names, simulator.layout.space()
        self._seen_shape = (1, len(self.observation_names))
        self._action = np.zeros((1, len(self.action_names)))
        self._action_shape, self._no_dispatch = (
            self._action.shape[1:],
            dict.fromkeys(simulator.dispatch_names),
        )
        self._outcome = np.zeros(1, OUTCOME)
        self._day = 0
        self._history: list[tuple[float, ...]] = []

    @property
    def spec(self) -> EnvSpec | None:
        """It gives the episode's length. Registering that would add a `TimeLimit`, which truncates."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and EpisodeSpec.of(spec, self.steps)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Seen, dict[str, Any]]:
        simulator, chosen = self._simulator, check_options(options)
        day = None if chosen.get("day") is None else simulator.day_index(chosen["day"])
        sizing = simulator.sizing(chosen.get("capacities"), self._usual_sizing)
        super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
        keys = self.np_random.bit_generator.random_raw(1)
        day = int(simulator.drawn_days(keys[0])) if day is None else day
        sizing = self._drawn_sizing(int(keys[0])) if chosen.get("capacities") is None else sizing
        seen = np.empty(self._seen_shape, np.float32)
        simulator.begin(_ONLY, [sizing], [day], keys, seen)
        self._sizing, self._day, self._history = sizing, day + 1, []
        return seen[0], {"day": self._day}

    def step(self, action: NDArray[Any]) -> tuple[Seen, float, bool, bool, dict[str, Any]]:
        simulator, history = self._simulator, self._history
        if len(history) == self.steps or not self._day:
            self._need_running("step")
        self._action[...] = as_actions(action, self._action_shape)
        seen = np.empty(self._seen_shape, np.float32)
        if not simulator.step(self._action, self._outcome, seen):
            raise InputError(f"an action must be finite, without NaN, not {self._action[0].tolist()}")
        history.append(outcome := _unpack_outcome(self._outcome))
        cost, direct, emission, penalty, shortfall, correction, day, hour, step = outcome[_COST:]
        info = {
            "cost": cost,
            "direct_cost": direct,
            "emission_cost": emission,
            "penalty_cost": penalty,
            "shortfall_kwh": shortfall,
            "correction_kw": correction,
            "day": day,
            "hour": hour,
        }
        if self.flat_info:
            info.update(zip(simulator.flat_names, outcome, strict=False))
        else:
            info["dispatch"] = dispatch = self._no_dispatch.copy()  # a copy need not grow
            dispatch.update(zip(simulator.dispatch_names, outcome))  # noqa: B905  # `strict=` is slow
        if simulator.v1:
            info["step"] = step
        if self.render_mode == "human":
            self.render()
        return seen[0], -self.reward_scale * cost, step == self.steps, False, info

    def action_for(self, dispatch: Mapping[str, float], dtype: DTypeLike = np.float32) -> NDArray[Any]:
        """The action that asks for this dispatch, now. `step` also takes float64, which loses no digits."""
        self._need_running("action_for")
        return self._simulator.actions_for(dispatch)[0].astype(dtype)  # type: ignore[no-any-return]

    @property
    def case(self) -> Case:
        """The case, with this episode's capacities."""
        return self._sizing.case

    @property
    def day(self) -> int:
        """This episode's first day, counted from 1."""
        self._need_reset("day")
        return self._day

    @property
    def state(self) -> Any:
        """The coming step and the plant's state, as `ies_gym.oracle.solve` takes them: a `State`, or in v1
        a `StepState`."""
        self._need_reset("state")
        return self._simulator.state_of(0)

    @cached_property
    def observation_scale(self) -> Floats:
        """What each entry of an observation was divided by."""
        return self._simulator.layout.scale(self._simulator.case)

    def schedule(self) -> dict[str, Floats]:
        """The dispatch of the episode so far, an array for each name."""
        table = np.array(self._history).reshape(-1, len(OUTCOME_NAMES))
        return dict(zip(self._simulator.dispatch_names, table.T, strict=False))

    def known_day(self) -> Day:
        """What a controller may know: the published days' forecasts, with the coming step's actual values."""
        self._need_running("known_day")
        return self._simulator.known_day(0)

    def branch(self) -> Branch:
        """A copy of the episode for tree search, in which `known_day()` comes true. It holds no future."""
        self._need_running("branch")
        return Branch(self._simulator)

    def realized_day(self) -> Day:
        """What happens in the whole episode. It holds the future, so it is for oracles and scoring only."""
        self._need_reset("realized_day")
        return self._simulator.realized_day(0)

    def render(self) -> Any:
        """The episode so far, as text or as an image."""
        if self.render_mode is None:
            gymnasium.logger.warn("render() needs a mode: pass render_mode='ansi' or 'rgb_array' to gym.make")
            return None
        from ies_gym.drawing import rendering

        cost = f"{sum(outcome[_COST] for outcome in self._history):.2f} {self.case.currency}"
        days = (
            f"day {self.day}" if self.episode_days == 1 else f"{self.episode_days} days from day {self.day}"
        )
        title = f"{self.case.name}, {days}: {cost} after {len(self._history)} of {self.steps} {self._unit}s"
        if self.render_mode == "rgb_array":
            return rendering.as_image(title, self.case, self.realized_day(), self.schedule())
        text = rendering.as_text(title, self.case, self.schedule(), self.step_minutes)
        if self.render_mode == "ansi":
            return text
        print(text)
        return None

    def _drawn_sizing(self, key: int) -> Sizing:
        """The plant of an episode whose reset names none."""
        return self._usual_sizing

    def _need_reset(self, what: str) -> None:
        if not self._day:
            raise ResetNeeded(f"call reset() before {what}")

    def _need_running(self, what: str) -> None:
        self._need_reset(what)
        if len(self._history) == self.steps:
            raise ResetNeeded(
                f"the episode ended after {self._unit} {self.steps}: call reset() before {what}"
            )

    @property
    def _unit(self) -> str:
        return "hour" if self.step_minutes == 60 else "step"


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

    @property
    def covered(self) -> bool:
        """Whether `lookahead` found all that is published servable when it was published."""
        self._need_reset("covered")
        return bool(self._simulator.episodes[0]["covered"])


def env_for(
    case: CaseLike = "paper",
    env_id: str | None = None,
    days: int = 1,
    step_minutes: int = 60,
    **settings: Any,
) -> DispatchEnv:
    """The environment that `env_id` ("v0", "v1" or an id) names; by default, v1 only where it is needed."""
    case = load_case(case)
    if choose_env(case, env_id, days, step_minutes) == ENV_ID:
        return DispatchEnv(case, **settings)
    return DispatchEnvV1(case, days=days, step_minutes=step_minutes, **settings)
