"""The plant: every parameter of the paper with its unit and meaning. Defaults are the paper's values."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self, TypeAlias

import numpy as np
from pydantic import ConfigDict, Field, StrictBool, model_validator

from ies_gym.data.case import Case
from ies_gym.data.errors import InputError, errors_in
from ies_gym.data.hub import parts
from ies_gym.data.settings import V1 as V1
from ies_gym.data.settings import Efficiency, Fraction, Hours, NonNegative, Positive, Settings
from ies_gym.data.steps import at_step
from ies_gym.data.timeseries import Series

from .profiles import CARRIERS, COLUMNS, DECLARED, HOURS, SERIES, Day, Floats, Profiles

DEVICES = (
    "battery",
    "pv",
    "wind",
    "chp",
    "heat_pump",
    "boiler",
    "heat_store",
    "absorption_chiller",
    "electric_chiller",
)
"""The devices in the order of (1)."""


class PerDevice(Settings):
    """One non-negative number for each device."""

    _key_word: ClassVar[str] = "device"

    battery: NonNegative
    pv: NonNegative
    wind: NonNegative
    chp: NonNegative
    heat_pump: NonNegative
    boiler: NonNegative
    heat_store: NonNegative
    absorption_chiller: NonNegative
    electric_chiller: NonNegative

    @classmethod
    def of(cls, *values: float) -> Self:
        """Build from nine numbers in the order of (1)."""
        return cls(**dict(zip(DEVICES, values, strict=True)))

    def vector(self) -> tuple[float, ...]:
        """The nine numbers in the order of (1)."""
        return tuple(getattr(self, device) for device in DEVICES)

    def __getitem__(self, device: str) -> float:
        return float(getattr(self, device))


class Bounds(Settings):
    """The planning range (4) of each capacity as `[lower, upper]`, from Table 2."""

    battery: tuple[NonNegative, NonNegative] = (400, 800)
    pv: tuple[NonNegative, NonNegative] = (600, 900)
    wind: tuple[NonNegative, NonNegative] = (400, 600)
    chp: tuple[NonNegative, NonNegative] = (800, 1200)
    heat_pump: tuple[NonNegative, NonNegative] = (300, 500)
    boiler: tuple[NonNegative, NonNegative] = (150, 200)
    heat_store: tuple[NonNegative, NonNegative] = (400, 600)
    absorption_chiller: tuple[NonNegative, NonNegative] = (400, 600)
    electric_chiller: tuple[NonNegative, NonNegative] = (100, 150)

    model_config = ConfigDict(validate_default=True)
    _key_word: ClassVar[str] = "device"

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        for device, (lower, upper) in self:
            if lower > upper:
                raise ValueError(f"{device}'s lower bound {lower:g} is above its upper bound {upper:g}")
        return self

    @property
    def lower(self) -> PerDevice:
        return PerDevice.of(*(pair[0] for _, pair in self))

    @property
    def upper(self) -> PerDevice:
        return PerDevice.of(*(pair[1] for _, pair in self))


class Turbine(Settings):
    """The gas turbine with heat recovery."""

    rating: Literal["electric", "fuel"] = Field(
        default="electric",
        description="what the capacity rates: electric output as (33) prints it, or fuel input",
    )
    electric_efficiency: Efficiency = Field(default=0.3, description="electricity per unit of fuel (9)")
    heat_efficiency: Fraction = Field(default=0.4, description="heat per unit of fuel (9)")
    min_power: NonNegative = Field(
        default=20.0, description="kW, (33); a smaller turbine runs at its maximum"
    )
    ramp: NonNegative = Field(default=40.0, description="kW per hour (35)")
    committable: Annotated[StrictBool, V1] = Field(
        default=False, description="whether it may be off; it starts and stops on the hour"
    )
    min_load: Annotated[Fraction, V1] = Field(
        default=0.0, description="lowest output while on, as a share of the highest, if above min_power"
    )
    start_cost: Annotated[NonNegative, V1] = Field(default=0.0, description="money per start")
    min_up_hours: Annotated[Hours, V1] = Field(default=1, description="whole hours on after a start")
    min_down_hours: Annotated[Hours, V1] = Field(default=1, description="whole hours off after a stop")
    no_load_fuel: Annotated[Fraction, V1] = Field(
        default=0.0, description="the share of full-load fuel that burns while on, whatever the output"
    )
    vent: Annotated[StrictBool, V1] = Field(default=False, description="whether its heat may be let go, free")

    @property
    def heat_ratio(self) -> float:
        """kW of heat per kW of electricity."""
        return self.heat_efficiency / self.electric_efficiency

    @property
    def power_per_capacity(self) -> float:
        """kW of electricity per kW of rating."""
        return self.electric_efficiency if self.rating == "fuel" else 1.0


class Store(Settings):
    """The battery (16)-(22) or the heat store (23)-(29)."""

    efficiency: Efficiency = Field(description="one way, for charging and for discharging")
    soc_min: Fraction = Field(default=0.1, description="lowest energy, as a share of capacity")
    soc_max: Fraction = Field(default=0.9, description="highest energy, as a share of capacity")
    soc_start: Fraction = Field(
        default=0.55, description="energy at the start and the end of a day, as a share"
    )
    power_ratio: NonNegative = Field(default=0.5, description="kW of charge or discharge per kWh of capacity")
    standing_loss: Annotated[Fraction, Field(lt=1), V1] = Field(
        default=0.0, description="the share of the stored energy that is lost in an hour"
    )

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.soc_min <= self.soc_start <= self.soc_max:
            raise ValueError(
                f"soc_start {self.soc_start:g} must lie between soc_min {self.soc_min:g} "
                f"and soc_max {self.soc_max:g}"
            )
        if not parts.can_hold(self.soc_start, self.standing_loss, self.efficiency * self.power_ratio):
            raise ValueError(
                f"standing_loss {self.standing_loss:g} drains the store faster at soc_start than power_ratio "
                f"{self.power_ratio:g} can charge it, so it cannot close there; lower the loss"
            )
        return self

    def retention(self, hours: float) -> float:
        """The share of the stored energy that is left after this time."""
        return float((1 - self.standing_loss) ** hours)

    def closing_range(self, steps_left: int, dt: float) -> tuple[float, float]:
        """The states of charge within (17) or (24) from which `soc_start` is in reach in so many steps."""
        return parts.closing_range(self, self.soc_start, True, steps_left, dt)


class Converter(Settings):
    """The heat pump or a chiller."""

    cop: Positive = Field(description="useful output per unit of input (10)")


class Boiler(Settings):
    """The gas boiler."""

    efficiency: Positive = Field(
        default=0.9, description="heat per unit of fuel, on the lower heating value (11)"
    )


class GridConnection(Settings):
    """The connection to the electricity grid."""

    limit: NonNegative = Field(default=500.0, description="kW, for buying and for selling (31)")


Grid = GridConnection
"""Its name in the releases."""


class Gas(Settings):
    """The fuel."""

    heating_value: Positive = Field(default=9.78, description="kWh per Nm3, lower heating value (9)")


class EmissionPenalty(Settings):
    """The factors of (8). The paper does not publish them: the defaults are inferred from its tables."""

    grid: NonNegative = Field(default=1.05, description="money per kWh of net purchase")
    chp_power: NonNegative = Field(default=0.7, description="money per kWh of turbine electricity")
    chp_heat: NonNegative = Field(default=0.3, description="money per kWh of turbine heat")
    boiler: NonNegative = Field(default=0.2, description="money per kWh of boiler heat")


class Plant(Settings):
    """A plant's sizes, physics and costs. Field names are the keys of a case file."""

    capacities: PerDevice = Field(
        default=PerDevice.of(800, 900, 600, 1200, 300, 200, 600, 479.08, 150),
        description="kWh for stores; kW of input for the heat pump and chillers, of output otherwise",
    )
    chp: Turbine = Turbine()
    battery: Store = Store(efficiency=0.96)
    heat_store: Store = Store(efficiency=0.95)
    heat_pump: Converter = Converter(cop=3.5)
    electric_chiller: Converter = Converter(cop=4.2)
    absorption_chiller: Converter = Converter(cop=1.2)
    boiler: Boiler = Boiler()
    grid: GridConnection = GridConnection()
    gas: Gas = Gas()
    emission_penalty: EmissionPenalty = EmissionPenalty()
    om_cost: PerDevice = Field(
        default=PerDevice.of(0.0018, 0.4, 0.9, 0.007, 0.026, 0.0082, 0.0015, 0.03, 0.08),
        description="money per kWh, on the flows that (7) names",
    )
    capital_cost: PerDevice = Field(
        default=PerDevice.of(1500, 4800, 6000, 7900, 1050, 900, 150, 1200, 800),
        description="money per kW or kWh of capacity (6)",
    )
    lifetime: PerDevice = Field(
        default=PerDevice.of(10, 20, 15, 15, 20, 15, 10, 15, 15), description="years (5)"
    )
    discount_rate: Fraction = Field(default=0.08, description="per year (5)")
    bounds: Bounds = Bounds()

    @model_validator(mode="after")
    def _lasting(self) -> Self:
        for device, years in self.lifetime:
            if years == 0:
                raise ValueError(f"lifetime.{device}: should be greater than 0")
        return self

    @property
    def chp_max_power(self) -> float:
        """The turbine's highest electric output in kW (33)."""
        return self.chp.power_per_capacity * self.capacities.chp

    @property
    def chp_min_power(self) -> float:
        """The turbine's lowest electric output while on, in kW (33): 0 where there is no turbine."""
        top = self.chp_max_power
        return min(max(self.chp.min_power, self.chp.min_load * top), top)

    @property
    def series(self) -> Mapping[str, Series]:
        """The series that the plant reads, by name."""
        return DECLARED

    def sizes(self) -> dict[str, float]:
        """Each device's capacity."""
        return dict(self.capacities)

    def size_bounds(self) -> dict[str, tuple[float, float]]:
        """The planning range (4) of each capacity."""
        return dict(self.bounds)

    def with_capacities(self, capacities: Mapping[str, float] | PerDevice | None) -> Self:
        """Return the plant with some capacities replaced."""
        if capacities is None:
            return self
        if not isinstance(capacities, PerDevice):
            if not isinstance(capacities, Mapping):
                raise InputError(f"capacities must map device names to sizes, not {capacities!r}")
            with errors_in("capacities"):
                capacities = self.capacities.updated(capacities)
        return self.model_copy(update={"capacities": capacities})

    def daily_capital_cost(self, device: str) -> float:
        """money per day for one unit of a device's capacity: (5) and (6)."""
        return parts.daily_annuity(self.capital_cost[device], self.lifetime[device], self.discount_rate)

    @property
    def investment(self) -> float:
        """The daily equivalent investment (6), in the case's money."""
        return sum(self.daily_capital_cost(device) * self.capacities[device] for device in DEVICES)


