"""An independent check of a schedule against a hub's rules, in plain arithmetic.

Nothing here is shared with the Pyomo model or the compiled step, nor with the parts' own methods, so that it
can catch a fault in any of them.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ies_gym.data import Case, Floats, InputError
from ies_gym.data.errors import check_whole
from ies_gym.data.hub import Converter, HubState, Market, Source, Store, Value
from ies_gym.data.steps import NEGLIGIBLE_KW
from ies_gym.data.timeseries import Horizon

from .findings import Audit as Audit
from .findings import Schedule, read_columns
from .problem import Start
from .solution import horizon

_Checks = Iterator[tuple[str, Floats]]
"""Each rule's name, and by how much each step breaks it. What is not above 0 keeps it."""


def audit(
    case: Case,
    day: int | Horizon,
    schedule: Schedule,
    *,
    loads: str = "forecast",
    start: Start = None,
    days: int = 1,
    step_minutes: int = 60,
    steps_after: int = 0,
) -> Audit:
    """Cost and check a schedule, given as columns or as one dispatch per step. The rest is as for `solve`.

    Shortfall is worked out from the balances; any that the schedule declares is ignored.
    """
    series = horizon(case, day, loads, days, step_minutes)
    case.kind.check_inputs(case, series, start)
    found: Audit = case.kind.audit(case, series, schedule, start, steps_after)
    return found


def audit_hub(
    case: Case, day: Horizon, schedule: Schedule, start: HubState | None, steps_after: int
) -> Audit:
    """Cost a schedule of a hub, and check it against each part's rules."""
    return _Ledger(case, day, schedule, start, check_whole("steps_after", steps_after, 0)).audit()


def _outside(flow: Floats, low: ArrayLike, high: ArrayLike) -> Floats:
    return np.asarray(np.maximum(np.subtract(low, flow), np.subtract(flow, high)))


