"""Valid inequalities: rows that hold wherever the binaries are whole, but cut off fractions of them.

They bar no schedule, so they change no optimum. They raise the relaxation's bound, which shortens a search.
Each comes from a weighted sum of the balances. Any weights are valid, and these are chosen so that the
converters between the carriers cancel out, which makes the rows cut deep.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from ies_gym.data import Floats
from ies_gym.data.hub import Value
from ies_gym.data.hub.parts import both_ways
from ies_gym.data.hub.primitives import TwoWay
from ies_gym.data.steps import NEGLIGIBLE_KW

from ..model import Inputs
from .highs import Columns, add_columns, add_rows
from .relaxation import Mask, Relaxation

Factor = Any
"""A number, or an array with one for each step."""
Weights = dict[str, Factor]


class _Unit(NamedTuple):
    """A converter's ratios, by carrier."""

    inputs: Mapping[str, Value]
    outputs: Mapping[str, Value]


def _at_full_load(inputs: Inputs) -> dict[str, _Unit]:
    return {name: _Unit(*unit.ratios_at(-1)) for name, unit in inputs.hub.converters.items()}


def factor(inputs: Inputs, ratio: Value) -> Factor:
    return inputs.columns[ratio] if isinstance(ratio, str) else ratio


def share(above: Factor, below: Factor) -> Factor:
    """The quotient, or 0 where `below` is next to nothing, which only weakens a row."""
    if isinstance(above, float) and isinstance(below, float):
        return above / below if below > 1e-6 * above else 0.0
    return np.divide(above, below, out=np.zeros(np.broadcast(above, below).shape), where=below > 1e-6 * above)


def _weighed(inputs: Inputs, ratios: Mapping[str, Value], weights: Weights) -> Factor:
    return sum((weights[one] * factor(inputs, ratio) for one, ratio in ratios.items() if one in weights), 0.0)


def _downstream(carriers: set[str], units: list[_Unit], *, needs_all: bool) -> set[str]:
    """The carriers, and all that these converters make of them."""
    while True:
        fed = (
            unit
            for unit in units
            if (carriers.issuperset(unit.inputs) if needs_all else not carriers.isdisjoint(unit.inputs))
        )
        if not (new := {carrier for unit in fed for carrier in unit.outputs} - carriers):
            return carriers
        carriers = carriers | new


def weights_while_off(inputs: Inputs, name: str) -> Iterator[Weights]:
    """Weights of the balances, for the rows that hold while a converter is off.

    Each carrier that the converter helps to supply gives up to two sets. One covers the carrier and those
    that can only be made from it. The other covers all that can be made from it.
    """
    hub = inputs.hub
    others = [unit for other, unit in _at_full_load(inputs).items() if other != name]
    bought = {source.carrier for source in hub.sources.values()}
    bought |= {market.carrier for market in hub.markets.values() if market.buy is not None}
    alive = _downstream(bought | {store.carrier for store in hub.stores.values()}, others, needs_all=True)
    running = [unit for unit in others if alive.issuperset(unit.inputs)]
    starved = [unit for unit in others if not alive.issuperset(unit.inputs)]
    helped = _downstream(set(_at_full_load(inputs)[name].outputs), others, needs_all=False) & alive
    makers = {one: [unit for unit in running if one in unit.outputs] for one in sorted(alive)}

    def only_from(carrier: str, these: Any) -> bool:
        made = makers[carrier]
        return carrier not in bought and bool(made) and all(these & unit.inputs.keys() for unit in made)

    def extended(weights: Weights, *, wholly: bool) -> Weights:
        while True:
            new = {
                carrier: np.min(np.broadcast_arrays(*costs), axis=0)[()]
                for carrier, made in makers.items()
                if carrier not in weights and (wholly or only_from(carrier, weights.keys()))
                if (
                    costs := [
                        share(_weighed(inputs, unit.inputs, weights), factor(inputs, unit.outputs[carrier]))
                        for unit in made
                        if weights.keys() & unit.inputs.keys()
                    ]
                )
            }
            if not new:
                return weights
            weights = weights | new

    def with_starved(weights: Weights) -> Weights:
        """Add the carriers that nothing else supplies, so weighted that no converter gains from them."""
        weights = dict(weights)
        for unit in starved[::-1] + starved:
            lacking = next(carrier for carrier in unit.inputs if carrier not in alive)
            gain = share(_weighed(inputs, unit.outputs, weights), factor(inputs, unit.inputs[lacking]))
            weights[lacking] = np.maximum(weights.get(lacking, 0.0), gain)
        return weights

    for root in sorted(helped):
        if not only_from(root, helped - {root}):
            narrow = extended({root: 1.0}, wholly=False)
            yield with_starved(narrow)
            if len(wide := extended(narrow, wholly=True)) > len(narrow):
                yield with_starved(wide)


