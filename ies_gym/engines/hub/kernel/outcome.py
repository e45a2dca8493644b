"""A solved step as an outcome: its flows, and what they cost."""

import numpy as np

from ies_gym.data import HOURS, Floats
from ies_gym.engines.compile import compiled, shared
from ies_gym.engines.protocol import COSTS, TIMES

from .fitting import charge_of
from .limits import ROUNDING
from .records import NONE, Plant, Record, Records, clip
from .simplex import Programme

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
