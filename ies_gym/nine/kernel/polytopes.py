"""Polytopes in three variables: projection onto one, Fourier-Motzkin elimination, and pruning.

The projection is the dual active-set method of Goldfarb and Idnani. It needs no interior, so flat sets are no
special case, and it proves emptiness, which tells by how much soft rows must give way.
"""

from math import inf

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import Floats
from ies_gym.engine.compile import allocating, compiled, entry_point, shared

from .records import ROW, Point, Records

_PARALLEL = 1e-11
_MOST_STEPS = 200
Active = tuple[int, int, int]


@compiled
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@compiled
def clip_point(point: Point, low: Point, high: Point) -> Point:
    return clip(point[0], low[0], high[0]), clip(point[1], low[1], high[1]), clip(point[2], low[2], high[2])


@compiled
def dot(a: Point, b: Point) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled
def cross(a: Point, b: Point) -> Point:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@compiled
def minus(a: Point, b: Point, times: float = 1.0) -> Point:
    return a[0] - times * b[0], a[1] - times * b[1], a[2] - times * b[2]


@compiled
def highest(normal: Point, low: Point, high: Point) -> float:
    """The largest value of `normal . point` in a box."""
    return (
        max(normal[0] * low[0], normal[0] * high[0])
        + max(normal[1] * low[1], normal[1] * high[1])
        + max(normal[2] * low[2], normal[2] * high[2])
    )


@compiled
def normal_of(rows: Records, index: int) -> Point:
    row = rows[index]
    return row.chp, row.battery, row.heat_store


@compiled
def put_row(rows: Records, index: int, normal: Point, limit: float, softness: float) -> None:
    row = rows[index]
    row.chp, row.battery, row.heat_store = normal
    row.limit, row.softness = limit, softness


BOX_ROWS = 6


@compiled
def put_box(rows: Records, low: Point, high: Point) -> None:
    """Write a box as the first `BOX_ROWS` rows. They never give way."""
    put_row(rows, 0, (1.0, 0.0, 0.0), high[0], 0.0)
    put_row(rows, 1, (0.0, 1.0, 0.0), high[1], 0.0)
    put_row(rows, 2, (0.0, 0.0, 1.0), high[2], 0.0)
    put_row(rows, 3, (-1.0, 0.0, 0.0), -low[0], 0.0)
    put_row(rows, 4, (0.0, -1.0, 0.0), -low[1], 0.0)
    put_row(rows, 5, (0.0, 0.0, -1.0), -low[2], 0.0)


@compiled
def _excess(rows: Records, index: int, point: Point, give: float) -> float:
    return float(dot(normal_of(rows, index), point) - rows[index].limit - give * rows[index].softness)


@compiled
def _split(rows: Records, active: Active, size: int, normal: Point) -> tuple[Point, Point]:
    """Write `normal` as shares of the active rows' normals, and a part at right angles to them all."""
    if size == 0:
        return (0.0, 0.0, 0.0), normal
    a = normal_of(rows, active[0])
    if size == 1:
        share = dot(normal, a) / dot(a, a)
        return (share, 0.0, 0.0), minus(normal, a, share)
    b = normal_of(rows, active[1])
    ab = cross(a, b)
    c = ab if size == 2 else normal_of(rows, active[2])
    scale = 1 / dot(ab, c)
    first, second, third = (
        dot(normal, cross(b, c)) * scale,
        dot(normal, cross(c, a)) * scale,
        dot(normal, ab) * scale,
    )
    if size == 2:
        return (first, second, 0.0), (third * ab[0], third * ab[1], third * ab[2])
    return (first, second, third), (0.0, 0.0, 0.0)


@compiled
def _first_to_leave(prices: Point, shares: Point) -> tuple[int, float]:
    """The active row whose multiplier reaches 0 first, and the step at which it does."""
    leaving, step = -1, inf
    for index in range(3):
        if shares[index] > _PARALLEL and prices[index] < step * shares[index]:
            leaving, step = index, max(prices[index], 0.0) / shares[index]
    return leaving, step


@compiled
def _more_give(rows: Records, active: Active, shares: Point, entering: int, excess: float) -> float:
    """The give that resolves a proven conflict between the entering row and the active ones."""
    softness = rows[entering].softness
    for index in range(3):
        softness -= shares[index] * rows[active[index]].softness
    return excess / softness if softness > _PARALLEL else inf