def weights_of_surplus(inputs: Inputs, carrier: str) -> Iterator[Weights]:
    """Weights of the balances, for a carrier that an always-on converter feeds and may oversupply.

    One set covers the carrier and its feed. The other adds the carriers that are made from those.
    """
    units = _at_full_load(inputs)
    forced = {one for name in inputs.lowest if name not in inputs.may_switch for one in units[name].outputs}
    weights: Weights = {carrier: 1.0}
    for unit in units.values():
        if carrier in unit.outputs and len(unit.inputs) == 1:
            ((feed, ratio),) = unit.inputs.items()
            if feed in forced and not any(market.carrier == feed for market in inputs.hub.markets.values()):
                weights.setdefault(feed, share(factor(inputs, unit.outputs[carrier]), factor(inputs, ratio)))
    if forced.isdisjoint(weights):
        return
    if len(weights) > 1:
        yield weights
    made = {
        one: share(_weighed(inputs, unit.inputs, weights), factor(inputs, ratio))
        for unit in units.values()
        for one, ratio in unit.outputs.items()
        if one not in weights and weights.keys() & unit.inputs.keys()
    }
    if made:
        yield weights | made


_Terms = list[tuple[Factor, Columns]]


class _Balance(NamedTuple):
    """A weighted sum of balances: the `flows` times their factors, plus `unserved`, less `dumped`, are the
    `load` and up to `idling` more, which converters take while on."""

    flows: dict[str, Factor]
    load: Floats
    idling: Factor
    unserved: _Terms
    dumped: _Terms

    @classmethod
    def of(cls, problem: Relaxation, weights: Weights) -> Self:
        model, inputs = problem.model, problem.inputs
        flows: dict[str, Factor] = {}
        load, idling, unserved, dumped = np.zeros(len(inputs.steps)), 0.0, [], []
        for carrier, weight in weights.items():
            for flow, _, sign, ratio in inputs.plant.balances[carrier]:
                flows[flow] = flows.get(flow, 0.0) + sign * weight * factor(inputs, ratio)
            load = load + weight * inputs.load.get(carrier, 0.0)
            for flow, _, _, ratio in inputs.plant.standby[carrier]:
                idling += weight * factor(inputs, ratio) * inputs.capacity[flow]
            if carrier in inputs.shortfall_price:
                unserved.append((weight, model.columns[f"unserved_{carrier}"]))
                unserved += [(weight, model.excess[carrier])] if carrier in model.excess else []
                dumped.append((weight, model.columns[f"dumped_{carrier}"]))
        return cls(flows, load, idling, unserved, dumped)

    def giving(self, *apart: str) -> dict[str, Factor]:
        """The flows that add to the sum in some step, and by how much."""
        gains = {name: np.maximum(one, 0.0) for name, one in self.flows.items() if name not in apart}
        return {name: gain for name, gain in gains.items() if gain.max() > 1e-12}

    def span(self, problem: Relaxation, *apart: str) -> tuple[Floats, Floats]:
        """The least and the most surplus over the load that the flows can give, without those `apart`."""
        least, most = -self.load - self.idling, -self.load
        for name, per_kw in self.flows.items():
            if name not in apart:
                columns = problem.model.columns[name]
                upper = np.minimum(
                    problem.numbers.column_upper[columns],
                    problem.inputs.capacity[name] if name in problem.inputs.may_switch else np.inf,
                )
                ends = per_kw * problem.numbers.column_lower[columns], per_kw * upper
                least, most = least + np.minimum(*ends), most + np.maximum(*ends)
        return least, most


