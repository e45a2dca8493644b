"""What it costs to leave a carrier's balance open."""

import hashlib
import math
from collections.abc import Container, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..errors import InputError, unknown
from ..steps import Floats, at_step
from ..timeseries import Timeseries
from .hub import Hub
from .parts import Converter, Sized, Value, each_point
from .primitives import lower

_MARGIN = 20
"""Through ramps and stores, one open kWh can pay off in many hours; hence so large a factor."""
_LARGEST_GAIN = 1000
"""Prices that lie further apart than this would cost the solver its accuracy."""


class SlackPrice(NamedTuple):
    """Money per kWh by which a carrier's balance is open.

    Attributes:
        shortfall: for energy that is dumped, and for load that is not served.
        excess: for what is missing beyond the whole load, as when a store charges from nothing. A low
            `shortfall` lets load be shed, but this keeps slack from being a cheap source of energy.
    """

    shortfall: float
    excess: float


def _largest(ratios: Value | tuple[Value, ...], profiles: Timeseries) -> float:
    """The most that a ratio ever is, at any point of a curve."""
    return max(map(profiles.largest, each_point(ratios)))


def _smallest(ratios: Value | tuple[Value, ...], profiles: Timeseries) -> float:
    """The least above 0 that a ratio ever is, or 0."""
    return min(filter(None, map(profiles.smallest, each_point(ratios))), default=0.0)


def _dearest(hub: Hub, profiles: Timeseries) -> tuple[dict[str, float], list[float]]:
    """By carrier, the dearest kWh that is bought or made as a main product; and the parts' own costs."""
    dearest = dict.fromkeys(hub.carriers, 0.0)
    known = {store.carrier for store in hub.stores.values() if store.soc_start > store.closing_soc}
    plant = lower(hub)
    offers = [
        (flow.exchanges[0].carrier, plant.price_of(flow, profiles.largest))
        for flow in plant.of_kind("source")
    ]
    for name, ways in plant.market_ways.items():
        price = max(abs(plant.price_of(flow, profiles.largest)) for flow in plant.of_part("market", name))
        peaks = (peak for peak in plant.peaks.values() if peak.flow == ways.giving)
        offers.append(
            (ways.carrier, price + sum(peak.rate * profiles.largest(peak.weight) for peak in peaks))
        )
    waiting, others = list(hub.converters.values()), [store.cost for store in hub.stores.values()]
    while offers or waiting:
        for carrier, price in offers:
            dearest[carrier] = max(dearest[carrier], price)
            known.add(carrier)
        # Each converter is priced once, after its inputs, so that a loop does not compound its losses.
        ready = [unit for unit in waiting if known >= unit.inputs.keys()] or waiting[:1]
        waiting, offers = [unit for unit in waiting if not any(unit is one for one in ready)], []
        for unit in ready:
            cost = _cost_of_level(hub, unit, dearest, profiles)
            main = max((_smallest(ratio, profiles) for ratio in unit.outputs.values()), default=0.0)
            offers += [(carrier, cost / (main or 1.0)) for carrier in unit.outputs]
            others.append(cost)
    return dearest, others


def default_price(hub: Hub, profiles: Timeseries) -> float:
    """20 times the dearest kWh that the hub can buy or make, rounded up to two figures."""
    dearest, others = _dearest(hub, profiles)
    return _with_margin(max([*dearest.values(), *others], default=0.0))


def _with_margin(cost: float) -> float:
    if not (price := _MARGIN * cost):
        return 1.0
    digits = 1 - math.floor(math.log10(price))
    return round(math.ceil(round(price * 10.0**digits, 9)) / 10.0**digits, digits)


def _size(part: Sized) -> float:
    """By the bounds, where there are any, so that planning does not move the price."""
    return part.capacity if part.bounds is None else part.bounds[1]


def _cost_of_level(hub: Hub, unit: Converter, prices: Mapping[str, float], profiles: Timeseries) -> float:
    """Money per kWh, in an hour at the lowest level that has a start of its own."""
    running = sum(_largest(ratio, profiles) * prices[carrier] for carrier, ratio in unit.inputs.items())
    running += hub.carbon_price / 1000 * profiles.largest(unit.emissions)
    fixed = sum(share * prices[carrier] for carrier, share in unit.no_load.items())
    fixed += (unit.start_cost + unit.stop_cost) / _size(unit) if unit.committable and _size(unit) else 0.0
    return profiles.largest(unit.cost) + running + fixed / max(unit.least_share, 0.1)


def _residual_load(hub: Hub, carrier: str, profiles: Timeseries) -> Floats:
    """In each hour, the kW of a carrier's load that its markets and sources cannot supply."""

    def hourly(value: Value) -> Floats:
        return at_step("", profiles.aligned([value])[0], 60)

    kw = hourly(hub.loads.get(carrier, 0.0))
    for flow in lower(hub).of_kind("market"):
        if flow.price_sign > 0 and flow.exchanges[0].carrier == carrier:
            kw = kw - flow.most_kw(hourly)
    for source in hub.sources.values():
        if source.carrier == carrier:
            kw = kw - _size(source) * hourly(source.available)
    return kw.clip(min=0)


