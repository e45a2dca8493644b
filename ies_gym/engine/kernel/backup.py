"""Steering a plant through the published forecast towards a plan, which shows that it can be served."""

from math import inf
from typing import NamedTuple

import numba
import numpy as np

from ies_gym.data import Floats

from ..compile import allocating, compiled, entry_point, shared
from ..protocol import Indices
from .dispatch import aim_at_closing, close, describe, limit_stores, open_kw, programme_for
from .limits import complete, copy_links, energy_change, energy_range, flow_to
from .records import (
    LINK,
    SHORTFALL,
    Episodes,
    Plant,
    Plants,
    Record,
    Records,
    Timeline,
    clip,
    plant_of,
    record,
)
from .simplex import Programme, minimise, pin, start

WITNESS, FOUND, KEPT = range(3)
"""The places of an episode's plans: the one from its present state, the horizon's programme's last answer,
and the first of those that are kept for the horizon, whatever the state."""
KEPT_PLANS = 2

OUTLOOK = record("reserve short", "first end review_at retry_at kept asks", "covered answered lets_through")
"""The horizon that an episode keeps servable, from step `first` to before `end`, which is 0 if there is none.

The witness leaves `short` kW open in all, which is 0 unless the state has been lost. `kept` plans are in use.
"""


class Outlooks(NamedTuple):
    """What the layer knows, with a row for each episode. Steps count from the horizon's first.

    Attributes:
        plans: by plan and step, the move and the state after it.
        corridor: by step, energies outside which a store cannot serve the rest, whatever the other parts do.
        relief: by step and row of the programme, the kW of reserve that the plant cannot hold at all.
    """

    records: Records
    plans: Records
    corridor: Records
    relief: Floats

    def part(self, rows: slice) -> "Outlooks":
        return Outlooks(*(array[rows] for array in self))


class Ahead(NamedTuple):
    """One episode's outlook, and the forecast from the episode's first step on."""

    outlook: Record
    plans: Records
    corridor: Records
    relief: Floats
    forecast: Floats


@numba.njit(inline="always")  # type: ignore[untyped-decorator]  # Numba cannot return a record in a tuple
def ahead_of(timeline: Timeline, episode: Record, outlooks: Outlooks, index: int) -> Ahead:
    records, plans, corridor, relief = outlooks
    forecast = timeline.forecast[episode.forecast_row :]
    return Ahead(records[index], plans[index], corridor[index], relief[index], forecast)


class Scratch(NamedTuple):
    """Room for a later step's programme, for what is asked in it, and for a plan in the making."""

    programme: Programme
    request: Records
    trial: Records


@allocating
def new_scratch(plant: Plant, outlooks: Outlooks) -> Scratch:
    blocks, (_, _, steps, linked) = outlooks.relief.shape[2] // len(plant.carriers), outlooks.plans.shape
    return Scratch(programme_for(plant, blocks), np.zeros(linked, LINK), np.zeros((steps, linked), LINK))


