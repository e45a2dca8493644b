"""The part of the safety filter that is not compiled: preparing each published horizon, and solving its MILP.

It reads forecasts only, and only once they are published. What it caches follows from the horizon alone, so
no result depends on what was run before.
"""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from math import inf
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import Floats, Horizon, HubCase, HubState
from ies_gym.data.hub.primitives import lower

from .batch import Batch, States
from .compile import bound
from .kernel.backup import (
    BACKUP,
    FILTER_STATUS,
    FOUND,
    KEPT,
    KEPT_PLANS,
    FilterStates,
    compute_envelope,
    follow,
    stack_steps,
)
from .kernel.records import LINK, RANGE, Plant, Plants, Records, Timeline
from .kernel.safety_filter import NEARLY, NOT_FINITE, SAME_SHARE, SAME_TOLERANCES, THIS_MOVE, filter_actions
from .protocol import Indices, Keys, Observations, SizedPlant
from .threads import Threads

if TYPE_CHECKING:
    from .horizon import HorizonMILP

MOST_BYTES_KEPT = 2**27
NODES_FOR_A_MOVE = 200
"""After so many, a search is given up. A count, unlike a time, gives every machine one answer."""
NODES_FOR_A_HORIZON = 10**6
"""So many that only the checks end the search."""
MOST_CHECKS, FEW_CHECKS = 600, 25
"""How often HiGHS may check its limits in a search, and in one with less reserve after that was not enough.

It does so at each node, and also in each round of cuts and each trial of strong branching, which a count of
nodes does not see. Most searches need fewer than ten.
"""
MOST_JOINT_WORK = 10**6
"""The stores times the entries of a step's LP, up to which a reserve's scenarios are joined.

The envelopes' work then grows with about the cube of the plant. One scenario at a time is far quicker,
and gives envelopes that may be wider.
"""


@dataclass
class Prepared:
    """What all episodes share on a horizon. `opening` is the backup plan from the first state.

    `gave_up` says whether the search for a backup reached its limit, from the state that was last tried.
    """

    plans: Records
    envelope: Records
    relief: Floats
    opening: Records | None = None
    gave_up: bool = False


