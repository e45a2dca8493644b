"""The dispatch model of any hub in Pyomo, stated once for dispatch, MPC and planning.

Each function adds one family of constraints on the hub's primitives to a block. What it reads from `Inputs`
may be a number or a Pyomo expression, so the same functions serve a fixed horizon, the compiled programme
and the planning MILP. Numbers in brackets are the paper's equations.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

from pyomo.core import (
    Binary,
    Block,
    Constraint,
    ConstraintList,
    Expression,
    NonNegativeIntegers,
    NonNegativeReals,
    Set,
    Var,
)

from ies_gym.data.hub import Hub
from ies_gym.data.hub.primitives import Primitives, TwoWay, lower

from .inputs import Inputs, Term, Terms, as_python

__all__ = [
    "Inputs",
    "Term",
    "add_charging_counts",
    "add_day",
    "add_exclusions",
    "exclusive_pairs",
]


RESERVE_PRICE_SHARE = 0.1
"""Missing reserve costs this share of the shortfall price, so that real load always comes first."""


def add_day(block: Any, inputs: Inputs, reserve: float = 0.0) -> None:
    """Add a horizon's variables, constraints and costs, except those of `add_exclusions`.

    `block.flow[name, step]` is then any entry of the schedule. `block.cost` is what is to be minimised:
    `direct`, `penalty`, and the terms of the reserve, the floors and the terminal values.
    """
    plant, steps = inputs.plant, inputs.steps
    block.steps, block.hours = Set(initialize=steps), Set(initialize=inputs.hours)
    ways = plant.market_ways.values()  # a way that a market lacks stays at 0
    block.flow = {(name, t): 0.0 for one in ways for name in (one.giving, one.taking) for t in steps}
    stored = [name for one in plant.storages.values() for name in (one.charge, one.discharge, one.energy)]
    _add_flows(block, [*plant.recourse, *plant.units, *stored], steps)
    add_slack(block, inputs, steps)
    add_switching(block, inputs)
    add_overrides(block, inputs)
    add_minimum_times(block, inputs)
    add_committed_limits(block, inputs)
    add_flow_limits(
        block, inputs, steps, [name for name in plant.flows if name not in {*plant.commitments, *stored}]
    )
    add_ramps(block, inputs)
    add_derating(block, inputs)
    add_curves(block, inputs, steps, list(plant.curves))
    add_storage(block, inputs)
    add_peaks(block, inputs)
    add_balances(block, inputs, steps)
    add_direct_cost(block, inputs)
    block.penalty = Expression(expr=slack_cost(block, inputs, steps))
    block.cost = Expression(expr=block.direct + block.penalty)
    add_floors(block, inputs)
    add_terminal_value(block, inputs)
    add_rise_prices(block, inputs)
    if reserve:
        add_reserve(block, inputs, reserve)


def _add_flows(block: Any, names: Sequence[str], steps: Sequence[int]) -> None:
    block.amount = Var(names, steps, domain=NonNegativeReals)
    block.flow.update(block.amount.items())


def add_reserve(day: Any, inputs: Inputs, reserve: float) -> None:
    """Ask that, after the first step, the stores and the slow converters could also serve two stress days.

    One has all loads higher and the weather's sources lower by the share `reserve`; the other has all loads
    lower. Every mix of errors within that share lies between them. Missing reserve is priced, not barred.
    """
    steps = inputs.steps[1:]
    limited = [name for name in inputs.plant.recourse if not inputs.plant.flows[name].is_unlimited]
    for name, load_factor in (("high_load", 1 + reserve), ("low_load", 1 - reserve)):
        stress = Block()
        day.add_component(name, stress)
        stress.flow = dict(day.flow)
        _add_flows(stress, inputs.plant.recourse, steps)
        add_slack(stress, inputs, steps, load_factor)
        add_flow_limits(stress, inputs, steps, limited, weather_factor=1 - reserve)
        add_curves(stress, inputs, steps, [name for name in inputs.plant.curves if name in limited])
        add_balances(stress, inputs, steps, load_factor)
        day.cost.expr += RESERVE_PRICE_SHARE * slack_cost(stress, inputs, steps)


def _load(inputs: Inputs, carrier: str, t: int) -> Term:
    return inputs.at(inputs.load[carrier], t) if carrier in inputs.load else 0.0


def add_slack(block: Any, inputs: Inputs, steps: Sequence[int], load_factor: float = 1.0) -> None:
    """Add the slack variables `dumped` and `shed`, and `excess` where slack beyond the load costs more."""
    carriers, dearer = list(inputs.shortfall_price), list(inputs.excess_price)
    block.shed = Var(carriers, steps, domain=NonNegativeReals)
    block.dumped = Var(carriers, steps, domain=NonNegativeReals)
    block.excess = Var(dearer, steps, domain=NonNegativeReals)
    block.within_load = Constraint(
        dearer, steps, rule=lambda _, one, t: block.shed[one, t] <= load_factor * _load(inputs, one, t)
    )
    for (carrier, t), shed in block.shed.items():
        beyond = carrier in inputs.excess_price
        block.flow[f"unserved_{carrier}", t] = shed + block.excess[carrier, t] if beyond else shed
        block.flow[f"dumped_{carrier}", t] = block.dumped[carrier, t]


def slack_cost(block: Any, inputs: Inputs, steps: Sequence[int]) -> Term:
    """The cost of all slack. A low price lets load be shed, but does not make slack a source of energy."""
    open_balances = sum(
        price * (block.shed[carrier, t] + block.dumped[carrier, t])
        for carrier, price in inputs.shortfall_price.items()
        for t in steps
    )
    beyond_load = sum(inputs.excess_price[carrier] * kw for (carrier, _), kw in block.excess.items())
    return inputs.dt * (open_balances + beyond_load)


def _online(block: Any, inputs: Inputs, name: str, t: int, kw: Term = None) -> Term:
    """A flow's capacity, or other `kw` of it, in a step in which it is on, and otherwise 0."""
    kw, modes = inputs.capacity[name] if kw is None else kw, inputs.plant.commitments.get(name)
    return inputs.times(kw, block.flow[modes.on, t]) if modes else kw


