"""Where a state lies between the points of a grid."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import Floats
from ies_gym.engines.compile import Function, compiled, entry_point, sources_digest
from ies_gym.engines.nine import kernel

from .grid import Grid

Values = NDArray[np.float32]


def grid_entry_point(function: Function) -> Function:
    """An `entry_point` whose cache a change to the kernel outdates too."""
    function.__qualname__ += f"_{sources_digest(Path(kernel.__file__).parent)}"
    return entry_point(function)


class Place(NamedTuple):
    """`share` of the way from the point `low` to the point `high`."""

    low: int
    high: int
    share: float


@compiled
def store_place(energies: Floats, energy: float) -> Place:
    """Beyond either end, as after a standing loss, the last cell goes on."""
    if len(energies) == 1:
        return Place(0, 0, 0.0)
    cells = (energy - energies[0]) / (energies[1] - energies[0])
    low = min(max(int(cells), 0), len(energies) - 2)
    return Place(low, low + 1, cells - low)


@compiled
def mode_place(grid: Grid, on: bool, held: int, power: float) -> Place:
    """The modes on either side of the turbine's state."""
    if not on:
        return Place(min(held, grid.off_modes - 1), min(held, grid.off_modes - 1), 0.0)
    powers, level = grid.powers, 0
    first = min(grid.off_modes + held * len(powers), grid.modes - len(powers))
    if len(powers) == 1:
        return Place(first, first, 0.0)
    while level < len(powers) - 2 and powers[level + 1] < power:
        level += 1
    share = (power - powers[level]) / (powers[level + 1] - powers[level])
    return Place(first + level, first + level + 1, share)
