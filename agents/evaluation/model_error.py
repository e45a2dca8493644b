"""Model error: a policy and its safety filter believe one case, while another is what runs."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import Case, InputError
from ies_gym.data.errors import errors_in
from ies_gym.data.hub.primitives import lower
from ies_gym.data.settings import LARGEST_VALUE
from ies_gym.engine.protocol import Observations
from ies_gym.env import HubEnv
from ies_gym.rollout import Episode


def check_model(model: Case, case: Case, loads: str) -> None:
    """Refuse a model that is not of the same parts and days as the case. Both are hubs."""
    with errors_in(f"model {model.name!r}"):
        own, true = ({f"{kind}.{name}" for kind, name, _ in one.plant.parts()} for one in (model, case))
        if odd := sorted(own ^ true):
            raise InputError(
                f"{'has' if odd[0] in own else 'lacks'} {odd[0]}, unlike case {case.name!r}; both need the "
                "same parts, though a part's capacity may be 0 in one"
            )
        dates = [one.profiles.dates for one in (model, case)]
        if len(model) != len(case) or (all(dates) and dates[0] != dates[1]):
            raise InputError(f"has other days than case {case.name!r}; give both the same table")
        if model.currency != case.currency:
            raise InputError(f"is in {model.currency}, and case {case.name!r} in {case.currency}")
        if loads == "actual" and not model.profiles.measured:
            raise InputError("has no actual_ column, which loads='actual' needs; give it the case's table")


class ModelEnv(HubEnv):
    """The environment of a model, which drives that of the true plant as a controller would.

    Each step's dispatch goes to `plant` as setpoints. The model then goes on from the plant's state and
    actual values, as far as they lie within its own limits. Rewards and infos are the plant's.
    """

    def __init__(self, model: Case, plant: HubEnv, **settings: Any) -> None:
        super().__init__(model, **settings)
        self.plant, self._plant_states = plant, list[Any]()
        unknown = lower(plant.case.plant).peaks.keys() - lower(model.plant).peaks.keys()
        self._ignored_peaks = {f"{name}_peak": LARGEST_VALUE for name in unknown}

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        _, info = self.plant.reset(seed=seed, options=options)
        super().reset(seed=seed, options={"day": self.plant.day})
        self._plant_states = []
        return self._measured(), info

    def step(self, action: NDArray[Any]) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        last, _, ended, _, believed = super().step(action)
        self._plant_states.append(self.plant.state)
        setpoints = self.plant.action_for(believed["dispatch"] | self._ignored_peaks, np.float64)
        _, *outcome = self.plant.step(setpoints)
        return (last if ended else self._measured()), *outcome  # type: ignore[return-value]

    def _measured(self) -> Observations:
        """Take the plant's state and actual values, and observe them."""
        hub, now = self.case.plant, self.plant.engine.now(0)
        state = self.plant.state.nearest(hub, self.steps - self.steps_done, self.step_minutes / 60)
        series = ((name, one) for name, one in hub.series.items() if name in now)
        self.engine.place(0, state, {name: min(max(now[name], one.low), one.high) for name, one in series})
        observations = np.empty((1, len(self.observation_names)), np.float32)
        self.engine.observe(observations)
        return observations[0]  # type: ignore[no-any-return]

    def as_it_ran(self, episode: Episode) -> Episode:
        """An episode of this environment, with the plant's own series, flows and states."""
        realized, schedule = self.plant.realized_day(), self.plant.schedule()
        return replace(episode, realized=realized, schedule=schedule, states=tuple(self._plant_states))