def add_balances(block: Any, inputs: Inputs, steps: Sequence[int], load_factor: float = 1.0) -> None:
    """What the parts give less what they take, with the slack, is the load: (9)-(15) and (38)."""
    flow, plant = block.flow, inputs.plant

    def balance(_: Any, carrier: str, t: int) -> Term:
        terms, standby = plant.balances[carrier], plant.standby[carrier]
        supply = sum(one.sign * inputs.value(one.ratio, t) * flow[one.flow, t] for one in terms)
        supply += sum(
            one.sign * inputs.value(one.ratio, t) * _online(block, inputs, one.flow, t) for one in standby
        )
        if carrier in inputs.shortfall_price:
            supply += flow[f"unserved_{carrier}", t] - flow[f"dumped_{carrier}", t]
        return supply - load_factor * _load(inputs, carrier, t) == 0

    block.balance = Constraint(plant.carriers, steps, rule=balance)


def _upper_bounds(
    block: Any, inputs: Inputs, steps: Sequence[int], names: Sequence[str], weather_factor: float = 1.0
) -> Any:
    def highest(_: Any, name: str, t: int) -> Term:
        flow, kw = inputs.plant.flows[name], block.amount[name, t]
        if name in inputs.limit:
            return kw <= inputs.at(inputs.limit[name], t)
        if name not in inputs.available:
            return kw <= flow.rating * float(flow.available) * inputs.capacity[flow.part]
        return kw <= (weather_factor if flow.follows_weather else 1.0) * inputs.at(inputs.available[name], t)

    return Constraint(names, steps, rule=highest)


