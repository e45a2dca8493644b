"""The safety filter of `lookahead`: it accepts a move only with a backup plan for the rest of the horizon."""

from math import inf
from typing import NamedTuple

import numpy as np

from ies_gym.data import Floats

from ..compile import compiled, entry_point, shared
from .backup import (
    BACKUP,
    FOUND,
    KEPT,
    FilterState,
    FilterStates,
    Scratch,
    copy_plan,
    envelope_flows,
    filter_of,
    new_scratch,
    roll_out,
    track_plan,
)
from .dispatch import MANY_TRIES, build_step, limit_stores, lp_for, project
from .limits import advance_state, copy_links, read_request
from .records import LINK, Episodes, Plant, Plants, Records, Timeline, clip, plant_of
from .simplex import LP
from .step import all_finite

NOTHING, THIS_MOVE, ANY_MOVE = range(3)
"""What an episode asks the horizon's MILP to find a plan for."""
NOT_FINITE = -1
NEARLY = 4e7
"""In tolerances: the kW that float32 actions, made for a plan, may leave open over a horizon."""
SAME_SHARE, SAME_TOLERANCES = 1e-4, NEARLY / 10
"""Flows that differ by this share of a part's power, and so many tolerances, are the same but for float32."""
_HALVINGS = 2
_HOURS_BETWEEN_RETRIES = 4


class CurrentStep(NamedTuple):
    """The coming step, with its LP and room for two moves. If `closable`, the backup plan closes it.

    The modes of `fallback` leave at most `most_imbalance` kW open. That is infinite without a search.
    """

    lp: LP
    state: Records
    step: int
    closable: bool
    asked: Records
    candidate: Records
    fallback: Records
    most_imbalance: float


@shared
def _nearest(current: CurrentStep, plant: Plant, request: Records, move: Records) -> bool:
    """Find the move nearest to a request that closes this step as far as can be, and say if it is closed."""
    imbalance = project(current.lp, plant, current.state, current.step, request, MANY_TRIES, move)
    if imbalance > current.most_imbalance:
        for index in range(plant.model.linked):
            move[index].flow, move[index].on = request[index].flow, current.fallback[index].on
        imbalance = project(current.lp, plant, current.state, current.step, move, 1, move)
    advance_state(plant, current.state, current.step, move)
    for index in range(plant.model.linked):
        current.lp.columns[index].weight = plant.parts[index].weight
    return bool(imbalance <= plant.model.tolerance)


@shared
def _try_backup(
    scratch: Scratch, plant: Plant, safety: FilterState, step: int, move: Records, guide: int, allowed: float
) -> bool:
    """Make the backup begin with this move, if a rollout after it leaves at most `allowed` kW open."""
    shortfall = roll_out(scratch, plant, safety, move, step + 1, guide, allowed)
    if shortfall < inf:
        copy_links(move, safety.plans[BACKUP, step - safety.status.first])
        copy_plan(safety, step + 1, scratch.trial, safety.plans[BACKUP])
        safety.status.shortfall = shortfall
    return shortfall < inf


@shared
def _try_any_backup(
    scratch: Scratch, plant: Plant, safety: FilterState, step: int, move: Records, allowed: float
) -> bool:
    for guide in range(KEPT + safety.status.kept):
        if guide != FOUND and _try_backup(scratch, plant, safety, step, move, guide, allowed):
            return True
    return False


@shared
def _take_plan(
    current: CurrentStep, scratch: Scratch, plant: Plant, safety: FilterState, guide: int, allowed: float
) -> bool:
    """Track a plan in this step too, and make that the backup if it leaves at most `allowed` kW open."""
    planned = safety.plans[guide, current.step - safety.status.first]
    track_plan(current.lp, plant, current.state, planned, current.asked)
    _nearest(current, plant, current.asked, current.candidate)
    return _try_backup(scratch, plant, safety, current.step, current.candidate, guide, allowed)


@compiled
def _renew_backup(current: CurrentStep, scratch: Scratch, plant: Plant, safety: FilterState) -> None:
    """Find the best backup plan that a rollout gives, after a step that has not come as forecast."""
    least = inf
    for guide in range(KEPT + safety.status.kept):
        if guide != FOUND and least > 0 and _take_plan(current, scratch, plant, safety, guide, 0.999 * least):
            least = safety.status.shortfall


@compiled
def _distance(plant: Plant, one: Records, other: Records) -> float:
    total = 0.0
    for index in range(plant.model.linked):
        total += abs(one[index].flow - other[index].flow) + plant.parts[index].power * (
            one[index].on != other[index].on
        )
    return total


@compiled
def _same_move(plant: Plant, one: Records, other: Records) -> bool:
    same = True
    for index in range(plant.model.linked):
        margin = SAME_SHARE * plant.parts[index].power + SAME_TOLERANCES * plant.model.tolerance
        same &= one[index].on == other[index].on and abs(one[index].flow - other[index].flow) <= margin
    return same


@compiled
def _restore_request(
    current: CurrentStep, scratch: Scratch, plant: Plant, safety: FilterState, wanted: Records, allowed: float
) -> None:
    """From the backup plan's own move, give each part in turn as much of its request as stays safe."""
    step, asked, candidate = current.step, current.asked, current.candidate
    best = safety.plans[BACKUP, step - safety.status.first]
    for index in range(plant.model.linked):
        refused = wanted[index].flow
        for halvings in range(1 + _HALVINGS):
            copy_links(best, asked)
            asked[index].flow = (best[index].flow + refused) / 2 if halvings else refused
            asked[index].on = best[index].on if halvings else wanted[index].on
            if _same_move(plant, asked, best):
                break
            fits = _nearest(current, plant, asked, candidate) or not current.closable
            nearer = (
                _distance(plant, candidate, wanted) < _distance(plant, best, wanted) - plant.model.tolerance
            )
            if not (fits and nearer and _try_any_backup(scratch, plant, safety, step, candidate, allowed)):
                refused = asked[index].flow
            elif not halvings:
                break


