"""Judging a request under `lookahead`: a move is accepted only with a plan that serves the rest after it."""

from math import inf
from typing import NamedTuple

import numpy as np

from ies_gym.data import Floats

from ..compile import compiled, entry_point, shared
from .backup import (
    FOUND,
    KEPT,
    WITNESS,
    Ahead,
    Outlooks,
    Scratch,
    ahead_of,
    copy_plan,
    corridor_flows,
    head_for,
    new_scratch,
    steer,
)
from .dispatch import MANY_TRIES, close, describe, limit_stores, programme_for
from .limits import complete, copy_links, read_request
from .records import LINK, Episodes, Plant, Plants, Records, Timeline, clip, plant_of
from .simplex import Programme
from .step import all_finite

NOTHING, THIS_MOVE, ANY_MOVE = range(3)
"""What an episode asks the horizon's programme to find a plan for."""
NOT_FINITE = -1
NEARLY = 4e7
"""In tolerances: the kW that float32 actions, made for a plan, may leave open over a horizon."""
SAME_SHARE, SAME_TOLERANCES = 1e-4, NEARLY / 10
"""Flows that differ by this share of a part's power, and so many tolerances, are the same but for float32."""
_HALVINGS = 2
_HOURS_BETWEEN_RETRIES = 4


class Present(NamedTuple):
    """The coming step, with its programme and room for two moves. If `closable`, the witness closes it.

    The modes of `fallback` leave at most `most_open` kW open, which is infinite if none were searched for.
    """

    programme: Programme
    state: Records
    step: int
    closable: bool
    asked: Records
    candidate: Records
    fallback: Records
    most_open: float


@shared
def _nearest(present: Present, plant: Plant, request: Records, move: Records) -> bool:
    """Find the move nearest to a request that closes this step as far as can be, and say if it is closed."""
    left_open = close(present.programme, plant, present.state, present.step, request, MANY_TRIES, move)
    if left_open > present.most_open:
        for place in range(plant.model.linked):
            move[place].flow, move[place].on = request[place].flow, present.fallback[place].on
        left_open = close(present.programme, plant, present.state, present.step, move, 1, move)
    complete(plant, present.state, present.step, move)
    for place in range(plant.model.linked):
        present.programme.columns[place].weight = plant.parts[place].weight
    return bool(left_open <= plant.model.tolerance)


@shared
def _secure(
    scratch: Scratch, plant: Plant, ahead: Ahead, step: int, move: Records, guide: int, allowed: float
) -> bool:
    """Make the witness begin with this move, if steering along a plan then leaves at most `allowed` open."""
    short = steer(scratch, plant, ahead, move, step + 1, guide, allowed)
    if short < inf:
        copy_links(move, ahead.plans[WITNESS, step - ahead.outlook.first])
        copy_plan(ahead, step + 1, scratch.trial, ahead.plans[WITNESS])
        ahead.outlook.short = short
    return short < inf


@shared
def _secure_by_any(
    scratch: Scratch, plant: Plant, ahead: Ahead, step: int, move: Records, allowed: float
) -> bool:
    for guide in range(KEPT + ahead.outlook.kept):
        if guide != FOUND and _secure(scratch, plant, ahead, step, move, guide, allowed):
            return True
    return False


@shared
def _take_plan(
    present: Present, scratch: Scratch, plant: Plant, ahead: Ahead, guide: int, allowed: float
) -> bool:
    """Head for a plan in this step too, and make that the witness if it leaves at most `allowed` open."""
    planned = ahead.plans[guide, present.step - ahead.outlook.first]
    head_for(present.programme, plant, present.state, planned, present.asked)
    _nearest(present, plant, present.asked, present.candidate)
    return _secure(scratch, plant, ahead, present.step, present.candidate, guide, allowed)


@compiled
def _renew_witness(present: Present, scratch: Scratch, plant: Plant, ahead: Ahead) -> None:
    """Find the best witness that steering gives, after a step that has not come as forecast."""
    least = inf
    for guide in range(KEPT + ahead.outlook.kept):
        if guide != FOUND and least > 0 and _take_plan(present, scratch, plant, ahead, guide, 0.999 * least):
            least = ahead.outlook.short


@compiled
def _distance(plant: Plant, one: Records, other: Records) -> float:
    total = 0.0
    for place in range(plant.model.linked):
        total += abs(one[place].flow - other[place].flow) + plant.parts[place].power * (
            one[place].on != other[place].on
        )
    return total


@compiled
def _same_move(plant: Plant, one: Records, other: Records) -> bool:
    same = True
    for place in range(plant.model.linked):
        margin = SAME_SHARE * plant.parts[place].power + SAME_TOLERANCES * plant.model.tolerance
        same &= one[place].on == other[place].on and abs(one[place].flow - other[place].flow) <= margin
    return same


@compiled
def _give_back(
    present: Present, scratch: Scratch, plant: Plant, ahead: Ahead, wanted: Records, allowed: float
) -> None:
    """From the witness's own move, give each part in turn as much of its request as stays safe."""
    step, asked, candidate = present.step, present.asked, present.candidate
    best = ahead.plans[WITNESS, step - ahead.outlook.first]
    for place in range(plant.model.linked):
        refused = wanted[place].flow
        for halvings in range(1 + _HALVINGS):
            copy_links(best, asked)
            asked[place].flow = (best[place].flow + refused) / 2 if halvings else refused
            asked[place].on = best[place].on if halvings else wanted[place].on
            if _same_move(plant, asked, best):
                break
            fits = _nearest(present, plant, asked, candidate) or not present.closable
            nearer = (
                _distance(plant, candidate, wanted) < _distance(plant, best, wanted) - plant.model.tolerance
            )
            if not (fits and nearer and _secure_by_any(scratch, plant, ahead, step, candidate, allowed)):
                refused = asked[place].flow
            elif not halvings:
                break


