"""The episode so far, as text or as an image."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from ies_gym.data import Case, Day, Floats
from ies_gym.oracle import SHORTFALL


def as_text(title: str, case: Case, schedule: Mapping[str, Floats], step_minutes: int = 60) -> str:
    """One line per step, in kW and kWh."""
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
        "shortfall": np.sum([x[name] for name in SHORTFALL], axis=0),
    }
    if case.plant.chp.committable:
        columns["chp on"] = x["chp_on"]
    if case.plant.chp.vent:
        columns["vented"] = x["vented_heat"]
    widths = [max(len(name), 7) + 1 for name in columns]
    lines = [
        title,
        ("hour" if step_minutes == 60 else "step")
        + "".join(name.rjust(width) for name, width in zip(columns, widths, strict=True)),
    ]
    for step, row in enumerate(zip(*columns.values(), strict=True), 1):
        lines.append(
            f"{step:4}" + "".join(f" {kw:{width - 1}.1f}" for kw, width in zip(row, widths, strict=True))
        )
    return "\n".join([*lines, case.provenance]).rstrip() + "\n"


def as_image(title: str, case: Case, day: Day, schedule: Mapping[str, Floats]) -> NDArray[np.uint8]:
    """The three balances, the stores and the price so far, 960 by 640 pixels."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    from ies_gym.drawing import charts

    figure = Figure(figsize=(9.6, 6.4), dpi=100, layout="constrained")
    charts.shared_legend(charts.draw_dispatch(list(figure.subplots(2, 2).flat), case, day, schedule))
    charts.caption(figure, title, case.provenance)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()  # type: ignore[no-untyped-call]
    return np.array(canvas.buffer_rgba())[..., :3].copy()  # type: ignore[no-untyped-call]
