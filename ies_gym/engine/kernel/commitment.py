"""Unit commitment within one step, and the step at least cost that the baseline `rule` takes.

Where units are too many to try every set, a depth-first branch and bound runs on the step's own LP. A unit
whose mode is still open may run at any level from 0, and pays a share of what it costs to be on.
"""

from math import inf

import numpy as np

from ies_gym.data import Floats

from ..compile import allocating, compiled, entry_point, shared, uniform
from .billing import charge_of, hold_peak, price_peaks
from .costs import write_dispatch
from .dispatch import (
    CHEAPEST,
    FEW_UNITS,
    MANY_TRIES,
    aim_at_balance,
    aim_at_least_penalty,
    build_step,
    hold,
    imbalance_kw,
    limit_stores,
    lp_for,
    minimise_cost,
    next_flips,
    project,
    read_move,
    set_request,
    solve,
)
from .limits import ROUNDING, advance_state, copy_links, level_range, may_switch, read_request, switching_cost
from .records import LINK, NONE, Episodes, Plant, Plants, Record, Records, plant_of, record
from .simplex import LP, keep_optimum, minimise, objective, start

MOST_WORK = 4e7
"""A search ends after this many nodes times the square of the columns, to which a node's work is near."""
FEWEST_NODES = 16
"""For each unit, however large the LP is."""
RESTARTS = 8
"""A search for modes that close the balances is repeated so often, with a quarter of the nodes."""

CHOICE = record("low high price fixed", "twin depth", "on last")
"""A unit's range while it is on, its price for a kW, and the `fixed` price of being on.

`twin` is the first unit that is just like it, and `depth` is where the search has settled its mode. If that
is its `last` branch, the other has been searched.
"""
_OPEN, _FORCED = 0, -1
"""In place of a depth: the mode is not yet settled, or the unit may not switch."""
_WASTE = 100.0
"""In switches: the weight of one unit's no-load inputs, where they are only taken to be rid of them."""
_CLOSED = 1e-300
"""Only a step whose balances close has a penalty below this."""


@compiled
def _too_many(lp: LP, plant: Plant, state: Records, step: int) -> bool:
    switchable = 0
    for index in range(plant.model.units):
        switchable += may_switch(
            plant.model, plant.parts[index], state[index], step, lp.columns[index].ceiling
        )
    return switchable > FEW_UNITS


@compiled
def _alike(lp: LP, plant: Plant, choices: Records, one: int, other: int) -> bool:
    first, second = choices[one], choices[other]
    if (first.low, first.high, first.price, first.fixed) != (
        second.low,
        second.high,
        second.price,
        second.fixed,
    ):
        return False
    own, theirs, matrix = plant.parts[one], plant.parts[other], lp.matrix
    same = own.capacity == theirs.capacity and first.depth == second.depth
    same &= not (own.curved or theirs.curved)
    for row in range(len(matrix) if same else 0):
        same &= matrix[row, one] == matrix[row, other]
        same &= matrix[row, own.running] == matrix[row, theirs.running]
    return bool(same)


@compiled
def _list_choices(lp: LP, plant: Plant, state: Records, step: int, choices: Records) -> None:
    for index in range(len(choices)):
        unit, column, choice = plant.parts[index], lp.columns[index], choices[index]
        choice.depth = _OPEN if may_switch(plant.model, unit, state[index], step, column.ceiling) else _FORCED
        choice.low, choice.high = level_range(unit, state[index], column.ceiling)
        choice.price, choice.fixed, choice.twin = column.price_up, column.price_chosen, index
        for other in range(index if choice.depth == _OPEN else 0):
            if _alike(lp, plant, choices, index, other):
                choice.twin = other
                break


@compiled
def _running_share(unit: Record, choice: Record) -> float:
    """The least running capacity that goes with a kW of a unit's level. A curve's pieces take none."""
    return float(unit.capacity / choice.high) if choice.high > 0 and not unit.curved else 0.0


