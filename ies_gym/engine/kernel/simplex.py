"""A small dense simplex that pursues several goals in turn. It knows nothing of plants.

The rows are equations. A column lies between two bounds, and its cost is linear on either side of its
`anchor`, so one column can stand for a distance from a request, or for buying and selling. Each row has a
column of its own that can take any value, and so every LP has a solution.

A column may be the sum of *pieces*, which enter the rows in its place. They take their bounds and goals from
it. Nothing here makes them fill in their order, but a caller can branch on where each begins.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from ies_gym.data import Floats

from ..compile import allocating, compiled, shared
from ..protocol import Indices
from .records import Record, Records, clip, record

COLUMN = record(
    "lowest highest anchor weight price_up price_down price_chosen low high value up down ceiling bottom",
    "rank main depth",
    "chosen basic above piece over last best_set best_over",
)
"""The caller sets the bounds `lowest` and `highest`, the `anchor` between them, and the goals: a `weight` on
the distance from the anchor among the columns of one `rank`, and a price above and below the anchor.
Where a column has two ranges, it notes in `chosen` whether it has set the upper, and may give that a price.

`low` and `high` are the bounds that earlier goals have left, and `up` and `down` the present goal's slopes. A
basic column keeps to one side of its anchor, which is `above` it or not.

A `piece` is the slice of the column `main` from `bottom` up. If it has a `depth`, a branch there has put that
column `over` its bottom or under it. `ceiling` and the other flags are the caller's own notes.
"""

ROW = record("demand reach", "own basic")
"""What the columns must sum to, the column that takes up the rest, and the one that is basic now."""

_SMALLEST_PIVOT = 1e-9
_FLAT = 1e-11
"""A slope below this share of the steepest is rounding."""


class LP(NamedTuple):
    """`matrix` times the columns equals the rows' demand. The last row of `table` is the dual prices."""

    matrix: Floats
    table: Floats
    columns: Records
    rows: Records
    pieces: Indices


@allocating
def new_lp(rows: int, columns: int, pieces: int) -> LP:
    return LP(
        np.zeros((rows, columns)),
        np.zeros((rows + 1, columns)),
        np.zeros(columns, COLUMN),
        np.zeros(rows, ROW),
        np.zeros(pieces, np.int64),
    )


@shared
def _split(lp: LP) -> None:
    """Give each piece its share of its column's bounds and anchor, and hold that column still."""
    columns = lp.columns
    for index in lp.pieces:
        piece = columns[index]
        main = columns[piece.main]
        if piece.depth and piece.over:
            main.low = max(main.low, piece.bottom)
        elif piece.depth:
            main.high = min(main.high, piece.bottom)
    for index in lp.pieces:
        piece = columns[index]
        main = columns[piece.main]
        piece.low = clip(main.low - piece.bottom, 0.0, piece.highest)
        piece.high = clip(main.high - piece.bottom, 0.0, piece.highest)
        piece.value = piece.anchor = clip(main.anchor - piece.bottom, piece.low, piece.high)
        piece.rank, piece.weight = main.rank, main.weight
        piece.price_up, piece.price_down = main.price_up, main.price_down
    _gather(lp)


@shared
def _gather(lp: LP) -> None:
    """Make each column the sum of its pieces."""
    for index in lp.pieces:
        piece = lp.columns[index]
        main = lp.columns[piece.main]
        main.low = main.high = main.value = piece.value + (main.value if piece.bottom > 0 else 0.0)


@shared
def start(lp: LP) -> None:
    """Put every column at its anchor, and leave what is missing to the rows' own."""
    matrix, table, columns, rows, pieces = lp
    for column in columns:
        column.low, column.high, column.value, column.basic = (
            column.lowest,
            column.highest,
            column.anchor,
            False,
        )
    if len(pieces):
        _split(lp)
    for row in range(len(rows)):
        missing = rows[row].demand
        for index in range(len(columns)):
            table[row, index] = matrix[row, index]
            missing -= matrix[row, index] * columns[index].anchor
        own, rows[row].basic = columns[rows[row].own], rows[row].own
        own.value, own.basic, own.above = missing, True, missing > 0


@compiled
def pin(column: Record) -> None:
    """Keep a column where it is, whatever the later goals."""
    column.low = column.high = column.value


@shared
def aim_at_anchors(lp: LP, rank: int) -> None:
    """Make it the goal to bring the columns of this rank to their anchors."""
    for column in lp.columns:
        column.up = column.weight if column.rank == rank else 0.0
        column.down = -column.up


@shared
def aim_at_cost(lp: LP) -> None:
    for column in lp.columns:
        column.up, column.down = column.price_up, column.price_down


@compiled
def objective(lp: LP) -> float:
    """The present goal's value, which is 0 at the anchors."""
    total = 0.0
    for column in lp.columns:
        if not column.piece:
            slope = column.up if column.value > column.anchor else column.down
            total += (column.value - column.anchor) * slope
    return total


