"""Trying actions out from an episode's present state, on what its controller may know."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from ies_gym.data import Floats, InputError
from ies_gym.kernel.compile import bound
from ies_gym.kernel.observe import Seen, observe_all
from ies_gym.kernel.records import COSTS, OUTCOME, OUTCOME_NAMES, Prepared, Timeline
from ies_gym.kernel.step import NOT_FINITE, step
from ies_gym.simulator import Simulator, as_actions


class Branch:
    """A copy of an episode in which what is expected comes true, for tree search and rollouts.

    It holds nothing but `known_day()`'s values, so no future actual value can be had from it. Nothing more
    is published in it: it is truncated where the published days end. `env.unwrapped.branch()` makes one.
    """

    def __init__(self, simulator: Simulator, index: int = 0) -> None:
        expected = simulator.known_values(index)
        self._end, self._steps, self._reward_scale = len(expected), simulator.steps, simulator.reward_scale
        self._models, self._balances = simulator.models.copy(), simulator.balances
        self._models["sampled"] = self._models["corrected"] = False
        self._episode = simulator.episodes[index : index + 1].copy()
        first = int(self._episode["day"][0] * self._models["steps_per_day"][0])
        self._episode["day"] = self._episode["key"] = 0
        self._timeline = self._known_timeline(simulator, index, expected, first)
        self._prepared: Prepared = simulator.outlooks.alone(int(self._episode["slot"][0]))
        self._episode["slot"] = 0
        self._names, self._width = simulator.dispatch_names, len(simulator.layout.names)
        self._action, self._outcome = np.zeros((1, len(simulator.action_names))), np.zeros(1, OUTCOME)

    def _known_timeline(self, simulator: Simulator, index: int, expected: Floats, first: int) -> Timeline:
        values = np.zeros((self._steps, expected.shape[1]))
        values[: self._end] = expected
        forecast = np.zeros_like(values)
        forecast[: self._end] = simulator.timeline.forecast[first : first + self._end]
        ahead = self._shown_ahead(simulator, index)
        return Timeline(forecast, values, ahead.ravel(), np.zeros((1, expected.shape[1])))

    def _shown_ahead(self, simulator: Simulator, index: int) -> Seen:
        """The forecasts as the environment shows them now, in the rows of their steps."""
        layout, done = simulator.layout, int(self._episode["step"][0])
        seen = np.empty((1, len(layout.names)), np.float32)
        observe_all(simulator.models, simulator.episodes[index : index + 1], simulator.timeline, seen)
        ahead = np.zeros((self._steps, len(layout.columns)), np.float32)
        ahead[done : self._end] = seen[0, layout.ahead].reshape(layout.steps, -1)[: self._end - done]
        return ahead

    def get_state(self) -> bytes:
        """The plant's state and the step, for `set_state` of this branch."""
        return self._episode.tobytes()

    def set_state(self, state: bytes) -> None:
        """Go back, or forward, to a state that `get_state` gave."""
        if not isinstance(state, bytes) or len(state) != self._episode.nbytes:
            raise InputError("set_state takes what this branch's get_state gave")
        self._episode.view(np.uint8)[:] = np.frombuffer(state, np.uint8)

    def observation(self) -> Seen:
        """The observation of the present state. At the root, it is the environment's."""
        seen = np.empty((1, self._width), np.float32)
        observe_all(self._models, self._episode, self._timeline, seen)
        return seen[0]  # type: ignore[no-any-return]

    def step(self, action: NDArray[Any]) -> tuple[Seen, float, bool, bool, dict[str, Any]]:
        """As the environment's, with `dispatch` and the costs as info."""
        if self._episode["step"][0] >= self._end:
            raise ResetNeeded("the branch has reached the end of what is published: call set_state()")
        self._action[...] = as_actions(action, self._action.shape[1:])
        seen = np.empty((1, self._width), np.float32)
        state = self._models, self._balances, self._timeline, self._prepared, self._episode
        arguments = *state, self._action, self._outcome, seen
        if bound(step, *arguments)(*arguments) == NOT_FINITE:
            raise InputError(f"an action must be finite, without NaN, not {self._action[0].tolist()}")
        outcome = dict(zip(OUTCOME_NAMES, self._outcome.item(), strict=True))
        info = {name: outcome[name] for name in COSTS} | {
            "dispatch": {name: outcome[name] for name in self._names}
        }
        terminated = outcome["step"] == self._steps
        truncated = outcome["step"] == self._end and not terminated
        return seen[0], -self._reward_scale * outcome["cost"], terminated, truncated, info
