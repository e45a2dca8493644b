"""A nine-device episode, copied onto what its controller may know."""

from typing import TYPE_CHECKING

import numpy as np

from ies_gym.data import Floats, InputError
from ies_gym.engines.compile import bound
from ies_gym.engines.protocol import Observations, Outcomes

from .kernel.observe import observe_all
from .kernel.records import Prepared, Timeline
from .kernel.step import NOT_FINITE, step

if TYPE_CHECKING:
    from .engine import NineEngine


class NineFork:
    """The nine-device engine's `Fork`."""

    def __init__(self, engine: "NineEngine", index: int) -> None:
        expected = engine.known_values(index)
        self.end, self._steps = len(expected), engine.steps
        self._models, self._balances = engine.models.copy(), engine.balances
        self._models["sampled"] = self._models["corrected"] = False
        self._episode = engine.episodes[index : index + 1].copy()
        first = int(self._episode["day"][0] * self._models["steps_per_day"][0])
        self._episode["day"] = self._episode["key"] = 0
        self._timeline = self._known_timeline(engine, index, expected, first)
        self._prepared: Prepared = engine.outlooks.alone(int(self._episode["slot"][0]))
        self._episode["slot"] = 0

    def _known_timeline(self, engine: "NineEngine", index: int, expected: Floats, first: int) -> Timeline:
        values = np.zeros((self._steps, expected.shape[1]))
        values[: self.end] = expected
        forecast = np.zeros_like(values)
        forecast[: self.end] = engine.timeline.forecast[first : first + self.end]
        ahead = self._shown_ahead(engine, index)
        return Timeline(forecast, values, ahead.ravel(), np.zeros((1, expected.shape[1])))

    def _shown_ahead(self, engine: "NineEngine", index: int) -> Observations:
        """The forecasts as the environment shows them now, in the rows of their steps."""
        layout, done = engine.layout, int(self._episode["step"][0])
        seen = np.empty((1, len(layout.names)), np.float32)
        observe_all(engine.models, engine.episodes[index : index + 1], engine.timeline, seen)
        ahead = np.zeros((self._steps, len(layout.columns)), np.float32)
        ahead[done : self.end] = seen[0, layout.ahead].reshape(layout.steps, -1)[: self.end - done]
        return ahead

    def get_state(self) -> bytes:
        return self._episode.tobytes()

    def set_state(self, state: bytes) -> None:
        if not isinstance(state, bytes) or len(state) != self._episode.nbytes:
            raise InputError("set_state takes what this branch's get_state gave")
        self._episode.view(np.uint8)[:] = np.frombuffer(state, np.uint8)

    @property
    def steps_done(self) -> int:
        return int(self._episode["step"][0])

    def observe(self, seen: Observations) -> None:
        observe_all(self._models, self._episode, self._timeline, seen)

    def step(self, actions: Floats, outcomes: Outcomes, seen: Observations) -> bool:
        state = self._models, self._balances, self._timeline, self._prepared, self._episode
        arguments = *state, actions, outcomes, seen
        return bound(step, *arguments)(*arguments) != NOT_FINITE
