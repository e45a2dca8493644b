"""A meter's running total, turned into each step's use."""

import numpy as np

from ..steps import HOURS, Floats
from .column import Column
from .dates import Ints
from .settings import TableSettings
from .timeline import Timeline
from .zones import clock_change


def only_rises(values: Floats) -> bool:
    """Whether a column looks like a running total: it rises for a day or more, and hardly ever falls."""
    changes = np.diff(values[np.isfinite(values)])
    rises, falls = np.count_nonzero(changes > 0), np.count_nonzero(changes < 0)
    return bool(rises >= HOURS - 1 and 500 * falls < rises)


def in_order(timeline: Timeline) -> Ints:
    """The rows from the earliest to the latest. Those in which the clocks go back keep their order."""
    moments = timeline.starts - (0 if timeline.offsets is None else timeline.offsets)
    if timeline.offsets is None and (np.diff(moments) > -60).all():
        return np.arange(len(moments))
    return np.argsort(moments, kind="stable")


def differences(column: Column, totals: Floats, timeline: Timeline, table: TableSettings) -> Floats:
    """Each row's use: up to the next reading or, where times are ends, since the last. Else NaN."""
    order = in_order(timeline)
    starts, step = timeline.starts[order], timeline.step
    spans = np.diff(starts - (0 if timeline.offsets is None else timeline.offsets[order]))
    for index in (
        np.flatnonzero(np.abs(spans - step) == 60) if timeline.dated and timeline.offsets is None else ()
    ):
        if clock_change(int(starts[index] + step * (spans[index] > step)), step, table):
            spans[index] = step
    rises = np.where(spans == step, np.diff(totals[order]), np.nan)
    if (rises < 0).any() and table.out_of_range == "error":
        raise column.fault(
            int(order[1:][rises < 0][0]),
            "is below the reading before it; if the meter was reset, "
            'set table.out_of_range = "gap" and table.gaps = "fill"',
        )
    use = np.full(len(totals), np.nan)
    use[order[1:] if timeline.ends else order[:-1]] = rises
    return use
