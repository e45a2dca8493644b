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
from .findings import Bill, Schedule, read_columns
from .problem import Start
from .solution import horizon

_Mask = NDArray[np.bool_]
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


def _lowest(unit: Converter) -> float:
    return min(max(unit.min_level, max(unit.min_load, *unit.curve[:1], 0) * unit.capacity), unit.capacity)


class _Ledger:
    """Goes through a hub's parts. Each books what it supplies and costs, and yields its checks."""

    def __init__(
        self, case: Case, day: Horizon, schedule: Schedule, start: HubState | None, steps_after: int
    ) -> None:
        self.case, self.day, self.dt, self.steps_after = case, day, day.dt, steps_after
        hub = case.plant
        self.start = start or HubState(
            1,
            {name: one.soc_start * one.capacity for name, one in hub.stores.items()},
            {
                name: min(max(kw, _lowest(unit)), unit.capacity) if kw or not unit.committable else 0.0
                for name, unit in hub.converters.items()
                if (kw := unit.initial_level) is not None
            },
        )
        self.passed = check_whole("the start's step", self.start.step, 1, day.steps) - 1
        self.x = read_columns(schedule, day.steps - self.passed, lambda _: hub.dispatch_names)
        self.supply = {carrier: self.given(0.0) for carrier in hub.carriers}
        self.costs: dict[str, dict[str, float]] = defaultdict(dict)
        self.usage: dict[str, dict[str, float]] = defaultdict(dict)
        self.bills: list[Bill] = []

    def given(self, value: Value) -> Floats:
        return self.day.each_step(value)[self.passed :]

    def pay(self, kind: str, name: str, price: Value, kw: Floats) -> None:
        self.costs[kind][name] = self.dt * float(self.given(price) @ kw)

    def emit(self, name: str, factor: Value, kw: Floats) -> None:
        if factor:
            self.usage["emissions_kg"][name] = kg = self.dt * float(self.given(factor) @ kw)
            self.costs["emissions"][name] = self.case.plant.carbon_price * kg / 1000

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
        totals = {kind: float(sum(parts.values())) for kind, parts in self.costs.items()}
        emission, kg = totals.pop("emissions", 0.0), float(sum(self.usage.get("emissions_kg", {}).values()))
        costs, usage, direct = dict(self.costs), dict(self.usage), sum(totals.values(), 0.0)
        return Audit(direct, emission, penalty, shortfall, violations, costs, usage, kg, tuple(self.bills))

    def source(self, name: str, source: Source) -> _Checks:
        self.supply[source.carrier] += self.x[name]
        self.pay("running", name, source.cost, self.x[name])
        self.emit(name, source.emissions, self.x[name])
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
        self.emit(label, market.emissions, bought)
        bills = list(self.bill(name, market, bought, sold))
        self.costs["demand_charges"][label] = sum(sum(bill.demand_charges.values()) for bill in bills)
        if market.fixed_charge:
            self.costs["fixed_charges"][label] = sum(bill.fixed_charge for bill in bills)
        self.bills += bills

    def calendar(self, market: Market) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """For each step of the whole episode, the number of its billing period, and that period's days."""
        days = np.arange(self.day.steps + self.steps_after) // round(24 / self.dt)
        if market.billing_days != "month":
            return days // market.billing_days, np.full(len(days), market.billing_days)
        if self.day.date is None:
            raise InputError(
                'billing_days = "month" needs the first day\'s date, as in Horizon(..., date=...)'
            )
        months = (np.datetime64(self.day.date) + days).astype("datetime64[M]")
        return months.astype(int), ((months + 1).astype("datetime64[D]") - months).astype(int)

    def bill(self, name: str, market: Market, bought: Floats, sold: Floats) -> Iterator[Bill]:
        periods, days = self.calendar(market)
        own = periods[self.passed : self.day.steps]
        rates = {(name, "demand_charge"): market.demand_charge} if market.demand_charge else {}
        named = {(f"{name}_{key}", key): rate for key, rate in market.demand_charges.items()}
        for period in np.unique(own):
            steps, whole = np.flatnonzero(own == period), np.flatnonzero(periods == period)
            share, charges = self.dt / 24 / days[whole[0]], {}
            goes_on = steps[0] == 0 and (whole[0] < self.passed or not self.passed)
            for (peak, key), rate in {**rates, **named}.items():
                paid = self.start.peak.get(peak, 0.0) * (1.0 if isinstance(rate, str) else rate) * goes_on
                charges[key] = float(
                    share * len(whole) * max((self.given(rate) * bought)[steps].max() - paid, 0.0)
                )
            first = (self.passed + int(steps[0])) // round(24 / self.dt)
            yield Bill(
                name,
                first + 1,
                len(steps) / round(24 / self.dt),
                self.day.date and str(np.datetime64(self.day.date) + first),
                self.dt * float((self.given(market.buy or 0.0) * bought)[steps].sum()),
                0.0 - self.dt * float((self.given(market.sell or 0.0) * sold)[steps].sum()),
                charges,
                float(market.fixed_charge * share * len(steps)),
            )

    def along_curve(self, unit: Converter, ratios: Value | tuple[Value, ...], level: Floats) -> Floats:
        """A flow's kW at each level. It runs straight between the curve's points, and from 0 to the first."""
        if not isinstance(ratios, tuple):
            return self.given(ratios) * level
        points = unit.capacity * np.array([0.0, *unit.curve])
        flows = points[:, None] * np.array([self.given(ratio) for ratio in (0.0, *ratios)])
        return np.array([np.interp(kw, points, own) for kw, own in zip(level, flows.T, strict=True)])

    def converter(self, name: str, unit: Converter) -> _Checks:
        level = self.x[name]
        on = self.x[f"{name}_on"] > 0.5 if unit.committable else np.ones(len(level), dtype=bool)
        for carrier, ratios in unit.outputs.items():
            self.supply[carrier] += self.along_curve(unit, ratios, level)
        for carrier, ratios in unit.inputs.items():
            self.supply[carrier] -= self.along_curve(unit, ratios, level)
        for carrier, idle in unit.no_load.items():
            self.supply[carrier] -= idle * unit.capacity * on
        self.pay("running", name, unit.cost, level)
        self.emit(name, unit.emissions, level)
        lowest, most = _lowest(unit), unit.capacity * self.given(unit.available)
        yield "range", _outside(level, np.minimum(lowest, most) * on, most * on)

        last = self.start.level.get(name)
        ran = on[0] if last is None else self.start.on.get(name, not unit.committable or last > NEGLIGIBLE_KW)
        before = np.append(level[0] if last is None else last, level[:-1])
        was_on = np.append(bool(ran), on[:-1])
        if unit.ramp is not None:
            ramp = unit.ramp * self.dt
            low, high = np.minimum(before - ramp, most), np.maximum(before + ramp, lowest)
            yield "ramp", _outside(level, low, high) * (on & was_on)
        if not unit.committable:
            return
        tripped = (most < lowest * (1 - 1e-9)) | ((most == 0) & (unit.capacity > 0))
        stops = was_on & ~on & ~tripped
        self.usage["starts"][name] = starts = int((on & ~was_on).sum())
        self.costs["starts"][name] = unit.start_cost * starts
        if unit.stop_cost:
            self.costs["stops"][name] = unit.stop_cost * int(stops.sum())
        yield "on or off", abs(self.x[f"{name}_on"] - on)
        if unit.available != 1:
            yield "off while tripped", 1.0 * (on & tripped)
        yield from self.timing(name, unit, on, was_on, tripped)
        if unit.ramp is not None:
            edge = max(lowest, unit.ramp * self.dt)
            yield "ramp after a start", (level - edge) * (on & ~was_on)
            yield "ramp before a stop", (before - edge) * stops

    def timing(self, name: str, unit: Converter, on: _Mask, was_on: _Mask, tripped: _Mask) -> _Checks:
        switches = np.flatnonzero(on != was_on)
        clock, starting = (self.passed + switches) * self.dt, on[switches]
        held = np.ceil(self.passed * self.dt) + self.start.hours_held.get(name, 0)
        free_from = clock + np.where(starting, unit.min_up_hours, unit.min_down_hours)
        early = np.append(held if name in self.start.level else 0.0, free_from)[:-1] - clock
        yield "switches on the hour", np.array([np.count_nonzero(clock[~tripped[switches]] % 1)], dtype=float)
        yield "min_up_hours", early[~starting & ~tripped[switches]]
        yield "min_down_hours", early[starting]

    def store(self, name: str, store: Store) -> _Checks:
        charge, discharge, energy = (self.x[f"{name}_{flow}"] for flow in ("charge", "discharge", "energy"))
        if name not in self.start.energy:
            raise InputError(f"the start lacks the energy of {name}")
        self.supply[store.carrier] += discharge - charge
        self.pay("running", name, store.cost, charge + discharge)
        size, kept = store.capacity, (1 - store.standing_loss) ** self.dt
        inward, outward = np.broadcast_to(store.efficiency, 2).tolist()
        most_in, most_out = (size * np.broadcast_to(store.power_ratio, 2)).tolist()
        self.usage["cycles"][name] = self.kwh(discharge) / outward / size if size else 0.0
        before = np.append(self.start.energy[name], energy[:-1])
        added = self.dt * (inward * charge - discharge / outward)
        yield "energy from step to step", abs(energy - kept * before - added)
        yield "state of charge", _outside(energy, store.soc_min * size, store.soc_max * size)
        yield "power", np.maximum(_outside(charge, 0.0, most_in), _outside(discharge, 0.0, most_out))
        yield "both ways", np.minimum(charge, discharge)
        fullest = emptiest = energy[-1:]
        for _ in range(self.steps_after):
            fullest = kept * fullest + self.dt * inward * most_in
            emptiest = kept * emptiest - self.dt * most_out / outward
        close = size * (store.soc_start if store.soc_end is None else store.soc_end)
        yield "closing", np.maximum(close - fullest, (emptiest - close) * store.exact_end)
