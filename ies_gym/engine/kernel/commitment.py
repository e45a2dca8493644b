"""Choosing which units run in a step, where they are too many to try every set.

It is a depth-first branch and bound on the step's own programme. A unit whose mode is still open may run at
any level from 0, and pays a share of what it costs to be on.
"""

from math import inf

import numpy as np

from ies_gym.data import Floats

from ..compile import allocating, compiled, entry_point, shared, uniform
from .costs import write_dispatch
from .dispatch import (
    FEW_UNITS,
    MANY_TRIES,
    aim_at_closing,
    aim_at_least_penalty,
    ask,
    cheapest,
    close,
    describe,
    hold,
    limit_stores,
    next_flips,
    open_kw,
    programme_for,
    read_move,
)
from .limits import ROUNDING, complete, copy_links, hold_peak, level_range, may_switch, read_request
from .records import LINK, NONE, Episodes, Plant, Plants, Record, Records, plant_of, record
from .simplex import Programme, keep_optimum, minimise, objective, start

MOST_WORK = 4e7
"""A search ends after this many nodes times the square of the columns, to which a node's work is near."""
FEWEST_NODES = 16
"""For each unit, however large the programme is."""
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
def _too_many(plant: Plant, state: Records, step: int) -> bool:
    switchable = 0
    for place in range(plant.model.units):
        switchable += may_switch(plant.model, plant.parts[place], state[place], step)
    return switchable > FEW_UNITS


@compiled
def _alike(programme: Programme, plant: Plant, choices: Records, one: int, other: int) -> bool:
    first, second = choices[one], choices[other]
    if (first.low, first.high, first.price, first.fixed) != (
        second.low,
        second.high,
        second.price,
        second.fixed,
    ):
        return False
    own, theirs, matrix = plant.parts[one], plant.parts[other], programme.matrix
    same = own.capacity == theirs.capacity and first.depth == second.depth
    for row in range(len(matrix) if same else 0):
        same &= matrix[row, one] == matrix[row, other]
        same &= matrix[row, own.running] == matrix[row, theirs.running]
    return bool(same)


@compiled
def _list_choices(programme: Programme, plant: Plant, state: Records, step: int, choices: Records) -> None:
    for place in range(len(choices)):
        unit, column, choice = plant.parts[place], programme.columns[place], choices[place]
        choice.depth = _OPEN if may_switch(plant.model, unit, state[place], step) else _FORCED
        choice.low, choice.high = level_range(unit, state[place], step)
        choice.price, choice.fixed, choice.twin = column.price_up, column.price_chosen, place
        for other in range(place if choice.depth == _OPEN else 0):
            if _alike(programme, plant, choices, place, other):
                choice.twin = other
                break


@compiled
def _running_share(unit: Record, choice: Record) -> float:
    """The least running capacity that goes with a kW of a unit's level."""
    return float(unit.capacity / choice.high) if choice.high > 0 else 0.0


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
def _add_no_load(programme: Programme, unit: Record, choice: Record, place: int) -> None:
    """After `start`, let a relaxed unit's level take its share of the no-load inputs."""
    for row in range(len(programme.rows)):
        taken = _running_share(unit, choice) * programme.matrix[row, unit.running]
        own = programme.columns[programme.rows[row].own]
        programme.table[row, place] += taken
        own.value -= taken * programme.columns[place].anchor
        own.above = own.value > 0


@compiled
def _aim_at_few_switches(programme: Programme, plant: Plant, choices: Records) -> None:
    for column in programme.columns:
        column.up = column.down = 0.0
    for place in range(len(choices)):
        unit, column = plant.parts[place], programme.columns[place]
        if choices[place].depth == _OPEN and unit.capacity > 0:
            column.up, column.down = column.price_up, column.price_down
            # A relaxed unit can waste its no-load inputs without running, which no real one does.
            programme.columns[unit.running].up = programme.columns[unit.running].down = _WASTE / unit.capacity