@compiled
def nearest(rows: Records, count: int, target: Point, give: float, tolerance: float) -> tuple[Point, float]:
    """The nearest point and 0; or, if there is none, some extra give that is needed (-1: undecided)."""
    point, active, prices, size = target, (0, 0, 0), (0.0, 0.0, 0.0), 0
    entering, price = -1, 0.0
    for _ in range(_MOST_STEPS):
        if entering < 0:
            worst, price = tolerance, 0.0
            for index in range(count):
                excess = _excess(rows, index, point, give)
                if excess > worst:
                    entering, worst = index, excess
            if entering < 0:
                return point, 0.0
        excess = _excess(rows, entering, point, give)
        shares, free = _split(rows, active, size, normal_of(rows, entering))
        leaving, partial = _first_to_leave(prices, shares)
        room = dot(free, free)
        full = excess / room if room > _PARALLEL**2 else inf
        step = min(full, partial)
        if step == inf:
            if excess > tolerance:
                return point, _more_give(rows, active, shares, entering, excess)
            entering = -1
            continue
        if full < inf:
            point = minus(point, free, step)
        prices, price = minus(prices, shares, step), price + step
        if full <= partial:
            active, prices = (entering, active[0], active[1]), (price, prices[0], prices[1])
            size, entering = size + 1, -1
        else:
            first, second = int(leaving == 0), 1 + int(leaving < 2)
            active, prices = (active[first], active[second], 0), (prices[first], prices[second], 0.0)
            size -= 1
    return point, -1.0


@compiled
def project(
    rows: Records, count: int, target: Point, most_give: float, tolerance: float
) -> tuple[Point, float]:
    """The nearest point once soft rows have given way as little as they must, and that give.

    The give is infinite if `most_give` is not enough.
    """
    give = 0.0
    for attempt in range(_MOST_STEPS):
        point, more = nearest(rows, count, target, give, tolerance)
        if more == 0:
            return point, give
        give += max(more, tolerance * (attempt + 1))
        if give > most_give or give == inf:
            break
    return target, inf


# A lifted row has the three variables that stay, then those to eliminate, its limit, and the two
# original rows that it came from.
_CHP, _BATTERY, _HEAT_STORE, FIRST_OUT, SECOND_OUT, _LIMIT, _PARENT, _OTHER_PARENT = range(8)
WIDTH = 8
_ZERO = 1e-11
_FLAT = 10
"""A polytope that is empty by less than this many tolerances is flat."""


@compiled
def lift(table: Floats, index: int, stay: Point, out: tuple[float, float], limit: float) -> None:
    table[index, _CHP], table[index, _BATTERY], table[index, _HEAT_STORE] = stay
    table[index, FIRST_OUT], table[index, SECOND_OUT] = out
    table[index, _LIMIT] = limit
    table[index, _PARENT] = table[index, _OTHER_PARENT] = index


@compiled
def _four_parents(table: Floats, a: int, b: int) -> bool:
    """Chernikov's rule: after two eliminations, a row made from four original rows is redundant."""
    p, q, r, s = table[a, _PARENT], table[a, _OTHER_PARENT], table[b, _PARENT], table[b, _OTHER_PARENT]
    return bool(p != q and p != r and p != s and q != r and q != s and r != s)


@allocating
def eliminate(table: Floats, column: int) -> Floats:
    """Project out one variable, by adding each row that bounds it above to each that bounds it below."""
    above = below = 0
    for a in range(len(table)):
        above += table[a, column] > _ZERO
        below += table[a, column] < -_ZERO
    result = np.empty((len(table) + above * below, WIDTH))
    count = 0
    for a in range(len(table)):
        if abs(table[a, column]) <= _ZERO:
            for index in range(WIDTH):
                result[count, index] = table[a, index]
            count += 1
        elif table[a, column] > 0:
            for b in range(len(table)):
                if table[b, column] < -_ZERO and not _four_parents(table, a, b):
                    share = table[b, column] / (table[b, column] - table[a, column])
                    other = table[a, column] / (table[a, column] - table[b, column])
                    for index in range(_LIMIT + 1):
                        result[count, index] = share * table[a, index] + other * table[b, index]
                    result[count, _PARENT], result[count, _OTHER_PARENT] = (
                        table[a, _PARENT],
                        table[b, _PARENT],
                    )
                    count += 1
    return result[:count]


@shared
def _implied(rows: Records, count: int, normal: Point, limit: float, tolerance: float) -> bool:
    """Whether the first `count` rows leave no point beyond this one. Row `count` is scratch."""
    put_row(rows, count, minus((0.0, 0.0, 0.0), normal), -limit - 4 * tolerance, 0.0)
    return nearest(rows, count + 1, (0.0, 0.0, 0.0), 0.0, tolerance)[1] > 0


