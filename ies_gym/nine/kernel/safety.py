"""The compiled safety filter: reading a horizon's safe sets, one backward step of them, and projection."""

from math import inf
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import Floats
from ies_gym.engine.compile import compiled, entry_point, shared

from .constraints import (
    ROUNDING,
    able_to_stop,
    balance_limit,
    balance_normal,
    chp_range,
    conditions,
    energy_change,
    energy_range,
    exposure,
    flow_for,
    hard_box,
    hours_held_after,
    may_switch,
    switching_power,
)
from .observation import published_steps
from .polytopes import (
    BOX_ROWS,
    FIRST_OUT,
    SECOND_OUT,
    WIDTH,
    clip_point,
    dot,
    eliminate,
    highest,
    lift,
    minus,
    normal_of,
    project,
    put_box,
    put_row,
)
from .records import Conditions, Point, Prepared, Record, Records

Span = tuple[int, int]
"""A start and a stop in one of the pools."""


@compiled
def polytopes(prepared: Prepared, slot: int, state: int, on: bool, hours_held: int) -> Span:
    """The spans of the polytopes whose union is a horizon's safe set for a state and a turbine mode."""
    sets = prepared.horizons[slot]
    if sets.holds == 0 or state > sets.steps:
        return 0, 0
    first = sets.first_span
    own = prepared.spans[first + (2 * state + on) * sets.holds + min(hours_held, sets.holds - 1)]
    return first + own.start, first + own.stop


@compiled
def rows_of(prepared: Prepared, slot: int, polytope: int) -> Span:
    first, own = prepared.horizons[slot].first_row, prepared.spans[polytope]
    return first + own.start, first + own.stop


@compiled
def _inside(prepared: Prepared, slot: int, state: int, episode: Record) -> bool:
    point, inside = (episode.chp_power, episode.battery_energy, episode.heat_store_energy), False
    first, last = polytopes(prepared, slot, state, episode.chp_on, episode.hours_held)
    for polytope in range(first, last):
        (start, stop), excess = rows_of(prepared, slot, polytope), 0.0
        for index in range(start, stop):
            excess = max(excess, dot(normal_of(prepared.rows, index), point) - prepared.rows[index].limit)
        inside |= excess <= 0.1 * ROUNDING * episode.tolerance
    return inside


@entry_point
def in_own_safe_set(prepared: Prepared, episodes: Records, index: int) -> bool:
    """Whether an episode can still serve the horizon that it has been following."""
    episode = episodes[index]
    return _inside(prepared, episode.slot, episode.step - episode.horizon_from, episode)


@entry_point
def adopt(
    models: Records,
    prepared: Prepared,
    episodes: Records,
    which: NDArray[Any],
    slots: NDArray[Any],
    force: bool,
) -> NDArray[np.int64]:
    """Give each chosen episode its slot's horizon until the next publication, if its state lies in that one's
    first safe set or `force` is set. Returns the indices in `which` of the others."""
    model, refused, count = models[0], np.empty(len(which), np.int64), 0
    for index in range(len(which)):
        episode = episodes[which[index]]
        if force or _inside(prepared, slots[index], 0, episode):
            known = published_steps(model, episode.step)
            episode.slot, episode.horizon_from, episode.covered = slots[index], episode.step, True
            episode.horizon_until = known if known == model.steps else known - model.notice
        else:
            refused[count] = index
            count += 1
    return refused[:count]


# One step backward: from the states that are safe after it to those that are safe before it.
#
# Coordinates are relative to an origin in each step. Where that is a plan's state, a polytope can be `pinned`
# to it: its limits are held so that the plan stays in, whatever rounding or a reserve would do.


Unpruned = tuple[Floats, Point, Point]
"""A table of rows and a box, as `prune` takes them."""


@compiled
def _slopes(store: Record, weight: float, charging: bool) -> tuple[float, float]:
    """The linear pieces of net charge against energy change that a row must hold for.

    Net charge is the larger of two lines. A row that caps it holds for both. A row that needs the store
    to absorb is not convex; either line is a safe stand-in, and is exact in its own direction.
    """
    up, down = 1 / (store.efficiency * store.dt), store.efficiency / store.dt
    if weight > 0:
        return up, down
    return (up, up) if charging else (down, down)


