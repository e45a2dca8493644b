"""Dispatch charts of any plant. The `draw_` functions use Matplotlib axes that the caller owns."""

import textwrap
import warnings
from collections.abc import Mapping, Sequence
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from ies_gym.data import HOURS, Case, Floats, Horizon, InputError
from ies_gym.data.files import PathLike, atomic_path, check_writable
from ies_gym.data.kind import kind_of

from .flows import LOAD, Flows, Price

_NEGLIGIBLE_SHARE = 1e-6
"""A flow below this share of its panel's largest is rounding."""
_LEGEND_ROWS = 8


def flows_of(plant: Any, day: Horizon, schedule: Mapping[str, Floats]) -> Flows:
    """All that the charts show of a schedule, which may stop early."""
    flows: Flows = kind_of(plant).drawing(plant).flows(day, schedule)
    return flows


def _carriers(case: Case) -> list[str]:
    return list(case.kind.drawing(case.plant).carriers())


def panel_count(case: Case) -> int:
    """The axes that `draw_dispatch` needs: one for each carrier but the fuels, and one for the stores."""
    return len(_carriers(case)) + 1


def draw_balance(ax: Axes, carrier: str, flows: Flows) -> None:
    """Stack a carrier's supply above 0 and its use below, under the load."""
    edges, parts = step_edges(flows.steps, flows.dt), flows.balances[carrier]
    negligible = max(_NEGLIGIBLE_SHARE * max(abs(flow).max(initial=0) for flow in parts.values()), 1e-9)
    ax.use_sticky_edges = False
    above, below = np.zeros(flows.steps), np.zeros(flows.steps)
    for name, flow in parts.items():
        label, colour = plain(name), flows.colours[name]
        for stack, part in ((above, flow.clip(min=0)), (below, flow.clip(max=0))):
            if (abs(part) > negligible).any():
                ax.stairs(
                    stack + part, edges, baseline=stack.copy(), fill=True, color=colour, lw=0, label=label
                )
                stack += part
                label = "_nolegend_"
    for name, unused in flows.curtailed[carrier].items():
        if (unused > negligible).any():
            ax.stairs(
                above + unused,
                edges,
                baseline=above.copy(),
                fill=True,
                facecolor=to_rgba(flows.colours[name], 0.15),
                edgecolor=flows.colours[name],
                hatch="////",
                lw=0,
                label=plain(f"{name} curtailed"),
            )
            above += unused
    if flows.steps and carrier in flows.loads:
        width = _line_width(1.3, flows.hours)
        ax.stairs(flows.loads[carrier], edges, baseline=None, color="black", lw=width, label=LOAD)
    for name, closed in flows.outages.get(carrier, {}).items():
        spans = edges[np.flatnonzero(np.diff(closed, prepend=0, append=0))].reshape(-1, 2)
        for number, (start, end) in enumerate(spans):
            ax.axvspan(start, end, color="#ffd9de", lw=0, zorder=0, label="_" if number else plain(name))
    ax.axhline(0, color="black", lw=0.5)
    style_hours(ax, "\n".join(textwrap.wrap(f"{carrier} (kW)", 20)), flows.hours)


def _line_width(usual: float, hours: float) -> float:
    """A line's width, which is thinner over more than a week so as not to hide what lies under it."""
    return usual if hours <= 7 * HOURS else 0.55 * usual


def _draw_stores(ax: Axes, flows: Flows) -> None:
    stores, colours, dt, hours = flows.stores, flows.colours, flows.dt, flows.hours
    sizes = [store.capacity for store in stores.values() if store.capacity] or [1.0]
    # On one scale of kWh, a small store beside a large one would be a flat line.
    as_shares = max(sizes) > 10 * min(sizes)
    for name, store in stores.items():
        energy = np.column_stack([store.before, store.after]).ravel()
        energy = 100 * energy / (store.capacity or 1) if as_shares else energy
        times = step_edges(len(store.after), dt).repeat(2)[1:-1]
        ax.plot(times, energy, color=colours.get(name), lw=_line_width(2, hours), label=plain(name))
    ax.set_ylim(0, 1.02 * (100 if as_shares else max(sizes)))
    style_hours(ax, "stored (% of capacity)" if as_shares else "stored (kWh)", hours)


