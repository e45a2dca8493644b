"""Observations: their layout and scales, the realisation of each step, and the code that writes them."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import NDArray

from ies_gym.data import HOURS, Case, Floats
from ies_gym.data.steps import at_step
from ies_gym.engine.compile import compiled, entry_point, uniform

from ..plant import DEVICES
from ..profiles import DECLARED, SERIES
from .constraints import chp_range
from .records import Record, Records, Timeline

OBSERVATION_LIMIT = 5.0
"""Scaled values are clipped to this size."""
HOURS_OBSERVED = 2 * HOURS
"""How far v1 looks ahead: as far as anything can be published."""
PUBLISHED = "published"

# These are released, so they are written out: a series that is declared later changes no observation.
V0_STATES = ("hour", "chp_power", "battery_soc", "heat_store_soc")
V0_ACTUALS = ("electricity_kw", "heat_kw", "cooling_kw", "pv_pu", "wind_pu")
V0_AHEAD = (*V0_ACTUALS, "electricity_price", "gas_price")
V1_STATES = (*V0_STATES, "chp_on", "chp_hours_held", "first_step", "hours_left")
UNCERTAIN = (*V0_ACTUALS, "electricity_price", "sale_price")
V1_AHEAD = (*V0_AHEAD, "sale_price", "grid_emission_penalty", PUBLISHED)


@dataclass(frozen=True)
class Layout:
    """An observation holds `states`, the coming step's `actuals`, `columns` for each of `steps` steps from
    that one on, and the capacities."""

    states: tuple[str, ...]
    actuals: tuple[str, ...]
    columns: tuple[str, ...]
    steps: int

    @cached_property
    def names(self) -> tuple[str, ...]:
        return (
            *self.states,
            *(f"actual_{name}" for name in self.actuals),
            *(f"{name}+{ahead}" for ahead in range(self.steps) for name in self.columns),
            *(f"capacity_{device}" for device in DEVICES),
        )

    @property
    def ahead(self) -> slice:
        """Where an observation holds `columns`."""
        first = len(self.states) + len(self.actuals)
        return slice(first, first + self.steps * len(self.columns))

    def spread(self, series: dict[str, float], capacities: Floats, other: float) -> Floats:
        """A value for each entry: its series', its capacity's, or `other`."""
        ahead = [series.get(name, other) for name in self.columns] * self.steps
        return np.array([*[other] * len(self.states), *map(series.get, self.actuals), *ahead, *capacities])

    def scaled(self, values: Floats, scale: Floats) -> NDArray[np.float32]:
        """Published rows of `DECLARED` as an observation shows them."""
        scaled = dict(zip(DECLARED, (values / scale).T, strict=True)) | {PUBLISHED: np.ones(len(values))}
        columns = np.column_stack([scaled[name] for name in self.columns])
        return columns.clip(-OBSERVATION_LIMIT, OBSERVATION_LIMIT).astype(np.float32)

    def space(self) -> Space[Any]:
        """The same for every case, so that an agent from one can be tried on another."""
        low = {name: max(series.low, -OBSERVATION_LIMIT) for name, series in DECLARED.items()}
        high = dict.fromkeys(DECLARED, OBSERVATION_LIMIT)
        return Box(
            self.spread(low, np.zeros(len(DEVICES)), 0).astype(np.float32),
            self.spread(high, np.full(len(DEVICES), OBSERVATION_LIMIT), 1).astype(np.float32),
        )

    def series_scale(self, case: Case) -> dict[str, float]:
        """What each series is divided by: its largest forecast, which v1 rounds up to a power of two.

        Forecasts that were made from measurements go by the largest of those, which is simpler to state.
        """
        # Under the usual pattern of splits, v0 and v1 are frozen with the scales of all the days.
        own = case.training_days if case.splits else ()
        held = (case.profiles.select(own) if own else case.profiles).columns()
        scale = dict.fromkeys(DECLARED, 1.0)
        usual = case.day(1).columns(case.plant)
        for name, series in DECLARED.items():
            source = series.actual if case.forecast and series.actual in held else name
            if name not in held and series.absent in DECLARED:
                scale[name] = scale[series.absent]
            elif series.kind != "availability":
                values = held.get(source, usual[name])
                if self == V0_LAYOUT and name in V0_AHEAD:
                    scale[name] = float(abs(at_step(name, held[name], 60)).max()) or 1.0
                else:
                    scale[name] = float(2 ** np.ceil(np.log2(abs(values).max() or 1.0)))
        return scale

    def scale(self, case: Case) -> Floats:
        """What each entry was divided by; 1 for the states."""
        return self.spread(self.series_scale(case), capacity_scale(case), 1.0)


def capacity_scale(case: Case) -> Floats:
    """What each capacity is divided by: its upper bound, or the case's own size if that is larger."""
    scale = np.maximum(case.plant.bounds.upper.vector(), case.plant.capacities.vector())
    return np.where(scale > 0, scale, 1.0)


