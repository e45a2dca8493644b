"""`lookahead` on the nine-device plant: the safe sets of each published horizon, and their cache."""

from collections import OrderedDict
from collections.abc import Hashable, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain, product
from typing import NamedTuple, Self

import numpy as np

from ies_gym.data import Floats
from ies_gym.engine.compile import bound
from ies_gym.engine.protocol import Indices, SizedPlant
from ies_gym.oracle import Solution, SolverError, solve

from .kernel.polytopes import BOX_ROWS
from .kernel.records import HORIZON, LOOKAHEAD, PENALTY, ROW, SPAN, Prepared, Record, Records
from .kernel.safety import adopt, in_own_safe_set
from .profiles import Day
from .safe_sets import Backward, Horizon, Plan, SafeSets
from .schedule import StepState

MOST_DAYS_KEPT = 16_384
FEWEST_DAYS_KEPT = 256
MOST_BYTES_KEPT = 2**28

_BOX_BYTES = BOX_ROWS * ROW.itemsize

NO_HORIZON = 0
"""The slot of an episode that does not look ahead."""


class PreparedHorizon(NamedTuple):
    """The safe sets of one published horizon, laid out as `HORIZON` describes."""

    spans: Records
    rows: Records
    steps: int
    holds: int = 0
    exact: bool = False
    unservable_plan: bool = False

    @classmethod
    def of(cls, safe: SafeSets, plan: Plan | None = None) -> Self:
        """Lay out safe sets, whose origin is the plan's state if there is a plan."""
        modes = list(product((False, True), range(safe.holds)))
        unions: list[tuple[int, int]] = []
        polytopes: list[tuple[int, int]] = []
        blocks: list[bytes] = []
        first_polytope, rows_by_state = len(safe.sets) * len(modes), [0]
        for sets in safe.sets:
            placed, used = dict[int, tuple[int, int]](), rows_by_state[-1]
            for mode in modes:
                start = first_polytope + len(polytopes)
                for rows in sets.get(mode, ()):
                    if id(rows) not in placed:
                        blocks.append(rows.tobytes()[_BOX_BYTES:])  # the hard limits need no repeating
                        placed[id(rows)] = used, (used := used + len(rows) - BOX_ROWS)
                    polytopes.append(placed[id(rows)])
                unions.append((start, first_polytope + len(polytopes)))
            rows_by_state.append(used)
        rows = np.frombuffer(bytearray().join(blocks), ROW)
        if plan is not None:
            chp, battery, heat_store = np.repeat(plan.states, np.diff(rows_by_state[1:]), axis=0).T
            rows["limit"] += rows["chp"] * chp + rows["battery"] * battery + rows["heat_store"] * heat_store
        spans = np.fromiter(chain.from_iterable(unions + polytopes), np.int32).view(SPAN)
        return cls(spans, rows, len(safe.sets) - 1, safe.holds, safe.exact)

    @classmethod
    def without_sets(cls, steps: int, unservable: Plan | None = None) -> Self:
        """A horizon that limits nothing, and lets the best schedule of an unservable one through."""
        planned = zip(*unservable, strict=True) if unservable else ()
        rows = np.array([(*state, on, 0) for state, (on, _) in planned], ROW)
        return cls(np.zeros(0, SPAN), rows, steps, unservable_plan=unservable is not None)


