"""What can be wrong with a hub as a whole: its wiring, and what its profiles would let it earn."""

from collections import Counter
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..timeseries import Timeseries
from .billing import YEARS
from .parts import Converter, Market, Value, each_point

if TYPE_CHECKING:
    from .hub import Hub
    from .primitives import Primitives
    from .shortfall import SlackPrice

_NO_LIMIT_KW = 1e8
"""A capacity beyond any plant's, which can only be meant to lift a limit."""
_LIKE_GRAMS = 10.0
"""In kg per kWh. The dirtiest power stations emit about 1.3."""


def check_wiring(hub: "Hub") -> None:
    """Refuse names that clash, and a carrier that is needed and that nothing can supply."""
    owners = dict.fromkeys(hub.shortfall_names, "a carrier's shortfall")
    sized: dict[str, str] = {}
    for section, name, part in hub.parts():
        place = f"{section}.{name}"
        peak = [f"{one}_peak" for one in part.rates(name)] if isinstance(part, Market) else []
        for flow in (*part.flow_names(name), *peak, *[name] * (section == "stores")):
            if owners.setdefault(flow, place) != place:
                raise InputError(f"{place}: the name {flow!r} is taken by {owners[flow]}; rename one of them")
        if section != "markets" and sized.setdefault(name, place) != place:
            raise InputError(f"{place}: the name {name!r} is taken by {sized[name]}; rename one of them")
    supplied = _supplied(hub)
    for key, carrier in _needs(hub):
        if carrier not in supplied:
            raise InputError(
                f"{key}: nothing can supply {carrier!r}{_misspelt(hub, carrier)}; it needs a source, a "
                "market with a price to buy at, or a converter whose own inputs are supplied"
            )


def _supplied(hub: "Hub") -> set[str]:
    """The carriers that energy can reach. One input is enough, as the others may come from the output."""
    reached = {source.carrier for source in hub.sources.values()}
    reached |= {market.carrier for market in hub.markets.values() if market.buy is not None}
    reached |= {store.carrier for store in hub.stores.values() if store.soc_start > store.closing_soc}
    while True:
        running = (unit for unit in hub.converters.values() if not unit.inputs or reached & set(unit.inputs))
        if not (new := {carrier for unit in running for carrier in unit.outputs} - reached):
            return reached
        reached |= new


def _needs(hub: "Hub") -> Iterator[tuple[str, str]]:
    """The keys that take a carrier. A converter's come first, as a fault there starves what it feeds."""
    made = {carrier for unit in hub.converters.values() for carrier in unit.outputs}
    needs = [(f"loads.{carrier}", carrier) for carrier, load in hub.loads.items() if load != 0]
    for name, unit in hub.converters.items():
        for side in ("inputs", "no_load"):
            needs += [(f"converters.{name}.{side}.{carrier}", carrier) for carrier in getattr(unit, side)]
    needs += [(f"stores.{name}.carrier", store.carrier) for name, store in hub.stores.items()]
    needs += [(f"markets.{name}.carrier", market.carrier) for name, market in hub.markets.items()]
    return iter(sorted(needs, key=lambda need: need[1] in made))


def _misspelt(hub: "Hub", carrier: str) -> str:
    counts = Counter(named for _, named in hub.mentions())
    near = get_close_matches(carrier, [other for other in counts if other != carrier], n=1)
    once = ", which is named only once and may be misspelt" * (counts[carrier] == 1)
    if near and counts[near[0]] == 1:  # either of the two may be the slip
        place = next(key for key, named in hub.mentions() if named == near[0])
        return f"{once} (did you mean {near[0]!r}, or is {place} misspelt?)"
    return once + (f" (did you mean {near[0]!r}?)" if near else "")


def _check_billing(plant: "Primitives", profiles: Timeseries) -> None:
    for name in (name for name, billing in plant.billings.items() if billing.days == "month"):
        if not profiles.dates:
            raise InputError(
                f'markets.{name}.billing_days: "month" needs dates, and the profiles have none; '
                "give the table a column of dates, or state a number of days"
            )
        if any(int(date[:4]) not in YEARS for date in (min(profiles.dates), max(profiles.dates))):
            raise InputError(f"markets.{name}.billing_days: months are billed from {YEARS[0]} to {YEARS[-1]}")
    for peak in plant.peaks.values():
        if (lowest := profiles.span(peak.weight)[0]) < 0:
            raise InputError(
                f"markets.{peak.billing.market}.demand_charges: the rate {peak.weight} falls to {lowest:g}, "
                "but should not be negative"
            )


