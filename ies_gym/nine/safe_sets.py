"""The safe sets of a horizon: for each step and turbine mode, the states from which it can still be served.

They are found backward from its end. Each is a union of polytopes, one for each way to go on: when the
turbine switches, and in which direction a store must run. Any of them may be dropped, and what is left
is still safe, since it was built from kept ones only.
"""

from collections.abc import Callable, Iterable
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ies_gym.data import Floats
from ies_gym.engine.compile import bound

from .kernel import safety as safe_sets
from .kernel.polytopes import BOX_ROWS, WIDTH, coarser, contains, holds, landmarks, prune
from .kernel.records import Point, Records

MOST_POLYTOPES = 6
"""For each step and mode."""
MOST_ROWS = 40
"""Standing losses and short steps round a polytope off with ever more rows. Beyond these it is coarsened."""
WORK = 150_000
"""A horizon's budget, in rows handled. As it runs out, fewer polytopes are kept."""

Mode = tuple[bool, int]
"""Whether the turbine is on, and the full hours at which it may not yet switch."""
Sets = dict[Mode, list[Records]]


class Horizon(NamedTuple):
    """Published steps of an episode.

    Attributes:
        forecast: a row for each.
        first_step: the episode's steps before them.
        steps_after: the episode's steps after them.
    """

    forecast: Floats
    first_step: int
    steps_after: int


class Plan(NamedTuple):
    """A schedule that serves a horizon: the state and the mode at each step's end."""

    states: list[Point]
    modes: list[Mode]


class SafeSets(NamedTuple):
    """`sets[n]` holds after n steps of the horizon. They are `exact` if nothing had to be dropped."""

    sets: list[Sets]
    holds: int
    exact: bool


@cache
def _compile_rare_steps() -> None:
    """Compile now what few horizons need. Otherwise some reset, far into a run, would take seconds."""
    box = prune(np.empty((0, WIDTH)), (0.0, 0.0, 0.0), (1.0, 1.0, 1.0), 1e-9, 0.0)
    contains(box, box, 1e-9)
    holds(box, landmarks(box, 1e-9), 1e-9)


