"""The kinds of part that a hub is made of. Each key has its unit, default and meaning here, and only here."""

import math
import re
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from numbers import Real
from typing import Annotated, Any, NamedTuple, Protocol, Self, TypeVar, get_args

from pydantic import (
    AfterValidator,
    Field,
    PlainValidator,
    StrictBool,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from ..settings import Efficiency, Fraction, Hours, NonNegative, Positive, Settings
from ..timeseries import Kind, Series
from .billing import BillingDays, BillingPeriod, billing_periods

Value = float | str
"""A number, or the name of a column of the profiles."""

Mark = TypeVar("Mark")

LONGEST_NAME = 100
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029]")


def _name(text: str) -> str:
    if not text.strip() or len(text) > LONGEST_NAME or _CONTROLS.search(text):
        raise ValueError(f"a name should be one line of 1 to {LONGEST_NAME} characters")
    if text != text.strip():
        raise ValueError("a name should not begin or end with a space")
    return text


Name = Annotated[str, AfterValidator(_name)]


def column_name(text: str) -> str:
    """Return `text` if a part may name such a column."""
    if _name(text).startswith("actual_"):
        raise ValueError(f"should name the column {text.removeprefix('actual_')!r}, whose twin comes with it")
    return text


class TakesColumn(NamedTuple):
    """Marks a key that takes a number or a column, and says what kind of quantity that is."""

    kind: Kind

    def checked(self, value: object) -> Value:
        limits = Series("", self.kind, "", "")
        if isinstance(value, str):
            return column_name(value)
        if isinstance(value, bool) or not isinstance(value, Real):
            raise ValueError("should be a number, or the name of a column")
        if not limits.low <= float(value) <= limits.high:
            raise ValueError(f"should lie between {limits.low:g} and {limits.high:g}")
        return float(value)


class Since(NamedTuple):
    """Marks a key that a later version of the case file brought. Its default must change nothing."""

    version: int


HUB_VERSION = 3
"""The version of the case file that brought hubs."""

Load = Annotated[Value, PlainValidator(TakesColumn("load").checked), TakesColumn("load")]
Power = Annotated[Value, PlainValidator(TakesColumn("power").checked), TakesColumn("power")]
Price = Annotated[Value, PlainValidator(TakesColumn("price").checked), TakesColumn("price")]
Share = Annotated[Value, PlainValidator(TakesColumn("availability").checked), TakesColumn("availability")]
Factor = Annotated[Value, PlainValidator(TakesColumn("signal").checked), TakesColumn("signal")]
"""An emission factor or a demand charge's rate. Like a signal's, its column is taken without any unit."""

MOST_CURVE_POINTS = 12
MOST_DEMAND_CHARGES = 8


def _ratio_or_list(value: object) -> Value | tuple[Value, ...]:
    checked = TakesColumn("ratio").checked
    return tuple(map(checked, value)) if isinstance(value, list | tuple) else checked(value)


def _one_or_pair(kind: Any) -> PlainValidator:
    adapter = TypeAdapter(kind)

    def checked(value: object) -> Any:
        if isinstance(value, list | tuple) and len(value) != 2:
            raise ValueError("should be one number, or a pair [charge, discharge]")
        try:
            if isinstance(value, list | tuple):
                return tuple(map(adapter.validate_python, value))
            return adapter.validate_python(value)
        except ValidationError as error:
            raise ValueError(error.errors()[0]["msg"]) from None

    return PlainValidator(checked)


def _days_or_month(value: object) -> object:
    if value != "month" and not (type(value) is int and 1 <= value <= 100_000):
        raise ValueError('should be a whole number of days from 1 to 100,000, or "month"')
    return value


Ratios = Annotated[Value | tuple[Value, ...], PlainValidator(_ratio_or_list), TakesColumn("ratio")]
Pair = float | tuple[float, float]
"""One number for both ways, or one for charging and one for discharging."""


def both_ways(value: Pair) -> tuple[float, float]:
    """A `Pair` as its numbers for charging and for discharging."""
    return value if isinstance(value, tuple) else (value, value)