def _add_where(solver: Any, steps: Mask, terms: _Terms, upper: Factor) -> None:
    """Add `sum(factor * column) <= upper` for some of the steps."""

    def some(values: Factor) -> Factor:
        return values[steps] if np.ndim(values) else values

    if steps.any():
        add_rows(solver, [(some(per_kw), columns[steps]) for per_kw, columns in terms], some(upper))


def _times(by: Factor, terms: _Terms) -> _Terms:
    return [(by * per_kw, columns) for per_kw, columns in terms]


def tighten_commitment(solver: Any, problem: Relaxation, thorough: bool = True) -> None:
    """For the share of an hour in which a converter is off, the other parts must serve all the load.

    `thorough` also tracks the stores while it is off, which gives a far better bound in twice the time.
    """
    inputs, columns = problem.inputs, problem.model.columns
    stores = {f"{name}_discharge": name for name in inputs.hub.stores}
    for name in problem.model.committable:
        on, drawn, trips = columns[f"{name}_on"], {}, name in inputs.untripped
        pieces = [piece.name for piece in inputs.plant.curves.get(name, ())]
        for weights in weights_while_off(inputs, name):
            balance = _Balance.of(problem, weights)
            needed, giving = balance.load, balance.giving(name, *pieces)
            for source in [source for source in inputs.hub.sources if source in giving]:
                needed = needed - giving.pop(source) * problem.numbers.column_upper[columns[source]]
            if not (needed > 0).any():
                continue
            for flow in giving:
                if thorough and not trips and flow in stores and flow not in drawn:
                    drawn[flow] = _drawn_while_off(solver, problem, name, stores[flow])
            supply = [(gain, drawn.get(flow, columns[flow])) for flow, gain in giving.items()]
            terms = _times(-1.0, [(needed, on), *supply, *balance.unserved])
            _add_where(solver, (needed > 0) | bool(drawn), terms, -needed)
        if name in inputs.level_before and name in inputs.ramp and not trips:  # it must first ramp down
            lowest_before = inputs.level_before[name] - inputs.ramp[name] * np.arange(len(on))
            _add_where(solver, lowest_before > inputs.switching[name] + NEGLIGIBLE_KW, [(-1.0, on)], -1.0)


def _drawn_while_off(solver: Any, problem: Relaxation, unit: str, name: str) -> Columns:
    """Columns for a store's net output while a converter is off, and 0 while it is on.

    While it is off, the store can give only what it held at the stop. Otherwise a converter that is half on
    would charge it with one half and live off it with the other, all day and without a start.
    """
    model, inputs, store = problem.model, problem.inputs, problem.inputs.hub.stores[name]
    x, size, steps = model.columns, inputs.capacity[name], np.array(inputs.steps)
    on, stop = x[f"{unit}_on"], model.stop[model.committable.index(unit), model.hour_of]
    lowest, usable = store.soc_min * size, (store.soc_max - store.soc_min) * size
    charging, discharging = both_ways(store.power_ratio)
    drawn = add_columns(solver, -charging * size, np.full(len(on), discharging * size))
    left = add_columns(solver, 0.0, np.full(len(on), usable))  # the usable energy while off, else 0
    add_rows(solver, [(1.0, drawn), (-1.0, x[f"{name}_discharge"])], 0.0)
    add_rows(solver, [(1.0, left), (usable, on)], usable)
    add_rows(solver, [(1.0, left), (-1.0, x[f"{name}_energy"])], -lowest)
    at_stop = usable * ((steps[1:] - 1) * inputs.step_minutes % 60 == 0)
    add_rows(solver, [(1.0, left[1:]), (-1.0, left[:-1]), (inputs.dt, drawn[1:]), (-at_stop, stop[1:])], 0.0)
    held = inputs.energy_before[name] - lowest
    add_rows(solver, [(1.0, left[:1]), (inputs.dt, drawn[:1]), (held, on[:1])], held)
    return drawn


