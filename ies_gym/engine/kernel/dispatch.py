"""One step as an LP, with a column for each part and a row for each carrier's balance.

`project` finds the move nearest to a request that closes the balances. `fit` then sets the parts that keep no
state. With a reserve, the LP has several blocks of rows. They share the linked parts, and each has the other
parts to itself, and loads and weather of its own.

The LP alone may fill a curve's pieces out of order. `solve` then branches at the curve's points.
"""

from math import inf

from ies_gym.data import Floats

from ..compile import allocating, compiled, shared
from .limits import ROUNDING, flow_range, is_tripped, level_range, may_switch
from .records import LINKED, NONE, REQUESTED, SHORTFALL, Plant, Record, Records, clip, price_of, value_of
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
NEAREST, FITTED, FITTED_BY_REQUEST, CHEAPEST = range(4)
"""What `solve` aims at. All but the last first close the balances as far as can be."""
MOST_CURVE_NODES = 2000
"""A search along the curves then settles for its best solution, which is on them all the same."""


@allocating
def lp_for(plant: Plant, blocks: int) -> LP:
    model, own = plant.model, len(plant.parts) - plant.model.shared
    pieces = model.shared_pieces + blocks * model.own_pieces
    return new_lp(blocks * len(plant.carriers), model.shared + blocks * own, pieces)


@compiled
def _set(column: Record, low: float, high: float, anchor: float, price_up: float, price_down: float) -> None:
    column.lowest, column.highest, column.ceiling, column.anchor = low, high, high, anchor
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
        rows[first + term.carrier].reach += (
            abs(term.sign) * ratio * _stated_kw(plant.parts[term.part], values)
        )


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
    pieces = model.shared_pieces + block * model.own_pieces if block else 0
    for index in range(model.shared if block else 0, model.slack):
        part, column = parts[index], columns[index]
        cost, column.rank, column.weight = price_of(model, part, values), part.rank, part.weight
        if index < model.markets:
            most = part.highest * value_of(part.available, values) * (weather if part.weather else 1.0)
            least = 0.0 if part.committable else min(part.lowest, most)
            _set(column, least, most, max(least, 0.0), cost, cost)
            if part.main != NONE:
                column.piece, column.main, column.bottom = True, part.main + shift, part.bottom
                lp.pieces[pieces], pieces = index + shift, pieces + 1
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
            on = state[index].on and not is_tripped(part, column.ceiling)
            if may_switch(model, part, state[index], step, column.ceiling):
                on = request[index].on != (switchable < 62 and (flips >> switchable) & 1 == 1)
                switchable += 1
            column.lowest, column.highest = (
                level_range(part, state[index], column.ceiling) if on else (0.0, 0.0)
            )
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


MOST_INVERTED_MARKETS = 12
"""So many that pay more for a sale than they ask for a purchase are tried in every direction."""


@compiled
def _choose_prices(lp: LP, plant: Plant, selling: int) -> int:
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
        price = columns[plant.parts[index].market].up + columns[index].price_up
        columns[index].up = columns[index].down = price
    return inverted


@shared
def minimise_cost(lp: LP, plant: Plant) -> None:
    """Go to the least cost that the bounds allow.

    Where a sale earns more than a purchase costs, a net purchase costs the lesser of the two prices times its
    size. So the cheapest of the solutions at either price is the cheapest of all.
    """
    aim_at_cost(lp)
    selling, best, least, last = 0, 0, inf, False
    while True:
        ways = 1 << _choose_prices(lp, plant, selling)
        minimise(lp, 0)
        if ways == 1 or last:
            return
        cost = objective(lp)
        if cost < least:
            best, least = selling, cost
        last = selling + 1 == ways
        selling = best if last else selling + 1


@shared
def fit(lp: LP, plant: Plant, by_request: bool) -> None:
    if by_request:
        aim_at_anchors(lp, REQUESTED)
        minimise(lp, 0)
        keep_optimum(lp)
    minimise_cost(lp, plant)


@compiled
def pin_slack(lp: LP, plant: Plant) -> None:
    for column in lp.columns[plant.model.slack :]:
        pin(column)


@shared
def _close_balances(lp: LP, plant: Plant) -> bool:
    """Leave the least open, at the least penalty. Say whether that moved none of the linked parts."""
    start(lp)
    aim_at_balance(lp)
    minimise(lp, plant.model.shared)
    if imbalance_kw(lp) <= plant.model.tolerance:
        return True
    minimise(lp, 0)
    if imbalance_kw(lp) > plant.model.tolerance:
        aim_at_least_penalty(lp)
        minimise(lp, 0)
    return False


@compiled
def _approach_request(lp: LP) -> None:
    keep_optimum(lp)
    aim_at_anchors(lp, LINKED)
    minimise(lp, 0)


@shared
def _penalty(lp: LP, plant: Plant) -> float:
    """The price of all that is open, or 0 if that is only rounding."""
    aim_at_least_penalty(lp)
    return objective(lp) if imbalance_kw(lp) > plant.model.tolerance else 0.0