def each_point(ratios: Value | tuple[Value, ...]) -> tuple[Value, ...]:
    """A ratio's values along a curve, or its only one."""
    return ratios if isinstance(ratios, tuple) else (ratios,)


class Use(NamedTuple):
    """A key that takes a number or a column, and what kind of quantity that is."""

    key: str
    kind: Kind
    value: Value | None


def daily_annuity(capital_cost: float, years: float, rate: float) -> float:
    """The money per day that repays a capital cost with its interest: (5) and (6)."""
    repaid = 1 - (1 + rate) ** -years
    recovery = rate / repaid if repaid else 1 / years
    return float(recovery * capital_cost / 365)


def _marks(annotation: object) -> Iterator[object]:
    """All that an annotation holds, at any depth."""
    yield annotation
    for inner in get_args(annotation):
        yield from _marks(inner)


@cache
def _marked(part: type[Settings], marker: type[Mark]) -> dict[str, Mark]:
    """The keys of a kind of part that have such a marker, each with its marker."""
    return {
        key: mark
        for key, field in part.model_fields.items()
        for mark in (*field.metadata, *_marks(field.annotation))
        if isinstance(mark, marker)
    }


class PartSettings(Settings):
    """The keys of one part."""

    def uses(self) -> Iterator[Use]:
        """Each key that takes a number or a column. A table, such as `inputs`, gives one for each entry."""
        for key, mark in _marked(type(self), TakesColumn).items():
            if isinstance(value := getattr(self, key), dict):
                for name, entry in value.items():
                    yield from (Use(f"{key}.{name}", mark.kind, one) for one in each_point(entry))
            else:
                yield Use(key, mark.kind, value)

    @property
    def format_version(self) -> int:
        """The oldest version of the case file that holds the part."""
        stated, marked = self.model_dump(exclude_defaults=True), _marked(type(self), Since)
        later = [mark.version for key, mark in marked.items() if key in stated]
        return max([HUB_VERSION + self._has_later_form(), *later])

    def _has_later_form(self) -> bool:
        """Whether a key of version 3 is set in a way that only version 4 allows."""
        return False


class Sized(PartSettings):
    """A part with a capacity, which planning chooses if the part has `bounds`."""

    capacity: NonNegative = Field(description="kW, or kWh for a store")
    bounds: tuple[NonNegative, NonNegative] | None = Field(
        default=None, description="[low, high]: the range within which planning chooses the capacity"
    )
    capital_cost: NonNegative | None = Field(default=None, description="money per kW or kWh of capacity")
    lifetime: Positive | None = Field(default=None, description="years over which the capital cost is repaid")

    @model_validator(mode="after")
    def _can_be_planned(self) -> Self:
        if self.bounds is not None and self.bounds[0] > self.bounds[1]:
            raise ValueError(f"bounds: the lower, {self.bounds[0]:g}, is above the upper, {self.bounds[1]:g}")
        if self.bounds is not None and self.capital_cost is None:
            raise ValueError("bounds needs capital_cost and lifetime, by which planning prices a capacity")
        if self.capital_cost is not None and self.lifetime is None:
            raise ValueError("capital_cost needs lifetime, the years over which it is repaid")
        return self


class Source(Sized):
    """A supply that may be curtailed, such as PV, or load that may be shed at a cost."""

    carrier: Name = Field(description="what it supplies")
    available: Share = Field(default=1.0, description="the share of the capacity that can be used")
    cost: Price = Field(default=0.0, description="money per kWh supplied")
    emissions: Annotated[Factor, Since(4)] = Field(default=0.0, description="kg of CO2 per kWh supplied")

    def flow_names(self, name: str) -> tuple[str, ...]:
        return (name,)


