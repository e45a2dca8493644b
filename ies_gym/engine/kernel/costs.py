"""The flows and costs of a solved step, and the terms that shape its reward.

The shaping changes no best policy. The cost of the plant at rest depends on no action, and the potential is 0
before an episode's first step and after its last, so its changes sum to nothing.
"""

from math import isnan, nan

import numpy as np

from ies_gym.data import HOURS, Floats

from ..compile import compiled, entry_point, shared
from ..protocol import COSTS, TIMES
from .billing import billing_period, charge_of, hold_peak, price_peaks
from .dispatch import aim_at_balance, build_step, imbalance_kw, lp_for, minimise_cost, pin_slack
from .limits import ROUNDING, switching_cost
from .records import NONE, Plant, Plants, Record, Records, clip, plant_of, value_of
from .simplex import LP, minimise, objective, start

TAIL = ("charged", "emissions_kg", *COSTS, *TIMES)
"""What follows the dispatch in an outcome. The reward is minus `reward_scale` times what is `charged`."""
CHARGED, EMISSIONS_KG, COST, DIRECT, EMISSION, PENALTY, SHORTFALL_KWH, CORRECTION, DAY, HOUR, STEP = range(
    -len(TAIL), 0
)


@compiled
def _parts(flow: float) -> tuple[float, float]:
    """A signed flow as two that exclude each other."""
    return (flow if flow > 0 else 0.0), (-flow if flow < 0 else 0.0)


@compiled
def _flow(column: Record) -> float:
    return clip(column.value, column.lowest, column.highest)


@compiled
def net_purchase(lp: LP, plant: Plant, index: int) -> float:
    kw, first = _flow(lp.columns[index]), plant.parts[index].market
    for above in range(first, first + plant.parts[index].peak_count):
        kw += _flow(lp.columns[above])
    return kw


@compiled
def billed_flow(lp: LP, plant: Plant, index: int, values: Floats) -> float:
    """What the solved step counts towards a peak."""
    peak = plant.parts[index]
    return value_of(peak.peak_weight, values) * net_purchase(lp, plant, peak.market)


@compiled
def _write_links(lp: LP, plant: Plant, move: Records, out: Floats) -> float:
    cost = 0.0
    for index in range(plant.model.linked):
        part, link = plant.parts[index], move[index]
        cost += lp.columns[index].price_up * abs(link.flow)
        if index < plant.model.units:
            out[part.out] = link.flow
            if part.committable:
                out[part.out + 1] = link.on
        else:
            (out[part.out], out[part.out + 1]), out[part.out + 2] = _parts(link.flow), link.energy
    return cost


@compiled
def _write_slack(lp: LP, plant: Plant, out: Floats) -> None:
    model, count = plant.model, len(plant.carriers)
    first, penalty, total = len(out) + CHARGED - 2 * count, 0.0, 0.0
    for index in range(count):
        carrier, columns = plant.carriers[index], lp.columns[model.slack + index :]
        missing = columns[0].value + columns[count].value
        missing = missing if abs(missing) > ROUNDING * model.tolerance else 0.0
        out[first + index], out[first + count + index] = _parts(missing)
        beyond_load = max(missing - lp.rows[index].demand, 0.0)
        penalty += carrier.shortfall_price * (abs(missing) - beyond_load) + carrier.excess_price * beyond_load
        total += abs(missing)
    out[PENALTY], out[SHORTFALL_KWH] = model.dt * penalty, model.dt * total


@shared
def write_dispatch(lp: LP, plant: Plant, values: Floats, move: Records, out: Floats) -> None:
    """Write a step's flows and their costs and emissions, without switches and the markets' charges."""
    model, cost = plant.model, _write_links(lp, plant, move, out)
    for index in range(model.shared, model.peaks):
        part, column = plant.parts[index], lp.columns[index]
        if column.piece:
            continue
        if index < model.markets:
            out[part.out] = _flow(column)
            cost += column.price_up * out[part.out]
        else:
            out[part.out], out[part.out + 1] = _parts(net_purchase(lp, plant, index))
            cost += column.price_up * out[part.out] - column.price_down * out[part.out + 1]
    _write_slack(lp, plant, out)
    kg = 0.0
    for part in plant.parts[: model.peaks]:
        if part.emissions.number or part.emissions.series != NONE:
            kg += model.dt * value_of(part.emissions, values) * out[part.out]
    out[EMISSIONS_KG], out[EMISSION] = kg, model.carbon_price * kg
    out[DIRECT] = model.dt * cost - out[EMISSION]


@compiled
def switching_costs(lp: LP, plant: Plant, state: Records, move: Records) -> float:
    cost = 0.0
    for index in range(plant.model.units):
        cost += switching_cost(plant.parts[index], state[index], move[index].on, lp.columns[index].ceiling)
    return cost


@compiled
def raise_peaks(lp: LP, plant: Plant, step: int, values: Floats, peaks: Records) -> float:
    """Note the step's purchases, and return the demand charge on the rise that they cause."""
    cost = 0.0
    for index in range(plant.model.peaks, plant.model.slack):
        peak = peaks[index - plant.model.peaks]
        rise = max(billed_flow(lp, plant, index, values) - peak.highest, 0.0)
        peak.highest += rise
        cost += charge_of(plant, index, step) * rise
    return cost


