"""The state grid of dynamic programming: interpolation on it, a step's costs, and the best move."""

from math import ceil, inf
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import Case, Floats
from ies_gym.engine.compile import Function, compiled, entry_point, shared, sources_digest

from .. import kernel
from ..kernel import pack
from ..kernel.constraints import (
    conditions,
    energy_change,
    flow_for,
    hard_box,
    hours_held_after,
    may_switch,
    price_step,
    running_costs,
    switching_power,
)
from ..kernel.devices import TABLEAU_SHAPE, least_cost, open_balances, remaining_demand
from ..kernel.observation import v1_layout
from ..kernel.polytopes import clip
from ..kernel.records import OUTCOME, Conditions, Point, Record, Records, Setpoints
from ..plant import Plant, Store
from ..schedule import StepState

Values = NDArray[np.float32]


def grid_entry_point(function: Function) -> Function:
    """An `entry_point` whose cache a change to the kernel outdates too."""
    function.__qualname__ += f"_{sources_digest(Path(kernel.__file__).parent)}"
    return entry_point(function)


class Bracket(NamedTuple):
    """A position between two grid points: `share` of the way from `low` to `high`."""

    low: int
    high: int
    share: float


@compiled
def store_bracket(energies: Floats, energy: float) -> Bracket:
    """The grid points around an energy. Beyond either end, as after a loss, the last cell goes on."""
    if len(energies) == 1:
        return Bracket(0, 0, 0.0)
    cells = (energy - energies[0]) / (energies[1] - energies[0])
    low = min(max(int(cells), 0), len(energies) - 2)
    return Bracket(low, low + 1, cells - low)


@compiled
def mode_bracket(grid: "Grid", on: bool, held: int, power: float) -> Bracket:
    """The modes on either side of the turbine's state."""
    if not on:
        return Bracket(min(held, grid.off_modes - 1), min(held, grid.off_modes - 1), 0.0)
    powers, level = grid.powers, 0
    first = min(grid.off_modes + held * len(powers), grid.modes - len(powers))
    if len(powers) == 1:
        return Bracket(first, first, 0.0)
    while level < len(powers) - 2 and powers[level + 1] < power:
        level += 1
    share = (power - powers[level]) / (powers[level + 1] - powers[level])
    return Bracket(first + level, first + level + 1, share)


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


_FIRST_POINTS, _LATER_POINTS, _ROUNDS = 9, 5, 12


@shared
def _cheapest(tableau: Floats, model: Record, size: Record, now: Conditions, linking: Point) -> Setpoints:
    return least_cost(tableau, model, size, now, remaining_demand(model, size, now, linking))


@compiled
def _priced(
    out: Record, model: Record, size: Record, now: Conditions, on: bool, linking: Point, devices: Setpoints
) -> tuple[float, float]:
    """A step's cost without any start, and its net purchase."""
    bought, _, unserved = open_balances(model, remaining_demand(model, size, now, linking), devices)
    out.chp_on, out.chp_power = on, linking[0]
    out.battery_charge, out.battery_discharge = max(linking[1], 0.0), max(-linking[1], 0.0)
    out.heat_store_charge, out.heat_store_discharge = max(linking[2], 0.0), max(-linking[2], 0.0)
    out.unserved_electricity, out.unserved_heat = max(unserved[0], 0.0), max(unserved[1], 0.0)
    out.shortfall_kwh = model.dt * (abs(unserved[0]) + abs(unserved[1]) + abs(unserved[2]))
    price_step(out, model, size, now, running_costs(model, now, devices, bought), False)
    return out.cost, bought


@compiled
def _same_margin(model: Record, now: Conditions, before: float, after: float) -> bool:
    """Whether the grid sets one price at both purchases, so that the other devices need not move."""
    margin = 1e-6 * model.grid_limit
    within = max(abs(before), abs(after)) < model.grid_limit - margin
    if now.sale_price >= now.electricity_price:
        return bool(within and now.sale_price == now.electricity_price)
    return bool(within and (min(before, after) > margin or max(before, after) < -margin))


@grid_entry_point
def step_costs(grid: Grid, outcomes: Floats) -> Values:
    """By battery move, heat store move, turbine (off, then each power) and outcome: the step's cost.

    Args:
        outcomes: rows of `DECLARED` that may happen in the step.
    """
    model, size = grid.models[0], grid.plant[0].size
    shape = len(grid.battery_moves), len(grid.heat_store_moves), len(grid.powers) + 1, len(outcomes)
    costs = np.zeros(shape, np.float32)
    tableau, outs = np.empty(TABLEAU_SHAPE), np.zeros(1, OUTCOME)
    for outcome in range(len(outcomes)):
        now = conditions(outcomes[outcome], size)
        for level in range(0 if model.committable else 1, shape[2]):
            power = grid.powers[level - 1] if level else 0.0
            for heat in range(shape[1]):
                heat_flow = flow_for(model.heat_store, grid.heat_store_moves[heat])
                devices, bought, last_flow = Setpoints(0.0, 0.0, 0.0, 0.0, 0.0, 0.0), inf, 0.0
                for battery in range(shape[0]):
                    linking = power, flow_for(model.battery, grid.battery_moves[battery]), heat_flow
                    if not _same_margin(model, now, bought, bought + linking[1] - last_flow):
                        devices = _cheapest(tableau, model, size, now, linking)
                    cost, bought = _priced(outs[0], model, size, now, level > 0, linking, devices)
                    costs[battery, heat, level, outcome], last_flow = cost, linking[1]
    return costs


