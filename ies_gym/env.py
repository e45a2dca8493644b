"""`IESDispatch-v0`."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import DTypeLike, NDArray

from ies_gym.data import HOURS, Case, CaseLike, Day, Floats, InputError
from ies_gym.data.errors import check_choice
from ies_gym.kernel.observe import OBSERVATION_NAMES, Seen
from ies_gym.kernel.records import ACTIONS, COSTS, OUTCOME
from ies_gym.oracle import SCHEDULE, State
from ies_gym.simulator import (
    Capacities,
    Simulator,
    as_actions,
    check_options,
    observation_scale,
    observation_space,
)

_ONLY = np.zeros(1, dtype=np.int64)
_SEEN_SHAPE = (1, len(OBSERVATION_NAMES))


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
    """

    metadata = {"render_modes": ["ansi", "human", "rgb_array"], "render_fps": 4}  # noqa: RUF012
    observation_names = OBSERVATION_NAMES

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
    ) -> None:
        if render_mode is not None:
            check_choice("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        self._simulator = simulator = Simulator(
            1,
            case,
            loads=loads,
            actions=actions,
            safety=safety,
            reserve=reserve,
            reward_scale=reward_scale,
            split=split,
        )
        self._usual_sizing = self._sizing = simulator.sizing(capacities)
        self.loads, self.actions, self.safety, self.reserve = loads, actions, safety, simulator.reserve
        self.reward_scale, self.split, self.days = simulator.reward_scale, split, simulator.days
        self.action_names = ACTIONS[actions]
        self.action_space = simulator.action_space()
        self.observation_space = observation_space()
        self._action = np.zeros((1, len(self.action_names)))
        self._outcome = np.zeros(1, OUTCOME)
        self._day = 0
        self._history: list[tuple[float, ...]] = []

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Seen, dict[str, Any]]:
        simulator, chosen = self._simulator, check_options(options)
        day = None if chosen.get("day") is None else simulator.day_index(chosen["day"])
        sizing = simulator.sizing(chosen.get("capacities"), self._usual_sizing)
        super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
        key = np.uint64(self.np_random.bit_generator.random_raw())
        day = int(simulator.drawn_days(key)) if day is None else day
        seen = np.empty(_SEEN_SHAPE, np.float32)
        simulator.assign(0, sizing, [day])
        simulator.begin(_ONLY, key, seen)
        self._sizing, self._day, self._history = sizing, day + 1, []
        return seen[0], {"day": self._day}

    def step(self, action: NDArray[Any]) -> tuple[Seen, float, bool, bool, dict[str, Any]]:
        simulator, hour = self._simulator, len(self._history) + 1
        if hour > HOURS or not self._day:
            self._need_running("step")
        self._action[0] = as_actions(action, self._action.shape[1:])
        seen = np.empty(_SEEN_SHAPE, np.float32)
        if not simulator.step(simulator.episodes, self._action, self._outcome, seen):
            raise InputError(f"an action must be finite, without NaN, not {self._action[0].tolist()}")
        outcome = self._outcome.item()
        self._history.append(outcome)
        info = dict(zip(COSTS, outcome[len(SCHEDULE) :], strict=False))
        info["day"], info["hour"] = self._day, hour
        info["dispatch"] = dict(zip(SCHEDULE, outcome, strict=False))
        if self.render_mode == "human":
            self.render()
        return seen[0], -self.reward_scale * info["cost"], hour == HOURS, False, info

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
        """This episode's day, counted from 1."""
        self._need_reset("day")
        return self._day

    @property
    def state(self) -> State:
        """The coming hour and the plant's state, as `ies_gym.oracle.solve` takes them."""
        self._need_reset("state")
        return self._simulator.state(0)

    @cached_property
    def observation_scale(self) -> Floats:
        """What each entry of an observation was divided by."""
        return observation_scale(self._simulator.case)

    def schedule(self) -> dict[str, Floats]:
        """The dispatch of the day so far, an array for each name."""
        table = np.array(self._history).reshape(-1, len(SCHEDULE) + len(COSTS))
        return dict(zip(SCHEDULE, table.T, strict=False))

    def known_day(self) -> Day:
        """What a controller may know: the forecast day, with the actual values of the coming hour."""
        self._need_running("known_day")
        return self._simulator.known_day(0)

    def realized_day(self) -> Day:
        """What happens on the whole day. It holds the future, so it is for oracles and scoring only."""
        self._need_reset("realized_day")
        return self._simulator.realized_day(0)

    def render(self) -> Any:
        """The day so far, as text or as an image."""
        if self.render_mode is None:
            gymnasium.logger.warn("render() needs a mode: pass render_mode='ansi' or 'rgb_array' to gym.make")
            return None
        from ies_gym.drawing import rendering

        cost = sum(outcome[len(SCHEDULE)] for outcome in self._history)
        title = (
            f"{self.case.name}, day {self.day}: {cost:.2f} CNY after {len(self._history)} of {HOURS} hours"
        )
        if self.render_mode == "rgb_array":
            return rendering.as_image(title, self.case, self.realized_day(), self.schedule())
        text = rendering.as_text(title, self.case, self.schedule())
        if self.render_mode == "ansi":
            return text
        print(text)
        return None

    def _need_reset(self, what: str) -> None:
        if not self._day:
            raise ResetNeeded(f"call reset() before {what}")

    def _need_running(self, what: str) -> None:
        self._need_reset(what)
        if len(self._history) == HOURS:
            raise ResetNeeded(f"the day ended after hour {HOURS}: call reset() before {what}")
