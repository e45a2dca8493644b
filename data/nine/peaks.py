"""What tells the nine-device plant's days apart, for choosing representative ones."""

from collections.abc import Mapping

from ..steps import Floats
from .plant import Plant
from .profiles import CARRIERS
from .series import COLUMNS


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
