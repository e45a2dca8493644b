"""Dispatch charts, drawn on Matplotlib axes that the caller owns."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ies_gym.data import CARRIERS, HOURS, Case, Day, Floats, Plant
from ies_gym.oracle.schedule import STORES

COLOURS = {
    "PV": "#f2c230",
    "wind": "#56b4e9",
    "turbine": "#d55e00",
    "grid": "#8a8f98",
    "battery": "#009e73",
    "heat pump": "#cc79a7",
    "boiler": "#8c510a",
    "heat store": "#2a2170",
    "absorption chiller": "#9a7fc9",
    "electric chiller": "#0072b2",
    "vented": "#f5b895",
    "shortfall": "#e6002e",
    "price": "#444444",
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
            "vented": -x.get("vented_heat", np.zeros_like(x["chp_power"])),
        }
    else:  # (15)
        flows = {
            "absorption chiller": plant.absorption_chiller.cop * x["absorption_heat"],
            "electric chiller": plant.electric_chiller.cop * x["chiller_power"],
        }
    return flows | {"shortfall": x[f"unserved_{carrier}"] - x[f"dumped_{carrier}"]}


def draw_carrier(ax: Axes, carrier: str, plant: Plant, day: Day, schedule: Mapping[str, Floats]) -> None:
    """Stack a carrier's supply above 0 and its use below, under the load. The schedule may stop early."""
    steps = len(schedule["chp_power"])
    edges = step_edges(steps, day.dt)
    above, below = np.zeros(steps), np.zeros(steps)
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
    if steps:
        ax.stairs(day[f"{carrier}_kw"][:steps], edges, baseline=None, color="black", lw=1.3, label="load")
    ax.axhline(0, color="black", lw=0.5)
    ax.use_sticky_edges = False
    style_hours(ax, f"{carrier} (kW)", day.steps * day.dt)


def draw_storage(ax: Axes, plant: Plant, schedule: Mapping[str, Floats], day: Day | None = None) -> None:
    """Both stores' energy, from the start of `day`, which is by default one hourly day."""
    dt, hours = (1, HOURS) if day is None else (day.dt, day.steps * day.dt)
    for name in STORES:
        energy = np.append(
            getattr(plant, name).soc_start * plant.capacities[name], schedule[f"{name}_energy"]
        )
        label = name.replace("_", " ")
        ax.plot(step_edges(len(energy) - 1, dt), energy, color=COLOURS[label], lw=2, label=label)
    ax.set_ylim(0, max(plant.capacities.battery, plant.capacities.heat_store, 1))
    style_hours(ax, "stored (kWh)", hours)


def draw_price(ax: Axes, day: Day, currency: str, steps: int | None = None) -> Axes:
    """The electricity price of the first `steps` steps, over `ax`. Returns its own axes, on the right."""
    own, price = ax.twinx(), day["electricity_price"][:steps]
    lines = [("electricity price", price, "--")]
    if (sale := day["sale_price"][:steps]).tolist() != price.tolist():
        lines.append(("sale price", sale, ":"))
    for label, values, style in lines if len(price) else ():
        edges = step_edges(len(values), day.dt)
        own.stairs(values, edges, baseline=None, color=COLOURS["price"], lw=1.1, ls=style, label=label)
    own.update_datalim([(1, 0)], updatex=False)
    own.autoscale_view(scalex=False)
    own.set_ylabel(plain(f"price ({currency}/kWh)"))
    own.spines["top"].set_visible(False)
    return own


def draw_dispatch(axes: Sequence[Axes], case: Case, day: Day, schedule: Mapping[str, Floats]) -> list[Axes]:
    """The three carriers, and the stores under the price, on four axes. Returns those and the price's."""
    for ax, carrier in zip(axes, CARRIERS, strict=False):
        draw_carrier(ax, carrier, case.plant, day, schedule)
    draw_storage(axes[-1], case.plant, schedule, day)
    return [*axes, draw_price(axes[-1], day, case.currency, len(schedule["chp_power"]))]


def step_edges(steps: int, dt: float) -> Floats:
    """Where steps begin and end, on an axis whose hour 1 runs from 0.5 to 1.5."""
    return np.arange(steps + 1, dtype=float) * dt + 0.5


def style_hours(ax: Axes, quantity: str, hours: float = HOURS) -> None:
    """Give axes a label, and the hours 1 to 24 or, for more hours than that, the days."""
    ax.set(xlim=(0.5, hours + 0.5), ylabel=plain(quantity))
    if (days := round(hours / HOURS)) <= 1:
        ax.set(xticks=[1, 6, 12, 18, 24], xlabel="hour")
    else:
        named = np.arange(1, days + 1, -(-days // 14))
        ax.set_xticks((named - 0.5) * HOURS + 0.5, map(str, named))
        ax.set_xticks(np.arange(days + 1) * HOURS + 0.5, minor=True)
        ax.tick_params(axis="x", which="major", length=0)
        ax.grid(axis="x", which="minor", alpha=0.3)
        ax.set_xlabel("day of the episode")
    ax.spines[["top", "right"]].set_visible(False)


def plain(text: str) -> str:
    """A user's text, such that Matplotlib does not take it for a formula."""
    return text.replace("$", r"\$")


def caption(figure: Figure, *lines: str) -> None:
    """Head a figure with lines of a user's text, wrapped to its width."""
    width = round(12.5 * figure.get_figwidth())
    figure.suptitle(plain("\n".join(textwrap.fill(line, width) for line in lines if line)), fontsize=10)


def shared_legend(axes: list[Axes], columns: int = 6) -> None:
    """One legend under the figure, with each label once."""
    entries: dict[str, Artist] = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    axes[0].figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False)
