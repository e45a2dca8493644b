"""Sums of a hub's balances, each carrier with a weight, in which the converters between them cancel out.

Any weights give a valid sum. These are chosen so that the rows that `tightening` takes from it cut deep.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ies_gym.data.hub import Converter, Value

from ..model import Inputs

Factor = Any
"""A number, or an array with one for each step."""
Weights = dict[str, Factor]


def factor(inputs: Inputs, ratio: Value) -> Factor:
    return inputs.columns[ratio] if isinstance(ratio, str) else ratio


def share(above: Factor, below: Factor) -> Factor:
    """0 where `below` is next to nothing, which only weakens a row."""
    if isinstance(above, float) and isinstance(below, float):
        return above / below if below > 1e-6 * above else 0.0
    return np.divide(above, below, out=np.zeros(np.broadcast(above, below).shape), where=below > 1e-6 * above)


def _weighed(inputs: Inputs, ratios: Mapping[str, Value], weights: Weights) -> Factor:
    return sum((weights[one] * factor(inputs, ratio) for one, ratio in ratios.items() if one in weights), 0.0)


def _downstream(carriers: set[str], units: list[Converter], *, needs_all: bool) -> set[str]:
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
    """For each carrier that a converter helps to supply: it with what only it makes, and with all it can."""
    hub = inputs.hub
    others = [unit for other, unit in hub.converters.items() if other != name]
    bought = {source.carrier for source in hub.sources.values()}
    bought |= {market.carrier for market in hub.markets.values() if market.buy is not None}
    alive = _downstream(bought | {store.carrier for store in hub.stores.values()}, others, needs_all=True)
    running = [unit for unit in others if alive.issuperset(unit.inputs)]
    starved = [unit for unit in others if not alive.issuperset(unit.inputs)]
    helped = _downstream(set(hub.converters[name].outputs), others, needs_all=False) & alive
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
        """What nothing else supplies weighs so much that no converter gains from it."""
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
    """Where a converter that never stops feeds a carrier: it with that feed, and with what else they make."""
    units = inputs.hub.converters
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