class _Ledger:
    """Goes through a hub's parts. Each books what it supplies and costs, and yields its checks."""

    def __init__(
        self, case: Case, day: Horizon, schedule: Schedule, start: HubState | None, steps_after: int
    ) -> None:
        self.case, self.day, self.dt, self.steps_after = case, day, day.dt, steps_after
        hub = case.plant
        self.start = start or HubState(
            1, {name: one.soc_start * one.capacity for name, one in hub.stores.items()}
        )
        self.passed = check_whole("the start's step", self.start.step, 1, day.steps) - 1
        self.x = read_columns(schedule, day.steps - self.passed, lambda _: hub.dispatch_names)
        self.supply = {carrier: self.given(0.0) for carrier in hub.carriers}
        self.costs: dict[str, dict[str, float]] = defaultdict(dict)
        self.usage: dict[str, dict[str, float]] = defaultdict(dict)

    def given(self, value: Value) -> Floats:
        return self.day.each_step(value)[self.passed :]

    def pay(self, kind: str, name: str, price: Value, kw: Floats) -> None:
        self.costs[kind][name] = self.dt * float(self.given(price) @ kw)

    def kwh(self, kw: Floats) -> float:
        return self.dt * float(kw.sum())

    def audit(self) -> Audit:
        hub = self.case.plant
        checks: Any = {
            "sources": self.source,
            "markets": self.market,
            "converters": self.converter,
            "stores": self.store,
        }
        broken: dict[int | str, Floats] = {
            f"{section}.{name}: {rule}": excess
            for section, name, part in hub.parts()
            for rule, excess in checks[section](name, part)
        }
        penalty = shortfall = 0.0
        for carrier, supply in self.supply.items():
            load, price = self.given(hub.loads.get(carrier, 0.0)), self.case.slack_prices[carrier]
            broken[f"balance of {carrier}"] = open_kw = abs(load - supply)
            open_kwh, beyond_load = self.dt * open_kw.sum(), self.dt * (-supply).clip(min=0).sum()
            penalty += float(price.shortfall * (open_kwh - beyond_load) + price.excess * beyond_load)
            shortfall += float(open_kwh)
        violations = {rule: float(excess.max(initial=0.0)) for rule, excess in broken.items()}
        direct = float(sum(sum(parts.values()) for parts in self.costs.values()))
        return Audit(direct, 0.0, penalty, shortfall, violations, dict(self.costs), dict(self.usage))

    def source(self, name: str, source: Source) -> _Checks:
        self.supply[source.carrier] += self.x[name]
        self.pay("running", name, source.cost, self.x[name])
        available = source.capacity * self.given(source.available)
        self.usage["curtailed_kwh"][name] = self.kwh((available - self.x[name]).clip(min=0))
        yield "range", _outside(self.x[name], 0.0, available)

    def market(self, name: str, market: Market) -> _Checks:
        bought, sold = self.x[f"{name}_buy"], self.x[f"{name}_sell"]
        self.supply[market.carrier] += bought - sold
        label = f"markets.{name}" if name in self.case.plant.sized_parts() else name
        self.pay("purchases", label, market.buy or 0.0, bought)
        self.pay("sales", label, market.sell or 0.0, -sold)
        self.usage["bought_kwh"][name], self.usage["sold_kwh"][name] = self.kwh(bought), self.kwh(sold)
        limit = np.inf if market.limit is None else self.given(market.limit)
        yield "buy", _outside(bought, 0.0, 0.0 if market.buy is None else limit)
        limit = limit if market.sell_limit is None else self.given(market.sell_limit)
        yield "sell", _outside(sold, 0.0, 0.0 if market.sell is None else limit)
        yield "both ways", np.minimum(bought, sold)
        length, end = round(market.billing_days * 24 / self.dt), self.day.steps + self.steps_after
        peak, charged = self.start.peak.get(name, 0.0), 0.0
        for step, kw in enumerate(bought.tolist() if market.demand_charge else (), self.passed):
            began = step - step % length
            peak = 0.0 if step == began else peak
            charged += market.demand_charge * min(1.0, (end - began) / length) * max(kw - peak, 0.0)
            peak = max(peak, kw)
        self.costs["demand_charges"][label] = charged

    def converter(self, name: str, unit: Converter) -> _Checks:
        level = self.x[name]
        on = self.x[f"{name}_on"] > 0.5 if unit.committable else np.ones(len(level), dtype=bool)
        for carrier, ratio in unit.outputs.items():
            self.supply[carrier] += self.given(ratio) * level
        for carrier, ratio in unit.inputs.items():
            self.supply[carrier] -= self.given(ratio) * level
        for carrier, idle in unit.no_load.items():
            self.supply[carrier] -= idle * unit.capacity * on
        self.pay("running", name, unit.cost, level)
        lowest = min(max(unit.min_level, unit.min_load * unit.capacity), unit.capacity)
        yield "range", _outside(level, lowest * on, unit.capacity * self.given(unit.available) * on)

        last = self.start.level.get(name)
        ran = on[0] if last is None else self.start.on.get(name, not unit.committable or last > NEGLIGIBLE_KW)
        before, was_on = (
            np.append(level[0] if last is None else last, level[:-1]),
            np.append(bool(ran), on[:-1]),
        )
        if unit.ramp is not None:
            yield "ramp", (abs(level - before) - unit.ramp * self.dt) * (on & was_on)
        if unit.committable:
            self.usage["starts"][name] = starts = int((on & ~was_on).sum())
            self.costs["starts"][name] = unit.start_cost * starts
            yield "on or off", abs(self.x[f"{name}_on"] - on)
            yield from self.timing(name, unit, on, was_on)
        if unit.committable and unit.ramp is not None:
            edge = max(lowest, unit.ramp * self.dt)
            yield "ramp after a start", (level - edge) * (on & ~was_on)
            yield "ramp before a stop", (before - edge) * (was_on & ~on)

    def timing(self, name: str, unit: Converter, on: NDArray[np.bool_], was_on: NDArray[np.bool_]) -> _Checks:
        switches = np.flatnonzero(on != was_on)
        clock, starting = (self.passed + switches) * self.dt, on[switches]
        held = np.ceil(self.passed * self.dt) + self.start.hours_held.get(name, 0)
        free_from = clock + np.where(starting, unit.min_up_hours, unit.min_down_hours)
        early = np.append(held if name in self.start.level else 0.0, free_from)[:-1] - clock
        yield "switches on the hour", np.array([np.count_nonzero(clock % 1)], dtype=float)
        yield "min_up_hours", early[~starting]
        yield "min_down_hours", early[starting]

    def store(self, name: str, store: Store) -> _Checks:
        charge, discharge, energy = (self.x[f"{name}_{flow}"] for flow in ("charge", "discharge", "energy"))
        if name not in self.start.energy:
            raise InputError(f"the start lacks the energy of {name}")
        self.supply[store.carrier] += discharge - charge
        self.pay("running", name, store.cost, charge + discharge)
        size, kept = store.capacity, (1 - store.standing_loss) ** self.dt
        self.usage["cycles"][name] = self.kwh(discharge) / store.efficiency / size if size else 0.0
        power, before = store.power_ratio * size, np.append(self.start.energy[name], energy[:-1])
        added = self.dt * (store.efficiency * charge - discharge / store.efficiency)
        yield "energy from step to step", abs(energy - kept * before - added)
        yield "state of charge", _outside(energy, store.soc_min * size, store.soc_max * size)
        yield "power", _outside(np.append(charge, discharge), 0.0, power)
        yield "both ways", np.minimum(charge, discharge)
        fullest = emptiest = energy[-1:]
        for _ in range(self.steps_after):
            fullest = kept * fullest + self.dt * store.efficiency * power
            emptiest = kept * emptiest - self.dt * power / store.efficiency
        close = size * (store.soc_start if store.soc_end is None else store.soc_end)
        yield "closing", np.maximum(close - fullest, (emptiest - close) * store.exact_end)
