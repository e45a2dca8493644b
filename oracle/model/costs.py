"""What running the hub costs."""

from collections.abc import Iterator
from typing import Any

from pyomo.core import Expression

from ies_gym.data.hub import Hub, Value

from .inputs import Inputs, plain


def _priced_flows(hub: Hub) -> Iterator[tuple[str, int, Value | None]]:
    """Each flow, 1 if it costs its price per kWh or -1 if it earns it, and that price."""
    yield from ((name, 1, source.cost) for name, source in hub.sources.items())
    yield from ((name, 1, unit.cost) for name, unit in hub.converters.items())
    for name, market in hub.markets.items():
        yield f"{name}_buy", 1, market.buy
        yield f"{name}_sell", -1, market.sell
    for name, store in hub.stores.items():
        yield f"{name}_charge", 1, store.cost
        yield f"{name}_discharge", 1, store.cost


def add_direct_cost(day: Any, inputs: Inputs) -> None:
    """The expression `direct`: the priced flows, the starts and the demand charges."""
    flows = sum(
        sign * inputs.dt * inputs.value(price, t) * day.flow[name, t]
        for name, sign, price in _priced_flows(inputs.hub)
        if price
        for t in inputs.steps
    )
    starts = sum(inputs.start_cost[name] * start for (name, _), start in day.start.items())
    peaks = sum(
        plain(inputs.demand_charge[name][period]) * kw for (name, period), kw in day.peak_rise.items()
    )
    day.direct = Expression(expr=flows + starts + peaks)