@compiled
def _state_box(model: Record, size: Record, on: bool, steps_left: int, origin: Point) -> tuple[Point, Point]:
    chp = chp_range(model, size) if on else (0.0, 0.0)
    battery = energy_range(model.battery, size.battery, steps_left)
    heat = energy_range(model.heat_store, size.heat_store, steps_left)
    return minus((chp[0], battery[0], heat[0]), origin), minus((chp[1], battery[1], heat[1]), origin)


@entry_point
def most_when_switching(models: Records, plants: Records) -> float:
    return switching_power(models[0], plants[0].size)


@entry_point
def all_states(models: Records, plants: Records, on: bool, steps_left: int, origin: Point) -> Unpruned:
    """The turbine powers and energies that the hard limits allow."""
    low, high = _state_box(models[0], plants[0].size, on, steps_left, origin)
    return np.empty((0, WIDTH)), low, high


@entry_point
def moves(
    models: Records,
    balances: Records,
    plants: Records,
    values: Floats,
    on: bool,
    charging: tuple[bool, bool],
    reserve: float,
    origin: Point,
    pinned: bool,
) -> Unpruned:
    """Turbine powers and energy changes with which a step's balances can close.

    Args:
        models, plants: one record each; the second is an episode's, and gives the capacities.
        values: the step's forecast.
        charging: for each store, the direction in which the result is exact.
        reserve: the share by which loads and renewables may err.
    """
    model, size = models[0], plants[0].size
    battery, heat_store, now = model.battery, model.heat_store, conditions(values, size)
    table = np.empty((4 * model.facets, WIDTH))
    count, floor = 0, 0.0 if pinned else -inf
    for index in range(model.facets):
        balance = balances[index]
        weight = balance_normal(balance)
        limit = balance_limit(balance, model, size, now) - reserve * exposure(balance, now)
        if pinned:
            flows = origin[0], flow_for(battery, origin[1]), flow_for(heat_store, origin[2])
            limit = max(limit, dot(weight, flows))
        for battery_slope in _slopes(battery, weight[1], charging[0]):
            for heat_slope in _slopes(heat_store, weight[2], charging[1]):
                normal = weight[0], weight[1] * battery_slope, weight[2] * heat_slope
                lift(table, count, normal, (0.0, 0.0), max(limit - dot(normal, origin), floor))
                count += 1
    chp = chp_range(model, size) if on else (0.0, 0.0)
    power, heat = battery.power_ratio * size.battery, heat_store.power_ratio * size.heat_store
    low = chp[0], energy_change(battery, -power), energy_change(heat_store, -heat)
    high = chp[1], energy_change(battery, power), energy_change(heat_store, heat)
    return table, minus(low, origin), minus(high, origin)


@entry_point
def before_move(
    models: Records,
    plants: Records,
    allowed: Records,
    after: Records,
    on: bool,
    steps_left: int,
    origin: Point,
    pinned: bool,
) -> Unpruned:
    """The turbine powers in a step, and energies before it, from which an `allowed` move lands in `after`."""
    model, floor = models[0], 0.0 if pinned else -inf
    table = np.empty((len(allowed) + len(after), WIDTH))
    for index in range(len(allowed)):
        row = allowed[index]
        lift(table, index, (row.chp, 0.0, 0.0), (row.battery, row.heat_store), max(row.limit, floor))
    for index in range(len(after)):
        row = after[index]
        kept = row.chp, row.battery * model.battery.retention, row.heat_store * model.heat_store.retention
        lift(table, len(allowed) + index, kept, (row.battery, row.heat_store), max(row.limit, floor))
    low, high = _state_box(model, plants[0].size, on, steps_left, origin)
    return eliminate(eliminate(table, FIRST_OUT), SECOND_OUT), low, high