def add_flow_limits(
    block: Any, inputs: Inputs, steps: Sequence[int], names: Sequence[str], weather_factor: float = 1.0
) -> None:
    """The range of flows that are never off: (30), (31), (33), (36) and (37)."""

    def derated(_: Any, side: str, name: str, t: int) -> Term:
        if side == "lowest":
            return block.amount[name, t] >= inputs.lowest[name] - inputs.at(inputs.min_relief[name], t)
        return block.amount[name, t] >= inputs.at(inputs.available[name], t) - inputs.at(
            inputs.free_range[name], t
        )

    block.highest_level = _upper_bounds(block, inputs, steps, names, weather_factor)
    yielding = [name for name in names if name in inputs.min_relief]
    block.derated_level = Constraint(("lowest", "available"), yielding, steps, rule=derated)
    block.lowest_level = Constraint(
        [name for name in names if name in inputs.lowest and name not in inputs.min_relief],
        steps,
        rule=lambda _, name, t: block.amount[name, t] >= inputs.lowest[name],
    )


def add_ramps(day: Any, inputs: Inputs) -> None:
    """The ramps of units that are never off: (35)."""

    def ramp(_: Any, name: str, t: int) -> Term:
        before = level_before(day, inputs, name, t)
        if before is None:
            return Constraint.Skip
        forced = day.flow.get((_key(name, "fall"), t), 0) - day.flow.get((_key(name, "rise"), t), 0)
        return -inputs.ramp[name], day.flow[name, t] - before + forced, inputs.ramp[name]

    names = [name for name in inputs.ramp if name not in inputs.plant.commitments]
    day.ramp = Constraint(names, inputs.steps, rule=ramp)


class Complement(NamedTuple):
    """Two of a unit's auxiliary columns, of which only one may be above 0 in a step."""

    part: str
    taking: str
    giving: str


def _key(name: str, role: str) -> str:
    """The name of an auxiliary column. No part's name has a line break."""
    return f"{name}\n{role}"


def curve_complements(plant: Primitives, name: str) -> list[Complement]:
    """The complements that fill a curve in order: the room left in each piece, and the next piece."""
    pieces = (piece for piece in plant.curves[name] if not piece.is_full)
    return [Complement(name, _key(low.name, "room"), high.name) for low, high in pairwise(pieces)]


def complements(inputs: Inputs) -> list[Complement]:
    """All complements: the curves' in order, then each override of a ramp with the gap that rules it out."""
    found = [one for name in inputs.plant.curves for one in curve_complements(inputs.plant, name)]
    found += [Complement(name, _key(name, "fall"), _key(name, "headroom")) for name in inputs.forced_fall]
    return found + [Complement(name, _key(name, "rise"), _key(name, "above")) for name in inputs.forced_rise]


def add_overrides(day: Any, inputs: Inputs) -> None:
    """The columns by which availability overrides a ramp, each within its bound."""
    most: dict[tuple[str, int], Term] = {}
    for name, forced, role, distance in (
        *((name, kw, "fall", "headroom") for name, kw in inputs.forced_fall.items()),
        *((name, kw, "rise", "above") for name, kw in inputs.forced_rise.items()),
    ):
        most |= {(_key(name, role), t): inputs.at(forced, t) for t in inputs.steps}
        most |= {(_key(name, distance), t): inputs.capacity[name] for t in inputs.steps}
    day.override = Var(list(most), domain=NonNegativeReals)
    day.override_limit = Constraint(list(most), rule=lambda _, *key: day.override[key] <= most[key])
    day.flow.update(day.override.items())


def add_derating(day: Any, inputs: Inputs) -> None:
    """A level may beat its ramp only to fall to all that is available, or to rise to its minimum."""
    level, steps = day.flow, inputs.steps

    def headroom(_: Any, name: str, t: int) -> Term:
        available = _online(day, inputs, name, t, inputs.at(inputs.available[name], t))
        if name not in inputs.forced_fall:
            return level[name, t] <= available
        return level[name, t] + level[_key(name, "headroom"), t] == available

    def above(_: Any, name: str, t: int) -> Term:
        return (
            level[_key(name, "above"), t] - day.below_lowest[name, t] == level[name, t] - inputs.lowest[name]
        )

    def only_if_short(_: Any, name: str, t: int) -> Term:
        return day.below_lowest[name, t] <= inputs.at(inputs.min_relief[name], t)

    def not_to_stop(_: Any, name: str) -> Term:
        """In later steps, the limit on the level before a stop sees to this."""
        size, stop = inputs.capacity[name], day.stop[name, inputs.hours.start]
        return level[_key(name, "fall"), inputs.first_step] <= size - inputs.times(size, stop)

    rising = list(inputs.forced_rise)
    day.not_to_stop = Constraint(
        [name for name in inputs.forced_fall if name in inputs.untripped], rule=not_to_stop
    )
    day.within_available = Constraint(list({**inputs.forced_fall, **inputs.untripped}), steps, rule=headroom)
    day.below_lowest = Var(rising, steps, domain=NonNegativeReals)
    day.above_lowest = Constraint(rising, steps, rule=above)
    day.only_if_short = Constraint(rising, steps, rule=only_if_short)


