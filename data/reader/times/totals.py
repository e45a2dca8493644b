"""A meter's running total, turned into each step's use."""

import numpy as np

from ...steps import HOURS, Floats
from ..column import Column
from ..settings import TableSettings
from .timeline import Timeline
from .zones import Ints


def only_rises(values: Floats) -> bool:
    """Whether a column looks like a running total: it rises for a day or more, and hardly ever falls."""
    changes = np.diff(values[np.isfinite(values)])
    rises, falls = np.count_nonzero(changes > 0), np.count_nonzero(changes < 0)
    return bool(rises >= HOURS - 1 and 500 * falls < rises)


def in_order(timeline: Timeline) -> Ints:
    """Its times from the earliest to the latest."""
    repeats = len(np.unique(timeline.starts)) < len(timeline.starts)
    return np.argsort(timeline.starts - timeline.offsets * repeats, kind="stable")


def differences(column: Column, totals: Floats, timeline: Timeline, table: TableSettings) -> Floats:
    """Each row's use: up to the next reading or, where times are ends, since the last. Else NaN."""
    times = timeline.select(in_order(timeline))
    adjacent = (np.diff(times.starts) == times.step) | (np.diff(times.starts - times.offsets) == times.step)
    rises = np.where(adjacent, np.diff(totals[times.rows]), np.nan)
    if (rises < 0).any() and table.out_of_range == "error":
        raise column.fault(
            int(times.rows[1:][rises < 0][0]),
            "is below the reading before it; if the meter was reset, "
            'set table.out_of_range = "gap" and table.gaps = "fill"',
        )
    use = np.full(len(totals), np.nan)
    use[times.rows[1:] if times.ends else times.rows[:-1]] = rises
    return use
