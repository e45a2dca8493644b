"""The compiled step of the value agent: the least cost now, less the value of the state that it leaves.

It is the hub engine's own programme, with one more column for each segment of a value curve.
"""

from math import inf
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ies_gym.data import Floats
from ies_gym.engine import kernel
from ies_gym.engine.compile import allocating, compiled, entry_point, shared, sources_digest
from ies_gym.engine.kernel.commitment import improve_modes
from ies_gym.engine.kernel.costs import net_purchase
from ies_gym.engine.kernel.dispatch import (
    build_step,
    charge_of,
    limit_stores,
    minimise_cost,
    next_flips,
    set_request,
)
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
from ies_gym.engine.kernel.simplex import LP, new_lp, objective, start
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


class StepProblem(NamedTuple):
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
def _curve_value(plant: Plant, problem: StepProblem, curve: int, point: float) -> float:
    (firsts, low, high), value = problem.segments, 0.0
    for at in range(firsts[curve], firsts[curve + 1]):
        value += problem.slopes[at] * (clip(point, low[at], high[at]) - low[at])
    return value * _size(plant, curve)


@compiled
def _offer_store(lp: LP, plant: Plant, problem: StepProblem, index: int) -> float:
    """Hold a store as near rest as may be, let its segments move it, and return what resting earns."""
    (firsts, low, high), store, dt = problem.segments, plant.parts[index], plant.model.dt
    own, kept = lp.columns[index], store.retention * problem.state[index].energy
    rest = clip(0.0, own.lowest, own.highest)
    least, most = kept + energy_change(store, own.lowest, dt), kept + energy_change(store, own.highest, dt)
    energy, cost = kept + energy_change(store, rest, dt), value_of(store.cost, problem.values)
    for at in range(firsts[index], firsts[index + 1]):
        column = lp.columns[len(plant.parts) + at]
        bottom, top = (
            clip(low[at] * store.capacity, least, most),
            clip(high[at] * store.capacity, least, most),
        )
        filled = clip(energy, bottom, top)
        column.lowest, column.highest = (
            flow_for(store, bottom - filled, dt),
            flow_for(store, top - filled, dt),
        )
        column.price_up = cost - problem.slopes[at] * store.efficiency
        # Energy of negative value must not seem to vanish by charging and discharging at once.
        column.price_down = min(-cost - problem.slopes[at] / store.efficiency, column.price_up)
    own.lowest = own.highest = rest
    value: float = _curve_value(plant, problem, index, _share(energy, store.capacity)) - dt * cost * abs(rest)
    return value


@compiled
def _offer_peak(lp: LP, plant: Plant, problem: StepProblem, env_index: int) -> float:
    """Let a purchase above the peak pay the curve's slopes, and beyond the curve the whole charge."""
    (firsts, low, high), model = problem.segments, plant.model
    curve, index, peak, most = (
        model.linked + env_index,
        model.peaks + env_index,
        problem.peaks[env_index],
        problem.most[env_index],
    )
    market = lp.columns[plant.parts[index].market]
    market.highest = most
    hold_peak(lp, plant, index, peak)
    price = max(market.price_up, market.price_down) if market.lowest < 0 else market.price_up
    for at in range(firsts[curve], firsts[curve + 1]):
        column = lp.columns[len(plant.parts) + at]
        column.highest = max(min(high[at], most) - max(low[at], peak), 0.0)
        column.price_up = column.price_down = price - problem.slopes[at] / model.dt
        lp.columns[index].highest = max(lp.columns[index].highest - column.highest, 0.0)
    return _curve_value(plant, problem, curve, peak)


@compiled
def _offer_unit(lp: LP, plant: Plant, problem: StepProblem, index: int) -> float:
    """Take the value of a unit's level from its price, and return what it earns at its anchor."""
    unit, column, dt = plant.parts[index], lp.columns[index], plant.model.dt
    cost, last = value_of(unit.cost, problem.values), problem.segments.firsts[index + 1] - 1
    slope = problem.slopes[last] if problem.segments.high[last] > 0 else 0.0
    column.price_up = column.price_down = (
        cost - slope * _share(unit.capacity, unit.capacity - unit.lowest) / dt
    )
    started = column.chosen and not problem.state[index].on
    value = _curve_value(plant, problem, index, _unit_point(unit, column.chosen, column.anchor))
    return float(value - dt * cost * column.anchor - started * unit.start_cost)