@allocating
def _cutting(table: Floats, low: Point, high: Point, tolerance: float) -> Records:
    """A box's rows, then the table's that cut it, with unit normals. Empty if one leaves nothing at all."""
    rows = np.empty(BOX_ROWS + len(table) + 1, ROW)
    put_box(rows, low, high)
    count = BOX_ROWS
    for index in range(len(table)):
        raw = table[index, _CHP], table[index, _BATTERY], table[index, _HEAT_STORE]
        length = np.sqrt(dot(raw, raw))
        if length > _ZERO:
            normal, limit = (raw[0] / length, raw[1] / length, raw[2] / length), table[index, _LIMIT] / length
            put_row(rows, count, normal, limit, 1.0)
            count += highest(normal, low, high) > limit + tolerance
        elif table[index, _LIMIT] < -_FLAT * tolerance:
            return rows[:0]
    return rows[: count + 1]


@compiled
def shift(rows: Records, by: Point) -> None:
    """Move a polytope."""
    for index in range(len(rows)):
        rows[index].limit += dot(normal_of(rows, index), by)


@entry_point
def prune(table: Floats, low: Point, high: Point, tolerance: float, margin: float) -> Records:
    """The polytope of a box and a table: the box's rows, then those needed inside it. No rows if it is empty.

    The work is done around a point of it, and limits are held so that the point stays in. That keeps a
    flat polytope from rounding to an empty one. Each row that is kept moves in by `margin`, so that those
    nearly parallel to it are no longer needed.
    """
    rows = _cutting(table, low, high, tolerance)
    if len(rows) == 0:
        return rows
    total, zero = len(rows) - 1, (0.0, 0.0, 0.0)
    inside, give = project(rows, total, zero, _FLAT * tolerance, tolerance)
    if give == inf:
        return rows[:0]
    shift(rows[:total], minus(zero, inside))
    count = BOX_ROWS
    for index in range(BOX_ROWS, total):
        normal, limit = normal_of(rows, index), max(rows[index].limit, 0.0)
        if not _implied(rows, count, normal, limit, tolerance):
            put_row(rows, count, normal, max(limit - margin, 0.0), 0.0)
            count += 1
    # A row that was needed when it came may have been overtaken by later ones.
    for index in range(count - 1, BOX_ROWS - 1, -1):
        normal, limit = normal_of(rows, index), rows[index].limit
        count -= 1
        rows[index] = rows[count]
        if not _implied(rows, count, normal, limit, tolerance):
            put_row(rows, count, normal, limit, 0.0)
            count += 1
    shift(rows[:count], inside)
    return rows[:count].copy()


def coarser(rows: Records, most: int, tolerance: float) -> Records:
    """A polytope just within this one, of no more than `most` rows if it can. It keeps the origin."""
    table = np.zeros((len(rows), WIDTH))
    table[:, [_CHP, _BATTERY, _HEAT_STORE, _LIMIT]] = rows.view(np.float64).reshape(len(rows), -1)[:, :4]
    high, low = tuple(table[:3, _LIMIT]), tuple(-table[3:BOX_ROWS, _LIMIT])
    size = max(np.subtract(high, low))
    for share in (1e-4, 1e-3, 1e-2):
        if len(rows) > most:
            rows = prune(table, low, high, tolerance, share * size)
    return rows


@entry_point
def contains(outer: Records, inner: Records, tolerance: float) -> bool:
    """Whether one polytope holds another of the same box."""
    rows = np.empty(len(inner) + 1, ROW)
    for index in range(len(inner)):
        rows[index] = inner[index]
    for index in range(BOX_ROWS, len(outer)):
        if not _implied(rows, len(inner), normal_of(outer, index), outer[index].limit, tolerance):
            return False
    return True


@entry_point
def landmarks(rows: Records, tolerance: float) -> Floats:
    """A polytope's nearest points to its box's corners, and to the middles of its edges, faces and itself."""
    points = np.empty((27, 3))
    for index in range(27):
        for axis in range(3):
            share = index // 3**axis % 3 / 2
            points[index, axis] = share * rows[axis].limit - (1 - share) * rows[3 + axis].limit
        target = points[index, 0], points[index, 1], points[index, 2]
        points[index, 0], points[index, 1], points[index, 2] = nearest(
            rows, len(rows), target, 0.0, tolerance
        )[0]
    return points


@entry_point
def holds(rows: Records, points: Floats, tolerance: float) -> NDArray[np.bool_]:
    """Which points of its box lie in a polytope."""
    inside = np.ones(len(points), np.bool_)
    for position in range(len(points)):
        point = points[position, 0], points[position, 1], points[position, 2]
        for index in range(BOX_ROWS, len(rows)):
            inside[position] &= dot(normal_of(rows, index), point) <= rows[index].limit + _FLAT * tolerance
    return inside
