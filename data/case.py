"""A case: a plant and the days that it must serve."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import Field

from .errors import InputError
from .plant import Fraction, PerDevice, Plant, Settings
from .profiles import Day, Floats, Profiles
from .splits import SHORTEST_SPLIT_CASE, split_days

LOADS = ("forecast", "actual", "sampled")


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
        shortfall_price: CNY per kWh unserved or dumped; None derives it, see `penalty_price`.
        provenance: shown beside the case's figures, for instance that its data is reconstructed.
        notes: what was assumed, converted, filled or dropped while reading.
    """

    plant: Plant
    profiles: Profiles = field(repr=False)
    name: str = "custom"
    forecast_error: ForecastError = field(default_factory=ForecastError)
    day_weights: tuple[float, ...] | None = None
    shortfall_price: float | None = None
    provenance: str = ""
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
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

    def day(self, number: int, loads: str = "forecast") -> Day:
        """One day, counted from 1, with its `"forecast"` or `"actual"` series."""
        return self.profiles.day(number, loads)

    def days(self, split: str | None = None) -> tuple[int, ...]:
        """The day numbers of `"train"`, `"validation"`, `"test"` or, by default, the whole case."""
        return split_days(len(self), split)

    @property
    def has_splits(self) -> bool:
        """Whether the case is long enough to hold days out."""
        return len(self) >= SHORTEST_SPLIT_CASE

    @property
    def weights(self) -> Floats:
        """Each day's weight in (2)."""
        if self.day_weights is None:
            return np.full(len(self), 1 / len(self))
        return np.array(self.day_weights, dtype=float)

    @cached_property
    def penalty_price(self) -> float:
        """CNY per kWh of shortfall: `shortfall_price`, or 20 times the dearest kWh and at least 50.

        Through the ramp, one open kWh can pay off in many hours; hence the large factor.
        """
        if self.shortfall_price is not None:
            return self.shortfall_price
        plant, emission = self.plant, self.plant.emission_penalty
        electricity, gas = np.abs(self.profiles.prices).max(axis=(0, 1))
        fuel = gas / plant.gas.heating_value
        dearest = max(
            electricity + emission.grid,
            fuel / plant.chp.electric_efficiency
            + emission.chp_power
            + emission.chp_heat * plant.chp.heat_ratio,
            fuel / plant.boiler.efficiency + emission.boiler,
            *plant.om_cost.vector(),
        )
        return float(max(50, np.ceil(20 * dearest)))

    def with_capacities(self, capacities: Mapping[str, float] | PerDevice | None) -> Self:
        """Return the case with some capacities replaced."""
        return self if capacities is None else replace(self, plant=self.plant.with_capacities(capacities))

    def digest(self) -> str:
        """A SHA-256 of all that affects a result. Names, notes and file layout do not enter it."""
        settings = [self.plant.model_dump(), self.forecast_error.model_dump(), self.penalty_price]
        digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode())
        profiles = self.profiles
        for array in (profiles.forecast, profiles.prices, profiles.actual, self.weights):
            if array is not None:
                # Rounded, so that the last bit of a unit conversion does not make another case.
                digest.update((array.round(6) + 0.0).astype("<f8").tobytes())
        return digest.hexdigest()
