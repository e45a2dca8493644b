"""The nearest point of a polytope in three variables, by the dual active-set method (Goldfarb and Idnani).

It needs no interior, so flat sets are no special case, and it proves emptiness, which tells by how much
soft rows must give way.
"""

from math import inf

from ies_gym.engines.compile import compiled

from .records import Point, Records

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
    for place in range(3):
        if shares[place] > _PARALLEL and prices[place] < step * shares[place]:
            leaving, step = place, max(prices[place], 0.0) / shares[place]
    return leaving, step


@compiled
def _more_give(rows: Records, active: Active, shares: Point, entering: int, excess: float) -> float:
    """The give that resolves a proven conflict between the entering row and the active ones."""
    softness = rows[entering].softness
    for place in range(3):
        softness -= shares[place] * rows[active[place]].softness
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
