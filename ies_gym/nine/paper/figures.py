"""The paper's Figures 1 to 8 drawn for a case, and GA-PSO's convergence."""

import textwrap
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ies_gym.data import HOURS, Case
from ies_gym.data.files import PathLike, atomic_path
from ies_gym.drawing.charts import draw_balance, draw_prices, flows_of, plain, shared_legend, style_hours
from ies_gym.oracle import solve
from ies_gym.planning.ga_pso import Search
from ies_gym.planning.problem import Evaluation

from ..drawing import COLOURS
from ..plant import DEVICES, PerDevice
from ..profiles import CARRIERS
from . import published

_HOURS = np.arange(1, HOURS + 1)
_OURS, _OTHER = "#0072b2", "#d55e00"
_DISPATCHES = ((6, 2, "electricity"), (7, 4, "heat"), (8, 2, "cooling"))


def figure_paths(folder: PathLike) -> list[Path]:
    """The files that `write_figures` writes."""
    subjects = ["availability", *(f"{carrier}-load" for carrier in CARRIERS), "capacities"]
    subjects += [f"{carrier}-dispatch" for _, _, carrier in _DISPATCHES]
    names = [f"figure-{number}-{subject}" for number, subject in enumerate(subjects, 1)]
    return [Path(folder, f"{name}.png") for name in (*names, "convergence")]


def write_figures(
    case: Case, optimum: Evaluation, searches: Mapping[str, Search], folder: PathLike
) -> list[Path]:
    """Write the nine figures of a four-day case as PNG files."""
    figures = [
        _availability(case),
        *(_loads(case, number, carrier) for number, carrier in enumerate(CARRIERS, 2)),
        _capacities(case, optimum.capacities),
        *(_dispatch(case, *dispatch) for dispatch in _DISPATCHES),
        _convergence(case, optimum, searches),
    ]
    paths = figure_paths(folder)
    for path, figure in zip(paths, figures, strict=True):
        with atomic_path(path) as scratch:
            figure.savefig(scratch, dpi=100)
    return paths


def _canvas(case: Case, title: str, panels: int = 1) -> list[Axes]:
    figure = Figure(figsize=(9, 3.6 if panels > 1 else 4.4), layout="constrained")
    # A figure travels without its page, so it says itself where its data is from.
    caption = textwrap.fill(f"Case {case.name}. {case.provenance}".strip(), 120)
    figure.suptitle(f"{title}\n{caption}", fontsize=9.5, x=0.01, ha="left", parse_math=False)
    return list(figure.subplots(1, panels, sharey=True, squeeze=False)[0])


def _by_day(case: Case, title: str, quantity: str, lines: Mapping[str, tuple[str, str, str]]) -> Figure:
    """One panel a day. `lines` maps a label to its column, loads and colour."""
    axes = _canvas(case, title, len(case))
    for number, ax in enumerate(axes, 1):
        for label, (column, loads, colour) in lines.items():
            width = 1 if loads == "actual" else 2
            ax.plot(_HOURS, case.day(number, loads)[column], color=colour, lw=width, label=label)
        style_hours(ax, quantity if number == 1 else "")
        ax.set_title(f"day {number}", fontsize=10)
    axes[0].set_ylim(bottom=0)
    shared_legend(axes)
    return _figure(axes[0])


def _figure(ax: Axes) -> Figure:
    assert isinstance(ax.figure, Figure)
    return ax.figure


def _availability(case: Case) -> Figure:
    lines = {"wind": ("wind_pu", "forecast", COLOURS["wind"]), "PV": ("pv_pu", "forecast", COLOURS["PV"])}
    return _by_day(case, "Figure 1: wind and PV availability", "share of capacity", lines)


def _loads(case: Case, number: int, carrier: str) -> Figure:
    lines = {
        loads: (f"{carrier}_kw", loads, colour) for loads, colour in (("forecast", _OURS), ("actual", _OTHER))
    }
    return _by_day(case, f"Figure {number}: forecast and actual {carrier} load", "kW", lines)


def _capacities(case: Case, sizes: PerDevice) -> Figure:
    (ax,) = _canvas(case, "Figure 5: optimal capacities")
    names = [device.replace("_", "\n") for device in DEVICES]
    lower, upper = np.array(case.plant.bounds.lower.vector()), np.array(case.plant.bounds.upper.vector())
    bars = ax.bar(names, sizes.vector(), 0.6, color=_OURS, label="planning MILP")
    ax.bar_label(bars, fmt="%.0f", label_type="center", color="white", fontsize=9)
    beside = np.arange(len(names)) + 0.4
    ax.vlines(beside, lower, upper, color=COLOURS["grid"], lw=4, label="bounds (4)")
    ax.plot(beside, published.CAPACITIES.vector(), "D", color=_OTHER, ms=5, label="paper's Table 2")
    ax.set_ylabel("kW; kWh for the stores")
    ax.spines[["top", "right"]].set_visible(False)
    shared_legend([ax])
    return _figure(ax)


def _dispatch(case: Case, number: int, day: int, carrier: str) -> Figure:
    (ax,) = _canvas(
        case, f"Figure {number}: optimal {carrier} dispatch on day {day}; supply above 0, use below"
    )
    flows = flows_of(case.plant, case.day(day), solve(case, case.day(day)).schedule)
    draw_balance(ax, carrier, flows)
    shared_legend([ax, draw_prices(ax.twinx(), flows, case.currency)])
    return _figure(ax)


def _convergence(case: Case, optimum: Evaluation, searches: Mapping[str, Search]) -> Figure:
    (ax,) = _canvas(case, "GA-PSO's convergence to the planning MILP's optimum")
    for name, search in searches.items():
        # A plant that serves less than the optimum has no comparable cost.
        excess = [
            np.nan if best.unservable_kwh and not optimum.unservable_kwh else best.total - optimum.total
            for best in search.history
        ]
        ax.plot(excess, marker=".", label=plain(name))
    ax.set_yscale("symlog", linthresh=0.01)
    ax.set(
        xlabel="iteration", ylabel=f"{case.currency} above the optimum of {optimum.total:.2f}", ylim=(0, None)
    )
    ax.grid(axis="y", alpha=0.3)
    ax.spines[["top", "right"]].set_visible(False)
    shared_legend([ax])
    return _figure(ax)
