"""The states that a value network prices. Their number is the same for every plant that it meets."""

from typing import NamedTuple, Self

import numpy as np
from pydantic import BaseModel, PositiveFloat

from ies_gym.data import COLUMNS, HOURS, Case, Floats, Plant, Profiles

from ...nine.stochastic import Grid, Resolution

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
