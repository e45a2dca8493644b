"""From a network's outputs to the actions of an environment's episodes."""

from itertools import pairwise
from typing import Any

import numpy as np

from ies_gym.data import HOURS, Floats, InputError
from ies_gym.engines.compile import bound
from ies_gym.engines.hub.kernel.actions import to_actions

from .curves import Curves
from .step import PROBE, Segments, decide

_STEEPEST = 12
_NO_PROBES = np.zeros((0, 0), PROBE)


class WorthSearch:
    """Reads of a hub's engine only the plant, its state and the coming step's values."""

    def __init__(self, curves: Curves, engine: Any) -> None:
        self._running, self._actions = engine._running, len(engine.action_names)
        if [curve.kind for curve in curves.curves] != [curve.kind for curve in Curves.of(engine).curves]:
            raise InputError(f"the agent's curves are not those of the parts of case {engine.case.name!r}")
        self._segments = Segments(curves.firsts, *curves.ends())
        self._usual, self._unit = curves.each_segment("usual"), curves.each_segment("unit")
        self._caution = curves.each_segment("caution")
        spans = zip(curves.curves, pairwise(curves.firsts), strict=True)
        self._concave = [slice(*span) for curve, span in spans if curve.kind != "unit"]

    def hours(self, count: int) -> Any:
        """The hour of the day in each of the environment's episodes, of which there must be `count`."""
        done = self._running.episodes.records["step"]
        if count != len(done):
            raise InputError(f"the agent's environment runs {len(done)} episodes, not {count}")
        return done // self._running.plants.models["steps_per_hour"][0] % HOURS

    def slopes(self, outputs: Any) -> Floats:
        """Each segment's slope, to act by. No kWh is worth more than the one below it, nor any kW of peak."""
        slopes = self._usual + self._unit * np.sinh(outputs.clip(-_STEEPEST, _STEEPEST))
        for span in self._concave:
            slopes[:, span] = -np.sort(-slopes[:, span])
        return np.asarray(slopes * self._caution)

    def actions(self, slopes: Floats, probes: Any = _NO_PROBES) -> Floats:
        """Each episode's best action. `slopes` is corrected where the answer is known, as at the end."""
        plants, episodes = self._running.plants, self._running.episodes
        powers = np.zeros((len(slopes), self._actions))
        arguments = plants, episodes, self._segments, slopes, powers, probes
        bound(decide, *arguments)(*arguments)
        bound(to_actions, plants, episodes, powers)(plants, episodes, powers)
        return powers
