"""The coming step at least cost, with the stores at rest and no thought for later steps."""

from math import inf

import numpy as np

from ies_gym.data import Floats
from ies_gym.engines.compile import entry_point

from .actions import hold_peak
from .balances import MANY_TRIES, ask, describe, limit_stores, next_flips, programme_for, read_move
from .fitting import cheapest
from .limits import complete, copy_links
from .outcome import write_dispatch
from .records import LINK, Episodes, Plants, plant_of
from .simplex import objective, start


@entry_point
def least_cost(plants: Plants, episodes: Episodes, out: Floats) -> None:
    """Write the first episode's dispatch. A start counts as spread over the unit's minimum up time."""
    episode, state = episodes.records[0], episodes.links[0]
    plant, step = plant_of(plants, episode.plant), episode.step
    model, programme = plant.model, programme_for(plant, 1)
    columns, request, move = programme.columns, np.zeros(len(state), LINK), np.zeros(len(state), LINK)
    copy_links(state[: model.units], request)
    describe(programme, plant, episodes.now[0], 0, 1.0, 1.0)
    for place in range(model.peaks, model.slack):
        free_kw = max(episodes.peaks[0, place - model.peaks].highest, plant.parts[place].usual_peak)
        hold_peak(programme, plant, place, free_kw)
    limit_stores(programme, plant, state, step)
    ask(
        programme, plant, state, step, request, 0, True
    )  # the stores stay fixed, as only units get new ranges
    flips, least = 0, inf
    for _ in range(MANY_TRIES):
        switchable = ask(programme, plant, state, step, request, flips, False)
        start(programme)
        cheapest(programme, plant, step)
        read_move(programme, plant, move)
        cost = objective(programme)
        for place in range(model.units):
            unit, started = plant.parts[place], move[place].on and not state[place].on
            cost += (
                columns[place].price_up * columns[place].anchor
                + started * unit.start_cost / unit.min_up_hours
            )
        if cost < least - 1e-9 * abs(cost):
            least = cost
            complete(plant, state, step, move)
            write_dispatch(programme, plant, move, out)
        flips = next_flips(flips, switchable)
        if not flips:
            return
