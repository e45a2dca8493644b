"""Dispatch charts, drawn on Matplotlib axes that the caller owns."""

from collections.abc import Mapping

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ies_gym.data import HOURS, Day, Floats, Plant
from ies_gym.oracle.schedule import STORES

COLOURS = {
    "PV": "#f2c230",
    "wind": "#56b4e9",
    "turbine": "#d55e00",
    "grid": "#8a8f98",
    "battery": "#009e73",
    "heat pump": "#cc79a7",
    "boiler": "#8c510a",
    "heat store": "#7fcdbb",
    "absorption chiller": "#7b5ea7",
    "electric chiller": "#0072b2",
    "shortfall": "#e6002e",
}


def carrier_flows(carrier: str, plant: Plant, schedule: Mapping[str, Floats]) -> dict[str, Floats]:
    """Each device's kW in one balance: supply is positive, use is negative, and they sum to the load."""
    x = schedule
    if carrier == "electricity":  # (13)
        flows = {
            "turbine": x["chp_power"],
            "wind": x["wind"],
            "PV": x["pv"],
            "heat pump": -x["heat_pump_power"],
            "electric chiller": -x["chiller_power"],
            "battery": x["battery_discharge"] - x["battery_charge"],
            "grid": x["grid_buy"] - x["grid_sell"],
        }
    elif carrier == "heat":  # (14)
        flows = {
            "turbine": plant.chp.heat_ratio * x["chp_power"],
            "heat pump": plant.heat_pump.cop * x["heat_pump_power"],
            "boiler": x["boiler_heat"],
            "absorption chiller": -x["absorption_heat"],
            "heat store": x["heat_store_discharge"] - x["heat_store_charge"],
        }
    else:  # (15)
        flows = {
            "absorption chiller": plant.absorption_chiller.cop * x["absorption_heat"],
            "electric chiller": plant.electric_chiller.cop * x["chiller_power"],
        }
    return flows | {"shortfall": x[f"unserved_{carrier}"] - x[f"dumped_{carrier}"]}


def draw_carrier(ax: Axes, carrier: str, plant: Plant, day: Day, schedule: Mapping[str, Floats]) -> None:
    """Stack a carrier's supply above 0 and its use below, under the load. The schedule may stop early."""
    hours = len(schedule["chp_power"])
    edges = np.arange(hours + 1) + 0.5
    above, below = np.zeros(hours), np.zeros(hours)
    for device, flow in carrier_flows(carrier, plant, schedule).items():
        label = device
        for stack, part in ((above, flow.clip(min=0)), (below, flow.clip(max=0))):
            if (abs(part) > 1e-3).any():
                colour = COLOURS[device]
                ax.stairs(
                    stack + part, edges, baseline=stack.copy(), fill=True, color=colour, lw=0, label=label
                )
                stack += part
                label = "_nolegend_"
    if hours:
        ax.stairs(day[f"{carrier}_kw"][:hours], edges, baseline=None, color="black", lw=1.3, label="load")
    ax.axhline(0, color="black", lw=0.5)
    ax.use_sticky_edges = False
    style_hours(ax, f"{carrier} (kW)")


def draw_storage(ax: Axes, plant: Plant, schedule: Mapping[str, Floats]) -> None:
    """Both stores' energy, from the day's start."""
    for name in STORES:
        energy = np.append(
            getattr(plant, name).soc_start * plant.capacities[name], schedule[f"{name}_energy"]
        )
        label = name.replace("_", " ")
        ax.plot(np.arange(len(energy)) + 0.5, energy, color=COLOURS[label], lw=2, label=label)
    ax.set_ylim(0, max(plant.capacities.battery, plant.capacities.heat_store, 1))
    style_hours(ax, "stored (kWh)")


def style_hours(ax: Axes, quantity: str) -> None:
    """Give axes the hours 1 to 24, and a label."""
    ax.set(xlim=(0.5, HOURS + 0.5), xticks=[1, 6, 12, 18, 24], xlabel="hour", ylabel=quantity)
    ax.spines[["top", "right"]].set_visible(False)


def shared_legend(axes: list[Axes], columns: int = 6) -> None:
    """One legend under the figure, with each label once."""
    entries: dict[str, Artist] = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    axes[0].figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False)
