"""A batch of episodes as they run: their records, and the calls into the compiled step."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ies_gym.data import Floats, Hub, HubState
from ies_gym.data.hub.primitives import lower

from .compile import bound
from .kernel.commitment import search_modes
from .kernel.dispatch import FEW_UNITS
from .kernel.observation import expect
from .kernel.records import EPISODE, LINK, PEAK, Episodes, Plants, Records, Timeline
from .kernel.step import VERDICT, begin, observe_some, step
from .protocol import Indices, Keys, Observations, SizedPlant
from .threads import Threads

States = Sequence[HubState | None] | None
"""Where episodes begin, if not in their plant's opening state."""


class Batch:
    """`count` episodes, none of which has begun. The engine has one of these, and so has each fork."""

    def __init__(self, count: int, plants: Plants, timeline: Timeline, reserve: float) -> None:
        self.reserve = reserve
        self.plants, self.timeline, linked = plants, timeline, plants.closing.shape[1]
        self.episodes = Episodes(
            np.zeros(count, EPISODE),
            np.zeros((count, linked), LINK),
            np.zeros((count, timeline.at_rest.shape[1] - 1), PEAK),
            np.zeros((count, len(timeline.series))),
        )
        self.verdicts, self.moves = np.zeros(count, VERDICT), np.zeros((count, linked), LINK)
        self.fallbacks = np.zeros((count, linked), LINK)
        self._searches = plants.models[0]["closes"] and plants.parts[0]["committable"].sum() > FEW_UNITS

    def begin(
        self, which: Indices, plants: Sequence[SizedPlant], days: list[int], keys: Keys, states: States = None
    ) -> None:
        """Start episodes whose plants are in place. `plants` and `states` hold one for all, or one each."""
        if self.plants.parts[0]["monthly"].any():
            dates = np.take(plants[0].case.profiles.dates, days).astype("datetime64[D]")
            self.episodes.records["date"][which] = dates.astype(np.int64)
        arguments = self.plants, self.timeline, self.episodes, which, np.array(days), keys
        bound(begin, *arguments)(*arguments)
        for at, env_index in enumerate(which.tolist() if states else ()):
            if states and (state := states[at % len(states)]) is not None:
                self.set_state(env_index, plants[at % len(plants)].case.plant, state)

    def set_state(self, env_index: int, hub: Hub, state: HubState) -> None:
        """Put an episode's plant into a checked state."""
        plant, links = lower(hub), self.episodes.links[env_index]
        for name, link in zip(plant.units, links, strict=False):
            link["free"], link["flow"] = name not in state.level, state.level.get(name, 0.0)
            link["on"], link["hours_held"] = state.on.get(name, True), state.hours_held.get(name, 0)
        links["energy"][len(plant.units) :] = [state.energy[name] for name in plant.storages]
        peaks = self.episodes.peaks[env_index]
        peaks["highest"] = peaks["at_rest"] = [state.peak.get(name, 0.0) for name in plant.peaks]

    def place(
        self, env_index: int, plant: SizedPlant, state: HubState, now: Floats, revised: bool = False
    ) -> None:
        """Go on from a checked state, in its step, whose actual values are `now`.

        Args:
            revised: whether the timeline's forecast of steps that were already published has changed.
        """
        self.episodes.records["step"][env_index], self.episodes.now[env_index] = state.step - 1, now
        self.set_state(env_index, plant.case.plant, state)

    def state_of(self, env_index: int, hub: Hub) -> HubState:
        plant, links = lower(hub), self.episodes.links[env_index]
        units = {name: link for name, link in zip(plant.units, links, strict=False) if not link["free"]}
        switched = {name: link for name, link in units.items() if name in plant.commitments}
        return HubState(
            int(self.episodes.records["step"][env_index]) + 1,
            dict(zip(plant.storages, links["energy"][len(plant.units) :].tolist(), strict=True)),
            {name: float(link["flow"]) for name, link in units.items()},
            {name: bool(link["on"]) for name, link in switched.items()},
            {name: int(link["hours_held"]) for name, link in switched.items()},
            dict(zip(plant.peaks, self.episodes.peaks[env_index]["highest"].tolist(), strict=True)),
        )

    def state(self) -> tuple[Records, ...]:
        """All that changes as the episodes run, with a row for each."""
        return tuple(self.episodes)

    def alone(self, env_index: int, plants: Plants, timeline: Timeline) -> Self:
        """A copy of one episode, on a plant and a timeline of its own that begins with it."""
        own = type(self)(1, plants, timeline, self.reserve)
        for mine, theirs in zip(own.state(), self.state(), strict=True):
            mine[0] = theirs[env_index]
        for field in ("day", "key", "plant", "forecast_row"):
            own.episodes.records[field] = 0
        return own

    def covered(self, env_index: int) -> bool:
        return False

    def step(
        self, actions: Floats, outcomes: Floats, observations: Observations, threads: Threads | None = None
    ) -> bool:
        if self._searches:
            self._search_modes(actions, True)
        return self._advance(actions, outcomes, observations, threads)

    def _search_modes(self, actions: Floats, which: ArrayLike) -> None:
        """Find the fallbacks of the episodes for which that is true."""
        self.verdicts["searched"] = np.logical_and(which, np.isfinite(actions).all())
        arguments = self.plants, self.episodes, actions, self.verdicts, self.fallbacks
        bound(search_modes, *arguments)(*arguments)

    def _advance(
        self, actions: Floats, outcomes: Floats, observations: Observations, threads: Threads | None
    ) -> bool:
        own = self.verdicts, self.fallbacks, self.moves, actions, outcomes, observations
        arguments = self.plants, self.timeline, self.episodes, *own
        compiled: Any = bound(step, *arguments)
        if threads is None or threads.number == 1:
            return compiled(*arguments)  # type: ignore[no-any-return]
        if not np.isfinite(actions).all():
            return False
        shared, episodes = arguments[:2], self.episodes
        return all(
            threads.run(lambda part: compiled(*shared, episodes.part(part), *(rows[part] for rows in own)))
        )

    def observe(self, which: Indices, observations: Observations) -> None:
        arguments = self.plants, self.timeline, self.episodes, which, observations
        bound(observe_some, *arguments)(*arguments)

    def observation_at(self, env_index: int, step: int, course: Floats, observations: Observations) -> None:
        """Write what an episode would show in its present state after so many steps of these rows."""
        models, episode = self.plants.models.copy(), Episodes(*(rows[[env_index]] for rows in self.episodes))
        models["corrected"], models["last_published"] = False, len(course)
        episode.records["step"], episode.records["forecast_row"], episode.now[0] = step, 0, course[step]
        episode.links["free"] &= step == 0
        timeline = self.timeline._replace(forecast=np.array(course, order="C"))
        arguments = (
            self.plants._replace(models=models),
            timeline,
            episode,
            np.zeros(1, np.int64),
            observations,
        )
        bound(observe_some, *arguments)(*arguments)

    def publish(self, notice: int) -> None:
        """From now on, publish each day so many steps early, which is no more than at the outset."""
        self.plants.models["notice"] = notice

    def published(self, steps_done: int) -> int:
        """How many of an episode's steps are published once so many are done."""
        model = self.plants.models[0]
        per_day = int(model["steps_per_day"])
        return min(
            int(model["last_published"]), per_day * (1 + (steps_done + int(model["notice"])) // per_day)
        )

    def expected(self, env_index: int) -> Floats:
        """A row of the series for each published step: the coming one's actual values, else forecasts."""
        episode = self.episodes.records[env_index : env_index + 1]
        values = np.empty((self.published(int(episode["step"][0])), len(self.timeline.series)))
        arguments = self.plants.models, episode, self.timeline, self.episodes.now[env_index], values
        bound(expect, *arguments)(*arguments)
        return values
