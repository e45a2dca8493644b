"""The actual and the expected values of the series, and the observation that an agent gets of them.

An observation is a few dozen values near 0 and of about unit size, on a plant of any size. `entries` names
them, and `observe` writes them in the same order.
"""

from collections.abc import Iterator
from itertools import pairwise
from math import cos, inf, pi, sin
from typing import NamedTuple

from ies_gym.data import HOURS, Floats, Hub

from ..compile import compiled, entry_point, shared, uniform
from ..protocol import Observations
from .billing import billing_period
from .records import NONE, Plant, Record, Records, Timeline, clip


@compiled
def first_row(model: Record, episode: Record) -> int:
    """Where the episode begins among the timeline's actual values."""
    return int(episode.day * model.steps_per_day)


@compiled
def published_steps(model: Record, step: int) -> int:
    """How many of an episode's steps are published once `step` are done."""
    days = 1 + (step + model.notice) // model.steps_per_day
    return int(min(model.last_published, model.steps_per_day * days))


@shared
def realize_step(model: Record, episode: Record, timeline: Timeline, step: int, out: Floats) -> None:
    """Write a step's actual values. A step asks for the coming one alone."""
    row = first_row(model, episode) + step
    for index in range(len(out)):
        series = timeline.series[index]
        out[index] = timeline.actual[row, index] if step < model.last_published else series.centre
        if model.sampled and series.draw != NONE and step < model.last_published:
            error = series.error * uniform(episode.key, step * timeline.draws + series.draw)
            out[index] = min(out[index] * (1 + error), series.high)


@compiled
def scale_sampled_errors(model: Record, episode: Record, timeline: Timeline) -> None:
    """Write an episode's own forecast, whose errors are `error_scale` times those that its key draws."""
    for step in range(model.steps):
        shown, usual = timeline.forecast[episode.forecast_row + step], first_row(model, episode) + step
        realize_step(model, episode, timeline, step, shown)
        for index in range(len(shown)):
            error, series = timeline.actual[usual, index] - shown[index], timeline.series[index]
            shown[index] = clip(shown[index] + model.error_scale * error, series.low, series.high)


@compiled
def corrected(series: Record, forecast: float, error: float) -> float:
    """A forecast plus what is left of the latest error. One of 0, such as the night's sun, stands."""
    return clip(forecast + error, series.low, series.high) if forecast != 0 else forecast


@entry_point
def realize(models: Records, episodes: Records, timeline: Timeline, out: Floats) -> None:
    """Write the series that happen in the whole of the first episode."""
    for step in range(len(out)):
        realize_step(models[0], episodes[0], timeline, step, out[step])