def draw_prices(ax: Axes, flows: Flows, currency: str, dashed: bool = True) -> Axes:
    """Draw the prices, and return `ax`. A sale price that is the purchase price is left out."""
    prices, dt = flows.prices, flows.dt
    bought = {(price.colour, price.values.tobytes()) for price in prices.values() if not price.is_sale}
    for label, (values, colour, is_sale) in prices.items():
        if len(values) and not (is_sale and (colour, values.tobytes()) in bought):
            style = ":" if is_sale else "--" if dashed else "-"
            edges = step_edges(len(values), dt)
            ax.stairs(values, edges, baseline=None, color=colour, lw=1.1, ls=style, label=plain(label))
    ax.update_datalim([(1, 0)], updatex=False)
    ax.autoscale_view(scalex=False)
    ax.set_ylabel(plain(f"price ({currency}/kWh)"))
    ax.spines["top"].set_visible(False)
    return ax


def draw_dispatch(
    axes: Sequence[Axes], case: Case, day: Horizon, schedule: Mapping[str, Floats], prices: Axes | None = None
) -> list[Axes]:
    """Draw each carrier and the stores on `panel_count` axes. Returns those axes and that of the prices.

    Args:
        prices: where to draw the prices; by default over the stores.
    """
    if len(axes) < panel_count(case):
        raise ValueError(f"case {case.name!r} needs {panel_count(case)} axes, not {len(axes)}")
    flows = flows_of(case.plant, day, schedule)
    for ax, carrier in zip(axes, _carriers(case), strict=False):
        draw_balance(ax, carrier, flows)
    _draw_stores(axes[-1], flows)
    return [*axes, draw_prices(prices or axes[-1].twinx(), flows, case.currency)]


