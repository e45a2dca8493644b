"""Backup plans: rollouts through the published forecast, which show that a state can still serve the loads.

A rollout tracks a guiding plan step by step, and keeps each store within its state-of-charge envelope.
"""

from math import inf
from typing import NamedTuple

import numba
import numpy as np

from ies_gym.data import Floats

from ..compile import allocating, compiled, entry_point, shared
from ..protocol import Indices
from .dispatch import aim_at_balance, build_step, imbalance_kw, limit_stores, lp_for, project
from .limits import advance_state, copy_links, energy_change, energy_range, flow_to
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
from .simplex import LP, minimise, pin, start

BACKUP, FOUND, KEPT = range(3)
"""The indices of an episode's plans: the backup from its present state, the MILP's last solution, and the
first of those that are kept for the whole horizon, whatever the state."""
KEPT_PLANS = 2

FILTER_STATUS = record(
    "reserve shortfall", "first end renew_at retry_at kept asks", "covered answered lets_through"
)
"""The horizon that an episode keeps servable, from step `first` to before `end`, which is 0 if there is none.

The backup plan leaves `shortfall` kW open in all, which is 0 from a safe state. `kept` plans are in use.
"""


class FilterStates(NamedTuple):
    """The safety filter's state, with a row for each episode. Steps count from the horizon's first.

    Attributes:
        plans: by plan and step, the move and the state after it.
        envelope: by step, energies outside which a store cannot serve the rest, whatever the other parts do.
        relief: by step and row of the LP, the kW of reserve that the plant cannot hold at all.
    """

    records: Records
    plans: Records
    envelope: Records
    relief: Floats

    def part(self, rows: slice) -> "FilterStates":
        return FilterStates(*(array[rows] for array in self))


class FilterState(NamedTuple):
    """One row of `FilterStates`, and the forecast from the episode's first step on."""

    status: Record
    plans: Records
    envelope: Records
    relief: Floats
    forecast: Floats


@numba.njit(inline="always")  # type: ignore[untyped-decorator]  # Numba cannot return a record in a tuple
def filter_of(timeline: Timeline, episode: Record, filters: FilterStates, env_index: int) -> FilterState:
    records, plans, envelope, relief = filters
    forecast = timeline.forecast[episode.forecast_row :]
    return FilterState(records[env_index], plans[env_index], envelope[env_index], relief[env_index], forecast)


class Scratch(NamedTuple):
    """Room for a later step's LP, for the request in it, and for a plan in the making."""

    lp: LP
    request: Records
    trial: Records


@allocating
def new_scratch(plant: Plant, filters: FilterStates) -> Scratch:
    blocks, (_, _, steps, linked) = filters.relief.shape[2] // len(plant.carriers), filters.plans.shape
    return Scratch(lp_for(plant, blocks), np.zeros(linked, LINK), np.zeros((steps, linked), LINK))


