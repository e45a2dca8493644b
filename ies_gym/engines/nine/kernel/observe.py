"""What happens in a step, and what the agent sees of it."""

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import DECLARED, DEVICES, HOURS, SERIES, Floats
from ies_gym.engines.compile import compiled, entry_point
from ies_gym.engines.sampling import uniform

from .layout import HOURS_SEEN, OBSERVATION_LIMIT, UNCERTAIN, V0_LAYOUT, V1_AHEAD
from .limits import chp_range
from .records import Record, Records, Timeline

Seen = NDArray[np.float32]

OBSERVATION_NAMES = V0_LAYOUT.names
ACTUAL_AT = len(V0_LAYOUT.states)
AHEAD_AT = V0_LAYOUT.ahead.start
CAPACITY_AT = V0_LAYOUT.ahead.stop

_SAMPLED, _DECLARED, _DEVICES = len(SERIES), len(DECLARED), len(DEVICES)
_UNCERTAIN = tuple(list(DECLARED).index(name) for name in UNCERTAIN)
_UNCERTAIN_SEEN = tuple(V1_AHEAD.index(name) for name in UNCERTAIN)
_LOW = tuple(series.low for series in DECLARED.values())
_HIGH = tuple(series.high for series in DECLARED.values())
_SEEN_LOW = tuple(max(low, -OBSERVATION_LIMIT) for low in _LOW)
_SEEN_HIGH = tuple(min(high, OBSERVATION_LIMIT) for high in _HIGH)


@compiled
def first_row(model: Record, episode: Record) -> int:
    """Where the episode begins in the timeline."""
    return int(episode.day * model.steps_per_day)


@compiled
def published_steps(model: Record, step: int) -> int:
    """How many of an episode's steps are published once `step` are done."""
    if model.steps == model.steps_per_day:
        return int(model.steps)
    return int(min(model.steps, model.steps_per_day * (1 + (step + model.notice) // model.steps_per_day)))


@compiled
def _happens(model: Record, episode: Record, actual: Floats, step: int, out: Floats) -> None:
    row = first_row(model, episode) + step
    for column in range(_DECLARED):
        out[column] = actual[row, column]
    if model.sampled:
        for column in range(_SAMPLED):
            error = model.forecast_error[column] * uniform(episode.key, step * _SAMPLED + column)
            out[column] = min(out[column] * (1 + error), _HIGH[column])


@entry_point
def realize(models: Records, episodes: Records, actual: Floats, out: Floats) -> None:
    """Write the series that happen in the whole of the first episode."""
    for step in range(len(out)):
        _happens(models[0], episodes[0], actual, step, out[step])


@compiled
def reveal(model: Record, episode: Record, actual: Floats) -> None:
    """Learn what happens in the coming step. The step reads no other actual value."""
    if episode.step < model.steps:
        _happens(model, episode, actual, episode.step, episode.now)
    else:
        for column in range(_DECLARED):
            episode.now[column] = 0.0


@compiled
def _corrected(forecast: float, error: float, low: float, high: float) -> float:
    """A forecast plus what is left of the latest error. One of 0, such as the night's sun, stands."""
    return min(max(forecast + error, low), high) if forecast != 0 else forecast


@entry_point
def expect(models: Records, episodes: Records, timeline: Timeline, out: Floats) -> None:
    """Write what the first episode's controller may expect in each published step."""
    model, episode = models[0], episodes[0]
    first, now = first_row(model, episode), episode.step
    for column in range(_DECLARED):
        error = episode.now[column] - timeline.forecast[first + now, column]
        for step in range(len(out)):
            out[step, column] = (
                episode.now[column] if step == now else timeline.forecast[first + step, column]
            )
            if step > now and model.corrected:
                error *= timeline.carry[(first + now) // model.steps_per_day, column]
                out[step, column] = _corrected(out[step, column], error, _LOW[column], _HIGH[column])


@compiled
def _share(value: float, whole: float) -> float:
    return min(max(value / whole, 0.0), 1.0) if whole > 0 else 0.0


@compiled
def _observe_ahead(model: Record, episode: Record, timeline: Timeline, seen: Seen) -> None:
    """The forecasts from the coming step on, and zeros for what is not published or after the end."""
    row, width = first_row(model, episode) + episode.step, model.columns_seen
    steps = published_steps(model, episode.step) - episode.step
    window, rest = timeline.ahead[row * width : (row + steps) * width], seen[steps * width :]
    for place in range(len(window)):
        seen[place] = window[place]
    for place in range(len(rest)):
        rest[place] = 0.0
    if model.corrected and steps:
        carry = timeline.carry[row // model.steps_per_day]
        for series in range(len(_UNCERTAIN)):
            column, place = _UNCERTAIN[series], _UNCERTAIN_SEEN[series]
            error = (episode.now[column] - timeline.forecast[row, column]) / model.series_scale[column]
            for step in range(1, steps if error != 0 else 0):
                error *= carry[column]
                at = np.uint64(step * width + place)  # unsigned, to spare the test for a negative index
                seen[at] = _corrected(window[at], error, _SEEN_LOW[column], _SEEN_HIGH[column])


@compiled
def observe(model: Record, episode: Record, timeline: Timeline, seen: Seen) -> None:
    """Write an observation, in the order of its `Layout`."""
    size = episode.size
    seen[0] = (episode.step % model.steps_per_day if model.v1 else episode.step) / model.steps_per_day
    seen[1] = _share(episode.chp_power, chp_range(model, size)[1])
    seen[2] = _share(episode.battery_energy, size.battery)
    seen[3] = _share(episode.heat_store_energy, size.heat_store)
    if model.v1:
        seen[4] = episode.chp_on and episode.step > 0
        seen[5] = _share(episode.hours_held, HOURS)
        seen[6] = episode.step == 0
        seen[7] = _share((model.steps - episode.step) * model.dt, HOURS_SEEN)
    actuals = seen[model.states_seen :]
    for place in range(model.actuals_seen):
        scaled = episode.now[_UNCERTAIN[place]] / model.series_scale[_UNCERTAIN[place]]
        actuals[place] = min(max(scaled, -OBSERVATION_LIMIT), OBSERVATION_LIMIT)
    _observe_ahead(model, episode, timeline, actuals[model.actuals_seen : len(actuals) - _DEVICES])
    capacities = seen[len(seen) - _DEVICES :]
    for device in range(_DEVICES):
        capacities[device] = episode.seen_size[device]


@entry_point
def observe_all(models: Records, episodes: Records, timeline: Timeline, seen: Seen) -> None:
    """Write every episode's observation as it stands."""
    for index in range(len(episodes)):
        observe(models[0], episodes[index], timeline, seen[index])
