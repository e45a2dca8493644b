"""Fitting the parts that keep no state around the linked ones: near their requests, and at least cost."""

from math import inf

from ies_gym.engines.compile import compiled, shared

from .balances import FIXED, ask, close, open_kw
from .records import REQUESTED, Plant, Records, clip
from .simplex import Programme, aim_at_anchors, aim_at_cost, keep_optimum, minimise, objective, pin, start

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