@shared
def _solve(
    programme: Programme, plant: Plant, step: int, choices: Records, by_cost: bool, relaxed: bool
) -> float:
    """The step's cost or else its penalty, with the open units `relaxed` or else in their present modes."""
    columns, at_anchors = programme.columns, 0.0
    for place in range(len(choices)):
        unit, choice = plant.parts[place], choices[place]
        if relaxed and choice.depth == _OPEN:
            at_anchors += _relax(columns[place], columns[unit.running], unit, choice, choice.price * by_cost)
        elif choice.depth != _FORCED:
            at_anchors += _settle(columns[place], columns[unit.running], unit, choice, choice.price * by_cost)
    start(programme)
    for place in range(len(choices)):
        if relaxed and choices[place].depth == _OPEN:
            _add_no_load(programme, plant.parts[place], choices[place], place)
    if by_cost:
        cheapest(programme, plant, step)
        return at_anchors + objective(programme)
    aim_at_closing(programme)
    minimise(programme, 0)
    penalty = 0.0
    if open_kw(programme) > ROUNDING * plant.model.tolerance:
        aim_at_least_penalty(programme)
        minimise(programme, 0)
        penalty = objective(programme)
    if relaxed:  # of all the ways to do so well, take one that switches few units
        keep_optimum(programme)
        _aim_at_few_switches(programme, plant, choices)
        minimise(programme, 0)
    return penalty


@compiled
def _round(programme: Programme, plant: Plant, choices: Records) -> int:
    """Give each open unit a mode near its relaxed level, and return the one whose mode is least clear."""
    chosen, most, rounding = NONE, -1.0, ROUNDING * plant.model.tolerance
    for place in range(len(choices)):
        choice, level = choices[place], programme.columns[place].value
        if choice.depth == _OPEN:
            wanted = choice.fixed < 0
            choice.on = level >= choice.low - rounding if wanted else level > rounding
            doubt = 0.0
            if rounding < level < choice.high - rounding:
                doubt = 1 + choice.high if level < choice.low - rounding else 1.0
            if doubt > most:
                chosen, most = place, doubt
    return chosen


@compiled
def _branch(choices: Records, place: int, depth: int, on: bool) -> None:
    """Settle a unit. If it is off so are its open twins, as the other branch has one of them on."""
    for choice in choices:
        if choice.depth == depth:
            choice.depth = _OPEN
        if not on and choice.depth == _OPEN and choice.twin == choices[place].twin:
            choice.depth, choice.on = depth, False
    choices[place].depth, choices[place].on = depth, on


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
    programme: Programme,
    plant: Plant,
    step: int,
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
        bound, place = _solve(programme, plant, step, choices, by_cost, True), NONE
        if _better(bound, least):
            place = _round(programme, plant, choices)
            cost = _solve(programme, plant, step, choices, by_cost, False)
            if _better(cost, least):
                least = cost
                for at in range(len(choices)):
                    if choices[at].depth != _FORCED:
                        modes[at].on = choices[at].on
        if least == 0 and not by_cost:
            return least, True
        if place != NONE and _better(bound, least):
            depth += 1
            path[depth], choices[place].last = place, False
            _branch(choices, place, depth, choices[place].on)
        else:
            depth = _backtrack(choices, path, depth)
            if not depth:
                break
    return least, depth == 0


@allocating
def improve_modes(
    programme: Programme, plant: Plant, state: Records, step: int, modes: Records, by_cost: bool
) -> None:
    """Change `modes` to ones that cost less or, unless `by_cost`, that close the balances further.

    The programme must have been asked, and must be asked again. Each unit's `price_chosen` is what it costs
    to be on or, unless `by_cost`, only says which mode is preferred.
    """
    choices, path = np.zeros(plant.model.units, CHOICE), np.zeros(plant.model.units + 1, np.int64)
    _list_choices(programme, plant, state, step, choices)
    for place in range(len(choices)):
        choices[place].on = modes[place].on
    least = _solve(programme, plant, step, choices, by_cost, False)
    nodes = max(int(MOST_WORK / len(programme.columns) ** 2), FEWEST_NODES * len(choices))
    # Closing is tried first and alone, so that the shortfall prices have no say in a step that can be closed.
    for restart in range(0 if by_cost else 1 + RESTARTS):
        most = nodes // 4 if restart else nodes
        closed, proven = _search(programme, plant, step, choices, path, modes, False, _CLOSED, most)
        if proven:
            least *= closed > 0
            break
        # One poor choice near the root can hold a search for good, so the next has other preferences.
        for place in range(len(choices)):
            choices[place].fixed = 1.01 + uniform(np.uint64(restart), place)
    for place in range(len(choices)):
        choices[place].fixed = programme.columns[place].price_chosen
    if by_cost or least > 0:
        _search(programme, plant, step, choices, path, modes, by_cost, least, nodes)
    for place in range(len(choices)):
        programme.columns[place].price_up = programme.columns[place].price_down = choices[place].price