@shared
def build_forecast_step(lp: LP, plant: Plant, safety: FilterState, step: int, first: int) -> None:
    """A step's forecast and, with a reserve, the same with higher and with lower loads, in poor weather.

    Of these three scenarios, it writes as many from the `first` on as the LP has blocks.
    """
    reserve, carriers = safety.status.reserve, len(plant.carriers)
    for block in range(len(lp.rows) // carriers):
        scenario = first + block
        loads = 1.0 if scenario == 0 else 1 + reserve if scenario == 1 else 1 - reserve
        build_step(lp, plant, safety.forecast[step], block, loads, 1 - reserve if scenario else 1.0)
    for row in range(0 if first else carriers, len(lp.rows)):
        lp.rows[row].demand -= safety.relief[step - safety.status.first, first * carriers + row]


@compiled
def envelope_flows(
    plant: Plant, safety: FilterState, index: int, energy: float, step: int
) -> tuple[float, float]:
    """The net charges that keep a store in its envelope."""
    store, allowed = plant.parts[index], safety.envelope[step + 1 - safety.status.first, index]
    dt = plant.model.dt
    return flow_to(store, energy, allowed.low, dt), flow_to(store, energy, allowed.high, dt)


@shared
def track_plan(lp: LP, plant: Plant, state: Records, planned: Records, request: Records) -> None:
    """Request the move that ends in a plan's state."""
    for index in range(plant.model.linked):
        part = plant.parts[index]
        request[index].on, request[index].flow = planned[index].on, planned[index].flow
        if index >= plant.model.units:
            request[index].flow = flow_to(part, state[index].energy, planned[index].energy, plant.model.dt)
        lp.columns[index].weight = part.rollout_weight


@compiled
def _can_follow(plant: Plant, state: Records, planned: Records) -> bool:
    """Whether the rest of a plan can be run from this state in place of the planned one."""
    model, rounding = plant.model, 0.1 * plant.model.tolerance
    for index in range(model.units, model.linked):
        if abs(state[index].energy - planned[index].energy) > rounding:
            return False
    for index in range(model.units):
        own, theirs = state[index], planned[index]
        if own.on != theirs.on or own.hours_held > theirs.hours_held:
            return False
        if plant.parts[index].ramp < inf and abs(own.flow - theirs.flow) > rounding:
            return False
    return True


@compiled
def _joined(plant: Plant, safety: FilterState, state: Records, step: int) -> int:
    """A plan that serves the rest of the horizon from this state before `step`, or -1."""
    status = safety.status
    for plan in range(KEPT + status.kept if step > status.first else 0):
        sound = plan >= KEPT or (plan == BACKUP and status.shortfall == 0)
        if sound and _can_follow(plant, state, safety.plans[plan, step - 1 - status.first]):
            return plan
    return -1


@compiled
def copy_plan(safety: FilterState, step: int, source: Records, target: Records) -> None:
    for at in range(step - safety.status.first, safety.status.end - safety.status.first):
        copy_links(source[at], target[at])


@shared
def roll_out(
    scratch: Scratch,
    plant: Plant,
    safety: FilterState,
    state: Records,
    first: int,
    guide: int,
    allowed: float,
) -> float:
    """From a state before step `first`, run to the horizon's end as near to a plan as the balances allow.

    The steps go into `scratch.trial`. Returns the kW that they leave open, or infinity if above `allowed`.
    """
    lp, request, trial = scratch
    model, status, shortfall = plant.model, safety.status, 0.0
    for step in range(first, status.end):
        before = state if step == first else trial[step - 1 - status.first]
        plan = _joined(plant, safety, before, step)
        if plan >= 0:
            copy_plan(safety, step, safety.plans[plan], trial)
            break
        build_forecast_step(lp, plant, safety, step, 0)
        limit_stores(lp, plant, before, step)
        for index in range(model.units, model.linked):
            column, (low, high) = (
                lp.columns[index],
                envelope_flows(plant, safety, index, before[index].energy, step),
            )
            if allowed == 0 and max(low - column.highest, column.lowest - high) > 1e3 * model.tolerance:
                return inf
            column.lowest, column.highest = (
                clip(low, column.lowest, column.highest),
                clip(high, column.lowest, column.highest),
            )
        move = trial[step - status.first]
        track_plan(lp, plant, before, safety.plans[guide, step - status.first], request)
        imbalance = project(lp, plant, before, step, request, 1 + model.units, move)
        advance_state(plant, before, step, move)
        shortfall += imbalance if imbalance > model.tolerance else 0.0
        if shortfall > allowed:
            return inf
    return shortfall


@compiled
def _extreme_flow(lp: LP, index: int, sign: float) -> float:
    for column in lp.columns:
        column.up = column.down = 0.0
    lp.columns[index].up = lp.columns[index].down = -sign
    minimise(lp, 0)
    return float(lp.columns[index].value)


@compiled
def _narrow(lp: LP, plant: Plant, safety: FilterState, step: int, scenario: int) -> bool:
    """Narrow each envelope to the energies that can reach the next. False if the balances cannot close."""
    model, at = plant.model, step - safety.status.first
    build_forecast_step(lp, plant, safety, step, scenario)
    start(lp)
    aim_at_balance(lp)
    minimise(lp, 0)
    if imbalance_kw(lp) > model.tolerance:
        return False
    for column in lp.columns:
        if column.rank == SHORTFALL:
            pin(column)
    for index in range(model.units, model.linked):
        store, own, later = plant.parts[index], safety.envelope[at, index], safety.envelope[at + 1, index]
        most = energy_change(store, _extreme_flow(lp, index, 1.0), model.dt)
        least = energy_change(store, _extreme_flow(lp, index, -1.0), model.dt)
        own.low = max(own.low, (later.low - most) / store.retention)
        own.high = min(own.high, (later.high - least) / store.retention)
    return True


@compiled
def _fill_envelope(lp: LP, plant: Plant, safety: FilterState) -> bool:
    """Go backward, with each store's flow limited by the balances alone. False if nothing can serve."""
    model, first, end = plant.model, safety.status.first, safety.status.end
    for step in range(end, first - 1, -1):
        envelope = safety.envelope[step - first]
        for index in range(model.units, model.linked):
            envelope[index].low, envelope[index].high = energy_range(plant, index, step)
        for row in range(0, safety.relief.shape[1] if step < end else 0, len(lp.rows)):
            if not _narrow(lp, plant, safety, step, row // len(plant.carriers)):
                return False
        for own in envelope[model.units :]:
            if own.low > own.high + 1e3 * model.tolerance:
                return False
            own.low = min(own.low, own.high)
    return True


@entry_point
def compute_envelope(
    plants: Plants, timeline: Timeline, episodes: Episodes, filters: FilterStates, env_index: int, blocks: int
) -> bool:
    """Write an episode's envelope, and say whether any state could serve its horizon.

    The scenarios of a reserve are taken so many `blocks` at a time.
    """
    episode = episodes.records[env_index]
    plant = plant_of(plants, episode.plant, episode.date)
    return _fill_envelope(lp_for(plant, blocks), plant, filter_of(timeline, episode, filters, env_index))


@entry_point
def follow(
    plants: Plants,
    timeline: Timeline,
    episodes: Episodes,
    filters: FilterStates,
    env_index: int,
    guide: int,
    target: int,
    allowed: float,
) -> float:
    """Roll out along `guide`, and store the result as `target` if it leaves at most `allowed` kW open.

    The backup begins in the episode's state, and a kept plan in the guide's first. Returns the open kW.
    """
    episode, status, plans = episodes.records[env_index], filters.records[env_index], filters.plans[env_index]
    plant, safety = (
        plant_of(plants, episode.plant, episode.date),
        filter_of(timeline, episode, filters, env_index),
    )
    scratch, kept, status.shortfall = new_scratch(plant, filters), target >= KEPT, inf
    state, first = plans[guide, 0] if kept else episodes.links[env_index], status.first + kept
    # A plan that is to be kept must go its own way, and not join one that is there.
    others, status.kept = status.kept, 0 if kept else status.kept
    shortfall = roll_out(scratch, plant, safety, state, first, guide, allowed)
    status.kept = others
    if shortfall < inf:
        copy_plan(safety, status.first, plans[guide], plans[target])
        copy_plan(safety, first, scratch.trial, plans[target])
        status.shortfall = shortfall if target == BACKUP else inf
    return shortfall


@entry_point
def stack_steps(
    plants: Plants,
    timeline: Timeline,
    episodes: Episodes,
    filters: FilterStates,
    env_index: int,
    revealed: bool,
    entries: Indices,
    factors: Floats,
    demands: Floats,
    bounds: Floats,
) -> None:
    """Write the LP of each step from the coming one on, which if `revealed` has its actual values.

    Of its matrix, `factors` gets the `entries`, each of which is a row and a column.
    """
    episode = episodes.records[env_index]
    plant, safety = (
        plant_of(plants, episode.plant, episode.date),
        filter_of(timeline, episode, filters, env_index),
    )
    lp = new_scratch(plant, filters).lp
    for at in range(len(factors)):
        build_forecast_step(lp, plant, safety, episode.step + at, 0)
        for block in range(len(lp.rows) // len(plant.carriers) if revealed and at == 0 else 0):
            build_step(lp, plant, episodes.now[env_index], block, 1.0, 1.0)
        for row in range(len(lp.rows)):
            demands[at, row] = lp.rows[row].demand
        for entry in range(len(entries)):
            factors[at, entry] = lp.matrix[entries[entry, 0], entries[entry, 1]]
        for index in range(len(lp.columns)):
            column = lp.columns[index]
            bounds[0, at, index], bounds[1, at, index] = column.lowest, column.highest
