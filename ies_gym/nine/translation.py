"""The nine-device plant as a hub. Numbers in brackets are the paper's equations."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ies_gym.data.hub import Converter, Hub, Market, Source, Store
from ies_gym.data.steps import Floats
from ies_gym.data.timeseries import Horizon, Timeseries, same_steps

from .plant import Plant
from .profiles import CARRIERS, SERIES, Day, Profiles

FLOWS = {
    "chp_power": "chp",
    "heat_pump_power": "heat_pump",
    "boiler_heat": "boiler",
    "absorption_heat": "absorption_chiller",
    "chiller_power": "electric_chiller",
    "vented_heat": "vent",
}
"""The paper's flows that the hub names otherwise. The turbine's level is in the unit of its rating."""


def as_hub(plant: Plant) -> Hub:
    """The plant as parts. Its costs hold both the upkeep (7) and the emission penalty (8).

    The turbine's heat is a carrier of its own, `exhaust`, since the absorption chiller and the vent can take
    no other (38). What they leave passes through `recovery` into the heat balance (14).
    """
    chp, om, emission = plant.chp, plant.om_cost, plant.emission_penalty

    def sized(device: str) -> dict[str, Any]:  # (4)-(6)
        return {
            "capacity": plant.capacities[device],
            "bounds": getattr(plant.bounds, device),
            "capital_cost": plant.capital_cost[device],
            "lifetime": plant.lifetime[device],
        }

    def converter(device: str, inputs: dict[str, float], outputs: dict[str, float], cost: float) -> Converter:
        return Converter.model_construct(inputs=inputs, outputs=outputs, cost=cost, **sized(device))

    def store(device: str, carrier: str) -> Store:  # (16)-(29)
        keys = dict(getattr(plant, device)) | sized(device)
        return Store.model_construct(carrier=carrier, cost=om[device], exact_end=True, **keys)

    power = chp.power_per_capacity
    fuel, heat = power / chp.electric_efficiency, power * chp.heat_ratio  # (9)
    turbine = Converter.model_construct(
        inputs={"gas": (1 - chp.no_load_fuel) * fuel},
        outputs={"electricity": power, "exhaust": heat},
        no_load={"gas": chp.no_load_fuel * fuel} if chp.no_load_fuel else {},
        cost=power * (om.chp + emission.chp_power) + heat * emission.chp_heat,
        min_level=chp.min_power / power,  # (33), (34)
        min_load=chp.min_load,
        ramp=chp.ramp / power,  # (35)
        committable=chp.committable,
        **(
            chp.model_dump(include={"start_cost", "min_up_hours", "min_down_hours"})
            if chp.committable
            else {}
        ),
        **sized("chp"),
    )
    exhaust: dict[str, Any] = {
        "capacity": heat * max(plant.capacities.chp, plant.bounds.chp[1]),
        "inputs": {"exhaust": 1.0},
    }
    cop = plant.absorption_chiller.cop
    converters = {  # (10), (11), (36), (37)
        "chp": turbine,
        "heat_pump": converter(
            "heat_pump", {"electricity": 1.0}, {"heat": plant.heat_pump.cop}, om.heat_pump
        ),
        "boiler": converter(
            "boiler", {"gas": 1 / plant.boiler.efficiency}, {"heat": 1.0}, om.boiler + emission.boiler
        ),
        "absorption_chiller": converter(
            "absorption_chiller", {"exhaust": 1.0}, {"cooling": cop}, om.absorption_chiller * cop
        ),
        "electric_chiller": converter(
            "electric_chiller",
            {"electricity": 1.0},
            {"cooling": plant.electric_chiller.cop},
            om.electric_chiller,
        ),
        "recovery": Converter.model_construct(outputs={"heat": 1.0}, **exhaust),
    }
    # The plant was validated, and this runs for every solve, so the parts are not validated again.
    return Hub.model_construct(
        loads={carrier: f"{carrier}_kw" for carrier in CARRIERS},  # (13)-(15)
        sources={  # (30)
            name: Source.model_construct(
                carrier="electricity", available=f"{name}_pu", cost=om[name], **sized(name)
            )
            for name in ("pv", "wind")
        },
        markets={
            "grid": Market.model_construct(  # (31), (32)
                carrier="electricity", buy="grid_buy_price", sell="grid_sell_price", limit=plant.grid.limit
            ),
            "gas": Market.model_construct(carrier="gas", buy="gas_kwh_price"),  # (12)
        },
        converters=converters | ({"vent": Converter.model_construct(**exhaust)} if chp.vent else {}),
        stores={"battery": store("battery", "electricity"), "heat_store": store("heat_store", "heat")},
        discount_rate=plant.discount_rate,
    )


def _hub_columns(plant: Plant, given: Mapping[str, Floats]) -> dict[str, Floats]:
    """The hub's series from the plant's, which all have one shape."""
    penalty = given.get("grid_emission_penalty", plant.emission_penalty.grid)  # (8), on the net purchase
    return {name: given[name] for name in SERIES} | {
        "grid_buy_price": given["electricity_price"] + penalty,
        "grid_sell_price": given.get("sale_price", given["electricity_price"]) + penalty,
        "gas_kwh_price": given["gas_price"] / plant.gas.heating_value,
    }


def hub_horizon(plant: Plant, day: Day) -> Horizon:
    """A horizon of the plant, as `as_hub(plant)` reads it."""
    return Horizon(_hub_columns(plant, day.held()), day.step_minutes)


def hub_profiles(plant: Plant, profiles: Profiles) -> Timeseries:
    """The plant's profiles, as `as_hub(plant)` reads them."""
    held = profiles.columns()
    prices = [name for name in held if name.removeprefix("actual_") not in SERIES]
    held |= dict(zip(prices, same_steps([held[name] for name in prices]), strict=True))
    columns = _hub_columns(plant, held)
    actual = {name.removeprefix("actual_"): held[name] for name in held if name.startswith("actual_")}
    for name, values in _hub_columns(plant, held | actual).items():
        if name in actual or not np.array_equal(values, columns[name]):
            columns[f"actual_{name}"] = values
    return Timeseries(columns, profiles.dates)


def hub_dispatch(plant: Plant, dispatch: Mapping[str, Any]) -> dict[str, Any]:
    """A dispatch or a schedule of the plant, in the hub's flows. One that has those stays as it is."""
    if "chp_power" not in dispatch:
        return dict(dispatch)
    hub = as_hub(plant)
    flows = {FLOWS.get(name, name): values for name, values in dispatch.items()}
    turbine, nothing = hub.converters["chp"], 0.0 * dispatch["chp_power"]
    flows["chp"] = dispatch["chp_power"] / plant.chp.power_per_capacity
    flows.setdefault("chp_on", np.greater(flows["chp"], 0) + nothing)
    taken = flows.get("absorption_chiller", nothing) + flows.setdefault("vent", nothing)
    flows["recovery"] = np.maximum(turbine.outputs["exhaust"] * flows["chp"] - taken, 0.0)
    running = flows["chp_on"] if turbine.committable else 1.0
    flows["gas_buy"] = (
        turbine.inputs["gas"] * flows["chp"]
        + turbine.no_load.get("gas", 0.0) * turbine.capacity * running
        + flows.get("boiler", nothing) / plant.boiler.efficiency
    )
    flows["gas_sell"] = nothing
    if "unserved_heat" in flows:
        flows = dict.fromkeys(hub.shortfall_names, nothing) | flows
    return {name: flows[name] for name in hub.schedule_names if name in flows}