@entry_point
def before_ramp(
    models: Records,
    plants: Records,
    rows: Records,
    ramp: float,
    rise: float,
    was_on: bool,
    steps_left: int,
    origin: Point,
    pinned: bool,
) -> Unpruned:
    """The same set, seen from the turbine's power a step earlier (35). `rise` is that of the origin."""
    table, floor = np.empty((len(rows) + 2, WIDTH)), 0.0 if pinned else -inf
    lift(table, 0, (-1.0, 0.0, 0.0), (1.0, 0.0), max(ramp - rise, floor))
    lift(table, 1, (1.0, 0.0, 0.0), (-1.0, 0.0), max(ramp + rise, floor))
    for index in range(len(rows)):
        row = rows[index]
        lift(table, index + 2, (0.0, row.battery, row.heat_store), (row.chp, 0.0), max(row.limit, floor))
    low, high = _state_box(models[0], plants[0].size, was_on, steps_left, origin)
    return eliminate(table, FIRST_OUT), low, high


# The safety filter: move a requested turbine power and two net charges to the nearest ones that are safe.
#
# In order of priority: the hard limits, this step's balances, the safe set, the requested turbine mode, the
# requested powers.


class Move(NamedTuple):
    """A move with the turbine in one mode, the kW that it leaves open, and how far it misses the safe set."""

    on: bool
    linking: Point
    shortfall: float
    give: float


@compiled
def _add_balances(
    rows: Records, balances: Records, model: Record, episode: Record, now: Conditions, low: Point, high: Point
) -> int:
    """Write, after the box, the balance rows that cut it. Returns the number of rows so far."""
    count = BOX_ROWS
    for index in range(len(balances)):
        normal = balance_normal(balances[index])
        limit = balance_limit(balances[index], model, episode.size, now)
        put_row(rows, count, normal, limit, 1.0)
        count += highest(normal, low, high) > limit
    return count


@compiled
def _one_way(store: Record, charging: bool, low: float, high: float) -> tuple[float, float, float]:
    """A store's range of net charge in one direction, and the kWh that each kW then adds."""
    if charging:
        return max(low, 0.0), high, store.dt * store.efficiency
    return low, min(high, 0.0), store.dt / store.efficiency


@compiled
def _into_polytope(
    rows: Records,
    count: int,
    safe: Records,
    model: Record,
    episode: Record,
    target: Point,
    box: tuple[Point, Point],
    most_give: float,
) -> tuple[Point, float]:
    """Project onto the rows so far and one polytope of the safe set.

    That is in stored energy, which is linear in net charge only once each store's direction is
    fixed. So the request's own directions are tried first, and others only where they could do better.
    """
    low, high = box
    kept_battery = model.battery.retention * episode.battery_energy
    kept_heat = model.heat_store.retention * episode.heat_store_energy
    best, least_give, least_distance = target, inf, inf
    tie = 0.1 * ROUNDING * episode.tolerance  # gives this close are equal, and the distance decides
    for turned in range(4):
        turn_battery, turn_heat = turned >= 2, turned % 2 == 1
        if least_give <= tie and ((turn_battery and best[1] != 0) or (turn_heat and best[2] != 0)):
            continue
        battery = _one_way(model.battery, (target[1] > 0) != turn_battery, low[1], high[1])
        heat = _one_way(model.heat_store, (target[2] > 0) != turn_heat, low[2], high[2])
        if battery[0] > battery[1] or heat[0] > heat[1]:
            continue
        lower, upper = (low[0], battery[0], heat[0]), (high[0], battery[1], heat[1])
        put_box(rows, lower, upper)
        total = count
        for index in range(len(safe)):
            row = safe[index]
            normal = row.chp, row.battery * battery[2], row.heat_store * heat[2]
            limit = row.limit - row.battery * kept_battery - row.heat_store * kept_heat
            put_row(rows, total, normal, limit, 1.0)
            total += highest(normal, lower, upper) > limit
        point, give = project(rows, total, target, min(most_give, least_give + tie), episode.tolerance)
        point = _settled(clip_point(point, lower, upper), episode.tolerance)
        distance = dot(minus(point, target), minus(point, target))
        if give < least_give - tie or (give < inf and distance < least_distance):
            best, least_give, least_distance = point, give, distance
        if least_give <= tie and least_distance == 0:
            break
    return best, least_give


@compiled
def _settled(point: Point, tolerance: float) -> Point:
    """Make a store that is idle up to rounding exactly idle."""
    battery = point[1] if abs(point[1]) > 0.01 * tolerance else 0.0
    return point[0], battery, point[2] if abs(point[2]) > 0.01 * tolerance else 0.0


