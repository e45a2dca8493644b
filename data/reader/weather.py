"""PV and wind availability from irradiance and wind speed, by the simplest usual models."""

import numpy as np

from ..steps import Floats
from .settings import ColumnSettings
from .units import Unit

_NIGHT_OFFSET = 0.02
"""Pyranometers read a little below 0 at night: up to this many kW/m2 count as 0."""


def _pv(irradiance: Floats, settings: ColumnSettings) -> tuple[Floats, str]:
    share = np.minimum(irradiance.clip(0) * settings.performance_ratio, 1)
    model = f"irradiance / 1,000 W/m2 times performance_ratio = {settings.performance_ratio:g}, at most 1"
    # Sunlight stays below 1.6 kW/m2, so more than that is left for the range check to find.
    return np.where((irradiance < -_NIGHT_OFFSET) | (irradiance > 1.6), irradiance, share), model


def _wind(measured: Floats, settings: ColumnSettings) -> tuple[Floats, str]:
    low, rated, hub = settings.cut_in, settings.rated_speed, settings.hub_height
    speed = measured * (1 if hub is None else (hub / settings.measured_height) ** settings.shear)
    share = ((speed**3 - low**3) / (rated**3 - low**3)).clip(0, 1) * (speed <= settings.cut_out)
    model = f"a cubic curve from cut_in = {low:g} to rated_speed = {rated:g} m/s, " + (
        "with no hub_height" if hub is None else f"at hub_height = {hub:g} m"
    )
    return np.where((measured < 0) | (measured > 100), measured, share), model


def availability(unit: Unit, weather: Floats, settings: ColumnSettings) -> tuple[Floats, str]:
    """Output per kW of capacity from kW/m2 or m/s, and the model in words."""
    return (_wind if unit.kind == "speed" else _pv)(weather, settings)
