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
from ies_gym.engine.kernel.billing import billing_period, charge_of, hold_peak
from ies_gym.engine.kernel.commitment import improve_modes
from ies_gym.engine.kernel.costs import net_purchase
from ies_gym.engine.kernel.dispatch import (
    CHEAPEST,
    build_step,
    limit_stores,
    next_flips,
    set_request,
    solve,
)
from ies_gym.engine.kernel.limits import (
    ROUNDING,
    copy_links,
    energy_change,
    energy_range,
    flow_for,
    switching_cost,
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
    price_of,
    record,
    value_of,
)
from ies_gym.engine.kernel.simplex import LP, new_lp, objective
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
        peaks: for each demand charge, the peak so far.
    """

    segments: Segments
    slopes: Floats
    step: int
    values: Floats
    state: Records
    peaks: Floats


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
        column.price_up = cost - problem.slopes[at] * store.efficiency_in
        # Energy of negative value must not seem to vanish by charging and discharging at once.
        column.price_down = min(-cost - problem.slopes[at] / store.efficiency_out, column.price_up)
    own.lowest = own.highest = rest
    value: float = _curve_value(plant, problem, index, _share(energy, store.capacity)) - dt * cost * abs(rest)
    return value


@compiled
def _peak_curves(plant: Plant, market: int) -> tuple[int, int]:
    """The first of the curves of a market's peaks, and their end."""
    first = plant.model.linked + plant.parts[market].market - plant.model.peaks
    return first, first + plant.parts[market].peak_count


@compiled
def _next_slice(lp: LP, plant: Plant, problem: StepProblem, market: int, kw: float) -> tuple[float, float]:
    """Up to where a purchase above `kw` costs the same for its peaks, and what that is for each kW."""
    (firsts, _, high), model, (first, end) = problem.segments, plant.model, _peak_curves(plant, market)
    top, price = float(lp.columns[market].ceiling), 0.0
    for curve in range(first, end):
        index = model.peaks + curve - model.linked
        own, weight = lp.columns[index], value_of(plant.parts[index].peak_weight, problem.values)
        if own.bottom > kw:
            top = min(top, own.bottom)
            continue
        while own.depth < firsts[curve + 1] and high[own.depth] / weight <= kw:
            own.depth += 1
        if own.depth < firsts[curve + 1]:
            top, price = min(top, high[own.depth] / weight), price - problem.slopes[own.depth] * weight
        else:
            price += own.price_chosen
    return top, price


@compiled
def _offer_peaks(lp: LP, plant: Plant, problem: StepProblem, market: int) -> float:
    """Let a purchase above a market's peaks pay their curves' slopes, and beyond a curve its whole charge.

    The slices fill the columns of those curves, and then those of the peaks. Returns the peaks' value.
    """
    firsts, model, (first, end) = problem.segments.firsts, plant.model, _peak_curves(plant, market)
    own, value = lp.columns[market], 0.0
    own.highest = own.ceiling
    for curve in range(first, end):
        index, peak = model.peaks + curve - model.linked, problem.peaks[curve - model.linked]
        hold_peak(lp, plant, index, problem.values, peak, charge_of(plant, index, problem.step))
        own.highest, lp.columns[index].depth = min(own.highest, lp.columns[index].bottom), firsts[curve]
        value += _curve_value(plant, problem, curve, peak)
    kw, usual = own.highest, max(own.price_up, own.price_down) if own.lowest < 0 else own.price_up
    for at in range(firsts[first], firsts[end] + end - first):
        top, price = _next_slice(lp, plant, problem, market, kw) if kw < own.ceiling else (kw, 0.0)
        is_segment = at < firsts[end]
        column = lp.columns[
            len(plant.parts) + at if is_segment else plant.parts[market].market + at - firsts[end]
        ]
        column.highest, kw = top - kw, top
        column.price_up = column.price_down = usual * is_segment + price / model.dt
    return value