def _cost_of_serving(
    hub: Hub, unit: Converter, carrier: str, residual: Mapping[str, Floats], profiles: Timeseries
) -> Floats:
    """In each hour, the money per kWh for which a unit supplies a carrier's residual load.

    Unlike the dearest kWh, it counts a by-product's whole cost, and a minimum load whose surplus goes to a
    dump load or a market. What the unit gives while it serves its other loads is free.
    """
    ratios = {name: kw for name, ratio in unit.outputs.items() if (kw := _largest(ratio, profiles))}
    load, ratio = residual[carrier], ratios.pop(carrier)
    lowest = unit.lowest_at(_size(unit))
    running = unit.model_copy(update={"start_cost": 0.0, "stop_cost": 0.0})
    cost = _cost_of_level(hub, running, _dearest(hub, profiles)[0], profiles)
    cost -= _credit(hub, unit, carrier, profiles)
    stays_on = not unit.committable or unit.start_cost > cost * lowest
    anyway = np.max([0 * load, *(residual.get(name, 0 * load) / kw for name, kw in ratios.items())], axis=0)
    anyway = np.maximum(anyway, lowest * ((anyway > 0) | stays_on))
    stored = any(store.carrier == carrier and _size(store) for store in hub.stores.values())
    has_sink = any(carrier in other.inputs and _size(other) for other in hub.converters.values()) or any(
        market.carrier == carrier and market.sell is not None for market in hub.markets.values()
    )
    level = np.maximum(load / ratio, lowest * (has_sink and not stored))
    left = load - anyway * ratio
    per_kwh: Floats = np.divide(
        cost * (level - anyway), left, out=np.zeros_like(left), where=left > 1e-9 * load
    )
    return per_kwh


def _credit(hub: Hub, unit: Converter, carrier: str, profiles: Timeseries) -> float:
    """What a unit's other outputs save in purchases at the least, per kWh of its level."""
    bought = {one.carrier: one.buy for one in hub.markets.values() if one.buy is not None}
    return sum(
        _smallest(ratio, profiles) * max(profiles.span(bought[other])[0], 0.0)
        for other, ratio in unit.outputs.items()
        if other != carrier and other in bought and other in hub.loads
    )


def _default_prices(
    hub: Hub, profiles: Timeseries, default: float, stated: Container[str]
) -> dict[str, float]:
    """By carrier, the hub's default, or 20 times the cost of serving its load where that is above it."""
    prices = dict.fromkeys(hub.carriers, default)
    if not (unpriced := [carrier for carrier in hub.loads if carrier not in stated]):
        return prices
    residual = {carrier: _residual_load(hub, carrier, profiles) for carrier in hub.loads}
    for carrier in (one for one in unpriced if residual[one].any()):
        offers = [
            _cost_of_serving(hub, unit, carrier, residual, profiles)
            for unit in hub.converters.values()
            if _size(unit) and _largest(unit.outputs.get(carrier, 0.0), profiles)
        ]
        if offers and (cost := float(np.min(offers, axis=0).max())) > default:
            prices[carrier] = min(_with_margin(cost), _LARGEST_GAIN * default)
    return prices


def slack_prices(
    hub: Hub, profiles: Timeseries, stated: float | Mapping[str, float] | None, default: float
) -> dict[str, SlackPrice]:
    """Each carrier's prices, from a case's `shortfall_price` and the `default_price`."""
    if stated is None or isinstance(stated, Mapping):
        shortfall = _default_prices(hub, profiles, default, stated or ())
    else:
        shortfall = dict.fromkeys(hub.carriers, stated)
    for carrier, price in stated.items() if isinstance(stated, Mapping) else ():
        if carrier not in shortfall:
            raise InputError(f"shortfall_price: {unknown('carrier', carrier, shortfall)}")
        shortfall[carrier] = price
    # A kWh from nowhere must cost more than all the shortfall that converters could avoid with it.
    worth, avoided = dict(shortfall), dict.fromkeys(shortfall, 0.0)
    highest = _LARGEST_GAIN * max(shortfall.values(), default=0.0)
    for _ in shortfall:
        before = dict(worth)
        for unit in hub.converters.values():
            made = sum(_largest(ratio, profiles) * worth[carrier] for carrier, ratio in unit.outputs.items())
            for carrier, ratio in unit.inputs.items():
                if (taken := _smallest(ratio, profiles)) and carrier not in unit.outputs:
                    avoided[carrier] = min(max(avoided[carrier], made / taken), highest)
                    worth[carrier] = max(worth[carrier], avoided[carrier])
        if worth == before:
            break
    return {
        carrier: SlackPrice(float(price), float(max(price, default, 1.5 * avoided[carrier])))
        for carrier, price in shortfall.items()
    }


_TASK_PRICES: dict[str, float] = {
    "f3daf084fd742a89": 17.0,  # campus-market
    "7ba5284811248427": 17.0,  # campus-real-time
    "eaa489fa67592c43": 160.0,  # campus-plant
    "df885732aaf00d55": 23.0,  # district
}
"""The tasks are frozen with the prices that all their days gave. By the `_digest` of the training days."""


class DefaultPrice(float):
    """A `shortfall_price` that nobody stated: a translated case carries its original's default as one."""


@lru_cache(maxsize=8)
def pricing_days(profiles: Timeseries, days: tuple[int, ...], made: bool) -> tuple[Timeseries, float]:
    """The profiles of these days, and the least default price on them, which is 0 but for a task's.

    Forecasts that were `made` are replaced by the actual values, as they repeat earlier, held-out days.
    """
    chosen = profiles.select(days)
    columns = chosen.columns()
    if made:
        columns = {name: columns.get(f"actual_{name}", values) for name, values in columns.items()}
        chosen = chosen.with_columns(columns)
    return chosen, _TASK_PRICES.get(_digest(chosen), 0.0)


def _digest(profiles: Timeseries) -> str:
    arrays = ((values + 0.0).astype("<f4").tobytes() for _, values in sorted(profiles.columns().items()))
    return hashlib.sha256(b"".join(arrays)).hexdigest()[:16]
