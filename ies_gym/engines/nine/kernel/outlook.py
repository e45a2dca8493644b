"""Reading an episode's outlook, and giving it a new one."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ies_gym.engines.compile import compiled, entry_point

from .limits import ROUNDING
from .observe import published_steps
from .projection import dot, normal_of
from .records import Prepared, Record, Records

Span = tuple[int, int]
"""A start and a stop in one of the pools."""


@compiled
def polytopes(prepared: Prepared, slot: int, state: int, on: bool, hours_held: int) -> Span:
    """The spans of the polytopes whose union is an outlook's safe set for a state and a turbine mode."""
    outlook = prepared.outlooks[slot]
    if outlook.holds == 0 or state > outlook.steps:
        return 0, 0
    first = outlook.first_span
    own = prepared.spans[first + (2 * state + on) * outlook.holds + min(hours_held, outlook.holds - 1)]
    return first + own.start, first + own.stop


@compiled
def rows_of(prepared: Prepared, slot: int, polytope: int) -> Span:
    first, own = prepared.outlooks[slot].first_row, prepared.spans[polytope]
    return first + own.start, first + own.stop


@compiled
def _inside(prepared: Prepared, slot: int, state: int, episode: Record) -> bool:
    point, inside = (episode.chp_power, episode.battery_energy, episode.heat_store_energy), False
    first, last = polytopes(prepared, slot, state, episode.chp_on, episode.hours_held)
    for polytope in range(first, last):
        (start, stop), excess = rows_of(prepared, slot, polytope), 0.0
        for index in range(start, stop):
            excess = max(excess, dot(normal_of(prepared.rows, index), point) - prepared.rows[index].limit)
        inside |= excess <= 0.1 * ROUNDING * episode.tolerance
    return inside


@entry_point
def in_own_safe_set(prepared: Prepared, episodes: Records, index: int) -> bool:
    """Whether an episode can still serve the horizon that it has been following."""
    episode = episodes[index]
    return _inside(prepared, episode.slot, episode.step - episode.outlook_from, episode)


@entry_point
def adopt(
    models: Records,
    prepared: Prepared,
    episodes: Records,
    which: NDArray[Any],
    slots: NDArray[Any],
    force: bool,
) -> NDArray[np.int64]:
    """Give each chosen episode its slot's outlook until the next publication, if its state lies in that one's
    first safe set or `force` is set. Returns the places in `which` of the others."""
    model, refused, count = models[0], np.empty(len(which), np.int64), 0
    for place in range(len(which)):
        episode = episodes[which[place]]
        if force or _inside(prepared, slots[place], 0, episode):
            known = published_steps(model, episode.step)
            episode.slot, episode.outlook_from, episode.covered = slots[place], episode.step, True
            episode.outlook_until = known if known == model.steps else known - model.notice
        else:
            refused[count] = place
            count += 1
    return refused[:count]
