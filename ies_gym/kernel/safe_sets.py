"""The safe sets: for each hour, the states from which the forecast day can still be finished.

They are found backward from hour 24 by Fourier-Motzkin elimination. All coordinates here are relative to
the plan, a feasible schedule of the day. The origin therefore lies in every set, so holding limits at 0
or above keeps a flat set from rounding to an empty one, and shrinks a reserve to what can be had.
"""

import numpy as np

from ies_gym.data import HOURS, Floats

from .balances import balance_limit, balance_normal, exposure
from .compile import allocating, compiled, entry_point
from .limits import chp_range, energy_change, energy_range, flow_for
from .projection import BOX_ROWS, dot, highest, minus, nearest, normal_of, put_box, put_row
from .records import ROW, Hour, Point, Record, Records

# A lifted row has the three variables that stay, then those to eliminate, its limit, and the two
# original rows that it came from.
_CHP, _BATTERY, _HEAT_STORE, _FIRST_OUT, _SECOND_OUT, _LIMIT, _PARENT, _OTHER_PARENT = range(8)
_WIDTH = 8
_ZERO = 1e-11


@compiled
def _lift(table: Floats, index: int, stay: Point, out: tuple[float, float], limit: float) -> None:
    table[index, _CHP], table[index, _BATTERY], table[index, _HEAT_STORE] = stay
    table[index, _FIRST_OUT], table[index, _SECOND_OUT] = out
    table[index, _LIMIT] = max(limit, 0.0)
    table[index, _PARENT] = table[index, _OTHER_PARENT] = index


@compiled
def _four_parents(table: Floats, a: int, b: int) -> bool:
    """Chernikov's rule: after two eliminations, a row made from four original rows is redundant."""
    p, q, r, s = table[a, _PARENT], table[a, _OTHER_PARENT], table[b, _PARENT], table[b, _OTHER_PARENT]
    return bool(p != q and p != r and p != s and q != r and q != s and r != s)


@allocating
def _eliminate(table: Floats, column: int) -> Floats:
    """Project out one variable, by adding each row that bounds it above to each that bounds it below."""
    above = below = 0
    for a in range(len(table)):
        above += table[a, column] > _ZERO
        below += table[a, column] < -_ZERO
    result = np.empty((len(table) + above * below, _WIDTH))
    count = 0
    for a in range(len(table)):
        if abs(table[a, column]) <= _ZERO:
            for place in range(_WIDTH):
                result[count, place] = table[a, place]
            count += 1
        elif table[a, column] > 0:
            for b in range(len(table)):
                if table[b, column] < -_ZERO and not _four_parents(table, a, b):
                    share = table[b, column] / (table[b, column] - table[a, column])
                    other = table[a, column] / (table[a, column] - table[b, column])
                    for place in range(_LIMIT + 1):
                        result[count, place] = share * table[a, place] + other * table[b, place]
                    result[count, _PARENT], result[count, _OTHER_PARENT] = (
                        table[a, _PARENT],
                        table[b, _PARENT],
                    )
                    count += 1
    return result[:count]


@compiled
def _implied(rows: Records, count: int, normal: Point, limit: float, tolerance: float) -> bool:
    """Whether the first `count` rows leave no point beyond this one. Row `count` is scratch."""
    put_row(rows, count, minus((0.0, 0.0, 0.0), normal), -limit - 4 * tolerance, 0.0)
    return nearest(rows, count + 1, (0.0, 0.0, 0.0), 0.0, tolerance)[1] > 0


@allocating
def _prune(table: Floats, low: Point, high: Point, tolerance: float) -> Records:
    """A box's rows, then those of the table that are needed inside it, with unit normals."""
    rows = np.empty(BOX_ROWS + len(table) + 1, ROW)
    put_box(rows, low, high)
    count = BOX_ROWS
    for index in range(len(table)):
        raw = table[index, _CHP], table[index, _BATTERY], table[index, _HEAT_STORE]
        length = np.sqrt(dot(raw, raw))
        if length > _ZERO:
            normal, limit = (raw[0] / length, raw[1] / length, raw[2] / length), table[index, _LIMIT] / length
            cuts_box = highest(normal, low, high) > limit + tolerance
            if cuts_box and not _implied(rows, count, normal, limit, tolerance):
                put_row(rows, count, normal, limit, 0.0)
                count += 1
    # A row that was needed when it came may have been overtaken by later ones.
    for index in range(count - 1, BOX_ROWS - 1, -1):
        normal, limit = normal_of(rows, index), rows[index].limit
        count -= 1
        rows[index] = rows[count]
        if not _implied(rows, count, normal, limit, tolerance):
            put_row(rows, count, normal, limit, 0.0)
            count += 1
    return rows[:count]


@compiled
def _slopes(store: Record, weight: float, planned_change: float) -> tuple[float, float]:
    """The linear pieces of net charge against energy change that a row must hold for.

    Net charge is the larger of two lines. A row that caps it holds for both. A row that needs the store
    to absorb is not convex; one line is a safe stand-in, and the plan's own line keeps the plan.
    """
    if weight > 0:
        return 1 / store.efficiency, store.efficiency
    slope = 1 / store.efficiency if planned_change >= -1e-9 else store.efficiency
    return slope, slope


