"""Why a plant cannot close a balance, in terms of its own limits."""

from .plant import Plant
from .profiles import Day


def _most_supply(plant: Plant, day: Day, hour: int, carrier: str) -> dict[str, float]:
    """The most kW that each source could give in one hour, if nothing else held it back."""
    size, turbine_heat = plant.capacities, plant.chp_max_power * plant.chp.heat_ratio
    if carrier == "electricity":
        return {
            "grid": plant.grid.limit,
            "chp": plant.chp_max_power,
            "pv": size.pv * day["pv_pu"][hour - 1],
            "wind": size.wind * day["wind_pu"][hour - 1],
            "battery": size.battery * plant.battery.power_ratio,
        }
    if carrier == "heat":
        return {
            "chp": turbine_heat,
            "heat_pump": size.heat_pump * plant.heat_pump.cop,
            "boiler": size.boiler,
            "heat_store": size.heat_store * plant.heat_store.power_ratio,
        }
    return {
        "electric_chiller": size.electric_chiller * plant.electric_chiller.cop,
        "absorption_chiller": min(size.absorption_chiller, turbine_heat)
        * plant.absorption_chiller.cop,  # (38)
    }


_COUPLINGS = {
    "electricity": "the battery's energy, the turbine's ramp or the use of its heat, "
    "or by the power that the heat pump and chiller need",
    "heat": "the heat store's energy, the turbine's ramp, or the power that the heat pump needs",
    "cooling": "the turbine's heat and ramp (35), (38), or the power that the chiller needs",
}


def shortfall_cause(plant: Plant, day: Day, hour: int, carrier: str, kind: str) -> str:
    """Explain an hour's "unserved" or "dumped" energy."""
    load = day[f"{carrier}_kw"][hour - 1]
    if kind == "dumped":
        return (
            f"the turbine runs at {plant.chp_min_power:g} kW or more and ramps {plant.chp.ramp:g} kW an "
            f"hour, so it makes more than can be used or stored beside a load of {load:,.0f} kW"
        )
    supply = _most_supply(plant, day, hour, carrier)
    most = sum(supply.values())
    if load > most:
        sources = ", ".join(f"{name} {kw:,.0f}" for name, kw in supply.items())
        return f"the load of {load:,.1f} kW is above the {most:,.1f} kW that the plant can give ({sources})"
    return f"the load of {load:,.0f} kW is within the ratings, but supply is limited by {_COUPLINGS[carrier]}"