@shared
def describe_later(programme: Programme, plant: Plant, ahead: Ahead, step: int, first: int) -> None:
    """A step's forecast and, with a reserve, the same with higher and with lower loads, in poor weather.

    Of these three scenarios, it writes as many from the `first` on as the programme has blocks.
    """
    reserve, carriers = ahead.outlook.reserve, len(plant.carriers)
    for block in range(len(programme.rows) // carriers):
        scenario = first + block
        loads = 1.0 if scenario == 0 else 1 + reserve if scenario == 1 else 1 - reserve
        describe(programme, plant, ahead.forecast[step], block, loads, 1 - reserve if scenario else 1.0)
    for row in range(0 if first else carriers, len(programme.rows)):
        programme.rows[row].demand -= ahead.relief[step - ahead.outlook.first, first * carriers + row]


@compiled
def corridor_flows(plant: Plant, ahead: Ahead, place: int, energy: float, step: int) -> tuple[float, float]:
    """The net charges that keep a store in its corridor."""
    store, allowed = plant.parts[place], ahead.corridor[step + 1 - ahead.outlook.first, place]
    dt = plant.model.dt
    return flow_to(store, energy, allowed.low, dt), flow_to(store, energy, allowed.high, dt)


@shared
def head_for(programme: Programme, plant: Plant, state: Records, planned: Records, request: Records) -> None:
    """Ask for the move that ends in a plan's state."""
    for place in range(plant.model.linked):
        part = plant.parts[place]
        request[place].on, request[place].flow = planned[place].on, planned[place].flow
        if place >= plant.model.units:
            request[place].flow = flow_to(part, state[place].energy, planned[place].energy, plant.model.dt)
        programme.columns[place].weight = part.steering_weight


@compiled
def _can_follow(plant: Plant, state: Records, planned: Records) -> bool:
    """Whether all that a plan does after one of its states is possible from this one."""
    model, rounding = plant.model, 0.1 * plant.model.tolerance
    for place in range(model.units, model.linked):
        if abs(state[place].energy - planned[place].energy) > rounding:
            return False
    for place in range(model.units):
        own, theirs = state[place], planned[place]
        if own.on != theirs.on or own.hours_held > theirs.hours_held:
            return False
        if plant.parts[place].ramp < inf and abs(own.flow - theirs.flow) > rounding:
            return False
    return True


@compiled
def _joined(plant: Plant, ahead: Ahead, state: Records, step: int) -> int:
    """A plan that serves the rest of the horizon from this state before `step`, or -1."""
    outlook = ahead.outlook
    for plan in range(KEPT + outlook.kept if step > outlook.first else 0):
        sound = plan >= KEPT or (plan == WITNESS and outlook.short == 0)
        if sound and _can_follow(plant, state, ahead.plans[plan, step - 1 - outlook.first]):
            return plan
    return -1


@compiled
def copy_plan(ahead: Ahead, step: int, source: Records, target: Records) -> None:
    for at in range(step - ahead.outlook.first, ahead.outlook.end - ahead.outlook.first):
        copy_links(source[at], target[at])


@shared
def steer(
    scratch: Scratch, plant: Plant, ahead: Ahead, state: Records, first: int, guide: int, allowed: float
) -> float:
    """From a state before step `first`, run to the horizon's end as near to a plan as the balances allow.

    The steps go into `scratch.trial`. Returns the kW that they leave open, or infinity if above `allowed`.
    """
    programme, request, trial = scratch
    model, outlook, short = plant.model, ahead.outlook, 0.0
    for step in range(first, outlook.end):
        before = state if step == first else trial[step - 1 - outlook.first]
        plan = _joined(plant, ahead, before, step)
        if plan >= 0:
            copy_plan(ahead, step, ahead.plans[plan], trial)
            break
        describe_later(programme, plant, ahead, step, 0)
        limit_stores(programme, plant, before, step)
        for place in range(model.units, model.linked):
            column, (low, high) = (
                programme.columns[place],
                corridor_flows(plant, ahead, place, before[place].energy, step),
            )
            if allowed == 0 and max(low - column.highest, column.lowest - high) > 1e3 * model.tolerance:
                return inf
            column.lowest, column.highest = (
                clip(low, column.lowest, column.highest),
                clip(high, column.lowest, column.highest),
            )
        move = trial[step - outlook.first]
        head_for(programme, plant, before, ahead.plans[guide, step - outlook.first], request)
        left_open = close(programme, plant, before, step, request, 1 + model.units, move)
        complete(plant, before, step, move)
        short += left_open if left_open > model.tolerance else 0.0
        if short > allowed:
            return inf
    return short


@compiled
def _extreme_flow(programme: Programme, place: int, sign: float) -> float:
    for column in programme.columns:
        column.up = column.down = 0.0
    programme.columns[place].up = programme.columns[place].down = -sign
    minimise(programme, 0)
    return float(programme.columns[place].value)


@compiled
def _narrow(programme: Programme, plant: Plant, ahead: Ahead, step: int, scenario: int) -> bool:
    """Keep the energies from which a step's balances let a store reach its next corridor, if they close."""
    model, at = plant.model, step - ahead.outlook.first
    describe_later(programme, plant, ahead, step, scenario)
    start(programme)
    aim_at_closing(programme)
    minimise(programme, 0)
    if open_kw(programme) > model.tolerance:
        return False
    for column in programme.columns:
        if column.rank == SHORTFALL:
            pin(column)
    for place in range(model.units, model.linked):
        store, own, later = plant.parts[place], ahead.corridor[at, place], ahead.corridor[at + 1, place]
        most = energy_change(store, _extreme_flow(programme, place, 1.0), model.dt)
        least = energy_change(store, _extreme_flow(programme, place, -1.0), model.dt)
        own.low = max(own.low, (later.low - most) / store.retention)
        own.high = min(own.high, (later.high - least) / store.retention)
    return True


@compiled
def _fill_corridor(programme: Programme, plant: Plant, ahead: Ahead) -> bool:
    """Go backward, with each store's flow limited by the balances alone. False if nothing can serve."""
    model, first, end = plant.model, ahead.outlook.first, ahead.outlook.end
    for step in range(end, first - 1, -1):
        corridor = ahead.corridor[step - first]
        for place in range(model.units, model.linked):
            corridor[place].low, corridor[place].high = energy_range(plant, place, step)
        for row in range(0, ahead.relief.shape[1] if step < end else 0, len(programme.rows)):
            if not _narrow(programme, plant, ahead, step, row // len(plant.carriers)):
                return False
        for own in corridor[model.units :]:
            if own.low > own.high + 1e3 * model.tolerance:
                return False
            own.low = min(own.low, own.high)
    return True


@entry_point
def draw_corridor(
    plants: Plants, timeline: Timeline, episodes: Episodes, outlooks: Outlooks, index: int, blocks: int
) -> bool:
    """Write an episode's corridor, and say whether any state could serve its horizon.

    The scenarios of a reserve are taken so many `blocks` at a time.
    """
    episode = episodes.records[index]
    plant = plant_of(plants, episode.plant)
    return _fill_corridor(programme_for(plant, blocks), plant, ahead_of(timeline, episode, outlooks, index))


@entry_point
def follow(
    plants: Plants,
    timeline: Timeline,
    episodes: Episodes,
    outlooks: Outlooks,
    index: int,
    guide: int,
    target: int,
    allowed: float,
) -> float:
    """Steer along one plan, and make the result another if it leaves at most `allowed` kW open.

    The witness begins in the episode's state, and a kept plan in the guide's first. Returns the open kW.
    """
    episode, outlook, plans = episodes.records[index], outlooks.records[index], outlooks.plans[index]
    plant, ahead = plant_of(plants, episode.plant), ahead_of(timeline, episode, outlooks, index)
    scratch, kept, outlook.short = new_scratch(plant, outlooks), target >= KEPT, inf
    state, first = plans[guide, 0] if kept else episodes.links[index], outlook.first + kept
    # A plan that is to be kept must go its own way, and not join one that is there.
    others, outlook.kept = outlook.kept, 0 if kept else outlook.kept
    short = steer(scratch, plant, ahead, state, first, guide, allowed)
    outlook.kept = others
    if short < inf:
        copy_plan(ahead, outlook.first, plans[guide], plans[target])
        copy_plan(ahead, first, scratch.trial, plans[target])
        outlook.short = short if target == WITNESS else inf
    return short


@entry_point
def stack(
    plants: Plants,
    timeline: Timeline,
    episodes: Episodes,
    outlooks: Outlooks,
    index: int,
    revealed: bool,
    entries: Indices,
    factors: Floats,
    demands: Floats,
    bounds: Floats,
) -> None:
    """Write the programme of each step from the coming one on, which if `revealed` has its actual values.

    Of its matrix, `factors` gets the `entries`, each of which is a row and a column.
    """
    episode = episodes.records[index]
    plant, ahead = plant_of(plants, episode.plant), ahead_of(timeline, episode, outlooks, index)
    programme = new_scratch(plant, outlooks).programme
    for at in range(len(factors)):
        describe_later(programme, plant, ahead, episode.step + at, 0)
        for block in range(len(programme.rows) // len(plant.carriers) if revealed and at == 0 else 0):
            describe(programme, plant, episodes.now[index], block, 1.0, 1.0)
        for row in range(len(programme.rows)):
            demands[at, row] = programme.rows[row].demand
        for entry in range(len(entries)):
            factors[at, entry] = programme.matrix[entries[entry, 0], entries[entry, 1]]
        for place in range(len(programme.columns)):
            column = programme.columns[place]
            bounds[0, at, place], bounds[1, at, place] = column.lowest, column.highest