@compiled
def _settle(column: Record, running: Record, unit: Record, choice: Record, price: float) -> float:
    """Put a unit in its mode, and return what it costs at its anchor."""
    column.lowest, column.highest = choice.low * choice.on, choice.high * choice.on
    column.anchor, column.price_up, column.price_down = column.lowest, price, price
    hold(running, unit.capacity * choice.on)
    return float((choice.fixed + price * choice.low) * choice.on)


@compiled
def _relax(column: Record, running: Record, unit: Record, choice: Record, price: float) -> float:
    """Give a unit the convex hull of its costs in both modes, and return what it costs at its anchor."""
    column.lowest, column.highest = 0.0, choice.high
    hold(running, 0.0)
    running.highest = max(unit.capacity - _running_share(unit, choice) * choice.low, 0.0)
    if choice.fixed < 0:
        column.anchor, column.price_up = choice.low, price
        column.price_down = price + (choice.fixed / choice.low if choice.low > 0 else 0.0)
        return float(choice.fixed + price * choice.low)
    column.anchor = 0.0
    column.price_up = column.price_down = price + (choice.fixed / choice.high if choice.high > 0 else 0.0)
    return 0.0


@compiled
def _add_no_load(lp: LP, unit: Record, choice: Record, index: int) -> None:
    """After `start`, let a relaxed unit's level take its share of the no-load inputs."""
    for row in range(len(lp.rows)):
        taken = _running_share(unit, choice) * lp.matrix[row, unit.running]
        own = lp.columns[lp.rows[row].own]
        lp.table[row, index] += taken
        own.value -= taken * lp.columns[index].anchor
        own.above = own.value > 0


@compiled
def _aim_at_few_switches(lp: LP, plant: Plant, choices: Records) -> None:
    for column in lp.columns:
        column.up = column.down = 0.0
    for index in range(len(choices)):
        unit, column = plant.parts[index], lp.columns[index]
        if choices[index].depth == _OPEN and unit.capacity > 0:
            column.up, column.down = column.price_up, column.price_down
            # A relaxed unit can waste its no-load inputs without running, which no real one does.
            lp.columns[unit.running].up = lp.columns[unit.running].down = _WASTE / unit.capacity


@shared
def _solve(lp: LP, plant: Plant, choices: Records, by_cost: bool, relaxed: bool) -> float:
    """The step's cost or else its penalty, with the open units `relaxed` or else in their present modes."""
    columns, at_anchors = lp.columns, 0.0
    for index in range(len(choices)):
        unit, choice = plant.parts[index], choices[index]
        if relaxed and choice.depth == _OPEN:
            at_anchors += _relax(columns[index], columns[unit.running], unit, choice, choice.price * by_cost)
        elif choice.depth != _FORCED:
            at_anchors += _settle(columns[index], columns[unit.running], unit, choice, choice.price * by_cost)
    start(lp)
    for index in range(len(choices)):
        if relaxed and choices[index].depth == _OPEN:
            _add_no_load(lp, plant.parts[index], choices[index], index)
    if by_cost:
        minimise_cost(lp, plant)
        return at_anchors + objective(lp)
    aim_at_balance(lp)
    minimise(lp, 0)
    penalty = 0.0
    if imbalance_kw(lp) > ROUNDING * plant.model.tolerance:
        aim_at_least_penalty(lp)
        minimise(lp, 0)
        penalty = objective(lp)
    if relaxed:  # of all the ways to do so well, take one that switches few units
        keep_optimum(lp)
        _aim_at_few_switches(lp, plant, choices)
        minimise(lp, 0)
    return penalty


@compiled
def _round(lp: LP, plant: Plant, choices: Records) -> int:
    """Give each open unit a mode near its relaxed level, and return the one whose mode is least clear."""
    chosen, most, rounding = NONE, -1.0, ROUNDING * plant.model.tolerance
    for index in range(len(choices)):
        choice, level = choices[index], lp.columns[index].value
        if choice.depth == _OPEN:
            wanted = choice.fixed < 0
            choice.on = level >= choice.low - rounding if wanted else level > rounding
            doubt = 0.0
            if rounding < level < choice.high - rounding:
                doubt = 1 + choice.high if level < choice.low - rounding else 1.0
            if doubt > most:
                chosen, most = index, doubt
    return chosen


