"""A few weighted days that stand for many."""

from collections.abc import Collection

import numpy as np

from .case import Case
from .errors import InputError, check_whole
from .profiles import COLUMNS, HOURS

_NET_LOAD = "net_load_kw"
_PEAKS = ["electricity_kw", "heat_kw", "cooling_kw", _NET_LOAD]


def day_weights(case: Case, split: str | None = None) -> dict[int, float]:
    """The days that count in (2), with their weights. A split is scaled up to stand for the whole case."""
    weights = case.weights
    chosen = {day: float(weights[day - 1]) for day in case.days(split) if weights[day - 1] > 0}
    if not chosen:
        raise InputError(f"day_weights: every day of the {split} split has weight 0")
    scale = float(weights[weights > 0].sum() / np.sum([*chosen.values()]))
    return {day: scale * weight for day, weight in chosen.items()}


def representative_days(
    case: Case, count: int, *, loads: str = "forecast", split: str | None = None, keep: Collection[int] = ()
) -> dict[int, float]:
    """`count` typical days, the peak days and those in `keep`, each weighted by the days that it stands for.

    All are real days of the case. The typical ones are the medoids of tsam's hierarchical clusters. The
    peak days hold the highest electric, heat, cooling and net load. The net load is the electricity that
    all three would need without the turbine, less the renewables at their upper bounds.
    """
    weights = day_weights(case, split)
    for day in keep:
        if day not in weights:
            raise InputError(f"keep: day {day!r} is not among the days that count")
    if check_whole("the number of representative days", count, 1) >= len(weights):
        return weights
    import pandas as pd
    import tsam

    numbers, plant = list(weights), case.plant
    hours = pd.DataFrame(np.concatenate([case.day(day, loads).values for day in numbers]), columns=COLUMNS)
    hours[_NET_LOAD] = (
        hours["electricity_kw"]
        + hours["heat_kw"] / plant.heat_pump.cop
        + hours["cooling_kw"] / plant.electric_chiller.cop
        - hours["pv_pu"] * plant.bounds.upper.pv
        - hours["wind_pu"] * plant.bounds.upper.wind
    )
    clusters = tsam.aggregate(
        hours, count, period_duration=HOURS, temporal_resolution=1.0, preserve_column_means=False
    ).clustering
    stand_ins = [numbers[clusters.cluster_centers[cluster]] for cluster in clusters.cluster_assignments]
    peaks = [int(hours[name].argmax()) // HOURS for name in _PEAKS if hours[name].nunique() > 1]
    for index in (*peaks, *map(numbers.index, keep)):
        stand_ins[index] = numbers[index]
    merged = dict.fromkeys(sorted(stand_ins), 0.0)
    for stand_in, weight in zip(stand_ins, weights.values(), strict=True):
        merged[stand_in] += weight
    return merged
