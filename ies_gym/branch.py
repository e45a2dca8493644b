"""Trying actions out from an episode's present state, on what its controller may know."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from ies_gym.data import HubState, InputError
from ies_gym.engine.hub import HubFork
from ies_gym.engine.protocol import TIMES, Engine, Observations, as_actions


class Branch:
    """A copy of an episode in which what is expected comes true, for tree search and rollouts.

    It holds nothing but `known_day()`'s values, so no future actual value can be had from it. Nothing more
    is published in it: it is truncated where the published days end. `env.unwrapped.branch()` makes one.
    """

    def __init__(self, simulator: Engine, index: int = 0) -> None:
        engine = simulator  # it holds the future, so nothing here may keep it
        self._fork, self._steps, self._names = engine.fork(index), engine.steps, engine.dispatch_names
        self._reward_scale, self._charged_at = engine.reward_scale, engine.charged_at
        self._totals = engine.totals
        self._width = len(engine.observation_names)
        self._action, self._outcome = np.zeros((1, len(engine.action_names))), engine.new_outcomes(1)

    def get_state(self) -> bytes:
        """The plant's state and the step, for `set_state` of this branch."""
        return self._fork.get_state()

    @property
    def state(self) -> HubState:
        """On a hub, the coming step and the plant's state, as the environment's `state`."""
        return self._hub_fork().state

    def set_state(self, state: bytes | HubState | Mapping[str, float]) -> None:
        """Go back, or forward, to a state that `get_state` gave, which is quickest.

        A hub's branch also takes a `HubState` of any published step, or values by a dispatch's names that
        replace some of the present ones, as a `Controller` does.
        """
        if isinstance(state, HubState | Mapping):
            self._hub_fork().place(state)
        else:
            self._fork.set_state(state)

    def _hub_fork(self) -> HubFork:
        if not isinstance(self._fork, HubFork):
            raise InputError("set_state takes what this branch's get_state gave; other states need IESHub-v0")
        return self._fork

    def observation(self) -> Observations:
        """The observation of the present state. At the root, it is the environment's."""
        observation = np.empty((1, self._width), np.float32)
        self._fork.observe(observation)
        return observation[0]  # type: ignore[no-any-return]

    def step(self, action: NDArray[Any]) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        """As the environment's, with `dispatch` and the costs as info."""
        fork = self._fork
        if fork.steps_done >= fork.end:
            raise ResetNeeded("the branch has reached the end of what is published: call set_state()")
        self._action[...] = as_actions(action, self._action.shape[1:])
        observation = np.empty((1, self._width), np.float32)
        if not fork.step(self._action, self._outcome, observation):
            raise InputError(f"an action must be finite, without NaN, not {self._action[0].tolist()}")
        outcome = np.frombuffer(self._outcome).tolist()
        info: dict[str, Any] = dict(zip(self._totals, outcome[-len(self._totals + TIMES) :], strict=False))
        info["dispatch"] = dict(zip(self._names, outcome, strict=False))
        terminated = fork.steps_done == self._steps
        truncated = fork.steps_done == fork.end and not terminated
        return observation[0], -self._reward_scale * outcome[self._charged_at], terminated, truncated, info