@compiled
def _branch(choices: Records, index: int, depth: int, on: bool) -> None:
    """Settle a unit. If it is off so are its open twins, as the other branch has one of them on."""
    for choice in choices:
        if choice.depth == depth:
            choice.depth = _OPEN
        if not on and choice.depth == _OPEN and choice.twin == choices[index].twin:
            choice.depth, choice.on = depth, False
    choices[index].depth, choices[index].on = depth, on


@compiled
def _backtrack(choices: Records, path: Records, depth: int) -> int:
    """Go to the deepest branch that has not been searched, and return its depth, or 0 if there is none."""
    while depth and choices[path[depth]].last:
        for choice in choices:
            if choice.depth == depth:
                choice.depth = _OPEN
        depth -= 1
    if depth:
        choices[path[depth]].last = True
        _branch(choices, path[depth], depth, not choices[path[depth]].on)
    return depth


@compiled
def _better(cost: float, than: float) -> bool:
    return cost < than - 1e-9 * abs(than)


@shared
def _search(
    lp: LP,
    plant: Plant,
    choices: Records,
    path: Records,
    modes: Records,
    by_cost: bool,
    least: float,
    nodes: int,
) -> tuple[float, bool]:
    """Write the best modes that cost less than `least`. Return the new least, and whether it is proven."""
    depth = 0
    for choice in choices:
        choice.depth = min(choice.depth, _OPEN)
    for _ in range(nodes):
        bound, index = _solve(lp, plant, choices, by_cost, True), NONE
        if _better(bound, least):
            index = _round(lp, plant, choices)
            cost = _solve(lp, plant, choices, by_cost, False)
            if _better(cost, least):
                least = cost
                for at in range(len(choices)):
                    if choices[at].depth != _FORCED:
                        modes[at].on = choices[at].on
        if least == 0 and not by_cost:
            return least, True
        if index != NONE and _better(bound, least):
            depth += 1
            path[depth], choices[index].last = index, False
            _branch(choices, index, depth, choices[index].on)
        else:
            depth = _backtrack(choices, path, depth)
            if not depth:
                break
    return least, depth == 0


@allocating
def improve_modes(lp: LP, plant: Plant, state: Records, step: int, modes: Records, by_cost: bool) -> None:
    """Change `modes` to ones that cost less or, unless `by_cost`, that close the balances further.

    Call `set_request` before this, and again after it. Each unit's `price_chosen` is what it costs to be
    on or, unless `by_cost`, only says which mode is preferred.
    """
    choices, path = np.zeros(plant.model.units, CHOICE), np.zeros(plant.model.units + 1, np.int64)
    _list_choices(lp, plant, state, step, choices)
    for index in range(len(choices)):
        choices[index].on = modes[index].on
    least = _solve(lp, plant, choices, by_cost, False)
    nodes = max(int(MOST_WORK / len(lp.columns) ** 2), FEWEST_NODES * len(choices))
    # Closing is tried first and alone, so that the shortfall prices have no say in a step that can be closed.
    for restart in range(0 if by_cost else 1 + RESTARTS):
        most = nodes // 4 if restart else nodes
        closed, proven = _search(lp, plant, choices, path, modes, False, _CLOSED, most)
        if proven:
            least *= closed > 0
            break
        # One poor choice near the root can hold a search for good, so the next has other preferences.
        for index in range(len(choices)):
            choices[index].fixed = 1.01 + uniform(np.uint64(restart), index)
    for index in range(len(choices)):
        choices[index].fixed = lp.columns[index].price_chosen
    if by_cost or least > 0:
        _search(lp, plant, choices, path, modes, by_cost, least, nodes)
    for index in range(len(choices)):
        lp.columns[index].price_up = lp.columns[index].price_down = choices[index].price