@entry_point
def search_modes(
    plants: Plants, episodes: Episodes, actions: Floats, verdicts: Records, fallbacks: Records
) -> None:
    """For each episode to be `searched`, find modes near its request that close the step as far as can be.

    This is no part of the step, so that a plant of few units need not wait for it to be compiled.
    """
    programme, request = programme_for(plant_of(plants, 0), 1), np.zeros(fallbacks.shape[1], LINK)
    for index in range(len(actions)):
        episode, state, verdict = episodes.records[index], episodes.links[index], verdicts[index]
        plant, step, move = plant_of(plants, episode.plant), episode.step, fallbacks[index]
        verdict.searched &= step < plant.model.steps and _too_many(plant, state, step)
        if not verdict.searched:
            continue
        read_request(plant, state, step, episodes.now[index], actions[index], request)
        describe(programme, plant, episodes.now[index], 0, 1.0, 1.0)
        limit_stores(programme, plant, state, step)
        verdict.least_open = close(programme, plant, state, step, request, MANY_TRIES, move)
        if verdict.least_open > plant.model.tolerance:
            for place in range(plant.model.units):
                programme.columns[place].price_chosen = -1.0 if request[place].on else 1.0
            improve_modes(programme, plant, state, step, move, False)
            verdict.least_open = close(programme, plant, state, step, move, 1, move)


@shared
def _cost(
    programme: Programme, plant: Plant, state: Records, step: int, modes: Records, flips: int
) -> tuple[float, int]:
    """Solve the step with the units in these modes. Return its cost, and how many of them may switch."""
    switchable = ask(programme, plant, state, step, modes, flips, False)
    start(programme)
    cheapest(programme, plant, step)
    cost = objective(programme)
    for column in programme.columns[: plant.model.units]:
        cost += column.price_up * column.anchor + column.chosen * column.price_chosen
    return cost, switchable


@entry_point
def least_cost(plants: Plants, episodes: Episodes, out: Floats) -> None:
    """Write the first episode's dispatch. A start counts as spread over the unit's minimum up time."""
    episode, state = episodes.records[0], episodes.links[0]
    plant, step = plant_of(plants, episode.plant), episode.step
    model, programme = plant.model, programme_for(plant, 1)
    request, move = np.zeros(len(state), LINK), np.zeros(len(state), LINK)
    copy_links(state[: model.units], request)
    describe(programme, plant, episodes.now[0], 0, 1.0, 1.0)
    for place in range(model.units):
        unit = plant.parts[place]
        programme.columns[place].price_chosen = (not state[place].on) * unit.start_cost / unit.min_up_hours
    for place in range(model.peaks, model.slack):
        free_kw = max(episodes.peaks[0, place - model.peaks].highest, plant.parts[place].usual_peak)
        hold_peak(programme, plant, place, free_kw)
    limit_stores(programme, plant, state, step)
    # The stores stay fixed after this, as only units get new ranges.
    ask(programme, plant, state, step, request, 0, True)
    flips, least = 0, inf
    for _ in range(MANY_TRIES):
        cost, switchable = _cost(programme, plant, state, step, request, flips)
        if cost < least - 1e-9 * abs(cost):
            least = cost
            read_move(programme, plant, move)
        flips = next_flips(flips, switchable)
        if not flips:
            break
    for place in range(model.units):
        request[place].on = move[place].on
    if flips:
        improve_modes(programme, plant, state, step, request, True)
    _cost(programme, plant, state, step, request, 0)
    read_move(programme, plant, move)
    complete(plant, state, step, move)
    write_dispatch(programme, plant, move, out)
