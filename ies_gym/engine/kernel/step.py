"""Beginning an episode and taking a step, for any number of episodes of any hub."""

from math import inf, isnan, nan

import numpy as np

from ies_gym.data import Floats

from ..compile import compiled, entry_point
from ..protocol import Indices, Keys, Observations
from .billing import billing_period, fixed_charges
from .costs import (
    CHARGED,
    CORRECTION,
    COST,
    DIRECT,
    EMISSION,
    PENALTY,
    correction,
    cost_at_rest,
    potential,
    raise_peaks,
    switching_costs,
    write_dispatch,
    write_times,
)
from .dispatch import (
    FIXED,
    MANY_TRIES,
    build_step,
    fit_priced,
    fit_projected,
    leaves_open,
    limit_stores,
    lp_for,
    project,
    read_move,
)
from .limits import advance_state, copy_links, read_request, request_free_flows
from .observation import first_row, observe, realize_step, scale_sampled_errors
from .records import LINK, Episodes, Plant, Plants, Records, Timeline, plant_of, record
from .simplex import LP

VERDICT = record("least_imbalance", flags="moved priced searched")
"""The safety filter's decision on a request.

`lookahead` may have set the move, or let it through at its price. If the units' modes were `searched`, those
of the episode's fallback leave `least_imbalance` kW open.
"""


@compiled
def all_finite(actions: Floats) -> bool:
    finite = True
    for value in actions.flat:
        finite &= bool(abs(value) < inf)
    return finite


@compiled
def _dispatch(
    lp: LP, plant: Plant, state: Records, step: int, move: Records, moved: bool, priced: bool
) -> None:
    """Solve the step. `move` comes as the request, or as the safety filter's move, and leaves as applied."""
    limit_stores(lp, plant, state, step)
    if priced and leaves_open(lp, plant, state, step, move):
        fit_priced(lp, plant, state, step, move)
        read_move(lp, plant, move)
    else:
        imbalance = project(lp, plant, state, step, move, FIXED if moved or priced else MANY_TRIES, move)
        fit_projected(lp, plant, move, imbalance)
    advance_state(plant, state, step, move)


@compiled
def _begin_billing(plant: Plant, step: int, peaks: Records) -> None:
    for index in range(len(peaks)):
        if billing_period(plant, plant.parts[plant.model.peaks + index], step)[0] == step:
            peaks[index].highest = peaks[index].at_rest = 0.0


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
    observations: Observations,
) -> bool:
    """Step each episode that is not over. If an action is not finite, step none and return False."""
    if not all_finite(actions):
        return False
    lp, own_rest = lp_for(plant_of(plants, 0, 0), 1), np.empty(timeline.at_rest.shape[1])
    request = np.zeros(moves.shape[1], LINK)
    for env_index in range(len(actions)):
        episode, state, peaks = (
            episodes.records[env_index],
            episodes.links[env_index],
            episodes.peaks[env_index],
        )
        plant, done, verdict = (
            plant_of(plants, episode.plant, episode.date),
            episode.step,
            verdicts[env_index],
        )
        model, now, move, out = plant.model, episodes.now[env_index], moves[env_index], outcomes[env_index]
        if done >= model.steps:
            continue
        read_request(plant, state, done, now, actions[env_index], request)
        if not verdict.moved:
            copy_links(request, move)
            for index in range(model.units if verdict.searched and not verdict.priced else 0):
                move[index].on = fallbacks[env_index, index].on
        build_step(lp, plant, now, 0, 1.0, 1.0)
        request_free_flows(lp, plant, done, now, peaks, actions[env_index])
        _dispatch(lp, plant, state, done, move, verdict.moved, verdict.priced or not model.closes)

        write_times(model, episode, out)
        write_dispatch(lp, plant, now, move, out)
        out[DIRECT] += switching_costs(lp, plant, state, move) + raise_peaks(lp, plant, done, now, peaks)
        fixed = fixed_charges(plant, done)
        out[DIRECT] += fixed
        out[CHARGED] = out[COST] = out[DIRECT] + out[EMISSION] + out[PENALTY]
        out[CORRECTION] = correction(lp, plant, request, move)
        if model.shaped:
            own_rest[0], kept = nan, episode.plant == 0 and not model.sampled
            at_rest = timeline.at_rest[first_row(model, episode) + done] if kept else own_rest
            out[CHARGED] -= cost_at_rest(lp, plant, done, now, peaks, at_rest) + fixed

        copy_links(move, state)
        episode.step = done + 1
        _begin_billing(plant, episode.step, peaks)
        if model.shaped:
            before, episode.potential = episode.potential, potential(plant, episode.step, state, peaks)
            out[CHARGED] -= episode.potential - before
        realize_step(model, episode, timeline, episode.step, now)
        observe(plant, episode, timeline, state, peaks, now, observations[env_index])
    return True


@entry_point
def begin(
    plants: Plants, timeline: Timeline, episodes: Episodes, which: Indices, days: Indices, keys: Keys
) -> None:
    """Put the chosen episodes, whose plants and dates are set, before their first step."""
    for at in range(len(which)):
        episode, state = episodes.records[which[at]], episodes.links[which[at]]
        plant = plant_of(plants, episode.plant, episode.date)
        episode.step, episode.day, episode.key, episode.potential = 0, days[at], keys[at], 0.0
        episode.forecast_row = first_row(plant.model, episode)
        if plant.model.error_scale != 1:
            episode.forecast_row = which[at] * plant.model.steps
            scale_sampled_errors(plant.model, episode, timeline)
        for index in range(len(state)):
            # A free unit counts as on at 0 kW and owes no time, so it may take either mode.
            link, part = state[index], plant.parts[index]
            link.flow, link.energy, link.on, link.hours_held, link.free = (
                0.0,
                0.0,
                True,
                0,
                isnan(part.opening),
            )
            if index >= plant.model.units:
                link.energy = part.opening
            elif not link.free:
                link.flow, link.on = part.opening, part.opening > 0 or not part.committable
        _begin_billing(plant, 0, episodes.peaks[which[at]])
        realize_step(plant.model, episode, timeline, 0, episodes.now[which[at]])


@entry_point
def observe_some(
    plants: Plants, timeline: Timeline, episodes: Episodes, which: Indices, observations: Observations
) -> None:
    """Write the chosen episodes' observations as they stand."""
    for env_index in which:
        episode, state, peaks = (
            episodes.records[env_index],
            episodes.links[env_index],
            episodes.peaks[env_index],
        )
        observe(
            plant_of(plants, episode.plant, episode.date),
            episode,
            timeline,
            state,
            peaks,
            episodes.now[env_index],
            observations[env_index],
        )
