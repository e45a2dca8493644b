"""The coming step at least cost, with the stores at rest and no thought for later steps."""

from math import inf

import numpy as np

from ies_gym.data import Floats
from ies_gym.engines.compile import entry_point, shared

from .actions import hold_peak
from .balances import MANY_TRIES, ask, describe, limit_stores, next_flips, programme_for, read_move
from .commitment import improve_modes
from .fitting import cheapest
from .limits import complete, copy_links
from .outcome import write_dispatch
from .records import LINK, Episodes, Plant, Plants, Records, plant_of
from .simplex import Programme, objective, start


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
