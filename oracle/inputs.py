"""The data that the model takes for one horizon: its series, capacities and opening state."""

import operator
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from ies_gym.data import Floats
from ies_gym.data.hub import Hub, HubState, Value
from ies_gym.data.hub.primitives import Primitives, is_tripped, lower
from ies_gym.data.hub.shortfall import SlackPrice
from ies_gym.data.timeseries import Horizon

Term = Any
"""A number or a Pyomo expression."""
Terms = Any
"""An array of numbers, or a list of terms."""


def _terms(*, several: bool = False, sized: bool = False) -> Any:
    """A field that maps names to a term, or to `several`. It is `sized` if it grows with the plant."""
    return field(default_factory=dict, metadata={"several": several, "sized": sized})


@dataclass(frozen=True)
class Inputs:
    """The data of a horizon, each by the name of its part or carrier. Series have a term for each of `steps`.

    Attributes:
        hub: the model reads its wiring and coefficients as `plant`, and takes no capacity from it.
        steps: counted from 1 at the episode's start.
        periods: for each peak, how many of the steps lie in each billing period.
        times: multiplies a term by a binary. Planning gives its own, as its capacities are variables.
        extension: adds a caller's own constraints to the compiled model, and returns its new variables.
        columns: the series that prices, ratios, emissions and peaks' weights name.
        available: the kW that a source or converter can use, where that varies or derates it.
        limit: the upper bound of each market's flow, in kW.
        lowest: a converter's lowest level while on.
        switching: a committable converter's highest level after a start, and before a stop.
        ramp: the kW by which a level may change in one step.
        shortfall_price: for each carrier whose balance may be open.
        excess_price: the price of what is missing beyond the load, where that price differs.
        level_before: the level in the step before. A converter without one is free in the first step.
        may_switch: for each hour, 1 if a committable converter may start or stop as it begins.
        min_relief, free_range: where availability is below the minimum of a unit that is never off, it must
            use all that it has. The first is then its capacity and the second 0, and otherwise the reverse.
        forced_fall, forced_rise: the kW by which a change of availability may override a ramp.
        untripped: for each step, 1 until a committable converter has tripped in that hour.
        trip_ends_run: for each hour, 1 if a trip has ended any run of the hour before.
        start_binds: for each hour and each hour of the minimum up time before it, 1 if no trip lies between.
        fixed_cost: a market's fixed charge for these steps.
        closing: a store's lowest and highest energy at the end.
        demand_charge: money per unit of the peak in each of `periods`.
        peak_before: the peak that is already paid for in the first of them.
        floor: the energy below which a store pays `floor_price` per kWh, in each step, floor after floor.
        worth_kwh, worth_price: a store's terminal value, as slices from empty up and the price of each.
        rise_kw, rise_price: slices of the rise of a market's last peak, and what a kW of each costs.
        step_weights, holding_value: a factor on each step's costs, and what a kWh earns in each step that it
            is stored. They only change the prices of columns, so `Relaxation` applies them.
    """

    hub: Hub
    steps: range
    step_minutes: int = 60
    periods: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    times: Callable[[Term, Term], Term] = operator.mul
    extension: Callable[[Any, Any], Sequence[Any]] | None = None
    load: Mapping[str, Terms] = _terms(several=True, sized=True)
    columns: Mapping[str, Terms] = _terms(several=True)
    capacity: Mapping[str, Term] = _terms(sized=True)
    available: Mapping[str, Terms] = _terms(several=True, sized=True)
    limit: Mapping[str, Terms] = _terms(several=True, sized=True)
    lowest: Mapping[str, Term] = _terms(sized=True)
    switching: Mapping[str, Term] = _terms(sized=True)
    ramp: Mapping[str, Term] = _terms(sized=True)
    start_cost: Mapping[str, Term] = _terms(sized=True)
    stop_cost: Mapping[str, Term] = _terms(sized=True)
    fixed_cost: Mapping[str, Term] = _terms(sized=True)
    min_relief: Mapping[str, Terms] = _terms(several=True, sized=True)
    free_range: Mapping[str, Terms] = _terms(several=True, sized=True)
    forced_fall: Mapping[str, Terms] = _terms(several=True, sized=True)
    forced_rise: Mapping[str, Terms] = _terms(several=True, sized=True)
    untripped: Mapping[str, Terms] = _terms(several=True)
    trip_ends_run: Mapping[str, Terms] = _terms(several=True)
    start_binds: Mapping[str, Terms] = _terms(several=True)
    shortfall_price: Mapping[str, Term] = _terms()
    excess_price: Mapping[str, Term] = _terms()
    level_before: Mapping[str, Term] = _terms(sized=True)
    on_before: Mapping[str, Term] = _terms()
    may_switch: Mapping[str, Terms] = _terms(several=True)
    energy_before: Mapping[str, Term] = _terms(sized=True)
    closing: Mapping[str, Terms] = _terms(several=True, sized=True)
    demand_charge: Mapping[str, Terms] = _terms(several=True)
    peak_before: Mapping[str, Term] = _terms(sized=True)
    floor: Mapping[str, Terms] = _terms(several=True, sized=True)
    floor_price: Mapping[str, Terms] = _terms(several=True)
    terminal_kwh: Mapping[str, Terms] = _terms(several=True, sized=True)
    terminal_price: Mapping[str, Terms] = _terms(several=True)
    rise_kw: Mapping[str, Terms] = _terms(several=True, sized=True)
    rise_price: Mapping[str, Terms] = _terms(several=True)
    step_weights: Floats | None = None
    holding_value: Mapping[str, Floats] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        hub: Hub,
        day: Horizon,
        slack: Mapping[str, SlackPrice],
        start: HubState,
        steps_after: int = 0,
        last: int | None = None,
    ) -> Self:
        """The inputs of a fixed plant, from a checked `start` to the end of `day`, or to its step `last`."""
        passed, last, plant = start.step - 1, last or day.steps, lower(hub)
        steps_after += day.steps - last
        capacity = {flow.part: flow.capacity for flow in plant.flows.values() if flow.capacity is not None}

        def coming(value: Value) -> Floats:
            return day.each_step(value)[passed:last]

        inputs = cls(
            hub=hub,
            steps=range(start.step, last + 1),
            step_minutes=day.step_minutes,
            load={carrier: coming(load) for carrier, load in plant.loads.items()},
            columns={name: coming(name) for name in _prices_and_ratios(plant)},
            capacity=capacity,
            available={
                name: coming(flow.available) * flow.rated_kw
                for name, flow in plant.flows.items()
                if isinstance(flow.available, str) or flow.derates
            },
            limit={name: most[passed:last] for name, most in plant.trade_limits(day).items()},
            shortfall_price={carrier: price.shortfall for carrier, price in slack.items()},
            excess_price={
                carrier: one.excess for carrier, one in slack.items() if one.excess > one.shortfall
            },
            energy_before={name: start.energy[name] for name in plant.storages},
            closing={
                name: capacity[name] * np.array(storage.closing_range(steps_after, day.dt))
                for name, storage in plant.storages.items()
            },
            **_unit_inputs(hub, day, start, last),
            **_billing_inputs(plant, day, start, last, steps_after),
        )
        derated = [name for name, flow in plant.flows.items() if flow.derates]
        return replace(inputs, **_derating_inputs(inputs, derated)) if derated else inputs

    @property
    def plant(self) -> Primitives:
        return lower(self.hub)

    @property
    def first_step(self) -> int:
        return self.steps.start

    @property
    def dt(self) -> float:
        """A step's length in hours."""
        return self.step_minutes / 60

    @property
    def hours(self) -> range:
        return range(self.hour(self.steps[0]), self.hour(self.steps[-1]) + 1)

    def hour(self, step: int) -> int:
        """The hour in which a step lies. Both count from 1."""
        return (step - 1) * self.step_minutes // 60 + 1

    def at(self, series: Terms, step: int) -> Term:
        return as_python(series[step - self.steps.start])

    def value(self, value: Value, step: int) -> Term:
        """A price or a ratio in one step."""
        return self.at(self.columns[value], step) if isinstance(value, str) else value

    def highest_peak(self, name: str) -> float:
        """The most that a peak could reach in these steps."""
        peak = self.plant.peaks[name]
        weight = self.columns[peak.weight] if isinstance(peak.weight, str) else peak.weight
        return float((weight * self.limit[peak.flow]).max())

    def in_units_of(self, kw: float) -> Self:
        """The same inputs with `kw` as the unit of power, so that every cost is that many times less."""
        scaled: dict[str, Any] = {
            key: {name: term / kw for name, term in getattr(self, key).items()} for key in _SIZED
        }
        return replace(self, **scaled)

    def shape(self) -> Hashable:
        """A key that is equal for inputs whose models differ only in their numbers."""
        names = tuple(tuple(getattr(self, key)) for key in (*_SINGLE, *_SEVERAL))
        slices = tuple(map(len, (*self.floor.values(), *self.terminal_kwh.values(), *self.rise_kw.values())))
        timing = len(self.steps), self.step_minutes, self.steps[-1] * self.step_minutes % 60
        return self.plant.structure, names, slices, timing, tuple(self.periods.values()), self.extension

    def terms(self) -> Any:
        """Every term, in one fixed order."""
        single = [term for key in _SINGLE for term in getattr(self, key).values()]
        return np.concatenate([single, *(terms for key in _SEVERAL for terms in getattr(self, key).values())])

    def with_each_term(self, new: Callable[[], Term]) -> Self:
        """Inputs of the same shape, with `new()` in place of each term, in the order of `terms`."""
        renewed: dict[str, Any] = {key: {name: new() for name in getattr(self, key)} for key in _SINGLE}
        for key in _SEVERAL:
            renewed[key] = {name: [new() for _ in terms] for name, terms in getattr(self, key).items()}
        return replace(self, **renewed)


