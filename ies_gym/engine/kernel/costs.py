"""A solved step as an outcome: its flows, and what they cost."""

from math import isnan, nan

import numpy as np

from ies_gym.data import HOURS, Floats

from ..compile import compiled, entry_point, shared
from ..protocol import COSTS, TIMES
from .dispatch import aim_at_closing, charge_of, cheapest, describe, open_kw, pin_slack, programme_for
from .limits import ROUNDING, hold_peak
from .records import NONE, Plant, Plants, Record, Records, clip, plant_of
from .simplex import Programme, minimise, objective, start

TAIL = ("charged", *COSTS, *TIMES)
"""What follows the dispatch in an outcome. The reward is minus `reward_scale` times what is `charged`."""
CHARGED, COST, DIRECT, EMISSION, PENALTY, SHORTFALL_KWH, CORRECTION, DAY, HOUR, STEP = range(-len(TAIL), 0)


@compiled
def _parts(flow: float) -> tuple[float, float]:
    """A signed flow as two that exclude each other."""
    return (flow if flow > 0 else 0.0), (-flow if flow < 0 else 0.0)


@compiled
def _flow(column: Record) -> float:
    return clip(column.value, column.lowest, column.highest)


@compiled
def net_purchase(programme: Programme, plant: Plant, place: int) -> float:
    above = plant.parts[place].market
    return _flow(programme.columns[place]) + (0.0 if above == NONE else _flow(programme.columns[above]))


@compiled
def _write_links(programme: Programme, plant: Plant, move: Records, out: Floats) -> float:
    cost = 0.0
    for place in range(plant.model.linked):
        part, link = plant.parts[place], move[place]
        cost += programme.columns[place].price_up * abs(link.flow)
        if place < plant.model.units:
            out[part.out] = link.flow
            if part.committable:
                out[part.out + 1] = link.on
        else:
            (out[part.out], out[part.out + 1]), out[part.out + 2] = _parts(link.flow), link.energy
    return cost


@compiled
def _write_slack(programme: Programme, plant: Plant, out: Floats) -> None:
    model, count = plant.model, len(plant.carriers)
    first, penalty, total = len(out) + CHARGED - 2 * count, 0.0, 0.0
    for place in range(count):
        carrier, columns = plant.carriers[place], programme.columns[model.slack + place :]
        missing = columns[0].value + columns[count].value
        missing = missing if abs(missing) > ROUNDING * model.tolerance else 0.0
        out[first + place], out[first + count + place] = _parts(missing)
        beyond_load = max(missing - programme.rows[place].demand, 0.0)
        penalty += carrier.shortfall_price * (abs(missing) - beyond_load) + carrier.excess_price * beyond_load
        total += abs(missing)
    out[PENALTY], out[SHORTFALL_KWH] = model.dt * penalty, model.dt * total


@shared
def write_dispatch(programme: Programme, plant: Plant, move: Records, out: Floats) -> None:
    """Write a step's flows and their costs, without starts and demand charges."""
    model, cost = plant.model, _write_links(programme, plant, move, out)
    for place in range(model.shared, model.peaks):
        part, column = plant.parts[place], programme.columns[place]
        if place < model.markets:
            out[part.out] = _flow(column)
            cost += column.price_up * out[part.out]
        else:
            out[part.out], out[part.out + 1] = _parts(net_purchase(programme, plant, place))
            cost += column.price_up * out[part.out] - column.price_down * out[part.out + 1]
    _write_slack(programme, plant, out)
    out[DIRECT], out[EMISSION] = model.dt * cost, 0.0


@compiled
def start_costs(plant: Plant, state: Records, move: Records) -> float:
    cost = 0.0
    for place in range(plant.model.units):
        cost += plant.parts[place].start_cost * (move[place].on and not state[place].on)
    return cost


@compiled
def raise_peaks(programme: Programme, plant: Plant, step: int, peaks: Records) -> float:
    """Note the step's purchases, and return the demand charge on the rise that they cause."""
    cost = 0.0
    for place in range(plant.model.peaks, plant.model.slack):
        peak = peaks[place - plant.model.peaks]
        rise = max(net_purchase(programme, plant, plant.parts[place].market) - peak.highest, 0.0)
        peak.highest += rise
        cost += charge_of(plant, place, step) * rise
    return cost