@compiled
def _offer_unit(lp: LP, plant: Plant, problem: StepProblem, index: int) -> float:
    """Take the value of a unit's level from its price, and return what it earns at its anchor."""
    unit, column, dt = plant.parts[index], lp.columns[index], plant.model.dt
    cost, last = price_of(plant.model, unit, problem.values), problem.segments.firsts[index + 1] - 1
    slope = problem.slopes[last] if problem.segments.high[last] > 0 else 0.0
    column.price_up = column.price_down = (
        cost - slope * _share(unit.capacity, unit.capacity - unit.lowest) / dt
    )
    switching = switching_cost(unit, problem.state[index], column.chosen, column.ceiling)
    value = _curve_value(plant, problem, index, _unit_point(unit, column.chosen, column.anchor))
    return float(value - dt * cost * column.anchor - switching)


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
    for market in range(model.markets, model.peaks):
        if plant.parts[market].peak_count:
            earned += _offer_peaks(lp, plant, problem, market)
    solve(lp, plant, CHEAPEST)
    return earned - model.dt * objective(lp), switchable


@allocating
def _solve_searched(lp: LP, plant: Plant, problem: StepProblem) -> float:
    """`_solve` with the modes that a search finds, which starts from those of the solved step."""
    model, modes = plant.model, problem.state.copy()
    for index in range(model.units):
        unit, column = plant.parts[index], lp.columns[index]
        lost = _curve_value(plant, problem, index, OFF) - _curve_value(plant, problem, index, 0.0)
        start_cost = switching_cost(unit, problem.state[index], True, column.ceiling)
        start_cost -= switching_cost(unit, problem.state[index], False, column.ceiling)
        # The price of a kW holds the value of the level, which begins only at the minimum load.
        below_minimum = (price_of(model, unit, problem.values) - column.price_up) * unit.lowest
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
def _flow(lp: LP, plant: Plant, problem: StepProblem, curve: int) -> float:
    """In a solved step, a unit's level, a store's net charge, or what a purchase counts towards a peak."""
    model, firsts = plant.model, problem.segments.firsts
    flow, weight, first, end = float(lp.columns[curve].value), 1.0, curve, curve + 1
    if curve >= model.linked:
        peak = plant.parts[model.peaks + curve - model.linked]
        flow, weight = net_purchase(lp, plant, peak.market), value_of(peak.peak_weight, problem.values)
        first, end = _peak_curves(plant, peak.market)
    for at in range(firsts[first], firsts[end]):
        flow += lp.columns[len(plant.parts) + at].value
    return flow * weight


@allocating
def _lp_for(plant: Plant, segments: Segments) -> LP:
    model, columns = plant.model, len(plant.parts)
    lp = new_lp(len(plant.carriers), columns + len(segments.low), model.shared_pieces + model.own_pieces)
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
    flow = _flow(lp, plant, problem, curve)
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
            slack = _flow(lp, plant, problem, curve) < probe.before * (1 - 1e-9)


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
                    billing_period(plant, plant.parts[index], step)[1] == step + 1,
                )
                slopes[at] = -charge if billed else clip(slopes[at], -charge, 0.0)
            elif last:
                slopes[at] = 0.0


@compiled
def _write_request(lp: LP, plant: Plant, problem: StepProblem, powers: Floats) -> None:
    model = plant.model
    for curve in range(len(problem.segments.firsts) - 1):
        part = plant.parts[curve if curve < model.linked else model.peaks + curve - model.linked]
        powers[part.action] = _flow(lp, plant, problem, curve)
        if part.committable:
            powers[part.on_action] = 1.0 if lp.columns[curve].chosen else -1.0


def _decide(
    plants: Plants, episodes: Episodes, segments: Segments, slopes: Floats, powers: Floats, probes: Records
) -> None:
    """Write the kW that each episode's action should ask for and, if there is room for them, its probes."""
    lp = _lp_for(plant_of(plants, 0, 0), segments)
    state, modes = np.zeros((2, episodes.links.shape[1]), LINK)
    peaks = np.zeros(episodes.peaks.shape[1])
    for env_index in range(len(slopes)):
        episode = episodes.records[env_index]
        plant, own = plant_of(plants, episode.plant, episode.date), episodes.links[env_index]
        if episode.step >= plant.model.steps:
            continue
        problem = StepProblem(
            segments, slopes[env_index], episode.step, episodes.now[env_index], state, peaks
        )
        _settle(plant, segments, problem.slopes, episode.step)
        build_step(lp, plant, problem.values, 0, 1.0, 1.0)
        for at in range(len(peaks)):
            peaks[at] = episodes.peaks[env_index, at].highest
        copy_links(own, state)
        copy_links(own, modes)
        _solve_modes(lp, plant, problem, modes)
        _write_request(lp, plant, problem, powers[env_index])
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
