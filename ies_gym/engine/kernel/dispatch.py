"""One step as an LP, with a column for each part and a row for each carrier's balance.

`project` finds the move nearest to a request that closes the balances. `fit` then sets the parts that keep no
state. With a reserve, the LP has several blocks of rows. They share the linked parts, and each has the other
parts to itself, and loads and weather of its own.
"""

from math import inf

from ies_gym.data import Floats

from ..compile import allocating, compiled, shared
from .limits import flow_range, level_range, may_switch
from .records import LINKED, REQUESTED, SHORTFALL, Plant, Record, Records, clip, value_of
from .simplex import (
    LP,
    aim_at_anchors,
    aim_at_cost,
    keep_optimum,
    minimise,
    new_lp,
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
def lp_for(plant: Plant, blocks: int) -> LP:
    own = len(plant.parts) - plant.model.shared
    return new_lp(blocks * len(plant.carriers), plant.model.shared + blocks * own)


@compiled
def _set(column: Record, low: float, high: float, anchor: float, price_up: float, price_down: float) -> None:
    column.lowest, column.highest, column.anchor = low, high, anchor
    column.price_up, column.price_down = price_up, price_down


@compiled
def _stated_kw(part: Record, values: Floats) -> float:
    """The most kW that a column can carry either way, not counting a way without a limit."""
    bought, sold = value_of(part.buy_limit, values), value_of(part.sell_limit, values)
    return float(max(part.power, bought if bought < inf else 0.0, sold if sold < inf else 0.0))


@compiled
def _build_rows(lp: LP, plant: Plant, values: Floats, block: int, shift: int) -> None:
    matrix, rows, first = lp.matrix, lp.rows, block * len(plant.carriers)
    for term in plant.terms:
        matrix[first + term.carrier, term.part + shift * (term.part >= plant.model.shared)] = 0.0
    for term in plant.terms:
        ratio = value_of(term.ratio, values)
        matrix[first + term.carrier, term.part + shift * (term.part >= plant.model.shared)] += (
            term.sign * ratio
        )
        rows[first + term.carrier].reach += ratio * _stated_kw(plant.parts[term.part], values)


@shared
def build_step(lp: LP, plant: Plant, values: Floats, block: int, loads: float, weather: float) -> None:
    """Write one block, in which the loads and the sources that follow the weather are times these factors.

    The linked parts get their widest ranges, and no purchase is above the peak.
    """
    model, parts, carriers = plant.model, plant.parts, len(plant.carriers)
    shift = block * (len(parts) - model.shared)
    columns, rows = lp.columns[shift:], lp.rows[block * carriers :]
    for index in range(carriers):
        carrier, row = plant.carriers[index], rows[index]
        row.demand = row.reach = loads * value_of(carrier.load, values)
        shed, still_open = columns[model.slack + index], columns[model.slack + carriers + index]
        _set(shed, 0.0, row.demand, 0.0, carrier.shortfall_price, carrier.shortfall_price)
        _set(still_open, -inf, inf, 0.0, carrier.excess_price, -carrier.shortfall_price)
        shed.rank, still_open.rank, shed.weight, still_open.weight = SHORTFALL, SHORTFALL, 1.0, 1.0
        row.own = shift + model.slack + carriers + index
    _build_rows(lp, plant, values, block, shift)
    for index in range(model.shared if block else 0, model.slack):
        part, column = parts[index], columns[index]
        cost, column.rank, column.weight = value_of(part.cost, values), part.rank, part.weight
        if index < model.markets:
            most = part.power * value_of(part.available, values) * (weather if part.weather else 1.0)
            least = 0.0 if part.committable else part.lowest
            _set(column, least, most, max(least, 0.0), cost, cost)
        elif index < model.peaks:
            # Without a limit, a market can carry all that its carrier could take or give.
            bought, sold, reach = (
                value_of(part.buy_limit, values),
                value_of(part.sell_limit, values),
                rows[part.carrier].reach,
            )
            low, high = -(sold if sold < inf else reach), bought if bought < inf else reach
            _set(column, low, high, 0.0, cost, value_of(part.sale, values))
        else:
            _set(column, 0.0, 0.0, 0.0, cost, cost)


@shared
def limit_stores(lp: LP, plant: Plant, state: Records, step: int) -> None:
    for index in range(plant.model.units, plant.model.linked):
        column = lp.columns[index]
        column.lowest, column.highest = flow_range(plant, index, state[index].energy, step)


@compiled
def hold(column: Record, flow: float) -> None:
    column.lowest = column.highest = column.anchor = flow


@shared
def set_request(
    lp: LP, plant: Plant, state: Records, step: int, request: Records, flips: int, fixed: bool
) -> int:
    """Anchor the linked parts at a request, and count the units that may switch.

    Of those, each whose bit is set in `flips` takes the mode that was not requested.
    """
    model, columns, switchable = plant.model, lp.columns, 0
    for index in range(model.linked):
        part, column = plant.parts[index], columns[index]
        if index < model.units:
            on = state[index].on
            if may_switch(model, part, state[index], step):
                on = request[index].on != (switchable < 62 and (flips >> switchable) & 1 == 1)
                switchable += 1
            column.lowest, column.highest = level_range(part, state[index], step) if on else (0.0, 0.0)
            if part.committable:
                hold(columns[part.running], part.capacity * on)
            column.chosen = on
        else:
            column.chosen = True
        column.anchor = clip(request[index].flow, column.lowest, column.highest)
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
def imbalance_kw(lp: LP) -> float:
    """By how much the balances are open, in all."""
    total = 0.0
    for row in lp.rows:
        total += abs(lp.columns[row.own].value)
    for column in lp.columns:
        total += column.value if column.rank == SHORTFALL and column.lowest == 0 else 0.0
    return total


@compiled
def aim_at_balance(lp: LP) -> None:
    """Make it the goal to leave as few kW open as can be.

    Their prices follow from all of a case's values, so they stay out of every step that can be closed.
    """
    aim_at_anchors(lp, SHORTFALL)


@compiled
def aim_at_least_penalty(lp: LP) -> None:
    for column in lp.columns:
        slack = column.rank == SHORTFALL
        column.up, column.down = (column.price_up, column.price_down) if slack else (0.0, 0.0)


@shared
def read_move(lp: LP, plant: Plant, move: Records) -> None:
    for index in range(plant.model.linked):
        column = lp.columns[index]
        move[index].flow, move[index].on = clip(column.value, column.lowest, column.highest), column.chosen


@shared
def project(
    lp: LP, plant: Plant, state: Records, step: int, request: Records, tries: int, move: Records
) -> float:
    """Find the move nearest to a request that closes the balances as far as can be, and return the open kW.

    The stores' limits must be set. It tries at most `tries` sets of modes, the requested one first.
    """
    model, flips, best_flips, least, tried = plant.model, 0, 0, inf, 0
    while True:
        switchable = set_request(lp, plant, state, step, request, flips, tries == FIXED)
        start(lp)
        aim_at_balance(lp)
        minimise(lp, model.shared)
        left = imbalance_kw(lp)
        as_asked = left <= model.tolerance
        if not as_asked:
            minimise(lp, 0)
            left = imbalance_kw(lp)
        if left <= model.tolerance:
            break
        aim_at_least_penalty(lp)
        minimise(lp, 0)
        left = imbalance_kw(lp)
        if tried < 0:
            break
        cost = objective(lp)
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
        keep_optimum(lp)
        aim_at_anchors(lp, LINKED)
        minimise(lp, 0)
    read_move(lp, plant, move)
    return left


MOST_INVERTED_MARKETS = 12
"""So many that pay more for a sale than they ask for a purchase are tried in every direction."""


@compiled
def charge_of(plant: Plant, index: int, step: int) -> float:
    """Money per kW of peak in a step's billing period. A shorter last one pays its share."""
    part = plant.parts[index]
    length = min(part.billing_steps, plant.model.steps - (step - step % part.billing_steps))
    return float(part.demand_charge * length / part.billing_steps)


@compiled
def _choose_prices(lp: LP, plant: Plant, step: int, selling: int) -> int:
    """Give each inverted market one price both ways: that of a sale if its bit is set. Count them."""
    model, columns, inverted = plant.model, lp.columns, 0
    for index in range(model.markets, model.peaks):
        market = columns[index]
        if not plant.parts[index].sells:
            market.down = market.up
        elif not plant.parts[index].buys:
            market.up = market.down
        elif market.price_down > market.price_up:
            market.up = market.down = market.price_down if (selling >> inverted) & 1 else market.price_up
            inverted = min(inverted + 1, MOST_INVERTED_MARKETS)
    for index in range(model.peaks, model.slack):
        price = columns[plant.parts[index].market].up + charge_of(plant, index, step) / model.dt
        columns[index].up = columns[index].down = price
    return inverted


@shared
def minimise_cost(lp: LP, plant: Plant, step: int) -> None:
    """Go to the least cost that the bounds allow.

    Where a sale earns more than a purchase costs, a net purchase costs the lesser of the two prices times its
    size. So the cheapest of the solutions at either price is the cheapest of all.
    """
    aim_at_cost(lp)
    selling, best, least, last = 0, 0, inf, False
    while True:
        ways = 1 << _choose_prices(lp, plant, step, selling)
        minimise(lp, 0)
        if ways == 1 or last:
            return
        cost = objective(lp)
        if cost < least:
            best, least = selling, cost
        last = selling + 1 == ways
        selling = best if last else selling + 1


@shared
def fit(lp: LP, plant: Plant, step: int, by_request: bool) -> None:
    if by_request:
        aim_at_anchors(lp, REQUESTED)
        minimise(lp, 0)
        keep_optimum(lp)
    minimise_cost(lp, plant, step)


@compiled
def pin_slack(lp: LP, plant: Plant) -> None:
    for column in lp.columns[plant.model.slack :]:
        pin(column)


@compiled
def fit_projected(lp: LP, plant: Plant, step: int, imbalance: float) -> None:
    """Finish a step after `project`. Where the balances stay open, requests give way to the least cost."""
    model = plant.model
    for column in lp.columns[: model.linked]:
        pin(column)
    pin_slack(lp, plant)
    fit(lp, plant, step, not model.coupled and imbalance <= model.tolerance)


@compiled
def leaves_open(lp: LP, plant: Plant, state: Records, step: int, move: Records) -> bool:
    """Whether the cheapest way to run a move as it is leaves a balance open."""
    set_request(lp, plant, state, step, move, 0, True)
    start(lp)
    minimise_cost(lp, plant, step)
    return bool(imbalance_kw(lp) > plant.model.tolerance)


@compiled
def fit_priced(lp: LP, plant: Plant, state: Records, step: int, move: Records) -> None:
    """Run a move as it is, and shed load wherever its price makes that the cheapest, as the oracle does."""
    model = plant.model
    by_request = not model.coupled and project(lp, plant, state, step, move, FIXED, move) <= model.tolerance
    leaves_open(lp, plant, state, step, move)
    for column in lp.columns[model.slack :]:
        # Pinned slack is left out of the goal, where a high price would drown the others in rounding.
        spared = clip(0.0, column.low, column.high) if by_request else column.value
        column.low, column.high = min(spared, column.value), max(spared, column.value)
    fit(lp, plant, step, by_request)