@allocating
def _moves(
    model: Record, balances: Records, episode: Record, hour: Hour, planned: Point, reserve: float
) -> Records:
    """The turbine powers and energy changes with which an hour's balances can close."""
    size, battery, heat_store = episode.size, model.battery, model.heat_store
    table = np.empty((4 * model.facets, _WIDTH))
    count = 0
    for index in range(model.facets):
        balance = balances[index]
        weight = balance_normal(balance)
        limit = balance_limit(balance, model, size, hour) - reserve * exposure(balance, hour)
        flows = planned[0], flow_for(battery, planned[1]), flow_for(heat_store, planned[2])
        limit = max(limit, dot(weight, flows))
        for battery_slope in _slopes(battery, weight[1], planned[1]):
            for heat_slope in _slopes(heat_store, weight[2], planned[2]):
                normal = weight[0], weight[1] * battery_slope, weight[2] * heat_slope
                _lift(table, count, normal, (0.0, 0.0), limit - dot(normal, planned))
                count += 1
    chp = chp_range(model, size)
    power, heat = battery.power_ratio * size.battery, heat_store.power_ratio * size.heat_store
    low = chp[0], energy_change(battery, -power), energy_change(heat_store, -heat)
    high = chp[1], energy_change(battery, power), energy_change(heat_store, heat)
    return _prune(table, minus(low, planned), minus(high, planned), episode.tolerance)


@allocating
def _before_move(moves: Records, after: Records) -> Floats:
    """The turbine powers in an hour, and energies before it, from which some move lands in `after`."""
    table = np.empty((len(moves) + len(after), _WIDTH))
    for index in range(len(moves)):
        row = moves[index]
        _lift(table, index, (row.chp, 0.0, 0.0), (row.battery, row.heat_store), row.limit)
    for index in range(len(after)):
        row = after[index]
        _lift(table, len(moves) + index, normal_of(after, index), (row.battery, row.heat_store), row.limit)
    return _eliminate(_eliminate(table, _FIRST_OUT), _SECOND_OUT)


@allocating
def _before_ramp(rows: Records, ramp: float, planned_rise: float) -> Floats:
    """The same set, seen from the turbine's power an hour earlier (35)."""
    table = np.empty((len(rows) + 2, _WIDTH))
    _lift(table, 0, (-1.0, 0.0, 0.0), (1.0, 0.0), ramp - planned_rise)
    _lift(table, 1, (1.0, 0.0, 0.0), (-1.0, 0.0), ramp + planned_rise)
    for index in range(len(rows)):
        row = rows[index]
        _lift(table, index + 2, (0.0, row.battery, row.heat_store), (row.chp, 0.0), row.limit)
    return _eliminate(table, _FIRST_OUT)


@compiled
def _state_box(model: Record, size: Record, hours_left: int, origin: Point) -> tuple[Point, Point]:
    chp = chp_range(model, size)
    battery = energy_range(model.battery, size.battery, hours_left)
    heat = energy_range(model.heat_store, size.heat_store, hours_left)
    return minus((chp[0], battery[0], heat[0]), origin), minus((chp[1], battery[1], heat[1]), origin)


@compiled
def planned_state(plan: Floats, hour: int) -> Point:
    return plan[hour, 0], plan[hour, 1], plan[hour, 2]


@entry_point
def safe_sets(
    models: Records, balances: Records, episodes: Records, day: Floats, plan: Floats, reserve: float
) -> list[Records]:
    """For each hour, the rows that the state at its end must meet, besides the hard limits.

    Args:
        models, episodes: one record each; the episode gives the capacities.
        day: the forecast, as `Day.values`.
        plan: turbine power and stored energies at each hour's end, in a feasible schedule of that day.
        reserve: the share by which loads and renewables may err.
    """
    model, episode = models[0], episodes[0]
    size, tolerance = episode.size, episode.tolerance
    low, high = _state_box(model, size, 0, planned_state(plan, HOURS - 1))
    sets = [_prune(np.empty((0, _WIDTH)), low, high, tolerance)]
    for t in range(HOURS - 1, 0, -1):
        after, before = planned_state(plan, t), planned_state(plan, t - 1)
        change = minus(after, before)
        hour = Hour(day[t, 0], day[t, 1], day[t, 2], day[t, 3] * size.pv, day[t, 4] * size.wind, 0.0, 0.0)
        moves = _moves(model, balances, episode, hour, (after[0], change[1], change[2]), reserve)
        low, high = _state_box(model, size, HOURS - t, (after[0], before[1], before[2]))
        running = _prune(_before_move(moves, sets[-1]), low, high, tolerance)
        low, high = _state_box(model, size, HOURS - t, before)
        sets.append(_prune(_before_ramp(running, model.chp_ramp, change[0]), low, high, tolerance))
    result = []
    for t in range(HOURS):
        rows = sets[HOURS - 1 - t][BOX_ROWS:]
        for index in range(len(rows)):
            rows[index].limit += dot(normal_of(rows, index), planned_state(plan, t))
        result.append(rows)
    return result
