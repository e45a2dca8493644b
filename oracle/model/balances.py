"""One balance for every carrier, and the slack that may leave it open. In the paper, (13)-(15)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from pyomo.core import Constraint, NonNegativeReals, Var

from ies_gym.data.hub import Hub, Value

from .inputs import Inputs, Term


class Exchange(NamedTuple):
    """A flow gives `ratio` kW of a carrier per kW of its own if `sign` is 1, and takes them if it is -1."""

    flow: str
    sign: int
    ratio: Value = 1.0


def exchanges(hub: Hub) -> dict[str, list[Exchange]]:
    """By carrier, the parts' flows that give or take it."""
    found: dict[str, list[Exchange]] = {carrier: [] for carrier in hub.carriers}
    for name, source in hub.sources.items():
        found[source.carrier].append(Exchange(name, 1))
    for name, market in hub.markets.items():
        ways = zip(market.flow_names(name), (1, -1), (market.buy, market.sell), strict=True)
        found[market.carrier] += [Exchange(flow, sign) for flow, sign, price in ways if price is not None]
    for name, unit in hub.converters.items():
        for sign, ratios in ((1, unit.outputs), (-1, unit.inputs)):
            for carrier, ratio in ratios.items():
                found[carrier].append(Exchange(name, sign, ratio))
    for name, store in hub.stores.items():
        found[store.carrier] += Exchange(f"{name}_discharge", 1), Exchange(f"{name}_charge", -1)
    return found


def _load(inputs: Inputs, carrier: str, t: int) -> Term:
    return inputs.at(inputs.load[carrier], t) if carrier in inputs.load else 0.0


def add_slack(block: Any, inputs: Inputs, steps: Sequence[int], load_factor: float = 1.0) -> None:
    """`dumped` and `shed`, and where a price of its own holds beyond the load, `excess`."""
    carriers, dearer = list(inputs.shortfall_price), list(inputs.excess_price)
    block.shed = Var(carriers, steps, domain=NonNegativeReals)
    block.dumped = Var(carriers, steps, domain=NonNegativeReals)
    block.excess = Var(dearer, steps, domain=NonNegativeReals)
    block.within_load = Constraint(
        dearer, steps, rule=lambda _, one, t: block.shed[one, t] <= load_factor * _load(inputs, one, t)
    )
    for (carrier, t), shed in block.shed.items():
        beyond = carrier in inputs.excess_price
        block.flow[f"unserved_{carrier}", t] = shed + block.excess[carrier, t] if beyond else shed
        block.flow[f"dumped_{carrier}", t] = block.dumped[carrier, t]


def slack_cost(block: Any, inputs: Inputs, steps: Sequence[int]) -> Term:
    """A low price lets load be shed, but does not make slack a source of energy."""
    open_balances = sum(
        price * (block.shed[carrier, t] + block.dumped[carrier, t])
        for carrier, price in inputs.shortfall_price.items()
        for t in steps
    )
    beyond_load = sum(inputs.excess_price[carrier] * kw for (carrier, _), kw in block.excess.items())
    return inputs.dt * (open_balances + beyond_load)


def add_balances(block: Any, inputs: Inputs, steps: Sequence[int], load_factor: float = 1.0) -> None:
    """What the parts give less what they take, with the slack, is the load."""
    flow, units = block.flow, inputs.hub.converters
    wiring = exchanges(inputs.hub)
    idling = {
        carrier: [name for name, unit in units.items() if carrier in unit.no_load] for carrier in wiring
    }

    def online(name: str, t: int) -> Term:
        size = inputs.capacity[name]
        return inputs.times(size, flow[f"{name}_on", t]) if units[name].committable else size

    def balance(_: Any, carrier: str, t: int) -> Term:
        supply = sum(one.sign * inputs.value(one.ratio, t) * flow[one.flow, t] for one in wiring[carrier])
        supply -= sum(units[name].no_load[carrier] * online(name, t) for name in idling[carrier])
        if carrier in inputs.shortfall_price:
            supply += flow[f"unserved_{carrier}", t] - flow[f"dumped_{carrier}", t]
        return supply - load_factor * _load(inputs, carrier, t) == 0

    block.balance = Constraint(list(wiring), steps, rule=balance)