@entry_point
def search_modes(
    plants: Plants, episodes: Episodes, actions: Floats, verdicts: Records, fallbacks: Records
) -> None:
    """For each episode to be `searched`, find modes near its request that close the step as far as can be.

    This is no part of the step, so that a plant of few units need not wait for it to be compiled.
    """
    lp, request = lp_for(plant_of(plants, 0, 0), 1), np.zeros(fallbacks.shape[1], LINK)
    for env_index in range(len(actions)):
        episode, state, verdict = episodes.records[env_index], episodes.links[env_index], verdicts[env_index]
        plant, step, move = plant_of(plants, episode.plant, episode.date), episode.step, fallbacks[env_index]
        verdict.searched &= step < plant.model.steps
        if verdict.searched:
            build_step(lp, plant, episodes.now[env_index], 0, 1.0, 1.0)
            verdict.searched = _too_many(lp, plant, state, step)
        if not verdict.searched:
            continue
        read_request(plant, state, step, episodes.now[env_index], actions[env_index], request)
        limit_stores(lp, plant, state, step)
        verdict.least_imbalance = project(lp, plant, state, step, request, MANY_TRIES, move)
        if verdict.least_imbalance > plant.model.tolerance:
            for index in range(plant.model.units):
                lp.columns[index].price_chosen = -1.0 if request[index].on else 1.0
            improve_modes(lp, plant, state, step, move, False)
            verdict.least_imbalance = project(lp, plant, state, step, move, 1, move)


@shared
def _cost(lp: LP, plant: Plant, state: Records, step: int, modes: Records, flips: int) -> tuple[float, int]:
    """Solve the step with the units in these modes. Return its cost, and how many of them may switch."""
    switchable = set_request(lp, plant, state, step, modes, flips, False)
    solve(lp, plant, CHEAPEST)
    cost = objective(lp)
    for column in lp.columns[: plant.model.units]:
        cost += column.price_up * column.anchor + column.chosen * column.price_chosen
    return cost, switchable


@entry_point
def least_cost(plants: Plants, episodes: Episodes, out: Floats) -> None:
    """Write the first episode's dispatch. A start or a stop counts as spread over its minimum time."""
    episode, state = episodes.records[0], episodes.links[0]
    plant, step = plant_of(plants, episode.plant, episode.date), episode.step
    model, lp = plant.model, lp_for(plant, 1)
    request, move = np.zeros(len(state), LINK), np.zeros(len(state), LINK)
    copy_links(state[: model.units], request)
    build_step(lp, plant, episodes.now[0], 0, 1.0, 1.0)
    for index in range(model.units):
        unit, column = plant.parts[index], lp.columns[index]
        on = switching_cost(unit, state[index], True, column.ceiling) / max(unit.min_up_hours, 1)
        off = switching_cost(unit, state[index], False, column.ceiling) / max(unit.min_down_hours, 1)
        column.price_chosen = on - off
    for index in range(model.peaks, model.slack):
        free_kw = max(episodes.peaks[0, index - model.peaks].highest, plant.parts[index].usual_peak)
        hold_peak(lp, plant, index, episodes.now[0], free_kw, charge_of(plant, index, step))
    price_peaks(lp, plant)
    limit_stores(lp, plant, state, step)
    # The stores stay fixed after this, as only units get new ranges.
    set_request(lp, plant, state, step, request, 0, True)
    flips, least = 0, inf
    for _ in range(MANY_TRIES):
        cost, switchable = _cost(lp, plant, state, step, request, flips)
        if cost < least - 1e-9 * abs(cost):
            least = cost
            read_move(lp, plant, move)
        flips = next_flips(flips, switchable)
        if not flips:
            break
    for index in range(model.units):
        request[index].on = move[index].on
    if flips:
        improve_modes(lp, plant, state, step, request, True)
    _cost(lp, plant, state, step, request, 0)
    read_move(lp, plant, move)
    advance_state(plant, state, step, move)
    write_dispatch(lp, plant, episodes.now[0], move, out)
