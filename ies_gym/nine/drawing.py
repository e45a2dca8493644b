"""How the nine-device plant is shown: as its hub, but in the paper's words and its three balances."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ies_gym.data import Floats
from ies_gym.drawing.flows import SHORTFALL, SHORTFALL_COLOUR, Flows, Price, hub_flows
from ies_gym.drawing.rendering import Drawing

from .profiles import CARRIERS, Day
from .translation import as_hub, hub_dispatch, hub_horizon

Some = TypeVar("Some")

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


def _labelled(parts: Mapping[str, Some]) -> dict[str, Some]:
    return {_LABELS.get(part, part.replace("_", " ")): one for part, one in parts.items()}


class NineDrawing(Drawing):
    """What the charts and the text show of the nine-device plant."""

    legend_columns = 6

    def carriers(self) -> Sequence[str]:
        return CARRIERS

    def flows(self, day: Day, schedule: Mapping[str, Floats]) -> Flows:
        plant = self.plant
        hub = hub_flows(as_hub(plant), hub_horizon(plant, day), hub_dispatch(plant, schedule))
        # (13)-(15). The paper counts the turbine's exhaust as heat, and has no balance of gas.
        found = {**hub.balances, "heat": {**hub.balances["exhaust"], **hub.balances["heat"]}}
        named = {carrier: _labelled(found[carrier]) for carrier in CARRIERS}
        return replace(
            hub,
            balances={
                name: {label: one[label] for label in COLOURS if label in one} for name, one in named.items()
            },
            curtailed={name: _labelled(one) for name, one in hub.curtailed.items()},
            stores=_labelled(hub.stores),
            # As they are stated, without the emission penalty that the hub adds.
            prices={
                name.replace("_", " "): Price(day[name][: hub.steps], COLOURS["price"], name == "sale_price")
                for name in ("electricity_price", "sale_price")
            },
            colours=COLOURS,
        )

    def more_legend_rows(self) -> int:
        return 0

    def text_columns(self, schedule: Mapping[str, Floats]) -> list[tuple[str, Floats]]:
        x, plant = schedule, self.plant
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
        return list(columns.items())
