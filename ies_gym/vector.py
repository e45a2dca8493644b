"""Many episodes at once, on the same kernel."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from ies_gym import ENV_ID, ENV_ID_V1
from ies_gym.crew import FEWEST_PER_THREAD as FEWEST_PER_THREAD
from ies_gym.crew import crew_for
from ies_gym.data import CaseLike, Floats, InputError, load_case
from ies_gym.data.errors import check_choice, check_whole
from ies_gym.kernel.observe import OBSERVATION_NAMES, Seen
from ies_gym.kernel.records import COSTS, OUTCOME, OUTCOME_NAMES, TIMES
from ies_gym.simulator import (
    RESET_OPTIONS,
    Capacities,
    Indices,
    Simulator,
    Sizing,
    as_actions,
    check_options,
    choose_env,
)

Mask = NDArray[np.bool_]

_KEYS_AHEAD = 64
_COST = OUTCOME_NAMES.index("cost")


class DispatchVectorEnv(VectorEnv[Seen, NDArray[Any], NDArray[Any]]):
    """`num_envs` episodes with the results that as many `DispatchEnv`s would give, seed for seed.

    It takes `DispatchEnv`'s arguments. `capacities`, and the reset options `day` and `capacities`, may
    also be a sequence with one entry per environment. An autoreset is a reset without options.

    Args:
        autoreset_mode: any of Gymnasium's three.
        threads: by default one per core, as far as there are 512 environments for each, and only
            while that proves faster than one.
        max_episode_steps: truncate an episode after so many steps, as `TimeLimit` does.
    """

    observation_names = OBSERVATION_NAMES
    env_id = ENV_ID
    episode_days, step_minutes = 1, 60

    def __init__(
        self,
        num_envs: int = 1,
        case: CaseLike = "paper",
        capacities: Capacities | Sequence[Capacities | None] | None = None,
        loads: str = "forecast",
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
    ) -> None:
        if render_mode is not None:
            raise InputError("the native vector environment does not render; pass vectorization_mode='sync'")
        self.num_envs = count = check_whole("num_envs", num_envs, 1)
        if not isinstance(autoreset_mode, AutoresetMode):
            check_choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {"autoreset_mode": self.autoreset_mode, "render_modes": []}
        self._crew, self.flat_info = crew_for(count, threads), flat_info
        one_plant = not _is_sequence(capacities)
        self.simulator = simulator = Simulator(
            count,
            case,
            loads=loads,
            actions=actions,
            safety=safety,
            reserve=reserve,
            reward_scale=reward_scale,
            split=split,
            plants=1 if one_plant else count,
            env_id=self.env_id,
            days=self.episode_days,
            step_minutes=self.step_minutes,
        )
        self.days, self.steps, self.case = simulator.days, simulator.steps, simulator.case
        self.loads, self.actions, self.safety, self.reserve = loads, actions, safety, simulator.reserve
        self.reward_scale, self.split = simulator.reward_scale, split
        self.action_names, self.observation_names = simulator.action_names, simulator.layout.names
        self._limit = None
        if max_episode_steps not in (None, -1):
            self._limit = check_whole("max_episode_steps", max_episode_steps, 1)
        self._last_step = min(self._limit or self.steps, self.steps)
        self._times = TIMES[1:] if simulator.v1 else ("hour",)
        self._dispatch_masks = tuple(f"_{name}" for name in simulator.dispatch_names)
        keys = *(simulator.flat_names if flat_info else ["dispatch"]), *self._times, *COSTS
        self._info_masks = tuple(f"_{name}" for name in keys)
        self._running, self._all_running = np.zeros(count, bool), False
        if one_plant:
            self._sizings = [simulator.sizing(capacities)] * count  # type: ignore[arg-type]
        else:
            self._sizings = [simulator.sizing(own) for own in self._each("capacities", capacities)]
        self._one_plant = one_plant
        self.single_action_space = simulator.action_space()
        self.single_observation_space = simulator.layout.space()
        self.action_space = batch_space(self.single_action_space, count)
        self.observation_space = batch_space(self.single_observation_space, count)
        self._generators: list[np.random.Generator | None] = [None] * count
        self._keys = np.zeros((count, _KEYS_AHEAD), np.uint64)
        self._next_key = np.full(count, _KEYS_AHEAD)
        self._started = False

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Seen, dict[str, Any]]:
        """Reset all environments, or those in `options["reset_mask"]`. Seed s gives them s, s + 1, ..."""
        simulator, chosen = self.simulator, check_options(options, (*RESET_OPTIONS, "reset_mask"))
        mask = np.array(chosen.get("reset_mask", np.ones(self.num_envs, bool)))
        if mask.dtype != bool or mask.shape != (self.num_envs,):
            raise InputError(f"reset_mask must be {self.num_envs} booleans")
        if not self._started and not mask.all():
            raise ResetNeeded("reset all environments once before using reset_mask")
        which = np.flatnonzero(mask)
        if seed is not None and not _is_sequence(seed):
            seed = range(first := check_whole("seed", seed, 0), first + self.num_envs)
        seeds, days, plants = (
            self._each(name, values)
            for name, values in (
                ("seed", seed),
                ("day", chosen.get("day")),
                ("capacities", chosen.get("capacities")),
            )
        )
        seeds = [None if own is None else check_whole("seed", own, 0) for own in seeds]
        days = [-1 if days[index] is None else simulator.day_index(days[index]) for index in which]
        sizings = None
        if chosen.get("capacities") is not None:
            sizings = [simulator.sizing(plants[index], self._sizings[index]) for index in which]
        for index in which:
            if seeds[index] is not None:
                self._generators[index], self._next_key[index] = (
                    seeding.np_random(seeds[index])[0],
                    _KEYS_AHEAD,
                )
        if seeds[0] is not None:
            super().reset(seed=seeds[0])
        seen = self._new_observations()
        self._begin(which, seen, np.array(days, dtype=np.int64), sizings)
        if not mask.all():
            simulator.observe(seen)
        self._started = True
        return seen, {"day": (simulator.episodes["day"] + 1) * mask, "_day": mask}

    def step(self, actions: NDArray[Any]) -> tuple[Seen, Floats, Mask, Mask, dict[str, Any]]:
        if not self._started:
            raise ResetNeeded("call reset() before step")
        simulator, running, some_ended = self.simulator, self._running, not self._all_running
        if some_ended and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded(
                f"environment {running.argmin()} has ended: reset it with options['reset_mask']"
            )
        actions = as_actions(actions, self.action_space.shape or ())
        if not np.isfinite(actions).all():
            bad = np.argwhere(~np.isfinite(actions))[0, 0]
            raise InputError(
                f"an action must be finite, without NaN; environment {bad} got {actions[bad].tolist()}"
            )
        table = (np.zeros if some_ended else np.empty)((self.num_envs, len(OUTCOME_NAMES)))
        outcomes, seen = table.view(OUTCOME)[:, 0], self._new_observations()
        if some_ended:
            simulator.episodes["step"][~running] = (
                self.steps
            )  # the kernel then passes over truncated ones too
        simulator.step(np.array(actions, dtype=np.float64, order="C"), outcomes, seen, self._crew)
        ended = outcomes["step"] == self._last_step
        never = np.zeros(self.num_envs, bool)
        terminated = ended if self._last_step == self.steps else never
        truncated = ended.copy() if self._last_step == self._limit else never
        rewards = 0.0 - simulator.reward_scale * outcomes["cost"]
        self._running, self._all_running = ~ended, not ended.any()
        if self.autoreset_mode is AutoresetMode.SAME_STEP and not self._all_running:
            info = self._same_step_info(table, ended, seen)
        else:
            if some_ended:
                self._begin(np.flatnonzero(~running), seen)
            info = self._info(table, running, restarted=~running if some_ended else None)
        return seen, rewards, terminated, truncated, info

    @cached_property
    def observation_scale(self) -> Floats:
        """What each entry of an observation was divided by."""
        return self.simulator.layout.scale(self.case)

    def action_for(self, dispatch: Mapping[str, Any]) -> NDArray[np.float32]:
        """The actions that ask for a dispatch, whose values are numbers or hold one per environment."""
        if not self._started:
            raise ResetNeeded("call reset() before action_for")
        return self.simulator.actions_for(dispatch).astype(np.float32)

    def _begin(
        self, which: Indices, seen: Seen, days: Indices | None = None, sizings: list[Sizing] | None = None
    ) -> None:
        simulator, keys = self.simulator, self._draw_keys(which)
        drawn = simulator.drawn_days(keys)
        chosen = (drawn if days is None else np.where(days < 0, drawn, days)).tolist()
        if sizings is None:
            sizings = self._drawn_sizings(which, keys)
        if chosen:
            simulator.begin(which, sizings, chosen, keys, seen)
        self._running[which] = True
        self._all_running = bool(self._running.all())

    def _drawn_sizings(self, which: Indices, keys: NDArray[np.uint64]) -> list[Sizing]:
        """The plants of episodes whose reset names none: one for all, or one each."""
        return self._sizings[:1] if self._one_plant else [self._sizings[at] for at in which.tolist()]

    def _draw_keys(self, which: Indices) -> NDArray[np.uint64]:
        """The next key of each environment's own generator. They are drawn in bulk, to stay out of Python."""
        for index in which[self._next_key[which] == _KEYS_AHEAD]:
            generator = self._generators[index] = self._generators[index] or seeding.np_random()[0]
            self._keys[index], self._next_key[index] = generator.bit_generator.random_raw(_KEYS_AHEAD), 0
        keys: NDArray[np.uint64] = self._keys[which, self._next_key[which]]
        self._next_key[which] += 1
        return keys

    def _same_step_info(self, table: Floats, ended: Mask, seen: Seen) -> dict[str, Any]:
        which = np.flatnonzero(ended)
        final_info = self._info(np.where(ended[:, None], table, 0.0), ended.copy())
        final_obs = np.full(self.num_envs, None, dtype=object)
        for index, observation in zip(which.tolist(), seen[which], strict=True):
            final_obs[index] = observation
        self._begin(which, seen)
        info = self._info(np.where(ended[:, None], 0.0, table), ~ended, restarted=ended)
        final = {"final_obs": final_obs, "final_info": final_info}
        return info | final | {f"_{name}": ended.copy() for name in final}

    def _info(self, table: Floats, stepped: Mask, restarted: Mask | None = None) -> dict[str, Any]:
        """Gymnasium's vector info: an array for each key, and under `_key` the environments that have it."""
        simulator, times = (
            self.simulator,
            dict(zip(TIMES, table.view(np.int64).T[-len(TIMES) :], strict=True)),
        )
        info: dict[str, Any] = {"day": times["day"], "_day": stepped}
        if restarted is not None:
            info = {
                "day": np.where(restarted, simulator.episodes["day"] + 1, info["day"]),
                "_day": stepped | restarted,
            }
            if not stepped.any():
                return info
        columns = list(table.T)
        if self.flat_info:
            info.update(zip(simulator.flat_names, columns, strict=False))
        else:
            info["dispatch"] = dict(zip(simulator.dispatch_names, columns, strict=False))
            info["dispatch"].update(dict.fromkeys(self._dispatch_masks, stepped))
        info.update({name: times[name] for name in self._times})
        info.update(zip(COSTS, columns[_COST:], strict=False))
        info.update(dict.fromkeys(self._info_masks, stepped))
        return info

    def _new_observations(self) -> Seen:
        return np.empty((self.num_envs, len(self.observation_names)), np.float32)

    def _each(self, name: str, values: Any) -> list[Any]:
        if not _is_sequence(values):
            return [values] * self.num_envs
        if len(values) != self.num_envs:
            raise InputError(f"{name} has {len(values)} entries for {self.num_envs} environments")
        return list(values)


class DispatchVectorEnvV1(DispatchVectorEnv):
    """`DispatchVectorEnv` for `DispatchEnvV1`, whose `days` and `step_minutes` it takes."""

    env_id = ENV_ID_V1

    def __init__(self, *arguments: Any, days: int = 1, step_minutes: int = 60, **settings: Any) -> None:
        self.episode_days, self.step_minutes = days, step_minutes
        super().__init__(*arguments, **settings)


def vector_env_for(
    num_envs: int = 1,
    case: CaseLike = "paper",
    env_id: str | None = None,
    days: int = 1,
    step_minutes: int = 60,
    **settings: Any,
) -> DispatchVectorEnv:
    """`ies_gym.env.env_for`, for many environments."""
    case = load_case(case)
    if choose_env(case, env_id, days, step_minutes) == ENV_ID:
        return DispatchVectorEnv(num_envs, case, **settings)
    return DispatchVectorEnvV1(num_envs, case, days=days, step_minutes=step_minutes, **settings)


def _is_sequence(values: object) -> bool:
    return isinstance(values, list | tuple | range) or (isinstance(values, np.ndarray) and values.ndim > 0)
