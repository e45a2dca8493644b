"""A horizon's model, put together from its families of constraints."""

from collections.abc import Sequence
from typing import Any

from pyomo.core import Block, Expression, NonNegativeReals, Set, Var

from .balances import add_balances, add_slack, slack_cost
from .commitment import add_committed_limits, add_minimum_times, add_switching
from .converters import add_level_limits, add_ramps
from .costs import add_direct_cost
from .inputs import Inputs
from .markets import add_peaks, add_rise_prices, add_trade_limits
from .stores import add_floors, add_storage, add_worth

RESERVE_PRICE_SHARE = 0.1
"""Missing reserve costs this share of the shortfall price, so that real load always comes first."""


def add_day(block: Any, inputs: Inputs, reserve: float = 0.0) -> None:
    """Add a horizon's variables, constraints and costs, but for those of `add_exclusions`.

    `block.flow[name, step]` is then any entry of the schedule. `block.cost` is what is to be minimised:
    `direct`, `penalty`, and the terms of the reserve, the floors, the worth and the peaks' rise.
    """
    hub, steps = inputs.hub, inputs.steps
    block.steps, block.hours = Set(initialize=steps), Set(initialize=inputs.hours)
    block.flow = {
        (flow, t): 0.0 for name, one in hub.markets.items() for flow in one.flow_names(name) for t in steps
    }
    linked = [name for name, unit in hub.converters.items() if unit.links_steps]
    stored = [flow for name, store in hub.stores.items() for flow in store.flow_names(name)]
    _add_flows(block, [*_following(inputs), *linked, *stored], steps)
    add_slack(block, inputs, steps)
    add_switching(block, inputs)
    add_minimum_times(block, inputs)
    add_committed_limits(block, inputs)
    add_level_limits(block, inputs, steps)
    add_ramps(block, inputs)
    add_storage(block, inputs)
    add_trade_limits(block, inputs, steps, list(hub.markets))
    add_peaks(block, inputs)
    add_balances(block, inputs, steps)
    add_direct_cost(block, inputs)
    block.penalty = Expression(expr=slack_cost(block, inputs, steps))
    block.cost = Expression(expr=block.direct + block.penalty)
    add_floors(block, inputs)
    add_worth(block, inputs)
    add_rise_prices(block, inputs)
    if reserve:
        add_reserve(block, inputs, reserve)


def _following(inputs: Inputs) -> list[str]:
    """The flows that can follow the load within a step, whatever the steps around it hold."""
    hub = inputs.hub
    names = [*hub.sources, *(name for name, unit in hub.converters.items() if not unit.links_steps)]
    for name, market in hub.markets.items():
        prices = zip(market.flow_names(name), (market.buy, market.sell), strict=True)
        names += [flow for flow, price in prices if price is not None]
    return names


def _add_flows(block: Any, names: Sequence[str], steps: Sequence[int]) -> None:
    block.amount = Var(names, steps, domain=NonNegativeReals)
    block.flow.update(block.amount.items())


def add_reserve(day: Any, inputs: Inputs, reserve: float) -> None:
    """Ask that, after the first step, the stores and the slow converters could also serve two stress days.

    One has all loads higher and the weather's sources lower by the share `reserve`; the other has all loads
    lower. Every mix of errors within that share lies between them. Missing reserve is priced, not barred.
    """
    steps = inputs.steps[1:]
    limited = [name for name, market in inputs.hub.markets.items() if market.limit is not None]
    for name, load_factor in (("high_load", 1 + reserve), ("low_load", 1 - reserve)):
        stress = Block()
        day.add_component(name, stress)
        stress.flow = dict(day.flow)
        _add_flows(stress, _following(inputs), steps)
        add_slack(stress, inputs, steps, load_factor)
        add_level_limits(stress, inputs, steps, weather_factor=1 - reserve)
        add_trade_limits(stress, inputs, steps, limited)
        add_balances(stress, inputs, steps, load_factor)
        day.cost.expr += RESERVE_PRICE_SHARE * slack_cost(stress, inputs, steps)