@compiled
def _value_after(grid: Grid, values: Floats, episode: Record, on: bool, linking: Point) -> float:
    """`values`, interpolated at the state to which a move leads."""
    model = grid.models[0]
    battery = model.battery.retention * episode.battery_energy + energy_change(model.battery, linking[1])
    heat = model.heat_store.retention * episode.heat_store_energy
    heat += energy_change(model.heat_store, linking[2])
    at_battery, at_heat = store_bracket(grid.battery, battery), store_bracket(grid.heat_store, heat)
    at_mode, value = mode_bracket(grid, on, hours_held_after(model, episode, on), linking[0]), 0.0
    for one, one_share in ((at_battery.low, 1 - at_battery.share), (at_battery.high, at_battery.share)):
        for other, other_share in ((at_heat.low, 1 - at_heat.share), (at_heat.high, at_heat.share)):
            low, high = values[one, other, at_mode.low], values[one, other, at_mode.high]
            value += one_share * other_share * (low + at_mode.share * (high - low))
    return value


@compiled
def _points(low: float, high: float, middle: float, reach: float, count: int) -> tuple[float, float, int]:
    """The first of `count` points around `middle` within the limits, their spacing, and their number."""
    first, last = clip(middle - reach, low, high), clip(middle + reach, low, high)
    return first, (last - first) / (count - 1), count if last > first else 1


@shared
def _search(
    scratch: tuple[Floats, Records],
    grid: Grid,
    values: Floats,
    episode: Record,
    now: Conditions,
    on: bool,
    box: tuple[Point, Point],
) -> tuple[float, Point]:
    """The least cost plus value within a box, by grids that close in on their best point."""
    model, (low, high), (tableau, outs) = grid.models[0], box, scratch
    best, least, reach, count = low, inf, 1.0, _FIRST_POINTS
    for _ in range(_ROUNDS):
        chp = _points(low[0], high[0], best[0], reach * (high[0] - low[0]), count)
        battery = _points(low[1], high[1], best[1], reach * (high[1] - low[1]), count)
        heat = _points(low[2], high[2], best[2], reach * (high[2] - low[2]), count)
        for one in range(chp[2]):
            for two in range(battery[2]):
                for three in range(heat[2]):
                    move = chp[0] + one * chp[1], battery[0] + two * battery[1], heat[0] + three * heat[1]
                    devices = _cheapest(tableau, model, episode.size, now, move)
                    total = _priced(outs[0], model, episode.size, now, on, move, devices)[0]
                    total += _value_after(grid, values, episode, on, move)
                    if total < least:
                        best, least = move, total
        reach, count = (0.25 if count == _FIRST_POINTS else 0.55 * reach), _LATER_POINTS
    return least, best


@grid_entry_point
def best_move(grid: Grid, values: Floats, episodes: Records, realised: Floats) -> tuple[bool, Point, float]:
    """The turbine's mode, its power and the two net charges with the least cost now plus value after.

    Args:
        values: the expected later cost in each state of the grid, at the step's end.
        episodes: the state, from `Grid.episode`.
        realised: the step's row of `DECLARED`.

    Returns:
        The mode, the move, and its cost plus value.
    """
    model, episode = grid.models[0], episodes[0]
    now, scratch = conditions(realised, episode.size), (np.empty(TABLEAU_SHAPE), np.zeros(1, OUTCOME))
    edge = switching_power(model, episode.size)
    best_on, best, least = True, (0.0, 0.0, 0.0), inf
    # Off, on and able to stop, and on above that: the value jumps between them.
    for on, bottom, top in ((False, -inf, inf), (True, -inf, edge), (True, edge, inf)):
        if on != episode.chp_on and not may_switch(model, episode):
            continue
        low, high = hard_box(model, episode, on)
        low, high = (max(low[0], bottom), low[1], low[2]), (min(high[0], top), high[1], high[2])
        if low[0] <= high[0]:
            total, move = _search(scratch, grid, values, episode, now, on, (low, high))
            total += model.chp_start_cost * (on and not episode.chp_on)
            if total < least:
                best_on, best, least = on, move, total
    return best_on, best, least
