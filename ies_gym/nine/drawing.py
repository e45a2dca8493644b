"""How the nine-device plant is shown: as its hub, but in the paper's words and its three balances."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ies_gym.data import CARRIERS, Day, Floats, Horizon, Plant
from ies_gym.drawing import flows
from ies_gym.drawing.flows import SHORTFALL, SHORTFALL_COLOUR, Flows, Price, Stored

from .translation import as_hub, hub_dispatch, hub_horizon

COLOURS = {
    "turbine": "#d55e00",
    "wind": "#56b4e9",
    "PV": "#f2c230",
    "heat pump": "#cc79a7",
    "boiler": "#8c510a",
    "absorption chiller": "#9a7fc9",
    "electric chiller": "#0072b2",
    "battery": "#009e73",
    "heat store": "#2a2170",
    "grid": "#8a8f98",
    "vented": "#f5b895",
    SHORTFALL: SHORTFALL_COLOUR,
    "price": "#444444",
}
"""By label, in the order of stacking."""
_LABELS = {"pv": "PV", "chp": "turbine", "vent": "vented"}


def _label(part: str) -> str:
    return _LABELS.get(part, part.replace("_", " "))


def balances(plant: Plant, schedule: Mapping[str, Floats]) -> dict[str, dict[str, Floats]]:
    """(13)-(15). The paper counts the turbine's exhaust as heat, and has no balance of gas."""
    # No ratio of this plant is a column, so any horizon that is long enough will do.
    horizon = Horizon({}, steps=24 * (len(schedule["pv"]) + 1))
    found = flows.balances(as_hub(plant), horizon, hub_dispatch(plant, schedule))
    found["heat"] = found["exhaust"] | found["heat"]
    named = {carrier: {_label(part): kw for part, kw in found[carrier].items()} for carrier in CARRIERS}
    return {name: {label: one[label] for label in COLOURS if label in one} for name, one in named.items()}


def stored(plant: Plant, schedule: Mapping[str, Floats]) -> dict[str, Stored]:
    """Both stores' energy."""
    return {_label(name): store for name, store in flows.stored(as_hub(plant), schedule).items()}


def prices(day: Day, steps: int | None) -> dict[str, Price]:
    """The electricity prices as they are stated, without the emission penalty that the hub adds."""
    return {
        label: Price(day[column][:steps], COLOURS["price"], column == "sale_price")
        for label, column in (("electricity price", "electricity_price"), ("sale price", "sale_price"))
    }


def nine_flows(plant: Plant, day: Day, schedule: Mapping[str, Floats]) -> Flows:
    """What a schedule does over a horizon. It may stop early."""
    hub = flows.hub_flows(as_hub(plant), hub_horizon(plant, day), hub_dispatch(plant, schedule))
    return replace(
        hub,
        balances=balances(plant, schedule),
        curtailed={
            name: {_label(part): kw for part, kw in one.items()} for name, one in hub.curtailed.items()
        },
        stores=stored(plant, schedule),
        prices=prices(day, hub.steps),
        colours=COLOURS,
    )


def text_columns(plant: Plant, schedule: Mapping[str, Floats]) -> dict[str, Floats]:
    """The columns of a dispatch as text."""
    x = schedule
    columns = {
        "grid": x["grid_buy"] - x["grid_sell"],
        "pv": x["pv"],
        "wind": x["wind"],
        "chp": x["chp_power"],
        "heat pump": x["heat_pump_power"],
        "boiler": x["boiler_heat"],
        "absorption": x["absorption_heat"],
        "chiller": x["chiller_power"],
        "battery kWh": x["battery_energy"],
        "store kWh": x["heat_store_energy"],
        SHORTFALL: np.sum(
            [x[f"{kind}_{one}"] for kind in ("unserved", "dumped") for one in CARRIERS], axis=0
        ),
    }
    if plant.chp.committable:
        columns["chp on"] = x["chp_on"]
    if plant.chp.vent:
        columns["vented"] = x["vented_heat"]
    return columns
