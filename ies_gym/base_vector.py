"""The Gymnasium vector environment around an engine, which every id shares."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from ies_gym.data import Case, CaseLike, Floats, HubState, InputError, load_case
from ies_gym.data.errors import check_choice, check_whole
from ies_gym.engine.protocol import (
    RESET_OPTIONS,
    TIMES,
    Capacities,
    Engine,
    Indices,
    Observations,
    Options,
    SizedPlant,
    as_actions,
    check_options,
)
from ies_gym.ids import IDS

Mask = NDArray[np.bool_]

_KEYS_AHEAD = 64


class PlantVectorEnv(VectorEnv[Observations, NDArray[Any], NDArray[Any]]):
    """Many episodes of a plant at once. `DispatchVectorEnv` documents the arguments."""

    env_id: str
    observation_names: tuple[str, ...]
    episode_days, step_minutes = 1, 60

    def __init__(
        self,
        num_envs: int,
        case: CaseLike,
        capacities: Capacities | Sequence[Capacities | None] | None,
        options: Options,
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
        self.flat_info, self._one_plant = flat_info, not _is_sequence(capacities)
        options = replace(options, plants=1 if self._one_plant else count, threads=threads)
        engine: Engine = IDS[self.env_id].engine(count, load_case(case), options)
        self.engine, self.days, self.steps, self.case = engine, engine.days, engine.steps, engine.case
        self.loads, self.actions, self.safety = str(options.loads), options.actions, options.safety
        self.reserve, self.reward_scale, self.split = options.reserve, engine.reward_scale, options.split
        self.episode_days, self.step_minutes = options.days, options.step_minutes
        self.error_scale = options.error_scale
        self.action_names, self.observation_names = engine.action_names, engine.observation_names
        self._limit = None
        if max_episode_steps not in (None, -1):
            self._limit = check_whole("max_episode_steps", max_episode_steps, 1)
        self._last_step = min(self._limit or self.steps, self.steps)
        self._times = IDS[self.env_id].times[1:]
        self._flat_names = tuple(f"dispatch_{name}" for name in engine.dispatch_names)
        self._dispatch_masks = tuple(f"_{name}" for name in engine.dispatch_names)
        if not flat_info and (taken := set(self._dispatch_masks) & set(engine.dispatch_names)):
            raise InputError(f"Gymnasium's info keeps {min(taken)!r} for a mask; rename it, or set flat_info")
        self._totals = engine.totals
        keys = *(self._flat_names if flat_info else ["dispatch"]), *self._times, *self._totals
        self._info_masks = tuple(f"_{name}" for name in keys)
        self._running, self._all_running = np.zeros(count, bool), False
        if self._one_plant:
            self._plants = [engine.sized(capacities)] * count  # type: ignore[arg-type]
        else:
            self._plants = [engine.sized(own) for own in self._each("capacities", capacities)]
        self._running_plants = np.empty(count, object)
        self.single_action_space = engine.action_space()
        self.single_observation_space = engine.observation_space()
        self.action_space = batch_space(self.single_action_space, count)
        self.observation_space = batch_space(self.single_observation_space, count)
        self._generators: list[np.random.Generator | None] = [None] * count
        self._keys = np.zeros((count, _KEYS_AHEAD), np.uint64)
        self._next_key = np.full(count, _KEYS_AHEAD)
        self._started = False

    @property
    def simulator(self) -> Any:
        """The engine, under the name that it was released with."""
        return self.engine

    @property
    def shown_case(self) -> Case:
        """`case` with the forecast columns that are published, as in the single environment."""
        return self.engine.shown(self.case)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Reset all environments, or those in `options["reset_mask"]`. Seed s gives them s, s + 1, ..."""
        engine, chosen = self.engine, check_options(options, (*RESET_OPTIONS, "reset_mask"))
        mask = np.array(chosen.get("reset_mask", np.ones(self.num_envs, bool)))
        if mask.dtype != bool or mask.shape != (self.num_envs,):
            raise InputError(f"reset_mask must be {self.num_envs} booleans")
        if not self._started and not mask.all():
            raise ResetNeeded("reset all environments once before using reset_mask")
        which = np.flatnonzero(mask)
        if seed is not None and not _is_sequence(seed):
            seed = range(first := check_whole("seed", seed, 0), first + self.num_envs)
        seeds, days, sizes = (
            self._each(name, values)
            for name, values in (
                ("seed", seed),
                ("day", chosen.get("day")),
                ("capacities", chosen.get("capacities")),
            )
        )
        seeds = [None if own is None else check_whole("seed", own, 0) for own in seeds]
        days = [-1 if days[index] is None else engine.day_index(days[index]) for index in which]
        plants = None
        if chosen.get("capacities") is not None:
            plants = [engine.sized(sizes[index], self._plants[index]) for index in which]
        for index in which:
            if seeds[index] is not None:
                self._generators[index], self._next_key[index] = (
                    seeding.np_random(seeds[index])[0],
                    _KEYS_AHEAD,
                )
        if seeds[0] is not None:
            super().reset(seed=seeds[0])
        observations = self._new_observations()
        states = None if chosen.get("state") is None else self._each("state", chosen["state"])
        self._begin(which, observations, np.array(days, dtype=np.int64), plants, states)
        if not mask.all():
            engine.observe(observations)
        self._started = True
        return observations, {"day": (engine.first_days + 1) * mask, "_day": mask}

    def step(self, actions: NDArray[Any]) -> tuple[Observations, Floats, Mask, Mask, dict[str, Any]]:
        if not self._started:
            raise ResetNeeded("call reset() before step")
        engine, running, some_ended = self.engine, self._running, not self._all_running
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
        outcomes, observations = engine.new_outcomes(self.num_envs), self._new_observations()
        table = np.frombuffer(outcomes).reshape(self.num_envs, -1)
        if some_ended:
            engine.steps_done[~running] = self.steps  # the engine then passes over truncated ones too
        engine.step(np.array(actions, dtype=np.float64, order="C"), outcomes, observations)
        ended = table[:, -1].view(np.int64) == self._last_step
        never = np.zeros(self.num_envs, bool)
        terminated = ended if self._last_step == self.steps else never
        truncated = ended.copy() if self._last_step == self._limit else never
        rewards = 0.0 - engine.reward_scale * table[:, engine.charged_at]
        self._running, self._all_running = ~ended, not ended.any()
        if self.autoreset_mode is AutoresetMode.SAME_STEP and not self._all_running:
            info = self._same_step_info(table, ended, observations)
        else:
            if some_ended:
                self._begin(np.flatnonzero(~running), observations)
            info = self._info(table, running, restarted=~running if some_ended else None)
        return observations, rewards, terminated, truncated, info

    @cached_property
    def observation_scale(self) -> Floats:
        """What each entry of an observation was divided by."""
        return self.engine.observation_scale()

    def action_for(self, dispatch: Mapping[str, Any]) -> NDArray[np.float32]:
        """The actions that ask for a dispatch, whose values are numbers or hold one per environment."""
        if not self._started:
            raise ResetNeeded("call reset() before action_for")
        return self.engine.rounded(self.engine.actions_for(dispatch), np.float32)

    def case_of(self, index: int) -> Case:
        """The case with one environment's present capacities."""
        plant: SizedPlant | None = self._running_plants[index]
        return self.case if plant is None else plant.case

    def day_of(self, index: int) -> int:
        """The first day of one environment's episode, counted from 1."""
        return int(self.engine.first_days[index]) + 1

    def state_of(self, index: int) -> Any:
        """One environment's state, as the oracle takes it."""
        return self.engine.state_of(index)

    def _begin(
        self,
        which: Indices,
        observations: Observations,
        days: Indices | None = None,
        plants: list[SizedPlant] | None = None,
        states: list[Any] | None = None,
    ) -> None:
        engine, keys = self.engine, self._draw_keys(which)
        drawn = engine.drawn_days(keys)
        chosen = (drawn if days is None else np.where(days < 0, drawn, days)).tolist()
        if plants is None:
            plants = self._drawn_plants(which, keys)
        if chosen:
            begin = engine.begin if states is None else partial(engine.begin_in, [states[at] for at in which])
            begin(which, plants, chosen, keys, observations)
            self._running_plants[which] = np.fromiter(plants, object, len(plants))
        self._running[which] = True
        self._all_running = bool(self._running.all())

    def _drawn_plants(self, which: Indices, keys: NDArray[np.uint64]) -> list[SizedPlant]:
        """The plants of episodes whose reset names none: one for all, or one each."""
        return self._plants[:1] if self._one_plant else [self._plants[at] for at in which.tolist()]

    def _draw_keys(self, which: Indices) -> NDArray[np.uint64]:
        """The next key of each environment's own generator. They are drawn in bulk, to stay out of Python."""
        for index in which[self._next_key[which] == _KEYS_AHEAD]:
            generator = self._generators[index] = self._generators[index] or seeding.np_random()[0]
            self._keys[index], self._next_key[index] = generator.bit_generator.random_raw(_KEYS_AHEAD), 0
        keys: NDArray[np.uint64] = self._keys[which, self._next_key[which]]
        self._next_key[which] += 1
        return keys

    def _same_step_info(self, table: Floats, ended: Mask, observations: Observations) -> dict[str, Any]:
        which = np.flatnonzero(ended)
        final_info = self._info(np.where(ended[:, None], table, 0.0), ended.copy())
        final_obs = np.full(self.num_envs, None, dtype=object)
        for index, observation in zip(which.tolist(), observations[which], strict=True):
            final_obs[index] = observation
        self._begin(which, observations)
        info = self._info(np.where(ended[:, None], 0.0, table), ~ended, restarted=ended)
        final = {"final_obs": final_obs, "final_info": final_info}
        return info | final | {f"_{name}": ended.copy() for name in final}

    def _info(self, table: Floats, stepped: Mask, restarted: Mask | None = None) -> dict[str, Any]:
        """Gymnasium's vector info: an array for each key, and under `_key` the environments that have it."""
        engine, times = (
            self.engine,
            dict(zip(TIMES, table.view(np.int64).T[-len(TIMES) :], strict=True)),
        )
        info: dict[str, Any] = {"day": times["day"], "_day": stepped}
        if restarted is not None:
            info = {
                "day": np.where(restarted, engine.first_days + 1, info["day"]),
                "_day": stepped | restarted,
            }
            if not stepped.any():
                return info
        columns = list(table.T)
        if self.flat_info:
            info.update(zip(self._flat_names, columns, strict=False))
        else:
            info["dispatch"] = dict(zip(engine.dispatch_names, columns, strict=False))
            info["dispatch"].update(dict.fromkeys(self._dispatch_masks, stepped))
        info.update({name: times[name] for name in self._times})
        info.update(zip(self._totals, columns[-len(self._totals + TIMES) :], strict=False))
        info.update(dict.fromkeys(self._info_masks, stepped))
        return info

    def _new_observations(self) -> Observations:
        return np.empty((self.num_envs, len(self.observation_names)), np.float32)

    def _each(self, name: str, values: Any) -> list[Any]:
        if not _is_sequence(values):
            return [values] * self.num_envs
        if len(values) != self.num_envs:
            raise InputError(f"{name} has {len(values)} entries for {self.num_envs} environments")
        return list(values)


def _is_sequence(values: object) -> bool:
    is_list = isinstance(values, list | tuple | range) and not isinstance(values, HubState)
    return is_list or (isinstance(values, np.ndarray) and values.ndim > 0)
