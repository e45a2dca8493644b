"""A plant's wiring, as a reference energy system: a bus for each carrier, and a box for each part."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, permutations
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, Patch, Rectangle

from ies_gym.data import Case, Hub
from ies_gym.data.hub.parts import Value
from ies_gym.data.hub.primitives import Flow, PartKind, Primitives, lower

from .charts import plain
from .flows import palette

# In inches, which are also the units of the axes.
_BUS_GAP, _BOX_WIDTH, _LINE, _WIRE_GAP, _ROW_GAP = 3.3, 1.6, 0.14, 0.17, 0.13
_LETTERS = 22
_BUS_COLOURS = ("#d9a400", "#c8401e", "#1f8ad1", "#2e9e5b", "#666666", "#9440a8")
_FILLS = {
    "source": "#fff3c4",
    "market": "#e4e6ea",
    "converter": "#dcecf9",
    "store": "#d9f2e3",
    "load": "#ffffff",
}


class _Wire(NamedTuple):
    """A line between a box and a bus. `arrow` is its Matplotlib style, from the box to the bus."""

    carrier: str
    arrow: str
    label: str = ""


_GIVES, _TAKES, _BOTH = "-|>", "<|-", "<|-|>"


@dataclass(frozen=True)
class _Box:
    """A part or a load. It stands in the gap to the left of bus number `gap`."""

    kind: str
    name: str
    detail: str
    wires: list[_Wire]
    gap: int = 0

    @property
    def lines(self) -> tuple[list[str], list[str]]:
        return textwrap.wrap(self.name, _LETTERS), textwrap.wrap(self.detail, _LETTERS + 5)

    @property
    def height(self) -> float:
        return 0.1 + max(_LINE * sum(map(len, self.lines)), _WIRE_GAP * len(self.wires))


def _shown(value: Value, unit: str = "") -> str:
    if isinstance(value, str):
        return value
    return (f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}") + unit


def _limits(flows: list[Flow]) -> str:
    """A market's limit, or one for each way where they differ."""
    texts = ["no limit" if flow.limit is None else f"up to {_shown(flow.limit, ' kW')}" for flow in flows]
    return texts[0] if len(set(texts)) == 1 else "buy: {}, sell: {}".format(*texts)


def _box(plant: Primitives, kind: PartKind, name: str) -> _Box:
    flows = plant.of_part(kind, name)
    first, arrows = flows[0], {True: _GIVES, False: _TAKES}
    if kind == "market":
        detail = _limits(flows) + ", demand charge" * any(
            peak.flow == first.name for peak in plant.peaks.values()
        )
    else:
        detail = _shown(first.capacity or 0.0, " kWh" if kind == "store" else " kW")
        detail += ", on or off" * (name in plant.commitments) + ", curve" * (
            kind == "converter" and name in plant.curves
        )
    if kind != "converter":
        _, carrier, sign, _ = first.exchanges[0]
        return _Box(kind, name, detail, [_Wire(carrier, _BOTH if len(flows) > 1 else arrows[sign > 0])])
    terms = [*((one, "") for one in first.exchanges), *((one, " no load") for one in first.standby)]
    terms.sort(key=lambda term: term[0].sign)
    wires = [_Wire(one.carrier, arrows[one.sign > 0], _shown(one.ratio) + remark) for one, remark in terms]
    return _Box(kind, name, detail, wires)


def _bus_order(hub: Hub) -> list[str]:
    """The carriers, such that energy runs mostly from left to right."""
    flows = lower(hub).flows.values()
    pairs = (pair for flow in flows for pair in permutations(flow.exchanges, 2))
    links = {
        (one.carrier, to.carrier) for one, to in pairs if one.sign < to.sign and one.carrier != to.carrier
    }
    bought = {flow.exchanges[0].carrier for flow in flows if flow.kind == "market" and flow.price_sign > 0}
    order, left = [], list(hub.carriers)
    while left:
        feeders = {carrier: sum((other, carrier) in links for other in left) for carrier in left}
        order.append(min(left, key=lambda carrier: (feeders[carrier], carrier not in bought)))
        left.remove(order[-1])
    return order


def _boxes(hub: Hub, buses: dict[str, int]) -> Iterator[_Box]:
    """Each box, to the right of what it takes, or else to the left of what it gives."""
    plant = lower(hub)
    parts = [
        _box(plant, *one) for one in dict.fromkeys((flow.kind, flow.part) for flow in plant.flows.values())
    ]
    loads = [
        _Box("load", f"{one} load", _shown(kw, " kW"), [_Wire(one, _TAKES)]) for one, kw in hub.loads.items()
    ]
    for box in parts + loads:
        taken = [buses[wire.carrier] + 1 for wire in box.wires if wire.arrow == _TAKES]
        yield replace(box, gap=max(taken) if taken else min(buses[wire.carrier] for wire in box.wires))


