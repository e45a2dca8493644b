"""Deciding a step: the move with the least cost now plus learned value after."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import DEVICES, HOURS, Floats, InputError, Plant
from ies_gym.engines.nine.kernel.actions import to_actions
from ies_gym.engines.nine.kernel.layout import HOURS_SEEN
from ies_gym.engines.nine.kernel.records import Records

from ...nine.stochastic import Grid, best_move
from .summary import Reading, Summary
from .table import Table

Network = Callable[[NDArray[np.float32]], NDArray[np.float32]]

_DAYS = HOURS_SEEN // HOURS + 1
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
        self, network: Network, seen: NDArray[np.float32], memory: Any
    ) -> tuple[NDArray[np.float32], Floats]:
        """The coupled actions for a batch of observations, and the memory for the next."""
        reading = self.summary.read(seen)
        memory = self.summary.remember(reading, memory)
        features, unit = self.summary.features(reading, memory)
        values = (network(features) * unit[:, None]).reshape(-1, *self._table.shape)
        actions = np.zeros((len(seen), 4))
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
    seen = {name: float(values[index]) for name, values in reading.states.items()}
    episode, model = grid.plant.copy(), grid.models[0]
    size, per_hour = episode[0]["size"], model["steps_per_hour"]
    steps_left = round(seen["hours_left"] * HOURS_SEEN * per_hour)
    steps_left += (-round(seen["hour"] * HOURS * per_hour) - steps_left) % per_hour  # where it is cut off
    episode["step"] = 0 if seen["first_step"] else model["steps"] - steps_left
    episode["chp_on"] = seen["chp_on"] or seen["first_step"]
    episode["chp_power"] = seen["chp_power"] * model["chp_power_per_capacity"] * size["chp"]
    episode["hours_held"] = round(seen["chp_hours_held"] * HOURS)
    for store in ("battery", "heat_store"):
        episode[f"{store}_energy"] = seen[f"{store}_soc"] * size[store]
    return episode
