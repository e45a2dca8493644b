"""The one step that earns most, counting the worth of the state that it leaves. It is solved by the hub
engine's own programme, with one more column for each segment of a curve."""

from math import inf
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ies_gym.data import Floats
from ies_gym.engine import kernel
from ies_gym.engine.compile import allocating, compiled, entry_point, shared, sources_digest
from ies_gym.engine.kernel.commitment import improve_modes
from ies_gym.engine.kernel.costs import net_purchase
from ies_gym.engine.kernel.dispatch import ask, charge_of, cheapest, describe, limit_stores, next_flips
from ies_gym.engine.kernel.limits import (
    ROUNDING,
    copy_links,
    energy_change,
    energy_range,
    flow_for,
    hold_peak,
)
from ies_gym.engine.kernel.records import (
    LINK,
    Episodes,
    Plant,
    Plants,
    Record,
    Records,
    clip,
    plant_of,
    record,
    value_of,
)
from ies_gym.engine.kernel.simplex import Programme, new_programme, objective, start
from ies_gym.engine.protocol import Indices

OFF = -1.0
"""Where a unit that is off lies on its curve. Its lowest level is at 0, and its capacity at 1."""
MOST_MODES = 16
"""All the ways to switch up to four units. Of more, those that switch fewest are tried, and a search
follows only if the best of them leaves a balance open."""

PROBE = record("before value after")
"""A step from another point of one curve: that point, all that is earned from it for each kWh or kW of the
part's size, and the point that the step leads to."""


class Segments(NamedTuple):
    """The arrays of `Curves`. A curve's segments run from its entry in `firsts` to the next."""

    firsts: Indices
    low: Floats
    high: Floats


class Question(NamedTuple):
    """A step of one episode.

    Attributes:
        peaks, most: for each demand charge, the peak so far and the most that can be bought now.
    """

    segments: Segments
    slopes: Floats
    step: int
    values: Floats
    state: Records
    peaks: Floats
    most: Floats


@compiled
def _size(plant: Plant, curve: int) -> float:
    return float(plant.parts[curve].capacity) if curve < plant.model.linked else 1.0


@compiled
def _share(value: float, whole: float) -> float:
    return value / whole if whole > 0 else 0.0


@compiled
def _unit_point(unit: Record, on: bool, level: float) -> float:
    return max(_share(level - unit.lowest, unit.capacity - unit.lowest), 0.0) if on else OFF


@compiled
def _worth(plant: Plant, question: Question, curve: int, point: float) -> float:
    (firsts, low, high), worth = question.segments, 0.0
    for at in range(firsts[curve], firsts[curve + 1]):
        worth += question.slopes[at] * (clip(point, low[at], high[at]) - low[at])
    return worth * _size(plant, curve)


@compiled
def _offer_store(programme: Programme, plant: Plant, question: Question, place: int) -> float:
    """Hold a store as near rest as may be, let its segments move it, and return what resting earns."""
    (firsts, low, high), store, dt = question.segments, plant.parts[place], plant.model.dt
    own, kept = programme.columns[place], store.retention * question.state[place].energy
    rest = clip(0.0, own.lowest, own.highest)
    least, most = kept + energy_change(store, own.lowest, dt), kept + energy_change(store, own.highest, dt)
    energy, cost = kept + energy_change(store, rest, dt), value_of(store.cost, question.values)
    for at in range(firsts[place], firsts[place + 1]):
        column = programme.columns[len(plant.parts) + at]
        bottom, top = (
            clip(low[at] * store.capacity, least, most),
            clip(high[at] * store.capacity, least, most),
        )
        filled = clip(energy, bottom, top)
        column.lowest, column.highest = (
            flow_for(store, bottom - filled, dt),
            flow_for(store, top - filled, dt),
        )
        column.price_up = cost - question.slopes[at] * store.efficiency
        # Energy of negative worth must not seem to vanish by charging and discharging at once.
        column.price_down = min(-cost - question.slopes[at] / store.efficiency, column.price_up)
    own.lowest = own.highest = rest
    worth: float = _worth(plant, question, place, _share(energy, store.capacity)) - dt * cost * abs(rest)
    return worth


@compiled
def _offer_peak(programme: Programme, plant: Plant, question: Question, index: int) -> float:
    """Let a purchase above the peak pay the curve's slopes, and beyond the curve the whole charge."""
    (firsts, low, high), model = question.segments, plant.model
    curve, place, peak, most = (
        model.linked + index,
        model.peaks + index,
        question.peaks[index],
        question.most[index],
    )
    market = programme.columns[plant.parts[place].market]
    market.highest = most
    hold_peak(programme, plant, place, peak)
    price = max(market.price_up, market.price_down) if market.lowest < 0 else market.price_up
    for at in range(firsts[curve], firsts[curve + 1]):
        column = programme.columns[len(plant.parts) + at]
        column.highest = max(min(high[at], most) - max(low[at], peak), 0.0)
        column.price_up = column.price_down = price - question.slopes[at] / model.dt
        programme.columns[place].highest = max(programme.columns[place].highest - column.highest, 0.0)
    return _worth(plant, question, curve, peak)