class Market(PartSettings):
    """A connection on which a carrier is bought or sold, but never both in one step."""

    carrier: Name = Field(description="what is traded")
    buy: Price | None = Field(default=None, description="money per kWh bought; without it, none can be")
    sell: Price | None = Field(default=None, description="money per kWh sold; without it, none can be")
    limit: Power | None = Field(default=None, description="kW, for buying and for selling; by default, none")
    sell_limit: Annotated[Power | None, Since(4)] = Field(
        default=None, description="kW that may be sold; by default, limit"
    )
    demand_charge: NonNegative = Field(
        default=0.0, description="money per kW of the highest purchase in each billing period"
    )
    billing_days: Annotated[BillingDays, PlainValidator(_days_or_month)] = Field(
        default=30, description='the days of a billing period, counted from the start; or "month"'
    )
    demand_charges: Annotated[dict[Name, Factor], Since(4)] = Field(
        default_factory=dict,
        description="rates by name; for each, a billing period pays its highest rate times purchase",
    )
    fixed_charge: Annotated[NonNegative, Since(4)] = Field(
        default=0.0, description="money per billing period"
    )
    emissions: Annotated[Factor, Since(4)] = Field(default=0.0, description="kg of CO2 per kWh bought")

    @model_validator(mode="after")
    def _trades(self) -> Self:
        if self.buy is None and self.sell is None:
            raise ValueError("needs a price to buy or to sell at: set buy, sell or both")
        if self.sell_limit is not None and self.sell is None:
            raise ValueError("sell_limit needs sell, the price of a sale")
        if self.demand_charge and self.buy is None:
            raise ValueError("demand_charge is paid on purchases, so it needs buy")
        for key in ("demand_charges", "emissions"):
            if getattr(self, key) and self.buy is None:
                raise ValueError(f"{key} go with purchases, so they need buy")
        if (count := len(self.demand_charges)) > MOST_DEMAND_CHARGES:
            raise ValueError(f"demand_charges has {count} rates, and the limit is {MOST_DEMAND_CHARGES}")
        for name, rate in self.demand_charges.items():
            if not isinstance(rate, str) and rate < 0:
                raise ValueError(f"demand_charges.{name} should not be negative, as {rate:g} is")
        return self

    def _has_later_form(self) -> bool:
        return self.billing_days == "month"

    def rates(self, name: str) -> dict[str, Value]:
        """The rate of each demand charge, by the name of its peak: the market's, and then the charge's."""
        named = {f"{name}_{charge}": rate for charge, rate in self.demand_charges.items()}
        return {peak: rate for peak, rate in {name: self.demand_charge, **named}.items() if rate}

    def flow_names(self, name: str) -> tuple[str, ...]:
        return f"{name}_buy", f"{name}_sell"

    def billing_periods(self, steps: int, step_minutes: int, date: str | None = None) -> list[BillingPeriod]:
        """The periods of an episode from an ISO date. One that is cut short pays its share of the charge."""
        return billing_periods(self.billing_days, self.demand_charge, steps, step_minutes, date)