def check_trade(plant: "Primitives", profiles: Timeseries, stated: Mapping[str, "SlackPrice"]) -> None:
    """Refuse a tariff that cannot be billed, and an unlimited purchase that pays to resell or to dump."""
    _check_billing(plant, profiles)
    unlimited = [flow for flow in plant.flows.values() if flow.is_unlimited]
    for buying in (flow for flow in unlimited if flow.price_sign > 0):
        name, carrier = buying.part, buying.exchanges[0].carrier
        lowest = plant.price_of(buying, lambda value: profiles.span(value)[0])
        # At a default price, the optimum dumps nothing by choice.
        if carrier in stated and -lowest > stated[carrier].shortfall:
            raise InputError(
                f"markets.{name}.buy: falls to {lowest:g}, so buying {carrier} and dumping it at the "
                f"shortfall_price earns without limit; set markets.{name}.limit"
            )
        for selling in (flow for flow in unlimited if flow.price_sign < 0 and flow.part != name):
            for loads in ("forecast", "actual")[: 1 + profiles.measured]:
                buy, kg, sell = profiles.aligned([buying.price, buying.emissions, selling.price], loads)
                buy = buy + plant.carbon_price * kg
                if selling.exchanges[0].carrier == carrier and (sell > buy).any():
                    day, step = np.argwhere(sell > buy)[0]
                    raise InputError(
                        f"markets.{selling.part}.sell is above markets.{name}.buy on day {day + 1} "
                        f"({sell[day, step]:g} against {buy[day, step]:g}), so the pair earns without limit; "
                        "give one of them a limit"
                    )


def doubts(hub: "Hub", profiles: Timeseries) -> Iterator[str]:
    """What is valid, but hardly does what was meant. A loop that earns without limit is an error."""
    counts = Counter(carrier for _, carrier in hub.mentions())
    for key, carrier in hub.mentions():
        if counts[carrier] == 1:
            yield f"{key}: nothing else uses the carrier {carrier!r}{_misspelt(hub, carrier)}"
    for name, unit in hub.converters.items():
        if not unit.committable and (unit.start_cost or max(unit.min_up_hours, unit.min_down_hours) > 1):
            yield f"converters.{name}: start_cost and the minimum times do nothing unless committable = true"
        if not unit.committable and unit.stop_cost:
            yield f"converters.{name}: stop_cost does nothing unless committable = true"
        if not unit.links_steps and unit.initial_level is not None:
            yield f"converters.{name}: initial_level does nothing without a ramp or committable = true"
    factors = {f"{section}.{name}": getattr(part, "emissions", 0.0) for section, name, part in hub.parts()}
    for part, factor in factors.items():
        if (kg := profiles.largest(factor)) > _LIKE_GRAMS:
            yield f"{part}.emissions: reaches {kg:g} kg per kWh, which looks like grams; divide it by 1,000"
    if hub.carbon_price and not any(factors.values()):
        yield "carbon_price does nothing, as no source, market or converter states emissions"
    if loop := _gaining_loop(hub, profiles):
        cause = f"{', '.join(f'converters.{name}' for name in loop)}: this loop gives more than it takes"
        if min(hub.converters[name].capacity for name in loop) >= _NO_LIMIT_KW:
            raise InputError(f"{cause}, so it earns without limit; check the inputs and outputs")
        yield f"{cause}, so it makes energy from nothing; check the inputs and outputs"


def _has_cycle(units: Mapping[str, Converter]) -> bool:
    order: TopologicalSorter[str] = TopologicalSorter()
    for unit in units.values():
        for carrier in unit.outputs:
            order.add(carrier, *unit.inputs)
    try:
        order.prepare()
    except CycleError:
        return True
    return False


def _gaining_loop(hub: "Hub", profiles: Timeseries) -> list[str]:
    """The converters that, at their best ratios, can run on each other alone and leave something over."""

    def least(ratios: Value | tuple[Value, ...]) -> float:
        return min(profiles.span(one)[0] for one in each_point(ratios))

    units = {name: unit for name, unit in hub.converters.items() if any(map(least, unit.inputs.values()))}
    if not _has_cycle(units):
        return []
    from scipy.optimize import linprog

    row = {carrier: place for place, carrier in enumerate(hub.carriers)}
    net = np.zeros((len(row), len(units)))
    for column, unit in enumerate(units.values()):
        for carrier, ratio in unit.outputs.items():
            net[row[carrier], column] += max(profiles.span(one)[1] for one in each_point(ratio))
        for carrier, ratio in unit.inputs.items():
            net[row[carrier], column] -= least(ratio)
    # The least activity that leaves 1 kW over: what merely hangs on the loop stays out of it.
    rows, limits = -np.vstack([net, net.sum(axis=0)]), np.append(np.zeros(len(row)), -1.0)
    found = linprog(np.ones(len(units)), rows, limits, bounds=(0, 1e5))
    return [name for name, level in zip(units, found.x, strict=True) if level > 1e-9] if found.success else []
