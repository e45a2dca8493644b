"""What the model of a horizon depends on, beyond the plant's coefficients."""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from ies_gym.data import CARRIERS, DEVICES, Case, Day
from ies_gym.data.errors import check_whole
from ies_gym.data.series import DECLARED

from ..nine.schedule import STORES, State, StepState

Term = Any
"""A number or a Pyomo expression."""

RENEWABLES = tuple(name.removesuffix("_pu") for name, one in DECLARED.items() if one.kind == "availability")
_PRICES = tuple(name for name, one in DECLARED.items() if one.kind == "price")
_NOT_TERMS = ("first_step", "step_minutes", "times")


@dataclass(frozen=True)
class Inputs:
    """The data of a horizon. Series run from `first_step` to its end, which is on the hour.

    Attributes:
        chp_min_power: the turbine's lowest output while on.
        chp_edge_power: its highest in the first step after a start, and in the last before a stop.
        price: each series of that kind, by name.
        excess_surcharge: what a kWh unserved beyond the load costs on top of `shortfall_price`, if anything.
        chp_before: the output in the step before. None makes the first step free.
        may_switch: for each hour of a committable turbine, 1 if it may start or stop as the hour begins.
        closing: each store's lowest and highest energy at the end.
        times: multiplies a term by a binary. Where capacities are variables, give `exact_products(block)`.
    """

    capacity: Mapping[str, Term]
    chp_min_power: Term
    chp_edge_power: Term
    load: Mapping[str, Sequence[Term]]
    available: Mapping[str, Sequence[Term]]
    price: Mapping[str, Sequence[Term]]
    shortfall_price: Term
    excess_surcharge: Term | None
    chp_before: Term | None
    on_before: Term
    may_switch: Sequence[Term]
    energy_before: Mapping[str, Term]
    closing: Mapping[str, Sequence[Term]]
    first_step: int = 1
    step_minutes: int = 60
    times: Callable[[Term, Term], Term] = operator.mul

    @classmethod
    def of(cls, case: Case, day: Day, start: State | StepState | None = None, steps_after: int = 0) -> Self:
        """The inputs of a fixed plant, from `start` to the end of `day`."""
        plant, per_hour = case.plant, 60 // day.step_minutes
        check_whole("steps_after", steps_after, 0)
        start = StepState.of(start, plant, day.step_minutes).checked(
            plant, day.steps, day.step_minutes, steps_after
        )
        capacity = {device: plant.capacities[device] for device in DEVICES}
        series = {name: values[start.step - 1 :] for name, values in day.columns(plant).items()}
        passed, within = divmod(start.step - 1, per_hour)
        held = 1 if start.chp_power is None else start.hours_held + (within > 0)
        hours = day.steps // per_hour - passed if plant.chp.committable else 0
        return cls(
            capacity=capacity,
            chp_min_power=plant.chp_min_power,
            chp_edge_power=min(max(plant.chp_min_power, plant.chp.ramp * day.dt), plant.chp_max_power),
            load={carrier: series[f"{carrier}_kw"].tolist() for carrier in CARRIERS},
            available={name: (series[f"{name}_pu"] * capacity[name]).tolist() for name in RENEWABLES},
            price={name: series[name].tolist() for name in _PRICES},
            shortfall_price=case.penalty_price,
            excess_surcharge=case.excess_price - case.penalty_price or None,
            chp_before=start.chp_power,
            on_before=float(start.chp_on),
            may_switch=[float(hour >= held) for hour in range(hours)],
            energy_before={store: getattr(start, f"{store}_energy") for store in STORES},
            closing={
                name: [
                    share * capacity[name]
                    for share in getattr(plant, name).closing_range(steps_after, day.dt)
                ]
                for name in STORES
            },
            first_step=start.step,
            step_minutes=day.step_minutes,
        )

    @property
    def dt(self) -> float:
        """A step's length in hours."""
        return self.step_minutes / 60

    @property
    def steps(self) -> range:
        return range(self.first_step, self.first_step + len(self.load[CARRIERS[0]]))

    def hour(self, step: int) -> int:
        """The hour in which a step lies. Both count from 1."""
        return (step - 1) * self.step_minutes // 60 + 1

    def at(self, series: Sequence[Term], step: int) -> Term:
        return series[step - self.first_step]

    def terms(self) -> list[Term]:
        """Every term, in one fixed order."""
        flat: list[Term] = []
        for held in self._held().values():
            for part in held.values() if isinstance(held, dict) else [held]:
                flat += part if isinstance(part, list) else [part]
        return flat

    def with_each_term(self, new: Callable[[], Term]) -> Self:
        """Inputs of the same shape, with `new()` in place of each term."""

        def renewed(held: Any) -> Any:
            if isinstance(held, dict):
                return {name: renewed(part) for name, part in held.items()}
            return [new() for _ in held] if isinstance(held, list) else new()

        return replace(self, **{name: renewed(held) for name, held in self._held().items()})

    def _held(self) -> dict[str, Any]:
        named = ((one.name, getattr(self, one.name)) for one in fields(self) if one.name not in _NOT_TERMS)
        return {name: held for name, held in named if held is not None}