@compiled
def correction(lp: LP, plant: Plant, request: Records, move: Records) -> float:
    """The kW between what was asked and what is applied, summed."""
    total = 0.0
    for index in range(plant.model.linked):
        total += abs(move[index].flow - request[index].flow)
    for index in range(plant.model.shared, 0 if plant.model.coupled else plant.model.markets):
        column = lp.columns[index]
        total += 0.0 if column.piece else abs(column.value - column.anchor)
    return total if total > plant.model.tolerance else 0.0


@compiled
def write_times(model: Record, episode: Record, out: Floats) -> None:
    times, hours = out.view(np.int64), episode.step // model.steps_per_hour
    times[DAY], times[HOUR], times[STEP] = (
        episode.day + hours // HOURS + 1,
        hours % HOURS + 1,
        episode.step + 1,
    )


@shared
def run_at_rest(lp: LP, plant: Plant, values: Floats, out: Floats) -> None:
    """Write the cost of a step with the stores at rest, and then what it counts towards each peak.

    All else runs at least cost, and holds the usual peak. Units are free of their ramps and commitment, so
    that the result depends on this step alone, and curves are relaxed.
    """
    model, columns = plant.model, lp.columns
    build_step(lp, plant, values, 0, 1.0, 1.0)
    for index in range(model.units, model.linked):
        columns[index].lowest = columns[index].highest = 0.0
    for index in range(model.linked, model.shared):
        if not columns[index].piece:
            columns[index].highest = columns[index].lowest
    for index in range(model.peaks, model.slack):
        peak = plant.parts[index]
        charge = peak.demand_charge * min(peak.billing_steps, model.steps) / peak.billing_steps
        hold_peak(lp, plant, index, values, peak.usual_peak, charge)
    price_peaks(lp, plant)
    start(lp)
    aim_at_balance(lp)
    minimise(lp, 0)
    if imbalance_kw(lp) <= model.tolerance:
        pin_slack(lp, plant)
    minimise_cost(lp, plant)
    cost = objective(lp)
    for index in range(model.markets):
        cost += 0.0 if columns[index].piece else columns[index].price_up * columns[index].anchor
    for index in range(model.peaks, model.slack):
        market = plant.parts[index].market
        cost -= (columns[index].up - columns[market].up) * columns[index].value  # the charge goes by the rise
        out[1 + index - model.peaks] = billed_flow(lp, plant, index, values)
    out[0] = model.dt * cost


@compiled
def cost_at_rest(lp: LP, plant: Plant, step: int, values: Floats, peaks: Records, at_rest: Floats) -> float:
    """What a step costs the plant at rest, demand charges included. `at_rest` is filled if unknown."""
    if isnan(at_rest[0]):
        run_at_rest(lp, plant, values, at_rest)
    cost = float(at_rest[0])
    for index in range(len(peaks)):
        rise = max(at_rest[1 + index] - peaks[index].at_rest, 0.0)
        peaks[index].at_rest += rise
        cost += charge_of(plant, plant.model.peaks + index, step) * rise
    return cost


@compiled
def potential(plant: Plant, steps_done: int, state: Records, peaks: Records) -> float:
    """The potential of the reward shaping: a rough value of the state, in money.

    Energy is worth its carrier's usual price. A peak up to the usual one would have come later anyway, so
    what was paid for it counts as paid in advance, and less so as its billing period runs out.
    """
    model, money = plant.model, 0.0
    if steps_done == model.steps:
        return 0.0
    for index in range(model.units, model.linked):
        store, closing = plant.parts[index], plant.closing[0, index].low * plant.parts[index].capacity
        on_the_way = store.opening + (closing - store.opening) * steps_done / model.steps
        money += store.marginal_value * (state[index].energy - on_the_way)
    for index in range(model.peaks, model.slack):
        part, peak = plant.parts[index], peaks[index - model.peaks]
        first, end, _ = billing_period(plant, part, steps_done)
        left = 1 - (steps_done - first) / (end - first)
        paid = min(peak.highest, part.usual_peak) - min(peak.at_rest, part.usual_peak)
        money += charge_of(plant, index, steps_done) * paid * left
    return money


@entry_point
def survey_at_rest(plants: Plants, values: Floats, at_rest: Floats, prices: Floats) -> None:
    """Run the first plant at rest in each step. Write each carrier's marginal price, or NaN if none."""
    plant = plant_of(plants, 0, 0)
    lp = lp_for(plant, 1)
    for step in range(len(values)):
        run_at_rest(lp, plant, values[step], at_rest[step])
        closed = imbalance_kw(lp) <= plant.model.tolerance
        for row in range(len(lp.rows)):
            own = lp.rows[row].own
            idle = lp.columns[own].basic or lp.columns[own - len(lp.rows)].basic
            prices[step, row] = lp.table[-1, own] if closed and not idle else nan
