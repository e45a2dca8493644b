"""The kinds of part that a hub is made of. Each key has its unit, default and meaning here, and only here."""

import math
import re
from collections.abc import Iterator
from functools import cache
from numbers import Real
from typing import Annotated, NamedTuple, Protocol, Self, TypeVar, get_args

from pydantic import AfterValidator, Field, PlainValidator, StrictBool, StrictInt, model_validator

from ..settings import Efficiency, Fraction, Hours, NonNegative, Positive, Settings
from ..steps import steps_per_day
from ..timeseries import Kind, Series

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
Ratio = Annotated[Value, PlainValidator(TakesColumn("ratio").checked), TakesColumn("ratio")]
Share = Annotated[Value, PlainValidator(TakesColumn("availability").checked), TakesColumn("availability")]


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
                yield from (Use(f"{key}.{name}", mark.kind, entry) for name, entry in value.items())
            else:
                yield Use(key, mark.kind, value)

    @property
    def format_version(self) -> int:
        """The oldest version of the case file that holds the part."""
        stated, marked = self.model_dump(exclude_defaults=True), _marked(type(self), Since)
        return max([HUB_VERSION, *(mark.version for key, mark in marked.items() if key in stated)])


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

    def flow_names(self, name: str) -> tuple[str, ...]:
        return (name,)


class BillingPeriod(NamedTuple):
    """Steps, counted from 0, and the money per kW of the highest purchase in them."""

    steps: range
    charge: float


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
    billing_days: Annotated[StrictInt, Field(ge=1, le=100_000)] = Field(
        default=30, description="a billing period's days, counted from the episode's start"
    )

    @model_validator(mode="after")
    def _trades(self) -> Self:
        if self.buy is None and self.sell is None:
            raise ValueError("needs a price to buy or to sell at: set buy, sell or both")
        if self.sell_limit is not None and self.sell is None:
            raise ValueError("sell_limit needs sell, the price of a sale")
        if self.demand_charge and self.buy is None:
            raise ValueError("demand_charge is paid on purchases, so it needs buy")
        return self

    def flow_names(self, name: str) -> tuple[str, ...]:
        return f"{name}_buy", f"{name}_sell"

    def billing_periods(self, steps: int, step_minutes: int) -> list[BillingPeriod]:
        """The periods of an episode of so many steps. A shorter last one pays its share of the charge."""
        length = self.billing_days * steps_per_day(step_minutes)
        periods = (range(first, min(first + length, steps)) for first in range(0, steps, length))
        return [BillingPeriod(period, self.demand_charge * len(period) / length) for period in periods]


class Converter(Sized):
    """A unit that takes and gives carriers in proportion to its level, such as a boiler or a turbine."""

    inputs: dict[Name, Ratio] = Field(default_factory=dict, description="kW taken per kW of level")
    outputs: dict[Name, Ratio] = Field(default_factory=dict, description="kW given per kW of level")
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

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not (self.inputs or self.outputs):
            raise ValueError("needs inputs or outputs, such as outputs = { heat = 0.9 }")
        held = {
            "ramp": self.ramp is not None,
            "min_load": self.min_load,
            "min_level": self.min_level,
            "committable": self.committable,
        }
        if self.available != 1 and (keys := [key for key, is_set in held.items() if is_set]):
            raise ValueError(f"available cannot go with {keys[0]}, as the two could leave no possible level")
        return self

    @property
    def links_steps(self) -> bool:
        """Whether its level in one step limits the next, so that it is a part of the plant's state."""
        return self.committable or self.ramp is not None

    @property
    def lowest(self) -> float:
        """Its lowest level while on, in kW."""
        return min(max(self.min_level, self.min_load * self.capacity), self.capacity)

    def switching_level(self, dt: float) -> float:
        """Its highest level in the first step after a start, and in the last before a stop."""
        return self.capacity if self.ramp is None else min(max(self.lowest, self.ramp * dt), self.capacity)

    def flow_names(self, name: str) -> tuple[str, ...]:
        return (name, f"{name}_on") if self.committable else (name,)


class StoreLimits(Protocol):
    """What bounds a store's state of charge, whatever its size."""

    @property
    def efficiency(self) -> float: ...
    @property
    def soc_min(self) -> float: ...
    @property
    def soc_max(self) -> float: ...
    @property
    def power_ratio(self) -> float: ...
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
    reach, left = hours * store.power_ratio, max(left, 1e-200)
    low = max(store.soc_min, (end - reach * store.efficiency) / left)
    return low, min(store.soc_max, (end + reach / store.efficiency) / left) if exact else store.soc_max


class Store(Sized):
    """A battery or a tank. It never charges and discharges in one step."""

    carrier: Name = Field(description="what it holds")
    efficiency: Efficiency = Field(default=1.0, description="one way, for charging and for discharging")
    soc_min: Fraction = Field(default=0.0, description="the lowest energy, as a share of capacity")
    soc_max: Fraction = Field(default=1.0, description="the highest energy, as a share of capacity")
    soc_start: Fraction = Field(default=0.5, description="the energy as an episode begins, as a share")
    soc_end: Fraction | None = Field(
        default=None, description="the least energy as it ends, as a share; by default, soc_start"
    )
    exact_end: StrictBool = Field(default=False, description="whether it must end at soc_end, and not above")
    power_ratio: NonNegative = Field(default=0.5, description="kW of charge or discharge per kWh of capacity")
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
        if not can_hold(self.closing_soc, self.standing_loss, self.efficiency * self.power_ratio):
            raise ValueError(
                f"standing_loss {self.standing_loss:g} drains the store faster at soc_end than power_ratio "
                f"{self.power_ratio:g} can charge it, so it cannot close there; lower the loss or soc_end"
            )
        return self

    @property
    def closing_soc(self) -> float:
        """`soc_end`, or its default."""
        return self.soc_start if self.soc_end is None else self.soc_end

    @property
    def power(self) -> float:
        """Its highest charge or discharge, in kW."""
        return self.power_ratio * self.capacity

    def retention(self, hours: float) -> float:
        """The share of the stored energy that is left after this time."""
        return float((1 - self.standing_loss) ** hours)

    def closing_range(self, steps_left: int, dt: float) -> tuple[float, float]:
        """The states of charge from which it can still close in so many steps."""
        return closing_range(self, self.closing_soc, self.exact_end, steps_left, dt)

    def flow_names(self, name: str) -> tuple[str, ...]:
        return f"{name}_charge", f"{name}_discharge", f"{name}_energy"


Part = Source | Market | Converter | Store
