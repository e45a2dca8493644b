"""The Gymnasium environment around an engine, which every id shares, and its spec."""

import sys
from collections.abc import Mapping
from dataclasses import fields
from functools import cached_property, partial
from struct import unpack_from
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec, make, make_vec
from gymnasium.error import ResetNeeded
from numpy.typing import DTypeLike, NDArray

from ies_gym.branch import Branch
from ies_gym.data import Case, CaseLike, Floats, InputError, load_case
from ies_gym.data.errors import check_choice
from ies_gym.engine.protocol import (
    COSTS,
    TIMES,
    Capacities,
    Engine,
    Observations,
    Options,
    SizedPlant,
    as_actions,
    check_options,
)
from ies_gym.ids import IDS

_BUILDERS = (make.__code__, make_vec.__code__)


class _OwnLength(int):
    """The steps after which an episode ends by itself, as opposed to a limit that someone set."""


class EpisodeSpec(EnvSpec):
    """A spec whose `max_episode_steps` gives the episode's length where no limit is set.

    Gymnasium has that one field for both. From it, `gym.make(spec, days=7)` would add a `TimeLimit` of one
    day, and it offers no hook to prevent that. So its builders, and the JSON that Minari keeps, get only a
    limit that was really set.
    """

    _steps: int | None

    @classmethod
    def of(cls, spec: EnvSpec, steps: int) -> "EpisodeSpec":
        """`spec`, for an environment whose episodes have so many steps."""
        return cls(**_arguments(spec, _OwnLength(steps)))

    @property
    def limit(self) -> int | None:
        """The steps after which a `TimeLimit` truncates, if there is one."""
        return None if isinstance(self._steps, _OwnLength) else self._steps

    @property
    def max_episode_steps(self) -> int | None:
        caller = sys._getframe(1)
        if caller.f_code in _BUILDERS:
            return self.limit
        # Only a copy by `replace` needs the mark. Before Gymnasium 1.3, a `Box` refuses it as a bound.
        if caller.f_globals.get("__name__") == "dataclasses":
            return self._steps
        return self._steps and int(self._steps)

    @max_episode_steps.setter
    def max_episode_steps(self, steps: int | None) -> None:
        self._steps = steps

    def to_json(self) -> str:
        return EnvSpec(**_arguments(self, self.limit)).to_json()


def _arguments(spec: EnvSpec, steps: int | None) -> dict[str, Any]:
    """Those that make `spec` again, with another `max_episode_steps`."""
    arguments = {field.name: getattr(spec, field.name) for field in fields(spec) if field.init}
    arguments["max_episode_steps"] = steps
    return arguments


_ONLY = np.zeros(1, dtype=np.int64)
_COST = -len(COSTS + TIMES)