def add_curves(block: Any, inputs: Inputs, steps: Sequence[int], names: Sequence[str]) -> None:
    """A level is the sum of its pieces, of which none is fuller than the one below.

    That is the curve's convex hull. Its complements, which `add_exclusions` states, make it exact.
    """
    curves, flow = inputs.plant.curves, block.flow
    owner = {piece.name: (name, piece) for name in names for piece in curves[name]}
    rooms = {
        one.taking: owner[one.taking.rpartition("\n")[0]]
        for name in names
        for one in curve_complements(inputs.plant, name)
    }
    block.piece = Var([*owner, *rooms], steps, domain=NonNegativeReals)
    flow.update(block.piece.items())
    block.curve = rows = ConstraintList()
    for t in steps:
        for key, (name, piece) in (owner | rooms).items():
            rows.add(flow[key, t] <= piece.width * inputs.capacity[name])
        for key, (name, piece) in rooms.items():
            rows.add(flow[piece.name, t] + flow[key, t] == piece.width * _online(block, inputs, name, t))
        for name in names:
            rows.add(sum(flow[piece.name, t] for piece in curves[name]) == flow[name, t])
            if (first := curves[name][0]).is_full:
                rows.add(flow[first.name, t] == first.width * _online(block, inputs, name, t))
            for low, high in pairwise(curves[name]):
                rows.add(flow[high.name, t] <= high.width / low.width * flow[low.name, t])


def level_before(day: Any, inputs: Inputs, name: str, t: int) -> Term | None:
    """The level in the step before `t`, or None where `t` is free."""
    return inputs.level_before.get(name) if t == inputs.first_step else day.flow[name, t - 1]


def add_switching(day: Any, inputs: Inputs) -> None:
    """`on`, `start` and `stop` by converter and hour. `on` also holds the hour before the first."""
    names, hours = list(inputs.may_switch), inputs.hours
    day.on = Var(names, range(hours.start - 1, hours.stop), domain=Binary)
    day.start = Var(names, hours, domain=NonNegativeReals)  # whole wherever `on` is, by the minimum times
    day.stop = Var(names, hours, domain=NonNegativeReals)
    day.flow.update({(f"{name}_on", t): day.on[name, inputs.hour(t)] for name in names for t in inputs.steps})

    def switching(_: Any, name: str, h: int) -> Term:
        stopped = day.stop[name, h] + _tripped(day, inputs, name, h)
        return day.on[name, h] - day.on[name, h - 1] == day.start[name, h] - stopped

    def running(_: Any, name: str, t: int) -> Term:
        return day.running[name, t] == inputs.at(inputs.untripped[name], t) * day.on[name, inputs.hour(t)]

    def held(_: Any, switch: str, name: str, h: int) -> Term:
        return getattr(day, switch)[name, h] <= as_python(inputs.may_switch[name][h - hours.start])

    day.switching = Constraint(names, hours, rule=switching)
    day.was_on = Constraint(
        list(inputs.on_before), rule=lambda _, name: day.on[name, hours.start - 1] == inputs.on_before[name]
    )
    day.held = Constraint(("start", "stop"), names, hours, rule=held)
    # A trip may come within an hour, so such a converter's mode is a column of each step.
    day.running = Var(list(inputs.untripped), inputs.steps, domain=NonNegativeReals)
    day.until_tripped = Constraint(list(inputs.untripped), inputs.steps, rule=running)
    day.flow.update({(f"{name}_on", t): mode for (name, t), mode in day.running.items()})


