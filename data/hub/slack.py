"""What it costs to leave a carrier's balance open."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from ..errors import InputError, unknown
from ..timeseries import Timeseries
from .hub import Hub
from .parts import Converter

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


def default_price(hub: Hub, profiles: Timeseries) -> float:
    """20 times the dearest kWh that the hub can buy or make, rounded up to two figures."""
    dearest = dict.fromkeys(hub.carriers, 0.0)
    known = {store.carrier for store in hub.stores.values() if store.soc_start > store.closing_soc}
    offers = [(source.carrier, profiles.largest(source.cost)) for source in hub.sources.values()]
    for market in hub.markets.values():
        price = max(profiles.largest(one) for one in (market.buy, market.sell) if one is not None)
        offers.append((market.carrier, price + market.demand_charge))
    waiting, others = list(hub.converters.values()), [store.cost for store in hub.stores.values()]
    while offers or waiting:
        for carrier, price in offers:
            dearest[carrier] = max(dearest[carrier], price)
            known.add(carrier)
        # Each converter is priced once, after its inputs, so that a loop does not compound its losses.
        ready = [unit for unit in waiting if known >= unit.inputs.keys()] or waiting[:1]
        waiting, offers = [unit for unit in waiting if not any(unit is one for one in ready)], []
        for unit in ready:
            cost = _cost_of_level(unit, dearest, profiles)
            main = max((profiles.smallest(ratio) for ratio in unit.outputs.values()), default=0.0)
            offers += [(carrier, cost / (main or 1.0)) for carrier in unit.outputs]
            others.append(cost)
    if not (price := _MARGIN * max([*dearest.values(), *others], default=0.0)):
        return 1.0
    digits = 1 - math.floor(math.log10(price))
    return round(math.ceil(round(price * 10.0**digits, 9)) / 10.0**digits, digits)


def _cost_of_level(unit: Converter, prices: Mapping[str, float], profiles: Timeseries) -> float:
    """Money per kWh, in an hour at the lowest level that has a start of its own."""
    running = sum(profiles.largest(ratio) * prices[carrier] for carrier, ratio in unit.inputs.items())
    # By the bounds, where there are any, so that planning does not move the price.
    size = unit.capacity if unit.bounds is None else unit.bounds[1]
    fixed = sum(share * prices[carrier] for carrier, share in unit.no_load.items())
    fixed += unit.start_cost / size if unit.committable and size else 0.0
    return profiles.largest(unit.cost) + running + fixed / max(unit.min_load, 0.1)


def slack_prices(
    hub: Hub, profiles: Timeseries, stated: float | Mapping[str, float] | None, default: float
) -> dict[str, SlackPrice]:
    """Each carrier's prices, from a case's `shortfall_price` and the `default_price`."""
    shortfall = dict.fromkeys(
        hub.carriers, default if stated is None or isinstance(stated, Mapping) else stated
    )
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
            made = sum(profiles.largest(ratio) * worth[carrier] for carrier, ratio in unit.outputs.items())
            for carrier, ratio in unit.inputs.items():
                if (taken := profiles.smallest(ratio)) and carrier not in unit.outputs:
                    avoided[carrier] = min(max(avoided[carrier], made / taken), highest)
                    worth[carrier] = max(worth[carrier], avoided[carrier])
        if worth == before:
            break
    return {
        carrier: SlackPrice(float(price), float(max(price, default, 1.5 * avoided[carrier])))
        for carrier, price in shortfall.items()
    }
