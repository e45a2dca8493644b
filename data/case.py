"""A case: a plant and the days that it must serve."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import Field

from .errors import InputError, check_choice, check_whole
from .plant import Fraction, PerDevice, Plant, Settings
from .profiles import HOURS, Day, Floats, Profiles
from .series import V0_COLUMNS
from .splits import SHORTEST_SPLIT_CASE, runs_of, split_days
from .steps import at_step

LOADS = ("forecast", "actual", "sampled")
FORECASTS = ("persistence", "regression")


class ForecastError(Settings):
    """For `loads="sampled"`: each hour is its forecast times a uniform draw from 1 +- this share."""

    electricity: Fraction = Field(default=0.1, description="electric load")
    heat: Fraction = Field(default=0.1, description="heat load")
    cooling: Fraction = Field(default=0.1, description="cooling load")
    pv: Fraction = Field(default=0.0, description="PV availability")
    wind: Fraction = Field(default=0.0, description="wind availability")


@dataclass(frozen=True, eq=False)
class Case:
    """A plant with its profiles.

    Attributes:
        name: what outputs call the case.
        forecast_error: the size of the errors that `loads="sampled"` draws.
        day_weights: each day's weight in (2); None gives equal weights that sum to 1.
        shortfall_price: money per kWh unserved or dumped; None derives it, see `penalty_price`.
        provenance: shown beside the case's figures, for instance that its data is reconstructed.
        notes: what was assumed, converted, filled or dropped while reading.
        published_hour: the hour of the day before at which a day's forecasts and prices become known.
        forecast: how the forecasts that the table lacked were made: "persistence" or "regression".
        currency: the money of the case and its outputs.
        exchange_rate: CNY per unit of it.
        shift_from: the first day of the split `shift`, which runs to the end. The other splits lie before it.
        files: the case files and tables that it was read from, which no output may replace.
    """

    plant: Plant
    profiles: Profiles = field(repr=False)
    name: str = "custom"
    forecast_error: ForecastError = field(default_factory=ForecastError)
    day_weights: tuple[float, ...] | None = None
    shortfall_price: float | None = None
    provenance: str = ""
    notes: tuple[str, ...] = ()
    published_hour: int = HOURS
    forecast: str | None = None
    currency: str = "CNY"
    exchange_rate: float = 1.0
    shift_from: int | None = None
    files: tuple[Path, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        check_whole("published_hour", self.published_hour, 0, HOURS)
        if self.forecast is not None:
            check_choice("forecast", self.forecast, FORECASTS)
        if self.shift_from is not None:
            check_whole("shift_from", self.shift_from, 2, len(self))
        if self.day_weights is not None:
            weights = np.asarray(self.day_weights, dtype=float)
            if weights.shape != (len(self),):
                raise InputError(f"day_weights: {weights.size} weights were given for {len(self)} days")
            if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.sum() > 0):
                raise InputError("day_weights: weights must be finite, not negative, and not all 0")
        if self.shortfall_price is not None and not 0 < self.shortfall_price < np.inf:
            raise InputError(f"shortfall_price: should be greater than 0, not {self.shortfall_price!r}")

    def __len__(self) -> int:
        return len(self.profiles)

    def day(self, number: int, loads: str = "forecast", *, days: int = 1, step_minutes: int = 60) -> Day:
        """`days` days from one, counted from 1, with their `"forecast"` or `"actual"` series."""
        return self.profiles.day(number, loads, days=days, step_minutes=step_minutes)

    def days(self, split: str | None = None) -> tuple[int, ...]:
        """The day numbers of `"train"`, `"validation"`, `"test"`, `"shift"` or, by default, all days."""
        return split_days(len(self), split, self.shift_from)

    def first_days(
        self, days: int, split: str | None = None, *, overlapping: bool = False
    ) -> tuple[int, ...]:
        """Where consecutive episodes of `days` days begin or, if `overlapping`, where any can.

        An episode lies within the split, and spans no jump in the dates.
        """
        runs = runs_of(self.days(split), self.profiles.dates)
        if check_whole("days", days, 1) > (longest := max(map(len, runs))):
            where = "the case" if split in (None, "all") else f"the {split} split"
            raise InputError(f"an episode of {days} days is too long: {where} has at most {longest} in a row")
        return tuple(
            day for run in runs for day in run[: max(len(run) - days + 1, 0) : 1 if overlapping else days]
        )

    @property
    def has_splits(self) -> bool:
        """Whether the case is long enough to hold days out."""
        return (len(self) if self.shift_from is None else self.shift_from - 1) >= SHORTEST_SPLIT_CASE

    @property
    def v1_columns(self) -> list[str]:
        """The columns that `IESDispatch-v0` ignores."""
        return [name for name in self.profiles.more if name not in V0_COLUMNS]

    @property
    def needs_v1(self) -> bool:
        """Whether the case holds anything, other than finer steps, that `IESDispatch-v0` cannot run."""
        timing = self.published_hour != HOURS or self.forecast == "regression"
        return bool(self.plant.v1_keys() or self.v1_columns or timing)

    def for_v0(self) -> Self:
        """The case as `IESDispatch-v0` runs it: hourly, and without the columns that it ignores."""
        if keys := self.plant.v1_keys():
            raise InputError(
                f"case {self.name!r} sets {', '.join(keys)}, which the paper's model lacks: "
                "use IESDispatch-v1 in place of IESDispatch-v0"
            )
        if not (self.profiles.more or self.needs_v1):
            return self
        return replace(self, profiles=self.profiles.for_v0(), published_hour=HOURS, forecast=None)

    @property
    def weights(self) -> Floats:
        """Each day's weight in (2)."""
        if self.day_weights is None:
            return np.full(len(self), 1 / len(self))
        return np.array(self.day_weights, dtype=float)

    @property
    def penalty_price(self) -> float:
        """Money per kWh of shortfall: `shortfall_price`, or `default_penalty_price`."""
        return self.default_penalty_price if self.shortfall_price is None else self.shortfall_price

    @property
    def excess_price(self) -> float:
        """Money per kWh that is missing beyond the whole load, as when a store charges from nothing.

        A low `shortfall_price` lets load be shed. It must not make slack a cheap source of energy.
        """
        return max(self.penalty_price, self.default_penalty_price)

    @cached_property
    def default_penalty_price(self) -> float:
        """20 times the dearest kWh, and at least 50 CNY.

        Through the ramp, one open kWh can pay off in many hours; hence the large factor.
        """
        plant, emission, columns = self.plant, self.plant.emission_penalty, self.profiles.columns()

        def largest(*names: str) -> float:
            hourly = (at_step(name, columns[name], 60) for name in names if name in columns)
            return max((float(np.abs(values).max()) for values in hourly), default=0.0)

        electricity = largest(
            "electricity_price", "actual_electricity_price", "sale_price", "actual_sale_price"
        )
        grid = largest("grid_emission_penalty") if "grid_emission_penalty" in columns else emission.grid
        gas = largest("gas_price")
        fuel = gas / plant.gas.heating_value
        dearest = max(
            electricity + grid,
            fuel / plant.chp.electric_efficiency
            + emission.chp_power
            + emission.chp_heat * plant.chp.heat_ratio,
            fuel / plant.boiler.efficiency + emission.boiler,
            *plant.om_cost.vector(),
        )
        return float(max(50 / self.exchange_rate, np.ceil(20 * dearest)))

    def with_capacities(self, capacities: Mapping[str, float] | PerDevice | None) -> Self:
        """Return the case with some capacities replaced."""
        return self if capacities is None else replace(self, plant=self.plant.with_capacities(capacities))

    def digest(self) -> str:
        """A SHA-256 of all that affects a result. Names, notes and file layout do not enter it."""
        settings: list[object] = [
            self.plant.lean_dump(),
            self.forecast_error.model_dump(),
            self.penalty_price,
        ]
        # What release 0.1 lacked enters only where it is set, so that its digests stand.
        later = {
            name: getattr(self, name)
            for name in ("published_hour", "forecast", "currency", "shift_from")
            if getattr(self, name) != getattr(Case, name)
        }
        if self.shortfall_price == self.default_penalty_price:
            later["shortfall_is_a_cost"] = True  # planning tells a set price from the same one derived
        profiles = self.profiles
        more = dict(sorted(profiles.more.items()))
        later |= {name: values.shape for name, values in more.items()}
        digest = hashlib.sha256(json.dumps(settings + [later] * bool(later), sort_keys=True).encode())
        for array in (profiles.forecast, profiles.prices, profiles.actual, self.weights, *more.values()):
            if array is not None:
                # Rounded, so that the last bit of a unit conversion does not make another case.
                digest.update((array.round(6) + 0.0).astype("<f8").tobytes())
        return digest.hexdigest()