@entry_point
def expect(models: Records, episodes: Records, timeline: Timeline, now: Floats, out: Floats) -> None:
    """Write what the first episode's controller may expect in each published step."""
    model, first, done = models[0], episodes[0].forecast_row, episodes[0].step
    for index in range(len(now)):
        error = now[index] - timeline.forecast[first + done, index]
        for step in range(len(out)):
            out[step, index] = now[index] if step == done else timeline.forecast[first + step, index]
            if step > done and model.corrected:
                error *= timeline.carry[(first + done) // model.steps_per_day, index]
                out[step, index] = corrected(timeline.series[index], out[step, index], error)


LIMIT = 5.0
"""Every entry is clipped to this size."""
WINDOWS = (0, 2, 6, 12, 24)
"""A series' forecast is shown as its mean between each two of these hours after the coming step."""


class Entry(NamedTuple):
    """One value of an observation. It is a quantity in its own unit, less `centre`, over `scale`."""

    name: str
    centre: float = 0.0
    scale: float = 1.0


def entries(hub: Hub, series: Records, usual_peaks: dict[str, float]) -> Iterator[Entry]:
    yield from (Entry("hour_sin"), Entry("hour_cos"), Entry("episode_left", 0.5, 0.5))
    yield Entry("hours_left", HOURS / 2, HOURS / 2)
    for name, unit in hub.converters.items():
        if unit.links_steps:
            yield Entry(f"{name}_level", 0.5, 0.5)
        if unit.committable:
            yield from (Entry(f"{name}_on", 0.5, 0.5), Entry(f"{name}_held"))
    yield from (Entry(f"{name}_soc", 0.5, 0.5) for name in hub.stores)
    for name, usual in usual_peaks.items():
        yield from (Entry(f"{name}_peak", usual, usual / 2), Entry(f"{name}_billing_left", 0.5, 0.5))
    for name, one in zip(hub.series, series, strict=True):
        ahead = [*(f"{name}+{early}-{late}h" for early, late in pairwise(WINDOWS)), f"{name}+highest"]
        shown = [f"actual_{name}", *(ahead if one["varies"] else ())]
        yield from (Entry(entry, one["centre"], one["spread"]) for entry in shown)
    for name, (low, high) in hub.size_bounds().items():
        yield Entry(f"capacity_{name}", hub.sizes()[name], (high - low) / 2 or high or 1.0)


@compiled
def _put(observations: Observations, at: int, value: float) -> int:
    observations[at] = clip(value, -LIMIT, LIMIT)
    return at + 1


@compiled
def _signed_share(value: float, whole: float) -> float:
    return 2 * value / whole - 1 if whole > 0 else 0.0


@compiled
def _observe_time(model: Record, step: int, observations: Observations) -> int:
    angle, left = 2 * pi * (step % model.steps_per_day) / model.steps_per_day, model.steps - step
    at = _put(observations, _put(observations, 0, sin(angle)), cos(angle))
    at = _put(observations, at, _signed_share(left, model.steps))
    return _put(observations, at, _signed_share(min(left, model.steps_per_day), model.steps_per_day))


@compiled
def _observe_state(
    plant: Plant, step: int, state: Records, peaks: Records, observations: Observations, at: int
) -> int:
    model = plant.model
    for index in range(model.units):
        # A free unit shows as neither on nor off.
        unit, link, running = plant.parts[index], state[index], not state[index].free
        at = _put(observations, at, _signed_share(link.flow, unit.capacity) * running)
        if unit.committable:
            at = _put(observations, at, (1.0 if link.on else -1.0) * running)
            at = _put(observations, at, link.hours_held / max(unit.min_up_hours, unit.min_down_hours))
    for index in range(model.units, model.linked):
        at = _put(observations, at, _signed_share(state[index].energy, plant.parts[index].capacity))
    for index in range(model.peaks, model.slack):
        part = plant.parts[index]
        at = _put(observations, at, 2 * (peaks[index - model.peaks].highest / part.usual_peak - 1))
        left = billing_period(plant, part, step)[1] - step
        at = _put(observations, at, _signed_share(left, min(part.billing_steps, model.steps)))
    return at


@compiled
def _observe_series(
    model: Record, episode: Record, timeline: Timeline, now: Floats, observations: Observations, at: int
) -> int:
    """A window that is not published, or lies after the end, repeats the one before it."""
    row, known = (
        episode.forecast_row + episode.step,
        published_steps(model, episode.step) - episode.step - 1,
    )
    for index in range(len(now)):
        series, mean, highest = timeline.series[index], now[index], -inf
        at = _put(observations, at, (mean - series.centre) / series.spread)
        if not series.varies:
            continue
        error = carry = 0.0
        if model.corrected and known > 0:
            error, carry = (
                mean - timeline.forecast[row, index],
                timeline.carry[row // model.steps_per_day, index],
            )
        for window in range(len(WINDOWS) - 1):
            first, last = WINDOWS[window] * model.steps_per_hour, WINDOWS[window + 1] * model.steps_per_hour
            total, last = 0.0, min(last, known)
            for ahead in range(first, last):
                value = timeline.forecast[row + 1 + ahead, index]
                if error != 0:
                    error *= carry
                    value = corrected(series, value, error)
                total, highest = total + value, max(highest, value)
            mean = total / (last - first) if last > first else mean
            at = _put(observations, at, (mean - series.centre) / series.spread)
        at = _put(observations, at, ((highest if known > 0 else mean) - series.centre) / series.spread)
    return at


@shared
def observe(
    plant: Plant,
    episode: Record,
    timeline: Timeline,
    state: Records,
    peaks: Records,
    now: Floats,
    observations: Observations,
) -> None:
    at = _observe_time(plant.model, episode.step, observations)
    at = _observe_state(plant, episode.step, state, peaks, observations, at)
    at = _observe_series(plant.model, episode, timeline, now, observations, at)
    for part in plant.parts[: plant.model.markets]:
        if part.observed_at >= 0:
            _put(observations, at + part.observed_at, part.observed_size)
