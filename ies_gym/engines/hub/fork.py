"""One episode's present state, in a world in which what is expected comes true."""

import numpy as np

from ies_gym.data import Floats, InputError
from ies_gym.engines.protocol import Observations, Outcomes

from .kernel.records import Plants, Records, Timeline
from .running import Running

_ONLY = np.zeros(1, np.int64)


class HubFork:
    """A copy of an episode that holds the published steps alone. Nothing more is published in it."""

    def __init__(self, source: Running, index: int) -> None:
        expected, episode, whole = source.expected(index), source.episodes.records[index], source.timeline
        self.end, slot = len(expected), slice(episode["plant"], episode["plant"] + 1)
        models, parts, carriers = (table[slot].copy() for table in source.plants[:3])
        models["sampled"], models["last_published"] = False, self.end
        per_day = int(models["steps_per_day"][0])
        today = int(episode["day"]) + int(episode["step"]) // per_day
        timeline = Timeline(
            whole.series,
            whole.draws,
            whole.forecast[episode["forecast_row"] :][: self.end].copy(),
            expected,
            whole.carry[today : today + 1].repeat(self.end // per_day, axis=0),
            np.full((self.end, whole.at_rest.shape[1]), np.nan),
        )
        self._running = source.alone(index, Plants(models, parts, carriers, *source.plants[3:]), timeline)

    @property
    def steps_done(self) -> int:
        return int(self._running.episodes.records["step"][0])

    def _state(self) -> list[Records]:
        return [array.reshape(-1).view(np.uint8) for array in self._running.state() if array.size]

    def get_state(self) -> bytes:
        return b"".join(array.tobytes() for array in self._state())

    def set_state(self, state: bytes) -> None:
        arrays, at = self._state(), 0
        if not isinstance(state, bytes) or len(state) != sum(map(len, arrays)):
            raise InputError("set_state takes what this branch's get_state gave")
        for array in arrays:
            array[:] = np.frombuffer(state, np.uint8, len(array), at)
            at += len(array)

    def observe(self, seen: Observations) -> None:
        self._running.observe(_ONLY, seen)

    def step(self, actions: Floats, outcomes: Outcomes, seen: Observations) -> bool:
        return self._running.step(actions, outcomes, seen)