class PlantEnv(gymnasium.Env[Observations, NDArray[Any]]):
    """One episode of a plant at a time. Each subclass is one id, and its docstring is that id's reference."""

    metadata = {"render_modes": ["ansi", "human", "rgb_array"], "render_fps": 4}  # noqa: RUF012
    env_id: str
    observation_names: tuple[str, ...]
    episode_days, step_minutes = 1, 60
    endless = False
    """Whether the plant runs on after the last step, as a controller's does."""
    _spec: EnvSpec | None = None

    def __init__(
        self,
        case: CaseLike,
        capacities: Capacities | None,
        options: Options,
        render_mode: str | None,
        flat_info: bool,
    ) -> None:
        if render_mode is not None:
            check_choice("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode, self.flat_info = render_mode, flat_info
        engine: Engine = self._new_engine(load_case(case), options)
        self._engine, self._counts_steps = engine, "step" in IDS[self.env_id].times
        self._usual_plant = self._plant = engine.sized(capacities)
        self.loads, self.actions, self.safety = str(options.loads), options.actions, options.safety
        self.reserve, self.reward_scale, self.split = options.reserve, engine.reward_scale, options.split
        self.episode_days, self.step_minutes = options.days, options.step_minutes
        self.error_scale = options.error_scale
        self.days, self.steps = engine.days, engine.steps
        self.action_names, self.action_space = engine.action_names, engine.action_space()
        self.observation_names, self.observation_space = engine.observation_names, engine.observation_space()
        self._observation_shape, self._action_shape = (
            (1, len(self.observation_names)),
            (len(self.action_names),),
        )
        self._action = np.zeros((1, *self._action_shape))
        self._outcome: Any = engine.new_outcomes(1)
        self._layout = f"{self._outcome.nbytes // 8 - len(TIMES)}d{len(TIMES)}q"
        self._no_dispatch = dict.fromkeys(engine.dispatch_names)
        self._flat_names = tuple(f"dispatch_{name}" for name in engine.dispatch_names)
        self._day = 0
        self._history: list[tuple[float, ...]] = []

    def _new_engine(self, case: Case, options: Options) -> Any:
        return IDS[self.env_id].engine(1, case, options)

    @property
    def spec(self) -> EnvSpec | None:
        """It gives the episode's length. Registering that would add a `TimeLimit`, which truncates."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and EpisodeSpec.of(spec, self.steps)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        engine, chosen = self._engine, check_options(options)
        day = None if chosen.get("day") is None else engine.day_index(chosen["day"])
        plant = engine.sized(chosen.get("capacities"), self._usual_plant)
        super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
        keys = self.np_random.bit_generator.random_raw(1)
        day = int(engine.drawn_days(keys[0])) if day is None else day
        plant = self._drawn_plant(int(keys[0])) if chosen.get("capacities") is None else plant
        observation = np.empty(self._observation_shape, np.float32)
        begin = engine.begin if chosen.get("state") is None else partial(engine.begin_in, [chosen["state"]])
        begin(_ONLY, [plant], [day], keys, observation)
        self._plant, self._day, self._history = plant, day + 1, []
        return observation[0], {"day": self._day}

    def step(self, action: NDArray[Any]) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        engine, history = self._engine, self._history
        if len(history) == self.steps or not self._day:
            self._need_running("step")
        self._action[...] = as_actions(action, self._action_shape)
        observation = np.empty(self._observation_shape, np.float32)
        if not engine.step(self._action, self._outcome, observation):
            raise InputError(f"an action must be finite, without NaN, not {self._action[0].tolist()}")
        history.append(outcome := unpack_from(self._layout, self._outcome))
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
            info.update(zip(self._flat_names, outcome, strict=False))
        else:
            info["dispatch"] = dispatch = self._no_dispatch.copy()  # a copy need not grow
            dispatch.update(zip(engine.dispatch_names, outcome))  # noqa: B905  # `strict=` is slow
        if engine.totals is not COSTS:
            info["emissions_kg"] = outcome[_COST - 1]
        if self._counts_steps:
            info["step"] = step
        if self.render_mode == "human":
            self.render()
        return (
            observation[0],
            -self.reward_scale * outcome[engine.charged_at],
            step == self.steps,
            False,
            info,
        )

    def action_for(self, dispatch: Mapping[str, float], dtype: DTypeLike = np.float32) -> NDArray[Any]:
        """The action that asks for this dispatch, now. `step` also takes float64, which loses no digits."""
        self._need_running("action_for")
        return self._engine.rounded(self._engine.actions_for(dispatch), dtype)[0]  # type: ignore[no-any-return]

    @property
    def engine(self) -> Any:
        """What runs the episode. It holds the future too, so it is no part of what a controller may know."""
        return self._engine

    @property
    def case(self) -> Case:
        """The case, with this episode's capacities."""
        return self._plant.case

    @property
    def shown_case(self) -> Case:
        """`case` with the forecast columns that are published, on all its days.

        It is `case` itself unless `error_scale` changes them, which it does under `loads="actual"`. Sampled
        errors belong to an episode, so only `known_day()` shows them scaled.
        """
        return self._engine.shown(self.case)

    @property
    def day(self) -> int:
        """This episode's first day, counted from 1."""
        self._need_reset("day")
        return self._day

    @property
    def state(self) -> Any:
        """The coming step and the plant's state, as `ies_gym.oracle.solve` takes them: a `State` in v0, a
        `StepState` in v1, and a `HubState` on a hub."""
        self._need_reset("state")
        return self._engine.state_of(0)

    @property
    def steps_done(self) -> int:
        """The steps taken since the last reset."""
        return len(self._history)

    @cached_property
    def observation_scale(self) -> Floats:
        """What each entry of an observation was divided by."""
        return self._engine.observation_scale()

    @property
    def last_reward(self) -> float:
        """The reward of the last step, before any wrapper changed it."""
        return -self.reward_scale * self._history[-1][self._engine.charged_at] if self._history else 0.0

    @property
    def covered(self) -> bool:
        """Whether `lookahead` found all that is published servable when it was published."""
        self._need_reset("covered")
        return self._engine.covered(0)

    def schedule(self) -> dict[str, Floats]:
        """The dispatch of the episode so far, an array for each name."""
        table = np.array(self._history).reshape(-1, self._outcome.nbytes // 8)
        return dict(zip(self._engine.dispatch_names, table.T, strict=False))

    def known_day(self) -> Any:
        """What a controller may know: the published days' forecasts, with the coming step's actual values."""
        self._need_running("known_day")
        return self._engine.known_day(0)

    def branch(self) -> Branch:
        """A copy of the episode for tree search, in which `known_day()` comes true. It holds no future."""
        self._need_running("branch")
        return Branch(self._engine)

    def realized_day(self) -> Any:
        """What happens in the whole episode. It holds the future, so it is for oracles and scoring only."""
        self._need_reset("realized_day")
        return self._engine.realized_day(0)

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

    def _drawn_plant(self, key: int) -> SizedPlant:
        """The plant of an episode whose reset names none."""
        return self._usual_plant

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
