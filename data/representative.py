"""A few weighted days, or episodes of several, that stand for many."""

from collections.abc import Collection

import numpy as np

from .case import Case
from .errors import InputError, check_whole
from .nine.profiles import CARRIERS
from .series import COLUMNS
from .steps import Floats


def day_weights(case: Case, split: str | None = None, days: int = 1) -> dict[int, float]:
    """The days that count in (2), with their weights. A split is scaled up to stand for the whole case.

    With `days` above 1, these are the first days of consecutive episodes, weighted by all their days.
    """
    weights = case.weights
    episodes = {day: float(weights[day - 1 : day - 1 + days].sum()) for day in case.first_days(days, split)}
    chosen = {day: weight for day, weight in episodes.items() if weight > 0}
    if not chosen:
        raise InputError(f"day_weights: every day of the {split or 'all'} split has weight 0")
    scale = float(weights[weights > 0].sum() / np.sum([*chosen.values()]))
    return {day: scale * weight for day, weight in chosen.items()}


def representative_days(
    case: Case,
    count: int,
    *,
    loads: str = "forecast",
    split: str | None = None,
    keep: Collection[int] = (),
    days: int = 1,
) -> dict[int, float]:
    """`count` typical days, the peak days and those in `keep`, each weighted by the days that it stands for.

    All are real days of the case. The typical ones are the medoids of Ward's hierarchical clusters. The
    peak days hold the highest electric, heat, cooling and net load. The net load is the electricity that
    all three would need without the turbine, less the renewables at their upper bounds.

    With `days` above 1, episodes of that length take the place of days, and go by their first.
    """
    weights = day_weights(case, split, days)
    for day in keep:
        if day not in weights:
            raise InputError(f"keep: day {day!r} is not among the days that count")
    if check_whole("the number of representative days", count, 1) >= len(weights):
        return weights
    numbers, plant = list(weights), case.plant
    values = np.array([case.day(day, loads, days=days).values for day in numbers])
    series = dict(zip(COLUMNS, np.moveaxis(values, -1, 0), strict=True))
    net_load = (
        series["electricity_kw"]
        + series["heat_kw"] / plant.heat_pump.cop
        + series["cooling_kw"] / plant.electric_chiller.cop
        - series["pv_pu"] * plant.bounds.upper.pv
        - series["wind_pu"] * plant.bounds.upper.wind
    )
    scaled = [(one - one.min()) / np.ptp(one) for one in (*series.values(), net_load) if np.ptp(one)]
    stand_ins = _medoids(np.hstack(scaled or [net_load]), count)
    peaked = (*(series[f"{carrier}_kw"] for carrier in CARRIERS), net_load)
    for index in (
        *(int(one.max(axis=1).argmax()) for one in peaked if np.ptp(one)),
        *map(numbers.index, keep),
    ):
        stand_ins[index] = index
    merged = {numbers[index]: 0.0 for index in sorted(stand_ins)}
    for index, weight in zip(stand_ins, weights.values(), strict=True):
        merged[numbers[index]] += weight
    return merged


def _medoids(points: Floats, count: int) -> list[int]:
    """For each row, the row that lies nearest to all of its cluster."""
    from scipy.cluster.hierarchy import fcluster, ward
    from scipy.spatial.distance import pdist, squareform

    tree = ward(points)
    tree[:, 2] = np.arange(len(tree))  # cut by the order of the merges, since equal days tie in height
    clusters, medoids = fcluster(tree, count, "maxclust"), np.zeros(len(points), dtype=int)
    for cluster in np.unique(clusters):
        members = np.flatnonzero(clusters == cluster)
        # Rounded, so that on every machine the earlier of two equally central days wins.
        medoids[members] = members[squareform(pdist(points[members])).sum(axis=0).round(10).argmin()]
    return list(map(int, medoids))
