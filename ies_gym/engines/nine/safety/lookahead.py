"""Which safe sets an episode follows, each time that more of it is published."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from ies_gym.data import Day, Floats
from ies_gym.engines.compile import bound
from ies_gym.engines.nine.kernel.outlook import adopt, in_own_safe_set
from ies_gym.engines.nine.kernel.records import LOOKAHEAD, PENALTY, Record, Records
from ies_gym.engines.protocol import Indices, SizedPlant
from ies_gym.oracle import Solution, SolverError, StepState, solve

from .backward import Backward, Horizon, Plan
from .outlooks import Outlook, Outlooks


def step_state(episode: Record) -> StepState:
    """An episode's state as the oracle takes it."""
    step = int(episode["step"])
    return StepState(
        step + 1,
        float(episode["chp_power"]) if step else None,
        float(episode["battery_energy"]),
        float(episode["heat_store_energy"]),
        bool(episode["chp_on"]),
        int(episode["hours_held"]),
    )


class Lookahead:
    """Gives episodes their outlooks. It reads forecasts only, and only once they are published.

    Args:
        forecast: the case's, with a row for each step.
        wanted: how many different horizons may be asked for.
    """

    def __init__(
        self,
        models: Records,
        balances: Records,
        episodes: Records,
        forecast: Floats,
        reserve: float,
        wanted: int,
    ) -> None:
        self._models, self._balances, self._episodes = models, balances, episodes
        self._forecast, self._reserve = forecast, reserve
        self.outlooks = Outlooks(models, episodes, wanted)
        model = models[0]
        self._v1, self._looks_ahead = bool(model["v1"]), bool(model["safety"] == LOOKAHEAD)
        self._steps, self._per_day = int(model["steps"]), int(model["steps_per_day"])
        self._notice = int(model["notice"])
        self._far = int(max(model["battery"]["closing_steps"], model["heat_store"]["closing_steps"])) + 1
        self.needed = self._looks_ahead or (not self._v1 and bool(model["safety"] != PENALTY))

    def published(self, step: int) -> int:
        """How many of an episode's steps are published once `step` are done."""
        return min(self._steps, self._per_day * (1 + (step + self._notice) // self._per_day))

    def review(self, which: Indices, sizings: Sequence[SizedPlant], days: list[int], step: int) -> None:
        """Give episodes that have done `step` steps outlooks for what is now published.

        `days` are their first ones, and `sizings` has one for all or one each.
        """
        if len(sizings) == 1:
            by_day = {day: self._usual(sizings[0], day, step, self._reserve) for day in dict.fromkeys(days)}
            slots = list(map(by_day.__getitem__, days))
        else:
            slots = [
                self._usual(own, day, step, self._reserve) for own, day in zip(sizings, days, strict=True)
            ]
        for place in self._adopt(which, slots, force=not self._v1).tolist():
            self._rescue(which[place : place + 1], sizings[place % len(sizings)], days[place], step)

    def _adopt(self, which: Indices, slots: list[int], force: bool = False) -> Indices:
        arguments = self._models, self.outlooks.prepared, self._episodes, which, np.array(slots), force
        return bound(adopt, *arguments)(*arguments)

    def _horizon(self, day: int, step: int) -> Horizon:
        first, end = day * self._per_day, self.published(step)
        return Horizon(self._forecast[first + step : first + end], step, min(self._steps - end, self._far))

    def _key(self, sizing: SizedPlant, day: int, step: int) -> Hashable:
        """What a horizon shares with the same steps of any other episode."""
        first, end = day * self._per_day, self.published(step)
        return sizing.sizes, first + step, first + end, step == 0, min(self._steps - end, self._far)

    def _usual(self, sizing: SizedPlant, day: int, step: int, reserve: float) -> int:
        """The slot of the outlook that does not depend on the episode's state."""
        key = self._key(sizing, day, step), reserve
        if slot := self.outlooks.find(key):
            return slot
        if self._v1:
            return self.outlooks.add(key, self._outlook(sizing, self._horizon(day, step), reserve))
        return self.outlooks.add(key, self._around_optimum(sizing, day))

    def _outlook(
        self, sizing: SizedPlant, horizon: Horizon, reserve: float, plan: Plan | None = None
    ) -> Outlook:
        plant = self._models, self._balances, sizing.record
        return Outlook.of(Backward(*plant, horizon, reserve, plan, plan_only=not self._v1).run(), plan)

    def _around_optimum(self, sizing: SizedPlant, day: int) -> Outlook:
        """v0's outlook: the polytopes that go on as the forecast day's optimum does."""
        solution = solve(sizing.case, day + 1, loads="forecast", prove=False, serve_first=True)
        if not solution.feasible or self._reserve:
            # Also covers a shortfall price so low that the optimum leaves a feasible day short.
            with suppress(SolverError):
                solution = solve(
                    sizing.case, day + 1, loads="forecast", reserve=self._reserve, strict=True, prove=False
                )
        plan = self._plan(solution, StepState(1, None, 0.0, 0.0))
        if not (self._looks_ahead and solution.feasible):
            return Outlook.without_sets(self._steps, None if solution.feasible else plan)
        return self._outlook(sizing, self._horizon(day, 0), self._reserve, plan)

    def _rescue(self, one: Indices, sizing: SizedPlant, day: int, step: int) -> None:
        """Find an outlook for an episode whose state lies outside the usual one."""
        for reserve in (self._reserve / 2, self._reserve / 4, 0.0) if self._reserve else ():
            if not len(self._adopt(one, [self._usual(sizing, day, step, reserve)])):
                return
        episode, usual = self._episodes[one[0]], self._usual(sizing, day, step, 0.0)
        was_safe = step == 0 or in_own_safe_set(self.outlooks.prepared, self._episodes, one[0])
        if was_safe and (step == 0 or not self.outlooks[usual].exact):
            # The state may lie in a polytope that was dropped. A schedule from it brings that one back.
            state = step_state(episode)
            key = self._key(sizing, day, step), state[1:]
            own = self.outlooks.find(key) or self.outlooks.add(key, self._around_plan(sizing, day, state))
            if self.outlooks[own].holds or self.outlooks[own].unservable_plan:
                self._adopt(one, [own], force=True)
                episode["covered"] = self.outlooks[own].holds > 0
                return
        old_end = episode["outlook_from"] + self.outlooks[int(episode["slot"])].steps
        if was_safe and 0 < step < old_end:
            episode["outlook_until"] = old_end  # what could be served still is
        else:
            self._adopt(one, [self._usual(sizing, day, step, 0.0)], force=True)
        episode["covered"] = False

    def _around_plan(self, sizing: SizedPlant, day: int, state: StepState) -> Outlook:
        horizon = self._horizon(day, state.step - 1)
        steps, minutes = len(horizon.forecast), 24 * 60 // self._per_day
        days = (horizon.first_step + steps) // self._per_day
        known: Day = sizing.case.day(day + 1, days=days, step_minutes=minutes)
        best = partial(solve, sizing.case, known, start=state, steps_after=horizon.steps_after, prove=False)
        with suppress(SolverError):
            return self._outlook(sizing, horizon, 0.0, self._plan(best(strict=True), state))
        whole = horizon.first_step == 0 and steps == self._steps
        return Outlook.without_sets(steps, self._plan(best(serve_first=True), state) if whole else None)

    def _plan(self, solution: Solution, start: StepState) -> Plan:
        model, schedule = self._models[0], solution.schedule
        columns = (schedule[name].tolist() for name in ("chp_power", "battery_energy", "heat_store_energy"))
        running = schedule.get("chp_on", np.ones(len(schedule["chp_power"]))) > 0.5
        modes, on, held = [], start.chp_on, start.hours_held
        for step, now_on in enumerate(running.tolist(), start.step - 1):
            if now_on != on and step:
                held = int(model["min_up_hours" if now_on else "min_down_hours"]) - 1
            elif held and step % model["steps_per_hour"] == 0:
                held -= 1
            modes.append((on := now_on, held))
        return Plan(list(zip(*columns, strict=True)), modes)