class PreparedHorizons:
    """A cache of prepared horizons, by slot. The one unused for longest makes room for a new one.

    Args:
        wanted: how many different ones may be asked for.
        episodes: the records of those that use them, whose slots are never given away.
    """

    def __init__(self, models: Records, episodes: Records, wanted: int) -> None:
        self._models, self._episodes = models, episodes
        self._most = min(max(wanted, FEWEST_DAYS_KEPT), MOST_DAYS_KEPT)
        self._slots: OrderedDict[Hashable, int] = OrderedDict()
        self._held = {NO_HORIZON: PreparedHorizon.without_sets(0)}
        self._free: list[int] = []
        self._bytes = self._spans_used = self._rows_used = 0
        self.prepared = Prepared(np.zeros(1, HORIZON), np.zeros(0, SPAN), np.zeros(0, ROW))

    def __len__(self) -> int:
        return len(self._slots)

    def __getitem__(self, slot: int) -> PreparedHorizon:
        return self._held[slot]

    def alone(self, slot: int) -> Prepared:
        """One horizon as slot 0 of pools of its own."""
        records = self.prepared.horizons[slot : slot + 1].copy()
        records["first_span"] = records["first_row"] = 0
        return Prepared(records, self._held[slot].spans, self._held[slot].rows)

    def find(self, key: Hashable) -> int | None:
        """The slot of a horizon that is kept."""
        slot = self._slots.get(key)
        if slot is not None:
            self._slots.move_to_end(key)
        return slot

    def add(self, key: Hashable, sets: PreparedHorizon) -> int:
        """Keep a horizon, and return its slot."""
        # Every running episode and every one about to begin must have room beside those that are kept.
        room = 2 * len(self._episodes)
        while len(self) >= self._most + room or (self._bytes > MOST_BYTES_KEPT and len(self) > room):
            in_use = set(self._episodes["slot"].tolist())
            self._free.append(
                self._slots.pop(next(old for old, at in self._slots.items() if at not in in_use))
            )
            self._bytes -= _size(self._held.pop(self._free[-1]))
        slot = self._slots[key] = self._free.pop() if self._free else len(self._held)
        self._held[slot] = sets
        self._bytes += _size(sets)
        longest = (sets.spans["stop"] - sets.spans["start"]).max(initial=0)
        self._models["most_rows"] = max(self._models["most_rows"][0], longest)
        records, spans, rows = self.prepared
        full = self._spans_used + len(sets.spans) > len(spans) or self._rows_used + len(sets.rows) > len(rows)
        if full or slot >= len(records):
            self._lay_out_anew()
        else:
            self._place(slot)
        return slot

    def _lay_out_anew(self) -> None:
        """Make pools of twice what is kept, which leaves out what is not."""
        spans = sum(len(one.spans) for one in self._held.values())
        rows = sum(len(one.rows) for one in self._held.values())
        slots = np.zeros(2 * max(self._held), HORIZON)
        self.prepared = Prepared(slots, np.zeros(2 * spans, SPAN), np.zeros(2 * rows, ROW))
        self._spans_used = self._rows_used = 0
        for slot in self._held:
            self._place(slot)

    def _place(self, slot: int) -> None:
        sets, span, row = self._held[slot], self._spans_used, self._rows_used
        self._spans_used, self._rows_used = span + len(sets.spans), row + len(sets.rows)
        self.prepared.horizons[slot] = span, row, sets.steps, sets.holds, sets.unservable_plan
        self.prepared.spans[span : self._spans_used] = sets.spans
        self.prepared.rows[row : self._rows_used] = sets.rows


