"""The engine of a controller: one episode at a time, on series and states that it is told as they come."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ies_gym.data import Case, Floats, HubCase, HubState
from ies_gym.data.errors import describe
from ies_gym.data.hub.primitives import lower
from ies_gym.data.steps import steps_per_day

from .batch import Batch
from .hub import HubEngine, put_plant
from .lookahead import Lookahead
from .protocol import Options

_ONLY, _NO_KEY = np.zeros(1, np.int64), np.zeros(1, np.uint64)


class RollingEngine(HubEngine):
    """A hub's engine whose episode is a window of some weeks. Its scales are those of the whole case.

    `open` begins a window and `show` writes its forecasts. Each step is then `resume` and `advance`.

    Attributes:
        failures: why the safety filter could not look ahead in this step.
    """

    def __init__(self, case: Case, options: Options) -> None:
        super().__init__(1, case, options)
        self._per_day, self.failures = steps_per_day(options.step_minutes), list[str]()
        self._outcomes = self.new_outcomes(1)
        self._observations = np.empty((1, len(self.observation_names)), np.float32)

    def open(self, case: HubCase, end: int, most_notice: int, corrected: bool) -> None:
        """Begin a window over the days of `case`, whose stores close after `end` steps.

        Args:
            most_notice: the most steps by which a day will be published early.
            corrected: whether forecasts are corrected by the latest error.
        """
        self.case = self._given = case
        self.steps = self._layout.steps = len(case) * self._per_day
        self._plants[0] = plant = self.sized(None)
        plants, extra = self._layout.plants(case.plant, 1), self.steps - end
        put_plant(plants, 0, plant)
        plants.models["notice"], plants.models["corrected"] = most_notice, corrected
        if extra:  # the end lies within the last day, whose later steps are never run
            plants.closing[:] = np.concatenate([plants.closing[[-1] * extra], plants.closing[:-extra]])
            for at, store in enumerate(case.plant.stores.values(), len(self._layout.units)):
                plants.closing[:extra, at] = store.soc_min, store.soc_max
        forecast = np.zeros((self.steps, len(self._series)))
        timeline = self._batch.timeline._replace(
            forecast=forecast, actual=forecast, carry=np.zeros((len(case), len(self._series)))
        )
        self._batch = type(self._batch)(1, plants, timeline, self.options.reserve)
        Batch.begin(self._batch, _ONLY, [plant], [0], _NO_KEY)
        if isinstance(self._batch, Lookahead):
            self._batch.renews = False  # the next day's forecast comes only with its step
        self._shown = self._guarded = 0, forecast[:0]

    def show(self, day: int, forecast: Floats, carry: Floats, notice: int) -> None:
        """Publish rows from a day on, which is counted from 0, with that day's `Timeline.carry`."""
        first, timeline = day * self._per_day, self._batch.timeline
        timeline.forecast[first : first + len(forecast)], timeline.carry[day] = forecast, carry
        self._batch.publish(notice)
        self._shown = first, forecast.copy()

    def resume(self, state: HubState, now: Floats) -> Any:
        """Go on from a checked state, in a step with these actual values. Returns its observation."""
        batch, step, revised, self.failures = self._batch, state.step - 1, False, []
        if self._shown is not self._guarded:
            new, old = (rows[step - first :] for first, rows in (self._shown, self._guarded))
            revised, self._guarded = not np.array_equal(new[: len(old)], old), self._shown
            if len(new) != len(old) and isinstance(batch, Lookahead):
                batch.filters.records["renew_at"] = step
        self._despite_the_solver(lambda: batch.place(0, self._plants[0], state, now, revised), False)
        batch.observe(_ONLY, self._observations)
        return self._observations[0].copy()

    def advance(self, action: Floats) -> dict[str, float]:
        """Run the coming step on a finite action, and return its dispatch."""
        self._despite_the_solver(lambda: self.step(action[None], self._outcomes, self._observations), True)
        return dict(zip(self.dispatch_names, self._outcomes[0].tolist(), strict=False))

    def _despite_the_solver(self, work: Callable[[], object], again: bool) -> None:
        """If the safety filter's solver fails, guard this step alone, and prepare a horizon in the next."""
        try:
            work()
        except Exception as error:
            if not isinstance(self._batch, Lookahead):
                raise
            self.failures.append(describe(error))
            self._batch.filters.records[0] = 0
            if again:
                work()

    def backup_dispatch(self) -> dict[str, float] | None:
        """The coming step of the safety filter's backup plan, as `actions_for` takes it, if there is one."""
        move = self._batch.backup_move(0) if isinstance(self._batch, Lookahead) else None
        if move is None:
            return None
        plant, dispatch = lower(self.case.plant), self.least_cost_dispatch(0)
        for name, link in zip(plant.units, move, strict=False):
            dispatch |= {name: link["flow"], f"{name}_on": float(link["on"])}
        for storage, link in zip(plant.storages.values(), move[len(plant.units) :], strict=True):
            dispatch |= {storage.charge: max(link["flow"], 0.0), storage.discharge: max(-link["flow"], 0.0)}
        return dispatch

    def checkpoint(self) -> Callable[[], None]:
        """A function that brings the episode back to where it is now."""
        saved, guarded = [(rows, rows.tobytes()) for rows in self._batch.state()], self._guarded

        def restore() -> None:
            self._guarded = guarded
            for rows, content in saved:
                rows.reshape(-1).view(np.uint8)[:] = np.frombuffer(content, np.uint8)

        return restore