@compiled
def correction(programme: Programme, plant: Plant, request: Records, move: Records) -> float:
    """The kW between what was asked and what is applied, summed."""
    total = 0.0
    for place in range(plant.model.linked):
        total += abs(move[place].flow - request[place].flow)
    for place in range(plant.model.shared, 0 if plant.model.coupled else plant.model.markets):
        total += abs(programme.columns[place].value - programme.columns[place].anchor)
    return total if total > plant.model.tolerance else 0.0


@compiled
def write_times(model: Record, episode: Record, out: Floats) -> None:
    times, hours = out.view(np.int64), episode.step // model.steps_per_hour
    times[DAY], times[HOUR], times[STEP] = (
        episode.day + hours // HOURS + 1,
        hours % HOURS + 1,
        episode.step + 1,
    )


# The terms by which the shaped reward differs from minus the cost. None of them changes a best policy.
#
# The cost of the plant at rest depends on no action. The potential is 0 before an episode's first step and
# after its last, so its changes sum to nothing.


@shared
def run_at_rest(programme: Programme, plant: Plant, values: Floats, out: Floats) -> None:
    """Write the cost of a step with the stores at rest, and then its purchase on each market with a charge.

    All else runs at least cost, and holds the usual peak. Units are free of their ramps and commitment, so
    that the result depends on this step alone.
    """
    model, columns = plant.model, programme.columns
    describe(programme, plant, values, 0, 1.0, 1.0)
    for place in range(model.units, model.linked):
        columns[place].lowest = columns[place].highest = 0.0
    for place in range(model.linked, model.shared):
        columns[place].highest = columns[place].lowest
    for place in range(model.peaks, model.slack):
        hold_peak(programme, plant, place, plant.parts[place].usual_peak)
    start(programme)
    aim_at_closing(programme)
    minimise(programme, 0)
    if open_kw(programme) <= model.tolerance:
        pin_slack(programme, plant)
    cheapest(programme, plant, 0)
    cost = objective(programme)
    for place in range(model.markets):
        cost += columns[place].price_up * columns[place].anchor
    for place in range(model.peaks, model.slack):
        market = plant.parts[place].market
        cost -= (columns[place].up - columns[market].up) * columns[place].value  # the charge goes by the rise
        out[1 + place - model.peaks] = net_purchase(programme, plant, market)
    out[0] = model.dt * cost


@compiled
def cost_at_rest(
    programme: Programme, plant: Plant, step: int, values: Floats, peaks: Records, at_rest: Floats
) -> float:
    """What a step costs the plant at rest, demand charges included. `at_rest` is filled if unknown."""
    if isnan(at_rest[0]):
        run_at_rest(programme, plant, values, at_rest)
    cost = float(at_rest[0])
    for place in range(len(peaks)):
        rise = max(at_rest[1 + place] - peaks[place].at_rest, 0.0)
        peaks[place].at_rest += rise
        cost += charge_of(plant, plant.model.peaks + place, step) * rise
    return cost


@compiled
def potential(plant: Plant, steps_done: int, state: Records, peaks: Records) -> float:
    """The money that a state is taken to be worth.

    Energy is worth its carrier's usual price. A peak up to the usual one would have come later anyway, so
    what was paid for it counts as paid in advance, and less so as its billing period runs out.
    """
    model, worth = plant.model, 0.0
    if steps_done == model.steps:
        return 0.0
    for place in range(model.units, model.linked):
        store, closing = plant.parts[place], plant.closing[0, place].low * plant.parts[place].capacity
        on_the_way = store.opening + (closing - store.opening) * steps_done / model.steps
        worth += store.worth * (state[place].energy - on_the_way)
    for place in range(model.peaks, model.slack):
        part, peak = plant.parts[place], peaks[place - model.peaks]
        done = steps_done % part.billing_steps
        left = 1 - done / min(part.billing_steps, model.steps - steps_done + done)
        paid = min(peak.highest, part.usual_peak) - min(peak.at_rest, part.usual_peak)
        worth += charge_of(plant, place, steps_done) * paid * left
    return worth


@entry_point
def survey(plants: Plants, values: Floats, at_rest: Floats, prices: Floats) -> None:
    """Run the first plant at rest in each step. Write each carrier's marginal price, or NaN if none."""
    plant = plant_of(plants, 0)
    programme = programme_for(plant, 1)
    for step in range(len(values)):
        run_at_rest(programme, plant, values[step], at_rest[step])
        closed = open_kw(programme) <= plant.model.tolerance
        for row in range(len(programme.rows)):
            own = programme.rows[row].own
            idle = programme.columns[own].basic or programme.columns[own - len(programme.rows)].basic
            prices[step, row] = programme.table[-1, own] if closed and not idle else nan