@shared
def _solve(lp: LP, plant: Plant, problem: StepProblem, modes: Records, flips: int) -> tuple[float, int]:
    """What the step earns with the units in these modes, and how many of them may switch."""
    model, earned = plant.model, 0.0
    limit_stores(lp, plant, problem.state, problem.step)
    for index in range(model.units, model.linked):
        earned += _offer_store(lp, plant, problem, index)
    switchable = set_request(lp, plant, problem.state, problem.step, modes, flips, False)
    for index in range(model.units):
        earned += _offer_unit(lp, plant, problem, index)
    for env_index in range(len(problem.peaks)):
        earned += _offer_peak(lp, plant, problem, env_index)
    start(lp)
    minimise_cost(lp, plant, problem.step)
    return earned - model.dt * objective(lp), switchable


@allocating
def _solve_searched(lp: LP, plant: Plant, problem: StepProblem) -> float:
    """`_solve` with the modes that a search finds, which starts from those of the solved step."""
    model, modes = plant.model, problem.state.copy()
    for index in range(model.units):
        unit, column = plant.parts[index], lp.columns[index]
        lost = _curve_value(plant, problem, index, OFF) - _curve_value(plant, problem, index, 0.0)
        start_cost = (not problem.state[index].on) * unit.start_cost
        # The price of a kW holds the value of the level, which begins only at the minimum load.
        below_minimum = (value_of(unit.cost, problem.values) - column.price_up) * unit.lowest
        modes[index].on, column.price_chosen = column.chosen, (lost + start_cost) / model.dt + below_minimum
    improve_modes(lp, plant, problem.state, problem.step, modes, True)
    return _solve(lp, plant, problem, modes, 0)[0]


@shared
def _solve_modes(lp: LP, plant: Plant, problem: StepProblem, modes: Records) -> float:
    """`_solve` with the best modes."""
    flips, best_flips, best = 0, 0, -inf
    for _ in range(MOST_MODES):
        earned, switchable = _solve(lp, plant, problem, modes, flips)
        if earned > best:
            best, best_flips = earned, flips
        tried, flips = flips, next_flips(flips, switchable)
        if not flips:
            break
    if tried != best_flips:
        best = _solve(lp, plant, problem, modes, best_flips)[0]
    for column in lp.columns[plant.model.slack : len(plant.parts) if flips else 0]:
        if abs(column.value) > ROUNDING * plant.model.tolerance:
            return _solve_searched(lp, plant, problem)
    return best


@shared
def _flow(lp: LP, plant: Plant, segments: Segments, curve: int) -> float:
    """In a solved step, a unit's level, a store's net charge or a market's purchase."""
    model = plant.model
    if curve < model.linked:
        flow = float(lp.columns[curve].value)
    else:
        flow = net_purchase(lp, plant, plant.parts[model.peaks + curve - model.linked].market)
    for at in range(segments.firsts[curve], segments.firsts[curve + 1]):
        flow += lp.columns[len(plant.parts) + at].value
    return flow


@allocating
def _lp_for(plant: Plant, segments: Segments) -> LP:
    model, columns = plant.model, len(plant.parts)
    lp = new_lp(len(plant.carriers), columns + len(segments.low))
    for term in plant.terms:
        is_store, is_peak = model.units <= term.part < model.linked, model.peaks <= term.part < model.slack
        if is_store or is_peak:
            curve = term.part if is_store else model.linked + term.part - model.peaks
            for at in range(segments.firsts[curve], segments.firsts[curve + 1]):
                lp.matrix[term.carrier, columns + at] = term.sign
    return lp


@compiled
def _move_to(plant: Plant, problem: StepProblem, curve: int, point: float) -> float:
    """Put one part of the state at a point of its curve, or at the nearest that it can be at."""
    if curve >= plant.model.linked:
        problem.peaks[curve - plant.model.linked] = point
        return point
    part, link = plant.parts[curve], problem.state[curve]
    if curve < plant.model.units:
        link.on, link.hours_held = point > OFF, 0
        link.flow = (part.lowest + point * (part.capacity - part.lowest)) * link.on
        return point
    least, most = energy_range(plant, curve, problem.step)
    link.energy = clip(point * part.capacity, least, most)
    return _share(link.energy, part.capacity)


