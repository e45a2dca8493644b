"""A hub lowered into the few primitives that the oracle, the step, the safety filter and the figures read.

| Primitive | What it is | Lowered from |
|---|---|---|
| `Flow` | Power with bounds, a price, a ramp and terms in the balances | Every part |
| `Storage` | Energy that two flows carry from step to step | Stores |
| `Peak` | A running maximum of a flow, with a rate and a reset | Demand charges |
| `Commitment` | The modes on and off, with minimum times and a cost to switch | Committable converters |
| `TwoWay` | Two flows of which only one may run | Stores and markets |

A key that only changes bounds or costs needs a line in its part's `_lower_` function and nothing downstream.
The audit alone reads the keys itself, so that it can catch a slip here.
"""

import weakref
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from ..steps import Floats
from ..timeseries import Horizon
from .hub import Hub
from .parts import BillingPeriod, Converter, Market, Source, Store, Value

PartKind = Literal["source", "market", "converter", "store"]


class Exchange(NamedTuple):
    """A term of a carrier's balance. Each kW of the flow gives `ratio` kW, or takes them if `sign` is -1."""

    flow: str
    carrier: str
    sign: int
    ratio: Value = 1.0


class Flow(NamedTuple):
    """A power of 0 kW or more in each step. Its name is a column of a schedule.

    Attributes:
        standby: what it also exchanges while it is on, per kW of capacity.
        price: money per kWh, which is paid if `price_sign` is 1 and earned if it is -1.
        capacity: its part's. The flow is at most `capacity * rating * available`.
        limit: where the part has no capacity, the most kW, or None for no limit.
        lowest: the least kW while it is on, or None if it has no minimum at any capacity.
        ramp: the kW by which it may change in an hour, or None for any.
    """

    name: str
    part: str
    kind: PartKind
    exchanges: tuple[Exchange, ...]
    standby: tuple[Exchange, ...] = ()
    price: Value = 0.0
    price_sign: int = 1
    capacity: float | None = None
    rating: float = 1.0
    available: Value = 1.0
    limit: Value | None = None
    lowest: float | None = None
    ramp: float | None = None

    @property
    def is_unlimited(self) -> bool:
        return self.capacity is None and self.limit is None

    @property
    def follows_weather(self) -> bool:
        """Whether a reserve takes its availability to be uncertain."""
        return self.kind == "source" and isinstance(self.available, str)

    @property
    def rated_kw(self) -> float:
        """Its most kW at full availability, or 0 if its part has no capacity."""
        return self.rating * (self.capacity or 0.0)

    def most_kw(self, value: Callable[[Value], Floats | float]) -> Floats | float:
        """Its upper bound, where `value` gives a number's or a column's values."""
        if self.capacity is not None:
            return self.rated_kw * value(self.available)
        return np.inf if self.limit is None else value(self.limit)


class Storage(NamedTuple):
    """Energy in kWh, which the flow `charge` raises and the flow `discharge` lowers.

    Attributes:
        energy: its column in a schedule.
        soc_min, soc_max, soc_start: shares of its part's capacity.
        retention: the share of the energy that is left after so many hours.
        closing_range: the states of charge from which it can still close, by the steps left and their hours.
    """

    energy: str
    charge: str
    discharge: str
    efficiency: float
    soc_min: float
    soc_max: float
    soc_start: float
    retention: Callable[[float], float]
    closing_range: Callable[[int, float], tuple[float, float]]


class Peak(NamedTuple):
    """The highest value of a flow in each billing period, each kW of which costs `rate`.

    Attributes:
        periods: those of an episode, by its steps and their minutes.
    """

    flow: str
    rate: float
    billing_days: int
    periods: Callable[[int, int], list[BillingPeriod]]


class Commitment(NamedTuple):
    """The modes of a flow that may be off. It switches only on the hour.

    Attributes:
        on: its column in a schedule.
        switching_level: the most kW next to a start or a stop, by the step's hours.
    """

    on: str
    start_cost: float
    min_up_hours: int
    min_down_hours: int
    switching_level: Callable[[float], float]


