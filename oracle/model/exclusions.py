"""The binaries that keep a store or a market from running both ways in one step."""

from typing import Any, NamedTuple

from pyomo.core import Binary, Constraint, NonNegativeIntegers, Var

from ies_gym.data.hub import Hub

from .inputs import Inputs, Term


class Pair(NamedTuple):
    """A part's two flows that exclude each other: one takes from the carrier, and one gives to it."""

    part: str
    carrier: str
    taking: str
    giving: str


def exclusive_pairs(hub: Hub) -> list[Pair]:
    """The stores, and then the markets that both buy and sell."""
    pairs = [
        Pair(name, one.carrier, f"{name}_charge", f"{name}_discharge") for name, one in hub.stores.items()
    ]
    return pairs + [
        Pair(name, market.carrier, f"{name}_sell", f"{name}_buy")
        for name, market in hub.markets.items()
        if market.buy is not None and market.sell is not None
    ]


def add_exclusions(day: Any, largest: Inputs) -> None:
    """In the paper, (20)-(22), (27)-(29) and (32). `largest` has numbers that no capacity is above."""
    stores, pairs = largest.hub.stores, exclusive_pairs(largest.hub)

    def one_way(_: Any, place: int, way: str, t: int) -> Term:
        pair = pairs[place]
        if place < len(stores):
            most = stores[pair.part].power_ratio * largest.capacity[pair.part]
        else:
            most = largest.at(largest.limit[pair.part], t)
        taking = day.taking[pair.taking, t]
        return day.flow[getattr(pair, way), t] <= most * (taking if way == "taking" else 1 - taking)

    day.taking = Var([pair.taking for pair in pairs], largest.steps, domain=Binary)
    day.one_way = Constraint(range(len(pairs)), ("taking", "giving"), largest.steps, rule=one_way)


def add_charging_counts(day: Any, inputs: Inputs) -> None:
    """Each store's charging steps so far. They bar nothing, and speed the search where a store alternates."""

    def count(_: Any, name: str, t: int) -> Term:
        before = 0 if t == inputs.first_step else day.charged_steps[name, t - 1]
        return day.charged_steps[name, t] == before + day.taking[f"{name}_charge", t]

    lossy = [name for name, store in inputs.hub.stores.items() if store.efficiency < 1]
    day.charged_steps = Var(lossy, inputs.steps, domain=NonNegativeIntegers)
    day.counting = Constraint(lossy, inputs.steps, rule=count)