def _rows(hub: Hub, buses: dict[str, int]) -> list[list[_Box]]:
    """The boxes in rows. Those of a row share no gap, so that no wire runs through another box."""
    rows: list[tuple[set[int], list[_Box]]] = []
    for box in _boxes(hub, buses):
        ends = [buses[wire.carrier] for wire in box.wires]
        gaps = set(range(min(box.gap, min(ends) + 1), max(box.gap, *ends) + 1))
        row = next((row for row in rows if not row[0] & gaps), None)
        if row is None:
            rows.append(row := (set(), []))
        row[0].update(gaps)
        row[1].append(box)
    return [boxes for _, boxes in rows]


def _draw_box(ax: Axes, box: _Box, y: float, buses: dict[str, int], colours: dict[str, str]) -> None:
    x, (name, detail) = (box.gap - 0.5) * _BUS_GAP, box.lines
    corner = (x - _BOX_WIDTH / 2, y - box.height / 2)
    ax.add_artist(
        Rectangle(corner, _BOX_WIDTH, box.height, fc=_FILLS[box.kind], ec="#444444", lw=0.8, zorder=3)
    )
    for number, line in enumerate(name + detail):
        weight, size = ("bold", 8) if number < len(name) else ("normal", 7.5)
        middle = y + _LINE * (number - (len(name + detail) - 1) / 2)
        ax.text(x, middle, plain(line), ha="center", va="center", weight=weight, size=size, zorder=4)
    for side in (-1, 1):
        wires = [wire for wire in box.wires if (buses[wire.carrier] >= box.gap) == (side > 0)]
        for number, (carrier, arrow, label) in enumerate(wires):
            edge, level = x + side * _BOX_WIDTH / 2, y + _WIRE_GAP * (number - (len(wires) - 1) / 2)
            end, colour = buses[carrier] * _BUS_GAP, colours[carrier]
            ends = (edge, level), (end, level)
            ax.add_artist(
                FancyArrowPatch(
                    *ends,
                    arrowstyle=arrow,
                    mutation_scale=10,
                    color=colour,
                    lw=1.3,
                    shrinkA=0,
                    shrinkB=3,
                    zorder=2,
                )
            )
            ax.plot(end, level, "o", color=colour, mec="black", mew=0.6, ms=6, zorder=3)
            text = label if len(label) <= 15 else label[:14] + "…"
            ax.text(
                edge + side * (0.05 if arrow == _GIVES else 0.14),
                level - 0.025,
                plain(text),
                ha="left" if side > 0 else "right",
                size=6.5,
            )


def wiring_figure(case: Case) -> Figure:
    """The parts, and the carriers that each takes and gives. A nine-device plant is drawn as its hub."""
    hub = case.as_hub().plant
    buses = {carrier: number for number, carrier in enumerate(_bus_order(hub))}
    colours, rows = dict(zip(hub.carriers, chain(_BUS_COLOURS, palette()), strict=False)), _rows(hub, buses)
    heights = [max(box.height for box in row) + _ROW_GAP for row in rows]
    names = {carrier: textwrap.wrap(carrier, 28) for carrier in buses}
    left, right = -0.8 * _BUS_GAP, (len(buses) - 0.2) * _BUS_GAP
    top, bottom = -0.6 - 0.18 * max(map(len, names.values())), sum(heights) + 0.7
    figure = Figure(figsize=(right - left, bottom - top))
    ax = figure.add_axes((0, 0, 1, 1), xlim=(left, right), ylim=(bottom, top))
    ax.set_axis_off()
    for carrier, number in buses.items():
        x = number * _BUS_GAP
        ax.plot([x, x], [-0.05, sum(heights)], color=colours[carrier], lw=4, zorder=1)
        ax.text(x, -0.14, plain("\n".join(names[carrier])), ha="center", weight="bold", size=10)
    y = 0.0
    for row, height in zip(rows, heights, strict=True):
        for box in row:
            _draw_box(ax, box, y + height / 2, buses, colours)
        y += height
    kinds = {box.kind for row in rows for box in row}
    legend = [Patch(fc=fill, ec="#444444", label=kind) for kind, fill in _FILLS.items() if kind in kinds]
    note = "A dot joins a wire to its bus. A wire's figure is kW per kW of level."
    ax.legend(
        handles=legend, loc="lower center", ncols=5, frameon=False, fontsize=8, title=note, title_fontsize=8
    )
    ax.text((left + right) / 2, top + 0.3, plain(case.name), ha="center", size=12)
    return figure
