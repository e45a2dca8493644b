"""Forecast columns whose errors are made smaller or larger, while all that happens stays the same."""

from copy import copy
from weakref import WeakKeyDictionary

import numpy as np

from ies_gym.data import HubCase
from ies_gym.data.timeseries import same_steps

_SHOWN: WeakKeyDictionary[HubCase, dict[float, HubCase | None]] = WeakKeyDictionary()
"""By case and scale, what `with_scaled_errors` gave. None stands for the case, which it may not hold."""


def with_scaled_errors(case: HubCase, scale: float) -> HubCase:
    """The case with `scale` times the errors of its forecast columns, or itself if that changes none.

    The same case and scale always give the same object.
    """
    if scale == 1:
        return case
    known = _SHOWN.setdefault(case, {})
    if scale not in known:
        known[scale] = _scaled(case, scale)
    return known[scale] or case


def _scaled(case: HubCase, scale: float) -> HubCase | None:
    columns, changed = case.profiles.columns(), {}
    for name, series in case.plant.series.items():
        forecast, actual = same_steps([columns[name], columns.get(series.actual, columns[name])])
        if not np.array_equal(forecast, actual):
            changed[name] = np.clip(actual + scale * (forecast - actual), series.low, series.high)
    if not changed:
        return None
    # `replace` would derive the default shortfall prices anew. A copy keeps those that are cached.
    _ = case.slack_prices, case.default_penalty_price
    shown = copy(case)
    object.__setattr__(shown, "profiles", case.profiles.with_columns(columns | changed))
    return shown