@compiled
def _into_envelope(current: CurrentStep, plant: Plant, safety: FilterState, request: Records) -> None:
    copy_links(request, current.asked)
    for index in range(plant.model.units, plant.model.linked):
        low, high = envelope_flows(plant, safety, index, current.state[index].energy, current.step)
        current.asked[index].flow = clip(request[index].flow, low, high)


@compiled
def _in_envelope(plant: Plant, safety: FilterState, step: int, move: Records) -> bool:
    inside, margin = True, NEARLY * plant.model.tolerance
    for index in range(plant.model.units, plant.model.linked):
        allowed = safety.envelope[step + 1 - safety.status.first, index]
        inside &= allowed.low - margin <= move[index].energy <= allowed.high + margin
    return inside


@compiled
def _milp_request(plant: Plant, safety: FilterState, step: int, request: Records, move: Records) -> int:
    """What to ask of the horizon's MILP, now that no rollout has found a plan after `move`."""
    status = safety.status
    if status.shortfall <= NEARLY * plant.model.tolerance:
        # A request that this step's own limits change is no part of a feasible schedule.
        return THIS_MOVE if _same_move(plant, request, move) else NOTHING
    if step >= status.retry_at and _in_envelope(
        plant, safety, step, safety.plans[BACKUP, step - status.first]
    ):
        status.retry_at = step + _HOURS_BETWEEN_RETRIES * plant.model.steps_per_hour
        return ANY_MOVE
    return NOTHING


@compiled
def _filter(
    current: CurrentStep, scratch: Scratch, plant: Plant, safety: FilterState, request: Records, move: Records
) -> None:
    """Put the move to apply at the head of the backup plan, or else a MILP request in `status.asks`."""
    status, step, nearly = safety.status, current.step, NEARLY * plant.model.tolerance
    _into_envelope(current, plant, safety, request)
    closed = _nearest(current, plant, current.asked, move)
    asked_before, status.asks = status.asks != NOTHING, NOTHING
    if not asked_before:
        if (closed or not current.closable) and _try_any_backup(scratch, plant, safety, step, move, 0.0):
            return
        if not current.closable:
            _renew_backup(current, scratch, plant, safety)
    # Where no plan serves everything, a move may not add to what is lost.
    allowed = (
        0.0 if status.shortfall == 0 else nearly if status.shortfall <= nearly else status.shortfall + nearly
    )
    if asked_before:
        if status.answered and _take_plan(current, scratch, plant, safety, FOUND, allowed):
            return
    elif allowed == nearly and _try_any_backup(scratch, plant, safety, step, move, allowed):
        return
    elif closed:
        status.asks = _milp_request(plant, safety, step, request, move)
    if status.asks == NOTHING and not (
        allowed > nearly and _try_any_backup(scratch, plant, safety, step, move, allowed)
    ):
        _restore_request(current, scratch, plant, safety, move, allowed)


@entry_point
def filter_actions(
    plants: Plants,
    timeline: Timeline,
    episodes: Episodes,
    filters: FilterStates,
    verdicts: Records,
    fallbacks: Records,
    moves: Records,
    actions: Floats,
) -> int:
    """Give each running episode its verdict and move, and count those that need the MILP first.

    Such an episode's move is the one to find a plan for. After the solve, it must be filtered again.
    """
    if not all_finite(actions):
        return NOT_FINITE
    first, questions = plant_of(plants, 0, 0), 0
    lp, scratch, room = (
        lp_for(first, 1),
        new_scratch(first, filters),
        np.zeros((3, moves.shape[1]), LINK),
    )
    for env_index in range(len(actions)):
        episode, status, verdict = (
            episodes.records[env_index],
            filters.records[env_index],
            verdicts[env_index],
        )
        plant, step = plant_of(plants, episode.plant, episode.date), episode.step
        verdict.moved = verdict.priced = False
        if step >= status.end:
            continue
        state, now, request = episodes.links[env_index], episodes.now[env_index], room[0]
        safety = filter_of(timeline, episode, filters, env_index)
        as_forecast, planned = True, safety.plans[BACKUP, step - status.first]
        for index in range(len(now)):
            as_forecast &= now[index] == safety.forecast[step, index]
        read_request(plant, state, step, now, actions[env_index], request)
        if status.lets_through:
            # An impossible horizon's optimum may accept shortfall now to avoid more later. Never overrule it.
            verdict.priced = as_forecast and _same_move(plant, request, planned)
            continue
        build_step(lp, plant, now, 0, 1.0, 1.0)
        limit_stores(lp, plant, state, step)
        closable = as_forecast and status.shortfall == 0
        most_imbalance = (
            verdict.least_imbalance * (1 + 1e-9) + plant.model.tolerance if verdict.searched else inf
        )
        current = CurrentStep(
            lp, state, step, closable, room[1], room[2], fallbacks[env_index], most_imbalance
        )
        _filter(current, scratch, plant, safety, request, moves[env_index])
        if status.asks == NOTHING:
            track_plan(lp, plant, state, planned, moves[env_index])
            verdict.moved = True
        questions += status.asks != NOTHING
    return questions
