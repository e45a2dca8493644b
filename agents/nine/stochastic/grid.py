"""A plant's states and moves as a grid, beside the kernel's records of it."""

from math import ceil
from typing import NamedTuple, Self

import numpy as np

from ies_gym.data import Case, Floats, Plant
from ies_gym.data.nine.plant import Store
from ies_gym.engines.nine.kernel import pack
from ies_gym.engines.nine.kernel.layout import v1_layout
from ies_gym.engines.nine.kernel.records import Records
from ies_gym.oracle import StepState

MOST_HOURS_HELD = 24
"""A longer minimum time counts as this long in the values. The plant still keeps the whole of it."""


class Resolution(NamedTuple):
    """The most points along each axis."""

    battery: int = 9
    heat_store: int = 17
    moves: int = 15
    powers: int = 12


class Grid(NamedTuple):
    """Where values are kept: an array's axes are the battery's energy, the heat store's, and the mode.

    The turbine's modes are off and held for 0 to `off_modes` - 1 hours, then on at each of `powers` and held
    for 0 hours, then the same for 1 hour, and so on.

    Attributes:
        models, plant: the kernel's one `MODEL` and one `EPISODE` record.
        battery, heat_store: evenly spaced energies in kWh.
        battery_moves, heat_store_moves: the kWh that a step may add.
        powers: the turbine's outputs while on, rising.
    """

    models: Records
    plant: Records
    battery: Floats
    heat_store: Floats
    battery_moves: Floats
    heat_store_moves: Floats
    powers: Floats
    off_modes: int
    modes: int

    @classmethod
    def of(cls, case: Case, days: int = 1, step_minutes: int = 60, points: Resolution | None = None) -> Self:
        """The grid of episodes of this length and step."""
        plant, dt, points = case.plant, step_minutes / 60, points or Resolution()
        settings = {"safety": "penalty", "actions": "coupled", "loads": "forecast"}
        models = pack.pack_model(
            case, v1_layout(step_minutes), 0, days=days, step_minutes=step_minutes, **settings
        )
        battery = _energies(plant.battery, plant.capacities.battery, points.battery)
        heat_store = _energies(plant.heat_store, plant.capacities.heat_store, points.heat_store)
        powers, chp = _powers(plant, dt, points.powers), plant.chp
        off_modes = min(chp.min_down_hours, MOST_HOURS_HELD) if chp.committable else 0
        holds = min(chp.min_up_hours, MOST_HOURS_HELD) if chp.committable else 1
        return cls(
            models,
            pack.pack_plant(models, plant.capacities),
            battery,
            heat_store,
            _moves(plant.battery, plant.capacities.battery * dt, battery, points.moves),
            _moves(plant.heat_store, plant.capacities.heat_store * dt, heat_store, points.moves),
            powers,
            off_modes,
            off_modes + holds * len(powers),
        )

    def episode(self, state: StepState) -> Records:
        """The plant in this state, as the kernel takes it."""
        episode = self.plant.copy()
        episode["step"], episode["chp_power"] = state.step - 1, state.chp_power or 0.0
        for name in ("battery_energy", "heat_store_energy", "chp_on", "hours_held"):
            episode[name] = getattr(state, name)
        return episode


def _energies(store: Store, size: float, points: int) -> Floats:
    low, high = store.soc_min * size, store.soc_max * size
    return np.linspace(low, high, points if high > low else 1)


def _moves(store: Store, size_hours: float, energies: Floats, most: int) -> Floats:
    """Whole cells, more finely near rest, and full power each way."""
    if len(energies) == 1:
        return np.zeros(1)
    cell, span, full = energies[1] - energies[0], energies[-1] - energies[0], store.power_ratio * size_hours

    def one_way(reach: float) -> Floats:
        cells, count = reach / cell, most // 2
        if cells < 2:
            return np.array([reach / 2, reach])
        whole = np.maximum(np.arange(1, count), (cells * (np.arange(1, count) / count) ** 1.5).round())
        return np.append(whole[whole < cells - 0.1] * cell, reach)

    down, up = (one_way(min(reach, span)) for reach in (full / store.efficiency, full * store.efficiency))
    return np.unique([*-down, 0.0, *up])


def _powers(plant: Plant, dt: float, most: int) -> Floats:
    lowest, highest, ramp = plant.chp_min_power, plant.chp_max_power, plant.chp.ramp * dt

    def spaced(low: float, count: int) -> Floats:
        return np.linspace(low, highest, min(most, max(count, ceil((highest - low) / (ramp or np.inf)) + 1)))

    edge = max(lowest, ramp)
    if not plant.chp.committable or edge >= highest:
        return np.unique(spaced(lowest, 5))
    # The value jumps where the turbine runs too high to stop, so there is a point on either side.
    return np.unique([lowest, edge, *spaced(edge + 1e-3 * (highest - edge), 3)])