def _tripped(day: Any, inputs: Inputs, name: str, h: int) -> Term:
    """1 if a converter is off in an hour because a trip ended its run, and otherwise 0."""
    if name not in inputs.trip_ends_run:
        return 0
    return as_python(inputs.trip_ends_run[name][h - inputs.hours.start]) * day.on[name, h - 1]


def add_minimum_times(day: Any, inputs: Inputs) -> None:
    """A recent start keeps a converter on unless it trips, and a recent stop or trip keeps it off."""
    names, hours, units = list(inputs.may_switch), inputs.hours, inputs.plant.commitments

    def recent(hour: int, span: int) -> range:
        return range(max(hours.start, hour - span + 1), hour + 1)

    def binds(name: str, started: int, hour: int) -> Term:
        if name not in inputs.start_binds:
            return 1
        row = (hour - hours.start) * (len(inputs.start_binds[name]) // len(hours))
        return as_python(inputs.start_binds[name][row + hour - started])

    def stays_on(_: Any, name: str, h: int) -> Term:
        earlier = recent(h, units[name].min_up_hours)
        return sum(binds(name, hour, h) * day.start[name, hour] for hour in earlier) <= day.on[name, h]

    def stays_off(_: Any, name: str, h: int) -> Term:
        earlier = recent(h, units[name].min_down_hours)
        return (
            sum(day.stop[name, hour] + _tripped(day, inputs, name, hour) for hour in earlier)
            <= 1 - day.on[name, h]
        )

    day.min_up = Constraint(names, hours, rule=stays_on)
    day.min_down = Constraint(names, hours, rule=stays_off)


def add_committed_limits(day: Any, inputs: Inputs) -> None:
    """The range while on, and the ramp between steps that are on. Next to a switch, `switching` holds."""
    names, steps, hour, level = list(inputs.may_switch), inputs.steps, inputs.hour, day.flow

    def while_on(term: Term, name: str, t: int) -> Term:
        return inputs.times(term, level[f"{name}_on", t] if t in steps else day.on[name, hour(t)])

    def if_switched(term: Term, switch: Any, name: str, t: int) -> Term:
        on_the_hour = t in steps and hour(t) != hour(t - 1)
        return inputs.times(term, switch[name, hour(t)]) if on_the_hour else 0

    def highest(_: Any, side: str, name: str, t: int) -> Term:
        room = while_on(inputs.capacity[name], name, t)
        if name not in inputs.ramp:
            return level[name, t] <= room if side == "start" else Constraint.Skip
        headroom = inputs.capacity[name] - inputs.switching[name]
        after, before = (
            if_switched(headroom, day.start, name, t),
            if_switched(headroom, day.stop, name, t + 1),
        )
        if inputs.plant.commitments[name].min_up_hours > inputs.dt:  # no run lasts a single step
            return level[name, t] <= room - after - before if side == "start" else Constraint.Skip
        return level[name, t] <= room - (after if side == "start" else before)

    def ramping(_: Any, way: str, name: str, t: int) -> Term:
        before = level_before(day, inputs, name, t)
        if before is None:
            return Constraint.Skip
        # On the level above the lowest, which is 0 while off: the tightest form for two steps.
        lowest, ramp = inputs.lowest.get(name, 0.0), inputs.ramp[name]
        rise = (level[name, t] - while_on(lowest, name, t)) - (before - while_on(lowest, name, t - 1))
        beyond_ramp = inputs.switching[name] - lowest - ramp
        if way == "up":
            return rise <= while_on(ramp, name, t) + if_switched(beyond_ramp, day.start, name, t)
        forced = level.get((_key(name, "fall"), t), 0)
        return -rise <= while_on(ramp, name, t - 1) + if_switched(beyond_ramp, day.stop, name, t) + forced

    day.lowest_while_on = Constraint(
        [name for name in names if name in inputs.lowest],
        steps,
        rule=lambda _, name, t: level[name, t] >= while_on(inputs.lowest[name], name, t),
    )
    day.highest_while_on = Constraint(("start", "stop"), names, steps, rule=highest)
    ramped = [name for name in names if name in inputs.ramp]
    day.ramp_while_on = Constraint(("up", "down"), ramped, steps, rule=ramping)


def add_storage(day: Any, inputs: Inputs) -> None:
    """Each store's dynamics, energy, power and closing state: (16)-(19) and (23)-(26)."""
    stores, steps, flow, size = inputs.plant.storages, inputs.steps, day.flow, inputs.capacity

    def energy(name: str, t: int) -> Term:
        return flow[stores[name].energy, t] if t in steps else inputs.energy_before[name]

    def dynamics(_: Any, name: str, t: int) -> Term:
        store = stores[name]
        added = store.efficiency[0] * flow[store.charge, t] - flow[store.discharge, t] / store.efficiency[1]
        return energy(name, t) == store.retention(inputs.dt) * energy(name, t - 1) + inputs.dt * added

    names, last = list(stores), steps[-1]
    day.dynamics = Constraint(names, steps, rule=dynamics)
    day.lowest_energy = Constraint(
        names, steps, rule=lambda _, name, t: energy(name, t) >= stores[name].soc_min * size[name]
    )
    day.highest_energy = Constraint(
        names, steps, rule=lambda _, name, t: energy(name, t) <= stores[name].soc_max * size[name]
    )
    day.store_power = _upper_bounds(day, inputs, steps, [one.name for one in inputs.plant.of_kind("store")])
    day.closing_low = Constraint(
        names, rule=lambda _, name: energy(name, last) >= as_python(inputs.closing[name][0])
    )
    day.closing_high = Constraint(
        names, rule=lambda _, name: energy(name, last) <= as_python(inputs.closing[name][1])
    )


def add_floors(day: Any, inputs: Inputs) -> None:
    """Price each kWh by which a store is below a floor. Floors are soft, as they may be out of reach."""
    steps = inputs.steps
    places = [(name, index) for name, levels in inputs.floor.items() for index in range(len(levels))]

    def floor(_: Any, name: str, index: int) -> Term:
        energy = day.flow[f"{name}_energy", steps[index % len(steps)]]
        return energy + day.below_floor[name, index] >= as_python(inputs.floor[name][index])

    day.below_floor = Var(places, domain=NonNegativeReals)
    day.energy_floor = Constraint(places, rule=floor)
    day.cost.expr += sum(
        as_python(inputs.floor_price[name][at]) * day.below_floor[name, at] for name, at in places
    )


def add_terminal_value(day: Any, inputs: Inputs) -> None:
    """Credit each store's last energy by a concave curve. Its slices fill in order, as their prices fall."""
    last = {name: day.flow[f"{name}_energy", inputs.steps[-1]] for name in inputs.terminal_kwh}
    day.cost.expr -= add_slices(day, "terminal", last, inputs.terminal_kwh, inputs.terminal_price)


def billed_flow(day: Any, inputs: Inputs, name: str, t: int) -> Term:
    """What a step counts towards a peak."""
    peak = inputs.plant.peaks[name]
    return inputs.value(peak.weight, t) * day.flow[peak.flow, t]


def add_peaks(day: Any, inputs: Inputs) -> None:
    """`peak_rise` by peak and billing period: how far it is above what is paid for already."""
    period_of = {
        name: [period for period, length in enumerate(lengths) for _ in range(length)]
        for name, lengths in inputs.periods.items()
    }

    def under_peak(_: Any, name: str, t: int) -> Term:
        period = inputs.at(period_of[name], t)
        paid_for = 0.0 if period else inputs.peak_before[name]
        return billed_flow(day, inputs, name, t) <= paid_for + day.peak_rise[name, period]

    periods = [(name, period) for name, lengths in inputs.periods.items() for period in range(len(lengths))]
    day.peak_rise = Var(periods, domain=NonNegativeReals)
    day.under_peak = Constraint(list(period_of), inputs.steps, rule=under_peak)


def add_rise_prices(day: Any, inputs: Inputs) -> None:
    """Price the last peak's rise by a convex curve. Its slices fill in order, as their prices rise."""
    last = {name: day.peak_rise[name, len(inputs.periods[name]) - 1] for name in inputs.rise_kw}
    day.cost.expr += add_slices(day, "rise", last, inputs.rise_kw, inputs.rise_price)


def add_slices(
    day: Any, label: str, amounts: Mapping[str, Term], sizes: Mapping[str, Terms], prices: Mapping[str, Terms]
) -> Term:
    """Split each amount into slices of at most these sizes, named `label`. Returns their total price."""
    slices = [(name, index) for name, own in sizes.items() for index in range(len(own))]

    def within(_: Any, name: str, index: int) -> Term:
        return filled[name, index] <= as_python(sizes[name][index])

    def whole(_: Any, name: str) -> Term:
        return sum(filled[name, index] for index in range(len(sizes[name]))) == amounts[name]

    day.add_component(label, filled := Var(slices, domain=NonNegativeReals))
    day.add_component(f"{label}_size", Constraint(slices, rule=within))
    day.add_component(f"{label}_whole", Constraint(list(sizes), rule=whole))
    return sum(as_python(prices[name][index]) * filled[name, index] for name, index in slices)


def add_direct_cost(day: Any, inputs: Inputs) -> None:
    """The expression `direct`: the flows with their carbon, the switches, and the markets' charges."""
    flows = sum(
        inputs.dt * inputs.plant.price_of(flow, partial(inputs.value, step=t)) * day.flow[name, t]
        for name, flow in inputs.plant.flows.items()
        if flow.price or flow.emissions
        for t in inputs.steps
    )
    starts = sum(inputs.start_cost[name] * start for (name, _), start in day.start.items())
    stops = sum(inputs.stop_cost[name] * stop for (name, _), stop in day.stop.items())
    peaks = sum(
        as_python(inputs.demand_charge[name][period]) * kw for (name, period), kw in day.peak_rise.items()
    )
    # As columns, the fixed charges enter every bound and gap without a constant to carry along.
    day.fixed = Var(list(inputs.fixed_cost), domain=NonNegativeReals)
    day.fixed_paid = Constraint(
        list(inputs.fixed_cost), rule=lambda _, name: day.fixed[name] == inputs.fixed_cost[name]
    )
    day.direct = Expression(expr=flows + starts + stops + peaks + sum(day.fixed.values()))


def exclusive_pairs(hub: Hub) -> list[TwoWay]:
    """The stores, and then the markets that both buy and sell."""
    return list(lower(hub).exclusions)


def add_exclusions(day: Any, largest: Inputs) -> None:
    """The binaries of the two-way parts, (20)-(22), (27)-(29) and (32), and of the `complements`.

    No capacity is above `largest`'s.
    """
    pairs: list[TwoWay | Complement] = [*largest.plant.exclusions, *complements(largest)]

    def one_way(_: Any, index: int, way: str, t: int) -> Term:
        pair = pairs[index]
        name, flows = getattr(pair, way), largest.plant.flows
        if name in largest.limit:
            most = largest.at(largest.limit[name], t)
        else:
            most = (flows[name].rating if name in flows else 1.0) * largest.capacity[pair.part]
        taking = day.taking[pair.taking, t]
        return day.flow[name, t] <= most * (taking if way == "taking" else 1 - taking)

    day.taking = Var([pair.taking for pair in pairs], largest.steps, domain=Binary)
    day.one_way = Constraint(range(len(pairs)), ("taking", "giving"), largest.steps, rule=one_way)


def add_charging_counts(day: Any, inputs: Inputs) -> None:
    """Each store's charging steps so far. They bar nothing, and speed the search where a store alternates."""

    def count(_: Any, name: str, t: int) -> Term:
        before = 0 if t == inputs.first_step else day.charged_steps[name, t - 1]
        return day.charged_steps[name, t] == before + day.taking[inputs.plant.storages[name].charge, t]

    lossy = [name for name, store in inputs.plant.storages.items() if min(store.efficiency) < 1]
    day.charged_steps = Var(lossy, inputs.steps, domain=NonNegativeIntegers)
    day.counting = Constraint(lossy, inputs.steps, rule=count)
