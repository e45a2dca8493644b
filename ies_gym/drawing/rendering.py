"""The episode so far, as text or as an image."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import Case, Converter, Floats, Horizon, Hub, Market, Store
from ies_gym.nine import drawing as nine

from .flows import SHORTFALL, labelled_parts


def _text_columns(hub: Hub, schedule: Mapping[str, Floats]) -> list[tuple[str, Floats]]:
    """Each source's and converter's level, each market's net purchase, and each store's energy."""
    columns = []
    for label, name, part in labelled_parts(hub):
        if isinstance(part, Market):
            columns.append((label, schedule[f"{name}_buy"] - schedule[f"{name}_sell"]))
        elif isinstance(part, Store):
            columns.append((f"{label} kWh", schedule[f"{name}_energy"]))
        else:
            columns.append((label, schedule[name]))
        if isinstance(part, Converter) and part.committable:
            columns.append((f"{label} on", schedule[f"{name}_on"]))
    return [*columns, (SHORTFALL, np.sum([schedule[name] for name in hub.shortfall_names], axis=0))]


def as_text(title: str, case: Case, schedule: Mapping[str, Floats], step_minutes: int = 60) -> str:
    """One line per step, in kW and kWh."""
    plant = case.plant
    columns = _text_columns(plant, schedule) if case.is_hub else nine.text_columns(plant, schedule).items()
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
    legend_rows = len(list(case.plant.parts())) // 5 if case.is_hub else 0
    # A multiple of 16 pixels, which video encoders ask for.
    pixels = max(640, 160 + 240 * rows + 16 * legend_rows)
    figure = Figure(figsize=(9.6, (pixels + 0.5) / 100), dpi=100, layout="constrained")
    axes = [figure.add_subplot(rows, 2, place + 1) for place in range(panels)]
    charts.shared_legend(charts.draw_dispatch(axes, case, day, schedule), 5 if case.is_hub else 6)
    charts.caption(figure, title, case.provenance)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()  # type: ignore[no-untyped-call]
    return np.array(canvas.buffer_rgba())[..., :3].copy()  # type: ignore[no-untyped-call]
