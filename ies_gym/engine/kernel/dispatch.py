"""A step as a programme, with a column for each part and a row for each carrier's balance.

With a reserve, the programme has several blocks of rows. They share the linked parts, and each has the other
parts to itself, and loads and weather of its own.
"""

from math import inf

from ies_gym.data import Floats

from ..compile import allocating, compiled, shared
from .limits import flow_range, level_range, may_switch
from .records import LINKED, REQUESTED, SHORTFALL, Plant, Record, Records, clip, value_of
from .simplex import (
    Programme,
    aim_at_anchors,
    aim_at_cost,
    keep_optimum,
    minimise,
    new_programme,
    objective,
    pin,
    start,
)

FIXED = 0
"""In place of a number of tries: the linked parts do as they are asked, within their limits."""
FEW_UNITS = 8
MANY_TRIES = 2**FEW_UNITS
"""All the ways to switch a few units. Of more, those that switch fewest are tried first."""


@allocating
def programme_for(plant: Plant, blocks: int) -> Programme:
    own = len(plant.parts) - plant.model.shared
    return new_programme(blocks * len(plant.carriers), plant.model.shared + blocks * own)


@compiled
def _set(column: Record, low: float, high: float, anchor: float, price_up: float, price_down: float) -> None:
    column.lowest, column.highest, column.anchor = low, high, anchor
    column.price_up, column.price_down = price_up, price_down


@compiled
def _most(part: Record, values: Floats) -> float:
    return value_of(part.available, values) if part.limited else float(part.power)


@compiled
def _describe_rows(programme: Programme, plant: Plant, values: Floats, block: int, shift: int) -> None:
    matrix, rows, first = programme.matrix, programme.rows, block * len(plant.carriers)
    for term in plant.terms:
        matrix[first + term.carrier, term.part + shift * (term.part >= plant.model.shared)] = 0.0
    for term in plant.terms:
        ratio = value_of(term.ratio, values)
        matrix[first + term.carrier, term.part + shift * (term.part >= plant.model.shared)] += (
            term.sign * ratio
        )
        rows[first + term.carrier].reach += ratio * _most(plant.parts[term.part], values)


@shared
def describe(
    programme: Programme, plant: Plant, values: Floats, block: int, loads: float, weather: float
) -> None:
    """Write one block, in which the loads and the sources that follow the weather are times these factors.

    The linked parts get their widest ranges, and no purchase is above the peak.
    """
    model, parts, carriers = plant.model, plant.parts, len(plant.carriers)
    shift = block * (len(parts) - model.shared)
    columns, rows = programme.columns[shift:], programme.rows[block * carriers :]
    for place in range(carriers):
        carrier, row = plant.carriers[place], rows[place]
        row.demand = row.reach = loads * value_of(carrier.load, values)
        shed, still_open = columns[model.slack + place], columns[model.slack + carriers + place]
        _set(shed, 0.0, row.demand, 0.0, carrier.shortfall_price, carrier.shortfall_price)
        _set(still_open, -inf, inf, 0.0, carrier.excess_price, -carrier.shortfall_price)
        shed.rank, still_open.rank, shed.weight, still_open.weight = SHORTFALL, SHORTFALL, 1.0, 1.0
        row.own = shift + model.slack + carriers + place
    _describe_rows(programme, plant, values, block, shift)
    for place in range(model.shared if block else 0, model.slack):
        part, column = parts[place], columns[place]
        cost, column.rank, column.weight = value_of(part.cost, values), part.rank, part.weight
        if place < model.markets:
            most = part.power * value_of(part.available, values) * (weather if part.weather else 1.0)
            least = 0.0 if part.committable else part.lowest
            _set(column, least, most, max(least, 0.0), cost, cost)
        elif place < model.peaks:
            # A market without a limit can carry all that its carrier could take or give.
            most = _most(part, values) if part.limited else rows[part.carrier].reach
            _set(column, -most * part.sells, most * part.buys, 0.0, cost, value_of(part.sale, values))
        else:
            _set(column, 0.0, 0.0, 0.0, cost, cost)


