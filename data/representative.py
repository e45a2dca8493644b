"""A few weighted days, or episodes of several, that stand for many."""

from collections.abc import Collection, Mapping

import numpy as np

from .case import Case
from .errors import InputError, check_whole
from .hub import Hub, Value
from .hub.primitives import lower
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
    peak days hold the highest of each load and net load, and the longest outage of each market.

    With `days` above 1, episodes of that length take the place of days, and go by their first.
    """
    weights = day_weights(case, split, days)
    for day in keep:
        if day not in weights:
            raise InputError(f"keep: day {day!r} is not among the days that count")
    if check_whole("the number of representative days", count, 1) >= len(weights):
        return weights
    numbers = list(weights)
    episodes = [case.day(day, loads, days=days).held() for day in numbers]
    series = {name: np.array([episode[name] for episode in episodes]) for name in episodes[0]}
    shapes, peaked = case.kind.day_traits(case.plant, series)
    scaled = [(one - one.min()) / np.ptp(one) for one in shapes if np.ptp(one)]
    stand_ins = _medoids(np.hstack(scaled or [np.zeros((len(numbers), 1))]), count)
    for index in (
        *(int(one.max(axis=1).argmax()) for one in peaked if np.ptp(one)),
        *map(numbers.index, keep),
    ):
        stand_ins[index] = index
    merged = {numbers[index]: 0.0 for index in sorted(stand_ins)}
    for index, weight in zip(stand_ins, weights.values(), strict=True):
        merged[numbers[index]] += weight
    return merged


def hub_day_traits(hub: Hub, series: Mapping[str, Floats]) -> tuple[list[Floats], list[Floats]]:
    """The series by which days are clustered, and those whose highest day is kept. A row is a day."""
    used = dict.fromkeys(str(use.value) for use in hub.uses() if use.kind != "signal")
    loads = [series[load] for load in hub.loads.values() if isinstance(load, str)]
    limits = [flow.limit for flow in lower(hub).flows.values()]
    limits_kw = [series[limit] for limit in dict.fromkeys(limits) if isinstance(limit, str)]
    outages = [-limit.sum(axis=1, keepdims=True) for limit in limits_kw]
    net_loads = _net_loads(hub, series)
    return [*(series[name] for name in used), *net_loads], [*loads, *net_loads, *outages]


def _net_loads(hub: Hub, series: Mapping[str, Floats]) -> list[Floats]:
    """For each carrier whose supply varies: its load, less the most that the largest plant could give."""

    def given(value: Value) -> Floats | float:
        return series[value] if isinstance(value, str) else value

    largest = lower(hub.with_capacities({name: upper for name, (_, upper) in hub.size_bounds().items()}))
    supply: dict[str, Floats | float] = {}
    for flow in (one for one in largest.flows.values() if one.kind != "store"):
        kw = 0.0 if flow.is_unlimited else flow.most_kw(given)
        for _, carrier, sign, ratio in flow.exchanges:
            if sign > 0:
                supply[carrier] = supply.get(carrier, 0.0) + kw * given(ratio)
    return [
        given(hub.loads.get(carrier, 0.0)) - kw
        for carrier, kw in supply.items()
        if isinstance(kw, np.ndarray)
    ]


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