class TwoWay(NamedTuple):
    """A part's flow from a carrier and its flow to it, which exclude each other. A market may lack one."""

    part: str
    carrier: str
    taking: str
    giving: str


@dataclass
class Primitives:
    """A hub's primitives. Flows go by their own names, and all the rest by the names of their parts."""

    carriers: tuple[str, ...]
    loads: dict[str, Value]
    flows: dict[str, Flow] = field(default_factory=dict)
    storages: dict[str, Storage] = field(default_factory=dict)
    peaks: dict[str, Peak] = field(default_factory=dict)
    commitments: dict[str, Commitment] = field(default_factory=dict)
    store_ways: dict[str, TwoWay] = field(default_factory=dict)
    market_ways: dict[str, TwoWay] = field(default_factory=dict)

    def of_kind(self, kind: PartKind) -> list[Flow]:
        return [flow for flow in self.flows.values() if flow.kind == kind]

    def of_part(self, kind: PartKind, name: str) -> list[Flow]:
        return [flow for flow in self.flows.values() if (flow.kind, flow.part) == (kind, name)]

    @cached_property
    def balances(self) -> dict[str, list[Exchange]]:
        """The wiring: by carrier, the terms that sum to its load. Those on standby are left out."""
        terms: dict[str, list[Exchange]] = {carrier: [] for carrier in self.carriers}
        for flow in self.flows.values():
            for exchange in flow.exchanges:
                terms[exchange.carrier].append(exchange)
        return terms

    @cached_property
    def standby(self) -> dict[str, list[Exchange]]:
        """By carrier, the terms that go with a flow's being on."""
        terms = [exchange for flow in self.flows.values() for exchange in flow.standby]
        return {carrier: [one for one in terms if one.carrier == carrier] for carrier in self.carriers}

    @cached_property
    def units(self) -> list[str]:
        """The flows with a ramp or commitment, whose level in one step limits the next."""
        return [
            name for name, flow in self.flows.items() if flow.ramp is not None or name in self.commitments
        ]

    @cached_property
    def recourse(self) -> list[str]:
        """The flows that can follow the load within a step: other converters, sources and markets."""
        flows = (*self.of_kind("source"), *self.of_kind("converter"), *self.of_kind("market"))
        return [flow.name for flow in flows if flow.name not in self.units]

    @cached_property
    def exclusions(self) -> list[TwoWay]:
        """The stores, and then the markets that both buy and sell."""
        ways = (*self.store_ways.values(), *self.market_ways.values())
        return [one for one in ways if one.taking in self.flows and one.giving in self.flows]

    @cached_property
    def structure(self) -> Hashable:
        """What two hubs share if they differ only in sizes, limits, ramps and costs of starts and peaks."""
        flows = tuple(
            flow._replace(capacity=None, limit=flow.is_unlimited, lowest=None, ramp=None)
            for flow in self.flows.values()
        )
        storages = tuple(
            (name, one.efficiency, one.soc_min, one.soc_max, one.retention(1.0))
            for name, one in self.storages.items()
        )
        times = tuple((one.min_up_hours, one.min_down_hours) for one in self.commitments.values())
        return self.carriers, flows, storages, times, tuple(self.market_ways)

    def trade_limits(self, horizon: Horizon) -> dict[str, Floats]:
        """By flow of a market, the most kW in each step: its limit, or else all that its carrier could use.

        No optimum passes more between two markets without a limit, as a case in which that pays is refused.
        """
        limits, reach = {}, {}
        for flow in self.of_kind("market"):
            carrier = flow.exchanges[0].carrier
            if flow.limit is None and carrier not in reach:
                load = horizon.each_step(self.loads.get(carrier, 0.0))
                reach[carrier] = load + sum(self._throughputs(carrier, horizon))
            limits[flow.name] = reach[carrier] if flow.limit is None else horizon.each_step(flow.limit)
        return limits

    def _throughputs(self, carrier: str, horizon: Horizon) -> Iterator[Floats | float]:
        """The most kW of a carrier that each part with a capacity or a limit could take or give."""
        two_way: dict[tuple[str, str], Floats | float] = {}
        for name, _, _, ratio in (*self.balances[carrier], *self.standby[carrier]):
            flow = self.flows[name]
            kw = flow.rated_kw if flow.limit is None else horizon.each_step(flow.limit)
            if flow.kind in ("market", "store"):
                two_way[flow.kind, flow.part] = np.maximum(two_way.get((flow.kind, flow.part), 0.0), kw)
            else:
                yield kw * (horizon.each_step(ratio) if isinstance(ratio, str) else ratio)
        yield from two_way.values()