V0_LAYOUT = Layout(V0_STATES, V0_ACTUALS, V0_AHEAD, HOURS)


@cache
def v1_layout(step_minutes: int = 60) -> Layout:
    """The observations of `IESDispatch-v1` at a step length."""
    return Layout(V1_STATES, UNCERTAIN, V1_AHEAD, HOURS_OBSERVED * 60 // step_minutes)


Observations = NDArray[np.float32]

_SAMPLED, _DECLARED, _DEVICES = len(SERIES), len(DECLARED), len(DEVICES)
_UNCERTAIN = tuple(list(DECLARED).index(name) for name in UNCERTAIN)
_UNCERTAIN_OBSERVED = tuple(V1_AHEAD.index(name) for name in UNCERTAIN)
_LOW = tuple(series.low for series in DECLARED.values())
_HIGH = tuple(series.high for series in DECLARED.values())
_OBSERVED_LOW = tuple(max(low, -OBSERVATION_LIMIT) for low in _LOW)
_OBSERVED_HIGH = tuple(min(high, OBSERVATION_LIMIT) for high in _HIGH)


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
def _realise_step(model: Record, episode: Record, actual: Floats, step: int, out: Floats) -> None:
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
        _realise_step(models[0], episodes[0], actual, step, out[step])


@compiled
def reveal(model: Record, episode: Record, actual: Floats) -> None:
    """Learn what happens in the coming step. The step reads no other actual value."""
    if episode.step < model.steps:
        _realise_step(model, episode, actual, episode.step, episode.now)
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
def _observe_ahead(model: Record, episode: Record, timeline: Timeline, observations: Observations) -> None:
    """The forecasts from the coming step on, and zeros for what is not published or after the end."""
    row, width = first_row(model, episode) + episode.step, model.observed_columns
    steps = published_steps(model, episode.step) - episode.step
    window, rest = timeline.ahead[row * width : (row + steps) * width], observations[steps * width :]
    for index in range(len(window)):
        observations[index] = window[index]
    for index in range(len(rest)):
        rest[index] = 0.0
    if model.corrected and steps:
        carry = timeline.carry[row // model.steps_per_day]
        for series in range(len(_UNCERTAIN)):
            column, index = _UNCERTAIN[series], _UNCERTAIN_OBSERVED[series]
            error = (episode.now[column] - timeline.forecast[row, column]) / model.series_scale[column]
            for step in range(1, steps if error != 0 else 0):
                error *= carry[column]
                at = np.uint64(step * width + index)  # unsigned, to spare the test for a negative index
                observations[at] = _corrected(
                    window[at], error, _OBSERVED_LOW[column], _OBSERVED_HIGH[column]
                )


@compiled
def observe(model: Record, episode: Record, timeline: Timeline, observations: Observations) -> None:
    """Write an observation, in the order of its `Layout`."""
    size = episode.size
    observations[0] = (episode.step % model.steps_per_day if model.v1 else episode.step) / model.steps_per_day
    observations[1] = _share(episode.chp_power, chp_range(model, size)[1])
    observations[2] = _share(episode.battery_energy, size.battery)
    observations[3] = _share(episode.heat_store_energy, size.heat_store)
    if model.v1:
        observations[4] = episode.chp_on and episode.step > 0
        observations[5] = _share(episode.hours_held, HOURS)
        observations[6] = episode.step == 0
        observations[7] = _share((model.steps - episode.step) * model.dt, HOURS_OBSERVED)
    actuals = observations[model.observed_states :]
    for index in range(model.observed_actuals):
        scaled = episode.now[_UNCERTAIN[index]] / model.series_scale[_UNCERTAIN[index]]
        actuals[index] = min(max(scaled, -OBSERVATION_LIMIT), OBSERVATION_LIMIT)
    _observe_ahead(model, episode, timeline, actuals[model.observed_actuals : len(actuals) - _DEVICES])
    capacities = observations[len(observations) - _DEVICES :]
    for device in range(_DEVICES):
        capacities[device] = episode.observed_size[device]


@entry_point
def observe_all(models: Records, episodes: Records, timeline: Timeline, observations: Observations) -> None:
    """Write every episode's observation as it stands."""
    for index in range(len(episodes)):
        observe(models[0], episodes[index], timeline, observations[index])