@compiled
def _has_any(span: Span) -> bool:
    return span[1] > span[0]


@shared
def _into_safe_set(
    rows: Records,
    count: int,
    prepared: Prepared,
    safe: Span,
    model: Record,
    episode: Record,
    target: Point,
    box: tuple[Point, Point],
    most_give: float,
) -> tuple[Point, float]:
    """Project onto the rows so far and the best of the polytopes `safe`, if there are any."""
    best, least_give, least_distance = target, inf, inf
    tie = 0.1 * ROUNDING * episode.tolerance
    for index in range(safe[0], max(safe[1], safe[0] + 1)):
        start, stop = rows_of(prepared, episode.slot, index) if _has_any(safe) else (0, 0)
        polytope = prepared.rows[start:stop]
        allowed = min(most_give, least_give + tie)
        point, give = _into_polytope(rows, count, polytope, model, episode, target, box, allowed)
        distance = dot(minus(point, target), minus(point, target))
        if give < least_give - tie or (give < inf and distance < least_distance):
            best, least_give, least_distance = point, give, distance
        if least_give <= tie and least_distance == 0:
            break
    return best, least_give


@compiled
def _safe_after(prepared: Prepared, model: Record, episode: Record, on: bool) -> Span:
    state = episode.step - episode.horizon_from + 1
    return polytopes(prepared, episode.slot, state, on, hours_held_after(model, episode, on))


@shared
def _least_harm(
    rows: Records,
    balances: Records,
    prepared: Prepared,
    model: Record,
    episode: Record,
    now: Conditions,
    on: bool,
    asked: Point,
) -> Move:
    """Where no move is safe: the one with the least shortfall now that comes nearest to the safe set."""
    low, high = box = hard_box(model, episode, on)
    target, safe = clip_point(asked, low, high), _safe_after(prepared, model, episode, on)
    put_box(rows, low, high)
    count = _add_balances(rows, balances, model, episode, now, low, high)
    least_open, shortfall = project(rows, count, target, inf, episode.tolerance)
    if _has_any(safe):
        for index in range(BOX_ROWS, count):
            rows[index].limit += shortfall + 10 * episode.tolerance
            rows[index].softness = 0.0
        point, give = _into_safe_set(rows, count, prepared, safe, model, episode, target, box, inf)
        if give < inf:
            return Move(on, point, shortfall, give)
    return Move(on, clip_point(least_open, low, high), shortfall, inf)


@compiled
def make_safe(
    rows: Records,
    balances: Records,
    prepared: Prepared,
    model: Record,
    episode: Record,
    now: Conditions,
    on: bool,
    asked: Point,
) -> tuple[bool, Point]:
    """The mode and the point of its hard box to apply. The hard limits allow `on`, and `rows` is scratch."""
    rounding, choice = ROUNDING * episode.tolerance, may_switch(model, episode)
    for turned in range(1 + choice):
        mode = on != bool(turned)
        safe = _safe_after(prepared, model, episode, mode)
        if choice and not _has_any(safe) and _has_any(_safe_after(prepared, model, episode, not mode)):
            continue
        low, high = box = hard_box(model, episode, mode)
        count = _add_balances(rows, balances[: model.facets], model, episode, now, low, high)
        # All rows share any rounding error: were the safe set to bear it alone, it would grow step by step.
        target = clip_point(asked, low, high)
        point, give = _into_safe_set(rows, count, prepared, safe, model, episode, target, box, rounding)
        if give == inf:
            continue
        top = able_to_stop(model, episode.size, point[0]) if model.committable else inf
        if top < point[0]:  # the projection must not undo that rounding
            capped = low, (max(top, low[0]), high[1], high[2])
            lower, give = _into_safe_set(
                rows, count, prepared, safe, model, episode, target, capped, rounding
            )
            if give < inf:
                point = lower
        return mode, point

    best = _least_harm(rows, balances, prepared, model, episode, now, on, asked)
    if choice:
        other = _least_harm(rows, balances, prepared, model, episode, now, not on, asked)
        as_short = other.shortfall < best.shortfall + rounding
        if other.shortfall < best.shortfall - rounding or (as_short and other.give < best.give - rounding):
            best = other
    return best.on, best.linking
