"""A table's rows under a zone: the moments that they would be, and whether they bear the zone out."""

from typing import NamedTuple

import numpy as np

from .written import Written
from .zones import DAY, Change, Flags, Ints, Zone


class Moments(NamedTuple):
    """Where rows fall under a zone.

    Attributes:
        utc: the start of each.
        skipped: the rows with a value at a time that the clock skips.
        void: the rows there without one.
        explained: the days whose counted intervals are as many as the zone's day is long.
    """

    utc: Ints
    skipped: Flags
    void: Flags
    explained: set[int]


def moments_in(written: Written, zone: Zone) -> Moments:
    """Place each row in UTC. Of two rows at a time that the clock repeats, the first is the earlier."""
    starts, marks, (earlier, later) = written.starts, written.marks, written.twice
    if written.offsets is not None:
        none = np.zeros(len(starts), dtype=bool)
        return Moments(starts - written.offsets, none, none, set())
    # The interval that ends at a change may be stamped by the old clock or by the new one.
    marks[earlier] -= written.ends
    offsets, after = zone.readings(marks)
    offsets[later] = np.minimum(offsets, after)[later]
    utc, in_gap, marked_in_gap = starts - offsets, zone.skips(starts), zone.skips(marks)
    skipped = in_gap & ~written.blank
    for row in np.flatnonzero(skipped & ~marked_in_gap):
        skipped[row] = ((starts == starts[row] - 60) & ~written.blank).any()
    void, explained = (in_gap | marked_in_gap) & written.blank, set()
    for day in {change.low // DAY for change in zone.changes} if written.counted is not None else ():
        rows = np.flatnonzero((written.counted == day) & ~(written.blank & (starts >= (day + 1) * DAY - 60)))
        midnights = np.array([day, day + 1]) * DAY
        begin, end = midnights - zone.readings(midnights)[0]
        if len(rows) and starts[rows].max() + written.step - day * DAY == end - begin:
            utc[rows], skipped[rows], void[rows] = begin + starts[rows] - day * DAY, False, False
            explained.add(day)
    if written.counted is not None:  # empty cells for intervals that a day does not have
        void |= written.blank & (starts >= (written.counted + 1) * DAY - 60)
    return Moments(utc, skipped, void, explained)


class Evidence(NamedTuple):
    """The changes of a zone's clock that the rows follow, and those through which they run on evenly."""

    followed: list[Change]
    ignored: list[Change]


def _is_run(times: Ints, first: int, stop: int, step: int) -> bool:
    """Whether every step from `first` to `stop` is there once."""
    within = np.sort(times[(times >= first) & (times < stop)])
    return len(within) * step == stop - first and bool((np.diff(within) == step).all())


def evidence_for(written: Written, zone: Zone) -> Evidence:
    """What the rows around each change of clock say. Where some are missing, they say nothing."""
    found, step = Evidence([], []), written.step
    first, last = written.starts.min(), written.starts.max()
    changes = [change for change in zone.changes if first < change.high and change.low <= last]
    if step > 60 or written.offsets is not None or not changes:
        return found
    utc, skipped, void, _ = moments_in(written, zone)
    for change in changes:
        near = (np.abs(written.starts - change.low) < 4 * 60) & ~void
        reach = step + (0 if change.forward else change.high - change.low)
        if _is_run(utc[near], change.moment - reach, change.moment + reach, step) and not skipped[near].any():
            found.followed.append(change)
        elif _is_run(written.starts[near], change.low - step, change.high + step, step):
            found.ignored.append(change)
    return found


def is_measured(written: Written, change: Change) -> bool:
    """Whether the rows in a skipped hour hold values of their own, unlike zeros, copies or interpolations."""
    near = np.flatnonzero(
        (written.starts >= change.low - written.step) & (written.starts < change.high + written.step)
    )
    before, *within, after = written.values[near[np.argsort(written.starts[near])]]
    line = np.linspace(before, after, len(within) + 2)[1:-1]
    filled = np.isclose(within, line, rtol=1e-3) | np.equal(within, before) | np.equal(within, 0)
    constant = (written.values == written.values[0]).all(axis=0)
    return not (constant | (filled.all(axis=0) & (before != after))).all()