@compiled
def _point_after(lp: LP, plant: Plant, problem: StepProblem, curve: int) -> float:
    flow = _flow(lp, plant, problem.segments, curve)
    if curve >= plant.model.linked:
        return float(max(flow, problem.peaks[curve - plant.model.linked]))
    part = plant.parts[curve]
    if curve < plant.model.units:
        return _unit_point(part, lp.columns[curve].chosen, flow)
    energy = part.retention * problem.state[curve].energy + energy_change(part, flow, plant.model.dt)
    return _share(energy, part.capacity)


@shared
def _probe(lp: LP, plant: Plant, problem: StepProblem, curve: int, modes: Records, probes: Records) -> None:
    """Solve the step from each point of one curve. Only a unit's own probes choose the modes anew."""
    (firsts, low, high), model, slack = problem.segments, plant.model, False
    for at in range(firsts[curve], firsts[curve + 1] + 1):
        probe = probes[at + curve]
        probe.before = _move_to(plant, problem, curve, low[at] if at == firsts[curve] else high[at - 1])
        if slack:  # a lower peak held nothing back, so this one changes only its own value
            last = probes[at + curve - 1]
            probe.after = probe.before
            probe.value = last.value + problem.slopes[at - 1] * (probe.before - last.before)
            continue
        if curve < model.units:
            earned = _solve_modes(lp, plant, problem, modes)
        else:
            earned = _solve(lp, plant, problem, modes, 0)[0]
        probe.value = _share(earned, _size(plant, curve))
        probe.after = _point_after(lp, plant, problem, curve)
        if curve >= model.linked:
            slack = _flow(lp, plant, problem.segments, curve) < probe.before * (1 - 1e-9)


@compiled
def _settle(plant: Plant, segments: Segments, slopes: Floats, step: int) -> None:
    """Put in what is known: nothing has a value after the end, and a period's last peak costs the charge."""
    model, last = plant.model, step + 1 == plant.model.steps
    for curve in range(len(segments.firsts) - 1):
        for at in range(segments.firsts[curve], segments.firsts[curve + 1]):
            if curve >= model.linked:
                index = model.peaks + curve - model.linked
                charge, billed = (
                    charge_of(plant, index, step),
                    (step + 1) % plant.parts[index].billing_steps == 0,
                )
                slopes[at] = -charge if last or billed else clip(slopes[at], -charge, 0.0)
            elif last:
                slopes[at] = 0.0


@compiled
def _write_request(lp: LP, plant: Plant, segments: Segments, powers: Floats) -> None:
    model = plant.model
    for curve in range(len(segments.firsts) - 1):
        part = plant.parts[curve if curve < model.linked else model.peaks + curve - model.linked]
        powers[part.action] = _flow(lp, plant, segments, curve)
        if part.committable:
            powers[part.on_action] = 1.0 if lp.columns[curve].chosen else -1.0


def _decide(
    plants: Plants, episodes: Episodes, segments: Segments, slopes: Floats, powers: Floats, probes: Records
) -> None:
    """Write the kW that each episode's action should ask for and, if there is room for them, its probes."""
    lp = _lp_for(plant_of(plants, 0), segments)
    state, modes = np.zeros((2, episodes.links.shape[1]), LINK)
    peaks, most = np.zeros((2, episodes.peaks.shape[1]))
    for env_index in range(len(slopes)):
        episode = episodes.records[env_index]
        plant, own = plant_of(plants, episode.plant), episodes.links[env_index]
        if episode.step >= plant.model.steps:
            continue
        problem = StepProblem(
            segments, slopes[env_index], episode.step, episodes.now[env_index], state, peaks, most
        )
        _settle(plant, segments, problem.slopes, episode.step)
        build_step(lp, plant, problem.values, 0, 1.0, 1.0)
        for at in range(len(peaks)):
            peaks[at] = episodes.peaks[env_index, at].highest
            most[at] = lp.columns[plant.parts[plant.model.peaks + at].market].highest
        copy_links(own, state)
        copy_links(own, modes)
        _solve_modes(lp, plant, problem, modes)
        _write_request(lp, plant, segments, powers[env_index])
        for index in range(plant.model.units):
            modes[index].on = lp.columns[index].chosen
        for curve in range(len(segments.firsts) - 1 if len(probes) else 0):
            _probe(lp, plant, problem, curve, modes, probes[env_index])
            copy_links(own, state)
            for at in range(len(peaks)):
                peaks[at] = episodes.peaks[env_index, at].highest


# The engine's code is compiled into it, so a change to that must reach the cache's name too.
_decide.__qualname__ += f"_{sources_digest(Path(kernel.__file__).parent)}"
decide = entry_point(_decide)