def _lower_source(plant: Primitives, name: str, source: Source) -> None:
    plant.flows[name] = Flow(
        name,
        name,
        "source",
        (Exchange(name, source.carrier, 1),),
        price=source.cost,
        capacity=source.capacity,
        available=source.available,
    )


def _lower_market(plant: Primitives, name: str, market: Market) -> None:
    buy, sell = market.flow_names(name)
    plant.market_ways[name] = TwoWay(name, market.carrier, sell, buy)
    for flow, sign, price, limit in (
        (buy, 1, market.buy, market.limit),
        (sell, -1, market.sell, market.limit if market.sell_limit is None else market.sell_limit),
    ):
        if price is not None:
            exchanges = (Exchange(flow, market.carrier, sign),)
            plant.flows[flow] = Flow(flow, name, "market", exchanges, (), price, sign, limit=limit)
    if market.demand_charge:
        plant.peaks[name] = Peak(buy, market.demand_charge, market.billing_days, market.billing_periods)


def _lower_converter(plant: Primitives, name: str, unit: Converter) -> None:
    sides = (-1, unit.inputs), (1, unit.outputs)
    plant.flows[name] = Flow(
        name,
        name,
        "converter",
        tuple(
            Exchange(name, carrier, sign, ratio) for sign, side in sides for carrier, ratio in side.items()
        ),
        tuple(Exchange(name, carrier, -1, ratio) for carrier, ratio in unit.no_load.items()),
        price=unit.cost,
        capacity=unit.capacity,
        available=unit.available,
        lowest=unit.lowest if unit.min_load or unit.min_level else None,
        ramp=unit.ramp,
    )
    if unit.committable:
        plant.commitments[name] = Commitment(
            f"{name}_on", unit.start_cost, unit.min_up_hours, unit.min_down_hours, unit.switching_level
        )


def _lower_store(plant: Primitives, name: str, store: Store) -> None:
    charge, discharge, energy = store.flow_names(name)
    plant.store_ways[name] = TwoWay(name, store.carrier, charge, discharge)
    for flow, sign in ((charge, -1), (discharge, 1)):
        exchanges = (Exchange(flow, store.carrier, sign),)
        plant.flows[flow] = Flow(
            flow,
            name,
            "store",
            exchanges,
            price=store.cost,
            capacity=store.capacity,
            rating=store.power_ratio,
        )
    socs = store.soc_min, store.soc_max, store.soc_start
    plant.storages[name] = Storage(
        energy, charge, discharge, store.efficiency, *socs, store.retention, store.closing_range
    )


_LOWERED: dict[int, Primitives] = {}
"""By the identity of each hub that is alive, since hashing a hub takes longer than lowering it."""


def lower(hub: Hub) -> Primitives:
    """A hub's primitives, which are worked out once."""
    if (plant := _LOWERED.get(id(hub))) is None:
        plant = Primitives(hub.carriers, hub.loads)
        for name, source in hub.sources.items():
            _lower_source(plant, name, source)
        for name, market in hub.markets.items():
            _lower_market(plant, name, market)
        for name, unit in hub.converters.items():
            _lower_converter(plant, name, unit)
        for name, store in hub.stores.items():
            _lower_store(plant, name, store)
        _LOWERED[id(hub)] = plant
        weakref.finalize(hub, _LOWERED.pop, id(hub), None)
    return plant