@compiled
def _offer_unit(programme: Programme, plant: Plant, question: Question, place: int) -> float:
    """Take the worth of a unit's level from its price, and return what it earns at its anchor."""
    unit, column, dt = plant.parts[place], programme.columns[place], plant.model.dt
    cost, last = value_of(unit.cost, question.values), question.segments.firsts[place + 1] - 1
    slope = question.slopes[last] if question.segments.high[last] > 0 else 0.0
    column.price_up = column.price_down = (
        cost - slope * _share(unit.capacity, unit.capacity - unit.lowest) / dt
    )
    started = column.chosen and not question.state[place].on
    worth = _worth(plant, question, place, _unit_point(unit, column.chosen, column.anchor))
    return float(worth - dt * cost * column.anchor - started * unit.start_cost)


@shared
def _solve(
    programme: Programme, plant: Plant, question: Question, modes: Records, flips: int
) -> tuple[float, int]:
    """What the step earns with the units in these modes, and how many of them may switch."""
    model, earned = plant.model, 0.0
    limit_stores(programme, plant, question.state, question.step)
    for place in range(model.units, model.linked):
        earned += _offer_store(programme, plant, question, place)
    switchable = ask(programme, plant, question.state, question.step, modes, flips, False)
    for place in range(model.units):
        earned += _offer_unit(programme, plant, question, place)
    for index in range(len(question.peaks)):
        earned += _offer_peak(programme, plant, question, index)
    start(programme)
    cheapest(programme, plant, question.step)
    return earned - model.dt * objective(programme), switchable


@allocating
def _solve_searched(programme: Programme, plant: Plant, question: Question) -> float:
    """`_solve` with the modes that a search finds, which starts from those of the solved step."""
    model, modes = plant.model, question.state.copy()
    for place in range(model.units):
        unit, column = plant.parts[place], programme.columns[place]
        lost = _worth(plant, question, place, OFF) - _worth(plant, question, place, 0.0)
        start_cost = (not question.state[place].on) * unit.start_cost
        # The price of a kW holds the worth of the level, which begins only at the minimum load.
        below_minimum = (value_of(unit.cost, question.values) - column.price_up) * unit.lowest
        modes[place].on, column.price_chosen = column.chosen, (lost + start_cost) / model.dt + below_minimum
    improve_modes(programme, plant, question.state, question.step, modes, True)
    return _solve(programme, plant, question, modes, 0)[0]


@shared
def _solve_modes(programme: Programme, plant: Plant, question: Question, modes: Records) -> float:
    """`_solve` with the best modes."""
    flips, best_flips, best = 0, 0, -inf
    for _ in range(MOST_MODES):
        earned, switchable = _solve(programme, plant, question, modes, flips)
        if earned > best:
            best, best_flips = earned, flips
        tried, flips = flips, next_flips(flips, switchable)
        if not flips:
            break
    if tried != best_flips:
        best = _solve(programme, plant, question, modes, best_flips)[0]
    for column in programme.columns[plant.model.slack : len(plant.parts) if flips else 0]:
        if abs(column.value) > ROUNDING * plant.model.tolerance:
            return _solve_searched(programme, plant, question)
    return best


@shared
def _flow(programme: Programme, plant: Plant, segments: Segments, curve: int) -> float:
    """In a solved step, a unit's level, a store's net charge or a market's purchase."""
    model = plant.model
    if curve < model.linked:
        flow = float(programme.columns[curve].value)
    else:
        flow = net_purchase(programme, plant, plant.parts[model.peaks + curve - model.linked].market)
    for at in range(segments.firsts[curve], segments.firsts[curve + 1]):
        flow += programme.columns[len(plant.parts) + at].value
    return flow


@allocating
def _programme_for(plant: Plant, segments: Segments) -> Programme:
    model, columns = plant.model, len(plant.parts)
    programme = new_programme(len(plant.carriers), columns + len(segments.low))
    for term in plant.terms:
        is_store, is_peak = model.units <= term.part < model.linked, model.peaks <= term.part < model.slack
        if is_store or is_peak:
            curve = term.part if is_store else model.linked + term.part - model.peaks
            for at in range(segments.firsts[curve], segments.firsts[curve + 1]):
                programme.matrix[term.carrier, columns + at] = term.sign
    return programme


@compiled
def _move_to(plant: Plant, question: Question, curve: int, point: float) -> float:
    """Put one part of the state at a point of its curve, or at the nearest that it can be at."""
    if curve >= plant.model.linked:
        question.peaks[curve - plant.model.linked] = point
        return point
    part, link = plant.parts[curve], question.state[curve]
    if curve < plant.model.units:
        link.on, link.hours_held = point > OFF, 0
        link.flow = (part.lowest + point * (part.capacity - part.lowest)) * link.on
        return point
    least, most = energy_range(plant, curve, question.step)
    link.energy = clip(point * part.capacity, least, most)
    return _share(link.energy, part.capacity)