def schedule_figure(
    title: str, case: Case, episodes: Mapping[int, tuple[Horizon, Mapping[str, Floats]]]
) -> Figure:
    """A panel for each carrier, the stores and the prices, each with its own legend.

    What a source could have supplied and did not is hatched. A fuel that is only bought and burnt gets no
    panel, and nor do the prices if all are constant: the caption then gives them.

    Args:
        episodes: by first day, a horizon and its schedule. They are drawn one after the other.
    """
    each = {first: flows_of(case.plant, *episode) for first, episode in episodes.items()}
    flows = reduce(Flows.then, each.values())
    carriers = _carriers(case)
    panels = len(carriers) + bool(flows.stores) + flows.prices_vary
    width = 10 if flows.hours <= HOURS else 13 if flows.hours <= 7 * HOURS else 18
    entries = (len(flows.balances[carrier]) + len(flows.curtailed[carrier]) for carrier in carriers)
    most_parts = max(*entries, len(flows.stores), len(flows.prices))
    height = max(1.8, 0.2 * _legend_rows(most_parts + 1))
    legend = -(-most_parts // _legend_rows(most_parts)) * min(max(map(len, flows.colours)), 36) / 16
    figure = Figure(figsize=(width - 1 + legend, 1 + height * panels), layout="constrained")
    axes = list(figure.subplots(panels, sharex=True, squeeze=False).flat)
    for ax, carrier in zip(axes, carriers, strict=False):
        draw_balance(ax, carrier, flows)
    if flows.stores:
        _draw_stores(axes[len(carriers)], flows)
    if flows.prices_vary:
        draw_prices(axes[-1], flows, case.currency, dashed=False)
        style_hours(axes[-1], f"price ({case.currency}/kWh)", flows.hours)
    for ax in axes:
        ax.set_xlabel("")
        _side_legend(ax)
    days = [first + later for first, one in each.items() for later in range(round(one.hours / HOURS))]
    if len(days) > 1:
        _name_days(axes[-1], days)
    axes[-1].set_xlabel("day" if len(days) > 1 else f"hour of day {days[0]}")
    figure.align_ylabels()
    caption(
        figure, title, case.provenance, "" if flows.prices_vary else _in_words(flows.prices, case.currency)
    )
    return figure


def _in_words(prices: Mapping[str, Price], currency: str) -> str:
    """Constant prices, for a caption."""
    stated = [f"{label} {price.values[0]:g}" for label, price in prices.items() if len(price.values)]
    return f"In {currency}/kWh: {textwrap.shorten(', '.join(stated), 300)}" if stated else ""


def _legend_rows(entries: int) -> int:
    return max(_LEGEND_ROWS, round((4 * entries) ** 0.5))


def _side_legend(ax: Axes) -> None:
    handles, labels = ax.get_legend_handles_labels()
    if labels:
        columns = -(-len(labels) // _legend_rows(len(labels)))
        wrapped = [textwrap.fill(label, 36, break_long_words=False) for label in labels]
        ax.legend(
            handles,
            wrapped,
            loc="center left",
            bbox_to_anchor=(1, 0.5),
            ncols=columns,
            frameon=False,
            fontsize=8,
        )


def step_edges(steps: int, dt: float) -> Floats:
    """Where steps begin and end, on an axis whose hour 1 runs from 0.5 to 1.5."""
    return np.arange(steps + 1, dtype=float) * dt + 0.5


def _name_days(ax: Axes, days: Sequence[int]) -> None:
    every = -(-len(days) // 14)
    ax.set_xticks((np.arange(0, len(days), every) + 0.5) * HOURS + 0.5, map(str, days[::every]))


def style_hours(ax: Axes, quantity: str, hours: float = HOURS) -> None:
    """Give axes a label, and the hours 1 to 24 or, for more hours than that, the days."""
    ax.set(xlim=(0.5, hours + 0.5), ylabel=plain(quantity))
    if (days := round(hours / HOURS)) <= 1:
        ax.set(xticks=[1, 6, 12, 18, 24], xlabel="hour")
    else:
        _name_days(ax, range(1, days + 1))
        ax.set_xticks(np.arange(days + 1) * HOURS + 0.5, minor=True)
        ax.tick_params(axis="x", which="major", length=0)
        ax.grid(axis="x", which="minor", alpha=0.3)
        ax.set_xlabel("day of the episode")
    ax.spines[["top", "right"]].set_visible(False)


def plain(text: str) -> str:
    """A user's text, escaped so that Matplotlib takes it neither for a formula nor for a label to hide."""
    return " " * text.startswith("_") + text.replace("$", r"\$")


def caption(figure: Figure, *lines: str) -> None:
    """Head a figure with lines of a user's text, wrapped to its width."""
    width = round(12.5 * figure.get_figwidth())
    figure.suptitle(plain("\n".join(textwrap.fill(line, width) for line in lines if line)), fontsize=10)


def legend_entries(axes: Sequence[Axes]) -> dict[str, Artist]:
    """What these axes show, with each label once."""
    entries: dict[str, Artist] = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    return entries


def shared_legend(axes: list[Axes], columns: int = 6) -> None:
    """One legend under the figure."""
    entries = legend_entries(axes)
    axes[0].figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False)


_DPI = 110
_MOST_PIXELS, _LONGEST_SIDE = 5e7, 30_000


def check_figure_path(path: PathLike) -> Path:
    """Fail now, before any long work, if a figure could not be written to `path`."""
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{Path(path)}: a figure is saved as .png, .svg or .pdf")
    return check_writable(path)


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure atomically. One of a very large plant gets fewer pixels to the inch."""
    width, height = figure.get_size_inches()
    dpi = min(_DPI, (_MOST_PIXELS / (width * height)) ** 0.5, _LONGEST_SIDE / max(width, height))
    with atomic_path(check_figure_path(path)) as scratch, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        figure.savefig(scratch, dpi=dpi)
    # Matplotlib warns of each letter.
    lacking = "the font lacks letters of some names; choose another by font.family in your matplotlibrc"
    for text in dict.fromkeys(lacking if "Glyph" in str(one.message) else str(one.message) for one in caught):
        warnings.warn(f"{path}: {text}", stacklevel=2)