class Backward:
    """One pass over a horizon.

    Args:
        models, plants: one record each; the second is an episode's, and gives the capacities.
        reserve: the share by which loads and renewables may err.
        plan: a schedule that the sets must contain. The set before the first step is then not needed.
        plan_only: keep just the polytopes that go on as the plan does.
    """

    def __init__(
        self,
        models: Records,
        balances: Records,
        plants: Records,
        horizon: Horizon,
        reserve: float,
        plan: Plan | None = None,
        plan_only: bool = False,
    ) -> None:
        self._models, self._balances, self._plants = models, balances, plants
        self._horizon, self._reserve, self._plan = horizon, reserve, plan
        self._model, self._steps = models[0], len(horizon.forecast)
        model, self._tolerance = self._model, float(plants[0]["tolerance"])
        self._ramp, self._per_hour = float(model["chp_ramp"]), int(model["steps_per_hour"])
        self._switching_power = safe_sets.most_when_switching(models, plants)
        self._retention = float(model["battery"]["retention"]), float(model["heat_store"]["retention"])
        # A turbine that is held beyond the horizon's end might as well be held for ever.
        beyond = -(-self._steps // self._per_hour) + 1
        self._hours = {True: 1}
        if model["committable"]:
            self._hours = {True: int(model["min_up_hours"]), False: int(model["min_down_hours"])}
        self._hours = {on: min(hours, beyond) for on, hours in self._hours.items()}
        self._modes = (
            [] if plan_only else [(on, held) for on in self._hours for held in range(self._hours[on])]
        )
        self._exact, self._work = not plan_only, 0

    def run(self) -> SafeSets:
        end, plan = self._steps, self._plan
        last = self._left(end), self._origin(end)
        whole = {on: self._made(safe_sets.all_states, (self._plants, on, *last)) for on in self._hours}
        if self._modes:
            _compile_rare_steps()
        sets: list[Sets] = [{} for _ in range(end)] + [{mode: [whole[mode[0]]] for mode in self._modes}]
        for done in range(end - 1, 0 if plan else -1, -1) if self._modes else ():
            sets[done] = self._before(done, sets[done + 1])
        if plan is not None:
            chain = whole[plan.modes[-1][0]]
            for done in range(end, 0, -1):
                on, held = plan.modes[done - 1]
                sets[done].setdefault((on, min(held, self._hours[on] - 1)), []).append(chain)
                if done > 1:
                    chain = self._planned_before(done - 1, chain, plan)
        return SafeSets(sets, max(self._hours.values()), self._exact)

    def _left(self, done: int) -> int:
        return self._steps - done + self._horizon.steps_after

    def _origin(self, done: int) -> Point:
        return (0.0, 0.0, 0.0) if self._plan is None else self._plan.states[done - 1]

    def _successors(self, done: int, mode: Mode) -> list[Mode]:
        """The modes that the coming step may end in."""
        (on, held), step = mode, self._horizon.first_step + done
        if step == 0:
            return [(either, 0) for either in self._hours]
        if step % self._per_hour:
            return [mode]
        if held or (not on) not in self._hours:
            return [(on, max(held - 1, 0))]
        return [mode, (not on, self._hours[not on] - 1)]

    def _before(self, done: int, after: Sets) -> Sets:
        """The sets after `done` steps, from those a step later. Modes share the polytopes that are alike."""
        free = self._horizon.first_step + done == 0
        moves = {on: self._moves(done, on) for on in self._hours}
        running: dict[int, list[Records]] = {}
        earlier: dict[tuple[int, bool], list[Records]] = {}
        alike: dict[bytes, Records] = {}

        def leading_to(polytope: Records, on: bool, was_on: bool) -> list[Records]:
            if id(polytope) not in running:
                found = (self._before_move(done, move, polytope, on) for move in moves[on])
                running[id(polytope)] = self._largest(found)
            if (id(polytope), was_on) not in earlier:
                found = (self._before_ramp(done, rows, on, was_on) for rows in running[id(polytope)])
                earlier[id(polytope), was_on] = [alike.setdefault(rows.tobytes(), rows) for rows in found]
            return earlier[id(polytope), was_on]

        sets, chosen = {}, dict[tuple[int, ...], list[Records]]()
        for mode in [(True, 0)] if free else self._modes:
            candidates = {
                id(rows): rows
                for successor in self._successors(done, mode)
                for polytope in after[successor]
                for rows in leading_to(polytope, successor[0], mode[0] and not free)
            }
            if tuple(candidates) not in chosen:
                chosen[tuple(candidates)] = self._few(done, self._largest(candidates.values()))
            sets[mode] = [*chosen[tuple(candidates)]]
        return sets

    def _planned_before(self, done: int, after: Records, plan: Plan) -> Records:
        was_on, on = plan.modes[done - 1][0], plan.modes[done][0]
        change = self._change(done)
        allowed = self._move(done, on, (change[1] >= -1e-9, change[2] >= -1e-9), pinned=True)
        running = self._before_move(done, allowed, after, on, pinned=True)
        return self._before_ramp(done, running, on, was_on, pinned=True)

    def _change(self, done: int) -> Point:
        """The origin's turbine power in the coming step, and what its stores take in."""
        before, after = self._origin(done), self._origin(done + 1)
        return after[0], after[1] - self._retention[0] * before[1], after[2] - self._retention[1] * before[2]

    def _move(self, done: int, on: bool, charging: tuple[bool, bool], pinned: bool = False) -> Records:
        values, origin = self._horizon.forecast[done], self._change(done)
        asked = self._balances, self._plants, values, on, charging, self._reserve, origin, pinned
        return self._made(safe_sets.moves, asked, pinned)

    def _moves(self, done: int, on: bool) -> list[Records]:
        """All moves that close the coming step's balances. A store's direction matters only if a row bounds
        its net charge from below."""
        first = self._move(done, on, (False, False))
        ways = [
            (False, True)
            if not len(first) or min(first[store][BOX_ROWS:].tolist(), default=0) < 0
            else (False,)
            for store in ("battery", "heat_store")
        ]
        _, *others = product(*ways)
        return self._largest([first, *(self._move(done, on, (battery, heat)) for battery, heat in others)])

    def _before_move(
        self, done: int, allowed: Records, after: Records, on: bool, pinned: bool = False
    ) -> Records:
        self._work += len(allowed) + len(after) * (1 + len(after) // 8)
        origin = self._origin(done + 1)[0], *self._origin(done)[1:]
        asked = self._plants, allowed, after, on, self._left(done), origin, pinned
        return self._made(safe_sets.before_move, asked, pinned)

    def _before_ramp(self, done: int, rows: Records, on: bool, was_on: bool, pinned: bool = False) -> Records:
        ramp = self._ramp if on == was_on else self._switching_power
        if self._horizon.first_step + done == 0:
            ramp = float(self._plants[0]["size"]["chp"])  # the first step is free
        origin = self._origin(done)
        rise, left = self._origin(done + 1)[0] - origin[0], self._left(done)
        asked = self._plants, rows, ramp, rise, was_on, left, origin, pinned
        return self._made(safe_sets.before_ramp, asked, pinned)

    def _made(
        self, make: Callable[..., safe_sets.Unpruned], asked: tuple[Any, ...], pinned: bool = False
    ) -> Records:
        """The polytope that a function of the kernel gives, pruned."""
        table, low, high = bound(make, self._models, *asked)(self._models, *asked)
        if pinned:  # a solver's plan may lie outside the box by its own tolerance
            low = min(low[0], 0.0), min(low[1], 0.0), min(low[2], 0.0)
            high = max(high[0], 0.0), max(high[1], 0.0), max(high[2], 0.0)
        unpruned = table, low, high, self._tolerance, 0.0
        rows = bound(prune, *unpruned)(*unpruned)
        if len(rows) > MOST_ROWS and self._modes:
            rows, self._exact = coarser(rows, 3 * MOST_ROWS // 4, self._tolerance), False
        return rows

    def _largest(self, polytopes: Iterable[Records]) -> list[Records]:
        """Those that are neither empty nor within another."""
        kept: list[Records] = []
        for rows in polytopes:
            if len(rows) == BOX_ROWS:
                return [rows]
            self._work += 2 * len(kept)
            if len(rows) and not any(contains(other, rows, self._tolerance) for other in kept):
                kept = [*(other for other in kept if not contains(rows, other, self._tolerance)), rows]
        return kept

    def _few(self, done: int, polytopes: list[Records]) -> list[Records]:
        """As many as the budget allows, each the one that adds the most to those before it."""
        spare = 1.2 - done / self._steps - self._work / WORK
        most = MOST_POLYTOPES if spare > 0.1 else 3 if spare > 0 else 2 if spare > -0.5 else 1
        if len(polytopes) <= most:
            return polytopes
        self._exact, self._work = False, self._work + 10 * len(polytopes)
        points = np.concatenate([landmarks(rows, self._tolerance) for rows in polytopes])
        covers = np.array([holds(rows, points, self._tolerance) for rows in polytopes])
        # Once the landmarks are all covered, the polytopes that hold the most of them come next.
        weights, kept = np.ones(len(points)), list[int]()
        for _ in range(most):
            gains = covers @ weights
            gains[kept] = -1
            kept.append(int(gains.argmax()))
            weights[covers[kept[-1]]] /= 1024
        return [polytopes[index] for index in kept]
