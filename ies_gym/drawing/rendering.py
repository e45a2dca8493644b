"""The episode so far, as text or as an image."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import Case, Converter, Floats, Horizon, Market, Store

from .flows import SHORTFALL, Flows, drawn_carriers, hub_flows, labelled_parts


class Drawing:
    """What the charts and the text show of a hub."""

    legend_columns = 5

    def __init__(self, plant: Any) -> None:
        self.plant = plant

    def carriers(self) -> Sequence[str]:
        """The carriers that get a panel."""
        return drawn_carriers(self.plant)

    def flows(self, day: Any, schedule: Mapping[str, Floats]) -> Flows:
        """The flows to draw for a schedule, which may stop before the horizon's end."""
        return hub_flows(self.plant, day, schedule)

    def more_legend_rows(self) -> int:
        """The rows by which an image's legend grows with the plant."""
        return len(list(self.plant.parts())) // self.legend_columns

    def text_columns(self, schedule: Mapping[str, Floats]) -> list[tuple[str, Floats]]:
        """Each source's and converter's level, each market's net purchase, and each store's energy."""
        columns = []
        for label, name, part in labelled_parts(self.plant):
            if isinstance(part, Market):
                columns.append((label, schedule[f"{name}_buy"] - schedule[f"{name}_sell"]))
            elif isinstance(part, Store):
                columns.append((f"{label} kWh", schedule[f"{name}_energy"]))
            else:
                columns.append((label, schedule[name]))
            if isinstance(part, Converter) and part.committable:
                columns.append((f"{label} on", schedule[f"{name}_on"]))
        return [
            *columns,
            (SHORTFALL, np.sum([schedule[name] for name in self.plant.shortfall_names], axis=0)),
        ]


def as_text(title: str, case: Case, schedule: Mapping[str, Floats], step_minutes: int = 60) -> str:
    """One line per step, in kW and kWh."""
    columns = case.kind.drawing(case.plant).text_columns(schedule)
    largest = max(np.abs(values).max(initial=0) for _, values in columns)
    decimals = 1 if largest >= 50 else 3 if largest > 1 else 5
    cells = [[name, *(f"{value:z.{decimals}f}" for value in values)] for name, values in columns]
    widths = [max(7, *map(len, column)) + 1 for column in cells]
    steps = ["hour" if step_minutes == 60 else "step", *range(1, len(cells[0]))]
    lines = [
        f"{step:>4}" + "".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True))
        for step, *row in zip(steps, *cells, strict=True)
    ]
    return "\n".join([title, *lines, case.provenance]).rstrip() + "\n"


def as_image(title: str, case: Case, day: Horizon, schedule: Mapping[str, Floats]) -> NDArray[np.uint8]:
    """Each carrier's balance, the stores and the prices so far: 960 pixels wide, and 640 or more high."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    from . import charts

    panels = charts.panel_count(case)
    rows = -(-panels // 2)
    drawing = case.kind.drawing(case.plant)
    # A multiple of 16 pixels, which video encoders ask for.
    pixels = max(640, 160 + 240 * rows + 16 * drawing.more_legend_rows())
    figure = Figure(figsize=(9.6, (pixels + 0.5) / 100), dpi=100, layout="constrained")
    axes = [figure.add_subplot(rows, 2, index + 1) for index in range(panels)]
    charts.shared_legend(charts.draw_dispatch(axes, case, day, schedule), drawing.legend_columns)
    charts.caption(figure, title, case.provenance)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()  # type: ignore[no-untyped-call]
    return np.array(canvas.buffer_rgba())[..., :3].copy()  # type: ignore[no-untyped-call]
