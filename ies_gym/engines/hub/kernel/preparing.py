"""The compiled work on a horizon that has just been published."""

from math import inf

from ies_gym.data import Floats
from ies_gym.engines.compile import compiled, entry_point
from ies_gym.engines.protocol import Indices

from .balances import aim_at_closing, describe, open_kw, programme_for
from .limits import energy_change, energy_range
from .records import SHORTFALL, Episodes, Plant, Plants, Timeline, plant_of
from .simplex import Programme, minimise, pin, start
from .steering import KEPT, WITNESS, Ahead, Outlooks, ahead_of, copy_plan, describe_later, new_scratch, steer


@compiled
def _extreme_flow(programme: Programme, place: int, sign: float) -> float:
    for column in programme.columns:
        column.up = column.down = 0.0
    programme.columns[place].up = programme.columns[place].down = -sign
    minimise(programme, 0)
    return float(programme.columns[place].value)


@compiled
def _narrow(programme: Programme, plant: Plant, ahead: Ahead, step: int, scenario: int) -> bool:
    """Keep the energies from which a step's balances let a store reach its next corridor, if they close."""
    model, at = plant.model, step - ahead.outlook.first
    describe_later(programme, plant, ahead, step, scenario)
    start(programme)
    aim_at_closing(programme)
    minimise(programme, 0)
    if open_kw(programme) > model.tolerance:
        return False
    for column in programme.columns:
        if column.rank == SHORTFALL:
            pin(column)
    for place in range(model.units, model.linked):
        store, own, later = plant.parts[place], ahead.corridor[at, place], ahead.corridor[at + 1, place]
        most = energy_change(store, _extreme_flow(programme, place, 1.0), model.dt)
        least = energy_change(store, _extreme_flow(programme, place, -1.0), model.dt)
        own.low = max(own.low, (later.low - most) / store.retention)
        own.high = min(own.high, (later.high - least) / store.retention)
    return True


@compiled
def _fill_corridor(programme: Programme, plant: Plant, ahead: Ahead) -> bool:
    """Go backward, with each store's flow limited by the balances alone. False if nothing can serve."""
    model, first, end = plant.model, ahead.outlook.first, ahead.outlook.end
    for step in range(end, first - 1, -1):
        corridor = ahead.corridor[step - first]
        for place in range(model.units, model.linked):
            corridor[place].low, corridor[place].high = energy_range(plant, place, step)
        for row in range(0, ahead.relief.shape[1] if step < end else 0, len(programme.rows)):
            if not _narrow(programme, plant, ahead, step, row // len(plant.carriers)):
                return False
        for own in corridor[model.units :]:
            if own.low > own.high + 1e3 * model.tolerance:
                return False
            own.low = min(own.low, own.high)
    return True


@entry_point
def draw_corridor(
    plants: Plants, timeline: Timeline, episodes: Episodes, outlooks: Outlooks, index: int, blocks: int
) -> bool:
    """Write an episode's corridor, and say whether any state could serve its horizon.

    The scenarios of a reserve are taken so many `blocks` at a time.
    """
    episode = episodes.records[index]
    plant = plant_of(plants, episode.plant)
    return _fill_corridor(programme_for(plant, blocks), plant, ahead_of(timeline, episode, outlooks, index))


@entry_point
def follow(
    plants: Plants,
    timeline: Timeline,
    episodes: Episodes,
    outlooks: Outlooks,
    index: int,
    guide: int,
    target: int,
    allowed: float,
) -> float:
    """Steer along one plan, and make the result another if it leaves at most `allowed` kW open.

    The witness begins in the episode's state, and a kept plan in the guide's first. Returns the open kW.
    """
    episode, outlook, plans = episodes.records[index], outlooks.records[index], outlooks.plans[index]
    plant, ahead = plant_of(plants, episode.plant), ahead_of(timeline, episode, outlooks, index)
    scratch, kept, outlook.short = new_scratch(plant, outlooks), target >= KEPT, inf
    state, first = plans[guide, 0] if kept else episodes.links[index], outlook.first + kept
    # A plan that is to be kept must go its own way, and not join one that is there.
    others, outlook.kept = outlook.kept, 0 if kept else outlook.kept
    short = steer(scratch, plant, ahead, state, first, guide, allowed)
    outlook.kept = others
    if short < inf:
        copy_plan(ahead, outlook.first, plans[guide], plans[target])
        copy_plan(ahead, first, scratch.trial, plans[target])
        outlook.short = short if target == WITNESS else inf
    return short


@entry_point
def stack(
    plants: Plants,
    timeline: Timeline,
    episodes: Episodes,
    outlooks: Outlooks,
    index: int,
    revealed: bool,
    entries: Indices,
    factors: Floats,
    demands: Floats,
    bounds: Floats,
) -> None:
    """Write the programme of each step from the coming one on, which if `revealed` has its actual values.

    Of its matrix, `factors` gets the `entries`, each of which is a row and a column.
    """
    episode = episodes.records[index]
    plant, ahead = plant_of(plants, episode.plant), ahead_of(timeline, episode, outlooks, index)
    programme = new_scratch(plant, outlooks).programme
    for at in range(len(factors)):
        describe_later(programme, plant, ahead, episode.step + at, 0)
        for block in range(len(programme.rows) // len(plant.carriers) if revealed and at == 0 else 0):
            describe(programme, plant, episodes.now[index], block, 1.0, 1.0)
        for row in range(len(programme.rows)):
            demands[at, row] = programme.rows[row].demand
        for entry in range(len(entries)):
            factors[at, entry] = programme.matrix[entries[entry, 0], entries[entry, 1]]
        for place in range(len(programme.columns)):
            column = programme.columns[place]
            bounds[0, at, place], bounds[1, at, place] = column.lowest, column.highest
