"""What a case of the nine-device plant has beside the plant: its sampled errors and its shortfall price."""

import numpy as np
from pydantic import Field

from ..settings import Fraction, Settings
from ..steps import at_step
from .plant import Plant
from .profiles import Profiles
from .series import SERIES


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