@compiled
def _flat(columns: Records) -> float:
    steepest = 0.0
    for column in columns:
        if column.low < column.high:
            steepest = max(steepest, abs(column.up), abs(column.down))
    return _FLAT * steepest


@compiled
def _gains(column: Record, dual: float) -> tuple[float, float]:
    """What the goal gains by a unit more, and by a unit less, of a column that is not basic."""
    more = dual - (column.up if column.value >= column.anchor else column.down)
    less = (column.down if column.value <= column.anchor else column.up) - dual
    return (more if column.value < column.high else -inf), (less if column.value > column.low else -inf)


@compiled
def _end(column: Record, rising: bool) -> float:
    """Where a column's present side ends."""
    if rising:
        return float(column.high if column.above else min(column.high, column.anchor))
    return float(max(column.low, column.anchor) if column.above else column.low)


@compiled
def _price(lp: LP) -> None:
    _, table, columns, rows, _ = lp
    last = len(rows)
    for index in range(len(columns)):
        table[last, index] = 0.0
    for row in range(last):
        basic = columns[rows[row].basic]
        slope = basic.up if basic.above else basic.down
        if slope != 0 and basic.low < basic.high:
            for index in range(len(columns)):
                table[last, index] += slope * table[row, index]


@compiled
def _entering(lp: LP, first: int, flat: float, any_will_do: bool) -> tuple[int, bool]:
    """The column whose move gains most, or -1, and whether it rises."""
    columns, dual = lp.columns, lp.table[len(lp.rows)]
    best, chosen, rising = flat, -1, False
    for index in range(first, len(columns)):
        if not columns[index].basic:
            more, less = _gains(columns[index], dual[index])
            if max(more, less) > best:
                best, chosen, rising = max(more, less), index, more > less
                if any_will_do:
                    break
    return chosen, rising


@compiled
def _leaving(lp: LP, index: int, sign: float, room: float, by_index: bool) -> tuple[int, float]:
    """The row whose basic column first stops a move, or -1 if none does, and the move's length."""
    _, table, columns, rows, _ = lp
    chosen, largest = -1, inf
    for row in range(len(rows)):
        rate = -sign * table[row, index]
        if abs(rate) > _SMALLEST_PIVOT:
            basic = columns[rows[row].basic]
            own = max((_end(basic, rate > 0) - basic.value) / rate, 0.0)
            merit = -float(rows[row].basic) if by_index else abs(rate)
            if own < room or (own == room and merit > largest):
                chosen, room, largest = row, own, merit
    return chosen, room


@compiled
def _pivot(table: Floats, row: int, index: int, slope: float) -> None:
    last, width = table.shape[0] - 1, table.shape[1]
    own, inverse = table[row], 1 / table[row, index]
    for at in range(width):
        own[at] *= inverse
    own[index] = 1.0
    for other in range(last + 1):
        factor = table[other, index] - (slope if other == last else 0.0)
        if other != row and factor != 0:
            changed = table[other]
            for at in range(width):
                changed[at] -= factor * own[at]


@shared
def minimise(lp: LP, first: int) -> None:
    """Reach the present goal. The columns before `first` move only if they are basic."""
    _, table, columns, rows, _ = lp
    flat = _flat(columns)
    _price(lp)
    for moves in range(100 * len(columns)):
        cycling = moves > 4 * len(columns)  # then Bland's rule, which is slower and always ends
        index, rising = _entering(lp, first, flat, cycling)
        if index < 0:
            break
        column, sign = columns[index], 1.0 if rising else -1.0
        column.above = column.value >= column.anchor if rising else column.value > column.anchor
        end = _end(column, rising)
        row, length = _leaving(lp, index, sign, abs(end - column.value), cycling)
        if length == inf:
            break
        for other in range(len(rows)):
            columns[rows[other].basic].value -= sign * length * table[other, index]
        if row < 0:
            column.value = end
            continue
        leaving = columns[rows[row].basic]
        leaving.value, leaving.basic = _end(leaving, sign * table[row, index] < 0), False
        column.value, column.basic, rows[row].basic = column.value + sign * length, True, index
        _pivot(table, row, index, column.up if column.above else column.down)
    if len(lp.pieces):
        _gather(lp)


@shared
def keep_optimum(lp: LP) -> None:
    """Narrow the bounds, so that no later goal can spoil the one that was just reached."""
    columns, dual = lp.columns, lp.table[len(lp.rows)]
    flat = _flat(columns)
    for index in range(len(columns)):
        column, low, high = columns[index], columns[index].low, columns[index].high
        if column.up != column.down:  # the other side of the anchor has another slope
            if column.above if column.basic else column.value > column.anchor:
                low = max(low, column.anchor)
            elif column.basic or column.value < column.anchor:
                high = min(high, column.anchor)
        if not column.basic:
            more, less = _gains(column, dual[index])
            low, high = (column.value if less < -flat else low), (column.value if more < -flat else high)
        column.low, column.high = low, high