@compiled
def _into_corridor(present: Present, plant: Plant, ahead: Ahead, request: Records) -> None:
    copy_links(request, present.asked)
    for place in range(plant.model.units, plant.model.linked):
        low, high = corridor_flows(plant, ahead, place, present.state[place].energy, present.step)
        present.asked[place].flow = clip(request[place].flow, low, high)


@compiled
def _in_corridor(plant: Plant, ahead: Ahead, step: int, move: Records) -> bool:
    inside, margin = True, NEARLY * plant.model.tolerance
    for place in range(plant.model.units, plant.model.linked):
        allowed = ahead.corridor[step + 1 - ahead.outlook.first, place]
        inside &= allowed.low - margin <= move[place].energy <= allowed.high + margin
    return inside


@compiled
def _question(plant: Plant, ahead: Ahead, step: int, request: Records, move: Records) -> int:
    """What is worth asking the horizon's programme, now that steering has found no plan after `move`."""
    outlook = ahead.outlook
    if outlook.short <= NEARLY * plant.model.tolerance:
        # A request that this step's own limits change is no part of a feasible schedule.
        return THIS_MOVE if _same_move(plant, request, move) else NOTHING
    if step >= outlook.retry_at and _in_corridor(
        plant, ahead, step, ahead.plans[WITNESS, step - outlook.first]
    ):
        outlook.retry_at = step + _HOURS_BETWEEN_RETRIES * plant.model.steps_per_hour
        return ANY_MOVE
    return NOTHING


@compiled
def _judge(
    present: Present, scratch: Scratch, plant: Plant, ahead: Ahead, request: Records, move: Records
) -> None:
    """Leave the move to apply at the head of the witness, or else a question in `outlook.asks`."""
    outlook, step, nearly = ahead.outlook, present.step, NEARLY * plant.model.tolerance
    _into_corridor(present, plant, ahead, request)
    closed = _nearest(present, plant, present.asked, move)
    asked_before, outlook.asks = outlook.asks != NOTHING, NOTHING
    if not asked_before:
        if (closed or not present.closable) and _secure_by_any(scratch, plant, ahead, step, move, 0.0):
            return
        if not present.closable:
            _renew_witness(present, scratch, plant, ahead)
    # Where no plan serves everything, a move may not add to what is lost.
    allowed = 0.0 if outlook.short == 0 else nearly if outlook.short <= nearly else outlook.short + nearly
    if asked_before:
        if outlook.answered and _take_plan(present, scratch, plant, ahead, FOUND, allowed):
            return
    elif allowed == nearly and _secure_by_any(scratch, plant, ahead, step, move, allowed):
        return
    elif closed:
        outlook.asks = _question(plant, ahead, step, request, move)
    if outlook.asks == NOTHING and not (
        allowed > nearly and _secure_by_any(scratch, plant, ahead, step, move, allowed)
    ):
        _give_back(present, scratch, plant, ahead, move, allowed)


@entry_point
def judge(
    plants: Plants,
    timeline: Timeline,
    episodes: Episodes,
    outlooks: Outlooks,
    verdicts: Records,
    fallbacks: Records,
    moves: Records,
    actions: Floats,
) -> int:
    """Give each running episode its verdict and move, and count those that have a question first.

    Such an episode's move is the one in question. Once that is answered, it must be judged again.
    """
    if not all_finite(actions):
        return NOT_FINITE
    first, questions = plant_of(plants, 0), 0
    programme, scratch, room = (
        programme_for(first, 1),
        new_scratch(first, outlooks),
        np.zeros((3, moves.shape[1]), LINK),
    )
    for index in range(len(actions)):
        episode, outlook, verdict = episodes.records[index], outlooks.records[index], verdicts[index]
        plant, step = plant_of(plants, episode.plant), episode.step
        verdict.moved = verdict.priced = False
        if step >= outlook.end:
            continue
        state, now, request = episodes.links[index], episodes.now[index], room[0]
        ahead = ahead_of(timeline, episode, outlooks, index)
        as_forecast, planned = True, ahead.plans[WITNESS, step - outlook.first]
        for place in range(len(now)):
            as_forecast &= now[place] == ahead.forecast[step, place]
        read_request(plant, state, step, now, actions[index], request)
        if outlook.lets_through:
            # An impossible horizon's optimum may accept shortfall now to avoid more later. Never overrule it.
            verdict.priced = as_forecast and _same_move(plant, request, planned)
            continue
        describe(programme, plant, now, 0, 1.0, 1.0)
        limit_stores(programme, plant, state, step)
        closable = as_forecast and outlook.short == 0
        most_open = verdict.least_open * (1 + 1e-9) + plant.model.tolerance if verdict.searched else inf
        present = Present(programme, state, step, closable, room[1], room[2], fallbacks[index], most_open)
        _judge(present, scratch, plant, ahead, request, moves[index])
        if outlook.asks == NOTHING:
            head_for(programme, plant, state, planned, moves[index])
            verdict.moved = True
        questions += outlook.asks != NOTHING
    return questions
