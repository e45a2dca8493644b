"""What the model of a horizon depends on, beyond the hub's coefficients."""

import operator
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from ies_gym.data import Floats
from ies_gym.data.hub import Hub, HubState, Value
from ies_gym.data.hub.primitives import Primitives, lower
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
        periods: for a market with a demand charge, how many of the steps lie in each billing period.
        times: multiplies a term by a binary. Planning gives its own, as its capacities are variables.
        extension: adds a caller's own constraints to the compiled model, and returns its new variables.
        columns: the series that prices and ratios name.
        available: the kW that a source or converter can use, where a column gives that share.
        limit: by flow of a market, its most kW.
        lowest: a converter's lowest level while on.
        switching: a committable one's highest level after a start, and before a stop.
        ramp: the kW by which a level may change in one step.
        shortfall_price: for each carrier whose balance may be open.
        excess_price: the price of what is missing beyond the load, where that is another.
        level_before: the level in the step before. A converter without one is free in the first step.
        may_switch: for each hour, 1 if a committable converter may start or stop as it begins.
        closing: a store's lowest and highest energy at the end.
        demand_charge: money per kW in each of `periods`.
        peak_before: the purchase that is already paid for in the first of them.
        floor: the energy below which a store pays `floor_price` per kWh, in each step, floor after floor.
        worth_kwh, worth_price: slices of a store's last energy, from empty up, and what a kWh of each earns.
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

        return cls(
            hub=hub,
            steps=range(start.step, last + 1),
            step_minutes=day.step_minutes,
            load={carrier: coming(load) for carrier, load in plant.loads.items()},
            columns={name: coming(name) for name in _prices_and_ratios(plant)},
            capacity=capacity,
            available={
                name: coming(flow.available) * flow.rated_kw
                for name, flow in plant.flows.items()
                if isinstance(flow.available, str)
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

    def in_units_of(self, kw: float) -> Self:
        """The same inputs with `kw` as the unit of power, so that every cost is that many times less."""
        scaled: dict[str, Any] = {
            key: {name: term / kw for name, term in getattr(self, key).items()} for key in _SIZED
        }
        return replace(self, **scaled)

    def shape(self) -> Hashable:
        """What two inputs share if their models differ only in the terms."""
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
    """NumPy's numbers as Python's, with which Pyomo builds expressions far sooner."""
    return term.item() if isinstance(term, np.generic) else term


def _prices_and_ratios(plant: Primitives) -> Iterator[str]:
    """The columns that multiply a flow."""
    for flow in plant.flows.values():
        values = flow.price, *(exchange.ratio for exchange in flow.exchanges)
        yield from (value for value in values if isinstance(value, str))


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
        "level_before": dict(start.level),
        "on_before": {name: float(start.on[name]) for name in modes if name in start.level},
        "may_switch": {name: may_switch(name) for name in modes},
    }


def _billing_inputs(
    plant: Primitives, day: Horizon, start: HubState, last: int, steps_after: int
) -> dict[str, Any]:
    """The fields that state the peaks."""
    periods, charges = {}, {}
    for name, peak in plant.peaks.items():
        overlaps = [
            (min(period.steps.stop, last) - max(period.steps.start, start.step - 1), period.charge)
            for period in peak.periods(last + steps_after, day.step_minutes)
        ]
        periods[name] = tuple(steps for steps, _ in overlaps if steps > 0)
        charges[name] = np.array([charge for steps, charge in overlaps if steps > 0])
    peaks = {name: start.peak.get(name, 0.0) for name in periods}
    return {"periods": periods, "demand_charge": charges, "peak_before": peaks}
