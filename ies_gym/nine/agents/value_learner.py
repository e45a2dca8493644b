"""Fitted value iteration: learning the later cost of every state from what is known before it.

No action changes the loads, weather or prices, so one episode teaches all states at once. A backward pass
through it gives each step a table of values, and a network learns that table from the step's features.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from ies_gym.agents.methods.days import random_capacities, training_case
from ies_gym.agents.policy import Array, Layer
from ies_gym.data import HOURS, Case, Floats
from ies_gym.data.steps import at_step

from ..env import DispatchVectorEnvV1
from ..profiles import DECLARED, TABLE_COLUMNS, Profiles
from .stochastic import Grid, closing_values, step_back, step_costs
from .value import Summary, Table, ValueModel

if TYPE_CHECKING:
    from ies_gym.agents.training.config import TrainConfig

ROUND_STEPS = 16_000
HIDDEN = (160, 160, 128)
COMPONENTS = 32
"""A table is learnt as so many principal components."""
FORESIGHT = 0.4
"""The weight of the episode's own future beside the network's estimate, an hour on. The first round has
no estimate, and goes by the future alone."""
SHORTFALL = 20
"""The most that a kWh of shortfall costs here, in mean prices. Rare steps would otherwise rule the fit."""
RATE, BATCH, PASSES, ROUNDS_KEPT = 3e-3, 256, 8, 8
DELTA = 0.3
"""Where the Huber loss turns linear."""
_LONGEST_DAYS = 7
_EPISODES_PER_PLANT = 4


class _Steps(NamedTuple):
    """Episodes side by side: each array has a row for each step, and within it one for each episode."""

    features: Array
    unit: Array
    realised: Any


class TableLearner:
    """Learns in rounds, each on new mixtures of `case`'s training days."""

    def __init__(self, case: Case, config: "TrainConfig") -> None:
        table = Table.of(case.plant, config.step_minutes)
        self._case, self._config, self._table = training_case(case), config, table
        self.card_fields = {
            "value": ValueModel(table=table, plant=case.plant, shortfall_price=case.penalty_price)
        }
        self._days = min(config.days, _LONGEST_DAYS)
        self._length = self._days * HOURS * 60 // config.step_minutes
        self._kept: deque[tuple[torch.Tensor, torch.Tensor]] = deque(maxlen=ROUNDS_KEPT)
        self._fixed: dict[str, torch.Tensor] = {}
        self.num_timesteps = 0

    def rounds(self) -> Iterator[None]:
        """Learn until the run's steps are done, and yield after each round."""
        total = self._config.total_steps
        while self.num_timesteps < total:
            rng = np.random.default_rng([self._config.seed, 4, self.num_timesteps])
            torch.manual_seed(int(rng.integers(2**62)))
            episodes = -(-min(ROUND_STEPS, total - self.num_timesteps) // self._length)
            features, tables = self._samples(episodes, rng)
            if not self._fixed:
                self._begin(features, tables)
            fixed = self._fixed
            self._kept.append(
                ((features - fixed["mean"]) * fixed["gain"], (tables - fixed["usual"]) @ fixed["encoder"])
            )
            self._fit(len(features))
            self.num_timesteps += len(features)
            yield

    def layers(self) -> list[Layer]:
        """The network from features to tables, as `Agent` takes it."""
        fixed = self._fixed
        linear: list[tuple[torch.Tensor, torch.Tensor]] = [
            (layer.weight.T, layer.bias) for layer in self._network if isinstance(layer, torch.nn.Linear)
        ]
        weights = fixed["gain"][:, None] * linear[0][0]
        linear[0] = weights, linear[0][1] - fixed["mean"] @ weights
        return [
            (weights.detach().numpy().copy(), bias.detach().numpy().copy())
            for weights, bias in (*linear, (fixed["decoder"], fixed["usual"]))
        ]

    def state(self) -> dict[str, Any]:
        """What `restore` takes. The tables of earlier rounds are left out."""
        parts = {"network": self._network.state_dict(), "optimiser": self._optimiser.state_dict()}
        return parts | {"fixed": self._fixed, "steps": self.num_timesteps}

    def restore(self, state: dict[str, Any]) -> None:
        self._build(state["fixed"])
        self._network.load_state_dict(state["network"])
        self._optimiser.load_state_dict(state["optimiser"])
        self.num_timesteps = state["steps"]

    def _samples(self, episodes: int, rng: np.random.Generator) -> tuple[torch.Tensor, torch.Tensor]:
        """The features and the table of every step of new episodes."""
        case, config = self._case, self._config
        share = _EPISODES_PER_PLANT if config.random_capacities else episodes
        groups = [slice(first, first + share) for first in range(0, episodes, share)]
        plants = random_capacities(case, len(groups), rng) if config.random_capacities else [{}]
        steps = self._observed([plants[index // share] for index in range(episodes)], rng)
        price = min(case.penalty_price, SHORTFALL * _mean_price(case))
        tables = np.empty((self._length, episodes, *self._table.shape), np.float32)
        for group, sizes in zip(groups, plants, strict=True):
            grid = self._table.grid(case.plant.with_capacities(sizes), price, self._days, config.step_minutes)
            self._backward(grid, _Steps(*(part[:, group] for part in steps)), tables[:, group])
        count = self._length * episodes
        return torch.as_tensor(steps.features.reshape(count, -1)), torch.as_tensor(tables.reshape(count, -1))

    def _observed(self, plants: list[dict[str, float]], rng: np.random.Generator) -> _Steps:
        """What the environment shows in each step. The actions are of no account."""
        config, count = self._config, len(plants)
        mixed = mixed_case(self._case, count, self._days, config.step_minutes, rng)
        settings: dict[str, Any] = config.env_settings | {
            "days": self._days,
            "safety": "penalty",
            "reserve": 0.0,
        }
        del settings["env_id"]
        env = DispatchVectorEnvV1(count, mixed, plants, threads=1, **settings)
        first_days = range(1, len(mixed) + 1, self._days)
        observations, _ = env.reset(seed=int(rng.integers(2**62)), options={"day": first_days})
        summary, memory, rows = Summary(mixed.plant, config.step_minutes, env.observation_scale), None, []
        for _ in range(self._length):
            reading = summary.read(observations)
            memory = summary.remember(reading, memory)
            rows.append((*summary.features(reading, memory), reading.now))
            observations = env.step(np.zeros((count, len(env.action_names))))[0]
        features, unit, realised = map(np.array, zip(*rows, strict=True))
        return _Steps(features, unit.astype(np.float32), realised)

    def _backward(self, grid: Grid, steps: _Steps, tables: Array) -> None:
        """Write the values after each step, less their mean and in the step's unit."""
        after = np.repeat(closing_values(grid)[..., None], tables.shape[1], axis=3)
        tables[-1] = 0  # the environment closes the stores itself
        foresight = FORESIGHT ** (self._config.step_minutes / 60)
        for step in range(self._length - 1, 0, -1):
            after = step_back(grid, step, step_costs(grid, np.ascontiguousarray(steps.realised[step])), after)
            after -= after.mean(axis=(0, 1, 2))
            tables[step - 1] = np.moveaxis(after / steps.unit[step - 1], 3, 0)
            if self._fixed:
                estimate = self._estimate(steps.features[step - 1])[
                    : len(grid.battery), : len(grid.heat_store)
                ]
                after += (1 - foresight) * (estimate * steps.unit[step - 1] - after)

    @torch.no_grad()
    def _estimate(self, features: Array) -> Array:
        fixed = self._fixed
        components = self._network((torch.as_tensor(features) - fixed["mean"]) * fixed["gain"])
        tables: Array = (fixed["decoder"].T @ components.T + fixed["usual"][:, None]).numpy()
        return tables.reshape(*self._table.shape, -1)

    def _begin(self, features: torch.Tensor, tables: torch.Tensor) -> None:
        """Fix the scales of the inputs and the components of the outputs by the first round."""
        mean, deviation, usual = features.mean(0), features.std(0), tables.mean(0)
        gain = torch.where(deviation > 1e-4 * mean.abs() + 1e-6, 1 / deviation, 0.0)
        _, sizes, axes = torch.svd_lowrank(tables - usual, min(2 * COMPONENTS, *tables.shape))
        sizes, axes = sizes[:COMPONENTS].clamp(min=1e-9) / len(tables) ** 0.5, axes[:, :COMPONENTS]
        # Halfway to equal variances: the small components hold the curvature that decides a move.
        scale = (sizes * sizes[0]).sqrt() / 2
        self._build(
            {"mean": mean, "gain": gain, "usual": usual, "encoder": axes / scale, "decoder": (axes * scale).T}
        )

    def _build(self, fixed: dict[str, torch.Tensor]) -> None:
        layers: list[torch.nn.Module] = []
        for inputs, outputs in pairwise((len(fixed["mean"]), *HIDDEN, len(fixed["decoder"]))):
            layers += [torch.nn.Linear(inputs, outputs), torch.nn.ReLU()]
        self._network = torch.nn.Sequential(*layers[:-1])
        self._optimiser = torch.optim.AdamW(self._network.parameters(), weight_decay=0.05, fused=True)
        self._fixed = fixed

    def _fit(self, new: int) -> None:
        features, targets = (torch.cat(part) for part in zip(*self._kept, strict=True))
        updates = max(PASSES * new // BATCH, 50)
        for update in range(updates):
            done = (self.num_timesteps + new * update / updates) / max(
                self._config.total_steps, self.num_timesteps + new
            )
            self._optimiser.param_groups[0]["lr"] = RATE * (1 - done)
            batch = torch.randint(len(features), (BATCH,))
            loss = torch.nn.functional.huber_loss(self._network(features[batch]), targets[batch], delta=DELTA)
            self._optimiser.zero_grad()
            loss.backward()  # type: ignore[no-untyped-call]
            self._optimiser.step()


def _mean_price(case: Case) -> float:
    """The mean price of a purchased kWh plus that of a kWh of fuel."""
    columns = case.profiles.columns()
    fuel = abs(columns["gas_price"]).mean() / case.plant.gas.heating_value
    return float(abs(columns["electricity_price"]).mean() + fuel) or case.penalty_price


SEASON = 21
"""The days over which a series' usual course is averaged, and within which loads are mixed."""
_MARKET = ("electricity_price", "sale_price")


def mixed_case(case: Case, episodes: int, days: int, step_minutes: int, rng: np.random.Generator) -> Case:
    """A case of so many generated episodes in a row, each of `days` days.

    An episode is a season's usual course plus two stretches' departures from theirs, with weights whose
    squares sum to 1. Forecasts and actual values mix alike. Loads, weather and prices are drawn apart, and
    prices also get another level and swing, so that a later year's are less strange.
    """
    held = {name: at_step(name, values, step_minutes) for name, values in case.profiles.columns().items()}
    season = rng.integers(len(case), size=episodes)

    def near() -> NDArray[np.int64]:
        return season + rng.integers(-SEASON, SEASON + 1, episodes)

    def rows(first: NDArray[np.int64]) -> NDArray[np.int64]:
        return (first[:, None] + np.arange(days)) % len(case)

    def normal(deviation: float) -> Floats:
        return rng.normal(0, deviation, (episodes, 1, 1))

    stretches = {
        "load": (season, near()),
        "availability": (near(), near()),
        "price": (near(), rng.integers(len(case), size=episodes)),
    }
    angles = {kind: rng.uniform(-np.pi / 4, np.pi / 4, (episodes, 1, 1)) for kind in stretches}
    level, swing, surprise = (
        normal(0.1) * abs(held[_MARKET[0]]).mean(),
        np.exp(normal(0.25)),
        np.exp(normal(0.25)),
    )
    columns = {}
    for name, values in held.items():
        series = TABLE_COLUMNS[name]
        usual = uniform_filter1d(held.get(DECLARED[series.name].actual, values), SEASON, axis=0, mode="wrap")
        one, other = map(rows, stretches[series.kind])
        angle = angles[series.kind]
        course, departure = (
            usual[one],
            np.cos(angle) * (values - usual)[one] + np.sin(angle) * (values - usual)[other],
        )
        if series.name in _MARKET:
            mean = course.mean(axis=(1, 2), keepdims=True)
            course, departure = mean + level + swing * (course - mean), surprise * departure
        columns[name] = (course + departure).clip(series.low, series.high).reshape(episodes * days, -1)
    return replace(case, profiles=Profiles.of(columns))
