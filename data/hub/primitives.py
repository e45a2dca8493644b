"""How much a market can carry, even where it has no limit."""

from ..steps import Floats
from ..timeseries import Horizon
from .hub import Hub


def trade_limits(hub: Hub, horizon: Horizon) -> dict[str, Floats]:
    """By market, the most kW in each step: its `limit`, or else all that its carrier could take or give.

    No optimum passes more between two markets without a limit, as a case in which that pays is refused.
    """
    given = horizon.each_step
    limits = {name: given(one.limit) for name, one in hub.markets.items() if one.limit is not None}
    most = {
        one.carrier: given(hub.loads.get(one.carrier, 0.0))
        for one in hub.markets.values()
        if one.limit is None
    }

    def add(carrier: str, kw: Floats | float) -> None:
        if carrier in most:
            most[carrier] = most[carrier] + kw

    for name, limit in limits.items():
        add(hub.markets[name].carrier, limit)
    for source in hub.sources.values():
        add(source.carrier, source.capacity)
    for store in hub.stores.values():
        add(store.carrier, store.power)
    for unit in hub.converters.values():
        for carrier, ratio in (*unit.inputs.items(), *unit.outputs.items(), *unit.no_load.items()):
            if carrier in most:
                add(carrier, given(ratio) * unit.capacity)
    return {name: limits[name] if name in limits else most[one.carrier] for name, one in hub.markets.items()}
