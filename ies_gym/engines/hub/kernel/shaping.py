"""The terms by which the shaped reward differs from minus the cost. None of them changes a best policy.

The cost of the plant at rest depends on no action. The potential is 0 before an episode's first step and
after its last, so its changes sum to nothing.
"""

from math import isnan, nan

from ies_gym.data import Floats
from ies_gym.engines.compile import compiled, entry_point, shared

from .actions import hold_peak
from .balances import aim_at_closing, describe, open_kw, programme_for
from .fitting import charge_of, cheapest, pin_slack
from .outcome import net_purchase
from .records import Plant, Plants, Records, plant_of
from .simplex import Programme, minimise, objective, start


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
