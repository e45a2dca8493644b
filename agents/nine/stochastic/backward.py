"""Dynamic programming: the expected later cost of every state of a grid, from the horizon's end backwards."""

from collections.abc import Sequence

import numpy as np

from ies_gym.data import Floats
from ies_gym.engines.compile import compiled
from ies_gym.engines.nine.kernel.limits import chp_window, hours_held_after, may_switch
from ies_gym.engines.nine.kernel.records import Record

from .grid import Grid
from .places import Values, grid_entry_point, mode_place, store_place

CLOSE = 0.1
"""What a kWh away from the closing state costs, as a share of the price of shortfall."""


def closing_values(grid: Grid) -> Values:
    """Values that draw both stores to (19) and (26), whatever the turbine does."""
    model, size = grid.models[0], grid.plant[0]["size"]
    battery = abs(grid.battery - model["battery"]["soc_start"] * size["battery"])
    heat = abs(grid.heat_store - model["heat_store"]["soc_start"] * size["heat_store"])
    missed = CLOSE * model["excess_price"] * np.add.outer(battery, heat)
    return np.repeat(missed[..., None], grid.modes, axis=2).astype(np.float32)


def backward_pass(
    grid: Grid, first_step: int, costs: Sequence[Values], chances: Sequence[Floats], final: Values
) -> list[Values]:
    """By state and the last step's outcome, the expected cost from each step on, less a constant.

    Args:
        first_step: the steps done before the first of `costs`.
        costs: each step's `step_costs`.
        chances: for each step, the chance of each of its outcomes (columns) after each of the last (rows).
        final: the values at the horizon's end.

    Returns:
        An array before each step, and one after the last.
    """
    values = [np.repeat(final[..., None], costs[-1].shape[-1] if costs else 1, axis=3)]
    for ahead in reversed(range(len(costs))):
        revealed = _best_modes(grid, first_step + ahead, _best_flows(grid, costs[ahead], values[-1]))
        expected = revealed.reshape(-1, revealed.shape[-1]) @ chances[ahead].T.astype(np.float32)
        expected = (expected - expected.min()).reshape(*revealed.shape[:-1], -1)
        values.append(_before_losses(grid, expected))
    return values[::-1]


def step_back(grid: Grid, step: int, costs: Values, after: Values) -> Values:
    """One step of `backward_pass` for episodes side by side, each of which has one outcome."""
    return _before_losses(grid, _best_modes(grid, step, _best_flows(grid, costs, after)))


@compiled
def _within(energies: Floats, energy: float) -> bool:
    rounding = 1e-9 * energies[len(energies) - 1]
    return bool(energies[0] - rounding <= energy <= energies[len(energies) - 1] + rounding)


@compiled
def _blend(out: Values, low: Values, high: Values, share: float) -> None:
    weight = np.float32(share)
    for place in range(len(out)):
        out[place] = low[place] + weight * (high[place] - low[place])


@compiled
def _lower(best: Values, cost: Values, low: Values, high: Values, share: float) -> None:
    weight = np.float32(share)
    for place in range(len(best)):
        total = cost[place] + low[place] + weight * (high[place] - low[place])
        best[place] = total if total < best[place] else best[place]


@grid_entry_point
def _best_flows(grid: Grid, costs: Values, after: Values) -> Values:
    """By the energies that outlast the step, the mode that it ends in and its outcome: the least cost."""
    batteries, heats, modes, outcomes = after.shape
    later = after.reshape(batteries, heats, modes * outcomes)
    best = np.full(later.shape, np.inf, np.float32)
    moved = np.empty((batteries, modes * outcomes), np.float32)
    by_mode = np.empty((len(grid.battery_moves), modes * outcomes), np.float32)
    for heat_move in range(len(grid.heat_store_moves)):
        for move in range(len(by_mode)):
            for mode in range(modes):
                level = 0 if mode < grid.off_modes else 1 + (mode - grid.off_modes) % len(grid.powers)
                for outcome in range(outcomes):
                    by_mode[move, mode * outcomes + outcome] = costs[move, heat_move, level, outcome]
        for heat in range(heats):
            energy = grid.heat_store[heat] + grid.heat_store_moves[heat_move]
            if not _within(grid.heat_store, energy):
                continue
            at = store_place(grid.heat_store, energy)
            for battery in range(batteries):
                _blend(moved[battery], later[battery, at.low], later[battery, at.high], at.share)
            for battery in range(batteries):
                for move in range(len(by_mode)):
                    energy = grid.battery[battery] + grid.battery_moves[move]
                    if _within(grid.battery, energy):
                        at = store_place(grid.battery, energy)
                        _lower(best[battery, heat], by_mode[move], moved[at.low], moved[at.high], at.share)
    return best.reshape(after.shape)


@compiled
def _put_mode(grid: Grid, episode: Record, mode: int) -> None:
    episode.chp_on = mode >= grid.off_modes
    held, level = divmod(mode - grid.off_modes, len(grid.powers))
    episode.hours_held = held if episode.chp_on else mode
    episode.chp_power = grid.powers[level] if episode.chp_on else 0.0


@grid_entry_point
def _best_modes(grid: Grid, step: int, ending: Values) -> Values:
    """`_best_flows`, by the mode before the step in place of that after it."""
    model, episodes = grid.models[0], grid.plant.copy()
    episode = episodes[0]
    episode.step = step
    batteries, heats, modes, outcomes = ending.shape
    by_mode = np.ascontiguousarray(ending.transpose(2, 0, 1, 3)).reshape(modes, -1)
    best, start = np.full(by_mode.shape, np.inf, np.float32), np.empty(by_mode.shape[1], np.float32)
    for mode in range(modes):
        _put_mode(grid, episode, mode)
        for on in (False, True):
            if on != episode.chp_on and not may_switch(model, episode):
                continue
            start[:] = model.chp_start_cost * (on and not episode.chp_on)
            low, high = chp_window(model, episode)
            last = -np.inf
            for level in range(len(grid.powers) if on else 1):
                power = min(max(grid.powers[level], low), high)
                if power > last:
                    at, last = mode_place(grid, on, hours_held_after(model, episode, on), power), power
                    _lower(best[mode], start, by_mode[at.low], by_mode[at.high], at.share)
    return best.reshape(modes, batteries, heats, outcomes).transpose(1, 2, 0, 3).copy()


@grid_entry_point
def _before_losses(grid: Grid, kept: Values) -> Values:
    """Values by the energies that outlast a step, turned into values by the energies before it."""
    model, (batteries, heats) = grid.models[0], kept.shape[:2]
    after = kept.reshape(batteries, heats, -1)
    before, row = np.empty_like(after), np.empty_like(after[0])
    for battery in range(batteries):
        at = store_place(grid.battery, model.battery.retention * grid.battery[battery])
        for heat in range(heats):
            _blend(row[heat], after[at.low, heat], after[at.high, heat], at.share)
        for heat in range(heats):
            at = store_place(grid.heat_store, model.heat_store.retention * grid.heat_store[heat])
            _blend(before[battery, heat], row[at.low], row[at.high], at.share)
    return before.reshape(kept.shape)