def _size(sets: PreparedHorizon) -> int:
    return sets.spans.nbytes + sets.rows.nbytes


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
    """Gives episodes their safe sets. It reads forecasts only, and only once they are published.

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
        self.horizons = PreparedHorizons(models, episodes, wanted)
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
        """Give episodes that have done `step` steps the safe sets of what is now published.

        `days` are their first ones, and `sizings` has one for all or one each.
        """
        if len(sizings) == 1:
            by_day = {day: self._usual(sizings[0], day, step, self._reserve) for day in dict.fromkeys(days)}
            slots = list(map(by_day.__getitem__, days))
        else:
            slots = [
                self._usual(own, day, step, self._reserve) for own, day in zip(sizings, days, strict=True)
            ]
        for index in self._adopt(which, slots, force=not self._v1).tolist():
            self._rescue(which[index : index + 1], sizings[index % len(sizings)], days[index], step)

    def _adopt(self, which: Indices, slots: list[int], force: bool = False) -> Indices:
        arguments = self._models, self.horizons.prepared, self._episodes, which, np.array(slots), force
        return bound(adopt, *arguments)(*arguments)

    def _horizon(self, day: int, step: int) -> Horizon:
        first, end = day * self._per_day, self.published(step)
        return Horizon(self._forecast[first + step : first + end], step, min(self._steps - end, self._far))

    def _key(self, sizing: SizedPlant, day: int, step: int) -> Hashable:
        """What a horizon shares with the same steps of any other episode."""
        first, end = day * self._per_day, self.published(step)
        return sizing.sizes, first + step, first + end, step == 0, min(self._steps - end, self._far)

    def _usual(self, sizing: SizedPlant, day: int, step: int, reserve: float) -> int:
        """The slot of the safe sets that do not depend on the episode's state."""
        key = self._key(sizing, day, step), reserve
        if slot := self.horizons.find(key):
            return slot
        if self._v1:
            return self.horizons.add(key, self._prepare(sizing, self._horizon(day, step), reserve))
        return self.horizons.add(key, self._around_optimum(sizing, day))

    def _prepare(
        self, sizing: SizedPlant, horizon: Horizon, reserve: float, plan: Plan | None = None
    ) -> PreparedHorizon:
        plant = self._models, self._balances, sizing.record
        return PreparedHorizon.of(
            Backward(*plant, horizon, reserve, plan, plan_only=not self._v1).run(), plan
        )

    def _around_optimum(self, sizing: SizedPlant, day: int) -> PreparedHorizon:
        """v0's safe sets: the polytopes that go on as the forecast day's optimum does."""
        solution = solve(sizing.case, day + 1, loads="forecast", prove=False, serve_first=True)
        if not solution.feasible or self._reserve:
            # Also covers a shortfall price so low that the optimum leaves a feasible day short.
            with suppress(SolverError):
                solution = solve(
                    sizing.case, day + 1, loads="forecast", reserve=self._reserve, strict=True, prove=False
                )
        plan = self._plan(solution, StepState(1, None, 0.0, 0.0))
        if not (self._looks_ahead and solution.feasible):
            return PreparedHorizon.without_sets(self._steps, None if solution.feasible else plan)
        return self._prepare(sizing, self._horizon(day, 0), self._reserve, plan)

    def _rescue(self, one: Indices, sizing: SizedPlant, day: int, step: int) -> None:
        """Find safe sets for an episode whose state lies outside the usual ones."""
        for reserve in (self._reserve / 2, self._reserve / 4, 0.0) if self._reserve else ():
            if not len(self._adopt(one, [self._usual(sizing, day, step, reserve)])):
                return
        episode, usual = self._episodes[one[0]], self._usual(sizing, day, step, 0.0)
        was_safe = step == 0 or in_own_safe_set(self.horizons.prepared, self._episodes, one[0])
        if was_safe and (step == 0 or not self.horizons[usual].exact):
            # The state may lie in a polytope that was dropped. A schedule from it brings that one back.
            state = step_state(episode)
            key = self._key(sizing, day, step), state[1:]
            own = self.horizons.find(key) or self.horizons.add(key, self._around_plan(sizing, day, state))
            if self.horizons[own].holds or self.horizons[own].unservable_plan:
                self._adopt(one, [own], force=True)
                episode["covered"] = self.horizons[own].holds > 0
                return
        old_end = episode["horizon_from"] + self.horizons[int(episode["slot"])].steps
        if was_safe and 0 < step < old_end:
            episode["horizon_until"] = old_end  # what could be served still is
        else:
            self._adopt(one, [self._usual(sizing, day, step, 0.0)], force=True)
        episode["covered"] = False

    def _around_plan(self, sizing: SizedPlant, day: int, state: StepState) -> PreparedHorizon:
        horizon = self._horizon(day, state.step - 1)
        steps, minutes = len(horizon.forecast), 24 * 60 // self._per_day
        days = (horizon.first_step + steps) // self._per_day
        known: Day = sizing.case.day(day + 1, days=days, step_minutes=minutes)
        best = partial(solve, sizing.case, known, start=state, steps_after=horizon.steps_after, prove=False)
        with suppress(SolverError):
            return self._prepare(sizing, horizon, 0.0, self._plan(best(strict=True), state))
        whole = horizon.first_step == 0 and steps == self._steps
        return PreparedHorizon.without_sets(
            steps, self._plan(best(serve_first=True), state) if whole else None
        )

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