@compiled
def _point_after(programme: Programme, plant: Plant, question: Question, curve: int) -> float:
    flow = _flow(programme, plant, question.segments, curve)
    if curve >= plant.model.linked:
        return float(max(flow, question.peaks[curve - plant.model.linked]))
    part = plant.parts[curve]
    if curve < plant.model.units:
        return _unit_point(part, programme.columns[curve].chosen, flow)
    energy = part.retention * question.state[curve].energy + energy_change(part, flow, plant.model.dt)
    return _share(energy, part.capacity)


@shared
def _probe(
    programme: Programme, plant: Plant, question: Question, curve: int, modes: Records, probes: Records
) -> None:
    """Solve the step from each point of one curve. Only a unit's own probes choose the modes anew."""
    (firsts, low, high), model, slack = question.segments, plant.model, False
    for at in range(firsts[curve], firsts[curve + 1] + 1):
        probe = probes[at + curve]
        probe.before = _move_to(plant, question, curve, low[at] if at == firsts[curve] else high[at - 1])
        if slack:  # a lower peak held nothing back, so this one changes only its own worth
            last = probes[at + curve - 1]
            probe.after = probe.before
            probe.value = last.value + question.slopes[at - 1] * (probe.before - last.before)
            continue
        if curve < model.units:
            earned = _solve_modes(programme, plant, question, modes)
        else:
            earned = _solve(programme, plant, question, modes, 0)[0]
        probe.value = _share(earned, _size(plant, curve))
        probe.after = _point_after(programme, plant, question, curve)
        if curve >= model.linked:
            slack = _flow(programme, plant, question.segments, curve) < probe.before * (1 - 1e-9)


@compiled
def _settle(plant: Plant, segments: Segments, slopes: Floats, step: int) -> None:
    """Put in what is known: nothing has a worth after the end, and a period's last peak costs the charge."""
    model, last = plant.model, step + 1 == plant.model.steps
    for curve in range(len(segments.firsts) - 1):
        for at in range(segments.firsts[curve], segments.firsts[curve + 1]):
            if curve >= model.linked:
                place = model.peaks + curve - model.linked
                charge, billed = (
                    charge_of(plant, place, step),
                    (step + 1) % plant.parts[place].billing_steps == 0,
                )
                slopes[at] = -charge if last or billed else clip(slopes[at], -charge, 0.0)
            elif last:
                slopes[at] = 0.0


@compiled
def _write_request(programme: Programme, plant: Plant, segments: Segments, powers: Floats) -> None:
    model = plant.model
    for curve in range(len(segments.firsts) - 1):
        part = plant.parts[curve if curve < model.linked else model.peaks + curve - model.linked]
        powers[part.action] = _flow(programme, plant, segments, curve)
        if part.committable:
            powers[part.on_action] = 1.0 if programme.columns[curve].chosen else -1.0


def _decide(
    plants: Plants, episodes: Episodes, segments: Segments, slopes: Floats, powers: Floats, probes: Records
) -> None:
    """Write the kW that each episode's action should ask for and, if there is room for them, its probes."""
    programme = _programme_for(plant_of(plants, 0), segments)
    state, modes = np.zeros((2, episodes.links.shape[1]), LINK)
    peaks, most = np.zeros((2, episodes.peaks.shape[1]))
    for index in range(len(slopes)):
        episode = episodes.records[index]
        plant, own = plant_of(plants, episode.plant), episodes.links[index]
        if episode.step >= plant.model.steps:
            continue
        question = Question(segments, slopes[index], episode.step, episodes.now[index], state, peaks, most)
        _settle(plant, segments, question.slopes, episode.step)
        describe(programme, plant, question.values, 0, 1.0, 1.0)
        for at in range(len(peaks)):
            peaks[at] = episodes.peaks[index, at].highest
            most[at] = programme.columns[plant.parts[plant.model.peaks + at].market].highest
        copy_links(own, state)
        copy_links(own, modes)
        _solve_modes(programme, plant, question, modes)
        _write_request(programme, plant, segments, powers[index])
        for place in range(plant.model.units):
            modes[place].on = programme.columns[place].chosen
        for curve in range(len(segments.firsts) - 1 if len(probes) else 0):
            _probe(programme, plant, question, curve, modes, probes[index])
            copy_links(own, state)
            for at in range(len(peaks)):
                peaks[at] = episodes.peaks[index, at].highest


# The engine's code is compiled into it, so a change to that must reach the cache's name too.
_decide.__qualname__ += f"_{sources_digest(Path(kernel.__file__).parent)}"
decide = entry_point(_decide)