_SINGLE = tuple(one.name for one in fields(Inputs) if one.metadata and not one.metadata["several"])
_SEVERAL = tuple(one.name for one in fields(Inputs) if one.metadata.get("several"))
_SIZED = tuple(one.name for one in fields(Inputs) if one.metadata.get("sized"))


def as_python(term: Term) -> Term:
    """A NumPy number as a Python one, with which Pyomo builds expressions far faster."""
    return term.item() if isinstance(term, np.generic) else term


def _prices_and_ratios(plant: Primitives) -> Iterator[str]:
    """The columns that multiply a flow."""
    values = [value for flow in plant.flows.values() for value in (flow.price, flow.emissions)]
    values += [term.ratio for terms in plant.balances.values() for term in terms]
    values += [term.ratio for name in plant.curves for term in plant.flows[name].exchanges]
    values += [peak.weight for peak in plant.peaks.values()]
    return (value for value in values if isinstance(value, str))


def _unit_inputs(hub: Hub, day: Horizon, start: HubState, last: int) -> dict[str, Any]:
    """The fields that state the minimum levels, the ramps and the commitment."""
    plant, per_hour = lower(hub), 60 // day.step_minutes
    flows, modes = plant.flows.items(), plant.commitments
    passed, within = divmod(start.step - 1, per_hour)

    def may_switch(name: str) -> Floats:
        # A free first step needs no switch, and a start within the hour has missed that hour's.
        held = start.hours_held[name] + (within > 0) if name in start.level else 1
        return (np.arange(-(-last // per_hour) - passed) >= held).astype(float)

    return {
        "lowest": {name: flow.lowest for name, flow in flows if flow.lowest is not None},
        "switching": {name: one.switching_level(day.dt) for name, one in modes.items()},
        "ramp": {  # one beyond any capacity binds nothing, and would only cost the solver its accuracy
            name: min(flow.ramp * day.dt, max((flow.rated_kw, *(hub.converters[name].bounds or ()))))
            for name, flow in flows
            if flow.ramp is not None
        },
        "start_cost": {name: one.start_cost for name, one in modes.items()},
        "stop_cost": {name: one.stop_cost for name, one in modes.items()},
        "level_before": dict(start.level),
        "on_before": {name: float(start.on[name]) for name in modes if name in start.level},
        "may_switch": {name: may_switch(name) for name in modes},
    }


def _derating_inputs(inputs: Inputs, names: Sequence[str]) -> dict[str, Any]:
    """The fields by which availability overrides these units' minimum loads, ramps and commitment."""
    found: dict[str, Any] = defaultdict(dict, may_switch=dict(inputs.may_switch))
    for name in names:
        most, size, lowest = inputs.available[name], inputs.capacity[name], inputs.lowest.get(name, 0.0)
        if name in inputs.ramp:
            found["forced_fall"][name] = size * (np.diff(most, prepend=np.inf) < 0)
        if name in inputs.may_switch:
            for key, terms in _trip_inputs(inputs, name, is_tripped(most, lowest, size)).items():
                found[key][name] = terms
        elif name in inputs.lowest:
            short = most < lowest
            found["min_relief"][name], found["free_range"][name] = size * short, size * ~short
            if name in inputs.ramp:
                found["forced_rise"][name] = size * np.append(True, short[:-1])
    return found


def _trip_inputs(inputs: Inputs, name: str, tripped: Any) -> dict[str, Floats]:
    per_hour, count = 60 // inputs.step_minutes, len(inputs.hours)
    passed, by_hour = (inputs.first_step - 1) % per_hour, np.zeros((count, per_hour), bool)
    by_hour.flat[passed : passed + len(tripped)] = tripped
    out = np.logical_or.accumulate(by_hour, axis=1)
    # A trip within an hour counts from the next, which is the first that the unit is wholly off in.
    ends_run = out[:, 0] | np.append(False, out[:-1, -1])
    trips, hours = ends_run.cumsum(), np.arange(count)[:, None]
    earlier = (hours - np.arange(min(inputs.plant.commitments[name].min_up_hours, count))).clip(0)
    may_switch = inputs.may_switch[name]
    return {
        "untripped": 1.0 - out.ravel()[passed : passed + len(tripped)],
        "trip_ends_run": 1.0 * ends_run,
        "start_binds": 1.0 * (trips[earlier] == trips[:, None]).ravel(),
        "may_switch": np.maximum(may_switch, (trips > 0) * inputs.on_before.get(name, 0.0)) * ~out[:, 0],
    }


def _billing_inputs(
    plant: Primitives, day: Horizon, start: HubState, last: int, steps_after: int
) -> dict[str, Any]:
    """The fields that state the peaks and the fixed charges."""
    periods, charges = {}, {}
    for name, peak in plant.peaks.items():
        overlaps = [
            (min(period.steps.stop, last) - max(period.steps.start, start.step - 1), period.charge)
            for period in peak.periods(last + steps_after, day.step_minutes, day.date)
        ]
        periods[name] = tuple(steps for steps, _ in overlaps if steps > 0)
        charges[name] = np.array([charge for steps, charge in overlaps if steps > 0])
    peaks = {name: start.peak.get(name, 0.0) for name in periods}
    fixed = {
        name: sum(
            charge * len(range(max(steps.start, start.step - 1), min(steps.stop, last))) / len(steps)
            for steps, charge in billing.periods(billing.fixed_charge, last, day.step_minutes, day.date)
        )
        for name, billing in plant.billings.items()
        if billing.fixed_charge
    }
    return {"periods": periods, "demand_charge": charges, "peak_before": peaks, "fixed_cost": fixed}
