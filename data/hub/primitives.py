"""A hub lowered into the few primitives that the oracle, the step, the safety filter and the figures read.

| Primitive | What it is | Lowered from |
|---|---|---|
| `Flow` | Power with bounds, a price, emissions, a ramp and terms in the balances | Every part |
| `Storage` | Energy that two flows carry from step to step | Stores |
| `Peak` | A running maximum of a flow, with a rate and a reset | Demand charges |
| `Billing` | The periods after which peaks reset, with a fixed charge | Markets |
| `Commitment` | The modes on and off, with minimum times and a cost to switch | Committable converters |
| `TwoWay` | Two flows of which only one may run | Stores and markets |
| `Piece` | A slice of a flow with terms of its own, which fills only after those below | Curves |

A key that only changes bounds or costs needs a line in its part's `_lower_` function and nothing downstream.
The audit alone reads the keys itself, so that it can catch a slip here.
"""

import weakref
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np

from ..steps import Floats
from ..timeseries import Horizon
from .billing import BillingDays, BillingPeriod, billing_periods, longest_days
from .hub import Hub
from .parts import Converter, Market, Source, Store, Value, both_ways

PartKind = Literal["source", "market", "converter", "store"]
TRIP_MARGIN = 1e-9
"""An availability within this share of the minimum load is that minimum, but for rounding."""


class Exchange(NamedTuple):
    """A term of a carrier's balance. Each kW of the flow gives `sign * ratio` kW, or takes them."""

    flow: str
    carrier: str
    sign: float
    ratio: Value = 1.0


class Flow(NamedTuple):
    """A power of 0 kW or more in each step. Its name is a column of a schedule.

    Attributes:
        exchanges: of a flow with a curve, those at full load. Its pieces have the true ones.
        standby: what it also exchanges while it is on, per kW of capacity.
        price: money per kWh, which is paid if `price_sign` is 1 and earned if it is -1.
        capacity: its part's. The flow is at most `capacity * rating * available`.
        limit: where the part has no capacity, the most kW, or None for no limit.
        lowest: the least kW while it is on, or None if it has no minimum at any capacity.
        ramp: the kW by which it may change in an hour, or None for any.
        emissions: kg of CO2 per kWh.
        derates: whether `available` may override `lowest`, the ramp or the commitment.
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
    emissions: Value = 0.0
    derates: bool = False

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
        efficiency: of charging, and of discharging.
        soc_min, soc_max, soc_start: shares of its part's capacity.
        retention: the share of the energy that is left after so many hours.
        closing_range: the states of charge from which it can still close, by the steps left and their hours.
    """

    energy: str
    charge: str
    discharge: str
    efficiency: tuple[float, float]
    soc_min: float
    soc_max: float
    soc_start: float
    retention: Callable[[float], float]
    closing_range: Callable[[int, float], tuple[float, float]]


class Piece(NamedTuple):
    """A slice of a flow, from `bottom` to `bottom + width` as shares of its capacity.

    One that lies below the minimum load `is_full` whenever the flow is on.
    """

    name: str
    bottom: float
    width: float
    is_full: bool
    exchanges: tuple[Exchange, ...]


class Billing(NamedTuple):
    """A market's billing periods, each of which costs `fixed_charge`."""

    market: str
    days: BillingDays
    fixed_charge: float

    def periods(self, charge: float, steps: int, step_minutes: int, date: str | None) -> list[BillingPeriod]:
        """Those of an episode, each with its share of a charge."""
        return billing_periods(self.days, charge, steps, step_minutes, date)


class Peak(NamedTuple):
    """The highest value of `weight` times a flow in each billing period. Each unit of it costs `rate`.

    With a constant rate the weight is 1, and the peak is in kW. A rate that is a column is the weight, and
    the peak is then in money.
    """

    flow: str
    rate: float
    weight: Value
    billing: Billing

    @property
    def billing_days(self) -> int:
        """The most days that a period has."""
        return longest_days(self.billing.days)

    def periods(self, steps: int, step_minutes: int, date: str | None) -> list[BillingPeriod]:
        """Those of an episode, each with what a unit of the peak costs in it."""
        return self.billing.periods(self.rate, steps, step_minutes, date)


