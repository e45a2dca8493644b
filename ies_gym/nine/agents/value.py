"""The value agent of `IESDispatch-v1`."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, PositiveFloat

from ies_gym.data import HOURS, Case, Floats, InputError

from ..kernel.constraints import to_actions
from ..kernel.observation import HOURS_OBSERVED, UNCERTAIN, v1_layout
from ..kernel.records import AT, Records
from ..plant import DEVICES, Plant
from ..profiles import COLUMNS, DECLARED, Profiles
from .stochastic import Grid, Resolution, best_move

POINTS = Resolution(battery=9, heat_store=9, moves=9, powers=6)


class Table(NamedTuple):
    """The number of points along each axis of a `Grid`, and of the hours for which a mode is held."""

    battery: int
    heat_store: int
    powers: int
    off_modes: int
    holds: int

    @classmethod
    def of(cls, plant: Plant, step_minutes: int) -> Self:
        """The table that suits a plant."""
        grid = Grid.of(_bare(plant, None), 1, step_minutes, POINTS)
        holds = (grid.modes - grid.off_modes) // len(grid.powers)
        return cls(POINTS.battery, POINTS.heat_store, max(len(grid.powers), 5), grid.off_modes, holds)

    @property
    def is_valid(self) -> bool:
        """Whether the compiled search can go by it."""
        return (
            min(self.battery, self.heat_store, self.powers - 2) >= 2
            and min(self.off_modes, self.holds - 1) >= 0
        )

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.battery, self.heat_store, self.off_modes + self.holds * self.powers

    def grid(self, plant: Plant, shortfall_price: float, days: int, step_minutes: int) -> Grid:
        """These points on a plant. A store without room has a single one."""
        points = POINTS._replace(battery=self.battery, heat_store=self.heat_store)
        grid = Grid.of(_bare(plant, shortfall_price), days, step_minutes, points)
        grid.models["excess_price"] = shortfall_price
        powers = self._powers(plant, step_minutes / 60)
        return grid._replace(powers=powers, off_modes=self.off_modes, modes=self.shape[2])

    def _powers(self, plant: Plant, dt: float) -> Floats:
        lowest = plant.chp_min_power
        span = max(plant.chp_max_power - lowest, 1e-9 * (1 + lowest))
        edge = (plant.chp.ramp * dt - lowest) / span
        if not plant.chp.committable or edge > 0.99:
            return lowest + span * np.linspace(0, 1, self.powers)
        # The value jumps where the turbine runs too high to stop, so there is a point on either side.
        edge = max(edge, 1e-3)
        shares: Floats = np.array([0, edge, *np.linspace(edge + 1e-3, 1, self.powers - 2)])
        return lowest + span * shares


def _bare(plant: Plant, shortfall_price: float | None) -> Case:
    """A case without data, which is all that the cost of a step needs."""
    profiles = Profiles.of(dict.fromkeys(COLUMNS, np.zeros((1, HOURS))))
    return Case(plant, profiles, shortfall_price=shortfall_price)


class ValueModel(BaseModel, frozen=True):
    """What an agent that searches needs besides its network: the states that it prices, and its plant."""

    table: Table
    plant: Plant
    shortfall_price: PositiveFloat


# The hours after the coming step at which one window ends and the next begins.
_PRICE_WINDOWS = (0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 18, 21, 24, 30, 36)
_MEMORY_WINDOWS = (0, 1, 2, 3, 4, 6, 8, 12, 16, 20, 22, 23)
_WINDOWS = (0, 1, 3, 6, 12, 24)
_LINKING = [DEVICES.index(device) for device in ("battery", "chp", "heat_store")]
_UNCERTAIN = [list(DECLARED).index(name) for name in UNCERTAIN]


class Reading(NamedTuple):
    """A batch of observations in their own units.

    Attributes:
        states: by name, as observed.
        now: the coming step's row of `DECLARED`.
        ahead: the forecast rows from that step on. One that is not published is the mean of the others.
    """

    states: dict[str, Floats]
    now: Floats
    ahead: Floats
    published: Floats
    capacities: Floats


class Summary:
    """Turns observations into features that have no unit, so that neither size nor currency matters.

    Args:
        scale: the environment's `observation_scale`.
    """

    def __init__(self, plant: Plant, step_minutes: int, scale: Floats) -> None:
        self._plant, self._scale, self._layout = plant, scale, v1_layout(step_minutes)
        self._per_hour = 60 // step_minutes
        self._fine, self._recalled, self._coarse = map(
            self._means, (_PRICE_WINDOWS, _MEMORY_WINDOWS, _WINDOWS)
        )

    def _means(self, hours: tuple[int, ...]) -> Floats:
        """A matrix that averages each window. Where steps are short, the first gets a window of its own."""
        edges = np.unique([1, *np.multiply(hours, self._per_hour)]) + 1
        steps = np.arange(edges[-1])[:, None]
        return np.asarray(((steps >= edges[:-1]) & (steps < edges[1:])) / np.diff(edges))

    def read(self, observations: NDArray[np.float32]) -> Reading:
        layout = self._layout
        edges = [len(layout.states), len(layout.states) + len(layout.actuals), -len(DEVICES)]
        states, actuals, columns, capacities = np.split(observations * self._scale, edges, axis=1)
        columns = columns.reshape(len(observations), layout.steps, -1)
        ahead, published = columns[..., :-1], columns[..., -1:]
        now = ahead[:, 0].copy()
        now[:, _UNCERTAIN] = actuals
        mean = ahead.sum(axis=1, keepdims=True) / published.sum(axis=1, keepdims=True).clip(1)
        by_name = dict(zip(layout.states, states.T, strict=True))
        return Reading(by_name, now, np.where(published > 0, ahead, mean), published[..., 0], capacities)

    def remember(self, reading: Reading, memory: Floats | None) -> Floats:
        """The purchase price and its forecast error, over the last day; NaN before the first step."""
        price, forecast = reading.now[:, AT.electricity_price], reading.ahead[:, 0, AT.electricity_price]
        kept = np.full((len(price), 2, HOURS * self._per_hour + 1), np.nan)
        if memory is not None and np.shape(memory) == kept.shape:
            goes_on = reading.states["first_step"] == 0
            kept[goes_on, :, :-1] = memory[goes_on, :, 1:]
        kept[:, 0, -1], kept[:, 1, -1] = price, price - forecast
        return kept

    def features(self, reading: Reading, memory: Floats) -> tuple[NDArray[np.float32], Floats]:
        """The network's inputs, and the money that a unit of its outputs stands for."""
        plant, now, ahead = self._plant, reading.now, reading.ahead
        price = ahead[..., AT.electricity_price]
        fuel = abs(now[:, [AT.gas_price]]) / plant.gas.heating_value
        money = abs(price[:, : memory.shape[2]]).mean(axis=1, keepdims=True) + fuel
        money = np.where(money > 0, money, 1.0)
        power = reading.capacities[:, _LINKING].sum(axis=1, keepdims=True)
        power = np.where(power > 0, power, 1.0)
        parts = [
            *self._times(reading),
            *(part / money for part in self._prices(reading, memory)),
            *(part / power for part in self._powers(reading)),
            np.array([plant.chp.start_cost]) / (money * power),
            np.array([plant.emission_penalty.chp_power + plant.om_cost.chp]) / money,
        ]
        return np.hstack(parts, dtype=np.float32), (money * power)[:, 0]

    def _times(self, reading: Reading) -> list[Floats]:
        day, left = reading.states["hour"][:, None], reading.states["hours_left"][:, None] * HOURS_OBSERVED
        angles = 2 * np.pi * day * [1, 2, 3, 4]
        step = np.rint(day * HOURS * self._per_hour) % self._per_hour
        return [
            np.sin(angles),
            np.cos(angles),
            step == np.arange(1, self._per_hour),
            np.exp(-left / [1, 2, 4, 8, 16]),
            reading.published.mean(axis=1, keepdims=True),
        ]

    def _prices(self, reading: Reading, memory: Floats) -> list[Floats]:
        now, ahead = reading.now, reading.ahead
        price, current = ahead[..., AT.electricity_price], now[:, [AT.electricity_price]]
        paid = price + ahead[..., AT.grid_emission_penalty]
        paid_now = current + now[:, [AT.grid_emission_penalty]]
        spread = price - ahead[..., AT.sale_price]
        # How yesterday's course from this time on differed from the one that is now forecast.
        course = np.nan_to_num(memory[:, 0] - memory[:, 0, :1] - (price[:, : memory.shape[2]] - current))
        errors = np.nan_to_num(memory[:, 1])
        return [
            paid_now,
            current - now[:, [AT.sale_price]],
            _over(paid - paid_now, self._fine),
            _over(spread, self._coarse),
            _over(ahead[..., AT.gas_price], self._coarse[:, [0, -1]]),
            _over(course, self._recalled),
            _over(errors, self._recalled),
            errors[:, [0, -1]],
            np.nan_to_num(memory[:, 0, :1] - current),
        ]

    def _powers(self, reading: Reading) -> list[Floats]:
        plant, sizes = self._plant, reading.capacities
        pv, wind = (sizes[:, [DEVICES.index(device)]] for device in ("pv", "wind"))
        rows = np.concatenate([reading.now[:, None], reading.ahead], axis=1)
        net = rows[..., AT.electricity_kw] - pv * rows[..., AT.pv_pu] - wind * rows[..., AT.wind_pu]
        parts = [sizes, np.tile([plant.chp.ramp, plant.grid.limit], (len(sizes), 1))]
        for load in (net, rows[..., AT.heat_kw], rows[..., AT.cooling_kw]):
            parts += [load[:, :1] - load[:, 1:2], _over(load[:, 1:], self._coarse)]
        return parts