@shared
def limit_stores(programme: Programme, plant: Plant, state: Records, step: int) -> None:
    for place in range(plant.model.units, plant.model.linked):
        column = programme.columns[place]
        column.lowest, column.highest = flow_range(plant, place, state[place].energy, step)


@compiled
def hold(column: Record, flow: float) -> None:
    column.lowest = column.highest = column.anchor = flow


@shared
def ask(
    programme: Programme, plant: Plant, state: Records, step: int, request: Records, flips: int, fixed: bool
) -> int:
    """Anchor the linked parts at a request, and count the units that may switch.

    Of those, each whose bit is set in `flips` takes the mode that was not requested.
    """
    model, columns, switchable = plant.model, programme.columns, 0
    for place in range(model.linked):
        part, column = plant.parts[place], columns[place]
        if place < model.units:
            on = state[place].on
            if may_switch(model, part, state[place], step):
                on = request[place].on != (switchable < 62 and (flips >> switchable) & 1 == 1)
                switchable += 1
            column.lowest, column.highest = level_range(part, state[place], step) if on else (0.0, 0.0)
            if part.committable:
                hold(columns[part.running], part.capacity * on)
            column.chosen = on
        else:
            column.chosen = True
        column.anchor = clip(request[place].flow, column.lowest, column.highest)
        if fixed:
            hold(column, column.anchor)
    return min(switchable, 62)