class Converter(Sized):
    """A unit that takes and gives carriers in proportion to its level, such as a boiler or a turbine."""

    inputs: dict[Name, Ratios] = Field(default_factory=dict, description="kW taken per kW of level")
    outputs: dict[Name, Ratios] = Field(default_factory=dict, description="kW given per kW of level")
    available: Share = Field(default=1.0, description="the share of the capacity that can be used")
    cost: Price = Field(default=0.0, description="money per kWh of level")
    ramp: NonNegative | None = Field(
        default=None, description="kW by which the level may change in an hour; by default, any"
    )
    min_load: Fraction = Field(default=0.0, description="the lowest level while on, as a share of capacity")
    min_level: NonNegative = Field(
        default=0.0, description="the same in kW, if that is more; a smaller unit runs at its capacity"
    )
    committable: StrictBool = Field(
        default=False, description="whether it may be off; it starts and stops on the hour"
    )
    start_cost: NonNegative = Field(default=0.0, description="money per start")
    min_up_hours: Hours = Field(default=1, description="whole hours on after a start")
    min_down_hours: Hours = Field(default=1, description="whole hours off after a stop")
    no_load: dict[Name, NonNegative] = Field(
        default_factory=dict, description="kW also taken while on, per kW of capacity"
    )
    curve: Annotated[tuple[Fraction, ...], Since(4)] = Field(
        default=(), description="rising shares of capacity, ending at 1; a ratio may list a value for each"
    )
    initial_level: Annotated[NonNegative | None, Since(4)] = Field(
        default=None, description="kW before the episode, and 0 for off; by default, the first step is free"
    )
    stop_cost: Annotated[NonNegative, Since(4)] = Field(default=0.0, description="money per stop")
    emissions: Annotated[Factor, Since(4)] = Field(default=0.0, description="kg of CO2 per kWh of level")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not (self.inputs or self.outputs):
            raise ValueError("needs inputs or outputs, such as outputs = { heat = 0.9 }")
        self._check_curve()
        if self.derates and self.min_level and self.bounds:
            raise ValueError("min_level cannot go with both available and bounds; state it as min_load")
        if (kw := self.initial_level) is not None:
            for size in (self.capacity, *(self.bounds or ())):
                lowest = self.lowest_at(size)
                if not (lowest * (1 - 1e-9) <= kw <= size or (kw == 0 and self.committable)):
                    raise ValueError(
                        f"initial_level {kw:g} must lie between {lowest:g} and {size:g} kW"
                        + ", or be 0 for off" * self.committable
                        + ", as it must suit every capacity within bounds" * (size != self.capacity)
                    )
        return self

    def _check_curve(self) -> None:
        curve = list(self.curve)
        if len(curve) > MOST_CURVE_POINTS:
            raise ValueError(f"curve has {len(curve)} points, and the limit is {MOST_CURVE_POINTS}")
        if curve and (curve[-1] != 1 or any(high - low < 1e-4 for low, high in pairwise(curve))):
            raise ValueError(f"curve must have shares that rise and end at 1, as [0.3, 0.5, 1], not {curve}")
        if curve and 0 < self.min_load < curve[0]:
            raise ValueError(f"min_load is below {curve[0]:g}, at which the curve begins; leave it out")
        for side in ("inputs", "outputs"):
            for carrier, ratios in getattr(self, side).items():
                if isinstance(ratios, tuple) and (len(ratios) != len(curve) or not curve):
                    has = f"{len(curve)} shares" if curve else "none; set one, such as [0.3, 0.5, 1]"
                    raise ValueError(f"{side}.{carrier} has {len(ratios)} ratios, but curve has {has}")

    def _has_later_form(self) -> bool:
        return self.derates

    @property
    def derates(self) -> bool:
        """Whether `available` may override its ramp, its minimum load or its commitment."""
        return self.available != 1 and bool(self.links_steps or self.least_share or self.min_level)

    @property
    def least_share(self) -> float:
        """Its minimum load as a share of capacity: `min_load`, or the first share of its `curve`."""
        return max(self.min_load, self.curve[0]) if self.curve else self.min_load

    def ratios_at(self, point: int) -> tuple[dict[str, Value], dict[str, Value]]:
        """Its inputs and its outputs at one point of its `curve`. -1 is full load."""
        inputs, outputs = (
            {carrier: one[point] if isinstance(one, tuple) else one for carrier, one in side.items()}
            for side in (self.inputs, self.outputs)
        )
        return inputs, outputs

    @property
    def links_steps(self) -> bool:
        """Whether its level in one step limits the next, so that it is a part of the plant's state."""
        return self.committable or self.ramp is not None

    @property
    def lowest(self) -> float:
        """Its lowest level while on, in kW."""
        return self.lowest_at(self.capacity)

    def lowest_at(self, capacity: float) -> float:
        """`lowest`, if it had this capacity."""
        return min(max(self.min_level, self.least_share * capacity), capacity)

    def switching_level(self, dt: float) -> float:
        """Its highest level in the first step after a start, and in the last before a stop."""
        return self.capacity if self.ramp is None else min(max(self.lowest, self.ramp * dt), self.capacity)

    def flow_names(self, name: str) -> tuple[str, ...]:
        return (name, f"{name}_on") if self.committable else (name,)


class StoreLimits(Protocol):
    """What bounds a store's state of charge, whatever its size."""

    @property
    def efficiency(self) -> Pair: ...
    @property
    def soc_min(self) -> float: ...
    @property
    def soc_max(self) -> float: ...
    @property
    def power_ratio(self) -> Pair: ...
    def retention(self, hours: float) -> float: ...


