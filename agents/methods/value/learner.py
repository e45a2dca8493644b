"""Fitted value iteration on any hub: learning the marginal values of its stores, units and peaks.

The agent runs generated episodes. In each step, the step is also solved from every point of each curve, with
the rest of the state as it is. The differences between those solutions are the slopes that the curves should
have had a step earlier, and a network learns them from that earlier step's observation.
"""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from numpy.typing import NDArray

from ies_gym.data import HOURS, Case, Floats, HubCase, InputError, Timeseries
from ies_gym.data.forecasts import WEEK
from ies_gym.data.hub.primitives import lower
from ies_gym.data.steps import at_step
from ies_gym.vector import vector_env_for

from ...policy import Layer
from ..days import random_capacities
from .policy import Curves, ValueSearch
from .step import PROBE

if TYPE_CHECKING:
    from ...training.config import TrainConfig

ROUND_STEPS = 8000
HIDDEN = (128, 128)
CARRIED = {"unit": 0.5, "store": 0.8, "peak": 0.995}
"""The share of a curve's error that is carried an hour back, as in TD(lambda). A peak's value is decided
weeks later. The first round has no estimate to go by, and carries all of it."""
RATE, DECAY, BATCH, PASSES, ROUNDS_KEPT = 3e-3, 0.1, 256, 6, 6
NOISE = 0.25
"""On the observed loads and weather while the network is fitted, or it would learn the days by heart."""
FIRST_PEAK = -4.0
"""The output at which a peak's slopes begin: most of the charge. From a peak that is free, a run would
learn only slowly that a lower one can be held."""
_MOST_DAYS = 7000
_GROUPS = {
    "load": "weather",
    "availability": "weather",
    "ratio": "weather",
    "price": "prices",
    "power": "limits",
}
_WEEKS_APART = {"weather": 2, "prices": 6, "limits": 10_000}
"""How far from an episode's season each group of series may be taken."""
_LOAD_SPREAD, _PRICE_SPREAD, _WEATHER_SPREAD = 0.04, 0.15, 0.35
"""Of the levels of generated episodes. That of sun and wind stands in for seasons that training lacks."""


class Network(torch.nn.Module):
    """From an observation and its hour to the curves' slopes."""

    def __init__(self, inputs: int, first_outputs: Floats) -> None:
        super().__init__()
        self.linear = torch.nn.ModuleList(
            torch.nn.Linear(*sizes) for sizes in pairwise((inputs, *HIDDEN, len(first_outputs)))
        )
        self.hourly = torch.nn.Parameter(torch.zeros(HOURS, HIDDEN[0]))
        weights, bias = self.linear[-1].parameters()
        with torch.no_grad():
            weights.zero_()
            bias.copy_(torch.as_tensor(first_outputs))

    def forward(self, observations: torch.Tensor, hours: Any) -> torch.Tensor:
        signal: torch.Tensor = self.linear[0](observations) + self.hourly[hours]
        for layer in self.linear[1:]:
            signal = layer(signal.relu())
        return signal