class Commitment(NamedTuple):
    """The modes of a flow that may be off. It switches only on the hour.

    Attributes:
        on: its column in a schedule.
        switching_level: the most kW next to a start or a stop, by the step's hours.
    """

    on: str
    start_cost: float
    stop_cost: float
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
    """A hub's primitives. Flows and peaks go by their own names, and the rest by those of their parts."""

    carriers: tuple[str, ...]
    loads: dict[str, Value]
    carbon_price: float
    """Money per kg."""
    flows: dict[str, Flow] = field(default_factory=dict)
    storages: dict[str, Storage] = field(default_factory=dict)
    peaks: dict[str, Peak] = field(default_factory=dict)
    billings: dict[str, Billing] = field(default_factory=dict)
    curves: dict[str, tuple[Piece, ...]] = field(default_factory=dict)
    commitments: dict[str, Commitment] = field(default_factory=dict)
    store_ways: dict[str, TwoWay] = field(default_factory=dict)
    market_ways: dict[str, TwoWay] = field(default_factory=dict)

    def of_kind(self, kind: PartKind) -> list[Flow]:
        return [flow for flow in self.flows.values() if flow.kind == kind]

    def of_part(self, kind: PartKind, name: str) -> list[Flow]:
        return [flow for flow in self.flows.values() if (flow.kind, flow.part) == (kind, name)]

    def _by_carrier(self, terms: Iterable[Exchange]) -> dict[str, list[Exchange]]:
        found: dict[str, list[Exchange]] = {carrier: [] for carrier in self.carriers}
        for term in terms:
            found[term.carrier].append(term)
        return found

    @cached_property
    def wiring(self) -> dict[str, list[Exchange]]:
        """By carrier, the flows that give or take it, at full load."""
        return self._by_carrier(term for flow in self.flows.values() for term in flow.exchanges)

    @cached_property
    def balances(self) -> dict[str, list[Exchange]]:
        """By carrier, the terms of flows and pieces that, with those on `standby`, sum to its load."""
        columns = (self.curves.get(name) or (flow,) for name, flow in self.flows.items())
        return self._by_carrier(term for some in columns for one in some for term in one.exchanges)

    @cached_property
    def standby(self) -> dict[str, list[Exchange]]:
        """By carrier, the terms that go with a flow's being on."""
        return self._by_carrier(term for flow in self.flows.values() for term in flow.standby)

    @cached_property
    def emitters(self) -> list[Flow]:
        return [flow for flow in self.flows.values() if flow.emissions]

    @property
    def states_emissions(self) -> bool:
        return bool(self.emitters)

    def price_of(self, flow: Flow, value: Callable[[Value], Any]) -> Any:
        """What a kWh of a flow costs with its carbon, where `value` gives a number's or a column's values."""
        price = flow.price_sign * value(flow.price)
        return price + self.carbon_price * value(flow.emissions) if self.carbon_price else price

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
        peaks = tuple((name, one.flow, one.weight) for name, one in self.peaks.items())
        others = peaks, tuple(self.curves.values()), self.carbon_price
        return self.carriers, flows, storages, times, tuple(self.market_ways), *others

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
        for name, pieces in self.curves.items():
            for piece in pieces:
                terms = (term for term in piece.exchanges if term.carrier == carrier)
                slope = sum(term.sign * horizon.each_step(term.ratio) for term in terms)
                yield np.abs(slope) * piece.width * self.flows[name].rated_kw
        straight = (term for term in self.wiring[carrier] if term.flow not in self.curves)
        for name, _, _, ratio in (*straight, *self.standby[carrier]):
            flow = self.flows[name]
            kw = flow.rated_kw if flow.limit is None else horizon.each_step(flow.limit)
            if flow.kind in ("market", "store"):
                two_way[flow.kind, flow.part] = np.maximum(two_way.get((flow.kind, flow.part), 0.0), kw)
            else:
                yield kw * (horizon.each_step(ratio) if isinstance(ratio, str) else ratio)
        yield from two_way.values()


def is_tripped(most_kw: Any, lowest: float, capacity: float) -> Any:
    """Whether a committable flow must be off, as what is available is nothing or below its minimum."""
    return (most_kw < lowest * (1 - TRIP_MARGIN)) | ((most_kw <= 0) & (capacity > 0))


def _lower_source(plant: Primitives, name: str, source: Source) -> None:
    plant.flows[name] = Flow(
        name,
        name,
        "source",
        (Exchange(name, source.carrier, 1),),
        price=source.cost,
        capacity=source.capacity,
        available=source.available,
        emissions=source.emissions,
    )


