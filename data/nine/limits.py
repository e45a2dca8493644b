"""Why a plant cannot close a balance, in terms of its own limits."""

from .plant import Plant
from .profiles import Day


def most_supply(plant: Plant, day: Day, row: int, carrier: str) -> dict[str, float]:
    """The most kW that each source could give in one step, if nothing else held it back."""
    size, turbine_heat = plant.capacities, plant.chp_max_power * plant.chp.heat_ratio
    if carrier == "electricity":
        return {
            "grid": plant.grid.limit,
            "chp": plant.chp_max_power,
            "pv": size.pv * day["pv_pu"][row],
            "wind": size.wind * day["wind_pu"][row],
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
    "electricity": "the battery's energy, the turbine's {turbine}, or what heat pump and chiller need",
    "heat": "the heat store's energy, the turbine's {turbine}, or the power that the heat pump needs",
    "cooling": "the turbine's heat (38) and its {turbine}, or the power that the chiller needs",
}


def shortfall_cause(plant: Plant, day: Day, hour: int, carrier: str, kind: str) -> str:
    """Explain the "unserved" or "dumped" energy of an hour, which counts on over the days of `day`."""
    per_hour, loads = 60 // day.step_minutes, day[f"{carrier}_kw"]
    rows = range((hour - 1) * per_hour, hour * per_hour)
    if kind == "dumped":
        return _surplus_cause(plant, carrier, float(loads[rows].min()))
    row = max(rows, key=lambda row: loads[row] - sum(most_supply(plant, day, row, carrier).values()))
    load, supply = loads[row], most_supply(plant, day, row, carrier)
    most = sum(supply.values())
    if load > most:
        sources = ", ".join(f"{name} {kw:,.0f}" for name, kw in supply.items())
        when = f" from minute {row % per_hour * day.step_minutes}" if per_hour > 1 else ""
        return (
            f"the load of {load:,.1f} kW{when} is above the {most:,.1f} kW that the plant can give "
            f"({sources})"
        )
    limits = ["ramp (35)"]
    if plant.chp.committable:
        limits.append("minimum load and times")
    if carrier == "electricity" and not plant.chp.vent:
        limits.append("use of heat")
    couplings = _COUPLINGS[carrier].format(turbine=" and ".join(limits))
    return f"the load of {load:,.0f} kW is within the ratings, but supply is limited by {couplings}"


def _surplus_cause(plant: Plant, carrier: str, load: float) -> str:
    chp = plant.chp
    cause = f"the turbine runs at {plant.chp_min_power:g} kW or more and ramps {chp.ramp:g} kW an hour"
    if chp.committable:
        cause = f"while on, for {chp.min_up_hours} h or more, {cause}"
    cause += f", so it makes more than can be used or stored beside a load of {load:,.0f} kW"
    keys = ["chp.vent"] * (carrier != "electricity" and not chp.vent) + ["chp.committable"] * (
        not chp.committable
    )
    return f"{cause}; if the real one can avoid that, set {' or '.join(keys)}" if keys else cause