class Lookahead(Batch):
    """A batch in which each episode holds a backup plan, which serves its published horizon.

    Attributes:
        renews: whether a step prepares the horizon that is published after it. If not, `place` does.
    """

    renews = True

    def __init__(self, count: int, plants: Plants, timeline: Timeline, reserve: float) -> None:
        super().__init__(count, plants, timeline, reserve)
        model, closing = plants.models[0], plants.closing
        self._steps, self._per_day = int(model["steps"]), int(model["steps_per_day"])
        self._notice, self._last_published = int(model["notice"]), int(model["last_published"])
        self._blocks, shared = 3 if reserve else 1, int(model["shared"])
        longest, linked = min(self._steps, self._per_day + self._notice), closing.shape[1]
        self.filters = FilterStates(
            np.zeros(count, FILTER_STATUS),
            np.zeros((count, KEPT + KEPT_PLANS, longest, linked), LINK),
            np.zeros((count, longest + 1, linked), RANGE),
            np.zeros((count, longest, plants.carriers.shape[1] * self._blocks)),
        )
        self._sizes: list[Hashable] = [()] * count
        self._opens_as_usual = [True] * count
        self._width = shared + self._blocks * (plants.parts.shape[1] - shared)
        self._entries = _entries(plants, self._blocks)
        # With more steps than this after a horizon, the stores' close does not reach into it.
        self._far = int(np.flatnonzero((closing != closing[-1]).any(axis=1)).max(initial=-1)) + 1
        self._kept: OrderedDict[Hashable, Any] = OrderedDict()
        self._most_kept = max(MOST_BYTES_KEPT // (sum(array[0].nbytes for array in self.filters) + 2000), 16)

    def state(self) -> tuple[Records, ...]:
        return *self.episodes, *self.filters

    def alone(self, env_index: int, plants: Plants, timeline: Timeline) -> Self:
        own = super().alone(env_index, plants, timeline)
        status = own.filters.records[0]
        if not 0 < status["end"] < own._last_published:  # nothing more is published in it
            status["renew_at"] = self._steps
        return own

    def covered(self, env_index: int) -> bool:
        return bool(self.filters.records["covered"][env_index])

    def begin(
        self, which: Indices, plants: Sequence[SizedPlant], days: list[int], keys: Keys, states: States = None
    ) -> None:
        super().begin(which, plants, days, keys, states)
        for at, env_index in enumerate(which.tolist()):
            plant, state = plants[at % len(plants)], states[at % len(states)] if states else None
            self._opens_as_usual[env_index] = state is None
            self._sizes[env_index], self.filters.records[env_index] = plant.sizes, 0
            self._renew_horizon(env_index)
            if self._steps == self.published(0) and not self.covered(env_index):
                self._let_optimum_through(env_index, plant, state)

    def place(
        self, env_index: int, plant: SizedPlant, state: HubState, now: Floats, revised: bool = False
    ) -> None:
        step, status, links = state.step - 1, self.filters.records[env_index], self.episodes.links[env_index]
        before, jumps = links.tobytes(), step != self.episodes.records["step"][env_index]
        super().place(env_index, plant, state, now)
        is_guarded = step < status["end"] and not status["lets_through"]
        if revised or links.tobytes() != before:
            jumps |= not self._recover(env_index, revised) if is_guarded else revised or step < status["end"]
        if jumps:
            self.filters.records[env_index] = 0
        if step >= status["renew_at"]:
            self._kept.clear()  # its keys tell neither states nor revised forecasts apart
            self._opens_as_usual[env_index] = False
            self._renew_horizon(env_index)
            if step == 0 and self._steps == self.published(0) and not self.covered(env_index):
                self._let_optimum_through(env_index, plant, state)

    def publish(self, notice: int) -> None:
        super().publish(notice)
        self._notice = notice

    def backup_move(self, env_index: int) -> Records | None:
        """What the backup plan does in the coming step, if there is one."""
        status, step = self.filters.records[env_index], self.episodes.records["step"][env_index]
        return self.filters.plans[env_index, BACKUP, step - status["first"]] if step < status["end"] else None

    def _recover(self, env_index: int, revised: bool) -> bool:
        """Fit the plans to another state or forecast by rollouts alone, unless a new search is called for."""
        filters, status = self.filters, self.filters.records[env_index]
        was_safe, step = status["shortfall"] == 0, int(self.episodes.records["step"][env_index])
        if passed := step - status["first"]:
            for rows in (*filters.plans[env_index], filters.envelope[env_index], filters.relief[env_index]):
                rows[:-passed] = rows[passed:]
            status["first"] = step
        if revised:
            if self.reserve or not self._call(compute_envelope, env_index, 1):
                return False
            guides, status["kept"] = range(KEPT, KEPT + status["kept"]), 0
            for guide in guides:
                status["kept"] += self._follow(env_index, guide, KEPT + int(status["kept"]))
        guides = range(KEPT, KEPT + status["kept"])
        if any(self._follow(env_index, guide, BACKUP) for guide in (BACKUP, *guides)):
            return True
        if was_safe and self._near_envelope(env_index):
            return False
        return self._follow(env_index, BACKUP, BACKUP, inf)

    def step(
        self, actions: Floats, outcomes: Floats, observations: Observations, threads: Threads | None = None
    ) -> bool:
        if self._searches:
            self._search_modes(actions, ~self._has_backup())
        if not self._filter(actions, threads):
            return False
        self._advance(actions, outcomes, observations, threads)
        steps = self.episodes.records["step"]
        for env_index in (steps == self.filters.records["renew_at"]).nonzero()[0].tolist():
            if self.renews and steps[env_index] < self._last_published:
                self._renew_horizon(env_index)
        return True

    def _has_backup(self) -> NDArray[np.bool_]:
        """For each episode, whether its backup plan closes the coming step, so that it needs no search."""
        episodes, filters = self.episodes.records, self.filters.records
        forecast = self.timeline.forecast.take(episodes["forecast_row"] + episodes["step"], 0, mode="clip")
        sound = (episodes["step"] < filters["end"]) & (filters["shortfall"] == 0) & ~filters["lets_through"]
        return np.asarray(sound & (forecast == self.episodes.now).all(axis=1))

    def _filter(self, actions: Floats, threads: Threads | None) -> bool:
        """Set each running episode's verdict and move, unless an action is not finite."""
        shared, own = (self.plants, self.timeline), (self.verdicts, self.fallbacks, self.moves, actions)
        arguments = *shared, self.episodes, self.filters, *own
        compiled: Any = bound(filter_actions, *arguments)

        def some(rows: slice) -> int:
            parts = self.episodes.part(rows), self.filters.part(rows), *(array[rows] for array in own)
            return int(compiled(*shared, *parts))

        if threads is None or threads.number == 1:
            questions = compiled(*arguments)
        else:
            questions = sum(threads.run(some)) if np.isfinite(actions).all() else NOT_FINITE
        for env_index in np.flatnonzero(self.filters.records["asks"]).tolist() if questions > 0 else ():
            self._solve_request(env_index)
            some(slice(env_index, env_index + 1))
        return bool(questions != NOT_FINITE)

    def _solve_request(self, env_index: int) -> None:
        status, plant = self.filters.records[env_index], self._plant(env_index)
        lp, tolerance = (
            self._horizon_milp(env_index, from_state=True, revealed=True),
            plant.model["tolerance"],
        )
        within = None
        if status["asks"] == THIS_MOVE:
            within = SAME_SHARE * plant.parts["power"][: plant.model["linked"]] + SAME_TOLERANCES * tolerance
            lp.allow_open(NEARLY * tolerance * (status["shortfall"] > 0))
        lp.begin_near(self.moves[env_index], within)
        status["answered"] = self._found(env_index, lp.plan(NODES_FOR_A_MOVE, MOST_CHECKS))

    def _renew_horizon(self, env_index: int) -> None:
        status, step = self.filters.records[env_index], int(self.episodes.records["step"][env_index])
        still_safe = step < status["end"] and status["shortfall"] == 0 and not status["lets_through"]
        older = [array[env_index].copy() for array in self.filters] if still_safe else None
        end = self.published(step)
        renew_at = self._steps if end == self._last_published else end - self._notice
        checks = MOST_CHECKS
        for reserve in dict.fromkeys([self.reserve, self.reserve / 2, self.reserve / 4, 0.0]):
            self.filters.records[env_index] = 0
            status["first"], status["end"], status["renew_at"], status["reserve"] = (
                step,
                end,
                renew_at,
                reserve,
            )
            prepared = self._load(env_index, step, end, reserve)
            if prepared is not None and self._find_backup(env_index, step, prepared, checks):
                status["covered"] = True
                return
            if prepared is not None and prepared.gave_up:
                checks = FEW_CHECKS
        if older is not None:  # what could be served still is
            for array, row in zip(self.filters, older, strict=True):
                array[env_index] = row
            status["renew_at"], status["covered"] = status["end"], False
        elif prepared is None or step == 0 or not self._find_nearest(env_index):
            status["end"] = 0

    def _cached(self, key: Hashable, make: Callable[[], Any]) -> Any:
        if key not in self._kept:
            self._kept[key] = make()
            if len(self._kept) > self._most_kept:
                self._kept.popitem(last=False)
        self._kept.move_to_end(key)
        return self._kept[key]

    def _own_forecast(self, env_index: int) -> Hashable:
        """What sets an episode's forecast apart from the case's: its draws, where their errors are scaled."""
        episode = self.episodes.records[env_index]
        return None if self.plants.models[0]["error_scale"] == 1 else (episode["day"], episode["key"])

    def _load(self, env_index: int, step: int, end: int, reserve: float) -> Prepared | None:
        """Give an episode what is prepared for its horizon, or return None if no state could serve that."""
        row, after = (
            int(self.episodes.records["day"][env_index]) * self._per_day,
            min(self._steps - end, self._far),
        )
        key = (
            self._sizes[env_index],
            self._own_forecast(env_index),
            row + step,
            row + end,
            step == 0,
            after,
            reserve,
        )
        prepared: Prepared | None = self._cached(key, lambda: self._prepare(env_index, end - step))
        if prepared is not None:
            filters, kept = self.filters, len(prepared.plans)
            filters.plans[env_index, KEPT : KEPT + kept, : end - step] = prepared.plans
            filters.envelope[env_index, : end - step + 1] = prepared.envelope
            filters.relief[env_index, : end - step], filters.records["kept"][env_index] = (
                prepared.relief,
                kept,
            )
        return prepared

    def _prepare(self, env_index: int, steps: int) -> Prepared | None:
        filters, kept = self.filters, 0
        filters.relief[env_index] = 0.0
        if filters.records["reserve"][env_index]:
            lp = self._horizon_milp(env_index)
            lp.allow_open(inf, first_block=1)
            if lp.plan(NODES_FOR_A_MOVE, MOST_CHECKS, best=True) is None:
                return None
            filters.relief[env_index, :steps] = lp.imbalance()
        model = self._plant(env_index).model
        work = (model["linked"] - model["units"]) * filters.relief.shape[2] * self._width
        if not self._call(compute_envelope, env_index, self._blocks if work <= MOST_JOINT_WORK else 1):
            return None
        for full in (True, False):
            lp = self._horizon_milp(env_index)
            lp.prefer_stores(full)
            kept += self._found(env_index, lp.plan(NODES_FOR_A_MOVE * full, MOST_CHECKS)) and self._follow(
                env_index, FOUND, KEPT + kept
            )
        plans, envelope = (
            filters.plans[env_index, KEPT : KEPT + kept, :steps],
            filters.envelope[env_index, : steps + 1],
        )
        return Prepared(plans.copy(), envelope.copy(), filters.relief[env_index, :steps].copy())

    def _find_backup(self, env_index: int, step: int, prepared: Prepared, checks: int) -> bool:
        """Find a plan that serves the horizon from the episode's state."""
        plans, steps = self.filters.plans[env_index], len(prepared.relief)
        is_opening = step == 0 and self._opens_as_usual[env_index]
        if is_opening and prepared.opening is not None:
            plans[BACKUP, : len(prepared.opening)] = prepared.opening
            return len(prepared.opening) > 0
        found = any(self._follow(env_index, KEPT + plan, BACKUP) for plan in range(len(prepared.plans)))
        prepared.gave_up = False
        if not found and self._near_envelope(env_index):
            lp = self._horizon_milp(env_index, from_state=True)
            plan, prepared.gave_up = lp.plan(NODES_FOR_A_HORIZON, checks), lp.gave_up
            found = self._found(env_index, plan) and self._follow(env_index, FOUND, BACKUP)
        if is_opening:
            prepared.opening = plans[BACKUP, : steps * found].copy()
        return found

    def _find_nearest(self, env_index: int) -> bool:
        """Find a backup plan that leaves little open, as float32 actions can miss a state by a hair."""
        if self._near_envelope(env_index):
            lp = self._horizon_milp(env_index, from_state=True)
            lp.allow_open(NEARLY * self._plant(env_index).model["tolerance"])
            if self._found(env_index, lp.plan(NODES_FOR_A_MOVE, MOST_CHECKS)):
                return self._follow(env_index, FOUND, BACKUP, inf)
        return bool(self.filters.records["kept"][env_index]) and self._follow(env_index, KEPT, BACKUP, inf)

    def _near_envelope(self, env_index: int) -> bool:
        model = self._plant(env_index).model
        stores, margin = slice(model["units"], None), NEARLY * model["tolerance"]
        energy, allowed = (
            self.episodes.links[env_index, stores]["energy"],
            self.filters.envelope[env_index, 0, stores],
        )
        return bool(((allowed["low"] - margin <= energy) & (energy <= allowed["high"] + margin)).all())

    def _let_optimum_through(self, env_index: int, plant: SizedPlant, state: HubState | None) -> None:
        episode, minutes = self.episodes.records[env_index], 24 * 60 // self._per_day
        forecast = self.timeline.forecast[episode["forecast_row"] :][: self._steps]
        key = plant.sizes, self._own_forecast(env_index), episode["day"], repr(state)
        date = plant.case.profiles.date_of(int(episode["day"]) + 1)
        horizon = Horizon(
            dict(zip(plant.case.plant.series, forecast.T, strict=True)), minutes, self._steps, date
        )
        plan = self._cached(key, lambda: _optimal_moves(plant.case, horizon, state))
        status, self.filters.plans[env_index, BACKUP] = self.filters.records[env_index], plan
        status["end"], status["lets_through"] = self._steps, True

    def _plant(self, env_index: int) -> Plant:
        plants, slot = self.plants, self.episodes.records["plant"][env_index]
        return Plant(
            plants.models[slot], plants.parts[slot], plants.carriers[slot], plants.terms, plants.closing, 0
        )

    def _call(self, function: Any, env_index: int, *more: Any) -> Any:
        arguments = self.plants, self.timeline, self.episodes, self.filters, env_index, *more
        return bound(function, *arguments)(*arguments)

    def _follow(self, env_index: int, guide: int, target: int, allowed: float = 0.0) -> bool:
        return bool(self._call(follow, env_index, guide, target, allowed) < inf)

    def _found(self, env_index: int, plan: Records | None) -> bool:
        """Hand the compiled step a plan that begins with the coming step."""
        if plan is not None:
            first = self.episodes.records["step"][env_index] - self.filters.records["first"][env_index]
            self.filters.plans[env_index, FOUND, first : first + len(plan)] = plan
        return plan is not None

    def _horizon_milp(
        self, env_index: int, from_state: bool = False, revealed: bool = False
    ) -> "HorizonMILP":
        from .horizon import HorizonMILP, Steps  # it loads the solvers

        plant, step = self._plant(env_index), int(self.episodes.records["step"][env_index])
        count, rows = int(self.filters.records["end"][env_index]) - step, self.filters.relief.shape[2]
        factors, bounds = np.empty((count, len(self._entries))), np.empty((2, count, self._width))
        steps = Steps(self._entries, factors, np.empty((count, rows)), bounds)
        self._call(stack_steps, env_index, revealed, *steps)
        state = self.episodes.links[env_index] if from_state else None
        return HorizonMILP(plant, steps, step, state)


def _entries(plants: Plants, blocks: int) -> Indices:
    """The row and the column of each entry of a step's matrix that a term fills, in order."""
    shared, terms, block = plants.models[0]["shared"], plants.terms, np.arange(blocks)[:, None]
    rows = terms["carrier"] + block * plants.carriers.shape[1]
    columns = terms["part"] + block * (plants.parts.shape[1] - shared) * (terms["part"] >= shared)
    return np.ascontiguousarray(np.unique(np.column_stack([rows.ravel(), columns.ravel()]), axis=0))


def _optimal_moves(case: HubCase, horizon: Horizon, state: HubState | None) -> Records:
    """What the oracle does on the forecast of an episode that cannot be served."""
    from ies_gym.oracle import solve

    schedule = solve(case, horizon, start=state, prove=False, serve_first=True).schedule
    plant = lower(case.plant)
    plan = np.zeros((horizon.steps, len(plant.units) + len(plant.storages)), LINK)
    plan["on"] = True
    for index, name in enumerate(plant.units):
        plan["flow"][:, index] = schedule[name]
        if name in plant.commitments:
            plan["on"][:, index] = schedule[plant.commitments[name].on] > 0.5
    for index, storage in enumerate(plant.storages.values(), len(plant.units)):
        plan["flow"][:, index] = schedule[storage.charge] - schedule[storage.discharge]
    return plan
