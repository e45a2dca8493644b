"""Why a hub cannot close a balance, in terms of its own parts."""

from collections.abc import Iterator

from ..timeseries import Horizon
from .hub import Hub
from .parts import Converter, Value
from .primitives import lower


def _kw(power: float) -> str:
    return f"{power:,.1f}" if power >= 10 else f"{power:.3g}"


def most_supply(hub: Hub, horizon: Horizon, row: int, carrier: str) -> list[tuple[str, float]]:
    """The most kW that each part could give in one step, if nothing else held it back."""

    def given(value: Value) -> float:
        return float(horizon[value][row]) if isinstance(value, str) else value

    plant = lower(hub)
    gives = [(plant.flows[name], ratio) for name, _, sign, ratio in plant.wiring[carrier] if sign > 0]
    gives.sort(key=lambda one: one[0].kind != "market")
    return [(flow.part, float(flow.most_kw(given)) * given(ratio)) for flow, ratio in gives]


def shortfall_cause(hub: Hub, horizon: Horizon, hour: int, carrier: str, kind: str) -> str:
    """Explain the "unserved" or "dumped" energy of an hour, which counts on over the days of `horizon`."""
    per_hour, loads = 60 // horizon.step_minutes, horizon.each_step(hub.loads.get(carrier, 0.0))
    rows = range((hour - 1) * per_hour, hour * per_hour)
    if kind == "dumped":
        cause = f"more is made than can be used, stored or sold beside a load of {_kw(loads[rows].min())} kW"
        advice = "if the real plant can let it go, add a converter that takes it and has no outputs"
        return "; ".join([cause, *_forced_supply(hub, carrier), advice])
    supplies = {row: most_supply(hub, horizon, row, carrier) for row in rows}
    most = {row: sum(kw for _, kw in supply) for row, supply in supplies.items()}
    row = max(rows, key=lambda row: loads[row] - most[row])
    load = _kw(loads[row])
    if loads[row] > most[row]:
        parts = ", ".join(f"{name} {_kw(kw)}" for name, kw in supplies[row])
        when = f" from minute {row % per_hour * horizon.step_minutes}" if per_hour > 1 else ""
        return (
            f"the load of {load} kW{when} is above the {_kw(most[row])} kW that the plant can give ({parts})"
        )
    causes = [*_closed_markets(hub, horizon, row), *_couplings(hub, carrier)]
    return "; ".join(
        [f"the load of {load} kW is within the ratings, but not within all other limits", *causes]
    )


def _closed_markets(hub: Hub, horizon: Horizon, row: int) -> Iterator[str]:
    for flow in lower(hub).flows.values():
        if flow.price_sign > 0 and isinstance(flow.limit, str) and not horizon[flow.limit][row]:
            yield f"{flow.part} is out, as {flow.limit} is 0"


def _inflexibility(name: str, unit: Converter) -> Iterator[str]:
    if unit.lowest:
        yield f"{name} runs at {_kw(unit.lowest)} kW or more" + (
            f" while on, for at least {unit.min_up_hours} h"
            if unit.committable
            else ", and is not committable"
        )
    if unit.committable and unit.min_down_hours > 1:
        yield f"{name} stays off for at least {unit.min_down_hours} h"
    if unit.ramp is not None:
        yield f"{name} ramps {_kw(unit.ramp)} kW an hour"


def _couplings(hub: Hub, carrier: str) -> Iterator[str]:
    """All that may keep the parts from their ratings, or take the carrier from the load."""
    for name, store in hub.stores.items():
        if store.carrier == carrier and store.capacity:
            usable = (store.soc_max - store.soc_min) * store.capacity
            yield f"{name} holds {_kw(usable)} kWh at most, and must close at {store.closing_soc:.0%}"
    takers = []
    for name, unit in hub.converters.items():
        if carrier in unit.outputs and unit.capacity:
            needs = [f"needs {one}" for one in unit.inputs | unit.no_load if one != carrier]
            needs += [f"needs a use for its {one}" for one in unit.outputs if one != carrier]
            if needs:
                yield f"{name} {' and '.join(needs)}"
            yield from _inflexibility(name, unit)
        elif carrier in unit.inputs | unit.no_load and unit.capacity and (unit.outputs or unit.lowest):
            takers.append(name)
    if takers:
        yield f"{carrier} is also taken by {', '.join(takers)}"


def _forced_supply(hub: Hub, carrier: str) -> Iterator[str]:
    """All that may give a carrier when nothing needs it."""
    for name, unit in hub.converters.items():
        if carrier in unit.outputs and unit.capacity:
            if others := [one for one in unit.outputs if one != carrier]:
                yield f"{name} gives it along with {' and '.join(others)}"
            yield from _inflexibility(name, unit)
    for name, store in hub.stores.items():
        if store.carrier == carrier and store.exact_end and store.capacity:
            yield f"{name} must close at exactly {store.closing_soc:.0%}"
