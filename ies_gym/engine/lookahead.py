"""The layer's work outside the compiled step: preparing horizons, and asking their programme.

It reads forecasts only, and only once they are published. What it keeps follows from the horizon alone, so
no result depends on what was run before.
"""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from math import inf
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import Floats, Horizon, HubCase

from .compile import bound
from .kernel.backup import FOUND, KEPT, KEPT_PLANS, OUTLOOK, WITNESS, Outlooks, draw_corridor, follow, stack
from .kernel.records import LINK, RANGE, Plant, Plants, Records, Timeline
from .kernel.safety_filter import NEARLY, NOT_FINITE, SAME_SHARE, SAME_TOLERANCES, THIS_MOVE, judge
from .protocol import Indices, Keys, Observations, SizedPlant
from .running import Running
from .threads import Threads

if TYPE_CHECKING:
    from .horizon import HorizonProgramme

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
"""The stores times the entries of a step's programme, up to which a reserve's scenarios are joined.

The corridors' work then grows with about the cube of the plant. One scenario at a time is far quicker,
and gives corridors that may be wider.
"""


@dataclass
class Prepared:
    """What all episodes share on a horizon. `opening` is the witness from an episode's first state.

    `gave_up` says whether the search for a witness reached its limit, from the state that was last tried.
    """

    plans: Records
    corridor: Records
    relief: Floats
    opening: Records | None = None
    gave_up: bool = False


