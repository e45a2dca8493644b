"""Beginning an episode and taking a step, for any number of episodes of any hub."""

from math import inf, nan

import numpy as np

from ies_gym.data import Floats

from ..compile import compiled, entry_point
from ..protocol import Indices, Keys, Observations
from .costs import (
    CHARGED,
    CORRECTION,
    COST,
    DIRECT,
    PENALTY,
    correction,
    cost_at_rest,
    potential,
    raise_peaks,
    start_costs,
    write_dispatch,
    write_times,
)
from .dispatch import (
    FIXED,
    MANY_TRIES,
    close,
    describe,
    fit_closed,
    fit_priced,
    leaves_open,
    limit_stores,
    programme_for,
    read_move,
)
from .limits import ask_others, complete, copy_links, read_request
from .observation import first_row, happens, observe, scale_sampled_errors
from .records import LINK, Episodes, Plant, Plants, Records, Timeline, plant_of, record
from .simplex import Programme

VERDICT = record("least_open", flags="moved priced searched")
"""What was made of a request before the step.

`lookahead` may have set the move, or let it through at its price. If the units' modes were `searched`, those
of the episode's fallback leave `least_open` kW open.
"""


@compiled
def all_finite(actions: Floats) -> bool:
    finite = True
    for value in actions.flat:
        finite &= bool(abs(value) < inf)
    return finite


@compiled
def _dispatch(
    programme: Programme, plant: Plant, state: Records, step: int, move: Records, moved: bool, priced: bool
) -> None:
    """Solve the step. `move` comes as the request, or as the layer's answer to it, and leaves as applied."""
    limit_stores(programme, plant, state, step)
    if priced and leaves_open(programme, plant, state, step, move):
        fit_priced(programme, plant, state, step, move)
        read_move(programme, plant, move)
    else:
        left_open = close(programme, plant, state, step, move, FIXED if moved or priced else MANY_TRIES, move)
        fit_closed(programme, plant, step, left_open)
    complete(plant, state, step, move)


@compiled
def _begin_billing(plant: Plant, step: int, peaks: Records) -> None:
    for place in range(len(peaks)):
        if step % plant.parts[plant.model.peaks + place].billing_steps == 0:
            peaks[place].highest = peaks[place].at_rest = 0.0


@entry_point
def step(
    plants: Plants,
    timeline: Timeline,
    episodes: Episodes,
    verdicts: Records,
    fallbacks: Records,
    moves: Records,
    actions: Floats,
    outcomes: Floats,
    seen: Observations,
) -> bool:
    """Step each episode that is not over. If an action is not finite, step none and return False."""
    if not all_finite(actions):
        return False
    programme, own_rest = programme_for(plant_of(plants, 0), 1), np.empty(timeline.at_rest.shape[1])
    request = np.zeros(moves.shape[1], LINK)
    for index in range(len(actions)):
        episode, state, peaks = episodes.records[index], episodes.links[index], episodes.peaks[index]
        plant, done, verdict = plant_of(plants, episode.plant), episode.step, verdicts[index]
        model, now, move, out = plant.model, episodes.now[index], moves[index], outcomes[index]
        if done >= model.steps:
            continue
        read_request(plant, state, done, now, actions[index], request)
        if not verdict.moved:
            copy_links(request, move)
            for place in range(model.units if verdict.searched and not verdict.priced else 0):
                move[place].on = fallbacks[index, place].on
        describe(programme, plant, now, 0, 1.0, 1.0)
        ask_others(programme, plant, peaks, actions[index])
        _dispatch(programme, plant, state, done, move, verdict.moved, verdict.priced or not model.closes)

        write_times(model, episode, out)
        write_dispatch(programme, plant, move, out)
        out[DIRECT] += start_costs(plant, state, move) + raise_peaks(programme, plant, done, peaks)
        out[CHARGED] = out[COST] = out[DIRECT] + out[PENALTY]
        out[CORRECTION] = correction(programme, plant, request, move)
        if model.shaped:
            own_rest[0], kept = nan, episode.plant == 0 and not model.sampled
            at_rest = timeline.at_rest[first_row(model, episode) + done] if kept else own_rest
            out[CHARGED] -= cost_at_rest(programme, plant, done, now, peaks, at_rest)

        copy_links(move, state)
        episode.step = done + 1
        _begin_billing(plant, episode.step, peaks)
        if model.shaped:
            before, episode.potential = episode.potential, potential(plant, episode.step, state, peaks)
            out[CHARGED] -= episode.potential - before
        happens(model, episode, timeline, episode.step, now)
        observe(plant, episode, timeline, state, peaks, now, seen[index])
    return True


@entry_point
def begin(
    plants: Plants, timeline: Timeline, episodes: Episodes, which: Indices, days: Indices, keys: Keys
) -> None:
    """Put the chosen episodes, whose plants are set, before their first step."""
    for at in range(len(which)):
        episode, state = episodes.records[which[at]], episodes.links[which[at]]
        plant = plant_of(plants, episode.plant)
        episode.step, episode.day, episode.key, episode.potential = 0, days[at], keys[at], 0.0
        episode.forecast_row = first_row(plant.model, episode)
        if plant.model.error_scale != 1:
            episode.forecast_row = which[at] * plant.model.steps
            scale_sampled_errors(plant.model, episode, timeline)
        for place in range(len(state)):
            # Counted as on at 0 kW and owing no time, a unit may take either mode, and no start is charged.
            link = state[place]
            link.flow, link.energy, link.on, link.hours_held = 0.0, plant.parts[place].opening, True, 0
        _begin_billing(plant, 0, episodes.peaks[which[at]])
        happens(plant.model, episode, timeline, 0, episodes.now[which[at]])


@entry_point
def observe_some(
    plants: Plants, timeline: Timeline, episodes: Episodes, which: Indices, seen: Observations
) -> None:
    """Write the chosen episodes' observations as they stand."""
    for index in which:
        episode, state, peaks = episodes.records[index], episodes.links[index], episodes.peaks[index]
        observe(
            plant_of(plants, episode.plant), episode, timeline, state, peaks, episodes.now[index], seen[index]
        )
