"""What an action asks for, and the action that asks for a dispatch."""

from ies_gym.data import Floats
from ies_gym.engines.compile import compiled, entry_point, shared

from .limits import FLOAT32, able_to_stop, flow_range, level_range
from .records import NONE, Episodes, Plant, Plants, Record, Records, clip, plant_of, value_of
from .simplex import Programme


@compiled
def _range(plant: Plant, place: int, state: Records, step: int, values: Floats) -> tuple[float, float]:
    """The kW that -1 and 1 stand for."""
    part = plant.parts[place]
    if place < plant.model.units:
        return level_range(part, state[place], step)
    return part.lowest, part.power * value_of(part.available, values)


@compiled
def _kw(entry: float, low: float, high: float) -> float:
    return low + (clip(entry, -1.0, 1.0) + 1) / 2 * (high - low)


@compiled
def _peak_kw(part: Record, entry: float) -> float:
    """Nothing at -1, the usual peak at 0, twice that at 0.5, and no end at 1."""
    entry = clip(entry, -1.0, 1.0)
    return float(part.usual_peak * (1 + entry) if entry <= 0 else part.usual_peak / (1 - entry))


@compiled
def _peak_entry(part: Record, kw: float) -> float:
    return float(max(kw, 0.0) / part.usual_peak - 1 if kw <= part.usual_peak else 1 - part.usual_peak / kw)


@shared
def read_request(
    plant: Plant, state: Records, step: int, values: Floats, action: Floats, request: Records
) -> None:
    """What an action asks of the units and stores."""
    for place in range(plant.model.linked):
        part, (low, high) = plant.parts[place], _range(plant, place, state, step, values)
        request[place].on = not part.committable or action[part.on_action] > 0
        request[place].flow = able_to_stop(part, _kw(action[part.action], low, high)) * request[place].on
        if place >= plant.model.units:
            for limit in flow_range(plant, place, state[place].energy, step):
                if abs(request[place].flow - limit) < FLOAT32 * part.power:
                    request[place].flow = limit  # so that a store can be filled or emptied exactly


@compiled
def hold_peak(programme: Programme, plant: Plant, place: int, free_kw: float) -> None:
    """Let a market's purchase above `free_kw` pay the demand charge, and none below."""
    market, above = programme.columns[plant.parts[place].market], programme.columns[place]
    most = market.highest
    market.highest = min(most, free_kw)
    above.highest = most - market.highest


@compiled
def ask_others(programme: Programme, plant: Plant, peaks: Records, action: Floats) -> None:
    """Anchor the parts that keep no state at their requests, and hold the purchases to their peaks."""
    model = plant.model
    for place in range(model.shared, model.markets):
        part, column = plant.parts[place], programme.columns[place]
        if part.action != NONE:
            column.anchor = min(_kw(action[part.action], column.lowest, column.highest), column.highest)
    for place in range(model.peaks, model.slack):
        part = plant.parts[place]
        free_kw = max(peaks[place - model.peaks].highest, _peak_kw(part, action[part.action]))
        hold_peak(programme, plant, place, free_kw)


@entry_point
def to_actions(plants: Plants, episodes: Episodes, powers: Floats) -> None:
    """Turn each episode's row of kW, one for each entry of its action, into that action, in place."""
    for index in range(len(powers)):
        episode, row = episodes.records[index], powers[index]
        plant = plant_of(plants, episode.plant)
        for place in range(plant.model.slack):
            part = plant.parts[place]
            if part.action != NONE and place >= plant.model.peaks:
                row[part.action] = _peak_entry(part, row[part.action])
            elif part.action != NONE:
                low, high = _range(plant, place, episodes.links[index], episode.step, episodes.now[index])
                share = (row[part.action] - low) / (high - low) if high > low else 0.5
                row[part.action] = clip(2 * share - 1, -1.0, 1.0)