@compiled
def next_flips(flips: int, switchable: int) -> int:
    """The next set of units to flip, fewest first, or 0 after the last."""
    if flips:
        lowest = flips & -flips
        carried = flips + lowest
        following = carried | (((flips ^ carried) >> 2) // lowest)  # as many bits, and the next larger
        if following < 1 << switchable:
            return following
    count = 1
    while flips:
        flips, count = flips & (flips - 1), count + 1
    return (1 << count) - 1 if count <= switchable else 0


@shared
def open_kw(programme: Programme) -> float:
    """By how much the balances are open, in all."""
    total = 0.0
    for row in programme.rows:
        total += abs(programme.columns[row.own].value)
    for column in programme.columns:
        total += column.value if column.rank == SHORTFALL and column.lowest == 0 else 0.0
    return total


@compiled
def aim_at_closing(programme: Programme) -> None:
    """Make it the goal to leave as few kW open as can be.

    Their prices follow from all of a case's values, so they stay out of every step that can be closed.
    """
    aim_at_anchors(programme, SHORTFALL)


@compiled
def aim_at_least_penalty(programme: Programme) -> None:
    for column in programme.columns:
        slack = column.rank == SHORTFALL
        column.up, column.down = (column.price_up, column.price_down) if slack else (0.0, 0.0)


@shared
def read_move(programme: Programme, plant: Plant, move: Records) -> None:
    for place in range(plant.model.linked):
        column = programme.columns[place]
        move[place].flow, move[place].on = clip(column.value, column.lowest, column.highest), column.chosen


@shared
def close(
    programme: Programme, plant: Plant, state: Records, step: int, request: Records, tries: int, move: Records
) -> float:
    """Find the move nearest to a request that closes the balances as far as can be, and return the open kW.

    The stores' limits must be set. It tries at most `tries` sets of modes, the requested one first.
    """
    model, flips, best_flips, least, tried = plant.model, 0, 0, inf, 0
    while True:
        switchable = ask(programme, plant, state, step, request, flips, tries == FIXED)
        start(programme)
        aim_at_closing(programme)
        minimise(programme, model.shared)
        left = open_kw(programme)
        as_asked = left <= model.tolerance
        if not as_asked:
            minimise(programme, 0)
            left = open_kw(programme)
        if left <= model.tolerance:
            break
        aim_at_least_penalty(programme)
        minimise(programme, 0)
        left = open_kw(programme)
        if tried < 0:
            break
        cost = objective(programme)
        if cost < least * (1 - 1e-9):
            best_flips, least = flips, cost
        tried, following = tried + 1, next_flips(flips, switchable)
        if following and tried < tries:
            flips = following
        elif flips == best_flips:
            break
        else:
            flips, tried = best_flips, -1  # none closes, so go back to the best
    if not as_asked:
        keep_optimum(programme)
        aim_at_anchors(programme, LINKED)
        minimise(programme, 0)
    read_move(programme, plant, move)
    return left


MOST_INVERTED_MARKETS = 12
"""So many that pay more for a sale than they ask for a purchase are tried in every direction."""


@compiled
def charge_of(plant: Plant, place: int, step: int) -> float:
    """Money per kW of peak in a step's billing period. A shorter last one pays its share."""
    part = plant.parts[place]
    length = min(part.billing_steps, plant.model.steps - (step - step % part.billing_steps))
    return float(part.demand_charge * length / part.billing_steps)


@compiled
def _choose_prices(programme: Programme, plant: Plant, step: int, selling: int) -> int:
    """Give each inverted market one price both ways: that of a sale if its bit is set. Count them."""
    model, columns, inverted = plant.model, programme.columns, 0
    for place in range(model.markets, model.peaks):
        market = columns[place]
        if not plant.parts[place].sells:
            market.down = market.up
        elif not plant.parts[place].buys:
            market.up = market.down
        elif market.price_down > market.price_up:
            market.up = market.down = market.price_down if (selling >> inverted) & 1 else market.price_up
            inverted = min(inverted + 1, MOST_INVERTED_MARKETS)
    for place in range(model.peaks, model.slack):
        price = columns[plant.parts[place].market].up + charge_of(plant, place, step) / model.dt
        columns[place].up = columns[place].down = price
    return inverted


@shared
def cheapest(programme: Programme, plant: Plant, step: int) -> None:
    """Go to the least cost that the bounds allow.

    Where a sale earns more than a purchase costs, a net purchase costs the lesser of the two prices times its
    size. So the cheapest of the solutions at either price is the cheapest of all.
    """
    aim_at_cost(programme)
    selling, best, least, last = 0, 0, inf, False
    while True:
        ways = 1 << _choose_prices(programme, plant, step, selling)
        minimise(programme, 0)
        if ways == 1 or last:
            return
        cost = objective(programme)
        if cost < least:
            best, least = selling, cost
        last = selling + 1 == ways
        selling = best if last else selling + 1


@shared
def fit(programme: Programme, plant: Plant, step: int, by_request: bool) -> None:
    if by_request:
        aim_at_anchors(programme, REQUESTED)
        minimise(programme, 0)
        keep_optimum(programme)
    cheapest(programme, plant, step)


@compiled
def pin_slack(programme: Programme, plant: Plant) -> None:
    for column in programme.columns[plant.model.slack :]:
        pin(column)


@compiled
def fit_closed(programme: Programme, plant: Plant, step: int, left_open: float) -> None:
    """Finish a step after `close`. Where the balances stay open, the requests give way to the least cost."""
    model = plant.model
    for column in programme.columns[: model.linked]:
        pin(column)
    pin_slack(programme, plant)
    fit(programme, plant, step, not model.coupled and left_open <= model.tolerance)


@compiled
def leaves_open(programme: Programme, plant: Plant, state: Records, step: int, move: Records) -> bool:
    """Whether the cheapest way to run a move as it is leaves a balance open."""
    ask(programme, plant, state, step, move, 0, True)
    start(programme)
    cheapest(programme, plant, step)
    return bool(open_kw(programme) > plant.model.tolerance)


@compiled
def fit_priced(programme: Programme, plant: Plant, state: Records, step: int, move: Records) -> None:
    """Run a move as it is, and shed load wherever its price makes that the cheapest, as the oracle does."""
    model = plant.model
    by_request = (
        not model.coupled and close(programme, plant, state, step, move, FIXED, move) <= model.tolerance
    )
    leaves_open(programme, plant, state, step, move)
    for column in programme.columns[model.slack :]:
        # Pinned slack is left out of the goal, where a high price would drown the others in rounding.
        spared = clip(0.0, column.low, column.high) if by_request else column.value
        column.low, column.high = min(spared, column.value), max(spared, column.value)
    fit(programme, plant, step, by_request)
