"""The safety layer: move a requested turbine power and two net charges to the nearest ones that are safe.

In order of priority: the hard limits, this hour's balances, the safe set, the request.
"""

from math import inf

from .balances import balance_limit, balance_normal
from .compile import compiled
from .projection import BOX_ROWS, clip_point, dot, highest, minus, project, put_box, put_row
from .records import Hour, Point, Record, Records

ROUNDING = 1000
"""Rows that conflict by less than this many tolerances do so through rounding alone."""


@compiled
def _add_balances(
    rows: Records, balances: Records, model: Record, episode: Record, hour: Hour, low: Point, high: Point
) -> int:
    """Write, after the box, the balance rows that cut it. Returns the number of rows so far."""
    count = BOX_ROWS
    for index in range(len(balances)):
        normal = balance_normal(balances[index])
        limit = balance_limit(balances[index], model, episode.size, hour)
        put_row(rows, count, normal, limit, 1.0)
        count += highest(normal, low, high) > limit
    return count


@compiled
def _one_way(store: Record, charging: bool, low: float, high: float) -> tuple[float, float, float]:
    """A store's range of net charge in one direction, and the kWh that each kW then adds."""
    if charging:
        return max(low, 0.0), high, store.efficiency
    return low, min(high, 0.0), 1 / store.efficiency


@compiled
def _into_safe_set(
    rows: Records,
    count: int,
    safe: Records,
    model: Record,
    episode: Record,
    target: Point,
    box: tuple[Point, Point],
    most_give: float,
) -> tuple[Point, float]:
    """Project onto the rows so far and the safe set.

    The safe set is in stored energy, which is linear in net charge only once each store's direction is
    fixed. So the request's own directions are tried first, and others only where they could do better.
    """
    low, high = box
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
            limit = (
                row.limit - row.battery * episode.battery_energy - row.heat_store * episode.heat_store_energy
            )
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
def make_safe(
    rows: Records,
    balances: Records,
    safe: Records,
    model: Record,
    episode: Record,
    hour: Hour,
    target: Point,
    box: tuple[Point, Point],
) -> Point:
    """The point of the hard `box` to apply for `target`. `safe` may be empty, and `rows` is scratch."""
    low, high = box
    tolerance = episode.tolerance
    count = _add_balances(rows, balances[: model.facets], model, episode, hour, low, high)
    # All rows share any rounding error: were the safe set to bear it alone, it would grow hour by hour.
    point, give = _into_safe_set(rows, count, safe, model, episode, target, box, ROUNDING * tolerance)
    if give < inf:
        return point

    put_box(rows, low, high)
    count = _add_balances(rows, balances, model, episode, hour, low, high)
    least_open, shortfall = project(rows, count, target, inf, tolerance)
    if len(safe):
        for index in range(BOX_ROWS, count):
            rows[index].limit += shortfall + 10 * tolerance
            rows[index].softness = 0.0
        point, give = _into_safe_set(rows, count, safe, model, episode, target, box, inf)
        if give < inf:
            return point
    return clip_point(least_open, low, high)