def can_hold(soc: float, standing_loss: float, gain_per_hour: float) -> bool:
    """Whether charging can make up a store's loss at this state, even in the shortest step."""
    return -math.log1p(-standing_loss) * soc <= gain_per_hour


def closing_range(
    store: StoreLimits, end: float, exact: bool, steps_left: int, dt: float
) -> tuple[float, float]:
    """The states of charge from which a store can reach `end`, or more unless `exact`, in so many steps."""
    left = store.retention(dt * steps_left)
    # What each step's flow is worth at the end, summed.
    hours = dt * (steps_left if left == 1 else (1 - left) / (1 - store.retention(dt)))
    (charging, discharging), (inward, outward) = both_ways(store.power_ratio), both_ways(store.efficiency)
    left = max(left, 1e-200)
    low = max(store.soc_min, (end - hours * charging * inward) / left)
    return low, min(store.soc_max, (end + hours * discharging / outward) / left) if exact else store.soc_max


class Store(Sized):
    """A battery or a tank. It never charges and discharges in one step."""

    carrier: Name = Field(description="what it holds")
    efficiency: Annotated[Pair, _one_or_pair(Efficiency)] = Field(
        default=1.0, description="one way, for charging and for discharging; or [charge, discharge]"
    )
    soc_min: Fraction = Field(default=0.0, description="the lowest energy, as a share of capacity")
    soc_max: Fraction = Field(default=1.0, description="the highest energy, as a share of capacity")
    soc_start: Fraction = Field(default=0.5, description="the energy as an episode begins, as a share")
    soc_end: Fraction | None = Field(
        default=None, description="the least energy as it ends, as a share; by default, soc_start"
    )
    exact_end: StrictBool = Field(default=False, description="whether it must end at soc_end, and not above")
    power_ratio: Annotated[Pair, _one_or_pair(NonNegative)] = Field(
        default=0.5, description="kW of charge or discharge per kWh of capacity; or [charge, discharge]"
    )
    standing_loss: Annotated[Fraction, Field(lt=1)] = Field(
        default=0.0, description="the share of the stored energy that is lost in an hour"
    )
    cost: NonNegative = Field(default=0.0, description="money per kWh charged, and per kWh discharged")
    cyclic: Annotated[StrictBool, Since(4)] = Field(
        default=False, description="whether planning also chooses soc_start, at which the store then closes"
    )

    @model_validator(mode="after")
    def _can_close(self) -> Self:
        if self.cyclic and self.soc_end is not None:
            raise ValueError("cyclic cannot go with soc_end, since a cyclic store closes where it began")
        for key, soc in (("soc_start", self.soc_start), ("soc_end", self.closing_soc)):
            if not self.soc_min <= soc <= self.soc_max:
                raise ValueError(
                    f"{key} {soc:g} must lie between soc_min {self.soc_min:g} and soc_max {self.soc_max:g}"
                )
        ratio = both_ways(self.power_ratio)[0]
        if not can_hold(self.closing_soc, self.standing_loss, both_ways(self.efficiency)[0] * ratio):
            raise ValueError(
                f"standing_loss {self.standing_loss:g} drains the store faster at soc_end than power_ratio "
                f"{ratio:g} can charge it, so it cannot close there; lower the loss or soc_end"
            )
        return self

    def _has_later_form(self) -> bool:
        return isinstance(self.efficiency, tuple) or isinstance(self.power_ratio, tuple)

    @property
    def closing_soc(self) -> float:
        """`soc_end`, or its default."""
        return self.soc_start if self.soc_end is None else self.soc_end

    @property
    def power(self) -> float:
        """Its highest charge or discharge, in kW."""
        return max(both_ways(self.power_ratio)) * self.capacity

    def retention(self, hours: float) -> float:
        """The share of the stored energy that is left after this time."""
        return float((1 - self.standing_loss) ** hours)

    def closing_range(self, steps_left: int, dt: float) -> tuple[float, float]:
        """The states of charge from which it can still close in so many steps."""
        return closing_range(self, self.closing_soc, self.exact_end, steps_left, dt)

    def flow_names(self, name: str) -> tuple[str, ...]:
        return f"{name}_charge", f"{name}_discharge", f"{name}_energy"


Part = Source | Market | Converter | Store