def tighten_exclusions(solver: Any, problem: Relaxation, pairs: Mask) -> None:
    """Add rows that make each of these pairs divide a step between its two directions."""
    for index in np.flatnonzero(pairs & ~problem.is_complement).tolist():
        pair, (taking, giving) = problem.model.pair_names[index], problem.pairs[:, index]
        if problem.is_store[index]:
            most_in, most_out = problem.numbers.column_upper[problem.pairs[:, index]]
            ratio = np.where(most_in == most_out, 1.0, share(most_in, most_out))
            add_rows(solver, [(1.0, taking), (ratio, giving)], most_in)
            _discharge_into_load(solver, problem, pair)
        _share_balance(solver, problem, pair, problem.exclusive[index])


def _discharge_into_load(solver: Any, problem: Relaxation, pair: TwoWay) -> None:
    """While a store discharges, only the load that the converters' lowest levels leave can take it."""
    charge, discharge = (problem.model.columns[flow] for flow in (pair.taking, pair.giving))
    power = problem.numbers.column_upper[charge]
    for weights in weights_of_surplus(problem.inputs, pair.carrier):
        balance = _Balance.of(problem, weights)
        room = (-balance.span(problem, pair.taking, pair.giving)[0]).clip(min=0)
        terms = [(1.0, discharge), (share(room, power), charge), *_times(-1.0, balance.dumped)]
        _add_where(solver, room < power, terms, room)


def _share_balance(solver: Any, problem: Relaxation, pair: TwoWay, steps: Mask) -> None:
    """While a pair takes, other parts serve it and the load. While it gives, they can use only so much."""
    columns, upper = problem.model.columns, problem.numbers.column_upper
    taking, giving = columns[pair.taking], columns[pair.giving]
    balance = _Balance.of(problem, {pair.carrier: 1.0})
    least, most = balance.span(problem, pair.taking, pair.giving)
    most_taken, most_given = most.clip(0, upper[taking]), (-least).clip(0, upper[giving])
    taken = [(1.0, taking), *_times(-1.0, balance.unserved)]
    given = [(1.0, giving), *_times(-1.0, balance.dumped)]
    narrower = (
        (most_taken < upper[taking])
        | (most_given < upper[giving])
        | (pair.part not in problem.inputs.hub.stores)
    )
    _add_where(solver, steps & narrower, taken + _times(share(most_taken, most_given), given), most_taken)
    made = [(gain, columns[flow]) for flow, gain in balance.giving(pair.giving).items()]
    per_made = np.where(balance.load > 0, most_taken / (most_taken + balance.load + 1e-300), 1.0)
    _add_where(solver, steps, taken + _times(-per_made, made), 0.0)


def with_trade_bounded(problem: Relaxation) -> Relaxation:
    """Bound a market that needs binaries by what its carrier can use, as a huge big-M is a weak one."""
    inputs = problem.inputs
    for index in np.flatnonzero(problem.paid_both_ways.any(axis=1)).tolist():
        pair, ways = problem.model.pair_names[index], problem.pairs[:, index]
        balance = _Balance.of(problem, {pair.carrier: 1.0})
        least, most = balance.span(problem, pair.taking, pair.giving)
        reach = np.array([most + balance.load, -least]).clip(min=0)
        # Beyond that it would sell slack, or buy to dump, which pays only at a price beyond the slack's.
        dumped = (
            problem.model.columns[f"dumped_{pair.carrier}"]
            if pair.carrier in inputs.shortfall_price
            else None
        )
        if dumped is not None:
            missing = problem.model.excess.get(pair.carrier, dumped)
            reach[problem.cost[ways] + problem.cost[[missing, dumped]] < 0] = np.inf
        problem = problem.with_upper(ways, np.minimum(problem.numbers.column_upper[ways], reach))
    return problem