@shared
def _relaxed(lp: LP, plant: Plant, goal: int) -> tuple[float, float, float]:
    """Pursue a goal with the pieces in any order. Returns its penalty, distance and cost, by priority."""
    if goal == CHEAPEST:
        start(lp)
        minimise_cost(lp, plant)
        return 0.0, 0.0, objective(lp) if len(lp.pieces) else 0.0
    as_asked, cost = _close_balances(lp, plant), 0.0
    if goal == NEAREST and not as_asked:
        _approach_request(lp)
    elif goal != NEAREST:
        pin_slack(lp, plant)
        fit(lp, plant, goal == FITTED_BY_REQUEST)
        cost = objective(lp)
    aim_at_anchors(lp, LINKED if goal == NEAREST else REQUESTED)
    distance = 0.0 if goal == FITTED else objective(lp)
    return _penalty(lp, plant), distance, cost


@compiled
def _is_better(score: tuple[float, float, float], than: tuple[float, float, float], kw: float) -> bool:
    for at in range(3):
        margin = 1e-9 * abs(score[at]) + kw * (at == 1)
        if abs(score[at] - than[at]) > margin:
            return score[at] < than[at]
    return False


@compiled
def _off_curve(lp: LP, rounding: float) -> int:
    """The piece at whose bottom the pieces are furthest out of order, or `NONE` if all are in order."""
    chosen, furthest, below = NONE, rounding, 0.0
    for index in lp.pieces:
        piece = lp.columns[index]
        below = below if piece.bottom > 0 else 0.0
        amiss = min(piece.bottom - below, lp.columns[piece.main].value - below)
        if amiss > furthest and not piece.depth:
            chosen, furthest = index, amiss
        below += piece.value
    return chosen


@compiled
def _backtrack(lp: LP, depth: int) -> int:
    """Go to the deepest branch that has not been searched, and return its depth, or 0 if there is none."""
    while depth:
        for index in lp.pieces:
            piece = lp.columns[index]
            if piece.depth == depth and not piece.last:
                piece.over, piece.last = not piece.over, True
                return depth
            piece.depth *= piece.depth != depth
        depth -= 1
    return 0


@shared
def solve(lp: LP, plant: Plant, goal: int) -> None:
    """Reach a goal with every converter on its curve, by a depth-first branch and bound."""
    columns, rounding = lp.columns, ROUNDING * plant.model.tolerance
    bound = score = _relaxed(lp, plant, goal)
    if _off_curve(lp, rounding) == NONE:
        return
    best, depth, nodes = (inf, inf, inf), 0, 1
    while True:
        promising = _is_better(score, best, rounding)
        index = _off_curve(lp, rounding) if promising else NONE
        if index != NONE:
            piece, depth = columns[index], depth + 1
            piece.depth, piece.over, piece.last = depth, columns[piece.main].value >= piece.bottom, False
        else:
            if promising:
                best = score
                for at in lp.pieces:
                    columns[at].best_set, columns[at].best_over = columns[at].depth > 0, columns[at].over
            done = nodes >= MOST_CURVE_NODES or not _is_better(bound, best, rounding)
            depth = 0 if done else _backtrack(lp, depth)
            if not depth:
                break
        score, nodes = _relaxed(lp, plant, goal), nodes + 1
    if not promising:
        for at in lp.pieces:
            columns[at].depth, columns[at].over = columns[at].best_set, columns[at].best_over
        _relaxed(lp, plant, goal)
    for at in lp.pieces:
        columns[at].depth = 0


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
        if len(lp.pieces):
            solve(lp, plant, NEAREST)
        is_nearest = len(lp.pieces) > 0 or _close_balances(lp, plant)
        left = imbalance_kw(lp)
        if left <= model.tolerance or tried < 0:
            break
        cost = _penalty(lp, plant)
        if cost < least * (1 - 1e-9):
            best_flips, least = flips, cost
        tried, following = tried + 1, next_flips(flips, switchable)
        if following and tried < tries:
            flips = following
        elif flips == best_flips:
            break
        else:
            flips, tried = best_flips, -1  # none closes, so go back to the best
    if not is_nearest:
        _approach_request(lp)
    read_move(lp, plant, move)
    return left


@compiled
def fit_projected(lp: LP, plant: Plant, move: Records, imbalance: float) -> None:
    """Finish a step after `project`. Where the balances stay open, requests give way to the least cost."""
    model = plant.model
    by_request = not model.coupled and imbalance <= model.tolerance
    if len(lp.pieces):
        for index in range(model.linked):
            hold(lp.columns[index], move[index].flow)
        solve(lp, plant, FITTED_BY_REQUEST if by_request else FITTED)
        return
    for column in lp.columns[: model.linked]:
        pin(column)
    pin_slack(lp, plant)
    fit(lp, plant, by_request)


@compiled
def leaves_open(lp: LP, plant: Plant, state: Records, step: int, move: Records) -> bool:
    """Whether the cheapest way to run a move as it is leaves a balance open."""
    set_request(lp, plant, state, step, move, 0, True)
    solve(lp, plant, CHEAPEST)
    return bool(imbalance_kw(lp) > plant.model.tolerance)


@compiled
def _keep_to_pieces(lp: LP, rounding: float) -> None:
    """Let each converter with a curve move only within the piece that its level lies in."""
    for index in lp.pieces:
        piece = lp.columns[index]
        if not rounding < lp.columns[piece.main].value - piece.bottom <= piece.highest + rounding:
            pin(piece)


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
    _keep_to_pieces(lp, ROUNDING * model.tolerance)
    fit(lp, plant, by_request)