class Lookahead(Running):
    """Running episodes, each of which holds a witness: a plan that serves its published horizon."""

    def __init__(self, count: int, plants: Plants, timeline: Timeline, reserve: float) -> None:
        super().__init__(count, plants, timeline, reserve)
        model, closing = plants.models[0], plants.closing
        self._steps, self._per_day = int(model["steps"]), int(model["steps_per_day"])
        self._notice, self._last_published = int(model["notice"]), int(model["last_published"])
        self._blocks, shared = 3 if reserve else 1, int(model["shared"])
        longest, linked = min(self._steps, self._per_day + self._notice), closing.shape[1]
        self.outlooks = Outlooks(
            np.zeros(count, OUTLOOK),
            np.zeros((count, KEPT + KEPT_PLANS, longest, linked), LINK),
            np.zeros((count, longest + 1, linked), RANGE),
            np.zeros((count, longest, plants.carriers.shape[1] * self._blocks)),
        )
        self._sizes: list[Hashable] = [()] * count
        self._width = shared + self._blocks * (plants.parts.shape[1] - shared)
        self._entries = _entries(plants, self._blocks)
        # With more steps than this after a horizon, the stores' close does not reach into it.
        self._far = int(np.flatnonzero((closing != closing[-1]).any(axis=1)).max(initial=-1)) + 1
        self._kept: OrderedDict[Hashable, Any] = OrderedDict()
        self._most_kept = max(MOST_BYTES_KEPT // (sum(array[0].nbytes for array in self.outlooks) + 2000), 16)

    def state(self) -> tuple[Records, ...]:
        return *self.episodes, *self.outlooks

    def alone(self, index: int, plants: Plants, timeline: Timeline) -> Self:
        own = super().alone(index, plants, timeline)
        outlook = own.outlooks.records[0]
        if not 0 < outlook["end"] < own._last_published:  # nothing more is published in it
            outlook["review_at"] = self._steps
        return own

    def covered(self, index: int) -> bool:
        return bool(self.outlooks.records["covered"][index])

    def begin(self, which: Indices, plants: Sequence[SizedPlant], days: list[int], keys: Keys) -> None:
        super().begin(which, plants, days, keys)
        for at, index in enumerate(which.tolist()):
            plant = plants[at % len(plants)]
            self._sizes[index], self.outlooks.records[index] = plant.sizes, 0
            self._review(index)
            if self._steps == self.published(0) and not self.covered(index):
                self._let_optimum_through(index, plant)

    def step(
        self, actions: Floats, outcomes: Floats, seen: Observations, threads: Threads | None = None
    ) -> bool:
        if self._searches:
            self._search_modes(actions, ~self._witnessed())
        if not self._judge(actions, threads):
            return False
        self._advance(actions, outcomes, seen, threads)
        steps = self.episodes.records["step"]
        for index in (steps == self.outlooks.records["review_at"]).nonzero()[0].tolist():
            if steps[index] < self._last_published:
                self._review(index)
        return True

    def _witnessed(self) -> NDArray[np.bool_]:
        """For each episode, whether its witness closes the coming step, so that no search is needed."""
        episodes, outlooks = self.episodes.records, self.outlooks.records
        forecast = self.timeline.forecast.take(episodes["forecast_row"] + episodes["step"], 0, mode="clip")
        sound = (episodes["step"] < outlooks["end"]) & (outlooks["short"] == 0) & ~outlooks["lets_through"]
        return np.asarray(sound & (forecast == self.episodes.now).all(axis=1))

    def _judge(self, actions: Floats, threads: Threads | None) -> bool:
        """Set each running episode's verdict and move, unless an action is not finite."""
        shared, own = (self.plants, self.timeline), (self.verdicts, self.fallbacks, self.moves, actions)
        arguments = *shared, self.episodes, self.outlooks, *own
        compiled: Any = bound(judge, *arguments)

        def some(rows: slice) -> int:
            parts = self.episodes.part(rows), self.outlooks.part(rows), *(array[rows] for array in own)
            return int(compiled(*shared, *parts))

        if threads is None or threads.number == 1:
            questions = compiled(*arguments)
        else:
            questions = sum(threads.run(some)) if np.isfinite(actions).all() else NOT_FINITE
        for index in np.flatnonzero(self.outlooks.records["asks"]).tolist() if questions > 0 else ():
            self._answer(index)
            some(slice(index, index + 1))
        return bool(questions != NOT_FINITE)

    def _answer(self, index: int) -> None:
        outlook, plant = self.outlooks.records[index], self._plant(index)
        programme, tolerance = (
            self._programme(index, from_state=True, revealed=True),
            plant.model["tolerance"],
        )
        within = None
        if outlook["asks"] == THIS_MOVE:
            within = SAME_SHARE * plant.parts["power"][: plant.model["linked"]] + SAME_TOLERANCES * tolerance
            programme.allow_open(NEARLY * tolerance * (outlook["short"] > 0))
        programme.begin_near(self.moves[index], within)
        outlook["answered"] = self._found(index, programme.plan(NODES_FOR_A_MOVE, MOST_CHECKS))

    def _review(self, index: int) -> None:
        outlook, step = self.outlooks.records[index], int(self.episodes.records["step"][index])
        still_safe = step < outlook["end"] and outlook["short"] == 0 and not outlook["lets_through"]
        older = [array[index].copy() for array in self.outlooks] if still_safe else None
        end = self.published(step)
        review_at = self._steps if end == self._last_published else end - self._notice
        checks = MOST_CHECKS
        for reserve in dict.fromkeys([self.reserve, self.reserve / 2, self.reserve / 4, 0.0]):
            self.outlooks.records[index] = 0
            outlook["first"], outlook["end"], outlook["review_at"], outlook["reserve"] = (
                step,
                end,
                review_at,
                reserve,
            )
            prepared = self._load(index, step, end, reserve)
            if prepared is not None and self._find_witness(index, step, prepared, checks):
                outlook["covered"] = True
                return
            if prepared is not None and prepared.gave_up:
                checks = FEW_CHECKS
        if older is not None:  # what could be served still is
            for array, row in zip(self.outlooks, older, strict=True):
                array[index] = row
            outlook["review_at"], outlook["covered"] = outlook["end"], False
        elif prepared is None or step == 0 or not self._find_nearest(index):
            outlook["end"] = 0

    def _remembered(self, key: Hashable, make: Callable[[], Any]) -> Any:
        if key not in self._kept:
            self._kept[key] = make()
            if len(self._kept) > self._most_kept:
                self._kept.popitem(last=False)
        self._kept.move_to_end(key)
        return self._kept[key]

    def _own_forecast(self, index: int) -> Hashable:
        """What sets an episode's forecast apart from the case's: its draws, where their errors are scaled."""
        episode = self.episodes.records[index]
        return None if self.plants.models[0]["error_scale"] == 1 else (episode["day"], episode["key"])

    def _load(self, index: int, step: int, end: int, reserve: float) -> Prepared | None:
        """Give an episode what is prepared for its horizon, or return None if no state could serve that."""
        row, after = (
            int(self.episodes.records["day"][index]) * self._per_day,
            min(self._steps - end, self._far),
        )
        key = self._sizes[index], self._own_forecast(index), row + step, row + end, step == 0, after, reserve
        prepared: Prepared | None = self._remembered(key, lambda: self._prepare(index, end - step))
        if prepared is not None:
            outlooks, kept = self.outlooks, len(prepared.plans)
            outlooks.plans[index, KEPT : KEPT + kept, : end - step] = prepared.plans
            outlooks.corridor[index, : end - step + 1] = prepared.corridor
            outlooks.relief[index, : end - step], outlooks.records["kept"][index] = prepared.relief, kept
        return prepared

    def _prepare(self, index: int, steps: int) -> Prepared | None:
        outlooks, kept = self.outlooks, 0
        outlooks.relief[index] = 0.0
        if outlooks.records["reserve"][index]:
            programme = self._programme(index)
            programme.allow_open(inf, first_block=1)
            if programme.plan(NODES_FOR_A_MOVE, MOST_CHECKS, best=True) is None:
                return None
            outlooks.relief[index, :steps] = programme.left_open()
        model = self._plant(index).model
        work = (model["linked"] - model["units"]) * outlooks.relief.shape[2] * self._width
        if not self._call(draw_corridor, index, self._blocks if work <= MOST_JOINT_WORK else 1):
            return None
        for full in (True, False):
            programme = self._programme(index)
            programme.prefer_stores(full)
            kept += self._found(index, programme.plan(NODES_FOR_A_MOVE * full, MOST_CHECKS)) and self._follow(
                index, FOUND, KEPT + kept
            )
        plans, corridor = (
            outlooks.plans[index, KEPT : KEPT + kept, :steps],
            outlooks.corridor[index, : steps + 1],
        )
        return Prepared(plans.copy(), corridor.copy(), outlooks.relief[index, :steps].copy())

    def _find_witness(self, index: int, step: int, prepared: Prepared, checks: int) -> bool:
        """Find a plan that serves the horizon from the episode's state."""
        plans, steps = self.outlooks.plans[index], len(prepared.relief)
        if prepared.opening is not None:
            plans[WITNESS, : len(prepared.opening)] = prepared.opening
            return len(prepared.opening) > 0
        found = any(self._follow(index, KEPT + plan, WITNESS) for plan in range(len(prepared.plans)))
        prepared.gave_up = False
        if not found and self._near_corridor(index):
            programme = self._programme(index, from_state=True)
            plan, prepared.gave_up = programme.plan(NODES_FOR_A_HORIZON, checks), programme.gave_up
            found = self._found(index, plan) and self._follow(index, FOUND, WITNESS)
        if step == 0:
            prepared.opening = plans[WITNESS, : steps * found].copy()
        return found

    def _find_nearest(self, index: int) -> bool:
        """Find a witness that leaves little open. A schedule's float32 actions can miss a state by a hair."""
        if self._near_corridor(index):
            programme = self._programme(index, from_state=True)
            programme.allow_open(NEARLY * self._plant(index).model["tolerance"])
            if self._found(index, programme.plan(NODES_FOR_A_MOVE, MOST_CHECKS)):
                return self._follow(index, FOUND, WITNESS, inf)
        return bool(self.outlooks.records["kept"][index]) and self._follow(index, KEPT, WITNESS, inf)

    def _near_corridor(self, index: int) -> bool:
        model = self._plant(index).model
        stores, margin = slice(model["units"], None), NEARLY * model["tolerance"]
        energy, allowed = (
            self.episodes.links[index, stores]["energy"],
            self.outlooks.corridor[index, 0, stores],
        )
        return bool(((allowed["low"] - margin <= energy) & (energy <= allowed["high"] + margin)).all())

    def _let_optimum_through(self, index: int, plant: SizedPlant) -> None:
        episode, minutes = self.episodes.records[index], 24 * 60 // self._per_day
        forecast = self.timeline.forecast[episode["forecast_row"] :][: self._steps]
        key = plant.sizes, self._own_forecast(index), episode["day"]
        plan = self._remembered(key, lambda: _optimal_moves(plant.case, forecast, minutes))
        outlook, self.outlooks.plans[index, WITNESS] = self.outlooks.records[index], plan
        outlook["end"], outlook["lets_through"] = self._steps, True

    def _plant(self, index: int) -> Plant:
        plants, slot = self.plants, self.episodes.records["plant"][index]
        return Plant(plants.models[slot], plants.parts[slot], plants.carriers[slot], *plants[3:])

    def _call(self, function: Any, index: int, *more: Any) -> Any:
        arguments = self.plants, self.timeline, self.episodes, self.outlooks, index, *more
        return bound(function, *arguments)(*arguments)

    def _follow(self, index: int, guide: int, target: int, allowed: float = 0.0) -> bool:
        return bool(self._call(follow, index, guide, target, allowed) < inf)

    def _found(self, index: int, plan: Records | None) -> bool:
        """Hand the compiled step a plan that begins with the coming step."""
        if plan is not None:
            first = self.episodes.records["step"][index] - self.outlooks.records["first"][index]
            self.outlooks.plans[index, FOUND, first : first + len(plan)] = plan
        return plan is not None

    def _programme(self, index: int, from_state: bool = False, revealed: bool = False) -> "HorizonProgramme":
        from .horizon import HorizonProgramme, Steps  # it loads the solvers

        plant, step = self._plant(index), int(self.episodes.records["step"][index])
        count, rows = int(self.outlooks.records["end"][index]) - step, self.outlooks.relief.shape[2]
        factors, bounds = np.empty((count, len(self._entries))), np.empty((2, count, self._width))
        steps = Steps(self._entries, factors, np.empty((count, rows)), bounds)
        self._call(stack, index, revealed, *steps)
        state = self.episodes.links[index] if from_state else None
        return HorizonProgramme(plant, steps, step, state)


def _entries(plants: Plants, blocks: int) -> Indices:
    """The row and the column of each place in a step's matrix that a term fills, in order."""
    shared, terms, block = plants.models[0]["shared"], plants.terms, np.arange(blocks)[:, None]
    rows = terms["carrier"] + block * plants.carriers.shape[1]
    columns = terms["part"] + block * (plants.parts.shape[1] - shared) * (terms["part"] >= shared)
    return np.ascontiguousarray(np.unique(np.column_stack([rows.ravel(), columns.ravel()]), axis=0))


def _optimal_moves(case: HubCase, forecast: Floats, step_minutes: int) -> Records:
    """What the oracle does on the forecast of an episode that cannot be served."""
    from ies_gym.oracle import solve

    hub = case.plant
    horizon = Horizon(dict(zip(hub.series, forecast.T, strict=True)), step_minutes, len(forecast))
    schedule = solve(case, horizon, prove=False, serve_first=True).schedule
    units = [name for name, unit in hub.converters.items() if unit.links_steps]
    plan = np.zeros((len(forecast), len(units) + len(hub.stores)), LINK)
    plan["on"] = True
    for place, name in enumerate(units):
        plan["flow"][:, place] = schedule[name]
        if hub.converters[name].committable:
            plan["on"][:, place] = schedule[f"{name}_on"] > 0.5
    for place, name in enumerate(hub.stores, len(units)):
        plan["flow"][:, place] = schedule[f"{name}_charge"] - schedule[f"{name}_discharge"]
    return plan
