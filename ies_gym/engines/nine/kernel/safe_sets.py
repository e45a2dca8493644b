"""One step backward: from the states that are safe after it to those that are safe before it.

Coordinates are relative to an origin in each step. Where that is a plan's state, a polytope can be `pinned`
to it: its limits are held so that the plan stays in, whatever rounding or a reserve would do.
"""

from math import inf

import numpy as np

from ies_gym.data import Floats
from ies_gym.engines.compile import compiled, entry_point

from .balances import balance_limit, balance_normal, conditions, exposure
from .limits import chp_range, energy_change, energy_range, flow_for, switching_power
from .polytopes import FIRST_OUT, SECOND_OUT, WIDTH, eliminate, lift
from .projection import dot, minus
from .records import Point, Record, Records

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