class CurveLearner:
    """Learns in rounds, each on episodes that are spliced from `case`'s training days."""

    def __init__(self, case: Case, config: "TrainConfig") -> None:
        self._case, self._config = case.as_hub(), config
        length = config.days * HOURS * 60 // config.step_minutes
        count = -(-min(ROUND_STEPS, config.total_steps) // length)
        self._episodes = max(count, min(config.total_steps // length, _MOST_DAYS // config.days))
        spliced = spliced_case(
            self._case, self._episodes, config.days, np.random.default_rng([config.seed, 5])
        )
        self._first_day = len(spliced) - self._episodes * config.days + 1
        # Preparing each generated day for `lookahead` would take most of the run.
        safety = "penalty" if config.safety == "penalty" else "hourly"
        settings: dict[str, Any] = config.env_settings | {
            "safety": safety,
            "reserve": 0.0,
            "reward": "cost",
            "threads": 1,
        }
        self._env = vector_env_for(count, spliced, **settings)
        self._curves = Curves.of(self._env.engine)
        if not self._curves.curves:
            raise InputError(
                f"case {case.name!r} has no store, ramp, commitment or demand charge, so there is no worth "
                "to learn: `rule` runs each step at least cost, which is the optimum"
            )
        self._search = ValueSearch(self._curves, self._env.engine)
        self.card_fields, self.num_timesteps = {"worth": self._curves}, 0
        torch.manual_seed(config.seed)
        first_outputs = FIRST_PEAK * (self._curves.each_segment("kind") == "peak")
        self._network = Network(len(self._env.observation_names), first_outputs)
        weather = [
            name for name, one in self._case.plant.series.items() if _GROUPS.get(one.kind) == "weather"
        ]
        shown = (name.removeprefix("actual_").rsplit("+", 1)[0] for name in self._env.observation_names)
        self._noise = torch.tensor([NOISE * (name in weather) for name in shown])
        self._optimiser = torch.optim.AdamW(self._network.parameters(), weight_decay=DECAY, fused=True)
        self._kept: deque[list[torch.Tensor]] = deque(maxlen=ROUNDS_KEPT)

    def rounds(self) -> Iterator[None]:
        """Learn until the run's steps are done, and yield after each round."""
        while self.num_timesteps < self._config.total_steps:
            rng = np.random.default_rng([self._config.seed, 4, self.num_timesteps])
            torch.manual_seed(int(rng.integers(2**62)))
            observations, hours, slopes, estimates, probes = self._play(rng)
            targets = _filled(self._targets(slopes, estimates, probes), self._curves)
            targets = (targets - self._curves.each_segment("usual")) / self._curves.each_segment("unit")
            sample = observations[:-1], hours[:-1], targets.astype(np.float32)
            self._kept.append([torch.as_tensor(np.concatenate(part)) for part in sample])
            self._fit(self._env.steps * self._env.num_envs)
            yield

    def layers(self) -> list[Layer]:
        """The network, as `Agent` takes it."""
        layers: Any = [(layer.weight.T, layer.bias) for layer in self._network.linear]
        layers[0] = layers[0][0], layers[0][1] + self._network.hourly
        return [(weights.detach().numpy().copy(), bias.detach().numpy().copy()) for weights, bias in layers]

    def state(self) -> dict[str, Any]:
        """What `restore` takes. The samples of earlier rounds are left out."""
        parts = {"network": self._network.state_dict(), "optimiser": self._optimiser.state_dict()}
        return parts | {"steps": self.num_timesteps}

    def restore(self, state: dict[str, Any]) -> None:
        self._network.load_state_dict(state["network"])
        self._optimiser.load_state_dict(state["optimiser"])
        self.num_timesteps = state["steps"]

    @torch.no_grad()
    def _play(self, rng: np.random.Generator) -> tuple[Any, ...]:
        """Each step's observations, hours, slopes as used and as estimated, and probes."""
        env, config = self._env, self._config
        days = self._first_day + config.days * rng.choice(self._episodes, env.num_envs, replace=False)
        plants = random_capacities(self._case, env.num_envs, rng) if config.random_capacities else None
        now, _ = env.reset(seed=int(rng.integers(2**62)), options={"day": days, "capacities": plants})
        points = sum(len(curve.points) for curve in self._curves.curves)
        observations, hours, slopes, estimates = [], [], [], []
        probes = np.zeros((env.steps, env.num_envs, points), PROBE)
        caution = self._curves.each_segment("caution")
        for step in range(env.steps):
            observations.append(now)
            hours.append(self._search.hours(len(now)))
            slopes.append(self._search.slopes(self._network(torch.as_tensor(now), hours[-1]).numpy()))
            estimates.append(slopes[-1] / caution)
            now = env.step(self._search.actions(slopes[-1], probes[step]))[0]
        return *map(np.array, (observations, hours, slopes, estimates)), probes

    def _targets(self, slopes: Floats, estimates: Floats, probes: Any) -> Floats:
        """What the slopes after each step but the last should have been; NaN where no state can lie."""
        targets = np.empty_like(slopes[:-1])
        for index, (curve, (first, end)) in enumerate(
            zip(self._curves.curves, pairwise(self._curves.firsts), strict=True)
        ):
            points, own = np.array(curve.points), probes[..., first + index : end + index + 1]
            carried = CARRIED[curve.kind] ** (self._config.step_minutes / 60) if self.num_timesteps else 1.0
            widths = np.diff(own["before"])
            widths[widths <= 1e-6 * np.ptp(points)] = np.nan
            error, billed = np.zeros((probes.shape[1], end - first)), self._billed(index)
            for step in range(len(slopes) - 1, 0, -1):
                filled = own["after"][step, ..., None].clip(points[:-1], points[1:]) - points[:-1]
                values = own["value"][step] + (filled @ error[..., None])[..., 0]
                target = np.diff(values) / widths[step]
                used = slopes[step - 1, :, first:end]
                # A period's last slopes are known, and the next period begins anew.
                targets[step - 1, :, first:end] = target = np.where(billed[step], used, target)
                estimate = np.where(billed[step], used, estimates[step - 1, :, first:end])
                if curve.kind == "peak":
                    estimate = estimate.clip(used, 0)
                error = np.nan_to_num(carried * target + (1 - carried) * estimate - used)
        return targets

    def _billed(self, index: int) -> NDArray[np.bool_]:
        """By step and episode, whether the peak of this curve was billed just before."""
        env, peaks = self._env, list(lower(self._case.plant).peaks.values())
        billed = np.zeros((env.steps, env.num_envs, 1), bool)
        if (position := index - len(self._curves.curves) + len(peaks)) >= 0:
            for episode in range(env.num_envs):
                date = env.case.profiles.date_of(env.day_of(episode))
                firsts = [
                    one.steps.start for one in peaks[position].periods(env.steps, env.step_minutes, date)
                ]
                billed[firsts, episode] = True
        return billed

    def _fit(self, new: int) -> None:
        observations, hours, targets = (torch.cat(part) for part in zip(*self._kept, strict=True))
        counts = np.diff(self._curves.firsts)
        weights = torch.as_tensor(np.repeat(counts**-0.5, counts), dtype=torch.float32)
        updates, total = (
            max(PASSES * new // BATCH, 50),
            max(self._config.total_steps, self.num_timesteps + new),
        )
        for update in range(updates):
            self._optimiser.param_groups[0]["lr"] = RATE * (
                1 - (self.num_timesteps + new * update / updates) / total
            )
            batch = torch.randint(len(observations), (BATCH,))
            outputs = self._network(
                observations[batch] + self._noise * torch.randn(BATCH, observations.shape[1]), hours[batch]
            )
            # Errors count by their share of the slope. Unlike a fit of logarithms, this still finds the mean,
            # of which rare outages make up much.
            held = outputs.detach().clamp(-12, 12)
            self._optimiser.zero_grad()
            outputs.backward(weights * (held.sinh() - targets[batch]) / held.cosh() / BATCH)
            torch.nn.utils.clip_grad_norm_(self._network.parameters(), 5.0)
            self._optimiser.step()
        self.num_timesteps += new


def _filled(targets: Floats, curves: Curves) -> Floats:
    """A segment in which no state can lie takes its neighbour's slope, so that the curve stays concave."""
    for curve, (first, end) in zip(curves.curves, pairwise(curves.firsts), strict=True):
        upward = list(pairwise(range(first, end)))
        for source, segment in (*upward, *(pair[::-1] for pair in reversed(upward))):
            np.copyto(targets[..., segment], targets[..., source], where=np.isnan(targets[..., segment]))
        np.nan_to_num(targets[..., first:end], copy=False, nan=curve.usual)
    return targets


def spliced_case(case: HubCase, episodes: int, days: int, rng: np.random.Generator) -> HubCase:
    """The case's training days, and after them so many generated episodes of `days` days.

    Each week of an episode takes its loads and weather from one training week, its prices from another, and
    its markets' limits from a third. Forecasts stay with their actual values, and a signal with the group
    that it tells most of. Each load, each source's weather, and the prices together also get another level
    in each week.
    """
    own = case.profiles.select(case.days("train" if case.has_splits else None))
    series, held, groups = case.plant.series, own.columns(), _groups(case, own)
    season = rng.integers(len(own), size=(episodes, 1))
    rows = {group: _rows(season, days, len(own), apart, rng) for group, apart in _WEEKS_APART.items()}
    levels = {
        name: _levels(_LOAD_SPREAD, episodes, days, rng) for name, one in series.items() if one.kind == "load"
    }
    for source in case.plant.sources.values():
        if isinstance(source.available, str):
            levels[source.available] = _levels(_WEATHER_SPREAD, episodes, days, rng)
    price_level = _levels(_PRICE_SPREAD, episodes, days, rng)

    dates = None
    if own.dates and any(
        one.billing_days == "month" for one in case.plant.markets.values()
    ):  # an episode's months are those of the day on which its prices begin
        later = np.array(own.dates, "datetime64[D]")[rows["prices"][::days], None] + np.arange(days)
        dates = [*own.dates, *later.ravel().astype(str).tolist()]

    def with_levels(levels: dict[str, Floats]) -> HubCase:
        columns = {}
        for column, values in held.items():
            name = column.removeprefix("actual_")
            new = values[rows[groups[name]]] * levels.get(name, 1.0)
            columns[column] = np.vstack([values, new.clip(series[name].low, series[name].high)])
        return replace(
            case,
            profiles=Timeseries(columns, dates, len(own) + episodes * days),
            splits={"train": [1, len(own)]},
            shift_from=None,
            day_weights=None,
            shortfall_price={carrier: price.shortfall for carrier, price in case.slack_prices.items()},
        )

    with suppress(InputError):  # beside a fixed price, another level may make a trade earn without limit
        return with_levels(
            levels | {name: price_level for name, one in series.items() if one.kind == "price"}
        )
    return with_levels(levels)


def _levels(spread: float, episodes: int, days: int, rng: np.random.Generator) -> Floats:
    weekly = np.exp(rng.normal(0, spread, (episodes, -(-days // WEEK))))
    return weekly.repeat(WEEK, axis=1)[:, :days].reshape(-1, 1)


def _rows(
    season: NDArray[np.int64], days: int, held: int, apart: int, rng: np.random.Generator
) -> NDArray[np.int64]:
    """For each day of each episode, the training day that it repeats. The days of the week are kept."""
    weeks = max(held // WEEK, 1)
    firsts = (season + np.arange(0, days, WEEK)) % (weeks * WEEK)
    earlier, later = firsts // WEEK, np.maximum((held - min(days, WEEK) - firsts) // WEEK, -(firsts // WEEK))
    firsts += WEEK * rng.integers(-np.minimum(earlier, apart), np.clip(later, -apart, apart) + 1)
    return ((firsts[..., None] + np.arange(WEEK)).reshape(len(season), -1)[:, :days] % held).ravel()


def _groups(case: HubCase, profiles: Timeseries) -> dict[str, str]:
    """Each series' group. A signal tells of a series' forecast error or, where there is none, of itself."""
    hourly = {name: at_step(name, values, 60).ravel() for name, values in profiles.columns().items()}
    groups = {name: _GROUPS[one.kind] for name, one in case.plant.series.items() if one.kind in _GROUPS}
    plant = lower(case.plant)
    tariff = [*(peak.weight for peak in plant.peaks.values()), *(flow.emissions for flow in plant.emitters)]
    groups = {name: "prices" for name in tariff if isinstance(name, str)} | groups
    errors = {name: hourly[f"actual_{name}"] - hourly[name] for name in groups if f"actual_{name}" in hourly}
    told = [(groups[name], sign(error)) for name, error in errors.items() for sign in (np.positive, np.abs)]
    told = told or [(group, hourly[name]) for name, group in groups.items()] or [("weather", np.zeros(1))]
    signals = [name for name in case.plant.series if name not in groups]
    return groups | {name: max(told, key=lambda one: _likeness(hourly[name], one[1]))[0] for name in signals}


def _likeness(one: Floats, other: Floats) -> float:
    return float(abs(np.corrcoef(one, other)[0, 1])) if np.ptp(one) and np.ptp(other) else 0.0