NineCase: TypeAlias = Case[Plant, Profiles, Day]


class ForecastError(Settings):
    """For `loads="sampled"`: each hour is its forecast times a uniform draw from 1 +- this share."""

    electricity: Fraction = Field(default=0.1, description="electric load")
    heat: Fraction = Field(default=0.1, description="heat load")
    cooling: Fraction = Field(default=0.1, description="cooling load")
    pv: Fraction = Field(default=0.0, description="PV availability")
    wind: Fraction = Field(default=0.0, description="wind availability")

    def by_column(self) -> dict[str, float]:
        """The shares, under the names of their series."""
        return {name: share for name, (_, share) in zip(SERIES, self, strict=True)}


def default_price(plant: Plant, profiles: Profiles, exchange_rate: float) -> float:
    """20 times the dearest kWh, and at least 50 CNY.

    Through the ramp, one open kWh can pay off in many hours; hence the large factor.
    """
    emission, columns = plant.emission_penalty, profiles.columns()

    def largest(*names: str) -> float:
        hourly = (at_step(name, columns[name], 60) for name in names if name in columns)
        return max((float(np.abs(values).max()) for values in hourly), default=0.0)

    electricity = largest("electricity_price", "actual_electricity_price", "sale_price", "actual_sale_price")
    grid = largest("grid_emission_penalty") if "grid_emission_penalty" in columns else emission.grid
    gas = largest("gas_price")
    fuel = gas / plant.gas.heating_value
    dearest = max(
        electricity + grid,
        fuel / plant.chp.electric_efficiency + emission.chp_power + emission.chp_heat * plant.chp.heat_ratio,
        fuel / plant.boiler.efficiency + emission.boiler,
        *plant.om_cost.vector(),
    )
    return float(max(50 / exchange_rate, np.ceil(20 * dearest)))


def time_of_use_prices() -> Floats:
    """24 rows of (CNY per kWh of electricity, CNY per Nm3 of gas). Row 0 is 00:00 to 01:00."""
    prices = np.tile([0.35, 3.2], (HOURS, 1))
    prices[7:21] = 0.75, 3.5
    prices[10:14] = prices[18:21] = 1.35, 3.8
    return prices


def day_traits(plant: Plant, series: Mapping[str, Floats]) -> tuple[list[Floats], list[Floats]]:
    """The series by which days are clustered, and those whose highest day is kept.

    Both end with the net load: the electricity that all three loads would need without the turbine, less
    the renewables at their upper bounds. Released plans depend on this choice, so it must never change.
    """
    net_load = (
        series["electricity_kw"]
        + series["heat_kw"] / plant.heat_pump.cop
        + series["cooling_kw"] / plant.electric_chiller.cop
        - series["pv_pu"] * plant.bounds.upper.pv
        - series["wind_pu"] * plant.bounds.upper.wind
    )
    loads = [series[f"{carrier}_kw"] for carrier in CARRIERS]
    return [*(series[name] for name in COLUMNS), net_load], [*loads, net_load]