def feature_count(step_minutes: int) -> int:
    """How many features a `Summary` gives."""
    blank = np.zeros((1, len(v1_layout(step_minutes).names)), np.float32)
    summary = Summary(Plant(), step_minutes, np.ones(blank.size))
    reading = summary.read(blank)
    return summary.features(reading, summary.remember(reading, None))[0].size


def _over(values: Floats, windows: Floats) -> Floats:
    return values[:, : len(windows)] @ windows


Network = Callable[[NDArray[np.float32]], NDArray[np.float32]]

_DAYS = HOURS_OBSERVED // HOURS + 1
"""An episode in which any number of hours left that an observation can show has its place."""
_MOST_GRIDS = 4096


class Search:
    """Acts on one site from observations alone. They give the capacities, and `plant` all else."""

    def __init__(
        self, table: Table, plant: Plant, shortfall_price: float, step_minutes: int, scale: Floats
    ) -> None:
        if plant.chp.committable and not table.off_modes:
            raise InputError(
                "the agent knows only a turbine that never stops, and this one is committable; "
                "`ies-gym train` makes an agent for it"
            )
        self._table, self._plant, self._shortfall_price = table, plant, shortfall_price
        self._step_minutes, self.summary = step_minutes, Summary(plant, step_minutes, scale)
        self._grids: dict[tuple[float, ...], Grid] = {}

    def act(
        self, network: Network, observations: NDArray[np.float32], memory: Any
    ) -> tuple[NDArray[np.float32], Floats]:
        """The coupled actions for a batch of observations, and the memory for the next."""
        reading = self.summary.read(observations)
        memory = self.summary.remember(reading, memory)
        features, unit = self.summary.features(reading, memory)
        values = (network(features) * unit[:, None]).reshape(-1, *self._table.shape)
        actions = np.zeros((len(observations), 4))
        for index in np.flatnonzero(reading.states["hours_left"]).tolist():
            grid = self._grid(tuple(reading.capacities[index].tolist()))
            episode = _episode(grid, reading, index)
            on, move, _ = best_move(grid, values[index], episode, reading.now[index])
            actions[index] = (*move, 1 if on else -1)
            to_actions(grid.models, episode, actions[index : index + 1])
        return actions.astype(np.float32), memory

    def _grid(self, sizes: tuple[float, ...]) -> Grid:
        if sizes not in self._grids:
            if len(self._grids) >= _MOST_GRIDS:
                self._grids.clear()
            plant = self._plant.with_capacities(dict(zip(DEVICES, sizes, strict=True)))
            grid = self._table.grid(plant, self._shortfall_price, _DAYS, self._step_minutes)
            grid.plant["tolerance"] *= 2000  # the state is seen in float32
            self._grids[sizes] = grid
        return self._grids[sizes]


def _episode(grid: Grid, reading: Reading, index: int) -> Records:
    """The observed state, as the kernel takes it."""
    observed = {name: float(values[index]) for name, values in reading.states.items()}
    episode, model = grid.plant.copy(), grid.models[0]
    size, per_hour = episode[0]["size"], model["steps_per_hour"]
    steps_left = round(observed["hours_left"] * HOURS_OBSERVED * per_hour)
    steps_left += (-round(observed["hour"] * HOURS * per_hour) - steps_left) % per_hour  # where it is cut off
    episode["step"] = 0 if observed["first_step"] else model["steps"] - steps_left
    episode["chp_on"] = observed["chp_on"] or observed["first_step"]
    episode["chp_power"] = observed["chp_power"] * model["chp_power_per_capacity"] * size["chp"]
    episode["hours_held"] = round(observed["chp_hours_held"] * HOURS)
    for store in ("battery", "heat_store"):
        episode[f"{store}_energy"] = observed[f"{store}_soc"] * size[store]
    return episode
