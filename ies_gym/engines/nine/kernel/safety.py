"""The safety layer: move a requested turbine power and two net charges to the nearest ones that are safe.

In order of priority: the hard limits, this step's balances, the safe set, the requested turbine mode, the
requested powers.
"""

from math import inf
from typing import NamedTuple

from ies_gym.engines.compile import compiled, shared

from .balances import balance_limit, balance_normal
from .limits import ROUNDING, able_to_stop, hard_box, hours_held_after, may_switch
from .outlook import Span, polytopes, rows_of
from .projection import BOX_ROWS, clip_point, dot, highest, minus, project, put_box, put_row
from .records import Conditions, Point, Prepared, Record, Records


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
    state = episode.step - episode.outlook_from + 1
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
