"""PV and wind availability from irradiance and wind speed, by the simplest usual models."""

import re

import numpy as np

from ..steps import Floats
from .settings import ColumnSettings
from .units import parse_unit
from .vocabulary import Meaning

USUAL_UNITS = {"pv_pu": "W/m2", "wind_pu": "m/s"}
_NAMES = {
    "pv_pu": re.compile(r"irradia|radiation|insolation|strahlung|\b(ghi|gti|poa)\b"),
    "wind_pu": re.compile(r"speed.*wind|windspeed|windgeschw|\b(ws\d*m?|wspd)\b"),
}
_PARTS = re.compile(r"\b(dni|dhi|diffuse?|direct|direction|beam|gusts?|infrared|longwave)\b")
_NIGHT_OFFSET = 0.02
"""Pyranometers read a little below 0 at night: up to this many kW/m2 count as 0."""


def is_weather(name: str, meaning: Meaning) -> bool:
    """Whether a header names the weather from which the series `name` can be made."""
    words, unit = " ".join(sorted(meaning.words)), parse_unit(meaning.unit)
    if name not in _NAMES or _PARTS.search(words):
        return False
    if unit is not None and unit.is_weather:
        return (unit.kind == "speed") == (name == "wind_pu")
    return bool(_NAMES[name].search(words))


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


def availability(name: str, weather: Floats, settings: ColumnSettings) -> tuple[Floats, str]:
    """Output per kW of capacity from kW/m2 or m/s, and the model in words."""
    return (_pv if name == "pv_pu" else _wind)(weather, settings)