def _lower_market(plant: Primitives, name: str, market: Market) -> None:
    buy, sell = market.flow_names(name)
    plant.market_ways[name] = TwoWay(name, market.carrier, sell, buy)
    sell_limit = market.limit if market.sell_limit is None else market.sell_limit
    for flow, sign, price, limit, emissions in (
        (buy, 1, market.buy, market.limit, market.emissions),
        (sell, -1, market.sell, sell_limit, 0.0),
    ):
        if price is not None:
            exchanges = (Exchange(flow, market.carrier, sign),)
            plant.flows[flow] = Flow(
                flow, name, "market", exchanges, (), price, sign, limit=limit, emissions=emissions
            )
    billing = plant.billings[name] = Billing(name, market.billing_days, market.fixed_charge)
    for peak, rate in market.rates(name).items():
        plant.peaks[peak] = (
            Peak(buy, 1.0, rate, billing) if isinstance(rate, str) else Peak(buy, rate, 1.0, billing)
        )


def _terms_at(name: str, unit: Converter, point: int, factor: float = 1.0) -> Iterator[Exchange]:
    """A converter's terms at one point of its curve, times a factor."""
    for sign, side in zip((-1, 1), unit.ratios_at(point), strict=True):
        yield from (Exchange(name, carrier, sign * factor, ratio) for carrier, ratio in side.items())


def _pieces(name: str, unit: Converter) -> Iterator[Piece]:
    """The flows run straight between the curve's points, and from nothing up to the first."""
    for point, (bottom, top) in enumerate(pairwise((0.0, *unit.curve))):
        if width := top - bottom:
            piece = f"{name}\n{point}"  # no part's name has a line break
            at_top = _terms_at(piece, unit, point, top / width)
            at_bottom = _terms_at(piece, unit, point - 1, -bottom / width)
            is_full = point == 0 and (unit.committable or not unit.derates)
            yield Piece(piece, bottom, width, is_full, _collected((*at_top, *at_bottom)))


def _collected(terms: Iterable[Exchange]) -> tuple[Exchange, ...]:
    """One term for each carrier's numbers, and one for each of its columns."""
    sums: dict[Exchange, float] = {}
    for flow, carrier, sign, ratio in terms:
        key = Exchange(flow, carrier, 0.0, ratio if isinstance(ratio, str) else 1.0)
        sums[key] = sums.get(key, 0.0) + (sign if isinstance(ratio, str) else sign * ratio)
    return tuple(term._replace(sign=factor) for term, factor in sums.items() if abs(factor) > 1e-12)


def _lower_converter(plant: Primitives, name: str, unit: Converter) -> None:
    plant.flows[name] = Flow(
        name,
        name,
        "converter",
        tuple(_terms_at(name, unit, -1)),
        tuple(Exchange(name, carrier, -1, ratio) for carrier, ratio in unit.no_load.items()),
        price=unit.cost,
        capacity=unit.capacity,
        available=unit.available,
        lowest=unit.lowest if unit.least_share or unit.min_level else None,
        ramp=unit.ramp,
        emissions=unit.emissions,
        derates=unit.derates,
    )
    if any(unit.ratios_at(point) != unit.ratios_at(-1) for point in range(len(unit.curve) - 1)):
        plant.curves[name] = tuple(_pieces(name, unit))
    if unit.committable:
        plant.commitments[name] = Commitment(
            f"{name}_on",
            unit.start_cost,
            unit.stop_cost,
            unit.min_up_hours,
            unit.min_down_hours,
            unit.switching_level,
        )


def _lower_store(plant: Primitives, name: str, store: Store) -> None:
    charge, discharge, energy = store.flow_names(name)
    plant.store_ways[name] = TwoWay(name, store.carrier, charge, discharge)
    for flow, sign, rating in zip((charge, discharge), (-1, 1), both_ways(store.power_ratio), strict=True):
        exchanges = (Exchange(flow, store.carrier, sign),)
        plant.flows[flow] = Flow(
            flow,
            name,
            "store",
            exchanges,
            price=store.cost,
            capacity=store.capacity,
            rating=rating,
        )
    socs = store.soc_min, store.soc_max, store.soc_start
    plant.storages[name] = Storage(
        energy, charge, discharge, both_ways(store.efficiency), *socs, store.retention, store.closing_range
    )


_LOWERED: dict[int, Primitives] = {}
"""By the identity of each hub that is alive, since hashing a hub takes longer than lowering it."""


def lower(hub: Hub) -> Primitives:
    """A hub's primitives, which are worked out once."""
    if (plant := _LOWERED.get(id(hub))) is None:
        plant = Primitives(hub.carriers, hub.loads, hub.carbon_price / 1000)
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
